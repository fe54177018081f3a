"""What a reader gets: a model's bytes, the limits on it, and guarded access to the files that it names.

The folder rule. A model may name any file in its own folder or below. Since `../textures/a.png` is ordinary, it may
also name pictures and MTL files under the folder above, unless they are hidden or that folder holds far more than one
project: a home folder, one above it, or the root. All else needs the user's say-so. Links are resolved first.
"""

from __future__ import annotations

import os
import re
import stat
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path

from taichi_raster import arguments
from taichi_raster.errors import InvalidArgument, LoadError

_NEIGHBOUR_SUFFIXES = frozenset(
    {".avif", ".bmp", ".dds", ".gif", ".jpeg", ".jpg", ".ktx2", ".mtl", ".png", ".tga", ".tif", ".tiff", ".webp"}
)
URL = re.compile(r"[a-z][a-z0-9+.-]+:/|[/\\]{2}", re.IGNORECASE)


class LimitExceeded(LoadError):
    """A file is beyond one of the `Limits`. Unlike a missing texture, this is never just a warning."""


class MissingFile(LoadError):
    """A file does not exist."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The most that one model may ask for. Readers check before they allocate."""

    triangles: int = 50_000_000
    """Counting every instance."""
    vertices: int = 50_000_000
    objects: int = 1_000_000
    """Objects, and also nodes and draws."""
    file_bytes: int = 1_500_000_000
    """The model and all the files that it names."""
    json_values: int = 15_000_000
    """The commas and opening brackets of a glTF's JSON. Its size is a poor guide, since it may hold data URIs."""
    node_depth: int = 10_000
    array_bytes: int = 1_200_000_000
    """All the arrays that a glTF, FBX or USD file unpacks to."""
    image_pixels: int = 8192 * 8192
    """One image."""
    texture_pixels: int = 1_000_000_000
    """All images together."""

    @staticmethod
    def of(changes: Limits | Mapping[str, float] | None) -> Limits:
        """The defaults, with a user's `changes`."""
        if changes is None or isinstance(changes, Limits):
            return changes or Limits()
        if not isinstance(changes, Mapping):
            raise InvalidArgument(f"limits must be a dict such as {{'triangles': 100_000_000}}, not {changes!r}")
        names = [field.name for field in fields(Limits)]
        checked = {}
        for name, value in changes.items():
            whole = int(value) if isinstance(value, float) and value.is_integer() else value
            checked[arguments.choice(name, "limit", names)] = arguments.integer(whole, f"the limit {name}", 0, 2**62)
        return Limits(**checked)

    def check(self, name: str, amount: int, what: str = "") -> None:
        """Refuse `amount` if it is beyond the limit `name`. `what` says what was counted, if the name does not."""
        limit = getattr(self, name)
        if amount > limit:
            raise LimitExceeded(
                f"{amount:,} {what or name.replace('_', ' ')} are beyond the limit of {limit:,}: "
                f"raise it with --limit {name}=N, or limits={{'{name}': N}} in Python"
            )


def quoted(text: object) -> str:
    """A file's own text, made safe and short enough for a one-line message."""
    shown = repr(text)
    return shown if len(shown) <= 120 else f"{shown[:80]}...{shown[-37:]}"


def shortened(path: str) -> str:
    """An object's path. A long one loses its middle, or a deep tree's paths would take quadratic memory."""
    return path if len(path) <= 400 else f"{path[:200]}...{path[-200:]}"


def _is_neighbour(path: Path, folder: Path) -> bool:
    above = folder.parent
    home = Path(os.path.realpath(os.path.expanduser("~")))  # noqa: PTH111 - Path.home() raises where there is none
    if above == above.parent or home.is_relative_to(above) or not path.is_relative_to(above):
        return False
    hidden = any(part.startswith(".") for part in path.relative_to(above).parts)
    return path.suffix.lower() in _NEIGHBOUR_SUFFIXES and not hidden


def _real_folders(folders: Iterable[str | os.PathLike[str]]) -> list[Path]:
    listed = [folders] if isinstance(folders, str | os.PathLike) or not isinstance(folders, Iterable) else list(folders)
    for folder in listed:
        if not isinstance(folder, str | os.PathLike) or not os.path.isdir(folder):  # noqa: PTH112 - never raises
            raise InvalidArgument(f"the allowed folder {str(folder)!r} is not a folder")
    return [Path(folder).resolve() for folder in listed]


class Source:
    """One model being read. Messages need not name it: `load` puts its path in front of them."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        limits: Limits | None = None,
        allow_folders: Iterable[str | os.PathLike[str]] = (),
        cutouts: bool = False,
        points_and_lines: bool = True,
        data: bytes | None = None,
    ) -> None:
        """`data` stands in for the file at `path`."""
        self.path, self.cutouts, self.points_and_lines = Path(path), cutouts, points_and_lines
        self.limits = limits or Limits()
        self.warnings: list[str] = []
        self.lighting_warnings: list[str] = []
        self._warned: set[str] = set()
        self._spent_on_lighting: Counter[str] = Counter()
        self._allowed = _real_folders(allow_folders)
        self._spent: Counter[str] = Counter()
        self._watcher: Callable[[Counter[str]], None] | None = None
        self._files: dict[Path, bytes] = {}
        self.paths = [self.path.absolute()]
        """Of all files that were read."""
        self.data = self._read(self.path, "the file") if data is None else data
        self._folder = self.path.parent.resolve()

    def warn(self, message: str) -> None:
        """Tell the user, once, what was left out."""
        if message not in self._warned:
            self._warned.add(message)
            self.warnings.append(message)

    @contextmanager
    def sparing(self, effect: str) -> Iterator[None]:
        """Around the reading of what a model can do without. A fault ends that, with a warning of its `effect`."""
        try:
            yield
        except LimitExceeded:
            raise
        except LoadError as error:
            self.warn(f"{effect}: {error}")

    @contextmanager
    def for_lighting(self) -> Iterator[None]:
        """Around the reading of what only lighting shows. Its faults wait for a lit render, and it has limits apart."""
        before = self.warnings, self._warned, self._spent
        self.warnings, self._warned, self._spent = self.lighting_warnings, set(), self._spent_on_lighting
        try:
            yield
        except LoadError as error:
            self.warn(f"the lighting leaves something out: {error}")
        finally:
            self.warnings, self._warned, self._spent = before

    def spend(self, name: str, amount: int, what: str = "") -> None:
        """Add `amount` to the running total that the limit `name` bounds."""
        self._spent[name] += amount
        self.limits.check(name, self._spent[name], what)
        if self._watcher:
            self._watcher(self._spent)

    def watch(self, watcher: Callable[[Counter[str]], None]) -> None:
        """Have `watcher` called with the running totals, now and whenever they grow."""
        self._watcher = watcher
        watcher(self._spent)

    def locate(self, reference: str) -> Path:
        """The real path of a file that the model names, relative to its folder, if the folder rule allows it."""
        if URL.match(reference):
            raise LoadError(f"{quoted(reference)} is a URL or a network path, and those are never opened")
        try:
            path = Path(os.path.realpath(self._folder / reference.replace("\\", "/")))
        except (OSError, ValueError, RecursionError):
            raise LoadError(f"{quoted(reference)} is not a usable file name") from None
        if any(map(path.is_relative_to, [self._folder, *self._allowed])) or _is_neighbour(path, self._folder):
            return path
        raise LoadError(
            f"{quoted(reference)} lies outside the model's folder: if you trust it, allow {quoted(str(path.parent))} "
            "with --allow-folder DIR, or allow_folders=[DIR] in Python"
        )

    def read(self, reference: str) -> bytes:
        """The bytes of a file that the model names. Raises `MissingFile`, `LimitExceeded` or a plain `LoadError`."""
        path = self.locate(reference)
        if path not in self._files:
            self._files[path] = self._read(path, quoted(reference))
            self.paths.append(path)
        return self._files[path]

    def _read(self, path: Path, label: str) -> bytes:
        try:
            # Look before opening: opening a FIFO waits for a writer, and opening a device may act on it.
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device, pipe or socket"
                raise LoadError(f"{label} is {kind}, not an ordinary file")
            self.spend("file_bytes", status.st_size, "bytes of files")
            with path.open("rb") as file:
                return file.read(status.st_size)
        except (FileNotFoundError, NotADirectoryError):
            raise MissingFile(f"{label} does not exist") from None
        except (OSError, ValueError) as error:
            raise LoadError(f"{label} cannot be read: {getattr(error, 'strerror', None) or error}") from None
