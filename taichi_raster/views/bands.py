"""A colour of the user's choice for each level or range of a counter."""

from __future__ import annotations

import itertools
import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from PIL import ImageColor

from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument
from taichi_raster.views import palettes
from taichi_raster.views.legend import Drawing, Legend
from taichi_raster.views.palettes import EMPTY, Color

OTHER: Color = (96, 96, 96)
_MOST_ROWS = 5
_BAND = re.compile(r"\s*([0-9]{1,6})\s*(?:-\s*([0-9]{1,6})|(\+))?\s*:\s*(\S+)\s*")


class Band(NamedTuple):
    low: int
    high: int | None
    """Included. None if the band has no end."""
    color: Color

    @property
    def label(self) -> str:
        if self.high is None:
            return f"{self.low}+"
        return str(self.low) if self.high == self.low else f"{self.low}-{self.high}"


def _parse_band(text: str) -> Band:
    match = _BAND.fullmatch(text)
    if not match:
        raise InvalidArgument(f"a band must look like 3:red, 1-10:blue or 21+:#ff8800, not {text!r}")
    low, high, endless, name = match.groups()
    try:
        red, green, blue, *_ = ImageColor.getrgb(name)
    except ValueError:
        raise InvalidArgument(f"unknown colour {name!r} in band {text!r}: use a CSS name or #rrggbb") from None
    if high and int(high) < int(low):
        raise InvalidArgument(f"band {text!r} ends before it starts")
    return Band(int(low), None if endless else int(high or low), (red, green, blue))


@lru_cache(maxsize=16)
def parse_bands(text: str) -> tuple[Band, ...]:
    """The bands of a text such as `1-10:blue,11-20:green,21+:red`, in rising order."""
    bands = sorted(map(_parse_band, text.split(",")), key=lambda band: band.low)
    for first, second in itertools.pairwise(bands):
        if first.high is None or first.high >= second.low:
            raise InvalidArgument(f"bands {first.label} and {second.label} overlap")
    return tuple(bands)


def _legend(title: str, keys: list[tuple[Color, str]]) -> Legend:
    """A row for each of a few bands, and a bar of cells for many."""
    if len(keys) <= _MOST_ROWS:
        return Legend(title, keys=tuple(keys))
    ticks = tuple(((index + 0.5) / len(keys), label) for index, (_, label) in enumerate(keys))
    return Legend(title, bar=tuple(color for color, _ in keys), ticks=ticks)


def draw_bands(counts: Array, title: str, bands: tuple[Band, ...]) -> Drawing:
    """A fractional count belongs to the level above it. Counts in no band are grey, or EMPTY for 0."""
    table = np.full(((bands[-1].high or bands[-1].low) + 2, 3), OTHER, np.uint8)
    table[0] = EMPTY
    in_band = np.zeros(len(table), bool)
    for band in bands:
        levels = slice(band.low, None if band.high is None else band.high + 1)
        table[levels], in_band[levels] = band.color, True
    keys = [(band.color, band.label) for band in bands]
    if not in_band[1:].all():
        keys.append((OTHER, "other"))
    if counts.dtype.kind == "f":
        counts = np.ceil(counts).astype(np.int32)
    return Drawing(palettes.look_up(table, counts), _legend(title, keys))
