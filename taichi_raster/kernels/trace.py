"""Following one pixel through a list of triangles, and noting what became of each."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import I32, Words, func, in_parallel, load, store, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.binning import Entry, box_of
from taichi_raster.kernels.coverage import edges_of
from taichi_raster.kernels.fragments import Job, Worker, cursor_at, cut_out, draw_rows, new_worker, test_sample
from taichi_raster.kernels.records import Triangle
from taichi_raster.kernels.state import Raster, Variant


@struct
class Event:
    """One triangle at the pixel. Masks have a bit for each sample."""

    draw: I32
    index: I32
    covered: I32
    stencil_ok: I32
    depth_ok: I32
    kept: I32
    key: I32
    """At the first sample covered, as is `stored`."""
    stored: I32


@func
def observe(variant: Variant, raster: Raster, job: Job, lane: I32, worker: Worker) -> Event:
    cursor = cursor_at(variant, raster, job, 0, 0)
    kept = [cursor.beyond | -1, cursor.beyond | -1]
    if ti.static(variant.cutout):
        if job.triangle.flags & c.CUTOUT:
            cut_out(variant, raster, job, cursor, kept)
    event = Event(job.triangle.draw, job.triangle.index, 0, 0, 0, 0, 0, 0)
    for row in ti.static(range(2)):
        for sample in range(ti.select(lane >> 1 == row, raster.window.samples, 0)):
            tested, column = test_sample(variant, raster, job, cursor, row, sample), lane & 1
            if not event.covered:
                event.key, event.stored, event.kept = tested.key[column], tested.stored[column], kept[row][column]
            event.covered |= tested.covered[column] & 1 << sample
            event.stencil_ok |= tested.stencil_ok[column] & 1 << sample
            event.depth_ok |= tested.depth_ok[column] & 1 << sample
    draw_rows(variant, raster, job, cursor, -1, worker)
    return event


@kernel
def trace_pixel(variant: Variant, raster: Raster, lane: I32, events: Words) -> None:
    """For a window of one quad: draw a slice of its list, and leave an `Event` for each entry."""
    in_parallel(1)
    for _ in range(1):
        worker = new_worker(variant.lanes)
        for place in range(raster.first_entry, ti.min(raster.bins.lists[1], raster.end_entry)):
            entry = load(Entry, raster.bins.entries, raster.bins.lists[0] + place)
            triangle = load(Triangle, raster.batch.triangles, entry.slot)
            box, writes = box_of(entry, 0, 0, variant.shape.bin), triangle.flags & raster.state.writes
            job = Job(triangle, edges_of(triangle, 0, 0), box, entry.slot, entry.slot, writes)
            store(observe(variant, raster, job, lane, worker), events, place)
