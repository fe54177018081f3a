"""Finding the files that a model names, which was often written on another machine.

A name is tried as written, relative to the file that holds it and then to the model. Then its final part is tried
alone, as for `C:\\Users\\me\\wood.png`, with the folders before it, and in the folders that exporters put pictures in.
Backslashes separate folders, and case is ignored where nothing matches exactly. Every try keeps to the folder rule of
`Source`.
"""

from __future__ import annotations

import contextlib
import os
import posixpath
import unicodedata
from pathlib import Path

from taichi_raster.errors import LoadError
from taichi_raster.formats import images
from taichi_raster.formats.source import MissingFile, Source, quoted
from taichi_raster.scene.material import Image

_LONGEST_PATH = 4096  # Resolving a path takes time with the square of its length.


def _fold(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


class References:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._listings: dict[Path, dict[str, str]] = {}
        self._images: dict[str, Image] = {}

    def _listing(self, folder: Path) -> dict[str, str]:
        if folder not in self._listings:
            try:
                names = sorted(entry.name for entry in folder.iterdir())
            except OSError:
                names = []
            self._listings[folder] = {_fold(name): name for name in names}
        return self._listings[folder]

    def _in_any_case(self, path: Path) -> Path | None:
        found = Path(path.anchor)
        for part in path.parts[1:]:
            name = part if os.path.lexists(found / part) else self._listing(found).get(_fold(part))
            if name is None:
                return None
            found /= name
        return found

    def find(self, name: str, folder: str = "") -> str:
        """A reference for `Source.read` to the file `name`, which a file in `folder` names. Raises `LoadError`."""
        if len(name) > _LONGEST_PATH:
            raise LoadError(f"{quoted(name)} is too long for a file name")
        written = name.strip('"').replace("\\", "/")
        *above, last = written.split("/")
        homes = [
            folder,
            "",
            *("/".join(above[-count:]) for count in (1, 2)),
            "textures",
            f"{self._source.path.stem}.fbm",
        ]
        refusal: LoadError | None = None
        for reference in dict.fromkeys(
            [posixpath.join(folder, written), written, *(posixpath.join(home, last) for home in homes)]
        ):
            try:
                if path := self._in_any_case(self._source.locate(reference)):
                    return path.as_posix()
            except LoadError as error:
                refusal = refusal or error
        raise refusal or MissingFile(f"{quoted(name)} does not exist")

    def search(self, name: str, folder: str = "") -> str | None:
        """`find`, or None."""
        with contextlib.suppress(LoadError):
            return self.find(name, folder)
        return None

    def image(self, name: str, folder: str = "") -> Image | None:
        """The picture `name`, decoded when needed, or None after a warning."""
        with self._source.sparing("a texture is left out, so the counters may change"):
            path = self.find(name, folder)
            if path not in self._images:
                self._images[path] = images.from_bytes(self._source, self._source.read(path), name)
            return self._images[path]
        return None
