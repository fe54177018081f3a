"""The tiled schedule on the CPU: a thread owns a strip of bins, and draws each bin's list a run of entries at a time.

Lanes are used twice over. They are first the run's triangles, to find their edges and the stamps that they touch, and
then the pixels of each of those stamps.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import any_set, bounded, from_fours, interleaved, lane_bits, lane_numbers, split
from taichi_raster.backend.language import I32, I64, Words, func, in_registers, load, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.binning import RUN, Entry, box_of
from taichi_raster.kernels.math.coverage import Edge, stamps_touched
from taichi_raster.kernels.math.fixed import choose, count_up, lowest_bit, mask
from taichi_raster.kernels.raster import hiz
from taichi_raster.kernels.raster.fragments import Job, Worker, draw_stamp, edges_for, new_worker, stamp_at, start_job
from taichi_raster.kernels.raster.images import STAMPS
from taichi_raster.kernels.raster.scratch import SIDE, clear_bin, copy_strip, scale_depth, strip_at
from taichi_raster.kernels.raster.state import HIZ_COUNTS, Raster, Variant
from taichi_raster.kernels.raster.tally import hand_in
from taichi_raster.kernels.records import Outline, Triangle

_STALE_AFTER = 96
"""Hi-z is rebuilt once this many stamps have been drawn. Building it costs about as much as drawing ten."""


@struct
class Bin:
    left: I32
    top: I32
    address: I32
    levels: hiz.Levels
    skipped_stamps: I32
    skipped_entries: I32


@func
def draw_stamps(variant: Variant, raster: Raster, bin: Bin, job: Job, stamps: I64, worker: Worker) -> None:
    waiting, accepted = stamps, ti.i64(-1)
    if ti.static(variant.hiz == HIZ_COUNTS):
        accepted = hiz.accepted_stamps(variant, raster, job.triangle, bin.left, bin.top, bin.address, stamps)
    while waiting != 0:
        bit = lowest_bit(waiting)
        waiting &= waiting - 1
        stamp = stamp_at(variant, raster, job, (bit & 7) * SIDE, (bit >> 3) * SIDE, bounded(bin.address + bit))
        draw_stamp(variant, raster, job, stamp, -ti.i32(accepted >> ti.i64(bit) & 1), worker)


@func
def draw_run(variant: Variant, raster: Raster, bin: Bin, start: I32, end: I32, worker: Worker) -> None:
    entries, live = Entry(*interleaved(raster.bins.entries, 2 * start, 2, RUN)), mask(start + lane_numbers(RUN) < end)
    entries.slot, entries.reach = (
        choose(live, entries.slot, entries.slot[0]),
        choose(live, entries.reach, entries.reach[0]),
    )
    firsts = [bounded(4 * slot) for slot in split(entries.slot)]
    outlines = Outline(
        *(from_fours(raster.outlines, firsts) + from_fours(raster.outlines, [first + 1 for first in firsts]))
    )
    if ti.static(variant.hiz):
        if bin.levels.age >= _STALE_AFTER:
            hiz.build_levels(variant, raster, bin.address, bin.levels)
        hidden = live & hiz.hidden_in_bin(raster, bin.levels, outlines.nearest)
        live, bin.skipped_entries = live ^ hidden, bin.skipped_entries - hidden.sum()
    if any_set(live):
        edges = edges_for(variant, outlines, bin.left, bin.top)
        stamps = stamps_touched(variant.multisample, edges, box_of(entries))
        if ti.static(variant.hiz):
            if bin.levels.skippable != 0:
                spared = stamps & hiz.hidden_stamps(variant, raster, bin.levels, outlines.nearest)
                stamps, bin.skipped_stamps = stamps ^ spared, bin.skipped_stamps + ti.i32(any_set(spared))

        waiting = lane_bits(live & mask(stamps != 0))
        while waiting:
            k = lowest_bit(waiting)
            waiting &= waiting - 1
            triangle = load(Triangle, raster.batch.triangles, entries.slot[k])
            own = [Edge(edge.step_x[k], edge.step_y[k], edge.origin[k], edge.sixteenths[k]) for edge in edges]
            job = start_job(variant, raster, entries.slot[k], triangle, own, bin.left, bin.top, worker)
            if job.writes:
                draw_stamps(variant, raster, bin, job, stamps[k], worker)
                bin.levels.age += ti.i32(ti.math.popcnt(stamps[k]))


@func
def draw_bin(variant: Variant, raster: Raster, index: I32, x: I32, y: I32, address: I32, worker: Worker) -> None:
    age = ti.select(raster.state.clears & c.DEPTH, 0, _STALE_AFTER)
    bin = Bin(x, y, address, hiz.Levels(0, ti.Vector.zero(ti.i32, 16), 0, age), 0, 0)
    start = raster.bins.lists[2 * index]
    end = start + raster.bins.lists[2 * index + 1]
    while start < end:
        draw_run(variant, raster, bin, start, end, worker)
        start += RUN
    if ti.static(variant.tally):
        hand_in(raster, worker.tally, -1, False)
    if bin.skipped_stamps | bin.skipped_entries:
        count_up(raster.batch.status, c.SKIPPED_STAMPS, bin.skipped_stamps)
        count_up(raster.batch.status, c.SKIPPED_ENTRIES, bin.skipped_entries)


@kernel(strict=True)
def draw_strips(index: Item, variant: Variant, arguments: Raster, order: Words, most_bins: I32) -> None:
    """`order` lists the first bin of each strip."""
    raster, first = in_registers(arguments), order[index]
    state, strip = raster.state, strip_at(variant, raster, first, most_bins)
    copy_strip(variant, raster, False, strip, state.loads)
    worker = new_worker(variant)
    for k in range(strip.bins):
        x, address = strip.left + k * c.BIN, strip.address + k * STAMPS
        clear_bin(variant, raster, x, strip.top, address)
        draw_bin(variant, raster, first + k, x, strip.top, address, worker)
        if state.scales_depth:
            scale_depth(raster, address)
    copy_strip(variant, raster, True, strip, state.stores)
