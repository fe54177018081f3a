"""Writing pictures and frames to the format that a file's name asks for."""

from __future__ import annotations

import contextlib
import logging
import os
import weakref
from collections import deque
from collections.abc import Callable, Container, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from taichi_raster import arguments
from taichi_raster.errors import Error, InvalidArgument, WriteError
from taichi_raster.output import stills
from taichi_raster.output.files import check_writable
from taichi_raster.output.job import Job, WorkFolder
from taichi_raster.output.signals import Termination
from taichi_raster.output.stills import Stills
from taichi_raster.output.video import ENCODINGS, Video
from taichi_raster.text import printable

SUFFIXES = (".png", ".npz", *ENCODINGS)
_MOST_FRAMES = 10**9
_QUEUED_FRAMES = 3
AnyWriter = TypeVar("AnyWriter", bound="Writer")


def holds_many(path: Path) -> bool:
    return path.suffix.lower() in ENCODINGS or stills.is_sequence(path)


def check_room(path: Path, frames: int, *, advice: str = "") -> None:
    if frames > 1 and not holds_many(path):
        sequence = path.with_name(f"{path.stem}_%04d{path.suffix}")
        video = "" if path.suffix.lower() == ".npz" else ", or a video such as .mp4"
        raise WriteError(f"{path} holds one frame, not {frames}: name a sequence such as {sequence}{video}{advice}")


def checked_path(path: Any, frames: int = 1) -> Path:
    """Raises unless a writer could put this many frames at `path`."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InvalidArgument(f"path must be the name of a file, not {path!r}")
    checked = Path(path)
    if checked.suffix.lower() not in SUFFIXES or str(path).endswith(("/", os.sep)):
        raise WriteError(f"cannot write {str(path)!r}: its name must end in one of {', '.join(SUFFIXES)}")
    check_room(checked, frames)
    check_writable(checked if checked.suffix.lower() in ENCODINGS else stills.numbered(checked, 0))
    return checked


class _Backlog:
    """Frames on their way to a file, through a thread that compresses them while the next ones are rendered.

    Signals reach the main thread alone, so they never interrupt a frame that is being written.
    """

    def __init__(self, sink: Video | Stills, work: WorkFolder, job: Job) -> None:
        self.sink, self._work, self._job = sink, work, job
        self._thread = ThreadPoolExecutor(1, "taichi-raster-writer")
        self._queued: deque[Future[None]] = deque()
        self._failed = False

    def _add(self, index: int, content: Any) -> None:
        if not self._failed:
            self._failed = True  # unless it gets through; what followed a failed frame would leave a gap
            self.sink.add(index, content)
            self._failed = False

    def _wait(self, leaving: int) -> None:
        while len(self._queued) > leaving or (self._queued and self._queued[0].done()):
            self._queued.popleft().result()

    def put(self, index: int, content: Any) -> None:
        self._wait(_QUEUED_FRAMES - 1)
        self._work.begin()
        self._queued.append(self._thread.submit(self._add, index, content))

    def finish(self) -> None:
        self._wait(0)
        self._thread.shutdown()
        self.sink.finish()
        self._work.close(keep=False)
        self._work.sweep_shares()

    def salvage(self) -> str:
        """Save what can be saved, and say where it is and how to go on."""
        self._thread.shutdown()
        message, keep = self.sink.salvage()
        self._work.close(keep=keep or self._work.resumed)
        advice = (
            "run it again with --resume (resume=True) to go on" if self._job.stamp else "write again for the whole clip"
        )
        return message and f"{message}; {advice}"


def _report_stop(backlog: _Backlog, error: BaseException | None = None) -> None:
    """An error of ours stays one line. Any other is the user's, and is left as it is."""
    if message := backlog.salvage():
        if isinstance(error, Error):
            error.args = (f"{error}; {message}",)
        else:
            logging.getLogger("taichi_raster").warning("stopped with %s", printable(message))


class Writer:
    """Writes `a.png`, `a.npz`, a sequence of either such as `dir/%04d.png`, `a.mp4`, `a.webm` or `a.gif`.

    Use it in a `with` block, or call `close`. A file appears whole or not at all. After an exception, Ctrl-C or
    SIGTERM an earlier file of that name is as it was, and a video's frames so far play in `a.partial.mp4`.
    """

    def __init__(self, path: str | os.PathLike[str], *, fps: float = 30, frames: int | None = None) -> None:
        """Raises at once if `path` cannot be written, or cannot hold as many `frames` as are planned."""
        planned = 1 if frames is None else arguments.integer(frames, "frames", 1, _MOST_FRAMES)
        self._open(checked_path(path, planned), arguments.number(fps, "fps", 0.01, 1000), Job(range(_MOST_FRAMES)))

    def _open(self, path: Path, fps: float, job: Job) -> None:
        self.path = path
        self._suffix = path.suffix.lower()
        # An absolute path, since the user's loop may change the working folder.
        place, self._work = path.absolute(), WorkFolder(path, job)
        sink = Video(place, self._work, job, fps) if self._suffix in ENCODINGS else Stills(place, self._work, job)
        self._backlog, self._termination = _Backlog(sink, self._work, job), Termination()
        self._count = 0
        self._size: tuple[int, int] | None = None
        # Alive while the writer is open. It runs when one is dropped without being closed.
        self._unclosed = weakref.finalize(self, _report_stop, self._backlog)

    def __enter__(self: AnyWriter) -> AnyWriter:
        self._termination.install()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None:
                self.close()
            elif self._unclosed.detach():
                _report_stop(self._backlog, error)
        finally:
            self._termination.remove()

    @contextlib.contextmanager
    def _stopping_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if self._unclosed.detach():
                _report_stop(self._backlog, error)
            raise

    def _check_size(self, width: int, height: int) -> None:
        self._size = self._size or (width, height)
        if self._suffix in ENCODINGS and self._size != (width, height):
            raise InvalidArgument(
                f"picture {self._count} is {width}x{height}, but {self.path} is {self._size[0]}x{self._size[1]}"
            )

    def _put(self, index: int, content: Any) -> None:
        with self._stopping_on_error():
            self._backlog.put(index, content)
            self._count += 1
            self._termination.check()

    def write(self, picture: Any) -> None:
        """Add a uint8 (H, W), (H, W, 3) or (H, W, 4) picture, a sheet, or a frame's `color`. PNG takes uint16 too.

        NPZ takes a `Frame`, all of whose outputs are stored, or a mapping of names to arrays. Arrays are copied and
        written in the background, so an error may come from a later call.
        """
        if not self._unclosed.alive:
            raise WriteError(f"cannot write {self.path}: its writer is closed")
        check_room(self.path, self._count + 1)
        if self._suffix == ".npz":
            self._put(self._count, {name: array.copy() for name, array in stills.as_arrays(picture).items()})
        else:
            pixels = stills.as_picture(picture, deep=self._suffix == ".png")
            self._check_size(pixels.shape[1], pixels.shape[0])
            self._put(self._count, np.array(pixels, order="C"))

    def close(self) -> None:
        """Finish the file and put it in place. Without any frame there is nothing to put there, which is an error."""
        if self._unclosed.alive:
            with self._stopping_on_error():
                if not self._count:
                    raise WriteError(f"cannot write {self.path}: it was given no frames")
                self._backlog.finish()
            self._unclosed.detach()


class JobWriter(Writer):
    """A writer for a job whose frames are known in advance, and can be rendered again."""

    def __init__(self, path: Path, fps: float, job: Job) -> None:
        self._open(checked_path(path, len(job.indices)), fps, job)
        if job.resume:
            self._work.resume()

    @property
    def folder(self) -> WorkFolder:
        return self._work

    def resume(self, usable: Callable[[int], bool]) -> Container[int]:
        """The frames that are done, and need not be put again. Those that are not `usable` are rendered anyway."""
        self._count += 1  # closing is no error now, even if no frame is put
        return self._backlog.sink.resume(usable)

    def put(self, index: int, content: Any) -> None:
        """Takes over a picture, or the arrays of `stills.as_arrays`, without a copy."""
        self._put(index, content)
