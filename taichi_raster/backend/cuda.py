"""NVIDIA's driver, called directly: the context that Taichi works in, and copies to and from the device.

Taichi would send each host array to the device and back, and wait twice. Like its launches, these copies go into the
legacy stream, and so keep their order.
"""

from __future__ import annotations

import ctypes
import threading
from ctypes import c_size_t, c_uint64, c_void_p

from taichi_raster.backend.drivers import cuda_library
from taichi_raster.errors import BackendUnavailable


class Context:
    """Each thread has its own current context. Within `with`, that is Taichi's.

    The copies take addresses, and sizes in bytes.
    """

    def __init__(self) -> None:
        self._driver, self._context, device = cuda_library(), c_void_p(), ctypes.c_int()
        self._check("cuDeviceGet", ctypes.byref(device), 0)
        self._check("cuDevicePrimaryCtxRetain", ctypes.byref(self._context), device)  # Taichi's is this one too
        self._threads = threading.local()

    def _check(self, function: str, *arguments: object) -> None:
        if status := getattr(self._driver, function)(*arguments):
            raise BackendUnavailable(f"NVIDIA's driver failed in {function} (error {status})")

    def __enter__(self) -> None:
        before = c_void_p()
        self._check("cuCtxGetCurrent", ctypes.byref(before))
        self._check("cuCtxSetCurrent", self._context)
        vars(self._threads).setdefault("before", []).append(before)

    def __exit__(self, *_: object) -> None:
        """The thread may be another library's, on another device."""
        self._check("cuCtxSetCurrent", self._threads.before.pop())

    def _call(self, function: str, *arguments: object) -> None:
        with self:
            self._check(function, *arguments)

    def to_device(self, target: int, source: int, size: int) -> None:
        """It returns once the driver has taken the bytes, without waiting for the device."""
        self._call("cuMemcpyHtoDAsync_v2", c_uint64(target), c_void_p(source), c_size_t(size), c_void_p())

    def within_device(self, target: int, source: int, size: int) -> None:
        self._call("cuMemcpyDtoD_v2", c_uint64(target), c_uint64(source), c_size_t(size))

    def to_host(self, target: int, source: int, size: int) -> None:
        """It waits for all earlier work."""
        self._call("cuMemcpyDtoH_v2", c_void_p(target), c_uint64(source), c_size_t(size))
