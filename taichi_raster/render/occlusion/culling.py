"""One pass of a scene, with whichever occlusion culling its pipeline names."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.device import Device
from taichi_raster.occlusion import boxes
from taichi_raster.occlusion.queries import survivors_of_queries
from taichi_raster.occlusion.waves import MOST_RANKS, draw_in_waves
from taichi_raster.passes.draws import Survey
from taichi_raster.passes.framebuffer import Framebuffer, Result
from taichi_raster.passes.plan import Pass, Plan, carried_by
from taichi_raster.passes.run import Sums
from taichi_raster.passes.table import BLENDED
from taichi_raster.pipeline import Pipeline

_FROM_WAVES = {"depth", "linear_depth", "hiz", "stencil", "object_id", "triangle_id"}
_WORTH_CULLING = 0.01
"""Unless more than this share of the boxes lie behind or before another, no waves are drawn."""


def pass_of(survey: Survey, chosen: Array, pipeline: Pipeline, background: tuple[int, ...] = (0, 0, 0, 0)) -> Pass:
    camera = survey.camera
    return Pass(survey.draws(chosen), pipeline, (camera.near, camera.far), camera.perspective, background)


def draw_scene(
    framebuffer: Framebuffer,
    device: Device,
    survey: Survey,
    pipeline: Pipeline,
    outputs: tuple[str, ...],
    background: tuple[int, ...],
    *,
    clear: bool,
) -> Result:
    chosen = survey.in_order(survey.in_view, pipeline.order)
    if pipeline.occlusion == "off":
        return framebuffer.draw(device, pass_of(survey, chosen, pipeline, background), outputs, clear=clear)

    like, workspace = pass_of(survey, chosen[:0], pipeline, background), framebuffer.workspace_on(device)
    Plan(like, outputs, carried_by(outputs), clears=True)  # refuses what cannot be drawn, before any work
    # A further pass goes on from the frame's depth, so its own clear value hides nothing.
    occluders = like if clear else replace(like, pipeline=replace(pipeline, depth_clear=None))
    if pipeline.occlusion == "queries":
        survivors = survivors_of_queries(workspace, survey, chosen, occluders)
        return framebuffer.draw(device, replace(like, draws=survey.draws(chosen[survivors])), outputs, clear=clear)

    table = survey.table
    placed = boxes.footprints(survey, table.centres.take(chosen, axis=1), table.half_axes.take(chosen, axis=2))
    if np.count_nonzero(boxes.overlapped(placed.pixels, survey.size)) <= _WORTH_CULLING * len(chosen):
        drawn = replace(like, draws=survey.draws(chosen), culling_effort={"waves": 0, "triangles_rasterized": 0})
        return framebuffer.draw(device, drawn, outputs, clear=clear)

    # Blended draws are in no wave, so a pass has to count their triangles.
    simple = pipeline.schedule != "atomic" and not survey.has(chosen, BLENDED).any()
    waves_suffice = clear and simple and _FROM_WAVES.issuperset(outputs)
    complete = waves_suffice and survey.census.triangles[chosen].sum() < MOST_RANKS
    targets = (framebuffer.start_over if complete else framebuffer.spare)(device, pipeline.samples)
    ids = carried_by(outputs if complete else ())
    waves = draw_in_waves(workspace, targets, survey, chosen, placed, occluders, ids)
    effort = {"waves": waves.waves, "triangles_rasterized": int(waves.sums.rasterized().sum())}
    drawn = replace(like, draws=survey.draws(chosen[waves.survivors]), culling_effort=effort)
    if complete:
        sums = Sums(waves.sums.fates[waves.survivors], waves.sums.tallies[waves.survivors])
        return framebuffer.adopt(drawn, outputs, sums)
    return framebuffer.draw(device, drawn, outputs, clear=clear)
