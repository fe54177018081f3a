"""What changes between two pipelines."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from taichi_raster.arguments import Array, frozen
from taichi_raster.views import palettes
from taichi_raster.views.legend import Drawing, Legend
from taichi_raster.views.palettes import EMPTY, Color

DEFAULT_MAX = 4
CHANGED: Color = (255, 64, 129)
_FEWER = (30, 76, 150), (130, 215, 255)
_MORE = (150, 66, 20), (255, 205, 110)
_MOST_LABELS = 6


@lru_cache(maxsize=16)
def _levels(top: int) -> Array:
    """The colours of -`top` to `top`: blue for fewer and orange for more, and the brighter the further from 0."""
    fewer, more = (np.rint(np.linspace(bright, dark, top)) for dark, bright in (_FEWER, _MORE))
    return frozen(palettes.stack(fewer, EMPTY, more[::-1]))


@lru_cache(maxsize=64)
def _legend(title: str, note: str, top: int) -> Legend:
    inner = range(1 - top, top) if top <= _MOST_LABELS else [0]
    labels = {-top: f"≤-{top}", top: f"≥{top}", **{level: str(level) for level in inner}}
    ticks = tuple(((level + top + 0.5) / (2 * top + 1), label) for level, label in labels.items())
    return Legend(title, note, palettes.as_colors(_levels(top)), ticks)


def draw_count_difference(first: Array, second: Array, title: str, note: str, top: int) -> Drawing:
    """A fraction counts as the next level away from 0, so that no difference looks like none."""
    change = np.subtract(first, second, dtype=np.result_type(first, np.int32))
    if change.dtype.kind == "f":
        change = (np.sign(change) * np.ceil(np.abs(change))).astype(np.int32)
    return Drawing(palettes.look_up(_levels(top), change + top), _legend(title, note, top))


def draw_changes(drawing: Drawing, first: Array, second: Array, title: str, note: str) -> Drawing:
    """A view in grey, with the pixels marked where its output is not the same in both frames."""
    changed = (first != second).reshape(*first.shape[:2], -1).any(axis=2)
    pixels = palettes.dimmed(drawing.pixels)
    pixels[changed] = CHANGED
    return Drawing(pixels, Legend(title, note, keys=((CHANGED, f"differs: {np.count_nonzero(changed):,} px"),)))
