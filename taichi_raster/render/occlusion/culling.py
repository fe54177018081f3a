"""One pass of a scene, with whichever occlusion culling its pipeline names."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.device import Device
from taichi_raster.kernels.constants import BLENDED
from taichi_raster.pipeline import Pipeline
from taichi_raster.render.draw import Sums
from taichi_raster.render.memory.framebuffer import Framebuffer, Result
from taichi_raster.render.occlusion import boxes
from taichi_raster.render.occlusion.waves import MOST_RANKS, draw_in_waves
from taichi_raster.render.prepare.draws import SceneView
from taichi_raster.render.prepare.plan import Pass, Plan, carried_by
from taichi_raster.render.queries import survivors_of_queries

_FROM_WAVES = {"depth", "linear_depth", "hiz", "stencil", "object_id", "triangle_id"}
_WORTH_CULLING = 0.01
"""Unless more than this share of the boxes lie behind or before another, no waves are drawn."""


def pass_of(seen: SceneView, chosen: Array, pipeline: Pipeline, background: tuple[int, ...] = (0, 0, 0, 0)) -> Pass:
    camera = seen.camera
    return Pass(seen.draws(chosen), pipeline, (camera.near, camera.far), camera.perspective, background)


def draw_scene(
    framebuffer: Framebuffer,
    device: Device,
    seen: SceneView,
    pipeline: Pipeline,
    outputs: tuple[str, ...],
    background: tuple[int, ...],
    *,
    clear: bool,
) -> Result:
    chosen = seen.in_order(seen.in_view, pipeline.order)
    if pipeline.occlusion == "off":
        return framebuffer.draw(device, pass_of(seen, chosen, pipeline, background), outputs, clear=clear)

    like, workspace = pass_of(seen, chosen[:0], pipeline, background), framebuffer.workspace_on(device)
    Plan(like, outputs, carried_by(outputs), clears=True)  # refuses what cannot be drawn, before any work
    # A further pass goes on from the frame's depth, so its own clear value hides nothing.
    occluders = like if clear else replace(like, pipeline=replace(pipeline, depth_clear=None))
    if pipeline.occlusion == "queries":
        survivors = survivors_of_queries(workspace, seen, chosen, occluders)
        return framebuffer.draw(device, replace(like, draws=seen.draws(chosen[survivors])), outputs, clear=clear)

    table = seen.table
    placed = boxes.footprints(seen, table.centres.take(chosen, axis=1), table.half_axes.take(chosen, axis=2))
    if np.count_nonzero(boxes.overlapped(placed.pixels, seen.size)) <= _WORTH_CULLING * len(chosen):
        drawn = replace(like, draws=seen.draws(chosen), culling_effort={"waves": 0, "triangles_rasterized": 0})
        return framebuffer.draw(device, drawn, outputs, clear=clear)

    # Blended draws are in no wave, so a pass has to count their triangles.
    simple = pipeline.schedule != "atomic" and not seen.has(chosen, BLENDED).any()
    waves_suffice = clear and simple and _FROM_WAVES.issuperset(outputs)
    complete = waves_suffice and seen.submission.triangles[chosen].sum() < MOST_RANKS
    targets = (framebuffer.start_over if complete else framebuffer.spare)(device, pipeline.samples)
    ids = carried_by(outputs if complete else ())
    waves = draw_in_waves(workspace, targets, seen, chosen, placed, occluders, ids)
    effort = {"waves": waves.waves, "triangles_rasterized": int(waves.sums.rasterized().sum())}
    drawn = replace(like, draws=seen.draws(chosen[waves.survivors]), culling_effort=effort)
    if complete:
        sums = Sums(waves.sums.fates[waves.survivors], waves.sums.tallies[waves.survivors])
        return framebuffer.adopt(drawn, outputs, sums)
    return framebuffer.draw(device, drawn, outputs, clear=clear)
