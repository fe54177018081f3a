"""The fine raster: one triangle in one stamp.

All schedules and all backends run this code. Per-pixel conditions are masks of 0 or -1, so subtracting one counts it.
"""

from collections.abc import Callable

from taichi_raster.backend.lanes import any_set, lane_count
from taichi_raster.backend.language import I32, Lanes, func, load, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.coverage import Edge, edge_lanes, edge_offset, edges_of, edges_of_lanes, sample_offset
from taichi_raster.kernels.math.depth import lane_keys, plane_lanes
from taichi_raster.kernels.math.fixed import choose, mask
from taichi_raster.kernels.math.sphere import sample_point
from taichi_raster.kernels.math.stamp import columns, filled, rows
from taichi_raster.kernels.raster import tally
from taichi_raster.kernels.raster.alpha import alpha_test, point_alpha_test
from taichi_raster.kernels.raster.blend_lists import queue_blended
from taichi_raster.kernels.raster.counters import Counted
from taichi_raster.kernels.raster.images import beyond_image, count_fragments, read, sample_count, update, write
from taichi_raster.kernels.raster.state import Raster, Variant, holds
from taichi_raster.kernels.raster.stencil import face_state, stencil_passes, updated_stencil
from taichi_raster.kernels.raster.tally import Tally, hand_in, has_passed
from taichi_raster.kernels.records import Draw, Outline, Triangle


@struct
class Job:
    """A triangle from a bin's list."""

    triangle: Triangle
    edges: list[Edge]
    left: I32
    """The bin's corner."""
    top: I32
    view_top: I32
    slot: I32
    object: I32
    owner: I32
    """What it leaves in the `owner` plane."""
    writes: I32
    cost: I32


@struct
class Worker:
    """What a thread carries from one triangle to the next."""

    tally: Tally
    next_node: I32
    has_skipped: I32
    write: Callable[..., None]
    """What stores a tested sample's depth and owner."""


@struct
class Stamp:
    """A triangle at the centres of a stamp's pixels."""

    x: I32
    y: I32
    address: I32
    edges: list[Lanes]
    plane: Lanes
    beyond: Lanes
    """Negative outside the image."""


@struct
class Sample:
    """One sample of each pixel of a stamp, tested."""

    index: I32
    covered: Lanes
    key: Lanes
    stored: Lanes
    depth_ok: Lanes
    stencil_ok: Lanes


def edges_for(variant: Variant, outline: Outline, x: I32, y: I32) -> list[Edge]:
    """For the bin at pixel (x, y). A point has all of its box inside them."""
    if variant.points:
        return [Edge(*[outline.flags & 0] * 4) for _ in range(3)]
    return (edges_of_lanes if lane_count(outline.flags) else edges_of)(outline, x, y)


@func
def start_job(
    variant: Variant,
    raster: Raster,
    slot: I32,
    triangle: Triangle,
    edges: list[Edge],
    left: I32,
    top: I32,
    worker: Worker,
) -> Job:
    draw = load(Draw, raster.textures.draws, triangle.draw)
    owner = draw.rank + triangle.index if ti.static(variant.ranked) else slot
    cost = draw.faces >> c.COST_SHIFT if ti.static(variant.cost) else 0
    job = Job(triangle, edges, left, top, draw.top, slot, draw.object, owner, draw.writes & raster.state.writes, cost)
    if ti.static(variant.cutout):
        if raster.state.of_blended:
            job.writes, triangle.flags = (
                ti.select(draw.flags & c.BLENDED, raster.state.writes, 0),
                triangle.flags | c.CUTOUT,
            )
    if ti.static(variant.tally):
        hand_in(raster, worker.tally, triangle.draw, raster.state.any_passed)
        if raster.state.any_passed:
            job.writes = ti.select(has_passed(raster, triangle.draw), 0, job.writes)
    return job


@func
def stamp_at(variant: Variant, raster: Raster, job: Job, x: I32, y: I32, address: I32) -> Stamp:
    """(x, y) counts from the bin's corner."""
    side = ti.static(variant.stamp)
    edges, beyond = [edge_lanes(side, edge, x, y) for edge in job.edges], filled(side, 0)
    if (raster.window.width | raster.window.height) & side - 1:
        beyond = beyond_image(side, raster.window, job.left + x, job.top - job.view_top + y)
    plane = plane_lanes(variant.wide, side, raster.model, job.triangle, job.left, job.top)
    plane += (job.triangle.slope_x << c.SUBPIXEL_BITS) * x + (job.triangle.slope_y << c.SUBPIXEL_BITS) * y
    return Stamp(job.left + x, job.top + y, address, edges, plane, beyond)


@func
def order_of_ties(variant: Variant, raster: Raster, job: Job, stamp: Stamp, ties: Lanes) -> Lanes:
    """-1 in the lanes of `ties` that this triangle wins against another of its batch, and 1 in those that it loses."""
    owners, order = read(variant, raster, c.OWNER, stamp.address, 0) | ~ties, ties & 0
    for lane in range(order.n):
        if owners[lane] >= 0:
            other = load(Triangle, raster.batch.triangles, owners[lane])
            own, others = [load(Draw, raster.textures.draws, each.draw) for each in (job.triangle, other)]
            later = job.triangle.draw - other.draw
            if own.run == others.run and own.placement == others.placement:  # set-up may have joined their draws
                later = job.triangle.index - other.index
            order[lane] = (later >> 31 | 1) * raster.state.tie_sign
    return order


@func
def sample_triangle(variant: Variant, raster: Raster, job: Job, stamp: Stamp, sample: I32) -> list[Lanes]:
    """A mask of the lanes in which it covers that sample, and their keys."""
    triangle, plane = job.triangle, stamp.plane
    edges = [edge + 0 for edge in stamp.edges]
    if ti.static(variant.multisample):
        dx, dy = sample_offset(raster.window, sample)
        for k in ti.static(range(3)):
            edges[k] += edge_offset(job.edges[k], dx, dy)
        plane += (triangle.slope_x * dx + triangle.slope_y * dy) << c.SUBPIXEL_BITS - 4
    covered = mask(edges[0] | edges[1] | edges[2] | stamp.beyond >= 0)
    return [covered, lane_keys(variant.wide, raster.model, triangle, plane, covered)]


@func
def sample_of_point(variant: Variant, raster: Raster, job: Job, stamp: Stamp, sample: I32) -> list[Lanes]:
    dx, dy = sample_offset(raster.window, sample)
    x = (stamp.x + columns(variant.stamp) << c.SUBPIXEL_BITS) + (dx + 8 << c.SUBPIXEL_BITS - 4)
    y = (stamp.y + rows(variant.stamp) << c.SUBPIXEL_BITS) + (dy + 8 << c.SUBPIXEL_BITS - 4)
    covered, key = sample_point(variant.wide, raster.model, job.triangle, x, y)
    return [covered & ~(stamp.beyond >> 31), key]


@func
def test_sample(variant: Variant, raster: Raster, job: Job, stamp: Stamp, sample: I32) -> Sample:
    sampler = ti.static(sample_of_point if ti.static(variant.points) else sample_triangle)
    covered, key = sampler(variant, raster, job, stamp, sample)
    stored = read(variant, raster, c.DEPTH, stamp.address, sample)
    order = key - stored
    if ti.static(variant.wide):  # the difference of 32-bit keys may wrap
        order = mask(key < stored) - mask(key > stored)
    if ti.static(variant.ranked):
        owner = read(variant, raster, c.OWNER, stamp.address, 0)
        order = choose(mask(key == stored), (job.owner - owner) * raster.state.tie_sign, order)
    if ti.static(variant.reordered):
        if raster.state.is_reordered:
            if any_set(mask(key == stored) & covered):
                order |= order_of_ties(variant, raster, job, stamp, mask(key == stored) & covered)
    stencil_ok = covered
    if ti.static(variant.stencil):
        face = face_state(raster.state, job.triangle.flags)
        stencil_ok &= stencil_passes(face, read(variant, raster, c.STENCIL, stamp.address, sample))
    return Sample(sample, covered, key, stored, holds(raster.state.depth_test, order), stencil_ok)


@func
def kept_by_alpha(variant: Variant, raster: Raster, job: Job, stamp: Stamp) -> Lanes:
    """The alpha test runs only where its result matters."""
    kept = filled(variant.stamp, -1)
    if ti.static(variant.cutout):
        if job.triangle.flags & c.CUTOUT:
            wanted = kept & 0
            for sample in range(sample_count(variant, raster)):
                tested = test_sample(variant, raster, job, stamp, sample)
                # A cut-out texel must not run the stencil's failure operations either.
                wanted |= tested.covered if ti.static(variant.stencil) else tested.covered & tested.depth_ok
            if any_set(wanted):
                if ti.static(variant.points):
                    kept &= point_alpha_test(raster, job.triangle)
                else:
                    kept = alpha_test(variant.stamp, raster, job.slot, job.triangle.draw, stamp.x, stamp.y)
    return kept


@func
def write_in_order(variant: Variant, raster: Raster, job: Job, address: I32, tested: Sample, written: Lanes) -> None:
    if job.writes & c.DEPTH:
        write(variant, raster, c.DEPTH, address, tested.index, choose(written, tested.key, tested.stored))
    if job.writes & c.NAMES_A_TRIANGLE:
        if raster.state.writes & c.SHOWN:
            update(variant, raster, c.SHOWN, address, tested.index, written, job.slot)
        values = [job.owner, job.object, job.triangle.index]
        for k, flag in ti.static(enumerate([c.OWNER, c.OBJECT_ID, c.TRIANGLE_ID])):
            if raster.state.writes & flag and tested.index == 0:
                update(variant, raster, flag, address, 0, written, values[k])


def new_worker(
    variant: Variant, subtotals: tally.Subtotals | None = None, write: Callable[..., None] = write_in_order
) -> Worker:
    return Worker(tally.empty_tally(variant.stamp, subtotals), 0, 0, write)


@func
def write_stencil(variant: Variant, raster: Raster, job: Job, address: I32, tested: Sample, kept: Lanes) -> None:
    face, top = face_state(raster.state, job.triangle.flags), raster.state.stencil_top
    stored = read(variant, raster, c.STENCIL, address, tested.index)
    updated = updated_stencil(face, top, stored, tested.covered & kept, tested.stencil_ok, tested.depth_ok)
    write(variant, raster, c.STENCIL, address, tested.index, updated)


@func
def draw_stamp(variant: Variant, raster: Raster, job: Job, stamp: Stamp, accepted: I32, worker: Worker) -> None:
    """Test, write and count each sample. `accepted` is hi-z's mask."""
    kept = kept_by_alpha(variant, raster, job, stamp)
    pixels, written_samples = Counted(kept & 0, kept & 0, kept, accepted, kept & 0, job.cost), kept & 0
    for sample in range(sample_count(variant, raster)):
        tested = test_sample(variant, raster, job, stamp, sample)
        passed = tested.stencil_ok & tested.depth_ok
        worker.write(variant, raster, job, stamp.address, tested, passed & kept)
        if ti.static(variant.stencil):
            if job.writes & c.STENCIL:
                write_stencil(variant, raster, job, stamp.address, tested, kept)
        pixels.covered |= tested.covered
        pixels.passed |= passed
        pixels.samples_passed += passed
        written_samples |= passed & kept & 1 << sample

    if job.writes & c.COUNTERS:
        count_fragments(variant, raster, stamp.address, pixels)
        if ti.static(variant.tally):
            tally.add_fragments(variant.cutout, worker.tally, raster.state.writes, pixels)
    if ti.static(variant.blend):
        if job.writes & c.BLEND:
            free_node = worker.next_node
            worker.next_node = queue_blended(variant, raster, job.slot, stamp.x, stamp.y, written_samples, free_node)
