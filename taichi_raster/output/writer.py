"""Writing pictures and frames to the format that a file's name asks for."""

from __future__ import annotations

import contextlib
import logging
import os
import weakref
from collections import deque
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from taichi_raster import arguments
from taichi_raster.errors import Error, InvalidArgument, WriteError
from taichi_raster.output import exr, stills
from taichi_raster.output.files import check_writable
from taichi_raster.output.job import Job, WorkFolder
from taichi_raster.output.notebook import html_of
from taichi_raster.output.signals import Termination
from taichi_raster.output.stills import Stills
from taichi_raster.output.video import ENCODINGS, Video
from taichi_raster.text import printable

SUFFIXES = (*stills.SAVERS, *ENCODINGS)
_MOST_FRAMES = 10**9
_QUEUED_FRAMES = 3
AnyWriter = TypeVar("AnyWriter", bound="Writer")


def holds_many(path: Path) -> bool:
    return path.suffix.lower() in ENCODINGS or stills.is_sequence(path)


def check_room(path: Path, frames: int, *, advice: str = "") -> None:
    if frames > 1 and not holds_many(path):
        sequence = path.with_name(f"{path.stem}_%04d{path.suffix}")
        video = "" if path.suffix.lower() in (".npz", ".exr") else ", or a video such as .mp4"
        raise WriteError(f"{path} holds one frame, not {frames}: name a sequence such as {sequence}{video}{advice}")


def check_quality(quality: int | None, *paths: Path) -> None:
    lossy = [*(suffix for suffix, encoding in ENCODINGS.items() if any(encoding.losses)), *stills.LOSSY]
    if quality is not None and not any(path.suffix.lower() in lossy for path in paths):
        raise InvalidArgument(f"quality is for {', '.join(lossy)} files, and has no effect on {paths[0]}")


def checked_path(path: Any, frames: int = 1) -> Path:
    """Raises unless a writer could put this many frames at `path`."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InvalidArgument(f"path must be the name of a file, not {path!r}")
    checked = Path(path)
    if checked.suffix.lower() not in SUFFIXES or str(path).endswith(("/", os.sep)):
        raise WriteError(f"cannot write {str(path)!r}: its name must end in one of {', '.join(SUFFIXES)}")
    if checked.suffix.lower() == ".exr":
        exr.library()
    check_room(checked, frames)
    check_writable(checked if checked.suffix.lower() in ENCODINGS else stills.numbered(checked, 0))
    return checked


class _Backlog:
    """Frames on their way to a file, through a thread that compresses them while the next ones are rendered.

    Signals reach the main thread alone, so they never interrupt a frame that is being written.
    """

    def __init__(self, path: Path, job: Job, fps: float) -> None:
        # An absolute path, since the user's loop may change the working folder.
        self.place = place = path.absolute()
        self.work, self.job = WorkFolder(path, job), job
        is_video = path.suffix.lower() in ENCODINGS
        self.sink = Video(place, self.work, job, fps) if is_video else Stills(place, self.work, job)
        self._thread = ThreadPoolExecutor(1, "taichi-raster-writer")
        self._queued: deque[Future[None]] = deque()
        self._failed = self.is_finished = False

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
        self.work.begin()
        self._queued.append(self._thread.submit(self._add, index, content))

    def prepare(self, *, alone: bool) -> None:
        """All that may well fail, short of putting a file in place."""
        self._wait(0)
        self._thread.shutdown()
        self.sink.prepare(alone=alone)

    def finish(self) -> None:
        self.sink.finish()
        self.is_finished = True
        self.work.close(keep=False)
        self.work.sweep_shares()

    def salvage(self) -> str:
        """Save what can be saved, and say where it is."""
        if self.is_finished:
            return ""
        self._thread.shutdown()
        message, keep = self.sink.salvage()
        self.work.close(keep=keep or self.work.resumed)
        return message


def _report_stop(backlogs: Sequence[_Backlog], error: BaseException | None = None) -> None:
    """An error of ours stays one line. Any other is the user's, and is left as it is."""
    if saved := [message for backlog in backlogs if (message := backlog.salvage())]:
        resumable = any(backlog.job.stamp for backlog in backlogs)
        advice = "run it again with --resume (resume=True) to go on" if resumable else "write again for the whole clip"
        message = "; ".join([*saved, advice])
        if isinstance(error, Error):
            error.args = (f"{error}; {message}",)
        else:
            logging.getLogger("taichi_raster").warning("stopped with %s", printable(message))


class Writer:
    """Writes a PNG, JPEG, WebP, EXR or NPZ file, a sequence such as `dir/%04d.png`, or an MP4, WebM, MOV or GIF.

    Use it in a `with` block, or call `close`. A file appears whole or not at all. After an exception, Ctrl-C or
    SIGTERM an earlier file of that name is as it was, and a video's frames so far play in `a.partial.mp4`.
    """

    def __init__(
        self, path: str | os.PathLike[str], *, fps: float = 30, frames: int | None = None, quality: int | None = None
    ) -> None:
        """Raises at once if `path` cannot be written, or cannot hold as many `frames` as are planned.

        quality: from 1 to 100. The default is 80 for a video, and 92 for a JPEG or a WebP.
        """
        quality = None if quality is None else arguments.integer(quality, "quality", 1, 100)
        planned = 1 if frames is None else arguments.integer(frames, "frames", 1, _MOST_FRAMES)
        check_quality(quality, checked := checked_path(path, planned))
        self._open({checked: Job(range(_MOST_FRAMES), quality=quality)}, arguments.number(fps, "fps", 0.01, 1000))

    def _repr_html_(self) -> str | None:
        """For Jupyter, once it is closed."""
        return html_of(self._backlogs[0].place) if self._backlogs[0].is_finished else None

    def _open(self, jobs: Mapping[Path, Job], fps: float) -> None:
        self.path = next(iter(jobs))
        self._suffix = self.path.suffix.lower()
        self._backlogs = [_Backlog(path, job, fps) for path, job in jobs.items()]
        self._termination = Termination()
        self._count = 0
        self._size: tuple[int, int] | None = None
        # Alive while the writer is open. It runs when one is dropped without being closed.
        self._unclosed = weakref.finalize(self, _report_stop, self._backlogs)
        _WRITERS.add(self)

    def __enter__(self: AnyWriter) -> AnyWriter:
        self._termination.install()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None:
                self.close()
            elif self._unclosed.detach():
                _report_stop(self._backlogs, error)
        finally:
            self._termination.remove()

    @contextlib.contextmanager
    def _stopping_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if self._unclosed.detach():
                _report_stop(self._backlogs, error)
            raise

    def _check_size(self, width: int, height: int) -> None:
        self._size = self._size or (width, height)
        if self._suffix in ENCODINGS and self._size != (width, height):
            raise InvalidArgument(
                f"picture {self._count} is {width}x{height}, but {self.path} is {self._size[0]}x{self._size[1]}"
            )

    def _put(self, index: int, *contents: Any) -> None:
        with self._stopping_on_error():
            for backlog, content in zip(self._backlogs, contents, strict=True):
                if content is not None:
                    backlog.put(index, content)
            self._count += 1
            self._termination.check()

    def write(self, picture: Any) -> None:
        """Add a uint8 (H, W), (H, W, 3) or (H, W, 4) picture, a sheet, or a frame's `color`. PNG takes uint16 too.

        NPZ takes a `Frame`, all of whose outputs are stored, or a mapping of names to arrays. EXR takes floats of
        shape (H, W) or (H, W, 1 to 4), or a frame with one such output. Arrays are copied and written in the
        background, so an error may come from a later call.
        """
        if not self._unclosed.alive:
            raise WriteError(f"cannot write {self.path}: its writer is closed")
        check_room(self.path, self._count + 1)
        if self._suffix == ".npz":
            self._put(self._count, {name: array.copy() for name, array in stills.as_arrays(picture).items()})
        elif self._suffix == ".exr":
            self._put(self._count, exr.as_floats(picture))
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
                for backlog in self._backlogs:
                    backlog.prepare(alone=len(self._backlogs) == 1)
                for backlog in reversed(self._backlogs):  # the first one's folder may hold notes on them all
                    backlog.finish()
            self._unclosed.detach()


_WRITERS: weakref.WeakSet[Writer] = weakref.WeakSet()


def _leave_to_the_parent() -> None:
    """In a forked child the writers are closed, so that its end or its SIGTERM touches none of their files."""
    for writer in _WRITERS:
        writer._unclosed.detach()
        writer._termination.remove()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_the_parent)


class JobWriter(Writer):
    """A writer for one or more outputs, whose frames are known in advance, and can be rendered again.

    No output replaces an earlier one before all are complete.
    """

    def __init__(self, jobs: Mapping[Path, Job], fps: float) -> None:
        self._open({checked_path(path, len(job.indices)): job for path, job in jobs.items()}, fps)
        self._done: list[Container[int]] = [()] * len(jobs)
        with self._leaving_all_on_error():
            for backlog in self._backlogs:
                if backlog.job.resume:
                    backlog.work.resume()

    @contextlib.contextmanager
    def _leaving_all_on_error(self) -> Iterator[None]:
        """If one output cannot be resumed, there is nothing to salvage of the others."""
        try:
            yield
        except BaseException:
            self._unclosed.detach()
            for backlog in self._backlogs:
                backlog.work.close(keep=True)
            raise

    @property
    def folder(self) -> WorkFolder:
        """The first output's."""
        return self._backlogs[0].work

    def resume(self, usable: Callable[[int], bool]) -> list[int]:
        """The frames that some output lacks. Those that are not `usable` are rendered anyway."""
        self._count += 1  # closing is no error now, even if no frame is put
        with self._leaving_all_on_error():
            self._done = [backlog.sink.resume(usable) for backlog in self._backlogs]
        return [index for index in self._backlogs[0].job.indices if any(index not in done for done in self._done)]

    def put(self, index: int, contents: Sequence[Any]) -> None:
        """Takes over what each output holds of a frame, without a copy: an image, or `stills.as_arrays`."""
        self._put(index, *(None if index in done else each for each, done in zip(contents, self._done, strict=True)))
