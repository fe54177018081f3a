"""Matrices and clip-space positions, in the integer form that the vertex stage reads.

Only + - * / of float64 go into them, in a fixed order, so they are the same on every machine.
"""

from __future__ import annotations

import contextlib
import functools
import math
import struct

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.backend.language import pack
from taichi_raster.errors import InvalidArgument
from taichi_raster.kernels.constants import GUARD_BAND_BITS, ZERO_EXPONENT
from taichi_raster.kernels.geometry.vertex import ClipPosition
from taichi_raster.kernels.records import Placement, Transform
from taichi_raster.render.prepare.one_transform import LEAST_VOLUME, fields_of

_MINORS = [
    np.fromfunction(lambda i, j, a=a, b=b: 4 * ((i + a) % 3) + (j + b) % 3, (3, 3), dtype=np.intp)
    for a, b in ((1, 1), (2, 2), (1, 2), (2, 1))
]
"""Where the four factors of each cofactor lie in a flat (3, 4) matrix."""
_ONE_TRANSFORM = struct.Struct("<4i3q16i4qi")
_BLOCK = 1000
"""Arrays for more matrices would each take fresh pages from the system."""


def _summed(terms: Array) -> Array:
    """Along the first axis, left to right."""
    total: Array = terms[0] + terms[1]
    total += terms[2]
    return total


def _exponents(magnitudes: Array) -> Array:
    """The least e with magnitude < 2**e."""
    exponents: Array = np.frexp(magnitudes)[1]
    exponents[magnitudes == 0] = ZERO_EXPONENT
    return exponents


def _largest(values: Array) -> Array:
    """Magnitude, along the first axis."""
    largest: Array = np.maximum.reduce(np.abs(values))
    return largest


def _fixed(values: Array, bits: Array) -> Array:
    rounded: Array = np.rint(np.ldexp(values, bits))
    return rounded


def _cofactors(matrices: Array) -> tuple[Array, Array]:
    """(3, 3, N), of the linear part of (3, 4, N), with its determinant."""
    factor, (a, b, c, d) = matrices.reshape(12, -1).take, _MINORS
    cofactors = factor(a, 0) * factor(b, 0)
    cofactors -= factor(c, 0) * factor(d, 0)
    return cofactors, _summed(matrices[0, :3] * cofactors[0])


@functools.lru_cache(maxsize=8)
def guard_band_scale(size: Size) -> Array:
    """What takes clip space to a space whose sides are the guard band's, with y down."""
    return np.array([math.ldexp(size[0], -GUARD_BAND_BITS - 1), math.ldexp(-size[1], -GUARD_BAND_BITS - 1), 1, 1])


def product(rows: Array, matrices: Array) -> Array:
    """(R, 4, N), from (R, 4) or (R, 4, N), and (3, 4, N) affine transforms."""
    a, b, c, translation = rows.T[:, :, None, None] if rows.ndim == 2 else rows.swapaxes(0, 1)[:, :, None]
    result: Array = a * matrices[0]
    result += b * matrices[1]
    result += c * matrices[2]
    result[:, 3:] += translation
    return result


def _transforms(world: Array, view: Array, clip_rows: Array) -> Array:
    with np.errstate(all="ignore"):
        seen = product(view, world)

        # The pivot is the eye in object space. Without a sound inverse it is the object's origin.
        (cofactors, determinant), sizes = _cofactors(seen), _largest(seen)
        sound = np.abs(determinant) > LEAST_VOLUME * sizes[0] * sizes[1] * sizes[2]
        pivot = np.where(sound, _summed(cofactors * seen[:, 3:]) / -determinant, 0.0)
        np.copyto(seen[:, 3], 0.0, where=sound)
        clip = product(clip_rows, seen)

        # Scale each axis by a power of two, so that all three use the full 30 bits.
        sizes = _largest(clip)
        exponents = _exponents(sizes)
        columns, pivot = np.ldexp(clip[:, :3], -exponents[:3]).swapaxes(0, 1), np.ldexp(pivot, exponents[:3])
    if not (np.isfinite(sizes).all() and np.isfinite(pivot).all()):
        raise InvalidArgument("an object's transform times the camera's matrices overflows")

    row_exponent, pivot_exponent = _exponents(_largest(columns)), _exponents(_largest(pivot))
    x, y, z = _fixed(columns, 30 - row_exponent)
    described = Transform(
        axis_exponent=exponents[:3].T,
        pivot_exponent=pivot_exponent,
        pivot=_fixed(pivot, 60 - pivot_exponent).T,
        column_x=x.T,
        column_y=y.T,
        column_z=z.T,
        row_shift=np.minimum(2 - row_exponent, 63).T,
        offset=_fixed(clip[:, 3], 58 - exponents[3]).T,
        least_exponent=exponents[3],
    )
    return pack(described, world.shape[2])


def to_fixed_point(world: Array, view: Array, clip_rows: Array, size: Size) -> Array:
    """The words of a `Transform` for each of (3, 4, N) matrices, from `Camera.view` and `Camera.clip_rows`."""
    count, view, clip_rows = world.shape[2], view[:3], clip_rows * guard_band_scale(size)[:, None]
    if count == 1:
        with contextlib.suppress(ArithmeticError, ValueError):  # the arrays then say what is wrong
            fields = fields_of(world.T[0].tolist(), view.tolist(), clip_rows.tolist())
            return np.frombuffer(_ONE_TRANSFORM.pack(*fields), np.int32)
    blocks = [world[:, :, start : start + _BLOCK] for start in range(0, max(count, 1), _BLOCK)]
    return np.concatenate([_transforms(block, view, clip_rows) for block in blocks])


def to_fixed_point_in_views(world: Array, views: Array, clip_rows: Array, view_of: Array, size: Size) -> Array:
    """The same from (V, 4, 4) matrices of cameras, of which `view_of` names one for each of the N."""
    cameras = np.concatenate([views[:, :3], clip_rows * guard_band_scale(size)[:, None]], axis=1).transpose(1, 2, 0)
    words = []
    for start in range(0, max(len(view_of), 1), _BLOCK):
        chosen = cameras.take(view_of[start : start + _BLOCK], axis=2)
        words.append(_transforms(world[:, :, start : start + _BLOCK], chosen[:3], chosen[3:]))
    return np.concatenate(words)


def placements(world: Array) -> Array:
    """The words of a `Placement` for each of (3, 4, N) matrices."""
    with np.errstate(all="ignore"):
        normal, determinant = _cofactors(world)
        normal = np.ldexp(normal, -_exponents(_largest(normal.reshape(9, -1))))
        np.negative(normal, out=normal, where=determinant < 0)
        return pack(Placement(*world.swapaxes(1, 2), *normal.swapaxes(1, 2)), world.shape[2])


def clip_positions(clip: Array, size: Size) -> Array:
    """The words of a `ClipPosition` for each row of (N, 4) floats."""
    finite = np.isfinite(clip).all(axis=1, keepdims=True)
    scaled = np.where(finite, clip, 0) * guard_band_scale(size)
    exponent = _exponents(np.abs(scaled).max(axis=1)) - 58
    x, y, z, w = _fixed(scaled, -exponent[:, None]).astype(np.int64).T
    return pack(ClipPosition(x, y, z, w - z, exponent, ~finite.ravel()), len(clip))
