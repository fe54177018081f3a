"""Vertices that come from a GPU and stay there. The renderer supplies the means, once it is loaded."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from taichi_raster.arguments import Array


class Extent(NamedTuple):
    box: Array
    """float64 (2, 3): around the finite rows, or zeros if there are none."""
    all_finite: bool


class DeviceRows(ABC):
    """A private copy of a float32 (N, C) array."""

    shape: tuple[int, int]

    def __len__(self) -> int:
        return self.shape[0]

    @abstractmethod
    def to_numpy(self) -> Array:
        """Read-only, and the same array each time."""

    @abstractmethod
    def extent(self, rows: range | Array) -> Extent:
        """Of the first three columns."""


CAPTURERS: list[Callable[[Any], DeviceRows | None]] = []


def captured(value: Any, columns: int, rows: int | None = None) -> DeviceRows | None:
    """None unless `value` is a float32 array of that shape on the GPU that renderers are using."""
    if isinstance(value, np.ndarray | list | tuple):
        return None
    found = value if isinstance(value, DeviceRows) else next((capture(value) for capture in CAPTURERS), None)
    return found if found is not None and found.shape[1] == columns and rows in (None, len(found)) else None
