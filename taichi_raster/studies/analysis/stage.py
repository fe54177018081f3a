"""A scene and a pipeline, ready to be rendered from any station."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from taichi_raster.frame import Frame
from taichi_raster.pipeline import Pipeline
from taichi_raster.scene.scene import Scene
from taichi_raster.studies.analysis.stations import Station

if TYPE_CHECKING:
    from taichi_raster.backend.adapters import Preference
    from taichi_raster.render.renderer import Renderer


@dataclass
class Stage:
    scene: Scene
    pipeline: Pipeline
    backend: Preference = None
    threads: int | None = None
    _renderer: Renderer | None = field(default=None, init=False)
    """Only the latest size's is kept, since each holds a copy of the scene on the device."""

    def render(
        self,
        station: Station,
        outputs: Sequence[str],
        *,
        pipeline: Pipeline | None = None,
        count: Sequence[int] | None = None,
    ) -> Frame:
        if self._renderer is None or self._renderer.size != station.size:
            from taichi_raster.render.renderer import Renderer

            self._renderer = Renderer(station.size, self.backend, threads=self.threads)
        return self._renderer.render(
            self.scene,
            station.camera,
            pipeline or self.pipeline,
            outputs=outputs,
            time=station.time,
            only=station.only,
            count=count,
        )
