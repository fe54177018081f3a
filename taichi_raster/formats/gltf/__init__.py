"""glTF 2.0 and GLB, after the Khronos specification: one object for each mesh node or instance, in scene order."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument, LoadError
from taichi_raster.formats.gltf import clips, lights, meshes, nodes
from taichi_raster.formats.gltf.buffers import Buffers
from taichi_raster.formats.gltf.document import DRACO, parse
from taichi_raster.formats.gltf.entry import Entry
from taichi_raster.formats.gltf.materials import Materials
from taichi_raster.formats.marks import are_wanted
from taichi_raster.formats.source import Source, quoted
from taichi_raster.scene.animation import Animation, Attachment, Deformer, Mount, Rig, Skin
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Scene

_POSING_BYTES = 4096
"""What one more array operation in every pose is charged as, so that very many tiny ones meet a limit too."""


def _check_size(source: Source, placed: Sequence[nodes.Visit]) -> None:
    """Refuse a scene that is too large before any of its data is read, and count what cannot be drawn."""
    copies: Counter[Entry] = Counter()
    for visit in placed:
        copies[visit.entry.follow("mesh", "meshes")] += nodes.instance_count(visit.entry)
    source.limits.check("objects", copies.total())
    scaled = ([count * amount for amount in meshes.tally(mesh)] for mesh, count in copies.items())
    total = meshes.Tally(*map(sum, zip(*scaled, strict=True)))
    source.limits.check("objects", total.draws, "draws")
    source.limits.check("triangles", total.triangles)
    if (total.points or total.lines) and are_wanted(source, total.points, total.lines):
        source.limits.check(
            "objects", sum(count * len(meshes.marks_in(source, mesh)) for mesh, count in copies.items())
        )
        primitives = (each for mesh in copies for each in mesh.children("primitives"))
        if any(each.extension(DRACO) and not meshes.is_drawn(each) for each in primitives):
            source.warn("points and lines that Draco has packed are left out")


class _Builder:
    """Makes the objects of mesh nodes, which share meshes and skins as the file's nodes do."""

    def __init__(self, buffers: Buffers) -> None:
        self._buffers = buffers
        self._materials = Materials(buffers)
        self._geometries: dict[tuple[Entry, Entry | None], meshes.Geometry] = {}
        self._skins: dict[Entry, Skin] = {}

    def _skin(self, node: Entry, geometry: meshes.Geometry) -> Skin | None:
        if "skin" not in node or not geometry.influences().joints.size:
            return None
        entry = node.follow("skin", "skins")
        if entry not in self._skins:
            self._skins[entry] = clips.read_skin(self._buffers, entry)
        skin, highest = self._skins[entry], geometry.influences().joints.max()
        if highest >= len(skin.joints):
            raise LoadError(f"the mesh of {node.where} uses joint {highest}, but {entry.where} has {len(skin.joints)}")
        self._buffers.reserve(skin.inverse_binds.nbytes + geometry.influences().weights.nbytes)
        return skin

    def _deformer(self, node: Entry, geometry: meshes.Geometry) -> Deformer | None:
        skin = None
        with self._buffers.source.sparing(f"the mesh of {node.where} is drawn without its skin"):
            skin = self._skin(node, geometry)
        if skin is None and not geometry.weight_count:
            return None
        weights = np.array(node.numbers("weights", geometry.weights) if geometry.weight_count else [], np.float64)
        active = [target.span for target in geometry.targets if weights[target.weight]]
        moved = len(geometry.mesh.positions) * bool(skin or active) + sum(span.stop - span.start for span in active)
        self._buffers.reserve(24 * moved + _POSING_BYTES * len(active) + 64 * (len(weights) + len(geometry.targets)))
        return Deformer(geometry.mesh, weights, geometry.targets, skin, geometry.influences() if skin else None)

    def _geometry(self, entry: Entry, marks: Entry | None) -> meshes.Geometry:
        """A file whose triangles are whole stays of use, whatever its points and lines are like."""
        if marks is None:
            return meshes.Geometry(
                self._buffers, self._materials, entry, filter(meshes.is_drawn, entry.children("primitives"))
            )
        with self._buffers.source.sparing("some points or lines are left out"):
            return meshes.Geometry(self._buffers, self._materials, entry, [marks])
        return meshes.Geometry(self._buffers, self._materials, entry, [])

    def attach(self, visit: nodes.Visit, marks: Entry | None) -> Attachment:
        entry = visit.entry.follow("mesh", "meshes")
        if (entry, marks) not in self._geometries:
            self._geometries[entry, marks] = self._geometry(entry, marks)
        geometry, instances = self._geometries[entry, marks], nodes.instances(self._buffers, visit.entry)
        name = visit.entry.text("name", "") or entry.text("name", "") or f"node{visit.node}"
        paths = [visit.path] if instances is None else [f"{visit.path}/{k}" for k in range(len(instances))]
        # Draco's streams can hold more triangles than the JSON declares.
        self._buffers.source.spend("triangles", len(paths) * len(geometry.mesh.triangles))
        objects = [Object(geometry.mesh, name=name, path=path, visible=visit.visible) for path in paths]
        return Attachment(visit.node, objects, instances, self._deformer(visit.entry, geometry))


def _mount_cameras(source: Source, visits: Sequence[nodes.Visit], world: Array) -> list[Mount]:
    mounts = []
    for visit in visits:
        if "camera" in visit.entry:
            try:
                mount = Mount(visit.node, nodes.camera(visit))
                mount.place(world)
                mounts.append(mount)
            except (InvalidArgument, LoadError) as error:
                source.warn(f"the camera of node {quoted(visit.path)} is left out: {error}")
    return mounts


@np.errstate(all="ignore")
def read(source: Source, *, scene: str | int | None = None, root: Array | None = None) -> Scene:
    """One of the file's scenes, at rest. `root` is a (4, 4) transform above all its nodes."""
    document, binary = parse(source)
    tree, roots = nodes.hierarchy(source, document, np.eye(4) if root is None else root, scene)
    visits = list(nodes.walk(document, roots))
    placed = [visit for visit in visits if "mesh" in visit.entry]
    _check_size(source, placed)
    if not placed and document.children("meshes"):
        source.warn("the file has meshes, but no node of this scene places one")

    # Make the objects and cameras, and put them where their nodes rest.
    buffers, world = Buffers(source, document, binary), tree.world({})
    attachments = list(itertools.starmap(_Builder(buffers).attach, meshes.placing_order(source, placed)))
    for attachment in attachments:
        try:
            attachment.place(world, None)
        except InvalidArgument as error:
            raise LoadError(f"nodes[{attachment.node}] cannot be placed: {error}") from None
    mounts, lamps = _mount_cameras(source, visits, world), lights.mount(source, document, visits, world)

    # All clips share one rig, so that each undoes what another moved.
    weight_counts = {a.node: len(a.deformer.weights) for a in attachments if a.deformer and len(a.deformer.weights)}
    entries = document.children("animations")
    tracks = [clips.read_tracks(buffers, entry, weight_counts) for entry in entries]
    moved = {track.node for listed in tracks for track in listed if track.path != "weights"}
    nodes.prepare_to_move(source, document, tree, moved)
    rig = Rig(tree, attachments, mounts, {track.node for listed in tracks for track in listed}, lamps)
    return Scene(
        [obj for attachment in attachments for obj in attachment.objects],
        cameras=[mount.camera for mount in mounts],
        lights=[lamp.placed[0] for lamp in lamps],
        clips=[Animation(entry.text("name", ""), rig, listed) for entry, listed in zip(entries, tracks, strict=True)],
    )
