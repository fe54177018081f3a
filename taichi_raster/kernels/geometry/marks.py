"""From points and edges to slots, on any device. A point takes one slot, and an edge two triangles."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.language import (
    I32,
    I64,
    Vector,
    assign,
    changed,
    func,
    in_registers,
    load,
    load_at,
    store,
    struct,
    ti,
)
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.clip import Point, crossing, distance
from taichi_raster.kernels.geometry.extent import box_in_window, extent_of, quads_in
from taichi_raster.kernels.geometry.setup import (
    Source,
    Stage,
    add_blended_quads,
    inverse_w,
    needs_corners,
    record_fate,
    set_up,
)
from taichi_raster.kernels.geometry.vertex import (
    TRIANGLE_START,
    ClipPosition,
    find_draw,
    mesh_position,
    outcode,
    project,
)
from taichi_raster.kernels.math.depth import Slope, key_of, plane_bias
from taichi_raster.kernels.math.fixed import bit_length, clamp, scale, shift_down
from taichi_raster.kernels.math.sphere import INVERSE_BITS
from taichi_raster.kernels.records import Box, Corners, Draw, Lens, Run, Triangle, Vertex

_ONE = 1 << c.POINT_BITS
_LEAST_RADIUS, _MOST_RADIUS = 1 << INVERSE_BITS - 30, 1 << 29
_MOST_SHARE = _ONE * 15 // 16
"""Of its distance, a sphere's radius. Beyond, its outline is hardly an ellipse any more."""
_MOST_TANGENT = 8 * _ONE


@struct
class Fates:
    """Of the primitives that a thread takes of one draw."""

    nonfinite: I32
    whole: I32
    clipped: I32
    quads: I64


@func
def times(a: I64, b: I64, exponent: I32) -> I64:
    """a * b * 2**exponent, from the top 31 bits of `a`, for a `b` under 2**31. It stays under 2**61."""
    dropped = ti.max(bit_length(a) - 31, 0)
    product = shift_down(a, dropped) * b
    return scale(product, ti.min(exponent + dropped, 61 - bit_length(product)))


@func
def root_of(value: I64) -> I64:
    """Rounded down, of under 2**50. One of Newton's steps takes a float's to within 1 above."""
    guess = ti.cast(ti.sqrt(ti.cast(value, ti.f32)), ti.i64) + 1
    root = (guess + ti.raw_div(value, guess)) >> 1
    return root - ti.i64(root * root > value)


@func
def put_ellipse(
    wide: bool, stage: Stage, source: Source, lens: Lens, radius: I64, v: list[Vertex], slot: I32, fates: Fates
) -> None:
    """`v` are the point's centre, and its nearest place."""
    window, model, draw = stage.window, stage.model, source.draw
    offsets, tangents, share = ti.Vector([ti.i64(0), ti.i64(0)]), ti.Vector([ti.i64(0), ti.i64(0)]), ti.i64(0)
    if lens.focal[1]:
        offsets = ti.cast(ti.Vector([v[0].x, v[0].y]), ti.i64) - lens.centre
        for axis in ti.static(range(2)):
            tangents[axis] = clamp(
                ti.raw_div(offsets[axis] * _ONE, ti.i64(lens.focal[axis])), -_MOST_TANGENT, _MOST_TANGENT
            )
        share = ti.raw_div(radius << c.POINT_BITS - c.RADIUS_BITS, ti.i64(lens.focal[1]))
    if share <= _MOST_SHARE:
        k = _ONE - (share * share >> c.POINT_BITS)
        root_k = root_of(k << c.POINT_BITS)
        root_n = root_of(k + (tangents.dot(tangents) >> c.POINT_BITS) << c.POINT_BITS)
        tall = ti.raw_div(radius << c.POINT_BITS, root_k)
        radii = [clamp(each, _LEAST_RADIUS, ti.i64(1) << 31) for each in (tall * lens.aspect >> c.POINT_BITS, tall)]
        x, y = [
            ti.i32(clamp(ti.raw_div(offsets[n] * (_ONE - k), k), -(1 << 26), 1 << 26)) + [v[0].x, v[0].y][n]
            for n in range(2)
        ]
        leans = [ti.i32(ti.raw_div(tangents[n] * _ONE, root_n)) for n in range(2)]
        halves = [ti.i32(ti.raw_div(radii[n] * root_n, root_k) >> c.RADIUS_BITS) for n in range(2)]
        for n in ti.static(range(2)):
            if lens.is_square:
                leans[n] = halves[n]
            else:
                halves[n] += (halves[n] >> 6) + 2  # more than rounding can add

        corners = [Vertex(x + a * halves[0], y + b * halves[1], 0, 0, 0, 0) for a, b in ((-1, -1), (1, -1), (-1, 1))]
        extent = extent_of(window, stage.assembly.sample_reach, 0, corners)
        fates.whole += extent.rasterized
        if extent.sampled:
            lift, bias = ti.min(v[0].lift, v[1].lift), ti.i64(0)
            middle, nearest = [shift_down(place.depth, place.lift - lift) for place in v]
            if ti.static(wide):
                bias = plane_bias(model, Slope(0, 0), Slope(0, 0), ti.max(middle, nearest))
            rise = (nearest - middle) * (_ONE - share) >> c.POINT_BITS
            inverses = [ti.raw_div(ti.i64(1) << INVERSE_BITS, each) for each in radii]
            point = Triangle(
                x - (window.left << c.SUBPIXEL_BITS), y - (window.top - draw.top << c.SUBPIXEL_BITS),
                inverses[0], inverses[1], leans[0], leans[1],
                nearest=key_of(wide, model, nearest + bias, lift),
                flags=draw.flags | c.STEEP | lens.is_square * c.SQUARE | lift << c.LIFT_SHIFT,
                depth=middle + ti.raw_div(rise * share, k) + bias,
                slope_x=ti.raw_div(rise * _ONE, root_k * root_n >> c.POINT_BITS),
                slope_y=nearest + bias,
                draw=source.draw_index, index=source.index,
            )  # fmt: skip
            store(point, stage.out.triangles, slot)
            store(box_in_window(extent, draw), stage.out.boxes, slot)
            fates.quads += quads_in(extent.box)


@func
def set_up_point(wide: bool, stage: Stage, source: Source, lens: Lens, slot: I32, fates: Fates) -> None:
    arena = ti.static(stage.geometry.arena)
    store(Box(-1, 0), stage.out.boxes, slot)
    if lens.order:
        source.index = arena[lens.order + source.index]
    centre = mesh_position(stage.geometry, source.draw, source.run, source.index)
    fates.nonfinite += centre.not_finite
    if outcode(centre, stage.window) & c.NEEDS_CLIPPING == 0:
        w, radius = ti.max(centre.z + centre.reversed_z, 1), ti.i64(lens.fixed_radius)
        if radius == 0:
            bits, shift = arena[source.run.cluster_indices + source.index * lens.radius_step], 31 - bit_length(w)
            biased = bits >> 23 & 255
            exponent = ti.max(biased, 1) - 150 + lens.size[1] - centre.exponent + shift
            radius = ti.raw_div(
                times(bits & 0x7FFFFF | ti.min(biased, 1) << 23, lens.size[0], exponent), scale(w, shift)
            )
        if 0 < radius < _MOST_RADIUS:
            reach = times(w, radius, -30)
            near, far = [times(reach, factor[0], factor[1] + 30) for factor in (lens.to_near, lens.to_far)]
            if near <= centre.z:
                front = changed(centre, z=centre.z - near, reversed_z=centre.reversed_z + far)
                v = [project(place, stage.window, stage.model, 0) for place in (centre, front)]
                put_ellipse(wide, stage, source, lens, radius, v, slot, fates)


@func
def end_of(stage: Stage, source: Source, vertex: I32, share: I64) -> tuple[Point, I32]:
    at = mesh_position(stage.geometry, source.draw, source.run, vertex)
    return Point(ti.Vector([at.x, at.y, at.z, at.reversed_z]), at.exponent, share, 0), at.not_finite


@func
def clip_segment(ends: list[Point]) -> Vector:
    """Whether anything is left of it, and whether it was cut."""
    is_left, is_cut = 1, 0
    for plane in range(c.PLANES):
        first, second = [distance(end.position, plane) for end in ends]
        if first < 0 or second < 0:
            is_left, is_cut = is_left & ti.i32(first > 0 or second > 0), 1
            if is_left:
                inner, outer = [Point(ends[0].position, ends[0].exponent, ends[0].share_1, 0) for _ in range(2)]
                if first < 0:
                    assign(inner, ends[1])
                else:
                    assign(outer, ends[1])
                cut = crossing(inner, outer, plane)
                if first < 0:
                    assign(ends[0], cut)
                else:
                    assign(ends[1], cut)
    return ti.Vector([is_left, is_cut])


@func
def position_of(end: Point) -> ClipPosition:
    return ClipPosition(end.position[0], end.position[1], end.position[2], end.position[3], end.exponent, 0)


@func
def pick(which: I32, first: Vertex, second: Vertex) -> Vertex:
    pairs = ti.static(list(zip(vars(first).values(), vars(second).values(), strict=True)))
    return Vertex(*[ti.select(which, b, a) for a, b in pairs])


@func
def put_rectangle(
    stage: Stage, source: Source, lens: Lens, ends: list[Point], vertices: Vector, slot: I32, fates: Fates
) -> I32:
    """It reaches half its width beyond each end, which closes the corners of a chain. Returns if it is rasterized."""
    window, half = stage.window, lens.fixed_radius >> c.RADIUS_BITS
    v = [project(position_of(end), window, stage.model, 0) for end in ends]
    dx, dy = ti.i64(v[1].x - v[0].x), ti.i64(v[1].y - v[0].y)
    dx += ti.i64(dx | dy == 0)
    length = root_of(dx * dx + dy * dy)
    along_x, along_y = ti.i32(ti.raw_div(dx * half, length)), ti.i32(ti.raw_div(dy * half, length))
    band, rasterized = 1 << c.GUARD_BAND_BITS + c.SUBPIXEL_BITS, 0
    for piece in range(2):
        # Corners 0 to 3 go round the rectangle, and the last two are at the second end.
        numbers = [0, piece + 1, piece + 2]
        corners = [pick(number >> 1, v[0], v[1]) for number in numbers]
        for corner, number in ti.static(zip(corners, numbers)):  # noqa: B905 - Taichi takes no keyword here
            ahead, aside = (number & 2) - 1, (number + 1 & 2) - 1
            middle_x, middle_y = window.frame_width * c.HALF_PIXEL, window.frame_height * c.HALF_PIXEL
            corner.x = clamp(corner.x + ahead * along_x - aside * along_y, middle_x - band, middle_x + band)
            corner.y = clamp(corner.y + ahead * along_y + aside * along_x, middle_y - band, middle_y + band)
        extent = extent_of(window, stage.assembly.sample_reach, 0, corners)
        rasterized |= extent.rasterized
        if extent.sampled:
            triangle = set_up(True, window, stage.model, source, corners)
            triangle.flags = triangle.flags & ~c.BACK_FACE | c.PIECE
            store(triangle, stage.out.triangles, slot + piece)
            store(box_in_window(extent, source.draw), stage.out.boxes, slot + piece)
            if needs_corners(stage.assembly, source.draw):
                shares = ti.Vector(
                    [ti.select(number >> 1, ends[1].share_1, ends[0].share_1) >> 30 for number in numbers]
                )
                inverses, named = (
                    inverse_w([corner.w for corner in corners]),
                    ti.Vector([vertices[0], vertices[1], vertices[1]]),
                )
                store(Corners(inverses, shares, ti.Vector([0, 0, 0]), named), stage.out.corners, slot + piece)
            fates.quads += quads_in(extent.box)
    return rasterized


@func
def set_up_edge(stage: Stage, source: Source, lens: Lens, slot: I32, fates: Fates) -> None:
    for piece in ti.static(range(2)):
        store(Box(-1, 0), stage.out.boxes, slot + piece)
    vertices = ti.Vector([stage.geometry.arena[source.run.cluster_indices + 2 * source.index + k] for k in range(2)])
    first, first_is_broken = end_of(stage, source, vertices[0], 0)
    second, second_is_broken = end_of(stage, source, vertices[1], ti.i64(1) << 60)
    if first_is_broken or second_is_broken:
        fates.nonfinite += 1
    else:
        left = clip_segment([first, second])
        if left[0]:
            rasterized = put_rectangle(stage, source, lens, [first, second], vertices, slot, fates)
            fates.whole, fates.clipped = fates.whole + (rasterized & ~left[1]), fates.clipped + (rasterized & left[1])


@kernel()
def set_up_marks(item: Item, kind: int, wide: bool, arguments: Stage, span: I32, count: I32) -> None:
    """An item is `span` of a batch's `count` points or edges. A draw's `first_vertex` is the address of its `Lens`."""
    stage = in_registers(arguments)
    geometry, start, end = stage.geometry, item * span, ti.min((item + 1) * span, count)
    index = find_draw(geometry, TRIANGLE_START, start, 0, geometry.draw_count)
    while start < end:
        draw = load(Draw, geometry.draws, index)
        run, lens = load_at(Run, geometry.arena, draw.run), load_at(Lens, geometry.arena, draw.first_vertex)
        fates, stop = Fates(0, 0, 0, 0), ti.min(end, draw.triangle_start + draw.triangle_count)
        for number in range(start, stop):
            source = Source(index, draw, run, draw.first_triangle + number - draw.triangle_start)
            if ti.static(kind == c.POINTS):
                set_up_point(wide, stage, source, lens, number, fates)
            else:
                set_up_edge(stage, source, lens, 2 * number, fates)
        record_fate(stage.out, index, c.NONFINITE, fates.nonfinite)
        record_fate(stage.out, index, c.WHOLE, fates.whole)
        record_fate(stage.out, index, c.CLIPPED, fates.clipped)
        record_fate(stage.out, index, c.CUT_PIECES, fates.clipped)
        add_blended_quads(stage.out, stage.assembly, draw, fates.quads)
        start, index = stop, index + 1
