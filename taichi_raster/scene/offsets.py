"""Keeping the precision of coordinates that lie far from the origin, by moving their offset into the transform.

A mesh holds float32, whose steps are half a metre at a survey's 5,000 km. A file gets an offset only if rounding would
move its vertices by an amount that could show, and an offset would undo most of that. Any other keeps its numbers.
"""

from __future__ import annotations

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.scene import portable

_SAMPLED_EDGES = 2048
_OF_EXTENT, _OF_EDGE = 2.0**-16, 2.0**-10
"""The rounding that a whole file may suffer, as a share of its size and of its usual edge."""
_OF_OWN_EDGE = 2.0**-7
"""And one of its objects. An offset of its own may open cracks to its neighbours, so that takes more."""
_LEAST_GAIN = 8


def _loss(points: Array) -> float:
    """How far rounding moves a point, leaving out a few strays."""
    return float(np.sort(np.abs(points.astype(np.float32) - points).max(axis=1))[len(points) * 9 // 10])


def _median(values: Array) -> Array:
    return np.asarray(np.sort(values, axis=0)[len(values) // 2])


@np.errstate(all="ignore")
def _offset(positions: Array, corners: Array, start: Array, of_extent: float, of_edge: float) -> Array:
    """`start`, or a better offset. Corners that follow each other nearly always share an edge."""
    firsts = np.arange(0, len(corners) - 1, max(len(corners) // _SAMPLED_EDGES, 1) | 1)
    edges = positions[corners[[firsts, firsts + 1]]].astype(np.float64)
    edges = edges[:, (np.abs(edges) < 1e38).all(axis=(0, 2))]
    points, lengths = edges.reshape(-1, 3), np.abs(edges[1] - edges[0]).max(axis=1)
    if not lengths.any():
        return start
    centre = _median(points)
    extent = max(2 * float(_median(np.abs(points - centre).max(axis=1))), float(_median(lengths[lengths > 0])))
    loss = _loss(points - start)
    if loss <= min(extent * of_extent, float(_median(lengths[lengths > 0])) * of_edge):
        return start
    step = 2.0 ** np.frexp(extent)[1]  # a round offset is subtracted exactly, and is 0 along an axis that needs none
    offset: Array = np.rint(centre / step) * step + 0.0
    return offset if _LEAST_GAIN * _loss(points - offset) < loss else start


def of_mesh(positions: Array, corners: Array) -> Array:
    """(3,): what to subtract from (N, 3) positions, whose faces have those corners. It is nearly always 0."""
    return _offset(positions, corners.ravel(), np.zeros(3), _OF_EXTENT, _OF_EDGE)


def under(transform: Array, offset: Array) -> Array:
    """The (4, 4) `transform` of a mesh from which `offset` was subtracted."""
    matrix = to_matrix(offset)
    return transform if matrix is None else portable.matmul(transform, matrix)


def of_objects(positions: Array, corners: Array, bounds: Array) -> Array:
    """(objects, 3), given where each one's corners begin, and at last their number. They share one if they can."""
    shifts = np.tile(of_mesh(positions, corners), (len(bounds) - 1, 1))
    if len(shifts) > 1:
        # Only an object whose first face is tiny beside its distance is worth a look.
        with np.errstate(all="ignore"):
            face = positions[corners[bounds[:-1, None] + np.arange(3)]] - shifts[:, None]
            is_far = np.ptp(face, axis=1).max(axis=1) < np.abs(face[:, 0]).max(axis=1) * 2.0**-14
        for k in np.flatnonzero(is_far):
            shifts[k] = _offset(positions, corners[bounds[k] : bounds[k + 1]], shifts[k], np.inf, _OF_OWN_EDGE)
    return shifts


def as_drawn(positions: Array, shifts: Array) -> Array:
    """The positions that decide how polygons are cut: rounded as in the mesh, unless an offset keeps more."""
    with np.errstate(over="ignore", invalid="ignore"):
        return positions if shifts.any() else positions.astype(np.float32, copy=False)


def to_matrix(offset: Array) -> Array | None:
    """A transform for `Object`. Those without an offset share theirs."""
    if not offset.any():
        return None
    matrix = np.eye(4)
    matrix[:3, 3] = offset
    return matrix
