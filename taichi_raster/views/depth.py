"""Depth, on a scale that the camera fixes.

A perspective z-buffer holds nearly the same value everywhere, so shades follow the logarithm of the distance
between the near and far planes instead. The legends give the values that the shades stand for.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array
from taichi_raster.frame import Frame
from taichi_raster.views import palettes
from taichi_raster.views.legend import Drawing, Legend

_ENDLESS_RANGE = 1e5
"""With no far plane, the scale ends this many times as far away as it starts."""
_TICKS = (0.0, 1.0, 0.5, 0.25, 0.75)


class _Scale(NamedTuple):
    """Converts between stored depth, distance, and place along the legend from 0 (near) to 1 (far)."""

    near: float
    far: float
    perspective: bool
    mode: str

    @staticmethod
    def of(frame: Frame) -> _Scale:
        camera, mode = frame.camera, frame.pipeline.depth_mode
        return _Scale(camera.near, camera.far, camera.perspective, mode) if camera else _Scale(0, 1, False, mode)

    @property
    def ratio(self) -> float:
        return _ENDLESS_RANGE if self.far == math.inf else self.far / self.near

    def place_of_distance(self, distance: Array) -> Array:
        if not self.perspective:
            return (distance - self.near) / (self.far - self.near)
        place: Array = np.log(np.maximum(distance / self.near, 1)) / math.log(self.ratio)
        return place

    def distance_at(self, place: float) -> float:
        return (
            self.near * math.pow(self.ratio, place) if self.perspective else self.near + place * (self.far - self.near)
        )

    def place_of_depth(self, depth: Array) -> Array:
        if not self.perspective:
            return 1 - depth if self.mode == "reversed_z" else depth
        if self.mode == "w":
            return self.place_of_distance(self.near + depth * (self.far - self.near))
        reversed_z, least = depth if self.mode == "reversed_z" else 1 - depth, self.near / self.far
        return self.place_of_distance(self.near / np.maximum(least + reversed_z * (1 - least), 1e-20))

    def depth_at(self, place: float) -> float:
        distance = self.distance_at(place)
        if self.perspective and self.mode != "w":
            z = (1 - self.near / distance) / (1 - self.near / self.far)
        else:
            z = (distance - self.near) / (self.far - self.near)
        return max(0.0, 1 - z) if self.mode == "reversed_z" else z


def _depth_label(depth: float) -> str:
    """Enough digits to tell a depth from 1."""
    gap = 1 - depth
    return f"{depth:.{max(2, 1 - math.floor(math.log10(gap))) if gap > 1e-9 else 2}g}" if depth > 1e-12 else "0"


@lru_cache(maxsize=64)
def _stored_legend(title: str, note: str, scale: _Scale) -> Legend:
    ticks = tuple((place, _depth_label(scale.depth_at(place))) for place in _TICKS)
    return Legend(title, note, palettes.as_colors(palettes.ramp("grey_reversed", 256)), ticks)


def _shade_stored(depth: Array, scale: _Scale) -> Array:
    return palettes.shade("grey_reversed", scale.place_of_depth(depth))


def draw_depth(frame: Frame) -> Drawing:
    scale, note = _Scale.of(frame), f"{frame.pipeline.depth_format}, {frame.pipeline.depth_mode}"
    return Drawing(_shade_stored(frame["depth"], scale), _stored_legend("depth", note, scale))


def draw_linear_depth(frame: Frame) -> Drawing:
    scale, distance = _Scale.of(frame), frame["linear_depth"]
    ticks = tuple((place, f"{float(f'{scale.distance_at(place):.3g}'):g}") for place in _TICKS)
    bar = palettes.as_colors(palettes.ramp("cool_reversed", 256))
    pixels = palettes.shade("cool_reversed", scale.place_of_distance(distance), np.isinf(distance))
    return Drawing(pixels, Legend("linear_depth", "distance along the view axis", bar, ticks))


def draw_hiz(frame: Frame, level: int) -> Drawing:
    """One level, each tile over the pixels that it stands for, with the full depth as an inset."""
    levels, scale = frame["hiz"], _Scale.of(frame)
    width, height = frame.size
    arguments.integer(level, f"hiz_level at {width}x{height}", 0, len(levels) - 1)
    tile = frame.pipeline.hiz_tile << level
    tiles = _shade_stored(levels[level], scale)
    pixels = tiles.take(np.arange(width) // tile, axis=1).take(np.arange(height) // tile, axis=0)
    legend = _stored_legend(f"hiz level {level}", f"farthest depth of {tile}x{tile} pixels; inset: depth", scale)
    return Drawing(pixels, legend, _shade_stored(frame["depth"][::3, ::3], scale))
