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
    rows_at,
    shuffle,
    split,
    to_fours,
)
from taichi_raster.backend.language import (
    F32,
    I32,
    I64,
    Fours,
    Lanes,
    Longs,
    Memory,
    Words,
    cpu_thread,
    frozen_struct,
    func,
    in_registers,
    load,
    load_at,
    store,
    store_lanes,
    struct,
    ti,
)
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.constants import OWN_VERTICES, Shape
from taichi_raster.kernels.geometry import rough
from taichi_raster.kernels.geometry.extent import box_in_window, extent_of
from taichi_raster.kernels.geometry.setup import (
    Source,
    Stage,
    add_blended_quads,
    finish_slot,
    needs_corners,
    record_fate,
    set_up,
)
from taichi_raster.kernels.geometry.sieve import BITS, COUNT, SIFTED_WORDS, UNSIFTED
from taichi_raster.kernels.geometry.stretches import (
    STRETCH,
    Stretch,
    first_from,
    is_grouped,
    move_on,
    number_of,
    size_of_stretch,
)
from taichi_raster.kernels.geometry.vertex import (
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
from taichi_raster.kernels.math.fixed import choose, count_up, largest_lane, lowest_of_32, mask
from taichi_raster.kernels.records import Box, Draw, Geometry, Run, Transform, Vertex, Window

_TRIANGLES, _CORNERS, LISTS = 0, STRETCH + 16, 4 * (STRETCH + 16)
"""A thread's lists: the triangles that may show, and where the vertices of their corners are."""
VERTEX_GROUP = 512
THREAD_VERTICES = OWN_VERTICES + 48

RoughWords: TypeAlias = Annotated[Any, Memory("i32", 2)]


@frozen_struct
class VertexLanes:
    """The arrays of `Vertices` and the rough words, addressed in lanes. Only the CPU may have an array twice."""

    places: Fours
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
    triangles: Fours
    boxes: Longs
    in_place: I32
    """Slots are in submission order, with gaps. Else each stretch takes as many as it needs, from the next free one."""
    segments: Words
    """The first slot and the number of each stretch's, in submission order. They start as zeros."""
    span: I32
    """The triangles of an item."""
    drops_unseen: I32
    """Whether triangles may go uncounted that would be rasterized. Few are then left, and stretches share lanes."""
    sifted: Words
    is_sifted: I32


@struct
class Listing:
    """The triangles of a stretch that may show, and those of any that have joined it."""

    draw_index: I32
    draw: Draw
    run: Run
    count: I32
    lists: I32
    """Where the thread's start."""
    vertices: I32
    """And its own, in the stage's arrays."""


@func
def put_columns(count: int, columns: list[Lanes], table: Any, index: I32) -> None:
    """As rows of a table, from row `index * count` on."""
    width = ti.static(len(columns))
    for part in ti.static(range(width)):
        order = ti.static([k % width * count + k // width for k in range(part * count, (part + 1) * count)])
        table[width * index + part] = shuffle(order, *columns)


@func
def put_vertices(shape: Shape, vertex: Vertex, out: VertexLanes, index: I32) -> None:
    first = bounded(index * shape.items)
    to_fours(out.places, [first + lane for lane in range(shape.items)], packed(vertex))
    out.ws[index] = vertex.w


@func
def has_shared_vertices(geometry: Geometry, draw: Draw, drops_unseen: I32) -> I32:
    """Whether a launch before set-up transforms them all."""
    is_large = ti.i32(draw.vertex_count > OWN_VERTICES)
    return ti.i32(geometry.pretransformed != 0) | is_large & ~(drops_unseen & is_grouped(geometry, draw))


@kernel(grain=8, strict=True)
def transform_vertices(
    group: Item,
    shape: Shape,
    geometry: Geometry,
    window: Window,
    model: DepthModel,
    out: VertexLanes,
    drops_unseen: I32,
) -> None:
    """Of the large draws. Each one's vertices start on a multiple of `shape.items`."""
    start, end = group * VERTEX_GROUP, ti.min((group + 1) * VERTEX_GROUP, geometry.vertex_count)
    index = find_draw(geometry, VERTEX_START, start, 0, geometry.draw_count)
    frame, depth = in_registers(window), in_registers(model)
    while start < end and index < geometry.draw_count:
        draw = load(Draw, geometry.draws, index)
        transform = load(Transform, geometry.transforms, draw.placement)
        positions = load_at(Run, geometry.arena, draw.run).cluster_positions
        is_wanted = has_shared_vertices(geometry, draw, drops_unseen)
        while start < ti.min(end, draw.vertex_start + draw.vertex_count) and is_wanted:
            first = positions + 3 * (start - draw.vertex_start + draw.first_vertex)
            position = transform_position(transform, interleaved(geometry.arena, first, 3, shape.items))
            vertex = project(position, frame, depth, outcode(position, frame))
            put_vertices(shape, vertex, out, ti.raw_div(start, shape.items))
            put_columns(shape.items, rough.roughened(vertex), out.rough, ti.raw_div(start, shape.items))
            start += shape.items
        if draw.vertex_count > OWN_VERTICES:
            start = draw.vertex_start + draw.vertex_count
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
def look_at_vertices(shape: Shape, stage: Stage, packing: Packing, listing: Listing) -> F32:
    """Write the rough words of a draw's own. Returns their largest error, in pixels."""
    geometry, draw, most = stage.geometry, listing.draw, [lane_numbers(shape.items) & 0]
    transform = rough.rough_transform(load(Transform, geometry.transforms, draw.placement))
    for group in range(ti.raw_div(draw.vertex_count, shape.items)):
        first = listing.run.cluster_positions + 3 * (draw.first_vertex + group * shape.items)
        words = rough.rough_vertices(transform, stage.window, interleaved(geometry.arena, first, 3, shape.items), most)
        put_columns(shape.items, words, packing.vertices.rough, ti.raw_div(listing.vertices, shape.items) + group)
    return ti.bit_cast(largest_lane(most[0]), ti.f32) + rough.SNAP_ERROR


@func
def append(packing: Packing, listing: Listing, first: I32, bits: I32) -> None:
    """Of the triangles from `first` on, those that have a bit."""
    waiting = bits
    while waiting:
        packing.lists[listing.lists + _TRIANGLES + listing.count] = first + lowest_of_32(waiting)
        listing.count, waiting = listing.count + 1, waiting & waiting - 1


@func
def list_by_looking(shape: Shape, stage: Stage, packing: Packing, listing: Listing, first: I32, size: I32) -> None:
    draw, lanes, error = listing.draw, lane_numbers(shape.items), 0.0
    idle, base = lanes & 0, draw.vertex_start - draw.first_vertex
    if not has_shared_vertices(stage.geometry, draw, 0):
        error, base = look_at_vertices(shape, stage, packing, listing), listing.vertices - draw.first_vertex
    for group in range(ti.raw_div(size + shape.items - 1, shape.items)):
        real, start = mask(group * shape.items + lanes < size), first + group * shape.items
        indices = interleaved(stage.geometry.arena, listing.run.cluster_indices + 3 * start, 3, shape.items)
        corners = [columns_of(packing.rough, split(bounded(index + base) & real)) for index in indices]
        xs, ys = [corner[0] for corner in corners], [corner[1] for corner in corners]
        reach, counts = stage.assembly.sample_reach, packing.drops_unseen - 1
        verdict = rough.judge(stage.window, reach, draw.faces, error, counts, xs, ys)
        idle -= verdict.is_idle & real
        append(packing, listing, start, lane_bits(verdict.is_open & real))
    record_fate(stage.out, listing.draw_index, c.WHOLE, idle.sum())


@func
def sifted_count(packing: Packing, stretch: Stretch) -> I32:
    count = UNSIFTED
    if packing.is_sifted:
        count = packing.sifted[number_of(stretch) * SIFTED_WORDS + COUNT]
    return count


@func
def list_sifted(stage: Stage, packing: Packing, listing: Listing, stretch: Stretch, end: I32) -> None:
    """Move on from the stretch, and from those before triangle `end` that may join it."""
    joins = 1
    while joins:
        first = load(Draw, stage.geometry.draws, stretch.draw_index).first_triangle + stretch.offset
        for word in range(ti.select(sifted_count(packing, stretch), STRETCH // 32, 0)):
            append(packing, listing, first + 32 * word, packing.sifted[number_of(stretch) * SIFTED_WORDS + BITS + word])
        move_on(stage.geometry, stretch)
        joins = 0
        if packing.drops_unseen and not packing.in_place and stretch.start < end:
            other, count = load(Draw, stage.geometry.draws, stretch.draw_index), sifted_count(packing, stretch)
            is_alike = other.run == listing.draw.run and other.placement == listing.draw.placement
            joins = ti.i32(is_alike and 0 <= count <= STRETCH - listing.count)


@func
def list_corners(stage: Stage, packing: Packing, listing: Listing, base: I32) -> I64:
    """Each is its vertex plus `base`. Returns a bit for each run of the draw's own vertices that has one."""
    lists = ti.static(packing.lists)
    touched, shift = ti.i64(0), run_bits(listing.draw)
    for lane in ti.static(range(16)):
        lists[bounded(listing.lists + _CORNERS + 3 * listing.count) + lane] = base
    for k in range(listing.count):
        triangle = lists[listing.lists + _TRIANGLES + k]
        address, at = bounded(listing.run.cluster_indices + 3 * triangle), bounded(listing.lists + _CORNERS + 3 * k)
        for corner in ti.static(range(3)):
            vertex = stage.geometry.arena[address + corner] - listing.draw.first_vertex
            touched, lists[at + corner] = touched | ti.i64(1) << ti.i64(vertex >> shift & 63), vertex + base
    return touched


@func
def run_bits(draw: Draw) -> I32:
    """A draw's own vertices are at most 64 runs of 2**this."""
    return 4 + ti.i32(draw.vertex_count > 64 << 4) + ti.i32(draw.vertex_count > 64 << 5)


@func
def transform_corners(shape: Shape, stage: Stage, packing: Packing, listing: Listing, touched: I64) -> None:
    """Transform the runs of vertices that are `touched`. But if that takes longer, transform each corner by itself."""
    count = ti.static(shape.items)
    geometry, draw = stage.geometry, listing.draw
    transform, origin = (
        load(Transform, geometry.transforms, draw.placement),
        listing.run.cluster_positions + 3 * draw.first_vertex,
    )
    shift, corner_groups = run_bits(draw) - 4, ti.raw_div(3 * listing.count + count - 1, count)
    by_corner = draw.vertex_count > OWN_VERTICES or corner_groups <= ti.i32(ti.math.popcnt(touched)) << shift
    by_corner = by_corner or packing.drops_unseen
    for group in range(ti.select(by_corner, corner_groups, ti.raw_div(draw.vertex_count, count))):
        if by_corner or touched >> ti.i64(group >> shift) & 1:
            bits = [lane_numbers(count) for _ in range(3)]
            if by_corner:
                first = bounded(listing.lists + _CORNERS + group * count)
                vertices = [packing.lists[first + lane] - listing.vertices for lane in range(count)]
                bits[0], bits[1], bits[2] = rows_at(geometry.arena, [origin + 3 * vertex for vertex in vertices], 3)
                for lane in ti.static(range(count)):
                    packing.lists[first + lane] = listing.vertices + group * count + lane
            else:
                bits[0], bits[1], bits[2] = interleaved(geometry.arena, origin + 3 * count * group, 3, count)
            position = transform_position(transform, bits)
            vertex = project(position, stage.window, stage.model, outcode(position, stage.window))
            put_vertices(shape, vertex, packing.vertices, ti.raw_div(listing.vertices, count) + group)


@func
def repeat_last(shape: Shape, packing: Packing, listing: Listing) -> None:
    """Fill the lanes up with the last triangle."""
    for k in range(listing.count, listing.count + shape.items - 1 & -shape.items):
        packing.lists[listing.lists + _TRIANGLES + k] = packing.lists[listing.lists + _TRIANGLES + listing.count - 1]
        for corner in ti.static(range(3)):
            first = listing.lists + _CORNERS + corner
            packing.lists[first + 3 * k] = packing.lists[first + 3 * (listing.count - 1)]


@func
def fill_slots(wide: bool, count: int, stage: Stage, packing: Packing, listing: Listing, first_slot: I32) -> I32:
    """Set up the listed triangles, `count` at a time. Returns whether any has yet to be clipped.

    One that proves to have no sample leaves its slot empty. That looks like a clipped triangle without pieces.
    """
    lanes = lane_numbers(count * (count > 1))
    whole, nonfinite, any_to_clip = lanes & 0, lanes & 0, lanes & 0
    for group in range(ti.raw_div(listing.count + count - 1, count)):
        real, first = mask(group * count + lanes < listing.count), bounded(listing.lists + _CORNERS + 3 * count * group)
        corners = [[bounded(gather(packing.lists, first + (3 * lane + k))) for lane in range(count)] for k in range(3)]
        v = [screen_vertex(stage.vertices, corner) for corner in corners]
        any_outside, all_outside = (
            v[0].outside | v[1].outside | v[2].outside,
            v[0].outside & v[1].outside & v[2].outside,
        )
        inside, broken = mask(any_outside & c.NEEDS_CLIPPING == 0), mask(any_outside & c.NOT_FINITE != 0)
        extent = extent_of(stage.window, stage.assembly.sample_reach, listing.draw.faces, v)
        to_clip, drawn = ~inside & ~broken & mask(all_outside == 0), inside & -extent.sampled
        whole, nonfinite = whole + (extent.rasterized & inside & real), nonfinite - (real & broken)
        any_to_clip |= to_clip

        slots = [bounded(first_slot + ti.min(group * count + lane, listing.count - 1)) for lane in range(count)]
        box, first = box_in_window(extent, listing.draw), bounded(listing.lists + _TRIANGLES + count * group)
        store_lanes(Box(box.low | ~drawn, choose(drawn, box.high, -to_clip)), packing.boxes, slots)
        source = Source(
            listing.draw_index,
            listing.draw,
            listing.run,
            joined([gather(packing.lists, first + lane) for lane in range(count)]),
        )
        store_lanes(set_up(wide, stage.window, stage.model, source, v), packing.triangles, slots)
    record_fate(stage.out, listing.draw_index, c.WHOLE, lane_sum(whole))
    record_fate(stage.out, listing.draw_index, c.NONFINITE, lane_sum(nonfinite))
    return ti.i32(any_set(any_to_clip))


@func
def finish_slots(stage: Stage, packing: Packing, listing: Listing, first_slot: I32) -> None:
    quads = ti.i64(0)
    for k in range(listing.count):
        box, first = load(Box, stage.out.boxes, first_slot + k), bounded(listing.lists + _CORNERS + 3 * k)
        if box.low >= 0 or box.high:
            source = Source(
                listing.draw_index, listing.draw, listing.run, packing.lists[listing.lists + _TRIANGLES + k]
            )
            quads += finish_slot(
                stage, source, [packing.lists[first + corner] for corner in range(3)], first_slot + k, box
            )
    add_blended_quads(stage.out, stage.assembly, listing.draw, quads)


@func
def set_up_listed(shape: Shape, wide: bool, stage: Stage, packing: Packing, listing: Listing, first_slot: I32) -> None:
    is_shared = has_shared_vertices(stage.geometry, listing.draw, packing.drops_unseen)
    touched = list_corners(stage, packing, listing, ti.select(is_shared, listing.draw.vertex_start, listing.vertices))
    if not is_shared:
        transform_corners(shape, stage, packing, listing, touched)
    repeat_last(shape, packing, listing)
    to_clip = fill_slots(wide, ti.static(1 if wide else shape.items), stage, packing, listing, first_slot)
    if to_clip or needs_corners(stage.assembly, listing.draw):
        finish_slots(stage, packing, listing, first_slot)


@kernel(strict=True)
def set_up_triangles(item: Item, shape: Shape, wide: bool, shared: Stage, arguments: Packing) -> None:
    """An item has the stretches that start in its span."""
    stage, packing = in_registers(shared), in_registers(arguments)
    geometry, end = stage.geometry, (item + 1) * packing.span
    stretch = first_from(geometry, item * packing.span)
    while stretch.start < end:
        draw, segment, first_slot = load(Draw, geometry.draws, stretch.draw_index), number_of(stretch), stretch.start
        run, size = load_at(Run, geometry.arena, draw.run), size_of_stretch(stretch, draw)
        listing = Listing(
            stretch.draw_index,
            draw,
            run,
            0,
            cpu_thread() * LISTS,
            packing.own_vertices + cpu_thread() * THREAD_VERTICES,
        )
        if sifted_count(packing, stretch) == UNSIFTED:
            list_by_looking(shape, stage, packing, listing, draw.first_triangle + stretch.offset, size)
            move_on(geometry, stretch)
        else:
            list_sifted(stage, packing, listing, stretch, end)

        if packing.in_place:
            for slot in range(first_slot + listing.count, first_slot + size):
                store(Box(-1, 0), stage.out.boxes, slot)
        elif listing.count:
            first_slot = count_up(stage.out.status, c.PIECES, listing.count)
        if listing.count and first_slot + listing.count <= stage.assembly.slot_capacity:
            packing.segments[2 * segment], packing.segments[2 * segment + 1] = first_slot, listing.count
            set_up_listed(shape, wide, stage, packing, listing, first_slot)
