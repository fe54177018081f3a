"""What Taichi's SIMD vectors lack, written lane by lane, so that LLVM finds the one instruction for it.

Each function runs while a kernel is traced, and takes a number wherever it takes a vector of lanes.
"""

from __future__ import annotations

import functools
import operator
import struct
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from taichi_raster.backend.importing import impl, ti

MOST_BOUNDED = 1 << 30


def on_cpu() -> bool:
    return bool(impl.current_cfg().arch == ti.cpu)


def lane_count(value: Any) -> int:
    """0 for a number."""
    return int(value.get_shape()[0]) if hasattr(value, "ptr") and value.is_tensor() else 0


def evaluated(value: Any) -> Any:
    """Taichi's expressions are lazy. This is a variable, or a list of them, so it runs here and once."""
    return impl.expr_init(value)


def vector(lanes: Iterable[Any]) -> Any:
    return impl.expr_init(ti.lang.matrix.make_matrix(list(lanes)))


def lane_numbers(count: int) -> Any:
    """0, 1, 2 and so on. Of no lanes, it is the number 0."""
    return vector(range(count)) if count else impl.expr_init(0)


def _elements(owner: Any, indices: Iterable[Any]) -> list[Any]:
    """`owner[index]` for each. Taichi's own takes four times as long, and a process traces ten thousand."""
    runtime, core, found = impl.get_runtime(), ti._lib.core, []
    builder, source = runtime.compiling_callable.ast_builder(), core.DebugInfo(runtime.get_current_src_info())
    for index in indices:
        group = core.ExprGroup()
        group.push_back(core.make_const_expr_int(ti.i32, index) if type(index) is int else index.ptr)
        found.append(ti.lang.expr.Expr(builder.expr_subscript(owner.ptr, group, source)))
    return found


def split(value: Any) -> list[Any]:
    variable = impl.expr_init(value)
    count = lane_count(variable)
    return _elements(variable, range(count)) if count else []


def each(function: Callable[[Any], Any], value: Any) -> Any:
    lanes = split(value)
    return vector(map(function, lanes)) if lanes else impl.expr_init(function(value))


def convert(value: Any, dtype: Any) -> Any:
    """`ti.cast` between integers and floats."""
    return each(lambda lane: ti.cast(lane, dtype), value)


def reinterpret(value: Any, dtype: Any) -> Any:
    """`ti.bit_cast`."""
    return each(lambda lane: ti.bit_cast(lane, dtype), value)


def gather(array: Any, index: Any) -> Any:
    return each(lambda lane: impl.subscript(None, array, lane), index)


def bounded(index: Any) -> Any:
    """An index under MOST_BOUNDED, as it is. Knowing that, LLVM sees that its neighbours are next to it in memory."""
    return impl.expr_init(index & MOST_BOUNDED - 1)


def joined(lanes: Sequence[Any]) -> Any:
    return vector(lanes) if len(lanes) > 1 else lanes[0]


def interleaved(array: Any, start: Any, stride: int, count: int) -> list[Any]:
    """The columns of `count` rows of `stride` words that follow each other."""
    first = bounded(start)
    words = _elements(array, (first + offset for offset in range(stride * count)))
    # Inverting twice keeps LLVM from seeing through the shuffles, and loading each column with a slow gather.
    pieces = [evaluated(~vector(words[k * count : (k + 1) * count])) for k in range(stride)]
    return [evaluated(~shuffle(range(column, stride * count, stride), *pieces)) for column in range(stride)]


def pairs_at(array: Any, index: Any) -> list[Any]:
    """`gather` from each index and from the next, for the price of one."""

    def both(first: Any) -> Any:
        low, high = (ti.cast(ti.cast(impl.subscript(None, array, first + k), ti.u32), ti.u64) for k in range(2))
        return low | high << 32

    pairs = each(both, bounded(index))
    return [evaluated(ti.cast(half, ti.i32)) for half in (pairs, pairs >> 32)]


def _transposed_fours(four: Sequence[Any]) -> list[Any]:
    """Each 4x4 square of four vectors of 16 lanes, as the two rounds of shuffles that every processor has."""

    def mixed(a: Any, b: Any, lanes: tuple[int, ...]) -> Any:  # inverted as above
        return evaluated(~shuffle([square + lane for square in range(0, 16, 4) for lane in lanes], a, b))

    a, b, c, d = (evaluated(~part) for part in four)
    halves = [(mixed(a, b, lanes), mixed(c, d, lanes)) for lanes in ((0, 16, 1, 17), (2, 18, 3, 19))]
    return [evaluated(~mixed(low, high, lanes)) for low, high in halves for lanes in ((0, 1, 16, 17), (2, 3, 18, 19))]


def from_fours(table: Any, indices: Sequence[Any]) -> list[Any]:
    """`columns_of` a table whose elements are four words."""
    if len(indices) != 16:
        return columns_of(table, indices)
    rows = [impl.subscript(None, table, index) for index in indices]
    return _transposed_fours([shuffle(range(16), *rows[k::4]) for k in range(4)])


def to_fours(table: Any, indices: Sequence[Any], columns: Sequence[Any]) -> None:
    """The other way round. Of equal indices, the last one's row stays."""
    if len(indices) == 1:
        impl.subscript(None, table, indices[0])._assign(vector(columns))
        return
    squares = [split(part) for part in _transposed_fours([part + (lane_numbers(16) & 0) for part in columns])]
    for lane, index in enumerate(indices):
        impl.subscript(None, table, index)._assign(vector(squares[lane & 3][lane & -4 :][:4]))


def rows_at(array: Any, starts: Sequence[Any], width: int) -> list[Any]:
    """The columns of rows of `width` words that lie anywhere. It may read up to three words past a row."""
    firsts = [bounded(start) for start in starts]
    if len(firsts) == 1:
        return [evaluated(impl.subscript(None, array, firsts[0] + column)) for column in range(width)]
    if len(firsts) == 16 and width <= 4:
        words = [[impl.subscript(None, array, first + k) for first in firsts[n::4] for k in range(4)] for n in range(4)]
        return _transposed_fours([vector(part) for part in words])[:width]
    columns = []
    for start in range(0, width, 4):  # inverted as above
        pieces = [
            split(~vector(impl.subscript(None, array, first + (start + k)) for k in range(4))) for first in firsts
        ]
        columns += [evaluated(~vector(row[k] for row in pieces)) for k in range(min(width - start, 4))]
    return columns


def columns_of(table: Any, indices: Sequence[Any]) -> list[Any]:
    """Some rows of an array of vectors, as a vector for each column. It is quicker than a `gather` for each."""
    rows = [split(impl.subscript(None, table, index)) for index in indices]
    return [joined(column) for column in zip(*rows, strict=True)]


def shuffle(order: Iterable[int], *sources: Any) -> Any:
    """Lanes chosen from the sources, which are numbered end to end."""
    lanes = [lane for source in sources for lane in split(source)]
    return vector(lanes[index] for index in order)


def exchanged(lanes: Any, distance: int) -> Any:
    """Each lane swapped with the one whose number differs in the bit `distance`."""
    return shuffle([lane ^ distance for lane in range(lane_count(lanes))], lanes)


def any_set(value: Any) -> Any:
    """Whether any lane is not 0."""
    return impl.expr_init(functools.reduce(operator.or_, split(value) or [value]) != 0)


def lane_sum(value: Any) -> Any:
    return impl.expr_init(functools.reduce(operator.add, split(value) or [value]))


def lane_bits(where: Any) -> Any:
    """A bit for each lane of a mask."""
    return impl.expr_init(functools.reduce(operator.or_, split(where & 1 << lane_numbers(lane_count(where)))))


def at_least(value: Any, least: float) -> Any:
    """Of floats, and a bound of 0 or more. Those are ordered like their bits, which need no care for NaN."""
    return _bounded_bits(ti.max, value, least)


def at_most(value: Any, most: float) -> Any:
    return _bounded_bits(ti.min, value, most)


def _bounded_bits(extreme: Callable[[Any, Any], Any], value: Any, bound: float) -> Any:
    (bits,) = struct.unpack("i", struct.pack("f", bound))
    return reinterpret(extreme(reinterpret(value, ti.i32), bits), ti.f32)
