"""A shot bound to its scene, of which any frame can be rendered on its own, in any order."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from taichi_raster.errors import InvalidArgument, located
from taichi_raster.formats import files_of
from taichi_raster.frame import Frame
from taichi_raster.lighting import Lighting
from taichi_raster.output import datasets
from taichi_raster.output.stills import as_arrays
from taichi_raster.output.writer import holds_many
from taichi_raster.pipeline import Pipeline, check
from taichi_raster.render.outputs import DECLARED
from taichi_raster.scene import portable
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.framing import swept_bounds
from taichi_raster.scene.scene import Scene
from taichi_raster.shots.motion import Timeline, Turntable
from taichi_raster.shots.shot import MOST_FRAMES, Shot
from taichi_raster.views.captions import flatten
from taichi_raster.views.depth import steady_ends
from taichi_raster.views.panel import COMPARISONS, View, pipelines_of
from taichi_raster.views.renders import Chosen, Moment, Need, Renders, Setup, render_moments, select
from taichi_raster.views.sheet import Panels, Sheet, render_views
from taichi_raster.views.z_fighting import Fight

if TYPE_CHECKING:
    from taichi_raster.render.renderer import Renderer

_DEFAULT_SECONDS = 4


@dataclass(frozen=True, eq=False)
class ShotFrame(Sheet):
    """One frame of a shot: a sheet, and the moment that it shows."""

    index: int
    time: float
    camera: Camera


class Stored(NamedTuple):
    """One frame of a shot, ready for its files."""

    contents: list[Any]
    """For each of the shot's parts."""
    frames: list[Frame]
    fights: list[Fight]


class _Order(NamedTuple):
    """What the files need of one frame."""

    number: int
    moment: Moment
    panels: Panels
    values: dict[int, Need]
    """By their numbers, for the parts that hold values and not pictures."""


def figures(frames: list[Frame]) -> dict[str, Any]:
    """The statistics of panels' frames. If these are not all one, each has the number of its first panel in front."""
    distinct = [(number, frame) for number, frame in enumerate(frames, 1) if frame not in frames[: number - 1]]
    prefix = "panel{}." if len(distinct) > 1 else ""
    return {name: value for n, frame in distinct for name, value in flatten(frame.stats, prefix.format(n)).items()}


def _length(shot: Shot, scene: Scene, ranged: bool) -> int:
    """The frames that were asked for, or listed; else a clip lasts as long as its keyframes or its animation."""
    if frames := shot.frames or shot.motion.listed:
        return frames
    outputs = [Path(part.output) for part in shot.parts if part.output is not None]
    if outputs and not any(map(holds_many, outputs)) and not ranged:
        return 1
    if shot.motion.keys is not None:
        return max(1, min(MOST_FRAMES, round((float(shot.motion.keys.times[-1]) - shot.time) * shot.fps) + 1))
    if not outputs and not ranged:
        return 1
    animated = scene.clip.duration if scene.clip is not None and 0 < scene.clip.duration < math.inf else 0
    return max(1, min(MOST_FRAMES, round((animated or _DEFAULT_SECONDS) * shot.fps)))


def check_storable(shot: Shot) -> None:
    """Raise unless the shot's output can hold what its panels show."""
    if shot.table and not shot.raw:
        View("objects")
    for view in shot.views if shot.suffix in (".npz", ".exr") else ():
        if view.name in COMPARISONS or view.minus is not None:
            what = view.name if view.minus is None else "a difference"
            raise InvalidArgument(f"{what} is a picture and not an output, so it cannot be stored in {shot.output}")
    if shot.suffix == ".exr":
        if len(shot.views) > 1:
            raise InvalidArgument(f"{shot.output} holds one view, not {len(shot.views)}: put {{view}} in its name")
        if DECLARED[name := _outputs_of(shot)[0]].dtype != "float32":
            raise InvalidArgument(
                f"{name} is not an image of floats, so it cannot be stored in {shot.output}: "
                f"give it a PNG or NPZ file, with --view-output {name}=FILE if there are other views"
            )
    if shot.raw and len({pipelines_of(view, shot.pipeline)[0] for view in shot.views}) > 1:
        raise InvalidArgument(f"{shot.output} holds the outputs of one render, but the panels' pipelines differ")


def _pipeline_of(shot: Shot) -> Pipeline:
    return pipelines_of(shot.views[0], shot.pipeline)[0] if shot.views else shot.pipeline


def _outputs_of(shot: Shot) -> tuple[str, ...]:
    """An EXR file has the colour as light, which is not cut off at white."""
    names = ["linear_color" if view.name == "color" and shot.suffix == ".exr" else view.name for view in shot.views]
    return tuple(names + ["objects"] * shot.table)


def _values(shot: Shot, frame: Frame, index: int) -> Any:
    """What a file of values holds of a frame."""
    names = _outputs_of(shot)
    if shot.raw:
        return as_arrays({name: frame[name] for name in frame.outputs if name in names})
    with located(f"frame {index}"):
        return frame[names[0]] if shot.suffix == ".exr" else datasets.to_grey(frame, names[0], shot.depth_scale)


class Take:
    def __init__(self, shot: Shot, scene: Scene | None = None, *, ranged: bool = False) -> None:
        """Loads the scene, unless it is given. Raises if the shot does not suit it, before anything is rendered.

        ranged: a range picks from the clip, which then has its whole length even if the output is one picture.
        """
        self.shot, self._parts = shot, shot.parts
        self.loaded = shot.source() if scene is None else scene
        self.inputs = [*shot.inputs, *files_of(self.loaded)]
        self.frames = _length(shot, self.loaded, ranged)
        times = [pose.time for pose in shot.motion.poses if pose.time is not None]
        self.timeline = Timeline(shot.time, shot.fps, self.frames, times)
        self._sets = None
        if shot.pvs is not None:
            from taichi_raster.scene.visible_sets import VisibleSets

            if shot.motion.kind == "turntable":
                raise InvalidArgument("visible sets hold for a scene that stands still, and a turntable turns it")
            self._sets = VisibleSets.load(shot.pvs).lookup(self.loaded)
        self.loaded.pose(self.timeline.time(0))
        self.scene, self._camera_at = shot.motion.follow(self.loaded, shot.size, self.timeline)
        self.scene.pose(self.timeline.time(0))
        self.count = None if shot.count is None else select(self.scene, shot.count)
        self.lighting = self._steady(shot.lighting)
        camera = self._camera_at(0)
        self._views = [self._bound(view, camera) for view in shot.views]
        for pipeline in (shot.pipeline, *(each for view in shot.views for each in pipelines_of(view, shot.pipeline))):
            check(pipeline, (camera.near, camera.far), camera.perspective)

    def _steady(self, lighting: Lighting | None) -> Lighting | None:
        """The ground stays where it is through a clip."""
        if lighting is None:
            return None
        lighting.lights_in(self.scene)
        if lighting.ground is not True or self.frames == 1:
            return lighting
        times = [self.timeline.time(index) for index in self.timeline.samples()]
        return replace(lighting, ground=float(swept_bounds(self.scene, times)[0, 1]))

    def _bound(self, view: View, camera: Camera) -> View:
        """With what it needs of the scene worked out once, for all frames."""
        if view.name == "xray" and view.objects is not None:
            return replace(view, objects=select(self.scene, view.objects))
        if view.name == "culled" and view.area is None:
            times = [self.timeline.time(index) for index in self.timeline.samples()]
            return replace(view, area=swept_bounds(self.scene, times, subject=True))
        if view.name == "linear_depth" and self.frames > 1:  # a colour means the same all through a clip
            low, high = steady_ends(camera, view.min, view.max)
            return replace(view, min=low, max=high)
        return view

    def moment(self, index: int) -> tuple[float, Camera]:
        """The time and camera of a frame. This may pose the scene, whose camera may be animated."""
        return self.timeline.time(index), self._camera_at(index)

    def unturned(self, camera: Camera, time: float) -> Camera:
        """The camera in the scene's own space, in which it is the camera that a turntable moves."""
        clip = self.scene.clip
        if not isinstance(clip, Turntable):
            return camera
        return replace(camera, view=portable.matmul(camera.view, clip.turn(time)))

    def only(self, camera: Camera) -> Chosen | None:
        """The objects of the visible set that the camera is in, or None for all."""
        visible = None if self._sets is None else self._sets(camera.eye)
        return None if visible is None else Chosen(np.asarray(visible).tolist())

    def sheet(self, renderer: Renders, index: int) -> ShotFrame:
        shot, (time, camera) = self.shot, self.moment(index)
        sheet = render_views(
            renderer,
            self.scene,
            camera,
            shot.pipeline,
            views=self._views,
            time=time,
            index=index,
            count=self.count,
            only=self.only(camera),
            background=shot.background,
            lighting=self.lighting,
            legend=shot.legend and not shot.bare,
            columns=shot.columns,
        )
        return ShotFrame(sheet.picture, sheet.fights, sheet.frames, index, time, camera)

    def _order(self, index: int) -> _Order:
        shot, (time, camera) = self.shot, self.moment(index)
        shared = Setup(shot.pipeline, self.count, self.only(camera))
        values = {
            number: Need(replace(shared, pipeline=_pipeline_of(part)), _outputs_of(part))
            for number, part in enumerate(self._parts)
            if part.holds_values
        }
        shown = [view for number, view in enumerate(self._views) if (number if shot.files else 0) not in values]
        panels = Panels(self.scene, shared, shown, shot.size, time, shot.background)
        return _Order(index, Moment(camera, time, panels.passes(*values.values())), panels, values)

    def _fill(self, order: _Order, frames: dict[Setup, Frame]) -> Stored:
        """A view with a file of its own is as it would be alone."""
        shot, index, stored = self.shot, order.number, Stored([], [], [])
        legend = shot.legend and not shot.bare
        for number, part in enumerate(self._parts):
            if number in order.values:
                stored.frames.append(frame := frames[order.values[number].render])
                stored.contents.append(_values(part, frame, index))
                continue
            if shot.files:
                sheet = order.panels.draw(self._views[number], frames, index=index, legend=legend, alone=True)
            else:
                sheet = order.panels.sheet(frames, index=index, legend=legend, columns=shot.columns)
            stored.frames.extend(sheet.frames)
            stored.contents.append(np.asarray(sheet.picture))
            stored.fights.extend(sheet.fights)
        return stored

    def stored(self, renderer: Renderer, indices: Sequence[int]) -> Iterator[Stored]:
        """Some frames, which are rendered together."""
        orders = [self._order(index) for index in indices]
        frames = render_moments(
            renderer, self.scene, [order.moment for order in orders], self.shot.background, lighting=self.lighting
        )
        return map(self._fill, orders, frames)
