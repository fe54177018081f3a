"""Sorting a batch's views into stacks, each of which one pass can draw."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from taichi_raster.arguments import Array, Size
from taichi_raster.kernels.constants import BLENDED, TEXTURED
from taichi_raster.pipeline import Pipeline
from taichi_raster.render.advice import Advice
from taichi_raster.render.prepare.draws import SceneView, Submission
from taichi_raster.render.prepare.plan import Pass, pass_of
from taichi_raster.render.prepare.stacks import SceneViews, Stack, joined
from taichi_raster.render.prepare.table import SceneTable
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.lights import Light

if TYPE_CHECKING:
    from taichi_raster.lighting import Lighting


class Pose(NamedTuple):
    """A scene as it stands for some views that follow each other."""

    table: SceneTable
    places: range
    cameras: Sequence[Camera]
    counted: list[int] | None
    only: list[int] | None
    advice: Advice
    lights: Sequence[Light] = ()

    def seen(self, place: int, size: Size) -> SceneView:
        return SceneView(self.table, self.cameras[place - self.places.start], size, count=self.counted, only=self.only)


class Style(NamedTuple):
    """What all of a batch's views have in common."""

    size: Size
    pipeline: Pipeline
    background: tuple[int, ...]
    paints: bool
    """Whether an output is shaded, or describes a surface."""
    lighting: Lighting | None
    uniforms: Mapping[str, Array]


class Room(NamedTuple):
    """Of one stack. A single view may exceed it."""

    views: int
    draws: int


class Stacked(NamedTuple):
    drawn: Pass
    places: list[int]
    again: Callable[[int], Pass]
    """The pass of one of its views, made anew."""


def _pass_again(style: Style, poses: list[Pose], places: list[int], view: int) -> Pass:
    seen = poses[view].seen(places[view], style.size)
    return pass_of(seen, seen.in_order(seen.in_view, style.pipeline.order), style.pipeline, style.background)


@dataclass
class _Pile:
    """Views that wait for others like them."""

    stacks: list[Stack] = field(default_factory=list)
    poses: list[Pose] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    cameras: list[Camera] = field(default_factory=list)
    draws: int = 0

    def stacked(self, style: Style) -> Stacked:
        first, lenses = self.cameras[0], [(camera.near, camera.far, camera.perspective) for camera in self.cameras]
        drawn = Pass(
            joined(self.stacks),
            style.pipeline,
            (first.near, first.far),
            first.perspective,
            style.background,
            lenses=lenses,
            uniforms=style.uniforms,
        )
        return Stacked(drawn, self.places, functools.partial(_pass_again, style, self.poses, self.places))


def _kind_of(style: Style, submission: Submission, camera: Camera) -> Hashable:
    """Views may share a pass if they would choose the same shading kernel alone, and their depth means the same."""
    shading = (submission.traits & (TEXTURED | BLENDED), submission.shaders) if style.paints else None
    return shading, (camera.near, camera.far) if style.pipeline.depth_mode == "w" else None


def stacks_of(poses: Iterable[Pose], style: Style, room: Room) -> Iterator[Stacked]:
    """Each pose is done with before the next is asked for, since posing may change its table in place."""
    piles: dict[Hashable, _Pile] = {}
    for pose in poses:
        step = max(min(room.views, room.draws // max(len(pose.table.object), 1)), 1)
        for start in range(0, len(pose.cameras), step):
            cameras = pose.cameras[start : start + step]
            seen = SceneViews(pose.table, cameras, style.size, count=pose.counted, only=pose.only)
            alike: dict[Hashable, list[int]] = {}
            for view, camera in enumerate(cameras):
                if not len(seen.submissions[view].in_view):
                    pose.advice.explain_empty(pose.table, camera)
                alike.setdefault(_kind_of(style, seen.submissions[view], camera), []).append(view)
            for kind, views in alike.items():
                stack, pile = seen.stack(views, style.pipeline.order), piles.setdefault(kind, _Pile())
                if pile.places and (len(pile.places) + len(views) > room.views or pile.draws + len(stack) > room.draws):
                    yield pile.stacked(style)
                    pile = piles[kind] = _Pile()
                pile.stacks.append(stack)
                pile.poses += [pose] * len(views)
                pile.places += [pose.places[start + view] for view in views]
                pile.cameras += [cameras[view] for view in views]
                pile.draws += len(stack)
    for pile in piles.values():
        yield pile.stacked(style)
