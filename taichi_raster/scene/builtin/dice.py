"""Seeded chance that no library's release can change: SplitMix64 (Steele, Lea and Flood)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from taichi_raster.arguments import Array

T = TypeVar("T")

_MASK = 2**64 - 1
_GAMMA = 0x9E3779B97F4A7C15


def _mix(state: Any) -> Any:
    """Of a Python integer, or of each entry of a uint64 array."""
    state = ((state ^ (state >> 30)) * 0xBF58476D1CE4E5B9) & _MASK
    state = ((state ^ (state >> 27)) * 0x94D049BB133111EB) & _MASK
    return state ^ (state >> 31)


class Dice:
    def __init__(self, seed: int) -> None:
        self._state = seed

    def bits(self) -> int:
        """The next 64."""
        self._state = (self._state + _GAMMA) & _MASK
        return int(_mix(self._state))

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * ((self.bits() >> 11) / 2**53)

    def chance(self, probability: float) -> bool:
        return self.between(0, 1) < probability

    def pick(self, options: Sequence[T]) -> T:
        return options[self.bits() % len(options)]

    def array(self, low: float, high: float, *shape: int) -> Array:
        """What as many calls of `between` would give."""
        count = math.prod(shape)
        states = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(_GAMMA) + np.uint64(self._state)
        self._state = (self._state + count * _GAMMA) & _MASK
        values: Array = low + (high - low) * ((_mix(states) >> 11).astype(np.float64) / 2.0**53)
        return values.reshape(shape)
