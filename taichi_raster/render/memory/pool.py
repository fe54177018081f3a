"""Buffers that a frame may keep for as long as it likes, and that are used again once it drops them.

On the CPU the system would hand out fresh pages each frame, and zero them first. A GPU's allocator is slower still.
"""

from __future__ import annotations

from collections import OrderedDict, deque

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.buffer import Buffer, HostBuffer
from taichi_raster.backend.device import Device

_MOST_SPARES, _MOST_SIZES = 16, 16


class Pool:
    def __init__(self, device: Device) -> None:
        self.device = device
        self._spares: OrderedDict[int, deque[Buffer]] = OrderedDict()

    def take(self, words: int) -> Buffer:
        """Uninitialised, and of just that size."""
        spares = self._spares.get(words)
        if spares is None:
            spares = self._spares[words] = deque(maxlen=_MOST_SPARES)
            if len(self._spares) > _MOST_SIZES:
                self._spares.popitem(last=False)
        self._spares.move_to_end(words)
        return (self.device.stale(spares.pop()) if spares else self.device.allocate(words)).lent(spares)

    def take_at_least(self, words: int) -> Buffer:
        """For sizes that change from frame to frame."""
        rounded = 1 << max(words - 1, 1023).bit_length()
        return self.take(words if self.device.debug.bounds or rounded > self.device.adapter.max_words else rounded)

    def upload(self, array: Array) -> Buffer:
        """A buffer that kernels only read. On the host it is the array itself."""
        if self.device.is_host:
            return HostBuffer(np.ascontiguousarray(array))
        buffer = self.take_at_least(array.nbytes // 4)
        self.device.write(buffer, 0, array)
        return buffer
