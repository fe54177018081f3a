"""The rows of an analysis's tables: objects, meshes or materials. Each is a set of the objects' parts."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.frame import Frame
from taichi_raster.pipeline import Pipeline
from taichi_raster.scene.costs import cost_of
from taichi_raster.scene.marks import corners_of
from taichi_raster.scene.scene import Scene

KINDS = ("object", "mesh", "material")


def _digest(*pieces: Any) -> str:
    total = hashlib.sha256()
    for piece in pieces:
        total.update(piece.tobytes() if isinstance(piece, np.ndarray) else piece.encode())
    return total.hexdigest()[:8]


def _numbered(keys: Iterable[Hashable]) -> Array:
    """In the order in which they first come."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)


def summed(values: Array, into: Array, count: int) -> Array:
    totals = np.zeros(count, np.int64)
    np.add.at(totals, into, values)
    return totals


class Parts:
    """All parts of all of a scene's objects, as it is posed now. Arrays run over them."""

    def __init__(self, scene: Scene, pipeline: Pipeline) -> None:
        self.objects = list(scene.objects)
        self._placed = [(obj.mesh, obj.transform) for obj in self.objects]
        parts = [part for obj in self.objects for part in obj.mesh.parts]
        counts = [len(obj.mesh.parts) for obj in self.objects]
        self._starts = np.cumsum([0, *counts])
        self.object = np.arange(len(counts)).repeat(counts)
        self.triangles = np.array([part.triangle_count for part in parts], np.int64)
        self.materials = list(dict.fromkeys(part.material for part in parts))
        self.material = _numbered(part.material for part in parts)
        self.cost = np.array([cost_of(each, pipeline.costs) for each in self.materials], np.int64)[self.material]
        modes = np.array([each.alpha_mode for each in self.materials], object)[self.material]
        self.blended, self.masked = modes == "blend", modes == "mask"
        self.double_sided = np.array([each.double_sided for each in self.materials], bool)[self.material]

    def __len__(self) -> int:
        return len(self.object)

    @property
    def are_objects(self) -> bool:
        return len(self) == len(self.objects)

    @property
    def are_weighted(self) -> bool:
        return bool((self.cost != 1).any())

    def by_object(self, values: Array) -> Array:
        return summed(values, self.object, len(self.objects))

    def _within(self, parts: Array, objects: Array) -> Array:
        """A clip may have given an object a mesh with more parts. The last one stands for those."""
        return np.asarray(np.minimum(parts, self._starts[objects + 1] - 1))

    def of_calls(self, frame: Frame) -> Array:
        """For each row of `draw_calls`."""
        calls = frame.draw_calls
        return self._within(self._starts[calls["object"]] + calls["part"], calls["object"])

    def of_pixels(self, objects: Array, triangles: Array) -> Array:
        """From IDs, none of which is -1."""
        firsts = np.append(0, self.triangles.cumsum())
        return self._within(firsts.searchsorted(firsts[self._starts[objects]] + triangles, "right") - 1, objects)

    def visible_pixels(self, frame: Frame) -> Array:
        has_several = np.append(np.diff(self._starts) > 1, False)
        split = has_several[frame.object_id]
        counts = np.bincount(self.of_pixels(frame.object_id[split], frame.triangle_id[split]), minlength=len(self))
        return np.where(has_several[self.object], counts, frame.objects["visible_pixels"][self.object])

    @cached_property
    def contents(self) -> list[str]:
        """For each object, a digest of its triangles, and one of where it stands. No name is in them."""
        shapes = {mesh: _digest(mesh.positions, corners_of(mesh)) for mesh in {mesh for mesh, _ in self._placed}}
        return [f"{shapes[mesh]}-{_digest(transform.astype(np.float32) + 0)}" for mesh, transform in self._placed]

    def shapes(self) -> list[Hashable]:
        """For each object. Copies have the same, whether or not the file shares their mesh."""
        materials = (tuple(part.material for part in mesh.parts) for mesh, _ in self._placed)
        return [(content.partition("-")[0], own) for content, own in zip(self.contents, materials, strict=True)]


class Rows:
    def __init__(self, parts: Parts, kind: str) -> None:
        self.parts, self.kind = parts, kind
        if kind == "material":
            names = [material.name or f"material {number}" for number, material in enumerate(parts.materials)]
            self.of_part, self.names = _numbered(names)[parts.material], list(dict.fromkeys(names))
            self.paths = self.names
            return
        self._of_object = _numbered(parts.shapes() if kind == "mesh" else range(len(parts.objects)))
        self.of_part = self._of_object[parts.object]
        firsts = [parts.objects[index] for index in np.unique(self._of_object, return_index=True)[1]]
        self.names, self.paths = [obj.name for obj in firsts], [obj.path for obj in firsts]

    def __len__(self) -> int:
        return len(self.names)

    def of_parts(self, values: Array) -> Array:
        return summed(values, self.of_part, len(self))

    def gather(self, columns: Mapping[str, Array]) -> dict[str, Array]:
        """From columns of parts if the rows are materials, and else from those of objects."""
        into = self.of_part if self.kind == "material" else self._of_object
        return {name: summed(column, into, len(self)) for name, column in columns.items()}

    @cached_property
    def members(self) -> list[list[int]]:
        """The objects of each."""
        members: list[dict[int, None]] = [{} for _ in self.names]
        for row, index in zip(self.of_part.tolist(), self.parts.object.tolist(), strict=True):
            members[row][index] = None
        return [list(each) for each in members]

    def contents(self) -> list[str]:
        """As `Parts.contents`, of all that each holds."""
        if self.kind == "object":
            return self.parts.contents
        held = (sorted(self.parts.contents[index].split("-") for index in each) for each in self.members)
        return [f"{_digest(*sorted({shape for shape, _ in own}))}-{_digest(*(at for _, at in own))}" for own in held]

    def image(self, frame: Frame) -> Array:
        """`object_id`, with the numbers of rows."""
        image, owned = np.array(frame.object_id), frame.object_id >= 0
        image[owned] = self.of_part[self.parts.of_pixels(image[owned], frame.triangle_id[owned])]
        return image
