"""Opening a USD stage within the limits and the folder rule.

USD would open whatever a layer names. So it gets none of the user's files: each layer is read through the `Source` or
out of its USDZ package, and copied to a scratch folder, and every asset path in it is replaced by a name of ours.
"""

from __future__ import annotations

import io
import posixpath
import re
import tempfile
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from pxr import Sdf, Tf, Usd, UsdUtils

from taichi_raster.errors import LoadError
from taichi_raster.formats import text
from taichi_raster.formats.references import References
from taichi_raster.formats.source import LimitExceeded, MissingFile, Source, quoted
from taichi_raster.text import printable

_LAYER = re.compile(r"\.usd[acz]?\]*$", re.IGNORECASE)
_OURS = re.compile(r"asset-(\d+)")


class Place(NamedTuple):
    """A file on the disk, or in a package."""

    package: zipfile.ZipFile | None
    path: str


def _plain(message: str) -> str:
    """One of USD's, on one short line, without our copies' names and its parser's."""
    message = re.sub(rf"[@']?{re.escape(tempfile.gettempdir())}[^\s@'>:]*[@']?", "", message)
    message = re.sub(r"^:(\d+):\d+: ", r"line \1: ", re.sub(r" matching pxr.*?(?= at '|$)", "", message))
    return printable(" ".join(message.split()))[:200]


def names_absent_layer(metadata: Any) -> bool:
    return _OURS.search(str(metadata)) is not None


def cause_of(error: Any) -> str:
    """Of a `Tf.ErrorException`."""
    return _plain(error.args[0].commentary)


class Layers:
    def __init__(self, source: Source) -> None:
        self._source, self._files, self._scratch = source, References(source), Path(tempfile.mkdtemp())
        self._assets: dict[tuple[Place, str], int] = {}
        """By the layer that names each, and that name."""
        self._named: list[tuple[Place, str]] = []
        self._root = Place(None, (source.path.parent.resolve() / source.path.name).as_posix())
        self._contents = {self._root: source.data}
        self._packages: dict[Place, zipfile.ZipFile] = {}
        self._copies: dict[Place, Any] = {}
        self._pending: list[Place] = []
        self._absent: dict[int, LoadError] = {}

    def _bytes(self, place: Place) -> bytes:
        if place not in self._contents and place.package is None:
            self._contents[place] = self._source.read(place.path)
        elif place not in self._contents and place.package is not None:
            self._source.spend("file_bytes", place.package.getinfo(place.path).file_size, "bytes of files")
            self._contents[place] = place.package.read(place.path)
        return self._contents[place]

    def _package(self, place: Place) -> zipfile.ZipFile:
        if place not in self._packages:
            try:
                self._packages[place] = zipfile.ZipFile(io.BytesIO(self._bytes(place)))
            except zipfile.BadZipFile:
                raise LoadError("it is not a USDZ package, or is cut short") from None
        return self._packages[place]

    def _find(self, holder: Place, name: str) -> Place:
        """Raises `LoadError`. `a.usdz[b.png]` is a file in a package."""
        if packed := re.fullmatch(r"(.*?\.usdz)\[(.*)\]", name, re.IGNORECASE):
            return self._find(Place(self._package(self._find(holder, packed[1])), ""), packed[2])
        if holder.package is None:
            return Place(None, self._files.find(name, posixpath.dirname(holder.path)))
        members, written = holder.package.namelist(), name.replace("\\", "/")
        for path in map(posixpath.normpath, (posixpath.join(posixpath.dirname(holder.path), written), written)):
            if found := [path] if path in members else [each for each in members if each.lower() == path.lower()]:
                return Place(holder.package, found[0])
        raise MissingFile(f"{quoted(name)} is not in the package")

    def _copy(self, place: Place, depth: int = 0) -> Any:
        """The layer, or the first one of a package."""
        data = self._bytes(place)
        if data.startswith(b"PK") and depth < 8:
            package = self._package(place)
            first = next((name for name in package.namelist() if _LAYER.search(name) and "/._" not in f"/{name}"), None)
            if first is None:
                raise LoadError("the package holds no USD layer")
            return self._copy(Place(package, first), depth + 1)
        if place not in self._copies:
            copy = self._scratch / f"layer-{len(self._copies)}.usd"
            try:
                copy.write_bytes(data if data.startswith(b"PXR-USDC") else text.normalize(data, "USD").lstrip())
                self._copies[place] = Sdf.Layer.FindOrOpen(str(copy))
            except (Tf.ErrorException, text.Malformed) as error:
                cause = cause_of(error) if isinstance(error, Tf.ErrorException) else error
                raise LoadError(f"{self._name(place)} is not USD, or is damaged or cut short: {cause}") from None
            if self._copies[place] is None:
                raise LoadError(f"{self._name(place)} is not USD, or is cut short")
            self._pending.append(place)
        return self._copies[place]

    def _name(self, place: Place) -> str:
        return f"the layer {quoted(posixpath.basename(place.path))}" if place != self._root else "it"

    def _renamed(self, holder: Place, name: str) -> str:
        number = self._assets.setdefault((holder, name), len(self._assets))
        if _LAYER.search(name):
            try:
                place = self._find(holder, name)
                self._bytes(place)
            except LimitExceeded:
                raise
            except LoadError as error:
                self._absent[number] = error
            else:
                return str(self._copy(place).identifier)
        return (self._scratch / f"asset-{number}.usd").as_posix() if name else ""

    def _rename_assets(self, place: Place) -> None:
        """In two trips, since an exception must not pass through USD."""
        names: dict[str, str] = {}
        UsdUtils.ModifyAssetPaths(self._copies[place], lambda name: names.setdefault(name, name))
        names = {name: self._renamed(place, name) for name in names}
        UsdUtils.ModifyAssetPaths(self._copies[place], lambda name: names.get(name, name))

    def _warn_of(self, message: str) -> None:
        if not (ours := _OURS.search(message)):
            self._source.warn(f"a part of the stage is left out: {_plain(message)}")
            return
        cause = self._absent.get(int(ours[1])) or f"{quoted(self._named[int(ours[1])][1])} is not a USD layer"
        self._source.warn(f"a layer is left out, so the counters may change: {cause}")

    def open(self) -> Any:
        """The stage, with its payloads."""
        layer = self._copy(self._root)
        while self._pending:
            self._rename_assets(self._pending.pop())
        self._named = list(self._assets)
        stage = Usd.Stage.Open(layer)
        for error in stage.GetCompositionErrors():
            self._warn_of(str(error))
        return stage

    def read(self, asset: Any) -> tuple[bytes, str]:
        """The bytes that an asset path of the stage stands for, and their name. Raises `LoadError`."""
        if not (ours := _OURS.search(asset.path if asset else "")):
            raise MissingFile("it names no picture")
        holder, name = self._named[int(ours[1])]
        return self._bytes(self._find(holder, name)), name
