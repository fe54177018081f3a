"""A model as the GLB that would be written, and the scene that this loads as. What is judged is what is handed back."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from taichi_raster.analysis.stacked import stacked_meshes
from taichi_raster.arguments import Array
from taichi_raster.errors import located, warn
from taichi_raster.formats import ROOTS, files_of, gltf, load
from taichi_raster.formats.gltf import editing
from taichi_raster.formats.gltf.document import DRACO
from taichi_raster.formats.gltf.editing import Geometry, Key, Placement, Reader
from taichi_raster.formats.gltf.export import to_glb
from taichi_raster.formats.gltf.glb import Glb, Json, objects_in
from taichi_raster.formats.source import Limits, Source
from taichi_raster.scene.material import Material
from taichi_raster.scene.scene import Scene

_SEEN_THROUGH = ("KHR_materials_transmission", "KHR_materials_diffuse_transmission", "KHR_materials_volume")
_UNLIMITED = Limits(**dict.fromkeys(vars(Limits()), 2**62))
"""The original has passed the user's."""


class Asset:
    """Read-only. Its scene's objects and their parts keep their numbers through every change."""

    def __init__(self, glb: Glb, options: Mapping[str, Any], hidden: Iterable[int] = ()) -> None:
        """`options` has `up`, `scene` and `clip`, as for `load`. The `hidden` objects are neither drawn nor changed."""
        self.glb, self.options, self.hidden = glb, options, sorted(hidden)

    @cached_property
    def data(self) -> bytes:
        return self.glb.to_bytes()

    def _source(self) -> Source:
        path, marks = self.options.get("path", "scene.glb"), self.options.get("points_and_lines", True)
        return Source(path, limits=_UNLIMITED, points_and_lines=marks, data=self.data)

    @cached_property
    def scene(self) -> Scene:
        scene = gltf.read(
            self._source(), scene=self.options.get("scene"), root=ROOTS[self.options.get("up", "y").lower()]
        )
        if self.options.get("clip") is not None:
            scene.clip = self.options["clip"]
        for index in self.hidden:
            scene.objects[index].visible = False
        return scene

    @cached_property
    def reader(self) -> Reader:
        return Reader(self._source())

    @cached_property
    def placements(self) -> list[Placement]:
        return list(self.reader.placements(self.options.get("scene")))

    @cached_property
    def parts(self) -> dict[Key, Array]:
        """For each primitive that is drawn, its numbers among all parts of all objects."""
        found: dict[Key, list[int]] = {}
        keys = (key for each in self.placements for key in each.parts)
        shown = (obj.visible and part.triangle_count for obj in self.scene.objects for part in obj.mesh.parts)
        for number, (key, is_shown) in enumerate(zip(keys, shown, strict=True)):
            if key is not None and is_shown:
                found.setdefault(key, []).append(number)
        return {key: np.array(numbers) for key, numbers in found.items()}

    @cached_property
    def _materials(self) -> list[Material]:
        return [part.material for obj in self.scene.objects for part in obj.mesh.parts]

    def material(self, key: Key) -> Material:
        return self._materials[int(self.parts[key][0])]

    def primitive(self, key: Key) -> Json:
        primitive: Json = self.glb.json["meshes"][key[0]]["primitives"][key[1]]
        return primitive

    def name(self, key: Key) -> str:
        return str(self.glb.json["meshes"][key[0]].get("name") or f"mesh {key[0]}")

    def is_deformed(self, key: Key) -> bool:
        primitive = self.primitive(key)
        return bool(primitive.get("targets")) or "JOINTS_0" in primitive["attributes"]

    @cached_property
    def untrusted(self) -> set[int]:
        """Materials that may show more than we draw: they transmit, are animated, have variants or lack a texture."""
        found, materials = set[Any](), self.glb.table("materials")
        for entry in objects_in([self.glb.table("animations"), self.glb.table("meshes")]):
            if pointed := re.match(r"/materials/([0-9]+)/", str(entry.get("pointer"))):
                found.add(int(pointed[1]))
            if "KHR_materials_variants" in (entry.get("extensions") or ()):
                found |= {each["material"] for each in objects_in(entry) if "material" in each}
        for number, material in enumerate(materials):
            if any(name in entry for entry in objects_in(material) for name in _SEEN_THROUGH):
                found.add(number)
        for key in self.parts:
            own = self.primitive(key).get("material")
            entries = objects_in(materials[own : own + 1] if type(own) is int else [])
            if self.material(key).texture is None and any(
                {"baseColorTexture", "diffuseTexture"} & {*each} for each in entries
            ):
                found.add(own)
        return found

    @cached_property
    def editable(self) -> list[Key]:
        """The primitives that are drawn, whose material we see truly, and to whose triangles no extension may refer."""
        primitives = ((key, self.primitive(key)) for key in self.parts)
        return [
            key
            for key, primitive in primitives
            if primitive.get("material") not in self.untrusted and {*(primitive.get("extensions") or ())} <= {DRACO}
        ]

    @cached_property
    def wholly_drawn(self) -> set[int]:
        """The meshes of which every use is in the scene, and shows. Unused ones count too."""
        shown = {each.node for each, obj in zip(self.placements, self.scene.objects, strict=True) if obj.visible}
        shown -= {self.placements[index].node for index in self.hidden}
        others = {node.get("mesh") for number, node in enumerate(self.glb.table("nodes")) if number not in shown}
        return set(range(len(self.glb.table("meshes")))) - others

    def users(self) -> dict[int, list[Key]]:
        """The materials that may be changed, each with its primitives. All of those are drawn."""
        found: dict[Any, list[Key]] = {}
        for m, mesh in enumerate(self.glb.table("meshes")):
            for p, primitive in enumerate(mesh.get("primitives") or ()):
                found.setdefault(primitive.get("material"), []).append((m, p))
        return {
            number: keys
            for number, keys in found.items()
            if number in range(len(self.glb.table("materials"))) and number not in self.untrusted
            if all(key in self.parts and key[0] in self.wholly_drawn for key in keys)
        }

    def with_geometry(self, changes: Mapping[Key, Geometry]) -> Asset:
        return Asset(editing.rewritten(self.glb, self.reader, changes), self.options, self.hidden)

    def with_materials(self, changes: Mapping[int, Json]) -> Asset:
        """A field that is None is removed."""
        glb = self.glb.copy()
        for number, fields in changes.items():
            merged = glb.json["materials"][int(number)] | fields
            glb.json["materials"][int(number)] = {key: value for key, value in merged.items() if value is not None}
        return Asset(glb, self.options, self.hidden)

    def seen_through(self) -> Asset:
        """A copy, with the materials that may let light through as blended ones, which hide nothing."""
        numbers = self.untrusted.intersection(range(len(self.glb.table("materials"))))
        return self.with_materials({number: {"alphaMode": "BLEND"} for number in numbers})


def open_asset(source: Scene | str | os.PathLike[str], options: Mapping[str, Any]) -> tuple[Asset, Scene]:
    """And the scene as `load` gives it. Coarser levels of detail and collision meshes are hidden, as an engine does."""
    options = dict(options)
    include, exclude = options.pop("include", ()), options.pop("exclude", ())
    original = source if isinstance(source, Scene) else load(source, **options)
    if not isinstance(source, Scene) and Path(source).suffix.lower() in (".gltf", ".glb"):
        file = Source(source, limits=Limits.of(options.get("limits")), allow_folders=options.get("allow_folders", ()))
        with located(source):
            asset = Asset(editing.opened(file), options | {"path": source})
        for message in (each for each in file.warnings if each not in original.warnings):
            warn(f"{source}: {message}")
        files_of(original).extend(file.paths)
    else:
        playing = original.clip and original.clip.name
        asset = Asset(to_glb(original), {})
        if playing in [clip.name for clip in asset.scene.clips]:
            asset = Asset(asset.glb, {"clip": playing})
    scene = asset.scene
    kept = set(scene.find(include)) or set(range(len(scene.objects)))
    stacked = [] if include else [pattern for note in stacked_meshes(scene) for pattern in note["exclude"]]
    hidden = {*scene.find(exclude), *scene.find(stacked), *(set(range(len(scene.objects))) - kept)}
    return Asset(asset.glb, asset.options, hidden) if hidden else asset, original
