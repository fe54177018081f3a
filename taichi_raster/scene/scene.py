"""A scene: objects, cameras, and the clips that move them."""

from __future__ import annotations

import fnmatch
import os
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument, unknown
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.lights import Light, checked_lights
from taichi_raster.scene.mesh import Mesh, triangle_count
from taichi_raster.scene.objects import Object, ObjectList


class Clip(Protocol):
    """An animation of a scene."""

    name: str
    duration: float

    def pose(self, scene: Scene, time: float) -> None:
        """Assign the transforms, meshes and cameras for `time`. The result must not depend on earlier calls."""


class Scene:
    """Objects in submission order. They may be changed, added and removed between frames."""

    def __init__(
        self,
        objects: Iterable[Object | Mesh] = (),
        *,
        cameras: Iterable[Camera] = (),
        clips: Iterable[Clip] = (),
        lights: Iterable[Light] = (),
    ) -> None:
        self._objects = ObjectList(objects)
        self.cameras = [arguments.instance(camera, "each of cameras", Camera) for camera in cameras]
        self.clips = list(clips)
        self._clip = self.clips[0] if self.clips else None
        self.warnings: list[str] = []
        """What the loader left out of the file."""
        self.lights = list(checked_lights(lights))
        """Those of `lighting="file"`."""
        self.lighting_warnings: list[str] = []
        """What it left out that only a `Lighting` would show. The first such render warns of them."""

    @staticmethod
    def from_trimesh(geometry: object) -> Scene:
        """A copy of a `trimesh.Trimesh` or `trimesh.Scene`, with its instances, colours, UVs and materials."""
        from taichi_raster.scene.from_trimesh import convert

        return convert(geometry)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as a GLB, with the clips of a loader. Whatever glTF cannot hold is a `SceneWarning`."""
        from taichi_raster.output.models import save

        save(self, path)

    def __repr__(self) -> str:
        return f"<Scene of {len(self.objects)} objects, {self.triangle_count} triangles>"

    @property
    def objects(self) -> ObjectList:
        return self._objects

    @objects.setter
    def objects(self, objects: Iterable[Object | Mesh]) -> None:
        self._objects[:] = objects

    @property
    def triangle_count(self) -> int:
        """Of all objects, hidden ones too."""
        return sum(triangle_count(obj.mesh) for obj in self.objects)

    @property
    def bounds(self) -> Array:
        """float64 (2, 3): the world-space box around the visible objects as they are posed now; zeros if none."""
        ends = []
        for obj in self.objects:
            if obj.visible and len(obj.mesh.used_positions):
                upright = np.count_nonzero(obj.transform[:3, :3], axis=1).max() <= 1
                x, y, z = np.asarray(obj.mesh.bounds if upright else obj.mesh.used_positions, np.float64).T
                axes = [a * x + b * y + c * z + d for a, b, c, d in obj.transform[:3]]
                ends += [[axis.min() for axis in axes], [axis.max() for axis in axes]]
        return np.array([np.min(ends, axis=0), np.max(ends, axis=0)]) if ends else np.zeros((2, 3))

    @property
    def clip(self) -> Clip | None:
        """The clip that `time` plays: the first by default. Assign a name, an index, or None to stop animating."""
        return self._clip

    @clip.setter
    def clip(self, which: Clip | str | int | None) -> None:
        if isinstance(which, str | int):
            which = self.clips[_find("clip", which, [clip.name for clip in self.clips])]
        self._clip = which

    def pose(self, time: float | None) -> None:
        """Move everything that the clip animates to where it is at `time`, in seconds. None moves nothing."""
        if time is None:
            return
        time = arguments.number(time, "time")
        if self._clip is not None:
            self._clip.pose(self, time)

    def camera(self, which: str | int) -> Camera:
        """One of `cameras`, by name or index."""
        return self.cameras[_find("camera", which, [camera.name for camera in self.cameras])]

    def find(self, patterns: str | Iterable[str]) -> list[int]:
        """The indices of the objects whose name or path equals or matches one of the shell-style `patterns`.

        A pattern that matches nothing is an error.
        """
        found: set[int] = set()
        for pattern in [patterns] if isinstance(patterns, str) else patterns:
            arguments.instance(pattern, "a pattern", str)
            matches = {
                index
                for index, obj in enumerate(self.objects)
                if any(text == pattern or fnmatch.fnmatchcase(text, pattern) for text in (obj.name, obj.path))
            }
            if not matches:
                raise InvalidArgument(f"no object's name or path matches {pattern!r}")
            found |= matches
        return sorted(found)


def _find(kind: str, which: str | int, names: list[str]) -> int:
    if which in names:
        return names.index(str(which))
    if not names:
        raise InvalidArgument(f"the scene has no {kind}s, so {kind} {which!r} cannot be used")
    if str(which).isdecimal() and int(which) < len(names):
        return int(which)
    raise unknown(kind, which, [*filter(None, names), f"0 to {len(names) - 1}"])
