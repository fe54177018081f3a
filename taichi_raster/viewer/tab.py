"""One open page: what it wants, what it has, and which piece of work comes next."""

from __future__ import annotations

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from taichi_raster.arguments import Size
from taichi_raster.errors import Error
from taichi_raster.render.renderer import Renderer
from taichi_raster.text import printable
from taichi_raster.viewer import exports, pictures
from taichi_raster.viewer.measure import Measure, Renderers, estimate, measure_before
from taichi_raster.viewer.messages import Flight, Message, Outbox, Pick, Probe, Ready, Snapshot, Wish
from taichi_raster.viewer.sight import Sight
from taichi_raster.viewer.world import World
from taichi_raster.views import panel
from taichi_raster.views.picture import to_png

_SETTLING_SECONDS = 0.3
"""A scene that has not changed for so long is taken to be at rest."""
_MEASURING_SECONDS = 1.0
"""How often the worst objects are found while anything moves."""

Work = Callable[[], None]


class _Overtaken(Exception):
    """A newer wish has come."""


class _Wanted(NamedTuple):
    wish: Wish
    world: World
    revision: int
    at_rest: bool


class Tab:
    """Any thread may call `receive`. The rest is the painter's."""

    def __init__(self, renderers: Renderers) -> None:
        self.outbox, self._renderers = Outbox(), renderers
        self._paces: dict[tuple[str, bool], pictures.Pace] = defaultdict(pictures.Pace)
        self._inbox: dict[type, Any] = {}
        """The latest message of each kind, so that none waits behind an older one."""
        self._inbox_lock = threading.Lock()
        self._wish: Wish | None = None
        self._is_ready = True
        self._sight: Sight | None = None
        """That of the page's picture, or None if the wish could not be met."""
        self._drawn: _Wanted | None = None
        self._measure: Measure | None = None
        self._before: tuple[object, dict[str, Any]] = (None, {})
        self._measured: Sight | None = None
        self._pointer: Probe | None = None
        self._scene: tuple[World, int] | None = None
        self._changed_at = self._measured_at = self._paused_until = 0.0

    def receive(self, message: Message) -> None:
        with self._inbox_lock:
            self._inbox[type(message)] = message

    def _take(self, kind: type) -> Any:
        with self._inbox_lock:
            return self._inbox.pop(kind, None)

    def _unless_overtaken(self, size: Size) -> Renderer:
        if Wish in self._inbox:
            raise _Overtaken
        return self._renderers(size)

    def _pace(self, wish: Wish) -> pictures.Pace:
        return self._paces[wish.lighting, wish.may_be_lit]

    def _draw(self, wanted: _Wanted) -> None:
        start, wish, exact = time.monotonic(), wanted.wish, wanted.at_rest
        self._drawn, self._sight = wanted, None
        pace = self._pace(wish)
        sight = Sight(wanted.world, wish, hurried=wish.moving and pace.is_strained)
        drawing, frame = sight.draw(self._renderers(pace.size(wish.size) if wish.moving else wish.size))
        image = pictures.encoded(drawing.pixels, exact=exact)
        self.outbox.put("picture", image, **pictures.caption(sight, drawing, frame, exact=exact))
        self._sight, self._is_ready = sight, False
        if wish.moving:
            pace.learn(time.monotonic() - start)

    def _estimate(self, sight: Sight) -> None:
        self._measured_at = time.monotonic()
        self.outbox.put("estimate", **estimate(sight, self._renderers(self._pace(sight.wish).size(sight.wish.size))))

    def _measure_exactly(self, sight: Sight) -> None:
        self._measured, wish = sight, sight.wish
        if self._measure is None or not self._measure.is_of(sight):
            self._measure = None
            self._measure = Measure(sight, self._unless_overtaken)
        if sight.switches == (sight.world.pipeline, frozenset(), None):
            self._before = sight.standpoint, self._measure.totals
        elif self._before[0] != sight.standpoint:
            self._before = sight.standpoint, measure_before(sight, self._unless_overtaken)
        rows, totals = self._measure.rows(sight.selected), {"before": self._before[1], "after": self._measure.totals}
        self.outbox.put("measure", number=wish.number, size=wish.size, objects=rows, **totals)
        self._measured_at = time.monotonic()
        if self._pointer and self._pointer.x < wish.size[0] and self._pointer.y < wish.size[1]:
            self._probe(self._measure, self._pointer)

    def _probe(self, measure: Measure, pointer: Probe) -> None:
        self._pointer = pointer
        self.outbox.put("counts", **measure.counts_at(pointer.x, pointer.y))

    def _answer(self, sight: Sight, request: Pick | Snapshot | Flight) -> None:
        renderer = self._renderers(sight.wish.size)
        if isinstance(request, Pick):
            self.outbox.put("history", **sight.history(renderer, request.x, request.y))
        elif isinstance(request, Snapshot):
            pixels = panel.finish(sight.draw(renderer, outlined=False)[0], legend=True, alone=True)
            self.outbox.put("snapshot", to_png(pixels), name=f"{sight.wish.view}.png")
        else:
            self.outbox.put("flight", exports.shot_file(sight, request.keys).encode(), name="flight.toml")

    def _asked_for(self, sight: Sight) -> Work | None:
        for kind in (Pick, Snapshot, Flight):
            if request := self._take(kind):
                return partial(self._answer, sight, request)
        if self._measure and self._measure.is_of(sight) and (pointer := self._take(Probe)):
            return partial(self._probe, self._measure, pointer)
        return None

    def _figures(self, sight: Sight, now: float) -> Work | None:
        is_time = now > self._measured_at + _MEASURING_SECONDS
        if sight.wish.moving:  # while the page is busy with its picture
            return partial(self._estimate, sight) if is_time and not self._is_ready else None
        is_new_wish = self._measured is None or self._measured.wish is not sight.wish
        is_due = is_time or is_new_wish or Probe in self._inbox or (self._drawn and self._drawn.at_rest)
        return partial(self._measure_exactly, sight) if is_due and sight is not self._measured else None

    def _most_urgent(self, wanted: _Wanted, now: float) -> Work | None:
        """What the user asks for comes first, then the picture's figures, then a picture of a changed scene."""
        draw, sight = partial(self._draw, wanted) if self._is_ready else None, self._sight
        if self._drawn is None or wanted.wish is not self._drawn.wish:
            return draw or (sight and sight.wish.moving and self._figures(sight, now)) or None
        if sight is None:
            self._take(Pick)  # it was aimed at a picture that could not be drawn
        elif work := self._asked_for(sight):
            return work
        if now < self._paused_until:
            return None
        return (sight and self._figures(sight, now)) or (draw if wanted != self._drawn else None)

    def next_work(self, world: World) -> Work | None:
        now, revision = time.monotonic(), world.mirror.revision
        if self._scene != (world, revision):
            self._changed_at = now if self._scene and self._scene[0] is world else 0.0
            self._scene = world, revision
        self._wish = self._take(Wish) or self._wish
        self._is_ready |= self._take(Ready) is not None
        if self._wish is None:
            return None
        at_rest = not self._wish.moving and now > self._changed_at + _SETTLING_SECONDS
        work = self._most_urgent(_Wanted(self._wish, world, revision, at_rest), now)
        return work and partial(self._do, work)

    def _do(self, work: Work) -> None:
        start = time.monotonic()
        try:
            work()
        except _Overtaken:
            pass
        except Exception as error:  # no wish may end the painter
            if not isinstance(error, Error | MemoryError):
                logging.getLogger(__name__).exception("the viewer could not do what a page asked")
            self.complain(str(error) or "there is not enough memory")
        if start < self._changed_at + _SETTLING_SECONDS:  # a running simulation keeps half of the time
            self._paused_until = 2 * time.monotonic() - start

    def complain(self, problem: str) -> None:
        self.outbox.put("problem", number=self._wish and self._wish.number, text=printable(problem))
