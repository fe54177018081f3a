"""Perspective-correct interpolation over the four pixels of a quad, helper lanes included.

Lanes are numbered 0 1 over 2 3. Weights come from the snapped vertices, at the pixels' centres.
"""

from taichi_raster.backend.language import I32, I64, F32x4, I32x3, I64x4, Vector, Words, func, struct, ti
from taichi_raster.kernels.constants import COUNTERCLOCKWISE, HALF_PIXEL, PIECE, SUBPIXEL_BITS
from taichi_raster.kernels.fixed import bit_length, magnitude
from taichi_raster.kernels.records import Corners, Triangle


@struct
class Weights:
    """For each lane, the share of corners 1 and 2 is `second / total` and `third / total`. All are under 2**30."""

    second: I64x4
    third: I64x4
    total: I64x4


@func
def edge_plane(px: I32, py: I32, qx: I32, qy: I32, sign: I32, x: I32, y: I32) -> list[I64]:
    dx, dy = ti.i64((qx - px) * sign), ti.i64((qy - py) * sign)
    first = dx * ((y << SUBPIXEL_BITS) + HALF_PIXEL - py) - dy * ((x << SUBPIXEL_BITS) + HALF_PIXEL - px)
    return [first, -dy << SUBPIXEL_BITS, dx << SUBPIXEL_BITS]


@func
def edge_planes(t: Triangle, x: I32, y: I32) -> list[list[I64]]:
    """For each vertex: twice the area between pixel (x, y) and the opposite edge, and its steps right and down."""
    sign = ti.select(t.flags & COUNTERCLOCKWISE, -1, 1)
    return [
        edge_plane(t.x1, t.y1, t.x2, t.y2, sign, x, y),
        edge_plane(t.x2, t.y2, t.x0, t.y0, sign, x, y),
        edge_plane(t.x0, t.y0, t.x1, t.y1, sign, x, y),
    ]


@func
def excess_bits(a: I64x4, b: I64x4, c: I64x4) -> Vector:
    """The shift that brings all twelve values to 30 bits."""
    sizes = magnitude(a) | magnitude(b) | magnitude(c)
    return ti.i64(ti.max(bit_length(sizes[0] | sizes[1] | sizes[2] | sizes[3]) - 30, 0))


@func
def quad_weights(triangle: Triangle, corners: Corners, x: I32, y: I32) -> Weights:
    """For the quad whose first pixel is (x, y)."""
    planes = edge_planes(triangle, x, y)
    areas = [ti.Vector([at, at + right, at + down, at + right + down]) for at, right, down in planes]
    shift = excess_bits(*areas)
    first, second, third = [(areas[k] >> shift) * ti.i64(corners.inverse_w[k]) for k in range(3)]
    total = first + second + third
    shift = excess_bits(total, second, third)
    # A helper lane may lie beyond the plane's horizon, where 1/w is no longer positive.
    return Weights(second >> shift, third >> shift, ti.max(total >> shift, 1))


@func
def corner_values(triangle: Triangle, corners: Corners, arena: Words, address: I32, stride: int) -> I32x3:
    """An integer attribute under 2**30, at the corners of a triangle or a piece of one."""
    a, b, c = [arena[address + stride * corners.vertices[k]] for k in range(3)]
    values = ti.Vector([a, b, c])
    if triangle.flags & PIECE:
        rise = ti.cast(corners.share_1, ti.i64) * (b - a) + ti.cast(corners.share_2, ti.i64) * (c - a)
        values = ti.cast(rise >> 30, ti.i32) + a
    return values


@func
def interpolate(weights: Weights, values: I32x3) -> I64x4:
    rise = weights.second * ti.i64(values[1] - values[0]) + weights.third * ti.i64(values[2] - values[0])
    return ti.Vector([ti.raw_div(rise[lane], weights.total[lane]) for lane in range(4)]) + values[0]


@func
def shares_of(triangle: Triangle, corners: Corners, x: I32, y: I32) -> list[F32x4]:
    """In floats: for each lane, the share of vertices 1 and 2 of the unclipped triangle."""
    areas = edge_planes(triangle, x, y)
    across, down = ti.Vector([0.0, 1.0, 0.0, 1.0]), ti.Vector([0.0, 0.0, 1.0, 1.0])
    first, second, third = [
        (ti.f32(area[0]) + across * ti.f32(area[1]) + down * ti.f32(area[2])) * ti.f32(corners.inverse_w[k])
        for k, area in enumerate(areas)
    ]
    inverse = 1.0 / ti.max(first + second + third, 1.0)
    second, third = second * inverse, third * inverse
    if triangle.flags & PIECE:
        second, third = [
            (ti.f32(share[0]) + second * ti.f32(share[1] - share[0]) + third * ti.f32(share[2] - share[0])) * 2.0**-30
            for share in [corners.share_1, corners.share_2]
        ]
    return [second, third]
