"""Distances and IDs as the 16-bit images that data sets use, and masks as 8-bit ones. 0 stands for nothing."""

from __future__ import annotations

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import WriteError
from taichi_raster.frame import Frame
from taichi_raster.render.outputs import DECLARED

_MASKS = tuple(name for name, output in DECLARED.items() if output.dtype == "bool")
OUTPUTS = ("linear_depth", "object_id", "triangle_id", *_MASKS)
_LARGEST = 65535


def to_grey(frame: Frame, name: str, depth_scale: float) -> Array:
    """uint16 (H, W): the distance times `depth_scale`, to nearest, or the ID plus 1. A mask is uint8, 0 or 255."""
    values = frame[name]
    if values.dtype == bool:
        return np.asarray(values * np.uint8(255))
    if name != "linear_depth":
        if values.max() >= _LARGEST:
            raise WriteError(f"{name} {values.max():,} does not fit in a 16-bit PNG, whose last is 65,534: use .npz")
        return np.asarray(values + 1, np.uint16)
    drawn = np.isfinite(values)
    scaled = np.rint(np.where(drawn, values, 0).astype(np.float64) * depth_scale)
    for misfits, advice in ((scaled > _LARGEST, "lower"), (drawn & (scaled < 1), "raise")):
        if misfits.any():
            distance = values[misfits].max() if advice == "lower" else values[misfits].min()
            raise WriteError(
                f"the distance {distance:g} times {depth_scale:g} does not fit in a 16-bit PNG, which holds 1 to "
                f"{_LARGEST:,}: {advice} --depth-scale, or use .npz"
            )
    return np.asarray(scaled, np.uint16)
