"""From draws to slots on the CPU, in lanes.

A thread takes a stretch of a draw at a time. It looks at all its triangles roughly, transforms the vertices of those
that may show, and sets them up. All that stays in its cache, and only the slots go out to memory.
"""

from typing import Annotated, Any, TypeAlias

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import (
    any_set,
    bounded,
    columns_of,
    gather,
    interleaved,
    joined,
    lane_bits,
    lane_numbers,
    lane_sum,
    shuffle,
    split,
)
from taichi_raster.backend.language import (
    F32,
    I32,
    I64,
    Lanes,
    Lines,
    Longs,
    Memory,
    Words,
    assign,
    cpu_thread,
    frozen_struct,
    func,
    in_registers,
    load,
    load_at,
    store,
    struct,
    ti,
)
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.constants import OWN_VERTICES, Shape
from taichi_raster.kernels.geometry import rough
from taichi_raster.kernels.geometry.extent import box_in_window, extent_of
from taichi_raster.kernels.geometry.groups import Kept, vertex_bit_shift
from taichi_raster.kernels.geometry.setup import (
    Source,
    Stage,
    add_blended_quads,
    finish_slot,
    needs_corners,
    record_fate,
    set_up,
)
from taichi_raster.kernels.geometry.vertex import (
    TRIANGLE_START,
    VERTEX_START,
    Vertices,
    find_draw,
    given_position,
    outcode,
    packed,
    project,
    screen_vertex,
    transform_position,
)
from taichi_raster.kernels.math.depth import DepthModel
from taichi_raster.kernels.math.fixed import choose, count_up, largest_lane, lowest_bit, lowest_of_32, mask
from taichi_raster.kernels.records import Box, Draw, Geometry, Run, Transform, Vertex, Window

STRETCH = c.CLUSTER_TRIANGLES
LISTS = 2 * OWN_VERTICES + 4 * STRETCH + 64
_NUMBERS, _VERTICES, _TRIANGLES, _CORNERS = 0, OWN_VERTICES, 2 * OWN_VERTICES + 16, 2 * OWN_VERTICES + STRETCH + 32
"""A thread's lists: for each vertex its number in the next, or -1; the vertices that it needs; the triangles that may
show; and where those have their corners."""

RoughWords: TypeAlias = Annotated[Any, Memory("i32", 2)]


@frozen_struct
class VertexLanes:
    """The arrays of `Vertices` and the rough words, addressed in lanes. Only the CPU may have an array twice."""

    places: Annotated[Any, Memory("i32", "items")]
    ws: Annotated[Any, Memory("i32", "items")]
    rough: Annotated[Any, Memory("i32", "items")]


@frozen_struct
class Packing:
    """Where the stage puts things, and what it may leave out, as arguments."""

    vertices: VertexLanes
    rough: RoughWords
    own_vertices: I32
    """Where the threads' own start, after those of the large draws."""
    lists: Words
    triangles: Lines
    boxes: Longs
    in_place: I32
    """Slots are in submission order, with gaps. Else each stretch takes as many as it needs, from the next free one."""
    segments: Words
    """The first slot and the number of each stretch's, in submission order. They start as zeros."""
    counts_fates: I32
    kept: Words
    """If the draws are sifted, a `Kept` for each."""
    is_sifted: I32


@struct
class Stretch:
    """Up to STRETCH triangles of one draw."""

    draw_index: I32
    draw: Draw
    run: Run
    first: I32
    """In the mesh."""
    end: I32
    has_own_vertices: I32
    vertices: I32
    """Where they are in the stage's arrays."""
    lists: I32


@func
def put_columns(count: int, columns: list[Lanes], table: Any, index: I32) -> None:
    """As rows of a table, from row `index * count` on."""
    width = ti.static(len(columns))
    for part in ti.static(range(width)):
        order = ti.static([k % width * count + k // width for k in range(part * count, (part + 1) * count)])
        table[width * index + part] = shuffle(order, *columns)


@func
def put_vertices(shape: Shape, vertex: Vertex, out: VertexLanes, index: I32) -> None:
    put_columns(shape.items, packed(vertex), out.places, index)
    out.ws[index] = vertex.w


@func
def has_own_vertices(geometry: Geometry, draw: Draw) -> I32:
    return ti.i32(draw.vertex_count <= OWN_VERTICES and not geometry.pretransformed)


@kernel(grain=8, strict=True)
def transform_vertices(
    group: Item, shape: Shape, geometry: Geometry, window: Window, model: DepthModel, out: VertexLanes, group_size: I32
) -> None:
    """Of the large draws. Each one's vertices start on a multiple of `shape.items`."""
    start, end = group * group_size, ti.min((group + 1) * group_size, geometry.vertex_count)
    index = find_draw(geometry, VERTEX_START, start, 0, geometry.draw_count)
    frame, depth = in_registers(window), in_registers(model)
    while start < end:
        draw = load(Draw, geometry.draws, index)
        transform = load(Transform, geometry.transforms, draw.placement)
        positions = load_at(Run, geometry.arena, draw.run).cluster_positions
        while start < ti.min(end, draw.vertex_start + draw.vertex_count) and not has_own_vertices(geometry, draw):
            first = positions + 3 * (start - draw.vertex_start + draw.first_vertex)
            position = transform_position(transform, interleaved(geometry.arena, first, 3, shape.items))
            vertex = project(position, frame, depth, outcode(position, frame))
            put_vertices(shape, vertex, out, ti.raw_div(start, shape.items))
            put_columns(shape.items, rough.roughened(vertex), out.rough, ti.raw_div(start, shape.items))
            start += shape.items
        index += 1


@kernel(grain=1024)
def project_given(
    index: Item, geometry: Geometry, window: Window, model: DepthModel, out: Vertices, words: RoughWords
) -> None:
    """Positions that are in clip space already, one at a time."""
    draw = load(Draw, geometry.draws, find_draw(geometry, VERTEX_START, index, 0, geometry.draw_count))
    position = given_position(geometry, draw, draw.first_vertex + index - draw.vertex_start)
    vertex = project(position, window, model, outcode(position, window))
    out.places[index], out.ws[index] = ti.Vector(packed(vertex)), vertex.w
    words[index] = ti.Vector(rough.roughened(vertex))


@func
def look_at_vertices(shape: Shape, stage: Stage, packing: Packing, stretch: Stretch, wanted: I64) -> F32:
    """Write the rough words of the groups of vertices that are `wanted`. Returns their largest error, in pixels."""
    geometry, draw = stage.geometry, stretch.draw
    count = ti.static(shape.items)
    transform, most = (
        rough.rough_transform(load(Transform, geometry.transforms, draw.placement)),
        [lane_numbers(count) & 0],
    )
    shift = vertex_bit_shift(draw.vertex_count)
    for group in range(ti.raw_div(draw.vertex_count, count)):
        if wanted >> ti.i64(group >> shift) & 1:
            bits = interleaved(
                geometry.arena, stretch.run.cluster_positions + 3 * (draw.first_vertex + group * count), 3, count
            )
            words = rough.rough_vertices(transform, stage.window, bits, most)
            put_columns(count, words, packing.vertices.rough, ti.raw_div(stretch.vertices, count) + group)
            first = bounded(stretch.lists + _NUMBERS + group * count)
            for lane in ti.static(range(count)):
                packing.lists[first + lane] = -1
    return ti.bit_cast(largest_lane(most[0]), ti.f32) + rough.SNAP_ERROR


@func
def look_at_triangles(shape: Shape, stage: Stage, packing: Packing, stretch: Stretch, wanted: I64, error: F32) -> I32:
    """List those of the `wanted` groups of triangles that may show. Returns how many."""
    draw, lanes = stretch.draw, lane_numbers(shape.items)
    idle, listed, base = lanes & 0, 0, stretch.vertices - draw.first_vertex
    waiting = wanted & ~(ti.i64(-2) << ti.i64(ti.raw_div(stretch.end - stretch.first - 1, shape.items)))
    while waiting != 0:
        first = stretch.first + shape.items * lowest_bit(waiting)
        waiting &= waiting - 1
        real, address = mask(first + lanes < stretch.end), bounded(stretch.run.cluster_indices + 3 * first)
        xs, ys = rough_corners(shape, stage.geometry.arena, packing, address, base, real)
        verdict = rough.judge(
            stage.window, stage.assembly.sample_reach, draw.faces, error, -packing.counts_fates, xs, ys
        )
        idle -= verdict.is_idle & real
        still_open = lane_bits(verdict.is_open & real)
        while still_open:
            packing.lists[stretch.lists + _TRIANGLES + listed] = first + lowest_of_32(still_open)
            listed, still_open = listed + 1, still_open & still_open - 1
    record_fate(stage.out, stretch.draw_index, c.WHOLE, idle.sum())
    return listed


def rough_corners(
    shape: Shape, arena: Words, packing: Packing, address: I32, base: I32, real: Lanes
) -> tuple[list[Lanes], list[Lanes]]:
    """x and y of each of three corners. Lanes that are not `real` take the first of all vertices."""
    corners = [
        columns_of(packing.rough, split(bounded(corner + base) & real))
        for corner in interleaved(arena, address, 3, shape.items)
    ]
    return [corner[0] for corner in corners], [corner[1] for corner in corners]


@func
def list_corners(stage: Stage, packing: Packing, stretch: Stretch, triangles: I32) -> I32:
    """Number the vertices that the listed triangles need, if they are the thread's own. Returns how many."""
    lists = ti.static(packing.lists)
    own, count = bounded(stretch.lists), 0
    for k in range(triangles):
        address = bounded(stretch.run.cluster_indices + 3 * lists[own + _TRIANGLES + k])
        for corner in ti.static(range(3)):
            vertex = stage.geometry.arena[address + corner] - stretch.draw.first_vertex
            if stretch.has_own_vertices:
                known = lists[own + _NUMBERS + vertex]
                lists[own + _VERTICES + count], number = vertex, ti.select(known < 0, count, known)
                lists[own + _NUMBERS + vertex], count = number, count - (known >> 31)
                vertex = number
            lists[own + _CORNERS + corner * STRETCH + k] = stretch.vertices + vertex
    return count


@func
def transform_listed(shape: Shape, stage: Stage, packing: Packing, stretch: Stretch, count: I32) -> None:
    geometry = stage.geometry
    lanes = ti.static(shape.items)
    transform = load(Transform, geometry.transforms, stretch.draw.placement)
    origin = stretch.run.cluster_positions + 3 * stretch.draw.first_vertex
    for lane in ti.static(range(lanes)):
        packing.lists[bounded(stretch.lists + _VERTICES + count) + lane] = 0
    for group in range(ti.raw_div(count + lanes - 1, lanes)):
        first = bounded(stretch.lists + _VERTICES + group * lanes)
        rows = [bounded(origin + 3 * packing.lists[first + lane]) for lane in range(lanes)]
        position = transform_position(
            transform, [joined([geometry.arena[row + axis] for row in rows]) for axis in range(3)]
        )
        vertex = project(position, stage.window, stage.model, outcode(position, stage.window))
        put_vertices(shape, vertex, packing.vertices, ti.raw_div(stretch.vertices, lanes) + group)


@func
def fill_slots(
    wide: bool, count: int, stage: Stage, packing: Packing, stretch: Stretch, first_slot: I32, listed: I32
) -> I32:
    """Set up the listed triangles, `count` at a time. Returns whether any has yet to be clipped.

    One that proves to have no sample leaves its slot empty. That looks like a clipped triangle without pieces.
    """
    lanes = lane_numbers(count * (count > 1))
    whole, nonfinite, any_to_clip = lanes & 0, lanes & 0, lanes & 0
    for group in range(ti.raw_div(listed + count - 1, count)):
        places = [ti.min(group * count + k, listed - 1) for k in range(count)]
        real, rows = mask(group * count + lanes < listed), [bounded(stretch.lists + place) for place in places]
        v = [
            screen_vertex(
                stage.vertices, [bounded(gather(packing.lists, row + _CORNERS + k * STRETCH)) for row in rows]
            )
            for k in range(3)
        ]
        any_outside, all_outside = (
            v[0].outside | v[1].outside | v[2].outside,
            v[0].outside & v[1].outside & v[2].outside,
        )
        inside, broken = mask(any_outside & c.NEEDS_CLIPPING == 0), mask(any_outside & c.NOT_FINITE != 0)
        extent, to_clip = (
            extent_of(stage.window, stage.assembly.sample_reach, stretch.draw.faces, v),
            ~inside & ~broken & mask(all_outside == 0),
        )
        whole, nonfinite = whole + (extent.rasterized & inside & real), nonfinite - (real & broken)
        any_to_clip |= to_clip

        box, drawn, slots = (
            box_in_window(extent, stretch.draw),
            inside & -extent.sampled,
            [bounded(first_slot + place) for place in places],
        )
        store(Box(box.low | ~drawn, choose(drawn, box.high, -to_clip)), packing.boxes, slots)
        triangles = joined([gather(packing.lists, row + _TRIANGLES) for row in rows])
        source = Source(stretch.draw_index, stretch.draw, stretch.run, triangles)
        store(set_up(wide, stage.window, stage.model, source, v), packing.triangles, slots)
    record_fate(stage.out, stretch.draw_index, c.WHOLE, lane_sum(whole))
    record_fate(stage.out, stretch.draw_index, c.NONFINITE, lane_sum(nonfinite))
    return ti.i32(any_set(any_to_clip))


@func
def finish_slots(stage: Stage, packing: Packing, stretch: Stretch, first_slot: I32, listed: I32) -> None:
    quads = ti.i64(0)
    for k in range(listed):
        box, row = load(Box, stage.out.boxes, first_slot + k), bounded(stretch.lists + k)
        if box.low >= 0 or box.high:
            source = Source(stretch.draw_index, stretch.draw, stretch.run, packing.lists[row + _TRIANGLES])
            corners = [packing.lists[row + _CORNERS + corner * STRETCH] for corner in range(3)]
            quads += finish_slot(stage, source, corners, first_slot + k, box)
    add_blended_quads(stage.out, stage.assembly, stretch.draw, quads)


@func
def set_up_stretch(shape: Shape, wide: bool, stage: Stage, packing: Packing, stretch: Stretch, segment: I32) -> None:
    kept, error, listed = Kept(-1, -1), 0.0, 0
    if packing.is_sifted:
        assign(kept, load(Kept, packing.kept, stretch.draw_index))
    if kept.triangles != 0:
        if stretch.has_own_vertices:
            error = look_at_vertices(shape, stage, packing, stretch, kept.vertices) * 2.0**rough.UNIT_BITS
        listed = look_at_triangles(shape, stage, packing, stretch, kept.triangles, error + rough.FLAG_ERROR)

    first_slot = stretch.draw.triangle_start + stretch.first - stretch.draw.first_triangle
    if packing.in_place:
        for slot in range(first_slot + listed, first_slot + stretch.end - stretch.first):
            store(Box(-1, 0), stage.out.boxes, slot)
    elif listed:
        first_slot = count_up(stage.out.status, c.PIECES, listed)
    if listed and first_slot + listed <= stage.assembly.slot_capacity:
        packing.segments[2 * segment], packing.segments[2 * segment + 1] = first_slot, listed
        transform_listed(shape, stage, packing, stretch, list_corners(stage, packing, stretch, listed))
        to_clip = fill_slots(wide, ti.static(1 if wide else shape.items), stage, packing, stretch, first_slot, listed)
        if to_clip or needs_corners(stage.assembly, stretch.draw):
            finish_slots(stage, packing, stretch, first_slot, listed)


@kernel(strict=True)
def set_up_triangles(item: Item, shape: Shape, wide: bool, shared: Stage, arguments: Packing) -> None:
    """An item is STRETCH of the batch's triangles. But a draw of no more goes whole to the item where it starts."""
    stage, packing = in_registers(shared), in_registers(arguments)
    geometry, start = stage.geometry, item * STRETCH
    index, end = find_draw(geometry, TRIANGLE_START, start, 0, geometry.draw_count), start + STRETCH
    while (
        index < geometry.draw_count
        and load(Draw, geometry.draws, ti.min(index, geometry.draw_count - 1)).triangle_start < end
    ):
        draw = load(Draw, geometry.draws, index)
        first, stop = ti.max(start - draw.triangle_start, 0), ti.min(end - draw.triangle_start, draw.triangle_count)
        if draw.triangle_count <= STRETCH:
            stop = ti.select(first, 0, draw.triangle_count)
        if first < stop:
            own = has_own_vertices(geometry, draw)
            vertices = ti.select(own, packing.own_vertices + cpu_thread() * OWN_VERTICES, draw.vertex_start)
            run, origin = load_at(Run, geometry.arena, draw.run), draw.first_triangle
            stretch = Stretch(index, draw, run, origin + first, origin + stop, own, vertices, cpu_thread() * LISTS)
            set_up_stretch(shape, wide, stage, packing, stretch, index + item)
        index += 1
