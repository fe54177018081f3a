"""A glTF's container, its JSON, and the version and extensions that it requires."""

from __future__ import annotations

import json
import re
import struct

from taichi_raster.errors import LoadError, Remark
from taichi_raster.formats.gltf.entry import Entry
from taichi_raster.formats.source import Source, quoted
from taichi_raster.text import to_text

MESHOPT = ("KHR_meshopt_compression", "EXT_meshopt_compression")
DRACO = "KHR_draco_mesh_compression"
_SUPPORTED = {
    *MESHOPT,
    DRACO,
    "EXT_mesh_gpu_instancing",
    "EXT_texture_webp",
    "KHR_lights_punctual",
    "KHR_materials_clearcoat",
    "KHR_materials_emissive_strength",
    "KHR_materials_pbrSpecularGlossiness",
    "KHR_materials_sheen",
    "KHR_materials_transmission",
    "KHR_materials_unlit",
    "KHR_mesh_quantization",
    "KHR_node_visibility",
    "KHR_texture_basisu",
    "KHR_texture_transform",
}
_HARMLESS = re.compile(
    r"[A-Z0-9]+_(materials?|textures?|lights?|techniques|packing|xmp|animation|audio|physics|interactivity|lod|RTC"
    r"|structural_metadata|mesh_features|instance_features|primitive_outline|node_(selectability|hoverability))(_|$)"
)
"""Extensions without which the meshes still have their shape."""


def _split_glb(source: Source) -> tuple[bytes, memoryview | None]:
    data = source.data
    if len(data) < 20:
        raise LoadError("the file is truncated inside its GLB header")
    version, length = struct.unpack_from("<II", data, 4)
    if version != 2:
        raise LoadError(f"only GLB version 2 is supported, not {version}")
    truncated = LoadError(f"the file is truncated: it has {len(data):,} of its {length:,} bytes")
    chunks: list[tuple[bytes, memoryview]] = []
    start = 12
    # The JSON is first and the binary chunk second. Others belong to extensions.
    while start + 8 <= len(data) and len(chunks) < 2:
        size, kind = struct.unpack_from("<I4s", data, start)
        if start >= length and kind not in (b"JSON", b"BIN\0"):
            break
        if start + 8 + size > len(data):
            if length > len(data):
                raise truncated
            raise LoadError(f"the file is truncated: its chunk of {size:,} bytes at byte {start:,} runs past the end")
        chunks.append((kind, memoryview(data)[start + 8 : start + 8 + size]))
        start += 8 + size
    if length > len(data) and len(chunks) < 2:
        raise truncated
    if not start <= length <= len(data):
        source.warn(Remark(f"the header gives a length of {length:,} bytes, but the chunks take {start:,}"))
    if not chunks or chunks[0][0] != b"JSON":
        raise LoadError("the GLB does not start with a JSON chunk")
    return bytes(chunks[0][1]).rstrip(b"\0"), dict(chunks).get(b"BIN\0")


def _parse_json(source: Source, data: bytes) -> Entry:
    source.limits.check("json_values", sum(map(data.count, b",[{")), "JSON values")
    try:
        return Entry(json.loads(to_text(data).rstrip("\0"), strict=False), warn=source.warn)
    except RecursionError:
        raise LoadError("the JSON is nested too deeply") from None
    except ValueError as error:
        raise LoadError(f"not a glTF file, or a truncated one: its JSON is invalid: {error}") from None


def _check_requirements(source: Source, document: Entry) -> None:
    if "asset" not in document:
        raise LoadError("not a glTF file: its JSON has no 'asset'")
    asset = document.child("asset")
    version = asset.text("version", "2.0")
    if version.partition(".")[0] != "2":
        raise LoadError(f"only glTF 2.0 is supported, not version {quoted(version)}")
    if "version" not in asset:
        source.warn(Remark("asset.version is missing, and is taken for 2.0"))
    if asset.text("minVersion", "2.0") not in ("2", "2.0"):
        raise LoadError(f"only glTF 2.0 is supported, and the file needs version {quoted(asset.text('minVersion'))}")
    for name in document.texts("extensionsRequired"):
        if name not in _SUPPORTED:
            if not _HARMLESS.match(name):
                raise LoadError(f"the file requires the extension {quoted(name)}, which is not supported")
            source.warn(Remark(f"the required extension {quoted(name)} is ignored, as it changes no mesh"))


def parse(source: Source) -> tuple[Entry, memoryview | None]:
    """The document, and a GLB's binary chunk. The content decides which kind of file it is, not the suffix."""
    text, binary = _split_glb(source) if source.data.startswith(b"glTF") else (source.data, None)
    document = _parse_json(source, text)
    _check_requirements(source, document)
    return document, binary
