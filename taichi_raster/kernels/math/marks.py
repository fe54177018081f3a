"""Telling each of 16x16 cells which of a block's boxes touch it, in order, without an atomic or a loop over boxes.

Each box is a word: a bit for each column that it touches, then one for each row. Transposed, 32 such words are a mask
of boxes for each column and row, and a cell's mask is the AND of its two. It stands in for the coverage masks of Laine
and Karras, "High-performance software rasterization on GPUs" (2011).
"""

from typing import Any

from taichi_raster.backend.grid import BLOCK_THREADS, Team
from taichi_raster.backend.language import I32, func, struct, ti
from taichi_raster.kernels.math.fixed import clamp
from taichi_raster.kernels.math.rectangle import Rectangle

SIDE = 16


@struct
class Marks:
    """In a block's memory."""

    boxes: Any
    lines: Any
    """For each 32 boxes: 16 columns' masks, then 16 rows'."""


def marks_of(team: Team, boxes: int) -> Marks:
    return Marks(team.memory(boxes), team.memory(boxes))


@func
def _span(first: I32, last: I32) -> I32:
    return ti.max((1 << clamp(last + 1, 0, SIDE)) - (1 << clamp(first, 0, SIDE)), 0)


@func
def word_of(cells: Rectangle) -> I32:
    """The rectangle may reach beyond the cells."""
    return _span(cells.left, cells.right) | _span(cells.top, cells.bottom) << SIDE


@func
def transpose(thread: I32, marks: Marks, most: int, count: I32) -> None:
    """Of the first `count` boxes. The others, up to a multiple of 32, must be 0."""
    for first in ti.static(range(0, most, BLOCK_THREADS)):
        start, bits = first + thread & -32, 0
        if start < count:
            for k in ti.static(range(32)):
                bits |= (marks.boxes[start + k] >> (thread & 31) & 1) << k
        marks.lines[first + thread] = bits


@func
def touching(marks: Marks, word: I32, column: I32, row: I32) -> I32:
    """A bit for each of the boxes from 32 * `word` on."""
    return marks.lines[32 * word + column] & marks.lines[32 * word + SIDE + row]
