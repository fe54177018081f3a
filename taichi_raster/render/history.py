"""A pixel's history: each of its fragments in order, and why it passed or failed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.backend.language import row_type, words_in
from taichi_raster.kernels.constants import QUAD_SHAPE
from taichi_raster.kernels.raster.state import NO_HIZ
from taichi_raster.kernels.raster.trace import Event, trace_pixel
from taichi_raster.kernels.records import Window
from taichi_raster.render.draw import Drawing, schedule_for
from taichi_raster.render.memory.target import Target, cover
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.prepare import depth_codes
from taichi_raster.render.prepare.plan import Pass, Plan, Sweep
from taichi_raster.render.schedules import raster
from taichi_raster.render.schedules.schedule import Batch, Borrower, Schedule


@dataclass(frozen=True, kw_only=True)
class PixelEvent:
    object: int
    name: str
    triangle: int
    depth: float
    stored_depth: float
    """What it was tested against. With multisampling, both are those of its first covered sample."""
    passed: bool
    """Whether it passed the stencil and depth tests, as `overdraw` counts."""
    reason: str
    """`passed`, `discarded` by the alpha test after passing, or the test that failed: `stencil` or `depth`."""


class _Trace(Borrower):
    """For a window of one quad: one thread draws its list, and notes what became of each triangle in one lane."""

    def __init__(self, lender: Schedule, lane: int) -> None:
        super().__init__(lender)
        self._lane = lane
        self.events: list[Array] = []
        """Of each batch of the last sweep."""

    def rasterize(self, sweep: Sweep, batch: Batch, target: Target) -> None:
        variant = raster.variant_of(self.plan, sweep, batch, QUAD_SHAPE)._replace(hiz=NO_HIZ, tally=False)
        traffic = raster.traffic_of(sweep, variant, target)
        arguments = raster.raster_of(self, sweep, batch, variant, traffic, raster.add_planes(target, traffic))
        words = min(int(self.device.read(batch.bins.lists, 2)[1]), batch.bins.room.entries) * words_in(Event)
        events = self.workspace.scratch("events", words)
        self.device.run(trace_pixel, 1, variant, arguments, self._lane, events)
        if sweep == self.plan.sweeps[-1]:
            rows = self.device.read(events, words).view(row_type(Event))
            self.events.append(rows[rows["covered"] != 0])
            self.events[-1]["draw"] += batch.cut.draws.start


def history_at(workspace: Workspace, drawn: Pass, size: Size, x: int, y: int) -> list[PixelEvent]:
    """After a pre-pass, it is that of the counted pass."""
    pipeline, tries = replace(drawn.pipeline, schedule="tiled", owner_alpha=None, model="hiz"), []

    def tracing(workspace: Workspace, plan: Plan, window: Window) -> Schedule:
        tries.append(_Trace(schedule_for(workspace, plan, window), (y & 1) * 2 + (x & 1)))
        return tries[-1]

    plan = Plan(replace(drawn, pipeline=pipeline), ("depth_complexity",), frozenset(), clears=True)
    targets = cover(workspace, size, pipeline.samples, (x & -2, y & -2, 1 + (x & 1), 1 + (y & 1)))
    Drawing(workspace, plan, targets, tracing).settle()
    events = np.concatenate(tries[-1].events)

    depths, stored = (depth_codes.to_depth(events[name][None], pipeline)[0].tolist() for name in ("key", "stored"))
    history = []
    for event, depth, stored_depth in zip(events, depths, stored, strict=True):
        owner, passed = int(drawn.draws.object[event["draw"]]), bool(event["stencil_ok"] & event["depth_ok"])
        reasons = ("passed" if event["kept"] else "discarded", "depth" if event["stencil_ok"] else "stencil")
        history.append(
            PixelEvent(
                object=owner,
                name=drawn.draws.submission.objects[owner].name,
                triangle=int(event["index"]),
                depth=depth,
                stored_depth=stored_depth,
                passed=passed,
                reason=reasons[not passed],
            )
        )
    return history
