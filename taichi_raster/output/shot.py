"""A still or a clip of a scene, from its settings to its file."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from taichi_raster import arguments
from taichi_raster.arguments import Size
from taichi_raster.errors import InvalidArgument
from taichi_raster.frame import OUTPUTS, Frame
from taichi_raster.output.viewpoint import Viewpoint
from taichi_raster.output.writer import Writer
from taichi_raster.pipeline import Pipeline, check
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.scene import Scene
from taichi_raster.views.panel import View
from taichi_raster.views.renders import Renders, Selection, select
from taichi_raster.views.sheet import Sheet, as_views, render_views
from taichi_raster.views.z_fighting import Fight, total


@dataclass(frozen=True, kw_only=True)
class Shot:
    """Everything that decides the pixels of each frame, apart from the scene."""

    views: Sequence[View] = (View("color"),)
    size: Size = (1280, 720)
    """Of one panel."""
    viewpoint: Viewpoint = field(default_factory=Viewpoint)
    pipeline: Pipeline = field(default_factory=Pipeline)
    frames: int = 1
    fps: float = 30
    time: float = 0
    """Of the first frame."""
    turn: float = 360
    """Degrees that the camera turns over the clip. A full turn loops without a repeated frame."""
    count: Selection | None = None
    background: Any = None
    legend: bool = True
    columns: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "views", tuple(as_views(self.views)))
        arguments.size(self.size)
        arguments.integer(self.frames, "frames", 1, 10**9)
        arguments.number(self.fps, "fps", 0.01, 1000)
        arguments.number(self.time, "time")
        arguments.number(self.turn, "turn")
        if self.columns is not None:
            arguments.integer(self.columns, "columns", 1, 64)
        check(self.pipeline)


class Take:
    """A shot bound to its scene. Any frame can be rendered on its own, in any order."""

    def __init__(self, shot: Shot, scene: Scene) -> None:
        """Raises if the shot does not suit the scene, before anything is rendered."""
        views = [
            view if view.objects is None else replace(view, objects=select(scene, view.objects)) for view in shot.views
        ]
        self.shot = replace(shot, views=views, count=None if shot.count is None else select(scene, shot.count))
        self.scene = scene
        scene.pose(shot.time)
        self._camera_at = shot.viewpoint.follow(scene, shot.size)
        camera = self._camera_at(0)
        check(shot.pipeline, (camera.near, camera.far), camera.perspective)

    def moment(self, index: int) -> tuple[float, Camera]:
        """The time and camera of a frame. This poses a scene that has cameras, since they may be animated."""
        time = self.shot.time + index / self.shot.fps
        if self.scene.cameras:
            self.scene.pose(time)
        return time, self._camera_at(self.shot.turn * index / self.shot.frames)

    def sheet(self, renderer: Renders, index: int) -> Sheet:
        shot = self.shot
        time, camera = self.moment(index)
        return render_views(
            renderer,
            self.scene,
            camera,
            shot.pipeline,
            views=shot.views,
            time=time,
            count=shot.count,
            background=shot.background,
            legend=shot.legend,
            columns=shot.columns,
        )

    def frame(self, renderer: Renders, index: int) -> Frame:
        """The raw outputs that the views are named after."""
        shot = self.shot
        time, camera = self.moment(index)
        return renderer.render(
            self.scene,
            camera,
            shot.pipeline,
            outputs=[view.name for view in shot.views],
            time=time,
            count=shot.count,
            only=None,
            background=shot.background,
        )


class Recording(NamedTuple):
    backend: str
    fights: list[Fight]
    """What a `z_fighting` view found, summed over the frames."""


def record(
    shot: Shot,
    load_scene: Callable[[], Scene],
    path: str | os.PathLike[str],
    *,
    backend: str | list[str] | None = None,
    threads: int | None = None,
    progress: Callable[[int], None] = lambda done: None,
) -> Recording:
    """Render a shot to `path`. The cheapest checks come first: the path, then the scene, then the backend."""
    with Writer(path, fps=shot.fps, frames=shot.frames) as writer:
        for view in shot.views:
            if writer.raw and view.name not in OUTPUTS:
                raise InvalidArgument(f"{view.name} is a picture and not an output, so it cannot be stored in {path}")
        take = Take(shot, load_scene())

        from taichi_raster.renderer import Renderer

        renderer = Renderer(shot.size, backend, threads=threads)
        fights: list[Fight] = []
        for index in range(shot.frames):
            progress(index)
            if writer.raw:
                writer.write(take.frame(renderer, index))
            else:
                sheet = take.sheet(renderer, index)
                writer.write(sheet.picture)
                fights = total([*fights, *sheet.fights])
    progress(shot.frames)
    return Recording(renderer.backend, fights)
