"""Launching the fine raster on a batch, in either schedule."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.buffer import Buffer
from taichi_raster.backend.language import words_in
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.constants import UNCOUNTED
from taichi_raster.kernels.raster import state as s
from taichi_raster.kernels.raster.atomic import draw_atomic, ranks_to_slots
from taichi_raster.kernels.raster.blend_lists import NODE_RESERVE
from taichi_raster.kernels.raster.hiz import VOTE_WORDS
from taichi_raster.kernels.raster.images import MOST_BINS, clear_window, scratch_stamps
from taichi_raster.kernels.raster.tiled import QUADS_IN_BIN, draw_tiled
from taichi_raster.pipeline import FUNCTIONS
from taichi_raster.render.memory.target import Target
from taichi_raster.render.memory.workspace import GRID_THREADS, LIGHT_ENTRIES, Workspace
from taichi_raster.render.prepare import depth_codes
from taichi_raster.render.prepare.plan import ANY_PASSED, Plan
from taichi_raster.render.schedules.geometry import Batch

ACCEPT_EQUAL = FUNCTIONS.index("equal")

_PLANES = {name: 1 << index for index, name in enumerate(c.IMAGES)}
_LASTING = ("depth", "stencil", "object_id", "triangle_id")
_STRIPS_PER_THREAD = 24
_NEVER, _ALWAYS = c.INT_MIN, -c.INT_MIN


@dataclass(frozen=True)
class Sweep:
    """One trip through all of a pass's triangles: the pre-pass, or the counted pass."""

    writes: int
    depth_func: int


def quad_cost(variant: s.Variant, samples: int) -> int:
    """The most loop iterations that one triangle costs a GPU thread in one quad."""
    return 12 + samples * (14 + 8 * variant.cutout) + 24 * variant.cutout


@functools.lru_cache(maxsize=8)
def _first_bins(rows: int, columns: int, width: int) -> Array:
    """Of the strips."""
    return (np.arange(0, columns, width) + np.arange(0, rows * columns, columns)[:, None]).ravel().astype(np.int32)


class FineRaster:
    """One sweep over one window."""

    def __init__(
        self, workspace: Workspace, plan: Plan, target: Target, sweep: Sweep, *, by_quads: bool = False
    ) -> None:
        """by_quads: in a GPU's shape, whatever the device."""
        self._workspace, self._device, self._plan, self._target = workspace, workspace.device, plan, target
        self._sweep, pipeline, counts = sweep, plan.pipeline, sweep.writes & c.COUNTERS
        if not plan.settings.hiz_serves or plan.atomic or (counts and plan.counts_hidden):
            self._skip_below = _NEVER
        elif not counts & c.COMPLEXITY:
            self._skip_below = _ALWAYS
        else:  # statistics need every covered pixel; where all depth is below the clear value, all are known
            self._skip_below = plan.settings.clear_key if plan.clears and not plan.draws.traits & UNCOUNTED else _NEVER
        skips = s.NO_HIZ if self._skip_below == _NEVER else s.HIZ_SKIPS
        counts_hiz = plan.settings.hiz_serves and counts & c.HIZ_COUNTERS
        shape = c.GPU_SHAPE if plan.atomic or by_quads else workspace.shape
        self.variant = s.Variant(
            shape=shape,
            atomic=plan.atomic,
            wide=plan.settings.wide,
            stencil=pipeline.stencil is not None,
            multisample=pipeline.samples > 1,
            cutout=plan.cuts_out,
            blend=plan.blends,
            tally=bool(plan.counters & c.TALLY),
            ranked=plan.ranks is not None,
            hiz=s.HIZ_COUNTS if counts_hiz else skips,
            tile=pipeline.hiz_tile if counts_hiz and shape.simd else 8,
        )
        self._used = (sweep.writes | c.DEPTH | c.STENCIL * self.variant.stencil) & (1 << len(_PLANES)) - 1
        self._per_batch = c.SHOWN | (0 if self.variant.ranked else c.OWNER)
        """These planes hold slots, which mean nothing in the next batch."""
        lasting = (*_LASTING, "owner") if self.variant.ranked else _LASTING
        kept = (name for name in lasting if self._used & _PLANES[name] and not target.first_use(name))
        self._clears = self._used & ~sum(_PLANES[name] for name in kept)

    def _hiz(self, batch: Batch) -> s.Hiz:
        plan, counting = self._plan, self.variant.hiz == s.HIZ_COUNTS
        voting = counting and not self.variant.simd
        votes = self._workspace.scratch("votes", batch.entries * VOTE_WORDS) if voting else self._device.unused
        if voting:
            self._device.fill(votes, 0, batch.entries * VOTE_WORDS)
        return s.Hiz(
            tile=plan.pipeline.hiz_tile,
            low_bits=depth_codes.low_bits(plan.pipeline) if counting else 0,
            accepts_equal=bool(self._sweep.depth_func & ACCEPT_EQUAL) or self.variant.ranked,
            skip_below=self._skip_below,
            voting=s.CAST_VOTES if voting else s.NO_VOTES,
            votes=votes,
        )

    def _scratch(self) -> Buffer:
        if not self.variant.simd:
            return self._device.unused
        stamps = self._device.max_threads * scratch_stamps(self.variant)
        return self._workspace.scratch("stamps", stamps * self.variant.row)

    def _state(self, batch: Batch) -> s.State:
        plan, sweep, settings = self._plan, self._sweep, self._plan.settings
        drops_keys = self.variant.simd and batch.whole and not plan.keeps_depth
        scales_depth = drops_keys and "depth" in plan.outputs
        if drops_keys:
            self._target.filled.discard("depth")
        if scales_depth:
            self._target.filled.add("unit_depth")
        return s.State(
            writes=sweep.writes,
            clears=self._clears,
            loads=self._used & ~self._clears,
            stores=self._used & (sweep.writes | self._clears) & ~(c.DEPTH * (drops_keys and not scales_depth)),
            scales_depth=scales_depth,
            clear_key=settings.clear_key,
            depth_test=s.comparison(sweep.depth_func),
            front=settings.front,
            back=settings.back,
            stencil_top=settings.stencil_top,
            tie_sign=-1 if sweep.depth_func & ACCEPT_EQUAL else 1,
            any_passed=ANY_PASSED in plan.outputs,
        )

    def _blend_lists(self, batch: Batch) -> s.BlendLists:
        if not self._sweep.writes & c.BLEND:
            return s.BlendLists(self._device.unused, self._device.unused)
        nodes = batch.blend_quads + self.variant.simd * NODE_RESERVE * batch.lengths.size
        ends = self._workspace.scratch("blend_ends", self._target.pixels // 2)
        self._device.fill(ends, -1, self._target.pixels // 2)
        return s.BlendLists(ends, self._workspace.scratch("blend_nodes", nodes * words_in(s.Node)))

    def _arguments(self, batch: Batch, tallies: Buffer) -> s.Raster:
        state, unused, resident = self._state(batch), self._device.unused, self._workspace.resident
        touched = state.loads | state.stores if self.variant.simd else self._used
        planes = dict.fromkeys(_PLANES, unused)
        for name in (name for name, flag in _PLANES.items() if touched & flag):
            planes[name] = self._target.plane("unit_depth" if name == "depth" and state.scales_depth else name)
        return s.Raster(
            state=state,
            model=self._plan.settings.model,
            window=self._target.window,
            hiz=self._hiz(batch),
            target=s.Images(**planes, least_depth=unused, scratch=self._scratch(), tallies=tallies),
            batch=batch.assembled,
            outlines=batch.assembled.triangles if self.variant.simd else unused,
            bins=batch.bins,
            blending=self._blend_lists(batch),
            textures=s.Textures(resident.arena.buffer, resident.texels.buffer, batch.draw_table),
            first_entry=0,
            end_entry=0,
        )

    def _strips(self, batch: Batch) -> tuple[int, Array, Array]:
        """How many bins make a strip, and each strip's first bin and entries.

        The fullest come first: a CPU then ends with short tasks, and a GPU's later slices skip those that are finished.
        """
        rows, columns = batch.lengths.shape
        most = rows * columns // (_STRIPS_PER_THREAD * self._device.threads) if self.variant.simd else 1
        width = min(max(most, 1), MOST_BINS)
        starts = _first_bins(rows, columns, width)
        entries = np.add.reduceat(batch.lengths.ravel(), starts)
        order = (-entries).argsort(kind="stable")
        return width, starts[order], entries[order]

    def _launch(self, raster: s.Raster, batch: Batch, *, first_wins: bool = False) -> None:
        """Work off the lists: a CPU's strips in one launch, anything else in slices that keep loops short."""
        variant, device, workspace = self.variant, self._device, self._workspace
        width, starts, entries = self._strips(batch)
        order, longest = device.upload(starts), int(entries[0])
        if variant.simd:
            with device.lightly(batch.entries + self._target.pixels // 16 < LIGHT_ENTRIES):
                device.run(draw_tiled, variant, raster, order, width, len(starts))
            return
        if variant.atomic or raster.hiz.voting == s.READ_VOTES:  # neither keeps levels of its own
            variant = variant._replace(hiz=s.NO_HIZ)
        cost, raster.end_entry = quad_cost(variant, raster.window.samples), 0
        while raster.end_entry < max(longest, 1):
            raster.first_entry = raster.end_entry
            if variant.atomic:
                per_bin = 4 if device.is_cpu else max(min(GRID_THREADS // len(starts), longest, 256), 1)
                steps = workspace.steps_per_launch(len(starts) * per_bin, QUADS_IN_BIN * cost)
                raster.end_entry += min(per_bin * steps, longest + 1)
                device.run(draw_atomic, variant, raster, first_wins, per_bin, len(starts) * per_bin)
            else:
                bins = len(starts) if raster.state.clears else int(np.count_nonzero(entries > raster.first_entry))
                raster.end_entry += workspace.steps_per_launch(max(bins * QUADS_IN_BIN, 1), cost)
                device.run(draw_tiled, variant, raster, order, width, bins * QUADS_IN_BIN)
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
            owner, entries = raster.target.owner, raster.bins.entries
            device.run(ranks_to_slots, owner, entries, depth, before, first_wins, target.pixels)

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
            clearing = s.Variant(c.GPU_SHAPE, stencil=self.variant.stencil, multisample=self.variant.multisample)
            device.run(clear_window, clearing, raster)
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
