"""Heat maps of counters. A colour depends on the count and the scale alone, never on the rest of the frame."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from taichi_raster.arguments import Array, frozen
from taichi_raster.views import palettes
from taichi_raster.views.legend import Drawing, Legend
from taichi_raster.views.palettes import EMPTY, OVERFLOW

DEFAULT_MAX = 12
LARGEST_MAX = 65535
_FRACTIONS = 64
"""Colours per level in an interpolated palette. A quad's mean at 8 samples is a multiple of 1/32."""
_MOST_CELLS = 32


@lru_cache(maxsize=16)
def _levels(top: int) -> Array:
    """The colours of 0 to `top`, and then that of everything above."""
    return frozen(palettes.stack(EMPTY, palettes.ramp("heat", top), OVERFLOW))


def _between_levels(top: int, values: Array) -> Array:
    channels = [np.interp(values, np.arange(top + 1), channel) for channel in _levels(top)[:-1].T]
    return palettes.stack(np.rint(np.stack(channels, axis=1)))


@lru_cache(maxsize=16)
def _fractions(top: int) -> Array:
    """As `_levels`, with `_FRACTIONS` colours from each level to the next."""
    return frozen(palettes.stack(_between_levels(top, np.arange(top * _FRACTIONS + 1) / _FRACTIONS), OVERFLOW))


def _labelled_levels(top: int) -> range:
    step = next(step for power in range(6) for step in (10**power, 2 * 10**power, 5 * 10**power) if top <= 12 * step)
    return range(0, top + 1, step)


@lru_cache(maxsize=64)
def _legend(title: str, top: int, smooth: bool) -> Legend:
    if smooth or top > _MOST_CELLS:
        bar = palettes.stack(_between_levels(top, np.linspace(0, top, 224)), *[OVERFLOW] * 32)
        ticks = [(1.0, f">{top}"), *((level / top * 224 / 256, str(level)) for level in _labelled_levels(top))]
    else:
        bar = _levels(top)
        labels = [(top + 1, f">{top}"), *((level, str(level)) for level in _labelled_levels(top))]
        ticks = [((level + 0.5) / len(bar), label) for level, label in labels]
    return Legend(title, bar=palettes.as_colors(bar), ticks=tuple(ticks))


def fitting_max(counts: Array) -> int:
    """A round top for the scale, no less than the default, that at most one in a hundred counted pixels exceeds."""
    above = np.bincount(np.minimum(counts, LARGEST_MAX).ravel())[:0:-1].cumsum()[::-1]
    needed = int(np.count_nonzero(above * 100 > above[:1]))
    return min(next(top for n in range(14) for top in (DEFAULT_MAX << n, 16 << n) if top >= needed), LARGEST_MAX)


def quad_means(values: Array) -> Array:
    """Each pixel replaced by the mean of its quad's pixels inside the image."""
    height, width = values.shape
    even = np.pad(values, ((0, height % 2), (0, width % 2)), "edge")
    means: Array = (even[::2, ::2] + even[::2, 1::2] + even[1::2, ::2] + even[1::2, 1::2]) / 4
    return means.repeat(2, axis=0).repeat(2, axis=1)[:height, :width]


def draw_heat(counts: Array, title: str, top: int, smooth: bool) -> Drawing:
    """Whole counts have the same colour in the stepped palette and the interpolated one, which fractions need."""
    if counts.dtype.kind == "f":
        indices = np.ceil(np.minimum(counts, top + 1) * _FRACTIONS).astype(np.int32)
        return Drawing(palettes.look_up(_fractions(top), indices), _legend(title, top, True))
    return Drawing(palettes.look_up(_levels(top), counts), _legend(title, top, smooth))
