"""`builtin:particles`: a campfire whose smoke, flames and sparks are blended sprites."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.scene.builtin.dice import Dice
from taichi_raster.scene.builtin.landscape import clearing, scatter
from taichi_raster.scene.builtin.props import BARK, WOOD, lump
from taichi_raster.scene.builtin.shapes import Shape, lathe, merge, palette, placement, rgb, stack
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.objects import Object
from taichi_raster.scene.particles import Particles
from taichi_raster.scene.scene import Scene


def _ramp(keys: Array, age: Array) -> Array:
    """(N, C): evenly spaced (K, C) keys, interpolated at (N,) ages from 0 to 1."""
    place = age * (len(keys) - 1)
    index = np.minimum(place.astype(int), len(keys) - 2)
    values: Array = keys[index] + (keys[index + 1] - keys[index]) * (place - index)[:, None]
    return values


def _wave(turns: Array) -> Array:
    """Like a sine of period 1, from two parabolas, whose bits are the same everywhere."""
    x = 2 * (turns - np.floor(turns)) - 1
    wave: Array = 4 * x * (1 - np.abs(x))
    return wave


@dataclass(frozen=True, eq=False)
class _Plume:
    """Particles that rise, each at its own phase, and are born again when their life ends."""

    life: float
    path: Array
    """(K, 4) keys over a life: drift with the wind, height, the plume's half width, and a particle's radius."""
    colors: Array
    """(K, 4) keys over a life."""
    traits: Array
    """(N, 4), from -1 to 1: phase, offset in x and in z, and vigour."""

    def at(self, time: float) -> Particles:
        phase, x, z, vigour = self.traits.T
        cycles = time % self.life / self.life + phase
        age = cycles - np.floor(cycles)
        drift, height, width, radius = _ramp(self.path, age).T
        sway = 0.35 * age * _wave(1.5 * age + vigour)
        # The middle of the plume rises highest.
        rise = height * (1 + 0.2 * vigour - 0.2 * (x * x + z * z))
        centers = np.stack([drift + width * (x + sway), 0.15 + rise, width * (z - sway)], axis=1)
        return Particles(centers, radius * (1 + 0.3 * vigour), _ramp(self.colors, age))


@dataclass(eq=False)
class _Burn:
    """The clip. It loops, since every plume's life divides its duration."""

    plumes: list[tuple[Object, _Plume]]
    name: str = "burn"
    duration: float = 6.0

    def pose(self, scene: Scene, time: float) -> None:
        for obj, plume in self.plumes:
            obj.mesh = plume.at(time)


def _plumes(dice: Dice, count: int) -> dict[str, _Plume]:
    def plume(number: int, life: float, path: Sequence[Sequence[float]], codes: str, alphas: list[float]) -> _Plume:
        return _Plume(life, np.array(path), np.column_stack([palette(codes), alphas]), dice.array(-1, 1, number, 4))

    smoke = [(0, 0.9, 0.15, 0.2), (0.3, 2.2, 0.3, 0.42), (1.2, 3.4, 0.6, 0.62), (2.8, 4.4, 1.1, 0.85)]
    flames = [(0, 0, 0.42, 0.17), (0, 0.45, 0.36, 0.2), (0.03, 1.0, 0.2, 0.13), (0.1, 1.7, 0.08, 0.04)]
    sparks = [(0, 0.3, 0.2, 0.03), (0.15, 2.0, 0.6, 0.028), (0.7, 3.2, 1.2, 0.015)]
    smoky, sparky = count // 4, count // 6
    return {
        "smoke": plume(smoky, 6, smoke, "40383a 605c60 a5a5aa e0e0e5", [0, 0.36, 0.22, 0]),
        "flames": plume(count - smoky - sparky, 1.5, flames, "fff5b8 ffd040 ff7a1c d0301a", [0.55, 0.8, 0.7, 0]),
        "sparks": plume(sparky, 3, sparks, "fff0a0 ffb030 ff5020", [1, 1, 0]),
    }


def _log(length: float, radius: float) -> Shape:
    """Upright, with pale cut ends."""
    profile = [(0.85 * radius, 0), (radius, 0.01), (radius, length - 0.01), (0.85 * radius, length)]
    return lathe(profile, 8, [WOOD * 1.4, BARK, BARK, WOOD * 1.4])


def _pine() -> Shape:
    dark, light = rgb("24503c"), rgb("5c9660")
    tiers = [lathe([(1.9 - 0.36 * k, 1 + 1.15 * k), (0, 3.3 + 1.1 * k)], 8, [dark, light]) for k in range(4)]
    return merge(_log(1.2, 0.22), *tiers)


def _camp(dice: Dice) -> list[Object]:
    canvas, stone = rgb("f0a040"), (rgb("5c5854"), rgb("b5aea5"))
    tent = merge(
        stack([((-1.4, 1.4), 0, (-1.5, 1.5)), ((0, 0), 1.9, (-1.5, 1.5))], [canvas * 0.75, canvas]),
        stack([((-0.6, 0.6), 0, (1.5, 1.53)), ((0, 0), 1.55, (1.5, 1.53))], rgb("4a2e20")),
    )
    ring = [lump(dice, 0.19, *stone, detail=0).moved(0, 0.08, 0.88).turned(360 * k / 14) for k in range(14)]
    seat, pine = _log(2, 0.22).turned(90, "z").moved(1, 0.2).mesh(), _pine().mesh()
    return [
        Object(clearing(dice, rgb("b08c62"), rgb("628a48")).mesh(), name="ground"),
        Object(merge(*ring).mesh(), name="stones"),
        Object(_log(1.05, 0.07).turned(-42, "x").moved(0, 0.03, 0.68).around(7).mesh(), name="firewood"),
        Object(tent.mesh(), name="tent", transform=placement(-3.6, 0, -3, 40)),
        Object(seat, name="seat_0", transform=placement(2.3, 0, -0.6, -65)),
        Object(seat, name="seat_1", transform=placement(-2.2, 0, 0.7, -70)),
        *(
            Object(pine, name=f"tree_{index}", transform=placement(x, 0, z, 45 * index, dice.between(0.7, 1.25)))
            for index, (x, z) in enumerate(scatter(dice, 110, 10, 42))
        ),
    ]


def campfire(*, seed: int, count: int) -> Scene:
    dice = Dice(seed)
    camp = _camp(dice)
    plumes = [(Object(plume.at(0), name=name), plume) for name, plume in _plumes(dice, count).items()]
    camera = Camera.look_at((0.9, 1.7, 5.6), (0.2, 1.75, 0), fov_y=50, near=0.2, far=300)
    return Scene(camp + [obj for obj, _ in plumes], cameras=[replace(camera, name="camp")], clips=[_Burn(plumes)])
