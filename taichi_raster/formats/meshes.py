"""Meshes from faces whose corners each choose their own position, UV and normal, as in OBJ and PLY."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.formats.source import Source


def _number_used(keys: Array, bound: int) -> tuple[Array, int]:
    """Each key's rank among the distinct keys, which lie below `bound`, and how many those are."""
    if bound > 4 * len(keys):
        distinct, ranks = np.unique(keys, return_inverse=True)
        return ranks.astype(np.int32), len(distinct)
    used = np.zeros(bound, bool)
    used[keys] = True
    table = np.cumsum(used, dtype=np.int32) - 1
    return table[keys], int(table[-1]) + 1


def per_vertex(vertices: Array, count: int, values: Array) -> Array:
    """For each of `count` vertices, the value at one of the corners that `vertices` gives to it."""
    table = np.empty(count, values.dtype)
    table[vertices] = values
    return table


def share_vertices(positions: Array, attributes: Sequence[Array], bounds: Array) -> tuple[Array, Array]:
    """Give one vertex to the corners of an object that agree in everything.

    positions, attributes: int32 for each corner: its position's index, and whatever else tells corners apart.
    bounds: where each object's corners begin, and at last their number. No object is empty.

    Returns each corner's vertex, and the same bounds among the vertices. These keep the order of their positions.
    """
    # Lay the objects' ranges of positions side by side.
    low = np.minimum.reduceat(positions, bounds[:-1]).astype(np.int64)
    spans = np.maximum.reduceat(positions, bounds[:-1]) - low + 1
    keys = np.repeat(np.cumsum(spans) - spans - low, np.diff(bounds))
    keys += positions
    vertices, count = _number_used(keys, int(spans.sum()))
    del keys

    # Only the corners on a seam need sorting. Each new vertex goes right after the one that it split from.
    for values in attributes:
        seam = np.flatnonzero(per_vertex(vertices, count, values)[vertices] != values)
        if len(seam):
            pairs = vertices[seam].astype(np.int64) << 32 | values[seam].astype(np.uint32)
            pairs, ranks = np.unique(pairs, return_inverse=True)
            parents = pairs >> 32
            copies = np.bincount(parents, minlength=count)
            vertices += (np.cumsum(copies) - copies).astype(np.int32)[vertices]
            vertices[seam] = parents[ranks] + ranks + 1
            count += len(pairs)
    return vertices, np.append(np.minimum.reduceat(vertices, bounds[:-1]), count)


def to_float32(values: Array) -> Array:
    """What is too large becomes infinite, and the renderer skips and counts its triangles."""
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float32)


def flip_v(uvs: Array) -> Array:
    """float32 UVs with their origin at the top left, from ones with it at the bottom left."""
    with np.errstate(invalid="ignore"):
        return to_float32(np.stack([uvs[:, 0], 1 - uvs[:, 1].astype(np.float64)], axis=1))


def warn_of_points_and_lines(source: Source, points: int, lines: int) -> None:
    found = [f"{count:,} {noun}{'s' * (count != 1)}" for count, noun in ((points, "point"), (lines, "line")) if count]
    if found:
        source.warn(f"skipped {' and '.join(found)}: only triangles are drawn")
