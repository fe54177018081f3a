"""Binning on a GPU: the lists of `binning.py`, from a thread for each triangle.

A block takes a chunk of slots, and each of its threads reads one box. The chunk has a cell for each bin within its own
bounds. A first launch counts the entries of each cell. A second runs a sum through each bin's cells, chunk by chunk, in
two levels. A third then writes every entry to its place, so the sort is stable.
"""

from typing import Any

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import BLOCK_THREADS, Block, Team
from taichi_raster.backend.language import (
    I32,
    Words,
    assign,
    frozen_struct,
    func,
    in_registers,
    load,
    store,
    struct,
    ti,
)
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.binning import Bins, Entry, fits, margins
from taichi_raster.kernels.math.fixed import add_wide, bits_in, count_up, lowest_of_32
from taichi_raster.kernels.math.marks import SIDE, Marks, marks_of, touching, transpose, word_of
from taichi_raster.kernels.math.rectangle import Rectangle, around, holds_point, is_empty, nowhere, pixels_of, to_box
from taichi_raster.kernels.records import Assembled, Box

CHUNK = BLOCK_THREADS
_WORDS = CHUNK // 32


@frozen_struct
class Scatter:
    batch: Assembled
    bins: Bins
    slots: I32
    chunks: Words
    """A `Chunk` for each."""
    cells: Words
    """First each cell's entries, and then how many come before them in the bin's list."""


@struct
class Chunk(Box):
    """The bins that its triangles lie within."""

    first_cell: I32


@struct
class Memory:
    """What a block's threads share."""

    boxes: Any
    """Each slot's `Box`."""
    reaches: Any
    """And a `Box` of the bins that it or its pieces touch."""
    clipped: Any
    """A bit for each slot that has pieces."""
    bounds: Any
    """A `Box` around each 32 `reaches`."""
    marks: Marks


def memory_of(team: Team) -> Memory:
    boxes, reaches, clipped, bounds = map(team.memory, (2 * CHUNK, 2 * CHUNK, _WORDS, 2 * _WORDS))
    return Memory(boxes, reaches, clipped, bounds, marks_of(team, CHUNK))


@func
def bins_of(pixels: Rectangle) -> Rectangle:
    return Rectangle(*[side >> c.BIN_BITS for side in (pixels.left, pixels.top, pixels.right, pixels.bottom)])


@func
def read_box(thread: I32, scatter: Scatter, chunk: I32, memory: Memory) -> None:
    box, reach = Box(-1, 0), nowhere()
    if chunk * CHUNK + thread < scatter.slots:
        assign(box, load(Box, scatter.batch.boxes, chunk * CHUNK + thread))
    if box.low >= 0:
        assign(reach, bins_of(pixels_of(box)))
    else:
        for piece in range(box.high, box.high + ~box.low):
            assign(reach, around(reach, bins_of(pixels_of(load(Box, scatter.batch.boxes, piece)))))
    store(box, memory.boxes, thread)
    store(to_box(reach), memory.reaches, thread)


@func
def sum_up_words(thread: I32, memory: Memory) -> None:
    if thread < _WORDS:
        bounds, clipped = nowhere(), 0
        for k in range(32):
            assign(bounds, around(bounds, pixels_of(load(Box, memory.reaches, 32 * thread + k))))
            clipped |= ti.i32(load(Box, memory.boxes, 32 * thread + k).low < 0) << k
        memory.clipped[thread] = clipped
        store(to_box(bounds), memory.bounds, thread)


@func
def read_chunk(team: Team, scatter: Scatter, memory: Memory) -> Rectangle:
    """Returns its bounds."""
    team.together(read_box, scatter, team.index, memory)
    team.together(sum_up_words, memory)
    bounds = nowhere()
    for word in ti.static(range(_WORDS)):
        assign(bounds, around(bounds, pixels_of(load(Box, memory.bounds, word))))
    return bounds


@func
def mark(thread: I32, memory: Memory, page: Rectangle) -> None:
    reach = pixels_of(load(Box, memory.reaches, thread))
    left, right = reach.left - page.left, reach.right - page.left
    memory.marks.boxes[thread] = word_of(Rectangle(left, reach.top - page.top, right, reach.bottom - page.top))


@func
def for_each_page(team: Team, step: Any, scatter: Scatter, memory: Memory, bounds: Rectangle, first_cell: I32) -> None:
    """A page is as many bins as `Marks` has cells. Most chunks lie within one."""
    left, top = bounds.left, bounds.top
    while top <= bounds.bottom:
        page = Rectangle(left, top, ti.min(left + SIDE - 1, bounds.right), ti.min(top + SIDE - 1, bounds.bottom))
        team.together(mark, memory, page)
        team.together(transpose, memory.marks, CHUNK, CHUNK)
        team.together(step, scatter, memory, team.index, bounds, first_cell, page)
        left += SIDE
        if left > bounds.right:
            left, top = bounds.left, top + SIDE


@func
def cell_of(bounds: Rectangle, x: I32, y: I32) -> I32:
    return (y - bounds.top) * (bounds.right - bounds.left + 1) + x - bounds.left


@func
def entries_in(scatter: Scatter, memory: Memory, page: Rectangle, x: I32, y: I32, words: I32) -> I32:
    """Those in bin (x, y), of the chunk's first 32 * `words` slots."""
    count = 0
    for word in range(words):
        bits = touching(memory.marks, word, x - page.left, y - page.top)
        links = bits & memory.clipped[word]
        count += bits_in(bits ^ links)
        while links:
            link = load(Box, memory.boxes, 32 * word + lowest_of_32(links))
            links &= links - 1
            for piece in range(link.high, link.high + ~link.low):
                count += holds_point(bins_of(pixels_of(load(Box, scatter.batch.boxes, piece))), x, y)
    return count


@func
def count_page(
    thread: I32, scatter: Scatter, memory: Memory, chunk: I32, bounds: Rectangle, first_cell: I32, page: Rectangle
) -> None:
    x, y = page.left + (thread & SIDE - 1), page.top + ti.raw_div(thread, SIDE)
    if holds_point(page, x, y):
        scatter.cells[first_cell + cell_of(bounds, x, y)] = entries_in(scatter, memory, page, x, y, _WORDS)


@func
def take_cells(thread: I32, scatter: Scatter, chunk: I32, bounds: Rectangle, first_cell: Any) -> None:
    """It is -1 if there is no room."""
    if thread == 0:
        first, count = 0, cell_of(bounds, bounds.right, bounds.bottom) + 1
        if not is_empty(bounds):
            first = count_up(scatter.batch.status, c.CELLS, count)
            first = ti.select(first + count <= scatter.bins.room.cells, first, -1)
        box = to_box(bounds)
        first_cell[0] = first
        store(Chunk(box.low, box.high, first), scatter.chunks, chunk)


@kernel()
def count_cells(chunk: Block, arguments: Scatter) -> None:
    scatter, memory, first_cell = in_registers(arguments), memory_of(chunk), chunk.memory(1)
    bounds = read_chunk(chunk, scatter, memory)
    chunk.together(take_cells, scatter, chunk.index, bounds, first_cell)
    if first_cell[0] >= 0:
        for_each_page(chunk, count_page, scatter, memory, bounds, first_cell[0])


@func
def run_through(writing: bool, scatter: Scatter, thread: I32, bin: I32, before: I32) -> I32:
    """Add up a bin's cells in one thread's stretch of the chunks. `writing` leaves each the sum before it."""
    chunks = ti.raw_div(scatter.slots + CHUNK - 1, CHUNK)
    each, total = ti.raw_div(chunks + BLOCK_THREADS - 1, BLOCK_THREADS), before
    x, y = ti.raw_mod(bin, scatter.bins.columns), ti.raw_div(bin, scatter.bins.columns)
    for index in range(thread * each, ti.min((thread + 1) * each, chunks)):
        chunk = load(Chunk, scatter.chunks, index)
        if chunk.first_cell >= 0 and holds_point(pixels_of(chunk), x, y):
            cell = chunk.first_cell + cell_of(pixels_of(chunk), x, y)
            count = scatter.cells[cell]
            if ti.static(writing):
                scatter.cells[cell] = total
            total += count
    return total


@func
def sum_stretch(thread: I32, scatter: Scatter, bin: I32, sums: Any) -> None:
    sums[thread] = run_through(False, scatter, thread, bin, 0)


@func
def scan_row(thread: I32, sums: Any, rows: Any) -> None:
    """The first level: a running sum along each row of SIDE threads."""
    if thread < SIDE:
        total = 0
        for k in ti.static(range(SIDE)):
            sums[SIDE * thread + k], total = total, total + sums[SIDE * thread + k]
        rows[thread] = total


@func
def place_stretch(thread: I32, scatter: Scatter, bin: I32, sums: Any, rows: Any) -> None:
    """The second level adds the rows before."""
    before = sums[thread]
    for row in ti.static(range(SIDE - 1)):
        before += ti.select(SIDE * (row + 1) <= thread, rows[row], 0)
    length = run_through(True, scatter, thread, bin, before)
    if thread == BLOCK_THREADS - 1:
        start = add_wide(scatter.batch.status, c.ENTRIES, length)
        scatter.bins.lists[2 * bin], scatter.bins.lists[2 * bin + 1] = start, length


@kernel()
def scan_cells(bin: Block, arguments: Scatter) -> None:
    scatter, sums, rows = in_registers(arguments), bin.memory(BLOCK_THREADS), bin.memory(SIDE)
    bin.together(sum_stretch, scatter, bin.index, sums)
    bin.together(scan_row, sums, rows)
    bin.together(place_stretch, scatter, bin.index, sums, rows)


@func
def write_word(
    scatter: Scatter, memory: Memory, first_slot: I32, word: I32, bits: I32, x: I32, y: I32, at: I32
) -> None:
    """The entries of up to 32 slots in bin (x, y)."""
    waiting, place = bits, at
    while waiting:
        k = 32 * word + lowest_of_32(waiting)
        waiting &= waiting - 1
        box = load(Box, memory.boxes, k)
        if box.low >= 0:
            store(Entry(first_slot + k, margins(pixels_of(box), x * c.BIN, y * c.BIN)), scatter.bins.entries, place)
            place += 1
        else:
            for piece in range(box.high, box.high + ~box.low):
                pixels = pixels_of(load(Box, scatter.batch.boxes, piece))
                if holds_point(bins_of(pixels), x, y):
                    store(Entry(piece, margins(pixels, x * c.BIN, y * c.BIN)), scatter.bins.entries, place)
                    place += 1


@func
def write_page(
    thread: I32, scatter: Scatter, memory: Memory, chunk: I32, bounds: Rectangle, first_cell: I32, page: Rectangle
) -> None:
    """A thread takes one word of one cell's mask at a time, so small and large triangles share the threads alike."""
    cell, word, width = ti.raw_div(thread, _WORDS), thread & _WORDS - 1, page.right - page.left + 1
    while cell <= cell_of(page, page.right, page.bottom):
        x, y = page.left + ti.raw_mod(cell, width), page.top + ti.raw_div(cell, width)
        bits = touching(memory.marks, word, x - page.left, y - page.top)
        if bits:
            start = scatter.bins.lists[2 * (y * scatter.bins.columns + x)]
            before = scatter.cells[first_cell + cell_of(bounds, x, y)] + entries_in(scatter, memory, page, x, y, word)
            write_word(scatter, memory, chunk * CHUNK, word, bits, x, y, start + before)
        cell += BLOCK_THREADS // _WORDS


@kernel()
def scatter_entries(chunk: Block, arguments: Scatter) -> None:
    scatter, memory = in_registers(arguments), memory_of(chunk)
    counted = load(Chunk, scatter.chunks, chunk.index)
    if fits(scatter.bins.room, scatter.batch.status) and not is_empty(pixels_of(counted)):
        for_each_page(chunk, write_page, scatter, memory, read_chunk(chunk, scatter, memory), counted.first_cell)
