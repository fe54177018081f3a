"""The status of each of a pass's batches, which stays on the device until it is asked for."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.buffer import Buffer
from taichi_raster.backend.device import Device
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.records import Room
from taichi_raster.render.memory.capacity import Capacity, holds, needs_of
from taichi_raster.render.prepare.batches import Cut


def tallies_start(draws: int) -> int:
    """In a batch's status."""
    return c.FATES + draws * len(c.FATE_NAMES)


def status_words(draws: int, *, has_tallies: bool) -> int:
    return tallies_start(draws) + 2 * c.TALLIES * draws * has_tallies


class Sums(NamedTuple):
    """For each draw of a pass."""

    fates: Array
    """(draws, FATE_NAMES)."""
    tallies: Array
    """(draws, TALLIES)."""

    @staticmethod
    def zeros(draws: int) -> Sums:
        return Sums(np.zeros((draws, len(c.FATE_NAMES)), np.int64), np.zeros((draws, c.TALLIES), np.int64))

    def of(self, draws: Array | slice) -> Sums:
        return Sums(self.fates[draws], self.tallies[draws])

    def rasterized(self) -> Array:
        counts: Array = self.fates[:, c.WHOLE] + self.fates[:, c.CUT_PIECES]
        return counts


class _Entry(NamedTuple):
    cut: Cut
    status: Buffer
    room: Room
    has_fates: bool


class Ledger:
    def __init__(self, device: Device, draws: int, *, has_tallies: bool) -> None:
        self._device, self._draws, self._has_tallies = device, draws, has_tallies
        self._entries: list[_Entry] = []
        self.has_fates, self._ran_out_of_loops = True, False
        self._sums: Sums | None = None

    def enter(self, cut: Cut, status: Buffer, room: Room, *, has_fates: bool) -> None:
        self._entries.append(_Entry(cut, status, room, has_fates))

    def close(self) -> None:
        """After the pass's last launch."""
        self._ran_out_of_loops = self._device.take_loop_report()

    @functools.cached_property
    def _overflows(self) -> list[tuple[Room, int]]:
        """What each batch that did not fit needs, and its triangles. This waits for the device."""
        needs = ((needs_of(self._device.read(entry.status, c.FATES)), entry) for entry in self._entries)
        return [(need, entry.cut.triangles) for need, entry in needs if not holds(entry.room, need)]

    def fitted(self) -> bool:
        return not self._ran_out_of_loops and not self._overflows

    def teach(self, capacity: Capacity) -> None:
        """How to make the pass fit."""
        if self._ran_out_of_loops:  # then the needs may be wrong too
            capacity.shorten_loops(max(entry.cut.triangles for entry in self._entries), self._device.adapter.name)
            return
        for needs, triangles in self._overflows:
            capacity.grow(needs, triangles)

    def sums(self) -> Sums:
        if self._sums is None:
            sums = Sums.zeros(self._draws)
            for cut, status, _, has_fates in self._entries:
                draws = cut.draws.stop - cut.draws.start
                words = self._device.read(status, status_words(draws, has_tallies=self._has_tallies))
                if has_fates:
                    sums.fates[cut.draws] += words[c.FATES : tallies_start(draws)].reshape(-1, len(c.FATE_NAMES))
                if self._has_tallies:
                    sums.tallies[cut.draws] += words[tallies_start(draws) :].view(np.int64).reshape(-1, c.TALLIES)
            self._sums = sums
        return self._sums
