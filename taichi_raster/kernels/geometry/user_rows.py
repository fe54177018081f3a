"""For vertices that come from the device and stay there: what the host would otherwise work out of them."""

from taichi_raster.backend.compiler import ImageWords, kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.language import I32, I64, F32x3, Floats, Shared, Words, frozen_struct, func, store, ti
from taichi_raster.kernels.constants import INT_MIN, ZERO_EXPONENT
from taichi_raster.kernels.geometry.vertex import ClipPosition
from taichi_raster.kernels.math.double import exponent_of, from_float32, size_of, times, to_integer

_WHOLE_NORMAL = 2.0**16
"""This leaves room for 32,767 triangles around a vertex."""
EXTENT_WORDS = 7
"""The complements of the least x, y and z, then the largest, and whether a row is broken. All start at 0."""


@frozen_struct
class Layout:
    start: I32
    table_stride: I32
    table_rows: I32
    row_stride: I32
    column_stride: I32
    columns: I32
    negated: I32
    """The column to negate, or -1."""


@kernel()
def gather_rows(word: Item, source: ImageWords, layout: Layout, target: Words) -> None:
    row, column = ti.raw_div(word, layout.columns), ti.raw_mod(word, layout.columns)
    first = layout.start + ti.raw_div(row, layout.table_rows) * layout.table_stride
    bits = source[
        0, 0, 0, first + ti.raw_mod(row, layout.table_rows) * layout.row_stride + column * layout.column_stride
    ]
    target[word] = bits ^ ti.select(column == layout.negated, INT_MIN, 0)


@kernel()
def pad_rows(word: Item, source: Words, columns: I32, target: Words, wider: I32, filler: I32) -> None:
    row, column = ti.raw_div(word, wider), ti.raw_mod(word, wider)
    target[word] = ti.select(column < columns, source[row * columns + ti.min(column, columns - 1)], filler)


@kernel()
def look_up_rows(row: Item, values: Floats, table: Floats, steps: I32, target: Floats) -> None:
    """As `look_up` in `scene/device_rows.py`. After the table's four columns come its low end, and its steps in 1."""
    low, scale = table[4 * steps + 8], table[4 * steps + 9]
    step = ti.cast(ti.min(ti.max((values[row] - low) * scale + 0.5, 0.0), steps), ti.i32)
    if ti.bit_cast(values[row], ti.i32) & ~INT_MIN > 255 << 23:
        step = steps + 1
    for column in ti.static(range(4)):
        target[4 * row + column] = table[4 * step + column]


@func
def all_finite(bits: list[I32]) -> I32:
    return ti.i32(ti.max(*[word >> 23 & 255 for word in bits]) < 255)


@frozen_struct
class Chosen:
    """`count` rows from `first` on, or those that `numbers` lists."""

    first: I32
    count: I32
    is_listed: I32
    numbers: Words


@kernel()
def measure_rows(worker: Item, workers: I32, rows: Words, columns: I32, chosen: Chosen, extent: Shared) -> None:
    """Coordinates are kept as unsigned integers in the same order."""
    ends, k = ti.Vector.zero(ti.u32, EXTENT_WORDS), worker
    while k < chosen.count:
        row = chosen.first + k
        if chosen.is_listed:
            row = chosen.numbers[k]
        bits = [rows[row * columns + ti.min(axis, columns - 1)] for axis in range(3)]
        if all_finite(bits):
            for axis in ti.static(range(3)):
                ordered = ti.cast(bits[axis] ^ (bits[axis] >> 31 | INT_MIN), ti.u32)
                ends[axis], ends[3 + axis] = ti.max(ends[axis], ~ordered), ti.max(ends[3 + axis], ordered)
        else:
            ends[6] = ti.u32(1)
        k += workers
    for word in ti.static(range(EXTENT_WORDS)):
        if ends[word] > extent[word]:
            ti.atomic_max(extent[word], ends[word])


@kernel()
def convert_clip_positions(vertex: Item, rows: Words, scale_x: I64, scale_y: I64, positions: Words) -> None:
    """As `clip_positions` in `render/prepare/transforms.py`. The scales are the bits of float64."""
    bits = [rows[4 * vertex + k] for k in range(4)]
    finite = all_finite(bits)
    x, y, z, w = [from_float32(word * finite) for word in bits]
    scaled = [times(x, scale_x), times(y, scale_y), z, w]
    exponent = exponent_of(ti.max(*[size_of(value) for value in scaled]), ZERO_EXPONENT) - 58
    fixed = [to_integer(value, -exponent) for value in scaled]
    store(ClipPosition(fixed[0], fixed[1], fixed[2], fixed[3] - fixed[2], exponent, 1 - finite), positions, vertex)


@frozen_struct
class Smoothing:
    """Addresses in the arena."""

    positions: I32
    indices: I32
    fans: I32
    """For each vertex and one more, where its triangles start among the words that follow."""
    normals: I32


@func
def corner_of(arena: Words, smoothing: Smoothing, triangle: I32, corner: int) -> F32x3:
    first = smoothing.positions + 3 * arena[smoothing.indices + 3 * triangle + corner]
    return ti.Vector([ti.bit_cast(arena[first + axis], ti.f32) for axis in range(3)])


@func
def face_of(arena: Words, smoothing: Smoothing, triangle: I32) -> F32x3:
    """Its normal times twice its area, without what is not finite."""
    a, b, c = [corner_of(arena, smoothing, triangle, corner) for corner in range(3)]
    face = (b - a).cross(c - a)
    return ti.Vector([ti.select(ti.bit_cast(face[k], ti.i32) >> 23 & 255 < 255, face[k], 0.0) for k in range(3)])


@func
def store_normal(arena: Words, smoothing: Smoothing, vertex: I32, total: F32x3) -> None:
    normal = total / ti.max(ti.abs(total).max(), 1e-37)  # keeps the squares in range
    normal /= ti.max(normal.norm(), 1e-3)
    for axis in ti.static(range(3)):
        arena[smoothing.normals + 3 * vertex + axis] = ti.bit_cast(normal[axis], ti.i32)


@kernel()
def smooth_normals(vertex: Item, arena: Words, smoothing: Smoothing) -> None:
    """As the function of that name in `scene/mesh.py`, within float32's rounding."""
    total = ti.Vector.zero(ti.f32, 3)
    for place in range(arena[smoothing.fans + vertex], arena[smoothing.fans + vertex + 1]):
        total += face_of(arena, smoothing, arena[smoothing.fans + place])
    store_normal(arena, smoothing, vertex, total)


@kernel()
def scatter_normals(item: Item, arena: Words, smoothing: Smoothing, phase: I32, sums: Shared) -> None:
    """The same without fans, for triangles that the host has not seen. `sums` has four zeros for each vertex.

    Triangles first find each vertex's largest normal. They then add theirs up as integers of that scale, so that
    their order does not matter. At last the items are the vertices.
    """
    if phase < 2:
        face = face_of(arena, smoothing, item)
        for corner in range(3):
            first = 4 * arena[smoothing.indices + 3 * item + corner]
            if phase == 0:
                ti.atomic_max(sums[first + 3], ti.bit_cast(ti.abs(face).max(), ti.u32))
            else:
                shares = ti.cast(face / ti.max(ti.bit_cast(sums[first + 3], ti.f32), 1e-37) * _WHOLE_NORMAL, ti.i32)
                for axis in ti.static(range(3)):
                    ti.atomic_add(sums[first + axis], ti.cast(shares[axis], ti.u32))
    else:
        store_normal(arena, smoothing, item, ti.Vector([ti.f32(ti.i32(sums[4 * item + axis])) for axis in range(3)]))
