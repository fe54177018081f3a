"""Soft shadows: a weighted share of the 8x8 texels of a depth map around each position.

Reeves, Salesin and Cook, "Rendering antialiased shadows with depth maps" (1987). Each texel is compared with the
receiver's own plane there, so a flat surface never shadows itself, however wide the filter is. All steps are
continuous in the position, so backends that round differently still agree.
"""

from taichi_raster.backend.lanes import any_set, at_least, convert, rows_at
from taichi_raster.backend.language import F32, I32, Lanes, func, load_at, ti, words_in
from taichi_raster.kernels.lighting.rig import SHADOW_TAPS, Light, Lights, Rig, ShadowMap
from taichi_raster.kernels.lighting.vectors import (
    choose_floats,
    lanes_of,
    largest,
    least,
    parts,
    plus,
    size_of,
    with_sign_of,
)
from taichi_raster.kernels.math.fixed import clamp, mask
from taichi_raster.kernels.shading.surface import Channels, dot

CODES = (1 << 24) - 1
_HALF = SHADOW_TAPS // 2
_STEEPEST = 12.0
"""Of a receiver's plane, in texels of depth for one across."""
_LIFT = 0.45
"""Of the filter's radius: how far a position moves along its normal, which keeps a curved surface's facets unseen."""


@func
def weight_at(offset: Lanes, inverse_radius: Lanes) -> Lanes:
    bell = at_least(1.0 - offset * offset * inverse_radius * inverse_radius, 0.0)
    return bell * bell


@func
def slopes_of(shadow: ShadowMap, position: Channels, face: Channels, texel: Lanes) -> list[Lanes]:
    """Of the receiver's plane, in codes for each column and each row."""
    height = dot(face, position)
    a, b, c = [dot(face, parts(shadow.columns, 4 * k)) - height * shadow.columns[4 * k + 3] for k in range(3)]
    inverse = -1.0 / with_sign_of(largest(size_of(c), ti.sqrt(a * a + b * b) / (_STEEPEST * texel)) + 1e-36, c)
    return [a * inverse, b * inverse]


@func
def filtered(
    lights: Lights, shadow: ShadowMap, at: Channels, slopes: list[Lanes], radius: Lanes, ramp: Lanes, served: Lanes
) -> Lanes:
    """`at` is a column, a row and a code. A texel that is nearer by `ramp` codes or more shadows fully."""
    column, row = [convert(at[k], ti.i32) & served | _HALF & ~served for k in range(2)]
    left, top = convert(column, ti.f32) - at[0] + (1 - _HALF), convert(row, ti.f32) - at[1] + (1 - _HALF)
    inverse, whole = 1.0 / radius, ti.max(convert(ramp, ti.i32), 8)
    across = [weight_at(left + k, inverse) for k in range(SHADOW_TAPS)]
    step, start = convert(slopes[0], ti.i32), at[2] + left * slopes[0]
    first = shadow.keys + (row + (1 - _HALF)) * shadow.width + column + (1 - _HALF)
    total, down, skipped = radius * 0.0, radius * 0.0, ti.i32(not any_set(mask(radius > _HALF - 1) & served))
    for line in range(skipped, SHADOW_TAPS - skipped):
        own, lit = convert(start + (top + line) * slopes[1], ti.i32) - whole, radius * 0.0
        for half in ti.static(range(2)):
            for k, key in ti.static(
                enumerate(rows_at(lights.maps, lanes_of(first + (line * shadow.width + 4 * half)), 4))
            ):
                lit += convert(clamp((key & CODES) - own, 0, whole), ti.f32) * across[4 * half + k]
                own += step
        weight = weight_at(top + line, inverse)
        total, down = total + lit * weight, down + weight
    return total / (down * sum(across) * convert(whole, ti.f32) + 1e-20)


@func
def lit_share(
    lights: Lights, rig: Rig, light: Light, position: Channels, smooth: Channels, face: Channels, wanted: Lanes
) -> Lanes:
    """How much of a light arrives, in the lanes of the mask `wanted`."""
    distance, waiting, share = ti.sqrt(dot(position, position)), wanted, position[0] * 0.0 + 1.0
    for index in range(light.first_map, light.first_map + light.map_count):
        shadow = load_at(ShadowMap, lights.rig, rig.maps + index * words_in(ShadowMap))
        served = waiting & mask(distance < shadow.farthest)
        if any_set(served):
            radius = least(
                largest(distance * shadow.widening, distance * 0.0 + shadow.narrowest), distance * 0.0 + shadow.widest
            )
            lifted = plus(
                position,
                smooth,
                (dot(position, parts(shadow.rows, 12)) + shadow.rows[15]) * radius * (_LIFT * shadow.texel),
            )
            x, y, code, w = [dot(lifted, parts(shadow.rows, 4 * k)) + shadow.rows[4 * k + 3] for k in range(4)]
            inverse = 1.0 / at_least(w, 1e-30)
            at = [x * inverse, y * inverse, least(at_least(code * inverse, 0.0), w * 0.0 + shadow.last_code)]
            served &= mask(w > 0.0) & is_inside(at[0], shadow.width) & is_inside(at[1], shadow.height)
            if any_set(served):
                texel = shadow.codes_in_texel * inverse
                found = filtered(
                    lights, shadow, at, slopes_of(shadow, lifted, face, texel), radius, texel * radius * 0.5, served
                )
                share, waiting = choose_floats(served, found, share), waiting & ~served
    return share


@func
def is_inside(place: Lanes, size: F32) -> I32:
    """A mask of where the whole filter is."""
    return mask(place > _HALF) & mask(place < size - (_HALF + 1))
