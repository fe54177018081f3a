"""Picking: a tiny window of the frame, drawn with the whole frame's projection and snapping."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from taichi_raster.kernels.raster.planes import DEPTH, OBJECT_ID, TRIANGLE_ID
from taichi_raster.pipeline import SAMPLE_POSITIONS, Pipeline
from taichi_raster.render.draw import Drawing
from taichi_raster.render.history import PixelEvent, history_at
from taichi_raster.render.memory.readback import Readback
from taichi_raster.render.memory.target import cover
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.prepare import depth_codes
from taichi_raster.render.prepare.draws import DrawList, SceneView, model_view_of
from taichi_raster.render.prepare.lenses import back_to_front
from taichi_raster.render.prepare.plan import Plan, pass_of
from taichi_raster.scene import portable
from taichi_raster.scene.marks import Marks
from taichi_raster.scene.particles import Particles


@dataclass(frozen=True, eq=False, kw_only=True)
class Pick:
    """What is at a pixel. For a rectangle it is the nearest pixel, the first in reading order if several tie."""

    x: int
    y: int
    object: int
    """The index in `scene.objects`, or -1 for none."""
    name: str | None
    path: str | None
    triangle: int
    depth: float
    """As `Frame.depth`."""
    linear_depth: float
    position: tuple[float, ...] | None
    """In world space."""
    objects: list[int]
    """All that show in the rectangle."""
    history: list[PixelEvent] | None
    """Every fragment at the pixel, in order, if that was asked for."""


def _position(
    seen: SceneView, draws: DrawList, owner: int, triangle: int, x: float, y: float, distance: float
) -> tuple[float, ...]:
    """The point of a triangle at (x, y), which are whole at a pixel's centre. Stored depth is too coarse for it.

    For a point or a line, that `distance` is all there is.
    """
    draw, camera = int(np.argmax(draws.object == owner)), seen.camera
    mesh, (width, height) = draws.runs[draw].mesh, seen.size
    if isinstance(mesh, Marks):
        rows, place = seen.clip_rows[:2], np.array([(2 * x + 1) / width - 1, 1 - (2 * y + 1) / height])
        beside = np.linalg.solve(
            rows[:, :2], place * (distance if camera.perspective else 1) + rows[:, 2] * distance - rows[:, 3]
        )
        return tuple(
            portable.transform_points(portable.invert_affine(camera.view)[:3], np.append(beside, -distance)).tolist()
        )
    if isinstance(mesh, Particles):
        model_view = model_view_of(draws, draw)
        square = back_to_front(mesh.centers, model_view)[triangle // 2] if mesh.sort else triangle // 2
        mesh, triangle = mesh.facing(model_view, slice(square, square + 1)), triangle % 2
    corners = portable.transform_points(
        draws.world[:, :, draws.placement[draw]], mesh.positions[mesh.triangles[triangle]].astype(float)
    )
    clip = portable.transform_points(seen.clip_rows, portable.transform_points(seen.camera.view[:3], corners)).T
    w = clip[2] + clip[3]
    shares = portable.cross(clip[0] - w * ((2 * x + 1) / width - 1), clip[1] - w * (1 - (2 * y + 1) / height))
    shares = np.maximum(shares * np.sign(shares.sum()), 0)  # snapping may cover a centre that lies just outside
    shares = shares / shares.sum() if shares.any() else np.full(3, 1 / 3)
    return tuple(portable.dot(corners.T, shares).tolist())


def pick(
    workspace: Workspace, seen: SceneView, pipeline: Pipeline, pixels: tuple[int, int, int, int], *, history: bool
) -> Pick:
    """`pixels` is (x, y, width, height), and `seen` is narrowed to it."""
    left, top, width, height = pixels
    drawn = pass_of(seen, seen.in_order(seen.in_view, pipeline.order), pipeline)
    plan = Plan(drawn, (), frozenset({OBJECT_ID, TRIANGLE_ID}), clears=True)
    window = (left & -2, top & -2, width + (left & 1), height + (top & 1))  # quads start at even pixels
    targets = cover(workspace, seen.size, pipeline.samples, window)
    images = Readback(plan, Drawing(workspace, plan, targets).result().targets)
    keys, owners, triangles = (
        images.images(plane)[0, top & 1 :, left & 1 :] for plane in (DEPTH, OBJECT_ID, TRIANGLE_ID)
    )

    row, column = divmod(int(np.argmin(np.where(owners >= 0, keys, np.int64(1) << 32))), width)
    x, y, owner, triangle = left + column, top + row, int(owners[row, column]), int(triangles[row, column])
    key, hit = keys[row : row + 1, column : column + 1], seen.table.objects[owner] if owner >= 0 else None
    depth_range = (seen.camera.near, seen.camera.far)
    distance = depth_codes.to_distance(key, pipeline, depth_range, drawn.perspective).item() if hit else np.inf
    right, down = (offset / 16 for offset in SAMPLE_POSITIONS[pipeline.samples][0])
    return Pick(
        x=x,
        y=y,
        object=owner,
        name=hit.name if hit else None,
        path=hit.path if hit else None,
        triangle=triangle,
        depth=depth_codes.to_depth(key, pipeline).item(),
        linear_depth=distance,
        position=_position(seen, drawn.draws, owner, triangle, x + right, y + down, distance) if hit else None,
        objects=np.unique(owners[owners >= 0]).tolist(),
        history=history_at(workspace, drawn, seen.size, x, y) if history else None,
    )
