"""On the CPU: dropping groups of 16 triangles before their vertices are read. Lanes are 16 groups of one cluster.

A group goes if its box is out of view or its cone faces away, since its triangles would all be culled. Where nothing
counts them, it also goes if its box holds no sample, or lies behind the depth drawn so far. To have some depth early, a
batch is then drawn in phases: large groups, then small ones that face the eye, then the rest.

As in `rough.py`, every test allows for the largest error, and one that overflows keeps its group.
"""

import functools
import operator

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import any_set, bounded, convert, lane_bits, lane_numbers, reinterpret, split, vector
from taichi_raster.backend.language import (
    I32,
    I64,
    Lanes,
    Words,
    assign,
    frozen_struct,
    func,
    in_registers,
    load,
    load_at,
    store,
    struct,
    ti,
)
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.constants import Shape
from taichi_raster.kernels.geometry import groups as g
from taichi_raster.kernels.geometry.groups import GROUP, Kept, cross, dot, field_of
from taichi_raster.kernels.geometry.rough import (
    MOST_ERROR,
    MOST_OFFSET,
    SNAP_ERROR,
    R,
    RoughTransform,
    W,
    X,
    Y,
    Z,
    from_eye,
    largest_size,
    rough_transform,
    size_of,
    turned,
)
from taichi_raster.kernels.math.depth import DepthModel
from taichi_raster.kernels.math.fixed import lowest_of_32, mask
from taichi_raster.kernels.math.rectangle import Rectangle
from taichi_raster.kernels.records import Draw, Geometry, Run, Transform, Window

PHASES = 3
_LARGE = 6
"""In pixels, the width and the height of a group that is drawn in the first phase, added up."""
_MOST_ROWS = 24
"""Of a box that is compared with the depth. It is at most GROUP pixels wide."""
_ROUNDING = 3
"""In keys. A group must be behind by more than this, since a tie may be its to win."""


@frozen_struct
class Sifting:
    geometry: Geometry
    window: Window
    model: DepthModel
    drops_unseen: I32
    """Whether groups may go whose triangles would count as rasterized."""
    is_phased: I32
    phase: I32
    depth: Words
    """From the second phase on."""
    kept: Words
    later: Words
    """For each draw, a `Later`."""


@struct
class Later:
    """A bit for each group that waits for one of those phases."""

    second: I64
    third: I64


@struct
class Boxes:
    """Lanes of them, as a camera sees them."""

    centre: list[Lanes]
    """In each row."""
    reach: list[Lanes]
    """How far a point of it may be from the centre, errors included."""
    errors: list[Lanes]
    is_placed: Lanes
    """A mask: it needs no clipping, and the rest is valid."""
    place: list[Lanes]
    """In pixels from the frame's centre."""
    axes: list[list[Lanes]]
    """On the screen. All of its snapped vertices lie within the sum of these from its place, give or take `slack`."""
    slack: Lanes
    radii: list[Lanes]
    inverse: Lanes
    """Of its least w."""


def _floats(arena: Words, block: I32, first: int, count: int = 3) -> list[Lanes]:
    return [reinterpret(field_of(arena, block, first + k), ti.f32) for k in range(count)]


def _sum_of_sizes(values: list[Lanes]) -> Lanes:
    return functools.reduce(operator.add, map(size_of, values))


@func
def boxes_of(rough: RoughTransform, arena: Words, block: I32) -> Boxes:
    offset = from_eye(rough, _floats(arena, block, g.CENTRE))
    halves = [[_floats(arena, block, g.AXES + 3 * k + n, 1)[0] * rough.scales[n] for n in range(3)] for k in range(3)]
    distance = largest_size(*[_sum_of_sizes([offset[k], halves[0][k], halves[1][k], halves[2][k]]) for k in range(3)])
    centre = [turned(rough, row, offset) + rough.rows[row][3] for row in range(5)]
    along = [[turned(rough, row, half) for half in halves] for row in range(5)]
    errors = [(distance * factor + constant) * 2.0 for factor, constant in rough.errors]
    reach = [_sum_of_sizes(along[row]) + errors[row] for row in range(5)]

    # From the centre's place, a point's is its offset from the ray through the centre, over its own w.
    inverse, place = 1.0 / (centre[W] - reach[W]), [centre[axis] / centre[W] for axis in (X, Y)]
    axes = [[(along[axis][k] - place[axis] * along[W][k]) * inverse for axis in (X, Y)] for k in range(3)]
    off_centre = largest_size(*place)
    radii = [_sum_of_sizes([axes[k][axis] for k in range(3)]) for axis in (X, Y)]
    far_out = off_centre + largest_size(*radii)
    error = (largest_size(errors[X], errors[Y]) + far_out * errors[W]) * inverse + far_out * 2.0**-20
    is_placed = mask(centre[Z] > reach[Z] + errors[W]) & mask(centre[R] > reach[R] + errors[W]) & mask(inverse > 0.0)
    is_placed &= mask(error < MOST_ERROR) & mask(far_out < MOST_OFFSET)
    slack = error + SNAP_ERROR
    return Boxes(centre, reach, errors, is_placed, place, axes, slack, [radius + slack for radius in radii], inverse)


@func
def is_out_of_view(window: Window, boxes: Boxes) -> Lanes:
    is_out = mask(boxes.centre[Z] + boxes.reach[Z] < 0.0) | mask(boxes.centre[R] + boxes.reach[R] < 0.0)
    for axis, pixels in ti.static(enumerate([window.frame_width, window.frame_height])):
        side = (boxes.centre[W] + boxes.reach[W]) * (pixels * 0.5 + 1.0) + boxes.reach[axis]
        is_out |= mask(size_of(boxes.centre[axis]) > side)
    return is_out


@struct
class Facing:
    is_culled: Lanes
    """A mask: all its triangles face the wrong way, even when snapped."""
    is_away: Lanes
    """And one of those that show their backs, more or less."""


@func
def facing_of(rough: RoughTransform, arena: Words, block: I32, faces: I32, boxes: Boxes) -> Facing:
    """Twice a triangle's area on the screen is its normal times `h`, over its corners' w. `h` is along the ray."""
    x, y, w = [[rough.rows[row][k] * rough.scales[k] for k in range(3)] for row in (X, Y, W)]
    cofactors = [cross(y, w), cross(w, x), cross(x, y)]
    h = [dot([boxes.centre[row] for row in (X, Y, W)], [cofactor[k] for cofactor in cofactors]) for k in range(3)]
    lengths = [ti.sqrt(dot(row, row)) for row in (x, y, w)]
    halves = [_floats(arena, block, g.AXES + 3 * k) for k in range(3)]
    radius = ti.sqrt(dot(halves[0], halves[0]) + dot(halves[1], halves[1]) + dot(halves[2], halves[2]))
    spread = radius * (ti.abs(dot(x, cofactors[0])) + lengths[0] * lengths[1] * lengths[2] * 2.0**-20)
    for k, row in ti.static(enumerate((X, Y, W))):
        spread += boxes.errors[row] * (lengths[k - 1] * lengths[k - 2] * 2.0)

    # The least of any normal in the cone times any h of the box.
    cosine, height = _floats(arena, block, g.COSINE, 2)
    along = dot(_floats(arena, block, g.NORMAL), h) * ti.select(faces & c.MIRRORED, -1.0, 1.0)
    squared = dot(h, h)
    across = ti.sqrt((size_of(squared - along * along) + squared * 2.0**-18) * (1.0 - cosine * cosine))
    least = size_of(along) * cosine - across - spread

    # Snapping changes that area by at most the slack times the perimeter, which is at most `stretch` times its own.
    off_centre = size_of(boxes.place[X]) + size_of(boxes.place[Y]) + boxes.radii[X] + boxes.radii[Y]
    stretch, shrink = (
        (off_centre * lengths[2] + (lengths[0] + lengths[1])) * boxes.inverse,
        1.0 / (boxes.centre[W] + boxes.reach[W]),
    )
    area = least * shrink * (height * shrink) * (height * shrink)
    is_sure = boxes.is_placed & mask(cosine > 0.0) & mask(area * 0.99 > (stretch * height + boxes.slack) * boxes.slack)
    is_back = mask(along > 0.0)
    is_wrong = is_back & mask(faces & c.CULL_BACK != 0) | ~is_back & mask(faces & c.CULL_FRONT != 0)
    return Facing(is_sure & is_wrong, is_back & mask(cosine > 0.0))


@func
def samples_of(window: Window, boxes: Boxes) -> Rectangle:
    """Lanes of them, within the window. They may be empty."""
    sizes, firsts, ends = [window.frame_width, window.frame_height], [], []
    for axis in ti.static((X, Y)):  # the offset makes all positive, so that a conversion rounds down
        middle, radius = boxes.place[axis] + (sizes[axis] * 0.5 + 0.5), boxes.radii[axis] + (sizes[axis] * 2.0**-21)
        firsts.append(convert(middle - radius, ti.i32))
        ends.append(convert(middle + radius, ti.i32))
    return Rectangle(
        ti.max(firsts[X], window.left),
        ti.max(firsts[Y], window.top),
        ti.min(ends[X], window.left + window.width) - 1,
        ti.min(ends[Y], window.top + window.height) - 1,
    )


@func
def misses_samples(window: Window, boxes: Boxes, samples: Rectangle) -> Lanes:
    """A mask. A box around up to 3x3 samples may still be so thin that it passes between them."""
    columns, rows = samples.right - samples.left, samples.bottom - samples.top
    misses, is_small = (columns | rows) >> 31, mask(ti.max(columns, rows) < 3)
    if any_set(is_small & ~misses & boxes.is_placed):
        dx, dy = boxes.axes[0]
        width = (size_of(dx) + size_of(dy)) * (
            boxes.slack + (window.frame_width + window.frame_height) * 2.0**-21 + 2.0**-16
        )
        for other in ti.static(boxes.axes[1:]):
            width += size_of(dx * other[Y] - dy * other[X])
        x = convert(samples.left, ti.f32) + (0.5 - window.frame_width * 0.5) - boxes.place[X]
        y = convert(samples.top, ti.f32) + (0.5 - window.frame_height * 0.5) - boxes.place[Y]
        first = dx * y - dy * x
        for row, column in ti.static(ti.ndrange(3, 3)):
            is_beside = mask(size_of(first + dx * row - dy * column) > width)
            is_small &= is_beside | (columns - column | rows - row) >> 31
        misses |= is_small
    return misses


@func
def is_behind(sifting: Sifting, draw: Draw, box: Rectangle, nearest: I32) -> I32:
    """Whether all keys in a rectangle of the view are below `nearest`."""
    window = sifting.window
    left = ti.min(box.left - window.left, window.pitch - GROUP)
    columns, row = window.left + left + lane_numbers(GROUP), box.top
    within, shows = ~((columns - box.left | box.right - columns) >> 31), 0
    while row <= box.bottom and not shows:
        first = bounded((row - window.top + draw.top) * window.pitch + left)
        keys = vector([sifting.depth[first + lane] for lane in range(GROUP)])
        shows, row = ti.i32(any_set(mask(keys >= nearest) & within)), row + 1
    return 1 - shows


@func
def not_hidden(sifting: Sifting, draw: Draw, boxes: Boxes, waiting: I32) -> I32:
    """Of the bits of some placed boxes, those that may show."""
    samples, model = samples_of(sifting.window, boxes), sifting.model
    from_far = (
        (boxes.centre[R] + boxes.reach[R] + boxes.errors[W] * 2.0**-6)
        * boxes.inverse
        * (ti.f32(model.one) * (1 + 2.0**-20))
    )
    nearest = ti.max(ti.i32(model.one) - _ROUNDING - convert(ti.min(from_far, 2.0**25), ti.i32), 0) + c.INT_MIN
    fits = mask(samples.right - samples.left < GROUP) & mask(samples.bottom - samples.top < _MOST_ROWS)
    tested, shown = waiting & lane_bits(fits), waiting
    while tested:
        k = lowest_of_32(tested)
        tested &= tested - 1
        box = Rectangle(samples.left[k], samples.top[k], samples.right[k], samples.bottom[k])
        shown ^= is_behind(sifting, draw, box, nearest[k]) << k
    return shown


@func
def sort_out(sifting: Sifting, draw: Draw, boxes: Boxes, facing: Facing, real: I32) -> list[I32]:
    """The bits of the groups for each phase."""
    left = real & ~lane_bits(is_out_of_view(sifting.window, boxes) | facing.is_culled)
    small, third = 0, 0
    if sifting.drops_unseen and left:
        samples = samples_of(sifting.window, boxes)
        left &= ~lane_bits(boxes.is_placed & misses_samples(sifting.window, boxes, samples))
        if sifting.is_phased:
            small = left & lane_bits(boxes.is_placed & mask(boxes.radii[X] + boxes.radii[Y] < _LARGE / 2))
            third = left & lane_bits(boxes.is_placed & facing.is_away)
            if draw.flags & c.BLENDED:
                third = left
    return [left & ~(small | third), small & ~third, third]


@func
def vertices_of(arena: Words, block: I32, kept: I32) -> I64:
    where = -(kept >> lane_numbers(GROUP) & 1)
    low, high = [
        functools.reduce(operator.or_, split(field_of(arena, block, g.VERTEX_BITS + k) & where)) for k in range(2)
    ]
    return ti.i64(ti.cast(low, ti.u32)) | ti.i64(high) << 32


@func
def sift_cluster(sifting: Sifting, draw: Draw, first_block: I32, later: Later, kept: Kept) -> None:
    arena = ti.static(sifting.geometry.arena)
    rough = rough_transform(load(Transform, sifting.geometry.transforms, draw.placement))
    groups, waiting = (
        ti.raw_div(draw.triangle_count + GROUP - 1, GROUP),
        ti.select(sifting.phase == 1, later.second, later.third),
    )
    for index in range(ti.raw_div(groups + GROUP - 1, GROUP)):
        block, shift = first_block + index * g.BLOCK_WORDS, ti.i64(index * GROUP)
        now = ti.select(
            sifting.phase, ti.i32(waiting >> shift) & 0xFFFF, (1 << ti.min(groups - index * GROUP, GROUP)) - 1
        )
        if now:
            boxes = boxes_of(rough, arena, block)
            if sifting.phase:
                placed = now & lane_bits(boxes.is_placed)
                now = now ^ placed | not_hidden(sifting, draw, boxes, placed)
            else:
                facing = facing_of(rough, arena, block, draw.faces, boxes)
                first, second, third = sort_out(sifting, draw, boxes, facing, now)
                now, later.second, later.third = (
                    first,
                    later.second | ti.i64(second) << shift,
                    later.third | ti.i64(third) << shift,
                )
            kept.triangles |= ti.i64(now) << shift
            kept.vertices |= vertices_of(arena, block, now)


@kernel(grain=16, strict=True)
def sift_draws(index: Item, shape: Shape, arguments: Sifting) -> None:
    """A draw that was never measured, or whose start lies in an earlier batch, is kept whole."""
    sifting = in_registers(arguments)
    draw = load(Draw, sifting.geometry.draws, index)
    run, kept, later = load_at(Run, sifting.geometry.arena, draw.run), Kept(0, 0), Later(0, 0)
    start = draw.first_triangle - run.first_triangle
    if run.groups and start & c.CLUSTER_TRIANGLES - 1 == 0:
        if sifting.phase:
            assign(later, load(Later, sifting.later, index))
        if ti.select(sifting.phase == 1, later.second, later.third) != 0 or sifting.phase == 0:
            sift_cluster(sifting, draw, run.groups + ti.raw_div(start, g.BLOCK_TRIANGLES) * g.BLOCK_WORDS, later, kept)
        store(later, sifting.later, index)
    elif sifting.phase == ti.select(draw.flags & c.BLENDED and sifting.is_phased, PHASES - 1, 0):
        kept.triangles, kept.vertices = -1, -1
    store(kept, sifting.kept, index)
