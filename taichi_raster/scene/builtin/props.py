"""What stands in a street. Each prop stands on y = 0 and faces +z."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.scene.builtin.dice import Dice
from taichi_raster.scene.builtin.facades import GLASS, IRON, TRIM
from taichi_raster.scene.builtin.shapes import (
    Shape,
    ball,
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

BRIGHTS = palette("e0523f f2b63d 3f9c94 4a7fc1 f5ede0 e88aa0 6aa85a")
WOOD = rgb("c08a58")
BARK = rgb("7a5a44")

_SKINS = palette("f5c9a5 e0a87c b07850 7d5238")
_HAIRS = palette("3a2c26 6b4428 d9b060 b8b8b8 24242a")
_TROUSERS = palette("3a4a66 40404a 8a7560 56708f")


def lump(dice: Dice, radius: float, color: Array, top: Array, *, detail: int = 1) -> Shape:
    """A dented ball: a tree's crown, a bush or a stone."""
    shape = ball(radius, color, top, detail=detail)
    return replace(shape, positions=shape.positions * dice.array(0.88, 1.12, len(shape.positions), 1))


def tree(dice: Dice, dark: Array, light: Array) -> Shape:
    parts = [
        lathe([(0.85, 0), (0.85, 0.1), (0.7, 0.1), (0.7, 0.06)], 8, [TRIM * 0.6] * 3 + [BARK * 0.6]),
        lathe([(0.22, 0), (0.15, 0.8), (0.11, 3.8)], 6, [BARK, BARK, BARK * 0.5]),
        lump(dice, 1.65, dark, light).moved(y=5.0),
    ]
    for turn in (0, 120, 240):
        crown = lump(dice, dice.between(1.05, 1.35), dark, light).moved(0, dice.between(3.6, 4.4), 1.05)
        parts.append(crown.turned(turn + dice.between(-25, 25)))
    return merge(*parts)


def lamp() -> Shape:
    return merge(
        lathe([(0.17, 0), (0.13, 0.8), (0.065, 1.0), (0.045, 3.8), (0.16, 3.95)], 6, IRON),
        spire([(0.13, 3.95), (0.23, 4.45)], [rgb("ffd98a"), rgb("fff6d8")]),
        spire([(0.3, 4.45), (0.06, 4.68), (0, 4.9)], IRON),
    )


def bench() -> Shape:
    frame = merge(
        box((-0.03, 0.03), (0, 0.36), (0.16, 0.22), IRON),
        box((-0.03, 0.03), (0.36, 0.42), (-0.22, 0.22), IRON),
        box((-0.03, 0.03), (0, 0.9), (-0.28, -0.22), IRON),
    )
    return merge(
        frame.repeated((-0.7, 0.7)),
        box((-0.9, 0.9), (0.42, 0.47), (-0.06, 0.06), WOOD).repeated(z=(-0.12, 0.04, 0.2)),
        box((-0.9, 0.9), (0, 0.13), (-0.22, -0.18), WOOD).repeated(y=(0.58, 0.76)),
    )


def planter(dice: Dice) -> Shape:
    pot = lathe([(0.4, 0), (0.58, 0.5), (0.64, 0.5), (0.64, 0.6)], 8, rgb("d9845a"))
    bloom = ball(0.11, dice.pick(BRIGHTS[:2] + BRIGHTS[4:6]))
    blooms = merge(bloom.moved(0.44, 0.95).around(5), bloom.moved(0, 1.16, 0.2).around(3))
    return merge(pot, lump(dice, 0.52, rgb("3f7040"), rgb("86b552")).moved(y=0.68), blooms)


def car(paint: Array, *, van: bool) -> Shape:
    rear, roof = (-1.95, 1.75) if van else (-1.45, 1.42)
    slant = 0.1 if van else 0.45
    top = ((-0.68, 0.68), (rear + slant, 0.4))
    body = [
        ((-0.8, 0.8), 0.24, (-1.95, 1.95)),
        ((-0.86, 0.86), 0.45, (-2.05, 2.05)),
        ((-0.86, 0.86), 0.76, (-2.05, 2.05)),
        ((-0.8, 0.8), 0.92, (-1.98, 1.6)),
    ]
    pillar = stack([((-0.8, 0.8), 0.92, (-0.36, -0.24)), ((-0.71, 0.71), roof, (-0.36, -0.24))], paint)
    wheel = merge(disc(0.34, (-0.12, 0.12), 10, rgb("2a2c30")), disc(0.18, (-0.15, 0.15), 6, rgb("d0d4d8")))
    lights = panel((-0.15, 0.15), (0.57, 0.72), 2.08, rgb("fff6d0")).repeated((-0.6, 0.6))
    return merge(
        tile((-0.95, 0.95), 0.05, (-2.1, 2.1), rgb("4a4c54")),
        stack(body, [paint * 0.4, paint * 0.85, paint, paint]),
        stack([((-0.77, 0.77), 0.92, (rear, 1.0)), (top[0], roof, top[1])], GLASS),
        stack([((-0.72, 0.72), roof, (top[1][0] - 0.04, 0.46)), ((-0.6, 0.6), roof + 0.08, (top[1][0], 0.3))], paint),
        pillar,
        wheel.turned(90).repeated((-0.77, 0.77), [0.34], (-1.25, 1.25)),
        box((-0.82, 0.82), (0.34, 0.48), (-2.13, 2.13), rgb("c4c8cc")),
        lights,
        panel((-0.34, 0.34), (0.55, 0.7), 2.08, IRON),
        replace(lights, colors=lights.colors * rgb("e03428")).turned(180),
    )


def figure(dice: Dice, coat: Array) -> Shape:
    """Someone in mid-stride, or standing."""
    skin, trousers = dice.pick(_SKINS), dice.pick(_TROUSERS)
    stride, skirt = dice.pick((3, 14, 20)), dice.chance(0.35)
    leg = merge(
        spire([(0.05, -0.82), (0.08, 0)], skin if skirt else trousers),
        box((-0.056, 0.056), (-0.88, -0.8), (-0.07, 0.16), IRON),
    )
    arm = spire([(0.03, -0.64), (0.04, -0.53), (0.045, -0.52), (0.055, 0)], [skin, skin, coat, coat])
    hem = (0.29, 0.55) if skirt else (0.21, 0.82)
    parts = [
        lathe([hem, (0.18, 1.08), (0.23, 1.4), (0.06, 1.5)], 6, coat).turned(30).scaled(1, 1, 0.7),
        ball(0.125, skin).moved(0, 1.61, 0.015),
        ball(0.135, dice.pick(_HAIRS)).moved(0, 1.655, -0.025),
    ]
    for side in (-1, 1):
        parts.append(leg.turned(side * stride, "x").moved(side * 0.09, 0.88))
        parts.append(arm.turned(-side * stride, "x").turned(side * 5, "z").moved(side * 0.24, 1.4))
    return merge(*parts)


def parasol(color: Array) -> Shape:
    """A cafe table with its stools."""
    stool = lathe([(0.14, 0), (0.03, 0.06), (0.03, 0.42), (0.2, 0.44), (0.2, 0.48)], 6, [IRON] * 3 + [WOOD] * 2)
    return merge(
        lathe([(0.3, 0), (0.03, 0.08), (0.03, 2.5)], 6, IRON),
        lathe([(0.55, 0.72), (0.55, 0.77)], 10, TRIM),
        lathe([(0, 2.5), (1.55, 2.1), (1.55, 2.25), (0, 2.9)], 8, [color * 0.7, color, color, color * 1.2]),
        stool.moved(z=0.95).around(3),
    )


def fountain() -> Shape:
    stone, water, foam = rgb("f0e2c8"), rgb("58b0c8"), rgb("e0f6ff")
    basin = [(4.3, 0), (4.3, 0.15), (3.9, 0.15), (3.9, 0.55), (4.0, 0.55), (4.0, 0.7), (3.55, 0.7), (3.55, 0.3)]
    stem = [(0.8, 0.3), (0.4, 1.1), (0.35, 1.6), (1.8, 2.1), (1.8, 2.25), (0.3, 2.25), (0.2, 3.1), (0.95, 3.45)]
    stem += [(0.95, 3.55), (0.15, 3.55), (0.08, 4.2)]
    drops = [
        ball(0.05 + 0.04 * t, foam).scaled(1, 1.8, 1).moved(0, 2.25 - 1.6 * t * t, 1.85 + 0.8 * t)
        for t in (np.arange(1, 7) / 6).tolist()
    ]
    return merge(
        lathe(basin, 16, [stone * shade for shade in (0.6, 0.8, 0.6, 0.9, 0.7, 1, 1, 0.6)]),
        lathe([(3.6, 0.35), (3.6, 0.55), (0, 0.55)], 16, [water, water, foam]),
        lathe(stem, 12, stone),
        ball(0.26, rgb("f0c050"), detail=1).moved(y=4.35),
        merge(*drops).around(12),
    )


def bunting(width: float) -> Shape:
    """A sagging string of flags along x, with its ends at y = 0."""
    count, parts = int(width / 0.62), []
    step = width / count
    for k, x in enumerate(spread(count, width)):
        left, right = (5 * (end / width) * (end / width) - 1.25 for end in (x - step / 2, x + step / 2))
        corners = np.array([(x - step / 2, left, 0), (x, (left + right) / 2 - 0.55, 0), (x + step / 2, right, 0)])
        parts.append(Shape(corners, np.array([(0, 1, 2), (2, 1, 0)]), np.tile(BRIGHTS[k % 5] * 1.2, (3, 1))))
    return merge(*parts)
