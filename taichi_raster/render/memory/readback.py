"""A finished pass's planes as NumPy arrays."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.compiler import Kernel
from taichi_raster.backend.language import pack
from taichi_raster.kernels.constants import CPU_SHAPE, QUAD_SHAPE
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.raster.planes import Plane
from taichi_raster.kernels.results.images import Distance
from taichi_raster.kernels.results.rows import Made, depth_rows, distance_rows, occupancy_rows, wide_depth_rows
from taichi_raster.kernels.results.sums import count_visible
from taichi_raster.render.memory.target import Target
from taichi_raster.render.outputs import DECLARED, Form
from taichi_raster.render.prepare import depth_codes
from taichi_raster.render.prepare.plan import Pass, Plan, planes_of


def visible_pixels(targets: list[Target], objects: int) -> Array:
    """(views, objects). Padding is never covered, so it counts for none."""
    device, views = targets[0].device, targets[0].views
    counts = targets[0].pool.take_at_least("visible", max(views * objects, 1))
    shape, run = (CPU_SHAPE, 64) if device.is_host else (QUAD_SHAPE, 16)
    device.fill(counts, 0, views * objects)
    for target in targets:
        workers = target.pixels // shape.row // run
        device.run(count_visible, workers, shape, target[planes.OBJECT_ID], counts, objects, run, workers // views)
    return device.read(counts, views * objects).astype(np.int64).reshape(views, objects)


def distances_of(drawn: Pass) -> Array:
    """The words of each view's `Distance`: the formulas of `depth_codes.to_distance`."""
    (near, far, perspective), mode = np.array(drawn.view_lenses).T, drawn.pipeline.depth_mode
    divides = (perspective != 0) & (mode != "w")
    with np.errstate(all="ignore"):
        numbers = np.where(divides, [1 - near / far, near / far, near], [far - near, near, 0 * near])
    return pack(Distance(divides != (mode == "reversed_z"), divides, *numbers.view(np.int64)), len(near))


class Readback:
    """All arrays have the pass's views on their first axis, and may have gaps."""

    def __init__(self, plan: Plan, targets: list[Target], *, in_use: Collection[Plane] = ()) -> None:
        """On the CPU an output is a plane's own memory where it can be, unless that plane is still `in_use`."""
        self._plan, self._targets, self._in_use = plan, targets, in_use

    def _whole(self, plane: Plane, layers: int = 1) -> Array:
        """(layers, views, H, W, words)."""
        windows = []
        for target in self._targets:
            window, pixels = target.window, target.read(plane, layers)
            windows.append(
                pixels.reshape(layers, target.views, window.view_rows, window.pitch, -1)[
                    :, :, : window.height, : window.width
                ]
            )
        return windows[0] if len(windows) == 1 else np.concatenate(windows, axis=2)

    def images(self, plane: Plane) -> Array:
        """int32 (views, H, W), or (views, H, W, channels), of sample 0."""
        images: Array = self._whole(plane)[0]
        return images[..., 0] if images.shape[-1] == 1 else images

    def _made(self, kernel: Kernel[...], plane: Plane, *sources: Plane) -> Array:
        """The floats that one of the CPU's kernels makes of some planes, unless a thread has stored them already."""
        for target in self._targets:
            if plane not in target:
                window, read = target.window, [target[source] for source in sources]
                lenses = distances_of(self._plan.drawn) if plane is planes.DISTANCE else None
                made = Made(
                    self._plan.settings.model,
                    window,
                    target.device.unused if lenses is None else target.pool.upload(lenses),
                )
                target.device.run(kernel, window.rows, CPU_SHAPE, made, *read, target.add(plane))
        return self.images(plane).view(np.float32)

    def output(self, name: str) -> Any:
        """Any but the table."""
        output, pipeline = DECLARED[name], self._plan.pipeline
        plane, *others = planes_of(name, pipeline.samples)
        match output.form:
            case Form.PLAIN:
                images = self._whole(plane)[0].copy() if plane in self._in_use else self._whole(plane)[0]
                return images.view(output.dtype) if output.channels > 1 else images.view(output.dtype)[..., 0]
            case Form.BYTES if plane not in self._targets[0]:
                return np.zeros((self._targets[0].views, *shape_of(name, *self._plan.draws.size)), np.uint8)
            case Form.BYTES:
                return self.images(plane).astype(np.uint8)
            case Form.MASK:
                return self.images(plane) >= 0
            case Form.DEPTH:
                return self._made(wide_depth_rows if self._plan.settings.wide else depth_rows, planes.UNIT_DEPTH, plane)
            case Form.DISTANCE:
                return self._made(distance_rows, planes.DISTANCE, plane, *others)
            case Form.SAMPLE_SHARE:
                return np.multiply(self.images(plane), 1 / pipeline.samples, dtype=np.float32)
            case Form.OCCUPANCY:
                return self._made(occupancy_rows, planes.OCCUPANCY, plane, *others)
            case _:
                samples = self._whole(plane, pipeline.samples)[..., 0].swapaxes(0, 1)
                return [depth_codes.pyramid(keys, pipeline) for keys in samples]


def shape_of(name: str, width: int, height: int) -> tuple[int, ...]:
    channels = DECLARED[name].channels
    return (height, width, channels) if channels > 1 else (height, width)
