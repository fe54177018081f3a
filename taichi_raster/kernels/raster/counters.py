"""Adding a stamp's fragments to the counters.

The atomic schedule adds to the images themselves, and a CPU thread to its scratch images. A GPU thread holds its
quad's counts in registers until the end of its list.
"""

from typing import TypeAlias

from taichi_raster.backend.language import I32, Lanes, func, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.stamp import filled, whole_quads
from taichi_raster.kernels.raster.images import flags_of, image_of, index_of, read, write
from taichi_raster.kernels.raster.state import Raster, Variant

Held: TypeAlias = list[Lanes]
"""A GPU thread's counts, for each image."""


@struct
class Counted:
    """Masks of a stamp's pixels."""

    covered: Lanes
    passed: Lanes
    kept: Lanes
    accepted: I32
    """By hi-z."""


def nothing_held(variant: Variant) -> Held:
    return [] if variant.simd or variant.atomic else [filled(2, 0) for _ in c.IMAGES]


@func
def count(variant: Variant, raster: Raster, held: Held, flag: int, address: I32, where: Lanes) -> None:
    if ti.static(variant.simd):
        write(variant, raster, flag, address, 0, read(variant, raster, flag, address, 0) - where)
    elif ti.static(not variant.atomic):
        held[index_of(flag)] = held[index_of(flag)] - where
    elif raster.state.writes & flag:
        for lane in ti.static(range(4)):
            if where[lane]:
                ti.atomic_add(image_of(raster, flag)[address + (lane >> 1) * (raster.window.pitch >> 1)][lane & 1], 1)


@func
def count_fragments(variant: Variant, raster: Raster, held: Held, address: I32, pixels: Counted) -> None:
    """A counter that nobody asked for may be counted with the others. It never reaches an image."""
    writes = raster.state.writes
    if writes & c.COMPLEXITY:
        count(variant, raster, held, c.COMPLEXITY, address, pixels.covered)
        count(variant, raster, held, c.OVERDRAW, address, pixels.passed)
        count(variant, raster, held, c.QUADS, address, whole_quads(pixels.passed))
    if ti.static(variant.cutout):
        if writes & c.DISCARDED:
            count(variant, raster, held, c.DISCARDED, address, pixels.passed & ~pixels.kept)
    if writes & (c.HIZ | c.HIZ_QUADS):
        count(variant, raster, held, c.HIZ, address, pixels.covered & pixels.accepted)
        count(variant, raster, held, c.HIZ_QUADS, address, whole_quads(pixels.covered) & pixels.accepted)


@func
def add_held(variant: Variant, raster: Raster, held: Held, address: I32) -> None:
    for flag in ti.static([flag for flag in flags_of(variant) if flag & c.COUNTERS]):
        if raster.state.writes & flag:
            write(variant, raster, flag, address, 0, read(variant, raster, flag, address, 0) + held[index_of(flag)])
