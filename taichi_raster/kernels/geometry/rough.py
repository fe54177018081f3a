"""A rough look at each triangle, in float32, so that the CPU spends its exact arithmetic only on those that may show.

Each rough number comes with a bound on its distance from the exact one. A triangle is dropped here only if it would
be culled, or have no sample, anywhere within those bounds, as in Shewchuk's "Adaptive precision floating-point
arithmetic and fast robust geometric predicates" (1997). So this changes no result. Kernels that use it must be strict:
whatever overflows then fails every comparison, and is left to the exact stage.
"""

from taichi_raster.backend.lanes import any_set, convert, reinterpret
from taichi_raster.backend.language import F32, I32, Lanes, Vector, func, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.fixed import clamp, larger, mask
from taichi_raster.kernels.records import Transform, Window

X, Y, Z, R, W = range(5)
"""The rows: x and y in pixels from the frame's centre, times w; then z, w - z and w."""

UNIT_BITS = 14
"""Rough places are in 2**-14 of a pixel."""
_UNIT_ERROR = 2.0
"""In those: what the conversion to integers may move one by."""
SNAP_ERROR = 0.501 / (1 << c.SUBPIXEL_BITS)
MOST_ERROR, MOST_OFFSET = 1 / 8, 16000.0
"""In pixels, for a place to be of use. The second lies within the guard band."""

_RELATIVE_ERROR = 2.0**-21
"""Of a row: seven roundings of 2**-24, and the exact stage's own 2**-29."""


@struct
class RoughTransform:
    scales: list[F32]
    eye: list[F32]
    eye_rest: list[F32]
    """What float32 leaves out of `eye`."""
    rows: list[list[F32]]
    """Three factors and an offset each."""
    errors: list[list[F32]]
    """Of each row: a factor of the distance from the eye, and a constant."""


@func
def _power(exponent: I32) -> Vector:
    return ti.bit_cast(ti.i64(clamp(exponent, -1000, 1000) + 1023) << 52, ti.f64)


@func
def _magnitude_of(value: Vector) -> Vector:
    return ti.f32(ti.abs(value))


@func
def _row_of(transform: Transform, row: int) -> list[Vector]:
    pixels = ti.static(c.GUARD_BAND_BITS * (row < Z))
    step, columns = (
        _power(pixels - 28 - transform.row_shift[row]),
        [transform.column_x, transform.column_y, transform.column_z],
    )
    factors = [ti.f64(column[row]) * step for column in columns]
    return [
        factors[0],
        factors[1],
        factors[2],
        ti.f64(transform.offset[row]) * _power(pixels + transform.least_exponent - 58),
    ]


@func
def rough_transform(transform: Transform) -> RoughTransform:
    x, y, z, r = [_row_of(transform, row) for row in range(4)]
    rows = [x, y, z, r, [z[k] + r[k] for k in range(4)]]
    eye = [ti.f64(transform.pivot[axis]) * _power(transform.pivot_exponent - 60) for axis in range(3)]

    # The exact stage keeps 30 bits of the offset's size too. And float32 loses a scale or a position below 2**-126.
    least = _power(transform.least_exponent - 7) + _power(transform.pivot_exponent - 25)
    for exponent in ti.static([transform.axis_exponent[axis] for axis in range(3)]):
        least += _power(exponent + ti.select(exponent < -126, 150, -100))
    sizes = [ti.abs(row[0]) + ti.abs(row[1]) + ti.abs(row[2]) for row in rows]
    sizes[W] = sizes[Z] + sizes[R]
    floor = _power(transform.least_exponent - 30) + 1e-24
    return RoughTransform(
        scales=[ti.f32(_power(transform.axis_exponent[axis])) for axis in range(3)],
        eye=[ti.f32(part) for part in eye],
        eye_rest=[ti.f32(part - ti.f64(ti.f32(part))) for part in eye],
        rows=[[ti.f32(entry) for entry in row] for row in rows],
        errors=[
            [
                ti.f32(sizes[k] * _RELATIVE_ERROR),
                ti.f32((sizes[k] * least + ti.abs(rows[k][3]) + floor) * _RELATIVE_ERROR),
            ]
            for k in range(5)
        ],
    )


def size_of(value: Lanes) -> Lanes:
    """Of floats."""
    return reinterpret(reinterpret(value, ti.i32) & 0x7FFFFFFF, ti.f32)


def largest_size(*values: Lanes) -> Lanes:
    """Floats of one sign are ordered like their bits, with NaN last."""
    first, *others = (reinterpret(value, ti.i32) & 0x7FFFFFFF for value in values)
    for other in others:
        first = larger(first, other)
    return reinterpret(first, ti.f32)


@func
def from_eye(rough: RoughTransform, position: list[Lanes]) -> list[Lanes]:
    return [position[k] * rough.scales[k] - rough.eye[k] - rough.eye_rest[k] for k in range(3)]


@func
def turned(rough: RoughTransform, row: int, vector: list[Lanes]) -> Lanes:
    return vector[0] * rough.rows[row][0] + vector[1] * rough.rows[row][1] + vector[2] * rough.rows[row][2]


@func
def places_of(rough: RoughTransform, window: Window, position: list[Lanes]) -> list[Lanes]:
    """x and y of vertices that are known to need no clipping."""
    offset = from_eye(rough, position)
    x, y, w = [turned(rough, row, offset) + rough.rows[row][3] for row in (X, Y, W)]
    inverse = 2.0**UNIT_BITS / w
    return [
        convert(x * inverse, ti.i32) + (window.frame_width << UNIT_BITS - 1),
        convert(y * inverse, ti.i32) + (window.frame_height << UNIT_BITS - 1),
    ]


@func
def is_wrong_face(faces: I32, is_back: Lanes) -> Lanes:
    return is_back & mask(faces & c.CULL_BACK != 0) | ~is_back & mask(faces & c.CULL_FRONT != 0)


@func
def _slips_through(xs: list[Lanes], ys: list[Lanes], x: Lanes, y: Lanes, flip: Lanes, margin: Lanes) -> Lanes:
    """A mask of the triangles that surely miss the 2x2 centres from (x, y) on."""
    outside = [x & 0 for _ in range(4)]
    for k in ti.static(range(3)):
        dx, dy = [convert((ends[k - 2] - ends[k] ^ flip) - flip, ti.f32) for ends in (xs, ys)]
        first = dx * convert(y - ys[k], ti.f32) - dy * convert(x - xs[k], ti.f32) + margin
        right, down = first - dy * 2.0**UNIT_BITS, dx * 2.0**UNIT_BITS
        for pixel, value in ti.static(enumerate([first, right, first + down, right + down])):
            outside[pixel] |= reinterpret(value, ti.i32)
    return (outside[0] & outside[1] & outside[2] & outside[3]) >> 31


@func
def may_show(window: Window, faces: I32, pixels: F32, xs: list[Lanes], ys: list[Lanes]) -> Lanes:
    """A mask over triangles whose corners are each within so many `pixels` of the snapped ones."""
    error = pixels * 2.0**UNIT_BITS + _UNIT_ERROR
    slack, half = ti.i32(error) + 1, 1 << UNIT_BITS - 1
    left, right, top, bottom = ti.min(*xs) - slack, ti.max(*xs) + slack, ti.min(*ys) - slack, ti.max(*ys) + slack
    x, y = ti.max(left + half - 1 >> UNIT_BITS, window.left), ti.max(top + half - 1 >> UNIT_BITS, window.top)
    columns = ti.min(right - half >> UNIT_BITS, window.left + window.width - 1) - x
    rows = ti.min(bottom - half >> UNIT_BITS, window.top + window.height - 1) - y
    shows = ~((columns | rows) >> 31)
    if any_set(shows):
        # Moving the corners changes twice the area by at most the error times the sides' lengths.
        sides = [convert(side, ti.f32) for side in (xs[1] - xs[0], ys[1] - ys[0], xs[2] - xs[0], ys[2] - ys[0])]
        area, reach = (
            sides[0] * sides[3] - sides[1] * sides[2],
            convert(right - left, ti.f32) + convert(bottom - top, ti.f32),
        )
        margin = (reach * 2.0**-20 + 2.0 * error) * reach
        flip, has_area = reinterpret(area, ti.i32) >> 31, mask(size_of(area) > margin)
        shows &= ~(has_area & is_wrong_face(faces, ~flip ^ mask(faces & c.MIRRORED != 0)))
        is_tiny = shows & has_area & mask((columns | rows) >> 1 == 0)
        if any_set(is_tiny):
            shows &= ~(is_tiny & _slips_through(xs, ys, (x << UNIT_BITS) + half, (y << UNIT_BITS) + half, flip, margin))
    return shows
