"""For vertices that come from the device and stay there: what the host would otherwise work out of them."""

from taichi_raster.backend.compiler import ImageWords, kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.language import I32, I64, F32x3, Shared, Words, frozen_struct, func, store, ti
from taichi_raster.kernels.constants import INT_MIN, ZERO_EXPONENT
from taichi_raster.kernels.geometry.vertex import ClipPosition
from taichi_raster.kernels.math.double import exponent_of, from_float32, size_of, times, to_integer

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
        bits = [rows[row * columns + axis] for axis in range(3)]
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


@kernel()
def smooth_normals(vertex: Item, arena: Words, smoothing: Smoothing) -> None:
    """As the function of that name in `scene/mesh.py`, within float32's rounding."""
    total = ti.Vector.zero(ti.f32, 3)
    for place in range(arena[smoothing.fans + vertex], arena[smoothing.fans + vertex + 1]):
        a, b, c = [corner_of(arena, smoothing, arena[smoothing.fans + place], corner) for corner in range(3)]
        face = (b - a).cross(c - a)
        for axis in ti.static(range(3)):
            if ti.bit_cast(face[axis], ti.i32) >> 23 & 255 < 255:
                total[axis] += face[axis]
    total /= ti.max(ti.abs(total).max(), 1e-37)  # keeps the squares in range
    total /= ti.max(total.norm(), 1e-3)
    for axis in ti.static(range(3)):
        arena[smoothing.normals + 3 * vertex + axis] = ti.bit_cast(total[axis], ti.i32)
