"""Houses with their roofs, and the towers that make the skyline."""

from __future__ import annotations

from taichi_raster.scene.builtin.dice import Dice
from taichi_raster.scene.builtin.facades import GLASS, GROUND_FLOOR, IRON, STOREY, TRIM, Style, facade, sash
from taichi_raster.scene.builtin.shapes import (
    Shape,
    Span,
    box,
    disc,
    lathe,
    merge,
    palette,
    panel,
    rgb,
    spire,
    spread,
    stack,
    tile,
)

DEPTH = 10.0
WALLS = palette("ffe0a0 ffbd8a f59878 ffecc4 ffd070 bde6cc ffc4b5 b0d5f0 e8886a ffd9b0")

_BRICK = rgb("c9765a")
_COPPER = rgb("6fb8a4")
_SLATES = palette("66788c 5a6878 6f9c94")
_TILES = palette("cc6a48 b85a42 d9845a")


def _chimney(height: float) -> Shape:
    return merge(
        box((-0.35, 0.35), (0, height), (-0.7, 0.7), _BRICK * 0.7, _BRICK),
        box((-0.43, 0.43), (height, height + 0.15), (-0.78, 0.78), TRIM * 0.8),
        spire([(0.14, height), (0.1, height + 0.7)], _TILES[2]).repeated(z=(-0.35, 0.35)),
    )


def _dormers(width: float, roof: Shape) -> Shape:
    dormer = merge(box((-0.6, 0.6), (0.3, 1.9), (-3, -0.3), TRIM), sash(0.42, (0.65, 1.75), -0.27), roof)
    return dormer.repeated(spread(int(width / 3.2), width - 2))


def _sloped_roof(dice: Dice, x: Span, corner: bool) -> Shape:
    """A slate mansard or a tiled ridge, with dormers and a chimney."""
    mansard = dice.chance(0.55)
    color = dice.pick(_SLATES if mansard else _TILES)
    steps = [(0.0, 0.0), (1.2, 2.8), (4.0, 3.7)] if mansard else [(0.0, 0.0), (DEPTH / 2, 4.2)]
    levels = [((x[0], x[1] - inset * corner), y, (inset - DEPTH, -inset)) for inset, y in steps]
    cap = stack([((-0.78, 0.78), 1.9, (-3, -0.15)), ((0, 0), 2.45, (-3, -0.15))], color)
    dormers = _dormers(x[1] - x[0] - 3 * (corner and not mansard), cap)
    parts = [
        stack(levels, [color * (0.8 + 0.1 * y) for _, y in steps]),
        dormers,
        _chimney(4.9).moved(x[0] + 0.6, 0, dice.between(-6.5, -3.5)),
    ]
    if corner and mansard:
        parts.append(dormers.turned(90).moved(x[1], 0, -DEPTH / 2))
    return merge(*parts)


def _gabled_roof(dice: Dice, x: Span, style: Style) -> Shape:
    """A ridge that runs back from a stepped gable."""
    half, color = x[1], dice.pick(_TILES)
    parts = [
        stack([(x, 0, (-DEPTH, -0.4)), ((0, 0), 4.6, (-DEPTH, -0.4))], [color * 0.8, color * 1.2]),
        disc(0.75, (0, 0.06), 10, TRIM).moved(y=1.9),
        disc(0.55, (0.06, 0.1), 10, GLASS[0]).moved(y=1.9),
    ]
    for step in range(5):
        reach = (half - 0.1) * (1 - step / 5)
        parts.append(box((-reach, reach), (step, step + 0.86), (-0.4, 0), style.wall))
        parts.append(box((-reach - 0.08, reach + 0.08), (step + 0.86, step + 1), (-0.45, 0.05), TRIM))
    return merge(*parts)


def _flat_roof(dice: Dice, x: Span, style: Style) -> Shape:
    """A parapet around a stair head, air conditioners, an aerial and perhaps a water tank."""
    wood = rgb("a8795a")
    aerial = merge(
        box((-0.03, 0.03), (0, 4), (-0.03, 0.03), IRON),
        box((-0.6, 0.6), (0, 0.04), (-0.02, 0.02), IRON).repeated(y=(3.2, 3.7)),
    )
    parts = [
        tile((x[0] + 0.3, x[1] - 0.3), 0.08, (0.3 - DEPTH, -0.3), rgb("a8a39c")),
        box(x, (0, 0.8), (-0.3, 0), style.wall).repeated(z=(0, 0.3 - DEPTH)),
        box((0, 0.3), (0, 0.8), (0.3 - DEPTH, -0.3), style.wall).repeated((x[0], x[1] - 0.3)),
        box((x[0] + 0.8, x[0] + 3), (0, 2.4), (-9, -6), TRIM * 0.6, TRIM * 0.85),
        box((0, 0.9), (0, 0.9), (-8, -7), rgb("9aa5ad"), rgb("d5dde2")).repeated((0.5, 1.9)),
        aerial.moved(dice.between(-3, -1), 0, -2),
    ]
    if dice.chance(0.6):
        tank = lathe([(1.1, 1.6), (1.1, 3.6), (1.25, 3.6), (0, 4.4)], 8, [wood * 0.7, wood, IRON, IRON * 2])
        legs = box((-0.06, 0.06), (0, 1.6), (-0.06, 0.06), IRON).repeated((-0.65, 0.65), z=(-0.65, 0.65))
        parts.append(merge(tank, legs).moved(1.6, 0, -3))
    return merge(*parts)


def house(dice: Dice, style: Style, width: float, *, corner: bool = False) -> Shape:
    """Its front is at z = 0 and faces +z. A corner house has a second front that faces +x."""
    half, height = width / 2, style.height
    x, z = (-half, half), (-DEPTH, 0.0)

    def band(y: Span, reach: float) -> Shape:
        # It stops short of the party walls, so that it shares no plane with them.
        right = half + reach if corner else half - 0.04
        return box((0.04 - half, right), y, (0.04 - DEPTH, reach), TRIM * 0.62, TRIM)

    floors = [GROUND_FLOOR + STOREY * floor for floor in range(style.floors)]
    # There are no shadows at run time, so walls darken towards the street.
    parts = [
        box(x, (0, height), z, style.wall * 0.84, style.wall),
        band((GROUND_FLOOR - 0.2, GROUND_FLOOR + 0.1), 0.24),
        band((height - 0.45, height - 0.2), 0.2),
        band((height - 0.2, height + 0.04), 0.5),
        facade(dice, style, width),
    ]
    if corner:
        parts.append(facade(dice, style, DEPTH).turned(90).moved(half, 0, -DEPTH / 2))
    else:
        back = panel((-0.5, 0.5), (0.9, 2.5), DEPTH + 0.05, *GLASS)
        parts.append(back.repeated(spread(3, width), floors).turned(180))
    kind = dice.between(0, 1)
    if kind < 0.25:
        roof = _flat_roof(dice, x, style)
    elif kind < 0.55 and width <= 10 and not corner:
        roof = _gabled_roof(dice, x, style)
    else:
        roof = _sloped_roof(dice, x, corner)
    return merge(*parts, roof.moved(y=height))


def office_tower(dice: Dice) -> Shape:
    """It steps back twice, and fits in a block's courtyard."""
    stone = dice.pick(palette("f0e6d6 d5dfe6 ecd0b5"))
    parts, base = [], 0.0
    for half, floors in ((8.0, dice.pick((9, 11, 13))), (6.0, 3), (3.5, 2)):
        top = base + 3.4 * floors + 1
        window = panel((-0.65, 0.65), (1.2, 3.3), half + 0.1, GLASS[0] * 2.5, GLASS[1])
        windows = window.repeated(spread(int(half), 2 * half - 1), [base + 3.4 * k for k in range(floors)])
        parts += [
            spire([(half, base), (half, top)], [stone * 0.8, stone]),
            spire([(half + 0.3, top), (half + 0.3, top + 0.4)], TRIM * 0.85),
            windows.around(4),
        ]
        base = top + 0.4
    return merge(*parts, spire([(3, base), (0.3, base + 3.5), (0, base + 11)], _COPPER))


def clock_tower() -> Shape:
    stone, brick = rgb("fdebcd"), rgb("e89a74")
    hand = panel((-0.07, 0.07), (-0.2, 1.0), 0, IRON)
    mark = panel((-0.05, 0.05), (1.15, 1.4), 0, IRON)
    hands = [hand.turned(55, "z").moved(z=0.03), hand.scaled(0.8, 1.3, 1).turned(-60, "z").moved(z=0.03)]
    clock = merge(
        disc(1.8, (-0.25, -0.08), 20, rgb("e0b050")),
        disc(1.55, (-0.08, -0.03), 20, TRIM),
        *(mark.turned(30 * hour, "z") for hour in range(12)),
        *hands,
    )
    arch = merge(panel((-0.5, 0.5), (0, 2.2), 0.05, IRON), disc(0.5, (0, 0.05), 12, IRON).moved(y=2.2))
    side = merge(
        clock.moved(0, 18.2, 2.85),
        arch.repeated((-1.4, 0, 1.4), [21.9], [2.35]),
        arch.scaled(0.6, 0.7, 1).repeated(y=(7, 11.5), z=[2.6]),
        arch.scaled(1.7, 1.25, 1).moved(0, 0.5, 3),
        box((2.1, 2.75), (5, 20.4), (2.1, 2.75), stone * 0.85, stone),
    )
    return merge(
        spire([(3.8, 0), (3.8, 0.3), (3.4, 0.3), (3.4, 0.55)], stone * 0.7),
        spire([(3, 0.5), (3, 4.6), (3.25, 4.8), (3.25, 5.1)], [stone * 0.75, stone, stone * 0.7, stone]),
        spire([(2.6, 5), (2.6, 20.4)], [brick * 0.8, brick]),
        spire([(2.85, 0), (3.05, 0.3), (3.05, 0.55)], [stone * 0.7, stone, stone]).repeated(y=(15.2, 20.4)),
        spire([(2.35, 20.9), (2.35, 25.2), (2.9, 25.6), (2.9, 25.9)], stone),
        spire([(2.7, 25.9), (1.6, 27.6), (0.08, 34), (0, 36)], [_COPPER * 0.8, _COPPER, _COPPER * 1.3, _COPPER]),
        side.around(4),
    )
