"""Light from all around. `render/lighting/panoramas.py` has blurred it for each roughness beforehand.

Karis, "Real shading in Unreal Engine 4" (2013), on an octahedron. Each entry holds the four corners of its cell, as
RGB of nine bits with one exponent, so a bilinear lookup is a single load.
"""

from taichi_raster.backend.lanes import at_least, convert, reinterpret, rows_at
from taichi_raster.backend.language import I32, Lanes, Words, func, ti
from taichi_raster.kernels.lighting.rig import LEVELS, Lights, Rig
from taichi_raster.kernels.lighting.vectors import lanes_of, plus, set_all, size_of, with_sign_of
from taichi_raster.kernels.math.fixed import clamp, largest_lane
from taichi_raster.kernels.shading.surface import Channels

MANTISSA_BITS, LEAST_EXPONENT = 9, -24
TABLE = LEVELS
"""The level that holds the albedos."""


@func
def bilinear(radiance: Words, level: I32, u: Lanes, v: Lanes) -> Channels:
    """At u and v from 0 to 1, which are the centres of the first texel and the last."""
    first, cells = radiance[2 * level], radiance[2 * level + 1]
    x, y = u * cells, v * cells
    column, row = clamp(convert(x, ti.i32), 0, cells - 1), clamp(convert(y, ti.i32), 0, cells - 1)
    across, down, place = x - convert(column, ti.f32), y - convert(row, ti.f32), first + 4 * (row * cells + column)
    corners, both = rows_at(radiance, lanes_of(place), 4), across * down
    weights, total = [1.0 - across - down + both, across - both, down - both, both], [u * 0.0 for _ in range(3)]
    for n in ti.static(range(4)):
        scale = reinterpret((corners[n] >> 3 * MANTISSA_BITS & 31) + (127 + LEAST_EXPONENT) << 23, ti.f32) * weights[n]
        for k in ti.static(range(3)):
            total[k] += convert(corners[n] >> MANTISSA_BITS * k & (1 << MANTISSA_BITS) - 1, ti.f32) * scale
    return total


@func
def light_from(lights: Lights, rig: Rig, way: Channels, roughness: Lanes) -> Channels:
    """What a surface of that roughness gathers around a direction of any length."""
    x, z = way[0] * rig.turn[0] + way[2] * rig.turn[1], way[0] * rig.turn[2] + way[2] * rig.turn[3]
    half = 0.5 / (size_of(x) + size_of(way[1]) + size_of(z) + 1e-30)
    fold = at_least(0.0 - way[1] * half, 0.0)
    u, v = 0.5 + x * half + with_sign_of(fold, x), 0.5 + z * half + with_sign_of(fold, z)

    between, total = roughness * (LEVELS - 1), [u * 0.0 for _ in range(3)]
    lower, upper = [clamp(convert(between + rounding, ti.i32), 0, LEVELS - 1) for rounding in (0.0, 0.9999)]
    first, last = -largest_lane(-lower), largest_lane(upper)
    for level in range(first, last + 1):
        share = at_least(1.0 - size_of(between - level), 0.0) * rig.gain
        set_all(total, plus(total, bilinear(lights.radiance, level, u, v), share))
    return total


@func
def albedos(lights: Lights, facing: Lanes, roughness: Lanes) -> Channels:
    """Under even light: what a GGX lobe reflects for each unit of F0 and without any, and what a sheen does."""
    return bilinear(lights.radiance, TABLE, ti.sqrt(facing), roughness)
