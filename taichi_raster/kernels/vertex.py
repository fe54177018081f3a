"""The vertex stage: float32 positions to clip space and on to the screen, in integers.

Positions are taken relative to the eye and keep an exponent of their own, so precision follows the distance from the
camera, and a vertex's result depends on nothing but its position and its transform.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import (
    I32,
    I64,
    Words,
    assign,
    func,
    in_parallel,
    load,
    load_at,
    store,
    struct,
    ti,
    words_in,
)
from taichi_raster.kernels.constants import DEPTH_BITS, GUARD_BAND_BITS, HALF_PIXEL, NOT_FINITE, PLANES, SUBPIXEL_BITS
from taichi_raster.kernels.depth import MODE_REVERSED_Z, MODE_W, DepthModel, to_steps
from taichi_raster.kernels.fixed import bit_length, clamp, power_of_two, scale, shift_down
from taichi_raster.kernels.records import Draw, Geometry, Run, Transform, Vertex, Window

TRIANGLE_START, VERTEX_START = 0, 1
"""The fields of a `Draw` that `find_draw` can search."""

_DIVISOR_BITS = 38
_LIFT_OFFSET = 1 << 11


@struct
class ClipPosition:
    """Each coordinate is its integer times 2**exponent. The guard band is |x|, |y| <= w, with y down."""

    x: I64
    y: I64
    z: I64
    reversed_z: I64
    """w - z."""
    exponent: I32
    not_finite: I32


@func
def find_draw(geometry: Geometry, field: int, ordinal: I32) -> I32:
    """The draw that holds a batch's triangle or vertex."""
    low, high = 0, geometry.draw_count
    while high - low > 1:
        middle = low + high >> 1
        if geometry.draws[middle * words_in(Draw) + field] <= ordinal:
            low = middle
        else:
            high = middle
    return low


@func
def transform_position(transform: Transform, arena: Words, address: I32) -> ClipPosition:
    # Split each float into a signed 60-bit mantissa and an exponent.
    bits = [arena[address + axis] for axis in range(3)]
    biased = [bits[axis] >> 23 & 255 for axis in range(3)]
    exponents = [ti.max(biased[axis], 1) - 126 + transform.axis_exponent[axis] for axis in range(3)]
    common = ti.max(*exponents, transform.pivot_exponent)

    # Subtract the eye.
    relative = [ti.i64(0), ti.i64(0), ti.i64(0)]
    for axis in ti.static(range(3)):
        magnitude = (bits[axis] & 0x7FFFFF) | ti.min(biased[axis], 1) << 23
        mantissa = ti.i64(ti.select(bits[axis] < 0, -magnitude, magnitude)) << 36
        pivot = shift_down(transform.pivot[axis], common - transform.pivot_exponent)
        relative[axis] = shift_down(mantissa, common - exponents[axis]) - pivot

    # Keep the top 30 bits of the difference, and multiply.
    length = bit_length(ti.abs(relative[0]) | ti.abs(relative[1]) | ti.abs(relative[2]) | 1 << 29)
    exponent = ti.max(common - 60 + length, transform.least_exponent)
    x, y, z = [shift_down(relative[axis], exponent + 30 - common) for axis in range(3)]
    rows = [
        (transform.column_x[row] * x + transform.column_y[row] * y + transform.column_z[row] * z) for row in range(4)
    ]
    for row in ti.static(range(4)):
        offset = shift_down(transform.offset[row], exponent - transform.least_exponent)
        rows[row] = (rows[row] >> ti.i64(transform.row_shift[row])) + offset
    return ClipPosition(rows[0], rows[1], rows[2], rows[3], exponent - 58, ti.max(*biased) == 255)


@func
def clip_position(geometry: Geometry, transform: Transform, run: Run, vertex: I32) -> ClipPosition:
    position = ClipPosition(0, 0, 0, 0, 0, 0)
    if geometry.pretransformed:
        assign(position, load(ClipPosition, geometry.clip_positions, vertex))
    else:
        assign(position, transform_position(transform, geometry.arena, run.positions + 3 * vertex))
    return position


@func
def outcode(position: ClipPosition) -> I32:
    """A bit for each plane that the position is outside: near, far, then the guard band's left, right, top, bottom."""
    w = position.z + position.reversed_z
    distances = [position.z, position.reversed_z, w + position.x, w - position.x, w + position.y, w - position.y]
    code = position.not_finite * NOT_FINITE
    for plane in ti.static(range(PLANES)):
        code |= ti.i32(distances[plane] < 0) << plane
    return code


@func
def snap(coordinate: I64, w: I64, pixels: I32) -> I32:
    """The nearest subpixel, halves rounded up. `w` has _DIVISOR_BITS, and the frame is `pixels` long."""
    reach = ti.static(GUARD_BAND_BITS + SUBPIXEL_BITS)
    shifted = clamp(coordinate, -w, w) + w
    return ti.i32(ti.raw_div((shifted << reach) + (w >> 1), w)) - (1 << reach) + pixels * HALF_PIXEL


@func
def project(position: ClipPosition, window: Window, model: DepthModel) -> Vertex:
    """Divide by w, for a position inside all planes."""
    w = ti.max(position.z + position.reversed_z, 1)
    length = bit_length(w)
    shift = _DIVISOR_BITS - length
    divisor = scale(w, shift)

    numerator = ti.select(model.mode == MODE_REVERSED_Z, position.reversed_z, position.z)
    lift = 0
    if model.mode == MODE_W:
        numerator, lift = power_of_two(length - 1), length - 1 + position.exponent
    elif model.mantissa_bits:
        lift = ti.max(length - bit_length(numerator) - 1, 0)
        numerator <<= ti.i64(lift)
    # Long division in two steps, with one bit more to round by.
    dividend = scale(numerator, shift) << 24
    high = ti.raw_div(dividend, divisor)
    low = ti.raw_div(dividend - high * divisor << DEPTH_BITS - 23, divisor)
    depth = (high << DEPTH_BITS - 23) + low + 1 >> 1
    if model.mode != MODE_W and model.mantissa_bits == 0:
        depth = to_steps(depth, model.bits)

    return Vertex(
        x=snap(scale(position.x, shift), divisor, window.frame_width),
        y=snap(scale(position.y, shift), divisor, window.frame_height),
        packed=depth << 24 | lift + _LIFT_OFFSET << 8,
        w=clamp(length + position.exponent, -256, 255) << 23 | ti.i32(divisor >> _DIVISOR_BITS - 24) & 0x7FFFFF,
    )


@func
def planes_outside(vertex: Vertex) -> I32:
    return ti.i32(vertex.packed) & 255


@func
def lift_of(vertex: Vertex) -> I32:
    return (ti.i32(vertex.packed) >> 8 & 0xFFFF) - _LIFT_OFFSET


@func
def depth_at(vertex: Vertex, lift: I32) -> I64:
    """The vertex's depth at a `lift` that is at most its own."""
    return shift_down(vertex.packed >> 24, lift_of(vertex) - lift)


@kernel
def transform_vertices(
    geometry: Geometry, window: Window, model: DepthModel, vertices: Words, count: I32, group_size: I32, groups: I32
) -> None:
    in_parallel(16)
    for group in range(groups):
        start, end = group * group_size, ti.min((group + 1) * group_size, count)
        index = find_draw(geometry, VERTEX_START, start)
        while start < end:
            draw = load(Draw, geometry.draws, index)
            run = load_at(Run, geometry.arena, draw.run)
            transform = load(Transform, geometry.transforms, index)
            stop = ti.min(end, draw.vertex_start + draw.vertex_count)
            for ordinal in range(start, stop):
                position = clip_position(geometry, transform, run, ordinal - draw.vertex_start + draw.first_vertex)
                outside = outcode(position)
                if outside:
                    store(Vertex(0, 0, outside, 0), vertices, ordinal)
                else:
                    store(project(position, window, model), vertices, ordinal)
            start, index = stop, index + 1
