"""One load of the scene, with the settings that it was opened with, and what a page's wishes mean in it."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from taichi_raster.analysis.scan.floors import looks_like_a_level
from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument
from taichi_raster.lighting import PRESETS, Lighting
from taichi_raster.pipeline import CHOICES, Pipeline
from taichi_raster.scene import portable
from taichi_raster.scene.camera import Camera, perspective_lens
from taichi_raster.scene.framing import aim, depth_range
from taichi_raster.scene.viewpoint import PLACED_FOV
from taichi_raster.shots.shot import Shot
from taichi_raster.shots.take import Take
from taichi_raster.text import printable
from taichi_raster.viewer.messages import Pose, Switch, Wish
from taichi_raster.viewer.mirror import Mirror
from taichi_raster.views.panel import View, pipelines_of, takes_max

_MOST_WARNINGS = 20


def _rounded(point: Array, distance: float) -> tuple[float, float, float]:
    """To a hundred-thousandth of `distance` or so, as the page does."""
    x, y, z = (round(value, 5 - math.ceil(math.log10(distance))) + 0.0 for value in point.tolist())
    return x, y, z


@functools.lru_cache(maxsize=16)
def _relit(given: Lighting | None, name: str, ground: bool | None) -> Lighting | None:
    lighting = given if name == "given" else None if name == "none" else Lighting(name)
    if lighting is None or ground is None or ground == (lighting.ground is not False):
        return lighting
    return replace(lighting, ground=ground)


class World:
    def __init__(self, shot: Shot) -> None:
        """Loads the scene."""
        if not shot.views:
            raise InvalidArgument("objects is a table and not an image: name a view, and the page lists them beside it")
        self.shot, self._take = shot, Take(shot)
        self.inputs, self.mirror = self._take.inputs, Mirror(self._take.scene)
        self.pipeline = pipelines_of(shot.views[0], shot.pipeline)[0]
        self.mirror.catch_up(shot.time)
        motion = shot.motion
        is_still = self._take.frames == 1 and motion.given is None and motion.keys is None and not motion.poses
        self._still = motion.viewpoint.follow(self.mirror.source, shot.size) if is_still else None
        self._start, self._is_level = self._first_camera(), looks_like_a_level(self.mirror.scene.objects)

    def _first_camera(self) -> Pose | int | None:
        """A page's name for the shot's camera, if that holds still and there is a plainer one than None."""
        viewpoint, scene = self.shot.motion.viewpoint, self.mirror.source
        if self._still is None:
            return None
        if (which := viewpoint.file_camera(scene)) is not None:
            is_adjusted = any(value is not None for value in (viewpoint.eye, viewpoint.target, viewpoint.fov))
            return None if is_adjusted else scene.cameras.index(scene.camera(which))
        pose = self.pose_of(self._still(0))
        given = {name: tuple(at.tolist()) for name in ("eye", "target") if (at := getattr(viewpoint, name)) is not None}
        return Pose(given.get("eye", pose.eye), given.get("target", pose.target), pose.fov)

    def pose_of(self, camera: Camera) -> Pose:
        """The free camera that is most like it. It looks at a point as far away as the scene's middle."""
        low, high = self.mirror.bounds()
        ahead, across = float(portable.dot((low + high) / 2 - camera.eye, camera.forward)), portable.length(high - low)
        distance = max(ahead, float(across) / 20) or 1.0
        fov = 2 * math.degrees(math.atan(1 / abs(camera.lens[1, 1] or 1))) if camera.perspective else PLACED_FOV
        eye, target = (_rounded(point, distance) for point in (camera.eye, camera.eye + distance * camera.forward))
        return Pose(eye, target, min(max(round(fov, 4), 0.01), 179))

    def camera(self, wish: Wish) -> Camera:
        """The mirror must be at the wish's time."""
        which, viewpoint = wish.camera, self.shot.motion.viewpoint
        if which is None and self._still is not None:
            return self._still(0)
        if which is None:
            return self.mirror.looking(lambda: self._take.moment(self._take.timeline.nearest(wish.time))[1])
        if isinstance(which, int):
            return viewpoint.with_planes(self.mirror.scene.camera(which))
        eye, target = np.array(which.eye), np.array(which.target)
        near, far = (float(f"{plane:.3g}") for plane in depth_range(self.mirror.bounds(), eye, target))
        return viewpoint.with_planes(
            Camera(view=aim(eye, target), lens=perspective_lens(which.fov), near=near, far=far)
        )

    def pipeline_for(self, wish: Wish) -> Pipeline:
        switches: dict[str, Any] = {**wish.pipeline}  # type: ignore[dict-item]
        return replace(self.pipeline, **switches)

    def lighting_for(self, wish: Wish) -> Lighting | None:
        return _relit(self.shot.lighting, wish.lighting, wish.ground)

    def view_for(self, wish: Wish) -> View:
        """The shot's own view keeps its bands and the like."""
        first = self.shot.views[0]
        kept = ("min", "bands", "smooth", "objects", "area") if wish.view == first.name else ()
        options: dict[str, Any] = {name: getattr(first, name) for name in kept}
        if wish.view == "xray" and wish.selected in self.mirror.paths:
            options["objects"] = [self.mirror.paths[wish.selected or ""]]
        elif wish.view == "xray" and options.get("objects") is None:
            return View("color")  # in which to choose one
        if wish.view == "culled" and options.get("area") is None:
            options["area"] = self.mirror.bounds()
        if wish.max is not None and takes_max(wish.view):
            options |= {"max": wish.max, "bands": None}
        return View(wish.view, hiz_level=wish.hiz_level, overlay=wish.overlay, **options)

    @property
    def offers(self) -> tuple[object, ...]:
        """What a program may change of its `description`."""
        scene = self.mirror.source
        return scene.clip, bool(scene.lights), *(camera.name for camera in scene.cameras)

    def description(self, spots: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        """What a page builds its controls from."""
        shot, take, scene, view = self.shot, self._take, self.mirror.source, self.shot.views[0]
        clip = scene.clip.duration if scene.clip is not None and math.isfinite(scene.clip.duration) else 0
        lightings = [*["given"] * (shot.lighting is not None), "none", *PRESETS, *["file"] * bool(scene.lights)]
        return {
            "cameras": [printable(camera.name) or f"camera {index}" for index, camera in enumerate(scene.cameras)],
            "spots": spots,
            "span": [min(shot.time, 0), max(clip, take.timeline.time(take.frames - 1))],
            "moves": bool(clip) or take.frames > 1,
            "flies": self._is_level,
            "lightings": lightings,
            "switches": {name: CHOICES.get(name) for name in get_args(Switch)},
            "pipeline": {name: getattr(self.pipeline, name) for name in get_args(Switch)},
            "warnings": [printable(warning) for warning in scene.warnings[:_MOST_WARNINGS]],
            "start": {
                "camera": self._start,
                "time": take.timeline.time(0),
                "view": view.name,
                "max": view.max,
                "hiz_level": view.hiz_level,
                "overlay": view.overlay,
                "lighting": lightings[0],
                "ground": shot.lighting is not None and shot.lighting.ground is not False,
            },
        }
