"""The atomic schedule: triangles run in parallel, into atomic counters and an atomic depth minimum.

As in Schuetz's CuRast, nothing is sorted. A thread draws a small triangle straight from its slot. A large one is cut
into parts the size of a bin, and the threads of a warp share the quads of each.

A sample's minimum is two words: the key, over the rank of the triangle, so that the right one wins a tie. Where there
are 64-bit atomics, one lowers both. Elsewhere a second launch lowers the rank among the triangles of the least key.
"""

from typing import Annotated, Any

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.language import (
    I32,
    Lanes,
    Memory,
    Shared,
    Words,
    assign,
    changed,
    frozen_struct,
    func,
    in_registers,
    load,
    store,
    struct,
    ti,
)
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.binning import fits
from taichi_raster.kernels.geometry.extent import quads_in
from taichi_raster.kernels.math.coverage import may_touch
from taichi_raster.kernels.math.fixed import add_wide
from taichi_raster.kernels.math.rectangle import Rectangle, overlap, pixels_of
from taichi_raster.kernels.raster import hiz
from taichi_raster.kernels.raster.fragments import (
    Job,
    Sample,
    Worker,
    draw_stamp,
    edges_for,
    new_worker,
    stamp_at,
    start_job,
)
from taichi_raster.kernels.raster.images import open_quad, quad_address, read_quad, sample_count, write_quad
from taichi_raster.kernels.raster.pyramid import TILE, Level, farthest_in
from taichi_raster.kernels.raster.state import HIZ_COUNTS, Raster, Variant
from taichi_raster.kernels.raster.tally import hand_in
from taichi_raster.kernels.records import Assembled, Box, Draw, Triangle

_SMALL = 16
"""The most quads in the box of a small triangle. So it is no wider than a bin, within which an `Edge` holds."""
_PIECE_BITS = 4
_LAST_RANK = 2**31 - 1


@frozen_struct
class Minimum:
    """For each sample, two words of which the second is the higher. A launch binds the form that it uses."""

    lowers_ranks: I32
    first_wins: I32
    words: Shared
    pairs: Annotated[Any, Memory("u64")]


@struct
class Part:
    """Of a large triangle, in the place of a list's `Entry`."""

    rank: I32
    """Its slot, over the number of the piece if it was clipped. That is submission order."""
    corner: I32
    """As x | y << 16."""


@func
def slot_of(batch: Assembled, rank: I32) -> I32:
    box = load(Box, batch.boxes, rank >> _PIECE_BITS)
    return ti.select(box.low < 0, box.high + (rank & (1 << _PIECE_BITS) - 1), rank >> _PIECE_BITS)


@func
def is_small(box: Box) -> I32:
    return box.low >= 0 and quads_in(pixels_of(box)) <= _SMALL


@kernel(grain=4096)
def queue_parts(slot: Item, batch: Assembled, parts: Words, room: I32) -> None:
    """In any order."""
    link = load(Box, batch.boxes, slot)
    for piece in range(ti.select(link.low < 0, ~link.low, 1 - is_small(link))):
        rank = slot << _PIECE_BITS | piece
        box = pixels_of(load(Box, batch.boxes, slot_of(batch, rank)))
        left, top = box.left & -2, box.top & -2
        columns = (box.right - left >> c.BIN_BITS) + 1
        count = columns * ((box.bottom - top >> c.BIN_BITS) + 1)
        first = add_wide(batch.status, c.ENTRIES, count)
        for k in range(ti.select(0 <= first <= room - count, count, 0)):
            x, y = left + ti.raw_mod(k, columns) * c.BIN, top + ti.raw_div(k, columns) * c.BIN
            store(Part(rank, x | y << 16), parts, first + k)


@func
def sample_place(raster: Raster, address: I32, sample: I32, lane: int) -> I32:
    return 2 * address + (sample * raster.window.rows + (lane >> 1)) * raster.window.pitch + (lane & 1)


@func
def quad_of(raster: Raster, quad: I32) -> tuple[I32, I32]:
    return 2 * ti.raw_mod(quad, raster.window.pitch >> 1), 2 * ti.raw_div(quad, raster.window.pitch >> 1)


@kernel(grain=4096)
def clear_quads(quad: Item, variant: Variant, raster: Raster, minimum: Shared) -> None:
    x, y = quad_of(raster, quad)
    open_quad(variant, raster, x, y, raster.state.clears, 0)
    for sample in range(ti.select(raster.state.writes & c.DEPTH, sample_count(variant, raster), 0)):
        for lane, word in ti.static(ti.ndrange(4, 2)):
            minimum[2 * sample_place(raster, quad_address(raster.window, x, y), sample, lane) + word] = ~ti.u32(0)


@func
def tie_break(rank: I32, first_wins: I32) -> I32:
    """The winner's is least. It is its own inverse."""
    return ti.select(first_wins, rank, _LAST_RANK - rank)


@func
def lower(variant: Variant, raster: Raster, job: Job, address: I32, tested: Sample, written: Lanes) -> None:
    """The minimum only falls, so a plain read spares most atomics, however stale it is."""
    minimum, rank = raster.scratch, ti.cast(job.owner, ti.u32)
    for lane in ti.static(range(4)):
        if written[lane] and job.writes & c.DEPTH:
            at, key = sample_place(raster, address, tested.index, lane), ti.cast(tested.key[lane] ^ c.INT_MIN, ti.u32)
            if ti.static(variant.pairs):
                pair = ti.cast(key, ti.u64) << 32 | ti.cast(rank, ti.u64)
                if pair < minimum.pairs[at]:
                    ti.atomic_min(minimum.pairs[at], pair)
            elif minimum.lowers_ranks:
                if key == minimum.words[2 * at + 1]:
                    ti.atomic_min(minimum.words[2 * at], rank)
            elif key < minimum.words[2 * at + 1]:
                ti.atomic_min(minimum.words[2 * at + 1], key)


@func
def accepted_by_hiz(variant: Variant, raster: Raster, tiles: Words, triangle: Triangle, x: I32, y: I32) -> I32:
    """Where hi-z is counted, this schedule writes no depth. So the farthest keys are known beforehand."""
    side = raster.hiz.tile
    left, top, more = ti.raw_div(x & -side, TILE), ti.raw_div(y & -side, TILE), ti.raw_div(side, TILE) - 1
    level = Level(0, ti.raw_div(raster.window.pitch, TILE), 0)
    farthest = farthest_in(tiles, level, Rectangle(left, top, left + more, top + more), _LAST_RANK)
    return hiz.tile_accepts(variant, raster, triangle, x, y, farthest)


@func
def draw_part(
    variant: Variant, raster: Raster, tiles: Words, part: Part, first: I32, stride: I32, worker: Worker
) -> None:
    """Every `stride`th quad of it."""
    slot, left, top = slot_of(raster.batch, part.rank), part.corner & 0xFFFF, part.corner >> 16
    triangle = load(Triangle, raster.batch.triangles, slot)
    job = start_job(variant, raster, slot, triangle, edges_for(variant, triangle, left, top), left, top, worker)
    job.owner = tie_break(part.rank, raster.scratch.first_wins)
    box = overlap(
        pixels_of(load(Box, raster.batch.boxes, slot)), Rectangle(left, top, left + c.BIN - 1, top + c.BIN - 1)
    )
    quad, columns = first, (box.right - left >> 1) + 1
    end = ti.select(job.writes and may_touch(variant.multisample, job.edges, 0, 0, c.BIN), quads_in(box), 0)
    while quad < end:
        x, y, accepted = 2 * ti.raw_mod(quad, columns), 2 * ti.raw_div(quad, columns), -1
        if may_touch(variant.multisample, job.edges, x, y, 2):
            if ti.static(variant.hiz == HIZ_COUNTS):
                accepted = accepted_by_hiz(variant, raster, tiles, triangle, left + x, top + y)
            stamp = stamp_at(variant, raster, job, x, y, quad_address(raster.window, left + x, top + y))
            draw_stamp(variant, raster, job, stamp, accepted, worker)
        quad += stride


@frozen_struct
class Crews:
    """The first items of `draw_atomic` are crews of threads, which stride over the parts. The others are the slots."""

    count: I32
    size: I32


@kernel(grain=64)
def draw_atomic(item: Item, variant: Variant, arguments: Raster, minimum: Minimum, tiles: Words, crews: Crews) -> None:
    raster, worker = changed(in_registers(arguments), scratch=in_registers(minimum)), new_worker(variant, None, lower)
    slot = item - crews.count * crews.size
    place, end, first, stride = 0, 0, 0, 1
    if slot >= 0:
        end = is_small(load(Box, raster.batch.boxes, slot))
    elif fits(raster.bins.room, raster.batch.status):
        place, end = ti.raw_div(item, crews.size), ti.cast(raster.batch.status[c.ENTRIES], ti.i32)
        first, stride = ti.raw_mod(item, crews.size), crews.size
    while place < end:
        part = Part(slot << _PIECE_BITS, 0)
        if slot >= 0:
            part.corner = load(Box, raster.batch.boxes, slot).low & ~0x10001
        else:
            assign(part, load(Part, raster.bins.entries, place))
        draw_part(variant, raster, tiles, part, first, stride, worker)
        if ti.static(variant.tally):
            hand_in(raster, worker.tally, -1, False)
        place += crews.count


@func
def name_owner(raster: Raster, address: I32, lane: int, slot: I32) -> None:
    triangle, row = load(Triangle, raster.batch.triangles, slot), address + (lane >> 1) * (raster.window.pitch >> 1)
    if raster.state.writes & c.OWNER:
        raster.images.owner[row][lane & 1] = slot
    if raster.state.writes & c.OBJECT_ID:
        raster.images.object_id[row][lane & 1] = load(Draw, raster.textures.draws, triangle.draw).object
    if raster.state.writes & c.TRIANGLE_ID:
        raster.images.triangle_id[row][lane & 1] = triangle.index


@kernel(grain=4096)
def keep_minimum(quad: Item, variant: Variant, raster: Raster, minimum: Words, first_wins: I32) -> None:
    """Only fragments that passed against the earlier depth have lowered it."""
    x, y = quad_of(raster, quad)
    address = quad_address(raster.window, x, y)
    for sample in range(sample_count(variant, raster)):
        keys = ti.Vector([minimum[2 * sample_place(raster, address, sample, lane) + 1] for lane in range(4)])
        earlier = read_quad(raster, c.DEPTH, address, sample)
        write_quad(raster, c.DEPTH, address, sample, ti.min(keys ^ c.INT_MIN, earlier))
    for lane in ti.static(range(4)):
        rank = minimum[2 * sample_place(raster, address, 0, lane)]
        if rank >= 0:
            name_owner(raster, address, lane, slot_of(raster.batch, tie_break(rank, first_wins)))
