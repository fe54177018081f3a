"""The arrays of a few plain shapes, as the arguments of a `Mesh`."""

from __future__ import annotations

from typing import Any

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument
from taichi_raster.scene import portable

_SIDES = [
    ((0, 0, -1), (0, -1, 0)),
    ((0, 0, 1), (0, -1, 0)),
    ((1, 0, 0), (0, 0, 1)),
    ((1, 0, 0), (0, 0, -1)),
    ((1, 0, 0), (0, -1, 0)),
    ((-1, 0, 0), (0, -1, 0)),
]
"""A box's +x, -x, +y, -y, +z and -z: the directions in which u and v grow on each."""


def _lengths(size: Any, count: int) -> Array:
    lengths = np.broadcast_to(arguments.finite(size, "size", (), (count,)), count)
    if (lengths <= 0).any():
        raise InvalidArgument(f"size must be above 0, not {size!r}")
    return lengths


def grid(rows: int, columns: int) -> tuple[Array, Array]:
    """Triangles and UVs. Seen from the front, it is a picture: the first row is on top, and the first column left."""
    corners = np.arange(rows * columns, dtype=np.int32).reshape(rows, columns)[:-1, :-1].reshape(-1, 1)
    v, u = np.divmod(np.arange(rows * columns), columns)
    triangles = corners + np.array([0, columns, columns + 1, 0, columns + 1, 1], np.int32)
    return triangles.reshape(-1, 3), np.stack([u / (columns - 1), v / (rows - 1)], axis=1)


def plane(size: Any) -> dict[str, Any]:
    triangles, uvs = grid(2, 2)
    return {"positions": np.insert((uvs - 0.5) * _lengths(size, 2), 1, 0, axis=1), "triangles": triangles, "uvs": uvs}


def box(size: Any) -> dict[str, Any]:
    triangles, uvs = grid(2, 2)
    sides = [(uvs - 0.5) @ (right, down) + np.cross(down, right) / 2 for right, down in _SIDES]
    return {
        "positions": np.concatenate(sides) * _lengths(size, 3),
        "triangles": np.concatenate([triangles + 4 * side for side in range(6)]),
        "uvs": np.tile(uvs, (6, 1)),
    }


def sphere(radius: float, segments: int) -> dict[str, Any]:
    if arguments.number(radius, "radius") <= 0:
        raise InvalidArgument(f"radius must be above 0, not {radius!r}")
    around = arguments.integer(segments, "segments", 3, 4096)
    down = (around + 1) // 2
    triangles, uvs = grid(down + 1, around + 1)
    sines, cosines = np.transpose([portable.sin_cos(360 * (k % around) / around) for k in range(around + 1)])
    rings, heights = np.transpose([portable.sin_cos(180 * k / down) for k in range(down + 1)])[:, :, None]
    rings[[0, -1]] = 0
    normals = np.stack(np.broadcast_arrays(rings * -sines, heights, rings * -cosines), axis=-1)
    quads = triangles.reshape(down, around, 2, 3)  # at each pole, one triangle of a quad has no area
    kept = np.concatenate([part.reshape(-1, 3) for part in (quads[0, :, 0], quads[1:-1], quads[-1, :, 1])])
    return {"positions": normals * radius, "triangles": kept, "normals": normals, "uvs": uvs}
