"""The vertex stage: float32 positions to clip space and on to the screen, in integers.

Positions are taken relative to the eye and keep an exponent of their own, so precision follows the distance from the
camera, and a vertex's result depends on nothing but its position and its transform.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import any_set, from_fours
from taichi_raster.backend.language import (
    I32,
    I64,
    Fours,
    Words,
    assign,
    frozen_struct,
    func,
    load,
    load_at,
    struct,
    ti,
    words_in,
)
from taichi_raster.kernels.constants import (
    DEPTH_BITS,
    GUARD_BAND_BITS,
    HALF_PIXEL,
    NOT_FINITE,
    PLANES,
    SUBPIXEL_BITS,
)
from taichi_raster.kernels.math.depth import MODE_REVERSED_Z, MODE_W, DepthModel, to_steps
from taichi_raster.kernels.math.fixed import (
    bit_length,
    clamp,
    divide,
    magnitude,
    nearest_quotient,
    power_of_two,
    scale,
    shift_down,
)
from taichi_raster.kernels.records import Draw, Geometry, Run, Transform, Vertex, Window

TRIANGLE_START, VERTEX_START = 0, 1
"""The fields of a `Draw` that `find_draw` can search."""

_DIVISOR_BITS = 38
_LIFT_BITS = 12


@frozen_struct
class Vertices:
    """The stage's output, as arguments."""

    places: Fours
    """x and y, each over eight of the planes that the vertex is outside. Then its depth, over its exponent."""
    ws: Words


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
def find_draw(geometry: Geometry, field: int, ordinal: I32, first: I32, end: I32) -> I32:
    """The draw that holds a batch's triangle or vertex. It is known to lie from `first` to before `end`."""
    low, high = first, ti.min(end, geometry.draw_count)
    while high - low > 1:
        middle = low + high >> 1
        if geometry.draws[middle * words_in(Draw) + field] <= ordinal:
            low = middle
        else:
            high = middle
    return low


@func
def transform_position(transform: Transform, bits: list[I32]) -> ClipPosition:
    """From the bits of three floats. Like all of this stage, it takes one vertex or lanes of them."""
    biased = [bits[axis] >> 23 & 255 for axis in range(3)]
    exponents = [ti.max(biased[axis], 1) + (transform.axis_exponent[axis] - 126) for axis in range(3)]
    common = ti.max(*exponents, transform.pivot_exponent)

    # Subtract the eye, in 60 bits.
    relative = [ti.cast(common, ti.i64) for _ in range(3)]
    for axis in ti.static(range(3)):
        sign = bits[axis] >> 31
        mantissa = (((bits[axis] & 0x7FFFFF) | ti.min(biased[axis], 1) << 23) ^ sign) - sign
        position = shift_down(ti.cast(mantissa, ti.i64) << 36, common - exponents[axis])
        relative[axis] = position - shift_down(transform.pivot[axis], common - transform.pivot_exponent)

    # Keep the top 30 bits of the difference, and multiply.
    length = bit_length(magnitude(relative[0]) | magnitude(relative[1]) | magnitude(relative[2]) | 1 << 29)
    exponent = ti.max(common - 60 + length, transform.least_exponent)
    x, y, z = [ti.cast(ti.cast(shift_down(part, exponent + 30 - common), ti.i32), ti.i64) for part in relative]
    rows = [transform.column_x[k] * x + transform.column_y[k] * y + transform.column_z[k] * z for k in range(4)]
    for k in ti.static(range(4)):
        offset = shift_down(transform.offset[k], exponent - transform.least_exponent)
        rows[k] = (rows[k] >> ti.i64(transform.row_shift[k])) + offset
    return ClipPosition(rows[0], rows[1], rows[2], rows[3], exponent - 58, ti.max(*biased) == 255)


@func
def mesh_position(geometry: Geometry, draw: Draw, run: Run, vertex: I32) -> ClipPosition:
    bits = [geometry.arena[run.cluster_positions + 3 * vertex + axis] for axis in range(3)]
    return transform_position(load(Transform, geometry.transforms, draw.placement), bits)


@func
def given_position(geometry: Geometry, draw: Draw, vertex: I32) -> ClipPosition:
    """The CPU pads a draw's vertices, so the last one may be asked for again."""
    count = geometry.pretransformed
    return load(ClipPosition, geometry.clip_positions, draw.placement * count + ti.min(vertex, count - 1))


@func
def clip_position(geometry: Geometry, draw: Draw, run: Run, vertex: I32) -> ClipPosition:
    position = ClipPosition(0, 0, 0, 0, 0, 0)
    if geometry.pretransformed:
        assign(position, given_position(geometry, draw, vertex))
    else:
        assign(position, mesh_position(geometry, draw, run, vertex))
    return position


@func
def outcode(position: ClipPosition, window: Window) -> I32:
    """A bit for each plane that the position is outside: near, far, then the guard band's left, right, top, bottom.

    The bits for the frame's sides only spare work, and are left out where nothing needs clipping.
    """
    w = position.z + position.reversed_z
    distances = [position.z, position.reversed_z, w + position.x, w - position.x, w + position.y, w - position.y]
    code = position.not_finite * NOT_FINITE
    any_outside = distances[0] | distances[1] | distances[2] | distances[3] | distances[4] | distances[5]
    if any_set(ti.cast(any_outside >> 32, ti.i32) >> 31):
        side = (w >> ti.i64(window.side_shift)) + 1
        to_sides = [side + position.x, side - position.x, side + position.y, side - position.y]
        for bit, distance in ti.static(list(enumerate(distances)) + list(enumerate(to_sides, PLANES + 1))):
            code |= ti.cast(distance < 0, ti.i32) << bit
    return code


@func
def snap(coordinate: I64, w: I64, pixels: I32) -> I32:
    """The nearest subpixel, halves rounded up. `w` has _DIVISOR_BITS, and the frame is `pixels` long."""
    reach = ti.static(GUARD_BAND_BITS + SUBPIXEL_BITS)
    steps = nearest_quotient(clamp(coordinate, -w, w) + w, w, reach)
    return steps + (pixels * HALF_PIXEL - (1 << reach))


@func
def project(position: ClipPosition, window: Window, model: DepthModel, outside: I32) -> Vertex:
    """Divide by w. If the position needs clipping, nothing else in the result has a meaning."""
    w = ti.max(position.z + position.reversed_z, 1)
    length = bit_length(w)
    shift = _DIVISOR_BITS - length
    divisor = scale(w, shift)

    numerator, lift = position.z, length & 0
    if model.mode == MODE_REVERSED_Z:
        numerator = position.reversed_z
    if model.mode == MODE_W:
        numerator, lift = power_of_two(length - 1), length - 1 + position.exponent
    elif model.mantissa_bits:
        lift = ti.max(length - bit_length(ti.max(numerator, 0)) - 1, 0)
        numerator <<= ti.cast(lift, ti.i64)
    depth = divide(scale(numerator, shift), divisor, (24, DEPTH_BITS + 1 - 24)) + 1 >> 1
    if model.mode != MODE_W and model.mantissa_bits == 0:
        depth = to_steps(depth, model.bits)

    w_exponent = clamp(length + position.exponent, -256, 255)
    w_mantissa = ti.cast(divisor >> _DIVISOR_BITS - 24, ti.i32) & 0x7FFFFF
    return Vertex(
        x=snap(scale(position.x, shift), divisor, window.frame_width),
        y=snap(scale(position.y, shift), divisor, window.frame_height),
        outside=outside,
        depth=depth,
        lift=lift,
        w=w_exponent << 23 | w_mantissa,
    )


@func
def packed(vertex: Vertex) -> list[I32]:
    low = ti.cast(vertex.depth, ti.i32) << _LIFT_BITS | vertex.lift & (1 << _LIFT_BITS) - 1
    high = ti.cast(vertex.depth >> 32 - _LIFT_BITS, ti.i32)
    return [vertex.x << 8 | vertex.outside & 255, vertex.y << 8 | vertex.outside >> 8, low, high]


@func
def screen_vertex(vertices: Vertices, indices: list[I32]) -> Vertex:
    """With a lane for each index, if there are several. It lacks its w."""
    x, y, low, high = from_fours(vertices.places, indices)
    depth = ti.cast(high, ti.i64) << 32 - _LIFT_BITS | ti.cast(low >> _LIFT_BITS & (1 << 32 - _LIFT_BITS) - 1, ti.i64)
    return Vertex(x >> 8, y >> 8, x & 255 | (y & 255) << 8, depth, low << 32 - _LIFT_BITS >> 32 - _LIFT_BITS, 0)


@kernel(grain=1024)
def project_vertices(
    index: Item, pretransformed: bool, geometry: Geometry, window: Window, model: DepthModel, out: Vertices
) -> None:
    """One at a time: on a GPU, and wherever positions are in clip space already."""
    draw = load(Draw, geometry.draws, find_draw(geometry, VERTEX_START, index, 0, geometry.draw_count))
    position, vertex = ClipPosition(0, 0, 0, 0, 0, 0), draw.first_vertex + index - draw.vertex_start
    if ti.static(pretransformed):
        assign(position, given_position(geometry, draw, vertex))
    else:
        assign(position, mesh_position(geometry, draw, load_at(Run, geometry.arena, draw.run), vertex))
    projected = project(position, window, model, outcode(position, window))
    out.places[index], out.ws[index] = ti.Vector(packed(projected)), projected.w
