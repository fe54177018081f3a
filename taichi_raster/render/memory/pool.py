"""Buffers that a frame may keep for as long as it likes, and that are used again once it drops them.

On the CPU the system would hand out fresh pages each frame, and zero them first. A GPU's allocator is slower still.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.buffer import Buffer, HostBuffer
from taichi_raster.backend.device import Device

_MOST_SPARES, _MOST_SHELVES = 4, 64


class Pool:
    def __init__(self, device: Device) -> None:
        self.device = device
        self._shelves: dict[tuple[Hashable, int], deque[Buffer]] = {}
        self._most_spares = _MOST_SPARES

    def close(self) -> None:
        """Keep no spares from now on. A frame holds on to its pool, and may long outlive its renderer."""
        self._shelves, self._most_spares = {}, 0

    def take(self, purpose: Hashable, words: int) -> Buffer:
        """Uninitialised, and of just that size. A purpose gets its last buffer again, so launch arguments stay."""
        spares = self._shelves.pop((purpose, words), None)
        if spares is None:
            spares = deque(maxlen=self._most_spares)
            if len(self._shelves) >= _MOST_SHELVES:
                del self._shelves[next(iter(self._shelves))]
        self._shelves[purpose, words] = spares
        return (self.device.stale(spares.pop()) if spares else self.device.allocate(words)).lent(spares)

    def take_at_least(self, purpose: Hashable, words: int) -> Buffer:
        """For sizes that change from frame to frame."""
        rounded = 1 << max(words - 1, 1023).bit_length()
        is_exact = self.device.debug.bounds or (rounded > 1 << 25 and rounded > self.device.adapter.max_words)
        return self.take(purpose, words if is_exact else rounded)

    def upload(self, array: Array) -> Buffer:
        """A buffer that kernels only read. On the host it is the array itself."""
        if self.device.is_host:
            return HostBuffer(np.ascontiguousarray(array))
        buffer = self.take_at_least("upload", array.nbytes // 4)
        self.device.write(buffer, 0, array)
        return buffer
