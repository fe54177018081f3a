"""Matrices and clip-space positions, in the integer form that the vertex stage reads.

Only + - * / of float64 go into them, in a fixed order, so they are the same on every machine.
"""

from __future__ import annotations

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.backend.language import pack, words_in
from taichi_raster.errors import InvalidArgument
from taichi_raster.kernels.constants import GUARD_BAND_BITS
from taichi_raster.kernels.records import Placement, Transform
from taichi_raster.kernels.vertex import ClipPosition
from taichi_raster.passes.table import times

_ZERO_EXPONENT = -900
_LEAST_VOLUME = 2.0**-8
"""A transform that squashes its axes together more than this would put the eye too far out in object space."""


def _exponent(values: Array, axis: int) -> Array:
    """The least e with |value| < 2**e all along an axis."""
    largest = np.abs(values).max(axis=axis)
    return np.where(largest > 0, np.frexp(largest)[1], _ZERO_EXPONENT)


def _integers(values: Array, exponent: Array | int) -> Array:
    return np.rint(np.ldexp(values, exponent)).astype(np.int64)


def _guard_band_scale(size: Size) -> Array:
    """What takes clip-space x and y to a space whose sides are the guard band's, with y down."""
    return np.ldexp(np.array([size[0], -size[1]], np.float64), -GUARD_BAND_BITS - 1)


def cofactors(linear: Array) -> tuple[Array, Array]:
    """The (3, 3, D) cofactors and the (D,) determinants of (3, 3, D) matrices."""
    a, b = linear[[1, 2, 0]], linear[[2, 0, 1]]
    matrix = a[:, [1, 2, 0]] * b[:, [2, 0, 1]] - a[:, [2, 0, 1]] * b[:, [1, 2, 0]]
    return matrix, times(linear[:1], matrix[0])[0]


def model_view(view: Array, world: Array) -> Array:
    product = times(view[:3, :3, None, None], world)
    product[:, 3] += view[:3, 3:]
    return product


def to_fixed_point(model_view: Array, clip_rows: Array, size: Size) -> Array:
    """(D, words) of `Transform`, from (3, 4, D) matrices and `Camera.clip_rows`."""
    rows = clip_rows * np.append(_guard_band_scale(size), (1, 1))[:, None]
    linear, translation = model_view[:, :3], model_view[:, 3]
    with np.errstate(all="ignore"):
        # The pivot is the eye in object space. Without a sound inverse it is the object's origin.
        adjugate, determinant = cofactors(linear)
        sizes = np.abs(linear).max(axis=0)
        sound = np.abs(determinant) > _LEAST_VOLUME * sizes[0] * sizes[1] * sizes[2]
        pivot = np.where(sound, -times(adjugate.transpose(1, 0, 2), translation) / determinant, 0)
        offset = times(rows[:, :3, None], np.where(sound, 0, translation)) + rows[:, 3:]
        matrix = times(rows[:, :3, None, None], linear)

        # Scale each axis by a power of two, so that all three use the full 30 bits.
        axis_exponent = _exponent(matrix, 0)
        matrix, pivot = np.ldexp(matrix, -axis_exponent), np.ldexp(pivot, axis_exponent)
    if not (np.isfinite(matrix).all() and np.isfinite(pivot).all() and np.isfinite(offset).all()):
        raise InvalidArgument("an object's transform times the camera's matrices overflows")
    row_exponent, pivot_exponent, least_exponent = _exponent(matrix, 1), _exponent(pivot, 0), _exponent(offset, 0)
    columns = _integers(matrix, 30 - row_exponent[:, None]).transpose(1, 2, 0)
    transform = Transform(
        axis_exponent=axis_exponent.T,
        pivot_exponent=pivot_exponent,
        pivot=_integers(pivot, 60 - pivot_exponent).T,
        column_x=columns[0],
        column_y=columns[1],
        column_z=columns[2],
        row_shift=np.minimum(2 - row_exponent, 63).T,
        offset=_integers(offset, 58 - least_exponent).T,
        least_exponent=least_exponent,
    )
    return pack(transform, len(determinant)).reshape(-1, words_in(Transform))


def clip_positions(clip: Array, size: Size) -> Array:
    """The words of a `ClipPosition` for each row of (N, 4) floats."""
    finite = np.isfinite(clip).all(axis=1, keepdims=True)
    scaled = np.where(finite, clip, 0) * np.append(_guard_band_scale(size), (1, 1))
    exponent = _exponent(scaled, 1) - 58
    x, y, z, w = _integers(scaled, -exponent[:, None]).T
    return pack(ClipPosition(x, y, z, w - z, exponent, ~finite.ravel()), len(clip))


def placements(world: Array) -> Array:
    """The words of a `Placement` for each of (3, 4, D) matrices."""
    with np.errstate(all="ignore"):
        normal, determinant = cofactors(world[:, :3])
        normal = np.ldexp(normal, -_exponent(normal.reshape(9, -1), 0)) * np.where(determinant < 0, -1, 1)
        return pack(Placement(*world.transpose(0, 2, 1), *normal.transpose(0, 2, 1)), len(determinant))
