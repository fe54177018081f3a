"""The draws of `rasterize`, whose positions are in clip space already."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.render.prepare import transforms
from taichi_raster.render.prepare.draws import Submission
from taichi_raster.render.prepare.stacks import Stack
from taichi_raster.render.prepare.table import DRAW_ROW, MeshRun
from taichi_raster.scene.device_rows import DeviceRows
from taichi_raster.scene.mesh import Mesh
from taichi_raster.scene.objects import Object


def from_clip_space(clip: Array | DeviceRows, meshes: Sequence[Mesh], size: Size) -> Stack:
    """A draw in each view. `clip` has four columns, and each view's rows in turn. Its mesh gives a view the rest."""
    views, runs = len(meshes), [run for mesh in meshes for run in MeshRun.all_of(mesh)]
    rows, each = np.concatenate([np.empty(0, DRAW_ROW), *(run.rows for run in runs)]), len(runs) // views
    zeros, identities = np.zeros(each, np.int32), np.broadcast_to(np.eye(4), (views, 4, 4))
    submission = Submission([Object(meshes[0])], zeros, rows["triangle_count"][:each], zeros == 0, zeros, traits=0)
    return Stack(
        runs=np.fromiter(runs, object),
        rows=rows,
        object=np.zeros(len(runs), np.int32),
        placement=np.arange(len(runs)),
        world=np.eye(3, 4)[..., None].repeat(views, axis=2),
        view=identities,
        clip_rows=identities,
        size=size,
        submission=submission,
        clip_positions=clip if isinstance(clip, DeviceRows) else transforms.clip_positions(clip, size),
        submissions=[submission] * views,
        starts=np.arange(views + 1) * each,
        submitted_triangles=np.full(views, len(meshes[0].triangles)),
    )
