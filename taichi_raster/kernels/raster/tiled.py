"""The tiled schedule: every pixel has one owner, which draws its bin's triangles in submission order.

On a GPU the owner is a thread for each quad. The CPU's is in `strips.py`.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import I32, Words, func, in_parallel, in_registers, load, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.binning import Entry, box_of, margins
from taichi_raster.kernels.math.coverage import edges_of, may_touch
from taichi_raster.kernels.math.fixed import count_up
from taichi_raster.kernels.math.rectangle import Rectangle, is_empty, overlap
from taichi_raster.kernels.raster import hiz
from taichi_raster.kernels.raster.counters import add_held
from taichi_raster.kernels.raster.fragments import Worker, draw_stamp, new_worker, stamp_at, start_job
from taichi_raster.kernels.raster.images import clear_quad, quad_address
from taichi_raster.kernels.raster.state import HIZ_COUNTS, READ_VOTES, Raster, Variant
from taichi_raster.kernels.raster.strips import draw_strip
from taichi_raster.kernels.raster.tally import hand_in
from taichi_raster.kernels.records import Triangle

QUADS_IN_BIN = (c.BIN // 2) ** 2
_BORROWS = 0x80808080 - 2**32


@struct
class Quad:
    x: I32
    y: I32
    within: Rectangle
    """Counted from its bin's corner."""
    address: I32
    farthest: I32
    skipped_entries: I32


@func
def next_entry(raster: Raster, quad: Quad, start: I32, end: I32) -> I32:
    """Pass over the entries whose box misses the quad, so that threads in lockstep all find work."""
    near = hiz.voters(raster.hiz, quad.within)
    # A box meets another if none of its margins exceeds that of the other turned inside out. Bit 7 catches a borrow.
    limits = margins(Rectangle(near.right, near.bottom, near.left, near.top), 0, 0)
    place = start
    while place < end:
        if (limits | _BORROWS) - load(Entry, raster.bins.entries, place).reach & _BORROWS == _BORROWS:
            break
        place += 1
    return place


@func
def draw_entry(variant: Variant, raster: Raster, quad: Quad, place: I32, worker: Worker) -> None:
    entry = load(Entry, raster.bins.entries, place)
    triangle, wanted = load(Triangle, raster.batch.triangles, entry.slot), 1
    if ti.static(variant.hiz):
        if quad.farthest < raster.hiz.skip_below and not hiz.accepts(raster.hiz, triangle.nearest, quad.farthest):
            wanted, quad.skipped_entries = 0, quad.skipped_entries + 1
    if ti.static(variant.hiz == HIZ_COUNTS):
        if hiz.tile_accepts(variant, raster, triangle, quad.x, quad.y, quad.farthest):
            hiz.cast_vote(raster.hiz, place, quad.x, quad.y)
    elif raster.hiz.voting == READ_VOTES:
        wanted = hiz.has_votes(raster.hiz, place, quad.x, quad.y)
    if wanted and not is_empty(overlap(box_of(entry), quad.within)):
        left, top = quad.x & -c.BIN, quad.y & -c.BIN
        edges = edges_of(triangle, left, top)
        if may_touch(variant.multisample, edges, quad.within.left, quad.within.top, 2):
            job = start_job(variant, raster, entry.slot, triangle, edges, left, top, worker)
            if job.writes:
                stamp = stamp_at(variant, raster, job, quad.within.left, quad.within.top, quad.address)
                draw_stamp(variant, raster, job, stamp, -1, worker)
                if ti.static(variant.hiz):
                    quad.farthest = hiz.farthest_in(variant, raster, quad.address, 1)


@func
def draw_quad(variant: Variant, raster: Raster, bin: I32, index: I32) -> None:
    """A bin's quads are numbered in squares of 4x4, so that threads in lockstep meet the same triangles."""
    column, row = 2 * (index & 3 | index >> 2 & 12), 2 * (index >> 2 & 3 | index >> 4 & 12)
    x, y = ti.raw_mod(bin, raster.bins.columns) * c.BIN + column, ti.raw_div(bin, raster.bins.columns) * c.BIN + row
    if raster.state.clears:
        clear_quad(variant, raster, x, y)
    start, length = raster.bins.lists[2 * bin], ti.min(raster.bins.lists[2 * bin + 1], raster.end_entry)
    if length > raster.first_entry:
        quad = Quad(x, y, Rectangle(column, row, column + 1, row + 1), quad_address(raster.window, x, y), 0, 0)
        worker, place = new_worker(variant), start + raster.first_entry
        if ti.static(variant.hiz):
            quad.farthest = hiz.farthest_in(variant, raster, quad.address, 1)
        while place < start + length:
            place = next_entry(raster, quad, place, start + length)
            if place < start + length:
                draw_entry(variant, raster, quad, place, worker)
            place += 1
        add_held(variant, raster, worker.held, quad.address)
        if ti.static(variant.tally):
            hand_in(worker.tally, raster.target.tallies, -1, False)
        if quad.skipped_entries:
            count_up(raster.batch.status, c.SKIPPED_ENTRIES, quad.skipped_entries)


@kernel
def draw_tiled(variant: Variant, raster: Raster, order: Words, strip_bins: I32, workers: I32) -> None:
    """`order` lists the first bin of each strip to draw. A GPU's strips are single bins."""
    in_parallel(1)
    for worker in range(workers):
        if ti.static(variant.simd):
            draw_strip(variant, in_registers(raster), order[worker], strip_bins)
        else:
            draw_quad(variant, in_registers(raster), order[worker // QUADS_IN_BIN], worker % QUADS_IN_BIN)
