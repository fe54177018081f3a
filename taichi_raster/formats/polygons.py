"""Polygons to triangles, without inventing overdraw.

An n-gon always gives n - 2 triangles with its own winding. It is fanned from its first corner where that covers it
exactly once, as in every convex polygon. Other quads are cut along their other diagonal, and larger polygons go to
earcut. A polygon that crosses itself has no right answer, and gets earcut's best effort. Earcut's time
grows with the square of the corners, so a concave polygon may have 50,000 at most.
"""

from __future__ import annotations

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import LoadError
from taichi_raster.formats.text import ranges
from taichi_raster.scene import portable

_MOST_CONCAVE_CORNERS = 50_000
_BATCH_CORNERS = 1 << 16
# On this grid earcut's products are exact in float64, so fused multiply-adds cannot change its choices.
_GRID = 1 << 24


def _fan_normals(points: Array) -> Array:
    """(M, n - 2, 3): twice the area vector of each triangle in the fans of (M, n, 3) polygons."""
    spokes = points[:, 1:] - points[:, :1]
    return portable.cross(spokes[:, :-1], spokes[:, 1:])


def _flatten(points: Array, normals: Array) -> Array:
    """(M, n, 2): polygons on the grid, seen along the main axis of their normals so that they run anticlockwise."""
    axis = np.abs(normals).argmax(axis=1)
    facing = np.take_along_axis(normals, axis[:, None], axis=1) > 0
    kept = (axis[:, None] + np.where(facing, (1, 2), (2, 1))) % 3
    flat = np.take_along_axis(points, kept[:, None, :], axis=2)
    flat -= flat.min(axis=1, keepdims=True)
    # Scaling by a power of two keeps corners that were in line exactly so.
    _, exponents = np.frexp(flat.max(axis=(1, 2), keepdims=True))
    return np.ascontiguousarray(np.rint(np.ldexp(flat, -exponents) * _GRID))


def _restore_skipped(triangles: Array, size: int) -> Array:
    """Bring `triangles` up to size - 2 with ones of no area, for the corners that earcut left out.

    Those corners lie on an edge, and a neighbouring face may end there. After snapping they no longer do, and their
    triangles close the crack.
    """
    used = np.unique(triangles) if len(triangles) else np.zeros(1, np.int64)
    skipped = np.setdiff1d(np.arange(size), used)
    anchors = used[np.searchsorted(used, skipped) - 1]
    slivers = np.stack([anchors, skipped, (skipped + 1) % size], axis=1)
    slivers = slivers[slivers[:, 0] != slivers[:, 2]]
    return np.concatenate([triangles, slivers, np.zeros((size, 3), np.int64)])[: size - 2]


def _clip_ears(outline: Array) -> Array:
    """(n - 2, 3) corner numbers for an anticlockwise (n, 2) outline. Earcut's triangles run anticlockwise too."""
    import mapbox_earcut

    size = len(outline)
    if size > _MOST_CONCAVE_CORNERS:
        raise LoadError(
            f"a concave polygon has {size:,} corners, and may have {_MOST_CONCAVE_CORNERS:,}: export it as triangles"
        )
    triangles: Array = mapbox_earcut.triangulate_float64(outline, np.array([size], np.uint32)).reshape(-1, 3)
    return triangles if len(triangles) == size - 2 else _restore_skipped(triangles.astype(np.int64), size)


def _split(points: Array) -> Array:
    """(M, n - 2, 3) corner numbers for float64 (M, n, 3) polygons."""
    count, size, _ = points.shape
    steps = np.arange(1, size - 1)
    triangles = np.tile(np.stack([0 * steps, steps, steps + 1], axis=1), (count, 1, 1))

    # A fan overlaps itself just where one of its triangles faces backwards. `cumsum` adds in a fixed order.
    fans = _fan_normals(points)
    normals = np.cumsum(fans, axis=1)[:, -1]
    folded = (portable.dot(fans, normals[:, None]) < 0).any(axis=1) & np.isfinite(normals).all(axis=1)
    if size == 4:
        triangles[folded] = [(0, 1, 3), (1, 2, 3)]
    elif folded.any():
        triangles[folded] = [_clip_ears(outline) for outline in _flatten(points[folded], normals[folded])]
    return triangles


def triangulate(positions: Array, corners: Array, sizes: Array, vertices: Array) -> Array:
    """(T, 3) of `vertices`, polygon after polygon.

    positions: (N, 3).
    corners: the indices into `positions` of all polygons, one after another.
    sizes: how many corners each polygon has: at least three.
    vertices: the mesh's vertex at each corner.
    """
    if len(corners) == 3 * len(sizes):
        return vertices.reshape(-1, 3)
    first_corner = np.cumsum(sizes, dtype=np.int64) - sizes
    first_triangle = first_corner - 2 * np.arange(len(sizes))
    triangles = np.empty((len(corners) - 2 * len(sizes), 3), np.int32)
    by_size = np.argsort(sizes, kind="stable")
    for alike in np.split(by_size, np.flatnonzero(np.diff(sizes[by_size])) + 1):
        size = int(sizes[alike[0]])
        step = max(1, _BATCH_CORNERS // size)
        for begin in range(0, len(alike), step):
            batch = alike[begin : begin + step]
            first = first_corner[batch, None]
            with np.errstate(all="ignore"):
                local = _split(positions[corners[first + np.arange(size)]].astype(np.float64))
            rows = ranges(first_triangle[batch], sizes[batch] - 2)
            triangles[rows] = vertices[first[:, None] + local].reshape(-1, 3)
    return triangles
