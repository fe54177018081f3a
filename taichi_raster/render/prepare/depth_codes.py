"""The host's side of depth formats: the kernels' model of one, and stored keys back to numbers."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.kernels.constants import DEPTH_BITS, INT_MIN, W_BITS
from taichi_raster.kernels.math.depth import SLOPE_BIAS_BITS, DepthModel
from taichi_raster.pipeline import DEPTH_MODES, Pipeline

_CACHED_PIXELS = 1 << 15
"""NumPy makes a pass over the data for each step, so whole frames are converted in pieces that fit the cache."""


def _signed(word: int) -> int:
    return (word - INT_MIN) % 2**32 + INT_MIN


def _flip(pipeline: Pipeline) -> int:
    return _signed(INT_MIN ^ ((1 << pipeline.format.bits) - 1 if pipeline.depth_mode == "reversed_z" else 0))


def is_wide(pipeline: Pipeline) -> bool:
    format = pipeline.format
    biased = pipeline.depth_bias or pipeline.slope_bias
    return bool(format.mantissa_bits or format.bits > 24 or pipeline.depth_mode == "w" or biased)


def depth_model(pipeline: Pipeline, depth_range: tuple[float, float] | None) -> DepthModel:
    format, w_buffer = pipeline.format, pipeline.depth_mode == "w"
    near, far = depth_range if w_buffer and depth_range else (0.0, 1.0)
    mantissa, exponent = math.frexp(1 / (far - near))
    float_z = format.mantissa_bits and not w_buffer
    return DepthModel(
        mode=DEPTH_MODES.index(pipeline.depth_mode),
        bits=format.bits,
        mantissa_bits=format.mantissa_bits,
        exponent_bias=format.exponent_bias,
        one=format.one,
        flip=_flip(pipeline),
        code_bias=0 if float_z else pipeline.depth_bias * (-1 if pipeline.depth_mode == "reversed_z" else 1),
        float_bias=pipeline.depth_bias if float_z else 0,
        slope_bias=round(pipeline.slope_bias * (1 << SLOPE_BIAS_BITS)),
        w_scale=round(math.ldexp(mantissa, 31)),
        w_exponent=exponent,
        w_offset=min(round(math.ldexp(near / (far - near), W_BITS)), 1 << 62),
    )


def clear_key(pipeline: Pipeline) -> int:
    """`depth_clear` is a stored depth. It is rounded as a fragment of that depth would be."""
    format, half = pipeline.format, Fraction(1, 2)
    far_plane = 0 if pipeline.depth_mode == "reversed_z" else 1
    value = Fraction(far_plane if pipeline.depth_clear is None else pipeline.depth_clear)
    if not format.mantissa_bits:
        fixed = math.floor(value * (1 << DEPTH_BITS) + half)
        code = ((fixed - (fixed >> format.bits) >> DEPTH_BITS - 1 - format.bits) + 1) >> 1
    else:
        exponent = max(math.frexp(value)[1] - 1 + format.exponent_bias, 1) if value else 1
        step = Fraction(2) ** (exponent - format.exponent_bias - format.mantissa_bits)
        code = ((exponent - 1) << format.mantissa_bits) + math.floor(value / step + half)
    return _signed(code ^ _flip(pipeline))


def low_bits(pipeline: Pipeline) -> int:
    """The bits of a key that hi-z sets to one."""
    return (1 << pipeline.format.bits - pipeline.hiz_bits) - 1


def to_depth(keys: Array, pipeline: Pipeline, dtype: type[np.floating] = np.float32) -> Array:
    """The stored depth from 0 to 1, correctly rounded."""
    format, flip = pipeline.format, np.int32(_flip(pipeline))
    if format.bits <= 24 and not format.mantissa_bits:
        depth: Array = np.empty(keys.shape, dtype)
        step = max(_CACHED_PIXELS // max(keys.shape[1], 1), 1)
        for top in range(0, len(keys), step):
            rows = depth[top : top + step]
            rows[:] = keys[top : top + step] ^ flip
            rows /= dtype(format.one)
        return depth
    codes = keys ^ flip
    codes = np.minimum(codes.view(np.uint32), np.uint32(format.one))  # hi-z's low bits may pass a float's 1
    if not format.mantissa_bits:
        depth = codes / format.one
    else:
        exponent = np.maximum(codes >> format.mantissa_bits, 1).astype(np.int32)
        mantissa = codes - ((exponent - 1) << format.mantissa_bits).astype(np.uint32)
        depth = np.ldexp(mantissa.astype(np.float64), exponent - format.exponent_bias - format.mantissa_bits)
    return depth.astype(dtype, copy=False)


def to_distance(
    keys: Array,
    pipeline: Pipeline,
    depth_range: tuple[float, float],
    perspective: bool,
    dtype: type[np.floating] = np.float32,
) -> Array:
    """The stored depth as distance along the view axis."""
    depth, (near, far) = to_depth(keys, pipeline, np.float64), depth_range
    reversed_z = pipeline.depth_mode == "reversed_z"
    with np.errstate(divide="ignore", over="ignore"):
        if perspective and pipeline.depth_mode != "w":
            distance: Array = near / ((depth if reversed_z else 1 - depth) * (1 - near / far) + near / far)
        else:
            distance = near + (1 - depth if reversed_z else depth) * (far - near)
        return distance.astype(dtype, copy=False)


def keys_before(
    distances: Array, pipeline: Pipeline, depth_range: tuple[float, float], perspective: bool, margin: int
) -> Array:
    """For each distance along the view axis, a key that is at least `margin` nearer, or the least key."""
    format, (near, far) = pipeline.format, depth_range
    if perspective and pipeline.depth_mode != "w":
        from_far = (near / np.maximum(distances, near) - near / far) / (1 - near / far)
        from_near = 1 - from_far
    else:
        from_near = (distances - near) / (far - near)
        from_far = 1 - from_near
    reversed_z = pipeline.depth_mode == "reversed_z"
    depth = np.clip(from_far if reversed_z else from_near, 0, 1)
    if format.mantissa_bits:
        exponent = np.frexp(np.maximum(depth, 2.0 ** (1 - format.exponent_bias)))[1] - 1 + format.exponent_bias
        codes = np.ldexp(depth, format.mantissa_bits + format.exponent_bias - exponent)
        codes += (exponent - 1) * 2.0**format.mantissa_bits
    else:
        codes = depth * format.one
    keys = (1 << format.bits) - 1 - np.ceil(codes) if reversed_z else np.floor(codes)
    before: Array = (np.maximum(keys - margin, 0) + INT_MIN).astype(np.int32)
    return before


def pyramid(keys: Array, pipeline: Pipeline) -> list[Array]:
    """Each level of hi-z as float32 depth, finest first, from (samples, H, W) keys."""
    level, side = keys.max(axis=0) | np.int32(low_bits(pipeline)), pipeline.hiz_tile
    levels: list[Array] = []
    while not levels or level.size > 1:
        for axis in (0, 1):
            level = np.maximum.reduceat(level, np.arange(0, level.shape[axis], side), axis=axis)
        levels.append(to_depth(level, pipeline))
        side = 2
    return levels
