"""Animated transforms as keyed matrices, so that a clip plays without USD.

USD mixes each of a transform's operations on its own. A straight line between matrices does not turn as they do, so
keys are added between the file's until it stays within a few ten-thousandths.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pxr import Usd

from taichi_raster.arguments import Array
from taichi_raster.formats.assembly import clip_start, reserve
from taichi_raster.formats.source import Source
from taichi_raster.scene.animation import Track

_TOLERANCE = 2.5e-4
_MOST_HALVINGS = 10
_PROBE = 0.382
"""Where a stretch is tested. Whole turns could hide from a test in the middle."""


def matrices(values: Any) -> Array:
    """(N, 4, 4) from one or several of USD's, which multiply row vectors."""
    return np.array(values, np.float64).reshape(-1, 4, 4).transpose(0, 2, 1)


class Motion:
    def __init__(self, source: Source, stage: Any) -> None:
        self._source, self._rate = source, stage.GetTimeCodesPerSecond()
        self._rate = self._rate if 0 < self._rate < math.inf else 24
        self._range = stage.GetStartTimeCode(), stage.GetEndTimeCode()
        self.start = Usd.TimeCode(self._range[0])
        """What stands still is read at this time."""
        self.tracks: list[Track] = []

    def _keys(self, evaluate: Callable[[float], Array], codes: Sequence[float]) -> dict[float, Array]:
        def sample(code: float) -> Array:
            value = evaluate(code)[:, :3]
            reserve(self._source, value.nbytes)
            return value

        keys = {code: sample(code) for code in codes}
        values = np.array(list(keys.values()))
        size = np.abs(values[..., :3]).max(axis=(0, 2, 3))
        travel = np.maximum(np.ptp(values[..., 3], axis=0).max(axis=1), size)
        allowed = _TOLERANCE * np.stack([size, size, size, travel], axis=1)[:, None]
        stretches = [(low, high, 0) for low, high in itertools.pairwise(codes)]
        while stretches:
            low, high, halvings = stretches.pop()
            straight = keys[low] + _PROBE * (keys[high] - keys[low])
            if halvings < _MOST_HALVINGS and (np.abs(sample(low + _PROBE * (high - low)) - straight) > allowed).any():
                middle = (low + high) / 2
                keys[middle] = sample(middle)
                stretches += [(low, middle, halvings + 1), (middle, high, halvings + 1)]
        return keys

    def add(
        self, evaluate: Callable[[float], Array], codes: Sequence[float], nodes: Sequence[Sequence[int]], rest: Array
    ) -> None:
        """`evaluate` gives (N, 4, 4) matrices, and `nodes` has N lists of those that take each, and are at `rest` now.

        codes: the times of the file's keys. A spline has none, and is followed from frame to frame.
        """
        if not codes:
            reserve(self._source, 100 * int(abs(self._range[1] - self._range[0])))
            codes = np.arange(self._range[0], self._range[1] + 1).tolist()
        if len(set(codes)) < 2:
            return
        times, values = map(np.array, zip(*sorted(self._keys(evaluate, sorted(set(codes))).items()), strict=True))
        seconds = times / self._rate - clip_start(self._range[0] / self._rate)
        for number in np.flatnonzero((values != rest[:, :3]).any(axis=(0, 2, 3))).tolist():
            own = np.ascontiguousarray(values[:, number]).reshape(-1, 1, 12)
            self.tracks += [Track(node, "matrix", "LINEAR", seconds, own) for node in nodes[number]]
