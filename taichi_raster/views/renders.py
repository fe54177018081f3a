"""How a view says which renders it needs, without knowing the renderer."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

from taichi_raster import arguments
from taichi_raster.errors import InvalidArgument
from taichi_raster.frame import Frame
from taichi_raster.pipeline import Pipeline
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.scene import Scene

Selection: TypeAlias = str | Sequence[str] | Sequence[int]
"""Objects, by patterns as for `Scene.find` or by index."""


@dataclass(frozen=True)
class Pass:
    """What sets one render of a moment apart from another. Views that need equal passes share a frame."""

    pipeline: Pipeline
    count: tuple[int, ...] | None = None
    only: tuple[int, ...] | None = None


class Need(NamedTuple):
    render: Pass
    outputs: tuple[str, ...]


class Renders(Protocol):
    """The part of a renderer that views use."""

    def render(
        self,
        scene: Scene,
        camera: Camera | None,
        pipeline: Pipeline | None,
        *,
        outputs: list[str],
        time: float,
        count: Any,
        only: Any,
        background: Any,
    ) -> Frame: ...


def select(scene: Scene, selection: Selection) -> tuple[int, ...]:
    """The indices of the chosen objects, in order."""
    if not isinstance(selection, Iterable):
        raise InvalidArgument(f"objects are chosen by a list of patterns or indices, not {selection!r}")
    items: list[Any] = [selection] if isinstance(selection, str) else list(selection)
    indices = set(scene.find(item for item in items if isinstance(item, str)))
    last = len(scene.objects) - 1
    indices |= {arguments.integer(item, "an object's index", 0, last) for item in items if not isinstance(item, str)}
    return tuple(sorted(indices))


def merge(needs: Iterable[Need]) -> dict[Pass, list[str]]:
    """Each pass once, with all the outputs that are needed from it."""
    passes: dict[Pass, list[str]] = {}
    for render, outputs in needs:
        passes[render] = list(dict.fromkeys([*passes.get(render, ()), *outputs]))
    return passes
