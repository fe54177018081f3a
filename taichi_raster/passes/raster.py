"""Launching the fine raster on a batch, in either schedule."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.buffer import Buffer
from taichi_raster.backend.language import words_in
from taichi_raster.kernels import constants as c
from taichi_raster.kernels import state as s
from taichi_raster.kernels.atomic import draw_atomic, ranks_to_slots
from taichi_raster.kernels.clear import clear_window
from taichi_raster.kernels.counters import SPILL_AFTER
from taichi_raster.kernels.fragments import NODE_RESERVE
from taichi_raster.kernels.hiz import BLOCKS, VOTE_WORDS
from taichi_raster.kernels.stencil import operation
from taichi_raster.kernels.tiled import draw_tiled
from taichi_raster.passes import depth_codes
from taichi_raster.passes.geometry import Batch
from taichi_raster.passes.plan import ANY_PASSED, Plan
from taichi_raster.passes.target import Target
from taichi_raster.passes.workspace import GRID_THREADS, Workspace
from taichi_raster.pipeline import FUNCTIONS, Stencil

ACCEPT_EQUAL = FUNCTIONS.index("equal")

_PLANES = {
    "depth": c.DEPTH,
    "stencil": c.STENCIL,
    "owner": c.OWNER,
    "shown": c.SHOWN,
    "complexity": c.COMPLEXITY,
    "overdraw": c.OVERDRAW,
    "discarded": c.DISCARDED,
    "samples": c.SAMPLES,
    "quads": c.QUADS,
    "hiz": c.HIZ,
    "hiz_quads": c.HIZ_QUADS,
}
_NO_STENCIL = Stencil()
_NEVER, _ALWAYS = c.INT_MIN, -c.INT_MIN


@dataclass(frozen=True)
class Sweep:
    """One trip through all of a pass's triangles: the pre-pass, or the counted pass."""

    writes: int
    depth_func: int


def shape_for(workspace: Workspace, plan: Plan) -> c.Shape:
    """On the CPU, a block is a hi-z tile whenever that shows in the outputs."""
    if plan.atomic or not workspace.device.is_cpu:
        return c.GPU_SHAPE
    return c.cpu_shape(plan.pipeline.hiz_tile) if plan.counters & c.HIZ_COUNTERS else c.cpu_shape()


def quad_cost(variant: s.Variant, samples: int) -> int:
    """The most loop iterations that one triangle costs a GPU thread in one quad."""
    return 12 + samples * (14 + 8 * variant.cutout) + 24 * variant.cutout


def _stencil_face(face: Stencil, top: int) -> s.StencilFace:
    """The reference and the masks are cut to the format's bits."""
    fail, depth_fail, depth_pass = (operation(name, face.ref) for name in (face.fail, face.depth_fail, face.depth_pass))
    test = s.comparison(FUNCTIONS.index(face.func))
    return s.StencilFace(test, face.ref, face.read_mask & top, face.write_mask & top, fail, depth_fail, depth_pass)


class FineRaster:
    """One sweep over one window."""

    def __init__(self, workspace: Workspace, plan: Plan, target: Target, sweep: Sweep) -> None:
        self._workspace, self._device, self._plan, self._target = workspace, workspace.device, plan, target
        self._sweep, pipeline, counts = sweep, plan.pipeline, sweep.writes & c.COUNTERS
        if not plan.hiz_serves or plan.atomic or (counts and plan.counts_hidden):
            self._skip_below = _NEVER
        elif not counts & c.COMPLEXITY:
            self._skip_below = _ALWAYS
        else:  # statistics need every covered pixel; where all depth is below the clear value, all are known
            self._skip_below = plan.clear_key if plan.clears and plan.draws.counted.all() else _NEVER
        skips = s.NO_HIZ if self._skip_below == _NEVER else s.HIZ_SKIPS
        self.variant = s.Variant(
            shape=shape_for(workspace, plan),
            atomic=plan.atomic,
            wide=depth_codes.is_wide(pipeline),
            stencil=pipeline.stencil is not None,
            multisample=pipeline.samples > 1,
            cutout=plan.cuts_out,
            blend=plan.blends,
            tally=bool(plan.counters & c.TALLY),
            ranked=plan.ranks is not None,
            hiz=s.HIZ_COUNTS if plan.hiz_serves and counts & c.HIZ_COUNTERS else skips,
        )
        self._used = sweep.writes | c.DEPTH | c.STENCIL * self.variant.stencil
        self._per_batch = c.SHOWN | (0 if self.variant.ranked else c.OWNER)
        """These planes hold slots, which mean nothing in the next batch."""
        lasting = ("depth", "stencil", "owner") if self.variant.ranked else ("depth", "stencil")
        kept = (name for name in lasting if self._used & _PLANES[name] and not target.first_use(name))
        self._clears = self._used & ~sum(_PLANES[name] for name in kept)

    def _hiz(self, batch: Batch) -> s.Hiz:
        plan, shape, counting = self._plan, self.variant.shape, self.variant.hiz == s.HIZ_COUNTS
        voting = counting and not shape.simd
        blocks = batch.bins.columns * batch.bins.rows * BLOCKS
        votes = self._workspace.scratch("votes", batch.entries * VOTE_WORDS) if voting else self._device.unused
        if voting:
            self._device.fill(votes, 0, batch.entries * VOTE_WORDS)
        return s.Hiz(
            tile=plan.pipeline.hiz_tile if counting else shape.lanes,
            low_bits=depth_codes.low_bits(plan.pipeline) if counting else 0,
            accepts_equal=bool(self._sweep.depth_func & ACCEPT_EQUAL) or self.variant.ranked,
            skip_below=self._skip_below,
            voting=s.CAST_VOTES if voting else s.NO_VOTES,
            votes=votes,
            farthest=self._workspace.scratch("farthest", blocks) if shape.simd else self._device.unused,
        )

    def _packed(self) -> Buffer:
        if not self.variant.simd:
            return self._device.unused
        words = self._device.max_threads * 2 * self.variant.shape.region**2
        buffer = self._workspace.scratch("packed", words)
        self._device.fill(buffer, 0)
        return buffer

    def _blend_lists(self, batch: Batch) -> s.BlendLists:
        if not self._sweep.writes & c.BLEND:
            return s.BlendLists(self._device.unused, self._device.unused)
        nodes = batch.blend_quads + self.variant.simd * NODE_RESERVE * batch.bins.columns * batch.bins.rows
        ends = self._workspace.scratch("blend_ends", self._target.pixels // 2)
        self._device.fill(ends, -1, self._target.pixels // 2)
        return s.BlendLists(ends, self._workspace.scratch("blend_nodes", nodes * words_in(s.Node)))

    def _arguments(self, batch: Batch, tallies: Buffer) -> s.Raster:
        plan, unused, resident = self._plan, self._device.unused, self._workspace.resident
        top = (1 << plan.pipeline.format.stencil_bits) - 1
        front, back = (_stencil_face(face, top) for face in (plan.pipeline.stencil or _NO_STENCIL).faces)
        test = s.comparison(self._sweep.depth_func)
        tie_sign, any_passed = -1 if self._sweep.depth_func & ACCEPT_EQUAL else 1, ANY_PASSED in plan.outputs
        planes = {name: self._target.plane(name) if self._used & flag else unused for name, flag in _PLANES.items()}
        return s.Raster(
            state=s.State(
                self._sweep.writes, self._clears, plan.clear_key, test, front, back, top, tie_sign, any_passed
            ),
            model=plan.model,
            window=self._target.window,
            hiz=self._hiz(batch),
            target=s.Target(**planes, least_depth=unused, packed=self._packed(), tallies=tallies),
            batch=batch.assembled,
            bins=batch.bins,
            blending=self._blend_lists(batch),
            textures=s.Textures(resident.arena.buffer, resident.texels.buffer, batch.draw_table),
            first_entry=0,
            end_entry=0,
        )

    def _launch(self, raster: s.Raster, batch: Batch, *, first_wins: bool = False) -> None:
        """Work off the lists, in slices that keep each thread's loops short."""
        variant, device, longest = self.variant, self._device, int(batch.lengths[0])
        if variant.atomic or raster.hiz.voting == s.READ_VOTES:  # neither keeps levels of its own
            variant = variant._replace(hiz=s.NO_HIZ)
        cost, regions = quad_cost(variant, raster.window.samples), (variant.shape.bin // variant.shape.region) ** 2
        raster.end_entry = 0
        while raster.end_entry < max(longest, 1):
            raster.first_entry, bins = raster.end_entry, len(batch.lengths)
            if variant.atomic:
                per_bin = 4 if device.is_cpu else max(min(GRID_THREADS // bins, longest, 256), 1)
                raster.end_entry += min(
                    per_bin * self._workspace.steps_per_launch(bins * per_bin, regions * cost), longest + 1
                )
                device.run(draw_atomic, variant, raster, first_wins, per_bin, bins * per_bin)
            else:
                bins = bins if raster.state.clears else int(np.count_nonzero(batch.lengths > raster.first_entry))
                step = self._workspace.steps_per_launch(max(bins * regions, 1), cost)
                raster.end_entry += step if variant.simd else min(step, SPILL_AFTER)
                device.run(draw_tiled, variant, raster, batch.order, bins * regions)
            raster.state.clears = 0

    def _lower_depth(self, raster: s.Raster, batch: Batch) -> None:
        """The atomic schedule's depth: the minimum first, then whose it is."""
        device, target, writes = self._device, self._target, raster.state.writes
        depth, before = target.plane("depth"), target.plane("depth_before")
        device.copy(before, 0, depth, depth.size)
        lowering = replace(raster, target=replace(raster.target, depth=before, least_depth=depth))
        raster.state.writes = writes & ~c.OWNER
        self._launch(lowering, batch)
        if writes & c.OWNER:
            first_wins = not self._sweep.depth_func & ACCEPT_EQUAL
            raster.state.writes, raster.state.depth_test = c.OWNER, s.comparison(ACCEPT_EQUAL)
            self._launch(raster, batch, first_wins=first_wins)
            device.run(
                ranks_to_slots, raster.target.owner, raster.bins.entries, depth, before, first_wins, target.pixels
            )

    def begin(self, batch: Batch) -> s.Raster:
        """The arguments for drawing the next batch."""
        raster = self._arguments(batch, self._workspace.scratch("tallies", 2 * c.TALLIES * len(batch.fates)))
        self._clears &= self._per_batch
        return raster

    def draw(self, batch: Batch) -> tuple[s.Raster, Array | None]:
        """Draw the next batch. Returns the arguments, for the stages that follow, and each draw's TALLIES if any."""
        device, writes, raster = self._device, self._sweep.writes, self.begin(batch)
        tallies, words = raster.target.tallies, 2 * c.TALLIES * len(batch.fates) if writes & c.TALLY else 0
        if words:
            device.fill(tallies, 0, words)

        if self.variant.atomic:
            device.run(clear_window, s.Variant(c.GPU_SHAPE, multisample=self.variant.multisample), raster)
        if self.variant.atomic and writes & c.DEPTH:
            self._lower_depth(raster, batch)
        elif raster.hiz.voting:
            raster.state.writes = writes & ~c.HIZ_COUNTERS
            self._launch(raster, batch)
            raster.state.writes = writes & c.HIZ_COUNTERS
            raster.hiz.voting = s.READ_VOTES
            self._launch(raster, batch)
        else:
            self._launch(raster, batch)
        return raster, device.read(tallies, words).view(np.int64).reshape(-1, c.TALLIES) if words else None
