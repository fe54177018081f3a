"""The CPU's schedule: SIMD lanes in every stage, and a strip of bins for each thread of the fine raster."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from taichi_raster.backend.buffer import Buffer, HostBuffer
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.binning import Bins, Sorting, sort_entries
from taichi_raster.kernels.geometry.lane_setup import (
    LISTS,
    THREAD_VERTICES,
    VERTEX_GROUP,
    Packing,
    VertexLanes,
    set_up_triangles,
    transform_vertices,
)
from taichi_raster.kernels.geometry.setup import Stage
from taichi_raster.kernels.geometry.stretches import STRETCH
from taichi_raster.kernels.geometry.vertex import Vertices, project_vertices
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.raster.images import MOST_BINS, scratch_stamps
from taichi_raster.kernels.raster.state import Variant
from taichi_raster.kernels.raster.strips import draw_strips
from taichi_raster.kernels.records import Geometry, Room
from taichi_raster.kernels.shading.owners import describe_bins
from taichi_raster.kernels.shading.shade import Paint, shade
from taichi_raster.kernels.shading.walk import Layers
from taichi_raster.render.memory.capacity import holds, needs_of
from taichi_raster.render.memory.target import Target
from taichi_raster.render.memory.workspace import divide_up
from taichi_raster.render.prepare.batches import Cut
from taichi_raster.render.prepare.plan import Sweep
from taichi_raster.render.schedules import raster
from taichi_raster.render.schedules.schedule import Batch, Overflow, Schedule
from taichi_raster.render.schedules.shading import described_in, describing_of, needs_canvas, run_shading, shading_of

if TYPE_CHECKING:
    from taichi_raster.render.lighting.painter import Painter

_CHUNKS_PER_THREAD, _MOST_COUNTS = 6, 1 << 22
"""Of the sort into bins: its chunks, and its counts for all chunks and bins."""
_STRIPS_PER_THREAD = 24
_DENSE_STRETCHES = 32
"""A thread takes this many at a time where few of their triangles show."""
_FEW_SLOTS = 20_000
"""Fewer are sorted by one thread, in one launch."""


@functools.lru_cache(maxsize=8)
def _first_bins(rows: int, columns: int, width: int) -> HostBuffer:
    """Of the strips."""
    return HostBuffer((np.arange(0, columns, width) + np.arange(0, rows * columns, columns)[:, None]).astype(np.int32))


class Strips(Schedule):
    _segments: Buffer

    def room_for(self, triangles: int) -> Room:
        plan = self.plan
        return self.workspace.capacity.room_for(triangles, self.window, blends=plan.blends, is_packed=not plan.atomic)

    def transform(self, geometry: Geometry) -> Vertices:
        """Only the large draws' vertices. The threads' room for the others' follows them."""
        count = geometry.vertex_count + self.device.max_threads * THREAD_VERTICES
        vertices = self._vertices(count)
        arguments = geometry, self.window, self.plan.settings.model
        if geometry.pretransformed:
            self.device.run(project_vertices, geometry.vertex_count, True, *arguments, vertices)
        elif geometry.vertex_count:
            groups, lanes = (
                divide_up(geometry.vertex_count, VERTEX_GROUP),
                VertexLanes(vertices.places, vertices.ws),
            )
            self.device.run(transform_vertices, groups, c.CPU_SHAPE, *arguments, lanes, self.drops_unseen)
        return vertices

    def set_up(self, geometry: Geometry, vertices: Vertices, triangles: int, room: Room) -> Stage:
        stage = self._stage(geometry, vertices, triangles, room, first_piece=triangles * self.plan.atomic)
        self._set_up(stage)
        return stage

    def set_up_marks(self, geometry: Geometry, cut: Cut, room: Room) -> Stage:
        firsts = np.arange(0, cut.slots, STRETCH, dtype=np.int32)
        self._segments = HostBuffer(np.stack([firsts, np.minimum(cut.slots - firsts, STRETCH, dtype=np.int32)], axis=1))
        self._segment_count = len(firsts)
        return super().set_up_marks(geometry, cut, room)

    def _sift(self, stage: Stage, span: int) -> Buffer | None:
        """What a sieve leaves of each stretch, if there is one."""
        return None

    def _set_up(self, stage: Stage) -> None:
        device, scratch, triangles = self.device, self.workspace.scratch, stage.assembly.triangle_count
        self._segment_count = divide_up(triangles, STRETCH) + stage.geometry.draw_count
        span = STRETCH * (_DENSE_STRETCHES if self.drops_unseen else 1)
        sifted = self._sift(stage, span)
        self._segments = scratch("segments", 2 * self._segment_count)
        device.fill(self._segments, 0, 2 * self._segment_count)
        packing = Packing(
            vertices=VertexLanes(stage.vertices.places, stage.vertices.ws),
            own_vertices=stage.geometry.vertex_count,
            lists=scratch("own_lists", device.max_threads * LISTS),
            triangles=stage.out.triangles,
            boxes=stage.out.boxes,
            in_place=self.plan.atomic,
            segments=self._segments,
            span=span,
            drops_unseen=self.drops_unseen,
            sifted=sifted or device.unused,
            is_sifted=sifted is not None,
        )
        device.run(set_up_triangles, divide_up(triangles, span), c.CPU_SHAPE, self.plan.settings.wide, stage, packing)
        if device.read(stage.out.status)[c.CLIP_QUEUE]:
            self._clip(stage)

    def check(self, stage: Stage, room: Room) -> None:
        needs = needs_of(self.device.read(stage.out.status))
        if not holds(room, needs):
            self.workspace.capacity.grow(needs, stage.assembly.triangle_count)
            raise Overflow

    def sort(self, stage: Stage, room: Room) -> Bins:
        device, bins = self.device, self._bins(room)
        is_alone = (
            device.threads == 1 or stage.assembly.first_piece + device.read(stage.out.status)[c.PIECES] < _FEW_SLOTS
        )
        chunks = 1 if is_alone else max(min(_CHUNKS_PER_THREAD * device.threads, _MOST_COUNTS // self.bin_count), 1)
        sorting = Sorting(
            chunks, self._segments, self._segment_count, self.workspace.scratch("counts", chunks * self.bin_count)
        )
        for writes in (False, True)[: 1 + (chunks > 1)]:
            device.run(sort_entries, chunks, writes, stage.out, sorting, bins)
            self.check(stage, room)
        return bins

    def _variant(self, sweep: Sweep, batch: Batch) -> Variant:
        return raster.variant_of(self.plan, sweep, batch, c.CPU_SHAPE)

    def _order(self, bins: Bins, width: int) -> Buffer:
        """The first bin of each strip. Where threads share them the fullest come first, so that all end together."""
        starts = _first_bins(bins.rows, bins.columns, width)
        if self.device.threads == 1:
            return starts
        entries = np.add.reduceat(self.device.read(bins.lists, 2 * self.bin_count)[1::2], starts.words)
        return HostBuffer(starts.words[(-entries).argsort(kind="stable")])

    def rasterize(self, sweep: Sweep, batch: Batch, target: Target) -> None:
        device, plan = self.device, self.plan
        variant = self._variant(sweep, batch)
        traffic = raster.traffic_of(sweep, variant, target)
        drops_keys = batch.cut.is_whole and not (plan.keeps_depth or sweep.is_reordered)
        if drops_keys:
            traffic = traffic._replace(stores=traffic.stores & ~c.DEPTH)
        images = raster.add_planes(target, traffic)
        if drops_keys and "depth" in plan.outputs:  # a thread then stores the output in their place
            traffic = traffic._replace(stores=traffic.stores | c.DEPTH, scales_depth=True)
            images["depth"] = target.add(planes.UNIT_DEPTH)

        if sweep.writes & c.BLEND:
            device.fill(batch.blending.ends, -1, target.pixels // 2)
        scratch = self.workspace.scratch("stamps", device.max_threads * scratch_stamps(variant) * variant.row)
        arguments = raster.raster_of(self, sweep, batch, variant, traffic, images, scratch)

        width = min(max(self.bin_count // (_STRIPS_PER_THREAD * device.threads), 1), MOST_BINS)
        order = self._order(batch.bins, width)
        device.run(draw_strips, order.size, variant, arguments, order, width)

    def _layers(self, batch: Batch, slots: Buffer, *, blends: bool) -> Layers:
        return Layers(batch.surfaces, self.window, slots, slots, batch.blending, blends)

    def shade(self, batch: Batch, target: Target, painter: Painter | None) -> None:
        device, plan, workspace = self.device, self.plan, self.workspace
        fresh, has_canvas = planes.COLOR not in target, planes.CANVAS in target
        if not has_canvas and needs_canvas(plan) and (plan.is_reused or plan.keeps_light or not batch.cut.is_whole):
            target.add(planes.CANVAS)
        paint = Paint(
            layers=self._layers(batch, target[planes.SHOWN], blends=plan.blends),
            color=target.add(planes.COLOR) if fresh else target[planes.COLOR],
            fresh=fresh,
            background=plan.background,
            srgb=workspace.resident.srgb,
            canvas=target.bound(planes.CANVAS),
            canvas_lanes=target.bound(planes.CANVAS),
            loads_canvas=has_canvas,
            stores_canvas=planes.CANVAS in target,
            scratch=workspace.scratch("canvases", device.max_threads * 4 * c.BIN**2 * self.window.samples),
        )
        shading = shading_of(plan, batch.cut, target, c.QUAD_SHAPE if plan.draws.submission.shaders else c.CPU_SHAPE)
        if painter is None:
            run_shading(device, shade, self.bin_count, shading, paint)
        else:
            painter.shade_bins(self.bin_count, shading, paint)

    def describe(self, batch: Batch, target: Target) -> None:
        owners = self._layers(batch, target[planes.OWNER], blends=False)
        variant, described = describing_of(self.plan, batch.cut, c.CPU_SHAPE), described_in(self.plan, target)
        self.device.run(describe_bins, self.bin_count, variant, owners, described)
