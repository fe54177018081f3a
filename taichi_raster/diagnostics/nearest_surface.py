"""The distance of the nearest geometry in a camera's view: the largest near plane that clips nothing."""

from __future__ import annotations

import itertools
import math

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.scene import portable
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.marks import corners_of
from taichi_raster.scene.scene import Scene

_TOLERANCE = 1e-9


def _least_in_view(sides: Array, distances: Array) -> float:
    """From (T, 3, 4) values at the corners of triangles, which are at least 0 inside each side, and (T, 3) distances.

    In barycentric coordinates a triangle's visible part is bounded by seven lines: its own edges, and the four sides.
    Distance is linear there, so it is least where two of them meet.
    """
    lines = [*np.broadcast_to(np.eye(3)[:, None], (3, len(sides), 3)), *portable.normalize(sides.transpose(2, 0, 1))]
    least = math.inf
    for first, second in itertools.combinations(lines, 2):
        meeting = portable.cross(first, second)
        with np.errstate(all="ignore"):  # parallel lines give NaN or infinity, which lie inside nothing
            point = meeting / portable.dot(meeting, np.ones(3))[:, None]
            inside = np.all([portable.dot(line, point) >= -_TOLERANCE for line in lines], axis=0)
        least = portable.dot(point[inside], distances[inside]).min(initial=least)
    return float(least)


def nearest_surface(scene: Scene, camera: Camera, size: Size) -> float | None:
    """Along the view axis, over all visible objects, whichever way they face. None if nothing is in view."""
    x, y, _, w = camera.projection(size)
    side_planes, least = np.array([w + x, w - x, w + y, w - y]), math.inf
    for obj in (obj for obj in scene.objects if obj.visible):
        with np.errstate(all="ignore"):
            points = portable.transform_points(portable.matmul(camera.view, obj.transform)[:3], obj.mesh.positions)
            sides = portable.transform_points(side_planes, points)
        triangles, distances = corners_of(obj.mesh), -points[:, 2]
        triangles = triangles[np.isfinite(distances)[triangles].all(axis=1)]
        outside = np.packbits(sides < 0, axis=1)[:, 0][triangles]
        least = distances[triangles[outside == 0]].min(initial=least)
        crosses_a_side = outside.any(axis=1) & (np.bitwise_and.reduce(outside, axis=1) == 0)
        triangles = triangles[crosses_a_side & (distances[triangles].min(axis=1) < least)]
        if len(triangles):
            least = min(least, _least_in_view(sides[triangles], distances[triangles]))
    if least == math.inf:
        return None
    return max(float(least), 0.0) if camera.perspective else float(least)
