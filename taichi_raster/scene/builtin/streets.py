"""The town's measures, and its ground: roads, markings, pavements and the square."""

from __future__ import annotations

from taichi_raster.scene.builtin.buildings import DEPTH
from taichi_raster.scene.builtin.dice import Dice
from taichi_raster.scene.builtin.shapes import Shape, box, merge, rgb, spread, tile

PITCH = 60
"""From one street's centre line to the next."""
FRONT = 20
"""From a block's centre to its facades."""
KERB = 24.5
"""From a block's centre to the road."""
STEP = 0.15
"""The pavement's height."""

_ASPHALT = rgb("70727a")
_LINE = rgb("f0ece0")
_FLAGSTONE = rgb("cfc4b4")
_KERBSTONE = rgb("dcd8d0")


def _flagstones(dice: Dice, xs: list[float], zs: list[float], side: float) -> Shape:
    """Squares that lie edge to edge, each in a shade of its own."""
    stones = tile((-side / 2, side / 2), STEP, (-side / 2, side / 2), _FLAGSTONE).repeated(xs, z=zs)
    shades = dice.array(0.82, 1.08, len(xs) * len(zs), 1).repeat(4, axis=0)
    return Shape(stones.positions, stones.triangles, stones.colors * shades)


def crossroads() -> Shape:
    """Centred on the origin."""
    half = PITCH / 2 - KERB
    return tile((-half, half), 0, (-half, half), _ASPHALT)


def street() -> Shape:
    """The stretch between two crossroads, along x, with a zebra crossing at each end."""
    half = PITCH / 2 - KERB
    one_side = merge(
        tile((-KERB, KERB), 0, (0, half), _ASPHALT * 0.8, _ASPHALT * 1.1),
        tile((20.6, 23.8), 0.03, (-0.28, 0.28), _LINE).repeated(z=spread(9, 2 * half - 0.6)),
        tile((-19.2, -18.8), 0.03, (0.2, half - 0.3), _LINE),
        tile((-0.06, 0.06), 0.03, (3.4, half - 0.2), _LINE).repeated(spread(6, 36)),
    )
    return merge(one_side.around(2), tile((-1, 1), 0.03, (-0.08, 0.08), rgb("f2d078")).repeated(spread(8, 36)))


def pavement(dice: Dice) -> Shape:
    """The ring of flagstones and kerb around a block, and the yard within."""
    edge = KERB - 0.5
    side = merge(
        _flagstones(dice, [x - 2 for x in spread(22, 44)], [21, 23], 2),
        box((-KERB, edge), (0, STEP + 0.02), (edge, KERB), _KERBSTONE * 0.6, _KERBSTONE),
    )
    return side.around(4)


def yard() -> Shape:
    return tile((-FRONT, FRONT), STEP, (-FRONT, FRONT), rgb("7f9c62"))


def square(dice: Dice) -> Shape:
    """Paving in place of a block's houses, with a lattice of red stone."""
    centres = spread(40, 2 * FRONT)
    stones = _flagstones(dice, centres, centres, 1)
    for index in range(40 * 40):
        row, column = divmod(index, 40)
        if min(row, 39 - row) % 6 == 0 or min(column, 39 - column) % 6 == 0:
            stones.colors[4 * index : 4 * index + 4] *= (0.95, 0.66, 0.55)
    return stones


def lawn(half: float) -> Shape:
    """A border around a town that reaches `half` from its centre."""
    return box((-half - 12, half), (-1, 0), (half, half + 12), rgb("8a7055"), rgb("8fb068")).around(4)


def outer_pavement(length: float) -> Shape:
    """In front of and below the houses that close the town, whose facades are at z = 0."""
    width, half = KERB - FRONT, length / 2
    return merge(
        box((-half, half - width), (-1, STEP), (0, width), _KERBSTONE * 0.6, _FLAGSTONE),
        box((-half - DEPTH - 1, half), (-1, STEP), (-DEPTH - 1, 0), _KERBSTONE * 0.6, _FLAGSTONE),
    )
