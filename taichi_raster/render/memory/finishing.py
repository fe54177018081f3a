"""A finished pass's planes as images on a GPU, in the form that users see."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from taichi_raster.backend.buffer import Buffer
from taichi_raster.kernels.math.double import bits_of
from taichi_raster.kernels.results import images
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


def finish(name: str, plan: Plan, target: Target, image: Buffer) -> None:
    """Write a window's rows of an image output."""
    run, window, model = target.device.run, target.window, plan.settings.model
    pixels, sources = window.width * window.height, planes_of(name, window.samples)
    plane, *others = (target[each] if each in target else target.add(each, each.blank) for each in sources)
    match DECLARED[name].form:
        case Form.BYTES:
            run(images.crop_to_bytes, pixels, window, plane, image)
        case Form.DEPTH:
            run(
                images.finish_wide_depth if plan.settings.wide else images.finish_depth,
                pixels,
                window,
                model,
                plane,
                image,
            )
        case Form.DISTANCE:
            run(images.finish_distance, pixels, window, model, _distance(plan.drawn), plane, others[0], image)
        case Form.SAMPLE_SHARE:
            run(images.finish_sample_share, pixels, window, plane, image)
        case Form.OCCUPANCY:
            run(images.finish_occupancy, pixels, window, plane, others[0], image)
        case _:
            run(images.crop_image, pixels * sources[0].channels, window, plane, sources[0].channels, image)


def read(name: str, plan: Plan, targets: list[Target]) -> Any:
    """Any output but the table. An image comes to the host in one copy."""
    output, first = DECLARED[name], targets[0]
    if output.form in (Form.BYTES, Form.PYRAMID):  # not every GPU can store bytes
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
