"""The limits that cut work into stacks, windows and batches, and a batch's room. None changes a result."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import Unsupported
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.records import Room, Window

_PATIENCE = 16
"""After this many passes that fit, batches that had to be made smaller are tried at twice the size."""


class Limits(NamedTuple):
    window_samples: int
    stack_samples: int
    stack_draws: int
    stack_items: int
    """The vertices or triangles of a stack in clip space."""
    batch_triangles: int
    batch_slots: int
    """And the most if each may take a slot."""
    batch_vertices: int
    room: Room
    clippers: int


CPU_LIMITS = Limits(
    window_samples=1 << 28,
    stack_samples=1 << 21,
    stack_draws=1 << 16,
    stack_items=1 << 20,
    batch_triangles=1 << 24,
    batch_slots=1 << 21,
    batch_vertices=1 << 23,
    room=Room(pieces=1 << 22, entries=1 << 26, cells=1, nodes=1 << 25),
    clippers=32,
)
GPU_LIMITS = Limits(
    window_samples=1 << 23,
    stack_samples=1 << 23,
    stack_draws=1 << 17,
    stack_items=3 << 19,
    batch_triangles=3 << 19,
    batch_slots=3 << 19,
    batch_vertices=1 << 22,
    room=Room(pieces=1 << 19, entries=(1 << 24) - 16, cells=1 << 25, nodes=1 << 23),
    clippers=8192,
)
"""These keep a batch's buffers within the 128 MiB that Vulkan guarantees."""


def _counts(room: Room) -> tuple[int, ...]:
    return room.pieces, room.entries, room.cells, room.nodes


def needs_of(status: Array) -> Room:
    """From the first words of a batch's status."""
    entries, nodes = status[: c.CLIP_QUEUE].view(np.int64).tolist()
    return Room(int(status[c.PIECES]), entries, int(status[c.CELLS]), nodes)


def holds(room: Room, needs: Room) -> bool:
    return all(map(int.__ge__, _counts(room), _counts(needs)))


class Capacity:
    """What a renderer has learnt from the batches that did not fit."""

    def __init__(self, limits: Limits) -> None:
        self._limits, self._learnt, self._passes_that_fit = limits, Room(0, 0, 0, 0), 0
        self.batch_triangles = limits.batch_triangles

    def room_for(self, triangles: int, window: Window, *, blends: bool, is_packed: bool = False) -> Room:
        """A guess that serves most scenes at their first frame, or more if an earlier one needed it.

        is_packed: whole triangles take their slots from the same room as pieces.
        """
        bins = window.pitch * window.rows >> 2 * c.BIN_BITS
        slots = 1024 + triangles // 64 + triangles * is_packed
        guess = slots, 2 * triangles + 16 * bins, triangles // 2 + 8 * bins, 4 * triangles + 512 * bins
        pieces, entries, cells, nodes = map(max, map(min, guess, _counts(self._limits.room)), _counts(self._learnt))
        return Room(pieces, entries, cells, nodes if blends else 0)

    def grow(self, needs: Room, triangles: int) -> None:
        """For a batch that did not fit: more room, or beyond the limits fewer triangles."""
        wanted, limits = _counts(needs), _counts(self._limits.room)
        excess = max(need / limit for need, limit in zip(wanted, limits, strict=True))
        if excess > 1 and triangles > 1:
            self._shrink(int(triangles / excess * 0.75))
            wanted = tuple(map(min, wanted, limits))
        with_spare = (max(need, min(need + need // 2, limit)) for need, limit in zip(wanted, limits, strict=True))
        self._learnt = Room(*map(max, with_spare, _counts(self._learnt)))

    def shorten_loops(self, triangles: int, driver: str) -> None:
        """For a pass whose loops the driver cut short. Its largest batch had that many triangles."""
        if triangles <= 1:
            raise Unsupported(f"{driver} ends a thread's loops after 65,535 turns, too few here: Mesa 26 does not")
        self._shrink(triangles // 4)

    def _shrink(self, triangles: int) -> None:
        self.batch_triangles, self._passes_that_fit = min(self.batch_triangles, max(triangles, 1)), 0

    def note_fit(self) -> None:
        self._passes_that_fit = (self._passes_that_fit + 1) % _PATIENCE
        if not self._passes_that_fit:
            self.batch_triangles = min(2 * self.batch_triangles, self._limits.batch_triangles)
