"""What the kernels need to know of a draw of points or lines, in the integers of `docs/arithmetic.md`."""

from __future__ import annotations

import math

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.kernels.constants import HALF_PIXEL, POINT_BITS, RADIUS_BITS, SUBPIXEL_BITS
from taichi_raster.kernels.records import Lens
from taichi_raster.render.prepare.draws import DrawList, model_view_of
from taichi_raster.scene import portable
from taichi_raster.scene.marks import Lines, Points, arrays_of

_MOST = 1 << 30


def _split(value: float) -> tuple[int, int]:
    """A mantissa of 30 bits, and its exponent."""
    mantissa, exponent = math.frexp(min(value, 1e300))
    return int(math.ldexp(mantissa, 30)), exponent - 30


def _whole(value: float, least: int = -_MOST) -> int:
    return round(min(max(value, least), _MOST))


def lens_of(draws: DrawList, draw: int, order: int) -> Lens:
    """`order` is the address of the points' numbers from back to front, or 0."""
    marks, linear = draws.runs[draw].mesh, model_view_of(draws, draw)[:, :3]
    rows = draws.clip_rows.reshape(-1, 4, 4)[draws.view_of[draw] if draws.views > 1 else 0].tolist()
    (width, height), is_perspective = draws.size, rows[2][2] + rows[3][2] != 0
    focal = [
        math.sqrt(row[0] * row[0] + row[1] * row[1]) * side * HALF_PIXEL
        for row, side in zip(rows, draws.size, strict=False)
    ]
    with np.errstate(all="ignore"):
        scale = float(portable.length(linear.T).min())
        to_object = np.nan_to_num(portable.invert_affine(np.vstack([np.c_[linear, np.zeros(3)], [0, 0, 0, 1]]))[:3, :3])

    pixels = marks.width if isinstance(marks, Lines) else marks.pixels
    is_round = isinstance(marks, Points) and marks.shape == "sphere"
    unit = focal[1] * (1 << RADIUS_BITS)
    radii, tints = arrays_of(marks) if isinstance(marks, Points) else (None, None)
    # The kernels' axes are right, down and away from the eye.
    axes: Array = np.diag([math.copysign(1, rows[0][0]), -math.copysign(1, rows[1][1]), -1])
    with np.errstate(all="ignore"):
        normals = np.nan_to_num(axes @ linear / np.abs(linear).max())
        reach = np.nan_to_num(axes @ to_object.T / unit).astype(np.float32)
    return Lens(
        fixed_radius=0 if pixels is None else round(pixels * (1 << SUBPIXEL_BITS + RADIUS_BITS - 1)),
        size=_split(scale * unit),
        to_near=_split(abs(rows[2][2]) / unit * is_round),
        to_far=_split(abs(rows[3][2]) / unit * is_round),
        aspect=_whole(focal[0] / focal[1] * (1 << POINT_BITS), 1) if pixels is None else 1 << POINT_BITS,
        focal=[_whole(each, 1) * (is_perspective and is_round and pixels is None) for each in focal],
        centre=[_whole((1 - rows[0][2]) * width * HALF_PIXEL), _whole((1 + rows[1][2]) * height * HALF_PIXEL)],
        is_square=isinstance(marks, Points) and marks.shape == "square",
        is_round=is_round,
        radius_step=radii is not None and len(radii) > 1,
        color_step=tints is not None and len(tints) > 1,
        order=order,
        depth_row=[*(linear[2] * -is_perspective), -model_view_of(draws, draw)[2, 3] if is_perspective else 1],
        reach=reach.ravel(),
        normals=normals.ravel(),
    )


def back_to_front(centers: Array, model_view: Array) -> Array:
    """The points' numbers. Equal distances keep their order, and broken points come last."""
    (x, y, z), wide = model_view[2, :3].tolist(), centers.T.astype(np.float64)
    with np.errstate(all="ignore"):
        depth = (wide[0] * x + wide[1] * y + wide[2] * z).astype(np.float32)
    bits = np.nan_to_num(depth + 0, copy=False, nan=np.inf).view(np.int32)
    keys = (bits ^ bits >> 31 & 0x7FFFFFFF).astype(np.int64) << 32 | np.arange(len(centers))
    keys.sort()
    return np.asarray(keys, np.int32)
