"""Memory that kernels can address: 32-bit words, which each kernel views as the type it declares."""

from __future__ import annotations

import itertools
import weakref
from collections import deque
from typing import Any, TypeAlias

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.importing import impl, ti

_PAGE = 4096
_STARTS = itertools.count(0, 13 * 64)
"""In bytes, and multiples of 64: LLVM assumes that a vector in memory is aligned to its size."""


class HostBuffer:
    """A NumPy array. The CPU works on it in place; other backends copy it at every launch."""

    def __init__(self, array: Array) -> None:
        self.words = array.reshape(-1).view(np.int32)
        self.size = len(self.words)
        self._address = self.words.__array_interface__["data"][0]

    @staticmethod
    def aligned(size: int) -> HostBuffer:
        """Uninitialised words. Each buffer starts elsewhere within a page, or images would fight for cache sets."""
        memory = np.empty(size + _PAGE // 4, np.int32)
        skipped = (next(_STARTS) - memory.__array_interface__["data"][0]) % _PAGE // 4
        return HostBuffer(memory[skipped : skipped + size])

    @staticmethod
    def on_loan(size: int, returned: deque[HostBuffer]) -> HostBuffer:
        """Memory from `returned` if there is any. It goes back there when the last array that views it is dropped.

        The system would hand out fresh pages each frame, and zero them first.
        """
        owner = returned.pop() if returned else HostBuffer.aligned(size)
        loan = np.frombuffer(owner.words.data, np.int32)
        weakref.finalize(loan, returned.append, owner).atexit = False
        return HostBuffer(loan)

    def bind(self, context: Any, slot: tuple[int]) -> None:
        context.set_arg_external_array_with_shape(slot, self._address, self.size * 4, (self.size,), 0)


class _OwnedNdarray(ti.ScalarNdarray):  # type: ignore[misc]
    """Taichi's own ndarray frees its address in whichever runtime is current, where it may be another array's."""

    arr: Any = None

    def __init__(self, dtype: Any, shape: tuple[int, ...]) -> None:
        self._runtime = impl.get_runtime()
        super().__init__(dtype, shape)

    def __del__(self) -> None:
        if self._runtime.prog is not None and self.arr is not None:
            self._runtime.prog.delete_ndarray(self.arr)
        self.arr = None


class DeviceBuffer:
    """A Taichi ndarray, in the runtime that is current."""

    def __init__(self, shape: tuple[int, ...], dtype: Any = np.int32) -> None:
        self.ndarray = _OwnedNdarray(ti.lang.util.to_taichi_type(np.dtype(dtype)), shape)
        self.size = int(np.prod(shape)) * np.dtype(dtype).itemsize // 4

    def bind(self, context: Any, slot: tuple[int]) -> None:
        context.set_arg_ndarray(slot, self.ndarray.arr)


Buffer: TypeAlias = HostBuffer | DeviceBuffer
