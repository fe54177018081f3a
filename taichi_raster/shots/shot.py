"""A shot's settings, checked as far as they can be without its scene."""

from __future__ import annotations

import inspect
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from taichi_raster import arguments, formats
from taichi_raster.arguments import Size
from taichi_raster.errors import InvalidArgument
from taichi_raster.lighting import Lighting
from taichi_raster.output import datasets
from taichi_raster.pipeline import Pipeline, check
from taichi_raster.scene.scene import Scene
from taichi_raster.scene.selection import Selection
from taichi_raster.shots.motion import Motion
from taichi_raster.views.layers import zoom_window
from taichi_raster.views.panel import View, pipelines_of

MOST_FRAMES = 10**9
LOAD_KEYS = tuple(inspect.signature(formats.load).parameters)[1:]


@dataclass(frozen=True)
class SceneSource:
    """Calling it gives the scene. It can be pickled, so that another process may load the scene for itself."""

    scene: str | os.PathLike[str] | Scene
    options: Mapping[str, Any] = field(default_factory=dict)
    """Those of `load`."""

    def __call__(self) -> Scene:
        return self.scene if isinstance(self.scene, Scene) else formats.load(self.scene, **self.options)

    def absolute(self) -> SceneSource:
        """The same scene, for a process with another working folder."""
        if isinstance(self.scene, Scene) or str(self.scene).startswith("builtin:"):
            return self
        folders = [Path(folder).absolute() for folder in self.options.get("allow_folders", ())]
        return SceneSource(Path(self.scene).absolute(), {**self.options, "allow_folders": folders})


@dataclass(frozen=True, kw_only=True)
class Shot:
    """What `load_shot` makes of a shot's keys. `docs/shots.md` describes them."""

    source: SceneSource
    views: Sequence[View] = (View("color"),)
    given_views: Sequence[View] = (View("color"),)
    """The same with all options that the panels share, of use to them or not. Stored stamps are made from these."""
    table: bool = False
    """Whether the `objects` table is stored too."""
    size: Size = (1280, 720)
    """Of one panel."""
    motion: Motion = field(default_factory=Motion)
    pipeline: Pipeline = field(default_factory=Pipeline)
    frames: int | None = None
    """None leaves the length to the camera, the scene and the output: see `Take.frames`."""
    fps: float = 30
    time: float = 0
    """Of the first frame."""
    count: Selection | None = None
    pvs: Path | None = None
    background: tuple[int, ...] | None = None
    lighting: Lighting | None = None
    quality: int | None = None
    legend: bool = True
    columns: int | None = None
    bare: bool = False
    depth_scale: float = 1000
    output: str | os.PathLike[str] | None = None
    files: tuple[Path | None, ...] = ()
    """If each view has a file of its own, in place of `output`: theirs, and then the table's."""
    save_poses: Path | None = None
    names_poses: bool = False
    """Whether the user chose that name."""
    inputs: tuple[Path, ...] = ()
    """The files that it reads besides the scene's: its own, the poses, the visible sets and the costs."""
    stats: Path | None = None
    budgets: tuple[str, ...] = ()
    """Only `analyze` interprets them."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "fps", arguments.number(self.fps, "fps", 0.01, 1000))
        object.__setattr__(self, "time", arguments.number(self.time, "time", -1e12, 1e12))
        object.__setattr__(self, "depth_scale", arguments.number(self.depth_scale, "depth_scale", 1e-12, 1e12))
        arguments.flag(self.legend, "legend")
        if self.quality is not None:
            arguments.integer(self.quality, "quality", 1, 100)
        if arguments.flag(self.bare, "bare") and len(self.views) > 1 and not (self.raw or self.files):
            raise InvalidArgument(
                f"bare gives the pixels of one view, and there are {len(self.views)}: "
                "put {view} in the output's name for a file each"
            )
        if self.columns is not None:
            arguments.integer(self.columns, "columns", 1, 64)
        if self.frames is not None:
            arguments.integer(self.frames, "frames", 1, MOST_FRAMES)
            if self.frames > (listed := self.motion.listed or MOST_FRAMES):
                raise InvalidArgument(f"there are cameras for {listed} frames, not for {self.frames}")
        check(self.pipeline)
        for view in self.views:
            for pipeline in pipelines_of(view, self.pipeline):
                check(pipeline)
                if view.zoom is not None:
                    zoom_window(view.zoom, self.size, pipeline.hiz_tile)

    @property
    def parts(self) -> list[Shot]:
        """A shot for each file: this one, or one for each view."""
        if not self.files:
            return [self]
        own = [slice(number, number + 1) for number in range(len(self.files))]
        return [
            replace(
                self,
                views=self.views[one],
                given_views=self.given_views[one],
                table=not self.views[one],
                output=file,
                files=(),
            )
            for one, file in zip(own, self.files, strict=True)
        ]

    @property
    def suffix(self) -> str:
        return Path(self.output or "").suffix.lower()

    @property
    def raw(self) -> bool:
        """Whether the output holds arrays by name, and not pictures."""
        return self.suffix == ".npz"

    @property
    def holds_values(self) -> bool:
        """Whether the output holds the numbers that were rendered, in any format, and not colours that show them."""
        if not (self.bare and self.suffix == ".png"):
            return self.suffix in (".npz", ".exr")
        return self.views[0].name in datasets.OUTPUTS and self.views[0].minus is None and self.views[0].overlay is None
