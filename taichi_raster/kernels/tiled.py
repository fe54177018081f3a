"""The tiled schedule: every pixel has one owner, which draws its bin's triangles in submission order."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import I32, func, in_parallel, load, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels import hiz
from taichi_raster.kernels.binning import Entry, Rectangle, box_of, is_empty, margins, overlap
from taichi_raster.kernels.clear import clear_area
from taichi_raster.kernels.coverage import edges_of, may_touch
from taichi_raster.kernels.fixed import count_up, mask
from taichi_raster.kernels.fragments import Job, Worker, draw_block
from taichi_raster.kernels.records import Triangle
from taichi_raster.kernels.state import CAST_VOTES, READ_VOTES, Raster, Variant
from taichi_raster.kernels.tally import empty_tally, hand_in

_BORROWS = 0x80808080 - 2**32


@struct
class Region:
    """The pixels that a worker owns."""

    area: Rectangle
    first_block: I32
    """In `Hiz.farthest`."""
    farthest: I32
    skipped_blocks: I32
    skipped_triangles: I32


@func
def block_index(variant: Variant, region: Region, x: I32, y: I32) -> I32:
    side = ti.static(variant.shape.region // variant.lanes)
    return region.first_block + (y - region.area.top) // variant.lanes * side + (x - region.area.left) // variant.lanes


@func
def start_hiz(variant: Variant, raster: Raster, region: Region) -> None:
    """Build both levels from the depth that is there."""
    area = region.area
    lanes = ti.static(variant.lanes)
    if ti.static(variant.simd):
        side = ti.static(variant.shape.region // lanes)
        for block in range(side * side):
            x, y, farthest = area.left + block % side * lanes, area.top + block // side * lanes, c.INT_MIN
            if x <= area.right and y <= area.bottom:
                farthest = hiz.farthest_in_block(variant, raster, x, y)
            raster.hiz.farthest[region.first_block + block] = farthest
            region.farthest = ti.max(region.farthest, farthest)
    else:
        region.farthest = hiz.farthest_in_block(variant, raster, area.left, area.top)


@func
def update_hiz(variant: Variant, raster: Raster, region: Region, x: I32, y: I32) -> None:
    """After depth was written to a block."""
    farthest = hiz.farthest_in_block(variant, raster, x, y)
    if ti.static(variant.simd):
        level = ti.static(raster.hiz.farthest)
        block = block_index(variant, region, x, y)
        before, level[block] = level[block], farthest
        if before == region.farthest and farthest < before:
            for other in range((variant.shape.region // variant.lanes) ** 2):
                farthest = ti.max(farthest, level[region.first_block + other])
            region.farthest = farthest
    else:
        region.farthest = farthest


@func
def draw_blocks(variant: Variant, raster: Raster, region: Region, job: Job, worker: Worker) -> None:
    """On the CPU: each block of the region that the triangle reaches, unless hi-z spares it."""
    lanes = ti.static(variant.lanes)
    y = job.box.top & -lanes
    while y <= job.box.bottom:
        x = job.box.left & -lanes
        while x <= job.box.right:
            if may_touch(variant.multisample, job.edges, x, y, lanes):
                accepted, skipped = 1, 0
                if raster.hiz.active:
                    farthest = raster.hiz.farthest[block_index(variant, region, x, y)]
                    accepted = hiz.tile_accepts(raster, job.triangle, x, y, farthest)
                    skipped = (accepted ^ 1) & ti.i32(farthest < raster.hiz.skip_below)
                    region.skipped_blocks += skipped
                if not skipped:
                    draw_block(variant, raster, job, x, y, -accepted, worker)
                    if raster.hiz.active & accepted and job.writes & c.DEPTH:
                        update_hiz(variant, raster, region, x, y)
            x += lanes
        y += lanes


@func
def draw_quad(variant: Variant, raster: Raster, region: Region, job: Job, entry: I32, worker: Worker) -> None:
    """On a GPU: the thread's one quad, after its vote."""
    x, y, accepted = region.area.left, region.area.top, 1
    if raster.hiz.voting == CAST_VOTES:
        if hiz.tile_accepts(raster, job.triangle, x, y, region.farthest):
            hiz.cast_vote(variant, raster.hiz, entry, x, y)
    if raster.hiz.voting == READ_VOTES:
        accepted = hiz.has_votes(variant, raster.hiz, entry, x, y)
    if accepted and not is_empty(overlap(job.box, region.area)) and may_touch(variant.multisample, job.edges, x, y, 2):
        draw_block(variant, raster, job, x, y, mask(accepted), worker)
        if raster.hiz.active and job.writes & c.DEPTH:
            update_hiz(variant, raster, region, x, y)


@func
def next_entry(variant: Variant, raster: Raster, region: Region, start: I32, end: I32) -> I32:
    """On a GPU: pass over the entries whose box misses the quad, so that threads in lockstep all find work."""
    near = hiz.voters(raster.hiz, region.area)
    side = ti.static(variant.shape.bin)
    # A box meets another if none of its margins exceeds that of the other turned inside out. Bit 7 catches a borrow.
    limits = margins(Rectangle(near.right, near.bottom, near.left, near.top), near.left & -side, near.top & -side, side)
    place = start
    while place < end:
        if (limits | _BORROWS) - load(Entry, raster.bins.entries, place).reach & _BORROWS == _BORROWS:
            break
        place += 1
    return place


@func
def draw_entry(variant: Variant, raster: Raster, region: Region, place: I32, worker: Worker) -> None:
    entry = load(Entry, raster.bins.entries, place)
    triangle = load(Triangle, raster.batch.triangles, entry.slot)
    writes = triangle.flags & raster.state.writes
    if region.farthest < raster.hiz.skip_below and not hiz.accepts(raster.hiz, triangle.nearest, region.farthest):
        region.skipped_triangles += 1
    elif writes or raster.hiz.voting == CAST_VOTES:
        box = box_of(entry, region.area.left, region.area.top, variant.shape.bin)
        job = Job(triangle, edges_of(triangle), box, entry.slot, entry.slot, writes)
        if ti.static(variant.tally):
            hand_in(worker.tally, raster.target.tallies, triangle.draw)
        if ti.static(variant.simd):
            draw_blocks(variant, raster, region, job, worker)
        else:
            draw_quad(variant, raster, region, job, place, worker)


@kernel
def draw_tiled(variant: Variant, raster: Raster, workers: I32) -> None:
    window = raster.window
    shape = ti.static(variant.shape)
    side = ti.static(shape.bin // shape.region)
    in_parallel(1)
    for index in range(workers):
        bin, within = index // (side * side), index % (side * side)  # in squares of 4x4 regions
        x = bin % raster.bins.columns * shape.bin + (within & 3 | within >> 2 & 12) * shape.region
        y = bin // raster.bins.columns * shape.bin + (within >> 2 & 3 | within >> 4 & 12) * shape.region
        area = overlap(
            Rectangle(x, y, x + shape.region - 1, y + shape.region - 1),
            Rectangle(0, 0, window.pitch - 1, window.rows - 1),
        )
        if not is_empty(area):
            if raster.state.clears:
                clear_area(variant, raster, area)
            start, length = raster.bins.lists[2 * bin], ti.min(raster.bins.lists[2 * bin + 1], raster.end_entry)
            if length > raster.first_entry:
                region = Region(area, index * (shape.region // shape.lanes) ** 2, c.INT_MIN, 0, 0)
                worker = Worker(empty_tally(shape.lanes), 0)
                if raster.hiz.active:
                    start_hiz(variant, raster, region)
                place, end = start + raster.first_entry, start + length
                while place < end:
                    if ti.static(not variant.simd):
                        place = next_entry(variant, raster, region, place, end)
                    if place < end:
                        draw_entry(variant, raster, region, place, worker)
                    place += 1
                if ti.static(variant.tally):
                    hand_in(worker.tally, raster.target.tallies, -1)
                if region.skipped_blocks | region.skipped_triangles:
                    count_up(raster.batch.status, c.SKIPPED_BLOCKS, region.skipped_blocks)
                    count_up(raster.batch.status, c.SKIPPED_REGIONS, region.skipped_triangles)
