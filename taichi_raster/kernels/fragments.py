"""The fine raster: one triangle in one block, two rows of lanes at a time, so that quads are whole.

Both schedules and all backends run this code. On the CPU a row is a SIMD register; on a GPU the block is one quad.
Per-pixel conditions are masks of 0 or -1, so subtracting one counts it.
"""

from taichi_raster.backend.language import I32, Lanes, Plane, func, store, struct, ti, words_in
from taichi_raster.kernels import constants as c
from taichi_raster.kernels import tally
from taichi_raster.kernels.alpha import alpha_test
from taichi_raster.kernels.binning import Rectangle
from taichi_raster.kernels.coverage import Edge, edge_lanes, edge_offset, sample_offset
from taichi_raster.kernels.depth import lane_keys, plane_lanes
from taichi_raster.kernels.fixed import choose, count_up, mask
from taichi_raster.kernels.records import Triangle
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
    next_node: I32


@struct
class Cursor:
    """The upper of two rows of a block."""

    x: I32
    y: I32
    address: I32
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
    address = cursor.address + window.pitch // variant.lanes * row
    if ti.static(variant.multisample):
        dx, dy = sample_offset(window, sample)
        for k in ti.static(range(3)):
            edges[k] += edge_offset(job.edges[k], dx, dy)
        plane += (triangle.slope_x * dx + triangle.slope_y * dy) << c.SUBPIXEL_BITS - 4
        address += sample * window.rows * (window.pitch // variant.lanes)
    outside = edges[0] | edges[1] | edges[2] | cursor.beyond
    if ti.static(row):
        outside |= window.height - 2 - cursor.y
    covered = ~outside >> 31

    key, stored = lane_keys(variant.wide, raster.model, triangle, plane, covered), raster.target.depth[address]
    order = key - stored
    if ti.static(variant.wide):  # the difference of 32-bit keys may wrap
        order = mask(key < stored) - mask(key > stored)
    stencil_ok = covered
    if ti.static(variant.stencil):
        stencil_ok &= stencil_passes(face_state(raster.state, triangle.flags), raster.target.stencil[address])
    return Sample(address, covered, key, stored, holds(raster.state.depth_test, order), stencil_ok)


@func
def cut_out(variant: Variant, raster: Raster, job: Job, cursor: Cursor, kept: list[Lanes]) -> None:
    """Set both rows' masks of what the alpha test keeps. It runs only where its result matters."""
    wanted = [cursor.beyond & 0, cursor.beyond & 0]
    for sample in range(raster.window.samples if ti.static(variant.multisample) else 1):
        for row in ti.static(range(2)):
            tested = test_sample(variant, raster, job, cursor, row, sample)
            # A cut-out texel must not run the stencil's failure operations either.
            wanted[row] |= tested.covered if ti.static(variant.stencil) else tested.covered & tested.depth_ok
    for quad in range(variant.lanes // 2):
        lanes = 0
        for lane in ti.static(range(4)):
            lanes |= wanted[lane >> 1][2 * quad + (lane & 1)] & 1 << lane
        if lanes:
            lanes = alpha_test(raster, job.triangle, job.slot, cursor.x + 2 * quad, cursor.y, lanes)
            for lane in ti.static(range(4)):
                kept[lane >> 1][2 * quad + (lane & 1)] = -(lanes >> lane & 1)


@func
def count(variant: Variant, plane: Plane, address: I32, where: Lanes) -> None:
    if ti.static(variant.atomic):
        for lane in ti.static(range(variant.lanes)):
            if where[lane]:
                ti.atomic_add(plane[address][lane], 1)
    else:
        plane[address] = plane[address] - where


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
                count(variant, target.samples, cursor.address + raster.window.pitch // variant.lanes * row, passed)
        if ti.static(variant.tally):
            tally.add(worker.tally, tally.SAMPLES_PASSED, passed & kept & mask(job.writes & c.TALLY != 0))
        result.covered |= tested.covered
        result.passed |= passed
        result.written |= passed & kept & 1 << sample
    return result


@func
def beside(lanes: Lanes) -> Lanes:
    """Each lane's neighbour in its quad."""
    return ti.Vector([lanes[k ^ 1] for k in range(lanes.n)])


@func
def count_rows(variant: Variant, raster: Raster, plane: Plane, cursor: Cursor, upper: Lanes, lower: Lanes) -> None:
    count(variant, plane, cursor.address, upper)
    count(variant, plane, cursor.address + raster.window.pitch // variant.lanes, lower)


@func
def count_fragments(
    variant: Variant, raster: Raster, job: Job, cursor: Cursor, rows: list[Row], kept: list[Lanes], accepted: I32
) -> None:
    target, upper, lower = raster.target, rows[0], rows[1]
    if job.writes & c.COMPLEXITY:
        count_rows(variant, raster, target.complexity, cursor, upper.covered, lower.covered)
    if job.writes & c.OVERDRAW:
        count_rows(variant, raster, target.overdraw, cursor, upper.passed, lower.passed)
    if job.writes & c.QUADS:
        shaded = upper.passed | lower.passed | beside(upper.passed | lower.passed)
        count_rows(variant, raster, target.quads, cursor, shaded, shaded)
    if ti.static(variant.cutout):
        if job.writes & c.DISCARDED:
            count_rows(variant, raster, target.discarded, cursor, upper.passed & ~kept[0], lower.passed & ~kept[1])
    if job.writes & accepted & (c.HIZ | c.HIZ_QUADS):
        if job.writes & c.HIZ:
            count_rows(variant, raster, target.hiz, cursor, upper.covered, lower.covered)
        if job.writes & c.HIZ_QUADS:
            shaded = upper.covered | lower.covered | beside(upper.covered | lower.covered)
            count_rows(variant, raster, target.hiz_quads, cursor, shaded, shaded)


@func
def tally_fragments(job: Job, sums: Tally, rows: list[Row], kept: list[Lanes], accepted: I32) -> None:
    if job.writes & c.TALLY:
        for row in ti.static(range(2)):
            tally.add(sums, tally.FRAGMENTS, rows[row].covered)
            tally.add(sums, tally.SHADED, rows[row].passed)
            tally.add(sums, tally.DISCARDS, rows[row].passed & ~kept[row])
        live = -(rows[0].passed + rows[1].passed + beside(rows[0].passed + rows[1].passed))
        tally.add(sums, tally.QUADS, mask(live > 0))
        for lanes in ti.static(range(4)):
            tally.add(sums, tally.ONE_LIVE_LANE + lanes, mask(live == lanes + 1))
    if job.writes & accepted & c.HIZ_TALLY:
        covered = rows[0].covered | rows[1].covered
        tally.add(sums, tally.HIZ_FRAGMENTS, rows[0].covered + rows[1].covered)
        tally.add(sums, tally.HIZ_QUADS, covered | beside(covered))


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
            if worker.next_node % reserve == 0:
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
def draw_block(variant: Variant, raster: Raster, job: Job, x: I32, y: I32, accepted: I32, worker: Worker) -> None:
    """Draw the rows of the block at pixel (x, y) that the triangle's box reaches. `accepted` is hi-z's mask."""
    window = raster.window
    lanes = ti.static(variant.lanes)
    columns = ti.Vector(ti.static(list(range(lanes))))
    top, bottom = ti.max(y, job.box.top & -2), ti.min(y + lanes - 1, job.box.bottom)
    edges = [edge_lanes(edge, columns, x, top) for edge in job.edges]
    plane = plane_lanes(variant.wide, raster.model, job.triangle, columns, x, top)
    cursor = Cursor(x, top, (top * window.pitch + x) // lanes, edges, plane, window.width - 1 - x - columns)
    while cursor.y <= bottom:
        kept = [columns | -1, columns | -1]
        if ti.static(variant.cutout):
            if job.triangle.flags & c.CUTOUT:
                cut_out(variant, raster, job, cursor, kept)
        rows = [draw_row(variant, raster, job, cursor, row, kept[row], worker) for row in range(2)]
        count_fragments(variant, raster, job, cursor, rows, kept, accepted)
        if ti.static(variant.tally):
            tally_fragments(job, worker.tally, rows, kept, accepted)
        if ti.static(variant.blend):
            if job.writes & c.BLEND:
                queue_blended(variant, raster, job, cursor, rows, worker)

        cursor.y += 2
        cursor.address += window.pitch // lanes * 2
        cursor.plane += job.triangle.slope_y << c.SUBPIXEL_BITS + 1
        for k in ti.static(range(3)):
            cursor.edges[k] += 2 * job.edges[k].step_y
