"""An FBX mesh's skin and blend shapes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufbx

from taichi_raster.arguments import Array
from taichi_raster.formats.assembly import Shape, reserve
from taichi_raster.formats.fbx.binding import each, integers, matrix, rows
from taichi_raster.formats.source import Source, quoted
from taichi_raster.scene import offsets
from taichi_raster.scene.animation import Deformer, Influences, MorphTarget, Skin


def channels_of(mesh: Any) -> list[Any]:
    """Those of its blend shapes. Each is one morph weight."""
    return [channel for blend in each(mesh.blend_deformers) for channel in each(blend.channels) if channel.target_shape]


def _target(source: Source, mesh: Any, channel: Any, number: int, vertices: Array) -> MorphTarget:
    if len(channel.keyframes) > 1:
        source.warn(f"the shapes in between are left out of the blend shapes of {quoted(mesh.name)}")
    reserve(source, 12 * len(vertices))
    shifts, moved = np.zeros((mesh.num_vertices, 3), np.float32), integers(channel.target_shape.offset_vertices)
    shifts[moved[moved < len(shifts)]] = rows(channel.target_shape.position_offsets, 3)[moved < len(shifts)]
    return MorphTarget(number, slice(0, len(vertices)), shifts[vertices], None)


def _influences(source: Source, clusters: Sequence[Any], count: int, vertices: Array) -> Influences:
    """Each cluster lists the vertices that its bone holds, and each vertex needs to list its bones."""
    held = [integers(cluster.vertices) for cluster in clusters]
    joints = np.arange(len(clusters)).repeat(list(map(len, held)))
    owners, weights = np.concatenate(held), np.array([weight for cluster in clusters for weight in cluster.weights])
    order = np.flatnonzero((owners < count) & (weights > 0))
    order = order[owners[order].argsort(kind="stable")]
    places = owners[order], np.arange(len(order)) - owners[order].searchsorted(owners[order])
    shape = count, int(places[1].max(initial=0)) + 1
    reserve(source, 12 * max(count, len(vertices)) * shape[1])
    table, shares = np.zeros(shape, np.uint32), np.zeros(shape)
    table[places], shares[places] = joints[order], weights[order]
    return Influences.normalized(table[vertices], shares[vertices])


def deformer_of(source: Source, mesh: Any, shape: Shape, nodes: dict[int, int]) -> Deformer | None:
    """`nodes` has ours, by the file's number."""
    vertices, channels, skins = shape.mesh.file_vertices, channels_of(mesh), each(mesh.skin_deformers)
    assert vertices is not None
    clusters = [cluster for skin in skins[:1] for cluster in each(skin.clusters) if cluster.bone_node]
    if not (clusters or channels):
        return None
    targets = [_target(source, mesh, channel, number, vertices) for number, channel in enumerate(channels)]
    deformer = Deformer(shape.mesh, np.nan_to_num([channel.weight for channel in channels]), targets)
    if clusters:
        if skins[1:] or skins[0].skinning_method >= ufbx.SkinningMethod.DUAL_QUATERNION:
            source.warn(f"{quoted(mesh.name)} is skinned linearly, by one skin, where the file asks for more")
        binds = [offsets.under(matrix(cluster.geometry_to_bone), shape.offset) for cluster in clusters]
        deformer.skin = Skin(np.array([nodes[cluster.bone_node.typed_id] for cluster in clusters]), np.array(binds))
        deformer.influences = _influences(source, clusters, mesh.num_vertices, vertices)
    return deformer
