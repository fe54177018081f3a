"""Following one pixel through a list of triangles, and noting what became of each."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.language import I32, Words, func, load, store, struct
from taichi_raster.kernels.geometry.binning import Entry, list_of
from taichi_raster.kernels.raster.fragments import (
    Job,
    Worker,
    draw_stamp,
    edges_for,
    kept_by_alpha,
    new_worker,
    stamp_at,
    start_job,
    test_sample,
)
from taichi_raster.kernels.raster.images import close_quad, open_quad, with_registers
from taichi_raster.kernels.raster.state import Raster, Variant
from taichi_raster.kernels.records import Triangle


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
    stamp = stamp_at(variant, raster, job, 0, 0, 0)
    kept = kept_by_alpha(variant, raster, job, stamp)
    event = Event(job.triangle.draw, job.triangle.index, 0, 0, 0, kept[lane], 0, 0)
    for sample in range(raster.window.samples):
        tested = test_sample(variant, raster, job, stamp, sample)
        if not event.covered:
            event.key, event.stored = tested.key[lane], tested.stored[lane]
        event.covered |= tested.covered[lane] & 1 << sample
        event.stencil_ok |= tested.stencil_ok[lane] & 1 << sample
        event.depth_ok |= tested.depth_ok[lane] & 1 << sample
    draw_stamp(variant, raster, job, stamp, -1, worker)
    return event


@kernel()
def trace_pixel(_: Item, variant: Variant, arguments: Raster, lane: I32, events: Words) -> None:
    """For a window of one quad: draw its list, and leave an `Event` for each entry."""
    raster, worker = with_registers(arguments), new_worker(variant)
    open_quad(variant, raster, 0, 0, raster.state.clears, raster.state.loads)
    start, length = list_of(raster.bins, raster.batch.status, 0)
    for place in range(length):
        entry = load(Entry, raster.bins.entries, start + place)
        triangle = load(Triangle, raster.batch.triangles, entry.slot)
        job = start_job(variant, raster, entry.slot, triangle, edges_for(variant, triangle, 0, 0), 0, 0, worker)
        store(observe(variant, raster, job, lane, worker), events, place)
    close_quad(variant, raster, 0, raster.state.stores)
