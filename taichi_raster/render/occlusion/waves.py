"""`occlusion="hiz"`: depth is drawn in waves from near to far, and each is tested against those before it.

It is conservative, and uses nothing from an earlier frame. The waves break ties in depth by the pipeline's order, so
where a frame wants no more than depth and IDs, they are that frame.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.kernels.constants import BLENDED
from taichi_raster.kernels.raster.planes import Plane
from taichi_raster.render.draw import Drawing
from taichi_raster.render.memory.ledger import Sums
from taichi_raster.render.memory.target import Target, cover
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.occlusion.boxes import Footprints
from taichi_raster.render.occlusion.pyramid import BoxTests
from taichi_raster.render.prepare.draws import SceneView
from taichi_raster.render.prepare.plan import Pass, Plan

MOST_RANKS = 1 << 30
_FIRST_SHARE, _FIRST_LEAST = 64, 4096
"""The first wave has this share of the triangles in view, or at least this many."""
_PIXELS_PER_TRIANGLE = 24
"""Or one for this many pixels: any wave takes a trip through the images, and fewer triangles would not repay it."""
_GROWTH, _GROWTH_IN_VAIN = 8, 24
"""Each wave is this many times the last, or the second figure after a test that hid next to nothing."""


class Waves(NamedTuple):
    survivors: Array
    """A mask over the draws that were given."""
    sums: Sums
    """For all the draws that were given: zeros for those that no wave drew."""
    waves: int
    targets: list[Target]


def _near_to_far(nearest: Array, among: Array) -> Array:
    """The indices of a mask. With the index in its low bits, a key needs no stable sort, which is far slower."""
    indices = among.nonzero()[0]
    with np.errstate(over="ignore"):
        bits = nearest[indices].astype(np.float32).view(np.int32).astype(np.int64)
    ordered: Array = np.sort((bits ^ bits >> 31 & 0x7FFFFFFF) << 32 | indices) & 0xFFFFFFFF
    return ordered


def draw_in_waves(
    workspace: Workspace,
    seen: SceneView,
    chosen: Array,
    placed: Footprints,
    like: Pass,
    ids: frozenset[Plane],
) -> Waves:
    """Draw the depth of the `chosen` draws, and their IDs if wanted. They come in submission order."""
    table, pipeline = seen.table, replace(like.pipeline, prepass=False) if like.pipeline.prepass else like.pipeline
    counts = table.rows["triangle_count"][chosen].astype(np.int64)
    starts = counts.cumsum() - counts
    targets = cover(workspace, seen.size, pipeline.samples)
    tests = BoxTests(workspace, targets, placed, like)
    sums = Sums.zeros(len(chosen))

    survivors, waiting = np.ones(len(chosen), bool), _near_to_far(placed.nearest, ~seen.has(chosen, BLENDED))
    pixels = seen.size[0] * seen.size[1]
    budget, waves = max(int(counts.sum()) // _FIRST_SHARE, _FIRST_LEAST, pixels // _PIXELS_PER_TRIANGLE), 0
    while len(waiting) or not waves:
        ends = counts[waiting].cumsum()
        size = int(ends.searchsorted(budget)) + 1 if len(ends) and ends[-1] >= 2 * budget else len(waiting)
        wave, waiting = np.sort(waiting[:size]), waiting[size:]  # neighbours in the scene are neighbours in memory
        drawn = replace(like, draws=seen.draws(chosen[wave]), pipeline=pipeline)
        plan = Plan(drawn, (), ids, clears=not waves, ranks=starts[wave] if ids else None)
        targets, wave_sums, _ = Drawing(workspace, plan, targets).result()
        sums.fates[wave] = wave_sums().fates

        tests.look_at_depth(targets)
        hidden = tests.hidden(waiting)
        survivors[waiting[hidden]] = False
        budget *= _GROWTH if 20 * np.count_nonzero(hidden) > len(hidden) else _GROWTH_IN_VAIN
        waiting, waves = waiting[~hidden], waves + 1

    # Test those that were drawn as well: a further pass then has the least to do.
    tested = survivors.nonzero()[0]
    survivors[tested[tests.hidden(tested)]] = False
    return Waves(survivors, sums, waves, targets)
