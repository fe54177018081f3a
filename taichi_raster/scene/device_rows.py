"""Arrays that come from a GPU and stay there. The renderer supplies the means, once it is loaded."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from taichi_raster.arguments import Array, frozen


class Extent(NamedTuple):
    box: Array
    """float64 (2, 3): around the finite rows, or zeros if there are none."""
    all_finite: bool


class DeviceRows(ABC):
    """A private copy of a float32 or int32 (N, C) array."""

    shape: tuple[int, int]

    def __len__(self) -> int:
        return self.shape[0]

    @abstractmethod
    def to_numpy(self) -> Array:
        """Read-only, and the same array each time."""

    @abstractmethod
    def extent(self, rows: range | Array | DeviceRows) -> Extent:
        """Of the first three columns. The last one stands in for any that are missing."""

    @abstractmethod
    def first(self, rows: int, columns: int) -> DeviceRows:
        """Its first numbers in that shape, without a copy."""

    @abstractmethod
    def padded(self, columns: int, filler: float) -> Array | DeviceRows:
        """With further columns."""

    @abstractmethod
    def looked_up(self, table: Array, low: float, high: float) -> Array | DeviceRows:
        """`look_up` of a single column."""


Rows: TypeAlias = Array | DeviceRows
CAPTURERS: list[Callable[[Any, str], DeviceRows | None]] = []


def captured(value: Any, dtype: str = "float32") -> DeviceRows | None:
    """None unless `value` is an array of that type on the GPU that renderers are using. Columns come last."""
    if isinstance(value, np.ndarray | list | tuple | int | float):
        return None
    return value if isinstance(value, DeviceRows) else next((capture(value, dtype) for capture in CAPTURERS), None)


def on_host(rows: Rows) -> Array:
    return rows.to_numpy() if isinstance(rows, DeviceRows) else rows


def first_of(rows: Rows, count: int) -> Rows:
    if count >= len(rows):
        return rows
    return rows.first(count, rows.shape[1]) if isinstance(rows, DeviceRows) else rows[:count]


def ends_of(rows: Rows) -> tuple[float, float, bool]:
    """The least and the largest of the finite numbers, or zeros, and whether all are finite."""
    if isinstance(rows, DeviceRows):
        box, all_finite = rows.extent(range(len(rows)))
        return float(box[0].min()), float(box[1].max()), all_finite
    ends = (float(rows.min()), float(rows.max())) if rows.size else (0.0, 0.0)
    return (*ends, True) if np.isfinite(ends).all() else (*ends_of(rows[np.isfinite(rows)])[:2], False)


def box_of(points: Rows) -> Extent:
    if isinstance(points, DeviceRows):
        return points.extent(range(len(points)))
    if not len(points):
        return Extent(np.zeros((2, 3)), True)
    box = np.array([[end(axis) for axis in points.T] for end in (np.min, np.max)], np.float64)
    if np.isfinite(box).all():
        return Extent(box, True)
    return Extent(box_of(points[np.isfinite(points).all(axis=1)]).box, False)


def look_up(values: Array, table: Array, low: float, high: float) -> Array:
    """For each value a row of the table, which runs from `low` to `high`, and then has one more row for NaN."""
    steps = len(table) - 2
    with np.errstate(all="ignore"):
        places = ((values.ravel() - np.float32(low)) * np.float32(steps / (high - low)) + 0.5).clip(0, steps)
    return frozen(table.take(np.nan_to_num(places, copy=False, nan=steps + 1).astype(np.int32), axis=0))
