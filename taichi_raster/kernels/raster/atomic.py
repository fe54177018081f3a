"""The atomic schedule: triangles run in parallel, into atomic counters and an atomic depth minimum.

A thread draws the part of a triangle that lies in one bin, so large triangles are split. Owners are found by a second
launch against the final depth, in which the entries that tie compete by their place in the list.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import I32, Words, func, in_parallel, load, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.binning import Entry, box_of
from taichi_raster.kernels.math.coverage import edges_of, may_touch
from taichi_raster.kernels.math.rectangle import Rectangle, is_empty, overlap
from taichi_raster.kernels.raster import hiz
from taichi_raster.kernels.raster.fragments import Worker, draw_stamp, new_worker, stamp_at, start_job
from taichi_raster.kernels.raster.images import quad_address
from taichi_raster.kernels.raster.state import CAST_VOTES, READ_VOTES, Raster, Variant
from taichi_raster.kernels.raster.tally import hand_in
from taichi_raster.kernels.records import Draw, Triangle

_LAST_RANK = 2**31 - 1


@func
def rank(entry: I32, first_wins: I32) -> I32:
    """Orders the entries of a list so that the winner of a tie is largest. It is its own inverse."""
    return ti.select(first_wins, _LAST_RANK - entry, entry)


@func
def draw_entry(variant: Variant, raster: Raster, bin: I32, place: I32, first_wins: I32, worker: Worker) -> None:
    left, top = bin % raster.bins.columns * c.BIN, bin // raster.bins.columns * c.BIN
    entry = load(Entry, raster.bins.entries, place)
    triangle, box = load(Triangle, raster.batch.triangles, entry.slot), box_of(entry)
    job = start_job(variant, raster, entry.slot, triangle, edges_of(triangle, left, top), left, top, worker)
    job.owner, visited = rank(place, first_wins), hiz.voters(raster.hiz, box)
    columns, rows = (visited.right >> 1) - (visited.left >> 1) + 1, (visited.bottom >> 1) - (visited.top >> 1) + 1
    for quad in range(ti.select(job.writes != 0 or raster.hiz.voting == CAST_VOTES, columns * rows, 0)):
        column, row = (visited.left & -2) + 2 * (quad % columns), (visited.top & -2) + 2 * (quad // columns)
        x, y, accepted = left + column, top + row, 1
        address = quad_address(raster.window, x, y)
        if raster.hiz.voting == CAST_VOTES:
            if hiz.tile_accepts(variant, raster, triangle, x, y, hiz.farthest_in(variant, raster, address, 1)):
                hiz.cast_vote(raster.hiz, place, x, y)
        if raster.hiz.voting == READ_VOTES:
            accepted = hiz.has_votes(raster.hiz, place, x, y)
        inside = not is_empty(overlap(box, Rectangle(column, row, column + 1, row + 1)))
        if accepted and inside and may_touch(variant.multisample, job.edges, column, row, 2):
            draw_stamp(variant, raster, job, stamp_at(variant, raster, job, column, row, address), -1, worker)


@kernel
def draw_atomic(variant: Variant, raster: Raster, first_wins: I32, threads_per_bin: I32, threads: I32) -> None:
    in_parallel(4)
    for thread in range(threads):
        bin, worker = thread // threads_per_bin, new_worker(variant)
        start, length = raster.bins.lists[2 * bin], ti.min(raster.bins.lists[2 * bin + 1], raster.end_entry)
        place = raster.first_entry + thread % threads_per_bin
        while place < length:
            draw_entry(variant, raster, bin, start + place, first_wins, worker)
            place += threads_per_bin
        if ti.static(variant.tally):
            hand_in(worker.tally, raster.target.tallies, -1, False)


@kernel
def ranks_to_slots(owner: Words, entries: Words, depth: Words, before: Words, first_wins: I32, count: I32) -> None:
    """Under `less`, a fragment that only ties with the depth from before the batch owns nothing."""
    in_parallel(4096)
    for pixel in range(count):
        if owner[pixel] >= 0:
            lost = first_wins != 0 and depth[pixel] == before[pixel]
            owner[pixel] = ti.select(lost, -1, load(Entry, entries, rank(owner[pixel], first_wins)).slot)


@kernel
def slots_to_ids(owner: Words, triangles: Words, draws: Words, ids: Words, flag: I32, count: I32) -> None:
    """Write the `flag` OBJECT_ID or TRIANGLE_ID. Pixels without an owner in this batch keep theirs."""
    in_parallel(4096)
    for pixel in range(count):
        if owner[pixel] >= 0:
            triangle = load(Triangle, triangles, owner[pixel])
            ids[pixel] = ti.select(flag == c.OBJECT_ID, load(Draw, draws, triangle.draw).object, triangle.index)
