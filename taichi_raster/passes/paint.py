"""The stages after the fine raster: the owners' outputs, and colour."""

from __future__ import annotations

import inspect
import re

import numpy as np

from taichi_raster.backend.importing import ti
from taichi_raster.errors import InvalidArgument
from taichi_raster.frame import SURFACE_OUTPUTS
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.color import resolve_canvas, spread_to_canvas
from taichi_raster.kernels.materials import Shading
from taichi_raster.kernels.owners import Ids, SurfacePlanes, write_ids, write_surfaces
from taichi_raster.kernels.shade import TILE_QUADS, Paint, shade
from taichi_raster.kernels.state import Raster
from taichi_raster.kernels.surface import Surfaces
from taichi_raster.passes import transforms
from taichi_raster.passes.geometry import Batch
from taichi_raster.passes.plan import Plan
from taichi_raster.passes.target import ALIGNMENT, Target
from taichi_raster.passes.workspace import Workspace

_NOTHING = {"mip_level": -1.0, "wireframe": np.inf}
"""What a surface output holds where no triangle is, if not 0."""


def _surfaces(workspace: Workspace, plan: Plan, batch: Batch, raster: Raster) -> Surfaces:
    placements = workspace.device.upload(transforms.placements(plan.draws.world[:, :, batch.draws]))
    return Surfaces(batch.assembled, raster.textures, placements, workspace.resident.srgb)


def prepare(workspace: Workspace, plan: Plan, target: Target) -> None:
    """Clear the images that carry over, if this pass is the first to need them."""
    device = workspace.device
    for name in filter(target.first_use, plan.surfaces):
        device.fill(target.plane(name), int(np.float32(_NOTHING.get(name, 0)).view(np.int32)))
    if "object_id" in plan.carried and not plan.pipeline.depth_write and target.first_use("object_id"):
        for name in ("object_id", "triangle_id"):
            device.fill(target.plane(name), -1)
    if "color" in plan.carried and target.first_use("color"):
        device.fill(target.plane("color"), int.from_bytes(bytes(plan.drawn.background), "little", signed=True))
    if plan.paints and (plan.blends or target.window.samples > 1) and target.first_use("canvas"):
        color, canvas = target.plane("color"), target.plane("canvas")
        device.run(spread_to_canvas, workspace.resident.srgb, color, canvas, target.window.samples, target.pixels)


def ids_of(target: Target) -> Ids:
    """A GPU's runs are single pixels, so that neighbouring threads read neighbouring words."""
    owner, objects, triangles = (target.plane(name) for name in ("owner", "object_id", "triangle_id"))
    return Ids(owner, objects, triangles, run=ALIGNMENT**2 if target.device.is_cpu else 1)


def describe_owners(workspace: Workspace, plan: Plan, target: Target, batch: Batch, raster: Raster) -> None:
    device, owner = workspace.device, target.plane("owner")
    if "object_id" in plan.carried:
        fresh, ids = target.first_use("object_id"), ids_of(target)
        device.run(write_ids, ids, batch.assembled.triangles, batch.draw_table, fresh, target.pixels // ids.run)
    if plan.surfaces:
        wanted = sum(1 << SURFACE_OUTPUTS.index(name) for name in plan.surfaces)
        planes = {name: target.plane(name) if name in plan.surfaces else device.unused for name in SURFACE_OUTPUTS}
        surfaces = _surfaces(workspace, plan, batch, raster)
        device.run(write_surfaces, surfaces, target.window, owner, SurfacePlanes(wanted, **planes), target.pixels)


def shade_batch(workspace: Workspace, plan: Plan, target: Target, batch: Batch, raster: Raster) -> None:
    device, window, shaders = workspace.device, target.window, plan.shaders[0]
    shading = Shading(bool(plan.draws.facts["textured"].any()), "canvas" not in target.filled, shaders)
    limit = workspace.steps_per_launch(target.pixels // 4, 64 + 16 * window.samples)
    if shaders and device.adapter.software and not device.is_cpu:
        limit = 1  # leave lavapipe's loop limit to the user's own loops
    quads = TILE_QUADS if device.is_cpu else 1
    canvas = device.unused if shading.direct else target.plane("canvas")
    paint = Paint(
        target.plane("shown"), raster.blending, plan.blends, target.plane("color"), canvas, quads, limit, launch=1
    )
    surfaces = _surfaces(workspace, plan, batch, raster)
    while True:
        try:
            device.run(shade, shading, surfaces, window, paint, target.pixels // 4 // quads)
        except (ti.TaichiCompilationError, ti.TaichiTypeError) as error:
            if not shaders:
                raise
            lines = str(error).strip().splitlines()
            files = {inspect.unwrap(shader).__code__.co_filename for shader in shaders}
            places = [line[line.index("File ") :] for line in lines if any(f'File "{file}"' in line for file in files)]
            cause = re.sub(r"^(TypeError when calling `\w+`: )+|\.{4,}$", "", lines[-1])
            raise InvalidArgument(f"a shader does not compile: {' '.join([*places[-1:], cause])}") from error
        surely_done = not plan.blends and limit > 4 * quads * window.samples
        if surely_done or device.read(batch.assembled.status, c.FATES)[c.UNFINISHED] != paint.launch:
            return
        paint.launch += 1


def resolve(workspace: Workspace, target: Target) -> None:
    if "canvas" in target.filled:
        canvas, color = target.plane("canvas"), target.plane("color")
        workspace.device.run(
            resolve_canvas, workspace.resident.srgb, canvas, color, target.window.samples, target.pixels
        )
