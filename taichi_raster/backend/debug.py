"""The switches of `TAICHI_RASTER_DEBUG`, which make a mistake in a kernel show. None changes a right result."""

from __future__ import annotations

import os
from typing import NamedTuple

from taichi_raster import arguments


class Debug(NamedTuple):
    bounds: bool = False
    """On the CPU, check every index against its array."""
    gpu_code: bool = False
    """Run a GPU's kernels on the CPU, and keep frames as a GPU does."""
    reversed: bool = False
    """Run parallel loops from their last iteration to their first."""
    noise: bool = False
    """Fill fresh memory with noise."""


def from_environment() -> Debug:
    names = filter(None, map(str.strip, os.environ.get("TAICHI_RASTER_DEBUG", "").split(",")))
    return Debug(**{arguments.choice(name, "switch in TAICHI_RASTER_DEBUG", Debug._fields): True for name in names})
