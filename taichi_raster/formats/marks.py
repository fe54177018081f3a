"""A file's points and lines, as objects. They follow its meshes, which so keep their numbers."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.formats.source import Source
from taichi_raster.scene import offsets
from taichi_raster.scene.marks import Lines, Marks, Points
from taichi_raster.scene.material import TEXTURES, Material
from taichi_raster.scene.mesh import from_file
from taichi_raster.scene.objects import Object

_NO_TEXTURES: dict[str, Any] = dict.fromkeys(TEXTURES)
_AS_SCANNED = Material(unlit=True, name="points")
"""A scan's colours have its light in them already."""


def warn_of_skipping(source: Source, points: int, lines: int) -> None:
    if found := [f"{n:,} {noun}{'s' * (n != 1)}" for n, noun in ((points, "point"), (lines, "line")) if n]:
        source.warn(f"skipped {' and '.join(found)}: only triangles are drawn")


def are_wanted(source: Source, points: int, lines: int) -> bool:
    """If not, it says what is left out."""
    if source.points_and_lines:
        source.spend("triangles", points + lines, "triangles, points and lines")
    else:
        warn_of_skipping(source, points, lines)
    return source.points_and_lines


def marks_of(positions: Array, edges: Array | None, colors: Array | None, material: Material | None = None) -> Marks:
    """Points if there are no `edges`."""
    if material is not None:
        material = replace(material, **_NO_TEXTURES)
    if edges is not None:
        return Lines(positions, edges, colors=colors, material=material)
    if colors is not None:
        material = _AS_SCANNED if material is None else replace(material, unlit=True)
    return Points(positions, colors=colors, material=material)


def objects_of(
    source: Source, positions: Array, colors: Array | None, points: Array, edges: Array, *, has_faces: bool
) -> list[Object]:
    """`points` and the (E, 2) `edges` are indices among a file's vertices."""
    objects: list[Object] = []
    wanted = are_wanted(source, len(points), len(edges))
    for kind, indices in (("points", points), ("lines", edges)):
        if wanted and len(indices):
            rows, numbers = (indices, None) if kind == "points" else np.unique(indices.ravel(), return_inverse=True)
            offset = offsets.of_mesh(positions, indices)
            with np.errstate(invalid="ignore"):
                marks = marks_of(positions[rows] - offset, numbers, None if colors is None else colors[rows])
            name = kind if has_faces or objects else source.path.stem
            objects.append(Object(from_file(marks, rows), name=name, transform=offsets.to_matrix(offset)))
    return objects
