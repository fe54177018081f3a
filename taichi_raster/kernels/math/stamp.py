"""Stamps: the squares of pixels that a thread works on at once, a lane for each pixel, in reading order.

On the CPU a stamp is four quads in a SIMD register. What holds for a whole quad has four lanes until it is `spread`.
On a GPU a stamp is one quad, and that is one number. A stamp of one pixel has numbers for lanes.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeAlias

from taichi_raster.backend.lanes import evaluated, exchanged, joined, lane_count, shuffle, split, vector
from taichi_raster.backend.language import I32, Lanes, Memory, func, ti

Rows: TypeAlias = Annotated[Any, Memory("i32", "stamp")]
"""An image, addressed in the rows of stamps."""


def columns(side: int) -> Lanes:
    return vector(lane % side for lane in range(side * side)) if side > 1 else 0


def rows(side: int) -> Lanes:
    return vector(lane // side for lane in range(side * side)) if side > 1 else 0


def filled(side: int, value: Any) -> Lanes:
    return vector([value] * side**2) if side > 1 else evaluated(value)


def lane_in_quad(side: int, quad: int, which: int) -> int:
    """Quads are numbered in reading order, and so are their four lanes."""
    return (quad // (side // 2) * 2 + which // 2) * side + quad % (side // 2) * 2 + which % 2


def quad_columns(side: int) -> Lanes:
    """Of each quad's first pixel."""
    return vector((0, 2, 0, 2)) if side > 2 else 0


def quad_rows(side: int) -> Lanes:
    return vector((0, 0, 2, 2)) if side > 2 else 0


def quad_lane(lanes: Lanes, which: int) -> Lanes:
    """For each quad, one of its four lanes."""
    side = math.isqrt(lane_count(lanes))
    return split(lanes)[which] if side == 2 else shuffle([lane_in_quad(side, quad, which) for quad in range(4)], lanes)


def spread(of_quads: Lanes) -> Lanes:
    """From a lane for each quad to one for each pixel. One number stands for all, however many."""
    return (
        shuffle([lane >> 2 & 2 | lane >> 1 & 1 for lane in range(16)], of_quads) if lane_count(of_quads) else of_quads
    )


def per_quad(values: Sequence[Any]) -> Lanes:
    """`spread` from an integer for each quad."""
    return spread(joined(values))


def by_quad(lanes: Lanes) -> list[Any]:
    """The other way round."""
    return split(quad_lane(lanes, 0)) if lane_count(lanes) else [lanes]


def in_each_quad(combine: Callable[[Any, Any], Any], lanes: Lanes) -> Lanes:
    """For each quad, its four lanes combined."""
    side = math.isqrt(lane_count(lanes))
    if side == 2:
        a, b, c, d = split(lanes)
        return combine(combine(a, b), combine(c, d))
    for distance in (1, side):
        lanes = combine(lanes, exchanged(lanes, distance))
    return lanes


def whole_quads(lanes: Lanes) -> Lanes:
    """Set in all lanes of each quad that has a lane set."""
    return in_each_quad(operator.or_, lanes) | lanes & 0


@func
def own_lane(quad: Lanes, x: I32, y: I32) -> I32:
    """That of pixel (x, y)."""
    return ti.select(y & 1, ti.select(x & 1, quad[3], quad[2]), ti.select(x & 1, quad[1], quad[0]))


@func
def read_rows(side: int, image: Rows, address: I32, pitch: I32) -> Lanes:
    """`address` and `pitch` count rows of stamps."""
    return shuffle(ti.static(list(range(side * side))), *[image[address + row * pitch] for row in range(side)])


@func
def write_rows(side: int, image: Rows, address: I32, pitch: I32, lanes: Lanes) -> None:
    for row in ti.static(range(side)):
        image[address + row * pitch] = ti.Vector([lanes[row * side + column] for column in range(side)])
