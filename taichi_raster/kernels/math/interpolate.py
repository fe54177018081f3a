"""Perspective-correct interpolation over the pixels of a stamp, helper lanes included.

Weights come from the snapped vertices, at the pixels' centres.
"""

import operator
from typing import Any, TypeVar

from taichi_raster.backend.lanes import any_set, convert, evaluated, gather, split
from taichi_raster.backend.language import I32, I64, I32x3, Lanes, Words, func, load, struct, ti
from taichi_raster.kernels.constants import COUNTERCLOCKWISE, HALF_PIXEL, PIECE, SUBPIXEL_BITS
from taichi_raster.kernels.math.fixed import bit_length, divide, magnitude, mask, with_sign
from taichi_raster.kernels.math.stamp import columns, in_each_quad, per_quad, rows
from taichi_raster.kernels.records import Assembled, Corners, Triangle

S = TypeVar("S")


@struct
class Facet:
    """One triangle for a whole stamp, or one for each of its quads. Then its numbers are lanes."""

    triangle: Triangle
    corners: Corners
    vertices: list[I32x3]
    """`corners.vertices` of each, as numbers."""


@struct
class Weights:
    """For each lane, the share of corners 1 and 2 is `second / total` and `third / total`. All are under 2**30."""

    second: I32
    third: I32
    total: I32


def _side_by_side(records: list[S], names: str) -> S:
    """A record whose numbers are lanes, with one record's in each quad. It has only the fields named."""
    merged = object.__new__(type(records[0]))
    for name in names.split():
        fields = [getattr(record, name) for record in records]
        components = list(zip(*map(split, fields), strict=True))
        setattr(merged, name, [per_quad(component) for component in components] or per_quad(fields))
    return merged


def facet_at(batch: Assembled, slots: list[I32]) -> Facet:
    triangles = [load(Triangle, batch.triangles, slot) for slot in slots]
    corners = [load(Corners, batch.corners, slot) for slot in slots]
    return Facet(
        _side_by_side(triangles, "x0 y0 x1 y1 x2 y2 flags draw index"),
        _side_by_side(corners, "inverse_w share_1 share_2"),
        [record.vertices for record in corners],
    )


def at_vertices(facet: Facet, arena: Words, address: I32, stride: int) -> list[Any]:
    """A word of each of the unclipped triangle's three vertices."""
    corners = zip(*map(split, facet.vertices), strict=True)
    return [per_quad([gather(arena, address + stride * vertex) for vertex in corner]) for corner in corners]


@func
def edge_plane(px: I32, py: I32, qx: I32, qy: I32, reverse: I32, x: I32, y: I32) -> list[I64]:
    dx, dy = ti.cast((qx - px ^ reverse) - reverse, ti.i64), ti.cast((qy - py ^ reverse) - reverse, ti.i64)
    across, down = (x << SUBPIXEL_BITS) + HALF_PIXEL - px, (y << SUBPIXEL_BITS) + HALF_PIXEL - py
    return [dx * ti.cast(down, ti.i64) - dy * ti.cast(across, ti.i64), -dy << SUBPIXEL_BITS, dx << SUBPIXEL_BITS]


@func
def edge_planes(t: Triangle, x: I32, y: I32) -> list[list[I64]]:
    """For each vertex: twice the area between pixel (x, y) and the opposite edge, and its steps right and down."""
    reverse = mask(t.flags & COUNTERCLOCKWISE != 0)
    return [
        edge_plane(t.x1, t.y1, t.x2, t.y2, reverse, x, y),
        edge_plane(t.x2, t.y2, t.x0, t.y0, reverse, x, y),
        edge_plane(t.x0, t.y0, t.x1, t.y1, reverse, x, y),
    ]


@func
def fit(values: list[I64]) -> list[I32]:
    """Shifted so that all twelve values of each quad have 30 bits."""
    sizes = in_each_quad(operator.or_, magnitude(values[0]) | magnitude(values[1]) | magnitude(values[2]))
    shift = ti.cast(ti.max(bit_length(sizes) - 30, 0), ti.i64)
    return [ti.cast(value >> shift, ti.i32) for value in values]


@func
def weights_at(side: int, facet: Facet, x: I32, y: I32) -> Weights:
    """For the stamp whose first pixel is (x, y)."""
    areas = fit(evaluated([plane[0] for plane in edge_planes(facet.triangle, x + columns(side), y + rows(side))]))
    first, second, third = [ti.cast(areas[k], ti.i64) * ti.cast(facet.corners.inverse_w[k], ti.i64) for k in range(3)]
    fitted = fit(evaluated([first + second + third, second, third]))
    # A helper lane may lie beyond the plane's horizon, where 1/w is no longer positive.
    return Weights(fitted[1], fitted[2], ti.max(fitted[0], 1))


@func
def corner_values(facet: Facet, arena: Words, address: I32, stride: int) -> list[I32]:
    """An integer attribute under 2**30, at the corners of a triangle or a piece of one."""
    a, b, c = at_vertices(facet, arena, address, stride)
    values, corners = list(evaluated([a, b, c])), facet.corners
    if any_set(facet.triangle.flags & PIECE):
        for k in ti.static(range(3)):
            second, third = ti.cast(corners.share_1[k], ti.i64), ti.cast(corners.share_2[k], ti.i64)
            values[k] = ti.cast(second * ti.cast(b - a, ti.i64) + third * ti.cast(c - a, ti.i64) >> 30, ti.i32) + a
    return values


@func
def interpolate(weights: Weights, values: list[I32]) -> I64:
    """Exact as far as `divide` is."""
    second, third, total = [ti.cast(weight, ti.i64) for weight in (weights.second, weights.third, weights.total)]
    rise = second * ti.cast(values[1] - values[0], ti.i64) + third * ti.cast(values[2] - values[0], ti.i64)
    return with_sign(divide(magnitude(rise), total, (0,)), rise) + ti.cast(values[0], ti.i64)


@func
def float_planes(facet: Facet, x: I32, y: I32) -> list[list[Lanes]]:
    """`edge_planes` over w, for `shares_at` pixels near (x, y)."""
    planes = edge_planes(facet.triangle, x, y)
    scales = [convert(inverse_w, ti.f32) for inverse_w in facet.corners.inverse_w]
    return [
        [
            convert(planes[k][0], ti.f32) * scales[k],
            convert(ti.cast(planes[k][1] >> SUBPIXEL_BITS, ti.i32), ti.f32) * (scales[k] * 2.0**SUBPIXEL_BITS),
            convert(ti.cast(planes[k][2] >> SUBPIXEL_BITS, ti.i32), ti.f32) * (scales[k] * 2.0**SUBPIXEL_BITS),
        ]
        for k in range(3)
    ]


@func
def shares_at(side: int, facet: Facet, planes: list[list[Lanes]], x: I32, y: I32) -> list[Lanes]:
    """The share of vertices 1 and 2 of the unclipped triangle, in the stamp at (x, y) from where `planes` start."""
    across, down = convert(x + columns(side), ti.f32), convert(y + rows(side), ti.f32)
    return shares_of(facet, *[plane[0] + across * plane[1] + down * plane[2] for plane in planes])


@func
def exact_shares(side: int, facet: Facet, x: I32, y: I32) -> list[Lanes]:
    """The same from each pixel's own integers, so that a tiny triangle's are as precise as a large one's."""
    return shares_of(facet, *[plane[0] for plane in float_planes(facet, x + columns(side), y + rows(side))])


@func
def shares_of(facet: Facet, first: Lanes, second: Lanes, third: Lanes) -> list[Lanes]:
    inverse = 1.0 / ti.max(first + second + third, 1.0)
    second, third = second * inverse, third * inverse
    if any_set(facet.triangle.flags & PIECE):
        second, third = [
            (
                convert(share[0], ti.f32)
                + second * convert(share[1] - share[0], ti.f32)
                + third * convert(share[2] - share[0], ti.f32)
            )
            * 2.0**-30
            for share in [facet.corners.share_1, facet.corners.share_2]
        ]
    return [second, third]
