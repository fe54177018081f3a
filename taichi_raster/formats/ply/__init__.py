"""PLY, as text or binary in either byte order. A file is one double-sided object, named after it.

Vertices have `x y z`, and may have normals, sRGB colours (`red green blue`, also as `r g b` or `diffuse_red` and so
on), and UVs (`s t`, `u v`, `texture_u texture_v`). Faces are polygons in `vertex_indices` or `vertex_index`, kept in
the file's order and triangulated as `polygons` describes, or `tristrips`. They may have a colour, which serves where
the vertices' colours say less, and a `texcoord` list. `comment TextureFile` names a texture, which stands in for the
vertex colours, and `texnumber` chooses among several.

The vertices of a file with nothing else are points. So are faces of one corner; those of two, and `edge`s from
`vertex1` to `vertex2`, are lines. Each kind is a further object.

A file with less data than its header declares is an error; only a cut within the last number of a text file cannot be
seen.
"""

from __future__ import annotations

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import Remark
from taichi_raster.formats import marks, meshes, polygons
from taichi_raster.formats.ply.elements import Element, File
from taichi_raster.formats.references import References
from taichi_raster.formats.source import Source, quoted
from taichi_raster.formats.text import Malformed
from taichi_raster.formats.transparency import Alphas
from taichi_raster.scene import offsets, parts, srgb
from taichi_raster.scene.material import Material, Texture
from taichi_raster.scene.mesh import Mesh, from_file
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Scene

_NORMALS = ("nx ny nz", "normal_x normal_y normal_z")
_UVS = ("s t", "u v", "texture_u texture_v", "texture_s texture_t")
_COLORS = ("red green blue", "r g b", "diffuse_red diffuse_green diffuse_blue")
_NO_INDICES = np.empty(0, np.int32)


def _scalars(element: Element, *spellings: str) -> list[str]:
    """The first of the lists of property names that `element` has in full, or none."""
    for names in map(str.split, spellings):
        if all(name in element.columns and name not in element.lengths for name in names):
            return names
    return []


def _table(element: Element, *spellings: str) -> Array | None:
    names = _scalars(element, *spellings)
    return np.stack([meshes.to_float32(element.columns[name]) for name in names], axis=1) if names else None


def _colors(element: Element) -> Array | None:
    if (colors := _table(element, *_COLORS)) is None:
        return None
    declared = element.properties[_scalars(element, *_COLORS)[0]].type
    if declared in "efd":
        return srgb.to_linear(colors, srgb.guess_top(colors))
    # Scanners put bytes into wider types, and into signed ones.
    return srgb.to_linear(colors % 256 if declared == "b" else colors, 65535 if (colors > 256).any() else 255)


def _indices(source: Source, file: File, element: Element, vertex_count: int, lowest: int = 0) -> tuple[Array, Array]:
    """The vertex lists of all records one after another, and their lengths."""
    if not element.count:
        return _NO_INDICES, _NO_INDICES
    name: str | None = next((name for name in ("vertex_indices", "vertex_index") if name in element.lengths), None)
    if name is None and len(lists := element.lengths.keys() - {"texcoord"}) == 1:
        (name,) = lists
        source.warn(Remark(f"the list {quoted(name)} is taken for the vertex_indices of each {element.name}"))
    if name is None:
        raise Malformed(f"the element {element.name} has no list named vertex_indices")
    values, lengths = element.columns.pop(name), element.lengths[name]
    with np.errstate(invalid="ignore"):
        indices = values.astype(np.int32)
        valid = (indices == values) & (indices >= lowest) & (indices < vertex_count)
    if not valid.all():
        bad = valid.argmin()
        record = int(np.searchsorted(np.cumsum(lengths), bad, side="right"))
        problem = f"has the index {values[bad].item():.15g}, which is out of range for {vertex_count:,} vertices"
        raise file.fault(element, record, problem)
    return indices, lengths


def _unroll_strips(indices: Array, lengths: Array) -> Array:
    """(T, 3). Each list begins a new strip, and so does the index -1."""
    indices = np.insert(indices, np.cumsum(lengths) - lengths, -1)
    places = np.arange(len(indices))
    in_strip = places - np.maximum.accumulate(np.where(indices < 0, places, 0))
    last = np.flatnonzero(in_strip >= 3)
    turned = 1 - in_strip[last] % 2
    return np.stack([indices[last - 2 + turned], indices[last - 1 - turned], indices[last]], axis=1)


def _corner_uvs(source: Source, faces: Element, sizes: Array) -> Array | None:
    if "texcoord" not in faces.lengths:
        return None
    lengths = faces.lengths["texcoord"]
    fits = lengths == 2 * sizes
    if lengths[~fits].any():
        source.warn("some faces are left without UVs, since they do not have two texcoord values for each corner")
    uvs = np.zeros((int(sizes.sum()), 2), np.float32)
    uvs[np.repeat(fits, sizes)] = meshes.flip_v(faces.columns["texcoord"][np.repeat(fits, lengths)].reshape(-1, 2))
    return uvs


def _uncolor(by_vertex: dict[str, Array], by_corner: dict[str, Array], corners: Array, is_textured: Array) -> None:
    """A texture stands in for the vertex colours, since scanners bake the one from the other, and for blank ones."""
    if meshes.variety(by_corner.get("colors")) == 0:
        del by_corner["colors"]
    if (colors := by_vertex.pop("colors", None)) is not None and not is_textured.all():
        by_corner["colors"] = np.where(is_textured[:, None], np.float32(1), colors[corners])


def _materials(source: Source, file: File) -> dict[int, Material]:
    """By `texnumber`."""
    files, alphas = References(source), Alphas(source)
    return {
        number: alphas.with_cutouts(Material(texture=Texture(image), name=name))
        for number, name in enumerate(file.header.textures)
        if (image := files.image(name))
    }


def _apply_textures(mesh: Mesh, materials: dict[int, Material], numbers: Array | None) -> Mesh:
    """`numbers` is the `texnumber` of each triangle that is not from a strip."""
    chosen = np.zeros(len(mesh.triangles), np.float32)
    if numbers is not None:
        chosen[: len(numbers)] = numbers
    return parts.from_numbers(mesh, chosen, materials) if materials else mesh


def _edges(source: Source, file: File, edges: Element, vertex_count: int) -> Array:
    """(E, 2)."""
    if not (names := _scalars(edges, "vertex1 vertex2", "v1 v2")):
        if edges.count:
            source.warn(f"{edges.count:,} edges are left out, since they have no vertex1 and vertex2")
        return _NO_INDICES.reshape(0, 2)
    ends = np.stack([edges.columns[name] for name in names], axis=1)
    if not (valid := ((ends >= 0) & (ends < vertex_count) & (ends == np.floor(ends))).all(axis=1)).all():
        raise file.fault(edges, int(valid.argmin()), f"has an index that is out of range for {vertex_count:,} vertices")
    return ends.astype(np.int32)


def _build(source: Source, file: File) -> list[Object]:
    points, faces, strips, edges = (
        file.elements.get(name, Element(name, 0)) for name in ("vertex", "face", "tristrips", "edge")
    )
    if "vertex" not in file.elements or (points.count and not _scalars(points, "x y z")):
        raise Malformed("the header declares no vertex element with x, y and z")
    positions = np.stack([points.columns.get(axis, np.empty(0)) for axis in "xyz"], axis=1)
    normals, uvs = _table(points, *_NORMALS), _table(points, *_UVS)
    given = {
        "positions": positions,
        "normals": None if normals is None else meshes.finite(normals),
        "colors": _colors(points),
        "uvs": None if uvs is None else meshes.flip_v(uvs),
    }
    by_vertex = {name: values for name, values in given.items() if values is not None}
    points.columns.clear()

    # What the faces say about their corners.
    corners, sizes = _indices(source, file, faces, len(positions))
    by_corner = {}
    if (uvs := _corner_uvs(source, faces, sizes)) is not None:
        by_corner["uvs"] = uvs
    materials = _materials(source, file) if "uvs" in {*by_vertex, *by_corner} else {}
    numbers, colors = _table(faces, "texnumber"), _colors(faces)
    if colors is not None and meshes.variety(colors) > meshes.variety(by_vertex.get("colors")):
        by_corner["colors"] = np.repeat(colors, sizes, axis=0)
        by_vertex.pop("colors", None)
    if materials:
        is_textured = np.isin(np.zeros(len(sizes)) if numbers is None else numbers[:, 0], list(materials))
        _uncolor(by_vertex, by_corner, corners, np.repeat(is_textured, sizes))
    if numbers is not None:
        numbers = np.repeat(numbers[:, 0], np.maximum(sizes - 2, 0))

    # Set apart what is no polygon, and add the strips.
    lone = _NO_INDICES if faces.count or strips.count or edges.count else np.arange(points.count)
    pairs = _edges(source, file, edges, len(positions)) if source.points_and_lines else np.zeros((edges.count, 2))
    if (sizes < 3).any():
        lone = corners[np.repeat(sizes == 1, sizes)]
        pairs = np.concatenate([corners[np.repeat(sizes == 2, sizes)].reshape(-1, 2), pairs])
        kept = np.repeat(sizes >= 3, sizes)
        corners, sizes = corners[kept], sizes[sizes >= 3]
        by_corner = {name: values[kept] for name, values in by_corner.items()}
    if strips.count:
        unrolled = _unroll_strips(*_indices(source, file, strips, len(positions), lowest=-1))
        corners, sizes = np.append(corners, unrolled), np.append(sizes, np.full(len(unrolled), 3))
        padding = ((0, unrolled.size), (0, 0))
        by_corner = {name: np.pad(values, padding, constant_values=1) for name, values in by_corner.items()}
    source.limits.check("triangles", len(corners) - 2 * len(sizes))

    others = marks.objects_of(source, positions, given["colors"], lone, pairs, has_faces=bool(len(sizes)))
    if others and not len(sizes):
        return others
    vertices = meshes.split_vertices(corners, by_vertex, by_corner) if by_corner and len(corners) else corners
    source.limits.check("vertices", len(by_vertex["positions"]))
    offset = offsets.of_mesh(positions, corners)
    mesh = Mesh(
        by_vertex["positions"] - offset if offset.any() else by_vertex["positions"],
        polygons.triangulate(offsets.as_drawn(positions, offset), corners, sizes, vertices),
        normals=by_vertex.get("normals"),
        colors=by_vertex.get("colors"),
        uvs=by_vertex.get("uvs"),
    )
    mesh = _apply_textures(from_file(mesh, by_vertex.get("rows", range(len(positions)))), materials, numbers)
    return [Object(mesh, name=source.path.stem, transform=offsets.to_matrix(offset)), *others]


def read(source: Source) -> Scene:
    content = b""
    try:
        file = File(source)
        content = file.text
        file.read_body()
        return Scene(_build(source, file))
    except Malformed as fault:
        raise fault.to_error(content) from None
