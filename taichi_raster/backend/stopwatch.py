"""Where a frame's time goes."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator


class Stopwatch:
    """Gives each moment to one stage. A stage includes those within it, except for compiling."""

    def __init__(self, synchronize: Callable[[], None]) -> None:
        self.seconds: dict[str, float] = {}
        self._synchronize, self._stage, self._since = synchronize, "host", time.perf_counter()

    def switch(self, stage: str) -> None:
        now = time.perf_counter()
        self.seconds[self._stage] = self.seconds.get(self._stage, 0.0) + now - self._since
        self._stage, self._since = stage, now

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        outer = self._stage
        self.switch(name if outer == "host" or name == "compile" else outer)
        yield
        self._synchronize()
        self.switch(outer)
