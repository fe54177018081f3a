"""Clipping against the near plane, the far plane and the guard band.

Sutherland and Hodgman, "Reentrant polygon clipping" (1974). An edge is always cut from its inner end, so the two
triangles that share it get the same point. Polygons live in device memory: as local arrays they would spill on a GPU,
and take lavapipe twenty seconds to compile.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.language import (
    I32,
    I64,
    I64x4,
    Vector,
    Words,
    frozen_struct,
    func,
    load,
    load_at,
    store,
    struct,
    ti,
    words_in,
)
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.extent import box_in_window, extent_of, quads_in
from taichi_raster.kernels.geometry.setup import (
    Assembly,
    Clipping,
    Source,
    add_blended_quads,
    cluster_vertex,
    inverse_w,
    mesh_vertices,
    needs_corners,
    record_fate,
    set_up,
)
from taichi_raster.kernels.geometry.vertex import ClipPosition, clip_position, project
from taichi_raster.kernels.math.depth import DepthModel
from taichi_raster.kernels.math.fixed import count_up, shift_down
from taichi_raster.kernels.records import Assembled, Box, Corners, Draw, Geometry, Run, Vertex, Window

X, Y, Z, REVERSED_Z = range(4)
MAX_POINTS = 12
"""Six planes leave a convex polygon at most nine. The rest is room for rounding."""
_FRACTION_BITS = 60


@struct
class Point:
    position: I64x4
    exponent: I32
    share_1: I64
    """Of the triangle's vertex 1, with _FRACTION_BITS."""
    share_2: I64


@frozen_struct
class Clippers:
    """The threads that clip, as arguments. Each has room for two polygons, and for one on the screen."""

    count: I32
    points: Words
    vertices: Words


POINT_WORDS, VERTEX_WORDS = 2 * MAX_POINTS * words_in(Point), MAX_POINTS * words_in(Vertex)


@func
def distance(position: I64x4, plane: I32) -> I64:
    """Negative outside. The planes are numbered as in `vertex.outcode`."""
    side = ti.select(plane < 4, position[X], position[Y])
    guard = position[Z] + position[REVERSED_Z] + ti.select(plane & 1, -side, side)
    return ti.select(plane < 2, ti.select(plane == 0, position[Z], position[REVERSED_Z]), guard)


@func
def fraction(part: I64, whole: I64) -> I64:
    """part / whole for 0 <= part < whole, with _FRACTION_BITS, rounded down: one bit at a time."""
    quotient, rest = ti.i64(0), part
    for _ in range(_FRACTION_BITS):
        fits = rest >= whole - rest
        rest -= ti.select(fits, whole - rest, -rest)
        quotient = quotient << 1 | ti.i64(fits)
    return quotient


@func
def between(start: Vector, end: Vector, share: I64) -> Vector:
    """start + (end - start) * share / 2**_FRACTION_BITS, rounded down. The product is taken in halves."""
    half = ti.static(_FRACTION_BITS // 2)
    span_high, span_low = (end - start) >> half, (end - start) & (1 << half) - 1
    share_high, share_low = share >> half, share & (1 << half) - 1
    middle = span_high * share_low + span_low * share_high + (span_low * share_low >> half)
    return start + span_high * share_high + (middle >> half)


@func
def crossing(inner: Point, outer: Point, plane: I32) -> Point:
    exponent = ti.max(inner.exponent, outer.exponent)
    start, end = [shift_down(point.position, exponent - point.exponent) for point in (inner, outer)]
    inside, outside = ti.max(distance(start, plane), 0), ti.min(distance(end, plane), -1)
    share = fraction(inside, inside - outside)
    position = between(start, end, share)
    if plane == 0:
        position[Z] = 0
    if plane == 1:
        position[REVERSED_Z] = 0
    shares = [between(inner.share_1, outer.share_1, share), between(inner.share_2, outer.share_2, share)]
    return Point(position, exponent, *shares)


@func
def clip_polygon(points: Words, start: I32) -> I32:
    """Clip the triangle at row `start`, leave the polygon there, and return its size."""
    size = 3
    for plane in range(c.PLANES):
        source, target, kept = start + (plane & 1) * MAX_POINTS, start + (~plane & 1) * MAX_POINTS, 0
        for k in range(size):
            this, following = source + k, source + ti.select(k + 1 < size, k + 1, 0)
            here, there = [distance(load(Point, points, row).position, plane) for row in (this, following)]
            if here >= 0 and kept < MAX_POINTS:
                store(load(Point, points, this), points, target + kept)
                kept += 1
            if ti.min(here, there) < 0 < ti.max(here, there) and kept < MAX_POINTS:
                inner = load(Point, points, ti.select(here > 0, this, following))
                outer = load(Point, points, ti.select(here > 0, following, this))
                store(crossing(inner, outer, plane), points, target + kept)
                kept += 1
        size = kept
    return size


@func
def clip_and_project(
    geometry: Geometry, window: Window, model: DepthModel, clippers: Clippers, clipper: I32, source: Source
) -> I32:
    """Fill a clipper's points and vertices from a triangle, and return their number."""
    start = 2 * MAX_POINTS * clipper
    for k in range(3):
        at = clip_position(geometry, source.draw, source.run, cluster_vertex(geometry, source, k))
        shares = [ti.i64(k == vertex) << _FRACTION_BITS for vertex in (1, 2)]
        store(Point(ti.Vector([at.x, at.y, at.z, at.reversed_z]), at.exponent, *shares), clippers.points, start + k)
    size = clip_polygon(clippers.points, start)
    for k in range(size):
        point = load(Point, clippers.points, start + k)
        x, y, z, reversed_z = point.position
        vertex = project(ClipPosition(x, y, z, reversed_z, point.exponent, 0), window, model, 0)
        store(vertex, clippers.vertices, MAX_POINTS * clipper + k)
    return size


@func
def set_up_fan(
    geometry: Geometry,
    window: Window,
    model: DepthModel,
    assembly: Assembly,
    out: Assembled,
    clippers: Clippers,
    clipper: I32,
    source: Source,
    pieces: I32,
) -> Box:
    """Set up the pieces, in slots after the triangles'. If those run out, the host starts over with more."""
    first = slot = assembly.first_piece + count_up(out.status, c.PIECES, pieces)
    rasterized, quads = 0, ti.i64(0)
    for piece in range(ti.select(first + pieces <= assembly.slot_capacity, pieces, 0)):
        fan = [0, piece + 1, piece + 2]
        corners = [load(Vertex, clippers.vertices, MAX_POINTS * clipper + k) for k in fan]
        extent = extent_of(window, assembly.sample_reach, source.draw.faces, corners)
        rasterized += extent.rasterized
        if extent.sampled:
            store(box_in_window(extent, source.draw), out.boxes, slot)
            store(set_up(True, window, model, source, corners), out.triangles, slot)
            if needs_corners(assembly, source.draw):
                points = [load(Point, clippers.points, 2 * MAX_POINTS * clipper + k) for k in fan]
                share_1 = ti.Vector([point.share_1 >> 30 for point in points])
                share_2 = ti.Vector([point.share_2 >> 30 for point in points])
                inverses = inverse_w([corner.w for corner in corners])
                store(Corners(inverses, share_1, share_2, mesh_vertices(geometry, source)), out.corners, slot)
            slot, quads = slot + 1, quads + quads_in(extent.box)
    record_fate(out, source.draw_index, c.CLIPPED, ti.min(rasterized, 1))
    record_fate(out, source.draw_index, c.CUT_PIECES, rasterized)
    add_blended_quads(out, assembly, source.draw, quads)
    return Box(~(slot - first), first)


@kernel()
def clip_triangles(
    clipper: Item,
    geometry: Geometry,
    window: Window,
    model: DepthModel,
    assembly: Assembly,
    clippers: Clippers,
    out: Assembled,
) -> None:
    """Cut each queued triangle into a fan, and make its own slot name the pieces."""
    jobs = (ti.cast(out.status[c.CLIP_QUEUE], ti.i32) - clipper + clippers.count - 1) // clippers.count
    for turn in range(jobs):
        job = load(Clipping, assembly.clip_queue, clipper + turn * clippers.count)
        draw = load(Draw, geometry.draws, job.draw)
        draw.flags |= c.PIECE
        source = Source(job.draw, draw, load_at(Run, geometry.arena, draw.run), job.index)
        pieces = ti.max(clip_and_project(geometry, window, model, clippers, clipper, source) - 2, 0)
        link = set_up_fan(geometry, window, model, assembly, out, clippers, clipper, source, pieces)
        store(link, out.boxes, job.slot)
