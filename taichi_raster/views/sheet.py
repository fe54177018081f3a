"""Several views of one moment, from as few renders as they allow, in a labelled grid."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PIL import Image

from taichi_raster import arguments
from taichi_raster.arguments import Array, Size
from taichi_raster.colors import parse_color
from taichi_raster.errors import InvalidArgument
from taichi_raster.frame import Frame, FrameBatch
from taichi_raster.pipeline import Pipeline
from taichi_raster.render.outputs import COUNTERS
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.framing import subject_bounds
from taichi_raster.scene.scene import Scene
from taichi_raster.scene.selection import Selection
from taichi_raster.text import counted
from taichi_raster.views import captions, panel
from taichi_raster.views.culled import culled_needs, draw_culled
from taichi_raster.views.legend import Drawing, add_caption
from taichi_raster.views.palettes import EMPTY, without_alpha
from taichi_raster.views.panel import View
from taichi_raster.views.picture import Picture, to_png
from taichi_raster.views.renders import Moment, Need, Renders, Setup, merge, render_moment, select
from taichi_raster.views.xray import draw_xray, xray_needs
from taichi_raster.views.z_fighting import Fight, draw_z_fighting, z_fighting_needs

_MOST_IN_A_NOTEBOOK, _WIDEST_IN_A_NOTEBOOK = 36, 1920
"""Of a batch: views, and pixels."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """What `render_views` returns."""

    picture: Array
    """uint8 (H, W, 3), or (H, W, 4) if a transparent background shows in a panel."""
    fights: list[Fight]
    """The pairs of objects that a `z_fighting` view found, the most pixels first."""
    frames: list[Frame]
    """The frame behind each panel. Panels that share a render have the same one."""

    def _repr_png_(self) -> bytes:
        return to_png(np.asarray(self.picture))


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


def batch_png(batch: FrameBatch) -> bytes | None:
    """How a notebook shows a batch: views from all over it, each as a frame would be, and scaled down to fit."""
    chosen = np.linspace(0, len(batch) - 1, min(len(batch), _MOST_IN_A_NOTEBOOK)).round().astype(int)
    pictures = [panel.frame_picture(batch[view]) for view in chosen.tolist()]
    if not pictures or pictures[0] is None:
        return None
    columns = math.ceil(math.sqrt(len(pictures)))
    factor = math.ceil(columns * batch.size[0] / _WIDEST_IN_A_NOTEBOOK)
    return to_png(grid([np.asarray(Image.fromarray(np.asarray(each)).reduce(factor)) for each in pictures], columns))


def _needs(view: View, scene: Scene, shared: Setup, size: Size) -> list[Need]:
    """The first is the panel's own frame, from which its caption takes the figures."""
    own, *other = (replace(shared, pipeline=pipeline) for pipeline in panel.pipelines_of(view, shared.pipeline))
    if view.name == "xray":
        assert view.objects is not None
        needs = xray_needs(own.pipeline, select(scene, view.objects))
    elif view.name == "z_fighting":
        needs = z_fighting_needs(own.pipeline)
    elif view.name == "culled":
        needs = culled_needs(own, np.array(view.area or subject_bounds(scene, scene.bounds)), size)
    else:
        needs = [Need(render, panel.outputs_for(view, render.pipeline)) for render in (own, *other)]
    return [Need(needs[0].render, needs[0].outputs + panel.layer_outputs(view)), *needs[1:]]


def _draw(view: View, scene: Scene, first: Setup, frames: list[Frame]) -> tuple[Drawing, list[Fight]]:
    if view.name == "xray":
        return draw_xray(frames[0], frames[1], first.count or ()), []
    if view.name == "z_fighting":
        return draw_z_fighting(frames[0], frames[1], frames[2], scene)
    if view.name == "culled":
        return draw_culled(frames[0], frames[1], frames[2], first.only), []
    if view.minus is not None:
        return panel.draw_difference(view, frames[0], frames[1]), []
    partial = first.count is not None and view.name in COUNTERS
    return panel.draw(view, frames[0], f" of {counted(len(first.count or ()), 'object')}" if partial else ""), []


class Panels:
    """Some views of one moment: the passes that they need, each once, and their pictures from those passes' frames."""

    def __init__(
        self, scene: Scene, shared: Setup, views: Sequence[View], size: Size, time: float | None, background: Any
    ) -> None:
        self._scene, self._views, self._time = scene, views, time
        self._needs = {id(view): _needs(view, scene, shared, size) for view in views}
        color = parse_color(background, "background") if isinstance(background, str) else background
        self._is_transparent = color is not None and len(color) == 4 and color[3] < 255

    def passes(self, *also: Need) -> dict[Setup, list[str]]:
        """`also`: what else is wanted of this moment, which shares the renders."""
        return merge(itertools.chain(*self._needs.values(), also))

    def drawing(self, view: View, frames: Mapping[Setup, Frame]) -> tuple[Drawing, Frame, list[Fight]]:
        """One of the views before its legend is laid over it, and its own frame."""
        needs = self._needs[id(view)]
        own = [frames[need.render] for need in needs]
        drawing, fights = _draw(view, self._scene, needs[0].render, own)
        return panel.add_layers(view, drawing, own[0]), own[0], fights

    def draw(self, view: View, frames: Mapping[Setup, Frame], *, index: int, legend: bool, alone: bool) -> Sheet:
        """One of the views, as a sheet of one panel."""
        drawing, frame, fights = self.drawing(view, frames)
        pixels = panel.finish(drawing, legend=legend, alone=alone or bool(view.caption))
        if view.caption:
            add_caption(pixels, captions.fill(view.caption, frame, index=index, time=self._time or 0.0))
        return Sheet(pixels if self._is_transparent else without_alpha(pixels), fights, [frame])

    def sheet(self, frames: Mapping[Setup, Frame], *, index: int, legend: bool, columns: int | None) -> Sheet:
        alone = len(self._views) == 1
        drawn = [self.draw(view, frames, index=index, legend=legend, alone=alone) for view in self._views]
        fights = next((each.fights for each in reversed(drawn) if each.fights), [])
        picture = grid([each.picture for each in drawn], columns).view(Picture)
        return Sheet(picture, fights, [each.frames[0] for each in drawn])


def render_views(
    renderer: Renders,
    scene: Scene,
    camera: Camera | None = None,
    pipeline: Pipeline | None = None,
    *,
    views: str | View | Iterable[str | View],
    time: float | None = 0.0,
    index: int = 0,
    count: Selection | None = None,
    only: Selection | None = None,
    background: Any = None,
    legend: bool = True,
    columns: int | None = None,
    lighting: Any = None,
    uniforms: Mapping[str, Any] | None = None,
) -> Sheet:
    """Render what `views` need and lay them out.

    `time`, `count`, `only`, `background`, `lighting` and `uniforms` are as for `Renderer.render`. `index` is the
    `{frame}` of captions.
    """
    arguments.instance(scene, "scene", Scene)
    arguments.flag(legend, "legend")
    if columns is not None:
        arguments.integer(columns, "columns", 1, 64)
    pipeline = Pipeline() if pipeline is None else arguments.instance(pipeline, "pipeline", Pipeline)
    shared = Setup(
        pipeline, None if count is None else select(scene, count), None if only is None else select(scene, only)
    )
    panels = Panels(scene, shared, panel.heeded(as_views(views)), renderer.size, time, background)
    frames = render_moment(
        renderer, scene, Moment(camera, time, panels.passes()), background, lighting=lighting, uniforms=uniforms
    )
    return panels.sheet(frames, index=index, legend=legend, columns=columns)
