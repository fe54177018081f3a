"""What a pass submits: the draws that may be in view, in the pipeline's order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.passes import transforms
from taichi_raster.passes.table import FACTS, MeshRun, SceneTable, times
from taichi_raster.scene import portable
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.mesh import Mesh
from taichi_raster.scene.objects import Object


@dataclass(frozen=True)
class DrawList:
    """A snapshot: changing the scene afterwards does not change it. Arrays run over the draws."""

    runs: Array
    facts: Array
    object: Array
    counted: Array
    world: Array
    """(3, 4, D), from object to world space."""
    transforms: Array
    """The words of each draw's `Transform`."""
    scene_objects: Sequence[Object]
    triangles_in: Array
    """For each object of the scene, counting the draws that are out of view too."""
    clip_positions: Array | None = None

    def __len__(self) -> int:
        return len(self.runs)


def _in_view(table: SceneTable, camera: Camera, size: Size) -> Array:
    """False for boxes that lie outside a plane of the frustum, by more than any rounding could undo."""
    x, y, z, reversed_z = camera.clip_rows(size)
    wide, tall = (z + reversed_z) * (1 + 2 / size[0]), (z + reversed_z) * (1 + 2 / size[1])
    planes = np.array([z, reversed_z, wide + x, wide - x, tall + y, tall - y])
    normals = portable.matmul(planes[:, :3], camera.view[:3, :3])[..., None]
    offsets = table.centres - camera.eye[:, None]
    slack = (np.abs(offsets) + table.extents).max(axis=0) * 2.0**-20
    farthest = times(normals, offsets) + times(np.abs(normals), table.extents + slack) + planes[:, 3:]
    outside: Array = (farthest < -np.abs(planes[:, 3:]) * 2.0**-20).any(axis=0)
    return ~outside


def _in_order(table: SceneTable, chosen: Array, camera: Camera, order: str) -> Array:
    """Opaque draws in `order`, then blended ones from back to front. Ties stay in scene order."""
    blended = table.facts["blended"][chosen]
    if order == "scene" and not blended.any():
        return chosen
    world = table.transforms[:, :, chosen]
    centres = times(world[:, :3], table.facts["mesh_centre"][chosen].T) + world[:, 3]
    with np.errstate(over="ignore"):
        depth = -(times(camera.view[2:3, :3, None], centres)[0] + camera.view[2, 3]).astype(np.float32)
    direction = np.where(blended, -1, {"scene": 0, "front_to_back": 1, "back_to_front": -1}[order])
    bits = depth.view(np.int32).astype(np.int64)
    integer_depth = np.where(bits < 0, -(bits & 0x7FFFFFFF), bits)
    ordered: Array = chosen[np.lexsort((integer_depth * direction, blended))]
    return ordered


def _among(objects: Array, indices: list[int] | None) -> Array:
    return np.ones(len(objects), bool) if indices is None else np.isin(objects, indices)


def from_table(
    table: SceneTable, camera: Camera, size: Size, order: str, *, count: list[int] | None, only: list[int] | None
) -> DrawList:
    submitted = table.visible & _among(table.object, only)
    with np.errstate(invalid="ignore", over="ignore"):
        chosen = _in_order(table, np.flatnonzero(submitted & _in_view(table, camera, size)), camera, order)
    runs, facts, objects, world = (
        table.runs[chosen],
        table.facts.take(chosen),
        table.object[chosen],
        table.transforms[:, :, chosen],
    )
    model_view = transforms.model_view(camera.view, world)
    for draw in np.flatnonzero(facts["sprites"]):
        runs[draw] = MeshRun.all_of(runs[draw].mesh.facing(model_view[:, :, draw]))[0]
        facts[draw] = runs[draw].facts[0]
    counts = np.where(submitted, table.facts["triangle_count"], 0)
    return DrawList(
        runs=runs,
        facts=facts,
        object=objects,
        counted=_among(objects, count),
        world=world,
        transforms=transforms.to_fixed_point(model_view, camera.clip_rows(size), size),
        scene_objects=table.objects,
        triangles_in=np.bincount(table.object, counts, len(table.objects)).astype(np.int64),
    )


def from_clip_space(clip: Array, triangles: Array, size: Size) -> DrawList:
    """One draw of (N, 4) clip-space positions. For shading, its world is clip space's x, y and -z."""
    mesh = Mesh(clip[:, :3] * (1, 1, -1), triangles)
    runs = MeshRun.all_of(mesh.with_positions(mesh.positions))  # a fleeting mesh keeps its indices
    world = np.eye(3, 4)[..., None].repeat(len(runs), axis=2)
    return DrawList(
        runs=np.fromiter(runs, object),
        facts=runs[0].facts if runs else np.empty(0, FACTS),
        object=np.zeros(len(runs), np.int32),
        counted=np.ones(len(runs), bool),
        world=world,
        transforms=transforms.to_fixed_point(world, np.eye(4), size),
        scene_objects=[Object(mesh)],
        triangles_in=np.array([len(triangles)]),
        clip_positions=transforms.clip_positions(clip, size),
    )
