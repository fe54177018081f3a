"""A glTF mesh's primitives as one `Mesh`, with the morph targets and joint weights that may deform it."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument, LoadError, Remark
from taichi_raster.formats.gltf import draco
from taichi_raster.formats.gltf.buffers import Buffers, as_declared, check_type, count_of, to_floats
from taichi_raster.formats.gltf.document import DRACO
from taichi_raster.formats.gltf.entry import Entry
from taichi_raster.formats.gltf.materials import MAX_UV_SETS, Materials
from taichi_raster.formats.gltf.nodes import Visit
from taichi_raster.formats.marks import marks_of
from taichi_raster.formats.source import Source
from taichi_raster.scene.animation import Influences, MorphTarget
from taichi_raster.scene.material import Material
from taichi_raster.scene.mesh import Mesh, from_file

_POINTS, _LINES, _LINE_LOOP, _LINE_STRIP, TRIANGLES, _STRIP, _FAN = _MODES = range(7)


class Tally(NamedTuple):
    """What a mesh holds, as its JSON declares."""

    draws: int = 0
    triangles: int = 0
    points: int = 0
    lines: int = 0


def _tally_primitive(primitive: Entry) -> Tally:
    attributes, mode = primitive.child("attributes"), primitive.choice("mode", _MODES, TRIANGLES)
    if "POSITION" not in attributes:
        return Tally()
    owner, key = (primitive, "indices") if "indices" in primitive else (attributes, "POSITION")
    count = count_of(owner.follow(key, "accessors"))
    if mode == _POINTS:
        return Tally(points=count)
    if mode < TRIANGLES:
        return Tally(lines={_LINES: count // 2, _LINE_LOOP: count, _LINE_STRIP: max(count - 1, 0)}[mode])
    return Tally(draws=1, triangles=count // 3 if mode == TRIANGLES else max(count - 2, 0))


def is_drawn(primitive: Entry) -> bool:
    return bool(_tally_primitive(primitive).draws)


def is_marks(primitive: Entry) -> bool:
    """Whether it has points or lines. Draco packs those in another way, which is not read."""
    return any(_tally_primitive(primitive)[2:]) and not primitive.extension(DRACO)


def marks_in(source: Source, mesh: Entry) -> list[Entry]:
    """The primitives that become objects of their own."""
    return list(filter(is_marks, mesh.children("primitives"))) if source.points_and_lines else []


def tally(mesh: Entry) -> Tally:
    """Count without reading any data, so that a file that is too large is refused at once."""
    return Tally(*map(sum, zip(*map(_tally_primitive, mesh.children("primitives")), strict=True)))


def placing_order(source: Source, placed: Sequence[Visit]) -> list[tuple[Visit, Entry | None]]:
    """What becomes an object, or one for each instance: a node's triangles, or one of its primitives with marks.

    A node's first object has the number that it would have without any marks. The others come after all of those.
    """
    firsts, others = [], []
    for visit in placed:
        mesh = visit.entry.follow("mesh", "meshes")
        marks = marks_in(source, mesh)
        own: list[Entry | None] = [*[None] * (not marks or bool(tally(mesh).draws)), *marks]
        firsts.append((visit, own[0]))
        others += [(visit, each) for each in own[1:]]
    return firsts + others


def _assemble(corners: Array, mode: int) -> Array:
    """(T, 3) triangles, with the order of corners that the specification gives. Or (E, 2) edges, or (N, 1) points."""
    if mode <= _LINES:
        return corners[: len(corners) >> mode << mode].reshape(-1, 1 + mode)
    if mode < TRIANGLES:
        return np.stack([corners, np.roll(corners, -1)], axis=1)[: len(corners) - (mode == _LINE_STRIP)]
    if mode == TRIANGLES or len(corners) < 3:
        return corners[: len(corners) // 3 * 3].reshape(-1, 3)
    if mode == _FAN:
        return np.stack([corners[1:-1], corners[2:], np.full_like(corners[2:], corners[0])], axis=1)
    strip = np.stack([corners[:-2], corners[1:-1], corners[2:]], axis=1)
    strip[1::2, 1:] = strip[1::2, :0:-1].copy()
    return strip


class Primitive:
    """One primitive's triangles, and the attributes of the vertices that they use."""

    def __init__(self, buffers: Buffers, entry: Entry) -> None:
        self.entry, self.attributes, self._buffers = entry, entry.child("attributes"), buffers
        self._unpacked: dict[str, Array] = {}
        self._kept: Array | slice = slice(None)
        packed = entry.extension(DRACO)
        if packed:
            self.triangles, self._unpacked = draco.decode(buffers, packed)
        self.vertex_count = self._stored_count = len(self._stored(self.attributes, "POSITION", "VEC3"))
        buffers.source.limits.check("vertices", self.vertex_count)
        if not packed:
            self.triangles = self._read_triangles()
        if self.triangles.size and self.triangles.max() >= self.vertex_count:
            raise LoadError(
                f"index {self.triangles.max()} of {entry.where} is out of range for {self.vertex_count} vertices"
            )
        # Many primitives may each use a few vertices of one large accessor, which must not be copied for each.
        if self.triangles.shape[1] == 1:
            self._kept, self.vertex_count = self.triangles[:, 0], len(self.triangles)
        elif 2 * self.triangles.size < self.vertex_count:
            self._kept, corners = np.unique(self.triangles.ravel(), return_inverse=True)
            self.triangles, self.vertex_count = corners.reshape(-1, self.triangles.shape[1]), len(self._kept)
        buffers.source.spend("vertices", self.vertex_count)

    def _read_triangles(self) -> Array:
        self._buffers.reserve(12 * sum(_tally_primitive(self.entry)[1:]))
        mode = self.entry.choice("mode", _MODES, TRIANGLES)
        if "indices" in self.entry:
            corners = self._buffers.stored(self.entry.follow("indices", "accessors"), "SCALAR", unsigned=True)[:, 0]
        else:
            corners = np.arange(self.vertex_count, dtype=np.uint32)
        if mode == TRIANGLES and len(corners) % 3:
            self._buffers.source.warn(f"{self.entry.where} ends in an incomplete triangle, which is left out")
        return _assemble(corners, mode)

    def _stored(self, owner: Entry, name: str, *types: str, unsigned: bool = False) -> Array:
        accessor = owner.follow(name, "accessors")
        if owner is not self.attributes or name not in self._unpacked:
            return self._buffers.stored(accessor, *types, unsigned=unsigned)
        values = self._unpacked[name]
        if values.shape[1] != check_type(accessor, *types, unsigned=unsigned):
            raise LoadError(f"the Draco data of {owner.where}.{name} does not have the type of {accessor.where}")
        return values

    def read(self, owner: Entry, name: str, *types: str, unsigned: bool = False) -> Array:
        """An attribute of `attributes` or of a morph target: float32, or integers if `unsigned`."""
        values = self._stored(owner, name, *types, unsigned=unsigned)
        if len(values) != self._stored_count:
            problem = f"{owner.where}.{name} has {len(values):,} elements, for {self._stored_count:,} vertices"
            if len(values) < self._stored_count:
                raise LoadError(problem)
            self._buffers.source.warn(problem)
            values = values[: self._stored_count]
        self._buffers.reserve(4 * self.vertex_count * values.shape[1])
        return values[self._kept] if unsigned else to_floats(owner.follow(name, "accessors"), values[self._kept])

    def whole(self, name: str) -> Array:
        """An attribute of all the file's vertices, as it is stored."""
        values = self._stored(self.attributes, name, "SCALAR", "VEC2", "VEC3", "VEC4")
        if len(values) < self._stored_count:
            raise LoadError(f"{self.attributes.where}.{name} has too few elements for {self._stored_count:,} vertices")
        return as_declared(self.attributes.follow(name, "accessors"), values[: self._stored_count])

    @property
    def file_triangles(self) -> Array:
        return np.asarray(self.triangles if isinstance(self._kept, slice) else self._kept[self.triangles], np.intp)

    def optional(self, owner: Entry, name: str, *types: str) -> Array | None:
        """One that the primitive can do without."""
        with self._buffers.source.sparing("an attribute is left out"):
            return self.read(owner, name, *types) if name in owner and name in self.attributes else None
        return None

    def _uvs(self, number: int) -> Array:
        values = self.optional(self.attributes, f"TEXCOORD_{number}", "VEC2", "VEC3", "VEC4")
        if values is not None and values.shape[1] > 2:
            self._buffers.source.warn(Remark(f"only u and v are read of {self.attributes.where}.TEXCOORD_{number}"))
        return np.zeros((self.vertex_count, 2), np.float32) if values is None else values[:, :2]

    def _uv_sets(self, material: Material) -> Array | None:
        """(S, N, 2). A set that a texture needs and the primitive lacks is all zeros."""
        needed = {texture.uv_set for texture in (material.texture, material.emissive_texture) if texture}
        names = set(self.attributes)
        present = {k for k in range(MAX_UV_SETS) if f"TEXCOORD_{k}" in names}
        for k in sorted(needed - present):
            self._buffers.source.warn(f"{self.entry.where} has a texture but no TEXCOORD_{k}, so it shows one texel")
        if present | needed == present == {0}:
            return self._uvs(0)
        count = max(needed | present, default=-1) + 1
        self._buffers.reserve(8 * self.vertex_count * (count - len(present)))
        given = {k: self._uvs(k) for k in present}
        sets = np.zeros((count, self.vertex_count, 2), np.float32)
        for k, values in given.items():
            sets[k] = values
        return sets

    def _tangents(self, material: Material) -> Array | None:
        """Only a normal map needs them, and the specification has them ignored where normals are missing."""
        with self._buffers.source.for_lighting():
            if material.normal_texture and "NORMAL" in self.attributes:
                return self.optional(self.attributes, "TANGENT", "VEC4")
        return None

    def marks(self, material: Material) -> Mesh:
        positions, colors = (
            self.read(self.attributes, "POSITION", "VEC3"),
            self.optional(self.attributes, "COLOR_0", "VEC3", "VEC4"),
        )
        edges = self.triangles if self.triangles.shape[1] == 2 else None
        if material.texture or material.emissive_texture:
            self._buffers.source.warn(
                Remark(f"the points or lines of {self.entry.where} are drawn without their textures")
            )
        marks = marks_of(positions, edges, colors, material if "material" in self.entry else None)
        return from_file(marks, range(self.vertex_count) if isinstance(self._kept, slice) else self._kept)

    def mesh(self, material: Material) -> Mesh:
        try:
            mesh = Mesh(
                self.read(self.attributes, "POSITION", "VEC3"),
                self.triangles,
                normals=self.optional(self.attributes, "NORMAL", "VEC3"),
                colors=self.optional(self.attributes, "COLOR_0", "VEC3", "VEC4"),
                uvs=self._uv_sets(material),
                material=material,
                tangents=self._tangents(material),
            )
        except InvalidArgument as error:
            raise LoadError(f"{self.entry.where}: {error}") from None
        return from_file(mesh, range(self.vertex_count) if isinstance(self._kept, slice) else self._kept)


def _padding(meshes: Sequence[Mesh]) -> int:
    """At most the bytes that joining adds, where some primitives lack attributes that others have."""
    widths = [
        8 * len(mesh.uv_sets) + 12 * (mesh.normals is not None) + 16 * (mesh.colors is not None) for mesh in meshes
    ]
    widest = max(widths)
    return sum((widest - width) * len(mesh.positions) for width, mesh in zip(widths, meshes, strict=True))


class Geometry:
    """A glTF mesh's triangles, of which there may be none. Or one of its primitives of points or lines."""

    def __init__(self, buffers: Buffers, materials: Materials, entry: Entry, chosen: Iterable[Entry]) -> None:
        self._buffers, self._entry = buffers, entry
        self._influences: Influences | None = None
        primitives = entry.children("primitives")
        for primitive in primitives:
            if "POSITION" not in primitive.child("attributes"):
                buffers.source.warn(f"{primitive.where} has no POSITION, so it is left out")
        self._primitives = [Primitive(buffers, item) for item in chosen]
        meshes = [
            (each.mesh if is_drawn(each.entry) else each.marks)(materials.of(each.entry)) for each in self._primitives
        ]
        meshes = meshes or [from_file(Mesh([], []), range(0))]
        buffers.reserve(_padding(meshes))
        self.mesh = Mesh.join(meshes) if meshes[1:] else meshes[0]
        ends = [0, *itertools.accumulate(primitive.vertex_count for primitive in self._primitives)]
        self._spans = list(itertools.starmap(slice, itertools.pairwise(ends)))
        self.weight_count = max((len(primitive.children("targets")) for primitive in primitives), default=0)
        self.targets = list(itertools.chain.from_iterable(map(self._read_targets, self._primitives, self._spans)))
        self.weights = entry.numbers("weights", [0.0] * self.weight_count) if self.weight_count else []
        """The default weights of the morph targets."""

    def _read_targets(self, primitive: Primitive, span: slice) -> list[MorphTarget]:
        targets = []
        for weight, target in enumerate(primitive.entry.children("targets")):
            if any(name.startswith(("TEXCOORD_", "COLOR_")) for name in target):
                self._buffers.source.warn(f"the morph targets of {self._entry.where} leave its UVs and colours alone")
            shifts = (primitive.optional(target, name, "VEC3") for name in ("POSITION", "NORMAL"))
            positions, normals = (None if shift is None else shift.copy() for shift in shifts)
            targets.append(MorphTarget(weight, span, positions, normals))
        return targets

    def influences(self) -> Influences:
        """Every vertex's joints and weights, from all sets. The weights of a primitive without any are zero."""
        if self._influences is None:
            sets = [
                next(k for k in itertools.count() if f"JOINTS_{k}" not in primitive.attributes)
                for primitive in self._primitives
            ]
            shape = len(self.mesh.positions), 4 * max(sets, default=0)
            self._buffers.reserve(8 * shape[0] * shape[1])
            joints, weights = np.zeros(shape, np.uint32), np.zeros(shape, np.float32)
            for primitive, span, count in zip(self._primitives, self._spans, sets, strict=True):
                for k in range(count):
                    place = span, slice(4 * k, 4 * k + 4)
                    joints[place] = primitive.read(primitive.attributes, f"JOINTS_{k}", "VEC4", unsigned=True)
                    weights[place] = primitive.read(primitive.attributes, f"WEIGHTS_{k}", "VEC4")
            self._influences = Influences.normalized(joints, weights)
        return self._influences
