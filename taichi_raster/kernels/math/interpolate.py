"""Perspective-correct interpolation over the pixels of a stamp, helper lanes included.

Weights come from the snapped vertices, at the pixels' centres.
"""

import functools
import operator

from taichi_raster.backend.lanes import (
    any_set,
    at_least,
    convert,
    evaluated,
    gather,
    lane_count,
    on_cpu,
    reinterpret,
    rows_at,
)
from taichi_raster.backend.language import I32, I64, Lanes, Words, func, struct, ti, words_in
from taichi_raster.kernels.constants import COUNTERCLOCKWISE, HALF_PIXEL, PIECE, SUBPIXEL_BITS
from taichi_raster.kernels.math.fixed import bit_length, clamp, magnitude, mask
from taichi_raster.kernels.math.stamp import columns, quad_columns, quad_lane, quad_rows, rows, spread
from taichi_raster.kernels.records import Assembled, Corners, Outline, Triangle

_REACH_BITS = 36
"""An interpolated integer is clamped to this."""


@struct
class Facet:
    """One triangle for a whole stamp, or one for each of its quads. Then its numbers have a lane for each quad."""

    triangle: Outline
    inverse_w: list[I32]
    """This and the next two are as in `Corners`."""
    share_1: list[I32]
    share_2: list[I32]
    vertices: list[list[I32]]
    """For each corner, each triangle's vertex, as a number."""


@struct
class Weights:
    """For each lane, the share of corners 1 and 2 is `second / total` and `third / total`. All are under 2**30."""

    second: I32
    third: I32
    total: I32


def facet_at(batch: Assembled, slots: list[I32]) -> Facet:
    outline = Outline(*rows_at(batch.triangles, [slot * words_in(Triangle) for slot in slots], words_in(Outline)))
    firsts = [evaluated(slot * words_in(Corners)) for slot in slots]
    inverse_w, shares = (
        rows_at(batch.corners, firsts, 3),
        rows_at(batch.corners, [first + 1 for first in firsts], 8)[2:],
    )
    vertices = [[gather(batch.corners, first + 9 + corner) for first in firsts] for corner in range(3)]
    return Facet(outline, inverse_w, shares[:3], shares[3:], vertices)


def at_vertices(facet: Facet, arena: Words, address: I32, width: int) -> list[list[I32]]:
    """The words of each of the unclipped triangle's three vertices, in a table of rows of `width`."""
    return [rows_at(arena, [address + width * vertex for vertex in corner], width) for corner in facet.vertices]


@func
def edge_plane(px: I32, py: I32, qx: I32, qy: I32, reverse: I32, x: I32, y: I32) -> list[I64]:
    dx, dy = ti.cast((qx - px ^ reverse) - reverse, ti.i64), ti.cast((qy - py ^ reverse) - reverse, ti.i64)
    across, down = (x << SUBPIXEL_BITS) + HALF_PIXEL - px, (y << SUBPIXEL_BITS) + HALF_PIXEL - py
    return [dx * ti.cast(down, ti.i64) - dy * ti.cast(across, ti.i64), -dy << SUBPIXEL_BITS, dx << SUBPIXEL_BITS]


@func
def edge_planes(t: Outline, x: I32, y: I32) -> list[list[I64]]:
    """For each vertex: twice the area between pixel (x, y) and the opposite edge, and its steps right and down."""
    reverse = mask(t.flags & COUNTERCLOCKWISE != 0)
    return [
        edge_plane(t.x1, t.y1, t.x2, t.y2, reverse, x, y),
        edge_plane(t.x2, t.y2, t.x0, t.y0, reverse, x, y),
        edge_plane(t.x0, t.y0, t.x1, t.y1, reverse, x, y),
    ]


@func
def over_quads(side: int, plane: list[Lanes]) -> Lanes:
    """At each pixel, from each quad's value at its first and its steps right and down."""
    right, down = -(columns(side) & 1), -(rows(side) & 1)
    return spread(plane[0]) + (spread(plane[1]) & right) + (spread(plane[2]) & down)


@func
def fit(values: list[I64]) -> list[I32]:
    """Shifted so that all twelve values of each quad have 30 bits."""
    sizes = magnitude(values[0]) | magnitude(values[1]) | magnitude(values[2])
    length = bit_length(functools.reduce(operator.or_, [quad_lane(sizes, which) for which in range(4)]))
    shift = spread(ti.cast(ti.max(length - 30, 0), ti.u64))
    return [ti.cast(ti.cast(value, ti.u64) >> shift, ti.i32) for value in values]  # the sign is shifted out in any case


@func
def weights_at(side: int, facet: Facet, x: I32, y: I32) -> Weights:
    """For the stamp whose first pixel is (x, y)."""
    planes = evaluated(edge_planes(facet.triangle, x + quad_columns(side), y + quad_rows(side)))
    areas = [over_quads(side, [ti.cast(part, ti.i32) for part in plane]) for plane in planes]
    bounds = [(plane[0] + (1 << 29)) >> 2 | plane[1] + (1 << 27) | plane[2] + (1 << 27) for plane in planes]
    # Mostly all are under 2**30 as they are. On a GPU, that shortcut would cost too many registers.
    if ti.static(side == 2) or any_set((bounds[0] | bounds[1] | bounds[2]) >> 28):
        areas[0], areas[1], areas[2] = fit(evaluated([over_quads(side, plane) for plane in planes]))
    first, second, third = [ti.cast(areas[k], ti.i64) * ti.cast(spread(facet.inverse_w[k]), ti.i64) for k in range(3)]
    fitted = fit(evaluated([first + second + third, second, third]))
    # A helper lane may lie beyond the plane's horizon, where 1/w is no longer positive.
    return Weights(fitted[1], fitted[2], ti.max(fitted[0], 1))


@func
def corner_values(facet: Facet, arena: Words, address: I32, width: int) -> list[list[I32]]:
    """Each of an attribute's integers, which are under 2**30, at the corners of a triangle or a piece of one."""
    words = at_vertices(facet, arena, address, width)
    values = [[words[k][n] for k in range(3)] for n in range(width)]
    if any_set(facet.triangle.flags & PIECE):
        for n, k in ti.static(ti.ndrange(width, 3)):
            second, third = [ti.cast(words[corner][n] - words[0][n], ti.i64) for corner in (1, 2)]
            rise = ti.cast(facet.share_1[k], ti.i64) * second + ti.cast(facet.share_2[k], ti.i64) * third
            values[n][k] = ti.cast(rise >> 30, ti.i32) + words[0][n]
    return values


@func
def interpolated(second: I32, third: I32, total: I32, start: I32, to_second: I32, to_third: I32) -> I64:
    """In one lane. The division rounds towards 0."""
    rise, reach = ti.i64(second) * to_second + ti.i64(third) * to_third, ti.i64(1) << _REACH_BITS
    return clamp(ti.raw_div(rise, ti.i64(total)) + start, -reach, reach)


@func
def interpolate(weights: Weights, values: list[I32]) -> I64:
    """`interpolated` in each lane. The CPU estimates the quotient in float64, and the remainder corrects it."""
    steps, zero = [values[1] - values[0], values[2] - values[0]], weights.total & 0
    result, is_unsure = ti.cast(zero, ti.i64), 1
    if ti.static(on_cpu() and lane_count(zero) > 4):
        second, third = [spread(convert(step, ti.f64)) for step in steps]
        rise = convert(weights.second, ti.f64) * second + convert(weights.third, ti.f64) * third
        bits = reinterpret(rise * (1.0 / convert(weights.total, ti.f64)) + ti.f64(1.5 * 2.0**52), ti.i64)
        quotient = ti.cast(bits, ti.i32)
        rest = weights.second * spread(steps[0]) + weights.third * spread(steps[1]) - quotient * weights.total
        overflow = ti.cast(bits >> 32, ti.i32) - (quotient >> 31) - 0x43380000 | quotient + (1 << 30) >> 31
        is_unsure = ti.i32(any_set(overflow | weights.total - (1 << 11) >> 31))
        quotient += (-quotient & rest) >> 31
        result = ti.cast(quotient - ((quotient & -rest) >> 31) + spread(values[0]), ti.i64)
    if is_unsure:
        given = [weights.second, weights.third, weights.total] + [
            spread(part) + zero for part in (values[0], steps[0], steps[1])
        ]
        if ti.static(lane_count(zero) > 4):
            for lane in range(zero.n):
                result[lane] = interpolated(*[lanes[lane] for lanes in given])
        else:
            result = ti.Vector([interpolated(*[lanes[lane] for lanes in given]) for lane in range(4)])
    return result


@func
def float_planes(facet: Facet, x: I32, y: I32) -> list[list[Lanes]]:
    """For `shares_at` pixels near (x, y): 1/w in proportion, and that times the shares of vertices 1 and 2."""
    edges, scales = edge_planes(facet.triangle, x, y), [convert(inverse_w, ti.f32) for inverse_w in facet.inverse_w]
    corners = [
        [
            convert(edges[k][0], ti.f32) * scales[k],
            convert(ti.cast(edges[k][1] >> SUBPIXEL_BITS, ti.i32), ti.f32) * (scales[k] * 2.0**SUBPIXEL_BITS),
            convert(ti.cast(edges[k][2] >> SUBPIXEL_BITS, ti.i32), ti.f32) * (scales[k] * 2.0**SUBPIXEL_BITS),
        ]
        for k in range(3)
    ]
    planes = [[corners[0][n] + corners[1][n] + corners[2][n] for n in range(3)], corners[1], corners[2]]
    if any_set(facet.triangle.flags & PIECE):
        for vertex, shares in ti.static([(1, facet.share_1), (2, facet.share_2)]):
            a, b, c = [convert(share, ti.f32) * 2.0**-30 for share in shares]
            for n in ti.static(range(3)):
                planes[vertex][n] = corners[0][n] * a + corners[1][n] * b + corners[2][n] * c
    return planes


@func
def shares_at(planes: list[list[Lanes]], x: Lanes, y: Lanes) -> list[Lanes]:
    """The shares of vertices 1 and 2 of the unclipped triangle, at pixels (x, y) from where `planes` start."""
    across, down = convert(x, ti.f32), convert(y, ti.f32)
    total, second, third = [spread(plane[0]) + across * spread(plane[1]) + down * spread(plane[2]) for plane in planes]
    inverse = 1.0 / at_least(total, 1.0)
    return [second * inverse, third * inverse]


@func
def exact_shares(side: int, facet: Facet, x: I32, y: I32) -> list[Lanes]:
    """The same from each quad's own integers, so that a tiny triangle's are as precise as a large one's."""
    planes = float_planes(facet, x + quad_columns(side), y + quad_rows(side))
    return shares_at(planes, columns(side) & 1, rows(side) & 1)
