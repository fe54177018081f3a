"""A pass's draws as the rows that kernels read, and cut into batches that fit the device's buffers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.language import row_type
from taichi_raster.kernels.constants import BIN, COST_SHIFT, LINES, MARKS, OWN_VERTICES, POINTS, SPRITES, Shape
from taichi_raster.kernels.raster.planes import GROUPS
from taichi_raster.kernels.records import Draw
from taichi_raster.render.prepare.draws import costs_of
from taichi_raster.render.prepare.plan import Plan
from taichi_raster.scene.particles import CHUNK

MOST_SPRITE_TRIANGLES, MOST_MARK_SLOTS = 2 * CHUNK, 1 << 17
"""In a batch. They keep the memory of many particles near that of their own arrays."""


def slots_of(traits: int) -> int:
    """An edge is drawn as two triangles."""
    return 2 if traits & LINES else 1


class Cut(NamedTuple):
    """The stretch of a pass's triangles that makes one batch. Its first and last draw may lie in it only in part."""

    draws: slice
    start: int
    end: int
    is_whole: bool
    """It is the only batch."""
    kind: int = 0
    """POINTS or LINES, which share a batch with nothing else."""

    @property
    def triangles(self) -> int:
        return self.end - self.start

    @property
    def slots(self) -> int:
        """Before clipping."""
        return self.triangles * slots_of(self.kind)


class DrawRows:
    def __init__(self, plan: Plan, addresses: Array, shape: Shape) -> None:
        """`addresses` are those of the runs."""
        draws, given, lanes = plan.draws, plan.draws.rows, shape.items
        self.rows = rows = np.zeros(len(draws), row_type(Draw))
        """A `Draw` for each, but for where it starts in its batch, and its placement."""
        rows["triangle_count"], rows["first_triangle"] = given["triangle_count"], given["first_triangle"]
        rows["vertex_count"] = given["vertex_count"] + (lanes - 1) & -lanes
        rows["first_vertex"], rows["run"], rows["shader"] = given["first_vertex"], addresses, plan.shader_indices
        rows["object"] = draws.object
        if draws.views > 1:
            rows["top"] = draws.view_of * (draws.size[1] + BIN - 1 & -BIN)
        if plan.ranks is not None:
            rows["rank"] = plan.ranks - given["first_triangle"]
        rows["writes"], rows["flags"], rows["faces"] = plan.settings.by_traits.take(
            given["traits"] & POINTS - 1, axis=0
        ).T
        if plan.counters & GROUPS["cost"]:
            rows["faces"] |= costs_of(draws, plan.pipeline.costs) << COST_SHIFT
        self._triangle_ends = rows["triangle_count"].cumsum(dtype=np.int64)
        self._shared_vertices = rows["vertex_count"]
        """Those that the vertex stage transforms."""
        if shape.simd and draws.clip_positions is None:
            self._shared_vertices = self._shared_vertices * (self._shared_vertices > OWN_VERTICES)
        self._vertex_ends = self._shared_vertices.cumsum(dtype=np.int64)
        self.triangles = int(self._triangle_ends[-1]) if len(rows) else 0
        self._traits = given["traits"] if draws.traits & (SPRITES | MARKS) else None

    def _end_of_kind(self, first: int, start: int) -> int:
        """How far a batch may go that starts at that triangle of that draw."""
        assert self._traits is not None
        traits, ends = self._traits[first:], self._triangle_ends[first:]
        stops = (traits ^ traits[0]) & MARKS != 0
        sprites = (self.rows["triangle_count"][first:] * (traits & SPRITES != 0)).cumsum()
        stops[1:] |= sprites[1:] > MOST_SPRITE_TRIANGLES
        end = int(ends[stops.argmax() - 1]) if stops.any() else self.triangles
        return min(end, start + MOST_MARK_SLOTS // slots_of(traits[0])) if traits[0] & MARKS else end

    def cut(self, start: int, most_triangles: int, most_vertices: int) -> Cut:
        """The batch from triangle `start` on. It has at least one draw's vertices, however many those are."""
        fits = self.triangles <= most_triangles and (not self.triangles or self._vertex_ends[-1] <= most_vertices)
        if fits and not start and self._traits is None:
            return Cut(slice(0, len(self.rows)), 0, self.triangles, is_whole=True)
        first = int(np.searchsorted(self._triangle_ends, start, "right"))
        last = int(np.searchsorted(self._vertex_ends, self._vertex_ends[first] + most_vertices, "right")) - 1
        end = min(start + most_triangles, int(self._triangle_ends[last]))
        kind = 0
        if self._traits is not None:
            end, kind = min(end, self._end_of_kind(first, start)), int(self._traits[first]) & MARKS
        draws = slice(first, int(np.searchsorted(self._triangle_ends, end)) + 1)
        return Cut(draws, start, end, end - start == self.triangles, kind)

    def starts(self, cut: Cut) -> tuple[Array, Array, int]:
        """Where each draw's triangles and vertices start in a batch, and all its vertices. The first may be early."""
        if cut.is_whole:
            rows, vertex_ends = self.rows, self._vertex_ends
            vertices = int(vertex_ends[-1]) if len(rows) else 0
            return self._triangle_ends - rows["triangle_count"], vertex_ends - self._shared_vertices, vertices
        rows, vertex_ends = self.rows[cut.draws], self._vertex_ends[cut.draws]
        before = int(self._vertex_ends[cut.draws.start - 1]) if cut.draws.start else 0
        triangle_starts = self._triangle_ends[cut.draws] - (rows["triangle_count"] + np.int64(cut.start))
        vertex_starts = vertex_ends - (self._shared_vertices[cut.draws] + np.int64(before))
        return triangle_starts, vertex_starts, int(vertex_ends[-1]) - before
