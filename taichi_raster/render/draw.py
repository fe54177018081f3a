"""One pass over one window, stage by stage.

draws -> vertices -> set-up and clipping -> bins -> fine raster -> owners, shading -> resolve
         \\____________________________ for each batch ______________________________/
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.kernels import constants as c
from taichi_raster.pipeline import FUNCTIONS
from taichi_raster.render.memory.target import Target
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.prepare.plan import Plan
from taichi_raster.render.schedules import paint
from taichi_raster.render.schedules.geometry import Batches
from taichi_raster.render.schedules.raster import ACCEPT_EQUAL, FineRaster, Sweep


@dataclass
class Sums:
    """For each draw of a pass."""

    fates: Array
    """(draws, FATE_NAMES). Every window sets up all triangles, so these are the whole frame's."""
    tallies: Array
    """(draws, TALLIES)."""

    @staticmethod
    def zeros(draws: int) -> Sums:
        return Sums(np.zeros((draws, len(c.FATE_NAMES)), np.int64), np.zeros((draws, c.TALLIES), np.int64))

    def rasterized(self) -> Array:
        counts: Array = self.fates[:, c.WHOLE] + self.fates[:, c.CUT_PIECES]
        return counts


def sweeps_of(plan: Plan) -> Iterator[Sweep]:
    pipeline, function = plan.pipeline, FUNCTIONS.index(plan.pipeline.depth_func)
    depth = (c.DEPTH | c.OWNER * plan.finds_owners | plan.ids * (not plan.atomic)) * pipeline.depth_write
    others = plan.counters | c.SHOWN * plan.paints | c.BLEND * plan.blends | c.STENCIL * (pipeline.stencil is not None)
    if not pipeline.prepass:
        yield Sweep(depth | others, function)
    else:
        yield Sweep(depth, function)
        if others:
            yield Sweep(others, function | ACCEPT_EQUAL)


def _run_window(workspace: Workspace, plan: Plan, target: Target) -> Sums:
    sums = Sums.zeros(len(plan.draws))
    batches = Batches(workspace, plan, target.window)
    paint.prepare(workspace, plan, target)
    for index, sweep in enumerate(sweeps_of(plan)):
        fine_raster = FineRaster(workspace, plan, target, sweep)
        for batch in batches:
            raster, tallies = fine_raster.draw(batch)
            if sweep.writes & c.OWNER:
                paint.describe_owners(workspace, plan, target, batch, raster)
            if sweep.writes & c.SHOWN:
                paint.shade_batch(workspace, plan, target, batch, raster)
            if tallies is not None:
                sums.tallies[batch.draws] += tallies
            if index == 0:
                sums.fates[batch.draws] += batch.fates
    if plan.paints:
        paint.resolve(workspace, target)
    return sums


def run_windows(workspace: Workspace, plan: Plan, targets: list[Target]) -> Sums:
    for target in targets if plan.clears else ():
        target.filled.clear()
    total, *others = (_run_window(workspace, plan, target) for target in targets)
    for sums in others:
        total.tallies += sums.tallies
    return total
