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
from taichi_raster.errors import Unsupported
from taichi_raster.passes import readback
from taichi_raster.passes.plan import Pass, Plan, carried_by
from taichi_raster.passes.run import Sums, run_pass
from taichi_raster.passes.sums import statistics_of
from taichi_raster.passes.target import Target, cover
from taichi_raster.passes.workspace import Workspace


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
        self._passes: list[Pass] = []
        self._carried: frozenset[str] | None = None
        """What the targets hold of all `_passes`; None if they cannot be trusted."""
        self._serial = 0

    def _workspace_on(self, device: Device, samples: int) -> Workspace:
        if self._workspace is None or self._workspace.device is not device:
            self._workspace, self._targets, self._carried = Workspace(device), [], None
        if not self._targets or self._targets[0].window.samples != samples:
            self._targets = cover(self._workspace, self._size, samples)
        return self._workspace

    def _run(self, workspace: Workspace, plan: Plan) -> Sums:
        for target in self._targets if plan.clears else ():
            target.filled.clear()
        total, *others = (run_pass(workspace, plan, target) for target in self._targets)
        for sums in others:
            total.tallies += sums.tallies
        return total

    def draw(self, device: Device, drawn: Pass, outputs: tuple[str, ...], *, clear: bool) -> Result:
        earlier = [] if clear else self._passes
        if earlier:
            _check_continues(earlier[0], drawn)
        carried = carried_by(outputs) | (self._carried or frozenset() if earlier else frozenset())
        plan = Plan(drawn, outputs, carried, clears=not earlier)
        workspace = self._workspace_on(device, drawn.pipeline.samples)

        held, self._carried, self._serial = self._carried, None, self._serial + 1
        for index, again in enumerate(earlier if held != carried else ()):
            self._run(workspace, Plan(again, (), carried, clears=index == 0))
        sums = self._run(workspace, plan)
        self._passes, self._carried = [*earlier, drawn], carried

        images = readback.Readback(plan, self._targets, sums)
        arrays = {name: images.output(name) for name in outputs}
        statistics = functools.partial(statistics_of, plan, sums, device.adapter.backend)
        return Result(arrays, images.counter("complexity") if plan.counters else None, statistics, self._serial)

    def ndarray(self, device: Device, serial: int, name: str, like: Array) -> Any | None:
        """An output of draw number `serial`, copied within the device, if it is a plane that is still there."""
        current = serial == self._serial and self._workspace is not None and self._workspace.device is device
        if not current or device.is_cpu or len(self._targets) > 1 or name not in readback.PLANES:
            return None
        target = self._targets[0]
        plane = target.plane(readback.PLANES[name])
        return device.crop_to_ndarray(plane, plane.size // target.window.rows, like)
