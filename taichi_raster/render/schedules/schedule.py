"""The one interface behind which every schedule stands, and what they all share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

from taichi_raster.backend.language import words_in
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.binning import RUN, Bins, Entry
from taichi_raster.kernels.geometry.clip import POINT_WORDS, VERTEX_WORDS, Clippers, clip_triangles
from taichi_raster.kernels.geometry.setup import Assembly, Clipping, Stage
from taichi_raster.kernels.geometry.vertex import Vertices
from taichi_raster.kernels.raster.blend_lists import NODE_RESERVE
from taichi_raster.kernels.raster.state import BlendLists, Node
from taichi_raster.kernels.records import Assembled, Box, Corners, Geometry, Room, Textures, Triangle, Window
from taichi_raster.kernels.shading.surface import Surfaces
from taichi_raster.render.memory.ledger import status_words
from taichi_raster.render.memory.tables import BatchTables
from taichi_raster.render.memory.target import Target
from taichi_raster.render.memory.workspace import Workspace, divide_up
from taichi_raster.render.prepare.batches import Cut
from taichi_raster.render.prepare.plan import Plan, Sweep

if TYPE_CHECKING:
    from taichi_raster.render.lighting.painter import Painter

_MARKS_AT_ONCE = {True: 512, False: 2}
"""For a thread of the CPU, and of a GPU."""


class Overflow(Exception):
    """A batch did not fit its buffers. The workspace has learnt from it."""


class Batch(NamedTuple):
    """A stretch of the pass's triangles, binned and ready to draw. Its buffers last until the next batch is made."""

    cut: Cut
    stage: Stage
    bins: Bins
    surfaces: Surfaces
    blending: BlendLists
    """Uninitialised."""


class Schedule(ABC):
    """How the stages of one pass, in one window, are shared out among a device's threads. All give the same results."""

    def __init__(self, workspace: Workspace, plan: Plan, window: Window) -> None:
        self.workspace, self.device, self.plan, self.window = workspace, workspace.device, plan, window
        self.bin_count = window.pitch * window.rows >> 2 * c.BIN_BITS

    drops_unseen = False
    """Whether triangles go uncounted that would have been rasterized."""

    @property
    def most_triangles(self) -> int:
        """In a batch."""
        return min(self.workspace.capacity.batch_triangles, self.workspace.limits.batch_slots)

    def room_for(self, triangles: int) -> Room:
        return self.workspace.capacity.room_for(triangles, self.window, blends=self.plan.blends)

    @abstractmethod
    def transform(self, geometry: Geometry) -> Vertices:
        """The vertex stage."""

    @abstractmethod
    def set_up(self, geometry: Geometry, vertices: Vertices, triangles: int, room: Room) -> Stage:
        """Cull, clip and set up the triangles."""

    def set_up_marks(self, geometry: Geometry, cut: Cut, room: Room) -> Stage:
        """Both stages for points or lines. Each has the slots of its own number."""
        from taichi_raster.kernels.geometry.marks import set_up_marks

        stage = self._stage(geometry, Vertices(self.device.unused, self.device.unused), cut.slots, room, cut.slots)
        span, wide = _MARKS_AT_ONCE[self.device.is_host], self.plan.settings.wide and cut.kind == c.POINTS
        self.device.run(set_up_marks, divide_up(cut.triangles, span), cut.kind, wide, stage, span, cut.triangles)
        return stage

    @abstractmethod
    def sort(self, stage: Stage, room: Room) -> Bins:
        """Share the triangles out for the fine raster. A schedule that can tell without waiting raises `Overflow`."""

    @abstractmethod
    def rasterize(self, sweep: Sweep, batch: Batch, target: Target) -> None:
        """The fine raster."""

    @abstractmethod
    def shade(self, batch: Batch, target: Target, painter: Painter | None) -> None:
        """Colour the pixels that the fine raster left to this batch: by a lighting's `painter`, or the fixed sun."""

    @abstractmethod
    def describe(self, batch: Batch, target: Target) -> None:
        """The surface outputs, at the pixels that this batch's triangles own."""

    def check(self, stage: Stage, room: Room) -> None:  # noqa: B027
        """Raise `Overflow` if the batch does not fit. A GPU would have to be waited for, and is asked at the end."""

    def batch_of(self, cut: Cut, tables: BatchTables, stage: Stage, bins: Bins) -> Batch:
        resident = self.workspace.resident
        textures = Textures(resident.arena.buffer, resident.texels.buffer, tables.geometry.draws)
        surfaces = Surfaces(stage.out, textures, tables.placements, tables.inputs)
        return Batch(cut, stage, bins, surfaces, self._blend_lists(bins.room))

    def _blend_lists(self, room: Room) -> BlendLists:
        if not self.plan.blends:
            return BlendLists(self.device.unused, self.device.unused)
        scratch, nodes = self.workspace.scratch, room.nodes + NODE_RESERVE * self.bin_count
        ends = scratch("blend_ends", self.window.pitch * self.window.rows // 2)
        return BlendLists(ends, scratch("blend_nodes", nodes * words_in(Node)))

    def _vertices(self, count: int) -> Vertices:
        return Vertices(self.workspace.scratch("places", 4 * count), self.workspace.scratch("ws", count))

    def _stage(self, geometry: Geometry, vertices: Vertices, triangles: int, room: Room, first_piece: int) -> Stage:
        """Buffers for set-up, and a status of zeros."""
        plan, scratch, unused, slots = self.plan, self.workspace.scratch, self.device.unused, first_piece + room.pieces
        assembly = Assembly(
            triangle_count=triangles,
            clip_queue=scratch("clip_queue", min(triangles, slots) * words_in(Clipping)),
            first_piece=first_piece,
            slot_capacity=slots,
            sample_reach=plan.settings.sample_reach,
            interpolated=plan.detail.attributes,
            tested=plan.tested,
            blends=plan.blends,
        )
        words = status_words(geometry.draw_count, has_tallies=bool(plan.counters & c.TALLY))
        assembled = Assembled(
            triangles=scratch("triangles", slots * words_in(Triangle)),
            corners=scratch("corners", slots * words_in(Corners))
            if plan.detail.attributes or plan.cuts_out
            else unused,
            boxes=scratch("boxes", slots * words_in(Box)),
            status=self.workspace.pool.take_at_least("status", words),
        )
        self.device.fill(assembled.status, 0, words)
        return Stage(geometry, self.window, plan.settings.model, assembly, vertices, assembled)

    def _clip(self, stage: Stage) -> None:
        scratch, count = self.workspace.scratch, min(self.workspace.limits.clippers, stage.assembly.triangle_count)
        points, vertices = scratch("clip_points", count * POINT_WORDS), scratch("clip_vertices", count * VERTEX_WORDS)
        clippers = Clippers(count, points, vertices)
        arguments = stage.geometry, stage.window, stage.model, stage.assembly, clippers, stage.out
        self.device.run(clip_triangles, count, *arguments)

    def _bins(self, room: Room) -> Bins:
        scratch, columns, rows = self.workspace.scratch, self.window.pitch // c.BIN, self.window.rows // c.BIN
        entries = scratch("entries", (room.entries + RUN) * words_in(Entry))
        return Bins(columns, rows, scratch("lists", 2 * self.bin_count), entries, room)


class Borrower(Schedule):
    """A schedule with a fine raster of its own, which leaves the other stages to the device's."""

    def __init__(self, lender: Schedule) -> None:
        super().__init__(lender.workspace, lender.plan, lender.window)
        self._lender, self.drops_unseen = lender, lender.drops_unseen

    def room_for(self, triangles: int) -> Room:
        return self._lender.room_for(triangles)

    def transform(self, geometry: Geometry) -> Vertices:
        return self._lender.transform(geometry)

    def set_up(self, geometry: Geometry, vertices: Vertices, triangles: int, room: Room) -> Stage:
        return self._lender.set_up(geometry, vertices, triangles, room)

    def set_up_marks(self, geometry: Geometry, cut: Cut, room: Room) -> Stage:
        return self._lender.set_up_marks(geometry, cut, room)

    def sort(self, stage: Stage, room: Room) -> Bins:
        return self._lender.sort(stage, room)

    def shade(self, batch: Batch, target: Target, painter: Painter | None) -> None:
        self._lender.shade(batch, target, painter)

    def describe(self, batch: Batch, target: Target) -> None:
        self._lender.describe(batch, target)

    def check(self, stage: Stage, room: Room) -> None:
        self._lender.check(stage, room)
