"""Binning: for each bin of the window, a list of the triangles whose box touches it, in submission order.

It is a stable counting sort. A GPU's is in `block_binning.py`. On the CPU the slots are cut into chunks; each chunk
counts its triangles for every bin, a running sum over the chunks gives each its place in the list, and then the chunks
write their entries, all in parallel.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import bounded
from taichi_raster.backend.language import (
    I32,
    Shared,
    Words,
    frozen_struct,
    func,
    in_registers,
    load,
    store,
    struct,
    ti,
)
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.fixed import add_wide, count_up
from taichi_raster.kernels.math.rectangle import Rectangle, pixels_of
from taichi_raster.kernels.records import Assembled, Box, Room

RUN = 16
"""A CPU thread reads this many entries at once, and so past the end of the last list."""
_WITHIN_A_BIN = (c.BIN - 1) * 0x10001
"""The bits of a word of a `Box`."""


@frozen_struct
class Bins:
    """The lists, as arguments."""

    columns: I32
    rows: I32
    lists: Words
    """For each bin, its first entry and its length."""
    entries: Words
    room: Room


@struct
class Entry:
    slot: I32
    reach: I32
    """The triangle's box within the bin, a byte a side: how far it stays from the left, top, right and bottom."""


@frozen_struct
class Sorting:
    """How the CPU's sort is cut up. A worker takes one chunk of slots."""

    chunks: I32
    segments: Words
    """As set-up left them."""
    segment_count: I32
    counts: Words
    """For each chunk, a count for each bin."""


@func
def fits(room: Room, status: Shared) -> I32:
    """Whether a batch's buffers hold all that it has asked for. If not, the host will draw it again with more."""
    needs = [status[c.PIECES], status[c.ENTRIES], status[c.CELLS], status[c.BLEND_QUADS]]
    has = [room.pieces, room.entries, room.cells, room.nodes]
    excess = status[c.ENTRIES + 1] | status[c.BLEND_QUADS + 1]
    for k in ti.static(range(4)):
        excess |= ti.cast(needs[k] > ti.cast(has[k], ti.u32), ti.u32)
    return ti.i32(excess == 0)


@func
def list_of(bins: Bins, status: Shared, bin: I32) -> tuple[I32, I32]:
    """Its first entry and its length. The lists of a batch that does not fit are empty."""
    return bins.lists[2 * bin], bins.lists[2 * bin + 1] * fits(bins.room, status)


@func
def margins(box: Rectangle, x: I32, y: I32) -> I32:
    """`Entry.reach` of a box, in the bin at pixel (x, y)."""
    right, bottom = ti.max(x + c.BIN - 1 - box.right, 0), ti.max(y + c.BIN - 1 - box.bottom, 0)
    return ti.max(box.left - x, 0) | ti.max(box.top - y, 0) << 8 | right << 16 | bottom << 24


@func
def box_of(entry: Entry) -> Rectangle:
    """An entry's box, counted from its bin's corner."""
    reach = entry.reach
    return Rectangle(reach & 255, reach >> 8 & 255, c.BIN - 1 - (reach >> 16 & 255), c.BIN - 1 - (reach >> 24))


@func
def enter(writing: bool, sorting: Sorting, bins: Bins, chunk: I32, entry: Entry, column: I32, row: I32) -> None:
    """Count or write a triangle's entry in one bin."""
    cell = bounded((chunk * bins.rows + row) * bins.columns + column)
    before = sorting.counts[cell]
    sorting.counts[cell] = before + 1
    if ti.static(writing):
        store(entry, bins.entries, bounded(before))


@func
def visit_bins(writing: bool, out: Assembled, sorting: Sorting, bins: Bins, chunk: I32) -> None:
    """Count a chunk's entries, or write them."""
    bits = ti.static(c.BIN_BITS)
    each = ti.raw_div(sorting.segment_count + sorting.chunks - 1, sorting.chunks)
    for segment in range(chunk * each, ti.min((chunk + 1) * each, sorting.segment_count)):
        for place in range(
            sorting.segments[2 * segment], sorting.segments[2 * segment] + sorting.segments[2 * segment + 1]
        ):
            link = load(Box, out.boxes, place)
            if (link.low ^ link.high) & ~_WITHIN_A_BIN == 0:  # the common case: it lies in one bin
                low, high = link.low & _WITHIN_A_BIN, ~link.high & _WITHIN_A_BIN
                entry = Entry(place, (low | low >> 8) & 0xFFFF | (high | high >> 8) << 16)
                enter(writing, sorting, bins, chunk, entry, (link.low & 0xFFFF) >> bits, link.low >> 16 + bits)
                continue
            first = ti.select(link.low < 0, link.high, place)
            for slot in range(first, first + ti.select(link.low < 0, ~link.low, 1)):
                box = pixels_of(load(Box, out.boxes, slot))
                left, right = box.left >> bits, box.right >> bits
                column, row = left, box.top >> bits
                while row <= box.bottom >> bits:
                    enter(
                        writing,
                        sorting,
                        bins,
                        chunk,
                        Entry(slot, margins(box, column * c.BIN, row * c.BIN)),
                        column,
                        row,
                    )
                    row, column = row + ti.i32(column == right), ti.select(column == right, left, column + 1)


@func
def place_lists(status: Shared, sorting: Sorting, bins: Bins) -> None:
    """Turn each count into the place of its first entry."""
    total = ti.i64(0)
    for bin in range(bins.rows * bins.columns):
        first = ti.i32(total)
        for chunk in range(sorting.chunks):
            at = chunk * bins.rows * bins.columns + bin
            sorting.counts[at], total = ti.i32(total), total + sorting.counts[at]
        bins.lists[2 * bin], bins.lists[2 * bin + 1] = first, ti.i32(total) - first
    add_wide(status, c.ENTRIES, total)


@kernel()
def sort_entries(chunk: Item, writes: I32, out: Assembled, sorting: Sorting, bins: Bins) -> None:
    """A first launch counts, and a second writes. A worker that is alone does both.

    The one that ends its count last runs the sums, which is too little work for a launch of its own.
    """
    if not writes:
        for cell in range(chunk * bins.rows * bins.columns, (chunk + 1) * bins.rows * bins.columns):
            sorting.counts[cell] = 0
        visit_bins(False, out, in_registers(sorting), in_registers(bins), chunk)
        if count_up(out.status, c.CHUNKS_DONE, 1) == sorting.chunks - 1:
            place_lists(out.status, in_registers(sorting), in_registers(bins))
    if (writes or sorting.chunks == 1) and fits(bins.room, out.status):
        visit_bins(True, out, in_registers(sorting), in_registers(bins), chunk)
