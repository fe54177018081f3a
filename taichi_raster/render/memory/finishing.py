"""A finished pass's planes as images on a GPU, in the form that users see."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from taichi_raster.backend.buffer import Buffer
from taichi_raster.backend.compiler import Kernel
from taichi_raster.backend.device import Device, copy_words
from taichi_raster.kernels.constants import QUAD_SHAPE
from taichi_raster.kernels.math.double import bits_of
from taichi_raster.kernels.results import images, sums
from taichi_raster.render.memory.readback import Readback, shape_of
from taichi_raster.render.memory.target import Target
from taichi_raster.render.outputs import DECLARED, Form
from taichi_raster.render.prepare.plan import Pass, Plan, planes_of


def _distance(drawn: Pass) -> images.Distance:
    """The formulas of `depth_codes.to_distance`."""
    assert drawn.depth_range is not None
    (near, far), mode = drawn.depth_range, drawn.pipeline.depth_mode
    if drawn.perspective and mode != "w":
        return images.Distance(mode != "reversed_z", True, *map(bits_of, (1 - near / far, near / far, near)))
    return images.Distance(mode == "reversed_z", False, *map(bits_of, (far - near, near, 0.0)))


_KERNELS: dict[Form, Kernel[...]] = {
    Form.PLAIN: images.crop_image,
    Form.BYTES: images.crop_to_bytes,
    Form.DEPTH: images.finish_depth,
    Form.DISTANCE: images.finish_distance,
    Form.SAMPLE_SHARE: images.finish_sample_share,
    Form.OCCUPANCY: images.finish_occupancy,
}
_READ_AS_PLANES = (Form.BYTES, Form.PYRAMID)
"""Not every GPU can store bytes."""


def _kernel(name: str, plan: Plan) -> Kernel[...]:
    form = DECLARED[name].form
    return images.finish_wide_depth if form is Form.DEPTH and plan.settings.wide else _KERNELS[form]


def prepare(device: Device, plan: Plan) -> None:
    """Compile all that reading a frame may launch.

    Any thread may read a frame, and while one compiles, the program's own Taichi calls on another would fail.
    """
    device.prepare(copy_words)
    if plan.counters:
        device.prepare(sums.summarize_counter)
    for name in plan.outputs:
        if name == "objects":
            device.prepare(sums.count_visible, QUAD_SHAPE)
        elif DECLARED[name].form not in _READ_AS_PLANES:
            device.prepare(_kernel(name, plan))


def finish(name: str, plan: Plan, target: Target, image: Buffer) -> None:
    """Write a window's rows of an image output."""
    window, form, sources = target.window, DECLARED[name].form, planes_of(name, target.window.samples)
    channels, model = sources[0].channels, plan.settings.model
    arguments: list[Any] = [target[each] if each in target else target.add(each, each.blank) for each in sources]
    match form:
        case Form.PLAIN:
            arguments.append(channels)
        case Form.DEPTH:
            arguments.insert(0, model)
        case Form.DISTANCE:
            arguments[:0] = model, _distance(plan.drawn)
    target.device.run(_kernel(name, plan), window.width * window.height * channels, window, *arguments, image)


def read(name: str, plan: Plan, targets: list[Target]) -> Any:
    """Any output but the table. An image comes to the host in one copy."""
    output, first = DECLARED[name], targets[0]
    if output.form in _READ_AS_PLANES:
        return Readback(plan, targets).output(name)
    shape = shape_of(name, first.window.frame_width, first.window.frame_height)
    words = math.prod(shape) * np.dtype(output.dtype).itemsize // 4
    if output.form is Form.PLAIN and len(targets) == 1 and first.window.pitch == first.window.width:
        image = first[planes_of(name, first.window.samples)[0]]
    else:
        image = first.pool.take("image", words)
        for target in targets:
            finish(name, plan, target, image)
    return first.device.read(image, words).view(output.dtype).reshape(shape)
