"""Binning: for each bin of the window, a list of the triangles whose box touches it, in submission order.

It is a stable counting sort. The slots are cut into chunks; each chunk counts its triangles for every bin, a running
sum over the chunks gives each its place in the list, and then the chunks write their entries, all in parallel.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import I32, Words, func, in_parallel, load, store, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.fixed import add_wide
from taichi_raster.kernels.records import Assembled, Box
from taichi_raster.kernels.setup import Assembly


@struct
class Bins:
    """The lists, as arguments."""

    columns: I32
    rows: I32
    lists: Words
    """For each bin, its first entry and its length."""
    entries: Words


@struct
class Entry:
    slot: I32
    reach: I32
    """The triangle's box within the bin, a byte a side: how far it stays from the left, top, right and bottom."""


@struct
class Sorting:
    """How the sort is cut up, as arguments. A worker takes one chunk of slots and one band of bin rows."""

    bin_bits: I32
    chunks: I32
    groups_per_chunk: I32
    bands: I32
    rows_per_band: I32
    work_limit: I32
    """The most entries that a worker may make. Beyond it the host tries again with a smaller batch."""
    counts: Words
    """For each chunk, a count for each bin."""


@struct
class Rectangle:
    """Inclusive."""

    left: I32
    top: I32
    right: I32
    bottom: I32


@func
def pixels_of(box: Box) -> Rectangle:
    return Rectangle(box.low & 0xFFFF, box.low >> 16, box.high & 0xFFFF, box.high >> 16)


@func
def overlap(a: Rectangle, b: Rectangle) -> Rectangle:
    return Rectangle(ti.max(a.left, b.left), ti.max(a.top, b.top), ti.min(a.right, b.right), ti.min(a.bottom, b.bottom))


@func
def is_empty(area: Rectangle) -> I32:
    return (area.right - area.left | area.bottom - area.top) < 0


@func
def margins(box: Rectangle, x: I32, y: I32, side: I32) -> I32:
    """`Entry.reach` of a box, in the bin at pixel (x, y)."""
    right, bottom = ti.max(x + side - 1 - box.right, 0), ti.max(y + side - 1 - box.bottom, 0)
    return ti.max(box.left - x, 0) | ti.max(box.top - y, 0) << 8 | right << 16 | bottom << 24


@func
def box_of(entry: Entry, x: I32, y: I32, side: int) -> Rectangle:
    """An entry's box within the bin that holds pixel (x, y)."""
    left, top, reach = x & -side, y & -side, entry.reach
    right, bottom = left + side - 1 - (reach >> 16 & 255), top + side - 1 - (reach >> 24)
    return Rectangle(left + (reach & 255), top + (reach >> 8 & 255), right, bottom)


@func
def visit_bins(writing: bool, assembly: Assembly, out: Assembled, sorting: Sorting, bins: Bins, worker: I32) -> None:
    """Count a worker's entries, or write them."""
    chunk, first_row = worker // sorting.bands, worker % sorting.bands * sorting.rows_per_band
    last_row = ti.min(first_row + sorting.rows_per_band, bins.rows) - 1
    counts = chunk * bins.rows * bins.columns
    if ti.static(not writing):
        for bin in range(first_row * bins.columns, (last_row + 1) * bins.columns):
            sorting.counts[counts + bin] = 0
    work = 0
    first_group = chunk * sorting.groups_per_chunk
    for group in range(first_group, ti.min(first_group + sorting.groups_per_chunk, assembly.groups)):
        for place in range(group * assembly.group_size, group * assembly.group_size + assembly.survivors[group]):
            link = load(Box, out.boxes, place)
            first = ti.select(link.low < 0, link.high, place)
            for slot in range(first, first + ti.select(link.low < 0, ~link.low, 1)):
                box = pixels_of(load(Box, out.boxes, slot))
                left, right = box.left >> sorting.bin_bits, box.right >> sorting.bin_bits
                row = ti.max(box.top >> sorting.bin_bits, first_row)
                rows = ti.min(box.bottom >> sorting.bin_bits, last_row) - row + 1
                touched = ti.max(rows, 0) * (right - left + 1)
                work = ti.min(work + touched, sorting.work_limit + 1)
                column = left
                for _ in range(ti.select(work <= sorting.work_limit, touched, 0)):
                    bin = row * bins.columns + column
                    before = sorting.counts[counts + bin]
                    sorting.counts[counts + bin] = before + 1
                    if ti.static(writing):
                        bits = sorting.bin_bits
                        entry = Entry(slot, margins(box, column << bits, row << bits, 1 << bits))
                        store(entry, bins.entries, bins.lists[2 * bin] + before)
                    row, column = row + ti.i32(column == right), ti.select(column == right, left, column + 1)
    if work > sorting.work_limit:
        ti.atomic_max(out.status[c.OVERWORKED], ti.u32(1))


@kernel
def count_entries(assembly: Assembly, out: Assembled, sorting: Sorting, bins: Bins) -> None:
    in_parallel(1)
    for worker in range(sorting.chunks * sorting.bands):
        visit_bins(False, assembly, out, sorting, bins, worker)
    in_parallel(256)
    for bin in range(bins.rows * bins.columns):
        length = 0
        for chunk in range(sorting.chunks):
            at = chunk * bins.rows * bins.columns + bin
            sorting.counts[at], length = length, length + sorting.counts[at]
        bins.lists[2 * bin], bins.lists[2 * bin + 1] = add_wide(out.status, c.ENTRIES, length), length
        ti.atomic_max(out.status[c.LONGEST_LIST], ti.cast(length, ti.u32))


@kernel
def write_entries(assembly: Assembly, out: Assembled, sorting: Sorting, bins: Bins) -> None:
    in_parallel(1)
    for worker in range(sorting.chunks * sorting.bands):
        visit_bins(True, assembly, out, sorting, bins, worker)
