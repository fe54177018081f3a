"""Bringing a pass's tables to the device: its meshes, and for each batch the draws and their matrices."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.buffer import Buffer
from taichi_raster.backend.language import words_in
from taichi_raster.kernels.constants import MARKS, SPRITES
from taichi_raster.kernels.geometry.placing import Placing, Span, place_draws
from taichi_raster.kernels.geometry.user_rows import convert_clip_positions
from taichi_raster.kernels.geometry.vertex import ClipPosition
from taichi_raster.kernels.math.double import bits_of
from taichi_raster.kernels.records import Draw, Geometry, Placement, Transform
from taichi_raster.render.memory import mirror
from taichi_raster.render.memory.captured import Captured
from taichi_raster.render.memory.staging import Staging
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.prepare.batches import Cut, DrawRows
from taichi_raster.render.prepare.plan import Plan
from taichi_raster.render.prepare.transforms import clip_positions, guard_band_scale

LEAST_TO_MIRROR = 256
"""With fewer draws, a GPU is sent its tables ready made."""


class BatchTables(NamedTuple):
    geometry: Geometry
    placements: Buffer
    inputs: int


class Tables:
    def __init__(self, workspace: Workspace, plan: Plan) -> None:
        self._workspace, self._pool, self._plan, draws = workspace, workspace.pool, plan, plan.draws
        detail = plan.detail._replace(groups=workspace.device.is_host and plan.is_heavy)
        self.rows = DrawRows(plan, workspace.upload(draws, detail), workspace.shape)
        self._clip_positions, self._clip_count = workspace.device.unused, 0
        if isinstance(clip := draws.clip_positions, Captured):
            self._clip_positions, self._clip_count = self._converted(clip), len(clip) // draws.views
        elif isinstance(clip, np.ndarray):
            self._clip_positions = self._pool.upload(clip)
            self._clip_count = len(clip) // words_in(ClipPosition) // draws.views
        self._staging = Staging(workspace.resident, plan, detail)
        self._camera = self._update_mirror() if self._suits_mirror() else None

    def _converted(self, clip: Captured) -> Buffer:
        device, size = self._workspace.device, self._plan.draws.size
        if (floats := clip.buffer_on(device)) is None:
            return self._pool.upload(clip_positions(clip.to_numpy().astype(np.float64), size))
        positions = self._pool.take_at_least("clip", len(clip) * words_in(ClipPosition))
        scale_x, scale_y = map(bits_of, guard_band_scale(size)[:2])
        device.run(convert_clip_positions, len(clip), floats, scale_x, scale_y, positions)
        return positions

    def _suits_mirror(self) -> bool:
        draws = self._plan.draws
        if self._workspace.device.is_host or draws.table_rows is None or len(draws) < LEAST_TO_MIRROR:
            return False
        if self._plan.detail.lit or draws.traits & (SPRITES | MARKS):  # their rows are made for each view
            return False
        return self._workspace.mirror.can_hold(len(draws.submission.object))

    def _update_mirror(self) -> Array | None:
        """Returns the camera's words, or None if the matrices are too wild to leave to the device."""
        draws, held = self._plan.draws, self._workspace.mirror
        assert draws.table_rows is not None
        camera = np.concatenate([draws.view[:3], draws.clip_rows * guard_band_scale(draws.size)[:, None]])
        worlds = draws.world.transpose(2, 0, 1).take(draws.placement, axis=0)
        rows, words = held.changes(draws.table_rows, self.rows.rows, worlds)
        if not mirror.is_tame(camera) or not mirror.is_tame(mirror.worlds_in(words)):
            return None
        if len(rows):
            held.update(rows, words, len(draws.submission.object))
        return camera.view(np.int32).ravel()

    @functools.cached_property
    def _matrices(self) -> tuple[Buffer, Buffer]:
        draws, unused = self._plan.draws, self._workspace.device.unused
        placements = self._pool.upload(draws.placements) if self._plan.detail.attributes else unused
        return self._pool.upload(draws.transforms), placements

    def _uploaded(self, cut: Cut, triangle_starts: Array, vertex_starts: Array) -> tuple[Buffer, Buffer, Buffer]:
        rows = self.rows.rows[cut.draws]
        if not cut.is_whole:  # the first and the last draw may be cut
            rows, ends = rows.copy(), np.minimum(triangle_starts + rows["triangle_count"], cut.triangles)
            rows["first_triangle"][0] -= triangle_starts[0]
            triangle_starts = np.maximum(triangle_starts, 0)
            rows["triangle_count"] = ends - triangle_starts
        if self._plan.draws.traits & (SPRITES | MARKS):
            rows = self._staging.staged(cut.draws, rows)
        rows["triangle_start"], rows["vertex_start"] = triangle_starts, vertex_starts
        rows["placement"] = self._plan.draws.placement[cut.draws]
        return self._pool.upload(rows), *self._matrices

    def _placed(self, cut: Cut, triangle_starts: Array, vertex_starts: Array) -> tuple[Buffer, Buffer, Buffer]:
        workspace, table_rows, count = self._workspace, self._plan.draws.table_rows, len(triangle_starts)
        assert table_rows is not None and self._camera is not None
        spans = mirror.spans_of(table_rows[cut.draws], triangle_starts, vertex_starts)
        upload = self._pool.upload(np.concatenate([self._camera, spans]))
        draws, transforms, placements = (
            workspace.scratch(row.__name__, count * words_in(row)) for row in (Draw, Transform, Placement)
        )
        spans_count = len(spans) // words_in(Span)
        placing = Placing(workspace.mirror.buffer, upload, spans_count, cut.triangles, draws, transforms, placements)
        workspace.device.run(place_draws, count, placing)
        return draws, transforms, placements

    def of(self, cut: Cut) -> BatchTables:
        triangle_starts, vertex_starts, vertex_count = self.rows.starts(cut)
        make = self._uploaded if self._camera is None else self._placed
        draws, transforms, placements = make(cut, triangle_starts, vertex_starts)
        geometry = Geometry(
            arena=self._workspace.resident.arena.buffer,
            draws=draws,
            transforms=transforms,
            draw_count=len(triangle_starts),
            vertex_count=vertex_count,
            clip_positions=self._clip_positions,
            pretransformed=self._clip_count,
        )
        return BatchTables(geometry, placements, self._staging.inputs)
