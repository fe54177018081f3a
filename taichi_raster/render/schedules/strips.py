"""The CPU's schedule: SIMD lanes in every stage, and a strip of bins for each thread of the fine raster."""

from __future__ import annotations

import functools
from contextlib import AbstractContextManager

import numpy as np

from taichi_raster.backend.buffer import Buffer, HostBuffer
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.binning import Bins, Sorting, count_entries, write_entries
from taichi_raster.kernels.geometry.setup import LaneStage, Stage, set_up_triangles
from taichi_raster.kernels.geometry.vertex import VertexLanes, Vertices, project_vertices, transform_vertices
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.raster.images import MOST_BINS, scratch_stamps
from taichi_raster.kernels.raster.strips import draw_strips
from taichi_raster.kernels.records import Geometry, Room
from taichi_raster.kernels.shading.owners import describe_bins
from taichi_raster.kernels.shading.shade import Paint, shade
from taichi_raster.kernels.shading.walk import Layers
from taichi_raster.render.memory.capacity import holds, needs_of
from taichi_raster.render.memory.target import Target
from taichi_raster.render.memory.workspace import divide_up
from taichi_raster.render.prepare.plan import Sweep
from taichi_raster.render.schedules import raster
from taichi_raster.render.schedules.schedule import Batch, Overflow, Schedule
from taichi_raster.render.schedules.shading import described_in, describing_of, needs_canvas, run_shading, shading_of

_VERTEX_GROUP, _TRIANGLE_GROUP = 512, 256
_CHUNKS_PER_THREAD, _MOST_COUNTS = 6, 1 << 22
"""Of the sort into bins: its chunks, and its counts for all chunks and bins."""
_STRIPS_PER_THREAD = 24
_LIGHT_VERTICES, _LIGHT_TRIANGLES, _LIGHT_ENTRIES = 50_000, 80_000, 10_000
"""Below these, waking the other threads takes longer than it saves."""


@functools.lru_cache(maxsize=8)
def _first_bins(rows: int, columns: int, width: int) -> HostBuffer:
    """Of the strips."""
    return HostBuffer((np.arange(0, columns, width) + np.arange(0, rows * columns, columns)[:, None]).astype(np.int32))


class Strips(Schedule):
    def _lightly(self, count: int, least: int) -> AbstractContextManager[None]:
        """Geometry's threads are awake already if the window is large."""
        return self.device.lightly(count + 16 * self.bin_count < least)

    def transform(self, geometry: Geometry) -> Vertices:
        buffers, count = self._vertex_buffers(geometry), geometry.vertex_count
        arguments = geometry, self.window, self.plan.settings.model
        with self._lightly(count, _LIGHT_VERTICES):
            if geometry.pretransformed:
                self.device.run(project_vertices, count, True, *arguments, Vertices(*buffers))
            else:
                groups, lanes = divide_up(count, _VERTEX_GROUP), VertexLanes(*buffers)
                self.device.run(transform_vertices, groups, c.CPU_SHAPE, *arguments, lanes, _VERTEX_GROUP)
        return Vertices(*buffers)

    def set_up(self, geometry: Geometry, vertices: Vertices, triangles: int, room: Room) -> Stage:
        stage = self._stage(geometry, vertices, triangles, room, _TRIANGLE_GROUP)
        in_lanes = LaneStage(**vars(stage), triangles=stage.out.triangles, boxes=stage.out.boxes)
        with self._lightly(triangles, _LIGHT_TRIANGLES):
            self.device.run(set_up_triangles, stage.assembly.groups, c.CPU_SHAPE, self.plan.settings.wide, in_lanes)
            if self.device.read(stage.out.status)[c.CLIP_QUEUE]:
                self._clip(stage)
        return stage

    def check(self, stage: Stage, room: Room) -> None:
        needs = needs_of(self.device.read(stage.out.status))
        if not holds(room, needs):
            self.workspace.capacity.grow(needs, stage.assembly.triangle_count)
            raise Overflow

    def sort(self, stage: Stage, room: Room) -> Bins:
        device, assembly, bins = self.device, stage.assembly, self._bins(room)
        with self._lightly(assembly.triangle_count, _LIGHT_TRIANGLES):
            alone = device.threads == 1
            most = 1 if alone else min(_CHUNKS_PER_THREAD * device.threads, _MOST_COUNTS // self.bin_count)
            chunks = max(min(most, assembly.groups), 1)
            counts = self.workspace.scratch("counts", chunks * self.bin_count)
            sorting = Sorting(chunks, divide_up(assembly.groups, chunks), counts)
            device.run(count_entries, chunks, alone, assembly, stage.out, sorting, bins)
            self.check(stage, room)
            if not alone:
                device.run(write_entries, chunks, assembly, stage.out, sorting, bins)
        return bins

    def _order(self, bins: Bins, width: int) -> Buffer:
        """The first bin of each strip. Where threads share them the fullest come first, so that all end together."""
        starts = _first_bins(bins.rows, bins.columns, width)
        if self.device.threads == 1:
            return starts
        entries = np.add.reduceat(self.device.read(bins.lists, 2 * self.bin_count)[1::2], starts.words)
        return HostBuffer(starts.words[(-entries).argsort(kind="stable")])

    def rasterize(self, sweep: Sweep, batch: Batch, target: Target) -> None:
        device, plan = self.device, self.plan
        variant = raster.variant_of(plan, sweep, c.CPU_SHAPE)
        traffic = raster.traffic_of(sweep, variant, target)
        drops_keys = batch.cut.is_whole and not plan.keeps_depth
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
        with device.lightly(device.read(batch.stage.out.status)[c.ENTRIES] + target.pixels // 16 < _LIGHT_ENTRIES):
            order = self._order(batch.bins, width)
            device.run(draw_strips, order.size, variant, arguments, order, width)

    def shade(self, batch: Batch, target: Target) -> None:
        device, plan, workspace = self.device, self.plan, self.workspace
        fresh, has_canvas = planes.COLOR not in target, planes.CANVAS in target
        if not has_canvas and needs_canvas(plan) and (plan.is_reused or not batch.cut.is_whole):
            target.add(planes.CANVAS)
        paint = Paint(
            layers=Layers(batch.surfaces, self.window, target[planes.SHOWN], batch.blending, plan.blends),
            color=target.add(planes.COLOR) if fresh else target[planes.COLOR],
            fresh=fresh,
            background=plan.background,
            srgb=workspace.resident.srgb,
            canvas=target.bound(planes.CANVAS),
            loads_canvas=has_canvas,
            stores_canvas=planes.CANVAS in target,
            scratch=workspace.scratch("canvases", device.max_threads * 4 * c.BIN**2 * self.window.samples),
        )
        shape = c.QUAD_SHAPE if plan.draws.submission.shaders else c.CPU_SHAPE
        run_shading(device, shade, self.bin_count, shading_of(plan, target, shape), paint)

    def describe(self, batch: Batch, target: Target) -> None:
        owners = Layers(batch.surfaces, self.window, target[planes.OWNER], batch.blending, False)
        variant, described = describing_of(self.plan, c.CPU_SHAPE), described_in(self.plan, target)
        self.device.run(describe_bins, self.bin_count, variant, owners, described)
