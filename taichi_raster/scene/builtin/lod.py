"""`builtin:lod`: one knot at five levels of detail and one size on screen, before layers of thin slats."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.scene import portable
from taichi_raster.scene.builtin.shapes import (
    Shape,
    box,
    circle,
    grid_triangles,
    lathe,
    mix,
    placement,
    rgb,
    spread,
)
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Scene

_LEVELS = [(1536, 96), (512, 32), (168, 12), (60, 6), (24, 4)]
"""Segments along the knot and around it, from the finest level."""
_SPACING = 2.3


def _knot(segments: int, sides: int) -> Shape:
    """A tube along a trefoil, about 2 m across, that faces +z."""

    def harmonic(multiple: int) -> Array:
        return circle(segments)[np.arange(segments) * multiple % segments].T

    (sin1, cos1), (sin2, cos2), (sin3, _) = harmonic(1), harmonic(2), harmonic(3)
    spine = 0.28 * np.stack([sin1 + 2 * sin2, 2 * cos2 - cos1, -1.1 * sin3], axis=1) * (1, -1, 1)
    tangent = portable.normalize(np.roll(spine, -1, axis=0) - np.roll(spine, 1, axis=0))
    normal = portable.normalize(portable.cross(tangent, np.array([0.0, 0.0, 1.0])))
    sin, cos = circle(sides).T[..., None]
    rings = spine[:, None] + 0.19 * (cos * normal[:, None] + sin * portable.cross(tangent, normal)[:, None])
    index = np.pad(np.arange(segments * sides).reshape(segments, sides), (0, 1), mode="wrap")
    colors = mix(rgb("e8603f"), rgb("ffc44d"), (1 - sin3) / 2).repeat(sides, axis=0)
    return Shape(rings.reshape(-1, 3), grid_triangles(index), colors)


def _grille(slats: int) -> Shape:
    """Three layers of slats, which fill a third of the width whatever their number."""
    half = 2 / slats / 6
    slat = box((-half, half), (0, 3.6), (-half / 2, half / 2), rgb("2f6f78"), rgb("7fc4bc"))
    return slat.repeated(spread(slats, 2), z=(-0.3, -0.15, 0))


def lod() -> Scene:
    stone = rgb("f0e8da")
    profile = [(0.75, 0), (0.75, 0.12), (0.55, 0.2), (0.55, 0.85), (0.7, 0.95), (0.7, 1.05)]
    plinth = lathe(profile, 24, [stone * shade for shade in (0.6, 0.9, 0.7, 1, 0.8, 1)]).mesh()
    objects = [Object(box((-30, 30), (-0.2, 0), (-6, 14), rgb("b5b0a8")).mesh(), name="floor")]
    for level, x in enumerate(spread(len(_LEVELS), _SPACING * len(_LEVELS))):
        objects += [
            Object(_grille(96 >> level).mesh(), name=f"grille_LOD{level}", transform=placement(x, 0, -1)),
            Object(plinth, name=f"plinth_{level}", transform=placement(x, 0, 0)),
            Object(_knot(*_LEVELS[level]).mesh(smooth=True), name=f"knot_LOD{level}", transform=placement(x, 2.05, 0)),
        ]
    camera = Camera.look_at((0, 2.6, 13), (0, 1.7, 0), fov_y=30, near=0.5, far=100)
    return Scene(objects, cameras=[replace(camera, name="front")])
