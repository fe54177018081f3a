"""A point's coverage and depth, in integers.

Under any projection a sphere is an ellipsoid over the screen. With `e` a sample's offset from its middle, in radii, and
`t = e . lean`, the sample is covered where `h**2 = 1 - e . e + t**2` is above 0, and its depth is linear in `t + h`.
"""

from taichi_raster.backend.lanes import convert
from taichi_raster.backend.language import I32, Lanes, func, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.depth import MODE_Z, DepthModel, any_key, key_of
from taichi_raster.kernels.math.fixed import mask
from taichi_raster.kernels.records import Outline, Triangle

INVERSE_BITS = 41
HEIGHT_BITS = 15


@struct
class Ellipse:
    """What a point's slot holds in the place of a triangle's corners."""

    x: I32
    """In subpixels of the window."""
    y: I32
    inverse_x: I32
    """2**INVERSE_BITS over its radius, which has RADIUS_BITS below the subpixel."""
    inverse_y: I32
    lean_x: I32
    """With POINT_BITS. A square has half its sides here, in subpixels."""
    lean_y: I32


def ellipse_of(outline: Outline) -> Ellipse:
    return Ellipse(outline.x0, outline.y0, outline.x1, outline.y1, outline.x2, outline.y2)


@func
def square_root(value: Lanes) -> Lanes:
    """Rounded down, of 0 to 2**30. A float's is within 1 on every backend."""
    root = convert(ti.sqrt(convert(value, ti.f32)), ti.i32)
    root += mask(root * root > value)
    return root - mask((root + 1) * (root + 1) <= value)


@func
def sample_point(wide: bool, model: DepthModel, point: Triangle, x: Lanes, y: Lanes) -> list[Lanes]:
    """A mask of the samples at subpixels (x, y) that it covers, and their keys.

    Its slot's `depth` is that of its middle, `slope_x` what `t + h` adds to that, and `slope_y` its nearest.
    """
    bits = ti.static(INVERSE_BITS - c.RADIUS_BITS - c.POINT_BITS)
    shape = ellipse_of(point)
    dx, dy, is_square = x - shape.x, y - shape.y, mask(point.flags & c.SQUARE != 0)
    across, down = ti.cast(dx, ti.i64) * shape.inverse_x >> bits, ti.cast(dy, ti.i64) * shape.inverse_y >> bits
    tilt = (across * ti.i64(shape.lean_x & ~is_square) + down * ti.i64(shape.lean_y & ~is_square)) >> c.POINT_BITS
    rest = (ti.i64(1) << 2 * c.POINT_BITS) - across * across - down * down + tilt * tilt
    covered = mask(rest > 0)
    squared = ti.min(ti.cast(rest >> 2 * (c.POINT_BITS - HEIGHT_BITS), ti.i32) & covered, 1 << 2 * HEIGHT_BITS)
    if is_square:
        covered = mask(
            (dx + shape.lean_x) | (shape.lean_x - 1 - dx) | (dy + shape.lean_y) | (shape.lean_y - 1 - dy) >= 0
        )

    rise = ((tilt >> c.POINT_BITS - HEIGHT_BITS) + ti.cast(square_root(squared), ti.i64)) * point.slope_x >> HEIGHT_BITS
    away = ti.i64(ti.select(model.mode == MODE_Z, 1, -1))
    behind = (rise + (point.depth - point.slope_y)) * away
    value, keys = (behind & ~(behind >> 63)) * away + point.slope_y, covered & 0
    if ti.static(wide):
        for lane in range(keys.n):
            if covered[lane]:
                keys[lane] = any_key(model, value[lane], point.flags >> c.LIFT_SHIFT)
    else:
        keys = key_of(False, model, value, 0)
    return [covered, keys]
