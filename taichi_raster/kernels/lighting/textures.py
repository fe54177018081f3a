"""Anisotropic filtering: several trilinear lookups along a pixel's longer side, each at the level of its shorter.

Which texels are read is decided in integers, so every backend reads the same.
"""

from taichi_raster.backend.lanes import convert
from taichi_raster.backend.language import I32, Lanes, func, struct, ti
from taichi_raster.kernels.constants import TEXEL_BITS, UV_BITS
from taichi_raster.kernels.math.fixed import choose, clamp, largest_lane, mask
from taichi_raster.kernels.math.interpolate import Facet, corner_values, interpolate, weights_at
from taichi_raster.kernels.math.stamp import filled, own_lane, quad_lane, spread
from taichi_raster.kernels.math.texture import (
    CLAMP,
    FULL_TEXTURE_ALPHA,
    MIRROR,
    NEAREST_MIP,
    NO_MIPS,
    TEXEL,
    Lookup,
    log2,
    texture_alpha,
    texture_color,
)
from taichi_raster.kernels.records import Sampler, Textures
from taichi_raster.kernels.shading.surface import Channels

_LONGEST_STEP = 1 << UV_BITS + 2


@struct
class Coordinates:
    """Of a stamp, with UV_BITS. The textures of one material mostly share them."""

    address: I32
    """That of the vertices' that they are from, or 0."""
    wrapping: list[Lanes]
    """u and v, modulo 2**32."""
    clamping: list[Lanes]
    """And cut off well outside the texture."""
    right: list[Lanes]
    """For each quad, their steps."""
    down: list[Lanes]


def no_coordinates(side: int) -> Coordinates:
    of_pixels, of_quads = (
        [[filled(lanes, 0) for _ in range(2)] for _ in range(2)] for lanes in (side, max(side // 2, 1))
    )
    return Coordinates(0, *of_pixels, *of_quads)


def own_lanes(side: int, lanes: Lanes, x: I32, y: I32) -> Lanes:
    return own_lane(lanes, x, y) if side == 1 else lanes


@func
def find_coordinates(
    side: int, textures: Textures, facet: Facet, address: I32, x: I32, y: I32, found: Coordinates
) -> None:
    """One pixel alone works out its whole quad, whose differences it needs."""
    found.address, shift = address, ti.i64(UV_BITS - textures.arena[address])
    weights, corners = (
        weights_at(max(side, 2), facet, x & -2, y & -2),
        corner_values(facet, textures.arena, address + 1, 2),
    )
    for axis in ti.static(range(2)):
        values = interpolate(weights, corners[axis]) << shift
        found.right[axis], found.down[axis] = [
            ti.cast(clamp(quad_lane(values, lane) - quad_lane(values, 0), -_LONGEST_STEP, _LONGEST_STEP), ti.i32)
            for lane in (1, 2)
        ]
        both = [ti.cast(values, ti.i32), ti.cast(clamp(values, -4 * _LONGEST_STEP, 4 * _LONGEST_STEP), ti.i32)]
        found.wrapping[axis], found.clamping[axis] = [own_lanes(side, each, x, y) for each in both]


@func
def detail_of(step: list[Lanes], sampler: Sampler) -> I32:
    """log2 of its length in texels, with TEXEL_BITS."""
    u, v = [ti.cast(step[k], ti.i64) * [sampler.width, sampler.height][k] >> UV_BITS - TEXEL_BITS for k in range(2)]
    return (log2(u * u + v * v) >> 1) - (TEXEL_BITS << TEXEL_BITS)


@func
def wrapped(found: Coordinates, axis: int, offset: Lanes, mode: I32) -> Lanes:
    one = ti.static(1 << UV_BITS)
    moved = found.wrapping[axis] + offset
    place = (moved ^ -(moved >> UV_BITS & ti.i32(mode == MIRROR))) & one - 1
    if mode == CLAMP:
        place = clamp(found.clamping[axis] + offset, 0, one - 1)
    return place


@func
def filtered(side: int, textures: Textures, sampler: Sampler, found: Coordinates, most_tap_bits: I32) -> Channels:
    """RGBA. Alpha is 1 unless the sampler has it."""
    right, down = detail_of(found.right, sampler), detail_of(found.down, sampler)
    longer, is_wide = ti.max(right, down), mask(right > down)
    bits = longer - ti.max(right + down - longer, 0) + TEXEL // 2 >> TEXEL_BITS
    bits = clamp(bits, 0, most_tap_bits * sampler.minify * ti.i32(sampler.mip != NO_MIPS))
    level = clamp(longer - bits * TEXEL, 0, ti.select(sampler.mip == NO_MIPS, 0, sampler.levels - 1 << TEXEL_BITS))
    if sampler.mip == NEAREST_MIP:
        level = level + TEXEL // 2 - 1 & -TEXEL
    linear, taps = choose(mask(longer > 0), sampler.minify, sampler.magnify), 1 << bits
    halves = [choose(is_wide, found.right[axis], found.down[axis]) >> bits + 1 for axis in range(2)]

    total = [filled(side, 0.0) for _ in range(4)]
    for tap in range(largest_lane(taps)):
        share, steps = spread(convert(-mask(tap < taps), ti.f32) / convert(taps, ti.f32)), 2 * tap + 1 - taps
        u, v = [wrapped(found, k, spread(halves[k] * steps), [sampler.wrap_u, sampler.wrap_v][k]) for k in range(2)]
        lookup = Lookup(u, v, level, linear)
        for k, channel in ti.static(enumerate(texture_color(textures, sampler, lookup))):
            total[k] += channel * share
        alpha = filled(side, 1.0)
        if sampler.alphas:
            alpha = convert(ti.cast(texture_alpha(textures, sampler, lookup) >> 1, ti.i32), ti.f32) * (
                2 / FULL_TEXTURE_ALPHA
            )
        total[3] += alpha * share
    return total
