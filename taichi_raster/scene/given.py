"""The arrays that users give for geometry, checked and copied: to the host, or within the GPU that has them.

Each may have any shape whose last axis is its columns, since a simulation's fields are seldom flat.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array, frozen
from taichi_raster.errors import InvalidArgument
from taichi_raster.scene import srgb
from taichi_raster.scene.device_rows import DeviceRows, Rows, captured, ends_of, on_host
from taichi_raster.scene.scalars import Scalars, colors_of


def _table(value: Any, name: str, columns: Collection[int], rows: int | None) -> Array:
    array = arguments.to_numpy(value, name)
    is_nested = array.ndim > 2 and array.shape[-1] in columns and rows in (None, math.prod(array.shape[:-1]))
    return arguments.table(array.reshape(-1, array.shape[-1]) if is_nested else array, name, columns, rows)


def _table_on_device(value: Any, columns: Collection[int], rows: int | None) -> DeviceRows | None:
    """One of a wrong shape is left to the host, which says what is wrong."""
    found = captured(value)
    return found if found is not None and found.shape[1] in columns and rows in (None, len(found)) else None


def floats(value: Any, name: str, columns: int, rows: int | None = None) -> Array:
    """On the host."""
    with np.errstate(over="ignore", invalid="ignore"):
        return frozen(np.array(_table(value, name, [columns], rows), np.float32, order="C"))


def vectors(value: Any, name: str, rows: int | None = None) -> Rows:
    """float32 (N, 3)."""
    on_device = _table_on_device(value, [3], rows)
    return floats(value, name, 3, rows) if on_device is None else on_device


def places(value: Any, name: str) -> Rows:
    """The same from (N, 2) too, in the plane z = 0."""
    if (on_device := _table_on_device(value, [2, 3], None)) is not None:
        return on_device.padded(3, 0)
    array = _table(value, name, [2, 3], None)
    return floats(np.pad(array, ((0, 0), (0, 1))) if array.shape[1] == 2 else array, name, 3)


def uv_sets(value: Any, rows: int) -> tuple[Array, ...]:
    array = arguments.to_numpy(value, "uvs")
    is_one_set = array.ndim != 3 or (array.shape[1] != rows and array.shape[0] * array.shape[1] == rows)
    return tuple(floats(uvs, "uvs", 2, rows) for uvs in ([array] if is_one_set else array))


def colors(value: Any, rows: int) -> Rows:
    """float32 (rows, 4) linear RGBA, from RGB or RGBA as bytes in sRGB or linear numbers up to 1, or from `Scalars`."""
    if isinstance(value, Scalars):
        return colors_of(value, rows)
    if (on_device := _table_on_device(value, [3, 4], rows)) is not None:
        return on_device.padded(4, 1)
    array = arguments.to_numpy(value, "colors")
    if array.size == rows > 4:
        raise InvalidArgument("colors holds one number for each vertex or point: give Scalars(values) for a colour map")
    array = _table(array, "colors", [3, 4], rows)
    if array.dtype == np.uint8 or (array.dtype.kind != "f" and array.max(initial=0) > 1):
        if array.min(initial=0) < 0 or array.max(initial=0) > 255:
            raise InvalidArgument(f"colors of type {array.dtype.name} must be bytes, from 0 to 255: or give floats")
        array = srgb.of_bytes(array)
    rgba = np.ones((rows, 4), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        rgba[:, : array.shape[1]] = array
    return frozen(rgba)


def colors_or_one(value: Any, rows: int) -> Rows:
    """The same, or (1, 4) from a single colour."""
    is_one = isinstance(value, list | tuple | np.ndarray) and len(value) in (3, 4) and np.ndim(value[0]) == 0
    return colors(np.asarray(value)[None], 1) if is_one else colors(value, rows)


def radii(value: Any, rows: int) -> Rows:
    """float32 (rows, 1), or (1, 1) from a single number."""
    on_device = captured(value)
    if on_device is not None and math.prod(on_device.shape) == rows:
        return on_device.first(rows, 1)
    array = arguments.to_numpy(value, "radius")
    if array.shape and array.size != rows:
        raise InvalidArgument(f"radius must be one number, or one for each of the {rows} points, not {array.size}")
    with np.errstate(over="ignore"):
        return frozen(np.array(array, np.float32).reshape(-1, 1))


def indices(value: Any, name: str, columns: int) -> Rows:
    """int32 (N, columns), which may be given flat. `in_range` checks those that are used."""
    found = captured(value, "int32")
    if found is not None and found.shape[1] in (1, columns) and not (size := math.prod(found.shape)) % columns:
        return found.first(size // columns, columns)
    array = arguments.to_numpy(value, name)
    is_flat = array.ndim == 1 and array.size % columns == 0
    array = _table(array.reshape(-1, columns) if is_flat else array, name, [columns], None)
    if array.size and array.dtype.kind == "f":
        raise InvalidArgument(f"{name} must hold integers, not {array.dtype.name}")
    if array.size and not np.can_cast(array.dtype, np.int32) and max(-int(array.min()), int(array.max())) >= 2**31:
        return array.copy()  # for the error to name the true value
    return frozen(np.array(array, np.int32, order="C"))


def in_range(rows: Rows, vertex_count: int, noun: str) -> Rows:
    least, largest, _ = ends_of(rows)
    if len(rows) and (least < 0 or largest >= vertex_count):
        array = on_host(rows)
        row, column = np.argwhere((array < 0) | (array >= vertex_count))[0]
        raise InvalidArgument(f"index {array[row, column]} of {noun} {row} is out of range for {vertex_count} vertices")
    return rows if isinstance(rows, DeviceRows) else frozen(rows.astype(np.int32, copy=False))


def triangles(value: Any, vertex_count: int) -> Rows:
    return in_range(indices(value, "triangles", 3), vertex_count, "triangle")


def count(value: Any, most: int) -> int:
    """From an integer, or from a field or an array that holds one."""
    held = arguments.to_numpy(value, "count") if hasattr(value, "shape") else value
    return arguments.integer(held.item() if getattr(held, "size", 0) == 1 else held, "count", 0, most)
