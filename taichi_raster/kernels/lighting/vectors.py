"""Vectors whose parts are lanes, and what lanes of floats lack. These run while a kernel is traced."""

from collections.abc import Callable
from typing import Any

from taichi_raster.backend.lanes import at_least, at_most, evaluated, reinterpret, split
from taichi_raster.backend.language import F32, Lanes, Vector, ti
from taichi_raster.kernels.constants import INT_MIN
from taichi_raster.kernels.math.fixed import choose, larger
from taichi_raster.kernels.shading.surface import Channels, dot


def parts(vector: Vector, first: int = 0, count: int = 3) -> list[F32]:
    return split(vector)[first : first + count]


def lanes_of(value: Lanes) -> list[Any]:
    return split(value) or [evaluated(value)]


def choose_floats(where: Lanes, chosen: Lanes, otherwise: Lanes) -> Lanes:
    """Unlike a product with 0, this leaves out a NaN."""
    return reinterpret(choose(where, reinterpret(chosen, ti.i32), reinterpret(otherwise, ti.i32)), ti.f32)


def each_of(function: Callable[..., Any], *vectors: Channels) -> Channels:
    return [evaluated(function(*items)) for items in zip(*vectors, strict=True)]


def scaled(vector: Channels, factor: Lanes) -> Channels:
    factor = evaluated(factor)
    return [evaluated(part * factor) for part in vector]


def plus(start: Channels, way: Channels, factor: Lanes = 1.0) -> Channels:
    factor = evaluated(factor)
    return each_of(lambda a, b: a + b * factor, start, way)


def cross(a: Channels, b: Channels) -> Channels:
    return [evaluated(a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2]) for k in range(3)]


def inverse_root(square: Lanes) -> Lanes:
    return evaluated(1.0 / ti.sqrt(square + 1e-36))


def unit(vector: Channels) -> Channels:
    """A zero vector stays zero."""
    return scaled(vector, inverse_root(dot(vector, vector)))


def mix(start: Lanes, end: Lanes, share: Lanes) -> Lanes:
    start = evaluated(start)
    return evaluated(start + (end - start) * share)


def saturated(value: Lanes) -> Lanes:
    return at_most(at_least(value, 0.0), 1.0)


def size_of(value: Lanes) -> Lanes:
    return reinterpret(reinterpret(value, ti.i32) & ~INT_MIN, ti.f32)


def with_sign_of(size: Lanes, like: Lanes) -> Lanes:
    return reinterpret(reinterpret(size, ti.i32) | reinterpret(like, ti.i32) & INT_MIN, ti.f32)


def largest(*values: Lanes) -> Lanes:
    """Of which at least one is not negative."""
    bits = [reinterpret(value, ti.i32) for value in values]
    for other in bits[1:]:
        bits[0] = larger(bits[0], other)
    return reinterpret(bits[0], ti.f32)


def least(*values: Lanes) -> Lanes:
    """Of which none is negative."""
    bits = [~reinterpret(value, ti.i32) for value in values]
    for other in bits[1:]:
        bits[0] = larger(bits[0], other)
    return reinterpret(~bits[0], ti.f32)


def fifth_power(value: Lanes) -> Lanes:
    value = evaluated(value)
    square = evaluated(value * value)
    return evaluated(square * square * value)


def set_all(variables: Channels, values: Channels) -> None:
    """The values are all worked out first."""
    for variable, value in zip(variables, evaluated(list(values)), strict=True):
        variable._assign(value)
