"""Occlusion queries: how many samples would pass against the depth that is there."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.kernels.constants import BLENDED, CUTOUT, MARKS
from taichi_raster.kernels.raster import tally
from taichi_raster.pipeline import Pipeline
from taichi_raster.render.draw import Drawing
from taichi_raster.render.memory.target import Target, cover
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.occlusion import boxes
from taichi_raster.render.prepare.draws import DrawList, SceneView
from taichi_raster.render.prepare.plan import Pass, Plan
from taichi_raster.render.sums import by_object

_BOX_BIAS, _BOX_SLOPE_BIAS = -2, -1 / 32
"""A box shares faces with many an object, but not its vertices. This much nearer, rounding cannot hide it."""


def _testing(pipeline: Pipeline, *, of_boxes: bool) -> Pipeline:
    testing = replace(
        pipeline, depth_func="less_equal", depth_write=False, prepass=False, stencil=None, occlusion="off"
    )
    if not of_boxes:
        return testing
    bias, slope_bias = min(pipeline.depth_bias, 0) + _BOX_BIAS, min(pipeline.slope_bias, 0) + _BOX_SLOPE_BIAS
    return replace(testing, cull="back", depth_bias=max(bias, -(2**31)), slope_bias=max(slope_bias, -1024))


def _count(
    workspace: Workspace, targets: list[Target], like: Pass, draws: DrawList, of_boxes: bool, any_sample: bool
) -> Array:
    drawn = replace(like, draws=draws, pipeline=_testing(like.pipeline, of_boxes=of_boxes))
    plan = Plan(drawn, (), frozenset(), clears=False, query="any" if any_sample else "all")
    samples: Array = by_object(draws, Drawing(workspace, plan, targets).result().sums().tallies)[tally.SAMPLES_PASSED]
    return samples


def query(
    workspace: Workspace, targets: list[Target], like: Pass, seen: SceneView, *, shape: str, any_sample: bool
) -> Array:
    """For each object of the table, drawn as its `mesh`, its `box`, or a mesh that is a `proxy` for another.

    With `any_sample`, only whether a count is 0 has a meaning.
    """
    everything = boxes.first_of_each_object(seen, np.arange(len(seen.table.object)))
    draws = boxes.as_draws(seen, everything) if shape == "box" else seen.draws(seen.in_view)
    if shape == "proxy":  # its near side stands for the object, whichever side of that is drawn
        like = replace(like, pipeline=replace(like.pipeline, cull="auto")) if like.pipeline.cull == "front" else like
    samples = _count(workspace, targets, like, draws, shape == "box", any_sample)
    if shape != "mesh":  # from inside, a hull shows no front face
        around = seen.table.object[everything[boxes.at_near_plane(seen, everything)]]
        samples[around] = np.maximum(samples[around], 1)
    return samples


def survivors_of_queries(workspace: Workspace, seen: SceneView, chosen: Array, like: Pass) -> Array:
    """`occlusion="queries"`, Direct3D 9's method: a mask over the `chosen` draws.

    Occluders go into a small target, each object's box is queried there, and those with a sample above 0 survive.
    """
    table, pipeline = seen.table, replace(like.pipeline, prepass=False, samples=1, occlusion="off")
    targets, small = cover(workspace, pipeline.query_size, 1), seen.at_size(pipeline.query_size)
    objects = boxes.first_of_each_object(seen, seen.in_view)
    near = boxes.at_near_plane(seen, objects) | seen.has(objects, MARKS)  # no box says where those show
    if pipeline.query_occluders == "boxes":
        see_through = table.object[seen.has(slice(None), BLENDED | CUTOUT)]
        occluders = boxes.as_draws(small, objects[~near & ~np.isin(table.object[objects], see_through)])
        pipeline = replace(pipeline, cull="back")
    else:
        occluders = small.draws(chosen[~seen.has(chosen, BLENDED)])
    like = replace(like, draws=occluders, pipeline=pipeline)
    targets = Drawing(workspace, Plan(like, (), frozenset(), clears=True), targets).result().targets

    shows = _count(workspace, targets, like, boxes.as_draws(small, objects), of_boxes=True, any_sample=True) > 0
    shows[table.object[objects[near]]] = True
    survivors: Array = shows[table.object[chosen]]
    return survivors
