"""The user's arrays that lie on our device already: Taichi's own, and those of DLPack."""

from __future__ import annotations

import importlib
from typing import Any, NamedTuple

from taichi_raster.backend import dlpack
from taichi_raster.backend.buffer import Buffer, DeviceBuffer
from taichi_raster.backend.device import Device
from taichi_raster.backend.importing import ti

_MOST_DIMENSIONS, _MOST_STRIDES = 4, 3


class Numbers(NamedTuple):
    """An array of 32-bit numbers. Kernels take its `words` as `ImageWords`."""

    words: Any
    shape: tuple[int, ...]
    start: int
    strides: tuple[int, ...]
    """With more than three, it has no gaps."""


class _Borrowed:
    def __init__(self, device: Device, ndarray: Any) -> None:
        self._program, self._ndarray = device.heap.runtime.prog, ndarray

    @property
    def address(self) -> int:
        return int(self._program.get_ndarray_data_ptr_as_int(self._ndarray.arr))

    def bind(self, context: Any, slot: tuple[int]) -> None:
        context.set_arg_ndarray(slot, self._ndarray.arr)


def _of_taichi(device: Device, value: Any, dtype: str) -> Numbers | None:
    is_vectors = isinstance(value, ti.VectorNdarray) or (isinstance(value, ti.MatrixField) and value.ndim == 1)
    if not (is_vectors or isinstance(value, ti.ScalarNdarray | ti.ScalarField)):
        return None
    shape = (*value.shape, value.n) if is_vectors else tuple(value.shape)
    if value.dtype != {"float32": ti.f32, "int32": ti.i32}[dtype] or not 1 <= len(shape) <= _MOST_DIMENSIONS:
        return None
    if isinstance(value, ti.Ndarray):
        return Numbers(_Borrowed(device, value), shape, 0, dlpack.strides_of(shape))
    copy, kernels = DeviceBuffer.on(device.heap, shape, dtype), importlib.import_module("taichi._kernels")
    if is_vectors:
        kernels.matrix_to_ext_arr(value, copy.ndarray, True)
    else:
        kernels.tensor_to_ext_arr(value, copy.ndarray)
    return Numbers(copy, shape, 0, dlpack.strides_of(shape))


def _of_dlpack(device: Device, value: Any, dtype: str) -> Numbers | None:
    place = dlpack.DEVICES.get(device.adapter.backend)
    found = place and dlpack.numbers_of(value.detach() if hasattr(value, "detach") else value, place, dtype)
    if not found or 0 in found.shape:
        return None
    if len(found.shape) > _MOST_STRIDES and found.strides != dlpack.strides_of(found.shape):
        return None
    reaches = [(count - 1) * stride for count, stride in zip(found.shape, found.strides, strict=True)]
    before, after = -sum(min(reach, 0) for reach in reaches), sum(max(reach, 0) for reach in reaches)
    copy: Buffer = device.allocate(before + after + 1)
    device.copy_from_address(copy, found.address - 4 * before, before + after + 1)
    device.synchronize()  # its owner may use the memory again as soon as we return
    return Numbers(copy, found.shape, before, found.strides)


def numbers_on(device: Device, value: Any, dtype: str) -> Numbers | None:
    """None if it is of another type or shape, or lies elsewhere."""
    if isinstance(value, ti.Ndarray | ti.Field):
        return _of_taichi(device, value, dtype)
    return _of_dlpack(device, value, dtype) if hasattr(value, "__dlpack_device__") else None
