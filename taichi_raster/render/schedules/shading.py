"""What the schedules share of shading."""

from __future__ import annotations

import inspect
import re
from typing import Any

import numpy as np

from taichi_raster.backend.buffer import Buffer
from taichi_raster.backend.compiler import Kernel
from taichi_raster.backend.device import Device
from taichi_raster.backend.importing import ti
from taichi_raster.errors import InvalidArgument
from taichi_raster.kernels.constants import POINTS, TEXTURED, Shape
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.shading.color import average_samples
from taichi_raster.kernels.shading.materials import Shading
from taichi_raster.kernels.shading.owners import BITS, Described, SurfacePlanes
from taichi_raster.render.memory.target import Target
from taichi_raster.render.prepare.batches import Cut
from taichi_raster.render.prepare.plan import Plan
from taichi_raster.scene import portable


def needs_canvas(plan: Plan) -> bool:
    return plan.blends or plan.pipeline.samples > 1 or plan.keeps_light


def shading_of(plan: Plan, cut: Cut, target: Target, shape: Shape) -> Shading:
    submission = plan.draws.submission
    return Shading(
        shape,
        bool(submission.traits & TEXTURED) and cut.kind != POINTS,
        not needs_canvas(plan) and planes.CANVAS not in target,
        submission.shaders,
        points=cut.kind == POINTS,
        uniforms=tuple((name, value.shape) for name, value in plan.drawn.uniforms.items())
        if submission.shaders
        else (),
    )


def run_shading(device: Device, kernel: Kernel[...], items: int, shading: Shading, *arguments: Any) -> None:
    try:
        device.run(kernel, items, shading, *arguments)
    except (ti.TaichiCompilationError, ti.TaichiTypeError) as error:
        if not shading.shaders:
            raise
        lines = str(error).strip().splitlines()
        files = {inspect.unwrap(shader).__code__.co_filename for shader in shading.shaders}
        places = [line[line.index("File ") :] for line in lines if any(f'File "{file}"' in line for file in files)]
        cause = re.sub(r"^(TypeError when calling `\w+`: )+|\.{4,}$", "", lines[-1])
        raise InvalidArgument(f"a shader does not compile: {' '.join([*places[-1:], cause])}") from error


def resolve_light(target: Target, srgb: Buffer) -> None:
    """Make the `linear_color` output. Where no pass has left a canvas, the colour has all there is."""
    canvas, has_canvas = target.bound(planes.CANVAS), planes.CANVAS in target
    given = target.window, canvas, has_canvas, target[planes.COLOR], srgb, target.add(planes.LINEAR_COLOR)
    target.device.run(average_samples, target.pixels, *given)


def describing_of(plan: Plan, cut: Cut, shape: Shape) -> Shading:
    reads_textures = not {planes.ALBEDO, planes.MIP_LEVEL}.isdisjoint(plan.surfaces) and cut.kind != POINTS
    textured = reads_textures and bool(plan.draws.submission.traits & TEXTURED)
    return Shading(shape, textured, True, (), plan.atomic, points=cut.kind == POINTS)


def described_in(plan: Plan, target: Target) -> Described:
    wanted, to_view = sum(BITS[plane.name] for plane in plan.surfaces), target.device.unused
    if planes.VIEW_NORMAL in plan.surfaces:
        views = plan.draws.view.reshape(-1, 4, 4)
        matrices = portable.cofactors(views) * np.sign(portable.determinant(views))[:, None, None]
        to_view = target.pool.upload((matrices / np.abs(matrices).max(axis=(1, 2), keepdims=True)).astype(np.float32))
    buffers = (target[plane] if plane in plan.surfaces else target.device.unused for plane in planes.SURFACES)
    return Described(wanted, SurfacePlanes(*buffers), to_view)
