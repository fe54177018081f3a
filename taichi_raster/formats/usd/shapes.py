"""A USD mesh or solid as a `Shape`, with its primvars and the materials of its subsets."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pxr import UsdGeom, UsdShade

from taichi_raster.arguments import Array
from taichi_raster.errors import LoadError
from taichi_raster.formats import assembly, meshes
from taichi_raster.formats.assembly import Polygons, Shape
from taichi_raster.formats.source import Source, quoted
from taichi_raster.formats.usd import solids
from taichi_raster.formats.usd.materials import Materials, Surface, bound_to, shared_path
from taichi_raster.scene.material import DEFAULT_MATERIAL, VERTEX_COLOR_MATERIAL, Material, Texture

KINDS = ("Mesh", *solids.KINDS)


def _fitted(surface: Surface, uv_names: Sequence[str], double_sided: bool) -> Material:
    """Its material, for a mesh with those UV sets."""

    def renumbered(texture: Texture | None) -> Texture | None:
        if texture is not None:
            texture = copy.copy(texture)
            texture.uv_set = uv_names.index(surface.uv_names[texture.uv_set])
        return texture

    base, glow = map(renumbered, (surface.material.texture, surface.material.emissive_texture))
    return replace(surface.material, texture=base, emissive_texture=glow, double_sided=double_sided)


class _Geometry:
    """One prim's polygons."""

    def __init__(self, source: Source, prim: Any, time: Any) -> None:
        self._source, self._prim, self._time, self._name = source, prim, time, str(prim.GetPath())[1:]
        if (kind := prim.GetTypeName()) == "Mesh":
            positions = np.array(self.get("points") or [], np.float64).reshape(-1, 3)
            corners, sizes = (np.array(self.get(f"faceVertex{name}") or [], np.int32) for name in ("Indices", "Counts"))
        else:
            positions, corners, sizes = solids.polygons_of(kind, self.get)
        assembly.check_faces(source, self._name, len(positions), corners, sizes)
        self.polygons = Polygons(positions, corners, sizes, np.zeros(len(sizes), np.int64))

    def get(self, name: str) -> Any:
        attribute = self._prim.GetAttribute(name)
        return attribute.Get(self._time) if attribute else None

    def faces(self, indices: Any) -> Array:
        faces = np.array(indices or [], np.int64)
        if not (valid := (faces >= 0) & (faces < len(self.polygons.sizes))).all():
            self._source.warn(f"a subset or the holes of {quoted(self._name)} name faces that it lacks")
        return faces[valid]

    def _at_corners(self, values: Any, interpolation: str, width: int) -> Array:
        given, rows = self.polygons, np.array(values if values is not None else [], np.float32)
        rows = rows.reshape(-1, width) if rows.ndim < 2 and rows.size % width == 0 else rows
        indices = {
            "constant": np.zeros_like(given.corners),
            "uniform": np.arange(len(given.sizes)).repeat(given.sizes),
            "faceVarying": np.arange(len(given.corners)),
        }.get(interpolation, given.corners)
        if rows.ndim != 2 or rows.shape[1] < width or indices.max(initial=-1) >= len(rows):
            raise LoadError(f"it has too few values for {interpolation} interpolation")
        return rows[indices, :width]

    def primvar(self, name: str, width: int) -> Array | None:
        """For each corner."""
        primvar = UsdGeom.PrimvarsAPI(self._prim).FindPrimvarWithInheritance(name)
        with self._source.sparing(f"the primvar {quoted(name)} of {quoted(self._name)} is left out"):
            if primvar and primvar.HasAuthoredValue():
                return self._at_corners(primvar.ComputeFlattened(self._time), primvar.GetInterpolation(), width)
            if name == "normals" and (normals := self.get("normals")):
                return self._at_corners(normals, UsdGeom.Mesh(self._prim).GetNormalsInterpolation(), width)
        return None

    def uv_names(self) -> list[str]:
        primvars = UsdGeom.PrimvarsAPI(self._prim).GetPrimvarsWithAuthoredValues()
        names = [
            each.GetPrimvarName() for each in primvars if str(each.GetTypeName()).startswith(("texCoord2", "float2"))
        ]
        return sorted(names, key=lambda name: name != "st")

    def add_uvs(self, wanted: Sequence[str]) -> None:
        """Without any that are wanted, its usual ones, for the output `uv`."""
        own = self.uv_names()
        for number, name in enumerate(wanted or own[:1]):
            if (uvs := self.primvar(name, 2)) is None and wanted:
                effect = f"uses {quoted(own[0])}" if own else "shows one texel"
                self._source.warn(f"{quoted(self._name)} lacks the UVs {quoted(name)}, so its texture {effect}")
                uvs = self.primvar(own[0], 2) if own else None
            blank = np.zeros((len(self.polygons.corners), 2))
            self.polygons.by_corner[f"uvs {number}"] = meshes.flip_v(blank if uvs is None else uvs)

    def turn_over(self) -> None:
        """Reverse each face, from its first corner."""
        given = self.polygons
        first, size = (np.cumsum(given.sizes) - given.sizes).repeat(given.sizes), given.sizes.repeat(given.sizes)
        order = first + (first - np.arange(len(first))) % np.maximum(size, 1)
        given.corners, given.by_corner = given.corners[order], {k: rows[order] for k, rows in given.by_corner.items()}


def _paint(geometry: _Geometry, surfaces: Sequence[Surface | None]) -> list[Surface]:
    """Add the vertex colours that the surfaces read. Faces without a surface show the display colour and opacity."""
    given, painted = geometry.polygons, []
    colors, numbers = np.ones((len(given.corners), 4), np.float32), given.materials.repeat(given.sizes)
    for number, surface in enumerate(surfaces):
        name, own = surface.color_name if surface else "displayColor", numbers == number
        if (rgb := geometry.primvar(name, 3) if name and own.any() else None) is not None:
            colors[own, :3], given.by_corner["colors"] = rgb[own], colors
        material = DEFAULT_MATERIAL if rgb is None else VERTEX_COLOR_MATERIAL
        if not surface and (alpha := geometry.primvar("displayOpacity", 1)) is not None and (alpha[own] < 1).any():
            colors[own, 3:], given.by_corner["colors"] = alpha[own], colors
            material = replace(material, alpha_mode="blend")
        painted.append(surface or Surface(material, (), None))
    return painted


class Shapes:
    """Instances share theirs, unless they differ in what they inherit."""

    def __init__(self, source: Source, materials: Materials, time: Any) -> None:
        self._source, self._materials, self._time = source, materials, time
        self._shapes: dict[Hashable, Shape] = {}
        self._fitted: dict[Hashable, Material] = {}

    def _warn(self, prim: Any, geometry: _Geometry) -> None:
        scheme, points = prim.GetAttribute("subdivisionScheme"), prim.GetAttribute("points")
        if scheme and scheme.HasAuthoredValue() and geometry.get("subdivisionScheme") != "none":
            self._source.warn("subdivision surfaces are drawn as their control meshes, so the counters may change")
        if points and points.ValueMightBeTimeVarying():
            self._source.warn("meshes whose points are animated keep those of the first frame")

    def _make(self, prim: Any, subsets: Sequence[Any], surfaces: Sequence[Surface | None]) -> Shape:
        geometry = _Geometry(self._source, prim, self._time)
        given, double_sided = geometry.polygons, bool(geometry.get("doubleSided"))
        self._warn(prim, geometry)
        for number, subset in enumerate(subsets, 1):
            given.materials[geometry.faces(subset.GetIndicesAttr().Get(self._time))] = number
        given.materials[geometry.faces(geometry.get("holeIndices"))] = assembly.LEFT_OUT
        painted = _paint(geometry, surfaces)
        uv_names = tuple(dict.fromkeys(name for surface in painted for name in surface.uv_names))
        geometry.add_uvs(uv_names)
        if (normals := geometry.primvar("normals", 3)) is not None:
            given.by_corner["normals"] = normals
        if geometry.get("orientation") == "leftHanded":
            geometry.turn_over()
        keys = [(surface, uv_names, double_sided) for surface in painted]
        materials = [self._fitted.get(key) or self._fitted.setdefault(key, _fitted(*key)) for key in keys]
        is_curved = prim.GetTypeName().startswith(("Sphere", "Capsule"))
        smooth = is_curved or geometry.get("subdivisionScheme") in ("catmullClark", "loop")
        return assembly.to_shape(self._source, given, materials, smooth=smooth)

    def of(self, prim: Any) -> Shape:
        subsets = UsdGeom.Subset.GetGeomSubsets(UsdGeom.Imageable(prim), "face")
        subsets = [subset for subset in subsets if UsdShade.MaterialBindingAPI(subset).GetDirectBindingRel()]
        bound = map(bound_to, [prim, *(subset.GetPrim() for subset in subsets)])
        surfaces = [self._materials.of(material) if material else None for material in bound]
        inherited = UsdGeom.PrimvarsAPI(prim.GetParent()).FindInheritablePrimvars() if prim.IsInstanceProxy() else ()
        key = shared_path(prim), *surfaces, *((each.GetName(), repr(each.Get(self._time))) for each in inherited)
        if key not in self._shapes:
            self._shapes[key] = self._make(prim, subsets, surfaces)
        return self._shapes[key]
