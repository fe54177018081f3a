"""`KHR_draco_mesh_compression`, through DracoPy."""

from __future__ import annotations

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import LoadError
from taichi_raster.formats.gltf.buffers import Buffers
from taichi_raster.formats.gltf.entry import Entry
from taichi_raster.formats.gltf.meshopt import read_varint

_MESH, _EDGEBREAKER, _HAS_METADATA = 1, 1, 0x80
_BYTES_PER_ELEMENT = 48
"""About what a decoded face or point takes."""


def _skip_metadata(data: bytes, at: int) -> int:
    """The offset after one block of named values and the blocks within it."""
    pending = 1
    while True:
        values, at = read_varint(data, at)
        for _ in range(values):
            size, at = read_varint(data, at + 1 + data[at])
            at += size
        inner, at = read_varint(data, at)
        pending += inner - 1
        if not pending:
            return at
        at += 1 + data[at]


def _declared_size(data: bytes) -> tuple[int, int]:
    """The faces and points in a stream's header. The decoder allocates for them, so they are checked first."""
    if data[:5] != b"DRACO" or data[7] != _MESH:
        raise ValueError("it is not a Draco mesh")
    if data[5:7] != b"\2\2":
        raise ValueError(f"glTF needs bitstream version 2.2, not {data[5]}.{data[6]}")
    at = 11
    if data[10] & _HAS_METADATA:
        attributes, at = read_varint(data, at)
        for _ in range(attributes):
            at = _skip_metadata(data, read_varint(data, at)[1])
        at = _skip_metadata(data, at)
    edgebreaker = data[8] == _EDGEBREAKER
    first, at = read_varint(data, at + edgebreaker)
    second, _ = read_varint(data, at)
    return (second, first) if edgebreaker else (first, second)


def decode(buffers: Buffers, extension: Entry) -> tuple[Array, dict[str, Array]]:
    """A primitive's (T, 3) triangles, and its stored (N, C) attributes by name."""
    try:
        import DracoPy
    except ImportError as error:
        raise LoadError(f"Draco compression needs DracoPy (pip install DracoPy): {error}") from None

    data = bytes(buffers.view(extension))
    broken = f"the Draco data of {extension.where.partition('.extensions')[0]} is broken"
    try:
        faces, points = _declared_size(data)
    except (IndexError, ValueError) as error:
        raise LoadError(f"{broken}: {'it is truncated' if isinstance(error, IndexError) else error}") from None
    buffers.source.limits.check("triangles", faces)
    buffers.source.limits.check("vertices", points)
    buffers.reserve(_BYTES_PER_ELEMENT * (faces + points))
    try:
        mesh = DracoPy.decode(data)
        triangles = np.asarray(mesh.faces, np.uint32).reshape(-1, 3)
        by_id = {attribute["unique_id"]: attribute["data"] for attribute in mesh.attributes}
    except Exception as error:  # DracoPy raises many kinds, some of them its own.
        raise LoadError(f"{broken}: {' '.join(str(error).split()) or type(error).__name__}") from None

    ids = extension.child("attributes")
    attributes = {name: by_id.get(ids.integer(name)) for name in ids}
    if any(np.ndim(values) != 2 for values in attributes.values()):  # type: ignore[arg-type]
        raise LoadError(f"{broken}: it lacks an attribute that the primitive names")
    return triangles, {name: np.asarray(values) for name, values in attributes.items()}
