"""The counters' statistics: total, mean, nearest-rank 95th percentile and maximum, on the host or on a GPU."""

from __future__ import annotations

import bisect
from collections.abc import Mapping
from typing import Any

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.raster.planes import Plane
from taichi_raster.kernels.results import sums
from taichi_raster.render.memory.target import Target
from taichi_raster.render.memory.workspace import divide_up
from taichi_raster.render.outputs import COUNTERS, DECLARED, QUAD_COUNTERS, Form
from taichi_raster.render.prepare.plan import planes_of

_BUCKET_BITS = sums.BUCKETS.bit_length() - 1


def _rank(covered: int) -> int:
    return divide_up(95 * covered, 100)


def _summary(name: str, covered: int, total: Any, p95: Any, top: Any, quads: int) -> dict[str, Any]:
    summary = {"total": total, "mean": total / covered if covered else 0.0, "p95": p95 if covered else 0, "max": top}
    return summary | {"quads": quads} if name in QUAD_COUNTERS else summary


def _at_rank(image: Array, covered: Array, count: int, top: Any) -> Any:
    """The value that 95% of the `count` covered pixels do not exceed."""
    if image.dtype.kind == "f":
        return np.partition(image[covered], _rank(count) - 1)[_rank(count) - 1].item()
    # Counts are small, so a few comparisons of the image are far quicker than sorting it.
    return bisect.bisect_left(
        range(top), _rank(count), key=lambda value: count - int(np.count_nonzero((image > value) & covered))
    )


def of_arrays(arrays: Mapping[str, Any], coverage: Array) -> dict[str, Any]:
    covered = coverage > 0
    count = int(np.count_nonzero(covered))
    stats: dict[str, Any] = {"covered_pixels": count}
    for name in filter(arrays.__contains__, COUNTERS):
        image = arrays[name]
        total, top = image.sum(dtype=np.float64 if image.dtype.kind == "f" else np.int64).item(), image.max().item()
        quads = int(image[::2, ::2].sum(dtype=np.int64)) if name in QUAD_COUNTERS else 0
        stats[name] = _summary(name, count, total, count and _at_rank(image, covered, count, top), top, quads)
    return stats


def _histograms(targets: list[Target], counters: list[Plane], low: int = 0, shift: int = 0) -> Array:
    """A row of SUMMARY_WORDS for each counter, in one copy."""
    device, words = targets[0].device, len(counters) * sums.SUMMARY_WORDS
    summaries = targets[0].pool.take_at_least("summaries", words)
    device.fill(summaries, 0, words)
    for index, plane in enumerate(counters):
        for target in targets:
            is_coverage = plane is planes.COVERAGE
            coverage = device.unused if is_coverage else target[planes.COVERAGE]
            start = index * sums.SUMMARY_WORDS
            summing = sums.Summing(target.window, target[plane], coverage, is_coverage, low, shift, summaries, start)
            device.run(sums.summarize_counter, divide_up(target.pixels, sums.PIXELS_PER_BLOCK), summing)
    return device.read(summaries, words).reshape(len(counters), -1)


def _percentile(targets: list[Target], plane: Plane, summary: Array) -> int:
    """Where it lies beyond the first histogram, further ones find it a digit at a time."""
    rank, low = _rank(int(summary[sums.COVERED])), 0
    ends = summary[sums.FIRST_BUCKET :].cumsum()
    if rank <= ends[-1]:
        return int(ends.searchsorted(rank))
    for digit in reversed(range(divide_up(int(summary[sums.LARGEST]).bit_length(), _BUCKET_BITS))):
        ends = _histograms(targets, [plane], low, digit * _BUCKET_BITS)[0, sums.FIRST_BUCKET :].cumsum()
        bucket = int(ends.searchsorted(rank))
        rank, low = rank - (int(ends[bucket - 1]) if bucket else 0), low + (bucket << digit * _BUCKET_BITS)
    return low


def of_planes(outputs: tuple[str, ...], targets: list[Target]) -> dict[str, Any]:
    samples = targets[0].window.samples
    plane_of = {name: planes_of(name, samples)[0] for name in COUNTERS if name in outputs}
    counters = list(dict.fromkeys(plane_of.values())) or [planes.COVERAGE]
    summaries = dict(zip(counters, _histograms(targets, counters), strict=True))
    covered = int(summaries[counters[0]][sums.COVERED])
    stats: dict[str, Any] = {"covered_pixels": covered}
    for name, plane in plane_of.items():
        total, quads = summaries[plane][: sums.LARGEST].view(np.int64).tolist()
        figures = total, _percentile(targets, plane, summaries[plane]), int(summaries[plane][sums.LARGEST])
        if DECLARED[name].form is Form.SAMPLE_SHARE:
            figures = tuple(figure / samples for figure in figures)
        stats[name] = _summary(name, covered, *figures, quads)
    return stats
