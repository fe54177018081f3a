"""Triangle set-up: culling, the pixel box and the depth plane."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import (
    I32,
    I64,
    I32x3,
    Lanes,
    Lines,
    Words,
    func,
    in_parallel,
    in_registers,
    load,
    load_at,
    store,
    struct,
    ti,
)
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.constants import Shape
from taichi_raster.kernels.depth import MODE_Z, DepthModel, key_of, plane_bias, slope
from taichi_raster.kernels.fixed import add_wide, choose, count_up, mask, shift_down
from taichi_raster.kernels.records import Assembled, Box, Corners, Draw, Geometry, Run, Triangle, Vertex, Window
from taichi_raster.kernels.rectangle import Rectangle, pixels_of, to_box
from taichi_raster.kernels.vertex import TRIANGLE_START, depth_at, find_draw, lift_of, planes_outside, screen_vertex


@struct
class Assembly:
    """How a batch is set up, as arguments."""

    triangle_count: I32
    group_size: I32
    """A group of this many triangles owns as many slots, and packs its survivors into the first of them."""
    groups: I32
    survivors: Words
    """For each group, the slots that it filled."""
    indices: Words
    """For each slot, its triangle."""
    clip_queue: Words
    slot_capacity: I32
    sample_reach: I32
    """How far the samples lie from their pixel's centre, in subpixels."""
    interpolated: I32
    """Triangles with any of these flags need their `Corners`."""


@struct
class Clipping:
    """A triangle that waits to be clipped."""

    slot: I32
    draw: I32
    index: I32


@struct
class Source:
    """The unclipped triangle that is being set up."""

    draw_index: I32
    draw: Draw
    run: Run
    index: I32
    vertices: I32x3
    """Among the clusters' positions."""


@struct
class Extent:
    """A triangle's place in the window."""

    rasterized: I32
    """1 if it survives culling."""
    sampled: I32
    """1 if moreover `box` is not empty."""
    box: Rectangle
    """The pixels that have a sample within its bounds."""


@func
def source_triangle(geometry: Geometry, draw_index: I32, draw: Draw, run: Run, index: I32) -> Source:
    vertices = ti.Vector([geometry.arena[run.cluster_indices + 3 * index + k] for k in range(3)])
    return Source(draw_index, draw, run, index, vertices)


@func
def mesh_vertices(geometry: Geometry, source: Source) -> I32x3:
    return ti.Vector([geometry.arena[source.run.indices + 3 * source.index + k] for k in range(3)])


@func
def inverse_w(corners: list[Vertex]) -> I32x3:
    """1/w of three vertices, in proportion: each is the product of the other two's w."""
    mantissas = [ti.i64(corners[k].w & 0x7FFFFF | 1 << 23) for k in range(3)]
    exponents = [corners[k].w >> 23 for k in range(3)]
    least = ti.min(*exponents)
    products = [mantissas[(k + 1) % 3] * mantissas[(k + 2) % 3] for k in range(3)]
    return ti.Vector([ti.max(ti.i32(shift_down(products[k], 18 + exponents[k] - least)), 1) for k in range(3)])


@func
def depth_plane(wide: bool, model: DepthModel, triangle: Triangle, signed_area: I64, corners: list[Vertex]) -> None:
    """Fill in the triangle's depth, slopes and nearest key."""
    lift = 0
    z0, z1, z2 = [corner.packed >> 24 for corner in corners]
    if ti.static(wide):
        lift = ti.min(*[lift_of(corner) for corner in corners])
        z0, z1, z2 = [depth_at(corner, lift) for corner in corners]
    dx1, dy1 = ti.i64(triangle.x1 - triangle.x0), ti.i64(triangle.y1 - triangle.y0)
    dx2, dy2 = ti.i64(triangle.x2 - triangle.x0), ti.i64(triangle.y2 - triangle.y0)
    along_x = slope((z1 - z0) * dy2 - (z2 - z0) * dy1, signed_area)
    along_y = slope((z2 - z0) * dx1 - (z1 - z0) * dx2, signed_area)
    bias = ti.i64(0)
    if ti.static(wide):
        bias = plane_bias(model, along_x, along_y, ti.max(z0, z1, z2))
    nearest = ti.select(model.mode == MODE_Z, ti.min(z0, z1, z2), ti.max(z0, z1, z2))
    triangle.depth, triangle.slope_x, triangle.slope_y = z0 + bias, along_x.value, along_y.value
    triangle.nearest = key_of(wide, model, nearest + bias, lift)
    triangle.flags |= (along_x.steep | along_y.steep) * c.STEEP | lift << c.LIFT_SHIFT


@func
def double_area(v: list[Vertex]) -> I64:
    """With y down, it is positive for a clockwise triangle."""
    dx1, dy1, dx2, dy2 = [
        ti.cast(d, ti.i64) for d in (v[1].x - v[0].x, v[1].y - v[0].y, v[2].x - v[0].x, v[2].y - v[0].y)
    ]
    return dx1 * dy2 - dy1 * dx2


@func
def is_back_face(area: I64, faces: I32) -> I32:
    return ti.cast(area > 0, ti.i32) ^ ti.i32(faces & c.MIRRORED != 0)


@func
def extent_of(window: Window, sample_reach: I32, faces: I32, v: list[Vertex]) -> Extent:
    """It takes no branch: which triangles survive is too irregular to predict."""
    area = double_area(v)
    left, right = ti.min(v[0].x, v[1].x, v[2].x), ti.max(v[0].x, v[1].x, v[2].x)
    top, bottom = ti.min(v[0].y, v[1].y, v[2].y), ti.max(v[0].y, v[1].y, v[2].y)

    # Each term is negative for one reason to cull.
    wrong_face = -(faces & c.CULL_FRONT << is_back_face(area, faces)) | mask(area == 0)
    width, height = window.frame_width << c.SUBPIXEL_BITS, window.frame_height << c.SUBPIXEL_BITS
    culled = wrong_face | (width - 1 - left) | (height - 1 - top) | (right - 1) | (bottom - 1)

    before, after = c.HALF_PIXEL - 1 - sample_reach, sample_reach - c.HALF_PIXEL
    box = Rectangle(
        left=ti.max(((left + before) >> c.SUBPIXEL_BITS) - window.left, 0),
        top=ti.max(((top + before) >> c.SUBPIXEL_BITS) - window.top, 0),
        right=ti.min(((right + after) >> c.SUBPIXEL_BITS) - window.left, window.width - 1),
        bottom=ti.min(((bottom + after) >> c.SUBPIXEL_BITS) - window.top, window.height - 1),
    )
    return Extent(culled >= 0, culled | (box.right - box.left) | (box.bottom - box.top) >= 0, box)


@func
def quads_in(box: Rectangle) -> I32:
    return ((box.right >> 1) - (box.left >> 1) + 1) * ((box.bottom >> 1) - (box.top >> 1) + 1)


@func
def set_up(wide: bool, window: Window, model: DepthModel, source: Source, v: list[Vertex]) -> Triangle:
    area = double_area(v)
    x, y = window.left << c.SUBPIXEL_BITS, window.top << c.SUBPIXEL_BITS
    flags = (
        source.draw.flags | is_back_face(area, source.draw.faces) * c.BACK_FACE | mask(area < 0) & c.COUNTERCLOCKWISE
    )
    triangle = Triangle(
        v[0].x - x, v[0].y - y, v[1].x - x, v[1].y - y, v[2].x - x, v[2].y - y,
        depth=0, slope_x=0, slope_y=0, nearest=0, flags=flags, draw=source.draw_index, index=source.index,
    )  # fmt: skip
    depth_plane(wide, model, triangle, area, v)
    return triangle


@func
def record_fate(out: Assembled, draw_index: I32, fate: int, count: I32) -> None:
    if count:
        count_up(out.status, c.FATES + len(c.FATE_NAMES) * draw_index + fate, count)


@func
def corners_of(geometry: Geometry, vertices: Words, source: Source) -> list[Vertex]:
    base = source.draw.vertex_start - source.draw.first_vertex
    return [screen_vertex(vertices, geometry.vertex_count, base + source.vertices[k]) for k in range(3)]


@func
def corner_lanes(shape: Shape, geometry: Geometry, vertices: Words, draw: Draw, rows: Lanes, corner: int) -> Vertex:
    """One corner of the triangles whose indices lie at `rows`: only its place, and the planes that it is outside."""
    base = draw.vertex_start - draw.first_vertex
    indices = [base + geometry.arena[rows[lane] + corner] for lane in range(shape.lanes)]
    x, y, low = [ti.Vector([vertices[4 * index + word] for index in indices]) for word in range(3)]
    return Vertex(x, y, low, 0)


@struct
class Stretch:
    """The triangles of one draw within one group."""

    draw_index: I32
    draw: Draw
    run: Run
    first: I32
    """In the mesh."""
    last: I32


@func
def cull(
    shape: Shape,
    geometry: Geometry,
    window: Window,
    assembly: Assembly,
    vertices: Words,
    out: Assembled,
    stretch: Stretch,
    first_slot: I32,
) -> I32:
    """Give each survivor a slot, with its box and index, and return the next free slot. It works in lanes."""
    slot, first, lanes = first_slot, stretch.first, ti.Vector(ti.static(list(range(shape.lanes))))
    whole, nonfinite = lanes & 0, lanes & 0
    while first <= stretch.last:
        rows = stretch.run.cluster_indices + 3 * ti.min(first + lanes, stretch.last)
        corners = [corner_lanes(shape, geometry, vertices, stretch.draw, rows, k) for k in range(3)]
        codes = [planes_outside(corner) for corner in corners]
        any_outside, all_outside = codes[0] | codes[1] | codes[2], codes[0] & codes[1] & codes[2]
        real, broken = mask(first + lanes <= stretch.last), mask(any_outside & c.NOT_FINITE != 0)
        inside = real & mask(any_outside & c.NEEDS_CLIPPING == 0)
        extent = extent_of(window, assembly.sample_reach, stretch.draw.faces, corners)
        whole, nonfinite = whole + (extent.rasterized & inside), nonfinite - (real & broken)
        kept = choose(inside, extent.sampled, -(real & ~broken & mask(all_outside == 0)))
        box = to_box(extent.box)
        box.low |= ~inside  # to be clipped, and with no pieces yet

        # Every triangle writes to the next slot, and only a survivor moves on from it.
        for lane in ti.static(range(shape.lanes)):
            if real[lane]:
                store(Box(box.low[lane], box.high[lane]), out.boxes, slot)
                assembly.indices[slot] = first + lane
            slot += kept[lane]
        first += shape.lanes
    record_fate(out, stretch.draw_index, c.WHOLE, whole.sum())
    record_fate(out, stretch.draw_index, c.NONFINITE, nonfinite.sum())
    return slot


@kernel
def set_up_triangles(
    shape: Shape,
    wide: bool,
    geometry: Geometry,
    window: Window,
    model: DepthModel,
    assembly: Assembly,
    vertices: Words,
    out: Assembled,
    triangles: Lines,
) -> None:
    """Set up the triangles that lie inside all planes. One that crosses a plane keeps its slot, and is queued."""
    in_parallel(2)
    for group in range(assembly.groups):
        start = slot = group * assembly.group_size
        end = ti.min(start + assembly.group_size, assembly.triangle_count)
        index = find_draw(geometry, TRIANGLE_START, start)
        tables, frame, depth = in_registers(geometry), in_registers(window), in_registers(model)
        while start < end:
            draw = load(Draw, tables.draws, index)
            run = load_at(Run, tables.arena, draw.run)
            stop, offset = (
                ti.min(end, draw.triangle_start + draw.triangle_count),
                draw.first_triangle - draw.triangle_start,
            )
            stretch, first_slot = Stretch(index, draw, run, start + offset, stop - 1 + offset), slot
            slot = cull(shape, tables, frame, assembly, vertices, out, stretch, first_slot)

            quads = ti.i64(0)
            for place in range(first_slot, slot):
                box = load(Box, out.boxes, place)
                if box.low < 0:
                    waiting = Clipping(place, index, assembly.indices[place])
                    store(waiting, assembly.clip_queue, count_up(out.status, c.CLIP_QUEUE, 1))
                else:
                    source = source_triangle(tables, index, draw, run, assembly.indices[place])
                    corners = corners_of(tables, vertices, source)
                    store(set_up(wide, frame, depth, source, corners), triangles, place)
                    if draw.flags & assembly.interpolated:
                        unclipped = ti.Vector([0, 0, 0])
                        whole = Corners(inverse_w(corners), mesh_vertices(tables, source), unclipped, unclipped)
                        store(whole, out.corners, place)
                        quads += quads_in(pixels_of(box))
            if draw.flags & c.BLEND:
                add_wide(out.status, c.BLEND_QUADS, quads)
            start, index = stop, index + 1
        assembly.survivors[group] = slot - group * assembly.group_size
