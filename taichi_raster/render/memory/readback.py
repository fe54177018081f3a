"""A finished pass's planes as the NumPy arrays of a frame."""

from __future__ import annotations

from typing import Any

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.frame import SURFACE_OUTPUTS
from taichi_raster.kernels.raster.finish import count_visible, scale_depth_image
from taichi_raster.render.draw import Sums
from taichi_raster.render.memory.target import Target
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.prepare import depth_codes
from taichi_raster.render.prepare.plan import Plan
from taichi_raster.render.sums import object_table

COUNTER_PLANES = {
    "depth_complexity": "complexity",
    "overdraw": "overdraw",
    "discarded": "discarded",
    "quad_overdraw": "quads",
    "hiz_overdraw": "hiz",
    "hiz_quad_overdraw": "hiz_quads",
}
PLANES = {**COUNTER_PLANES, **{name: name for name in ("object_id", "triangle_id", "color", *SURFACE_OUTPUTS)}}
"""The outputs that are a plane as it is."""


class Readback:
    def __init__(
        self, workspace: Workspace, plan: Plan, targets: list[Target], sums: Sums, *, keeps_carried: bool = True
    ) -> None:
        """Unless it `keeps_carried`, the frame also takes the memory of IDs, colour and surfaces, instead of a copy."""
        self._plan, self._targets, self._sums, self._keeps_carried = plan, targets, sums, keeps_carried
        self._workspace = workspace
        self._images: dict[str, Array] = {}

    def _whole(self, plane: str, samples: int = 1) -> Array:
        """(samples, H, W, channels), perhaps in the plane's own memory."""
        windows = [target.image(plane, samples=samples) for target in self._targets]
        return windows[0] if len(windows) == 1 else np.concatenate(windows, axis=1)

    def image(self, plane: str) -> Array:
        if plane not in self._images:
            image = self._whole(plane)[0]
            self._images[plane] = image[..., 0] if image.shape[-1] == 1 else image
        return self._images[plane]

    def take(self, plane: str) -> Array:
        """An image that the frame may keep. What it was in is gone from the targets."""
        self._images[plane] = np.ascontiguousarray(self.image(plane))
        for target in self._targets:
            target.give_away(plane)
        return self._images[plane]

    def _occupancy(self) -> Array:
        lanes, quads = self.take("overdraw"), self.take("quads")
        for axis in (0, 1):
            sums = np.add.reduceat(lanes, np.arange(0, lanes.shape[axis], 2), axis=axis)
            lanes = sums.take(np.arange(lanes.shape[axis]) // 2, axis=axis)
        occupancy: Array = (lanes / np.maximum(quads, 1)).astype(np.float32)
        return occupancy

    def _visible_pixels(self) -> Array:
        """For each object. Padding is never covered, so it counts for none."""
        device, shape, objects = self._workspace.device, self._workspace.shape, len(self._plan.draws.submission.objects)
        counts, run = self._workspace.scratch("visible", objects), 64 if device.is_cpu else 4
        device.fill(counts, 0, objects)
        for target in self._targets:
            runs = target.pixels // shape.row // run
            device.run(count_visible, shape, target.plane("object_id"), counts, objects, run, runs)
        return device.read(counts, objects).astype(np.int64)

    def _depth(self) -> Array:
        if self._plan.settings.wide:
            return depth_codes.to_depth(self.image("depth"), self._plan.pipeline)
        device, shape = self._workspace.device, self._workspace.shape
        for target in self._targets:
            if target.first_use("unit_depth"):
                planes = target.plane("depth"), target.plane("unit_depth")
                device.run(scale_depth_image, shape, self._plan.settings.model, *planes, target.pixels // shape.row)
            target.filled.discard("unit_depth")
        return self.take("unit_depth").view(np.float32)

    def outputs(self) -> dict[str, Any]:
        """All of the plan's. The table comes first, while the IDs that it counts are still on the device."""
        made = {name: self._output(name) for name in sorted(self._plan.outputs, key="objects".__ne__)}
        return {name: made[name] for name in self._plan.outputs}

    def _output(self, name: str) -> Any:
        drawn, pipeline, window = self._plan.drawn, self._plan.pipeline, self._targets[0].window
        if name in COUNTER_PLANES:
            return self.take(COUNTER_PLANES[name])
        if name in PLANES:
            image = self.image(name).copy() if self._keeps_carried else self.take(name)
            if name == "color":
                return image.view(np.uint8).reshape(*image.shape, 4)
            return image.view(np.float32) if name in SURFACE_OUTPUTS else image
        if name == "sample_overdraw":
            passed = self.take("samples" if pipeline.samples > 1 else "overdraw")
            return passed.astype(np.float32) / np.float32(pipeline.samples)
        if name == "objects":
            return object_table(self._plan, self._sums, self._visible_pixels())
        if name == "quad_occupancy":
            return self._occupancy()
        if name == "stencil":
            if "stencil" not in self._targets[0].filled:
                return np.zeros((window.frame_height, window.frame_width), np.uint8)
            return self.image("stencil").astype(np.uint8)
        if name == "depth":
            return self._depth()
        if name == "hiz":
            return depth_codes.pyramid(self._whole("depth", pipeline.samples)[..., 0], pipeline)
        assert name == "linear_depth" and drawn.depth_range is not None
        distance = depth_codes.to_distance(self.image("depth"), pipeline, drawn.depth_range, drawn.perspective)
        distance[self.image("object_id") < 0] = np.inf
        return distance
