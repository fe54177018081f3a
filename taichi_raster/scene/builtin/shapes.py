"""A small modelling kit: flat-faced solids with vertex colours, wound counter-clockwise from outside."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from taichi_raster.arguments import Array, frozen
from taichi_raster.scene import portable
from taichi_raster.scene.material import Material
from taichi_raster.scene.mesh import Mesh

Span = tuple[float, float]

PAINT = Material(double_sided=False, name="paint")
"""The one material of all solids. Their vertices carry the colour, so an object is a single draw."""

_QUAD = np.array([(0, 1, 2), (0, 2, 3)])
_BOX = np.array([(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)])[:, _QUAD]


@cache
def rgb(code: str) -> Array:
    """The linear colour of six sRGB hexadecimal digits."""
    encoded = [byte / 255 for byte in bytes.fromhex(code)]
    linear = [value / 12.92 if value <= 0.04045 else ((value + 0.055) / 1.055) ** 2.4 for value in encoded]
    return frozen(np.array([portable.settle(value) for value in linear]))


def palette(codes: str) -> list[Array]:
    return [rgb(code) for code in codes.split()]


def mix(a: Array, b: Array, share: Array) -> Array:
    """(..., C): `a` where `share` is 0 or less, and `b` where it is 1 or more."""
    mixed: Array = a + (b - a) * np.clip(share, 0, 1)[..., None]
    return mixed


@cache
def circle(sides: int) -> Array:
    """(sides, 2): the sine and cosine of evenly spaced angles."""
    return frozen(np.array([portable.sin_cos(360 * k / sides) for k in range(sides)]))


def placement(x: float, y: float, z: float, degrees: float = 0, scale: float = 1) -> Array:
    """(3, 4): scales, turns about the vertical, and then moves."""
    sin, cos = portable.sin_cos(degrees)
    return np.array([[scale * cos, 0, scale * sin, x], [0, scale, 0, y], [-scale * sin, 0, scale * cos, z]])


@dataclass(frozen=True, eq=False)
class Shape:
    positions: Array
    triangles: Array
    colors: Array

    def moved(self, x: float = 0, y: float = 0, z: float = 0) -> Shape:
        return replace(self, positions=self.positions + np.array([x, y, z]))

    def scaled(self, x: float, y: float, z: float) -> Shape:
        return replace(self, positions=self.positions * (x, y, z))

    def turned(self, degrees: float, axis: str = "y") -> Shape:
        sin, cos = portable.sin_cos(degrees)
        i, j = {"x": (1, 2), "y": (2, 0), "z": (0, 1)}[axis]
        positions = self.positions.copy()
        positions[:, i] = cos * self.positions[:, i] - sin * self.positions[:, j]
        positions[:, j] = sin * self.positions[:, i] + cos * self.positions[:, j]
        return replace(self, positions=positions)

    def repeated(self, x: Iterable[float] = (0,), y: Iterable[float] = (0,), z: Iterable[float] = (0,)) -> Shape:
        """A copy at each combination of the offsets."""
        offsets = np.array([(i, j, k) for k in z for j in y for i in x], np.float64).reshape(-1, 1, 3)
        firsts = np.arange(len(offsets))[:, None, None] * len(self.positions)
        return Shape(
            (self.positions + offsets).reshape(-1, 3),
            (self.triangles + firsts).reshape(-1, 3),
            np.tile(self.colors, (len(offsets), 1)),
        )

    def around(self, count: int) -> Shape:
        """Copies spaced evenly about the vertical axis."""
        return merge(*(self.turned(360 * k / count) for k in range(count)))

    def mesh(self, *, smooth: bool = False) -> Mesh:
        normals = "smooth" if smooth else None
        return Mesh(self.positions, self.triangles, normals=normals, colors=self.colors.clip(0, 1), material=PAINT)


def merge(*shapes: Shape) -> Shape:
    firsts = np.cumsum([0] + [len(shape.positions) for shape in shapes])
    return Shape(
        np.concatenate([shape.positions for shape in shapes]),
        np.concatenate([shape.triangles + first for shape, first in zip(shapes, firsts, strict=False)]),
        np.concatenate([shape.colors for shape in shapes]),
    )


def spread(count: int, width: float) -> list[float]:
    """The centres of `count` equal parts of a width that is centred on 0."""
    return [width * ((k + 0.5) / count - 0.5) for k in range(count)]


def box(x: Span, y: Span, z: Span, color: Array, top: Array | None = None) -> Shape:
    """With `top`, the colour fades upwards into it."""
    top = color if top is None else top
    corners = np.array([(i, j, k) for i in x for j in y for k in z], np.float64)
    return Shape(corners, _BOX.reshape(-1, 3), np.array([color, color, top, top] * 2))


def panel(x: Span, y: Span, z: float, color: Array, top: Array | None = None) -> Shape:
    """A rectangle that faces +z."""
    top = color if top is None else top
    corners = np.array([(x[0], y[0], z), (x[1], y[0], z), (x[1], y[1], z), (x[0], y[1], z)], np.float64)
    return Shape(corners, _QUAD, np.array([color, color, top, top]))


def tile(x: Span, y: float, z: Span, color: Array, far: Array | None = None) -> Shape:
    """A rectangle that faces up. With `far`, the colour fades towards -z into it."""
    return panel(x, (-z[1], -z[0]), y, color, far).turned(-90, "x")


def grid_triangles(index: Array) -> Array:
    """Two for each cell of a grid of vertex numbers, seen with columns running right and rows running up."""
    cells = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], axis=-1)
    return cells.reshape(-1, 4)[:, _QUAD].reshape(-1, 3)


def loft(rings: Array, colors: Any) -> Shape:
    """A closed skin over (R, S, 3) convex rings, each counter-clockwise from the next. One colour, or one a ring."""
    count, sides, _ = rings.shape
    index = np.arange(count * sides).reshape(count, sides)
    fan = np.array([(0, k, k + 1) for k in range(1, sides - 1)])
    skin = grid_triangles(np.hstack([index, index[:, :1]]))
    triangles = np.concatenate([fan[:, ::-1], skin, fan + index[-1, 0]])
    positions = rings.reshape(-1, 3).astype(np.float64)
    # A ring may shrink to a ridge or a point, where some triangles have two corners in one place.
    corners = positions[triangles]
    proper = (corners != corners[:, [1, 2, 0]]).any(axis=2).all(axis=1)
    return Shape(positions, triangles[proper], np.broadcast_to(colors, (count, 3)).repeat(sides, axis=0))


def lathe(profile: Sequence[Span], sides: int, colors: Any) -> Shape:
    """Turned about the vertical axis, from (radius, height) pairs that start at the bottom."""
    radius, height = np.array(profile, np.float64).T[..., None]
    sin, cos = circle(sides).T
    return loft(np.stack(np.broadcast_arrays(radius * sin, height, radius * cos), axis=-1), colors)


def stack(levels: Sequence[tuple[Span, float, Span]], colors: Any) -> Shape:
    """Through level rectangles (x, y, z) that start at the bottom: roofs, bodies, anything that tapers."""
    rings = [[(x[0], y, z[1]), (x[1], y, z[1]), (x[1], y, z[0]), (x[0], y, z[0])] for x, y, z in levels]
    return loft(np.array(rings), colors)


def spire(profile: Sequence[Span], colors: Any) -> Shape:
    """As `lathe`, but square, from (half side, height) pairs."""
    return stack([((-half, half), y, (-half, half)) for half, y in profile], colors)


def disc(radius: float, z: Span, sides: int, color: Array) -> Shape:
    """A wheel about the z axis."""
    return lathe([(radius, z[0]), (radius, z[1])], sides, color).turned(90, "x")


@cache
def _sphere(detail: int) -> tuple[Array, Array]:
    """An icosahedron with each face split into four, `detail` times."""
    if detail == 0:
        golden = (1 + np.sqrt(5.0)) / 2
        points = np.array([np.roll((0, a, b * golden), k) for k in range(3) for a in (-1, 1) for b in (-1, 1)])
        near = portable.length(points[:, None] - points) < 2.1
        trios = [(a, b, c) for a in range(12) for b in range(a) for c in range(b)]
        faces = np.array([(a, b, c) for a, b, c in trios if near[a, b] and near[b, c] and near[a, c]])
        return portable.normalize(points), np.where(
            portable.determinant(points[faces])[:, None] > 0, faces, faces[:, ::-1]
        )
    points, faces = _sphere(detail - 1)
    ends = np.sort(np.stack([faces, faces[:, [1, 2, 0]]], axis=-1), axis=-1)
    edges, middles = np.unique((ends[..., 0] * len(points) + ends[..., 1]).ravel(), return_inverse=True)
    six = np.hstack([faces, len(points) + middles.reshape(-1, 3)])
    added = portable.normalize(points[edges // len(points)] + points[edges % len(points)])
    return np.vstack([points, added]), six[:, [(0, 3, 5), (1, 4, 3), (2, 5, 4), (3, 4, 5)]].reshape(-1, 3)


def ball(radius: float, color: Array, top: Array | None = None, *, detail: int = 0) -> Shape:
    points, faces = _sphere(detail)
    return Shape(points * radius, faces, mix(color, color if top is None else top, (points[:, 1] + 1) / 2))
