"""The hierarchical max-depth buffer.

Greene, Kass and Miller, "Hierarchical Z-buffer visibility" (1993). A CPU thread keeps the farthest key of its bin, and
of each tile in it. A triangle that cannot be nearer than the first is dropped, and the second spares it stamps. Levels
that are out of date only skip less, so the counters, which must be exact, look at the depth itself.

A tile accepts a triangle if any of its pixels would. Where threads share a tile, as on a GPU, each votes for its own
quad, and a later step counts the fragments of the accepted tiles.
"""

from typing import Any

from taichi_raster.backend.lanes import any_set, bounded
from taichi_raster.backend.language import I32, I64, Lanes, func, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.depth import nearest_key
from taichi_raster.kernels.math.fixed import larger, largest_lane, lowest_bit, mask
from taichi_raster.kernels.math.stamp import filled
from taichi_raster.kernels.raster.images import read, sample_count
from taichi_raster.kernels.raster.state import Hiz, Raster, Variant
from taichi_raster.kernels.records import Triangle

VOTE_WORDS = 2
"""For each entry, a bit a tile: a bin of 32x32 pixels has up to 64 tiles, of 4x4."""


@func
def farthest_lanes(variant: Variant, raster: Raster, address: I32, stamps: int) -> Lanes:
    """For each lane, the largest key in a square of `stamps` a side. Samples outside the image hold the least."""
    keys = filled(variant.stamp, c.INT_MIN)
    for sample in range(sample_count(variant, raster)):
        for row, column in ti.static(ti.ndrange(stamps, stamps)):
            keys = larger(keys, read(variant, raster, c.DEPTH, address + 8 * row + column, sample))
    return keys


@func
def farthest_in(variant: Variant, raster: Raster, address: I32, stamps: int) -> I32:
    return largest_lane(farthest_lanes(variant, raster, address, stamps))


@func
def accepts(hiz: Hiz, nearest: I32, farthest: I32) -> I32:
    """A mask. Either may be lanes."""
    stored = farthest | hiz.low_bits
    return mask(nearest < stored) | mask(nearest == stored) & -hiz.accepts_equal


@func
def tile_accepts(variant: Variant, raster: Raster, triangle: Triangle, x: I32, y: I32, farthest: I32) -> I32:
    """The hi-z test in the tile of pixel (x, y), against the farthest key of that tile or a part of it."""
    tile = raster.hiz.tile
    return accepts(raster.hiz, nearest_key(variant.wide, raster.model, triangle, x & -tile, y & -tile, tile), farthest)


def stamps_of_a_tile(stamps: int) -> int:
    """Their bits, for the first tile of a bin."""
    return sum((1 << stamps) - 1 << 8 * row for row in range(stamps))


@func
def accepted_stamps(
    variant: Variant, raster: Raster, triangle: Triangle, x: I32, y: I32, address: I32, stamps: I64
) -> I64:
    """On the CPU: those of `stamps`, and perhaps others, whose tile accepts a triangle. The bin is at pixel (x, y)."""
    side = ti.static(variant.tile // variant.stamp)
    waiting, accepted = stamps, ti.i64(0)
    while waiting != 0:
        first = lowest_bit(waiting) & ~(9 * (side - 1))
        tile = ti.i64(stamps_of_a_tile(side)) << ti.i64(first)
        waiting &= ~tile
        left, top = x + (first & 7) * variant.stamp, y + (first >> 3) * variant.stamp
        nearest = nearest_key(variant.wide, raster.model, triangle, left, top, variant.tile)
        stored = farthest_lanes(variant, raster, bounded(address + first), side)
        accepted |= tile & -ti.i64(any_set(accepts(raster.hiz, nearest, stored)))
    return accepted


@struct
class Levels:
    """A CPU thread's hi-z for one bin."""

    bin: I32
    """Its farthest key."""
    tiles: Lanes
    """And that of each tile, in reading order. Here a tile is at least 2x2 stamps, so that there are at most 16."""
    skippable: I64
    """The stamps in which a rejected triangle needs no work."""
    age: I32
    """The stamps that were drawn since it was built."""


@func
def first_stamp_of(tile: I32, side: int) -> I32:
    return ti.raw_div(tile, 8 // side) * 8 * side + ti.raw_mod(tile, 8 // side) * side


@func
def build_levels(variant: Variant, raster: Raster, address: I32, levels: Levels) -> None:
    side = ti.static(max(variant.tile // variant.stamp, 2))
    levels.bin, levels.skippable, levels.age = c.INT_MIN, 0, 0
    for tile in range((8 // side) ** 2):
        farthest = farthest_in(variant, raster, bounded(address + first_stamp_of(tile, side)), side)
        levels.bin, levels.tiles[tile] = ti.max(levels.bin, farthest), farthest
        if farthest < raster.hiz.skip_below:
            levels.skippable |= ti.i64(stamps_of_a_tile(side)) << ti.i64(first_stamp_of(tile, side))


@func
def hidden_in_bin(raster: Raster, levels: Levels, nearest: Lanes) -> Lanes:
    """A mask over lanes of triangles."""
    return mask(levels.skippable == -1) & ~accepts(raster.hiz, nearest, levels.bin)


@func
def hidden_stamps(variant: Variant, raster: Raster, levels: Levels, nearest: Lanes) -> Lanes:
    """For lanes of triangles, the bits of the stamps that they can skip."""
    side = ti.static(max(variant.tile // variant.stamp, 2))
    halves = [nearest & 0, nearest & 0]  # of the bin, so that lanes stay 32 bits wide
    for half in ti.static(range(2)):
        for tile in range(32 // side**2):
            farthest = levels.tiles[tile + half * (32 // side**2)]
            stamps = stamps_of_a_tile(side) << first_stamp_of(tile, side)
            halves[half] |= ~accepts(raster.hiz, nearest, farthest) & stamps
    return (ti.cast(ti.cast(halves[0], ti.u32), ti.i64) | ti.cast(halves[1], ti.i64) << 32) & levels.skippable


@func
def ballot(hiz: Hiz, entry: I32, x: I32, y: I32) -> tuple[I32, I32]:
    """The word and the bit of an entry's vote in the tile of pixel (x, y)."""
    tile = ((y & c.BIN - 1 & -hiz.tile) >> 2) * (c.BIN // 4) + ((x & c.BIN - 1 & -hiz.tile) >> 2)
    return entry * VOTE_WORDS + (tile >> 5), ti.u32(1) << ti.cast(tile & 31, ti.u32)


@func
def cast_vote(hiz: Hiz, votes: Any, entry: I32, x: I32, y: I32) -> None:
    word, bit = ballot(hiz, entry, x, y)
    if votes[word] & bit == 0:
        ti.atomic_or(votes[word], bit)


@func
def has_votes(hiz: Hiz, votes: Any, entry: I32, x: I32, y: I32) -> I32:
    word, bit = ballot(hiz, entry, x, y)
    return ti.i32(votes[word] & bit != 0)
