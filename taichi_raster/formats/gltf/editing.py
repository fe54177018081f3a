"""Changing the triangles of a glTF's primitives, and nothing else of it."""

from __future__ import annotations

import copy
import struct
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import LoadError
from taichi_raster.formats.gltf import meshes, nodes
from taichi_raster.formats.gltf.buffers import Buffers
from taichi_raster.formats.gltf.document import DRACO, parse
from taichi_raster.formats.gltf.entry import Entry
from taichi_raster.formats.gltf.glb import VERTICES, Glb, Json, media_type, objects_in
from taichi_raster.formats.source import Source

Key = tuple[int, int]
"""A mesh, and one of its primitives."""


class Attribute(NamedTuple):
    values: Array
    """(N, components), in the stored type."""
    normalized: bool = False


class Geometry(NamedTuple):
    triangles: Array
    attributes: Mapping[str, Attribute] | None = None
    """None keeps those that the primitive has."""


class Placement(NamedTuple):
    """Where one of a scene's objects comes from."""

    node: int
    parts: list[Key | None]


def _trailer(data: bytes) -> bytes:
    if not data.startswith(b"glTF"):
        return b""
    start, end = 12, min(struct.unpack_from("<I", data, 8)[0], len(data))
    while start + 8 <= end and data[start + 4 : start + 8] in (b"JSON", b"BIN\0"):
        start += 8 + struct.unpack_from("<I", data, start)[0]
    return data[start:end]


def _take_in_buffers(glb: Glb, buffers: Buffers, document: Entry, has_binary: bool) -> None:
    """Those without data stand in for what is compressed. They stay, after the one that takes all the others."""
    listed = glb.table("buffers")
    absent = [k for k, buffer in enumerate(listed) if not (buffer.get("uri") or (has_binary and k == 0))]
    for entry in objects_in(glb.json):
        if "byteLength" in entry and type(number := entry.get("buffer")) in (int, float):
            if number in absent:
                entry["buffer"] = 1 + absent.index(number)
            else:
                view = Entry(entry, "a buffer view", document)
                buffers.reserve(length := view.integer("byteLength"))
                entry.update(buffer=bytes(buffers.range(view)).ljust(length, b"\0"))
    if listed:
        first = next((buffer for k, buffer in enumerate(listed) if k not in absent), {})
        glb.json["buffers"] = [{key: first[key] for key in first if key != "uri"}, *(listed[k] for k in absent)]


def opened(source: Source) -> Glb:
    """All of a glTF, with the buffers and pictures that it names. A picture that is missing keeps its name."""
    document, binary = parse(source)
    glb, buffers = Glb(copy.deepcopy(document.fields), _trailer(source.data)), Buffers(source, document, binary)
    _take_in_buffers(glb, buffers, document, binary is not None)
    for entry, image in zip(document.children("images"), glb.table("images"), strict=True):
        if "uri" in entry:
            with source.sparing("a picture is not taken into the new file"):
                if not (data := buffers.uri(entry)):
                    raise LoadError(f"{entry.where} is empty")
                kind = media_type(data) or image.get("mimeType") or "application/octet-stream"
                del image["uri"]
                image.update(mimeType=kind, bufferView=glb.add_view(data))
    return glb


class Reader:
    """What a glTF's scene and primitives are made of."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._document, binary = parse(source)
        self._buffers = Buffers(source, self._document, binary)

    def placements(self, scene: str | int | None) -> Iterator[Placement]:
        """One for each object that the loader makes."""
        document = self._document
        visits = nodes.walk(document, nodes.hierarchy(self._source, document, np.eye(4), scene)[1])
        for visit, marks in meshes.placing_order(self._source, [each for each in visits if "mesh" in each.entry]):
            mesh, listed = visit.entry.index("mesh", "meshes"), visit.entry.follow("mesh", "meshes")
            drawn = [k for k, each in enumerate(listed.children("primitives")) if meshes.is_drawn(each) and not marks]
            parts: list[Key | None] = [(mesh, k) for k in drawn]
            yield from [Placement(visit.node, parts or [None])] * nodes.instance_count(visit.entry)

    def geometry(self, key: Key) -> Geometry:
        entry = self._document.children("meshes")[key[0]].children("primitives")[key[1]]
        primitive, attributes = meshes.Primitive(self._buffers, entry), {}
        for name in primitive.attributes:
            accessor = primitive.attributes.follow(name, "accessors")
            attributes[name] = Attribute(primitive.whole(name), accessor.flag("normalized"))
        return Geometry(primitive.file_triangles, attributes)


def _numbers(value: Any) -> set[int]:
    """All that may name an entry."""
    items = (item for entry in objects_in(value) for item in entry.values())
    return {each for item in items for each in (item if isinstance(item, list) else [item]) if type(each) is int}


def _perhaps_named(glb: Glb) -> set[int]:
    """By extensions, of which we cannot know all."""
    tables = [table for name, table in glb.json.items() if name not in ("bufferViews", "materials", "textures")]
    return _numbers([glb.json.get("extensions"), *(entry.get("extensions") for entry in objects_in(tables))])


def _accessors_in_use(glb: Glb) -> set[int]:
    primitives = [each for mesh in glb.table("meshes") for each in mesh.get("primitives") or ()]
    named = [[each.get("attributes"), each.get("targets"), {"": each.get("indices")}] for each in primitives]
    samplers = [animation.get("samplers") for animation in glb.table("animations")]
    return _numbers([named, samplers, [{"": skin.get("inverseBindMatrices")} for skin in glb.table("skins")]])


def _views_in_use(glb: Glb) -> set[int]:
    return _numbers([{"": entry.get("bufferView")} for entry in objects_in(glb.json)])


def _forget(glb: Glb, extension: str) -> None:
    if not any(extension in entry for entry in objects_in(glb.table("meshes"))):
        for listing in ("extensionsUsed", "extensionsRequired"):
            if others := [name for name in glb.json.pop(listing, None) or () if name != extension]:
                glb.json[listing] = others


def set_geometry(glb: Glb, primitive: Json, geometry: Geometry) -> None:
    primitive["indices"] = glb.add_indices(geometry.triangles)
    for name, (values, normalized) in (geometry.attributes or {}).items():
        accessor = glb.add_accessor(values, VERTICES, normalized=normalized, bounded=name == "POSITION")
        primitive["attributes"][name] = accessor


def rewritten(original: Glb, reader: Reader, changes: Mapping[Key, Geometry]) -> Glb:
    """A copy with other triangles. What only the old ones used makes room for the new."""
    glb, pending = original.copy(), []
    for key, geometry in sorted(changes.items()):
        primitive = glb.json["meshes"][key[0]]["primitives"][key[1]]
        if (primitive.get("extensions") or {}).pop(DRACO, None):
            geometry = geometry._replace(attributes=geometry.attributes or reader.geometry(key).attributes)
            if not primitive["extensions"]:
                del primitive["extensions"]
        primitive.update(indices=None, **{"mode": meshes.TRIANGLES} if "mode" in primitive else {})
        primitive["attributes"].update(dict.fromkeys(geometry.attributes or ()))
        pending.append((primitive, geometry))
    if DRACO in (glb.json.get("extensionsUsed") or ()):
        _forget(glb, DRACO)

    held = _perhaps_named(glb)
    for table, in_use, blank in (
        ("accessors", _accessors_in_use, {"componentType": 5126, "count": 1, "type": "SCALAR"}),
        ("bufferViews", _views_in_use, {"buffer": bytes(4), "byteLength": 4}),
    ):
        glb.vacant[table] = sorted(in_use(original) - in_use(glb) - held)
        for index in glb.vacant[table]:
            glb.json[table][index] = dict(blank)
    for primitive, geometry in pending:
        set_geometry(glb, primitive, geometry)
    return glb
