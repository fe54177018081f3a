"""Sums over whole planes: each object's pixels, and a counter's statistics."""

from typing import Any

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import BLOCK_THREADS, Block, Item
from taichi_raster.backend.lanes import any_set
from taichi_raster.backend.language import I32, Shared, Words, frozen_struct, func, ti
from taichi_raster.kernels.constants import Shape
from taichi_raster.kernels.math.fixed import add_wide, count_up
from taichi_raster.kernels.raster.state import Image
from taichi_raster.kernels.records import Window

BUCKETS = BLOCK_THREADS
TOTAL, QUAD_TOTAL, LARGEST, COVERED, FIRST_BUCKET = 0, 2, 4, 5, 6
SUMMARY_WORDS = FIRST_BUCKET + BUCKETS
"""The words of a summary. The totals take two: low, then high."""
PIXELS_PER_BLOCK = 32 * BLOCK_THREADS


@func
def add_run(counts: Shared, first: I32, objects: I32, object: I32, pixels: I32) -> None:
    """An earlier pass may have left the IDs of a larger scene."""
    if 0 <= object < objects:
        count_up(counts, first + object, pixels)


@kernel(grain=16)
def count_visible(
    worker: Item, shape: Shape, ids: Image, counts: Shared, objects: I32, run: I32, view_workers: I32
) -> None:
    """Add up each object's pixels in each view. A worker takes `run` elements, and adds only where the ID changes."""
    object, pixels, first = -1, 0, ti.raw_div(worker, view_workers) * objects
    for index in range(worker * run, (worker + 1) * run):
        lanes = ids[index]
        if any_set(lanes ^ object):
            for lane in range(shape.row):
                if lanes[lane] != object:
                    add_run(counts, first, objects, object, pixels)
                    object, pixels = lanes[lane], 0
                pixels += 1
        else:
            pixels += shape.row
    add_run(counts, first, objects, object, pixels)


@frozen_struct
class Summing:
    """The buckets are a histogram over the covered pixels. Each is 2**shift wide, and the first starts at `low`."""

    window: Window
    counter: Words
    coverage: Words
    """It is `unused` if the counter is the coverage itself, since a launch may have an array only once."""
    is_coverage: I32
    low: I32
    shift: I32
    summaries: Shared
    start: I32
    """Of this counter's summary."""


@func
def clear_summary(thread: I32, summary: Any) -> None:
    summary[FIRST_BUCKET + thread] = ti.u32(0)
    if thread < FIRST_BUCKET:
        summary[thread] = ti.u32(0)


@func
def add_pixels(thread: I32, summing: Summing, first: I32, summary: Any) -> None:
    window, total, quad_total, largest, covered = summing.window, ti.i64(0), ti.i64(0), 0, 0
    for turn in range(PIXELS_PER_BLOCK // BLOCK_THREADS):
        pixel = first + turn * BLOCK_THREADS + thread
        x, y = ti.raw_mod(pixel, window.pitch), ti.raw_div(pixel, window.pitch)
        if x < window.width and y < window.height:
            value = coverage = summing.counter[pixel]
            if not summing.is_coverage:
                coverage = summing.coverage[pixel]
            total, largest = total + value, ti.max(largest, value)
            quad_total += ti.select((x | y) & 1, 0, value)
            if coverage:
                covered += 1
                if 0 <= value - summing.low >> summing.shift < BUCKETS:
                    count_up(summary, FIRST_BUCKET + (value - summing.low >> summing.shift), 1)
    if largest | covered:
        add_wide(summary, TOTAL, total)
        add_wide(summary, QUAD_TOTAL, quad_total)
        ti.atomic_max(summary[LARGEST], ti.cast(largest, ti.u32))
        count_up(summary, COVERED, covered)


@func
def hand_in_summary(thread: I32, summing: Summing, summary: Any) -> None:
    if summary[FIRST_BUCKET + thread] != 0:
        count_up(summing.summaries, summing.start + FIRST_BUCKET + thread, summary[FIRST_BUCKET + thread])
    if thread == 0:
        for word in ti.static((TOTAL, QUAD_TOTAL)):
            add_wide(summing.summaries, summing.start + word, ti.i64(summary[word]) | ti.i64(summary[word + 1]) << 32)
        ti.atomic_max(summing.summaries[summing.start + LARGEST], summary[LARGEST])
        count_up(summing.summaries, summing.start + COVERED, summary[COVERED])


@kernel()
def summarize_counter(block: Block, summing: Summing) -> None:
    summary = block.memory(SUMMARY_WORDS, atomic=True)
    block.together(clear_summary, summary)
    block.together(add_pixels, summing, block.index * PIXELS_PER_BLOCK, summary)
    block.together(hand_in_summary, summing, summary)
