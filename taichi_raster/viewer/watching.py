"""Loading a scene again whenever one of its files is saved."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from taichi_raster.errors import Error, Remark
from taichi_raster.viewer.world import World

_POLL_SECONDS = 0.2

Stamps = dict[Path, tuple[int, ...]]


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return ()
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino


def stamps_of(paths: Iterable[Path]) -> Stamps:
    return {path.absolute(): _stamp(path) for path in paths}


class Watcher:
    """Files are stamped before they are read, so a save during a load leads to another."""

    def __init__(self, load: Callable[[], World], named: Iterable[Path]) -> None:
        """Loads the scene for the first time, or raises. `named` are the files that are known beforehand."""
        self._load, self._stamps, self._retry_at = load, stamps_of(named), math.inf
        self.world, self.problem = self._loaded(), ""
        """The last good scene, and what is wrong with the files now."""

    def _loaded(self) -> World:
        world = self._load()
        watched = [*world.inputs]
        if not all(isinstance(warning, Remark) for warning in world.mirror.source.warnings):
            watched += [path.parent for path in watched]  # for a file that is missing, and may yet arrive
        self._stamps = {path: self._stamps.get(path, stamp) for path, stamp in stamps_of(watched).items()}
        return world

    def _reload(self) -> None:
        start = time.monotonic()
        try:
            self.world, self.problem, self._retry_at = self._loaded(), "", math.inf
        except Error as error:
            # The cause may lie in a file that no good load has named yet.
            end = time.monotonic()
            self.problem, self._retry_at = str(error), end + max(1, 10 * (end - start))

    def run(self, stop: threading.Event, on_change: Callable[[], None]) -> None:
        """Until `stop` is set. A save counts once its files have held still from one look to the next."""
        seen = self._stamps
        while self._stamps and not stop.wait(_POLL_SECONDS):
            before, seen = seen, stamps_of(self._stamps)
            if before == seen and (seen != self._stamps or time.monotonic() > self._retry_at):
                self._stamps = seen
                self._reload()
                on_change()
