"""Choosing a camera from a few optional settings, and moving it through a clip."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array, Size
from taichi_raster.errors import InvalidArgument
from taichi_raster.scene import portable
from taichi_raster.scene.camera import Camera, checked_fov, framing, perspective_lens
from taichi_raster.scene.framing import aim, automatic_camera, depth_range, is_flat, swept_bounds
from taichi_raster.scene.scene import Scene

AUTOMATIC = "auto"
PLACED_FOV = 60
_FRAMING_FOV = 40


@dataclass(frozen=True, kw_only=True)
class Viewpoint:
    """Each setting that is given overrides that of the camera. `docs/command-line.md` has the rules."""

    camera: str | int | None = None
    """A camera of the scene by name or index, or `auto` for one that frames the bounds."""
    eye: Any = None
    target: Any = None
    fov: float | None = None
    near: float | None = None
    far: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.camera, bool) or not isinstance(self.camera, str | int | None):
            raise InvalidArgument(f"a camera is chosen by its name or index, not {self.camera!r}")
        if self.near is not None:
            arguments.number(self.near, "near")
        if self.far is not None and not (isinstance(self.far, float) and self.far == math.inf):
            arguments.number(self.far, "far")
        for name in ("eye", "target"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, arguments.finite(getattr(self, name), name, (3,)))
        if self.fov is not None:
            checked_fov(self.fov, "fov")

    def file_camera(self, scene: Scene) -> str | int | None:
        """Which of the scene's cameras to start from, if any."""
        if self.camera is None:
            return 0 if scene.cameras and self.eye is None else None
        named = any(camera.name == self.camera for camera in scene.cameras)
        return None if self.camera == AUTOMATIC and not named else self.camera

    def _free_camera(self, bounds: Array, subject: Array, size: Size) -> tuple[Camera, Array]:
        """A camera that owes nothing to the file, and the point that it looks at."""
        target = (subject[0] + subject[1]) / 2 if self.target is None else self.target
        if self.eye is None and self.target is None:
            return automatic_camera(bounds, subject, size, self.fov or _FRAMING_FOV), target
        if self.eye is None:
            camera = framing(subject, size, fov_y=self.fov or _FRAMING_FOV)
            eye, lens = camera.eye, camera.lens
        else:
            eye, lens = self.eye, perspective_lens(self.fov or PLACED_FOV)
        near, far = depth_range(bounds, eye, target)
        return Camera(view=aim(eye, target), lens=lens, near=near, far=far), target

    def _adjusted(self, camera: Camera, bounds: Array) -> Camera:
        """A camera of the file, moved, aimed and zoomed as asked."""
        if self.fov is not None:
            if not camera.perspective:
                raise InvalidArgument(f"camera {camera.name!r} is orthographic, so it has no fov to set")
            camera = replace(camera, lens=perspective_lens(self.fov), fits_aspect=True)
        eye = camera.eye if self.eye is None else self.eye
        if self.target is not None:
            camera = replace(camera, view=aim(eye, self.target))
        elif self.eye is not None:
            view = camera.view.copy()
            view[:3, 3] = -portable.dot(view[:3, :3], eye)
            camera = replace(camera, view=view)
        if self.eye is not None:
            _, far = depth_range(bounds, eye, eye if self.target is None else self.target)
            camera = replace(camera, far=max(camera.far, far))
        return camera

    def with_planes(self, camera: Camera) -> Camera:
        """A plane that was not given yields if the one that was lies on its wrong side."""
        near = camera.near if self.near is None else self.near
        far = camera.far if self.far is None else self.far
        if self.near is None and 0 < far <= near:
            near = far / 1000
        elif self.far is None and far <= near:
            far = near * 1000
        return replace(camera, near=near, far=far)

    def follow(self, scene: Scene, size: Size, times: Sequence[float] = ()) -> Callable[[float], Camera]:
        """A function from degrees turned to the camera, for the scene as it is posed at that call.

        The bounds are taken once, now or over all of `times`, so that the planes and the depth scales hold still.
        """
        which = self.file_camera(scene)
        bounds = swept_bounds(scene, times) if which is None or self.eye is not None else np.zeros((2, 3))
        frames_it = which is None and (self.eye is None or self.target is None)
        subject = swept_bounds(scene, times, subject=True) if frames_it and is_flat(bounds) else bounds

        def camera_at(degrees: float) -> Camera:
            if which is None:
                camera, pivot = self._free_camera(bounds, subject, size)
            else:
                camera, pivot = self._adjusted(scene.camera(which), bounds), self.target
            camera = self.with_planes(camera)
            return camera.turned(degrees, about=pivot) if degrees else camera

        return camera_at
