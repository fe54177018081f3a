"""A renderer's frame on the device, through one pass or several.

A pass makes only what its own outputs need. If a further pass asks for an image that the earlier ones did not make, or
the runtime was restarted in between, those are simply drawn again: a `Pass` is a snapshot, and results never vary.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from taichi_raster.arguments import Array, Size
from taichi_raster.backend.device import Device
from taichi_raster.errors import InvalidArgument, Unsupported
from taichi_raster.render.draw import Sums, run_windows
from taichi_raster.render.memory import readback
from taichi_raster.render.memory.target import Target, cover
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.prepare.plan import Pass, Plan, carried_by
from taichi_raster.render.sums import statistics_of


class Result(NamedTuple):
    arrays: dict[str, Any]
    coverage: Array | None
    statistics: Callable[[], dict[str, Any]]
    serial: int


def _check_continues(first: Pass, further: Pass) -> None:
    for field in ("depth_format", "depth_mode", "samples"):
        before, now = getattr(first.pipeline, field), getattr(further.pipeline, field)
        if before != now:
            raise Unsupported(f"with clear=False, {field} must stay {before}, as in the frame's first pass, not {now}")


class Framebuffer:
    def __init__(self, size: Size) -> None:
        self._size = size
        self._workspace: Workspace | None = None
        self._targets: list[Target] = []
        self._spare: list[Target] = []
        self._passes: list[Pass] = []
        self._carried: frozenset[str] | None = None
        """What the targets hold of all `_passes`; None if they cannot be trusted."""
        self._serial = 0
        self._ever_continued = False
        """Until then the CPU's images go to the frames without a copy, and a further pass would draw them again."""
        self._ever_reused = False
        """Until a query or a further pass has needed the depth's keys, the CPU does not keep those either."""

    def workspace_on(self, device: Device) -> Workspace:
        if self._workspace is None or self._workspace.device is not device:
            self._workspace, self._targets, self._spare, self._carried = Workspace(device), [], [], None
        return self._workspace

    def _fitted(self, device: Device, targets: list[Target], samples: int) -> list[Target]:
        if not targets or targets[0].window.samples != samples or targets[0].device is not device:
            return cover(self.workspace_on(device), self._size, samples)
        return targets

    def spare(self, device: Device, samples: int) -> list[Target]:
        """Targets of the frame's size that are no part of it."""
        self._spare = self._fitted(device, self._spare, samples)
        return self._spare

    def start_over(self, device: Device, samples: int) -> list[Target]:
        """The frame's targets, for a caller who will fill them and then `adopt` the result."""
        self._targets = self._fitted(device, self._targets, samples)
        self._carried, self._serial = None, self._serial + 1
        return self._targets

    def _restore(self, device: Device, carried: frozenset[str]) -> None:
        """Make the targets hold depth, stencil and `carried` of all passes so far."""
        workspace, self._ever_reused = self.workspace_on(device), True
        if self._carried != carried:
            targets = self.start_over(device, self._passes[0].pipeline.samples)
            for index, again in enumerate(self._passes):
                run_windows(workspace, Plan(again, (), carried, clears=index == 0), targets)
            self._carried = carried

    def last_frame(self, device: Device) -> tuple[list[Target], Pass]:
        """The targets, with the frame's depth, and its last pass."""
        if not self._passes:
            raise InvalidArgument("there is no depth to query yet: render a frame first")
        self._restore(device, self._carried or frozenset())
        return self._targets, self._passes[-1]

    def draw(self, device: Device, drawn: Pass, outputs: tuple[str, ...], *, clear: bool) -> Result:
        earlier, carried = [] if clear else self._passes, carried_by(outputs)
        if earlier:
            _check_continues(earlier[0], drawn)
            carried |= self._carried or frozenset()
        plan = Plan(drawn, outputs, carried, clears=not earlier, keeps_depth=bool(earlier) or self._ever_reused)
        if earlier:
            self._restore(device, carried)
        sums = run_windows(self.workspace_on(device), plan, self.start_over(device, drawn.pipeline.samples))
        return self._finish(plan, sums, earlier)

    def adopt(self, drawn: Pass, outputs: tuple[str, ...], sums: Sums) -> Result:
        """Take the targets to hold what drawing this pass would have left."""
        return self._finish(Plan(drawn, outputs, carried_by(outputs), clears=True), sums, [])

    def _finish(self, plan: Plan, sums: Sums, earlier: list[Pass]) -> Result:
        self._ever_continued |= bool(earlier)
        device = self._targets[0].device
        keeps = self._ever_continued and device.is_cpu
        self._passes, self._carried = [*earlier, plan.drawn], plan.carried
        if device.is_cpu and not keeps:
            self._carried = frozenset() if all("depth" in target.filled for target in self._targets) else None
        images = readback.Readback(self.workspace_on(device), plan, self._targets, sums, keeps_carried=keeps)
        arrays = images.outputs()
        statistics = functools.partial(statistics_of, plan, sums, device.adapter.backend)
        return Result(arrays, images.take("complexity") if plan.counters else None, statistics, self._serial)

    def ndarray(self, device: Device, serial: int, name: str, like: Array) -> Any | None:
        """An output of draw number `serial`, copied within the device, if it is a plane that is still there."""
        current = serial == self._serial and self._workspace is not None and self._workspace.device is device
        if not current or device.is_cpu or len(self._targets) > 1 or name not in readback.PLANES:
            return None
        target = self._targets[0]
        plane = target.plane(readback.PLANES[name])
        return device.crop_to_ndarray(plane, plane.size // target.window.rows, like)
