"""Placed meshes, and a scene's list of them."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator, MutableSequence
from typing import Any, overload

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array, frozen
from taichi_raster.errors import InvalidArgument
from taichi_raster.scene.journal import JOURNAL
from taichi_raster.scene.mesh import Mesh, triangle_count

_IDENTITY = frozen(np.eye(4))


class Object:
    """One placed mesh. `mesh`, `transform` and `visible` may be assigned between frames."""

    __slots__ = ("__weakref__", "_mesh", "_transform", "_visible", "name", "path")

    def __init__(
        self, mesh: Mesh, *, name: str = "", transform: Any = None, visible: bool = True, path: str = ""
    ) -> None:
        """`path` defaults to the name. A scene that already has that path appends `#2`, `#3` and so on."""
        self._mesh = arguments.instance(mesh, "mesh", Mesh)
        self._transform = _IDENTITY if transform is None else arguments.affine(transform, "transform")
        self._visible = arguments.flag(visible, "visible")
        self.name = arguments.instance(name, "name", str)
        self.path = arguments.instance(path, "path", str) or name or "object"

    def __repr__(self) -> str:
        return f"<Object {self.path!r} of {triangle_count(self._mesh)} triangles>"

    def __setstate__(self, state: tuple[dict[str, Any] | None, dict[str, Any]]) -> None:
        of_subclass, slots = state
        for name, value in {**(of_subclass or {}), **slots}.items():
            setattr(self, name, value)
        frozen(self._transform)

    @property
    def mesh(self) -> Mesh:
        return self._mesh

    @mesh.setter
    def mesh(self, mesh: Mesh) -> None:
        JOURNAL.assign(self, "_mesh", arguments.instance(mesh, "mesh", Mesh))

    def update(self, **arrays: Any) -> None:
        """Take the present values of `positions`, `colors`, `count` and so on, as its mesh's `updated` does."""
        valid = inspect.signature(self._mesh.updated).parameters
        for name in arrays:
            arguments.choice(name, f"array of a {type(self._mesh).__name__}", valid)
        self.mesh = self._mesh.updated(**arrays)

    @property
    def transform(self) -> Array:
        """float64 (4, 4), from object to world space. It is read-only: assign a new one."""
        return self._transform

    @transform.setter
    def transform(self, matrix: Any) -> None:
        JOURNAL.assign(self, "_transform", arguments.affine(matrix, "transform"))

    @property
    def visible(self) -> bool:
        return self._visible

    @visible.setter
    def visible(self, visible: bool) -> None:
        JOURNAL.assign(self, "_visible", arguments.flag(visible, "visible"))


def _as_object(item: object) -> Object:
    return Object(item) if isinstance(item, Mesh) else arguments.instance(item, "each of objects", Object)


class ObjectList(MutableSequence[Object]):
    """A scene's objects: a list that keeps their paths unique and counts its own changes."""

    def __init__(self, objects: Iterable[Object | Mesh] = ()) -> None:
        self.revision = 0
        self._items: list[Object] = []
        self._by_path: dict[str, Object] = {}
        self._suffixes: dict[str, int] = {}
        self[:] = objects

    def _admit(self, obj: Object) -> Object:
        stem = obj.path
        while self._by_path.setdefault(obj.path, obj) is not obj:
            self._suffixes[stem] = self._suffixes.get(stem, 1) + 1
            obj.path = f"{stem}#{self._suffixes[stem]}"
        return obj

    @overload
    def __getitem__(self, index: int) -> Object: ...
    @overload
    def __getitem__(self, index: slice) -> list[Object]: ...
    def __getitem__(self, index: int | slice) -> Object | list[Object]:
        return self._items[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, slice) and not isinstance(value, Iterable):
            raise InvalidArgument(f"objects must be a list of Object, not {type(value).__name__}")
        given: Any = [_as_object(item) for item in value] if isinstance(index, slice) else _as_object(value)
        with JOURNAL.lock:
            self.revision += 1
            objects = list(self._items)
            objects[index] = given
            # Objects that stay claim their paths first, so that it is a newcomer that gets the suffix.
            self._by_path = {obj.path: obj for obj in objects if self._by_path.get(obj.path) is obj}
            self._items = [self._admit(obj) for obj in objects]

    def __delitem__(self, index: int | slice) -> None:
        with JOURNAL.lock:
            self.revision += 1
            for obj in self._items[index] if isinstance(index, slice) else [self._items[index]]:
                self._by_path.pop(obj.path, None)
            del self._items[index]

    def insert(self, index: int, value: Object | Mesh) -> None:
        with JOURNAL.lock:
            self.revision += 1
            self._items.insert(index, self._admit(_as_object(value)))

    def __copy__(self) -> ObjectList:
        return ObjectList(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[Object]:
        return iter(self._items)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, list | ObjectList) and self._items == list(other)

    def __repr__(self) -> str:
        return repr(self._items)
