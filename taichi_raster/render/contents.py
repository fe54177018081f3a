"""A frame's outputs: NumPy arrays from the start on the CPU, and on a GPU its planes, until they are read."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

from taichi_raster.backend import runtime
from taichi_raster.backend.adapters import Request
from taichi_raster.backend.ndarrays import LOCK
from taichi_raster.errors import Error, InvalidArgument
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.raster.planes import Plane
from taichi_raster.object_table import ObjectTable
from taichi_raster.render import summaries
from taichi_raster.render.draw import Drawing, Drawn
from taichi_raster.render.memory import finishing
from taichi_raster.render.memory.readback import Readback, shape_of, visible_pixels
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.outputs import DECLARED, OUTPUTS
from taichi_raster.render.prepare.plan import Plan, planes_of
from taichi_raster.render.sums import labels_of, object_table, statistics_of


def _check_is_image(name: str) -> None:
    if not DECLARED[name].dtype:
        raise InvalidArgument(f"{name} is not an image, so it has no Taichi ndarray")


def _table(plan: Plan, drawn: Drawn, labels: dict[str, Any]) -> ObjectTable:
    visible = visible_pixels(drawn.targets, len(plan.draws.submission.objects))
    return object_table(plan, drawn.sums(), labels, visible)


class HostContents:
    known = OUTPUTS

    def __init__(
        self, arrays: dict[str, Any], statistics: dict[str, Any] | Callable[[], dict[str, Any]], requests: list[Request]
    ) -> None:
        self.names, self._arrays, self._statistics, self._requests = tuple(arrays), arrays, statistics, requests

    def __reduce__(self) -> tuple[Any, ...]:
        return HostContents, (self._arrays, self.statistics(), self._requests)

    def read(self, name: str) -> Any:
        return self._arrays[name]

    def on_device(self, name: str) -> Any:
        _check_is_image(name)
        with LOCK:
            return runtime.acquire(self._requests).to_ndarray(self._arrays[name])

    def statistics(self) -> dict[str, Any]:
        statistics = self._statistics
        self._statistics = statistics = statistics() if callable(statistics) else statistics
        return statistics


def _on_host(plan: Plan, drawn: Drawn, in_use: Collection[Plane], requests: list[Request]) -> HostContents:
    readback, sums, backend = (
        Readback(plan, drawn.targets, in_use=in_use),
        drawn.sums,
        drawn.targets[0].device.adapter.backend,
    )
    arrays = {
        name: _table(plan, drawn, labels_of(plan)) if name == "objects" else readback.output(name)
        for name in plan.outputs
    }
    coverage = readback.image(planes.COVERAGE) if plan.counters else None

    def statistics() -> dict[str, Any]:
        return statistics_of(plan, sums(), backend) | (
            {} if coverage is None else summaries.of_arrays(arrays, coverage)
        )

    return HostContents(arrays, statistics, requests)


class _OnDevice:
    """The planes that a frame's outputs are made from."""

    def __init__(self, plan: Plan, drawing: Drawing | Drawn) -> None:
        self.plan, self._drawing = plan, drawing
        self.labels = labels_of(plan) if "objects" in plan.outputs else {}  # an object may be renamed later
        self.planes = {plane for name in plan.outputs for plane in planes_of(name, plan.pipeline.samples)}
        if plan.counters:
            self.planes.add(planes.COVERAGE)

    def settle(self) -> None:
        """Wait for the pass, and let go of its other planes."""
        targets, sums = self._drawing.result()
        self._drawing = Drawn([target.only(self.planes) for target in targets], sums)

    def result(self) -> Drawn:
        return self._drawing.result()


class DeviceContents:
    known = OUTPUTS

    def __init__(self, workspace: Workspace, plan: Plan, drawing: Drawing | Drawn, requests: list[Request]) -> None:
        self.names, self._requests, self._device = plan.outputs, requests, workspace.device
        self._arrays: dict[str, Any] = {}
        self._statistics: dict[str, Any] | None = None
        self._failure: Error | None = None
        self._source: _OnDevice | None = _OnDevice(plan, drawing)
        (width, height), samples = plan.draws.size, plan.pipeline.samples
        words = sum(layers * each for layers, each in (plane.shape(samples) for plane in self._source.planes))
        finishing.prepare(self._device, plan)
        workspace.keeper.expect(self._source)
        workspace.keeper.keep(self, 4 * words * (width + 31) * (height + 31) + 128 * len(plan.draws) + (1 << 20))

    def __reduce__(self) -> tuple[Any, ...]:
        return HostContents, ({name: self.read(name) for name in self.names}, self.statistics(), self._requests)

    def bring_home(self) -> None:
        try:
            for name in self.names:
                self.read(name)
            self.statistics()
        except Error as error:  # it is for whoever reads this frame
            self._failure = error.with_traceback(None)
        self._source = None

    def _on_device(self) -> _OnDevice:
        if self._source is None:
            assert self._failure is not None
            raise self._failure
        return self._source

    def read(self, name: str) -> Any:
        with LOCK:
            if name not in self._arrays:
                source = self._on_device()
                plan, drawn = source.plan, source.result()
                if name == "objects":
                    self._arrays[name] = _table(plan, drawn, source.labels)
                else:
                    self._arrays[name] = finishing.read(name, plan, drawn.targets)
            return self._arrays[name]

    def on_device(self, name: str) -> Any:
        _check_is_image(name)
        with LOCK:
            if self._source is None:
                return runtime.acquire(self._requests).to_ndarray(self.read(name))
            plan, targets = self._source.plan, self._source.result().targets
            image = self._device.image(shape_of(name, *plan.draws.size), DECLARED[name].dtype)
            for target in targets:
                finishing.finish(name, plan, target, image)
            return image.ndarray

    def statistics(self) -> dict[str, Any]:
        with LOCK:
            if self._statistics is None:
                source = self._on_device()
                plan, (targets, sums) = source.plan, source.result()
                counted = summaries.of_planes(plan.outputs, targets) if plan.counters else {}
                self._statistics = statistics_of(plan, sums(), self._device.adapter.backend) | counted
            return self._statistics


def contents_of(
    workspace: Workspace, plan: Plan, drawing: Drawing | Drawn, in_use: Collection[Plane], requests: list[Request]
) -> HostContents | DeviceContents:
    """`in_use` has the planes that the CPU will go on drawing into. A GPU draws into copies."""
    if workspace.device.is_host:
        return _on_host(plan, drawing.result(), in_use, requests)
    return DeviceContents(workspace, plan, drawing, requests)
