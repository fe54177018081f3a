"""Bounding boxes: where they lie on the screen, and as triangles to draw."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.passes import transforms
from taichi_raster.passes.draws import SLACK, DrawList, Survey
from taichi_raster.passes.table import MeshRun, times
from taichi_raster.scene import portable
from taichi_raster.scene.material import Material
from taichi_raster.scene.mesh import Mesh

_FACES = [(0, 4, 6, 2), (1, 3, 7, 5), (0, 1, 5, 4), (2, 6, 7, 3), (0, 2, 3, 1), (4, 5, 7, 6)]
_SNAPPING = 1 / 16
"""In pixels: more than snapping and clipping can move a vertex."""


class Footprints(NamedTuple):
    """Arrays over boxes. They err on the side of a box being visible."""

    pixels: Array
    """(4, N) int: the first column and row, and the last, within the frame."""
    nearest: Array
    """The least distance along the view axis. It is -inf for a box that reaches the near plane, or is broken."""
    farthest: Array


def footprints(survey: Survey, world: Array, bounds: Array) -> Footprints:
    """Of (N, 2, 3) boxes under (3, 4, N) transforms."""
    (width, height), (x, y, z, reversed_z) = survey.size, survey.clip_rows
    w = z + reversed_z
    rows = np.array([(x + w) * width / 2, (w - y) * height / 2, w])
    model_view, (low, high) = transforms.model_view(survey.camera.view, world), bounds.transpose(1, 2, 0)
    with np.errstate(all="ignore"):
        corners = (times(model_view[:, :3], low) + model_view[:, 3])[:, None]
        for axis in range(3):
            corners = np.concatenate([corners, corners + (model_view[:, axis] * (high - low)[axis])[:, None]], axis=1)
        slack = np.abs(corners).max(axis=(0, 1)) * SLACK
        nearest, farthest = -corners[2].max(axis=0) - slack, -corners[2].min(axis=0) + slack
        projected = times(rows[:, :3, None, None], corners) + rows[:, 3:, None]
        places = projected[:2] / projected[2]
        margin = _SNAPPING + slack / 64 * np.abs(rows[:2, :3]).max() / projected[2].min(axis=0)
        ends = np.concatenate([places.min(axis=1) - margin, places.max(axis=1) + margin])
        in_front = nearest > survey.camera.near
    last = np.array([width, height] * 2)[:, None] - 1
    pixels = np.clip(np.floor(np.where(in_front, ends, 0)), 0, last).astype(np.int32)
    return Footprints(pixels, np.where(in_front, nearest, -np.inf), farthest)


def first_of_each_object(survey: Survey, draws: Array) -> Array:
    """One draw for each object among `draws`, which are in scene order."""
    firsts: Array = draws[np.diff(survey.table.object[draws], prepend=-1) != 0]
    return firsts


def at_near_plane(survey: Survey, draws: Array) -> Array:
    """Whether the box of each draw's whole object holds the camera or crosses the near plane."""
    camera, world = survey.camera, survey.table.transforms[:, :, draws]
    placed = footprints(survey, world, survey.table.facts["mesh_bounds"][draws])
    crosses: Array = np.isneginf(placed.nearest) & (placed.farthest >= min(camera.near, 0))
    return crosses


@functools.cache
def _unit_cube() -> MeshRun:
    triangles = [(a, b, c, a, c, d) for a, b, c, d in _FACES]
    corners = portable.box_corners(np.array([(0, 0, 0), (1, 1, 1)]))
    return MeshRun.all_of(Mesh(corners, np.ravel(triangles), material=Material(double_sided=False)))[0]


def as_draws(survey: Survey, draws: Array) -> DrawList:
    """The box of each draw's whole object."""
    table, cube = survey.table, _unit_cube()
    placed, (low, high) = table.transforms[:, :, draws], table.facts["mesh_bounds"][draws].transpose(1, 2, 0)
    world = np.concatenate([placed[:, :3] * (high - low), (times(placed[:, :3], low) + placed[:, 3])[:, None]], axis=1)
    return survey.list_of(np.full(len(draws), cube), cube.facts.repeat(len(draws)), table.object[draws], world)
