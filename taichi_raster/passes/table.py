"""A scene as arrays, with a column for each draw, kept up to date without asking every object."""

from __future__ import annotations

import itertools
import math
import weakref
from collections.abc import Sequence
from fractions import Fraction
from typing import ClassVar

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.kernels.alpha import FULL_ALPHA
from taichi_raster.passes import clusters
from taichi_raster.scene.mesh import Mesh, Part
from taichi_raster.scene.objects import JOURNAL, Object, ObjectList
from taichi_raster.scene.particles import Particles

FACTS = np.dtype(
    [
        ("serial", np.int64),
        ("first_triangle", np.int32),
        ("triangle_count", np.int32),
        ("first_vertex", np.int32),
        ("vertex_count", np.int32),
        ("double_sided", bool),
        ("blended", bool),
        ("cutout", bool),
        ("textured", bool),
        ("has_shader", bool),
        ("sprites", bool),
        ("bounds", np.float64, (2, 3)),
        ("mesh_bounds", np.float64, (2, 3)),
    ]
)

_CUTOFF_SLACK = 1 - Fraction(1, 1 << 22)
"""So that a cutoff such as 0.2, rounded to float32, still keeps the texel 51/255."""


class MeshRun:
    """One part of a mesh, with what drawing needs to know of it. Objects that share the mesh share this."""

    _serials = itertools.count()
    _known: ClassVar[weakref.WeakValueDictionary[tuple[int, int], MeshRun]] = weakref.WeakValueDictionary()

    def __init__(self, mesh: Mesh, part: Part) -> None:
        self.mesh, self.part, self.material, self.serial = mesh, part, part.material, next(self._serials)
        triangles = mesh.triangles[part.first : part.first + part.triangle_count]
        self.welded = not mesh.fleeting and len(triangles) >= clusters.LEAST_TO_WELD
        self.clusters = (clusters.weld if self.welded else clusters.whole)(mesh.positions, triangles)

        masked, texture = self.material.alpha_mode == "mask", self.material.texture
        self.has_vertex_alpha = masked and mesh.colors is not None and bool((mesh.colors[triangles, 3] != 1).any())
        self.has_texture_alpha = texture is not None and not texture.image.opaque
        varies = self.has_vertex_alpha or self.has_texture_alpha
        self.cutout = masked and self.threshold > (0 if varies else FULL_ALPHA)

        self.facts = facts = np.empty(len(self.clusters.triangle_starts) - 1, FACTS)
        """A row for each cluster."""
        facts["serial"], facts["sprites"], facts["cutout"] = self.serial, isinstance(mesh, Particles), self.cutout
        facts["first_triangle"] = part.first + self.clusters.triangle_starts[:-1]
        facts["triangle_count"] = np.diff(self.clusters.triangle_starts)
        facts["first_vertex"] = self.clusters.vertex_starts[:-1]
        facts["vertex_count"] = np.diff(self.clusters.vertex_starts)
        facts["double_sided"], facts["blended"] = self.material.double_sided, self.material.alpha_mode == "blend"
        facts["textured"] = texture is not None or self.material.emissive_texture is not None
        facts["has_shader"] = self.material.shader is not None
        facts["bounds"], facts["mesh_bounds"] = clusters.bounds(self.clusters), mesh.bounds
        if isinstance(mesh, Particles):  # its squares have yet to turn; adding keeps a NaN
            facts["bounds"] = mesh.bounds + 0 * facts["bounds"]

    @property
    def threshold(self) -> int:
        """The alpha test's cutoff with the material's own alpha divided out, on the scale of FULL_ALPHA."""
        cutoff, factor = Fraction(self.material.alpha_cutoff), Fraction(self.material.color[3])
        if cutoff > factor / _CUTOFF_SLACK:
            return FULL_ALPHA + 1
        return math.ceil(cutoff * _CUTOFF_SLACK / factor * FULL_ALPHA) if cutoff else 0

    @classmethod
    def all_of(cls, mesh: Mesh) -> list[MeshRun]:
        runs = []
        for index, part in enumerate(mesh.parts):
            if part.triangle_count:
                key = (id(mesh), index)  # the run keeps the mesh alive, and so its id
                runs.append(cls._known.get(key) or cls._known.setdefault(key, cls(mesh, part)))
        return runs


def _columns(mesh: Mesh) -> tuple[Array, Array]:
    """The run and the facts of each of a mesh's clusters."""
    runs = MeshRun.all_of(mesh)
    facts = np.concatenate([run.facts for run in runs]) if runs else np.empty(0, FACTS)
    return np.fromiter(runs, object).repeat([len(run.facts) for run in runs]), facts


class SceneTable:
    """Arrays run over draws, in scene order. Matrices have them on the last axis, where NumPy is fastest.

    From here on, a draw is one cluster of one run of one object.
    """

    def __init__(self, objects: Sequence[Object]) -> None:
        self._revision, self._journal_count = getattr(objects, "revision", None), JOURNAL.count
        self.objects: list[Object] = list(objects)
        self._index_of = {id(obj): index for index, obj in enumerate(self.objects)}
        meshes: dict[Mesh, int] = {}
        mesh_of = np.array([meshes.setdefault(obj.mesh, len(meshes)) for obj in self.objects], np.intp)
        runs, facts = zip(*map(_columns, meshes), (np.empty(0, object), np.empty(0, FACTS)), strict=True)
        mesh_starts = np.cumsum([0, *map(len, runs)])
        counts = np.diff(mesh_starts)[mesh_of]
        self._starts = np.append(0, np.cumsum(counts))
        self.object = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        rows = np.arange(len(self.object)) + (mesh_starts[mesh_of] - self._starts[:-1])[self.object]
        self.runs, self.facts = np.concatenate(runs)[rows], np.concatenate(facts).take(rows)
        self.visible = np.array([obj.visible for obj in self.objects], bool)[self.object]
        transforms = np.array([obj.transform for obj in self.objects]).reshape(-1, 4, 4)
        self.transforms = np.ascontiguousarray(transforms[self.object, :3].transpose(1, 2, 0))
        """(3, 4, D)."""
        self.centres, self.extents = np.empty((2, 3, len(self.object)))
        """(3, D) each: the world-space boxes."""
        self._place(slice(None))

    def _place(self, draws: Array | slice) -> None:
        low, high = self.facts["bounds"][draws].transpose(1, 2, 0)
        matrices = self.transforms[:, :, draws]
        self.centres[:, draws] = times(matrices[:, :3], (low + high) / 2) + matrices[:, 3]
        self.extents[:, draws] = times(np.abs(matrices[:, :3]), (high - low) / 2)

    def refresh(self, objects: ObjectList) -> bool:
        """Take over what was assigned since the last call. False if too much has changed, and a new table is needed."""
        changed = JOURNAL.since(self._journal_count)
        if changed is None or objects.revision != self._revision:
            return False
        if changed and len(self._index_of) != len(self.objects):  # an object is in the list twice
            return False
        self._journal_count = JOURNAL.count
        moved: list[int] = []
        for index in (self._index_of[identity] for identity in changed & self._index_of.keys()):
            obj, start, end = self.objects[index], self._starts[index], self._starts[index + 1]
            if start == end or self.runs[start].mesh is not obj.mesh:
                runs, facts = _columns(obj.mesh)
                if len(runs) != end - start:
                    return False
                self.runs[start:end], self.facts[start:end] = runs, facts
            self.visible[start:end], self.transforms[:, :, start:end] = obj.visible, obj.transform[:3, :, None]
            moved += range(start, end)
        if moved:
            self._place(np.array(moved))
        return True


def times(matrices: Array, vectors: Array) -> Array:
    """(R, 3, ...) times (3, ...), summed left to right. Either may be the same for all draws."""
    product: Array = matrices[:, 0] * vectors[0] + matrices[:, 1] * vectors[1] + matrices[:, 2] * vectors[2]
    return product
