"""On the CPU: finding the triangles that may show, in a mesh that was sorted into groups.

A group is of no use if its box is out of view or its cone faces away, since its triangles would all be culled. A
stretch of only such groups goes unread.

In a dense view, where nothing counts the triangles, each such group goes. So does one whose box holds no sample, or
lies behind the depth drawn so far, and each triangle of the others gets the look of `rough.py`. To have some depth
early, a batch is drawn in phases: large groups, then small ones that face the eye, then the rest.
"""

from typing import Annotated, Any

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import any_set, at_most, bounded, convert, lane_bits, lane_numbers, reinterpret, vector
from taichi_raster.backend.language import (
    I32,
    Lanes,
    Memory,
    Words,
    assign,
    frozen_struct,
    func,
    in_registers,
    load,
    load_at,
    struct,
    ti,
)
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.constants import Shape
from taichi_raster.kernels.geometry import rough
from taichi_raster.kernels.geometry.group_bounds import (
    Boxes,
    boxes_of,
    facing_of,
    is_out_of_view,
    misses_samples,
    samples_of,
)
from taichi_raster.kernels.geometry.groups import BLOCK_WORDS, GROUP, GROUP_WORDS, NUMBERS, field_of, floats_of
from taichi_raster.kernels.geometry.rough import R, RoughTransform, W, X, Y
from taichi_raster.kernels.geometry.setup import Stage
from taichi_raster.kernels.geometry.stretches import (
    STRETCH,
    Stretch,
    first_from,
    is_grouped,
    move_on,
    number_of,
    size_of_stretch,
)
from taichi_raster.kernels.math.fixed import lowest_of_32, mask
from taichi_raster.kernels.math.rectangle import Rectangle, pixels_of, to_box
from taichi_raster.kernels.records import Box, Draw, Run, Transform

PHASES = 3
COUNT, UNSIFTED, BITS = 0, -1, 1
_BLOCKS = STRETCH // GROUP**2
_WAITING = BITS + STRETCH // 32
SIFTED_WORDS = _WAITING + _BLOCKS * (PHASES - 1)
"""For each stretch: how many of its triangles may show in this phase, or UNSIFTED if set-up has to look at them all.
Then a bit for each of those. Then, for each later phase and block, a bit for each group that waits for it."""
_LOW, _HIGH, _NEAREST, _SLACK = range(4)
NOTE_WORDS = 4 * STRETCH // GROUP
"""For each stretch, what a later phase needs of each group: its `Box` of samples, its nearest key and its error."""

_LARGE = 6
"""In pixels, the width and the height of a group that is drawn in the first phase, added up."""
_MOST_ROWS = 24
"""Of a box that is compared with the depth. It is at most GROUP pixels wide."""
_ROUNDING = 3
"""In keys. A group must be behind by more than this, since a tie may be its to win."""


@frozen_struct
class Sifting:
    span: I32
    """The triangles of an item."""
    drops_unseen: I32
    """Whether triangles may go uncounted that would be rasterized."""
    is_phased: I32
    phase: I32
    depth: Words
    """From the second phase on."""
    sifted: Words
    notes: Annotated[Any, Memory("i32", GROUP)]


@struct
class Block:
    """A block of one draw, on its way through the sieve."""

    index: I32
    """In its stretch."""
    bounds: I32
    """This and the next are addresses in the arena."""
    groups: I32
    sifted: I32
    """Where the stretch's words start."""
    notes: I32
    """And the block's."""
    size: I32
    """Of the stretch."""


@struct
class Left:
    """Bits for the groups that go on in this phase."""

    placed: I32
    unplaced: I32
    slack: Lanes


@func
def _nearest_keys(stage: Stage, boxes: Boxes) -> Lanes:
    one = ti.i32(stage.model.one)
    from_far = (boxes.centre[R] + boxes.reach[R] + boxes.errors[W] * 2.0**-6) * boxes.inverse * (one * (1 + 2.0**-20))
    return ti.max(one - _ROUNDING - convert(at_most(from_far, 2.0**25), ti.i32), 0) + c.INT_MIN


@func
def _put_off(
    stage: Stage, sifting: Sifting, block: Block, boxes: Boxes, samples: Rectangle, second: I32, third: I32
) -> None:
    for phase, bits in ti.static(enumerate([second, third])):
        sifting.sifted[block.sifted + _WAITING + phase * _BLOCKS + block.index] = bits
    if second | third:
        box = to_box(samples)
        sifting.notes[block.notes + _LOW] = box.low | ~boxes.is_placed
        sifting.notes[block.notes + _HIGH] = box.high
        sifting.notes[block.notes + _NEAREST] = _nearest_keys(stage, boxes)
        sifting.notes[block.notes + _SLACK] = reinterpret(boxes.slack, ti.i32)


@func
def _first_phase(
    stage: Stage, sifting: Sifting, draw: Draw, transform: RoughTransform, block: Block, real: I32
) -> Left:
    arena = ti.static(stage.geometry.arena)
    boxes = boxes_of(transform, arena, block.bounds)
    left, placed, away = real & ~lane_bits(is_out_of_view(stage.window, boxes)), lane_bits(boxes.is_placed), 0
    samples = samples_of(stage.window, boxes)
    if sifting.drops_unseen and left:
        left &= ~(placed & lane_bits(misses_samples(stage.window, boxes, samples)))
    if left and (sifting.is_phased or draw.faces & (c.CULL_BACK | c.CULL_FRONT)):
        facing = facing_of(transform, arena, block.bounds, draw.faces, boxes)
        left, away = left & ~lane_bits(facing.is_culled), lane_bits(facing.is_away)
    if sifting.is_phased:
        third = left & ti.select(draw.flags & c.BLENDED, -1, placed & away)
        second = left & placed & ~third & lane_bits(mask(boxes.radii[X] + boxes.radii[Y] < _LARGE / 2))
        _put_off(stage, sifting, block, boxes, samples, second, third)
        left &= ~(second | third)
    return Left(left & placed, left & ~placed, boxes.slack)


@func
def _is_behind(stage: Stage, sifting: Sifting, draw: Draw, box: Rectangle, nearest: I32) -> I32:
    """Whether all keys in a rectangle of the view are below `nearest`."""
    window = stage.window
    left = ti.min(box.left - window.left, window.pitch - GROUP)
    columns, row = window.left + left + lane_numbers(GROUP), box.top
    within = ~((columns - box.left | box.right - columns) >> 31)
    shows = ti.i32(box.right - box.left >= GROUP or box.bottom - box.top >= _MOST_ROWS)
    while row <= box.bottom and not shows:
        first = bounded((row - window.top + draw.top) * window.pitch + left)
        keys = vector([sifting.depth[first + lane] for lane in range(GROUP)])
        shows, row = ti.i32(any_set(mask(keys >= nearest) & within)), row + 1
    return 1 - shows


@func
def _later_phase(stage: Stage, sifting: Sifting, draw: Draw, block: Block, waiting: I32) -> Left:
    left, tested = Left(0, 0, reinterpret(sifting.notes[block.notes + _SLACK], ti.f32)), waiting
    while tested:
        k = lowest_of_32(tested)
        tested &= tested - 1
        low, high, nearest = [sifting.notes[block.notes + field][k] for field in (_LOW, _HIGH, _NEAREST)]
        if low < 0:
            left.unplaced |= 1 << k
        else:
            left.placed |= 1 - _is_behind(stage, sifting, draw, pixels_of(Box(low, high)), nearest) << k
    return left


@func
def _sift_groups(
    stage: Stage, sifting: Sifting, draw: Draw, transform: RoughTransform, block: Block, left: Left
) -> I32:
    """Set the bits of the triangles that may show, and return their number."""
    arena = ti.static(stage.geometry.arena)
    waiting, count = left.placed | left.unplaced, 0
    while waiting:
        k = lowest_of_32(waiting)
        waiting &= waiting - 1
        group = block.groups + k * GROUP_WORDS
        numbers = field_of(arena, group, NUMBERS)
        is_open = ~(numbers >> 31) & mask(numbers < block.size)
        if left.placed >> k & 1:
            corners = [rough.places_of(transform, stage.window, floats_of(arena, group, 3 * n)) for n in range(3)]
            xs, ys = [corner[0] for corner in corners], [corner[1] for corner in corners]
            is_open &= rough.may_show(stage.window, draw.faces, left.slack[k], xs, ys)
        lanes = lane_bits(is_open)
        while lanes:
            number = arena[group + NUMBERS * GROUP + lowest_of_32(lanes)]
            word = block.sifted + BITS + (number >> 5)
            sifting.sifted[word], lanes, count = sifting.sifted[word] | 1 << (number & 31), lanes & lanes - 1, count + 1
    return count


@func
def _sift_stretch(stage: Stage, sifting: Sifting, stretch: Stretch, draw: Draw, transform: RoughTransform) -> I32:
    run, number = load_at(Run, stage.geometry.arena, draw.run), number_of(stretch)
    sifted, first = (
        bounded(number * SIFTED_WORDS),
        ti.raw_div(draw.first_triangle + stretch.offset - run.first_triangle, GROUP),
    )
    for word in ti.static(range(STRETCH // 32)):
        sifting.sifted[sifted + BITS + word] = 0
    groups, index, count = ti.min(ti.raw_div(run.triangle_count + GROUP - 1, GROUP) - first, STRETCH // GROUP), 0, 0
    while index * GROUP < groups and count != UNSIFTED:
        bounds = run.blocks + (ti.raw_div(first, GROUP) + index) * BLOCK_WORDS
        notes, size = 4 * (number * _BLOCKS + index), size_of_stretch(stretch, draw)
        block = Block(index, bounds, run.groups + (first + index * GROUP) * GROUP_WORDS, sifted, notes, size)
        left = Left(0, 0, ti.Vector.zero(ti.f32, GROUP))
        if sifting.phase == 0:
            assign(
                left,
                _first_phase(stage, sifting, draw, transform, block, (1 << ti.min(groups - index * GROUP, GROUP)) - 1),
            )
        else:
            waiting = sifting.sifted[sifted + _WAITING + (sifting.phase - 1) * _BLOCKS + index]
            if waiting:
                assign(left, _later_phase(stage, sifting, draw, block, waiting))
        if sifting.drops_unseen:
            count += _sift_groups(stage, sifting, draw, transform, block, left)
        elif left.placed | left.unplaced:
            count = UNSIFTED
        index += 1
    return count


@kernel(strict=True)
def sift_triangles(item: Item, shape: Shape, shared: Stage, arguments: Sifting) -> None:
    stage, sifting = in_registers(shared), in_registers(arguments)
    geometry, end = stage.geometry, (item + 1) * sifting.span
    stretch = first_from(geometry, item * sifting.span)
    while stretch.start < end:
        placement = load(Draw, geometry.draws, stretch.draw_index).placement
        transform = rough.rough_transform(load(Transform, geometry.transforms, placement))
        while stretch.start < end and load(Draw, geometry.draws, stretch.draw_index).placement == placement:
            draw = load(Draw, geometry.draws, stretch.draw_index)
            own_phase = ti.select(draw.flags & c.BLENDED and sifting.is_phased, PHASES - 1, 0)
            count = ti.select(sifting.phase == own_phase, UNSIFTED, 0)
            if is_grouped(geometry, draw):
                count = _sift_stretch(stage, sifting, stretch, draw, transform)
            sifting.sifted[number_of(stretch) * SIFTED_WORDS + COUNT] = count
            move_on(geometry, stretch)
