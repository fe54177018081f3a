"""What a pass added up for each draw, as the frame's statistics and its table of objects."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.constants import BLENDED
from taichi_raster.kernels.raster import tally
from taichi_raster.object_table import ObjectTable
from taichi_raster.pipeline import why_no_hiz
from taichi_raster.render.memory.ledger import Sums
from taichi_raster.render.outputs import TABLES
from taichi_raster.render.prepare.draws import DrawList, costs_of
from taichi_raster.render.prepare.plan import Plan
from taichi_raster.scene.costs import Costs


def by_object(draws: DrawList, values: Array) -> Array:
    """(columns, objects) int64 sums of (draws, columns)."""
    totals = np.zeros((values.shape[1], len(draws.submission.objects)), np.int64)
    for total, column in zip(totals, values.T, strict=True):
        np.add.at(total, draws.object, column)
    return totals


def _triangle_columns(submitted: Array, fates: Array) -> dict[str, Array]:
    nonfinite, whole, clipped, pieces = fates
    return {
        "triangles_in": submitted,
        "triangles_nonfinite": nonfinite,
        "triangles_culled": submitted - nonfinite - whole - clipped,
        "triangles_clipped": clipped,
        "triangles_rasterized": whole + pieces,
    }


def _tally_columns(tallies: Array) -> dict[str, Array]:
    """A quad counts in each of its lanes."""
    named = zip(c.TALLY_NAMES, tallies, strict=False)
    return {name: column // 4 if name.endswith("quads") else column for name, column in named}


def _occluded(draws: DrawList) -> Array:
    occluded = draws.submission.in_frustum.copy()
    occluded[draws.object] = False
    return occluded


def labels_of(plan: Plan) -> list[dict[str, Array]]:
    """For each view, if the pass makes a table. Those of one scene share them."""
    if not any(name in TABLES for name in plan.outputs):
        return []
    known: dict[int, dict[str, Array]] = {}
    scenes = [submission.objects for submission in plan.draws.view_submissions]
    for objects in scenes:
        if id(objects) not in known:
            columns = {name: map(operator.attrgetter(name), objects) for name in ("name", "path")}
            known[id(objects)] = {name: np.fromiter(column, object, len(objects)) for name, column in columns.items()}
    return [known[id(objects)] for objects in scenes]


def object_table(draws: DrawList, sums: Sums, labels: dict[str, Array], visible_pixels: Array) -> ObjectTable:
    """Of one view."""
    columns = dict(labels)
    columns |= _triangle_columns(draws.submission.triangles_in, by_object(draws, sums.fates))
    columns["in_frustum"], columns["occluded"] = draws.submission.in_frustum, _occluded(draws)
    columns["drawn"] = columns["triangles_rasterized"] > 0
    columns |= _tally_columns(by_object(draws, sums.tallies))
    columns["visible_pixels"] = visible_pixels[: len(labels["name"])]
    columns["pixels_per_triangle"] = columns["fragments"] / np.maximum(columns["triangles_rasterized"], 1)
    return ObjectTable(columns)


def call_table(draws: DrawList, sums: Sums, labels: dict[str, Array], costs: Costs) -> ObjectTable:
    """Of one view. The clusters of a part follow each other in every order."""
    is_first = np.diff(draws.object, prepend=-1) | np.diff(draws.rows["serial"], prepend=-1)
    firsts = is_first.nonzero()[0]
    objects, runs = draws.object[firsts], draws.runs[firsts]
    rasterized, *tallies = np.add.reduceat(np.c_[sums.rasterized(), sums.tallies], firsts).T
    columns = {name: column[objects] for name, column in labels.items()}
    columns["material"] = np.fromiter((run.material.name for run in runs), object, len(runs))
    columns["object"], columns["part"] = objects, np.array([run.index for run in runs], np.int32)
    columns["cost"], columns["triangles_rasterized"] = costs_of(draws, costs)[firsts], rasterized
    return ObjectTable(columns | _tally_columns(np.array(tallies)))


def _by_view(draws: DrawList, values: Array) -> Array:
    """(views, columns) int64 sums of (draws, columns)."""
    running = np.zeros((len(values) + 1, values.shape[1]), np.int64)
    values.cumsum(axis=0, out=running[1:])
    return np.diff(running[draws.view_starts], axis=0)


def _objects_drawn(draws: DrawList, rasterized: Array) -> Array:
    drawn = np.zeros((draws.views, draws.object.max(initial=0) + 1), bool)
    drawn[draws.view_of[rasterized > 0], draws.object[rasterized > 0]] = True
    return np.asarray(np.count_nonzero(drawn, axis=1))


class Totals:
    """All of each view's statistics but the counters' summaries. It keeps nothing of the pass."""

    def __init__(self, plan: Plan, sums: Sums, backend: str) -> None:
        draws, pipeline, rasterized = plan.draws, plan.pipeline, sums.rasterized()
        self._backend, self._why_no_hiz = backend, why_no_hiz(pipeline)
        self._columns = {
            "objects_drawn": _objects_drawn(draws, rasterized),
            **_triangle_columns(draws.triangles_in, _by_view(draws, sums.fates).T),
        }
        self._groups: dict[str, dict[str, Array]] = {}
        if pipeline.occlusion != "off":  # a pass of one view
            effort = {"objects_occluded": _occluded(draws).sum(), **plan.drawn.culling_effort}
            self._groups["occlusion"] = {name: np.array([value]) for name, value in effort.items()}
        if pipeline.prepass:
            opaque = draws.rows["traits"] & BLENDED == 0
            triangles, fragments = _by_view(draws, (opaque * [rasterized, sums.tallies[:, tally.FRAGMENTS]]).T).T
            self._groups["prepass"] = {"triangles_rasterized": triangles}
            if plan.counters:
                self._groups["prepass"]["fragments"] = fragments
        for name, figures in plan.drawn.look.figures.items() if plan.drawn.look else ():  # a pass of one view
            self._groups[name] = {key: np.array([value]) for key, value in figures.items()}
        if "quad_occupancy" in plan.outputs:
            self._groups["quad_occupancy"] = {"histogram": _by_view(draws, sums.tallies[:, tally.ONE_LIVE_LANE :]) // 4}

    def figures(self, view: int) -> dict[str, Any]:
        def of_view(columns: dict[str, Array]) -> dict[str, Any]:
            return {name: column[view].tolist() for name, column in columns.items()}

        hiz = {"enabled": self._why_no_hiz is None, "reason": self._why_no_hiz}
        groups = {name: of_view(columns) for name, columns in self._groups.items()}
        return {"backend": self._backend, **of_view(self._columns), "hiz": hiz, **groups}
