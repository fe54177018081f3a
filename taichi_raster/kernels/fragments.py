"""The fine raster: one triangle in one block, two rows of lanes at a time, so that quads are whole.

Both schedules and all backends run this code. On the CPU a row is a SIMD register; on a GPU the block is one quad.
Per-pixel conditions are masks of 0 or -1, so subtracting one counts it.
"""

from taichi_raster.backend.language import I32, Lanes, func, store, struct, ti, words_in
from taichi_raster.kernels import constants as c
from taichi_raster.kernels import tally
from taichi_raster.kernels.alpha import alpha_test
from taichi_raster.kernels.counters import Counted, Held, Place, count, count_fragments, packed_address
from taichi_raster.kernels.coverage import Edge, edge_at, edge_offset, sample_offset
from taichi_raster.kernels.depth import lane_keys, plane_lanes
from taichi_raster.kernels.fixed import choose, count_up, mask
from taichi_raster.kernels.records import Triangle
from taichi_raster.kernels.rectangle import Rectangle
from taichi_raster.kernels.state import Node, Raster, Variant, holds
from taichi_raster.kernels.stencil import face_state, stencil_passes, updated_stencil
from taichi_raster.kernels.tally import Tally

NODE_RESERVE = 64
"""How many blend nodes a CPU worker takes at a time. A GPU thread takes one."""


@struct
class Job:
    """A triangle from a bin's list."""

    triangle: Triangle
    edges: list[Edge]
    box: Rectangle
    slot: I32
    owner: I32
    """What it leaves in the `owner` plane."""
    writes: I32


@struct
class Worker:
    """What a thread carries from one triangle to the next."""

    tally: Tally
    held: Held
    next_node: I32


@func
def new_worker(lanes: int) -> Worker:
    held = [[ti.Vector.zero(ti.i32, lanes) for _ in range(2)] for _ in range(2)]
    return Worker(tally.empty_tally(lanes), held, 0)


@struct
class Cursor:
    """The upper of two rows of a block."""

    x: I32
    y: I32
    place: Place
    edges: list[Lanes]
    plane: Lanes
    beyond: Lanes
    """Negative right of the image."""


@struct
class Sample:
    """One sample of each pixel of a row, tested."""

    address: I32
    covered: Lanes
    key: Lanes
    stored: Lanes
    depth_ok: Lanes
    stencil_ok: Lanes


@struct
class Row:
    """Masks of the pixels of a row, and a bit for each of their samples that was written."""

    covered: Lanes
    passed: Lanes
    written: Lanes


@func
def test_sample(variant: Variant, raster: Raster, job: Job, cursor: Cursor, row: int, sample: I32) -> Sample:
    window, triangle = raster.window, job.triangle
    edges = [cursor.edges[k] + job.edges[k].step_y * row for k in range(3)]
    plane = cursor.plane + (triangle.slope_y << c.SUBPIXEL_BITS) * row
    address = cursor.place.address + cursor.place.pitch * row
    if ti.static(variant.multisample):
        dx, dy = sample_offset(window, sample)
        for k in ti.static(range(3)):
            edges[k] += edge_offset(job.edges[k], dx, dy)
        plane += (triangle.slope_x * dx + triangle.slope_y * dy) << c.SUBPIXEL_BITS - 4
        address += sample * window.rows * cursor.place.pitch
    outside = edges[0] | edges[1] | edges[2] | cursor.beyond
    if ti.static(row):
        outside |= window.height - 2 - cursor.y
    covered = ~outside >> 31

    key, stored = lane_keys(variant.wide, raster.model, triangle, plane, covered), raster.target.depth[address]
    order = key - stored
    if ti.static(variant.wide):  # the difference of 32-bit keys may wrap
        order = mask(key < stored) - mask(key > stored)
    if ti.static(variant.ranked):
        owner = raster.target.owner[cursor.place.address + cursor.place.pitch * row]
        order = choose(mask(key == stored), (job.owner - owner) * raster.state.tie_sign, order)
    stencil_ok = covered
    if ti.static(variant.stencil):
        stencil_ok &= stencil_passes(face_state(raster.state, triangle.flags), raster.target.stencil[address])
    return Sample(address, covered, key, stored, holds(raster.state.depth_test, order), stencil_ok)


@func
def cut_out(variant: Variant, raster: Raster, job: Job, cursor: Cursor, kept: list[Lanes]) -> None:
    """Set both rows' masks of what the alpha test keeps. It runs only where its result matters."""
    wanted = cursor.beyond & 0
    for sample in range(raster.window.samples if ti.static(variant.multisample) else 1):
        for row in ti.static(range(2)):
            tested = test_sample(variant, raster, job, cursor, row, sample)
            # A cut-out texel must not run the stencil's failure operations either.
            wanted |= tested.covered if ti.static(variant.stencil) else tested.covered & tested.depth_ok
    for quad in range(variant.lanes // 2):
        if wanted[2 * quad] | wanted[2 * quad + 1]:
            lanes = alpha_test(raster, job.triangle, job.slot, cursor.x + 2 * quad, cursor.y)
            for lane in ti.static(range(4)):
                kept[lane >> 1][2 * quad + (lane & 1)] = -(lanes >> lane & 1)


@func
def write_sample(variant: Variant, raster: Raster, job: Job, tested: Sample, sample: I32, written: Lanes) -> None:
    target, at = raster.target, tested.address
    owns = job.writes & c.OWNER != 0 and sample == 0
    if ti.static(variant.atomic):
        for lane in ti.static(range(variant.lanes)):
            if written[lane] and job.writes & c.DEPTH:
                ti.atomic_min(target.least_depth[at][lane], tested.key[lane])
            if written[lane] and owns:
                ti.atomic_max(target.owner[at][lane], job.owner)
    else:
        target.depth[at] = choose(written & mask(job.writes & c.DEPTH != 0), tested.key, tested.stored)
        if job.writes & (c.OWNER | c.SHOWN):
            if owns:
                target.owner[at] = choose(written, job.owner, target.owner[at])
            if job.writes & c.SHOWN:
                target.shown[at] = choose(written, job.slot, target.shown[at])


@func
def draw_row(variant: Variant, raster: Raster, job: Job, cursor: Cursor, row: int, kept: Lanes, worker: Worker) -> Row:
    """Test and write each sample of a row."""
    target = raster.target
    result = Row(kept & 0, kept & 0, kept & 0)
    for sample in range(raster.window.samples if ti.static(variant.multisample) else 1):
        tested = test_sample(variant, raster, job, cursor, row, sample)
        passed = tested.stencil_ok & tested.depth_ok
        write_sample(variant, raster, job, tested, sample, passed & kept)
        if ti.static(variant.stencil):
            if job.writes & c.STENCIL:
                face, top = face_state(raster.state, job.triangle.flags), raster.state.stencil_top
                target.stencil[tested.address] = updated_stencil(
                    face, top, target.stencil[tested.address], tested.covered & kept, tested.stencil_ok, tested.depth_ok
                )
        if ti.static(variant.multisample):
            if job.writes & c.SAMPLES:
                count(variant, target.samples, cursor.place.address + cursor.place.pitch * row, passed)
        if ti.static(variant.tally):
            tally.add(worker.tally, tally.SAMPLES_PASSED, passed & kept & mask(job.writes & c.TALLY != 0))
        result.covered |= tested.covered
        result.passed |= passed
        result.written |= passed & kept & 1 << sample
    return result


@func
def queue_blended(variant: Variant, raster: Raster, job: Job, cursor: Cursor, rows: list[Row], worker: Worker) -> None:
    """Append the triangle to the list of each quad where it passed."""
    lists = raster.blending
    reserve = ti.static(NODE_RESERVE if variant.simd else 1)
    for quad in range(variant.lanes // 2):
        samples = 0
        for lane in ti.static(range(4)):
            samples |= rows[lane >> 1].written[2 * quad + (lane & 1)] << 8 * lane
        if samples:
            if worker.next_node & reserve - 1 == 0:
                worker.next_node = count_up(raster.batch.status, c.NODES, reserve)
            store(Node(job.slot, samples, -1), lists.nodes, worker.next_node)
            first = (cursor.y >> 1) * raster.window.pitch + cursor.x + 2 * quad
            if lists.ends[first] < 0:
                lists.ends[first] = worker.next_node
            else:
                lists.nodes[(lists.ends[first + 1] + 1) * words_in(Node) - 1] = worker.next_node
            lists.ends[first + 1] = worker.next_node
            worker.next_node += 1


@func
def draw_rows(variant: Variant, raster: Raster, job: Job, cursor: Cursor, accepted: I32, worker: Worker) -> None:
    kept = [cursor.beyond | -1, cursor.beyond | -1]
    if ti.static(variant.cutout):
        if job.triangle.flags & c.CUTOUT:
            cut_out(variant, raster, job, cursor, kept)
    rows = [draw_row(variant, raster, job, cursor, row, kept[row], worker) for row in range(2)]
    counted = Counted([row.covered for row in rows], [row.passed for row in rows], kept)
    count_fragments(variant, raster, cursor.place, worker.held, job.writes, counted, accepted)
    if ti.static(variant.tally):
        tally.add_fragments(variant.cutout, worker.tally, job.writes, counted, accepted)
    if ti.static(variant.blend):
        if job.writes & c.BLEND:
            queue_blended(variant, raster, job, cursor, rows, worker)


@func
def cursor_at(variant: Variant, raster: Raster, job: Job, x: I32, top: I32) -> Cursor:
    window, pitch = raster.window, raster.window.pitch >> variant.lane_bits
    columns = ti.Vector(ti.static(list(range(variant.lanes))))
    place = Place(top * pitch + (x >> variant.lane_bits), pitch, 0)
    if ti.static(variant.simd):
        place.packed = packed_address(variant, x, top)
    edges = [columns * edge.step_x + edge_at(edge, x, top) for edge in job.edges]
    plane = plane_lanes(variant.wide, raster.model, job.triangle, columns, x, top)
    return Cursor(x, top, place, edges, plane, window.width - 1 - x - columns)


@func
def draw_block(variant: Variant, raster: Raster, job: Job, x: I32, y: I32, accepted: I32, worker: Worker) -> None:
    """Draw the rows of the block at pixel (x, y) that the triangle's box reaches. `accepted` is hi-z's mask."""
    cursor, bottom = (
        cursor_at(variant, raster, job, x, ti.max(y, job.box.top & -2)),
        ti.min(y + variant.lanes - 1, job.box.bottom),
    )
    place = cursor.place
    while cursor.y <= bottom:
        draw_rows(variant, raster, job, cursor, accepted, worker)
        cursor.y += 2
        place.address, place.packed = place.address + 2 * place.pitch, place.packed + 2
        cursor.plane += job.triangle.slope_y << c.SUBPIXEL_BITS + 1
        for k in ti.static(range(3)):
            cursor.edges[k] += 2 * job.edges[k].step_y
