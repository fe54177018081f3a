"""The atomic schedule, on any device: no lists and no order, for the outputs that need neither."""

from __future__ import annotations

from dataclasses import replace

from taichi_raster.backend.buffer import Buffer
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.binning import Bins
from taichi_raster.kernels.geometry.setup import Stage
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.raster.atomic import (
    Crews,
    Minimum,
    clear_quads,
    draw_atomic,
    keep_minimum,
    queue_parts,
)
from taichi_raster.kernels.raster.pyramid import TILE, build_finest_level, pieces_of
from taichi_raster.kernels.raster.state import HIZ_COUNTS, Variant
from taichi_raster.kernels.records import Room
from taichi_raster.render.memory.target import Target
from taichi_raster.render.prepare.plan import ACCEPT_EQUAL, Sweep
from taichi_raster.render.schedules import raster
from taichi_raster.render.schedules.schedule import Batch, Borrower

_WARP = 32


class Atomic(Borrower):
    def sort(self, stage: Stage, room: Room) -> Bins:
        bins = self._bins(room)
        self.device.run(queue_parts, stage.assembly.triangle_count, stage.out, bins.entries, room.entries)
        self.check(stage, room)
        return bins

    def _crews(self) -> Crews:
        """A GPU's fill its grid. A CPU thread takes whole parts, in enough turns to keep all of them busy."""
        if self.device.is_host:
            return Crews(1024 * self.device.threads, 1)
        return Crews(max(self.device.grid.threads // _WARP, 4), _WARP)

    def _tiles(self, target: Target, variant: Variant) -> Buffer:
        """The farthest keys, if hi-z is counted."""
        unused, shape = self.device.unused, self.workspace.shape
        if variant.hiz != HIZ_COUNTS:
            return unused
        cells = self.workspace.scratch("tiles", target.pixels // TILE**2)
        self.device.run(
            build_finest_level, pieces_of(shape, self.window), shape, self.window, target[planes.DEPTH], cells, 0
        )
        return cells

    def rasterize(self, sweep: Sweep, batch: Batch, target: Target) -> None:
        device, unused, quads = self.device, self.device.unused, target.pixels // 4
        names_owners, first_wins = sweep.writes & c.NAMES_A_TRIANGLE, not sweep.depth_func & ACCEPT_EQUAL
        pairs = bool(names_owners) and device.adapter.has_wide_atomics
        variant = raster.variant_of(self.plan, sweep, batch, c.QUAD_SHAPE)._replace(atomic=True, pairs=pairs)
        plain = Variant(c.QUAD_SHAPE, atomic=True, multisample=variant.multisample)
        traffic = raster.traffic_of(sweep, variant, target)
        arguments = raster.raster_of(self, sweep, batch, variant, traffic, raster.add_planes(target, traffic))
        words = unused
        if sweep.writes & c.DEPTH:
            words = self.workspace.scratch("minimum", 2 * target.pixels * self.window.samples)
        device.run(clear_quads, quads, plain, arguments, words)

        # Count, and lower the minimum.
        crews, tiles = self._crews(), self._tiles(target, variant)
        minimum = Minimum(False, first_wins, unused, words) if pairs else Minimum(False, first_wins, words, unused)
        items = crews.count * crews.size + batch.cut.slots
        device.run(draw_atomic, items, variant, arguments, minimum, tiles, crews)
        if names_owners and not pairs:
            uncounted = replace(arguments, state=replace(arguments.state, writes=c.DEPTH))
            device.run(draw_atomic, items, variant, uncounted, replace(minimum, lowers_ranks=True), tiles, crews)
        if sweep.writes & c.DEPTH:
            device.run(keep_minimum, quads, plain, arguments, words, first_wins)
