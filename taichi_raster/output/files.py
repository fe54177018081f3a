"""Files that appear whole or not at all."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
import stat
import time
from collections.abc import Iterator
from pathlib import Path

from taichi_raster.errors import WriteError

_STALE_SECONDS = 24 * 3600


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's errors into one that names `path`."""
    try:
        yield
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror or error}") from None


def _scratch_name() -> str:
    return f".taichi-raster-{secrets.token_hex(6)}.tmp"


def _sweep(folder: Path) -> None:
    """Remove the drafts that killed processes left. A recent one may belong to a process that still runs."""
    for draft in folder.glob(f".taichi-raster-{'[0-9a-f]' * 12}.tmp"):
        with contextlib.suppress(OSError):
            if time.time() - draft.stat().st_mtime > _STALE_SECONDS:
                draft.unlink()


def flush(file: Path) -> None:
    """Wait for the disk, so that a power cut cannot leave a name without its content."""
    with file.open("rb+") as opened:
        os.fsync(opened.fileno())


def check_replaceable(path: Path) -> None:
    with writing(path), contextlib.suppress(FileNotFoundError):
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            raise WriteError(f"cannot write {path}: it is {'a folder' if stat.S_ISDIR(mode) else 'not a file'}")
        if not os.access(path, os.W_OK):
            raise WriteError(f"cannot write {path}: it is read-only")


def check_writable(path: Path) -> None:
    """Raise `WriteError` unless a draft could become `path`. This leaves nothing behind."""
    check_replaceable(path)
    with writing(path):
        target = Path(os.path.realpath(path))
        folder = next((parent for parent in target.parents if parent.exists()), target.parent)
        probe = folder / _scratch_name()
        probe.touch(exist_ok=False)
        probe.unlink()
        _sweep(folder)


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
            flush(self.file)
            if self._target.is_file():
                shutil.copymode(self._target, self.file)
            self.file.replace(self._target)

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self.file.unlink()


def put_in_place(file: Path, path: Path) -> None:
    """Move a complete `file` to `path`, by way of a draft, since a link at `path` may lead to another disk."""
    draft = Draft(path)
    try:
        with writing(path):
            if path.is_symlink():
                shutil.copyfile(file, draft.file)
            else:
                draft.file = file
        draft.publish()
    finally:
        if draft.file != file:
            draft.discard()


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    """The file appears whole or not at all."""
    draft = Draft(Path(path))
    try:
        with writing(draft.path):
            draft.file.write_bytes(content)
        draft.publish()
    finally:
        draft.discard()
