"""Triangle set-up: culling, the pixel box and the depth plane."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import I32, I32x3, Words, func, in_parallel, load, load_at, store, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.depth import MODE_Z, DepthModel, any_key, plane_bias, slope
from taichi_raster.kernels.fixed import add_wide, count_up, mask, shift_down
from taichi_raster.kernels.records import Assembled, Box, Corners, Draw, Geometry, Run, Triangle, Vertex, Window
from taichi_raster.kernels.vertex import TRIANGLE_START, depth_at, find_draw, lift_of, planes_outside


@struct
class Assembly:
    """How a batch is set up, as arguments."""

    triangle_count: I32
    group_size: I32
    """A group of this many triangles owns as many slots, and packs its survivors into the first of them."""
    groups: I32
    survivors: Words
    """For each group, the slots that it filled."""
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
    index: I32
    vertices: I32x3


@struct
class Outcome:
    rasterized: I32
    """It survived culling."""
    stored: I32
    """And its box holds a sample of the window."""
    quads: I32
    """In that box."""


@func
def source_triangle(geometry: Geometry, draw_index: I32, draw: Draw, run: Run, index: I32) -> Source:
    vertices = ti.Vector([geometry.arena[run.indices + 3 * index + k] for k in range(3)])
    return Source(draw_index, draw, index, vertices)


@func
def inverse_w(corners: list[Vertex]) -> I32x3:
    """1/w of three vertices, in proportion: each is the product of the other two's w."""
    mantissas = [ti.i64(corners[k].w & 0x7FFFFF | 1 << 23) for k in range(3)]
    exponents = [corners[k].w >> 23 for k in range(3)]
    least = ti.min(*exponents)
    products = [mantissas[(k + 1) % 3] * mantissas[(k + 2) % 3] for k in range(3)]
    return ti.Vector([ti.max(ti.i32(shift_down(products[k], 18 + exponents[k] - least)), 1) for k in range(3)])


@func
def depth_plane(model: DepthModel, triangle: Triangle, corners: list[Vertex]) -> None:
    """Fill in the triangle's depth, slopes and nearest key."""
    lift = ti.min(*[lift_of(corners[k]) for k in range(3)])
    z0, z1, z2 = [depth_at(corners[k], lift) for k in range(3)]
    dx1, dy1 = ti.i64(triangle.x1 - triangle.x0), ti.i64(triangle.y1 - triangle.y0)
    dx2, dy2 = ti.i64(triangle.x2 - triangle.x0), ti.i64(triangle.y2 - triangle.y0)
    sign = ti.select(triangle.flags & c.COUNTERCLOCKWISE, -1, 1)
    area = (dx1 * dy2 - dy1 * dx2) * sign
    along_x = slope(((z1 - z0) * dy2 - (z2 - z0) * dy1) * sign, area)
    along_y = slope(((z2 - z0) * dx1 - (z1 - z0) * dx2) * sign, area)
    bias = ti.i64(0)
    if model.slope_bias | model.float_bias:
        bias = plane_bias(model, along_x, along_y, ti.max(z0, z1, z2))
    nearest = ti.select(model.mode == MODE_Z, ti.min(z0, z1, z2), ti.max(z0, z1, z2))
    triangle.depth, triangle.slope_x, triangle.slope_y = z0 + bias, along_x.value, along_y.value
    triangle.nearest = any_key(model, nearest + bias, lift)
    triangle.flags |= (along_x.steep | along_y.steep) * c.STEEP | lift << c.LIFT_SHIFT


@func
def set_up(
    window: Window, model: DepthModel, assembly: Assembly, out: Assembled, source: Source, v: list[Vertex], slot: I32
) -> Outcome:
    """Cull a triangle or a piece of one, or store it in `slot`."""
    outcome = Outcome(0, 0, 0)
    area = ti.i64(v[1].x - v[0].x) * (v[2].y - v[0].y) - ti.i64(v[1].y - v[0].y) * (v[2].x - v[0].x)
    back = ti.i32(area > 0) ^ ti.i32(
        source.draw.faces & c.MIRRORED != 0
    )  # y points down, so a positive area is clockwise
    left, right = ti.min(v[0].x, v[1].x, v[2].x), ti.max(v[0].x, v[1].x, v[2].x)
    top, bottom = ti.min(v[0].y, v[1].y, v[2].y), ti.max(v[0].y, v[1].y, v[2].y)
    # Each term is negative for one reason to cull, so that a single branch decides.
    faces = -(source.draw.faces & ti.select(back, c.CULL_BACK, c.CULL_FRONT)) | mask(area == 0)
    before_end = ti.min((window.frame_width << c.SUBPIXEL_BITS) - left, (window.frame_height << c.SUBPIXEL_BITS) - top)
    outcome.rasterized = ti.i32(faces | ti.min(before_end, right, bottom) - 1 >= 0)

    # The pixels that have a sample within the triangle's box.
    before, after = c.HALF_PIXEL - 1 - assembly.sample_reach, assembly.sample_reach - c.HALF_PIXEL
    first_x = ti.max((left + before >> c.SUBPIXEL_BITS) - window.left, 0)
    first_y = ti.max((top + before >> c.SUBPIXEL_BITS) - window.top, 0)
    last_x = ti.min((right + after >> c.SUBPIXEL_BITS) - window.left, window.width - 1)
    last_y = ti.min((bottom + after >> c.SUBPIXEL_BITS) - window.top, window.height - 1)
    outcome.stored = outcome.rasterized & ti.i32((last_x - first_x) | (last_y - first_y) >= 0)

    if outcome.stored:
        outcome.quads = ((last_x >> 1) - (first_x >> 1) + 1) * ((last_y >> 1) - (first_y >> 1) + 1)
        store(Box(first_x | first_y << 16, last_x | last_y << 16), out.boxes, slot)
        x, y = window.left << c.SUBPIXEL_BITS, window.top << c.SUBPIXEL_BITS
        flags = source.draw.flags | ti.select(back, c.BACK_FACE, 0) | ti.select(area < 0, c.COUNTERCLOCKWISE, 0)
        triangle = Triangle(
            v[0].x - x, v[0].y - y, v[1].x - x, v[1].y - y, v[2].x - x, v[2].y - y,
            depth=0, slope_x=0, slope_y=0, nearest=0, flags=flags, draw=source.draw_index, index=source.index,
        )  # fmt: skip
        depth_plane(model, triangle, v)
        store(triangle, out.triangles, slot)
    return outcome


@func
def record_fate(out: Assembled, draw_index: I32, fate: int, count: I32) -> None:
    if count:
        count_up(out.status, c.FATES + len(c.FATE_NAMES) * draw_index + fate, count)


@kernel
def set_up_triangles(
    geometry: Geometry, window: Window, model: DepthModel, assembly: Assembly, vertices: Words, out: Assembled
) -> None:
    """Set up the triangles that lie inside all planes. One that crosses a plane keeps its slot, and is queued."""
    in_parallel(16)
    for group in range(assembly.groups):
        start = slot = group * assembly.group_size
        end = ti.min(start + assembly.group_size, assembly.triangle_count)
        index = find_draw(geometry, TRIANGLE_START, start)
        while start < end:
            draw = load(Draw, geometry.draws, index)
            run = load_at(Run, geometry.arena, draw.run)
            stop = ti.min(end, draw.triangle_start + draw.triangle_count)
            whole, nonfinite, quads = 0, 0, ti.i64(0)
            for ordinal in range(start, stop):
                source = source_triangle(
                    geometry, index, draw, run, ordinal - draw.triangle_start + draw.first_triangle
                )
                base = draw.vertex_start - draw.first_vertex
                corners = [load(Vertex, vertices, base + source.vertices[k]) for k in range(3)]
                outside = [planes_outside(corners[k]) for k in range(3)]
                if outside[0] | outside[1] | outside[2] == 0:
                    outcome = set_up(window, model, assembly, out, source, corners, slot)
                    if outcome.stored and draw.flags & assembly.interpolated:
                        zeros = ti.Vector([0, 0, 0])
                        store(Corners(inverse_w(corners), source.vertices, zeros, zeros), out.corners, slot)
                    whole, slot, quads = whole + outcome.rasterized, slot + outcome.stored, quads + outcome.quads
                elif (outside[0] | outside[1] | outside[2]) & c.NOT_FINITE:
                    nonfinite += 1
                elif outside[0] & outside[1] & outside[2] == 0:
                    waiting = Clipping(slot, index, source.index)
                    store(waiting, assembly.clip_queue, count_up(out.status, c.CLIP_QUEUE, 1))
                    store(Box(~0, 0), out.boxes, slot)  # no pieces yet
                    slot += 1
            record_fate(out, index, c.WHOLE, whole)
            record_fate(out, index, c.NONFINITE, nonfinite)
            if draw.flags & c.BLEND:
                add_wide(out.status, c.BLEND_QUADS, quads)
            start, index = stop, index + 1
        assembly.survivors[group] = slot - group * assembly.group_size
