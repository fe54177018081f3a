"""The triangles' fates, for a pass that dropped triangles unseen: they are counted if the statistics are ever read."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any

from taichi_raster.kernels.geometry.binning import Bins
from taichi_raster.kernels.geometry.setup import Stage
from taichi_raster.kernels.records import Room, Window
from taichi_raster.render.draw import Drawing, schedule_for
from taichi_raster.render.memory.target import Target, cover
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.prepare.plan import Pass, Plan, Sweep
from taichi_raster.render.schedules.schedule import Batch, Borrower, Schedule
from taichi_raster.render.sums import Totals


class _SetUpAlone(Borrower):
    def sort(self, stage: Stage, room: Room) -> Bins:
        self.check(stage, room)
        return self._bins(room)

    def rasterize(self, sweep: Sweep, batch: Batch, target: Target) -> None:
        pass


def _set_up_alone(workspace: Workspace, plan: Plan, window: Window) -> Schedule:
    return _SetUpAlone(schedule_for(workspace, plan, window))


class Recount:
    def __init__(self, workspace: Workspace, plan: Plan, again: Callable[[int], Pass] | None) -> None:
        self._workspace, self._device = weakref.ref(workspace), workspace.device
        self._again: Callable[[int], Pass] | None = again or [plan.drawn].__getitem__
        self._totals: list[Totals | None] = [None] * plan.draws.views
        workspace.keeper.owe(self)

    def figures(self, view: int) -> dict[str, Any]:
        if (totals := self._totals[view]) is None:
            assert self._again is not None
            workspace, drawn = self._workspace() or Workspace(self._device), self._again(view)
            plan = Plan(drawn, (), frozenset(), clears=True)
            targets = cover(workspace, drawn.draws.size, drawn.pipeline.samples)[:1]
            sums = Drawing(workspace, plan, targets, _set_up_alone).result().sums()
            totals = self._totals[view] = Totals(plan, sums, self._device.adapter.backend)
        return totals.figures(0)

    def bring_home(self) -> None:
        for view in range(len(self._totals)):
            self.figures(view)
        self._again = None
