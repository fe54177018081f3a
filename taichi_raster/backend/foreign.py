"""The user's arrays that lie on our device already: Taichi's own, and those of DLPack."""

from __future__ import annotations

import importlib
from typing import Any, NamedTuple

import numpy as np

from taichi_raster.backend import dlpack
from taichi_raster.backend.buffer import Buffer, DeviceBuffer
from taichi_raster.backend.device import Device
from taichi_raster.backend.importing import ti


class Floats(NamedTuple):
    """A float32 array of two or three dimensions. Kernels take its `words` as `ImageWords`."""

    words: Any
    shape: tuple[int, ...]
    start: int
    strides: tuple[int, ...]


class _Borrowed:
    def __init__(self, device: Device, ndarray: Any) -> None:
        self._program, self._ndarray = device.heap.runtime.prog, ndarray

    @property
    def address(self) -> int:
        return int(self._program.get_ndarray_data_ptr_as_int(self._ndarray.arr))

    def bind(self, context: Any, slot: tuple[int]) -> None:
        context.set_arg_ndarray(slot, self._ndarray.arr)


def _of_taichi(device: Device, value: Any, most_dimensions: int) -> Floats | None:
    is_vectors = isinstance(value, ti.VectorNdarray) or (isinstance(value, ti.MatrixField) and value.ndim == 1)
    shape = (*value.shape, value.n) if is_vectors else tuple(value.shape)
    if (
        value.dtype != ti.f32
        or not 2 <= len(shape) <= most_dimensions
        or not (is_vectors or isinstance(value, ti.ScalarNdarray | ti.ScalarField))
    ):
        return None
    if isinstance(value, ti.Ndarray):
        return Floats(_Borrowed(device, value), shape, 0, dlpack.strides_of(shape))
    copy, kernels = DeviceBuffer.on(device.heap, shape, np.float32), importlib.import_module("taichi._kernels")
    if is_vectors:
        kernels.matrix_to_ext_arr(value, copy.ndarray, True)
    else:
        kernels.tensor_to_ext_arr(value, copy.ndarray)
    return Floats(copy, shape, 0, dlpack.strides_of(shape))


def _of_dlpack(device: Device, value: Any, most_dimensions: int) -> Floats | None:
    place = dlpack.DEVICES.get(device.adapter.backend)
    found = place and dlpack.floats_of(value.detach() if hasattr(value, "detach") else value, place)
    if not found or 0 in found.shape or not 2 <= len(found.shape) <= most_dimensions:
        return None
    reaches = [(count - 1) * stride for count, stride in zip(found.shape, found.strides, strict=True)]
    before, after = -sum(min(reach, 0) for reach in reaches), sum(max(reach, 0) for reach in reaches)
    copy: Buffer = device.allocate(before + after + 1)
    device.copy_from_address(copy, found.address - 4 * before, before + after + 1)
    device.synchronize()  # its owner may use the memory again as soon as we return
    return Floats(copy, found.shape, before, found.strides)


def floats_on(device: Device, value: Any, most_dimensions: int) -> Floats | None:
    """None if it is of another type or shape, or lies elsewhere."""
    if isinstance(value, ti.Ndarray | ti.Field):
        return _of_taichi(device, value, most_dimensions)
    return _of_dlpack(device, value, most_dimensions) if hasattr(value, "__dlpack_device__") else None
