"""The atomic schedule: triangles run in parallel, into atomic counters and an atomic depth minimum.

A thread draws the part of a triangle that lies in one bin, so large triangles are split. Owners are found by a second
launch against the final depth, in which the entries that tie compete by their place in the list.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import I32, Words, func, in_parallel, load, ti
from taichi_raster.kernels import hiz
from taichi_raster.kernels.binning import Entry, box_of
from taichi_raster.kernels.coverage import edges_of, may_touch
from taichi_raster.kernels.fragments import Job, Worker, draw_block, new_worker
from taichi_raster.kernels.records import Triangle
from taichi_raster.kernels.rectangle import Rectangle, is_empty, overlap
from taichi_raster.kernels.state import CAST_VOTES, READ_VOTES, Raster, Variant
from taichi_raster.kernels.tally import hand_in

_LAST_RANK = 2**31 - 1


@func
def rank(entry: I32, first_wins: I32) -> I32:
    """Orders the entries of a list so that the winner of a tie is largest. It is its own inverse."""
    return ti.select(first_wins, _LAST_RANK - entry, entry)


@func
def draw_entry(variant: Variant, raster: Raster, area: Rectangle, entry: I32, first_wins: I32, worker: Worker) -> None:
    listed = load(Entry, raster.bins.entries, entry)
    slot, box = listed.slot, box_of(listed, area.left, area.top, variant.shape.bin)
    triangle = load(Triangle, raster.batch.triangles, slot)
    job = Job(
        triangle,
        edges_of(triangle, area.left, area.top),
        box,
        slot,
        rank(entry, first_wins),
        triangle.flags & raster.state.writes,
    )
    if ti.static(variant.tally):
        hand_in(worker.tally, raster.target.tallies, triangle.draw)
    visited = overlap(hiz.voters(raster.hiz, box), area)
    columns, rows = (visited.right >> 1) - (visited.left >> 1) + 1, (visited.bottom >> 1) - (visited.top >> 1) + 1
    for quad in range(ti.select(job.writes != 0 or raster.hiz.voting == CAST_VOTES, columns * rows, 0)):
        x, y = (visited.left & -2) + 2 * (quad % columns), (visited.top & -2) + 2 * (quad // columns)
        accepted = 1
        if raster.hiz.voting == CAST_VOTES:
            if hiz.tile_accepts(variant, raster, triangle, x, y, hiz.farthest_in_block(variant, raster, x, y)):
                hiz.cast_vote(variant, raster.hiz, entry, x, y)
        if raster.hiz.voting == READ_VOTES:
            accepted = hiz.has_votes(variant, raster.hiz, entry, x, y)
        inside = not is_empty(overlap(box, Rectangle(x, y, x + 1, y + 1)))
        if accepted and inside and may_touch(variant.multisample, job.edges, x, y, 2):
            draw_block(variant, raster, job, x, y, -1, worker)


@kernel
def draw_atomic(variant: Variant, raster: Raster, first_wins: I32, threads_per_bin: I32, threads: I32) -> None:
    window = raster.window
    side = ti.static(variant.shape.bin)
    in_parallel(4)
    for thread in range(threads):
        bin = thread // threads_per_bin
        x, y = bin % raster.bins.columns * side, bin // raster.bins.columns * side
        area = overlap(
            Rectangle(x, y, x + side - 1, y + side - 1), Rectangle(0, 0, window.width - 1, window.height - 1)
        )
        start, length = raster.bins.lists[2 * bin], ti.min(raster.bins.lists[2 * bin + 1], raster.end_entry)
        worker = new_worker(variant.lanes)
        place = raster.first_entry + thread % threads_per_bin
        while place < length:
            draw_entry(variant, raster, area, start + place, first_wins, worker)
            place += threads_per_bin
        if ti.static(variant.tally):
            hand_in(worker.tally, raster.target.tallies, -1)


@kernel
def ranks_to_slots(owner: Words, entries: Words, depth: Words, before: Words, first_wins: I32, count: I32) -> None:
    """Under `less`, a fragment that only ties with the depth from before the batch owns nothing."""
    in_parallel(4096)
    for pixel in range(count):
        if owner[pixel] >= 0:
            lost = first_wins != 0 and depth[pixel] == before[pixel]
            owner[pixel] = ti.select(lost, -1, load(Entry, entries, rank(owner[pixel], first_wins)).slot)
