"""A scene as arrays, with a column for each draw, kept up to date without asking every object."""

from __future__ import annotations

import itertools
import math
import weakref
from fractions import Fraction
from typing import ClassVar

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.kernels.alpha import FULL_ALPHA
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
        ("mesh_centre", np.float64, (3,)),
    ]
)

_CUTOFF_SLACK = 1 - Fraction(1, 1 << 22)
"""So that a cutoff such as 0.2, rounded to float32, still keeps the texel 51/255."""


class MeshRun:
    """One part of a mesh, with what drawing needs to know of it. Objects that share the mesh share this."""

    _serials = itertools.count()
    _known: ClassVar[weakref.WeakValueDictionary[tuple[int, int], MeshRun]] = weakref.WeakValueDictionary()

    def __init__(self, mesh: Mesh, part: Part) -> None:
        self.mesh, self.material, self.serial = mesh, part.material, next(self._serials)
        indices = mesh.triangles[part.first : part.first + part.triangle_count]
        first, last = int(indices.min()), int(indices.max())
        self.has_vertex_alpha = self.material.alpha_mode == "mask" and (
            mesh.colors is not None and bool((mesh.colors[first : last + 1, 3] != 1).any())
        )
        texture, sprites = self.material.texture, isinstance(mesh, Particles)
        self.has_texture_alpha = texture is not None and not texture.image.opaque
        varies = self.has_vertex_alpha or self.has_texture_alpha
        self.cutout = self.material.alpha_mode == "mask" and self.threshold > (0 if varies else FULL_ALPHA)
        axes = np.ascontiguousarray(mesh.positions[first : last + 1].T)
        bounds = mesh.bounds if sprites else np.array([axes.min(axis=1), axes.max(axis=1)])
        if not np.isfinite(bounds).all() or (sprites and not np.isfinite(axes).all()):
            bounds = np.full((2, 3), np.nan)  # never culled, so that the kernels count its broken triangles
        self.facts = (
            self.serial,
            part.first,
            part.triangle_count,
            first,
            last - first + 1,
            self.material.double_sided,
            self.material.alpha_mode == "blend",
            self.cutout,
            texture is not None or self.material.emissive_texture is not None,
            self.material.shader is not None,
            sprites,
            bounds,
            (mesh.bounds[0] + mesh.bounds[1]) / 2,
        )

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


class SceneTable:
    """Arrays run over draws, in scene order. Matrices have them on the last axis, where NumPy is fastest."""

    def __init__(self, objects: ObjectList) -> None:
        self._revision, self._journal_count = objects.revision, JOURNAL.count
        self.objects: list[Object] = list(objects)
        self._index_of = {id(obj): index for index, obj in enumerate(self.objects)}
        by_mesh = {mesh: MeshRun.all_of(mesh) for mesh in {obj.mesh for obj in self.objects}}
        runs = [by_mesh[obj.mesh] for obj in self.objects]
        counts = [len(own) for own in runs]
        self._starts = np.cumsum([0, *counts])
        self.object = np.repeat(np.arange(len(runs), dtype=np.int32), counts)
        self.runs = np.fromiter(itertools.chain.from_iterable(runs), object, len(self.object))
        _, firsts, copies = np.unique([run.serial for run in self.runs], return_index=True, return_inverse=True)
        self.facts = np.array([run.facts for run in self.runs[firsts]], FACTS)[copies]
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
            obj, draws = self.objects[index], range(self._starts[index], self._starts[index + 1])
            runs = MeshRun.all_of(obj.mesh)
            if len(runs) != len(draws):
                return False
            for draw, run in zip(draws, runs, strict=True):
                self.runs[draw], self.facts[draw] = run, run.facts
                self.visible[draw], self.transforms[:, :, draw] = obj.visible, obj.transform[:3]
            moved += draws
        if moved:
            self._place(np.array(moved))
        return True


def times(matrices: Array, vectors: Array) -> Array:
    """(R, 3, ...) times (3, ...), summed left to right. Either may be the same for all draws."""
    product: Array = matrices[:, 0] * vectors[0] + matrices[:, 1] * vectors[1] + matrices[:, 2] * vectors[2]
    return product
