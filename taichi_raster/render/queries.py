"""Occlusion queries: how many samples would pass against the depth that is there."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.kernels import tally
from taichi_raster.occlusion import boxes
from taichi_raster.passes.draws import DrawList, Survey
from taichi_raster.passes.plan import ANY_PASSED, SAMPLES_PASSED, Pass, Plan
from taichi_raster.passes.run import run_windows
from taichi_raster.passes.sums import by_object
from taichi_raster.passes.table import BLENDED, CUTOUT
from taichi_raster.passes.target import Target, cover
from taichi_raster.passes.workspace import Workspace
from taichi_raster.pipeline import Pipeline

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
    plan = Plan(drawn, [ANY_PASSED if any_sample else SAMPLES_PASSED], frozenset(), clears=False)
    samples: Array = by_object(draws, run_windows(workspace, plan, targets).tallies)[tally.SAMPLES_PASSED]
    return samples


def query(
    workspace: Workspace, targets: list[Target], like: Pass, survey: Survey, *, shape: str, any_sample: bool
) -> Array:
    """For each object of the survey, drawn as its `mesh`, its `box`, or a mesh that is a `proxy` for another.

    With `any_sample`, only whether a count is 0 has a meaning.
    """
    everything = boxes.first_of_each_object(survey, np.arange(len(survey.table.object)))
    draws = boxes.as_draws(survey, everything) if shape == "box" else survey.draws(survey.in_view)
    if shape == "proxy":  # its near side stands for the object, whichever side of that is drawn
        draws = boxes.face_the_camera(draws, survey.camera)
        like = replace(like, pipeline=replace(like.pipeline, cull="auto")) if like.pipeline.cull == "front" else like
    samples = _count(workspace, targets, like, draws, shape == "box", any_sample)
    if shape != "mesh":  # from inside, a hull shows no front face
        around = survey.table.object[everything[boxes.at_near_plane(survey, everything)]]
        samples[around] = np.maximum(samples[around], 1)
    return samples


def survivors_of_queries(workspace: Workspace, survey: Survey, chosen: Array, like: Pass) -> Array:
    """`occlusion="queries"`, Direct3D 9's method: a mask over the `chosen` draws.

    Occluders go into a small target, each object's box is queried there, and those with a sample above 0 survive.
    """
    table, pipeline = survey.table, replace(like.pipeline, prepass=False, samples=1, occlusion="off")
    targets, small = cover(workspace, pipeline.query_size, 1), survey.at_size(pipeline.query_size)
    objects = boxes.first_of_each_object(survey, survey.in_view)
    near = boxes.at_near_plane(survey, objects)
    if pipeline.query_occluders == "boxes":
        see_through = table.object[survey.has(slice(None), BLENDED | CUTOUT)]
        occluders = boxes.as_draws(small, objects[~near & ~np.isin(table.object[objects], see_through)])
        pipeline = replace(pipeline, cull="back")
    else:
        occluders = small.draws(chosen[~survey.has(chosen, BLENDED)])
    like = replace(like, draws=occluders, pipeline=pipeline)
    run_windows(workspace, Plan(like, (), frozenset(), clears=True), targets)

    seen = _count(workspace, targets, like, boxes.as_draws(small, objects), of_boxes=True, any_sample=True) > 0
    seen[table.object[objects[near]]] = True
    survivors: Array = seen[table.object[chosen]]
    return survivors
