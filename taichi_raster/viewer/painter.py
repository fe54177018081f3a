"""The one thread that draws, for all tabs in turn."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from taichi_raster.backend import turns
from taichi_raster.render.renderer import Renderer, resized
from taichi_raster.text import printable
from taichi_raster.viewer.tab import Tab
from taichi_raster.viewer.watching import Watcher

_POLL_SECONDS = 0.015
"""How soon an open page notices that the program has changed its scene."""


class Painter:
    def __init__(self, watcher: Watcher, renderer: Renderer, spots: Sequence[Mapping[str, Any]]) -> None:
        self._watcher, self._renderer, self._spots = watcher, renderer, spots
        self._tabs: dict[Tab, object] = {}
        """Each with what it was last told of the scene."""
        self._woken, self.stopped = threading.Event(), threading.Event()

    @contextmanager
    def tab(self) -> Iterator[Tab]:
        tab = Tab(lambda size: resized(self._renderer, size))
        self._tabs[tab] = None
        self.wake()
        try:
            yield tab
        finally:
            tab.outbox.close()

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        self.stopped.set()
        self.wake()

    def _serve(self, tab: Tab) -> bool:
        """Does one piece of work, if there is any."""
        world, problem = self._watcher.world, self._watcher.problem
        if self._tabs[tab] != (state := (world, problem, world.offers)):
            self._tabs[tab] = state
            tab.outbox.put("scene", **world.description(self._spots), problem=printable(problem))
        if work := tab.next_work(world):
            with turns.taken():
                work()
        return work is not None

    def run(self) -> None:
        while not self.stopped.is_set():
            self._woken.clear()
            for closed in [tab for tab in list(self._tabs) if tab.outbox.is_closed]:
                del self._tabs[closed]
            if not any(list(map(self._serve, list(self._tabs)))):
                self._woken.wait(_POLL_SECONDS if self._tabs else None)
        for tab in list(self._tabs):
            tab.outbox.close()
