"""A pass, and what must be done to get the outputs that were asked of it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import Unsupported
from taichi_raster.frame import SURFACE_OUTPUTS
from taichi_raster.kernels import constants as c
from taichi_raster.pipeline import Pipeline
from taichi_raster.render.memory.resident import Detail
from taichi_raster.render.prepare.draws import DrawList
from taichi_raster.render.prepare.settings import settings_of

CARRIED = frozenset({"object_id", "triangle_id", "color", *SURFACE_OUTPUTS})
"""What a further pass goes on from, beside depth and stencil, and what is only made on request."""

SAMPLES_PASSED, ANY_PASSED = "samples_passed", "any_passed"
"""What a query asks for in place of outputs."""

_WRITES = {
    "depth_complexity": c.COMPLEXITY,
    "overdraw": c.OVERDRAW,
    "discarded": c.DISCARDED,
    "quad_overdraw": c.QUADS,
    "hiz_overdraw": c.HIZ,
    "hiz_quad_overdraw": c.HIZ_QUADS,
    "sample_overdraw": c.SAMPLES,
    "quad_occupancy": c.OVERDRAW | c.QUADS | c.TALLY | c.OCCUPANCY_TALLY,
    "objects": c.TALLY | c.HIZ_TALLY,
}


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


def carried_by(outputs: Collection[str]) -> frozenset[str]:
    """The members of CARRIED that these outputs are made from."""
    needs_ids = any(name in outputs for name in ("linear_depth", "objects"))
    return CARRIED.intersection(outputs) | ({"object_id"} if needs_ids else set())


class Plan:
    def __init__(
        self,
        drawn: Pass,
        outputs: Collection[str],
        carried: frozenset[str],
        *,
        clears: bool,
        ranks: Array | None = None,
        keeps_depth: bool = True,
    ) -> None:
        """
        ranks: the place of each draw's first triangle in the frame. Ties in depth then follow those.
        keeps_depth: False if nothing but the outputs will need the depth's keys. A CPU thread may then drop them.
        """
        self.ranks = ranks
        self.drawn, self.draws, self.pipeline = drawn, drawn.draws, drawn.pipeline
        self.outputs, self.carried, self.clears = outputs, carried, clears
        self.settings = settings_of(self.pipeline, drawn.depth_range)
        self.surfaces = [name for name in SURFACE_OUTPUTS if name in carried]
        self.ids = c.OBJECT_ID * ("object_id" in carried) | c.TRIANGLE_ID * ("triangle_id" in carried)
        self.paints = "color" in carried and self.pipeline.color_write
        self.blends = self.paints and bool(self.draws.submission.traits & c.BLENDED)
        self.cuts_out = bool(self.draws.traits & c.CUTOUT)
        self.detail = Detail(self.paints or bool(self.surfaces), self.paints or "mip_level" in carried)
        needs_keys = "linear_depth" in outputs or "hiz" in outputs or ("depth" in outputs and self.settings.wide)
        self.keeps_depth = keeps_depth or needs_keys or self.pipeline.prepass

        self.counters = 0
        for name in outputs:
            self.counters |= _WRITES.get(name, 0)
        if self.counters & c.SAMPLES and self.pipeline.samples == 1:
            self.counters = self.counters & ~c.SAMPLES | c.OVERDRAW
        if self.counters and self.pipeline.prepass:
            self.counters |= c.TALLY  # for the pre-pass's own cost
        self.counts_hidden = bool(self.counters & (c.COMPLEXITY | c.TALLY))
        """Whether fragments count even where hi-z would spare them."""
        if self.counters:
            self.counters |= c.COMPLEXITY  # statistics need to know the covered pixels
        if SAMPLES_PASSED in outputs or ANY_PASSED in outputs:
            self.counters = c.TALLY

        if self.pipeline.schedule == "atomic":
            self._check_order_free()
        self.atomic = self.pipeline.schedule == "atomic" and not self.paints
        """Colour that carries over from other passes needs the tiled schedule, whose results are the same."""
        self.finds_owners = bool(self.surfaces) or ranks is not None or bool(self.atomic and self.ids)

    def _check_order_free(self) -> None:
        counts_in_order = self.pipeline.depth_write and not self.pipeline.prepass
        for name in self.outputs:
            if name == "color" or (counts_in_order and _WRITES.get(name, 0) & ~c.COMPLEXITY):
                remedy = "schedule 'tiled'" + ("" if name == "color" else ", or a prepass")
                raise Unsupported(
                    f"{name} depends on the order of triangles, which 'atomic' does not keep: use {remedy}"
                )

    @cached_property
    def shader_indices(self) -> Array | int:
        """Each draw's index among the submission's shaders, or -1."""
        if not (self.paints and self.draws.traits & c.HAS_SHADER):
            return -1
        index_of = {shader: index for index, shader in enumerate(self.draws.submission.shaders)}
        indices = np.full(len(self.draws), -1, np.int32)
        for draw in np.flatnonzero(self.draws.rows["traits"] & c.HAS_SHADER):
            indices[draw] = index_of[self.draws.runs[draw].material.shader]
        return indices
