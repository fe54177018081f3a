"""The nodes of a saved scene, and the clips that move them.

What no clip moves lies under nodes that spell its path. What one does lies under the nodes of the loader's rig.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.formats.gltf import lights
from taichi_raster.formats.gltf.export.meshes import Meshes
from taichi_raster.formats.gltf.glb import Glb, Json
from taichi_raster.scene import portable
from taichi_raster.scene.animation import Animation, Deformer, Rig, Track, compose, decompose, keyframes_of
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.lights import HeadLight, Light
from taichi_raster.scene.marks import primitive_count
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Clip, Scene

_PATHS = ("translation", "rotation", "scale")


def _is_sheared(matrix: Array) -> bool:
    """Or flattened, which a glTF's matrix may not be either."""
    error = compose(*(part[None] for part in decompose(matrix)))[0, :3, :3] - matrix[:3, :3]
    return bool((np.abs(error) >= 1e-5 * portable.length(matrix[:3, :3].T)).any())


def _parts(matrix: Array) -> Json:
    return {path: part.tolist() for path, part in zip(_PATHS, decompose(matrix), strict=True)}


def _placing(matrix: Array) -> list[Json]:
    """The fields of a node; or, for a shear, of two: one turns and scales, and its child turns."""
    if not _is_sheared(matrix):
        return [{} if (matrix == np.eye(4)).all() else {"matrix": matrix.T.ravel().tolist()}]
    outer, inner = np.array(matrix), np.eye(4)
    outer[:3, :3], scale, inner[:3, :3] = np.linalg.svd(matrix[:3, :3])
    return [_parts(outer) | {"scale": (decompose(outer)[2] * scale).tolist()}, _parts(inner)]


def _lens(camera: Camera) -> Json | None:
    (wide, *others), (_, high, *_) = camera.lens.tolist()
    if min(wide, high) <= 0 or any(others) or np.count_nonzero(camera.lens) > 2 or camera.near < 0:
        return None
    planes = {"znear": camera.near} | ({"zfar": camera.far} if math.isfinite(camera.far) else {})
    if not camera.perspective:
        return {"type": "orthographic", "orthographic": {"xmag": 1 / wide, "ymag": 1 / high, **planes}}
    aspect = {} if camera.fits_aspect else {"aspectRatio": high / wide}
    return {"type": "perspective", "perspective": {"yfov": 2 * math.atan(1 / high), **aspect, **planes}}


class Tree:
    def __init__(self, glb: Glb, scene: Scene, meshes: Meshes, lose: Callable[[str], None]) -> None:
        self._glb, self._meshes, self._lose = glb, meshes, lose
        glb.json.update(scene=0, scenes=[{}])
        clips = [keyframes_of(clip) for clip in scene.clips if isinstance(clip, Animation)]
        rigs = list(dict.fromkeys(rig for rig, _ in clips))
        self._moved = {(rig, track.node) for rig, tracks in clips for track in tracks if track.path != "weights"}
        self._attached = {
            obj: (rig, each, k) for rig in rigs for each in rig.attachments for k, obj in enumerate(each.objects)
        }
        self._mounted = {mount.camera: (rig, mount.node) for rig in rigs for mount in rig.mounts}
        self._lamps = {id(light): (rig, lamp) for rig in rigs for lamp in rig.lamps for light in lamp.placed}
        self._rig_nodes: dict[tuple[Rig, int], int] = {}
        self._morphed: dict[tuple[Rig, int], list[int]] = defaultdict(list)
        self._groups: list[tuple[str, int]] = []
        """The names and nodes above the last object. Only neighbours share them, so that the order stays."""

    def _node(self, parent: int | None, fields: Json, matrix: Array | None = None) -> int:
        *outer, inner = [{}] if matrix is None else _placing(matrix)
        for each in (*outer, fields | inner):
            owner, key = (
                (self._glb.json["scenes"][0], "nodes")
                if parent is None
                else (self._glb.json["nodes"][parent], "children")
            )
            owner.setdefault(key, []).append(parent := self._glb.add("nodes", each))
        assert parent is not None
        return parent

    def _group(self, names: list[str]) -> int | None:
        for depth, name in enumerate(names):
            if self._groups[depth:][:1] == [] or self._groups[depth][0] != name:
                self._groups[depth:] = [
                    (name, self._node(self._groups[depth - 1][1] if depth else None, {"name": name}))
                ]
        del self._groups[len(names) :]
        return self._groups[-1][1] if names else None

    def _rig_node(self, rig: Rig, node: int) -> int:
        """-1 is the root above all."""
        line = [node]
        while (rig, line[-1]) not in self._rig_nodes and line[-1] >= 0:
            line.append(int(rig.tree.parents[line[-1]]))
        parent = None
        for each in reversed(line):
            if (rig, each) not in self._rig_nodes:
                matrix, moves = rig.tree.local[each] if each >= 0 else rig.tree.root, (rig, each) in self._moved
                self._rig_nodes[rig, each] = (
                    self._node(parent, _parts(matrix)) if moves else self._node(parent, {}, matrix)
                )
            parent = self._rig_nodes[rig, each]
        return self._rig_nodes[rig, node]

    def _skin(self, rig: Rig, node: int, deformer: Deformer) -> int:
        assert deformer.skin and deformer.influences
        is_loose = not deformer.influences.weights.any(axis=1).all()
        joints: dict[int, None] = {}
        for each in [*deformer.skin.joints.tolist(), *[node] * is_loose]:
            joint = self._rig_node(rig, each)
            joints[self._node(joint, {}) if joint in joints else joint] = None  # glTF lists none twice
        binds = np.concatenate([deformer.skin.inverse_binds, np.eye(4)[None]])[: len(joints)]
        accessor = self._glb.add_accessor(binds.transpose(0, 2, 1).reshape(-1, 16))
        return self._glb.add("skins", {"joints": list(joints), "inverseBindMatrices": accessor})

    def add_object(self, obj: Object) -> None:
        rig, attachment, k = self._attached.get(obj, (None, None, 0))
        deformer, fields = attachment and attachment.deformer, dict[str, object](name=obj.name or obj.path)
        if primitive_count(obj.mesh):
            fields["mesh"] = self._meshes.number(deformer.mesh if deformer else obj.mesh, deformer or None, obj.name)
        if not obj.visible:
            fields["extensions"] = {"KHR_node_visibility": {"visible": False}}
            self._glb.use("KHR_node_visibility")
        if rig is None or attachment is None:
            above = obj.path.removesuffix(obj.name).split("/")[:-1]
            self._node(self._group(above), fields, obj.transform)
            return
        parent = self._rig_node(rig, attachment.node)
        node = self._node(parent, fields, None if attachment.instances is None else attachment.instances[k])
        if deformer and deformer.skin and "mesh" in fields:
            self._glb.json["nodes"][node]["skin"] = self._skin(rig, attachment.node, deformer)
        if deformer and len(deformer.weights) and "mesh" in fields:
            self._glb.json["nodes"][node]["weights"] = deformer.weights.tolist()
            self._morphed[rig, attachment.node].append(node)

    def add_camera(self, camera: Camera) -> None:
        if (lens := _lens(camera)) is None or portable.determinant(camera.view) < 0:
            self._lose(f"camera {camera.name!r} is not saved: glTF has none that is off-centre or mirrors")
            return
        fields = {"camera": self._glb.add("cameras", {"name": camera.name, **lens})}
        if camera in self._mounted:
            self._node(self._rig_node(*self._mounted[camera]), fields)
        else:
            self._node(None, fields, portable.invert_affine(camera.view))

    def add_light(self, light: Light) -> None:
        rig, lamp = self._lamps.get(id(light), (None, None))
        if isinstance(saved := lamp.at_origin if lamp else light, HeadLight):
            self._lose("a head light is not saved: glTF has none")
            return
        entry, placing = lights.described(saved)
        listed = self._glb.json.setdefault("extensions", {}).setdefault(lights.EXTENSION, {"lights": []})["lights"]
        fields: Json = {"extensions": {lights.EXTENSION: {"light": len(listed)}}}
        listed.append(entry)
        self._glb.use(lights.EXTENSION)
        self._node(self._rig_node(rig, lamp.node) if rig and lamp else None, fields, placing)

    def _tracks(self, clip: Animation) -> Iterator[Track]:
        """With matrices taken apart, and the rest of a moved node's transform where its own differs from that."""
        rig, tracks = keyframes_of(clip)
        given, tree = {(track.node, track.path) for track in tracks}, rig.tree
        for track in tracks:
            if track.path != "matrix":
                yield track
                continue
            matrices = track.values.reshape(-1, 3, 4)
            if any(_is_sheared(matrix) for matrix in matrices if portable.determinant(matrix)):
                self._lose(f"clip {clip.name!r} shears a node, which glTF cannot: it only moves, turns and scales")
            for path, values in zip(_PATHS, zip(*map(decompose, matrices), strict=True), strict=True):
                yield track._replace(path=path, values=np.array(values)[:, None])
        for node in sorted({node for node, path in given if path in _PATHS}):
            for path, own in zip(_PATHS, decompose(tree.local[node]), strict=True):
                if (node, path) not in given and not np.allclose(own, tree.rest[path][node], 1e-7, 1e-7):
                    yield Track(node, path, "STEP", np.zeros(1), tree.rest[path][node][None, None])

    def _sampler(self, track: Track) -> Json:
        """Times must rise in float32, from 0 on. A jump keeps both its keys, one step of float32 apart."""
        times, values = track.times.astype(np.float32), track.values
        if times[0] < 0 and track.interpolation != "CUBICSPLINE":
            times, values = (
                np.append([0], times[times > 0]),
                np.vstack([track.sample(0)[None, None], values[times > 0]]),
            )
        bits, steps = (
            (np.maximum(times, 0).astype(np.float32) + 0).view(np.int32),
            np.arange(len(times), dtype=np.int32),
        )
        times = (np.maximum.accumulate(bits - steps) + steps).view(np.float32)
        if track.path == "rotation" and track.interpolation != "CUBICSPLINE":
            values = portable.normalize(values)
        return {
            "input": self._glb.add_accessor(times[:, None], bounded=True),
            "output": self._glb.add_accessor(values.reshape(-1, 1 if track.path == "weights" else values.shape[2])),
            "interpolation": track.interpolation,
        }

    def add_clip(self, clip: Clip) -> None:
        if not isinstance(clip, Animation):
            self._lose(f"clip {clip.name!r} is a program, not keyframes, so the scene is saved as it stands")
            return
        channels, samplers = list[Json](), list[Json]()
        for track in self._tracks(clip):
            key = keyframes_of(clip)[0], track.node
            for node in self._morphed[key] if track.path == "weights" else [self._rig_node(*key)]:
                channels.append({"sampler": len(samplers), "target": {"node": node, "path": track.path}})
                samplers.append(self._sampler(track))
        if channels:
            self._glb.add("animations", {"name": clip.name, "channels": channels, "samplers": samplers})
