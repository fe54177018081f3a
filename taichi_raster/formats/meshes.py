"""Meshes from faces whose corners each choose their own position, UV and normal, as in OBJ and PLY."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from taichi_raster.arguments import Array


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
    return vertices, np.append(np.minimum.reduceat(vertices, bounds[:-1]), [count])


def split_vertices(corners: Array, by_vertex: dict[str, Array], by_corner: dict[str, Array]) -> Array:
    """Move the values `by_corner` into `by_vertex`, copying vertices where needed. Returns each corner's vertex.

    `by_vertex` also gains `rows`, the file's vertex that each is a copy of.
    """
    bits = [column for values in by_corner.values() for column in values.view(np.int32).T]
    vertices, (_, count) = share_vertices(corners, bits, np.array([0, len(corners)]))
    examples = per_vertex(vertices, count, np.arange(len(corners), dtype=np.int32))
    rows = corners[examples]
    by_vertex.update({name: values[rows] for name, values in by_vertex.items()}, rows=rows)
    by_vertex.update({name: values[examples] for name, values in by_corner.items()})
    return vertices


def to_float32(values: Array) -> Array:
    """What is too large becomes infinite, and the renderer skips and counts its triangles."""
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float32)


def finite(normals: Array) -> Array:
    """float32, with 0 for what is not finite."""
    return np.nan_to_num(to_float32(normals), posinf=0, neginf=0)


def flip_v(uvs: Array) -> Array:
    """float32 UVs with their origin at the top left, from ones with it at the bottom left."""
    with np.errstate(invalid="ignore"):
        return to_float32(np.stack([uvs[:, 0], 1 - uvs[:, 1].astype(np.float64)], axis=1))


def flip_transform(transform: Array) -> Array:
    """A texture's (2, 3) transform for UVs that went through `flip_v`."""
    (a, b, c), (d, e, f) = transform.tolist()
    flipped: Array = np.array([[a, -b, b + c], [-d, e, 1 - e - f]]) + 0.0
    return flipped


def variety(colors: Array | None) -> int:
    """How much linear colours say: 2 if they differ, 1 if all are one, 0 if that is white or pale grey, -1 for none."""
    if colors is None or not len(colors):
        return -1
    if (colors != colors[0]).any():
        return 2
    return int(np.ptp(colors[0, :3]) > 0 or colors[0, 0] < 0.5)
