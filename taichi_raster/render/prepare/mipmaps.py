"""Mip chains. Levels are averaged in linear light, in integers, so alpha is the same everywhere."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.kernels.constants import CHANNEL_BITS, MAX_LEVELS

_FULL = 0xFFFF


def light_of_bytes() -> Array:
    """The linear light of each 8-bit sRGB value."""
    srgb = np.arange(256) / 255
    return np.where(srgb <= 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)


@functools.cache
def _sixteen_bit_tables() -> tuple[Array, Array]:
    """From bytes to light, and from light to a texel's channel."""
    roots = np.sqrt(np.arange(_FULL + 1) / _FULL) * ((1 << CHANNEL_BITS) - 1)
    return np.rint(light_of_bytes() * _FULL).astype(np.int32), np.rint(roots).astype(np.int32)


def _halve_rows(texels: Array) -> Array:
    """A box filter. With an odd count each new row covers a little more than two old ones."""
    count, half = len(texels), len(texels) // 2
    if count == 1:
        return texels
    if count % 2 == 0:
        result: Array = (texels[::2] + texels[1::2] + 1) >> 1
    else:
        rank = np.arange(half, dtype=np.int32)[:, None, None]
        result = ((half - rank) * texels[:-1:2] + half * texels[1::2] + (rank + 1) * texels[2::2] + half) // count
    return result


def level_count(pixels: Array) -> int:
    return int(max(pixels.shape[:2])).bit_length()


def _chain(values: Array, to_words: Callable[[Array], Array]) -> Array:
    """The offset of each level, then the levels down to 1x1, from (H, W, channels) of 16 bits."""
    levels = [to_words(values).ravel()]
    for _ in range(level_count(values) - 1):
        values = _halve_rows(_halve_rows(values).swapaxes(0, 1)).swapaxes(0, 1)
        levels.append(to_words(values).ravel())
    offsets = np.zeros(MAX_LEVELS, np.int32)
    offsets[: len(levels)] = np.cumsum([MAX_LEVELS, *map(len, levels[:-1])])
    return np.concatenate([offsets, *levels])


def color_chain(pixels: Array) -> Array:
    light, roots = _sixteen_bit_tables()

    def to_words(values: Array) -> Array:
        red, green, blue = (roots.take(values[..., channel]) for channel in range(3))
        words: Array = red | green << CHANNEL_BITS | blue << 2 * CHANNEL_BITS
        return words

    return _chain(light.take(pixels[..., :3]), to_words)


def alpha_chain(pixels: Array) -> Array:
    return _chain(pixels[..., 3:].astype(np.int32) * 257, lambda values: (values + 128) // 257)
