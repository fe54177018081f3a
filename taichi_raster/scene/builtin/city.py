"""`builtin:city`: a grid of blocks around a square, closed by a row of houses so that no street ends in the void.

Every mesh is made once and placed many times, so a larger town costs objects and no more geometry.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from taichi_raster.scene import portable
from taichi_raster.scene.builtin import buildings, props, streets
from taichi_raster.scene.builtin.dice import Dice
from taichi_raster.scene.builtin.facades import choose_style
from taichi_raster.scene.builtin.shapes import Shape, merge, placement, rgb
from taichi_raster.scene.builtin.streets import FRONT, KERB, PITCH, STEP
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.mesh import Mesh
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Scene

_EYE = (-21.0, 1.9, 21.5)
_ELBOW_ROOM = 5.0
"""No prop stands this near the street camera, so that it can turn all the way round."""
_LEAVES = [("3f7a48", "a5cc5a"), ("4a8545", "c0d560"), ("35704f", "8cc065"), ("d9788c", "ffd5d8")]


class _Spot(NamedTuple):
    """A place on the ground and a heading."""

    x: float
    z: float
    degrees: float = 0

    def at(self, x: float, z: float, degrees: float = 0) -> _Spot:
        """Another, given in this one's own axes."""
        sin, cos = portable.sin_cos(self.degrees)
        return _Spot(self.x + cos * x + sin * z, self.z - sin * x + cos * z, self.degrees + degrees)

    def sides(self, distance: float) -> list[_Spot]:
        """The middles of a square's sides, facing out."""
        return [self.at(0, 0, degrees).at(0, distance) for degrees in (0, 90, 180, 270)]


def _models(dice: Dice) -> dict[str, list[Mesh]]:
    """The variants of each thing."""

    def houses(width: float, *, corner: bool = False) -> list[Shape]:
        return [buildings.house(dice, choose_style(dice, wall), width, corner=corner) for wall in buildings.WALLS]

    ring = streets.pavement(dice)
    shapes: dict[str, Iterable[Shape]] = {
        **{f"building/{width}": houses(width) for width in (8, 10, 12)},
        "building/corner": houses(buildings.DEPTH, corner=True),
        "building/office": [buildings.office_tower(dice) for _ in range(3)],
        "building/clock": [buildings.clock_tower()],
        "street": [streets.street()],
        "crossroads": [streets.crossroads()],
        "pavement": [merge(ring, streets.yard())],
        "square": [merge(ring, streets.square(dice))],
        "tree": [props.tree(dice, rgb(dark), rgb(light)) for dark, light in _LEAVES[:3]],
        "tree/blossom": [props.tree(dice, *map(rgb, _LEAVES[3]))],
        "car": [props.car(paint, van=index % 3 == 1) for index, paint in enumerate(props.BRIGHTS)],
        "figure": [props.figure(dice, coat) for coat in 2 * props.BRIGHTS],
        "planter": [props.planter(dice) for _ in range(3)],
        "parasol": [props.parasol(props.BRIGHTS[index]) for index in (0, 4, 1)],
        "lamp": [props.lamp()],
        "bench": [props.bench()],
        "fountain": [props.fountain()],
        "bunting": [props.bunting(PITCH - 2 * FRONT)],
    }
    return {kind: [shape.mesh() for shape in variants] for kind, variants in shapes.items()}


class _Town:
    def __init__(self, seed: int) -> None:
        self.dice = Dice(seed)
        self.models = _models(self.dice)
        self.objects: list[Object] = []
        self._counts: Counter[str] = Counter()
        self._last: Counter[str] = Counter()

    def add(self, kind: str, spot: _Spot, y: float = 0, scale: float = 1) -> None:
        """Place a variant of `kind`, named after the part before the slash. Neighbours get different variants."""
        name, variants = kind.partition("/")[0], self.models[kind]
        if len(variants) > 1:
            self._last[name] += self.dice.pick((1, 2))
        # Whole degrees, so that a town of any size depends on the rounding of only 360 sines.
        transform = placement(spot.x, y, spot.z, round(spot.degrees), scale)
        mesh = variants[self._last[name] % len(variants)]
        self.objects.append(Object(mesh, name=f"{name}_{self._counts[name]}", transform=transform))
        self._counts[name] += 1

    def prop(self, kind: str, spot: _Spot, y: float = STEP, scale: float = 1) -> None:
        if max(abs(spot.x - _EYE[0]), abs(spot.z - _EYE[2])) > _ELBOW_ROOM:
            self.add(kind, spot, y, scale)

    def house_pair(self, middle: _Spot) -> None:
        """Two houses that share 20 m of frontage."""
        left = self.dice.pick((8, 10, 12))
        self.add(f"building/{left}", middle.at(left / 2 - 10, 0))
        self.add(f"building/{20 - left}", middle.at(left / 2, 0))

    def furnish(self, front: _Spot, *, busy: bool) -> None:
        """The pavement and the near half of the road, in front of 40 m of facades."""
        dice, kerb = self.dice, KERB - FRONT
        for x in (-18, 0, 18) if busy else (-18,):
            self.prop("lamp", front.at(x, kerb - 0.9))
        for x in (-9, 9):
            if busy or dice.chance(0.6):
                self.prop("tree", front.at(x, kerb - 1.3, dice.between(0, 360)), scale=dice.between(0.85, 1.1))
        if dice.chance(0.5):
            self.prop(dice.pick(("bench", "planter")), front.at(dice.pick((-5, 5)), kerb - 1.2, 180))
        for x in (-12, -6, 0, 6, 12):
            if dice.chance(0.4 if busy else 0.2):
                self.prop("car", front.at(x, kerb + 1.15, -90), y=0)
        if dice.chance(0.4):
            self.prop("car", front.at(dice.between(-16, 16), kerb + 3.9, -90), y=0)
        for x in range(-18, 19, 4):
            if dice.chance(0.45 if busy else 0.17):
                heading = dice.pick((-90, 90)) + dice.between(-15, 15)
                spot = front.at(x + dice.between(-1.5, 1.5), dice.between(1, 2.1), heading)
                self.prop("figure", spot, scale=dice.between(0.92, 1.06))

    def block(self, centre: _Spot, *, busy: bool) -> None:
        self.add("pavement", centre)
        for front in centre.sides(FRONT):
            self.house_pair(front)
            self.add("building/corner", front.at(FRONT - buildings.DEPTH / 2, 0))
            self.furnish(front, busy=busy)
        # The sky behind the clock tower stays clear.
        if not busy and centre != _Spot(PITCH, -PITCH) and self.dice.chance(0.35):
            self.add("building/office", centre)

    def square(self) -> None:
        dice, centre, basin = self.dice, _Spot(0, 0), _Spot(-10, 5)
        self.add("square", centre)
        self.add("building/clock", _Spot(16, -8), STEP)
        self.add("fountain", basin, STEP)
        for front in centre.sides(FRONT):
            for x in (-15, -4.5, 4.5, 15):
                self.prop("lamp", front.at(x, 3.4))
            for x in (-9, 0, 9):
                self.prop("tree/blossom" if x else "tree", front.at(x, 2.4, dice.between(0, 360)))
                self.prop("bench", front.at(x + 2.6, 2, 180))
        for front in basin.sides(7.5):
            self.prop("bench", front.at(0, 0, 180))
            self.prop("planter", front.at(2.2, 0))
        for x, z in ((5, 17), (9.5, 14), (14, 17), (14, 10), (-16, -9), (-11, -11), (-15, -15), (-5, -14)):
            self.prop("parasol", _Spot(x, z, dice.between(0, 360)))
        for step in range(26):
            spot = basin.at(0, 0, step * 360 / 26).at(0, dice.pick((5.3, 6.2, 9.2, 10.2)), dice.between(0, 360))
            self.prop("figure", spot, scale=dice.pick((0.68, 0.95, 1, 1, 1.05)))

    def rim(self, centre: _Spot, blocks: int) -> None:
        """The houses around the outermost streets, facing in."""
        length = PITCH * (blocks + 1) - 2 * FRONT
        self.models["pavement/outer"] = [streets.outer_pavement(length).mesh()]
        self.models["lawn"] = [streets.lawn(length / 2 + buildings.DEPTH).mesh()]
        self.add("lawn", centre)
        for side in centre.sides(length / 2):
            front = side.at(0, 0, 180)
            self.add("pavement/outer", front)
            for x in range(10, length, 20):
                self.house_pair(front.at(x - length / 2, 0))
            for block in range(blocks):
                self.furnish(front.at(PITCH * (block - (blocks - 1) / 2), 0), busy=False)

    def roads(self, cells: range) -> None:
        lines = [PITCH * (cell - 0.5) for cell in range(cells.start, cells.stop + 1)]
        for line in lines:
            for other in lines:
                self.add("crossroads", _Spot(other, line))
            for cell in cells:
                for spot in (_Spot(PITCH * cell, line), _Spot(line, PITCH * cell, 90)):
                    self.add("street", spot)
                    if abs(line) < PITCH and abs(cell) == 1:
                        for x in (-15, 0, 15):
                            self.add("bunting", spot.at(x, 0, 90), 7.6)


def _cameras(centre: _Spot, blocks: int) -> list[Camera]:
    extent = PITCH * (blocks + 1)
    street = Camera.look_at(_EYE, (-4.5, 7.3, -2.5), fov_y=58, near=0.5, far=2 * extent)
    eye = (centre.x + 0.6 * extent, 0.58 * extent, centre.z + 0.9 * extent)
    target = (centre.x + 0.08 * extent, 0, centre.z + 0.1 * extent)
    aerial = Camera.look_at(eye, target, fov_y=40, near=extent / 20, far=3 * extent)
    return [replace(street, name="street"), replace(aerial, name="aerial")]


def city(*, seed: int, blocks: int) -> Scene:
    """`blocks` by `blocks` blocks, one of which is the square at the origin."""
    town = _Town(seed)
    cells = range(-(blocks // 2), blocks - blocks // 2)
    middle = PITCH * (cells[0] + cells[-1]) / 2
    town.square()
    for row in cells:
        for column in cells:
            if row or column:
                town.block(_Spot(PITCH * column, PITCH * row), busy=abs(row) + abs(column) == 1)
    town.rim(_Spot(middle, middle), blocks)
    town.roads(cells)
    return Scene(town.objects, cameras=_cameras(_Spot(middle, middle), blocks))
