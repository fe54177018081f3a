"""Which of a pass's draws survive the occlusion culling that its pipeline names."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from taichi_raster.kernels.constants import BLENDED
from taichi_raster.pipeline import Pipeline
from taichi_raster.render.draw import Drawn
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.occlusion import boxes
from taichi_raster.render.occlusion.waves import MOST_RANKS, draw_in_waves
from taichi_raster.render.prepare.draws import SceneView
from taichi_raster.render.prepare.plan import Pass, Plan, carried_by, pass_of
from taichi_raster.render.queries import survivors_of_queries

_FROM_WAVES = {"depth", "linear_depth", "hiz", "stencil", "object_id", "triangle_id"}
_WORTH_CULLING = 0.01
"""Unless more than this share of the boxes lie behind or before another, no waves are drawn."""


class Culled(NamedTuple):
    survivors: Pass
    drawn: Drawn | None = None
    """What drawing them would leave, if finding them has left just that."""


def cull(
    workspace: Workspace,
    seen: SceneView,
    pipeline: Pipeline,
    background: tuple[int, ...],
    outputs: tuple[str, ...],
    *,
    clear: bool,
) -> Culled:
    table, chosen = seen.table, seen.in_order(seen.in_view, pipeline.order)
    if pipeline.occlusion == "off":
        return Culled(pass_of(seen, chosen, pipeline, background))
    like = pass_of(seen, chosen[:0], pipeline, background)
    Plan(like, outputs, carried_by(outputs), clears=True)  # refuses what cannot be drawn, before any work
    # A further pass goes on from the frame's depth, so its own clear value hides nothing.
    occluders = like if clear else replace(like, pipeline=replace(pipeline, depth_clear=None))
    if pipeline.occlusion == "queries":
        return Culled(replace(like, draws=seen.draws(chosen[survivors_of_queries(workspace, seen, chosen, occluders)])))

    placed = boxes.footprints(seen, table.centres.take(chosen, axis=1), table.half_axes.take(chosen, axis=2))
    if np.count_nonzero(boxes.overlapped(placed.pixels, seen.size)) <= _WORTH_CULLING * len(chosen):
        return Culled(replace(like, draws=seen.draws(chosen), culling_effort={"waves": 0, "triangles_rasterized": 0}))

    # Blended draws are in no wave, so a pass has to count their triangles.
    simple = pipeline.schedule != "atomic" and not seen.has(chosen, BLENDED).any()
    waves_suffice = clear and simple and _FROM_WAVES.issuperset(outputs)
    complete = waves_suffice and seen.submission.triangles[chosen].sum() < MOST_RANKS
    waves = draw_in_waves(workspace, seen, chosen, placed, occluders, carried_by(outputs if complete else ()))
    effort = {"waves": waves.waves, "triangles_rasterized": int(waves.sums.rasterized().sum())}
    survivors = replace(like, draws=seen.draws(chosen[waves.survivors]), culling_effort=effort)
    if not complete:
        return Culled(survivors)
    sums = waves.sums.of(waves.survivors)
    return Culled(survivors, Drawn(waves.targets, lambda: sums))
