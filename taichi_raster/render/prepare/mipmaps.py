"""Mip chains. Levels are averaged in linear light, in integers, so alpha is the same everywhere."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.kernels.constants import CHANNEL_BITS, MAX_LEVELS
from taichi_raster.scene.material import alpha_of

_FULL = 0xFFFF
_BAND_TEXELS = 1 << 16
"""A level is made so many texels at a time, which keeps the work in the cache and its memory small."""

Mapper: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""`map`, or a pool's."""


def light_of_bytes() -> Array:
    """The linear light of each 8-bit sRGB value."""
    srgb = np.arange(256) / 255
    return np.where(srgb <= 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)


class _Kind(NamedTuple):
    """What a chain holds of a picture. Its values have 16 bits."""

    channels: Callable[[Array], Sequence[Array]]
    """From `Image.decoded`."""
    value_of_byte: Array
    stored: Array
    """For each value, what a texel's word holds of it."""


@functools.cache
def _kind_of(name: str) -> _Kind:
    """`color`, `alpha`, or `data`, which is colour that is not in sRGB."""
    values = np.arange(_FULL + 1, dtype=np.int32)
    if name == "alpha":
        return _Kind(lambda texels: [alpha_of(texels)], values[:256] * 257, (values + 128) // 257)
    roots = np.rint(np.sqrt(values / _FULL) * ((1 << CHANNEL_BITS) - 1)).astype(np.int32)
    light = values[:256] * 257 if name == "data" else np.rint(light_of_bytes() * _FULL).astype(np.int32)
    return _Kind(lambda texels: [texels[..., channel] for channel in range(3)], light, roots)


def level_sizes(size: Size) -> list[Size]:
    return [(max(size[0] >> level, 1), max(size[1] >> level, 1)) for level in range(max(size).bit_length())]


def chain_words(size: Size) -> int:
    return MAX_LEVELS + sum(width * height for width, height in level_sizes(size))


def _halved(values: Array, first: int, count: int) -> Array:
    """A box filter over a stretch of `count` rows, which starts at row 2 * `first`.

    With an odd count each new row covers a little more than two old ones.
    """
    if count == 1:
        return values
    half, result = count // 2, values[:-1:2] + values[1::2]
    if count % 2 == 0:
        result += 1
        result >>= 1
        return np.asarray(result)
    rank = np.arange(first, first + len(result), dtype=np.int32)[:, None]
    return np.asarray(((half - rank) * values[:-1:2] + half * values[1::2] + (rank + 1) * values[2::2] + half) // count)


def _add_band(level: Sequence[Array], words: Array, smaller: Array, kind: _Kind, rows: slice) -> None:
    """Store some rows of a level, and make their part of the next. The first level's channels are still bytes."""
    (height, width), is_bytes, band = words.shape, level[0].dtype == np.uint8, words[rows]
    stored = kind.stored[kind.value_of_byte] if is_bytes else kind.stored
    band[:] = 0
    for number, channel in enumerate(level):
        indices = channel[rows.start : rows.stop + height % 2].astype(np.intp)
        band |= stored.take(indices[: len(band)]) << CHANNEL_BITS * number
        values = kind.value_of_byte.take(indices) if is_bytes else indices.astype(np.int32)
        halved = _halved(_halved(values, rows.start // 2, height).T, 0, width).T
        smaller[number, rows.start // 2 : rows.stop // 2] = halved


def fill_chain(words: Array, texels: Array, kind: str, each: Mapper = map) -> None:
    """The offset of each level, then the levels down to 1x1."""
    level, start = _kind_of(kind).channels(texels), MAX_LEVELS
    words[:start] = 0
    for number, (width, height) in enumerate(level_sizes((texels.shape[1], texels.shape[0]))):
        words[number], own = start, words[start : start + width * height].reshape(height, width)
        smaller, step = (
            np.empty((len(level), max(height // 2, 1), max(width // 2, 1)), np.uint16),
            _BAND_TEXELS // width & -2,
        )
        bands = [slice(first, first + step) for first in range(0, height, step)]
        list((each if bands[1:] else map)(functools.partial(_add_band, level, own, smaller, _kind_of(kind)), bands))
        level, start = list(smaller), start + width * height
