"""STL, as text or binary. Each solid that has facets is one double-sided object, with its triangles in file order.

A file is binary if its size agrees with the count in its header, even if that begins with "solid". Its object is named
after the file, and takes the 15-bit facet colours of Magics or VisCAM. The stored normals are ignored, since they are
often wrong: faces are flat, and their winding tells the front. A text facet may have more than three vertices.
"""

from __future__ import annotations

import re

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import LoadError
from taichi_raster.formats import meshes, polygons, text
from taichi_raster.formats.source import Source
from taichi_raster.formats.text import Lines, Malformed, keyword
from taichi_raster.scene import srgb
from taichi_raster.scene.mesh import Mesh, from_file
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Scene

_HEADER_BYTES = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("color", "<u2")])

_FOLLOWERS = {
    "solid": ("facet", "endsolid"),
    "facet": ("outer",),
    "outer": ("vertex",),
    "vertex": ("vertex", "endloop"),
    "endloop": ("endfacet",),
    "endfacet": ("facet", "endsolid"),
    "endsolid": ("solid",),
}
"""The text format's grammar: the statements that may follow each one."""
_STATEMENTS = list(_FOLLOWERS)
_SOLID, _VERTEX, _ENDLOOP, _ENDSOLID = map(_STATEMENTS.index, ("solid", "vertex", "endloop", "endsolid"))
_UNKNOWN = len(_STATEMENTS)
_ALLOWED = np.array([[name in after for name in [*_STATEMENTS, ""]] for after in [*_FOLLOWERS.values(), ()]])
_MOST_WORDS = np.array([2**30, 5, 2, 4, 2, 2, 2**30, 0])


def _facet_colors(header: bytes, words: Array) -> Array | None:
    """Linear (T, 3). The two conventions differ in the order of the channels, and in what the top bit means."""
    magics = re.search(rb"COLOR=(...)", header, re.DOTALL)
    own = (words >> 15) == (0 if magics else 1)
    if not (magics or own.any()):
        return None
    channels = (words[:, None] >> np.array([0, 5, 10] if magics else [10, 5, 0], np.uint16)) & 31
    shared = np.array(list(magics[1] if magics else b"\xe7\xe7\xe7"), np.float32) / 255
    return srgb.to_linear(np.where(own[:, None], channels / np.float32(31), shared))


def _read_binary(source: Source, count: int) -> Scene:
    source.limits.check("triangles", count)
    source.limits.check("vertices", 3 * count)
    if not count:
        return Scene()
    facets = np.frombuffer(source.data, _FACET, count, _HEADER_BYTES)
    colors = _facet_colors(source.data[:80], facets["color"])
    mesh = Mesh(
        facets["corners"].reshape(-1, 3),
        np.arange(3 * count, dtype=np.int32),
        colors=None if colors is None else colors.repeat(3, axis=0),
    )
    return Scene([Object(from_file(mesh, range(3 * count)), name=source.path.stem)])


def _classify(lines: Lines, previous: int) -> tuple[Lines, Array]:
    """The lines that matter and their statements, checked against the grammar."""
    keys = lines.heads.keywords()
    # Some exporters give a solid a colour, and some write "end loop".
    lines, keys = lines[keys != keyword("color")], keys[keys != keyword("color")]
    apart = (keys == keyword("end")) & (lines.counts > 1)
    keys[apart] |= lines.words[lines.first[apart] + 1].keywords() << np.uint64(24)
    kinds = np.full(len(lines), _UNKNOWN)
    for kind, name in enumerate(_STATEMENTS):
        kinds[keys == keyword(name)] = kind
    before = np.concatenate([[previous], kinds])[:-1]
    if not (valid := _ALLOWED[before, kinds]).all():
        lines.require(valid, f"expected {' or '.join(_FOLLOWERS[_STATEMENTS[before[valid.argmin()]]])}")
    return lines, kinds


def _parse_text(source: Source, content: bytes) -> tuple[Array, Array, list[tuple[str, int]]]:
    """The positions, each facet's number of them, and each solid's name and first facet."""
    positions, sizes, solids = [], [], []
    previous, vertex_count, facet_count, loop_start = _ENDSOLID, 0, 0, 0
    for block in text.blocks(content):
        lines, kinds = _classify(block, previous)
        previous = kinds[-1] if len(kinds) else previous
        vertices = lines[kinds == _VERTEX]
        values = vertices.tails.floats()
        vertices.require(vertices.counts == 4, "a vertex is x y z")
        lines.require(lines.counts <= _MOST_WORDS[kinds], "expected one statement on the line")
        positions.append(meshes.to_float32(values).reshape(-1, 3))

        loop_ends = vertex_count + np.cumsum(kinds == _VERTEX)[kinds == _ENDLOOP]
        sizes.append(np.diff(loop_ends, prepend=loop_start))
        lines[kinds == _ENDLOOP].require(sizes[-1] >= 3, "expected three vertices in the facet")
        facets_before = facet_count + np.cumsum(kinds == _ENDLOOP)[kinds == _SOLID]
        for end, facet in zip(lines[kinds == _SOLID].heads.ends.tolist(), facets_before.tolist(), strict=True):
            solids.append((text.decode(text.rest_of_line(content, lines.words.base + end)), facet))

        source.spend("vertices", len(vertices))
        source.spend("triangles", int((sizes[-1] - 2).sum()))
        source.limits.check("objects", len(solids))
        vertex_count, facet_count = vertex_count + len(vertices), facet_count + len(loop_ends)
        loop_start += int(sizes[-1].sum())
    if previous != _ENDSOLID or not solids:
        raise Malformed("the file is cut short: it ends without endsolid", len(content.rstrip()))
    return np.concatenate(positions), np.concatenate(sizes), solids


def _read_text(source: Source) -> Scene:
    content = b""
    try:
        content = text.normalize(source.data, "a text STL file")
        positions, sizes, solids = _parse_text(source, content)
    except Malformed as fault:
        raise fault.to_error(content) from None
    corners = np.arange(len(positions), dtype=np.int32)
    triangles = polygons.triangulate(positions, corners, sizes, corners)
    first_corner = np.concatenate([[0], np.cumsum(sizes)])
    objects = []
    for (name, begin), (_, end) in zip(solids, [*solids[1:], ("", len(sizes))], strict=True):
        if end > begin:
            low, high = int(first_corner[begin]), int(first_corner[end])
            mesh = Mesh(positions[low:high], triangles[low - 2 * begin : high - 2 * end] - low)
            objects.append(Object(from_file(mesh, range(low, high)), name=name or source.path.stem))
    return Scene(objects)


def read(source: Source) -> Scene:
    data = source.data
    count = int.from_bytes(data[80:_HEADER_BYTES], "little")
    size = _HEADER_BYTES + count * _FACET.itemsize
    # A few bytes of padding do no harm, but a whole facet more means that the count is wrong.
    if size == len(data) or (count and 0 < len(data) - size < _FACET.itemsize):
        return _read_binary(source, count)
    if text.wide_encoding(data) or b"\0" not in data[:-1]:
        return _read_text(source)
    if len(data) < _HEADER_BYTES:
        raise LoadError("it is too short for a binary STL file, and is not a text one")
    verdict = "is cut short" if size > len(data) else "has the wrong count"
    raise LoadError(f"it {verdict}, or is not an STL file: {count:,} triangles take {size:,} bytes, not {len(data):,}")
