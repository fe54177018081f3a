"""Frustum culling, on the host. It only spares work: the kernels would cull all that it does."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.render.prepare.table import SceneTable, times
from taichi_raster.scene.camera import Camera

Rows: TypeAlias = list[list[Any]]
"""A matrix so small that NumPy would be slower. Its entries are floats, or arrays with one for each of many views."""

SLACK = 2.0**-20
"""Of a distance: far more than the kernels' rounding."""
_CACHED_BOXES = 1 << 11


def _mix(first: list[Any], a: float, second: list[Any], b: float) -> list[Any]:
    return [p * a + q * b for p, q in zip(first, second, strict=True)]


def screen_rows(camera: Camera, clip_rows: Array, size: Size) -> Rows:
    """(5, 4), from world space around the eye to column * w, row * w, w, z and w - z."""
    return _screen_rows(camera.view[:3, :3].T.tolist(), clip_rows.tolist(), size)


def _screen_rows(axes: Any, clip_rows: Any, size: Size) -> Rows:
    x, y, z, r = ([*(a * i + b * j + c * k for i, j, k in axes), d] for a, b, c, d in clip_rows)
    w = _mix(z, 1, r, 1)
    return [_mix(w, size[0] / 2, x, size[0] / 2), _mix(w, size[1] / 2, y, -size[1] / 2), w, z, r]


def _planes(rows: Rows, left: int, top: int, width: int, height: int) -> Rows:
    """(6, 4): near, far, and the sides a pixel beyond the rectangle. Inside is positive."""
    column, row, w, near, far = rows
    across = _mix(column, 1, w, 1 - left), _mix(column, -1, w, left + width + 1)
    return [near, far, *across, _mix(row, 1, w, 1 - top), _mix(row, -1, w, top + height + 1)]


def _all_inside(planes: Rows, table: SceneTable, eye: Array) -> bool:
    (x0, y0, z0), (x1, y1, z1) = (_mix(end, 1, eye.tolist(), -1) for end in table.hull)
    return all(
        a * (x0 if a > 0 else x1) + b * (y0 if b > 0 else y1) + c * (z0 if c > 0 else z1) + d >= 0
        for a, b, c, d in planes
    )


def _slack(offsets: Array, extents: Array) -> Array:
    slack: Array = (np.abs(offsets) + extents).max(axis=0) * SLACK
    return slack


def _outside(planes: Array, offsets: Array, extents: Array, slack: Array) -> Array:
    """Of (6, 4) planes and (3, D) boxes, or of (6, 4, V) and (3, V, D)."""
    normals, distances = planes[:, :3, ..., None], planes[:, 3, ..., None]
    farthest = times(normals, offsets)
    farthest += times(np.abs(normals), extents + slack)
    return np.asarray((farthest < -distances - np.abs(distances) * SLACK).any(axis=0))


def _silhouette_misses(rows: Array, offsets: Array, axes: Array, slack: Array, pixels: tuple[int, ...]) -> Array:
    """Whether turned boxes miss a rectangle: seen along its ray, they are hexagons with sides along their axes."""
    left, top, width, height = pixels
    centred = rows[:3].copy()
    centred[:2] -= np.array([[left + width / 2], [top + height / 2]]) * rows[2]
    x, y, w = times(centred[:, :3, None], offsets) + centred[:, 3:]
    along_x, along_y, along_w = times(centred[:, :3, None, None], axes)
    slack = slack * np.abs(centred[:, :3]).sum(axis=1, keepdims=True)
    farthest = np.maximum(w + np.abs(along_w).sum(axis=0) + slack[2], 0)
    half_x, half_y = (width / 2 + 1) * farthest + slack[0], (height / 2 + 1) * farthest + slack[1]
    reach = np.abs(along_x[:, None] * along_y - along_y[:, None] * along_x).sum(axis=1)
    misses: Array = np.abs(along_x * y - along_y * x) > reach + np.abs(along_x) * half_y + np.abs(along_y) * half_x
    return np.asarray(misses.any(axis=0))


def may_be_in_view(
    table: SceneTable,
    submitted: Array,
    camera: Camera,
    clip_rows: Array,
    size: Size,
    pixels: tuple[int, int, int, int] | None,
) -> Array:
    """The submitted draws whose boxes may come within a pixel of the frame, or of (x, y, width, height) in it."""
    rows = screen_rows(camera, clip_rows, size)
    planes = _planes(rows, *(pixels or (0, 0, *size)))
    if _all_inside(planes, table, camera.eye):
        return submitted.nonzero()[0]
    with np.errstate(invalid="ignore", over="ignore"):
        offsets = table.centres - camera.eye[:, None]
        slack = _slack(offsets, table.extents)
        chosen = (submitted & ~_outside(np.array(planes), offsets, table.extents, slack)).nonzero()[0]
        if pixels is None:
            return chosen
        axes = table.half_axes.take(chosen, axis=2)
        kept: Array = chosen[~_silhouette_misses(np.array(rows), offsets[:, chosen], axes, slack[chosen], pixels)]
        return kept


def may_be_in_views(
    table: SceneTable, submitted: Array, cameras: Sequence[Camera], views: Array, clip_rows: Array, size: Size
) -> Array:
    """The same for many cameras, as a (V, D) mask. `views` and `clip_rows` are their (V, 4, 4) matrices."""
    planes: Array = np.array(_planes(_screen_rows(views[:, :3, :3].T, clip_rows.transpose(1, 2, 0), size), 0, 0, *size))
    eyes, in_view = np.array([camera.eye for camera in cameras]).T, np.tile(submitted, (len(cameras), 1))
    with np.errstate(invalid="ignore", over="ignore"):
        low, high = np.array(table.hull)[:, :, None] - eyes
        terms = planes[:, :3] * np.where(planes[:, :3] > 0, low, high)
        all_inside = (terms[:, 0] + terms[:, 1] + terms[:, 2] + planes[:, 3] >= 0).all(axis=0)
        tested, step = (~all_inside).nonzero()[0], max(_CACHED_BOXES // max(len(submitted), 1), 1)
        for some in (tested[start : start + step] for start in range(0, len(tested), step)):
            offsets, extents = table.centres[:, None] - eyes[:, some, None], table.extents[:, None]
            in_view[some] &= ~_outside(planes[:, :, some], offsets, extents, _slack(offsets, extents))
    return in_view
