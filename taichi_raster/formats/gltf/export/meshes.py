"""Meshes as glTF has them: a primitive for each part, with the vertices that it uses."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import Unsupported
from taichi_raster.formats.gltf.editing import Attribute, Geometry, set_geometry
from taichi_raster.formats.gltf.export.materials import Materials
from taichi_raster.formats.gltf.glb import VERTICES, Glb, Json
from taichi_raster.scene import portable
from taichi_raster.scene.animation import Deformer
from taichi_raster.scene.marks import Lines, Marks, as_drawn, has_usual_size
from taichi_raster.scene.material import TEXTURES
from taichi_raster.scene.mesh import Mesh, Part
from taichi_raster.scene.particles import Particles


def _unit(normals: Array) -> Array:
    """Those of unit length keep their bits."""
    sizes = portable.length(normals.astype(np.float64))[:, None]
    return np.where(np.abs(sizes - 1) < 1e-4, normals, np.where(sizes > 0, portable.normalize(normals), (0, 1, 0)))


def _vertices(mesh: Mesh, part: Part) -> tuple[Array, Array, Array | None]:
    """The rows that a part uses, its triangles among those, and their normals.

    glTF has no zero normal to make a face flat, so where only some are zero each corner gets a vertex.
    """
    triangles = mesh.triangles[part.first : part.first + part.triangle_count]
    rows, corners = np.unique(triangles.ravel(), return_inverse=True)
    normals = (
        np.zeros((len(rows), 3)) if mesh.normals is None else np.nan_to_num(mesh.normals[rows], posinf=0, neginf=0)
    )
    if (is_given := np.asarray(normals.any(axis=1))).all() or not is_given.any():
        return rows, corners.reshape(-1, 3), _unit(normals) if is_given.all() else None
    a, b, c = mesh.positions[triangles.T].astype(np.float64)
    normals = np.where(is_given[corners, None], normals[corners], portable.cross(b - a, c - a).repeat(3, axis=0))
    return triangles.ravel(), np.arange(triangles.size).reshape(-1, 3), _unit(normals)


def _influences(deformer: Deformer, rows: Array) -> dict[str, Array]:
    """In sets of four. A vertex that no joint holds goes with one further joint, which is its node."""
    assert deformer.skin and deformer.influences
    joints, weights = (
        np.pad(each[rows], ((0, 0), (0, -each.shape[1] % 4 if each.size else 4))) for each in deformer.influences
    )
    is_loose = ~weights.any(axis=1)
    joints[is_loose, 0], weights[is_loose, 0] = len(deformer.skin.joints), 1
    sets = {"JOINTS": joints.astype(np.uint16), "WEIGHTS": weights}
    return {f"{name}_{k // 4}": each[:, k : k + 4] for k in range(0, joints.shape[1], 4) for name, each in sets.items()}


class Meshes:
    def __init__(self, glb: Glb, lose: Callable[[str], None]) -> None:
        self._glb, self._lose, self._materials = glb, lose, Materials(glb, lose)
        self._numbers: dict[tuple[Mesh, bool, int], int] = {}

    def _target(self, deformer: Deformer, weight: int, rows: Array, has_normals: bool) -> Json:
        shifts = {"POSITION": np.zeros((len(deformer.mesh.positions), 3), np.float32)}
        for target in (target for target in deformer.targets if target.weight == weight):
            for name, values in (("POSITION", target.positions), ("NORMAL", target.normals if has_normals else None)):
                if values is not None:
                    shifts.setdefault(name, np.zeros_like(shifts["POSITION"]))[target.span] += values
        return {name: self._glb.add_accessor(values[rows], VERTICES, bounded=True) for name, values in shifts.items()}

    def _primitive(self, mesh: Mesh, part: Part, deformer: Deformer | None, name: str) -> Json:
        if isinstance(mesh, Marks):
            mesh = as_drawn(mesh) if isinstance(mesh, Lines) else mesh
            rows, normals = np.arange(len(mesh.positions)), None
            triangles = mesh.edges if isinstance(mesh, Lines) else rows[:, None]
        else:
            rows, triangles, normals = _vertices(mesh, part)
        textures = filter(None, (getattr(part.material, use) for use in TEXTURES))
        missing = max((texture.uv_set + 1 for texture in textures), default=0) - len(mesh.uv_sets)
        uv_sets = [*(uvs[rows] for uvs in mesh.uv_sets), *[np.zeros((len(rows), 2))] * missing]
        arrays = {"POSITION": mesh.positions[rows], **{f"TEXCOORD_{k}": uvs for k, uvs in enumerate(uv_sets)}}
        if normals is not None:
            arrays["NORMAL"] = normals
            if mesh.tangents is not None and (tangents := mesh.tangents[rows])[:, :3].any(axis=1).all():
                arrays["TANGENT"] = np.c_[_unit(tangents[:, :3]), np.where(tangents[:, 3] < 0, -1, 1)]
        if mesh.colors is not None:
            arrays["COLOR_0"] = mesh.colors[rows].clip(0, 1)
            if (arrays["COLOR_0"] != mesh.colors[rows]).any():
                self._lose(f"the vertex colours of {name!r} are cut to the range from 0 to 1")
        if deformer and deformer.skin:
            arrays |= _influences(deformer, rows)
        for key in (key for key, values in arrays.items() if not np.isfinite(values).all()):
            raise Unsupported(f"a {key} of {name!r} is not finite, which glTF does not allow")
        primitive: Json = {"attributes": {}, "material": self._materials.number(part.material)}
        set_geometry(self._glb, primitive, Geometry(triangles, {key: Attribute(each) for key, each in arrays.items()}))
        if isinstance(mesh, Marks):
            primitive["mode"] = triangles.shape[1] - 1
        if deformer and len(deformer.weights):
            weights = range(len(deformer.weights))
            primitive["targets"] = [self._target(deformer, weight, rows, normals is not None) for weight in weights]
        return primitive

    def number(self, mesh: Mesh, deformer: Deformer | None, name: str) -> int:
        """Of a mesh that has triangles, points or edges."""
        key = mesh, bool(deformer and deformer.skin), len(deformer.weights) if deformer else 0
        if key not in self._numbers:
            if isinstance(mesh, Particles):
                self._lose(f"the particles of {name!r} are saved as squares that do not turn to the camera")
            if isinstance(mesh, Marks) and not has_usual_size(mesh):
                self._lose(f"the size and shape of the {type(mesh).__name__.lower()} of {name!r} are not saved")
            parts = [part for part in mesh.parts if part.triangle_count or isinstance(mesh, Marks)]
            primitives = [self._primitive(mesh, part, deformer, name) for part in parts]
            self._numbers[key] = self._glb.add("meshes", {"name": name, "primitives": primitives})
        return self._numbers[key]
