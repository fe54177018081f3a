"""Cameras over time: turning, orbiting, a turntable, keyframes, and lists of poses."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array, Size
from taichi_raster.errors import InvalidArgument, located
from taichi_raster.options import table
from taichi_raster.scene import portable
from taichi_raster.scene.camera import Camera, perspective_lens
from taichi_raster.scene.framing import aim, depth_range, swept_bounds
from taichi_raster.scene.lights import moved
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Scene
from taichi_raster.scene.viewpoint import PLACED_FOV, Viewpoint
from taichi_raster.shots.poses import FixedPose, Pose, read_poses
from taichi_raster.shots.spline import Spline

MOTIONS = ("auto", "still", "orbit", "turntable")
PLACING = ("name", "eye", "target", "motion", "turn")
KEYS = (*PLACING, "fov", "near", "far", "keys", "poses")
_MOST_SAMPLES = 128


class Timeline(NamedTuple):
    start: float
    fps: float
    frames: int
    times: Sequence[float] = ()
    """Of each frame, if a list of poses gives them."""

    def time(self, index: int) -> float:
        return self.times[index] if self.times else self.start + index / self.fps

    def nearest(self, time: float) -> int:
        """The frame that shows a time best."""
        if self.times:
            return int(np.abs(np.array(self.times[: self.frames]) - time).argmin())
        return min(max(round((time - self.start) * self.fps), 0), self.frames - 1)

    def samples(self) -> list[int]:
        """Every frame of a short clip, and frames spread evenly over a long one."""
        count = min(self.frames, _MOST_SAMPLES)
        return [step * (self.frames - 1) // max(1, count - 1) for step in range(count)]


CameraAt = Callable[[int], Camera]
"""From a frame's index to its camera."""


class Keyframes(NamedTuple):
    times: Array
    values: Array
    """(K, 7): eye, target and field of view."""

    @staticmethod
    def of(keys: Any, fov: float) -> Keyframes:
        """A key keeps what it leaves out from the key before it."""
        if not isinstance(keys, list | tuple) or not keys:
            raise InvalidArgument(f"camera keys must be a list of tables with time, eye and target, not {keys!r}")
        times: list[float] = []
        state, values = {"fov": fov}, []
        for index, key in enumerate(keys):
            with located(f"camera key {index + 1}"):
                state |= table(key, "keyframe", ("time", "eye", "target", "fov"))
                if missing := [name for name in ("time", "eye", "target") if name not in state]:
                    raise InvalidArgument(f"it needs {' and '.join(missing)}")
                times.append(arguments.number(state.pop("time"), "time"))
                if index and times[-1] <= times[-2]:
                    raise InvalidArgument(f"its time, {times[-1]:g}, must be later than {times[-2]:g}")
                checked = Viewpoint(eye=state["eye"], target=state["target"], fov=state["fov"])
                aim(checked.eye, checked.target)
                values.append([*checked.eye, *checked.target, checked.fov])
        return Keyframes(np.array(times), np.array(values, np.float64))


def _planes(bounds: Array, eyes: Sequence[Array]) -> dict[str, Any]:
    """One pair for a whole path, so that the depth scales hold still."""
    ranges = np.array([depth_range(bounds, eye, (bounds[0] + bounds[1]) / 2) for eye in eyes])
    return {"near": float(ranges[:, 0].min()), "far": float(ranges[:, 1].max())}


class Turntable:
    """A clip that turns a copy of a scene about the vertical, so that the light moves over it."""

    name = "turntable"

    def __init__(self, source: Scene, pivot: Array, start: float, duration: float, degrees: float) -> None:
        self.duration = duration
        self._source, self._pivot, self._start, self._degrees = source, pivot, start, degrees

    def turn(self, time: float) -> Array:
        """(4, 4), from the scene's own space to where it is drawn."""
        turn = portable.rotation(np.array([0, 1, 0]), -self._degrees * (time - self._start) / self.duration)
        turn[:3, 3] = self._pivot - portable.dot(turn[:3, :3], self._pivot)
        return turn

    def pose(self, scene: Scene, time: float) -> None:
        self._source.pose(time)
        turn = self.turn(time)
        placed = portable.matmul(turn, np.array([obj.transform for obj in self._source.objects]).reshape(-1, 4, 4))
        for copy, obj, transform in zip(scene.objects, self._source.objects, placed, strict=True):
            copy.mesh, copy.transform, copy.visible = obj.mesh, transform, obj.visible
        scene.lights[:] = [moved(light, turn) for light in self._source.lights]


@dataclass(frozen=True, kw_only=True)
class Motion:
    """The `camera` table of a shot."""

    viewpoint: Viewpoint = field(default_factory=Viewpoint)
    kind: str = "auto"
    turn: float | None = None
    """Degrees over the clip. A full turn loops without a repeated frame."""
    keys: Keyframes | None = None
    poses: Sequence[Pose] = ()
    given: Camera | Sequence[Camera] | Callable[[float], Camera] | None = None
    """From Python: one camera, one for each frame, or a function of the time."""

    @staticmethod
    def of(value: Any, size: Size) -> Motion:
        if isinstance(value, Camera) or callable(value):
            return Motion(given=value)
        if isinstance(value, list | tuple) and value and all(isinstance(item, Camera) for item in value):
            return Motion(given=list(value))
        keys = table(value, "camera", KEYS)
        for path in filter(keys.__contains__, ("keys", "poses")):
            if others := [name for name in (*PLACING, "keys") if name in keys and name != path]:
                raise InvalidArgument(f"camera {path} say where the camera is, so {others[0]} cannot go with them")
        lens = {name: keys.get(name) for name in ("eye", "target", "fov", "near", "far")}
        viewpoint = Viewpoint(camera=keys.get("name"), **lens)
        kind = arguments.choice(keys.get("motion", "auto"), "motion", MOTIONS)
        if kind == "still" and keys.get("turn"):
            raise InvalidArgument("a still camera cannot have a turn")
        if not isinstance(keys.get("poses", ""), str | os.PathLike):
            raise InvalidArgument(f"camera poses must be the name of a CSV or JSON file, not {keys['poses']!r}")
        return Motion(
            viewpoint=viewpoint,
            kind=kind,
            turn=arguments.number(keys["turn"], "turn", -1e9, 1e9) if "turn" in keys else None,
            keys=Keyframes.of(keys["keys"], viewpoint.fov or PLACED_FOV) if "keys" in keys else None,
            poses=read_poses(Path(keys["poses"]), size, viewpoint.fov) if "poses" in keys else (),
        )

    @property
    def listed(self) -> int | None:
        """How many frames there are cameras for, if they are a list."""
        return len(self.given) if isinstance(self.given, Sequence) else len(self.poses) or None

    def _follow_given(self, timeline: Timeline) -> CameraAt:
        given = self.given
        if isinstance(given, Sequence):
            return given.__getitem__
        if callable(given):
            return lambda index: arguments.instance(given(timeline.time(index)), "the camera function's result", Camera)
        assert given is not None
        return lambda index: given

    def _follow_keys(self, keys: Keyframes, bounds: Array, timeline: Timeline) -> CameraAt:
        spline, planes = Spline(keys.times, keys.values), _planes(bounds, list(keys.values[:, :3]))

        def camera_at(index: int) -> Camera:
            eye, target, (fov,) = np.split(spline.at(timeline.time(index)), [3, 6])
            return self.viewpoint.with_planes(Camera(view=aim(eye, target), lens=perspective_lens(fov), **planes))

        return camera_at

    def _default_turn(self, scene: Scene, times: Sequence[float]) -> float:
        """A full one, unless the file animates the camera itself."""
        which = self.viewpoint.file_camera(scene)
        if self.kind == "auto" and which is not None and scene.clip is not None:
            views = set()
            for time in times[:: len(times) // 16 + 1]:
                scene.pose(time)
                views.add(scene.camera(which).view.tobytes())
            return 360 if len(views) == 1 else 0
        return 0 if self.kind == "still" else 360

    def _follow_viewpoint(
        self, scene: Scene, size: Size, timeline: Timeline, times: list[float]
    ) -> tuple[Scene, CameraAt]:
        viewpoint, mounted = self.viewpoint, self.viewpoint.file_camera(scene) is not None and scene.clip is not None
        turn = self._default_turn(scene, times) if self.turn is None else self.turn
        turned_by = viewpoint.follow(scene, size, times)
        pivot = viewpoint.target
        if self.kind in ("orbit", "turntable") and pivot is None:
            low, high = swept_bounds(scene, times, subject=True)
            pivot = (low + high) / 2

        def camera_at(index: int) -> Camera:
            if mounted:
                scene.pose(timeline.time(index))
            degrees = 0 if self.kind == "turntable" else turn * index / timeline.frames
            return turned_by(0).turned(degrees, about=pivot) if self.kind == "orbit" and degrees else turned_by(degrees)

        if self.kind != "turntable":
            return scene, camera_at
        copies = [Object(obj.mesh, name=obj.name, path=obj.path) for obj in scene.objects]
        clip = Turntable(scene, pivot, timeline.start, timeline.frames / timeline.fps, turn)
        turning = Scene(copies, clips=[clip], lights=scene.lights)
        turning.warnings, turning.lighting_warnings = scene.warnings, scene.lighting_warnings
        return turning, camera_at

    def described(self, scene: Scene, timeline: Timeline) -> dict[str, Any]:
        """JSON-ready: its `kind`, and the degrees of its `turn`. `auto` is named by what it comes to in this scene."""
        for kind, path in ("given", self.given), ("keys", self.keys), ("poses", self.poses or None):
            if path is not None:
                return {"kind": kind, "turn": None}
        times = [timeline.time(index) for index in timeline.samples()]
        turn = self._default_turn(scene, times) if self.turn is None else self.turn
        is_on_the_spot = self.viewpoint.file_camera(scene) is not None and self.viewpoint.target is None
        kind = self.kind if self.kind != "auto" else "pan" if is_on_the_spot else "orbit"
        return {"kind": kind if turn and timeline.frames > 1 else "still", "turn": turn}

    def follow(self, scene: Scene, size: Size, timeline: Timeline) -> tuple[Scene, CameraAt]:
        """The scene to render, which differs from `scene` only on a turntable, and its cameras."""
        times = [timeline.time(index) for index in timeline.samples()]
        if self.given is not None:
            return scene, self._follow_given(timeline)
        if self.keys is not None:
            return scene, self._follow_keys(self.keys, swept_bounds(scene, times), timeline)
        if self.poses:
            planes = _planes(swept_bounds(scene, times), [pose.camera.eye for pose in self.poses])
            cameras = [pose.camera for pose in self.poses]
            unset = [{} if isinstance(pose, FixedPose) else planes for pose in self.poses]
            return scene, lambda index: self.viewpoint.with_planes(replace(cameras[index], **unset[index]))
        return self._follow_viewpoint(scene, size, timeline, times)
