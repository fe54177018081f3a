"""The viewer's own copy of a scene.

It holds still through the several renders of one picture, whatever the program does to the scene meanwhile. And its
objects can be hidden without a change to the user's.
"""

from __future__ import annotations

from collections.abc import Callable, Set

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.ndarrays import LOCK
from taichi_raster.scene import portable
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.journal import JOURNAL
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Scene
from taichi_raster.text import printable


class Mirror:
    def __init__(self, source: Scene) -> None:
        self.source, self.scene = source, Scene()
        self.scene.lighting_warnings = source.lighting_warnings
        self.paths: dict[str, int] = {}
        """The objects' indices, by their paths as a page shows them."""
        self._places: dict[int, int] = {}
        """And by the identities of the source's."""
        self._boxes, (self._visible, self._filled) = np.zeros((0, 2, 3)), np.zeros((2, 0), bool)
        self._revision, self._count, self._seen = 0, JOURNAL.count, self._outline()
        self._stale: set[int] = set()
        self._listed: int | None = None
        self._time: float | None = None
        self._filter: tuple[Set[str], str | None] | None = None

    def _outline(self) -> tuple[object, ...]:
        """All that can change without an assignment to an object. Lights and cameras never change in place."""
        source = self.source
        return source.objects.revision, JOURNAL.texture_count, source.clip, *source.lights, *source.cameras

    def _note_changes(self) -> bool:
        assigned, outline = JOURNAL.since(self._count), self._outline()
        ours = self._places.keys() if assigned is None else assigned & self._places.keys()
        self._stale.update(self._places[identity] for identity in ours)
        changed, self._count, self._seen = bool(ours) or outline != self._seen, JOURNAL.count, outline
        return changed

    @property
    def revision(self) -> int:
        """Rises whenever the program has changed the source. Our own posing does not count."""
        with JOURNAL.lock:
            self._revision += self._note_changes()
            return self._revision

    def _copy_list(self) -> None:
        objects = list(self.source.objects)
        self.scene.objects = [Object(obj.mesh, name=obj.name, path=obj.path) for obj in objects]
        self.paths = {printable(obj.path): index for index, obj in enumerate(objects)}
        self._places = {id(obj): index for index, obj in enumerate(objects)}
        self._boxes, (self._visible, self._filled) = np.zeros((len(objects), 2, 3)), np.zeros((2, len(objects)), bool)
        self._stale, self._listed = set(range(len(objects))), self.source.objects.revision

    def _copy_stale(self) -> None:
        indices = sorted(self._stale)
        objects = [self.source.objects[index] for index in indices]
        for index, obj in zip(indices, objects, strict=True):
            copy = self.scene.objects[index]
            if copy.mesh is not obj.mesh:
                copy.mesh = obj.mesh
            if not np.array_equal(copy.transform, obj.transform):
                copy.transform = obj.transform
        corners = portable.box_corners(np.array([obj.mesh.bounds for obj in objects], np.float64))
        placed = portable.transform_points(np.array([obj.transform[:3] for obj in objects])[:, None], corners)
        self._boxes[indices] = np.stack([placed.min(axis=1), placed.max(axis=1)], axis=1)
        self._visible[indices] = [obj.visible for obj in objects]
        self._filled[indices] = corners.any(axis=(1, 2))  # an empty mesh has a box of zeros
        self._stale, self._filter = set(), None

    def catch_up(self, time: float) -> int:
        """Take the source as it is now, posed at `time` if that is another than before. Returns the revision."""
        with LOCK, JOURNAL.lock:
            revision = self.revision
            if time != self._time:
                self.source.pose(time)
                self._time = time
                self._note_changes()
            if self._listed != self.source.objects.revision:
                self._copy_list()
            if self._stale:
                self._copy_stale()
            self.scene.lights[:], self.scene.cameras[:] = self.source.lights, self.source.cameras
            return revision

    def looking(self, find: Callable[[], Camera]) -> Camera:
        """For a function that may pose the source at another time."""
        with JOURNAL.lock:
            self._revision += self._note_changes()
            camera = find()
            if self._note_changes():
                self.source.pose(self._time)
                self._note_changes()
            return camera

    def show(self, time: float, hidden: Set[str] = frozenset(), isolated: str | None = None) -> Scene:
        """The scene as it was last taken, unless that was at another time."""
        if time != self._time:
            self.catch_up(time)
        if self._filter != (hidden, isolated):
            shown = self._visible.copy()
            shown[[self.paths[path] for path in hidden if path in self.paths]] = False
            if isolated is not None:
                shown &= np.arange(len(shown)) == self.paths.get(isolated, -1)
            for obj, visible in zip(self.scene.objects, shown.tolist(), strict=True):
                if obj.visible != visible:
                    obj.visible = visible
            self._filter = (hidden, isolated)
        return self.scene

    def bounds(self, path: str | None = None) -> Array:
        """(2, 3): the box around one object, or around all that the source shows."""
        boxes = self._boxes[self._visible & self._filled] if path is None else self._boxes[None, self.paths[path]]
        return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)]) if len(boxes) else np.zeros((2, 3))
