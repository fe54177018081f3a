"""A lighting, bound to one view of a scene: its depth passes, and the rows that its kernels read."""

from __future__ import annotations

import copy
import functools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.backend.buffer import Buffer, HostBuffer
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.raster import planes, tally
from taichi_raster.lighting import Lighting
from taichi_raster.pipeline import Pipeline
from taichi_raster.render.lighting import rigging
from taichi_raster.render.lighting.painter import Painter
from taichi_raster.render.lighting.shadows import Boxes, Map, View, bulb_maps, sun_maps
from taichi_raster.render.memory.pool import Pool
from taichi_raster.render.memory.target import Target, window_of
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.outputs import COLORS
from taichi_raster.render.prepare.draws import SceneView
from taichi_raster.render.prepare.plan import Pass, Plan, pass_of
from taichi_raster.render.prepare.table import SceneTable, turned_boxes
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.lights import HeadLight, Light, Sun

if TYPE_CHECKING:
    from taichi_raster.render.draw import Drawn

Draw: TypeAlias = Callable[[Plan, list[Target]], "Drawn"]

_FROM_THE_LIGHT = Pipeline(cull="none")
_SHADOWING_ALPHA = 0.5
_MOST_OCCLUSION_PIXELS = 1 << 21
_DEEPEST = 20_000
"""Times its near plane: how far the image for ambient occlusion reaches, so that its 24 bits suffice."""
_COLOR_PLANES = (planes.COLOR, planes.CANVAS)


class _Place(Pool):
    """Hands a pass one given buffer for its depth. Maps change their size every frame, and would fill a real pool."""

    def __init__(self, buffer: Buffer, like: Pool) -> None:
        super().__init__(like.device)
        self._buffer = buffer

    def take(self, purpose: object, words: int) -> Buffer:
        assert purpose is planes.DEPTH
        return self._buffer


class _Depth(NamedTuple):
    """A pass of depth alone, which the statistics call by `name`."""

    name: str
    drawn: Pass


def _seen(table: SceneTable, camera: Camera, size: Size, submitted: Array) -> SceneView:
    """The table is a snapshot, whose meshes a GPU need not take in advance again."""
    seen = SceneView(table, camera, size, submitted=submitted)
    seen.submission = replace(seen.submission, table=None)
    return seen


class Look:
    """A snapshot. All its work waits until colour is drawn."""

    def __init__(self, seen: SceneView, lighting: Lighting, lights: Sequence[Light]) -> None:
        self._table, self._camera, self._size = seen.table.snapshot(), seen.camera, seen.size
        self._submitted, self._in_view = seen.submission.submitted, seen.in_view
        self._lighting, self._lights = lighting, [light for light in lights if light.intensity and any(light.color)]
        self.sees_through = bool(seen.has(seen.in_view, c.GLASS).any())
        self.figures: dict[str, Counter[str]] = {}
        """What its depth passes took, once they are drawn."""
        self._counts = False

    @functools.cached_property
    def _boxes(self) -> tuple[Boxes, Array]:
        """Of all draws, and a mask of those that are submitted and finite. Where a draw has none, its mesh's serves."""
        table = self._table
        centres, half_axes = table.centres, table.half_axes
        with np.errstate(all="ignore"):
            if (unknown := np.isnan(centres[0])).any():
                centres, half_axes = centres.copy(), half_axes.copy()
                centres[:, unknown], half_axes[:, :, unknown] = turned_boxes(
                    table.transforms[:, :, unknown], table.bounds[unknown, 1]
                )
            return Boxes(centres, half_axes), self._submitted & (
                np.abs(centres).sum(axis=0) + np.abs(half_axes).sum(axis=(0, 1)) < 1e30
            )

    def _boxes_of(self, chosen: Array) -> Boxes:
        (centres, half_axes), usable = self._boxes
        return Boxes(centres[:, chosen & usable], half_axes[:, :, chosen & usable])

    def _has(self, traits: int) -> Array:
        found: Array = self._table.rows["traits"] & traits != 0
        return found

    def _lowest_point(self) -> float | None:
        """A turned box reaches below what it holds, so the lowest are looked into. Those on a GPU are left there."""
        table, chosen = self._table, np.flatnonzero(self._boxes[1])
        bottoms, lowest = self._boxes_of(self._boxes[1]).along(np.eye(3)[1:2])[0, 0], math.inf
        for draw, bottom in sorted(zip(chosen.tolist(), bottoms.tolist(), strict=True), key=lambda pair: pair[1]):
            if bottom >= lowest:
                break
            run, row, up = table.runs[draw], table.rows[draw], table.transforms[1, :, draw]
            if (
                not run.kind
                and np.count_nonzero(up[:3]) > 1
                and isinstance(points := run.clusters.positions, np.ndarray)
            ):
                bottom = max(
                    bottom, float(np.nanmin(points[row["first_vertex"] :][: row["vertex_count"]] @ up[:3]) + up[3])
                )
            lowest = min(lowest, bottom)
        return lowest if len(chosen) else None

    @functools.cached_property
    def _view(self) -> View:
        in_view, ground = np.zeros(len(self._submitted), bool), self._lighting.ground
        in_view[self._in_view] = True
        level = None if ground is False else self._lowest_point() if ground is True else float(ground)
        origins, rays = rigging.rays_of(self._camera, self._size)
        return View(self._camera, origins, rays, self._size, self._boxes_of(in_view), level)

    @functools.cached_property
    def maps(self) -> list[list[Map]]:
        """Each light's."""
        casters = self._boxes_of(~self._has(c.SHADOWLESS))

        def maps_of(light: Light) -> list[Map]:
            if isinstance(light, HeadLight) or not light.shadows or not casters.centres.size:
                return []
            return list(sun_maps(light, self._view, casters) if isinstance(light, Sun) else bulb_maps(light, casters))

        return [maps_of(light) for light in self._lights]

    def _shadow_pass(self, shadow: Map) -> _Depth:
        seen = _seen(self._table, shadow.camera, shadow.size, self._submitted & ~self._has(c.SHADOWLESS))
        blends = seen.has(seen.in_view, c.BLENDED).any()
        pipeline = replace(_FROM_THE_LIGHT, owner_alpha=_SHADOWING_ALPHA) if blends else _FROM_THE_LIGHT
        return _Depth("shadows", pass_of(seen, seen.in_view, pipeline))

    def _occlusion_pass(self, cull: str) -> tuple[_Depth, Camera, int] | None:
        """With its camera, and how many times the frame is halved for it."""
        lighting, camera, receivers = self._lighting, self._camera, self._view.receivers
        if not (lighting.ambient_occlusion and lighting.environment is not None and receivers.centres.size):
            return None
        if camera.perspective:
            near = max(camera.near, min(receivers.distances(camera.eye)[1], camera.far) / _DEEPEST)
            camera = replace(camera, near=near)
        (width, height), shift = self._size, 1
        while (width >> shift) * (height >> shift) > _MOST_OCCLUSION_PIXELS:
            shift += 1
        size = math.ceil(width / 2**shift), math.ceil(height / 2**shift)
        stretched = replace(camera, lens=camera.clip_rows(self._size)[:2], fits_aspect=False)
        seen = _seen(self._table, stretched, size, self._submitted & ~self._has(c.SHADOWLESS | c.BLENDED))
        return _Depth("ambient_occlusion", pass_of(seen, seen.in_view, Pipeline(cull=cull))), camera, shift

    def _draw_depths(
        self, workspace: Workspace, depths: list[_Depth], starts: list[int], maps: Buffer, draw: Draw
    ) -> None:
        device, figures = workspace.device, {"shadows": Counter[str](maps=0, texels=0, triangles_rasterized=0)}
        for (name, drawn), start, end in zip(depths, starts, starts[1:], strict=False):
            own = (
                HostBuffer(maps.words[start:end])
                if isinstance(maps, HostBuffer)
                else workspace.scratch("map", end - start)
            )
            target = Target(_Place(own, workspace.pool), window_of(drawn.draws.size, 1, 0, 0, *drawn.draws.size))
            sums = draw(
                Plan(drawn, (), frozenset(), clears=True, query="all" if self._counts else None), [target]
            ).sums()
            if not device.is_host:
                device.copy(maps, start, own, end - start)
            counted = {"fragments": int(sums.tallies[:, tally.FRAGMENTS].sum())} if self._counts else {}
            figures.setdefault(name, Counter()).update(
                maps=1, texels=math.prod(drawn.draws.size), triangles_rasterized=int(sums.rasterized().sum()), **counted
            )
        self.figures.update(figures)

    def painter(self, workspace: Workspace, plan: Plan, draw: Draw) -> Painter:
        """Draw the depth passes, for a plan that is about to be painted."""
        self._counts |= bool(plan.counters)
        occlusion = self._occlusion_pass(plan.pipeline.cull)
        depths = [self._shadow_pass(shadow) for maps in self.maps for shadow in maps]
        depths += [occlusion[0]] * 2 if occlusion else []  # the second is the room for its result
        windows = (window_of(depth.drawn.draws.size, 1, 0, 0, *depth.drawn.draws.size) for depth in depths)
        starts = np.cumsum([0, *(window.pitch * window.rows for window in windows)]).tolist()
        maps = workspace.scratch("maps", starts[-1] + c.BIN)
        self._draw_depths(workspace, depths[:-1] if occlusion else depths, starts, maps, draw)

        small = (
            rigging.Small(occlusion[1], occlusion[0].drawn.draws.size, occlusion[2], *starts[-3:-1])
            if occlusion
            else None
        )
        words = rigging.rig_of(self._lighting, self._lights, self.maps, starts, self._view, small, plan.draws.world)
        painter = Painter(workspace, plan, self._lighting, words, maps, has_ground=self._view.ground is not None)
        if occlusion:
            painter.find_occlusion(starts[-1] - starts[-2])
        return painter

    def paint_apart(self, plan: Plan, targets: list[Target], draw: Draw) -> None:
        """Give the targets their colour by a pass in which glass is blended, and which leaves nothing else."""
        table, look = copy.copy(self._table), copy.copy(self)
        table.rows = table.rows.copy()
        table.rows["traits"] |= c.BLENDED * self._has(c.GLASS)
        look.sees_through, look._counts = False, bool(plan.counters)
        pipeline = replace(plan.pipeline, occlusion="off", owner_alpha=None, discard_transparent=False)
        seen = _seen(table, self._camera, self._size, self._submitted)
        picture = replace(
            plan.drawn, draws=seen.draws(seen.in_order(seen.in_view, pipeline.order)), pipeline=pipeline, look=look
        )
        wanted = tuple(name for name in plan.outputs if name in COLORS)
        alone = Plan(picture, wanted, frozenset([planes.COLOR]), clears=plan.clears, is_reused=plan.is_reused)
        painted = draw(alone, [target.only(_COLOR_PLANES, copied=[planes.DEPTH, planes.STENCIL]) for target in targets])
        for target, other in zip(targets, painted.targets, strict=True):
            target.drop(*_COLOR_PLANES)
            target.complete_from(other.only(_COLOR_PLANES))
