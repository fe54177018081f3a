"""Binning: for each bin of the window, a list of the triangles whose box touches it, in submission order.

It is a stable counting sort. The slots are cut into chunks; each chunk counts its triangles for every bin, a running
sum over the chunks gives each its place in the list, and then the chunks write their entries, all in parallel.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import I32, Words, func, in_parallel, in_registers, load, store, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.setup import Assembly
from taichi_raster.kernels.math.fixed import add_wide
from taichi_raster.kernels.math.rectangle import Rectangle, pixels_of
from taichi_raster.kernels.records import Assembled, Box

RUN = 16
"""A CPU thread reads this many entries at once, and so past the end of the last list."""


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

    chunks: I32
    groups_per_chunk: I32
    bands: I32
    rows_per_band: I32
    work_limit: I32
    """The most entries that a worker may make. Beyond it the host tries again with a smaller batch."""
    counts: Words
    """For each chunk, a count for each bin."""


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
def enter(
    writing: bool, sorting: Sorting, bins: Bins, chunk: I32, slot: I32, box: Rectangle, column: I32, row: I32
) -> None:
    """Count or write a triangle's entry in one bin."""
    bin = row * bins.columns + column
    before = sorting.counts[chunk * bins.rows * bins.columns + bin]
    sorting.counts[chunk * bins.rows * bins.columns + bin] = before + 1
    if ti.static(writing):
        entry = Entry(slot, margins(box, column * c.BIN, row * c.BIN))
        store(entry, bins.entries, bins.lists[2 * bin] + before)


@func
def visit_bins(writing: bool, assembly: Assembly, out: Assembled, sorting: Sorting, bins: Bins, worker: I32) -> None:
    """Count a worker's entries, or write them."""
    chunk, first_row = worker // sorting.bands, worker % sorting.bands * sorting.rows_per_band
    last_row = ti.min(first_row + sorting.rows_per_band, bins.rows) - 1
    bits = ti.static(c.BIN_BITS)
    if ti.static(not writing):
        for bin in range(first_row * bins.columns, (last_row + 1) * bins.columns):
            sorting.counts[chunk * bins.rows * bins.columns + bin] = 0
    work = 0
    first_group = chunk * sorting.groups_per_chunk
    for group in range(first_group, ti.min(first_group + sorting.groups_per_chunk, assembly.groups)):
        for place in range(group * assembly.group_size, group * assembly.group_size + assembly.survivors[group]):
            link = load(Box, out.boxes, place)
            if (link.low ^ link.high) & ~((c.BIN - 1) * 0x10001) == 0:  # the common case: it lies in one bin
                box = pixels_of(link)
                if first_row <= box.top >> bits <= last_row:
                    enter(writing, sorting, bins, chunk, place, box, box.left >> bits, box.top >> bits)
                continue
            first = ti.select(link.low < 0, link.high, place)
            for slot in range(first, first + ti.select(link.low < 0, ~link.low, 1)):
                box = pixels_of(load(Box, out.boxes, slot))
                left, right = box.left >> bits, box.right >> bits
                column, row = left, ti.max(box.top >> bits, first_row)
                rows = ti.max(ti.min(box.bottom >> bits, last_row) - row + 1, 0)
                work = ti.min(work + rows * (right - left + 1), sorting.work_limit + 1)
                end_row = row + ti.select(work <= sorting.work_limit, rows, 0)
                while row < end_row:
                    enter(writing, sorting, bins, chunk, slot, box, column, row)
                    row, column = row + ti.i32(column == right), ti.select(column == right, left, column + 1)
    if work > sorting.work_limit:
        ti.atomic_max(out.status[c.OVERWORKED], ti.u32(1))


@kernel
def count_entries(assembly: Assembly, out: Assembled, sorting: Sorting, bins: Bins) -> None:
    in_parallel(1)
    for worker in range(sorting.chunks * sorting.bands):
        visit_bins(False, assembly, out, in_registers(sorting), in_registers(bins), worker)
    in_parallel(256)
    for bin in range(bins.rows * bins.columns):
        length = 0
        for chunk in range(sorting.chunks):
            at = chunk * bins.rows * bins.columns + bin
            sorting.counts[at], length = length, length + sorting.counts[at]
        bins.lists[2 * bin], bins.lists[2 * bin + 1] = add_wide(out.status, c.ENTRIES, length), length


@kernel
def write_entries(assembly: Assembly, out: Assembled, sorting: Sorting, bins: Bins) -> None:
    in_parallel(1)
    for worker in range(sorting.chunks * sorting.bands):
        visit_bins(True, assembly, out, in_registers(sorting), in_registers(bins), worker)
