"""SIGTERM as an exception, so that it winds up a `with` block as Ctrl-C does."""

from __future__ import annotations

import signal
import threading
from typing import NoReturn


class Termination:
    """It leaves alone a program that handles the signal itself, and does nothing outside the main thread."""

    def __init__(self) -> None:
        self._installed = self._received = False

    def _handle(self, *_: object) -> NoReturn:
        self._received = True
        raise SystemExit(128 + signal.SIGTERM)

    def install(self) -> None:
        if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            signal.signal(signal.SIGTERM, self._handle)
            self._installed = True

    def check(self) -> None:
        """Raise again, in case the signal came during a finalizer, whose exceptions Python drops."""
        if self._received:
            self._handle()

    def remove(self) -> None:
        if self._installed and signal.getsignal(signal.SIGTERM) == self._handle:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        self._installed = False
