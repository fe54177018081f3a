"""`transforms.to_fixed_point` for a single matrix, step for step, in Python's floats.

A small frame of one model would spend a tenth of its time on NumPy's overhead there.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from taichi_raster.kernels.constants import LEAST_VOLUME_BITS, ZERO_EXPONENT

Rows: TypeAlias = Sequence[Sequence[float]]

LEAST_VOLUME = 2.0**-LEAST_VOLUME_BITS


def _exponent(values: Iterable[float]) -> int:
    largest = max(map(abs, values))
    return math.frexp(largest)[1] if largest else ZERO_EXPONENT


def _columns_of_product(rows: Rows, columns: Rows) -> list[list[float]]:
    result = [[a * x + b * y + c * z for a, b, c, _ in rows] for x, y, z in columns]
    result[3] = [value + row[3] for value, row in zip(result[3], rows, strict=True)]
    return result


def _pivot(seen: Rows) -> list[float] | None:
    *axes, (x, y, z) = seen
    cofactors = [
        (b * f - c * e, c * d - a * f, a * e - b * d) for (a, b, c), (d, e, f) in (axes[1:], axes[::-2], axes[:2])
    ]
    determinant = axes[0][0] * cofactors[0][0] + axes[1][0] * cofactors[1][0] + axes[2][0] * cofactors[2][0]
    if abs(determinant) > math.prod([max(map(abs, axis)) for axis in axes], start=LEAST_VOLUME):
        return [(a * x + b * y + c * z) / -determinant for a, b, c in cofactors]
    return None


def fields_of(world_columns: Rows, view: Rows, clip_rows: Rows) -> tuple[Any, ...]:
    """The numbers of a `Transform`. Raises ArithmeticError or ValueError if one overflows."""
    seen = _columns_of_product(view, world_columns)
    eye = _pivot(seen)
    *columns, offset = _columns_of_product(clip_rows, [*seen[:3], (0.0, 0.0, 0.0)] if eye else seen)
    exponents = list(map(_exponent, columns))
    columns = [[math.ldexp(value, -e) for value in column] for column, e in zip(columns, exponents, strict=True)]
    pivot = list(map(math.ldexp, eye or (0.0, 0.0, 0.0), exponents))
    row_exponents = list(map(_exponent, zip(*columns, strict=True)))
    bits, pivot_exponent, least_exponent = [30 - e for e in row_exponents], _exponent(pivot), _exponent(offset)
    return (
        *exponents,
        pivot_exponent,
        *[round(math.ldexp(value, 60 - pivot_exponent)) for value in pivot],
        *map(round, map(math.ldexp, columns[0] + columns[1] + columns[2], bits * 3)),
        *[min(2 - e, 63) for e in row_exponents],
        *[round(math.ldexp(value, 58 - least_exponent)) for value in offset],
        least_exponent,
    )
