"""The outputs of a frame, or of a batch of views: on the CPU NumPy arrays, and on a GPU planes until they are read.

A frame is a batch of one. Each output has the views on its first axis, and each pass has drawn a part of them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.backend import runtime
from taichi_raster.backend.adapters import Request
from taichi_raster.backend.ndarrays import LOCK
from taichi_raster.errors import InvalidArgument, Unsupported
from taichi_raster.kernels.raster.planes import Plane
from taichi_raster.render.draw import Drawing, Drawn
from taichi_raster.render.interpolation import Topology, interpolate
from taichi_raster.render.memory.readback import shape_of
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.outputs import DECLARED, OUTPUTS
from taichi_raster.render.parts import DevicePart, HostPart, Part, Store, host_part
from taichi_raster.render.prepare.plan import Pass, Plan


def _check_is_image(name: str) -> None:
    if not DECLARED[name].dtype:
        raise InvalidArgument(f"{name} is not an image, so it has no Taichi ndarray")


def _uploaded(array: Array, requests: list[Request]) -> Any:
    with LOCK:
        return runtime.acquire(requests).to_ndarray(array.view(np.uint8) if array.dtype == bool else array)


class HostContents:
    """One frame's, with nothing left to work out."""

    known = OUTPUTS

    def __init__(
        self,
        arrays: dict[str, Any],
        statistics: dict[str, Any],
        requests: list[Request],
        topology: Topology | None = None,
    ) -> None:
        self.names, self._arrays, self._statistics = tuple(arrays), arrays, statistics
        self._requests, self._topology = requests, topology

    def read(self, name: str) -> Any:
        return self._arrays[name]

    def on_device(self, name: str) -> Any:
        _check_is_image(name)
        return _uploaded(self._arrays[name], self._requests)

    def statistics(self) -> dict[str, Any]:
        return self._statistics

    def interpolate(self, values: Any, *, nearest: bool) -> Array:
        return interpolate(self.read, self._topology, values, nearest=nearest)


class Results:
    """Of all views."""

    known = OUTPUTS

    def __init__(self, names: tuple[str, ...], views: int, size: Size, requests: list[Request]) -> None:
        self.names, self.requests, self.size = names, requests, size
        self.topologies: list[Topology | None] = [None] * views
        self._store = Store(views)
        self.parts: list[Part] = []

    def __getstate__(self) -> dict[str, Any]:
        views = range(self._store.views)
        for name in self.names:
            self.read(name)
        return vars(self) | {"parts": [HostPart(views, [self.statistics(view) for view in views].__getitem__)]}

    def add(
        self,
        workspace: Workspace,
        plan: Plan,
        drawing: Drawing | Drawn,
        places: Sequence[int] = (0,),
        *,
        in_use: Collection[Plane] = (),
        again: Callable[[int], Pass] | None = None,
    ) -> None:
        """A pass, whose views have these `places` among all. `host_part` explains the rest."""
        if workspace.device.is_host:
            self.parts.append(host_part(workspace, plan, drawing.result(), self._store, places, in_use, again))
        else:
            self.parts.append(DevicePart(workspace, plan, drawing, self._store, places))

    def read(self, name: str) -> Any:
        with LOCK:
            for part in self.parts:
                part.fetch(name)
        if name not in self._store.arrays:  # there are no views
            output = DECLARED[name]
            return np.empty((0, *shape_of(name, *self.size)), output.dtype) if output.dtype else []
        return self._store.arrays[name]

    def _part_of(self, view: int) -> tuple[Part, int]:
        part = next(part for part in self.parts if view in part.places)
        return part, part.places.index(view)

    def read_view(self, name: str, view: int) -> Any:
        with LOCK:
            self._part_of(view)[0].fetch(name)
        return self._store.arrays[name][view]

    def on_device(self, name: str, view: int | None = None) -> Any:
        """Of one view, or of all."""
        _check_is_image(name)
        shape, views = shape_of(name, *self.size), range(self._store.views) if view is None else range(view, view + 1)
        if not views:
            raise InvalidArgument("a batch of no views has no Taichi ndarray")
        with LOCK:
            parts = self.parts if view is None else [self._part_of(view)[0]]
            waiting = [part for part in parts if isinstance(part, DevicePart) and part.source is not None]
            if len(waiting) < len(parts):
                return _uploaded(self.read(name) if view is None else self.read_view(name, view), self.requests)
            device, dtype = waiting[0].device, np.dtype(DECLARED[name].dtype.replace("bool", "uint8"))
            if len(views) * math.prod(shape) * dtype.itemsize // 4 > device.adapter.max_words:
                raise Unsupported(f"{name} is too large for one array of {device.adapter.name}: ask for fewer views")
            image = device.image((len(views), *shape) if view is None else shape, dtype)
            for part in waiting:
                part.finish(name, image, views)
            return image.ndarray

    def statistics(self, view: int) -> dict[str, Any]:
        part, index = self._part_of(view)
        with LOCK:
            return part.statistics(index)

    def view(self, view: int) -> ViewContents:
        return ViewContents(self, view)


class ViewContents:
    """One frame's."""

    known = OUTPUTS

    def __init__(self, results: Results, view: int) -> None:
        self.names, self.results, self._view = results.names, results, view
        self._arrays: dict[str, Any] = {}
        self._statistics: dict[str, Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        arrays, results = {name: self.read(name) for name in self.names}, self.results
        return HostContents, (arrays, self.statistics(), results.requests, results.topologies[self._view])

    def read(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays.setdefault(name, self.results.read_view(name, self._view))
        return self._arrays[name]

    def on_device(self, name: str) -> Any:
        return self.results.on_device(name, self._view)

    def statistics(self) -> dict[str, Any]:
        if self._statistics is None:
            self._statistics = self.results.statistics(self._view)
        return self._statistics

    def interpolate(self, values: Any, *, nearest: bool) -> Array:
        return interpolate(self.read, self.results.topologies[self._view], values, nearest=nearest)
