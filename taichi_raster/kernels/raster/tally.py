"""Sums for each draw. A worker adds them up by itself, and hands them in when the draw changes."""

import operator
from typing import Any

from taichi_raster.backend.grid import BLOCK_THREADS
from taichi_raster.backend.lanes import evaluated, lane_count, lane_sum
from taichi_raster.backend.language import I32, I64, Lanes, Vector, func, struct, ti
from taichi_raster.kernels.constants import HIZ_TALLY, OCCUPANCY_TALLY, TALLIES, TALLY, TALLY_NAMES
from taichi_raster.kernels.math.fixed import add_wide, mask
from taichi_raster.kernels.math.stamp import filled, in_each_quad, whole_quads
from taichi_raster.kernels.raster.counters import Counted
from taichi_raster.kernels.raster.state import Raster

FRAGMENTS, SHADED, SAMPLES_PASSED, DISCARDS, QUADS, HIZ_FRAGMENTS, HIZ_QUADS = range(len(TALLY_NAMES))
ONE_LIVE_LANE = len(TALLY_NAMES)
SUBTOTALS = 64


@struct
class Subtotals:
    """A block's sums for up to SUBTOTALS draws. Or all quads of a large draw would queue for the same few words."""

    draws: Any
    """Whose each row is, or -1. A draw can only have the row of its low bits."""
    sums: Any


@struct
class Tally:
    draw: I32
    sums: list[Lanes]
    """Lanes on the CPU, and else one number. A quad counts in all four of its pixels."""
    subtotals: Subtotals | None


def empty_tally(side: int, subtotals: Subtotals | None) -> Tally:
    return Tally(-1, [filled(side, 0) if side > 2 else evaluated(0) for _ in range(TALLIES)], subtotals)


@func
def add(tally: Tally, which: int, where: Vector) -> None:
    """Count the lanes of a mask."""
    if ti.static(lane_count(tally.sums[which])):
        tally.sums[which] = tally.sums[which] - where
    else:
        tally.sums[which] = tally.sums[which] - (where | filled(2, 0)).sum()


@func
def add_fragments(cutout: bool, tally: Tally, writes: I32, pixels: Counted) -> None:
    if writes & TALLY:
        add(tally, FRAGMENTS, pixels.covered)
        add(tally, SHADED, pixels.passed)
        add(tally, SAMPLES_PASSED, pixels.samples_passed & pixels.kept)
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
def place_of(raster: Raster, draw: I32, which: I32) -> I32:
    return raster.state.tallies + 2 * (draw * TALLIES + which)


@func
def add_to_draw(raster: Raster, subtotals: Any, draw: I32, which: int, total: I64) -> None:
    has_row = False
    if ti.static(isinstance(subtotals, Subtotals)):
        has_row = subtotals.draws[draw & SUBTOTALS - 1] == draw
        if has_row:
            ti.atomic_add(subtotals.sums[(draw & SUBTOTALS - 1) * TALLIES + which], ti.cast(total, ti.u32))
    if not has_row:
        add_wide(raster.batch.status, place_of(raster, draw, which), total)


@func
def hand_in(raster: Raster, tally: Tally, next_draw: I32, at_once: I32) -> None:
    """Unless `at_once`, only if the draw changes."""
    if tally.draw >= 0 and (tally.draw != next_draw or at_once):
        for which in ti.static(range(TALLIES)):
            total = lane_sum(ti.cast(tally.sums[which], ti.i64))
            tally.sums[which] = tally.sums[which] & 0
            if total:
                add_to_draw(raster, tally.subtotals, tally.draw, which, total)
    tally.draw = next_draw


@func
def clear_subtotals(thread: I32, subtotals: Subtotals) -> None:
    if thread < SUBTOTALS:
        subtotals.draws[thread] = -1
        for which in ti.static(range(TALLIES)):
            subtotals.sums[thread * TALLIES + which] = ti.u32(0)


@func
def hand_in_subtotals(thread: I32, raster: Raster, subtotals: Subtotals) -> None:
    for first in ti.static(range(0, SUBTOTALS * TALLIES, BLOCK_THREADS)):
        place = first + thread
        if place < SUBTOTALS * TALLIES and subtotals.sums[place] != 0:
            draw, which = subtotals.draws[ti.raw_div(place, TALLIES)], ti.raw_mod(place, TALLIES)
            add_wide(raster.batch.status, place_of(raster, draw, which), subtotals.sums[place])


@func
def has_passed(raster: Raster, draw: I32) -> I32:
    return raster.batch.status[place_of(raster, draw, SAMPLES_PASSED)] != 0
