"""A smooth path through keyframes.

It is the monotone cubic of Fritsch and Butland (1984), for each coordinate on its own. Unlike Catmull-Rom it never
overshoots, so a camera does not dip into the ground, and two equal keys hold it still.
"""

from __future__ import annotations

import numpy as np

from taichi_raster.arguments import Array


class Spline:
    """Passes through (K, C) `values` at (K,) rising `times`. It starts and ends at rest, and stays there."""

    def __init__(self, times: Array, values: Array) -> None:
        self._times, self._values = times, values
        spans = np.diff(times)[:, None]
        secants = np.diff(values, axis=0) / spans
        before, after = secants[:-1], secants[1:]
        first, second = 2 * spans[1:] + spans[:-1], spans[1:] + 2 * spans[:-1]
        self._slopes = np.zeros_like(values)
        mean = (first + second) * before * after
        np.divide(mean, first * after + second * before, out=self._slopes[1:-1], where=before * after > 0)

    def at(self, time: float) -> Array:
        key = int(np.searchsorted(self._times, time, side="right")) - 1
        if not 0 <= key < len(self._times) - 1:
            return np.asarray(self._values[max(key, 0)])
        span = self._times[key + 1] - self._times[key]
        t = (time - self._times[key]) / span
        (start, end), (leaving, arriving) = self._values[key : key + 2], self._slopes[key : key + 2] * span
        return np.asarray(
            start + t * t * (3 - 2 * t) * (end - start) + t * (1 - t) * ((1 - t) * leaving - t * arriving)
        )
