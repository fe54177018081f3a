"""A pixel's history: each of its fragments in order, and why it passed or failed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.backend.language import row_type, words_in
from taichi_raster.kernels.raster.images import clear_window
from taichi_raster.kernels.raster.state import NO_HIZ
from taichi_raster.kernels.raster.trace import Event, trace_pixel
from taichi_raster.render.draw import sweeps_of
from taichi_raster.render.memory.target import cover
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.prepare import depth_codes
from taichi_raster.render.prepare.plan import Pass, Plan
from taichi_raster.render.schedules.geometry import Batch, Batches
from taichi_raster.render.schedules.raster import FineRaster, quad_cost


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


def _trace(workspace: Workspace, fine_raster: FineRaster, batch: Batch, lane: int) -> Array:
    device, raster = workspace.device, fine_raster.begin(batch)
    variant = fine_raster.variant._replace(hiz=NO_HIZ, tally=False)
    device.run(clear_window, variant, raster)
    events = workspace.scratch("events", batch.entries * words_in(Event))
    step = workspace.steps_per_launch(1, 3 * quad_cost(variant, raster.window.samples))
    for raster.first_entry in range(0, batch.entries, step):
        raster.end_entry = raster.first_entry + step
        device.run(trace_pixel, variant, raster, lane, events)
    rows = device.read(events, batch.entries * words_in(Event)).view(row_type(Event))
    covering: Array = rows[rows["covered"] != 0]
    covering["draw"] += batch.draws.start
    return covering


def history_at(workspace: Workspace, drawn: Pass, size: Size, x: int, y: int) -> list[PixelEvent]:
    """After a pre-pass, it is that of the counted pass."""
    pipeline = replace(drawn.pipeline, schedule="tiled")
    plan = Plan(replace(drawn, pipeline=pipeline), ["depth_complexity"], frozenset(), clears=True)
    [target] = cover(workspace, size, pipeline.samples, (x & -2, y & -2, 1 + (x & 1), 1 + (y & 1)))
    batches = Batches(workspace, plan, target.window)
    for sweep in sweeps_of(plan):
        fine_raster = FineRaster(workspace, plan, target, sweep, by_quads=True)
        events = np.concatenate([_trace(workspace, fine_raster, batch, (y & 1) * 2 + (x & 1)) for batch in batches])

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
