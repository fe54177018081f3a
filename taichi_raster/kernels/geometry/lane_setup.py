"""From draws to slots on the CPU, in lanes.

A thread takes a stretch of a draw at a time. It transforms its vertices, lists the triangles that survive culling, and
sets those up. All that stays in its cache, and only the slots go out to memory. Where the sieve has made the list, only
the corners of its triangles are transformed.
"""

from typing import Annotated, Any

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import (
    any_set,
    bounded,
    gather,
    interleaved,
    joined,
    lane_bits,
    lane_numbers,
    rows_at,
    split,
    to_fours,
)
from taichi_raster.backend.language import (
    I32,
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
from taichi_raster.kernels.geometry.extent import box_in_window, extent_of, slips_between_centres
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
    find_draw,
    outcode,
    packed,
    project,
    screen_vertex,
    transform_position,
)
from taichi_raster.kernels.math.depth import DepthModel
from taichi_raster.kernels.math.fixed import choose, count_up, lowest_of_32, mask
from taichi_raster.kernels.records import Box, Draw, Geometry, Run, Transform, Vertex, Window

_CORNERS, LISTS = STRETCH + 16, 4 * (STRETCH + 16)
"""A thread's lists: the triangles that may show, and then perhaps the vertex of each of their corners."""
VERTEX_GROUP = 512
THREAD_VERTICES = OWN_VERTICES + 48


@frozen_struct
class VertexLanes:
    """The arrays of `Vertices`, addressed in lanes."""

    places: Fours
    ws: Annotated[Any, Memory("i32", "items")]


@frozen_struct
class Packing:
    """Where the stage puts things, and what it may leave out, as arguments."""

    vertices: VertexLanes
    """This, `triangles` and `boxes` are the stage's again. Only the CPU may have an array twice."""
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
    """Whether triangles may go uncounted that would be rasterized. So few are then left that stretches share lanes."""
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
    """And its vertices, in the stage's arrays."""
    by_corner: I32
    """Those are one for each corner in turn, and not the draw's."""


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
            start += shape.items
        if draw.vertex_count > OWN_VERTICES:
            start = draw.vertex_start + draw.vertex_count
        index += 1


@func
def fates_of(v: list[Vertex]) -> list[Lanes]:
    """Masks of the triangles that are inside all planes, that are broken, and that have to be clipped."""
    any_outside, all_outside = v[0].outside | v[1].outside | v[2].outside, v[0].outside & v[1].outside & v[2].outside
    inside, broken = mask(any_outside & c.NEEDS_CLIPPING == 0), mask(any_outside & c.NOT_FINITE != 0)
    return [inside, broken, ~inside & ~broken & mask(all_outside == 0)]


@func
def list_by_culling(shape: Shape, stage: Stage, packing: Packing, listing: Listing, start: I32, size: I32) -> None:
    window, draw, lanes = stage.window, listing.draw, lane_numbers(shape.items)
    whole, nonfinite, base = lanes & 0, lanes & 0, listing.vertices - draw.first_vertex
    for group in range(ti.raw_div(size + shape.items - 1, shape.items)):
        real, first = mask(group * shape.items + lanes < size), start + group * shape.items
        corners = interleaved(stage.geometry.arena, listing.run.cluster_indices + 3 * first, 3, shape.items)
        v = [screen_vertex(stage.vertices, split(bounded(corner + base) & real)) for corner in corners]
        inside, broken, to_clip = fates_of(v)
        extent = extent_of(window, stage.assembly.sample_reach, draw.faces, v)
        whole, nonfinite = whole + (extent.rasterized & inside & real), nonfinite - (real & broken)
        if stage.assembly.sample_reach == 0:
            extent.sampled &= ~slips_between_centres(window, extent, v)
        kept = lane_bits(real & (inside & -extent.sampled | to_clip))

        # Every triangle writes to the next place, and only a survivor moves on from it.
        for lane in ti.static(range(shape.items)):
            packing.lists[listing.lists + listing.count] = first + lane
            listing.count += kept >> lane & 1
    record_fate(stage.out, listing.draw_index, c.WHOLE, whole.sum())
    record_fate(stage.out, listing.draw_index, c.NONFINITE, nonfinite.sum())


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
            bits = packing.sifted[number_of(stretch) * SIFTED_WORDS + BITS + word]
            while bits:
                packing.lists[listing.lists + listing.count] = first + 32 * word + lowest_of_32(bits)
                listing.count, bits = listing.count + 1, bits & bits - 1
        move_on(stage.geometry, stretch)
        joins = 0
        if not packing.in_place and stretch.start < end:
            other, count = load(Draw, stage.geometry.draws, stretch.draw_index), sifted_count(packing, stretch)
            is_alike = other.run == listing.draw.run and other.placement == listing.draw.placement
            joins = ti.i32(is_alike and 0 <= count <= STRETCH - listing.count)


@func
def vertices_of(stage: Stage, packing: Packing, listing: Listing, k: I32) -> list[I32]:
    """In the draw, of each corner of listed triangle `k`."""
    first = bounded(
        listing.run.cluster_indices + 3 * packing.lists[bounded(listing.lists) + ti.min(k, listing.count - 1)]
    )
    return [stage.geometry.arena[first + corner] - listing.draw.first_vertex for corner in range(3)]


@func
def places_of(stage: Stage, packing: Packing, listing: Listing, k: I32) -> list[I32]:
    """And among the stage's vertices."""
    vertices, own = vertices_of(stage, packing, listing, k), 3 * ti.min(k, listing.count - 1)
    return [bounded(listing.vertices + ti.select(listing.by_corner, own + n, vertices[n])) for n in range(3)]


@func
def transform_own(shape: Shape, stage: Stage, packing: Packing, listing: Listing) -> None:
    count = ti.static(shape.items)
    geometry, draw = stage.geometry, listing.draw
    for k in range(ti.select(listing.by_corner, listing.count + count // 3, 0)):
        for corner, vertex in ti.static(enumerate(vertices_of(stage, packing, listing, k))):
            packing.lists[listing.lists + _CORNERS + 3 * k + corner] = vertex
    transform, origin = (
        load(Transform, geometry.transforms, draw.placement),
        listing.run.cluster_positions + 3 * draw.first_vertex,
    )
    for group in range(
        ti.raw_div(ti.select(listing.by_corner, 3 * listing.count + count - 1, draw.vertex_count), count)
    ):
        bits = [lane_numbers(count) for _ in range(3)]
        if listing.by_corner:
            first = bounded(listing.lists + _CORNERS + group * count)
            bits[0], bits[1], bits[2] = rows_at(
                geometry.arena, [origin + 3 * packing.lists[first + lane] for lane in range(count)], 3
            )
        else:
            bits[0], bits[1], bits[2] = interleaved(geometry.arena, origin + 3 * count * group, 3, count)
        position = transform_position(transform, bits)
        vertex = project(position, stage.window, stage.model, outcode(position, stage.window))
        put_vertices(shape, vertex, packing.vertices, ti.raw_div(listing.vertices, count) + group)


@func
def fill_slots(wide: bool, count: int, stage: Stage, packing: Packing, listing: Listing, first_slot: I32) -> I32:
    """Set up the listed triangles, `count` at a time. Returns whether any has yet to be clipped.

    One from the sieve that proves to have no sample leaves its slot empty, like a clipped triangle without pieces.
    """
    any_to_clip = 0
    for group in range(ti.raw_div(listing.count + count - 1, count)):
        places = [places_of(stage, packing, listing, group * count + lane) for lane in range(count)]
        v = [screen_vertex(stage.vertices, [place[corner] for place in places]) for corner in range(3)]
        inside, _, to_clip = fates_of(v)
        extent = extent_of(stage.window, stage.assembly.sample_reach, listing.draw.faces, v)
        drawn, any_to_clip = inside & -extent.sampled, any_to_clip | ti.i32(any_set(to_clip))

        # Lanes past the end repeat the last triangle.
        numbers = [ti.min(group * count + lane, listing.count - 1) for lane in range(count)]
        slots, box = [bounded(first_slot + number) for number in numbers], box_in_window(extent, listing.draw)
        store_lanes(Box(box.low | ~drawn, choose(drawn, box.high, -to_clip)), packing.boxes, slots)
        triangles = joined([gather(packing.lists, bounded(listing.lists) + number) for number in numbers])
        source = Source(listing.draw_index, listing.draw, listing.run, triangles)
        store_lanes(set_up(wide, stage.window, stage.model, source, v), packing.triangles, slots)
    return any_to_clip


@func
def finish_slots(stage: Stage, packing: Packing, listing: Listing, first_slot: I32) -> None:
    quads = ti.i64(0)
    for k in range(listing.count):
        box = load(Box, stage.out.boxes, first_slot + k)
        if box.low >= 0 or box.high:
            source = Source(listing.draw_index, listing.draw, listing.run, packing.lists[listing.lists + k])
            quads += finish_slot(stage, source, places_of(stage, packing, listing, k), first_slot + k, box)
    add_blended_quads(stage.out, stage.assembly, listing.draw, quads)


@func
def list_next(shape: Shape, stage: Stage, packing: Packing, stretch: Stretch, end: I32) -> Listing:
    """List a stretch's triangles, with their vertices ready, and move on."""
    geometry, count = stage.geometry, sifted_count(packing, stretch)
    draw, own = load(Draw, geometry.draws, stretch.draw_index), packing.own_vertices + cpu_thread() * THREAD_VERTICES
    run, is_shared = load_at(Run, geometry.arena, draw.run), has_shared_vertices(geometry, draw, packing.drops_unseen)
    by_corner = ti.i32(count != UNSIFTED and packing.drops_unseen and not is_shared)
    listing = Listing(
        stretch.draw_index, draw, run, 0, cpu_thread() * LISTS, ti.select(is_shared, draw.vertex_start, own), by_corner
    )
    first, size = draw.first_triangle + stretch.offset, size_of_stretch(stretch, draw)
    if by_corner:
        list_sifted(stage, packing, listing, stretch, end)
    else:
        move_on(geometry, stretch)
    if not is_shared and (listing.count or count == UNSIFTED):
        transform_own(shape, stage, packing, listing)
    if count == UNSIFTED:
        list_by_culling(shape, stage, packing, listing, first, size)
    return listing


@kernel(strict=True)
def set_up_triangles(item: Item, shape: Shape, wide: bool, shared: Stage, arguments: Packing) -> None:
    """An item has the stretches that start in its span."""
    stage, packing = in_registers(shared), in_registers(arguments)
    stretch, end = first_from(stage.geometry, item * packing.span), (item + 1) * packing.span
    while stretch.start < end:
        segment, first_slot = number_of(stretch), stretch.start
        size = size_of_stretch(stretch, load(Draw, stage.geometry.draws, stretch.draw_index))
        listing = list_next(shape, stage, packing, stretch, end)
        if packing.in_place:
            for slot in range(first_slot + listing.count, first_slot + size):
                store(Box(-1, 0), stage.out.boxes, slot)
        elif listing.count:
            first_slot = count_up(stage.out.status, c.PIECES, listing.count)
        if listing.count and first_slot + listing.count <= stage.assembly.slot_capacity:
            packing.segments[2 * segment], packing.segments[2 * segment + 1] = first_slot, listing.count
            to_clip = fill_slots(wide, ti.static(1 if wide else shape.items), stage, packing, listing, first_slot)
            if to_clip or needs_corners(stage.assembly, listing.draw):
                finish_slots(stage, packing, listing, first_slot)
