"""The launches of a lit pass."""

from __future__ import annotations

import weakref

from taichi_raster.arguments import Array
from taichi_raster.backend.buffer import Buffer
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.lighting.backdrop import paint_backdrop
from taichi_raster.kernels.lighting.bins import ENTRIES, ENTRY_LANES, Queues, shade_lit_bins
from taichi_raster.kernels.lighting.occlusion import find_occlusion
from taichi_raster.kernels.lighting.pixels import shade_lit_pixels
from taichi_raster.kernels.lighting.rig import Lights
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.shading.materials import Shading
from taichi_raster.kernels.shading.pixels import PixelPaint
from taichi_raster.kernels.shading.shade import Paint
from taichi_raster.lighting import Lighting
from taichi_raster.render.lighting.panoramas import Environment, environment_of
from taichi_raster.render.memory.target import Target
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.prepare.plan import Plan
from taichi_raster.render.schedules.shading import run_shading

_UPLOADED: weakref.WeakKeyDictionary[Workspace, tuple[Environment, Buffer]] = weakref.WeakKeyDictionary()
"""The environment that each was last lit by."""


def _radiance(workspace: Workspace, environment: Environment) -> Buffer:
    if workspace not in _UPLOADED or _UPLOADED[workspace][0] is not environment:
        _UPLOADED[workspace] = environment, workspace.pool.upload(environment.words)
    return _UPLOADED[workspace][1]


class Painter:
    def __init__(
        self, workspace: Workspace, plan: Plan, lighting: Lighting, rig: Array, maps: Buffer, *, has_ground: bool
    ) -> None:
        self._workspace, self._device, self._plan = workspace, workspace.device, plan
        self._lights = Lights(workspace.pool.upload(rig), _radiance(workspace, environment_of(lighting)), maps)
        self._shape = c.CPU_SHAPE if self._device.is_host else c.PIXEL_SHAPE
        self._has_backdrop = has_ground or lighting.sky

    def find_occlusion(self, pixels: int) -> None:
        self._device.run(find_occlusion, pixels // self._shape.stamp**2, self._shape, self._lights)

    def paint_backdrop(self, target: Target) -> None:
        """For a target that has no colour yet. Shading fills in a plain background by itself."""
        if self._has_backdrop:
            given = target.window, self._plan.background, self._workspace.resident.srgb, target.add(planes.COLOR)
            self._device.run(paint_backdrop, target.pixels // self._shape.stamp**2, self._shape, self._lights, *given)

    def _lit(self, shading: Shading) -> Shading:
        """One variant serves with and without blending, since the light takes far longer than that."""
        is_mapped = bool(self._plan.draws.submission.traits & c.MAPPED) and not shading.points
        return shading._replace(textured=is_mapped, direct=False)

    def shade_bins(self, bins: int, shading: Shading, paint: Paint) -> None:
        queues = self._workspace.scratch("surfels", self._device.max_threads * ENTRIES * ENTRY_LANES * shading.lanes)
        run_shading(self._device, shade_lit_bins, bins, self._lit(shading), paint, self._lights, Queues(queues, queues))

    def shade_pixels(self, pixels: int, shading: Shading, paint: PixelPaint) -> None:
        run_shading(self._device, shade_lit_pixels, pixels, self._lit(shading), paint, self._lights)
