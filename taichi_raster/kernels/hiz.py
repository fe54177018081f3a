"""The hierarchical max-depth buffer.

Level 0 holds the farthest key of each block, and level 1 that of the worker's region. A triangle that cannot be nearer
than level 1 is dropped before its edges are set up, and one that cannot be nearer than level 0 skips that block.
Greene, Kass and Miller, "Hierarchical Z-buffer visibility" (1993).

A tile accepts a triangle if any of its pixels would. Where a block is a whole tile, its worker decides alone. Where
threads share a tile, each votes for its own quad, and a later launch counts the fragments of the accepted tiles.
"""

from taichi_raster.backend.language import I32, func, ti
from taichi_raster.kernels.constants import INT_MIN
from taichi_raster.kernels.depth import nearest_key
from taichi_raster.kernels.records import Triangle
from taichi_raster.kernels.rectangle import Rectangle
from taichi_raster.kernels.state import CAST_VOTES, Hiz, Raster, Variant

BLOCKS = 64
"""For each CPU worker, numbered as in `blocks_touched`."""
VOTE_WORDS = 2
"""For each entry: a bin of 32 pixels has 64 tiles of 4."""


@func
def farthest_in_block(variant: Variant, raster: Raster, x: I32, y: I32) -> I32:
    """The largest key of a block's samples. Those outside the image hold the smallest."""
    window = raster.window
    lanes = ti.static(variant.lanes)
    pitch = window.pitch >> variant.lane_bits
    keys = ti.Vector.zero(ti.i32, lanes) + INT_MIN
    for sample in range(window.samples if ti.static(variant.multisample) else 1):
        for row in range(lanes):
            keys = ti.max(
                keys, raster.target.depth[(sample * window.rows + y + row) * pitch + (x >> variant.lane_bits)]
            )
    return keys.max()


@func
def accepts(hiz: Hiz, nearest: I32, farthest: I32) -> I32:
    stored = farthest | hiz.low_bits
    return ti.i32(ti.i64(nearest) - stored < hiz.accepts_equal)


@func
def tile_accepts(variant: Variant, raster: Raster, triangle: Triangle, x: I32, y: I32, farthest: I32) -> I32:
    """The hi-z test in the tile of pixel (x, y), against the farthest key of that tile or a part of it."""
    tile = raster.hiz.tile
    return accepts(raster.hiz, nearest_key(variant.wide, raster.model, triangle, x & -tile, y & -tile, tile), farthest)


@func
def voters(hiz: Hiz, box: Rectangle) -> Rectangle:
    """The pixels that look at a triangle. In a vote those are all of each tile that its box touches."""
    grown = ti.select(hiz.voting == CAST_VOTES, hiz.tile - 1, 0)
    return Rectangle(box.left & ~grown, box.top & ~grown, box.right | grown, box.bottom | grown)


@func
def ballot(variant: Variant, hiz: Hiz, entry: I32, x: I32, y: I32) -> tuple[I32, I32]:
    """The word and the bit of an entry's vote in the tile of pixel (x, y)."""
    side = ti.static(variant.shape.bin)
    tile = ((y & side - 1 & -hiz.tile) >> 2) * (side // 4) + ((x & side - 1 & -hiz.tile) >> 2)
    return entry * VOTE_WORDS + (tile >> 5), ti.u32(1) << ti.cast(tile & 31, ti.u32)


@func
def cast_vote(variant: Variant, hiz: Hiz, entry: I32, x: I32, y: I32) -> None:
    word, bit = ballot(variant, hiz, entry, x, y)
    ti.atomic_or(hiz.votes[word], bit)


@func
def has_votes(variant: Variant, hiz: Hiz, entry: I32, x: I32, y: I32) -> I32:
    word, bit = ballot(variant, hiz, entry, x, y)
    return ti.i32(hiz.votes[word] & bit != 0)
