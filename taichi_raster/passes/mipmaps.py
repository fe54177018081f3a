"""Mip chains and the sRGB tables. Levels are averaged in linear light, in integers, so alpha is the same everywhere."""

from __future__ import annotations

import functools

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.kernels.constants import MAX_LEVELS, SRGB_STEPS

_FULL = 0xFFFF


def _to_linear(srgb: Array) -> Array:
    return np.where(srgb <= 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)


def _to_bytes(steps: int) -> Array:
    linear = np.arange(steps + 1) / steps
    srgb: Array = np.where(linear <= 0.0031308, linear * 12.92, 1.055 * linear ** (1 / 2.4) - 0.055)
    return (255 * srgb).round()


def srgb_tables() -> Array:
    """As `Surfaces.srgb` describes."""
    linear = _to_linear(np.arange(256) / 255).astype(np.float32)
    return np.concatenate([linear.view(np.int32), _to_bytes(SRGB_STEPS).astype(np.int32)])


@functools.cache
def _sixteen_bit_tables() -> tuple[Array, Array]:
    return np.rint(_to_linear(np.arange(256) / 255) * _FULL).astype(np.int32), _to_bytes(_FULL).astype(np.uint8)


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


def mip_chain(pixels: Array) -> Array:
    """The words of a texture: the offset of each level, then the levels' RGBA texels down to 1x1."""
    decode, encode = _sixteen_bit_tables()
    linear = decode[pixels]
    linear[..., 3] = pixels[..., 3] * np.int32(257)
    levels = [pixels]
    for _ in range(level_count(pixels) - 1):
        linear = _halve_rows(_halve_rows(linear).swapaxes(0, 1)).swapaxes(0, 1)
        levels.append(np.ascontiguousarray(encode[linear]))
        levels[-1][..., 3] = (linear[..., 3] + 128) // 257
    words = [level.reshape(-1).view(np.int32) for level in levels]
    offsets = np.zeros(MAX_LEVELS, np.int32)
    offsets[: len(words)] = np.cumsum([MAX_LEVELS, *map(len, words[:-1])])
    return np.concatenate([offsets, *words])
