"""How large a picture is while the camera moves, and the message that carries one."""

from __future__ import annotations

import io
import math
from typing import Any

import numpy as np
from PIL import Image

from taichi_raster.arguments import Array, Size
from taichi_raster.frame import Frame
from taichi_raster.render.outputs import COUNTERS
from taichi_raster.viewer import exports
from taichi_raster.viewer.sight import Sight
from taichi_raster.views.heat import fitting_max
from taichi_raster.views.legend import Drawing
from taichi_raster.views.picture import over_black

_FRAME_SECONDS = 0.018
"""An input waits for the picture under way, for its own, and for the browser. That stays within 100 ms."""
_STEPS, _FEWEST_STEPS = 8, 2
"""Sides are whole eighths of the full ones, so that a few sizes recur and their buffers are used again."""
_MOST_LATE = 3


class Pace:
    def __init__(self) -> None:
        self._steps, self._late = _STEPS / 2, 0

    @property
    def is_strained(self) -> bool:
        """Whether even the smallest size has been far too slow. From then on it stays so."""
        return self._late >= _MOST_LATE

    def size(self, full: Size) -> Size:
        width, height = (max(1, round(side * round(self._steps) / _STEPS)) for side in full)
        return width, height

    def learn(self, seconds: float) -> None:
        """From the time that a picture of that size took. One stall, such as a compile, changes little."""
        factor = min(max(math.sqrt(_FRAME_SECONDS / max(seconds, 1e-6)), 0.85), 1.05)
        self._steps = min(max(self._steps * factor, _FEWEST_STEPS), _STEPS)
        if not self.is_strained:
            self._late = self._late + 1 if self._steps == _FEWEST_STEPS and seconds > 2 * _FRAME_SECONDS else 0


def encoded(pixels: Array, *, exact: bool) -> bytes:
    """PNG, or else JPEG, which is several times as quick and as small."""
    file = io.BytesIO()
    if exact:
        Image.fromarray(pixels).save(file, "PNG", compress_level=1)
    else:
        Image.fromarray(over_black(pixels)).save(file, "JPEG", quality=85)
    return file.getvalue()


def _sphere(box: Array) -> dict[str, Any]:
    return {"centre": box.mean(axis=0).tolist(), "radius": float(np.linalg.norm(box[1] - box[0])) / 2}


def caption(sight: Sight, drawing: Drawing, frame: Frame, *, exact: bool) -> dict[str, Any]:
    """JSON-ready: all that a page shows with a picture."""
    wish, mirror = sight.wish, sight.world.mirror
    has_scale = exact and wish.view in COUNTERS and wish.view in frame
    return {
        "number": wish.number,
        "size": frame.size,
        "exact": exact,
        "shadowless": sight.is_shadowless,
        "legend": drawing.legend,
        "fitting_max": fitting_max(np.ceil(frame[wish.view]).astype(np.int32)) if has_scale else None,
        "pose": exports.pose_of(sight),
        "flags": exports.flags(sight),
        "scene": _sphere(mirror.bounds()),
        "selected": None if sight.selected is None else _sphere(mirror.bounds(wish.selected)),
    }
