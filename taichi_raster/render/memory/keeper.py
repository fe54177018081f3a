"""The passes that a GPU has yet to finish, and the frames whose outputs are still on it."""

from __future__ import annotations

import contextlib
import weakref
from typing import Protocol

from taichi_raster.backend.device import Device
from taichi_raster.errors import Error

MOST_KEPT_BYTES = 512 << 20
"""Beyond this the oldest frames move to the host, however many a program keeps."""


class Pending(Protocol):
    def settle(self) -> None: ...


class Kept(Protocol):
    def bring_home(self) -> None: ...


class Keeper:
    """It keeps nothing alive."""

    def __init__(self) -> None:
        self._pending: weakref.WeakKeyDictionary[Pending, None] = weakref.WeakKeyDictionary()
        self._kept: weakref.WeakKeyDictionary[Kept, int] = weakref.WeakKeyDictionary()
        self._owed: weakref.WeakSet[Kept] = weakref.WeakSet()

    def expect(self, pending: Pending) -> None:
        self._pending[pending] = None

    def settle(self) -> None:
        """Wait for what was submitted. Each pass calls this before its first launch, so at most one is under way."""
        if self._pending:
            waiting = list(self._pending)
            self._pending.clear()
            for pending in waiting:
                with contextlib.suppress(Error):  # whoever reads its frame will meet it again
                    pending.settle()

    def keep(self, kept: Kept, size: int) -> None:
        """`size` is in bytes."""
        while self._kept and sum(self._kept.values()) + size > MOST_KEPT_BYTES:
            self._send_home(next(iter(self._kept)))
        self._kept[kept] = size

    def owe(self, work: Kept) -> None:
        """Work that takes no room, but needs the device."""
        self._owed.add(work)

    def _send_home(self, kept: Kept) -> None:
        kept.bring_home()
        del self._kept[kept]

    def send_all_home(self) -> None:
        for kept in list(self._kept):
            self._send_home(kept)
        for work in list(self._owed):
            work.bring_home()
            self._owed.discard(work)


_KEEPERS: weakref.WeakKeyDictionary[Device, Keeper] = weakref.WeakKeyDictionary()


def keeper_of(device: Device) -> Keeper:
    """All renderers on a device share one."""
    if device not in _KEEPERS:
        _KEEPERS[device] = Keeper()
        device.before_loss.append(_KEEPERS[device].send_all_home)
    return _KEEPERS[device]
