"""Sums for each draw. A worker adds them up in lanes, and hands them in when the draw changes."""

from taichi_raster.backend.language import I32, Lanes, Shared, Vector, func, struct, ti
from taichi_raster.kernels.constants import HIZ_TALLY, OCCUPANCY_TALLY, TALLIES, TALLY, TALLY_NAMES
from taichi_raster.kernels.counters import Counted, beside, whole_quads
from taichi_raster.kernels.fixed import add_wide, mask

FRAGMENTS, SHADED, SAMPLES_PASSED, DISCARDS, QUADS, HIZ_FRAGMENTS, HIZ_QUADS = range(len(TALLY_NAMES))
ONE_LIVE_LANE = len(TALLY_NAMES)


@struct
class Tally:
    draw: I32
    sums: list[Lanes]
    """A quad counts in both of its columns."""


@func
def empty_tally(lanes: int) -> Tally:
    sums = [ti.Vector.zero(ti.i32, lanes) for _ in range(TALLIES)]
    return Tally(-1, sums)


@func
def add(tally: Tally, which: int, where: Vector) -> None:
    """Count the lanes of a mask."""
    tally.sums[which] = tally.sums[which] - where


@func
def add_fragments(cutout: bool, tally: Tally, writes: I32, rows: Counted, accepted: I32) -> None:
    covered, passed = rows.covered[0] + rows.covered[1], rows.passed[0] + rows.passed[1]
    if writes & TALLY:
        add(tally, FRAGMENTS, covered)
        add(tally, SHADED, passed)
        add(tally, QUADS, whole_quads(rows.passed))
        if ti.static(cutout):
            add(tally, DISCARDS, (rows.passed[0] & ~rows.kept[0]) + (rows.passed[1] & ~rows.kept[1]))
    if writes & OCCUPANCY_TALLY:
        live = -(passed + beside(passed))
        for lanes in ti.static(range(4)):
            add(tally, ONE_LIVE_LANE + lanes, mask(live == lanes + 1))
    if writes & accepted & HIZ_TALLY:
        add(tally, HIZ_FRAGMENTS, covered)
        add(tally, HIZ_QUADS, whole_quads(rows.covered))


@func
def hand_in(tally: Tally, tallies: Shared, next_draw: I32) -> None:
    if tally.draw >= 0 and tally.draw != next_draw:
        for which in ti.static(range(TALLIES)):
            total = ti.cast(tally.sums[which], ti.i64).sum()
            tally.sums[which] = tally.sums[which] & 0
            if total:
                add_wide(tallies, 2 * (tally.draw * TALLIES + which), total)
    tally.draw = next_draw


@func
def has_passed(tallies: Shared, draw: I32) -> I32:
    return tallies[2 * (draw * TALLIES + SAMPLES_PASSED)] != 0
