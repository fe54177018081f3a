"""A pass, and what must be done to get the outputs that were asked of it."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import Unsupported
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.raster.planes import Plane
from taichi_raster.pipeline import FUNCTIONS, MODELS_THAT_LOOK_AHEAD, Pipeline
from taichi_raster.render.outputs import COLORS, DECLARED, Form
from taichi_raster.render.prepare.draws import DrawList, SceneView
from taichi_raster.render.prepare.settings import settings_of

if TYPE_CHECKING:
    from taichi_raster.render.lighting.look import Look

ACCEPT_EQUAL = FUNCTIONS.index("equal")
HEAVY = 500_000
_ANY_ALPHA = 2.0**-1000


@dataclass(frozen=True)
class Pass:
    """All that decides what a pass draws. It holds nothing of a device, so it can be run again on any."""

    draws: DrawList
    pipeline: Pipeline
    depth_range: tuple[float, float] | None
    perspective: bool
    background: tuple[int, ...]
    culling_effort: Mapping[str, int] = field(default_factory=dict)
    """For the statistics: what it took to find the draws."""
    lenses: Sequence[tuple[float, float, bool]] = ()
    """In a stack of cameras: each one's near, far and `perspective`."""
    look: Look | None = None
    """Its lighting, unless that is the fixed sun."""
    uniforms: Mapping[str, Array] = field(default_factory=dict)

    @property
    def view_lenses(self) -> Sequence[tuple[float, float, bool]]:
        assert self.depth_range is not None
        return self.lenses or [(*self.depth_range, self.perspective)] * self.draws.views


def pass_of(seen: SceneView, chosen: Array, pipeline: Pipeline, background: tuple[int, ...] = (0, 0, 0, 0)) -> Pass:
    camera = seen.camera
    return Pass(seen.draws(chosen), pipeline, (camera.near, camera.far), camera.perspective, background)


class Detail(NamedTuple):
    """What a pass needs on the device beyond positions, indices and the alpha test."""

    attributes: bool
    textures: bool
    blended_cutoff: float | None
    """That of the alpha test of blended materials, if they take one."""
    lit: bool = False
    """All of a material, and the tangents."""
    groups: bool = False
    """What the CPU's sieve reads."""


class Sweep(NamedTuple):
    """One trip through all of a pass's triangles: the pre-pass, the counted pass, or one for blended owners."""

    writes: int
    depth_func: int
    of_blended: bool = False
    """Blended triangles are drawn as cut-outs, and no others."""
    is_reordered: bool = False
    """It is one phase of a batch."""


@functools.cache
def planes_of(output: str, samples: int) -> tuple[Plane, ...]:
    """What an output is made from. With one sample, the samples that pass are the fragments that pass."""
    named = (planes.BY_NAME[name] for name in DECLARED[output].planes)
    return tuple(planes.OVERDRAW if plane is planes.SAMPLES_PASSED and samples == 1 else plane for plane in named)


@functools.lru_cache(maxsize=256)
def carried_by(outputs: tuple[str, ...]) -> frozenset[Plane]:
    """Of the planes that are made only on request, those that these outputs need."""
    sources = ("color" if name in COLORS else name for name in outputs)
    return planes.ON_REQUEST.intersection(plane for name in sources for plane in planes_of(name, 1))


@functools.lru_cache(maxsize=256)
def _counted_for(outputs: tuple[str, ...], samples: int) -> int:
    flags = 0
    for name in outputs:
        flags |= DECLARED[name].tallies | sum(plane.flag for plane in planes_of(name, samples)) & c.COUNTERS
    return flags


class Plan:
    def __init__(
        self,
        drawn: Pass,
        outputs: tuple[str, ...],
        carried: frozenset[Plane],
        *,
        clears: bool,
        ranks: Array | None = None,
        is_reused: bool = True,
        puts_off_fates: bool = False,
        query: str | None = None,
        scouts: bool = False,
    ) -> None:
        """
        carried: which of the planes on request to keep up.
        ranks: the place of each draw's first triangle in the frame. Ties in depth then follow those.
        is_reused: False if nothing will go on from its planes. A CPU thread may then drop the keys and the canvas.
        puts_off_fates: whether it may drop triangles before they are counted, which leaves that to a `Recount`.
        query: in place of outputs, count `all` of each draw's passing samples, or stop at `any`.
        scouts: it finds a GPU model's head start. Opaque draws write depth alone, and masked ones the stencil.
        """
        self.drawn, self.draws, self.pipeline = drawn, drawn.draws, drawn.pipeline
        self.outputs, self.carried, self.clears, self.ranks, self.query = outputs, carried, clears, ranks, query
        self.settings = settings_of(self.pipeline, drawn.depth_range, scouts)
        self.surfaces = [plane for plane in planes.SURFACES if plane in carried]
        self.ids = sum(plane.flag for plane in carried)
        has_color = planes.COLOR in carried and self.pipeline.color_write
        self.paints_apart = has_color and drawn.look is not None and drawn.look.sees_through
        """Glass is blended in the picture, and opaque in all other outputs. So the colour takes a pass of its own."""
        self.paints = has_color and not self.paints_apart
        self.keeps_light = "linear_color" in outputs
        """Its canvas has to last until the pass ends."""
        self.blends = self.paints and bool(self.draws.submission.traits & c.BLENDED)
        self._has_late_owners = has_late_owners = self.pipeline.owner_alpha is not None and self.pipeline.depth_write
        self.tested = 0 if scouts else c.CUTOUT | c.BLENDED * (has_late_owners or self.pipeline.discard_transparent)
        """The traits of the draws that take the alpha test."""
        self.cuts_out = bool(self.draws.traits & self.tested)
        reads_textures = self.paints or planes.MIP_LEVEL in carried or planes.ALBEDO in carried
        cutoff = _ANY_ALPHA if self.pipeline.discard_transparent else self.pipeline.owner_alpha
        self.detail = Detail(
            self.paints or bool(self.surfaces), reads_textures, cutoff, self.paints and drawn.look is not None
        )
        forms = {DECLARED[name].form for name in outputs}
        needs_keys = Form.DISTANCE in forms or Form.PYRAMID in forms or (Form.DEPTH in forms and self.settings.wide)
        self.is_reused, self.keeps_depth = (
            is_reused,
            is_reused or needs_keys or self.pipeline.prepass or has_late_owners,
        )

        self.counters = _counted_for(outputs, self.pipeline.samples)
        if self.counters and self.pipeline.prepass:
            self.counters |= c.TALLY  # for the pre-pass's own cost
        self.counts_hidden = bool(self.counters & (planes.COVERAGE.flag | c.TALLY))
        """Whether fragments count even where hi-z would spare them."""
        if self.counters:
            self.counters |= planes.COVERAGE.flag  # statistics need to know the covered pixels
        if query:
            self.counters = c.TALLY

        self.puts_off_fates = puts_off_fates and not self.counters & c.TALLY and self.pipeline.occlusion == "off"

        if self.pipeline.schedule == "atomic":
            self._check_order_free()
        self.atomic = self.pipeline.schedule == "atomic" and not self.paints
        """Colour that carries over from other passes needs the tiled schedule, whose results are the same."""

    def _check_order_free(self) -> None:
        counts_in_order = self.pipeline.depth_write and not self.pipeline.prepass
        for name in self.outputs:
            if name in COLORS or (counts_in_order and _counted_for((name,), 1) & ~planes.COVERAGE.flag):
                remedy = "schedule 'tiled'" + ("" if name in COLORS else ", or a prepass")
                raise Unsupported(
                    f"{name} depends on the order of triangles, which 'atomic' does not keep: use {remedy}"
                )

    @property
    def looks_ahead(self) -> bool:
        """Whether its GPU model rejects fragments by depth that is yet to come. A pre-pass leaves none to reject."""
        pipeline = self.pipeline
        is_counted_in_order = bool(self.counters) and pipeline.depth_write and not (pipeline.prepass or self.atomic)
        return is_counted_in_order and pipeline.model in MODELS_THAT_LOOK_AHEAD

    @property
    def has_masks(self) -> bool:
        return bool(self.draws.traits & c.MASKED)

    @functools.cached_property
    def is_heavy(self) -> bool:
        """Whether it submits enough triangles to be worth a sieve. For meshes alone, that ignores the view."""
        if self.draws.submission.traits & (unsifted := c.MARKS | c.SPRITES):
            return bool(self.draws.rows["triangle_count"].sum(where=self.draws.rows["traits"] & unsifted == 0) >= HEAVY)
        return self.draws.clip_positions is None and self.draws.triangles_in.sum() >= HEAVY

    @property
    def sweeps(self) -> list[Sweep]:
        pipeline, function = self.pipeline, FUNCTIONS.index(self.pipeline.depth_func)
        finds_owners = bool(self.surfaces) or self.ranks is not None
        depth = (c.DEPTH | c.OWNER * finds_owners | self.ids) * pipeline.depth_write
        stencil = c.STENCIL * (pipeline.stencil is not None)
        others = self.counters | c.SHOWN * self.paints | c.BLEND * self.blends | stencil
        late = (
            [Sweep(depth, function, of_blended=True)] if self._has_late_owners and self.draws.traits & c.BLENDED else []
        )
        if not pipeline.prepass:
            return [Sweep(depth | others, function), *late]
        return [Sweep(depth, function), *[Sweep(others, function | ACCEPT_EQUAL)] * bool(others), *late]

    @property
    def inherited(self) -> frozenset[Plane]:
        """The planes that it goes on from, if an earlier pass left them."""
        canvas, ranks = [planes.CANVAS] * (planes.COLOR in self.carried), [planes.OWNER] * (self.ranks is not None)
        return self.carried.union([planes.DEPTH, planes.STENCIL, *canvas, *ranks])

    @property
    def changed(self) -> frozenset[Plane]:
        """Those of them that it may write."""
        unchanged = {planes.STENCIL} if self.pipeline.stencil is None else set()
        if not self.paints:
            unchanged |= {planes.COLOR, planes.CANVAS}
        if not self.pipeline.depth_write:
            unchanged |= self.inherited - {planes.STENCIL, planes.COLOR, planes.CANVAS}
        return self.inherited - unchanged

    @property
    def background(self) -> int:
        """As a word of the colour plane."""
        return int.from_bytes(bytes(self.drawn.background), "little", signed=True)

    @functools.cached_property
    def shader_indices(self) -> Array | int:
        """Each draw's index among the submission's shaders, or -1."""
        if not (self.paints and self.draws.traits & c.HAS_SHADER):
            return -1
        index_of = {shader: index for index, shader in enumerate(self.draws.submission.shaders)}
        indices = np.full(len(self.draws), -1, np.int32)
        for draw in np.flatnonzero(self.draws.rows["traits"] & c.HAS_SHADER):
            indices[draw] = index_of[self.draws.runs[draw].material.shader]
        return indices
