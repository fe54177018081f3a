"""DLPack, by which PyTorch, CuPy and JAX share memory. The structs are those of its header, `dlpack.h`."""

from __future__ import annotations

import ctypes
import math
from typing import Any, NamedTuple

import numpy as np

DEVICES = {"cpu": (1, 0), "cuda": (2, 0)}
"""DLPack's type and index of each backend's device. Taichi always takes the first that CUDA shows."""
LEGACY_STREAM = 1
"""The CUDA stream that Taichi works in."""
NEED_NO_WAIT = (None, -1, LEGACY_STREAM)

_CODES = {"int32": 0, "float32": 2}
_VERSIONED_HEADER = 32
"""Bytes before the tensor in a `DLManagedTensorVersioned`."""


class _Tensor(ctypes.Structure):
    _fields_ = (
        ("data", ctypes.c_uint64),
        ("device_type", ctypes.c_int32),
        ("device_id", ctypes.c_int32),
        ("ndim", ctypes.c_int32),
        ("code", ctypes.c_uint8),
        ("bits", ctypes.c_uint8),
        ("lanes", ctypes.c_uint16),
        ("shape", ctypes.POINTER(ctypes.c_int64)),
        ("strides", ctypes.POINTER(ctypes.c_int64)),
        ("byte_offset", ctypes.c_uint64),
    )


def _tensor_in(capsule: Any) -> _Tensor:
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    name = name_of(capsule)
    return _Tensor.from_address(pointer_in(capsule, name) + _VERSIONED_HEADER * name.endswith(b"versioned"))


class Memory:
    """An array at an address on any device. It keeps its `owner` alive."""

    def __init__(self, owner: object, address: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._owner = owner
        self.__array_interface__ = {"shape": shape, "typestr": dtype.str, "data": (address, False), "version": 3}


def capsule_of(
    memory: Memory,
    device: tuple[int, int],
    *,
    max_version: tuple[int, int] | None = None,
    dl_device: tuple[int, int] | None = None,
    copy: bool | None = None,
) -> Any:
    """NumPy makes the capsule and keeps the memory for its consumer, without ever looking at it."""
    if copy or (dl_device is not None and tuple(dl_device) != device):
        raise BufferError("this array is only shared as it is: copy or move the tensor afterwards")
    array = np.asarray(memory)
    has_versions = max_version is not None and np.lib.NumpyVersion(np.__version__) >= "2.1.0"
    capsule = array.__dlpack__(max_version=max_version) if has_versions else array.__dlpack__()
    tensor = _tensor_in(capsule)
    tensor.device_type, tensor.device_id = device
    return capsule


class Numbers(NamedTuple):
    """Another library's array."""

    address: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    """In elements."""
    capsule: Any
    """The memory stays for as long as this does."""


def strides_of(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Of an array without gaps."""
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def numbers_of(value: Any, device: tuple[int, int], dtype: str) -> Numbers | None:
    """Of an array on `device`, ready for Taichi's stream. None if it is of another type or place."""
    if tuple(value.__dlpack_device__()) != device:
        return None
    capsule = value.__dlpack__(stream=LEGACY_STREAM if device == DEVICES["cuda"] else None)
    tensor = _tensor_in(capsule)
    if (tensor.code, tensor.bits, tensor.lanes) != (_CODES[dtype], 32, 1) or not tensor.ndim:
        return None
    shape = tuple(tensor.shape[: tensor.ndim])
    strides = tuple(tensor.strides[: tensor.ndim]) if tensor.strides else strides_of(shape)
    return Numbers(tensor.data + tensor.byte_offset, shape, strides, capsule)
