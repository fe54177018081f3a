"""Cutting a mesh's triangles into clusters that can be culled alone, each with its own welded vertices.

Files repeat a position for every normal and UV that it has, often three times over. Equal positions snap alike, so
transforming each once changes no result.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.kernels.constants import CLUSTER_TRIANGLES
from taichi_raster.scene.device_rows import DeviceRows, Rows, ends_of

LEAST_TO_WELD = 64
"""With fewer triangles, welding costs more than it will save."""

_MOST_REPEATS = 2
"""Where triangles come in no spatial order, clusters would each repeat their vertices, and none could be culled."""
_HASH_FACTORS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], np.uint64)
_CORNER_BITS = (3 * CLUSTER_TRIANGLES).bit_length()


class Clusters(NamedTuple):
    positions: Rows
    triangles: Rows
    """Indices into `positions`, for the same triangles in the same order."""
    triangle_starts: Array
    """Where each cluster starts, and the last one ends."""
    vertex_starts: Array


def _first_equal(positions: Array) -> Array:
    """For each vertex, one with the same bits. Where hashes collide, a few equal ones may stay apart."""
    words, index_bits = positions.view(np.uint32), np.uint64(max(len(positions) - 1, 1).bit_length())
    hashes = words[:, 0] * _HASH_FACTORS[0] + words[:, 1] * _HASH_FACTORS[1] + words[:, 2] * _HASH_FACTORS[2]
    keys = np.sort(hashes >> index_bits << index_bits | np.arange(len(positions), dtype=np.uint64))
    order = (keys ^ keys >> index_bits << index_bits).astype(np.int32)
    ordered = words.take(order, axis=0)
    changes = ordered[1:] != ordered[:-1]
    starts = np.append(True, changes[:, 0] | changes[:, 1] | changes[:, 2])
    first = np.empty(len(positions), np.int32)
    first[order] = order[starts][np.cumsum(starts) - 1]
    return first


def weld(positions: Array, triangles: Array) -> Clusters:
    low, high = int(triangles.min()), int(triangles.max())
    first_equal = _first_equal(positions[low : high + 1])
    corners = first_equal.take(triangles.ravel() - low)

    # A row for each cluster, the last one padded with its own last corner. Sorting brings equal vertices together.
    width = min(3 * CLUSTER_TRIANGLES, len(corners))
    rows = np.append(corners, np.full(-len(corners) % width, corners[-1])).reshape(-1, width)
    keys = np.sort(rows.astype(np.int64) << _CORNER_BITS | np.arange(width), axis=1)
    vertices, places = keys >> _CORNER_BITS, keys & (1 << _CORNER_BITS) - 1
    is_new = np.ones(keys.shape, bool)
    is_new[:, 1:] = vertices[:, 1:] != vertices[:, :-1]
    numbers = np.cumsum(is_new, dtype=np.int32) - 1
    distinct = first_equal == np.arange(len(first_equal))
    if numbers[-1] > _MOST_REPEATS * np.count_nonzero(distinct):
        renumbered = (np.cumsum(distinct, dtype=np.int32) - 1).take(corners)
        return whole(positions[low : high + 1][distinct], renumbered.reshape(-1, 3))
    indices = np.empty(keys.size, np.int32)
    indices[(places + np.arange(0, keys.size, width)[:, None]).ravel()] = numbers
    return Clusters(
        positions=positions.take(vertices[is_new] + low, axis=0),
        triangles=indices[: len(corners)].reshape(-1, 3),
        triangle_starts=np.append(np.arange(0, len(triangles), CLUSTER_TRIANGLES), len(triangles)),
        vertex_starts=np.append(numbers[::width], numbers[-1] + 1),
    )


def whole(positions: Rows, triangles: Rows) -> Clusters:
    """One cluster of the arrays as they are."""
    least, largest, _ = ends_of(triangles)
    vertices = np.array([least, largest + 1], np.int64)
    return Clusters(positions, triangles, np.array([0, len(triangles)]), vertices)


def bounds(clusters: Clusters) -> Array:
    """(C, 2, 3). A box with a broken vertex is NaN: it is never culled, so the kernels can count its triangles."""
    first, last = clusters.vertex_starts[[0, -1]]
    if isinstance(clusters.positions, DeviceRows):
        box, all_finite = clusters.positions.extent(range(first, last))
        return box[None] if all_finite else np.full((1, 2, 3), np.nan)
    axes, starts = np.ascontiguousarray(clusters.positions[first:last].T), clusters.vertex_starts[:-1] - first
    with np.errstate(invalid="ignore"):
        boxes = np.array([end.reduceat(axes, starts, axis=1) for end in (np.minimum, np.maximum)], np.float64)
    boxes[:, :, ~np.isfinite(boxes).all(axis=(0, 1))] = np.nan
    return boxes.transpose(2, 0, 1)
