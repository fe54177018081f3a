"""A GPU's schedule: a thread for each vertex, triangle, quad and pixel, in blocks that work together.

Nothing here reads from the device, so the host never waits.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from taichi_raster.backend.grid import BLOCK_THREADS
from taichi_raster.backend.language import words_in
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.binning import Bins
from taichi_raster.kernels.geometry.block_binning import CHUNK, Chunk, Scatter, count_cells, scan_cells, scatter_entries
from taichi_raster.kernels.geometry.block_setup import set_up_blocks
from taichi_raster.kernels.geometry.setup import Stage
from taichi_raster.kernels.geometry.vertex import Vertices, project_vertices
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.raster.blocks import draw_blocks
from taichi_raster.kernels.records import Geometry, Room
from taichi_raster.kernels.shading.owners import describe_pixels
from taichi_raster.kernels.shading.pixels import PixelPaint, shade_pixels
from taichi_raster.render.memory.target import Target
from taichi_raster.render.memory.workspace import divide_up
from taichi_raster.render.prepare.plan import Sweep
from taichi_raster.render.schedules import raster
from taichi_raster.render.schedules.schedule import Batch, Schedule
from taichi_raster.render.schedules.shading import described_in, describing_of, needs_canvas, run_shading, shading_of

if TYPE_CHECKING:
    from taichi_raster.render.lighting.painter import Painter


class Blocks(Schedule):
    def transform(self, geometry: Geometry) -> Vertices:
        vertices, model = self._vertices(geometry.vertex_count), self.plan.settings.model
        pretransformed = bool(geometry.pretransformed)
        self.device.run(project_vertices, geometry.vertex_count, pretransformed, geometry, self.window, model, vertices)
        return vertices

    def set_up(self, geometry: Geometry, vertices: Vertices, triangles: int, room: Room) -> Stage:
        stage = self._stage(geometry, vertices, triangles, room, first_piece=triangles)
        self.device.run(set_up_blocks, divide_up(triangles, BLOCK_THREADS), self.plan.settings.wide, stage)
        self._clip(stage)
        return stage

    def sort(self, stage: Stage, room: Room) -> Bins:
        scratch, slots, bins = self.workspace.scratch, stage.assembly.triangle_count, self._bins(room)
        chunks = divide_up(slots, CHUNK)
        scatter = Scatter(
            stage.out, bins, slots, scratch("chunks", chunks * words_in(Chunk)), scratch("cells", room.cells)
        )
        self.device.run(count_cells, chunks, scatter)
        self.device.run(scan_cells, self.bin_count, scatter)
        self.device.run(scatter_entries, chunks, scatter)
        return bins

    def rasterize(self, sweep: Sweep, batch: Batch, target: Target) -> None:
        variant = raster.variant_of(self.plan, sweep, batch, c.QUAD_SHAPE)
        traffic = raster.traffic_of(sweep, variant, target)
        arguments = raster.raster_of(self, sweep, batch, variant, traffic, raster.add_planes(target, traffic))
        self.device.run(draw_blocks, self.bin_count, variant, arguments)

    def shade(self, batch: Batch, target: Target, painter: Painter | None) -> None:
        plan, unused = self.plan, self.device.unused
        fresh = planes.COLOR not in target
        fresh_canvas = (needs_canvas(plan) or painter is not None) and planes.CANVAS not in target
        if fresh_canvas:
            target.add(planes.CANVAS)
        paint = PixelPaint(
            surfaces=batch.surfaces,
            window=self.window,
            shown=target[planes.SHOWN],
            blending=batch.blending,
            has_blending=plan.blends,
            color=target.add(planes.COLOR) if fresh else target[planes.COLOR],
            fresh=fresh,
            background=plan.background,
            canvas=target.bound(planes.CANVAS),
            fresh_canvas=fresh_canvas,
            srgb=self.workspace.resident.srgb if fresh_canvas else unused,
        )
        shading = shading_of(plan, batch.cut, target, c.PIXEL_SHAPE)
        if painter is None:
            run_shading(self.device, shade_pixels, target.pixels, shading, paint)
        else:
            painter.shade_pixels(target.pixels, shading, paint)

    def describe(self, batch: Batch, target: Target) -> None:
        variant, described = describing_of(self.plan, batch.cut, c.PIXEL_SHAPE), described_in(self.plan, target)
        owners = target[planes.OWNER]
        self.device.run(describe_pixels, target.pixels, variant, batch.surfaces, self.window, owners, described)
