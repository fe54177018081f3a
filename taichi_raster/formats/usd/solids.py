"""USD's cube, plane, sphere, cylinder, cone and capsule as polygons."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.scene import portable

ROUND = ("Sphere", "Cylinder", "Cylinder_1", "Cone", "Capsule", "Capsule_1")
KINDS = ("Cube", "Plane", *ROUND)
_SEGMENTS = 32
_CUBE = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]


def _profile(kind: str, get: Callable[[str], Any]) -> list[tuple[float, float]]:
    """Radius and height, from the bottom of the axis to its top."""
    low, high = (get(f"radius{end}" if kind.endswith("_1") else "radius") for end in ("Bottom", "Top"))
    half = 0.0 if kind == "Sphere" else get("height") / 2
    if kind == "Cone":
        return [(0, -half), (low, -half), (0, half)]
    if kind.startswith("Cylinder"):
        return [(0, -half), (low, -half), (high, half), (0, half)]
    arc = [portable.sin_cos(360 * step / _SEGMENTS) for step in range(_SEGMENTS // 4 + 1)]
    upper = [(high * sin, half + high * cos) for sin, cos in reversed(arc)]
    return [(low * sin, -half - low * cos) for sin, cos in arc] + upper[0 if half else 1 :]


def _turned(profile: list[tuple[float, float]]) -> tuple[Array, list[tuple[int, ...]]]:
    """About z. The first and the last point are the poles."""
    circle, rings = [portable.sin_cos(360 * step / _SEGMENTS) for step in range(_SEGMENTS)], len(profile) - 2
    points = [(radius * cos, radius * sin, z) for radius, z in profile[1:-1] for sin, cos in circle]
    faces: list[tuple[int, ...]] = []
    for a in range(_SEGMENTS):
        b, top = (a + 1) % _SEGMENTS, (rings - 1) * _SEGMENTS
        faces += [(len(points), b, a), (top + a, top + b, len(points) + 1)]
        faces += [(at + a, at + b, at + _SEGMENTS + b, at + _SEGMENTS + a) for at in range(0, top, _SEGMENTS)]
    return np.array([*points, (0, 0, profile[0][1]), (0, 0, profile[-1][1])], np.float64), faces


def polygons_of(kind: str, get: Callable[[str], Any]) -> tuple[Array, Array, Array]:
    """Positions, corners and sizes. `get` reads one of the prim's attributes."""
    faces: list[tuple[int, ...]]
    axis = "XYZ".index(get("axis") or "Z")
    if kind == "Cube":
        points = np.array([(x, y, z) for x in (-0.5, 0.5) for y in (-0.5, 0.5) for z in (-0.5, 0.5)]) * get("size")
        faces = list(_CUBE)
    elif kind == "Plane":
        sides = (get("width"), get("length")) if axis == 2 else (get("length"), get("width"))
        points, faces = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)]) * (*sides, 0) / 2, [(0, 1, 2, 3)]
    else:
        points, faces = _turned(_profile(kind, get))
    return np.roll(points, axis + 1, axis=1), np.concatenate(faces).astype(np.int32), np.array(list(map(len, faces)))
