"""One pass, from its draws to its planes. `docs/architecture.md` follows a frame through it.

tables -> vertices -> set-up and clipping -> bins -> fine raster -> surfaces, shading
\\_________________________________ for each batch _________________________________/

The host only submits. It does not wait to see whether a batch fits its buffers on a GPU: it asks when the first result
is wanted, and draws the pass again if one did not.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from taichi_raster.kernels import constants as c
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.records import Window
from taichi_raster.render.memory.ledger import Ledger, Sums
from taichi_raster.render.memory.tables import Tables
from taichi_raster.render.memory.target import Target
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.models import start_ahead
from taichi_raster.render.prepare.plan import Plan
from taichi_raster.render.schedules.atomic import Atomic
from taichi_raster.render.schedules.blocks import Blocks
from taichi_raster.render.schedules.schedule import Batch, Overflow, Schedule
from taichi_raster.render.schedules.shading import resolve_light
from taichi_raster.render.schedules.sieve import Sieve
from taichi_raster.render.schedules.strips import Strips

if TYPE_CHECKING:
    from taichi_raster.render.lighting.painter import Painter

Scheduler: TypeAlias = Callable[[Workspace, Plan, Window], Schedule]


def schedule_for(workspace: Workspace, plan: Plan, window: Window) -> Schedule:
    on_cpu = Sieve if workspace.device.is_host and plan.is_heavy else Strips
    tiled = (on_cpu if workspace.device.is_host else Blocks)(workspace, plan, window)
    return Atomic(tiled) if plan.atomic else tiled


def _batches(schedule: Schedule, tables: Tables) -> Iterator[Batch]:
    """The pass's triangles, in order, made ready to draw. There is at least one batch, even if it is empty."""
    start, transformed = 0, None
    while start < tables.rows.triangles or transformed is None:
        cut = tables.rows.cut(start, schedule.most_triangles, schedule.workspace.limits.batch_vertices)
        room, uploaded = schedule.room_for(cut.slots), tables.of(cut)
        if cut.kind:
            stage, transformed = schedule.set_up_marks(uploaded.geometry, cut, room), cut.draws
        else:
            if cut.draws != transformed or schedule.drops_unseen:  # one mesh may span many batches
                vertices, transformed = schedule.transform(uploaded.geometry), cut.draws
            stage = schedule.set_up(uploaded.geometry, vertices, cut.triangles, room)
        try:
            bins = schedule.sort(stage, room)
        except Overflow:
            continue
        yield schedule.batch_of(cut, uploaded, stage, bins)
        start = cut.end


def _blank_the_rest(plan: Plan, target: Target) -> None:
    """Give the target the planes on request that no stage will clear."""
    for plane in plan.carried:
        cleared_later = plan.paints if plane is planes.COLOR else plane.flag and plan.pipeline.depth_write
        if plane not in target and not cleared_later:
            target.add(plane, plan.background if plane is planes.COLOR else plane.blank)


def _draw_window(
    schedule: Schedule, tables: Tables, target: Target, ledger: Ledger, painter: Painter | None, *, is_first: bool
) -> None:
    plan, only_batch = schedule.plan, None
    if painter is not None and planes.COLOR not in target:
        painter.paint_backdrop(target)
    _blank_the_rest(plan, target)
    for index, sweep in enumerate(plan.sweeps):
        for batch in [only_batch] if only_batch else _batches(schedule, tables):
            if batch is not only_batch:  # every window and sweep meets the same fates
                ledger.enter(batch.cut, batch.stage.out.status, batch.bins.room, has_fates=is_first and not index)
            schedule.rasterize(sweep, batch, target)
            if plan.surfaces and sweep.writes & c.OWNER:
                schedule.describe(batch, target)
            if sweep.writes & c.SHOWN:
                schedule.shade(batch, target, painter)
            target.drop(planes.SHOWN, *[planes.OWNER] * (plan.ranks is None))  # slots mean nothing in the next batch
            only_batch = batch if batch.cut.is_whole else None
    if plan.keeps_light:
        resolve_light(target, schedule.workspace.resident.srgb)


class Drawn(NamedTuple):
    """A pass that is done."""

    targets: list[Target]
    sums: Callable[[], Sums]
    has_fates: bool = True
    """False if triangles were dropped before set-up could count them."""

    def result(self) -> Drawn:
        return self


class Drawing:
    """A pass that has been submitted."""

    def __init__(
        self, workspace: Workspace, plan: Plan, earlier: list[Target], scheduler: Scheduler = schedule_for
    ) -> None:
        """`earlier` has the windows, with the planes to go on from.

        The CPU draws into those. A GPU leaves them as they are, for the frames that own them, and to start over from.
        """
        workspace.keeper.settle()
        self._inputs: tuple[Workspace, Plan, list[Target], Scheduler] | None = workspace, plan, earlier, scheduler
        while True:
            with contextlib.suppress(Overflow):  # from a later phase of a batch, and so in a pass that clears
                self._targets, self._ledger = self._submit(workspace, plan, earlier, scheduler)
                break
        if workspace.device.is_host:  # it has checked each batch before drawing it
            self._inputs = None
            workspace.capacity.note_fit()
        elif plan.paints and plan.draws.submission.shaders:  # they may read fields that the program is about to change
            self.settle()
        else:
            workspace.keeper.expect(self)

    @staticmethod
    def _submit(
        workspace: Workspace, plan: Plan, earlier: list[Target], scheduler: Scheduler
    ) -> tuple[list[Target], Ledger]:
        device = workspace.device
        targets = [target.only(plan.inherited, copied=() if device.is_host else plan.changed) for target in earlier]

        def draw(other: Plan, into: list[Target]) -> Drawn:
            return Drawing(workspace, other, into).result()

        look = plan.drawn.look
        if look is not None and plan.paints_apart:
            look.paint_apart(plan, targets, draw)
        painter = look.painter(workspace, plan, draw) if look is not None and plan.paints else None
        if plan.looks_ahead:
            start_ahead(plan, targets, lambda *given: draw(*given).targets)
        tables = Tables(workspace, plan)
        ledger = Ledger(device, len(plan.draws), has_tallies=bool(plan.counters & c.TALLY))
        for target in targets:
            schedule = scheduler(workspace, plan, target.window)
            ledger.has_fates &= not schedule.drops_unseen
            _draw_window(schedule, tables, target, ledger, painter, is_first=target is targets[0])
        ledger.close()
        return targets, ledger

    def settle(self) -> None:
        """Wait for the device, and draw the pass again until all of it has fitted."""
        while self._inputs is not None:
            capacity = self._inputs[0].capacity
            if self._ledger.fitted():
                self._inputs = None
                capacity.note_fit()
            else:
                self._ledger.teach(capacity)
                self._targets, self._ledger = self._submit(*self._inputs)

    def result(self) -> Drawn:
        self.settle()
        return Drawn(self._targets, self._ledger.sums, self._ledger.has_fates)
