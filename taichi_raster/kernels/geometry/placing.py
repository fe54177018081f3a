"""Making a batch's tables on the device, from rows that stay there and a camera.

So a frame uploads next to nothing, however many objects it has. `to_transform` repeats the float64 arithmetic of
`render/prepare/transforms.py` step for step, and gives the same words.
"""

from typing import Any

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.language import (
    I32,
    I64,
    Vector,
    Words,
    frozen_struct,
    func,
    load_at,
    store,
    struct,
    ti,
    words_in,
)
from taichi_raster.kernels.constants import LEAST_VOLUME_BITS, ZERO_EXPONENT
from taichi_raster.kernels.math.double import exponent_of, negated, over, plus, scaled, size_of, times, to_integer
from taichi_raster.kernels.math.fixed import lowest_of_32, power_of_two
from taichi_raster.kernels.records import Draw, Placement, Transform

SPAN = 64
WORLD, PLACEMENT = words_in(Draw), words_in(Draw) + 24
ROW_WORDS = PLACEMENT + words_in(Placement)
"""A row is a `Draw`, then the 3x4 float64 matrix from object to world space, then its `Placement`."""
_VIEW, _CLIP_ROWS, SPANS = 0, 24, 56
"""A frame's upload has 3x4 and 4x4 float64 matrices, and then the spans."""


@struct
class Span:
    """Draws that follow each other in the batch, and are some of SPAN rows, in order."""

    first_row: I32
    low: I32
    """A bit for each of the first 32 rows that is drawn."""
    high: I32
    first_draw: I32
    triangle_start: I32
    """Negative if the batch starts within that draw."""
    vertex_start: I32


@frozen_struct
class Placing:
    rows: Words
    upload: Words
    spans: I32
    triangle_count: I32
    draws: Words
    transforms: Words
    placements: Words


@kernel()
def replace_rows(word: Item, rows: Words, changes: Words) -> None:
    """Each change is the number of a row, and then its words."""
    change, column = ti.raw_div(word, ROW_WORDS) * (ROW_WORDS + 1), ti.raw_mod(word, ROW_WORDS)
    rows[changes[change] * ROW_WORDS + column] = changes[change + 1 + column]


@func
def double_at(words: Words, address: I32) -> I64:
    return ti.i64(ti.cast(words[address], ti.u32)) | ti.i64(words[address + 1]) << 32


@func
def product(upload: Words, start: I32, rows: int, affine: Vector) -> Vector:
    """Of some rows of four and a 3x4 matrix. Matrices lie row by row."""
    result = ti.Vector.zero(ti.i64, 4 * rows)
    for step in range(16 * rows):
        entry, k = step >> 2, step & 3
        factor = ti.select(k < 3, affine[4 * ti.min(k, 2) + (entry & 3)], ti.i64(entry & 3 == 3) * (ti.i64(1023) << 52))
        result[entry] = plus(result[entry], times(double_at(upload, start + 2 * ((entry & -4) + k)), factor))
    return result


@func
def cofactors_of(matrix: Vector) -> Vector:
    """Of the linear part, 3x3."""
    result = ti.Vector.zero(ti.i64, 9)
    for step in range(18):
        i, j, second = ti.raw_div(step, 6), ti.raw_mod(step >> 1, 3), step & 1
        upper = matrix[4 * ti.raw_mod(i + 1, 3) + ti.raw_mod(j + 1 + second, 3)]
        lower = matrix[4 * ti.raw_mod(i + 2, 3) + ti.raw_mod(j + 2 - second, 3)]
        result[step >> 1] = plus(result[step >> 1], times(upper, lower) ^ ti.i64(second) * power_of_two(63))
    return result


@func
def largest(values: list[I64]) -> I64:
    return ti.max(*[size_of(value) for value in values])


@func
def find_pivot(seen: Vector, pivot: Any) -> I32:
    """The eye in object space. Returns whether the matrix has a sound inverse, without which the pivot stays 0."""
    cofactors, sums = cofactors_of(seen), ti.Vector.zero(ti.i64, 4)
    for step in range(12):  # a column of cofactors with the translation, three times, and then the determinant
        j, k = ti.raw_div(step, 3), ti.raw_mod(step, 3)
        sums[j] = plus(sums[j], times(cofactors[ti.select(j < 3, 3 * k + j, k)], seen[ti.select(j < 3, 4 * k + 3, k)]))
    least = ti.i64(1023 - LEAST_VOLUME_BITS) << 52
    for axis in range(3):
        least = times(least, largest([seen[4 * row + axis] for row in range(3)]))
    sound = size_of(sums[3]) > least
    for axis in range(3 * sound):
        pivot[axis] = over(sums[axis], negated(sums[3]))
    return ti.i32(sound)


@func
def to_transform(upload: Words, world: Vector) -> Transform:
    seen, pivot = product(upload, _VIEW, 3, world), ti.Vector.zero(ti.i64, 3)
    if find_pivot(seen, pivot):
        seen[3], seen[7], seen[11] = 0, 0, 0
    clip = product(upload, _CLIP_ROWS, 4, seen)

    # Scale each axis by a power of two, so that all three use the full 30 bits.
    exponents, row_exponents = ti.Vector.zero(ti.i32, 4), ti.Vector.zero(ti.i32, 4)
    for axis in range(4):
        exponents[axis] = exponent_of(largest([clip[4 * row + axis] for row in range(4)]), ZERO_EXPONENT)
    for axis in range(3):
        pivot[axis] = scaled(pivot[axis], exponents[axis])
        for row in range(4):
            clip[4 * row + axis] = scaled(clip[4 * row + axis], -exponents[axis])

    # Round to integers.
    pivot_exponent = exponent_of(largest([pivot[axis] for axis in range(3)]), ZERO_EXPONENT)
    for axis in range(3):
        pivot[axis] = to_integer(pivot[axis], 60 - pivot_exponent)
    for row in range(4):
        row_exponents[row] = exponent_of(largest([clip[4 * row + axis] for axis in range(3)]), ZERO_EXPONENT)
        for axis in range(4):
            bits = ti.select(axis < 3, 30 - row_exponents[row], 58 - exponents[3])
            clip[4 * row + axis] = to_integer(clip[4 * row + axis], bits)
    x, y, z, offset = [ti.Vector([clip[4 * row + axis] for row in range(4)]) for axis in range(4)]
    axes = ti.Vector([exponents[axis] for axis in range(3)])
    return Transform(axes, pivot_exponent, pivot, x, y, z, ti.min(2 - row_exponents, 63), offset, exponents[3])


@func
def span_of(placing: Placing, draw: I32) -> Span:
    low, high = 0, placing.spans
    while high - low > 1:
        middle = low + high >> 1
        if load_at(Span, placing.upload, SPANS + middle * words_in(Span)).first_draw <= draw:
            low = middle
        else:
            high = middle
    return load_at(Span, placing.upload, SPANS + low * words_in(Span))


@func
def next_row(span: Span) -> I32:
    return span.first_row + ti.select(span.low != 0, lowest_of_32(span.low), 32 + lowest_of_32(span.high))


@kernel()
def place_draws(index: Item, placing: Placing) -> None:
    # Walk along the span to this draw.
    span = span_of(placing, index)
    for _ in range(index - span.first_draw):
        earlier = load_at(Draw, placing.rows, next_row(span) * ROW_WORDS)
        span.triangle_start += earlier.triangle_count
        span.vertex_start += earlier.vertex_count
        span.high &= span.high - ti.i32(span.low == 0)
        span.low &= span.low - 1
    address = next_row(span) * ROW_WORDS

    # The batch's first and last draw may be cut.
    draw = load_at(Draw, placing.rows, address)
    start, end = (
        ti.max(span.triangle_start, 0),
        ti.min(span.triangle_start + draw.triangle_count, placing.triangle_count),
    )
    draw.first_triangle += start - span.triangle_start
    draw.triangle_start, draw.triangle_count, draw.vertex_start, draw.placement = (
        start,
        end - start,
        span.vertex_start,
        index,
    )
    store(draw, placing.draws, index)

    for word in ti.static(range(words_in(Placement))):
        placing.placements[index * words_in(Placement) + word] = placing.rows[address + PLACEMENT + word]
    world = ti.Vector([double_at(placing.rows, address + WORLD + 2 * k) for k in range(12)])
    store(to_transform(placing.upload, world), placing.transforms, index)
