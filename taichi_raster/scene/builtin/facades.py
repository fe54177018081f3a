"""The street side of a house. A facade stands in the plane z = 0, centred on x = 0, and faces +z.

Whatever lies on a wall stands 3 cm proud of it or more, which 24 bits of depth resolve at 450 m from the street camera.
"""

from __future__ import annotations

from dataclasses import dataclass

from taichi_raster.arguments import Array
from taichi_raster.scene.builtin.dice import Dice
from taichi_raster.scene.builtin.shapes import Shape, box, merge, palette, panel, rgb, spread, stack

GROUND_FLOOR = 4.4
STOREY = 3.1

TRIM = rgb("fff8ea")
IRON = rgb("39434d")
GLASS = rgb("34495e"), rgb("8fb4cf")
"""From the bottom of a pane to its top, which mirrors the sky."""

_SHOP_GLASS = rgb("ffe2a0"), rgb("5a7590")
_PAINTS = palette("2f7f78 b8433a 2f5580 4d7f4f 8a3f55 d9952f")
_FLOWERS = palette("f0566a ffb0c0 ffd050")


@dataclass(frozen=True)
class Style:
    """What the facades of one house have in common."""

    wall: Array
    paint: Array
    floors: int
    """Above the ground floor."""
    bay: float
    dressing: str
    balconies: bool

    @property
    def height(self) -> float:
        return GROUND_FLOOR + self.floors * STOREY + 0.4


def choose_style(dice: Dice, wall: Array) -> Style:
    return Style(
        wall=wall,
        paint=dice.pick(_PAINTS),
        floors=dice.pick((2, 3, 3, 4, 4, 5)),
        bay=dice.pick((2.6, 3.0, 3.3)),
        dressing=dice.pick(("shutters", "shutters", "lintel", "pediment", "flowers")),
        balconies=dice.chance(0.55),
    )


def sash(half: float, y: tuple[float, float], z: float) -> Shape:
    """Glass behind a cross of glazing bars."""
    bar = y[0] + 0.68 * (y[1] - y[0])
    return merge(
        panel((-half, half), y, z, *GLASS),
        panel((-0.035, 0.035), y, z + 0.03, TRIM),
        panel((-half, half), (bar, bar + 0.07), z + 0.03, TRIM),
    )


def _window(dice: Dice, style: Style) -> Shape:
    parts = [
        panel((-0.64, 0.64), (0.8, 2.62), 0.03, TRIM),
        sash(0.52, (0.9, 2.5), 0.06),
        box((-0.74, 0.74), (0.74, 0.86), (0, 0.2), TRIM * 0.6, TRIM),
    ]
    if style.dressing == "shutters":
        parts.append(panel((-0.22, 0.22), (0.9, 2.56), 0.06, style.paint, style.paint * 1.4).repeated((-0.88, 0.88)))
    elif style.dressing == "lintel":
        parts.append(box((-0.8, 0.8), (2.62, 2.82), (0, 0.22), TRIM * 0.6, TRIM))
    elif style.dressing == "pediment":
        parts.append(stack([((-0.85, 0.85), 2.62, (0, 0.22)), ((0, 0), 3.0, (0, 0.22))], [TRIM * 0.8, TRIM]))
    else:
        parts.append(box((-0.6, 0.6), (0.86, 1.14), (0.1, 0.36), rgb("3f7a3c"), dice.pick(_FLOWERS)))
    return merge(*parts)


def _balcony(width: float) -> Shape:
    half = width / 2
    bar = panel((-0.02, 0.02), (0.72, 1.6), 0, IRON)
    return merge(
        box((-half, half), (0.52, 0.72), (0, 0.85), TRIM * 0.55, TRIM),
        box((-half, half), (1.6, 1.66), (0.76, 0.82), IRON),
        box((-0.03, 0.03), (1.6, 1.66), (0, 0.76), IRON).repeated((0.03 - half, half - 0.03)),
        merge(bar, bar.turned(180)).repeated(spread(int(width * 5), width), z=[0.79]),
    )


def _awning(width: float, color: Array, striped: bool) -> Shape:
    count = 2 * int(width / 0.9) + 1 if striped else 1
    x = (-width / count / 2, width / count / 2)
    levels = [(x, 2.55, (1.46, 1.5)), (x, 2.78, (1.42, 1.5)), (x, 3.42, (0.15, 0.23))]
    centres = spread(count, width)
    return merge(stack(levels, color).repeated(centres[::2]), stack(levels, TRIM).repeated(centres[1::2]))


def _shop(dice: Dice, width: float) -> Shape:
    """A painted front with display windows, a door, a lettered sign and perhaps an awning."""
    paint = dice.pick(_PAINTS)
    half = width / 2 - 0.55
    count = int(width / 2.2)
    pane = half / count - 0.16
    centres = spread(count, 2 * half)
    door = centres.pop(dice.pick(range(count)))
    parts = [
        box((-half, half), (0, 4.1), (0, 0.15), paint * 0.7, paint * 1.2),
        panel((-pane, pane), (0.8, 2.6), 0.18, *_SHOP_GLASS).repeated(centres),
        panel((-pane, pane), (2.7, 3.2), 0.18, *GLASS).repeated([*centres, door]),
        panel((-0.62, 0.62), (0.15, 2.6), 0.18, TRIM).moved(door),
        panel((-0.23, 0.23), (0.5, 2.45), 0.21, *GLASS).repeated((door - 0.28, door + 0.28)),
    ]
    letters = dice.pick((5, 6, 7, 9))
    for x in spread(letters, 0.36 * letters):
        parts.append(panel((x - 0.12, x + 0.12), (3.58, dice.pick((3.82, 3.82, 3.95))), 0.18, rgb("ffe9b0")))
    if dice.chance(0.7):
        parts.append(_awning(2 * half - 0.3, dice.pick(_PAINTS) * 1.5, striped=dice.chance(0.65)))
    return merge(*parts)


def _entrance(style: Style, columns: list[float], window: Shape) -> Shape:
    """The ground floor of a home: windows, and a door in place of one."""
    others = list(columns)
    door = merge(
        box((-0.9, 0.9), (0, 3.3), (0, 0.14), TRIM * 0.8, TRIM),
        box((-1.1, 1.1), (3.3, 3.5), (0, 0.5), TRIM * 0.6, TRIM),
        box((-1.1, 1.1), (0, 0.35), (0, 0.6), TRIM * 0.6),
        panel((-0.3, 0.3), (0.35, 2.6), 0.17, style.paint * 0.8, style.paint * 1.3).repeated((-0.32, 0.32)),
        panel((-0.62, 0.62), (2.7, 3.1), 0.17, *GLASS),
    ).moved(others.pop(len(others) // 2))
    return merge(door, window.repeated(others, [0.6]))


def facade(dice: Dice, style: Style, width: float) -> Shape:
    columns = spread(round((width - 1) / style.bay), width - 0.8)
    floors = [GROUND_FLOOR + STOREY * floor for floor in range(style.floors)]
    window = _window(dice, style)
    parts = [
        window.repeated(columns, floors),
        _shop(dice, width) if dice.chance(0.8) else _entrance(style, columns, window),
    ]
    if style.balconies and len(columns) % 2:
        parts.append(_balcony(2.3).repeated(y=floors[:3]))
    elif style.balconies:
        parts.append(_balcony(2 * columns[len(columns) // 2] + 2.3).repeated(y=floors[:3:2]))
    return merge(*parts)
