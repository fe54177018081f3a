"""The built-in environments, as functions from (..., 3) unit directions to linear light."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.lighting import PRESETS
from taichi_raster.scene.lights import Sun

_SOFTBOXES = (
    ((-0.5, 0.8, 0.42), (0.34, 0.26), (4.2, 4.1, 3.9)),
    ((0.9, 0.32, 0.3), (0.13, 0.42), (2.6, 2.75, 3.0)),
    ((0.1, 0.5, -0.86), (0.5, 0.1), (3.4, 3.4, 3.4)),
    ((-0.85, 0.15, -0.3), (0.1, 0.36), (1.8, 1.8, 1.8)),
    ((0.2, 0.22, 0.95), (0.3, 0.12), (1.2, 1.2, 1.2)),
)
"""The way to each, the tangents of half its width and height, and its light. The first is around the preset's sun."""


def _smooth_step(values: Array, start: float, end: float) -> Array:
    share = np.clip((values - start) / (end - start), 0, 1)
    return np.asarray(share * share * (3 - 2 * share))[..., None]


def _graded(heights: Array, stops: dict[float, tuple[float, float, float]]) -> Array:
    return np.stack([np.interp(heights, list(stops), channel) for channel in zip(*stops.values(), strict=True)], -1)


def studio(ways: Array) -> Array:
    """Grey walls over a darker floor, and five soft boxes."""
    light = _graded(
        ways[..., 1], {-1: (0.42,) * 3, -0.3: (0.33,) * 3, -0.02: (0.1,) * 3, 0.03: (0.2,) * 3, 1: (0.4, 0.41, 0.43)}
    )
    for centre, halves, color in _SOFTBOXES:
        ahead = np.divide(centre, np.linalg.norm(centre))
        right = np.cross(ahead, (0, 1, 0)) / np.hypot(ahead[0], ahead[2])
        depth = np.maximum(ways @ ahead, 1e-6)
        x, y = (
            np.abs(ways @ axis) / depth - half
            for axis, half in zip((right, np.cross(right, ahead)), halves, strict=True)
        )
        light += _smooth_step(x, 0.02, -0.02) * _smooth_step(y, 0.02, -0.02) * color
    return light


def outdoor(ways: Array) -> Array:
    """A clear day. The sun itself is the preset's light, and the sky has only its glow."""
    (sun,), haze = PRESETS["outdoor"], (0.66, 0.72, 0.8)
    assert isinstance(sun, Sun)
    below = {-1: (0.33, 0.29, 0.23), -0.25: (0.35, 0.32, 0.27), -0.04: (0.46, 0.48, 0.5)}
    light = _graded(
        ways[..., 1], {**below, 0: haze, 0.1: (0.55, 0.67, 0.84), 0.35: (0.36, 0.51, 0.8), 1: (0.3, 0.42, 0.68)}
    )
    nearness = np.maximum(ways @ np.negative(sun.direction), 0)[..., None]
    return np.asarray(light + (0.55 * nearness**4 + 1.2 * nearness**120) * sun.color)


SKIES: dict[str, Callable[[Array], Array]] = {"studio": studio, "outdoor": outdoor}
