"""Captions with live figures, such as `{overdraw.mean:.2f} fragments a pixel`.

`str.format` is not used on the whole text: it would let a shot file reach into any object's attributes.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from taichi_raster.errors import InvalidArgument, unknown
from taichi_raster.frame import Frame
from taichi_raster.render.outputs import COUNTERS, QUAD_COUNTERS

_FIELD = re.compile(r"\{\{|\}\}|\{([A-Za-z_][\w.]*)(?::([^{}]*))?\}")
_FORMAT = re.compile(r"(0?[1-9])?,?(\.[0-9][fe%])?")
_MOMENT = ("frame", "time")
_STATISTICS = (
    *(f"{name}.{figure}" for name in COUNTERS for figure in ("total", "mean", "p95", "max")),
    *(f"{name}.quads" for name in QUAD_COUNTERS),
    "objects_drawn",
    *(f"triangles_{fate}" for fate in ("in", "culled", "clipped", "rasterized")),
)


def flatten(stats: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The numbers in a frame's statistics, under dotted names."""
    flat: dict[str, Any] = {}
    for name, value in stats.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{name}.")
        elif isinstance(value, int | float) and not isinstance(value, bool):
            flat[prefix + name] = value
    return flat


def counters_in(caption: str) -> tuple[str, ...]:
    """The outputs that a caption's figures need. Raises if it has a figure that cannot be filled in."""
    fields = [field for field in _FIELD.finditer(caption) if field[1]]
    for field in fields:
        if field[1] not in (*_MOMENT, *_STATISTICS):
            raise unknown("figure in a caption", field[1], (*_MOMENT, *_STATISTICS))
        if not _FORMAT.fullmatch(field[2] or ""):
            raise InvalidArgument(f"the format in {field[0]} must look like .2f, ,.0f or 04")
    return tuple(field[1].partition(".")[0] for field in fields if "." in field[1])


def fill(caption: str, frame: Frame, *, index: int, time: float) -> str:
    def figure(field: re.Match[str]) -> str:
        if not field[1]:
            return field[0][0]
        value = (
            {"frame": index, "time": float(time)}[field[1]] if field[1] in _MOMENT else flatten(frame.stats)[field[1]]
        )
        return format(value, field[2] or ("," if isinstance(value, int) else ".2f"))

    return _FIELD.sub(figure, caption)
