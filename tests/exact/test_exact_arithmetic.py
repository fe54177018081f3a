"""Shortcuts in the arithmetic, against the definitions that they stand in for."""

from random import Random
from typing import Annotated, Any

import numpy as np
import pytest

import taichi_raster as tr
from taichi_raster.backend import adapters, runtime
from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.language import Memory
from taichi_raster.kernels.constants import INT_MIN, Shape
from taichi_raster.kernels.math.fixed import QUOTIENT_BITS, divide
from taichi_raster.kernels.results.images import Crop, finish_depth
from taichi_raster.kernels.results.rows import Made, depth_rows
from taichi_raster.pipeline import DEPTH_FORMATS
from taichi_raster.render.memory.target import window_of
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.prepare import depth_codes, transforms

LongLanes = Annotated[Any, Memory("i64", "row")]


@kernel(grain=64)
def divide_all(index: Item, shape: Shape, steps: tuple, above: LongLanes, below: LongLanes, out: LongLanes) -> None:
    out[index] = divide(above[index], below[index], steps)


def workspace_on(backend):
    return Workspace(runtime.acquire(adapters.parse(backend)))


@pytest.mark.parametrize("steps", [(0,), (24, 11), (0, 14, 14)], ids=str)
def test_division_in_lanes_is_exact_next_to_whole_quotients(steps):
    """That is where an estimate in floats lands on the wrong side."""
    rng, bits, pairs = Random(0), sum(steps), []
    while len(pairs) < 16384:
        divisor, quotient = rng.getrandbits(rng.randint(1, 38)) + 1, rng.getrandbits(rng.randint(1, QUOTIENT_BITS - 1))
        dividend = (quotient * divisor >> bits) + rng.randint(-1, 1)
        if 0 <= dividend << steps[0] < 1 << 62 and (dividend << bits) // divisor < 1 << QUOTIENT_BITS:
            pairs.append((dividend, divisor))
    space = workspace_on(None)
    above, below, out = (space.device.allocate(2 * len(pairs)) for _ in range(3))
    for buffer, column in zip((above, below), np.array(pairs, np.int64).T, strict=True):
        space.device.write(buffer, 0, column)
    space.device.run(divide_all, len(pairs) // space.shape.row, space.shape, steps, above, below, out)
    assert space.device.read(out).view(np.int64).tolist() == [(a << bits) // b for a, b in pairs]


@pytest.mark.parametrize(("format", "mode"), [("d15s1", "z"), ("d16", "reversed_z"), ("d24s8", "z")])
def test_every_code_becomes_the_nearest_float(backend, format, mode):
    bits, space = DEPTH_FORMATS[format].bits, workspace_on(backend)
    codes = np.arange(1 << bits, dtype=np.int32)
    keys, depth = space.device.allocate(len(codes)), space.device.allocate(len(codes))
    space.device.write(keys, 0, (codes if mode == "z" else codes[::-1]) + INT_MIN)
    model = depth_codes.depth_model(tr.Pipeline(depth_format=format, depth_mode=mode), None)
    size = (1024, len(codes) // 1024)
    window = window_of(size, 1, 0, 0, *size)
    if space.device.is_host:
        space.device.run(depth_rows, size[1], space.shape, Made(model, window, space.device.unused), keys, depth)
    else:
        space.device.run(finish_depth, len(codes), Crop(window, 1, 0, 0), model, keys, depth)
    assert np.array_equal(space.device.read(depth).view(np.float32), codes.astype(np.float32) / np.float32(codes[-1]))


def test_a_matrix_gets_the_same_words_alone_as_among_many():
    """One is worked out in Python's floats, and many in blocks of arrays."""
    rng = np.random.default_rng(0)
    world = rng.normal(size=(3, 4, 2100)) * 10.0 ** rng.integers(-6, 7, size=(1, 4, 2100))
    world[:, 1, ::7], world[:, :, 5] = 0, 0
    for camera in tr.Camera.look_at((3, 1e4, 5), (0, 0, 0)), tr.Camera.orthographic((1, 2, 3), (0, 0, 0), height=5):
        view = camera.view, camera.clip_rows((65, 33)), (65, 33)
        alone = [world[:, :, [index]] for index in range(2100)]
        words = np.concatenate([transforms.to_fixed_point(matrix, *view) for matrix in alone])
        assert np.array_equal(words, transforms.to_fixed_point(world, *view))
    assert np.array_equal(np.concatenate(list(map(transforms.placements, alone))), transforms.placements(world))
