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
from taichi_raster.render.prepare.draws import DrawList
from taichi_raster.render.prepare.plan import Plan


def by_object(draws: DrawList, values: Array) -> Array:
    """(columns, objects) int64 sums of (draws, columns)."""
    totals = np.zeros((values.shape[1], len(draws.submission.objects)), np.int64)
    for total, column in zip(totals, values.T, strict=True):
        np.add.at(total, draws.object, column)
    return totals


def _triangle_columns(draws: DrawList, sums: Sums) -> dict[str, Array]:
    nonfinite, whole, clipped, pieces = by_object(draws, sums.fates)
    return {
        "triangles_in": draws.submission.triangles_in,
        "triangles_nonfinite": nonfinite,
        "triangles_culled": draws.submission.triangles_in - nonfinite - whole - clipped,
        "triangles_clipped": clipped,
        "triangles_rasterized": whole + pieces,
    }


def _occluded(draws: DrawList) -> Array:
    occluded = draws.submission.in_frustum.copy()
    occluded[draws.object] = False
    return occluded


def labels_of(plan: Plan) -> dict[str, Array]:
    objects = plan.draws.submission.objects
    return {
        name: np.fromiter(map(operator.attrgetter(name), objects), object, len(objects)) for name in ("name", "path")
    }


def object_table(plan: Plan, sums: Sums, labels: dict[str, Array], visible_pixels: Array) -> ObjectTable:
    draws, columns = plan.draws, dict(labels)
    columns |= _triangle_columns(draws, sums)
    columns["in_frustum"], columns["occluded"] = draws.submission.in_frustum, _occluded(draws)
    columns["drawn"] = columns["triangles_rasterized"] > 0
    columns |= zip(c.TALLY_NAMES, by_object(draws, sums.tallies), strict=False)
    for name in ("quads", "hiz_quads"):
        columns[name] //= 4  # a quad counts in each of its lanes
    columns["visible_pixels"] = visible_pixels
    columns["pixels_per_triangle"] = columns["fragments"] / np.maximum(columns["triangles_rasterized"], 1)
    return ObjectTable(columns)


def statistics_of(plan: Plan, sums: Sums, backend: str) -> dict[str, Any]:
    """All of `Frame.stats` but the counters' summaries."""
    triangles, reason = _triangle_columns(plan.draws, sums), why_no_hiz(plan.pipeline)
    stats: dict[str, Any] = {
        "backend": backend,
        "objects_drawn": int(np.count_nonzero(triangles["triangles_rasterized"])),
        **{name: int(column.sum()) for name, column in triangles.items()},
        "hiz": {"enabled": reason is None, "reason": reason},
    }
    if plan.pipeline.occlusion != "off":
        stats["occlusion"] = {"objects_occluded": int(_occluded(plan.draws).sum()), **plan.drawn.culling_effort}
    if plan.pipeline.prepass:
        opaque = plan.draws.rows["traits"] & BLENDED == 0
        stats["prepass"] = {"triangles_rasterized": int(sums.rasterized()[opaque].sum())}
        if plan.counters:
            stats["prepass"]["fragments"] = int(sums.tallies[opaque, tally.FRAGMENTS].sum())
    if "quad_occupancy" in plan.outputs:
        stats["quad_occupancy"] = {"histogram": (sums.tallies[:, tally.ONE_LIVE_LANE :].sum(axis=0) // 4).tolist()}
    return stats
