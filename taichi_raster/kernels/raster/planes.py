"""The planes: every image that kernels draw into. A `Target` owns them."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from taichi_raster.kernels import constants as c
from taichi_raster.kernels.raster.counters import COUNTERS


@dataclass(frozen=True, eq=False)
class Plane:
    """An image of `Window.rows` by `Window.pitch`."""

    name: str
    flag: int = 0
    """Among what a triangle may write, if the fine raster writes it."""
    channels: int = 1
    layered: bool = False
    """It is an image for each sample."""
    interleaved: bool = False
    """Each pixel has its channels for each sample."""
    blank: int = 0
    """The word where nothing was drawn."""

    def shape(self, samples: int) -> tuple[int, int]:
        """Its layers, and the words of a pixel in each."""
        return samples if self.layered else 1, self.channels * (samples if self.interleaved else 1)


def _bits(value: float) -> int:
    return int(np.float32(value).view(np.int32))


DEPTH = Plane("depth", c.DEPTH, layered=True)
"""Keys."""
STENCIL = Plane("stencil", c.STENCIL, layered=True)
SHOWN = Plane("shown", c.SHOWN, layered=True, blank=-1)
OWNER = Plane("owner", c.OWNER, blank=-1)
OBJECT_ID = Plane("object_id", c.OBJECT_ID, blank=-1)
TRIANGLE_ID = Plane("triangle_id", c.TRIANGLE_ID, blank=-1)
COUNTS = tuple(Plane(counter.name, c.FIRST_COUNTER << index) for index, counter in enumerate(COUNTERS))
RASTERIZED = (DEPTH, STENCIL, SHOWN, OWNER, OBJECT_ID, TRIANGLE_ID, *COUNTS)
"""In the order of their flags."""

UNIT_DEPTH = Plane("unit_depth", layered=True)
"""Depth as the output has it. A CPU thread can store this in place of the keys."""
DISTANCE, OCCUPANCY = Plane("distance"), Plane("occupancy")
"""On the CPU, two more outputs as they are handed over."""
COLOR = Plane("color")
CANVAS = Plane("canvas", channels=4, interleaved=True)
"""Linear light, for blending and multisampling. `shading/color.py` has its order within each row of bins."""
LINEAR_COLOR = Plane("linear_color", channels=4)
"""The canvas, resolved."""
MIP_LEVEL = Plane("mip_level", blank=_bits(-1))
ALBEDO, VIEW_NORMAL = Plane("albedo"), Plane("view_normal", channels=3)
SURFACES = (
    ALBEDO,
    Plane("position", channels=3),
    Plane("normal", channels=3),
    VIEW_NORMAL,
    Plane("uv", channels=2),
    Plane("barycentric", channels=3),
    MIP_LEVEL,
    Plane("triangle_size"),
    Plane("wireframe", blank=_bits(math.inf)),
)

BY_NAME = {plane.name: plane for plane in (*RASTERIZED, COLOR, LINEAR_COLOR, *SURFACES)}
COVERAGE, OVERDRAW, SAMPLES_PASSED = (BY_NAME[name] for name in ("depth_complexity", "overdraw", "sample_overdraw"))
ON_REQUEST = frozenset({OBJECT_ID, TRIANGLE_ID, COLOR, *SURFACES})
"""A further pass goes on from these, as from depth and stencil, but a pass makes them only if an output needs them."""

GROUPS = {
    group: sum(plane.flag for plane, counter in zip(COUNTS, COUNTERS, strict=True) if counter.group == group)
    for group in dict.fromkeys(counter.group for counter in COUNTERS)
}
"""The flags of each group of counters."""
NEEDS_HIZ = GROUPS["hiz"] | c.HIZ_TALLY


@functools.cache
def flagged(flags: int) -> tuple[Plane, ...]:
    return tuple(plane for plane in RASTERIZED if plane.flag & flags)
