"""What the schedules share of shading."""

from __future__ import annotations

import inspect
import re
from typing import Any

from taichi_raster.backend.compiler import Kernel
from taichi_raster.backend.device import Device
from taichi_raster.backend.importing import ti
from taichi_raster.errors import InvalidArgument
from taichi_raster.kernels.constants import TEXTURED, Shape
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.shading.materials import Shading
from taichi_raster.kernels.shading.owners import SurfacePlanes, write_surfaces
from taichi_raster.kernels.shading.surface import Surfaces
from taichi_raster.render.memory.target import Target
from taichi_raster.render.prepare.plan import Plan


def needs_canvas(plan: Plan) -> bool:
    return plan.blends or plan.pipeline.samples > 1


def shading_of(plan: Plan, target: Target, shape: Shape) -> Shading:
    submission = plan.draws.submission
    return Shading(shape, bool(submission.traits & TEXTURED), planes.CANVAS not in target, submission.shaders)


def run_shading(device: Device, kernel: Kernel[...], items: int, shading: Shading, paint: Any) -> None:
    try:
        device.run(kernel, items, shading, paint)
    except (ti.TaichiCompilationError, ti.TaichiTypeError) as error:
        if not shading.shaders:
            raise
        lines = str(error).strip().splitlines()
        files = {inspect.unwrap(shader).__code__.co_filename for shader in shading.shaders}
        places = [line[line.index("File ") :] for line in lines if any(f'File "{file}"' in line for file in files)]
        cause = re.sub(r"^(TypeError when calling `\w+`: )+|\.{4,}$", "", lines[-1])
        raise InvalidArgument(f"a shader does not compile: {' '.join([*places[-1:], cause])}") from error


def describe_owners(plan: Plan, surfaces: Surfaces, target: Target) -> None:
    """The surface outputs, at the pixels that this batch's triangles own."""
    wanted = sum(1 << index for index, plane in enumerate(planes.SURFACES) if plane in plan.surfaces)
    buffers = (target[plane] if plane in plan.surfaces else target.device.unused for plane in planes.SURFACES)
    owner, described = target[planes.OWNER], SurfacePlanes(wanted, *buffers)
    target.device.run(write_surfaces, target.pixels, surfaces, target.window, owner, described)
