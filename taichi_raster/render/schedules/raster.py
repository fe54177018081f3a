"""The fine raster's variant and arguments, which every schedule starts from."""

from __future__ import annotations

from typing import NamedTuple

from taichi_raster.backend.buffer import Buffer
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.raster import state as s
from taichi_raster.render.memory.ledger import tallies_start
from taichi_raster.render.memory.target import Target
from taichi_raster.render.prepare import depth_codes
from taichi_raster.render.prepare.plan import ACCEPT_EQUAL, Plan, Sweep
from taichi_raster.render.schedules.schedule import Batch, Schedule

_NEVER, _ALWAYS = c.INT_MIN, -c.INT_MIN


class Traffic(NamedTuple):
    """What a launch does with the planes, as flags."""

    clears: int
    loads: int
    stores: int
    scales_depth: bool = False


def _skip_below(plan: Plan, sweep: Sweep) -> int:
    """Hi-z may spare a rejected triangle's work where the farthest key is below this."""
    counts = sweep.writes & c.COUNTERS
    if not plan.settings.hiz_serves or plan.atomic or (counts and plan.counts_hidden):
        return _NEVER
    if not counts & planes.COVERAGE.flag:
        return _ALWAYS
    # Statistics need every covered pixel. Where all depth is below the clear value, all are known.
    return plan.settings.clear_key if plan.clears and not plan.draws.traits & c.UNCOUNTED else _NEVER


def variant_of(plan: Plan, sweep: Sweep, batch: Batch, shape: c.Shape) -> s.Variant:
    pipeline, counts_hiz = plan.pipeline, plan.settings.hiz_serves and sweep.writes & planes.NEEDS_HIZ
    skips = s.NO_HIZ if _skip_below(plan, sweep) == _NEVER else s.HIZ_SKIPS
    return s.Variant(
        shape=shape,
        wide=plan.settings.wide,
        stencil=pipeline.stencil is not None,
        multisample=pipeline.samples > 1,
        cutout=plan.cuts_out,
        blend=plan.blends,
        tally=bool(plan.counters & c.TALLY),
        cost=bool(sweep.writes & planes.GROUPS["cost"]),
        ranked=plan.ranks is not None,
        points=batch.cut.kind == c.POINTS,
        hiz=s.HIZ_COUNTS if counts_hiz else skips,
        tile=pipeline.hiz_tile if counts_hiz and shape.simd else 8,
    )


def traffic_of(sweep: Sweep, variant: s.Variant, target: Target) -> Traffic:
    """A plane that the target does not have yet is cleared."""
    used = (sweep.writes | c.DEPTH | c.STENCIL * variant.stencil) & c.PLANE_FLAGS
    loads = used & sum(plane.flag for plane in target)
    clears = used & ~loads
    return Traffic(clears, loads, stores=clears | used & sweep.writes)


def add_planes(target: Target, traffic: Traffic) -> dict[str, Buffer]:
    """Give the target the planes that a launch stores for the first time. Returns all that it touches, by name."""
    touched = planes.flagged(traffic.loads | traffic.stores)
    return {plane.name: target[plane] if plane in target else target.add(plane) for plane in touched}


def raster_of(
    schedule: Schedule,
    sweep: Sweep,
    batch: Batch,
    variant: s.Variant,
    traffic: Traffic,
    images: dict[str, Buffer],
    scratch: Buffer | None = None,
) -> s.Raster:
    """Only the CPU's strips have a `scratch`."""
    plan, settings, unused = schedule.plan, schedule.plan.settings, schedule.device.unused
    accepts_equal = bool(sweep.depth_func & ACCEPT_EQUAL)
    state = s.State(
        writes=sweep.writes,
        clears=traffic.clears,
        loads=traffic.loads,
        stores=traffic.stores,
        scales_depth=traffic.scales_depth,
        clear_key=settings.clear_key,
        depth_test=s.comparison(sweep.depth_func),
        front=settings.front,
        back=settings.back,
        stencil_top=settings.stencil_top,
        tie_sign=-1 if accepts_equal else 1,
        is_reordered=sweep.is_reordered,
        of_blended=sweep.of_blended,
        any_passed=plan.query == "any",
        tallies=tallies_start(batch.stage.geometry.draw_count),
    )
    hiz = s.Hiz(
        tile=plan.pipeline.hiz_tile,
        low_bits=depth_codes.low_bits(plan.pipeline) if variant.hiz == s.HIZ_COUNTS else 0,
        accepts_equal=accepts_equal or variant.ranked or sweep.is_reordered,
        skip_below=_skip_below(plan, sweep),
    )
    return s.Raster(
        state=state,
        model=settings.model,
        window=schedule.window,
        hiz=hiz,
        images=s.Images(*[images.get(plane.name, unused) for plane in planes.RASTERIZED]),
        batch=batch.stage.out,
        bins=batch.bins,
        textures=batch.surfaces.textures,
        blending=batch.blending,
        scratch=scratch or unused,
        outlines=batch.stage.out.triangles if scratch else unused,
    )
