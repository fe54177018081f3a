"""What a pass submits: the draws that may be in view, in the pipeline's order."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.passes import transforms
from taichi_raster.passes.table import FACTS, MeshRun, SceneTable, times
from taichi_raster.scene import portable
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.mesh import Mesh
from taichi_raster.scene.objects import Object

SLACK = 2.0**-20
"""Of a distance: far more than the kernels' rounding, so that what the host culls they would have too."""


class Census(NamedTuple):
    """For each object of the scene."""

    objects: Sequence[Object]
    triangles_in: Array
    in_frustum: Array


@dataclass(frozen=True)
class DrawList:
    """A snapshot: changing the scene afterwards does not change it. Arrays run over the draws."""

    runs: Array
    facts: Array
    object: Array
    counted: Array
    world: Array
    """(3, 4, D), from object to world space."""
    model_view: Array
    clip_rows: Array
    size: Size
    census: Census
    clip_positions: Array | None = None

    def __len__(self) -> int:
        return len(self.runs)

    @cached_property
    def transforms(self) -> Array:
        """The words of each draw's `Transform`."""
        return transforms.to_fixed_point(self.model_view, self.clip_rows, self.size)


def _among(objects: Array, indices: Sequence[int] | None) -> Array:
    return np.ones(len(objects), bool) if indices is None else np.isin(objects, indices)


class Survey:
    """A scene's table seen through a camera. Sets of draws are arrays of indices into the table."""

    def __init__(
        self,
        table: SceneTable,
        camera: Camera,
        size: Size,
        *,
        submitted: Array | None = None,
        count: Sequence[int] | None = None,
        only: Sequence[int] | None = None,
        pixels: tuple[int, int, int, int] | None = None,
    ) -> None:
        """`submitted` marks draws, by default the visible ones. `pixels` narrows the view to (x, y, width, height)."""
        self.table, self.camera, self.size, self._count = table, camera, size, count
        self.clip_rows = camera.clip_rows(size)
        self._submitted = (table.visible if submitted is None else submitted) & _among(table.object, only)
        with np.errstate(invalid="ignore", over="ignore"):
            self.in_view = np.flatnonzero(self._submitted & ~self._outside(*(pixels or (0, 0, *size))))

    def at_size(self, size: Size) -> Survey:
        """The same frustum on a target of another size."""
        resized = copy.copy(self)
        resized.size = size
        return resized

    def _outside(self, left: int, top: int, width: int, height: int) -> Array:
        """True for boxes that lie more than a pixel outside a plane of the frustum."""
        table, (x, y, z, reversed_z) = self.table, self.clip_rows
        w = z + reversed_z
        column, row = (x + w) * self.size[0] / 2, (w - y) * self.size[1] / 2
        sides = [
            column - (left - 1) * w,
            (left + width + 1) * w - column,
            row - (top - 1) * w,
            (top + height + 1) * w - row,
        ]
        planes = np.array([z, reversed_z, *sides])
        normals = portable.matmul(planes[:, :3], self.camera.view[:3, :3])[..., None]
        offsets = table.centres - self.camera.eye[:, None]
        slack = (np.abs(offsets) + table.extents).max(axis=0) * SLACK
        farthest = times(normals, offsets) + times(np.abs(normals), table.extents + slack) + planes[:, 3:]
        outside: Array = (farthest < -np.abs(planes[:, 3:]) * SLACK).any(axis=0)
        return outside

    def in_order(self, chosen: Array, order: str) -> Array:
        """Opaque draws in `order`, then blended ones from back to front. Ties stay in scene order."""
        table, view, blended = self.table, self.camera.view, self.table.facts["blended"][chosen]
        if order == "scene" and not blended.any():
            return chosen
        world = table.transforms[:, :, chosen]
        with np.errstate(over="ignore", invalid="ignore"):
            low, high = table.facts["mesh_bounds"][chosen].transpose(1, 2, 0)
            centres = times(world[:, :3], (low + high) / 2) + world[:, 3]
            depth = -(times(view[2:3, :3, None], centres)[0] + view[2, 3]).astype(np.float32)
        direction = np.where(blended, -1, {"scene": 0, "front_to_back": 1, "back_to_front": -1}[order])
        bits = depth.view(np.int32).astype(np.int64)
        integer_depth = np.where(bits < 0, -(bits & 0x7FFFFFFF), bits)
        ordered: Array = chosen[np.lexsort((integer_depth * direction, blended))]
        return ordered

    @cached_property
    def census(self) -> Census:
        table = self.table
        counts = np.where(self._submitted, table.facts["triangle_count"], 0)
        in_frustum = np.zeros(len(table.objects), bool)
        in_frustum[table.object[self.in_view]] = True
        return Census(table.objects, np.bincount(table.object, counts, len(table.objects)).astype(np.int64), in_frustum)

    def list_of(self, runs: Array, facts: Array, objects: Array, world: Array) -> DrawList:
        model_view = transforms.model_view(self.camera.view, world)
        for draw in np.flatnonzero(facts["sprites"]):
            runs[draw] = MeshRun.all_of(runs[draw].mesh.facing(model_view[:, :, draw]))[0]
            facts[draw] = runs[draw].facts[0]
        counted = _among(objects, self._count)
        return DrawList(runs, facts, objects, counted, world, model_view, self.clip_rows, self.size, self.census)

    def draws(self, chosen: Array) -> DrawList:
        table = self.table
        world = table.transforms.take(chosen, axis=2)
        return self.list_of(table.runs[chosen], table.facts.take(chosen), table.object[chosen], world)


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
        model_view=world,
        clip_rows=np.eye(4),
        size=size,
        census=Census([Object(mesh)], np.array([len(triangles)]), np.array([bool(runs)])),
        clip_positions=transforms.clip_positions(clip, size),
    )
