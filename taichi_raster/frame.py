"""What a render returns."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array, Size
from taichi_raster.errors import InvalidArgument, MissingOutput
from taichi_raster.pipeline import Pipeline
from taichi_raster.scene.camera import Camera

COUNTERS = (
    "depth_complexity",
    "overdraw",
    "discarded",
    "quad_overdraw",
    "hiz_overdraw",
    "hiz_quad_overdraw",
    "sample_overdraw",
)
QUAD_COUNTERS = ("quad_overdraw", "hiz_quad_overdraw")
SURFACE_OUTPUTS = ("normal", "uv", "barycentric", "mip_level", "triangle_size", "wireframe")
"""What describes the triangle that `triangle_id` names."""
OUTPUTS = (
    *COUNTERS,
    "quad_occupancy",
    "depth",
    "linear_depth",
    "hiz",
    "stencil",
    "object_id",
    "triangle_id",
    "color",
    *SURFACE_OUTPUTS,
    "objects",
)


def output_names(outputs: str | Iterable[str] | None) -> tuple[str, ...]:
    """The checked names in the `outputs` argument of a render, each once."""
    if outputs is None:
        return ("color",)
    if not isinstance(outputs, Iterable):
        raise InvalidArgument(f"outputs must be a list of names, not {outputs!r}")
    names = [outputs] if isinstance(outputs, str) else outputs
    return tuple(dict.fromkeys(arguments.choice(name, "output", OUTPUTS) for name in names))


def _at_rank(image: Array, covered: Array, rank: int, count: int, top: Any) -> Any:
    """The value that `rank` of the `count` covered pixels do not exceed."""
    if image.dtype.kind == "f":
        return np.partition(image[covered], rank - 1)[rank - 1].item()
    # Counts are small, so a few comparisons of the image are far quicker than sorting it.
    return bisect.bisect_left(
        range(top), rank, key=lambda value: count - int(np.count_nonzero((image > value) & covered))
    )


def _summarize(image: Array, covered: Array, count: int) -> dict[str, Any]:
    """Total, mean, nearest-rank 95th percentile and maximum of a counter."""
    total, top = image.sum(dtype=np.float64 if image.dtype.kind == "f" else np.int64).item(), image.max().item()
    p95 = _at_rank(image, covered, -(-95 * count // 100), count, top) if count else 0
    return {"total": total, "mean": total / count if count else 0.0, "p95": p95, "max": top}


class Frame:
    """The outputs of one pass, as attributes: `frame.overdraw`. Later renders never change them.

    Images are `[row, column]` with row 0 at the top. `docs/outputs.md` defines each.
    """

    size: Size
    pipeline: Pipeline
    camera: Camera | None
    """None for `rasterize`."""
    outputs: tuple[str, ...]

    def __init__(
        self,
        *,
        size: Size,
        pipeline: Pipeline,
        camera: Camera | None,
        arrays: Mapping[str, Any],
        coverage: Array | None,
        facts: Callable[[], dict[str, Any]],
        on_device: Callable[[str, Array], Any],
    ) -> None:
        """Renderers make frames. `coverage` is above 0 at covered pixels, and `facts` gives the other statistics."""
        self.size, self.pipeline, self.camera, self.outputs = size, pipeline, camera, tuple(arrays)
        self._arrays, self._coverage, self._facts, self._on_device = arrays, coverage, facts, on_device

    def __getstate__(self) -> dict[str, Any]:
        """A copy holds the figures, and nothing of the scene or the device."""
        return {**vars(self), "stats": self.stats, "_facts": None, "_coverage": None}

    def __repr__(self) -> str:
        return f"<Frame {self.size[0]}x{self.size[1]} with {', '.join(self.outputs) or 'no outputs'}>"

    def _repr_png_(self) -> bytes | None:
        """For Jupyter. Views lie above frames, so this is the one import that points up, and it waits until asked."""
        from taichi_raster.views.panel import frame_png

        return frame_png(self)

    def __getitem__(self, name: str) -> Any:
        if name not in self._arrays:
            wanted = [*self.outputs, arguments.choice(name, "output", OUTPUTS)]
            raise MissingOutput(f"this frame was rendered without {name}: ask for it with outputs={wanted}")
        return self._arrays[name]

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def __getattr__(self, name: str) -> Any:
        if name not in OUTPUTS:
            raise AttributeError(f"'Frame' object has no attribute {name!r}")
        return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.outputs]

    def device(self, name: str) -> Any:
        """An image output as a Taichi ndarray, for the caller's kernels, valid until the renderer's next frame."""
        if not isinstance(self[name], np.ndarray):
            raise InvalidArgument(f"{name} is not an image, so it has no Taichi ndarray")
        return self._on_device(name, self[name])

    @cached_property
    def stats(self) -> dict[str, Any]:
        """JSON-ready figures: a summary of each counter that was asked for, the backend, and the triangles' fates."""
        stats = self._facts()
        if self._coverage is not None:
            covered = self._coverage > 0
            stats["covered_pixels"] = int(np.count_nonzero(covered))
            for name in filter(self._arrays.__contains__, COUNTERS):
                stats[name] = _summarize(self[name], covered, stats["covered_pixels"])
                if name in QUAD_COUNTERS:
                    stats[name]["quads"] = int(self[name][::2, ::2].sum(dtype=np.int64))
        return stats
