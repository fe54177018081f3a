"""What a writer keeps on disk while it works, so that a job can go on after it was stopped."""

from __future__ import annotations

import contextlib
import hashlib
import os
import shutil
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from taichi_raster.errors import WriteError
from taichi_raster.output.files import flush, writing

VERSION_WORD = "version:1"
"""Starts each stamp. It covers the stamp itself, and what the work folder holds."""
_AFRESH = "leave out --resume to start again"


class Job(NamedTuple):
    indices: range
    stamp: str = ""
    """`VERSION_WORD`, then `name:digest` for each setting that decides the frames. Empty if it cannot be resumed."""
    resume: bool = False
    share: str = ""
    """Names this job's part of a sequence, whose other parts may be rendered at the same time."""
    quality: int | None = None
    """From 1 to 100, for the formats that lose something."""

    def check(self, stamp: str, source: Path) -> None:
        """Raise unless the frames at `source`, which bear `stamp`, are this job's."""
        if not stamp:
            raise WriteError(f"cannot resume: {source} does not say what it was rendered from; {_AFRESH}")
        if (word := stamp.partition(" ")[0]).startswith("version:") and word != VERSION_WORD:
            theirs, ours = (text.removeprefix("version:") for text in (word, VERSION_WORD))
            raise WriteError(
                f"cannot resume: the job of {source} has version {theirs}, and this release reads {ours}; {_AFRESH}"
            )
        if stamp != self.stamp:
            names = [word.partition(":")[0] for word in self.stamp.split() if word not in stamp.split()]
            what = ", ".join(names) or "settings"
            raise WriteError(f"cannot resume: the frames of {source} differ from these in {what}; {_AFRESH}")


class Salvage(NamedTuple):
    """What is left of a job that was stopped."""

    message: str
    keep: bool
    """Whether the work folder is still of use."""


class WorkFolder:
    """A hidden folder beside an output. Its name follows from the output's, so the next run finds what one left."""

    def __init__(self, output: Path, job: Job) -> None:
        self._prefix = f".taichi-raster-{hashlib.sha256(os.fsencode(output.name)).hexdigest()[:12]}"
        self.path = output.absolute().with_name(f"{self._prefix}{job.share}.work")
        self.made_partial = self.path / "made-partial"
        """Exists if the `partial` file beside the output is ours to remove."""
        self.resumed = False
        self._output, self._job, self._begun = output, job, False
        self._lock = FileLock(self.path / "lock", timeout=0, thread_local=False)

    def _claim(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            # Some network file systems have no locks, and are no less usable for that.
            with contextlib.suppress(NotImplementedError):
                self._lock.acquire()
        except Timeout:
            raise WriteError(f"cannot write {self._output}: another job is writing it") from None

    def resume(self) -> None:
        """Take over what an earlier run of this job left, if anything."""
        with writing(self._output):
            if (self.path / "stamp").exists():
                self._job.check((self.path / "stamp").read_text(errors="replace"), self._output)
                self._claim()
                self._begun = self.resumed = True

    def begin(self) -> None:
        """Make the folder, or empty it. That waits for a frame, so that a run that cannot start loses nothing."""
        if self._begun:
            return
        with writing(self._output):
            self._claim()
            self._begun = True
            self._empty(sparing=self.made_partial)
            (self.path / "draft").write_text(self._job.stamp)
            flush(self.path / "draft")
            (self.path / "draft").replace(self.path / "stamp")

    def _empty(self, sparing: Path | None = None) -> None:
        (self.path / "stamp").unlink(missing_ok=True)  # first, since it vouches for the rest
        for file in self.path.iterdir():
            if file.name != "lock" and file != sparing:
                file.unlink(missing_ok=True)

    def sweep_shares(self) -> None:
        """Once the whole output is there, what stopped jobs kept of its parts is of no use."""
        for folder in () if self._job.share else self.path.parent.glob(f"{self._prefix}-*.work"):
            with contextlib.suppress(OSError, NotImplementedError):
                with FileLock(folder / "lock", timeout=0):
                    (folder / "stamp").unlink(missing_ok=True)
                shutil.rmtree(folder)

    def close(self, *, keep: bool) -> None:
        remove = self._begun and not keep
        if remove:
            with contextlib.suppress(OSError):
                self._empty()
        self._lock.release(force=True)
        self._begun = False
        if remove:
            shutil.rmtree(self.path, ignore_errors=True)
