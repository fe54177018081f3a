"""Which part of a scene a camera should frame."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.scene import portable
from taichi_raster.scene.scene import Scene

_FLAT = 1 / 16
"""A scene with less height than this part of its width may be something that stands on a wide ground."""
_RISE = 1 / 8
"""What reaches above this part of the scene's height is not ground."""
_WIDER = 4
"""How many times as wide as its subject a ground must be before it is cropped."""


def union(boxes: Iterable[Array]) -> Array:
    corners = np.concatenate(list(boxes))
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def _width(box: Array) -> float:
    return float((box[1] - box[0])[::2].max())


def is_flat(bounds: Array) -> bool:
    return bool(0 < bounds[1, 1] - bounds[0, 1] < _FLAT * _width(bounds))


def subject_bounds(scene: Scene, bounds: Array) -> Array:
    """The scene's `bounds`, narrowed to what stands on the ground if that ground is far wider.

    Vertices decide, not objects, since a town and its ground are often one mesh.
    """
    if not is_flat(bounds):
        return bounds
    height, boxes = bounds[1, 1] - bounds[0, 1], []
    for obj in scene.objects:
        if obj.visible and len(obj.mesh.used_positions):
            points = portable.transform_points(obj.transform[:3], obj.mesh.used_positions.astype(np.float64))
            raised = points[points[:, 1] > bounds[0, 1] + _RISE * height]
            boxes += [union([raised])] if len(raised) else []
    subject = union(boxes) if boxes else bounds.copy()
    subject[:, 1] = bounds[:, 1]
    return subject if _WIDER * _width(subject) < _width(bounds) else bounds
