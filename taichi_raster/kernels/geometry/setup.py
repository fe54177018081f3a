"""Triangle set-up: culling, the pixel box and the depth plane. The kernel here is the CPU's."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import any_set, bounded, gather, interleaved, joined, lane_numbers, split
from taichi_raster.backend.language import (
    I32,
    I64,
    I32x3,
    Lines,
    Longs,
    Words,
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
from taichi_raster.kernels.constants import Shape
from taichi_raster.kernels.geometry.extent import (
    box_in_window,
    double_area,
    extent_of,
    is_back_face,
    quads_in,
    slips_between_centres,
)
from taichi_raster.kernels.geometry.vertex import TRIANGLE_START, Vertices, find_draw, screen_vertex
from taichi_raster.kernels.math.depth import DepthModel, depth_plane
from taichi_raster.kernels.math.fixed import add_wide, choose, count_up, mask, shift_down
from taichi_raster.kernels.math.rectangle import pixels_of
from taichi_raster.kernels.records import Assembled, Box, Corners, Draw, Geometry, Run, Triangle, Vertex, Window


@frozen_struct
class Assembly:
    """How a batch is set up, as arguments."""

    triangle_count: I32
    group_size: I32
    """On the CPU, a group of this many triangles owns as many slots, and packs its survivors into the first."""
    groups: I32
    survivors: Words
    """For each group, the slots that it filled."""
    indices: Words
    """For each slot, its triangle. Each group has one word to spare."""
    clip_queue: Words
    first_piece: I32
    """The slots from here on are for the pieces of clipped triangles."""
    slot_capacity: I32
    sample_reach: I32
    """How far the samples lie from their pixel's centre, in subpixels."""
    interpolated: I32
    """Whether all triangles need their `Corners`."""
    tested: I32
    """The flags of the draws that take the alpha test, and so need them anyway."""
    blends: I32


@struct
class Clipping:
    """A triangle that waits to be clipped."""

    slot: I32
    draw: I32
    index: I32


@struct
class Source:
    """The unclipped triangle that is being set up, or lanes of them."""

    draw_index: I32
    draw: Draw
    run: Run
    index: I32


@func
def cluster_vertex(geometry: Geometry, source: Source, corner: I32) -> I32:
    return geometry.arena[source.run.cluster_indices + 3 * source.index + corner]


@func
def mesh_vertices(geometry: Geometry, source: Source) -> I32x3:
    return ti.Vector([geometry.arena[source.run.indices + 3 * source.index + k] for k in range(3)])


@func
def inverse_w(ws: list[I32]) -> I32x3:
    """1/w of three vertices, in proportion: each is the product of the other two's w."""
    mantissas = [ti.i64(ws[k] & 0x7FFFFF | 1 << 23) for k in range(3)]
    exponents = [ws[k] >> 23 for k in range(3)]
    least = ti.min(*exponents)
    products = [mantissas[(k + 1) % 3] * mantissas[(k + 2) % 3] for k in range(3)]
    return ti.Vector([ti.max(ti.i32(shift_down(products[k], 18 + exponents[k] - least)), 1) for k in range(3)])


@func
def set_up(wide: bool, window: Window, model: DepthModel, source: Source, v: list[Vertex]) -> Triangle:
    area = double_area(v)
    plane = depth_plane(wide, model, v, area)
    x, y = window.left << c.SUBPIXEL_BITS, window.top - source.draw.top << c.SUBPIXEL_BITS
    facing = is_back_face(area, source.draw.faces) * c.BACK_FACE | mask(area < 0) & c.COUNTERCLOCKWISE
    return Triangle(
        v[0].x - x, v[0].y - y, v[1].x - x, v[1].y - y, v[2].x - x, v[2].y - y,
        nearest=plane.nearest, flags=source.draw.flags | facing | plane.flags,
        depth=plane.depth, slope_x=plane.slope_x, slope_y=plane.slope_y, draw=source.draw_index, index=source.index,
    )  # fmt: skip


@func
def record_fate(out: Assembled, draw_index: I32, fate: int, count: I32) -> None:
    if count:
        count_up(out.status, c.FATES + len(c.FATE_NAMES) * draw_index + fate, count)


@func
def needs_corners(assembly: Assembly, draw: Draw) -> I32:
    return assembly.interpolated | draw.flags & assembly.tested


@frozen_struct
class Stage:
    """What the stage reads and writes, as arguments."""

    geometry: Geometry
    window: Window
    model: DepthModel
    assembly: Assembly
    vertices: Vertices
    out: Assembled


@frozen_struct
class LaneStage(Stage):
    """With `out.triangles` and `out.boxes` again, a row to an element. Only the CPU may have an array twice."""

    triangles: Lines
    boxes: Longs


@struct
class Stretch:
    """The triangles of one draw within one group."""

    group: I32
    draw_index: I32
    draw: Draw
    run: Run
    first: I32
    """In the mesh."""
    last: I32
    first_slot: I32


def corner_indices(stage: Stage, stretch: Stretch, triangles: list[I32]) -> list[list[I32]]:
    """For each of three corners, where each triangle has it among the batch's vertices."""
    rows = [bounded(stretch.run.cluster_indices + 3 * triangle) for triangle in triangles]
    base, arena = stretch.draw.vertex_start - stretch.draw.first_vertex, stage.geometry.arena
    return [[bounded(gather(arena, row + corner) + base) for row in rows] for corner in range(3)]


@func
def cull(shape: Shape, stage: Stage, stretch: Stretch) -> I32:
    """Give each survivor a slot, and return the next free one."""
    window, assembly, draw = stage.window, stage.assembly, stretch.draw
    slot, first, lanes = stretch.first_slot, stretch.first, lane_numbers(shape.items)
    whole, nonfinite = lanes & 0, lanes & 0
    while first <= stretch.last:
        real, base = mask(first + lanes <= stretch.last), draw.vertex_start - draw.first_vertex
        corners = interleaved(stage.geometry.arena, stretch.run.cluster_indices + 3 * first, 3, shape.items)
        v = [screen_vertex(stage.vertices, split(bounded(corner + base) & real)) for corner in corners]
        any_outside = v[0].outside | v[1].outside | v[2].outside
        all_outside = v[0].outside & v[1].outside & v[2].outside
        inside, broken = real & mask(any_outside & c.NEEDS_CLIPPING == 0), mask(any_outside & c.NOT_FINITE != 0)
        extent = extent_of(window, assembly.sample_reach, draw.faces, v)
        whole, nonfinite = whole + (extent.rasterized & inside), nonfinite - (real & broken)
        if assembly.sample_reach == 0:
            extent.sampled &= ~slips_between_centres(window, extent, v)
        kept = (choose(inside, extent.sampled, -(real & ~broken & mask(all_outside == 0))) << lanes).sum()

        # Every triangle writes to the next slot, and only a survivor moves on from it.
        for lane in ti.static(range(shape.items)):
            assembly.indices[slot + stretch.group] = first + lane
            slot += kept >> lane & 1
        first += shape.items
    record_fate(stage.out, stretch.draw_index, c.WHOLE, whole.sum())
    record_fate(stage.out, stretch.draw_index, c.NONFINITE, nonfinite.sum())
    return slot


@func
def fill_slots(wide: bool, stage: LaneStage, stretch: Stretch, slots: list[I32]) -> I32:
    """Set up one survivor, or lanes of them. Returns a mask of those that have yet to be clipped."""
    triangles = [gather(stage.assembly.indices, slot + stretch.group) for slot in slots]
    v = [screen_vertex(stage.vertices, corner) for corner in corner_indices(stage, stretch, triangles)]
    to_clip = mask((v[0].outside | v[1].outside | v[2].outside) & c.NEEDS_CLIPPING != 0)
    box = box_in_window(extent_of(stage.window, stage.assembly.sample_reach, 0, v), stretch.draw)
    store(Box(box.low | to_clip, box.high), stage.boxes, slots)
    source = Source(stretch.draw_index, stretch.draw, stretch.run, joined(triangles))
    store(set_up(wide, stage.window, stage.model, source, v), stage.triangles, slots)
    return to_clip


@func
def finish_slot(stage: Stage, source: Source, slot: I32, box: Box) -> I32:
    """What few frames or few triangles need: `Corners`, or a place in the queue for clipping.

    Returns the quads that a triangle with `Corners` may touch.
    """
    quads, draw = 0, source.draw
    if box.low < 0:
        waiting = Clipping(slot, source.draw_index, source.index)
        store(waiting, stage.assembly.clip_queue, count_up(stage.out.status, c.CLIP_QUEUE, 1))
    elif needs_corners(stage.assembly, draw):
        base = draw.vertex_start - draw.first_vertex
        ws = [stage.vertices.ws[cluster_vertex(stage.geometry, source, k) + base] for k in range(3)]
        whole = [ti.Vector([0, 1 << 30, 0]), ti.Vector([0, 0, 1 << 30])]
        store(Corners(inverse_w(ws), mesh_vertices(stage.geometry, source), *whole), stage.out.corners, slot)
        quads = quads_in(pixels_of(box))
    return quads


@func
def add_blended_quads(out: Assembled, assembly: Assembly, draw: Draw, quads: I64) -> None:
    """Each may take a node of the blend lists."""
    if assembly.blends and draw.writes & c.BLEND:
        add_wide(out.status, c.BLEND_QUADS, quads)


@func
def finish_slots(stage: Stage, stretch: Stretch, end_slot: I32) -> None:
    quads = ti.i64(0)
    for slot in range(stretch.first_slot, end_slot):
        source = Source(stretch.draw_index, stretch.draw, stretch.run, stage.assembly.indices[slot + stretch.group])
        quads += finish_slot(stage, source, slot, load(Box, stage.out.boxes, slot))
    add_blended_quads(stage.out, stage.assembly, stretch.draw, quads)


@func
def set_up_stretch(shape: Shape, wide: bool, stage: LaneStage, stretch: Stretch) -> I32:
    """Returns the next free slot."""
    count = ti.static(shape.items if shape.simd and not wide else 1)
    slot, end_slot, to_clip = stretch.first_slot, cull(shape, stage, stretch), 0
    while slot < end_slot:
        slots = [bounded(ti.min(slot + k, end_slot - 1)) for k in range(count)]
        to_clip |= ti.i32(any_set(fill_slots(wide, stage, stretch, slots)))
        slot += count
    if to_clip or needs_corners(stage.assembly, stretch.draw):
        finish_slots(stage, stretch, end_slot)
    return end_slot


@kernel(grain=4)
def set_up_triangles(group: Item, shape: Shape, wide: bool, arguments: LaneStage) -> None:
    """Set up the triangles that lie inside all planes. One that crosses a plane keeps its slot, and is queued."""
    stage = in_registers(arguments)
    geometry, assembly = stage.geometry, stage.assembly
    start = slot = group * assembly.group_size
    end = ti.min(start + assembly.group_size, assembly.triangle_count)
    index = find_draw(geometry, TRIANGLE_START, start, 0, geometry.draw_count)
    while start < end:
        draw = load(Draw, geometry.draws, index)
        stop = ti.min(end, draw.triangle_start + draw.triangle_count)
        run, first = load_at(Run, geometry.arena, draw.run), draw.first_triangle + start - draw.triangle_start
        stretch = Stretch(group, index, draw, run, first, first + stop - start - 1, slot)
        start, slot, index = stop, set_up_stretch(shape, wide, stage, stretch), index + 1
    assembly.survivors[group] = slot - group * assembly.group_size
