"""A scene and a pipeline, ready to be rendered from any station."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from taichi_raster.analysis.rows import Parts
from taichi_raster.analysis.stations import Station
from taichi_raster.arguments import Size
from taichi_raster.frame import Frame
from taichi_raster.pipeline import Pipeline
from taichi_raster.scene.scene import Scene
from taichi_raster.views.renders import views_at_once

if TYPE_CHECKING:
    from taichi_raster.backend.adapters import Preference
    from taichi_raster.render.renderer import Renderer


@dataclass
class Stage:
    scene: Scene
    pipeline: Pipeline
    backend: Preference = None
    threads: int | None = None
    renderers: Callable[[Size], Renderer] | None = None
    """Supplies them, in place of one of its own."""
    _renderer: Renderer | None = field(default=None, init=False)
    """Only the latest size's is kept, since each holds a copy of the scene on the device."""

    @cached_property
    def parts(self) -> Parts:
        return Parts(self.scene, self.pipeline)

    def _renderer_of(self, size: Size) -> Renderer:
        if self.renderers is not None:
            return self.renderers(size)
        if self._renderer is None or self._renderer.size != size:
            from taichi_raster.render.renderer import Renderer

            self._renderer = Renderer(size, self.backend, threads=self.threads)
        return self._renderer

    def render(
        self,
        station: Station,
        outputs: Sequence[str],
        *,
        pipeline: Pipeline | None = None,
        count: Sequence[int] | None = None,
        clear: bool = True,
    ) -> Frame:
        return self._renderer_of(station.size).render(
            self.scene,
            station.camera,
            pipeline or self.pipeline,
            outputs=outputs,
            time=station.time,
            only=station.only,
            count=count,
            clear=clear,
        )

    def render_alike(self, stations: Sequence[Station], outputs: Sequence[str], pipeline: Pipeline) -> list[Frame]:
        """From stations that differ only in their cameras and times."""
        if len(stations) == 1:
            return [self.render(stations[0], outputs, pipeline=pipeline)]
        cameras, times = [station.camera for station in stations], [station.time for station in stations]
        renderer, only = self._renderer_of(stations[0].size), stations[0].only
        return list(renderer.render_batch(self.scene, cameras, pipeline, outputs=outputs, time=times, only=only))

    def seats(self, stations: Iterable[Station]) -> Iterator[Seat]:
        """One for each station. Neighbours that are alike share their renders."""
        for (size, _), run in itertools.groupby(
            stations, lambda each: (each.size, None if each.only is None else tuple(each.only))
        ):
            while party := list(itertools.islice(run, views_at_once(size, self.scene))):
                frames: dict[Hashable, dict[int, Frame]] = {}
                yield from (Seat(self, party, place, frames) for place in range(len(party)))


@dataclass
class Seat:
    """A station in a party. The first that asks for a render gets it for those after it too, as one batch."""

    stage: Stage
    party: Sequence[Station]
    place: int
    frames: dict[Hashable, dict[int, Frame]]

    @property
    def station(self) -> Station:
        return self.party[self.place]

    def render(self, pipeline: Pipeline, outputs: Sequence[str]) -> Frame:
        if (key := (pipeline, *outputs)) not in self.frames:
            batch = self.stage.render_alike(self.party[self.place :], outputs, pipeline)
            self.frames[key] = dict(enumerate(batch, self.place))
        return self.frames[key][self.place]
