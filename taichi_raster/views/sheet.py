"""Several views of one moment, from as few renders as they allow, in a labelled grid."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument
from taichi_raster.frame import COUNTERS, Frame
from taichi_raster.pipeline import Pipeline
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.scene import Scene
from taichi_raster.views import panel
from taichi_raster.views.legend import Drawing
from taichi_raster.views.palettes import EMPTY
from taichi_raster.views.panel import View
from taichi_raster.views.renders import Need, Pass, Renders, Selection, merge, select
from taichi_raster.views.text import counted
from taichi_raster.views.xray import draw_xray, xray_needs
from taichi_raster.views.z_fighting import Fight, draw_z_fighting, z_fighting_needs


@dataclass(frozen=True, eq=False)
class Sheet:
    """What `render_views` returns."""

    picture: Array
    """uint8 (H, W, 3), or (H, W, 4) if a transparent background shows in a panel."""
    fights: list[Fight]
    """The pairs of objects that a `z_fighting` view found, the most pixels first."""


def as_views(views: str | View | Iterable[str | View]) -> list[View]:
    items = views if isinstance(views, Iterable) and not isinstance(views, str) else [views]
    checked = [item if isinstance(item, View) else View(item) for item in items]
    if not checked:
        raise InvalidArgument("views is empty: name at least one")
    return checked


def grid(panels: Sequence[Array], columns: int | None = None) -> Array:
    """Panels of one size, row by row, with no gaps. Up to three make one row, and more a near square."""
    if len(panels) == 1:
        return panels[0]
    columns = min(columns or (3 if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))), len(panels))
    rows = math.ceil(len(panels) / columns)
    height, width = panels[0].shape[:2]
    channels = max(pixels.shape[2] for pixels in panels)
    picture = np.empty((rows * height, columns * width, channels), np.uint8)
    picture[..., 3:] = 255
    for index in range(rows * columns):
        row, column = divmod(index, columns)
        cell = picture[row * height : (row + 1) * height, column * width : (column + 1) * width]
        pixels = panels[index] if index < len(panels) else np.array(EMPTY)
        cell[..., : pixels.shape[-1]] = pixels
    return picture


def _needs(view: View, scene: Scene, pipeline: Pipeline, count: tuple[int, ...] | None) -> list[Need]:
    if view.name == "xray":
        assert view.objects is not None
        return xray_needs(pipeline, select(scene, view.objects))
    if view.name == "z_fighting":
        return z_fighting_needs(pipeline)
    return [Need(Pass(pipeline, count), panel.outputs_for(view, pipeline))]


def _draw(view: View, scene: Scene, first: Pass, frames: list[Frame]) -> tuple[Drawing, list[Fight]]:
    if view.name == "xray":
        return draw_xray(frames[0], frames[1], first.count or ()), []
    if view.name == "z_fighting":
        return draw_z_fighting(frames[0], frames[1], frames[2], scene)
    partial = first.count is not None and view.name in COUNTERS
    return panel.draw(view, frames[0], f" of {counted(len(first.count or ()), 'object')}" if partial else ""), []


def render_views(
    renderer: Renders,
    scene: Scene,
    camera: Camera | None = None,
    pipeline: Pipeline | None = None,
    *,
    views: str | View | Iterable[str | View],
    time: float = 0.0,
    count: Selection | None = None,
    background: Any = None,
    legend: bool = True,
    columns: int | None = None,
) -> Sheet:
    """Render what `views` need and lay them out. `time`, `count` and `background` are as for `Renderer.render`."""
    arguments.instance(scene, "scene", Scene)
    arguments.flag(legend, "legend")
    if columns is not None:
        arguments.integer(columns, "columns", 1, 64)
    pipeline = Pipeline() if pipeline is None else arguments.instance(pipeline, "pipeline", Pipeline)
    chosen = None if count is None else select(scene, count)
    plans = [(view, _needs(view, scene, pipeline, chosen)) for view in as_views(views)]

    frames = {
        each: renderer.render(
            scene,
            camera,
            each.pipeline,
            outputs=outputs,
            time=time,
            count=each.count,
            only=each.only,
            background=background,
        )
        for each, outputs in merge(need for _, needs in plans for need in needs).items()
    }

    transparent = background is not None and len(background) == 4 and background[3] < 255
    panels: list[Array] = []
    fights: list[Fight] = []
    for view, needs in plans:
        drawing, found = _draw(view, scene, needs[0].render, [frames[need.render] for need in needs])
        pixels = panel.finish(drawing, legend=legend, alone=len(plans) == 1)
        panels.append(pixels if transparent else pixels[..., :3])
        fights = found or fights
    return Sheet(np.ascontiguousarray(grid(panels, columns)), fights)
