"""Laying a view over the shaded picture, and a magnified part of it over itself."""

from __future__ import annotations

from typing import Any

import numpy as np
from PIL import Image

from taichi_raster import arguments
from taichi_raster.arguments import Array, Size
from taichi_raster.errors import InvalidArgument

QUAD_LINE = (88, 92, 104)
TILE_LINE = (0, 224, 255)
_FRAME = 255
_SMALLEST_SCALE = 2
_DEFAULT_SIDE = 32


def over_shaded(pixels: Array, color: Array, opacity: float) -> Array:
    """The shaded picture goes grey first, so that its hues cannot be taken for the legend's."""
    shaded = Image.fromarray(color).convert("L").convert("RGB")
    return np.array(Image.blend(shaded, Image.fromarray(pixels).convert("RGB"), opacity))


def checked_zoom(value: Any) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple) or len(value) not in (2, 3):
        raise InvalidArgument(f"zoom must be x and y, and perhaps how many pixels to show, not {value!r}")
    place = [
        arguments.number(at, "a zoom's x or y as a fraction", 0, 1)
        if isinstance(at, float)
        else arguments.integer(at, "a zoom's x or y", 0, arguments.MAX_SIDE)
        for at in value[:2]
    ]
    return (*place, *(arguments.integer(side, "the pixels that a zoom shows", 2, 1024) for side in value[2:]))


def zoom_window(zoom: tuple[Any, ...], size: Size, tile: int) -> tuple[int, int, int, int]:
    """The left, top, side and scale of an inset. It starts at a tile's corner, unless the frame's edge is near."""
    (width, height), room = size, min(size) * 9 // 16
    x, y = (min(int(at * end), end - 1) if isinstance(at, float) else at for at, end in zip(zoom, size, strict=False))
    side = zoom[2] if len(zoom) > 2 else max(2, min(_DEFAULT_SIDE, room // 8 * 2))
    if x >= width or y >= height:
        raise InvalidArgument(f"zoom at {x},{y} is outside the frame of {width}x{height}")
    scale = room // side
    if scale < _SMALLEST_SCALE:
        raise InvalidArgument(f"a zoom of {side} pixels does not fit in {width}x{height}")
    step = tile if side >= 2 * tile else 2
    left, top = (
        min(max(0, (at - (side - step) // 2) // step * step), end - side) for at, end in ((x, width), (y, height))
    )
    return left, top, side, scale


def _outline(pixels: Array, left: int, top: int, side: int) -> None:
    """A line just outside a square, as far as it is in the picture."""
    around = pixels[max(0, top - 1) : top + side + 1, max(0, left - 1) : left + side + 1]
    inside = pixels[top : top + side, left : left + side]
    kept = inside.copy()
    around[:], inside[:] = _FRAME, kept


def add_zoom(pixels: Array, zoom: tuple[Any, ...], tile: int) -> None:
    """Mark a square of `pixels`, and show it enlarged in a corner on the right, with its quads and hi-z tiles."""
    height, width = pixels.shape[:2]
    left, top, side, scale = zoom_window(zoom, (width, height), tile)
    inset = pixels[top : top + side, left : left + side].repeat(scale, axis=0).repeat(scale, axis=1)
    for period, color in ((2, QUAD_LINE), (tile, TILE_LINE)):
        inset[-top % period * scale :: period * scale, :, :3] = color
        inset[:, -left % period * scale :: period * scale, :3] = color
    margin, shown = max(1, min(width, height) // 48), side * scale
    column = width - margin - shown
    row = height - margin - shown if left + side > column and 2 * top + side < height else margin
    _outline(pixels, left, top, side)
    pixels[row : row + shown, column : column + shown] = inset
    _outline(pixels, column, row, shown)
