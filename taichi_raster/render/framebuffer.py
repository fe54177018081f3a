"""A renderer's frame, through one pass or several.

A pass makes only what its own outputs need. If a further pass asks for a plane that the earlier ones did not make, or
the runtime was restarted in between, those are drawn again: a `Pass` is a snapshot, and results never vary. So that
this never grows with the frame's history, every few passes are folded into a checkpoint of all planes.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.backend.device import Device
from taichi_raster.errors import Error, InvalidArgument, Unsupported
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.raster.planes import Plane
from taichi_raster.render.draw import Drawing, Drawn
from taichi_raster.render.memory.ledger import Sums
from taichi_raster.render.memory.target import Target, cover
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.prepare.plan import Pass, Plan, carried_by
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.objects import Object

MOST_REPLAYED = 16
_IDS = frozenset({planes.OBJECT_ID, planes.TRIANGLE_ID})
_ALWAYS_CARRIED = frozenset({planes.DEPTH, planes.STENCIL})


def _check_continues(earlier: Pass, further: Pass) -> None:
    for field in ("depth_format", "depth_mode", "samples"):
        before, now = getattr(earlier.pipeline, field), getattr(further.pipeline, field)
        if before != now:
            raise Unsupported(f"with clear=False, {field} must stay {before}, as in the frame's first pass, not {now}")


class _Checkpoint:
    """Planes on the host, where they outlive the runtime."""

    def __init__(self, targets: list[Target], colorless: Error | None) -> None:
        """`colorless` is why the passes so far cannot be shaded."""
        self.colorless, samples = colorless, targets[0].window.samples
        self._planes: dict[Plane, Array] = {
            plane: np.concatenate([target.read(plane, plane.shape(samples)[0]) for target in targets], axis=1)
            for plane in targets[0]
        }

    def fill(self, targets: list[Target], carried: frozenset[Plane]) -> None:
        if self.colorless and planes.COLOR in carried:
            raise self.colorless
        wanted = _ALWAYS_CARRIED | carried | ({planes.CANVAS} if planes.COLOR in carried else set())
        for target in targets:
            rows = slice(target.window.top, target.window.top + target.window.rows)
            for plane in wanted & self._planes.keys():
                target.device.write(target.add(plane), 0, self._planes[plane][:, rows])


class History(NamedTuple):
    """All that decides what a frame holds. A pass replaces it as a whole, so that a failed one can be taken back."""

    last: Pass | None = None
    camera: Camera | None = None
    """That of the last pass."""
    objects: Sequence[Object] | None = None
    """The scene's, if all passes so far drew the same."""
    checkpoint: _Checkpoint | None = None
    recent: tuple[Pass, ...] = ()
    """The passes since the checkpoint, or all."""


class _Held(NamedTuple):
    """Depth, stencil and the carried planes of a history."""

    history: History
    drawing: Drawing | Drawn


class Framebuffer:
    def __init__(self, size: Size, workspace: Workspace | None = None) -> None:
        self._size, self._workspace = size, workspace
        self.history = History()
        self._held: _Held | None = None
        """Unless it is of the present history, the passes have to be drawn again."""
        self._carried: frozenset[Plane] = frozenset()
        self._ever_continued = False
        """Until then the CPU's planes go to the frames without a copy, and a further pass would draw them again."""
        self._ever_reused = False
        """Until a query or a further pass has needed the depth's keys, the CPU does not keep those either."""

    def workspace_on(self, device: Device) -> Workspace:
        if self._workspace is None or self._workspace.device is not device:
            self._held, self._workspace = None, Workspace(device)
        return self._workspace

    def _replay(self, workspace: Workspace, carried: frozenset[Plane]) -> list[Target]:
        targets = cover(workspace, self._size, self.last_pass.pipeline.samples)
        if self.history.checkpoint is not None:
            self.history.checkpoint.fill(targets, carried)
        for again in self.history.recent:
            plan = Plan(again, (), carried, clears=planes.DEPTH not in targets[0])
            targets = Drawing(workspace, plan, targets).result().targets
        return targets

    def _hold(self, targets: list[Target], carried: frozenset[Plane]) -> None:
        self._held = None  # in case this is interrupted
        self._carried, self._held = carried, _Held(self.history, Drawn(targets, lambda: Sums.zeros(0)))

    def _restore(self, workspace: Workspace, carried: frozenset[Plane]) -> list[Target]:
        """Targets with depth, stencil and at least `carried` of all passes so far."""
        self._ever_reused = True
        if self._held is None or self._held.history is not self.history or not carried <= self._carried:
            self._hold(self._replay(workspace, carried), carried)
        assert self._held is not None
        return self._held.drawing.result().targets

    def _fold_history(self, workspace: Workspace) -> None:
        """From here on the IDs are kept up too: they cost little, and then need no replay at all."""
        targets, colorless = [target.only(list(target)) for target in self.depth(workspace)], None
        missing = planes.ON_REQUEST - self._carried
        try:
            replayed = self._replay(workspace, missing)
        except Error as error:  # nobody has asked for colour yet, and perhaps nobody will
            replayed, colorless = self._replay(workspace, missing - {planes.COLOR}), error.with_traceback(None)
        for target, other in zip(targets, replayed, strict=True):
            target.complete_from(other)
        self.history = self.history._replace(checkpoint=_Checkpoint(targets, colorless), recent=())
        self._hold(targets, self._carried | _IDS)

    @property
    def last_pass(self) -> Pass:
        if self.history.last is None:
            raise InvalidArgument("there is no depth to query yet: render a frame first")
        return self.history.last

    @property
    def is_blank(self) -> bool:
        return self.history.last is None

    def shows_only(self, objects: Sequence[Object]) -> bool:
        return self.history.objects is objects or self.history.objects == objects

    def depth(self, workspace: Workspace) -> list[Target]:
        """Targets with the frame's depth."""
        return self._restore(workspace, self._carried)

    def branch(self, workspace: Workspace, drawn: Pass, outputs: tuple[str, ...]) -> tuple[Plan, Drawing]:
        """A further pass on a copy of the frame, which stays as it is."""
        _check_continues(self.last_pass, drawn)
        plan = Plan(drawn, outputs, carried_by(outputs), clears=False)
        earlier = self._restore(workspace, plan.carried | self._carried)
        return plan, Drawing(workspace, plan, [target.only((), copied=plan.inherited) for target in earlier])

    def draw(self, workspace: Workspace, drawn: Pass, outputs: tuple[str, ...], *, clear: bool) -> tuple[Plan, Drawing]:
        """The pass is the frame's only once it is adopted."""
        continues, carried = not (clear or self.is_blank), carried_by(outputs)
        if continues:
            _check_continues(self.last_pass, drawn)
            if len(self.history.recent) >= MOST_REPLAYED:
                self._fold_history(workspace)
            carried |= self._carried
        is_reused, puts_off = continues or self._ever_reused, not workspace.habits.expect_statistics()
        plan = Plan(drawn, outputs, carried, clears=not continues, is_reused=is_reused, puts_off_fates=puts_off)
        earlier = (
            self._restore(workspace, carried) if continues else cover(workspace, self._size, drawn.pipeline.samples)
        )
        workspace.keeper.settle()  # the last frame may have something to teach, even if nobody reads it
        self._held = None
        return plan, Drawing(workspace, plan, earlier)

    def adopt(self, workspace: Workspace, plan: Plan, drawing: Drawing | Drawn, camera: Camera | None) -> None:
        """Take a pass for the frame's latest."""
        self._held, self._ever_continued = None, self._ever_continued or not plan.clears
        objects, before = plan.draws.submission.objects, History() if plan.clears else self.history
        shown = objects if plan.clears or self.shows_only(objects) else None
        self.history = History(plan.drawn, camera, shown, before.checkpoint, (*before.recent, plan.drawn))
        if not workspace.device.is_host:
            self._carried, self._held = plan.carried, _Held(self.history, drawing)
            return
        self._carried = plan.carried if self._ever_continued else frozenset()
        kept = plan.inherited if self._ever_continued else _ALWAYS_CARRIED
        targets = [target.only(kept) for target in drawing.result().targets]
        if all(planes.DEPTH in target for target in targets):
            self._hold(targets, self._carried)

    @property
    def carried(self) -> frozenset[Plane]:
        """The planes on request that a further pass will draw into. On the CPU a frame must have copies of these."""
        return self._carried
