"""Taichi's ndarrays, made safe to drop and to outlive their runtime, and shared with other libraries."""

from __future__ import annotations

import contextlib
import os
import threading
import weakref
from typing import Any

import numpy as np

from taichi_raster.backend import cuda, dlpack
from taichi_raster.backend.importing import impl, ti
from taichi_raster.errors import InvalidArgument

_MOST_DROPPED = 4

LOCK = threading.RLock()
"""A process has one runtime, and whoever uses it holds this."""


class Heap:
    """The ndarrays of the runtime that is current when this is made."""

    def __init__(self, backend: str, context: cuda.Context | None) -> None:
        """Taichi enters CUDA's `context` only to launch, and any thread may drop an ndarray or read a frame."""
        self._context = context or contextlib.nullcontext()
        self.backend, self.runtime, self._process = backend, impl.get_runtime(), os.getpid()
        self.exported: weakref.WeakSet[object] = weakref.WeakSet()
        """A member for each tensor of another library that lies in an ndarray's memory."""
        self._dropped: list[Any] = []
        self._lock, self._current_process = LOCK, os.getpid  # at exit, a module's names may be gone before us

    def release(self, handle: Any) -> None:
        """Vulkan and Metal silently keep an ndarray that was used since the last wait, so there it goes at the next."""
        if self.runtime.prog is not None and self._current_process() == self._process:
            self._dropped.append(handle)
            if self.backend in ("cpu", "cuda") and self._lock.acquire(blocking=False):
                try:
                    self._delete_dropped()
                finally:
                    self._lock.release()

    def _delete_dropped(self) -> None:
        while self._dropped:
            with self._context:
                self.runtime.prog.delete_ndarray(self._dropped.pop())

    def allocate(self, dtype: Any, shape: tuple[int, ...]) -> Any:
        """Uninitialised: Taichi's zeros would cost Vulkan a wait."""
        if len(self._dropped) > _MOST_DROPPED:  # a program that reads nothing never waits
            self.synchronize()
        with self._context:
            return self.runtime.prog.create_ndarray(dtype, shape, layout=ti.Layout.NULL, zero_fill=False)

    def synchronize(self) -> None:
        with self._context:
            self.runtime.prog.synchronize()
        self._delete_dropped()


class OwnedNdarray(ti.ScalarNdarray):  # type: ignore[misc]
    """Taichi's own ndarray reads and frees its address in whichever runtime is current, where it may be another's."""

    _handle: Any = None

    def __init__(self, heap: Heap, dtype: np.dtype[Any], shape: tuple[int, ...]) -> None:
        ti.Ndarray.__init__(self)
        self._heap, self.numpy_type, self.shape = heap, dtype, shape
        self.dtype = self.element_type = ti.lang.util.to_taichi_type(dtype)
        self._handle = heap.allocate(self.dtype, shape)

    @property
    def arr(self) -> Any:
        if self._heap.runtime.prog is None:
            raise InvalidArgument("this ndarray was lost when Taichi restarted: ask frame.device for it again")
        return self._handle

    @arr.setter
    def arr(self, handle: Any) -> None:
        self._handle = handle

    @property
    def address(self) -> int:
        handle = self.arr
        return int(self._heap.runtime.prog.get_ndarray_data_ptr_as_int(handle))

    def __del__(self) -> None:
        handle, self._handle = self._handle, None
        if handle is not None:
            self._heap.release(handle)

    def __dlpack_device__(self) -> tuple[int, int]:
        if self._heap.backend not in dlpack.DEVICES:
            raise BufferError(f"DLPack cannot share the memory of {self._heap.backend}: use the frame's NumPy array")
        return dlpack.DEVICES[self._heap.backend]

    def __dlpack__(self, *, stream: int | None = None, **options: Any) -> Any:
        device = self.__dlpack_device__()
        with LOCK:
            memory = dlpack.Memory(self, self.address, self.shape, self.numpy_type)
            if stream not in dlpack.NEED_NO_WAIT:
                self._heap.synchronize()
            self._heap.exported.add(memory)
            return dlpack.capsule_of(memory, device, **options)
