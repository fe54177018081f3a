"""The tiled schedule on a GPU: a block owns a bin, and draws its list a round of entries at a time.

Laine and Karras, "High-performance software rasterization on GPUs" (2011). Threads are used twice over. They are first
the round's triangles, which mark the quads that they touch. Then each is one quad, and draws its marked triangles in
order. So a thread never looks at a triangle that is nowhere near its quad.
"""

from typing import Any

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import BLOCK_THREADS, Block, Team
from taichi_raster.backend.language import I32, changed, func, in_registers, load, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.binning import Entry, box_of, list_of
from taichi_raster.kernels.math.coverage import may_touch
from taichi_raster.kernels.math.fixed import lowest_of_32
from taichi_raster.kernels.math.marks import SIDE, Marks, marks_of, touching, transpose, word_of
from taichi_raster.kernels.math.rectangle import Rectangle, is_empty, overlap
from taichi_raster.kernels.raster import hiz, tally
from taichi_raster.kernels.raster.blend_lists import ends_of
from taichi_raster.kernels.raster.fragments import Worker, draw_stamp, edges_for, new_worker, stamp_at, start_job
from taichi_raster.kernels.raster.images import close_quad, open_quad, quad_address, with_registers
from taichi_raster.kernels.raster.planes import NEEDS_HIZ
from taichi_raster.kernels.raster.state import HIZ_COUNTS, Raster, Variant
from taichi_raster.kernels.records import Triangle

ROUND = 2 * BLOCK_THREADS
"""Entries. The more there are, the more evenly they fall on the quads, and the less a thread waits for the others."""
_PATCH = 8
"""The side of the squares in which a triangle's edges trim its box."""


@struct
class Memory:
    """What a block's threads share."""

    marks: Marks
    votes: Any
    """For each entry, a bit for each tile of the bin that accepts it. Only where hi-z is counted."""
    subtotals: Any


@struct
class Round:
    left: I32
    """The bin's corner."""
    top: I32
    start: I32
    count: I32
    is_first: I32


@struct
class Quad:
    column: I32
    """In pixels from its bin's corner."""
    row: I32
    address: I32
    farthest: I32


def quad_of(thread: I32) -> tuple[I32, I32]:
    """In pixels from its bin's corner. A warp has 8x4 quads, a shape that few triangles cross."""
    return 2 * (thread & 7 | thread >> 2 & 8), 2 * (thread >> 3 & 3 | thread >> 4 & 12)


def memory_of(team: Team, variant: Variant) -> Memory:
    votes = team.memory(ROUND * hiz.VOTE_WORDS, atomic=True) if variant.hiz == HIZ_COUNTS else None
    rows = tally.SUBTOTALS
    subtotals = (
        tally.Subtotals(team.memory(rows), team.memory(rows * c.TALLIES, atomic=True)) if variant.tally else None
    )
    return Memory(marks_of(team, ROUND), votes, subtotals)


@func
def touched_quads(variant: Variant, raster: Raster, round: Round, triangle: Triangle, box: Rectangle) -> I32:
    """Their columns and rows, as a word of `Marks`."""
    edges, touched = edges_for(variant, triangle, round.left, round.top), 0
    for row, column in ti.static(ti.ndrange(c.BIN // _PATCH, c.BIN // _PATCH)):
        patch = ti.static(15 << 4 * column | 15 << 4 * row + SIDE)
        inside = may_touch(variant.multisample, edges, column * _PATCH, row * _PATCH, _PATCH)
        touched |= -inside & ti.static(patch - (patch >> 31 << 32))
    touched &= word_of(Rectangle(box.left >> 1, box.top >> 1, box.right >> 1, box.bottom >> 1))
    if ti.static(variant.hiz == HIZ_COUNTS):  # all quads of a tile vote
        for distance, lower in ti.static([(1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F)]):
            if raster.hiz.tile > 2 * distance:
                touched |= touched >> distance & lower | (touched & lower) << distance
    return touched


@func
def mark(thread: I32, variant: Variant, raster: Raster, round: Round, memory: Memory) -> None:
    k = thread
    while k < round.count + 31 & -32:
        memory.marks.boxes[k] = 0
        if k < round.count:
            entry = load(Entry, raster.bins.entries, round.start + k)
            triangle = load(Triangle, raster.batch.triangles, entry.slot)
            memory.marks.boxes[k] = touched_quads(variant, raster, round, triangle, box_of(entry))
            if ti.static(variant.hiz == HIZ_COUNTS):
                for word in ti.static(range(hiz.VOTE_WORDS)):
                    memory.votes[k * hiz.VOTE_WORDS + word] = ti.u32(0)
            if ti.static(variant.tally):  # of the draws that want a row, any one gets it
                memory.subtotals.draws[triangle.draw & tally.SUBTOTALS - 1] = triangle.draw
        k += BLOCK_THREADS


@func
def draw_entry(
    variant: Variant, raster: Raster, round: Round, votes: Any, voting: I32, quad: Quad, k: I32, worker: Worker
) -> None:
    entry = load(Entry, raster.bins.entries, round.start + k)
    triangle, wanted = load(Triangle, raster.batch.triangles, entry.slot), 1
    if ti.static(variant.hiz):
        if quad.farthest < raster.hiz.skip_below and not hiz.accepts(raster.hiz, triangle.nearest, quad.farthest):
            wanted, worker.has_skipped = 0, 1
    if ti.static(variant.hiz == HIZ_COUNTS):
        x, y = round.left + quad.column, round.top + quad.row
        if not voting:
            wanted = hiz.has_votes(raster.hiz, votes, k, x, y)
        elif hiz.tile_accepts(variant, raster, triangle, x, y, quad.farthest):
            hiz.cast_vote(raster.hiz, votes, k, x, y)
        if is_empty(overlap(box_of(entry), Rectangle(quad.column, quad.row, quad.column + 1, quad.row + 1))):
            wanted = 0
    if wanted:
        edges = edges_for(variant, triangle, round.left, round.top)
        if may_touch(variant.multisample, edges, quad.column, quad.row, 2):
            job = start_job(variant, raster, entry.slot, triangle, edges, round.left, round.top, worker)
            if job.writes:
                stamp = stamp_at(variant, raster, job, quad.column, quad.row, quad.address)
                draw_stamp(variant, raster, job, stamp, -1, worker)
                if ti.static(variant.hiz):
                    quad.farthest = hiz.farthest_in(variant, raster, quad.address, 1)


@func
def draw_marked(thread: I32, variant: Variant, shared: Raster, round: Round, memory: Memory, voting: I32) -> None:
    """Where hi-z is counted, quads draw and vote in one step, and count by their tile's votes in a second."""
    column, row = quad_of(thread)
    x, y, state = round.left + column, round.top + row, shared.state
    writes, clears = state.writes, ti.select(round.is_first and voting, state.clears, 0)
    if ti.static(variant.hiz == HIZ_COUNTS):
        writes &= ti.select(voting, ~NEEDS_HIZ, NEEDS_HIZ)
    raster = with_registers(changed(shared, state=changed(state, writes=writes)))
    if ti.static(variant.blend):
        if round.is_first and writes & c.BLEND:
            raster.blending.ends[ends_of(2, raster.window, x, y, 0)] = -1

    words = 0
    for word in ti.static(range(ROUND // 32)):
        words |= ti.i32(touching(memory.marks, word, column >> 1, row >> 1) != 0) << word
    if words | clears:
        open_quad(variant, raster, x, y, clears, (state.loads | state.clears) & ~clears)
        quad, worker = Quad(column, row, quad_address(raster.window, x, y), 0), new_worker(variant, memory.subtotals)
        if ti.static(variant.hiz):
            quad.farthest = hiz.farthest_in(variant, raster, quad.address, 1)
        current, bits = 0, 0
        while words | bits:
            if bits == 0:
                current, words = lowest_of_32(words), words & words - 1
                bits = touching(memory.marks, current, column >> 1, row >> 1)
            draw_entry(variant, raster, round, memory.votes, voting, quad, 32 * current + lowest_of_32(bits), worker)
            bits &= bits - 1
        close_quad(variant, raster, quad.address, state.stores & (writes | clears))
        if ti.static(variant.tally):
            tally.hand_in(raster, worker.tally, -1, False)
        if worker.has_skipped:
            raster.batch.status[c.SKIPPED_ENTRIES] = ti.u32(1)


@kernel()
def draw_blocks(bin: Block, variant: Variant, arguments: Raster) -> None:
    raster, memory = in_registers(arguments), memory_of(bin, variant)
    left, top = ti.raw_mod(bin.index, raster.bins.columns) * c.BIN, ti.raw_div(bin.index, raster.bins.columns) * c.BIN
    start, length = list_of(raster.bins, raster.batch.status, bin.index)
    done = 0
    while done < ti.max(length, 1):  # an empty bin still has to be cleared
        round = Round(left, top, start + done, ti.min(length - done, ROUND), done == 0)
        if ti.static(variant.tally):
            bin.together(tally.clear_subtotals, memory.subtotals)
        bin.together(mark, variant, raster, round, memory)
        bin.together(transpose, memory.marks, ROUND, round.count)
        for step in range(2 if ti.static(variant.hiz == HIZ_COUNTS) else 1):
            bin.together(draw_marked, variant, raster, round, memory, step == 0)
        if ti.static(variant.tally):
            bin.together(tally.hand_in_subtotals, raster, memory.subtotals)
        done += ROUND
