"""One view, measured: every lane that is shaded, by object and by what became of it.

A GPU shades whole quads, and the pipeline's `model` says which of them it rejects beforehand. Each part of the lanes
is a difference of two exact counts, which is why the parts add up.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from taichi_raster.analysis.rows import Parts, Rows, summed
from taichi_raster.analysis.stage import Seat
from taichi_raster.arguments import Array
from taichi_raster.frame import Frame
from taichi_raster.pipeline import Pipeline

PARTS = {
    "visible": "visible",
    "overdrawn": "overdrawn",
    "discarded": "discarded",
    "helper": "helper lanes",
    "hiz": "let through by hi-z",
}
LANES = ("total", "wasted", *PARTS)
COUNTERS = ("depth_complexity", "overdraw", "discarded", "quad_overdraw", "hiz_overdraw", "hiz_quad_overdraw")
TRIANGLES = ("triangles_in", "triangles_culled", "triangles_clipped", "triangles_rasterized")
TALLIES = ("fragments", "shaded", "quads", "hiz_fragments", "hiz_quads", *TRIANGLES)
IDS = ("object_id", "triangle_id")
EXTRAS = ("draw_calls", "transparent_lanes")
_TRIAL = ("objects", "draw_calls", "overdraw", "discarded", *IDS)
_SHADE_HIDDEN_QUADS = ("hiz", "late_z")

Tallies = Callable[[Frame, str], Array]
"""A column of a frame's table, for each object or for each part."""


def part_labels(model: str) -> dict[str, str]:
    """Of the parts that the model has."""
    labels = PARTS | {"hiz": "hidden, with late z"} if model == "late_z" else PARTS
    return {part: label for part, label in labels.items() if part != "hiz" or model in _SHADE_HIDDEN_QUADS}


def quads_column(model: str) -> str:
    return "hiz_quads" if model in _SHADE_HIDDEN_QUADS else "quads"


def lanes_counter(model: str) -> str:
    return "hiz_quad_overdraw" if model in _SHADE_HIDDEN_QUADS else "quad_overdraw"


def costs_in(frame: Frame) -> Array:
    """Of each draw call's lanes."""
    return np.asarray(4 * frame.draw_calls[quads_column(frame.pipeline.model)] * frame.draw_calls["cost"])


def seeing_through(pipeline: Pipeline, parts: Parts) -> Pipeline:
    """One that keeps only fragments that show. A stencil would change with that, so beside one all count as kept."""
    is_needed = parts.blended.any() and pipeline.stencil is None
    return replace(pipeline, discard_transparent=True, owner_alpha=None) if is_needed else pipeline


def front_most(pipeline: Pipeline, parts: Parts) -> Pipeline | None:
    """One whose IDs name the nearest blended object too, if there is any. A stencil rules that out."""
    is_needed = parts.blended.any() and pipeline.stencil is None
    return replace(pipeline, discard_transparent=False, owner_alpha=0) if is_needed else None


def of_objects(frame: Frame, column: str) -> Array:
    return np.asarray(frame.objects[column])


def share_out(amount: int, weights: Array) -> Array:
    """Whole shares of `amount` in proportion to `weights`, by largest remainder. Ties go to the first."""
    shares = np.zeros(len(weights), np.int64)
    if amount > 0:
        takers, total = np.flatnonzero(weights), int(weights.sum())
        parts = [divmod(amount * weight, total) for weight in weights[takers].tolist()]  # the product may pass 2^63
        whole, left = np.array(parts, np.int64).T
        whole[np.argsort(-left, kind="stable")[: amount - whole.sum()]] += 1
        shares[takers] = whole
    return shares


def kept(tallies: Tallies, frame: Frame) -> Array:
    """The fragments that pass and are not discarded."""
    return np.asarray(tallies(frame, "shaded") - tallies(frame, "discarded"))


def visible_pixels(frame: Frame) -> int:
    """Pixels where anything is kept, whether or not it writes an ID."""
    return int(np.count_nonzero(frame.overdraw > frame.discarded))


def per_pixel(lanes: int, pixels: int) -> float:
    return lanes / max(pixels, 1)


def lane_figures(lanes: Mapping[str, int]) -> dict[str, Any]:
    ratios = {name: per_pixel(lanes[name], lanes["visible"]) for name in LANES}
    return {"visible_pixels": lanes["visible"], "lanes": dict(lanes), "lanes_per_pixel": ratios}


class Reading:
    """A view under one pipeline, and under others on request. Nothing is rendered twice."""

    def __init__(self, seat: Seat) -> None:
        self._seat, self.station, self.pipeline, self.parts = seat, seat.station, seat.stage.pipeline, seat.stage.parts
        self.frame = self.render(self.pipeline, ("objects", "draw_calls", *COUNTERS, *IDS, "triangle_size"))
        self._quads = quads_column(self.pipeline.model)

    def render(self, pipeline: Pipeline, outputs: Sequence[str], count: Sequence[int] | None = None) -> Frame:
        if count is None:
            return self._seat.render(pipeline, outputs)
        return self._seat.stage.render(self.station, outputs, pipeline=pipeline, count=count)

    def trial(self, **change: Any) -> Frame:
        """The view with some fields of the pipeline changed. Wholly transparent fragments count as discarded."""
        pipeline = replace(seeing_through(self.pipeline, self.parts), **change)
        return self.frame if pipeline == self.pipeline else self.render(pipeline, _TRIAL)

    def of_parts(self, frame: Frame, column: str) -> Array:
        """`Tallies`."""
        if column == "visible_pixels":
            return self.parts.visible_pixels(frame)
        return summed(frame.draw_calls[column], self.parts.of_calls(frame), len(self.parts))

    def _lanes(self, tallies: Tallies) -> dict[str, Array]:
        """`lasting` fragments are kept even after a pre-pass, so no order could save them."""
        frame, shown = self.frame, self.trial()
        survivors, shaded, quads = kept(tallies, shown), tallies(frame, "shaded"), tallies(frame, "quads")
        owned = np.minimum(tallies(frame, "visible_pixels"), survivors)
        lasting = np.clip(kept(tallies, self.trial(prepass=self.pipeline.depth_write)), owned, survivors)
        # Where no object owns a pixel, as under smoke against the sky, no layer is more visible than another.
        unowned = visible_pixels(shown) - int(owned.sum())
        layers = lasting - owned
        visible = owned + share_out(unowned, layers if layers.sum() >= unowned else survivors - owned)
        total, discarded = 4 * tallies(frame, self._quads), tallies(frame, "discarded")
        return {
            "lanes.total": total,
            "lanes.wasted": total - visible,
            "lanes.visible": visible,
            "lanes.overdrawn": shaded - discarded - visible,
            "lanes.discarded": discarded,
            "lanes.helper": 4 * quads - shaded,
            "lanes.hiz": total - 4 * quads,
            "transparent_lanes": shaded - discarded - survivors,
            "lasting": np.maximum(lasting, visible),
        }

    @cached_property
    def _weighed(self) -> dict[str, Array]:
        """For each part: its lanes, and all that goes by its material."""
        lanes, parts = self._object_lanes if self.parts.are_objects else self._lanes(self.of_parts), self.parts
        return lanes | {
            "cost.total": lanes["lanes.total"] * parts.cost,
            "cost.wasted": lanes["lanes.wasted"] * parts.cost,
            "draw_calls": np.bincount(parts.of_calls(self.frame), minlength=len(parts)),
        }

    @cached_property
    def _object_lanes(self) -> dict[str, Array]:
        return self._lanes(of_objects)

    @cached_property
    def columns(self) -> dict[str, Array]:
        """int64 for each object."""
        weighed = {
            name: self.parts.by_object(self._weighed[name]) for name in ("cost.total", "cost.wasted", "draw_calls")
        }
        return self._object_lanes | weighed | {name: self.frame.objects[name] for name in TALLIES}

    def tallies_for(self, rows: Rows) -> Tallies:
        """What `rows.gather` takes."""
        return self.of_parts if rows.kind == "material" else of_objects

    def columns_of(self, rows: Rows) -> dict[str, Array]:
        """The same for each of the rows. Of a material, only the rasterized triangles are known."""
        if rows.kind != "material":
            return rows.gather(self.columns)
        tallies = {name: self.of_parts(self.frame, name) for name in TALLIES if name in self.frame.draw_calls}
        return rows.gather(self._weighed | tallies)

    def sorted_lanes(self, tallies: Tallies) -> Array:
        """Those of an engine, which sorts from front to back whatever order the file has."""
        order = "front_to_back" if self.pipeline.order == "scene" else self.pipeline.order
        return 4 * tallies(self.trial(order=order), self._quads)

    def prepass_lanes(self, column: str | None = None, **change: Any) -> int:
        """A pre-pass has to shade cut-outs for their alpha, and meets them as a pass without one does."""
        if not (change.get("prepass", self.pipeline.prepass) and self.parts.masked.any()):
            return 0
        quads = self.of_parts(self.trial(**change | {"prepass": False}), column or self._quads)
        return 4 * int(quads[self.parts.masked].sum())

    @cached_property
    def figures(self) -> dict[str, Any]:
        """JSON-ready, for the whole view."""
        totals = {name: int(column.sum()) for name, column in self.columns.items()}
        copied = ("covered_pixels", "objects_drawn", *TRIANGLES, *COUNTERS)
        return {
            **lane_figures({name: totals[f"lanes.{name}"] for name in LANES}),
            **{name: self.frame.stats[name] for name in copied},
            **{name: totals[name] for name in EXTRAS},
            "prepass_lanes": self.prepass_lanes(),
            "cost": {name: totals[f"cost.{name}"] for name in ("total", "wasted")},
        }
