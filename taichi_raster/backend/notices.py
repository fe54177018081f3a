"""Saying why a program stalls while kernels are compiled.

No other thread can speak while Taichi compiles, and it does not tell what its cache holds. So each compiled variant
leaves a mark beside the cache, and one without a mark is announced beforehand.
"""

from __future__ import annotations

import contextlib
import hashlib
import math
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

from taichi_raster._version import __version__

_PATIENCE_SECONDS = 1


@dataclass
class _Announcer:
    tells_logs: bool = False
    """Whether a standard error that is no terminal has yet to get its one notice."""
    stall_end: float = -math.inf
    """When the last compile ended that a notice explains."""

    def announce(self, on_terminal: bool) -> None:
        is_new_stall = time.monotonic() > self.stall_end + _PATIENCE_SECONDS
        if is_new_stall if on_terminal else self.tells_logs:
            _say("compiling kernels, which is slow only the first time")
        self.tells_logs = False


_announcer = _Announcer()


def _say(message: str) -> None:
    print(f"note: {message}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def also_in_logs() -> Iterator[None]:
    """For a command. One that a program calls is left alone, since that may have a runtime with another cache."""
    _announcer.tells_logs = "taichi" not in sys.modules
    try:
        yield
    finally:
        _announcer.tells_logs = False


@contextlib.contextmanager
def compiling(name: str, variant: object) -> Iterator[None]:
    """Around the compile of a kernel. One that has a mark, and is slow all the same, is named after a second."""
    from taichi_raster.backend.cache import cache_folder

    key = re.sub(" at 0x[0-9a-fA-F]+", "", ascii((__version__, name, variant)))
    folder, on_terminal = cache_folder("compiled"), os.isatty(2)
    mark = folder and folder / hashlib.sha256(key.encode()).hexdigest()[:16]
    is_new = not (mark and mark.exists())
    reminder = threading.Timer(_PATIENCE_SECONDS, _say, [f"compiling the kernel {name}"])
    if is_new:
        _announcer.announce(on_terminal)
    elif on_terminal:
        reminder.start()
    try:
        yield
    finally:
        reminder.cancel()
    if is_new:
        _announcer.stall_end = time.monotonic()
    if is_new and mark:
        with contextlib.suppress(OSError):
            mark.touch()
