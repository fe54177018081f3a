"""What `rasterize` is given: the clip-space positions of one view or of many, on the host or on the GPU."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array, Size
from taichi_raster.errors import InvalidArgument, Unsupported
from taichi_raster.pipeline import Pipeline, check
from taichi_raster.render.memory.captured import Captured, capture
from taichi_raster.render.prepare.clip_space import from_clip_space
from taichi_raster.render.prepare.stacks import Stack
from taichi_raster.scene import given
from taichi_raster.scene.device_rows import on_host
from taichi_raster.scene.mesh import Mesh


def checked_range(depth_range: Any, pipeline: Pipeline, outputs: Sequence[str]) -> tuple[float, float] | None:
    """Raises unless the pipeline and the outputs suit clip space."""
    checked = None
    if depth_range is not None:
        near, far = arguments.finite(depth_range, "depth_range", (2,)).tolist()
        if not 0 < near < far:
            raise InvalidArgument(f"depth_range must be (near, far) with 0 < near < far, not {depth_range!r}")
        checked = (near, far)
    elif pipeline.depth_mode == "w" or "linear_depth" in outputs:
        raise Unsupported("clip space has no distances: linear_depth and depth_mode w need depth_range=(near, far)")
    check(pipeline, checked)
    if pipeline.occlusion != "off":
        raise Unsupported("occlusion culling works on objects, and clip space has just one: render a Scene")
    if "position" in outputs:
        raise Unsupported("clip space has no world, and so no position: use frame.interpolate on your own positions")
    return checked


class ClipInput:
    def __init__(self, clip: Any, triangles: Any) -> None:
        on_device = None if isinstance(clip, np.ndarray | list | tuple) else capture(clip)
        self._rows: Array | Captured
        if on_device is not None and on_device.shape[1] == 4 and len(on_device.given_shape) in (2, 3):
            self._rows, shape = on_device, on_device.given_shape
        else:
            array = arguments.to_numpy(clip, "clip")
            if array.ndim == 3 and array.shape[2] != 4:
                raise InvalidArgument(f"clip must have shape (V, 4) or (N, V, 4), not {array.shape}")
            array = array if array.ndim == 3 else arguments.table(array, "clip", [4])
            self._rows, shape = array.reshape(-1, 4), array.shape
        self.is_batch, self.views, self.vertices = len(shape) == 3, shape[0] if len(shape) == 3 else 1, shape[-2]
        indices = on_host(given.triangles(triangles, self.vertices))
        self.mesh = Mesh(self._world(0) if self.views else np.zeros((self.vertices, 3)), indices)

    def _world(self, view: int) -> Array | Captured:
        """For shading: x, y and -z."""
        rows = range(view * self.vertices, (view + 1) * self.vertices)
        if isinstance(self._rows, Captured):
            return self._rows.part(rows, without_w=True)
        return self._rows[rows.start : rows.stop, :3] * (1.0, 1.0, -1.0)

    def draws(self, views: range, size: Size, *, shaded: bool) -> Stack:
        """Unless they are `shaded`, all share one mesh. It is fleeting, and so keeps its indices."""
        shared = self.mesh.with_positions(self._world(views[0]))
        meshes = [shared, *(self.mesh.with_positions(self._world(view)) if shaded else shared for view in views[1:])]
        rows = range(views.start * self.vertices, views.stop * self.vertices)
        if isinstance(self._rows, Captured):
            return from_clip_space(self._rows if len(views) == self.views else self._rows.part(rows), meshes, size)
        return from_clip_space(self._rows[rows.start : rows.stop].astype(np.float64), meshes, size)
