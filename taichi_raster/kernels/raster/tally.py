"""Sums for each draw. A worker adds them up in lanes, and hands them in when the draw changes."""

import operator

from taichi_raster.backend.language import I32, Lanes, Shared, Vector, func, struct, ti
from taichi_raster.kernels.constants import HIZ_TALLY, OCCUPANCY_TALLY, TALLIES, TALLY, TALLY_NAMES
from taichi_raster.kernels.math.fixed import add_wide, mask
from taichi_raster.kernels.math.stamp import filled, in_each_quad, whole_quads
from taichi_raster.kernels.raster.counters import Counted

FRAGMENTS, SHADED, SAMPLES_PASSED, DISCARDS, QUADS, HIZ_FRAGMENTS, HIZ_QUADS = range(len(TALLY_NAMES))
ONE_LIVE_LANE = len(TALLY_NAMES)


@struct
class Tally:
    draw: I32
    sums: list[Lanes]
    """A quad counts in all four of its lanes."""


@func
def empty_tally(side: int) -> Tally:
    return Tally(-1, [filled(side, 0) for _ in range(TALLIES)])


@func
def add(tally: Tally, which: int, where: Vector) -> None:
    """Count the lanes of a mask."""
    tally.sums[which] = tally.sums[which] - where


@func
def add_fragments(cutout: bool, tally: Tally, writes: I32, pixels: Counted) -> None:
    if writes & TALLY:
        add(tally, FRAGMENTS, pixels.covered)
        add(tally, SHADED, pixels.passed)
        add(tally, QUADS, whole_quads(pixels.passed))
        if ti.static(cutout):
            add(tally, DISCARDS, pixels.passed & ~pixels.kept)
    if writes & OCCUPANCY_TALLY:
        live = -in_each_quad(operator.add, pixels.passed)
        for lanes in ti.static(range(4)):
            add(tally, ONE_LIVE_LANE + lanes, mask(live == lanes + 1))
    if writes & HIZ_TALLY:
        add(tally, HIZ_FRAGMENTS, pixels.covered & pixels.accepted)
        add(tally, HIZ_QUADS, whole_quads(pixels.covered) & pixels.accepted)


@func
def hand_in(tally: Tally, tallies: Shared, next_draw: I32, at_once: I32) -> None:
    """Unless `at_once`, only if the draw changes."""
    if tally.draw >= 0 and (tally.draw != next_draw or at_once):
        for which in ti.static(range(TALLIES)):
            total = ti.cast(tally.sums[which], ti.i64).sum()
            tally.sums[which] = tally.sums[which] & 0
            if total:
                add_wide(tallies, 2 * (tally.draw * TALLIES + which), total)
    tally.draw = next_draw


@func
def has_passed(tallies: Shared, draw: I32) -> I32:
    return tallies[2 * (draw * TALLIES + SAMPLES_PASSED)] != 0
