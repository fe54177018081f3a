"""What a pass submits: the draws that may be in view, in the pipeline's order."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.kernels.constants import BLENDED, HAS_SHADER, SPRITES, UNCOUNTED
from taichi_raster.render.prepare import frustum, transforms
from taichi_raster.render.prepare.table import DRAW_ROW, MeshRun, SceneTable, times, turned_boxes
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.device_rows import DeviceRows
from taichi_raster.scene.mesh import Mesh, vertices_of
from taichi_raster.scene.objects import Object


@dataclass(frozen=True)
class Submission:
    """What was submitted. Its properties have a value for each object of the scene."""

    objects: Sequence[Object]
    object: Array
    """This and the next three are about the table's draws."""
    triangles: Array
    submitted: Array
    in_view: Array
    traits: int
    """This and the next are of all that is in view, and choose the shading kernel. Each kernel rounds in its own way,
    so what occlusion culling leaves must not."""
    shaders: tuple[Callable[..., Any], ...] = ()
    table: SceneTable | None = None
    """The whole scene, which may have changed since."""

    @cached_property
    def triangles_in(self) -> Array:
        return np.bincount(self.object, self.triangles * self.submitted, len(self.objects)).astype(np.int64)

    @cached_property
    def in_frustum(self) -> Array:
        return np.bincount(self.object[self.in_view], minlength=len(self.objects)) > 0


@dataclass(frozen=True)
class DrawList:
    """A snapshot: changing the scene afterwards does not change it. Arrays run over the draws."""

    runs: Array
    rows: Array
    object: Array
    placement: Array
    """The index in `world`. Draws of one object that follow each other share it."""
    world: Array
    """(3, 4, placements), from object to world space."""
    view: Array
    clip_rows: Array
    size: Size
    submission: Submission
    clip_positions: Array | DeviceRows | None = None
    """The words of each `ClipPosition`, or floats that the device has yet to convert."""
    table_rows: Array | None = None
    """Where each draw is in the scene's table, if they are its own."""

    def __len__(self) -> int:
        return len(self.runs)

    @cached_property
    def traits(self) -> int:
        """Those that any draw has."""
        return int(np.bitwise_or.reduce(self.rows["traits"]))

    @cached_property
    def transforms(self) -> Array:
        """The words of each placement's `Transform`."""
        return transforms.to_fixed_point(self.world, self.view, self.clip_rows, self.size)

    @cached_property
    def placements(self) -> Array:
        """And of its `Placement`."""
        return transforms.placements(self.world)


class SceneView:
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
        submitted = table.visible.copy() if submitted is None else submitted
        if only is not None:
            submitted = submitted & np.isin(table.object, only)
        self.in_view = frustum.may_be_in_view(table, submitted, camera, self.clip_rows, size, pixels)
        traits, shaders = int(np.bitwise_or.reduce(table.rows["traits"][self.in_view])), {}
        if traits & HAS_SHADER:
            shaded = table.runs[self.in_view[self.has(self.in_view, HAS_SHADER)]]
            shaders = dict.fromkeys(run.material.shader for run in shaded)
        triangles = table.rows["triangle_count"]
        self.submission = Submission(
            table.objects, table.object, triangles, submitted, self.in_view, traits, tuple(shaders), table
        )

    def at_size(self, size: Size) -> SceneView:
        """The same frustum on a target of another size."""
        resized = copy.copy(self)
        resized.size = size
        return resized

    def has(self, chosen: Array | slice, traits: int) -> Array:
        """A mask of the draws that have any of the traits."""
        found: Array = self.table.rows["traits"][chosen] & traits != 0
        return found

    def in_order(self, chosen: Array, order: str) -> Array:
        """Opaque draws in `order`, then blended ones from back to front. Ties stay in scene order."""
        if order == "scene" and not self.submission.traits & BLENDED:
            return chosen
        table, view, blended = self.table, self.camera.view, self.has(chosen, BLENDED)
        kept = chosen[:0]
        if order == "scene":
            kept, chosen, blended = chosen[~blended], chosen[blended], blended[blended]
        with np.errstate(over="ignore", invalid="ignore"):
            centres = turned_boxes(table.transforms[:, :, chosen], table.bounds[chosen, 1])[0]
            depth = -(times(view[2:3, :3, None], centres)[0] + view[2, 3]).astype(np.float32)
        direction = np.where(blended, -1, -1 if order == "back_to_front" else 1)
        bits = depth.view(np.int32).astype(np.int64)
        integer_depth = np.where(bits < 0, -(bits & 0x7FFFFFFF), bits)
        return np.concatenate([kept, chosen[np.lexsort((integer_depth * direction, blended))]])

    def list_of(
        self, runs: Array, rows: Array, objects: Array, placement: Array, world: Array, table_rows: Array | None = None
    ) -> DrawList:
        if self._count is not None:
            rows["traits"] |= UNCOUNTED * ~np.isin(objects, self._count)
        draws = DrawList(
            runs,
            rows,
            objects,
            placement,
            world,
            self.camera.view,
            self.clip_rows,
            self.size,
            self.submission,
            None,
            table_rows,
        )
        for draw in np.flatnonzero(rows["traits"] & SPRITES) if draws.traits & SPRITES else ():
            model_view = transforms.product(draws.view[:3], world[:, :, placement[draw], None])[..., 0]
            runs[draw], traits = MeshRun.all_of(runs[draw].mesh.facing(model_view))[0], rows["traits"][draw]
            rows[draw] = runs[draw].rows[0]
            rows["traits"][draw] = traits
        return draws

    def draws(self, chosen: Array) -> DrawList:
        table, objects, is_first = self.table, self.table.object.take(chosen), np.ones(len(chosen), bool)
        np.not_equal(objects[1:], objects[:-1], out=is_first[1:])
        placement, world = is_first.cumsum() - 1, table.transforms.take(chosen[is_first], axis=2)
        return self.list_of(table.runs.take(chosen), table.rows.take(chosen), objects, placement, world, chosen)


def from_clip_space(clip: Array | DeviceRows, world: Array | DeviceRows, triangles: Array, size: Size) -> DrawList:
    """One draw of (N, 4) clip-space positions. For shading, `world` has their x, y and -z."""
    mesh = Mesh(world, triangles)
    runs = MeshRun.all_of(mesh.with_positions(vertices_of(mesh)[0]))  # a fleeting mesh keeps its indices
    rows, zeros = runs[0].rows if runs else np.empty(0, DRAW_ROW), np.zeros(len(runs), np.int32)
    return DrawList(
        runs=np.fromiter(runs, object),
        rows=rows,
        object=zeros,
        placement=zeros,
        world=np.eye(3, 4)[..., None],
        view=np.eye(4),
        clip_rows=np.eye(4),
        size=size,
        submission=Submission([Object(mesh)], zeros, rows["triangle_count"], zeros == 0, zeros, traits=0),
        clip_positions=clip if isinstance(clip, DeviceRows) else transforms.clip_positions(clip, size),
    )
