"""The ground of the outdoor scenes."""

from __future__ import annotations

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.scene import portable
from taichi_raster.scene.builtin.dice import Dice
from taichi_raster.scene.builtin.shapes import Shape, circle, grid_triangles, mix, rgb

_RADII = np.array([0.01, 1, 2, 3, 4.5, 6, 8, 11, 15, 20, 27, 36, 48, 60, 75, 95, 120])
_SIDES = 48


def clearing(dice: Dice, middle: Array, grass: Array) -> Shape:
    """Level for 48 m around the origin, where it has the colour `middle`, and ringed by hazy hills."""
    radius = _RADII[::-1].repeat(_SIDES)
    sin, cos = np.tile(circle(_SIDES), (len(_RADII), 1)).T
    height = np.maximum(radius - 48, 0) * dice.array(0.1, 0.22, len(radius))
    positions = np.stack([radius * sin, height, radius * cos], axis=1)
    index = np.arange(len(radius)).reshape(-1, _SIDES)
    hub = [(index[-1, 0], index[-1, k], index[-1, k + 1]) for k in range(1, _SIDES - 1)]
    colors = mix(middle, grass, (radius - 2) / 3) * dice.array(0.85, 1.1, len(radius), 1)
    colors = mix(colors, rgb("8fb0b0"), (portable.length(positions) - 35) / 85)
    return Shape(positions, np.vstack([grid_triangles(np.hstack([index, index[:, :1]])), hub]), colors)


def scatter(dice: Dice, count: int, near: float, far: float) -> list[tuple[float, float]]:
    """The (x, z) of places in a ring about the origin. They step round by the golden angle, so they seldom clump."""
    spots = []
    for k in range(count):
        sin, cos = portable.sin_cos(137.508 * k + dice.between(-8, 8))
        share = (k + dice.between(0, 1)) / count
        radius = near + (far - near) * share
        spots.append((radius * sin, radius * cos))
    return spots
