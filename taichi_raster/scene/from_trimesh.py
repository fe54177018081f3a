"""A `trimesh.Trimesh` or `trimesh.Scene` as a `Scene`. It goes by attributes, so trimesh is never imported here.

Each node with faces is one object, in the order in which the nodes were added, and nodes with the same geometry share
one mesh. Vertex and face colours, UVs, textures and materials carry over, and vertex normals if the mesh already holds
them. Point clouds and paths are skipped with a warning. The camera is left out, since trimesh makes one up when asked.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument, SceneWarning
from taichi_raster.scene import given, offsets, parts, portable, srgb
from taichi_raster.scene.device_rows import on_host
from taichi_raster.scene.material import Material, Texture
from taichi_raster.scene.mesh import Mesh
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Scene


def _has_faces(geometry: Any) -> bool:
    return hasattr(geometry, "vertices") and hasattr(geometry, "faces")


def _or(value: Any, default: Any) -> Any:
    return default if value is None else value


def _unit(color: Any) -> Array:
    """trimesh holds a material's factors as bytes, without making them sRGB."""
    array = arguments.to_numpy(color, "a material's colour")
    return np.asarray(np.clip(array if array.dtype.kind == "f" else array / 255, 0, 1))


def _linear(geometry: Any, colors: Any) -> Array:
    """trimesh's colours are bytes. It keeps a glTF's as they are in the file, where they are linear."""
    is_linear = "from_gltf_primitive" in getattr(geometry, "metadata", {})
    return np.asarray(colors) / 255 if is_linear else srgb.to_linear(np.asarray(colors), 255)


class _Converter:
    """Converts once whatever the geometries share."""

    def __init__(self) -> None:
        # The originals are kept, so that no other object can take their identities.
        self._textures: dict[int, tuple[Any, Texture]] = {}
        self._materials: dict[int, tuple[Any, Material]] = {}

    def _texture(self, picture: Any) -> Texture | None:
        if picture is None:
            return None
        if id(picture) not in self._textures:
            self._textures[id(picture)] = picture, Texture(picture)
        return self._textures[id(picture)][1]

    def _new_material(self, given: Any) -> Material:
        name = str(getattr(given, "name", None) or "")
        if hasattr(given, "baseColorFactor"):
            return Material(
                _unit(_or(given.baseColorFactor, (1.0, 1.0, 1.0))),
                self._texture(given.baseColorTexture),
                given.alphaMode or "opaque",
                bool(given.doubleSided),
                alpha_cutoff=_or(given.alphaCutoff, 0.5),
                emissive=np.asarray(_or(given.emissiveFactor, (0, 0, 0)), np.float64),
                emissive_texture=self._texture(given.emissiveTexture),
                name=name,
            )
        # trimesh fills in a dark grey where no diffuse colour was given, which must not dim a texture.
        texture = self._texture(getattr(given, "image", None))
        color = _unit(_or(getattr(given, "diffuse", None), (0.8, 0.8, 0.8)))
        if texture and color.tolist() == [0.4, 0.4, 0.4, 1]:
            color = np.ones(4)
        return Material(color, texture, "blend" if len(color) == 4 and color[3] < 1 else "opaque", name=name)

    def _material(self, given: Any) -> Material:
        if id(given) not in self._materials:
            self._materials[id(given)] = given, self._new_material(given)
        return self._materials[id(given)][1]

    def mesh(self, geometry: Any) -> tuple[Mesh, Array]:
        """And the offset that was taken out of its positions."""
        positions = arguments.table(geometry.vertices, "the trimesh's vertices", [3])
        triangles = on_host(given.triangles(geometry.faces, len(positions)))
        offset = offsets.of_mesh(positions, triangles)
        return self._mesh(geometry, positions - offset, triangles), offset

    def _mesh(self, geometry: Any, positions: Array, triangles: Array) -> Mesh:
        # Reading the property would compute smooth normals, and round off every box.
        normals = geometry.vertex_normals if "vertex_normals" in getattr(geometry, "_cache", ()) else None
        visual = getattr(geometry, "visual", None)
        kind = getattr(visual, "kind", None)
        if visual is None or kind is None:
            return Mesh(positions, triangles, normals=normals)
        if kind == "face":
            corners = triangles.ravel()
            colors = _linear(geometry, visual.face_colors).repeat(3, axis=0)
            normals = None if normals is None else normals[corners]
            return Mesh(positions[corners], np.arange(len(corners)), normals=normals, colors=colors)
        if kind == "vertex":
            return Mesh(positions, triangles, normals=normals, colors=_linear(geometry, visual.vertex_colors))

        uvs = visual.uv
        if uvs is not None:
            uvs = arguments.table(uvs, "the trimesh's UVs", [2, 3], len(positions))[:, :2] * (1, -1) + (0, 1)
        # These come from glTF, where vertex colours are linear.
        tints = getattr(visual, "vertex_attributes", {})
        tint = np.asarray(tints["color"]) if "color" in tints else None
        if tint is not None and tint.dtype.kind == "u":
            tint = tint / np.iinfo(tint.dtype).max
        if not hasattr(visual.material, "materials"):
            material = self._material(visual.material)
            return Mesh(positions, triangles, normals=normals, colors=tint, uvs=uvs, material=material)
        materials = [self._material(material) for material in visual.material.materials]
        chosen = np.asarray(_or(visual.face_materials, np.zeros(len(triangles), int)))
        if chosen.shape != (len(triangles),) or not np.isin(chosen, range(len(materials))).all():
            raise InvalidArgument(f"face_materials must choose one of {len(materials)} materials for each face")
        mesh = Mesh(positions, triangles, normals=normals, colors=tint, uvs=uvs)
        return parts.from_numbers(mesh, chosen, dict(enumerate(materials)))


def _world_transforms(graph: Any) -> dict[Any, Array]:
    """By node. trimesh's own products go through BLAS, and so may differ between machines."""
    forest = graph.transforms
    transforms = {graph.base_frame: np.eye(4)}
    pending = [graph.base_frame]
    children = forest.children
    while pending:
        parent = pending.pop()
        for child in children.get(parent, ()):
            if child not in transforms:
                local = np.asarray(forest.edge_data[parent, child].get("matrix", np.eye(4)), np.float64)
                transforms[child] = portable.matmul(transforms[parent], local)
                pending.append(child)
    return transforms


def convert(given: Any) -> Scene:
    converter = _Converter()
    if _has_faces(given):
        (mesh, offset), name = converter.mesh(given), str(getattr(given, "metadata", {}).get("name") or "")
        return Scene([Object(mesh, name=name, transform=offsets.to_matrix(offset))])
    if not (hasattr(given, "graph") and hasattr(given, "geometry")):
        raise InvalidArgument(f"from_trimesh needs a trimesh.Trimesh or a trimesh.Scene, not {type(given).__name__}")

    transforms = _world_transforms(given.graph)
    meshes: dict[Any, tuple[Mesh, Array]] = {}
    scene, skipped = Scene(), 0
    for node in given.graph.nodes_geometry:
        key = given.graph.transforms.node_data[node]["geometry"]
        if not _has_faces(given.geometry.get(key)):
            skipped += 1
            continue
        if key not in meshes:
            meshes[key] = converter.mesh(given.geometry[key])
        try:
            transform = transforms[node] if node in transforms else given.graph[node][0]
        except ValueError:
            raise InvalidArgument(f"the trimesh node {node!r} is not connected to the scene's base frame") from None
        mesh, offset = meshes[key]
        scene.objects.append(Object(mesh, name=str(node), transform=offsets.under(transform, offset)))
    if skipped:
        scene.warnings.append(f"point clouds and paths are skipped ({skipped:,}): only triangles are drawn")
        warnings.warn(scene.warnings[0], SceneWarning, stacklevel=3)
    return scene
