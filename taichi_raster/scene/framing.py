"""Which part of a scene a camera should frame, and the camera that does."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.scene import portable
from taichi_raster.scene.camera import Camera, framing, look_at_view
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


def aim(eye: Array, target: Array) -> Array:
    """The view matrix with +y up, or with -z up when it looks straight up or down."""
    x, _, z = portable.normalize(target - eye)
    return look_at_view(eye, target, (0, 1, 0) if max(abs(x), abs(z)) > 1e-6 else (0, 0, -1))


def depth_range(bounds: Array, eye: Array, pivot: Array) -> tuple[float, float]:
    """Near and far planes that hold the box, with room to move, from anywhere on an orbit around `pivot`."""
    reach = max(float(portable.length(np.array(corner) - pivot)) for corner in itertools.product(*bounds.T))
    distance = float(portable.length(eye - pivot))
    far = 2 * (distance + reach) or 1.0
    return max((distance - reach) / 4, min(far / 10_000, (distance or far) / 20)), far


def swept_bounds(scene: Scene, times: Sequence[float], *, subject: bool = False) -> Array:
    """The box that holds the scene, or its subject, at all of `times`; without any, as it is posed now."""

    def now() -> Array:
        return subject_bounds(scene, scene.bounds) if subject else scene.bounds

    if scene.clip is None or not times:
        return now()
    boxes = []
    for time in reversed(times):  # which leaves the scene as it starts
        scene.pose(time)
        boxes.append(now())
    return union(boxes)


def automatic_camera(bounds: Array, subject: Array, size: Size, fov_y: float) -> Camera:
    """It frames the `subject`, and its planes hold all of `bounds`."""
    camera = framing(subject, size, fov_y=fov_y)
    if np.array_equal(subject, bounds):
        return camera
    centre = (subject[0] + subject[1]) / 2
    near, far = depth_range(bounds, camera.eye, centre)
    return Camera(view=aim(camera.eye, centre), lens=camera.lens, near=near, far=far)
