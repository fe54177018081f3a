"""Drawing a batch of views: in stacks where it can be, and else one by one."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from taichi_raster import arguments
from taichi_raster.errors import InvalidArgument
from taichi_raster.pipeline import Pipeline
from taichi_raster.render.contents import Results
from taichi_raster.render.draw import Drawing
from taichi_raster.render.dressing import dressed
from taichi_raster.render.framebuffer import Framebuffer
from taichi_raster.render.memory.target import cover_stack, most_views
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.occlusion.culling import cull
from taichi_raster.render.prepare.plan import Pass, Plan, carried_by
from taichi_raster.render.stacking import Pose, Room, Style, stacks_of
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.scene import Scene


class Moment(NamedTuple):
    """Views that follow each other, and show one scene at one time."""

    scene: Scene
    time: float | None
    cameras: list[Camera | None]
    is_still: bool
    """No other moment moves that scene."""


def moments_of(scenes: Any, cameras: Any, times: Any) -> list[Moment]:
    """From the arguments of `render_batch`, of which each is one for all views, or a list."""
    given = {"scene": scenes, "cameras": cameras, "time": times}
    lists = {
        name: list(value)
        for name, value in given.items()
        if np.iterable(value) and not isinstance(value, str | numbers.Number)
    }
    if len({len(items) for items in lists.values()}) > 1:
        lengths = " and ".join(f"{len(items)} in {name}" for name, items in lists.items())
        raise InvalidArgument(f"a batch takes one for all views, or one for each, but there are {lengths}")
    views = len(next(iter(lists.values()))) if lists else 1
    scenes, cameras, times = (lists.get(name, [value] * views) for name, value in given.items())
    for scene in lists.get("scene", [given["scene"]]):
        arguments.instance(scene, "scene", Scene)
    for time in lists.get("time", [given["time"]]):
        if time is not None:
            arguments.number(time, "time")
    for camera in cameras:
        if camera is not None:
            arguments.instance(camera, "each of cameras", Camera)

    if None in times and any(time is not None for time in times):
        raise InvalidArgument("time=None draws a scene as it stands, so it cannot go in a list with times that move it")

    keys = [(scene, None if scene.clip is None else time) for scene, time in zip(scenes, times, strict=True)]
    first_times = dict(reversed(keys))
    moved = {scene for scene, time in keys if time != first_times[scene]}
    runs = itertools.groupby(zip(keys, cameras, strict=True), lambda view: view[0])
    return [Moment(scene, time, [camera for _, camera in run], scene not in moved) for (scene, time), run in runs]


class BatchDrawer:
    def __init__(self, workspace: Workspace, results: Results, earlier: Framebuffer | None) -> None:
        """Each view goes on from the `earlier` frame, if there is one."""
        self._workspace, self._results, self._earlier, self._names = workspace, results, earlier, results.names
        self._puts_off_fates = not workspace.habits.expect_statistics()

    def _draw(self, drawn: Pass, places: Sequence[int], again: Callable[[int], Pass] | None = None) -> None:
        workspace, names = self._workspace, self._names
        if self._earlier is not None:
            plan, drawing = self._earlier.branch(workspace, drawn, names)
        else:
            puts_off = self._puts_off_fates and again is not None
            plan = Plan(drawn, names, carried_by(names), clears=True, is_reused=False, puts_off_fates=puts_off)
            targets = cover_stack(workspace, drawn.draws.size, drawn.pipeline.samples, len(places))
            drawing = Drawing(workspace, plan, targets)
        self._results.add(workspace, plan, drawing, places, again=again)

    def _most_views(self, pipeline: Pipeline) -> int:
        return most_views(self._workspace, self._results.size, pipeline.samples) if self._earlier is None else 1

    def _draw_alone(self, pose: Pose, place: int, style: Style) -> None:
        """Occlusion culling goes back and forth between the host and the device, and shadows fit one view."""
        seen, clear = pose.seen(place, style.size), self._earlier is None
        if not len(seen.in_view):
            pose.advice.explain_empty(pose.table, seen.camera)
        survivors, drawn = cull(self._workspace, seen, style.pipeline, style.background, self._names, clear=clear)
        survivors = dressed(survivors, seen, style.lighting, pose.lights, style.uniforms)
        if drawn is None:
            self._draw(survivors, [place])
        else:
            plan = Plan(survivors, self._names, carried_by(self._names), clears=True)
            self._results.add(self._workspace, plan, drawn, [place])

    def draw_poses(self, poses: Iterable[Pose], style: Style, *, is_still: bool) -> None:
        """Only scenes that stand still are kept for a recount, since a moving one would take memory for each view."""
        if style.pipeline.occlusion != "off" or style.lighting is not None:
            for pose in poses:
                for place in pose.places:
                    self._draw_alone(pose, place, style)
            return
        if is_still and self._workspace.device.is_host:
            poses = (pose._replace(table=pose.table.snapshot()) for pose in poses)
        room = Room(self._most_views(style.pipeline), self._workspace.limits.stack_draws)
        for drawn, places, again in stacks_of(poses, style, room):
            self._draw(drawn, places, again if is_still else None)

    def draw_alike(self, pass_in: Callable[[range], Pass], views: int, items: int, pipeline: Pipeline) -> None:
        """Views that each have so many vertices or triangles, and differ in nothing else that matters to a stack."""
        step = max(min(self._most_views(pipeline), self._workspace.limits.stack_items // max(items, 1)), 1)
        for start in range(0, views, step):
            places = range(start, min(start + step, views))
            self._draw(pass_in(places), places)
