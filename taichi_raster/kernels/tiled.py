"""The tiled schedule: every pixel has one owner, which draws its bin's triangles in submission order."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import I32, Words, func, in_parallel, in_registers, load, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels import hiz
from taichi_raster.kernels.binning import Entry, box_of, margins
from taichi_raster.kernels.clear import clear_area
from taichi_raster.kernels.counters import PACKED, SPILL_AFTER, spill_held, spill_scratch
from taichi_raster.kernels.coverage import blocks_touched, edges_of, may_touch
from taichi_raster.kernels.fixed import count_up, mask
from taichi_raster.kernels.fragments import Job, Worker, draw_block, new_worker
from taichi_raster.kernels.records import Draw, Triangle
from taichi_raster.kernels.rectangle import Rectangle, is_empty, overlap
from taichi_raster.kernels.state import CAST_VOTES, HIZ_COUNTS, READ_VOTES, Raster, Variant
from taichi_raster.kernels.tally import hand_in, has_passed

_LOOK_AHEAD = 64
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
def start_hiz(variant: Variant, raster: Raster, region: Region) -> None:
    """Build both levels from the depth that is there."""
    area = region.area
    if ti.static(variant.simd):
        for block in range(hiz.BLOCKS):
            x, y = area.left + (block >> 3) * variant.lanes, area.top + (block & 7) * variant.lanes
            farthest = c.INT_MIN
            if x <= area.right and y <= area.bottom:
                farthest = hiz.farthest_in_block(variant, raster, x, y)
            raster.hiz.farthest[region.first_block + block] = farthest
            region.farthest = ti.max(region.farthest, farthest)
    else:
        region.farthest = hiz.farthest_in_block(variant, raster, area.left, area.top)


@func
def update_hiz(raster: Raster, region: Region, block: I32, farthest: I32) -> None:
    """On the CPU, after depth was written to a block."""
    level = ti.static(raster.hiz.farthest)
    before, level[region.first_block + block] = level[region.first_block + block], farthest
    if before == region.farthest and farthest < before:
        region.farthest = farthest
        for other in range(hiz.BLOCKS):
            region.farthest = ti.max(region.farthest, level[region.first_block + other])


@func
def draw_blocks(variant: Variant, raster: Raster, region: Region, job: Job, worker: Worker) -> None:
    """On the CPU: each block of the region that the triangle reaches, unless hi-z spares it."""
    blocks = blocks_touched(variant.shape, variant.multisample, job.edges, job.box)
    while blocks != 0:
        bit = ti.i32(ti.math.popcnt(~blocks & blocks - 1))
        blocks &= blocks - 1
        x, y = region.area.left + (bit >> 3) * variant.lanes, region.area.top + (bit & 7) * variant.lanes
        accepted, skipped = 1, 0
        if ti.static(variant.hiz):
            farthest = raster.hiz.farthest[region.first_block + bit]
            accepted = hiz.accepts(raster.hiz, job.triangle.nearest, farthest)
            if ti.static(variant.hiz == HIZ_COUNTS):
                accepted = hiz.tile_accepts(variant, raster, job.triangle, x, y, farthest)
            skipped = (accepted ^ 1) & ti.i32(farthest < raster.hiz.skip_below)
            region.skipped_blocks += skipped
        if not skipped:
            draw_block(variant, raster, job, x, y, -accepted, worker)
            if ti.static(variant.hiz):
                if job.writes & -accepted & c.DEPTH:
                    update_hiz(raster, region, bit, hiz.farthest_in_block(variant, raster, x, y))


@func
def draw_quad(variant: Variant, raster: Raster, region: Region, job: Job, entry: I32, worker: Worker) -> None:
    """On a GPU: the thread's one quad, after its vote."""
    x, y, accepted = region.area.left, region.area.top, 1
    if ti.static(variant.hiz == HIZ_COUNTS):
        if hiz.tile_accepts(variant, raster, job.triangle, x, y, region.farthest):
            hiz.cast_vote(variant, raster.hiz, entry, x, y)
    elif raster.hiz.voting == READ_VOTES:
        accepted = hiz.has_votes(variant, raster.hiz, entry, x, y)
    if accepted and not is_empty(overlap(job.box, region.area)) and may_touch(variant.multisample, job.edges, x, y, 2):
        draw_block(variant, raster, job, x, y, mask(accepted), worker)
        if ti.static(variant.hiz):
            region.farthest = hiz.farthest_in_block(variant, raster, x, y)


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
    if ti.static(variant.tally):
        if raster.state.any_passed:
            hand_in(worker.tally, raster.target.tallies, -1)
            writes = ti.select(has_passed(raster.target.tallies, triangle.draw), 0, writes)
    hidden = False
    if ti.static(variant.hiz):
        hidden = region.farthest < raster.hiz.skip_below and not hiz.accepts(
            raster.hiz, triangle.nearest, region.farthest
        )
    if hidden:
        region.skipped_triangles += 1
    elif writes or raster.hiz.voting == CAST_VOTES:
        box = box_of(entry, region.area.left, region.area.top, variant.shape.bin)
        job = Job(triangle, edges_of(triangle, region.area.left, region.area.top), box, entry.slot, entry.slot, writes)
        if ti.static(variant.ranked):
            job.owner = load(Draw, raster.textures.draws, triangle.draw).rank + triangle.index
        if ti.static(variant.tally):
            hand_in(worker.tally, raster.target.tallies, triangle.draw)
        if ti.static(variant.simd):
            draw_blocks(variant, raster, region, job, worker)
        else:
            draw_quad(variant, raster, region, job, place, worker)


@func
def draw_list_on_cpu(variant: Variant, raster: Raster, region: Region, start: I32, end: I32, worker: Worker) -> None:
    """It also clears the packed counters' images, if they are to be cleared."""
    place, spilled = start, start
    while place < end:
        # Looking at a run of triangles first lets their cache misses overlap, which is much of a small one's cost.
        stop, flags = ti.min(place + _LOOK_AHEAD, end), 0
        for ahead in range(place, stop):
            flags |= load(Triangle, raster.batch.triangles, load(Entry, raster.bins.entries, ahead).slot).flags
        for next_place in range(place, ti.select(flags & raster.state.writes, stop, place)):
            draw_entry(variant, raster, region, next_place, worker)
        place = stop
        if place == end or place - spilled > SPILL_AFTER - _LOOK_AHEAD:
            spill_scratch(variant, raster, region.area, spilled == start and raster.state.clears & PACKED != 0)
            spilled = place


@func
def draw_list_on_gpu(variant: Variant, raster: Raster, region: Region, start: I32, end: I32, worker: Worker) -> None:
    place = start
    while place < end:
        place = next_entry(variant, raster, region, place, end)
        if place < end:
            draw_entry(variant, raster, region, place, worker)
        place += 1
    spill_held(variant, raster, region.area, worker.held)


@kernel
def draw_tiled(variant: Variant, arguments: Raster, order: Words, workers: I32) -> None:
    """`order` lists the bins to draw."""
    shape = ti.static(variant.shape)
    side = ti.static(shape.bin // shape.region)
    in_parallel(1)
    for index in range(workers):
        raster = in_registers(arguments)
        window = raster.window
        bin, within = order[index // (side * side)], index % (side * side)  # in squares of 4x4 regions
        x = bin % raster.bins.columns * shape.bin + (within & 3 | within >> 2 & 12) * shape.region
        y = bin // raster.bins.columns * shape.bin + (within >> 2 & 3 | within >> 4 & 12) * shape.region
        area = overlap(
            Rectangle(x, y, x + shape.region - 1, y + shape.region - 1),
            Rectangle(0, 0, window.pitch - 1, window.rows - 1),
        )
        if not is_empty(area):
            start, length = raster.bins.lists[2 * bin], ti.min(raster.bins.lists[2 * bin + 1], raster.end_entry)
            if raster.state.clears:
                clear_area(variant, raster, area, raster.state.clears & ~ti.select(length, PACKED * variant.simd, 0))
            if length > raster.first_entry:
                region = Region(area, index * hiz.BLOCKS, c.INT_MIN, 0, 0)
                worker = new_worker(shape.lanes)
                if ti.static(variant.hiz):
                    start_hiz(variant, raster, region)
                draw_list = ti.static(draw_list_on_cpu if variant.simd else draw_list_on_gpu)
                draw_list(variant, raster, region, start + raster.first_entry, start + length, worker)
                if ti.static(variant.tally):
                    hand_in(worker.tally, raster.target.tallies, -1)
                if region.skipped_blocks | region.skipped_triangles:
                    count_up(raster.batch.status, c.SKIPPED_BLOCKS, region.skipped_blocks)
                    count_up(raster.batch.status, c.SKIPPED_REGIONS, region.skipped_triangles)
