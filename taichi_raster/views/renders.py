"""How a view says which renders it needs, and how it gets them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from taichi_raster.arguments import Size
from taichi_raster.frame import Frame
from taichi_raster.pipeline import Pipeline
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.scene import Scene
from taichi_raster.scene.selection import Selection, indices_of

if TYPE_CHECKING:
    from taichi_raster.render.renderer import Renderer

_MOST_VIEWS = 48
_BATCH_PIXELS = 1 << 20
_PIXELS_FOR_AN_OBJECT = 8
"""A row of `frame.objects` takes about as much memory."""


@dataclass(frozen=True)
class Setup:
    """What sets one render of a moment apart from another. Views that need equal passes share a frame."""

    pipeline: Pipeline
    count: tuple[int, ...] | None = None
    only: tuple[int, ...] | None = None
    camera: Camera | None = None
    """In place of the moment's own."""


class Need(NamedTuple):
    render: Setup
    outputs: tuple[str, ...]


class Renders(Protocol):
    """The part of a renderer that views use."""

    @property
    def size(self) -> Size: ...

    def render(
        self,
        scene: Scene,
        camera: Camera | None,
        pipeline: Pipeline | None,
        *,
        outputs: list[str],
        time: float | None,
        count: Any,
        only: Any,
        background: Any,
    ) -> Frame: ...


class Chosen(tuple[int, ...]):
    """Indices that `select` has checked and sorted, so that the frames of a clip need not do so again."""


def select(scene: Scene, selection: Selection) -> tuple[int, ...]:
    """The indices of the chosen objects, in order."""
    return selection if isinstance(selection, Chosen) else Chosen(indices_of(scene, selection, "the chosen objects"))


def merge(needs: Iterable[Need]) -> dict[Setup, list[str]]:
    """Each pass once, with all the outputs that are needed from it."""
    passes: dict[Setup, list[str]] = {}
    for render, outputs in needs:
        passes[render] = list(dict.fromkeys([*passes.get(render, ()), *outputs]))
    return passes


def views_at_once(size: Size, scene: Scene) -> int:
    """How many to ask of one batch: enough to spread its cost, and so few that their images and tables stay small."""
    return max(1, min(_MOST_VIEWS, _BATCH_PIXELS // (size[0] * size[1] + _PIXELS_FOR_AN_OBJECT * len(scene.objects))))


class Moment(NamedTuple):
    """A camera at a time, and the outputs that are wanted of each of its passes."""

    camera: Camera | None
    time: float | None
    passes: dict[Setup, list[str]]


def render_moment(renderer: Renders, scene: Scene, moment: Moment, background: Any, **looks: Any) -> dict[Setup, Frame]:
    """`looks` are `lighting` and `uniforms`."""
    looks = {name: value for name, value in looks.items() if value is not None}
    return {
        setup: renderer.render(
            scene,
            setup.camera or moment.camera,
            setup.pipeline,
            outputs=outputs,
            time=moment.time,
            count=setup.count,
            only=setup.only,
            background=background,
            **looks,
        )
        for setup, outputs in moment.passes.items()
    }


def render_moments(
    renderer: Renderer, scene: Scene, moments: Sequence[Moment], background: Any, **looks: Any
) -> list[dict[Setup, Frame]]:
    """Passes that differ only in their cameras and times are one batch."""
    if len(moments) == 1:
        return [render_moment(renderer, scene, moments[0], background, **looks)]
    batches: dict[Need, list[tuple[int, Setup]]] = {}
    for number, moment in enumerate(moments):
        for setup, names in moment.passes.items():
            batches.setdefault(Need(replace(setup, camera=None), tuple(names)), []).append((number, setup))
    frames: list[dict[Setup, Frame]] = [{} for _ in moments]
    for (shared, outputs), members in batches.items():
        batch = renderer.render_batch(
            scene,
            [setup.camera or moments[number].camera for number, setup in members],
            shared.pipeline,
            outputs=outputs,
            time=[moments[number].time for number, _ in members],
            count=shared.count,
            only=shared.only,
            background=background,
            **looks,
        )
        for (number, setup), frame in zip(members, batch, strict=True):
            frames[number][setup] = frame
    return frames
