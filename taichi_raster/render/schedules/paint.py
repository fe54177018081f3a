"""The stages after the fine raster: the owners' outputs, and colour."""

from __future__ import annotations

import inspect
import re

import numpy as np

from taichi_raster.backend.importing import ti
from taichi_raster.errors import InvalidArgument
from taichi_raster.frame import SURFACE_OUTPUTS
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.constants import TEXTURED
from taichi_raster.kernels.raster.atomic import slots_to_ids
from taichi_raster.kernels.raster.state import Raster
from taichi_raster.kernels.shading.color import resolve_canvas, spread_to_canvas
from taichi_raster.kernels.shading.materials import Shading
from taichi_raster.kernels.shading.owners import SurfacePlanes, write_surfaces
from taichi_raster.kernels.shading.shade import Paint, shade
from taichi_raster.kernels.shading.surface import Surfaces
from taichi_raster.render.memory.target import Target
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.prepare.plan import Plan
from taichi_raster.render.schedules.geometry import Batch

_NOTHING = {"mip_level": -1.0, "wireframe": np.inf}
"""What a surface output holds where no triangle is, if not 0."""
_IDS = {"object_id": c.OBJECT_ID, "triangle_id": c.TRIANGLE_ID}


def _surfaces(workspace: Workspace, plan: Plan, batch: Batch, raster: Raster) -> Surfaces:
    placements = workspace.device.upload(plan.draws.placements)
    return Surfaces(batch.assembled, raster.textures, placements)


def _background(plan: Plan) -> int:
    return int.from_bytes(bytes(plan.drawn.background), "little", signed=True)


def prepare(workspace: Workspace, plan: Plan, target: Target) -> None:
    """Clear the images that carry over, if this pass is the first to need them."""
    device = workspace.device
    for name in filter(target.first_use, plan.surfaces):
        device.fill(target.plane(name), int(np.float32(_NOTHING.get(name, 0)).view(np.int32)))
    if plan.atomic or not plan.pipeline.depth_write:  # otherwise the fine raster does
        for name in filter(target.first_use, plan.carried & _IDS.keys()):
            device.fill(target.plane(name), -1)
    needs_canvas = plan.paints and (plan.blends or target.window.samples > 1)
    if "color" in plan.carried and (needs_canvas or not plan.paints) and target.first_use("color"):
        device.fill(target.plane("color"), _background(plan))
    if needs_canvas and target.first_use("canvas"):
        color, canvas = target.plane("color"), target.plane("canvas")
        device.run(spread_to_canvas, workspace.resident.srgb, color, canvas, target.window.samples, target.pixels)


def describe_owners(workspace: Workspace, plan: Plan, target: Target, batch: Batch, raster: Raster) -> None:
    device, owner = workspace.device, target.plane("owner")
    for name in plan.carried & _IDS.keys() if plan.atomic else ():
        triangles, ids = batch.assembled.triangles, target.plane(name)
        device.run(slots_to_ids, owner, triangles, batch.draw_table, ids, _IDS[name], target.pixels)
    if plan.surfaces:
        wanted = sum(1 << SURFACE_OUTPUTS.index(name) for name in plan.surfaces)
        planes = {name: target.plane(name) if name in plan.surfaces else device.unused for name in SURFACE_OUTPUTS}
        surfaces = _surfaces(workspace, plan, batch, raster)
        device.run(write_surfaces, surfaces, target.window, owner, SurfacePlanes(wanted, **planes), target.pixels)


def shade_batch(workspace: Workspace, plan: Plan, target: Target, batch: Batch, raster: Raster) -> None:
    device, window, shaders = workspace.device, target.window, plan.draws.submission.shaders
    shape = c.GPU_SHAPE if shaders else workspace.shape
    shading = Shading(shape, bool(plan.draws.submission.traits & TEXTURED), "canvas" not in target.filled, shaders)
    limit = workspace.steps_per_launch(target.pixels // 4, 80 + 16 * window.samples)
    if shaders and device.adapter.software and not device.is_cpu:
        limit = 1  # leave lavapipe's loop limit to the user's own loops
    paint = Paint(
        surfaces=_surfaces(workspace, plan, batch, raster),
        window=window,
        shown=target.plane("shown"),
        blending=raster.blending,
        has_blending=plan.blends,
        color=target.plane("color"),
        fresh=target.first_use("color"),
        background=_background(plan),
        canvas=device.unused if shading.direct else target.plane("canvas"),
        square_bits=c.BIN_BITS if device.is_cpu else 1,
        stamp_limit=limit,
        launch=1,
    )
    while True:
        try:
            device.run(shade, shading, paint, target.pixels >> 2 * paint.square_bits)
        except (ti.TaichiCompilationError, ti.TaichiTypeError) as error:
            if not shaders:
                raise
            lines = str(error).strip().splitlines()
            files = {inspect.unwrap(shader).__code__.co_filename for shader in shaders}
            places = [line[line.index("File ") :] for line in lines if any(f'File "{file}"' in line for file in files)]
            cause = re.sub(r"^(TypeError when calling `\w+`: )+|\.{4,}$", "", lines[-1])
            raise InvalidArgument(f"a shader does not compile: {' '.join([*places[-1:], cause])}") from error
        surely_done = not plan.blends and limit >= window.samples << 2 * paint.square_bits
        if surely_done or device.read(batch.assembled.status, c.FATES)[c.UNFINISHED] != paint.launch:
            return
        paint.launch, paint.fresh = paint.launch + 1, False


def resolve(workspace: Workspace, target: Target) -> None:
    if "canvas" in target.filled:
        canvas, color = target.plane("canvas"), target.plane("color")
        workspace.device.run(resolve_canvas, canvas, color, target.window.samples, target.pixels)
