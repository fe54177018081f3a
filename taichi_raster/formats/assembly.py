"""A scene from a tree of nodes with polygon meshes, skins and cameras, which is what FBX and USD both come down to."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument, LoadError
from taichi_raster.formats import marks, meshes, polygons
from taichi_raster.formats.source import Source, quoted, shortened
from taichi_raster.formats.text import ranges
from taichi_raster.scene import offsets, parts
from taichi_raster.scene.animation import Animation, Attachment, Deformer, Hierarchy, Mount, Rig, Track
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.material import Material
from taichi_raster.scene.mesh import Mesh, from_file, smooth_normals
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Scene

LEFT_OUT = -1
"""The material of a face that is a hole."""
_REST = {"translation": (0.0, 0.0, 0.0), "rotation": (0.0, 0.0, 0.0, 1.0), "scale": (1.0, 1.0, 1.0)}
_NODE_BYTES, _OBJECT_BYTES, _CORNER_BYTES = 200, 500, 16


def clip_start(seconds: float) -> float:
    """The file's time at a clip's time 0. One that starts at frame 1 keeps its times, as it would in a glTF."""
    return 0.0 if 0 <= seconds < 1 else seconds


def reserve(source: Source, size: int) -> None:
    source.spend("array_bytes", size, "bytes of unpacked arrays")


@dataclass
class Polygons:
    positions: Array
    corners: Array
    sizes: Array
    materials: Array
    """Each face's, as an index."""
    by_corner: dict[str, Array] = field(default_factory=dict)
    """Any of `normals`, `colors`, and `uvs 0`, `uvs 1` and so on."""

    def keep(self, faces: Array) -> None:
        """Only those faces, in that order."""
        corners = ranges((np.cumsum(self.sizes) - self.sizes)[faces], self.sizes[faces])
        self.corners, self.sizes, self.materials = self.corners[corners], self.sizes[faces], self.materials[faces]
        self.by_corner = {name: values[corners] for name, values in self.by_corner.items()}


class Shape(NamedTuple):
    mesh: Mesh
    offset: Array
    """What was subtracted from its positions."""


def check_faces(source: Source, name: str, vertices: int, corners: Array, sizes: Array) -> None:
    """Before anything is made for each corner."""
    if sizes.min(initial=0) < 0 or sizes.sum() != len(corners):
        raise LoadError(
            f"the faces of {quoted(name)} have {sizes.sum():,} corners, but it has {len(corners):,} indices"
        )
    if len(corners) and not 0 <= corners.min() <= corners.max() < vertices:
        raise LoadError(f"an index of {quoted(name)} is out of range for {vertices:,} vertices")
    source.limits.check("triangles", int(np.maximum(sizes - 2, 0).sum()))
    source.limits.check("vertices", vertices)
    reserve(source, _CORNER_BYTES * len(corners))


def to_shape(source: Source, given: Polygons, materials: Sequence[Material], *, smooth: bool = False) -> Shape:
    """Its faces are grouped by material, as an engine draws them. `smooth` applies if it has no normals."""
    marks.warn_of_skipping(source, int((given.sizes == 1).sum()), int((given.sizes == 2).sum()))
    drawn = np.flatnonzero((given.sizes >= 3) & (given.materials != LEFT_OUT))
    given.keep(drawn[given.materials[drawn].argsort(kind="stable")])
    offset = offsets.of_mesh(given.positions, given.corners)
    positions = meshes.to_float32(given.positions - offset)
    if not len(drawn):
        return Shape(from_file(Mesh([], []), range(0)), offset)

    by_vertex = {"positions": positions}
    if smooth and "normals" not in given.by_corner:
        whole = polygons.triangulate(positions, given.corners, given.sizes, given.corners)
        by_vertex["normals"] = smooth_normals(positions, whole)
    by_corner = {name: meshes.finite(values) for name, values in given.by_corner.items()}
    vertices = meshes.split_vertices(given.corners, by_vertex, by_corner)
    source.spend("vertices", len(by_vertex["rows"]))
    mesh = Mesh(
        by_vertex["positions"],
        polygons.triangulate(positions, given.corners, given.sizes, vertices),
        normals=by_vertex.get("normals"),
        colors=by_vertex.get("colors"),
        uvs=[values for name, values in by_vertex.items() if name.startswith("uvs")] or None,
    )
    numbers = given.materials.repeat(given.sizes - 2)
    return Shape(parts.from_numbers(from_file(mesh, by_vertex["rows"]), numbers, dict(enumerate(materials))), offset)


class Assembly:
    """Nodes are numbered as they are added, and -1 is the root above them all."""

    def __init__(self, source: Source, root: Array) -> None:
        self._source, self._root = source, root
        self._parents: list[int] = []
        self._depths: list[int] = []
        self._local: list[Array] = []
        self._attachments: list[Attachment] = []
        self._mounts: list[tuple[Mount, str]] = []
        self._draws = 0

    def nodes(self, parents: Sequence[int], matrices: Array) -> list[int]:
        """A child for each of `parents`, with one (4, 4) matrix or one for each."""
        reserve(self._source, _NODE_BYTES * len(parents))
        depths = [self._depths[parent] + 1 if parent >= 0 else 0 for parent in parents]
        self._source.limits.check("node_depth", max(depths, default=0) + 1, "levels of nodes")
        self._depths += depths
        self._parents += parents
        self._local.append(np.broadcast_to(matrices, (len(parents), 4, 4)))
        return list(range(len(self._parents) - len(parents), len(self._parents)))

    def node(self, parent: int, matrix: Array) -> int:
        return self.nodes([parent], matrix)[0]

    def expect(self, shape: Shape, copies: int) -> None:
        """Check the limits, before so many are placed."""
        self._source.spend("objects", copies)
        self._source.spend("triangles", copies * len(shape.mesh.triangles))
        self._draws += copies * len(shape.mesh.parts)
        self._source.limits.check("objects", self._draws, "draws")
        reserve(self._source, _OBJECT_BYTES * copies)

    def place(self, node: int, shape: Shape, name: str, path: str, *, visible: bool) -> int:
        """Returns the object's index."""
        if (shift := offsets.to_matrix(shape.offset)) is not None or node < 0:
            node = self.node(node, np.eye(4) if shift is None else shift)
        self._attachments.append(
            Attachment(node, [Object(shape.mesh, name=name, path=shortened(path), visible=visible)])
        )
        return len(self._attachments) - 1

    def deform(self, index: int, deformer: Deformer) -> int:
        """Returns the node whose `weights` a track may set."""
        reserve(self._source, 24 * len(deformer.mesh.positions))
        self._attachments[index] = self._attachments[index]._replace(deformer=deformer)
        return self._attachments[index].node

    def mount(self, node: int, path: str, make: Callable[[], Camera]) -> None:
        try:
            self._mounts.append((Mount(self.node(node, np.eye(4)), make()), path))
        except InvalidArgument as error:
            self._source.warn(f"the camera {quoted(path)} is left out: {error}")

    def _tree(self) -> Hierarchy:
        depths = np.array(self._depths, np.intp)
        levels = np.split(depths.argsort(kind="stable"), np.bincount(depths).cumsum()[:-1])
        rest = {key: np.tile(value, (len(depths), 1)) for key, value in _REST.items()}
        local = np.concatenate([np.empty((0, 4, 4)), *self._local])
        return Hierarchy(np.array(self._parents, np.intp), levels, rest, local, self._root)

    def scene(self, clips: Sequence[tuple[str, Sequence[Track]]]) -> Scene:
        tree, mounts = self._tree(), []
        world = tree.world({})
        for attachment in self._attachments:
            try:
                attachment.place(world, None)
            except InvalidArgument as error:
                raise LoadError(f"{quoted(attachment.objects[0].path)} cannot be placed: {error}") from None
        for mount, path in self._mounts:
            try:
                mount.place(world)
                mounts.append(mount)
            except InvalidArgument as error:
                self._source.warn(f"the camera {quoted(path)} is left out: {error}")

        sound = [(name, [track for track in tracks if np.isfinite(track.values).all()]) for name, tracks in clips]
        if sum(len(tracks) for _, tracks in sound) < sum(len(tracks) for _, tracks in clips):
            self._source.warn("a channel of an animation is left out: it holds a number that is not finite")
        rig = Rig(tree, self._attachments, mounts, {track.node for _, tracks in sound for track in tracks})
        return Scene(
            [attachment.objects[0] for attachment in self._attachments],
            cameras=[mount.camera for mount in mounts],
            clips=[Animation(name, rig, tracks) for name, tracks in sound if tracks],
        )
