"""The files of a shot that gives each view its own."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from taichi_raster.errors import InvalidArgument, WriteError
from taichi_raster.output.stills import is_sequence, with_field

FIELD = "{view}"
_POSES = "poses"


class Name(NamedTuple):
    """A file's name as it was given. It is kept apart from the folder that it starts from, where braces are text."""

    text: str
    folder: Path = Path()

    @property
    def path(self) -> Path:
        return self.folder / self.text

    def of_view(self, view: str) -> Path:
        path = self.folder / self.text.replace(FIELD, view)
        if self.text.endswith(("/", os.sep)):
            raise WriteError(f"cannot write {self.text!r}: it names a folder")
        if is_sequence(self.path) and not is_sequence(path):
            raise InvalidArgument(f"in {self.text}, the frame's number runs into {FIELD}: put _ between them")
        return path

    def of_poses(self) -> Path:
        """`out/{view}/%04d.png` gives `out/poses.json`, and `a_{view}.mp4` gives `a_poses.json`."""
        path = Path(self.text.replace(FIELD, _POSES))
        stem = with_field(path, "_").stem.strip("_-. ")
        return self.folder / (path.with_name(f"{stem}.json") if stem else f"{path.parent}.json")


def files_of_views(views: Sequence[str], output: Name | None, own: Mapping[str, Name]) -> tuple[Path | None, ...]:
    """A file for each view, or nothing if they all share `output`. None is for a view that was given no file."""
    for view in own:
        if view not in views:
            raise InvalidArgument(f"view_output names {view!r}, which is not among the views: {', '.join(views)}")
    if not own and (output is None or FIELD not in output.text):
        return ()
    return tuple(name.of_view(view) if (name := own.get(view) or output) else None for view in views)


def check_apart(files: Iterable[tuple[str, Path]]) -> None:
    """Raise if two of the files are one. Each comes with what it holds. `%d` meets `%04d` at frame 1000."""
    holders: dict[str, str] = {}
    for what, path in files:
        key = os.path.normcase(os.path.realpath(with_field(path, "%d") if is_sequence(path) else path))
        if key in holders:
            raise WriteError(
                f"cannot write {path}: it would hold both {holders[key]} and {what}. "
                f"Name each view once, and tell their files apart with {FIELD} or --view-output"
            )
        holders[key] = what
