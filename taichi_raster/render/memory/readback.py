"""A finished pass's planes as NumPy arrays."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.kernels.constants import CPU_SHAPE, QUAD_SHAPE
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.raster.planes import Plane
from taichi_raster.kernels.results.depth_image import scale_depth_image
from taichi_raster.kernels.results.sums import count_visible
from taichi_raster.render.memory.target import Target
from taichi_raster.render.outputs import DECLARED, Form
from taichi_raster.render.prepare import depth_codes
from taichi_raster.render.prepare.plan import Plan, planes_of


def visible_pixels(targets: list[Target], objects: int) -> Array:
    """For each object. Padding is never covered, so it counts for none."""
    device, counts = targets[0].device, targets[0].pool.take_at_least("visible", max(objects, 1))
    shape, run = (CPU_SHAPE, 64) if device.is_host else (QUAD_SHAPE, 16)
    device.fill(counts, 0, objects)
    for target in targets:
        workers = target.pixels // shape.row // run
        device.run(count_visible, workers, shape, target[planes.OBJECT_ID], counts, objects, run)
    return device.read(counts, objects).astype(np.int64)


class Readback:
    def __init__(self, plan: Plan, targets: list[Target], *, in_use: Collection[Plane] = ()) -> None:
        """On the CPU an output is a plane's own memory where it can be, unless that plane is still `in_use`."""
        self._plan, self._targets, self._in_use = plan, targets, in_use
        self._images: dict[Plane, Array] = {}

    def _whole(self, plane: Plane, layers: int = 1) -> Array:
        """(layers, H, W, words)."""
        windows = [each.read(plane, layers)[:, : each.window.height, : each.window.width] for each in self._targets]
        return windows[0] if len(windows) == 1 else np.concatenate(windows, axis=1)

    def image(self, plane: Plane) -> Array:
        """int32 (H, W), or (H, W, channels), of sample 0."""
        if plane not in self._images:
            image = self._whole(plane)[0]
            self._images[plane] = np.ascontiguousarray(image[..., 0] if image.shape[-1] == 1 else image)
        return self._images[plane]

    def _occupancy(self, passed: Plane, quads: Plane) -> Array:
        lanes = self.image(passed)
        for axis in (0, 1):
            sums = np.add.reduceat(lanes, np.arange(0, lanes.shape[axis], 2), axis=axis)
            lanes = sums.take(np.arange(lanes.shape[axis]) // 2, axis=axis)
        occupancy: Array = (lanes / np.maximum(self.image(quads), 1)).astype(np.float32)
        return occupancy

    def _depth(self) -> Array:
        if self._plan.settings.wide:
            return depth_codes.to_depth(self.image(planes.DEPTH), self._plan.pipeline)
        for target in self._targets:
            if planes.UNIT_DEPTH not in target:
                keys, depth = target[planes.DEPTH], target.add(planes.UNIT_DEPTH)
                items, model = target.pixels // CPU_SHAPE.row, self._plan.settings.model
                target.device.run(scale_depth_image, items, CPU_SHAPE, model, keys, depth)
        return self.image(planes.UNIT_DEPTH).view(np.float32)

    def _distance(self) -> Array:
        drawn = self._plan.drawn
        assert drawn.depth_range is not None
        keys, ids = (self._whole(plane)[0, :, :, 0] for plane in (planes.DEPTH, planes.OBJECT_ID))
        distance = depth_codes.to_distance(keys, drawn.pipeline, drawn.depth_range, drawn.perspective)
        distance[ids < 0] = np.inf
        return distance

    def output(self, name: str) -> Any:
        """Any but the table."""
        output, pipeline, window = DECLARED[name], self._plan.pipeline, self._targets[0].window
        plane, *others = planes_of(name, pipeline.samples)
        match output.form:
            case Form.PLAIN:
                image = self.image(plane).copy() if plane in self._in_use else self.image(plane)
                return image.view(output.dtype).reshape(shape_of(name, window.frame_width, window.frame_height))
            case Form.BYTES if plane not in self._targets[0]:
                return np.zeros((window.frame_height, window.frame_width), np.uint8)
            case Form.BYTES:
                return self._whole(plane)[0, :, :, 0].astype(np.uint8)
            case Form.DEPTH:
                return self._depth()
            case Form.DISTANCE:
                return self._distance()
            case Form.SAMPLE_SHARE:
                return self.image(plane).astype(np.float32) / np.float32(pipeline.samples)
            case Form.OCCUPANCY:
                return self._occupancy(plane, *others)
            case _:
                return depth_codes.pyramid(self._whole(plane, pipeline.samples)[..., 0], pipeline)


def shape_of(name: str, width: int, height: int) -> tuple[int, ...]:
    channels = DECLARED[name].channels
    return (height, width, channels) if channels > 1 else (height, width)
