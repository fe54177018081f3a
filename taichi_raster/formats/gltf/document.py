"""A glTF's container and JSON, read through accessors that check each field and say where a bad one is."""

from __future__ import annotations

import json
import re
import struct
import sys
from collections.abc import Collection, Iterator, Sequence
from typing import Any, TypeVar

from taichi_raster.errors import LoadError
from taichi_raster.formats.source import Source, quoted

T = TypeVar("T")

MESHOPT = ("KHR_meshopt_compression", "EXT_meshopt_compression")
DRACO = "KHR_draco_mesh_compression"
_SUPPORTED = {
    *MESHOPT,
    DRACO,
    "EXT_mesh_gpu_instancing",
    "EXT_texture_webp",
    "KHR_materials_emissive_strength",
    "KHR_materials_pbrSpecularGlossiness",
    "KHR_materials_unlit",
    "KHR_mesh_quantization",
    "KHR_node_visibility",
    "KHR_texture_transform",
}
_APPEARANCE = re.compile(r"[A-Z0-9]+_(materials?|textures?|lights?|techniques|packing|xmp)(_|$)")
_LARGEST = sys.float_info.max


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and -_LARGEST <= value <= _LARGEST


def _is_whole(value: Any) -> bool:
    return type(value) is int or (type(value) is float and value.is_integer())


class Entry:
    """A JSON object. A field that is null counts as absent, and one without a default is required."""

    __slots__ = ("_fields", "_root", "_tables", "where")

    def __init__(self, fields: Any, where: str = "", root: Entry | None = None) -> None:
        if not isinstance(fields, dict):
            raise LoadError(f"{where or 'a glTF'} must be a JSON object, not {quoted(fields)}")
        self._fields: dict[str, Any] = fields
        self._root = self if root is None else root
        self._tables: dict[str, list[Entry]] = {}
        self.where = where

    def __contains__(self, key: str) -> bool:
        return self._fields.get(key) is not None

    def __iter__(self) -> Iterator[str]:
        return (key for key in self._fields if key in self)

    def _path(self, key: str) -> str:
        key = key if key.isidentifier() else quoted(key)
        return f"{self.where}.{key}" if self.where else key

    def _get(self, key: str, default: Any) -> Any:
        value = self._fields.get(key)
        if value is None and default is None:
            raise LoadError(f"{self._path(key)} is missing")
        return default if value is None else value

    def _wrong(self, key: str, expected: str) -> LoadError:
        return LoadError(f"{self._path(key)} must be {expected}, not {quoted(self._fields[key])}")

    def _list(self, key: str) -> list[Any]:
        values = self._get(key, [])
        if not isinstance(values, list):
            raise self._wrong(key, "a list")
        return values

    def _index(self, key: str, value: Any, table: str) -> int:
        count = self._root.length(table)
        if not _is_whole(value) or not 0 <= value < count:
            raise LoadError(f"{self._path(key)} names {table}[{quoted(value)}], but the file has {count} {table}")
        return int(value)

    def integer(self, key: str, default: int | None = None, *, high: int = 2**53) -> int:
        value = self._get(key, default)
        if not _is_whole(value) or not 0 <= value <= high:
            raise self._wrong(key, f"an integer from 0 to {high:,}")
        return int(value)

    def number(self, key: str, default: float | None = None) -> float:
        value = self._get(key, default)
        if key in self and not _is_number(value):
            raise self._wrong(key, "a finite number")
        return float(value)

    def numbers(self, key: str, default: Sequence[float]) -> Sequence[float]:
        """As many finite numbers as `default` has."""
        if key not in self:
            return default
        values = self._list(key)
        if len(values) != len(default) or not all(map(_is_number, values)):
            raise self._wrong(key, f"{len(default)} finite numbers")
        return list(map(float, values))

    def flag(self, key: str, default: bool = False) -> bool:
        value = self._get(key, default)
        if not isinstance(value, bool):
            raise self._wrong(key, "true or false")
        return value

    def text(self, key: str, default: str | None = None) -> str:
        value = self._get(key, default)
        if not isinstance(value, str):
            raise self._wrong(key, "a string")
        # JSON can escape half of a surrogate pair, which no file or terminal would take later.
        return value if value.isascii() else value.encode(errors="replace").decode()

    def texts(self, key: str) -> list[str]:
        values = self._list(key)
        if not all(isinstance(value, str) for value in values):
            raise self._wrong(key, "a list of strings")
        return values

    def choice(self, key: str, valid: Collection[T], default: T | None = None) -> T:
        value = self._get(key, default)
        for option in valid:
            if option == value:
                return option
        raise self._wrong(key, " or ".join(map(str, valid)))

    def child(self, key: str) -> Entry:
        """An object, which is empty if absent."""
        return Entry(self._get(key, {}), self._path(key), self._root)

    def length(self, key: str) -> int:
        return len(self._list(key))

    def children(self, key: str) -> list[Entry]:
        if key not in self._tables:
            path = self._path(key)
            self._tables[key] = [Entry(item, f"{path}[{k}]", self._root) for k, item in enumerate(self._list(key))]
        return self._tables[key]

    def extension(self, *names: str) -> Entry | None:
        """The first of the extensions `names` that is present."""
        if "extensions" not in self:
            return None
        extensions = self.child("extensions")
        return next((extensions.child(name) for name in names if name in extensions), None)

    def index(self, key: str, table: str) -> int:
        """A valid index into the document's list `table`."""
        return self._index(key, self._get(key, None), table)

    def indices(self, key: str, table: str) -> list[int]:
        return [self._index(key, value, table) for value in self._list(key)]

    def follow(self, key: str, table: str) -> Entry:
        """The entry of the document's list `table` that the field names. It is always the same object."""
        return self._root.children(table)[self.index(key, table)]


def _split_glb(data: bytes) -> tuple[bytes, memoryview | None]:
    if len(data) < 20:
        raise LoadError("the file is truncated inside its GLB header")
    version, length = struct.unpack_from("<II", data, 4)
    if version != 2:
        raise LoadError(f"only GLB version 2 is supported, not {version}")
    if length > len(data):
        raise LoadError(f"the file is truncated: it has {len(data):,} of its {length:,} bytes")
    chunks: list[tuple[bytes, memoryview]] = []
    start = 12
    # The JSON is first and the binary chunk second. Others belong to extensions.
    while start + 8 <= length and len(chunks) < 2:
        size, kind = struct.unpack_from("<I4s", data, start)
        if start + 8 + size > length:
            raise LoadError(f"the file is truncated: its chunk of {size:,} bytes at byte {start:,} runs past the end")
        chunks.append((kind, memoryview(data)[start + 8 : start + 8 + size]))
        start += 8 + size
    if not chunks or chunks[0][0] != b"JSON":
        raise LoadError("the GLB does not start with a JSON chunk")
    return bytes(chunks[0][1]).rstrip(b"\0"), dict(chunks).get(b"BIN\0")


def _parse_json(source: Source, data: bytes) -> Entry:
    source.limits.check("json_values", sum(map(data.count, b",[{")), "JSON values")
    try:
        try:
            return Entry(json.loads(data))
        except UnicodeDecodeError:
            source.warn("the JSON is not UTF-8, so its names are read as Windows-1252")
            return Entry(json.loads(data.decode("cp1252", "replace")))
    except RecursionError:
        raise LoadError("the JSON is nested too deeply") from None
    except ValueError as error:
        raise LoadError(f"not a glTF file, or a truncated one: its JSON is invalid: {error}") from None


def _check_requirements(source: Source, document: Entry) -> None:
    if "asset" not in document:
        raise LoadError("not a glTF file: its JSON has no 'asset'")
    asset = document.child("asset")
    version = asset.text("version")
    if version.partition(".")[0] != "2":
        raise LoadError(f"only glTF 2.0 is supported, not version {quoted(version)}")
    if asset.text("minVersion", "2.0") != "2.0":
        raise LoadError(f"only glTF 2.0 is supported, and the file needs version {quoted(asset.text('minVersion'))}")
    for name in document.texts("extensionsRequired"):
        if name not in _SUPPORTED:
            if not _APPEARANCE.match(name):
                raise LoadError(f"the file requires the extension {quoted(name)}, which is not supported")
            source.warn(f"the required extension {quoted(name)} is ignored, as it only affects appearance")


def parse(source: Source) -> tuple[Entry, memoryview | None]:
    """The document, and a GLB's binary chunk. The content decides which kind of file it is, not the suffix."""
    text, binary = _split_glb(source.data) if source.data.startswith(b"glTF") else (source.data, None)
    document = _parse_json(source, text)
    _check_requirements(source, document)
    return document, binary
