"""Checking what callers pass in: arrays from anywhere, numbers, choices and sizes."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from taichi_raster.errors import InvalidArgument, unknown

Array: TypeAlias = NDArray[Any]
Size: TypeAlias = tuple[int, int]
T = TypeVar("T")

MAX_SIDE = 16384
_REFUSALS = (TypeError, ValueError, RuntimeError, BufferError, AttributeError, OSError)


def _shared(value: Any) -> Array:
    """Of an array with DLPack. One on a GPU refuses `__array__`, and comes to the host only if it is asked to."""
    if hasattr(value, "__array__"):
        try:
            return np.asarray(value)
        except _REFUSALS:
            pass
    is_on_host = not hasattr(value, "__dlpack_device__") or value.__dlpack_device__()[0] == 1
    if not is_on_host and np.lib.NumpyVersion(np.__version__) < "2.1.0":
        raise BufferError("it lies on a device, and only NumPy 2.1 or later can fetch it from there")
    return np.asarray(np.from_dlpack(value) if is_on_host else np.from_dlpack(value, device="cpu"))


def to_numpy(value: Any, name: str) -> Array:
    """`value` as a numeric array, perhaps without a copy: from lists, Taichi, `__array__` or DLPack."""
    try:
        if hasattr(value, "detach") and hasattr(value, "cpu"):
            value = value.detach().cpu()
        if hasattr(value, "to_numpy"):
            value = value.to_numpy()
        array = _shared(value) if hasattr(value, "__dlpack__") else np.asarray(value)
    except _REFUSALS as error:
        raise InvalidArgument(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "iuf":
        raise InvalidArgument(f"{name} must hold real numbers, not {array.dtype.name}")
    return array


def frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


class StaysFrozen:
    """NumPy makes the arrays of a deep copy or a pickle writable, and an edit in place would not be drawn."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            for item in value if isinstance(value, tuple) else (value,):
                if isinstance(item, np.ndarray):
                    frozen(item)
        vars(self).update(state)


def table(value: Any, name: str, columns: Collection[int], rows: int | None = None) -> Array:
    """`value` as an (N, C) array, where C is one of `columns` and N is `rows` if given."""
    array = to_numpy(value, name)
    if array.shape == (0,):
        array = array.reshape(0, min(columns))
    if array.ndim != 2 or array.shape[1] not in columns or rows not in (None, len(array)):
        shapes = " or ".join(f"({'N' if rows is None else rows}, {count})" for count in columns)
        raise InvalidArgument(f"{name} must have shape {shapes}, not {array.shape}")
    return array


def finite(value: Any, name: str, *shapes: tuple[int, ...]) -> Array:
    """A read-only float64 copy of `value`, which has one of `shapes` and only finite entries."""
    array = to_numpy(value, name).astype(np.float64)
    if array.shape not in shapes:
        raise InvalidArgument(f"{name} must have shape {' or '.join(map(str, shapes))}, not {array.shape}")
    if not np.isfinite(array).all():
        raise InvalidArgument(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}")
    return frozen(array)


def affine(value: Any, name: str) -> Array:
    """A read-only float64 (4, 4) matrix whose last row is (0, 0, 0, 1). That row may be left out."""
    matrix = finite(value, name, (4, 4), (3, 4))
    if len(matrix) == 4 and np.abs(matrix[3] - (0, 0, 0, 1)).max() > 1e-5:
        raise InvalidArgument(
            f"{name} must end in the row (0, 0, 0, 1), not {tuple(matrix[3].tolist())}: "
            "matrices multiply column vectors, so it may need transposing"
        )
    return frozen(np.vstack([matrix[:3], (0.0, 0.0, 0.0, 1.0)]))


def integer(value: Any, name: str, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InvalidArgument(f"{name} must be an integer from {low} to {high}, not {value!r}")
    return int(value)


def number(value: Any, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite float within `low` and `high`."""
    try:
        usable = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:
        raise InvalidArgument(f"{name} is too large for a float") from None
    if not usable:
        raise InvalidArgument(f"{name} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        raise InvalidArgument(f"{name} must be from {low:g} to {high:g}, not {value!r}")
    return float(value)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InvalidArgument(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(value: Any, name: str, valid: Collection[T]) -> T:
    if isinstance(value, str | numbers.Integral) and not isinstance(value, bool):
        for option in valid:
            if option == value:
                return option
    raise unknown(name, value, valid)


def instance(value: Any, name: str, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise InvalidArgument(f"{name} must be a {kind.__name__}, not {type(value).__name__}")
    return value


def size(value: Any, name: str = "size") -> Size:
    try:
        width, height = value
    except (TypeError, ValueError):
        raise InvalidArgument(f"{name} must be (width, height), not {value!r}") from None
    return integer(width, f"the width in {name}", 1, MAX_SIDE), integer(height, f"the height in {name}", 1, MAX_SIDE)


def either(name: str, value: T | None, older_name: str, older_value: T, default: T) -> T:
    """An argument that has two names. The older one has the `default`, and the other None."""
    if value is None:
        return older_value
    if not np.array_equal(np.asarray(older_value, object), np.asarray(default, object)):
        raise InvalidArgument(f"give {name} or {older_name}, not both: they are two names for one thing")
    return value
