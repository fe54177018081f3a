"""Keyframes, node hierarchies, skins and morph targets, as glTF 2.0 defines them.

Poses feed the counters, so everything here is + - * / and sqrt in a fixed order: the same bits on every machine.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument
from taichi_raster.scene import portable
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.lights import Light, moved
from taichi_raster.scene.mesh import Mesh
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Scene

Values = Mapping[tuple[int, str], Array]
"""What a clip sets at one time, by node and path."""

_HALVINGS = 10
"""Leaves an arc of at most 0.09 degrees, along which a straight line is off by under 1e-10."""
_VERTICES_AT_ONCE = 1 << 16


def compose(translation: Array, rotation: Array, scale: Array) -> Array:
    """(N, 4, 4) matrices that scale, rotate by (x, y, z, w) quaternions of any length, and translate."""
    x, y, z, w = rotation.T
    square = portable.dot(rotation, rotation)
    s = 2 / np.where(square > 0, square, 1)
    turn = [
        [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
        [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
        [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
    ]
    matrices = np.zeros((len(rotation), 4, 4))
    matrices[:, :3, :3] = np.transpose(turn, (2, 0, 1)) * scale[:, None, :]
    matrices[:, :3, 3] = translation
    matrices[:, 3, 3] = 1
    return matrices


def decompose(matrix: Array) -> tuple[Array, Array, Array]:
    """What `compose` makes a (4, 4) matrix from, if it has no shear."""
    scale = portable.length(matrix[:3, :3].T) * (-1 if portable.determinant(matrix) < 0 else 1)
    (a, b, c), (d, e, f), (g, h, i) = (matrix[:3, :3] / np.where(scale == 0, 1, scale)).tolist()
    # Each row is the quaternion times one of its components, and the largest is the most precise.
    rows = np.array(
        [
            (1 + a - e - i, b + d, c + g, h - f),
            (b + d, 1 - a + e - i, f + h, c - g),
            (c + g, f + h, 1 - a - e + i, d - b),
            (h - f, c - g, d - b, 1 + a + e + i),
        ]
    )
    return matrix[:3, 3], portable.normalize(rows[rows.diagonal().argmax()]), scale


def _unit(x: float, y: float, z: float, w: float) -> tuple[float, float, float, float]:
    size = math.sqrt(x * x + y * y + z * z + w * w) or 1.0
    return x / size, y / size, z / size, w / size


def slerp(start: Array, end: Array, fraction: float) -> Array:
    """The quaternion `fraction` along the shorter arc. Halving the arc takes only square roots, where acos varies."""
    a, b = _unit(*start.tolist()), _unit(*(end if portable.dot(start, end) >= 0 else -end).tolist())
    for _ in range(_HALVINGS):
        middle = _unit(a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3])
        a, b, fraction = (a, middle, 2 * fraction) if fraction < 0.5 else (middle, b, 2 * fraction - 1)
    return np.array(_unit(*(p + fraction * (q - p) for p, q in zip(a, b, strict=True))))


class Track(NamedTuple):
    """The keyframes of one property of one node."""

    node: int
    path: str
    """`translation`, `rotation`, `scale`, `weights`, or `matrix` for the first three rows of one."""
    interpolation: str
    """`STEP`, `LINEAR` or `CUBICSPLINE`."""
    times: Array
    """float64 (K,), rising."""
    values: Array
    """float64 (K, 1, C); for a spline (K, 3, C): the tangent in, the value and the tangent out."""

    def sample(self, time: float) -> Array:
        """(C,). Before the first key and after the last, their values hold."""
        points = self.values[:, self.values.shape[1] // 2]
        time = min(max(time, self.times[0]), self.times[-1])
        # Keys are stored as float32, so a time that rounds to a key has reached it: 0.1 is not before the key 0.1.
        key = int(np.searchsorted(self.times, max(time, float(np.float32(time))), side="right")) - 1
        if key == len(self.times) - 1 or self.interpolation == "STEP" or time <= self.times[key]:
            return np.asarray(points[key])
        span = float(self.times[key + 1] - self.times[key])
        t = float(time - self.times[key]) / span
        a, b = points[key : key + 2]
        if self.interpolation == "LINEAR":
            return slerp(a, b, t) if self.path == "rotation" else np.asarray(a + t * (b - a))
        leaving, arriving = span * self.values[key, 2], span * self.values[key + 1, 0]
        return np.asarray(a + t * t * (3 - 2 * t) * (b - a) + t * (1 - t) * ((1 - t) * leaving - t * arriving))


class Hierarchy(NamedTuple):
    """Trees of nodes, at rest."""

    parents: Array
    """(N,), -1 for a root."""
    levels: Sequence[Array]
    """The nodes at each depth."""
    rest: Mapping[str, Array]
    """`translation` (N, 3), `rotation` (N, 4) and `scale` (N, 3)."""
    local: Array
    """(N, 4, 4), from each node to its parent."""
    root: Array
    """(4, 4), from the roots' parent to world space."""

    def world(self, values: Values) -> Array:
        """(N, 4, 4), from each node to world space, with `values` in place of those at rest."""
        parts = {path: array.copy() for path, array in self.rest.items()}
        moved = set()
        for (node, path), value in values.items():
            if path in parts:
                parts[path][node] = value
                moved.add(node)
        # The root comes last, where a parent of -1 finds it.
        matrices, nodes = np.concatenate([self.local, self.root[None]]), sorted(moved)
        matrices[nodes] = compose(**{path: array[nodes] for path, array in parts.items()})
        for (node, path), value in values.items():
            if path == "matrix":
                matrices[node, :3] = value.reshape(3, 4)
        for level in self.levels:
            matrices[level] = portable.matmul(matrices[self.parents[level]], matrices[level])
        return matrices[:-1]

    def below(self, nodes: Collection[int]) -> Array:
        """bool (N,): `nodes` and their descendants."""
        marked = np.zeros(len(self.parents), bool)
        marked[list(nodes)] = True
        for level in self.levels[1:]:
            marked[level] |= marked[self.parents[level]]
        return marked


class MorphTarget(NamedTuple):
    """Displacements of a run of a mesh's vertices, which the mesh's weight number `weight` scales."""

    weight: int
    span: slice
    positions: Array | None
    normals: Array | None


class Skin(NamedTuple):
    joints: Array
    """(J,) nodes."""
    inverse_binds: Array
    """(J, 4, 4), from the mesh to each joint."""


class Influences(NamedTuple):
    """Each vertex's (V, I) joints and weights. A vertex's weights add up to 1, or are all 0 if no joint holds it."""

    joints: Array
    weights: Array

    @staticmethod
    def normalized(joints: Array, weights: Array) -> Influences:
        """From weights that rounding has left with another sum, or just below 0."""
        held = np.isfinite(weights) & (weights > 0)
        used = held.any(axis=0)
        joints, weights = np.where(held, joints, 0)[:, used], np.where(held, weights, 0)[:, used].astype(np.float64)
        if weights.size:
            total = portable.dot(weights, np.ones(weights.shape[1]))
            weights /= np.where(total > 0, total, 1)[:, None]
        return Influences(joints, weights)

    def blend(self, matrices: Array, rows: slice) -> Array:
        """The (V, 3, 4) matrices of some vertices, from the joints' and, last, one for vertices without a joint."""
        joints, weights = self.joints[rows], self.weights[rows]
        blended = np.where(np.expand_dims(weights.any(axis=1), (1, 2)), 0.0, matrices[-1])
        for k in range(joints.shape[1]):
            blended += weights[:, k, None, None] * matrices[joints[:, k]]
        return blended


@dataclass(eq=False)
class Deformer:
    """Morphs a mesh, then skins it. It keeps its last result, so that an unchanged pose is not uploaded again."""

    mesh: Mesh
    weights: Array
    """The morph weights at rest."""
    targets: Sequence[MorphTarget] = ()
    skin: Skin | None = None
    influences: Influences | None = None
    _last: tuple[bytes, Mesh] | None = field(default=None, init=False)

    def _deform(self, weights: Array, joints: Array) -> Mesh:
        active = [target for target in self.targets if weights[target.weight]]
        if not active and self.influences is None:
            return self.mesh
        positions = self.mesh.positions.astype(np.float64)
        normals = None if self.mesh.normals is None else self.mesh.normals.astype(np.float64)
        for target in active:
            for array, shift in ((positions, target.positions), (normals, target.normals)):
                if array is not None and shift is not None:
                    array[target.span] += weights[target.weight] * shift.astype(np.float64)
        if self.influences is not None:
            for first in range(0, len(positions), _VERTICES_AT_ONCE):
                rows = slice(first, first + _VERTICES_AT_ONCE)
                matrices = self.influences.blend(joints, rows)
                positions[rows] = portable.transform_points(matrices, positions[rows])
                if normals is not None:
                    side = np.where(portable.determinant(matrices) < 0, -1.0, 1.0)[:, None]
                    normals[rows] = side * portable.dot(portable.cofactors(matrices), normals[rows, None, :])
        return self.mesh.with_positions(positions, normals=None if normals is None else portable.normalize(normals))

    def pose(self, world: Array, node: int, weights: Array | None) -> tuple[Mesh, Array]:
        """The mesh of `node` and its (4, 4) transform."""
        weights = self.weights if weights is None else weights
        transform, joints = world[node], np.empty(0)
        if self.skin is not None:
            # Joints place the vertices, whatever the node does. Vertices are kept relative to the first joint, where
            # float32 is precise, and the node's mirroring stays in the transform, where it decides the winding.
            transform = np.diag([-1.0 if portable.determinant(world[node]) < 0 else 1.0, 1.0, 1.0, 1.0])
            transform[:3, 3] = world[self.skin.joints[0], :3, 3]
            placed = [portable.matmul(world[self.skin.joints], self.skin.inverse_binds), world[node, None]]
            joints = portable.matmul(portable.invert_affine(transform), np.concatenate(placed))[:, :3]
        key = weights.tobytes() + joints.tobytes()
        if self._last is None or self._last[0] != key:
            self._last = key, self._deform(weights, joints)
        return self._last[1], transform


class Attachment(NamedTuple):
    """The objects that a node places: one, or one for each of the (I, 4, 4) `instances`."""

    node: int
    objects: Sequence[Object]
    instances: Array | None = None
    deformer: Deformer | None = None

    def place(self, world: Array, weights: Array | None) -> None:
        """Assign only what differs, since each assignment is an upload."""
        mesh, transform = self.deformer.pose(world, self.node, weights) if self.deformer else (None, world[self.node])
        transforms = transform[None] if self.instances is None else portable.matmul(transform, self.instances)
        for obj, matrix in zip(self.objects, transforms, strict=True):
            if (obj.transform != matrix).any():
                obj.transform = matrix
            if mesh is not None and obj.mesh is not mesh:
                obj.mesh = mesh


@dataclass(eq=False)
class Mount:
    """A camera on a node. Cameras are read-only, so `camera` is replaced when the node moves."""

    node: int
    camera: Camera
    before: Camera | None = field(default=None, init=False, compare=False)
    """The one that the scene listed when it was last posed. It still does if that was interrupted."""

    def place(self, world: Array) -> None:
        """Take the node's position and its -Z and +Y directions, but not its scale."""
        _, up, back, eye = world[self.node, :3].T
        back = portable.normalize(back)
        right = portable.normalize(portable.cross(up, back))
        if not right.any():
            raise InvalidArgument("a camera's node has a scale of 0, so it has no direction")
        view = np.eye(4)
        view[:3, :3] = right, portable.cross(back, right), back
        view[:3, 3] = -portable.dot(view[:3, :3], eye)
        if (view != self.camera.view).any():
            self.camera = replace(self.camera, view=view)


@dataclass(eq=False)
class Lamp:
    """A light on a node."""

    node: int
    at_origin: Light
    placed: list[Light] = field(default_factory=list, compare=False)
    """As it was last placed, and before that. An interrupted pose leaves the scene with either."""

    def place(self, world: Array) -> Light:
        """A node that is scaled to nothing gives no direction, and no light."""
        try:
            return moved(self.at_origin, world[self.node])
        except InvalidArgument:
            return replace(self.at_origin, intensity=0)


class Rig:
    """The objects, cameras and lights that any of a scene's clips can move. All others are left to the user."""

    _for_lighting = ("_lamps",)

    def __init__(
        self,
        tree: Hierarchy,
        attachments: Sequence[Attachment],
        mounts: Sequence[Mount],
        animated: Collection[int],
        lamps: Sequence[Lamp] = (),
    ) -> None:
        moving = tree.below(animated)

        def moves(attachment: Attachment) -> bool:
            skin = attachment.deformer and attachment.deformer.skin
            return bool(moving[attachment.node] or (skin and moving[skin.joints].any()))

        self._tree = tree
        self._attachments = list(filter(moves, attachments))
        self._mounts = [mount for mount in mounts if moving[mount.node]]
        self._lamps = [lamp for lamp in lamps if moving[lamp.node]]

    @property
    def tree(self) -> Hierarchy:
        return self._tree

    @property
    def attachments(self) -> Sequence[Attachment]:
        return self._attachments

    @property
    def mounts(self) -> Sequence[Mount]:
        return self._mounts

    @property
    def lamps(self) -> Sequence[Lamp]:
        return self._lamps

    def pose(self, scene: Scene, values: Values) -> None:
        world = self._tree.world(values)
        for attachment in self._attachments:
            attachment.place(world, values.get((attachment.node, "weights")))
        mounted = {camera: mount for mount in self._mounts for camera in (mount.before, mount.camera)}
        for index, camera in enumerate(scene.cameras):
            if camera in mounted:
                mounted[camera].before = camera
                mounted[camera].place(world)
                scene.cameras[index] = mounted[camera].camera
        lamps = {id(light): lamp for lamp in self._lamps for light in lamp.placed}
        for index, light in enumerate(scene.lights):
            if lamp := lamps.get(id(light)):
                lamp.placed = [light, lamp.place(world)]
                scene.lights[index] = lamp.placed[1]


class Animation:
    """A clip of keyframes. Time does not loop: it is clamped to each track's first and last key."""

    def __init__(self, name: str, rig: Rig, tracks: Sequence[Track]) -> None:
        self.name = name
        self.duration = max([0.0, *(float(track.times[-1]) for track in tracks)])
        self._rig, self._tracks = rig, tracks

    def __repr__(self) -> str:
        return f"<Clip {self.name!r} of {self.duration:g} s>"

    def pose(self, scene: Scene, time: float) -> None:
        with np.errstate(all="ignore"):
            self._rig.pose(scene, {(track.node, track.path): track.sample(time) for track in self._tracks})


def keyframes_of(clip: Animation) -> tuple[Rig, Sequence[Track]]:
    """For the writer."""
    return clip._rig, clip._tracks
