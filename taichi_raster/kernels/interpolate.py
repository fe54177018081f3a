"""Perspective-correct interpolation over the four pixels of a quad, helper lanes included.

Lanes are numbered 0 1 over 2 3. Weights come from the snapped vertices, at the pixels' centres.
"""

from taichi_raster.backend.language import I32, F32x4, I32x3, I64x4, Vector, Words, func, struct, ti
from taichi_raster.kernels.constants import COUNTERCLOCKWISE, HALF_PIXEL, PIECE, SUBPIXEL_BITS
from taichi_raster.kernels.fixed import bit_length
from taichi_raster.kernels.records import Corners, Triangle


@struct
class Weights:
    """For each lane, the share of corners 1 and 2 is `second / total` and `third / total`. All are under 2**30."""

    second: I64x4
    third: I64x4
    total: I64x4


@func
def edge_values(triangle: Triangle, x: I32, y: I32) -> list[I64x4]:
    """For each vertex and lane, twice the area between the lane and the opposite edge, in subpixels."""
    xs, ys = [triangle.x0, triangle.x1, triangle.x2], [triangle.y0, triangle.y1, triangle.y2]
    sign = ti.select(triangle.flags & COUNTERCLOCKWISE, -1, 1)
    values = [ti.Vector.zero(ti.i64, 4) for _ in range(3)]
    for k in ti.static(range(3)):
        p, q = ti.static((k + 1) % 3, (k + 2) % 3)
        dx, dy = ti.i64((xs[q] - xs[p]) * sign), ti.i64((ys[q] - ys[p]) * sign)
        first = dx * ((y << SUBPIXEL_BITS) + HALF_PIXEL - ys[p]) - dy * ((x << SUBPIXEL_BITS) + HALF_PIXEL - xs[p])
        right, down = -dy << SUBPIXEL_BITS, dx << SUBPIXEL_BITS
        values[k] = ti.Vector([first, first + right, first + down, first + right + down])
    return values


@func
def excess_bits(a: I64x4, b: I64x4, c: I64x4) -> Vector:
    """The shift that brings all twelve values to 30 bits."""
    sizes = ti.max(a, -a) | ti.max(b, -b) | ti.max(c, -c)  # `ti.abs` does not take SIMD vectors
    return ti.i64(ti.max(bit_length(sizes[0] | sizes[1] | sizes[2] | sizes[3]) - 30, 0))


@func
def quad_weights(triangle: Triangle, corners: Corners, x: I32, y: I32) -> Weights:
    """For the quad whose first pixel is (x, y)."""
    areas = edge_values(triangle, x, y)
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
def barycentrics(triangle: Triangle, corners: Corners, weights: Weights) -> tuple[F32x4, F32x4]:
    """For each lane, the share of vertices 1 and 2 of the unclipped triangle."""
    inverse = 1.0 / ti.cast(ti.cast(weights.total, ti.i32), ti.f32)
    second = ti.cast(ti.cast(weights.second, ti.i32), ti.f32) * inverse
    third = ti.cast(ti.cast(weights.third, ti.i32), ti.f32) * inverse
    if triangle.flags & PIECE:
        second, third = [
            (ti.f32(share[0]) + second * ti.f32(share[1] - share[0]) + third * ti.f32(share[2] - share[0])) * 2.0**-30
            for share in [corners.share_1, corners.share_2]
        ]
    return second, third
