"""What a pass submits: the draws that may be in view, in the pipeline's order."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.kernels.constants import BLENDED, HAS_SHADER, MASKED, MIRRORED, SPRITES, UNCOUNTED
from taichi_raster.render.prepare import frustum, transforms
from taichi_raster.render.prepare.table import SceneTable, mirrored, times, turned_boxes
from taichi_raster.scene.camera import Camera, mirrors
from taichi_raster.scene.costs import Costs, cost_of
from taichi_raster.scene.device_rows import DeviceRows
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
    """Of all that is submitted. This and the next choose the shading kernel. Each kernel rounds in its own way, so what
    occlusion culling leaves must not."""
    shaders: tuple[Callable[..., Any], ...] = ()
    """Of all that is in view."""
    table: SceneTable | None = None
    """The whole scene, which may have changed since."""

    @property
    def triangle_count(self) -> int:
        return int(self.triangles.sum(where=self.submitted, dtype=np.int64))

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
    """This and the next are the camera's (4, 4) matrices, and in a stack (V, 4, 4)."""
    clip_rows: Array
    size: Size
    submission: Submission
    clip_positions: Array | DeviceRows | None = None
    """The words of each `ClipPosition`, or floats that the device has yet to convert."""
    table_rows: Array | None = None
    """Where each draw is in the scene's table, if they are its own."""

    def __len__(self) -> int:
        return len(self.runs)

    @property
    def views(self) -> int:
        return 1

    @property
    def view_of(self) -> Array:
        """For each draw, which view it is in."""
        return np.zeros(len(self), np.intp)

    @property
    def view_starts(self) -> Array:
        """Where each view's draws start, and the last one's end."""
        return np.array([0, len(self)])

    @property
    def triangles_in(self) -> Array:
        """For each view."""
        return np.array([self.submission.triangle_count])

    @property
    def view_submissions(self) -> Sequence[Submission]:
        return [self.submission]

    def of_view(self, view: int) -> DrawList:
        return self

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


def costs_of(draws: DrawList, costs: Costs) -> Array:
    """Of a lane of each."""
    _, firsts, runs = np.unique(draws.rows["serial"], return_index=True, return_inverse=True)
    materials = [run.material for run in draws.runs[firsts]]
    known = {material: cost_of(material, costs) for material in set(materials)}
    return np.array([known[material] for material in materials], np.int32).take(runs)


def submitted_of(table: SceneTable, only: Sequence[int] | None) -> Array:
    """A mask of the draws."""
    return table.visible.copy() if only is None else table.visible & np.isin(table.object, only)


def traits_of(table: SceneTable, submitted: Array) -> int:
    return int(np.bitwise_or.reduce(table.rows["traits"], where=submitted))


def submission_of(table: SceneTable, submitted: Array, traits: int, in_view: Array) -> Submission:
    shaders: dict[Any, None] = {}
    if traits & HAS_SHADER:
        shaded = table.runs[in_view[table.rows["traits"][in_view] & HAS_SHADER != 0]]
        shaders = dict.fromkeys(run.material.shader for run in shaded)
    triangles = table.rows["triangle_count"]
    return Submission(table.objects, table.object, triangles, submitted, in_view, traits, tuple(shaders), table)


def ordering(table: SceneTable, chosen: Array, order: str, views: Array, view_of: Array) -> Array:
    """What sorts each view's draws: opaque ones in `order`, then blended ones from back to front.

    `views` has the (V, 4, 4) matrices. Ties stay in scene order.
    """
    blended = table.rows["traits"][chosen] & BLENDED != 0
    by_depth = blended.nonzero()[0] if order in ("scene", "cutouts_last") else slice(None)
    among, axes = chosen[by_depth], views[view_of[by_depth], 2].T
    with np.errstate(over="ignore", invalid="ignore"):
        centres = turned_boxes(table.transforms[:, :, among], table.bounds[among, 2])[0]
        depth = -(times(axes[None, :3], centres)[0] + axes[3]).astype(np.float32)
    bits, keys = depth.view(np.int32).astype(np.int64), view_of.astype(np.int64) << 34
    direction = np.where(blended[by_depth], -1, -1 if order == "back_to_front" else 1)
    keys[by_depth] += np.where(bits < 0, -(bits & 0x7FFFFFFF), bits) * direction + (blended[by_depth] * (1 << 33))
    if order == "cutouts_last":
        keys += table.rows["traits"][chosen] & MASKED
    return keys.argsort(kind="stable")


def model_view_of(draws: DrawList, draw: int) -> Array:
    """(3, 4), from a draw's object space to its camera's."""
    view = draws.view.reshape(-1, 4, 4)[draws.view_of[draw] if draws.views > 1 else 0]
    return transforms.product(view[:3], draws.world[:, :, draws.placement[draw], None])[..., 0]


def turn_sprites(draws: DrawList) -> None:
    """Particles show their fronts in any mirror."""
    for draw in np.flatnonzero(draws.rows["traits"] & SPRITES).tolist():
        draws.rows["traits"][draw] ^= mirrored(model_view_of(draws, draw)[..., None])[0]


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
        submitted = submitted_of(table, only) if submitted is None else submitted
        self.in_view = frustum.may_be_in_view(table, submitted, camera, self.clip_rows, size, pixels)
        self.submission = submission_of(table, submitted, traits_of(table, submitted), self.in_view)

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
        if order == "scene" and not self.submission.traits & BLENDED:
            return chosen
        return chosen.take(ordering(self.table, chosen, order, self.camera.view[None], np.zeros_like(chosen)))

    def list_of(
        self, runs: Array, rows: Array, objects: Array, placement: Array, world: Array, table_rows: Array | None = None
    ) -> DrawList:
        if self._count is not None:
            rows["traits"] |= UNCOUNTED * ~np.isin(objects, self._count)
        if mirrors(self.camera):
            rows["traits"] ^= MIRRORED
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
        if draws.traits & SPRITES:
            turn_sprites(draws)
        return draws

    def draws(self, chosen: Array) -> DrawList:
        table, objects, is_first = self.table, self.table.object.take(chosen), np.ones(len(chosen), bool)
        np.not_equal(objects[1:], objects[:-1], out=is_first[1:])
        placement, world = is_first.cumsum() - 1, table.transforms.take(chosen[is_first], axis=2)
        return self.list_of(table.runs.take(chosen), table.rows.take(chosen), objects, placement, world, chosen)
