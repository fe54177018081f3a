"""Files that appear whole or not at all."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

from taichi_raster.errors import WriteError


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's errors into one that names `path`."""
    try:
        yield
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror or error}") from None


def _scratch_name() -> str:
    return f".taichi-raster-{secrets.token_hex(6)}.tmp"


def check_writable(path: Path) -> None:
    """Raise `WriteError` unless a draft could become `path`. This leaves nothing behind."""
    with writing(path):
        target = Path(os.path.realpath(path))
        with contextlib.suppress(FileNotFoundError):
            mode = target.stat().st_mode
            if not stat.S_ISREG(mode):
                raise WriteError(f"cannot write {path}: it is {'a folder' if stat.S_ISDIR(mode) else 'not a file'}")
            if not os.access(target, os.W_OK):
                raise WriteError(f"cannot write {path}: it is read-only")
        folder = next((parent for parent in target.parents if parent.exists()), target.parent)
        probe = folder / _scratch_name()
        probe.touch(exist_ok=False)
        probe.unlink()


class Draft:
    """A hidden file beside `path`, which takes its place only when it is complete."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with writing(path):
            # Follow links, so that the file behind one is replaced and the link stays.
            self._target = Path(os.path.realpath(path))
            self._target.parent.mkdir(parents=True, exist_ok=True)
        self.file = self._target.with_name(_scratch_name())

    def publish(self) -> None:
        with writing(self.path):
            with self.file.open("rb+") as file:
                os.fsync(file.fileno())
            if self._target.is_file():
                shutil.copymode(self._target, self.file)
            self.file.replace(self._target)

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self.file.unlink()
