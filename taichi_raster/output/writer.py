"""Writing pictures and frames to the format that a file's name asks for."""

from __future__ import annotations

import contextlib
import os
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from taichi_raster import arguments
from taichi_raster.errors import InvalidArgument, WriteError
from taichi_raster.output import stills
from taichi_raster.output.files import check_writable
from taichi_raster.output.stills import Stills
from taichi_raster.output.video import ENCODINGS, Video

SUFFIXES = (".png", ".npz", *ENCODINGS)


def _checked_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InvalidArgument(f"path must be the name of a file, not {path!r}")
    if Path(path).suffix.lower() not in SUFFIXES or str(path).endswith(("/", os.sep)):
        raise WriteError(f"cannot write {str(path)!r}: its name must end in one of {', '.join(SUFFIXES)}")
    return Path(path)


def holds_many(path: Path) -> bool:
    return path.suffix.lower() in ENCODINGS or stills.is_sequence(path)


class Writer:
    """Writes `a.png`, `a.npz`, a sequence of either such as `dir/%04d.png`, `a.mp4`, `a.webm` or `a.gif`.

    Use it in a `with` block, or call `close`. A file appears whole or not at all: after an error, an earlier file of
    that name is as it was. Missing folders are made.
    """

    def __init__(self, path: str | os.PathLike[str], *, fps: float = 30, frames: int | None = None) -> None:
        """Raises at once if `path` cannot be written, or cannot hold as many `frames` as are planned."""
        self.path = _checked_path(path)
        fps = arguments.number(fps, "fps", 0.01, 1000)
        suffix = self.path.suffix.lower()
        self.raw = suffix == ".npz"
        """Whether `write` takes arrays by name, and not pictures."""
        self._holds_many = suffix in ENCODINGS or stills.is_sequence(self.path)
        if frames is not None:
            self._check_room(arguments.integer(frames, "frames", 1, 10**9))
        check_writable(self.path if suffix in ENCODINGS else stills.numbered(self.path, 0))
        save = stills.save_npz if self.raw else stills.save_png
        self._sink = Video(self.path, fps) if suffix in ENCODINGS else Stills(self.path, save)
        self._count = 0
        self._size: tuple[int, int] | None = None
        # Runs once at most, and also when a writer is dropped without being closed.
        self._abandon = weakref.finalize(self, self._sink.abandon)

    def __enter__(self) -> Writer:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()
        self._abandon()

    def _check_room(self, frames: int) -> None:
        if frames > 1 and not self._holds_many:
            sequence = self.path.with_name(f"{self.path.stem}_%04d{self.path.suffix}")
            video = "" if self.raw else ", or a video such as .mp4"
            raise WriteError(f"{self.path} holds one frame, not {frames}: name a sequence such as {sequence}{video}")

    def _check_size(self, width: int, height: int) -> None:
        self._size = self._size or (width, height)
        if isinstance(self._sink, Video) and self._size != (width, height):
            raise InvalidArgument(
                f"picture {self._count} is {width}x{height}, but {self.path} is {self._size[0]}x{self._size[1]}"
            )

    @contextlib.contextmanager
    def _abandoning_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._abandon()
            raise

    def write(self, picture: Any) -> None:
        """Add a uint8 (H, W), (H, W, 3) or (H, W, 4) picture, or a frame's `color`.

        NPZ takes a `Frame`, all of whose outputs are stored, or a mapping of names to arrays.
        """
        if not self._abandon.alive:
            raise WriteError(f"cannot write {self.path}: its writer is closed")
        self._check_room(self._count + 1)
        content: Any = stills.as_arrays(picture) if self.raw else stills.as_picture(picture)
        if not self.raw:
            self._check_size(content.shape[1], content.shape[0])
        with self._abandoning_on_error():
            self._sink.add(self._count, content)
        self._count += 1

    def close(self) -> None:
        """Finish the file and put it in place. Without any frame there is nothing to put there, which is an error."""
        if self._abandon.alive:
            with self._abandoning_on_error():
                if not self._count:
                    raise WriteError(f"cannot write {self.path}: it was given no frames")
                self._sink.finish()
            self._abandon.detach()
