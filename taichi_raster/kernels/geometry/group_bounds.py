"""What a camera sees of the bounds of 16 groups, which are the lanes.

As in `rough.py`, every test allows for the largest error, and one that overflows keeps its group.
"""

import functools
import operator

from taichi_raster.backend.lanes import any_set, convert
from taichi_raster.backend.language import I32, Lanes, Words, func, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry import groups as g
from taichi_raster.kernels.geometry.groups import cross, dot, floats_of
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
    is_wrong_face,
    largest_size,
    size_of,
    turned,
)
from taichi_raster.kernels.math.fixed import mask
from taichi_raster.kernels.math.rectangle import Rectangle
from taichi_raster.kernels.records import Window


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


def _sum_of_sizes(values: list[Lanes]) -> Lanes:
    return functools.reduce(operator.add, map(size_of, values))


@func
def boxes_of(rough: RoughTransform, arena: Words, block: I32) -> Boxes:
    offset = from_eye(rough, floats_of(arena, block, g.CENTRE))
    halves = [[floats_of(arena, block, g.AXES + 3 * k + n, 1)[0] * rough.scales[n] for n in range(3)] for k in range(3)]
    distance = largest_size(*[_sum_of_sizes([offset[k], halves[0][k], halves[1][k], halves[2][k]]) for k in range(3)])
    centre = [turned(rough, row, offset) + rough.rows[row][3] for row in range(5)]
    along = [[turned(rough, row, half) for half in halves] for row in range(5)]
    errors = [(distance * factor + constant) * 2.0 for factor, constant in rough.errors]
    x, y, r, w = [_sum_of_sizes(along[row]) + errors[row] for row in (X, Y, R, W)]
    reach = [x, y, r + w + errors[Z], r, w]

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
    halves = [floats_of(arena, block, g.AXES + 3 * k) for k in range(3)]
    radius = ti.sqrt(dot(halves[0], halves[0]) + dot(halves[1], halves[1]) + dot(halves[2], halves[2]))
    spread = radius * (ti.abs(dot(x, cofactors[0])) + lengths[0] * lengths[1] * lengths[2] * 2.0**-20)
    for k, row in ti.static(enumerate((X, Y, W))):
        spread += boxes.errors[row] * (lengths[k - 1] * lengths[k - 2] * 2.0)

    # The least of any normal in the cone times any h of the box.
    cosine, height = floats_of(arena, block, g.COSINE, 2)
    along = dot(floats_of(arena, block, g.NORMAL), h) * ti.select(faces & c.MIRRORED, -1.0, 1.0)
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
    return Facing(is_sure & is_wrong_face(faces, is_back), is_back & mask(cosine > 0.0))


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
