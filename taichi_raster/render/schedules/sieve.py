"""The CPU's schedule for a scene of many triangles: a sieve before set-up, and in a small view phases of drawing."""

from __future__ import annotations

from taichi_raster.backend.buffer import Buffer
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.setup import Stage
from taichi_raster.kernels.geometry.sieve import NOTE_WORDS, PHASES, SIFTED_WORDS, Sifting, sift_triangles
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.raster.state import Variant
from taichi_raster.kernels.records import Room, Window
from taichi_raster.render.memory.target import Target
from taichi_raster.render.memory.workspace import Workspace, divide_up
from taichi_raster.render.prepare.plan import Plan, Sweep
from taichi_raster.render.schedules.schedule import Batch
from taichi_raster.render.schedules.strips import Strips

DENSE = 2
"""From so many triangles for each pixel on, enough groups have no sample or are hidden to repay looking for them."""
_MOST_SLOTS_GUESSED = 1 << 19


def _allows_phases(plan: Plan) -> bool:
    """Whether only the nearest fragment of each pixel matters, and its keys are those that the sieve can compare."""
    pipeline, sweeps = plan.pipeline, plan.sweeps
    if len(sweeps) > 1 or sweeps[0].writes & (c.COUNTERS | c.STENCIL) or plan.atomic or plan.ranks is not None:
        return False
    is_plain = plan.settings.hiz_serves and not plan.settings.wide and pipeline.samples == 1
    return is_plain and pipeline.depth_write and plan.clears


class Sieve(Strips):
    def __init__(self, workspace: Workspace, plan: Plan, window: Window) -> None:
        super().__init__(workspace, plan, window)
        triangles, (width, height) = int(plan.draws.rows["triangle_count"].sum()), plan.draws.size
        is_dense = triangles >= DENSE * width * height * plan.draws.views
        self.drops_unseen = plan.puts_off_fates and is_dense and plan.pipeline.samples == 1
        self._allows_phases = _allows_phases(plan)
        self._is_phased, self._phase, self._depth = self.drops_unseen and self._allows_phases, 0, self.device.unused

    @property
    def most_triangles(self) -> int:
        """Few of a dense view's triangles take a slot."""
        return self.workspace.capacity.batch_triangles if self.drops_unseen else super().most_triangles

    def room_for(self, triangles: int) -> Room:
        return super().room_for(
            min(triangles, _MOST_SLOTS_GUESSED) if self.drops_unseen and not self.plan.atomic else triangles
        )

    def _sift(self, stage: Stage, span: int) -> Buffer:
        scratch, stretches = self.workspace.scratch, self._segment_count
        if not self._phase:
            self._sifted = scratch("sifted", stretches * SIFTED_WORDS)
            self._notes = scratch("notes", stretches * NOTE_WORDS) if self._is_phased else self.device.unused
        sifting = Sifting(span, self.drops_unseen, self._is_phased, self._phase, self._depth, self._sifted, self._notes)
        self.device.run(sift_triangles, divide_up(stage.assembly.triangle_count, span), c.CPU_SHAPE, stage, sifting)
        return self._sifted

    def _variant(self, sweep: Sweep, batch: Batch) -> Variant:
        """It does not depend on the frame's size, so that another size compiles nothing."""
        return super()._variant(sweep, batch)._replace(reordered=self._allows_phases and not batch.cut.kind)

    def rasterize(self, sweep: Sweep, batch: Batch, target: Target) -> None:
        """A later phase that does not fit raises `Overflow` with part of the batch drawn."""
        if not self._is_phased or batch.cut.kind:
            super().rasterize(sweep, batch, target)
            return
        sweep, stage = sweep._replace(writes=sweep.writes | c.OWNER, is_reordered=True), batch.stage
        super().rasterize(sweep, batch, target)
        self._depth, status = target[planes.DEPTH], self.device.read(stage.out.status)
        for self._phase in range(1, PHASES):
            status[[c.ENTRIES, c.CLIP_QUEUE, c.CHUNKS_DONE]] = 0
            self._set_up(stage)
            super().rasterize(sweep, batch._replace(bins=self.sort(stage, batch.bins.room)), target)
        self._phase = 0
