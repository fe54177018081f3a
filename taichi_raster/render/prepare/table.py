"""A scene as arrays, with a column for each draw, kept up to date without asking every object."""

from __future__ import annotations

import copy
import itertools
import math
import operator
import weakref
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.kernels.constants import (
    BLENDED,
    CUTOUT,
    DOUBLE_SIDED,
    GLASS,
    HAS_SHADER,
    LINES,
    MAPPED,
    MASKED,
    MIRRORED,
    POINTS,
    SHADOWLESS,
    SPRITES,
    TEXTURED,
)
from taichi_raster.kernels.raster.alpha import FULL_ALPHA
from taichi_raster.render.prepare import clusters
from taichi_raster.scene import portable
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.device_rows import DeviceRows, Rows, on_host
from taichi_raster.scene.journal import JOURNAL
from taichi_raster.scene.marks import Lines, Marks, Points, all_finite, primitive_count
from taichi_raster.scene.material import TEXTURES, Material, Sampling, sampling_of
from taichi_raster.scene.mesh import Mesh, rows_of, vertices_of
from taichi_raster.scene.objects import Object, ObjectList
from taichi_raster.scene.particles import CHUNK, Particles, traits_of

DRAW_ROW = np.dtype(
    [
        ("serial", np.int64),
        ("first_triangle", np.int32),
        ("triangle_count", np.int32),
        ("first_vertex", np.int32),
        ("vertex_count", np.int32),
        ("traits", np.int64),
    ]
)
"""What the host knows of a draw: its run, its stretch of the mesh, and its traits."""

_CHANGED_IN_PLACE = ("runs", "bounds", "visible", "transforms", "centres", "extents", "half_axes")
_CUTOFF_SLACK = 1 - Fraction(1, 1 << 22)
"""So that a cutoff such as 0.2, rounded to float32, still keeps the texel 51/255."""


def _box_of_part(positions: Array | DeviceRows, triangles: Array) -> Array:
    if isinstance(positions, DeviceRows):
        return positions.extent(np.unique(triangles)).box
    corners = positions[triangles.ravel()]
    corners = corners[np.isfinite(corners).all(axis=1)]
    return np.array([corners.min(axis=0), corners.max(axis=0)]) if len(corners) else np.zeros((2, 3))


def _lies_on_device(mesh: Mesh) -> bool:
    """Of a mesh of triangles."""
    return not isinstance(mesh, Particles | Marks) and isinstance(vertices_of(mesh)[0], DeviceRows)


def _samplings(material: Material) -> tuple[Sampling | None, ...]:
    return tuple(sampling_of(getattr(material, name)) for name in TEXTURES)


def _blocks_light(material: Material) -> bool:
    """Flames and glows do not, nor does clear glass."""
    return not (material.unlit and material.alpha_mode == "blend") and material.transmission <= 0.5


class MeshRun:
    """One part of a mesh, with what drawing needs to know of it. Objects that share the mesh share this."""

    _serials = itertools.count()
    _known: ClassVar[weakref.WeakValueDictionary[tuple[int, int, bool], MeshRun]] = weakref.WeakValueDictionary()
    clusters: clusters.Clusters

    def __init__(self, mesh: Mesh, index: int, *, on_device: bool, outdated: MeshRun | None = None) -> None:
        """
        index: of the part.
        on_device: the mesh's positions lie on a GPU, and are to stay there as one cluster.
        outdated: the part's run from before a texture changed.
        """
        self.part, self.mesh, self.index = mesh.parts[index], mesh, index
        self.material = material = self.part.material
        self.serial, self.welded = next(self._serials), False
        self.kind = (
            SPRITES * isinstance(mesh, Particles) | POINTS * isinstance(mesh, Points) | LINES * isinstance(mesh, Lines)
        )
        self.samplings = _samplings(material)
        self.texture, self.emissive_texture = self.samplings[:2]
        masked = material.alpha_mode == "mask"
        self.has_vertex_alpha = masked and self._has_vertex_alpha()
        self.has_texture_alpha = self.texture is not None and not self.texture.image.opaque
        varies = self.has_vertex_alpha or self.has_texture_alpha
        self.cutout = masked and self.threshold(material.alpha_cutoff) > (0 if varies else FULL_ALPHA)

        self.is_sized_in_pixels = isinstance(mesh, Lines) or (isinstance(mesh, Points) and mesh.pixels is not None)
        columns, boxes = self._stretches() if self.kind else self._clustered(on_device, outdated)
        self.rows = rows = np.empty(len(boxes), DRAW_ROW)
        """A row for each cluster."""
        rows["serial"] = self.serial
        rows["first_triangle"], rows["triangle_count"], rows["first_vertex"], rows["vertex_count"] = columns
        rows["traits"] = (
            CUTOUT * self.cutout
            | MASKED * masked
            | BLENDED * (material.alpha_mode == "blend")
            | DOUBLE_SIDED * material.double_sided
            | TEXTURED * (self.texture is not None or self.emissive_texture is not None)
            | HAS_SHADER * (material.shader is not None)
            | GLASS * (material.transmission > 0 and not material.unlit)
            | SHADOWLESS * (self.is_sized_in_pixels or not _blocks_light(material))
            | MAPPED * any(self.samplings)
            | self.kind
        )
        self.bounds = np.empty((len(rows), 3, 2, 3))
        """For each cluster, its own box, the mesh's, and the one that it is sorted by."""
        self.bounds[:, 0], self.bounds[:, 1:] = boxes, mesh.bounds
        if material.alpha_mode == "blend" and len(mesh.parts) > 1:
            self.bounds[:, 2] = _box_of_part(vertices_of(mesh)[0], on_host(self._triangles))

    @property
    def _triangles(self) -> Rows:
        triangles: Rows = rows_of(self.mesh, "triangles")
        if self.part.triangle_count == len(triangles):
            return triangles
        return on_host(triangles)[self.part.first : self.part.first + self.part.triangle_count]

    def _has_vertex_alpha(self) -> bool:
        colors = traits_of(self.mesh)[0] if isinstance(self.mesh, Particles) else self.mesh.colors
        return colors is not None and bool(
            (colors[slice(None) if self.kind else on_host(self._triangles), 3] != 1).any()
        )

    def _clustered(self, on_device: bool, outdated: MeshRun | None) -> tuple[tuple[Any, ...], Array]:
        """Each cluster's triangles and vertices, as first and count, and its box."""
        mesh, triangles = self.mesh, self._triangles
        self.welded = not (mesh.fleeting or on_device) and len(triangles) >= clusters.LEAST_TO_WELD
        if outdated is not None:
            self.clusters = outdated.clusters
        elif self.welded:
            self.clusters = clusters.weld(mesh.positions, on_host(triangles))
        else:
            self.clusters = clusters.whole(vertices_of(mesh)[0], triangles)
        starts, vertices = self.clusters.triangle_starts, self.clusters.vertex_starts
        columns = self.part.first + starts[:-1], np.diff(starts), vertices[:-1], np.diff(vertices)
        return columns, clusters.bounds(self.clusters)

    def _stretches(self) -> tuple[tuple[Any, ...], Array]:
        """The same for particles, points and lines. One whose size is not known, or broken, has NaN for a box."""
        mesh, count = self.mesh, primitive_count(self.mesh)
        if isinstance(mesh, Particles):
            firsts = np.arange(0, count, 2 * CHUNK)
            counts, is_known = np.minimum(count - firsts, 2 * CHUNK), traits_of(mesh)[1]
            columns: tuple[Any, ...] = firsts, counts, 0, 2 * counts
        else:
            columns = 0, count, 0, 0
            is_known = not self.is_sized_in_pixels and isinstance(mesh, Points) and all_finite(mesh)
        return columns, np.broadcast_to(mesh.bounds if is_known else np.nan, (np.size(columns[0]), 2, 3))

    def with_squares(self, squares: Mesh) -> MeshRun:
        """Of particles: a run of some of them, which have been turned to a camera."""
        run, (positions, _) = copy.copy(self), vertices_of(squares)
        run.mesh, run.part, run.kind = squares, squares.parts[0], 0
        run.clusters = clusters.Clusters(positions, squares.triangles, np.empty(0), np.empty(0))
        return run

    @property
    def is_outdated(self) -> bool:
        """Whether one of its textures has been assigned to since."""
        return any(map(operator.is_not, _samplings(self.material), self.samplings))

    def threshold(self, alpha: float) -> int:
        """An alpha test's cutoff with the material's own alpha divided out, on the scale of FULL_ALPHA."""
        cutoff, factor = Fraction(alpha), Fraction(self.material.color[3])
        if cutoff > factor / _CUTOFF_SLACK:
            return FULL_ALPHA + 1
        return math.ceil(cutoff * _CUTOFF_SLACK / factor * FULL_ALPHA) if cutoff else 0

    @classmethod
    def all_of(cls, mesh: Mesh, *, for_culling: bool = False) -> list[MeshRun]:
        """Occlusion culling's results depend on the clusters, so `for_culling` cuts even a GPU's meshes."""
        runs, on_device = [], _lies_on_device(mesh) and not for_culling
        for index, part in enumerate(mesh.parts):
            if part.triangle_count or (isinstance(mesh, Marks) and primitive_count(mesh)):
                key = (id(mesh), index, on_device)  # the run keeps the mesh alive, and so its id
                run = cls._known.get(key)
                if run is None or run.is_outdated:
                    run = cls._known[key] = cls(mesh, index, on_device=on_device, outdated=run)
                runs.append(run)
        return runs


def _columns(runs: list[MeshRun]) -> tuple[Array, Array, Array]:
    """The run, the rows and the bounds of each of the runs' clusters."""
    rows = np.concatenate([np.empty(0, DRAW_ROW), *(run.rows for run in runs)])
    bounds = np.concatenate([np.empty((0, 3, 2, 3)), *(run.bounds for run in runs)])
    return np.fromiter(runs, object).repeat([len(run.rows) for run in runs]), rows, bounds


def mirrored(world: Array) -> Array:
    """The trait of each of (3, 4, N) matrices."""
    with np.errstate(all="ignore"):
        return (portable.determinant(world.transpose(2, 0, 1)) < 0) * MIRRORED


class SceneTable:
    """Arrays run over draws, in scene order. Matrices have them on the last axis, where NumPy is fastest.

    From here on, a draw is one cluster of one run of one object.
    """

    def __init__(self, objects: Sequence[Object], *, for_culling: bool = False) -> None:
        self._for_culling, self._is_shared = for_culling, False
        with JOURNAL.lock:
            self._revision, self._journal_count = getattr(objects, "revision", None), JOURNAL.count
            self._texture_count = JOURNAL.texture_count
            self.objects: list[Object] = list(objects)
        self._index_of = {id(obj): index for index, obj in enumerate(self.objects)}
        meshes: dict[Mesh, int] = {}
        mesh_of = np.array([meshes.setdefault(obj.mesh, len(meshes)) for obj in self.objects], np.intp)
        runs = [MeshRun.all_of(mesh, for_culling=for_culling) for mesh in meshes]
        mesh_starts = np.cumsum([0, *(sum(len(run.rows) for run in of_mesh) for of_mesh in runs)])
        counts = np.diff(mesh_starts)[mesh_of]
        self._starts = np.append(0, np.cumsum(counts))
        self.object = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        rows = np.arange(len(self.object)) + (mesh_starts[mesh_of] - self._starts[:-1])[self.object]
        columns = _columns([run for of_mesh in runs for run in of_mesh])
        self.runs, self.rows, self.bounds = (column.take(rows, axis=0) for column in columns)
        self.visible = np.array([obj.visible for obj in self.objects], bool)[self.object]
        transforms = np.array([obj.transform for obj in self.objects]).reshape(-1, 4, 4)
        self.transforms = np.ascontiguousarray(transforms[self.object, :3].transpose(1, 2, 0))
        """(3, 4, D)."""
        self.centres, self.extents = np.empty((2, 3, len(self.object)))
        """(3, D) each: the world-space boxes."""
        self.half_axes = np.empty((3, 3, len(self.object)))
        """From those centres to the faces of the boxes as they are turned."""
        self._place(slice(None))

    def _place(self, draws: Array | slice) -> None:
        matrices = self.transforms[:, :, draws]
        self.centres[:, draws], self.half_axes[:, :, draws] = turned_boxes(matrices, self.bounds[draws, 0])
        x, y, z = np.abs(self.half_axes[:, :, draws]).transpose(1, 0, 2)
        self.extents[:, draws] = x + y + z
        self.rows["traits"][draws] = self.rows["traits"][draws] & ~MIRRORED | mirrored(matrices)
        with np.errstate(invalid="ignore", over="ignore"):
            low = (self.centres - self.extents).min(axis=1, initial=np.inf)
            high = (self.centres + self.extents).max(axis=1, initial=-np.inf)
        self.hull: list[list[float]] = [low.tolist(), high.tolist()]
        """The box around all of them, which is NaN if any is broken."""
        self.framing: Camera | None = None
        """The renderer's automatic camera, which takes a loop over the objects. It lasts until one changes."""

    def _assigned(self) -> set[int] | None:
        """The indices of the objects that were assigned to since the last call, or None if that is not known."""
        with JOURNAL.lock:
            assigned, self._journal_count = JOURNAL.since(self._journal_count), JOURNAL.count
        if assigned is None or (assigned and len(self._index_of) != len(self.objects)):  # one is listed twice
            return None
        return {self._index_of[identity] for identity in assigned if identity in self._index_of}

    def _retextured(self) -> set[int]:
        """And of those whose textures were."""
        before, self._texture_count = self._texture_count, JOURNAL.texture_count
        if before == self._texture_count:
            return set()
        outdated = [run.serial for run in set(self.runs) if run.is_outdated]
        return set(self.object[np.isin(self.rows["serial"], outdated)].tolist())

    def refreshed(self, objects: ObjectList, *, for_culling: bool = False) -> SceneTable:
        """This table with what was assigned since the last call, or a new one if too much has changed.

        If it raises, the table is half changed, and of no more use.
        """
        assigned, retextured = self._assigned(), self._retextured()
        needs_clusters = for_culling and not self._for_culling and self._has_device_rows()
        self._for_culling |= for_culling and not needs_clusters
        if assigned is None or objects.revision != self._revision or needs_clusters:
            return SceneTable(objects, for_culling=for_culling)
        if not (assigned or retextured):
            return self
        self.rows = self.rows.copy()  # earlier frames may have yet to make their statistics from them
        for name in _CHANGED_IN_PLACE if self._is_shared else ():
            setattr(self, name, getattr(self, name).copy())
        self._is_shared = False
        moved: list[int] = []
        for index in assigned | retextured:
            obj, start, end = self.objects[index], self._starts[index], self._starts[index + 1]
            if start == end or self.runs[start].mesh is not obj.mesh or index in retextured:
                runs, rows, bounds = _columns(MeshRun.all_of(obj.mesh, for_culling=self._for_culling))
                if len(runs) != end - start:
                    return SceneTable(objects, for_culling=for_culling)
                self.runs[start:end], self.rows[start:end], self.bounds[start:end] = runs, rows, bounds
            self.visible[start:end], self.transforms[:, :, start:end] = obj.visible, obj.transform[:3, :, None]
            moved += range(start, end)
        self._place(np.array(moved, np.intp))
        return self

    def snapshot(self) -> SceneTable:
        """The table as it is now. The arrays are copied only if it changes."""
        self._is_shared = True
        return copy.copy(self)

    def _has_device_rows(self) -> bool:
        return any(_lies_on_device(run.mesh) for run in set(self.runs))


def times(matrices: Array, vectors: Array) -> Array:
    """(R, 3, ...) times (3, ...), summed left to right. Either may be the same for all draws."""
    product: Array = matrices[:, 0] * vectors[0] + matrices[:, 1] * vectors[1] + matrices[:, 2] * vectors[2]
    return product


def turned_boxes(world: Array, bounds: Array) -> tuple[Array, Array]:
    """The (3, N) centres and (3, 3, N) half axes, as columns, of (N, 2, 3) boxes under (3, 4, N) transforms."""
    low, high = bounds.transpose(1, 2, 0)
    return times(world[:, :3], (low + high) / 2) + world[:, 3], world[:, :3] * ((high - low) / 2)
