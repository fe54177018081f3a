"""The max-depth pyramid that occlusion culling tests boxes against.

Greene, Kass and Miller, "Hierarchical Z-buffer visibility" (1993). A cell of the finest level is a tile of 4x4 pixels,
and each further level has the largest of 4x4 cells of the one before.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import exchanged
from taichi_raster.backend.language import I32, Words, frozen_struct, func, in_registers, load, struct, ti
from taichi_raster.kernels.constants import INT_MIN, Shape
from taichi_raster.kernels.math.fixed import larger
from taichi_raster.kernels.math.rectangle import Rectangle
from taichi_raster.kernels.raster.state import Image
from taichi_raster.kernels.records import Window

TILE = 4
COARSE_SPAN, _FINE_SPAN = 4, 48
"""A box is tested where it spans at most this many cells a side: first against a few, and then against many."""


@frozen_struct
class Pyramid:
    """As arguments."""

    cells: Words
    levels: Words
    """A `Level` for each."""


@struct
class Level:
    start: I32
    columns: I32
    rows: I32


@struct
class Footprint(Rectangle):
    """A box on the screen, in pixels."""

    hidden_by: I32
    """It is hidden where all keys are below this."""


def pieces_of(shape: Shape, window: Window) -> int:
    """On the host: how many items `build_finest_level` has."""
    return int(window.rows // TILE * (window.pitch // max(shape.row, TILE)))


@kernel(grain=1024)
def build_finest_level(piece: Item, shape: Shape, window: Window, depth: Image, cells: Words, first_cell: I32) -> None:
    """The largest key of each tile's samples."""
    width = ti.static(max(shape.row, TILE))
    tiles, parts = ti.static(width // TILE, width // shape.row)
    columns, pitch = window.pitch // width, window.pitch // shape.row
    first = ti.raw_div(piece, columns) * TILE * pitch + ti.raw_mod(piece, columns) * parts
    keys = ti.Vector.zero(ti.i32, shape.row) + INT_MIN
    for sample in range(window.samples):
        for y, part in ti.static(ti.ndrange(TILE, parts)):
            keys = larger(keys, depth[first + (sample * window.rows + y) * pitch + part])
    for distance in ti.static((1, 2) if shape.row > 2 else (1,)):
        keys = larger(keys, exchanged(keys, distance))
    for tile in ti.static(range(tiles)):
        cells[first_cell + piece * tiles + tile] = keys[TILE * tile]


@func
def farthest_in(keys: Words, level: Level, cells: Rectangle, enough: I32) -> I32:
    """The largest key, or any that is at least `enough`."""
    farthest, row = INT_MIN, cells.top
    while row <= cells.bottom and farthest < enough:
        for column in range(cells.left, cells.right + 1):
            farthest = ti.max(farthest, keys[level.start + row * level.columns + column])
        row += 1
    return farthest


@kernel(grain=2048)
def build_level(cell: Item, pyramid: Pyramid, index: I32) -> None:
    level, finer = load(Level, pyramid.levels, index), load(Level, pyramid.levels, index - 1)
    x, y = 4 * ti.raw_mod(cell, level.columns), 4 * ti.raw_div(cell, level.columns)
    rows = [finer.start + ti.min(y + k, finer.rows - 1) * finer.columns for k in range(4)]
    columns = [ti.min(x + k, finer.columns - 1) for k in range(4)]
    pyramid.cells[level.start + cell] = ti.max(*[pyramid.cells[rows[k >> 2] + columns[k & 3]] for k in range(16)])


@func
def is_hidden(pyramid: Pyramid, box: Footprint, span: int) -> I32:
    index = 0
    while ti.max(box.right - box.left, box.bottom - box.top) >> 2 * index + 2 >= span - 1:
        index += 1
    cells = Rectangle(*[side >> 2 * index + 2 for side in (box.left, box.top, box.right, box.bottom)])
    return farthest_in(pyramid.cells, load(Level, pyramid.levels, index), cells, box.hidden_by) < box.hidden_by


@kernel(grain=256)
def test_boxes(k: Item, arguments: Pyramid, boxes: Words, tested: Words, hidden: Words) -> None:
    """Whether each of the `tested` rows of `boxes` is hidden."""
    pyramid, box = in_registers(arguments), load(Footprint, boxes, tested[k])
    hidden[k] = is_hidden(pyramid, box, COARSE_SPAN)
    if not hidden[k]:
        hidden[k] = is_hidden(pyramid, box, _FINE_SPAN)
