"""Wavefront OBJ. `mtl` describes the materials, `polygons` the triangulation, and `references` how files are found.

Objects. Each distinct pair of `o` and `g` names that has faces is one object, in the order of their first faces. A
group that is named again goes on. An `o` ends the current `g`. The object's name is the group's, else the `o`'s, else
the file's, and its path is `o/g`. Its triangles keep the file's order, and each run with one material is a draw.

Vertices. `v x y z` may be followed by a weight, which is ignored, or by an sRGB colour from 0 to 1 or to 255. Indices
may be negative, and `v`, `v/vt`, `v//vn` and `v/vt/vn` may be mixed. Faces without normals are flat, whatever `s` says.

Text. A backslash continues a line, and `#` starts a comment, except that a name may hold one, as in "Material #25".

All points (`p`, or the vertices of a file with nothing else) are one further object, and so are all lines (`l`).

Free-form surfaces and unknown statements are skipped with a warning that counts them. OBJ has no end mark, so a file
that was cut after a whole face, or within its last number, cannot be told from a complete one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.formats import marks, meshes, mtl, polygons, text
from taichi_raster.formats.obj.statements import ABSENT, Content, Naming, parse
from taichi_raster.formats.source import Source
from taichi_raster.scene import offsets, parts
from taichi_raster.scene.material import Material
from taichi_raster.scene.mesh import Mesh, from_file
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Scene


class _Run(NamedTuple):
    """Consecutive faces with one material."""

    begin: int
    end: int
    material: str


_Groups = dict[tuple[str, str], list[_Run]]


def _find_groups(content: Content, *, is_blenders: bool) -> _Groups:
    """A material lasts until the next, but Blender names none for an object that has none."""
    groups: _Groups = {}
    current = {"o": "", "g": "", "usemtl": ""}
    begin = 0
    for statement, name, face in [*content.namings, Naming("o", "", len(content.sizes))]:
        if face > begin:
            groups.setdefault((current["o"], current["g"]), []).append(_Run(begin, face, current["usemtl"]))
            begin = face
        current[statement] = name
        if statement == "o":
            current.update(g="", usemtl="" if is_blenders else current["usemtl"])
    return groups


def _load_materials(source: Source, content: Content, groups: _Groups) -> dict[str, Material]:
    names = list(dict.fromkeys(run.material for runs in groups.values() for run in runs))
    libraries = [name for statement, name, _ in content.namings if statement == "mtllib" and name]
    library = mtl.Library(source, libraries, meshes.variety(content.colors))
    return dict(zip(names, library.materials(names, has_uvs="vt" in content.corners), strict=True))


def _choose_colors(content: Content, draws: list[list[tuple[int, Material]]]) -> None:
    """A texture stands in for the vertex colours, since scanners bake the one from the other."""
    counts, is_textured = zip(*((n, bool(material.texture)) for runs in draws for n, material in runs), strict=True)
    if content.colors is None or not any(is_textured):
        return
    if all(is_textured):
        content.colors = None
        return
    first_triangles = np.cumsum(content.sizes - 2) - (content.sizes - 2)
    runs = np.cumsum(counts).searchsorted(first_triangles, side="right")
    content.corners["textured"] = np.array(is_textured, np.int32)[runs].repeat(content.sizes)


def _gather_faces(content: Content, groups: _Groups, first_corner: Array) -> None:
    """Bring together the faces of groups that were named more than once."""
    begins, ends = np.array([run[:2] for runs in groups.values() for run in runs]).T
    if (begins[1:] != ends[:-1]).any():
        content.sizes = content.sizes[text.ranges(begins, ends - begins)]
        order = text.ranges(first_corner[begins], first_corner[ends] - first_corner[begins])
        content.corners = {table: indices[order] for table, indices in content.corners.items()}


def _look_up(table: Array, indices: Array | None, span: slice) -> Array | None:
    """Zeros for the vertices that have no entry, or None if none has."""
    if indices is None or (absent := indices[span] == ABSENT).all():
        return None
    values: Array = table[indices[span]]
    values[absent] = 0
    return values


def read(source: Source) -> Scene:
    content = parse(source)
    groups = _find_groups(content, is_blenders=source.data.startswith(b"# Blender"))
    others = marks.objects_of(
        source, content.positions, content.colors, content.points, content.edges, has_faces=bool(groups)
    )
    if not groups:
        return Scene(others)
    source.limits.check("objects", len(groups))
    materials = _load_materials(source, content, groups)

    # Count each run's triangles, and put the faces in the order of their objects.
    first_corner = np.concatenate([[0], np.cumsum(content.sizes, dtype=np.int64)])
    draws = [
        [
            (int(first_corner[end] - first_corner[begin]) - 2 * (end - begin), materials[name])
            for begin, end, name in runs
        ]
        for runs in groups.values()
    ]
    _gather_faces(content, groups, first_corner)
    del first_corner
    _choose_colors(content, draws)
    triangle_bounds = np.cumsum([0] + [sum(count for count, _ in runs) for runs in draws])
    face_bounds = np.cumsum([0] + [sum(run.end - run.begin for run in runs) for runs in groups.values()])

    # Make the vertices and triangles of all objects at once.
    positions, *attributes = content.corners.values()
    corner_bounds = triangle_bounds + 2 * face_bounds
    vertices, vertex_bounds = meshes.share_vertices(positions, attributes, corner_bounds)
    source.limits.check("vertices", int(vertex_bounds[-1]))
    shifts = offsets.of_objects(content.positions, positions, corner_bounds)
    triangles = polygons.triangulate(offsets.as_drawn(content.positions, shifts), positions, content.sizes, vertices)
    rows = {table: meshes.per_vertex(vertices, vertex_bounds[-1], got) for table, got in content.corners.items()}
    content.corners.clear()
    del positions, attributes, vertices

    objects = []
    for k, (outer, inner) in enumerate(groups):
        span = slice(vertex_bounds[k], vertex_bounds[k + 1])
        corners = triangles[triangle_bounds[k] : triangle_bounds[k + 1]]
        corners -= span.start
        colors = None if content.colors is None else content.colors[rows["v"][span]]
        if colors is not None and "textured" in rows:
            colors[rows["textured"][span] != 0] = 1
        mesh = Mesh(
            content.positions[rows["v"][span]] - shifts[k],
            corners,
            normals=_look_up(content.normals, rows.get("vn"), span),
            colors=colors,
            uvs=_look_up(content.uvs, rows.get("vt"), span),
        )
        mesh = parts.from_runs(from_file(mesh, rows["v"][span]), draws[k])
        source.spend("objects", len(mesh.parts), "draws")
        name, path = inner or outer or source.path.stem, "/".join(filter(None, (outer, inner)))
        objects.append(Object(mesh, name=name, path=path, transform=offsets.to_matrix(shifts[k])))
    return Scene(objects + others)
