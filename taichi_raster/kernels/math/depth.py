"""Depth: the plane of a triangle, and the key that a format stores for a sample of it.

A plane's value is z, reversed z or 1/w, times 2**(DEPTH_BITS + lift). `lift` is an exponent that float formats and
w-buffers choose for each triangle. A key is the stored code, turned so that larger is farther and offset by -2**31, so
that signed comparisons order all 32 bits.
"""

from taichi_raster.backend.lanes import any_set, convert, lane_count, reinterpret
from taichi_raster.backend.language import I32, I64, Lanes, frozen_struct, func, struct, ti
from taichi_raster.kernels.constants import DEPTH_BITS, HALF_PIXEL, LIFT_SHIFT, SLOPE_BITS, STEEP, SUBPIXEL_BITS, W_BITS
from taichi_raster.kernels.math.coverage import sides_of
from taichi_raster.kernels.math.fixed import (
    QUOTIENT_BITS,
    bit_length,
    clamp,
    divide,
    long_division,
    magnitude,
    mask,
    power_of_two,
    scale,
    shift_down,
    with_sign,
)
from taichi_raster.kernels.math.stamp import columns, rows
from taichi_raster.kernels.records import Triangle, Vertex

MODE_Z, MODE_W, MODE_REVERSED_Z = range(3)
SLOPE_BIAS_BITS = 12


@frozen_struct
class DepthModel:
    """The format, mode and bias of a pass, as arguments."""

    mode: I32
    bits: I32
    mantissa_bits: I32
    """0 for a normalised integer."""
    exponent_bias: I32
    one: I64
    """The code of depth 1."""
    flip: I32
    """code ^ flip is the key."""
    code_bias: I64
    float_bias: I32
    """In units of the last place of the triangle's largest depth, as Direct3D biases float formats."""
    slope_bias: I32
    w_scale: I64
    """With `w_exponent`, 1 / (far - near)."""
    w_exponent: I32
    w_offset: I64
    """near / (far - near)."""


@struct
class Slope:
    value: I64
    steep: I32


@func
def slope(rise: I64, run: I64) -> Slope:
    """rise * 2**SLOPE_BITS / run, rounded towards zero, modulo 2**64.

    A sliver's slope may wrap. Its depth at a covered sample still comes out right, since that is in range.
    """
    height, width = magnitude(rise), magnitude(run)
    steps = ti.static((0, SLOPE_BITS // 2, SLOPE_BITS // 2))
    value = height
    if ti.static(lane_count(rise)):
        value = divide(height, width, steps)
        if any_set(value >> QUOTIENT_BITS - 1):
            for lane in range(value.n):
                if value[lane] >> QUOTIENT_BITS - 1:
                    value[lane] = long_division(height[lane], width[lane], steps)
    elif height < power_of_two(63 - SLOPE_BITS):
        value = ti.raw_div(height << SLOPE_BITS, width)
    else:
        value = long_division(height, width, steps)
    return Slope(with_sign(value, rise ^ run), height >> 31 >= width)


@func
def plane_bias(model: DepthModel, along_x: Slope, along_y: Slope, largest: I64) -> I64:
    """What a triangle's plane is moved away by."""
    per_pixel = ti.max(ti.abs(along_x.value), ti.abs(along_y.value)) >> (SLOPE_BITS - SUBPIXEL_BITS)
    if along_x.steep | along_y.steep:
        per_pixel = power_of_two(31 + SUBPIXEL_BITS)
    away = per_pixel * model.slope_bias >> SLOPE_BIAS_BITS
    away += scale(model.float_bias, bit_length(largest) - 1 - model.mantissa_bits)
    return ti.select(model.mode == MODE_Z, away, -away)


@func
def to_steps(value: I64, bits: I32) -> I64:
    """Times 1 - 2**-bits, since a normalised integer's largest code stands for 1."""
    return value - (value >> ti.i64(bits))


@func
def float_code(model: DepthModel, value: I64, lift: I32) -> I64:
    """The bits of the nearest small float, halves rounded up."""
    code = ti.i64(0)
    if value > 0:
        exponent = ti.max(bit_length(value) - 1 - DEPTH_BITS - lift + model.exponent_bias, 1)
        halves = scale(value, model.mantissa_bits + model.exponent_bias - exponent - DEPTH_BITS - lift + 1)
        code = (ti.i64(exponent - 1) << ti.i64(model.mantissa_bits)) + (halves + 1 >> 1)
    return code


@func
def linear_w(model: DepthModel, inverse_w: I64, lift: I32) -> I64:
    """(w - near) / (far - near), with W_BITS."""
    length = bit_length(ti.max(inverse_w, 1))
    quotient = ti.raw_div(model.w_scale << 31, scale(ti.max(inverse_w, 1), 31 - length))
    exponent = model.w_exponent + W_BITS + DEPTH_BITS - 31 + lift - length
    return clamp(scale(quotient, ti.min(exponent, 30)) - model.w_offset, 0, power_of_two(W_BITS))


@func
def any_key(model: DepthModel, value: I64, lift: I32) -> I32:
    """The key of a plane's value, in every format and mode."""
    stored, stored_lift = value, lift
    if model.mode == MODE_W:
        stored, stored_lift = linear_w(model, value, lift), W_BITS - DEPTH_BITS
        if model.mantissa_bits == 0:
            stored = to_steps(stored >> W_BITS - DEPTH_BITS, model.bits)
    code = ti.i64(0)
    if model.mantissa_bits == 0:
        code = shift_down(stored, DEPTH_BITS - 1 - model.bits) + 1 >> 1
    else:
        code = float_code(model, stored, stored_lift)
    return ti.i32(clamp(code + model.code_bias, 0, model.one)) ^ model.flip


@func
def key_of(wide: bool, model: DepthModel, value: I64, lift: I32) -> I32:
    """`any_key`, for less where it can be. Up to 24 integer bits of z without bias are not `wide`."""
    if ti.static(wide):
        return any_key(model, value, lift)
    return ti.cast(clamp(((value >> ti.i64(DEPTH_BITS - 1 - model.bits)) + 1) >> 1, 0, model.one), ti.i32) ^ model.flip


@struct
class DepthPlane:
    """The fields of a `Triangle` that concern depth."""

    depth: I64
    slope_x: I64
    slope_y: I64
    nearest: I32
    flags: I32


@func
def depth_plane(wide: bool, model: DepthModel, v: list[Vertex], signed_area: I64) -> DepthPlane:
    """Of one triangle, or unless the format is `wide`, of lanes of them. With no area it has no meaning."""
    lift, bias = 0, ti.i64(0)
    z0, z1, z2 = [corner.depth for corner in v]
    if ti.static(wide):
        lift = ti.min(*[corner.lift for corner in v])
        z0, z1, z2 = [shift_down(corner.depth, corner.lift - lift) for corner in v]
    dx1, dy1, dx2, dy2 = sides_of(v)
    run = signed_area | ti.cast(signed_area == 0, ti.i64)
    along_x, along_y = slope((z1 - z0) * dy2 - (z2 - z0) * dy1, run), slope((z2 - z0) * dx1 - (z1 - z0) * dx2, run)
    if ti.static(wide):
        bias = plane_bias(model, along_x, along_y, ti.max(z0, z1, z2))
    nearest = ti.min(z0, z1, z2)
    if model.mode != MODE_Z:
        nearest = ti.max(z0, z1, z2)
    flags = (along_x.steep | along_y.steep) * STEEP | lift << LIFT_SHIFT
    return DepthPlane(z0 + bias, along_x.value, along_y.value, key_of(wide, model, nearest + bias, lift), flags)


@func
def unit_depth_of(codes: Lanes, bits: I32) -> Lanes:
    """The bits of the float32 nearest to code / (2**bits - 1), for up to 24 bits.

    As a binary fraction that is the code repeated for ever. A float holds the code itself exactly, on every backend.
    """
    once = reinterpret(convert(codes, ti.f32), ti.i32)
    mantissa = once & 0x7FFFFF | 1 << 23
    repeats = (mantissa + (mantissa >> bits) + (1 << bits - 1)) >> bits
    return once + repeats - (bits << 23) & mask(codes != 0)


@func
def unit_depth(model: DepthModel, keys: Lanes) -> Lanes:
    """For a format that is not `wide`."""
    return unit_depth_of(keys ^ model.flip, model.bits)


@func
def plane_lanes(wide: bool, side: int, model: DepthModel, triangle: Triangle, x: I32, y: I32) -> Lanes:
    """What `lane_keys` reads, at the pixels' centres in the stamp at pixel (x, y)."""
    dx, dy = (x << SUBPIXEL_BITS) + HALF_PIXEL - triangle.x0, (y << SUBPIXEL_BITS) + HALF_PIXEL - triangle.y0
    start = triangle.slope_x * dx + triangle.slope_y * dy + (1 << SLOPE_BITS - 1)
    if ti.static(not wide):
        start += (triangle.depth + power_of_two(DEPTH_BITS - 1 - model.bits)) << SLOPE_BITS
    right, down = triangle.slope_x << SUBPIXEL_BITS, triangle.slope_y << SUBPIXEL_BITS
    return ti.cast(columns(side), ti.i64) * right + ti.cast(rows(side), ti.i64) * down + start


@func
def lane_keys(wide: bool, model: DepthModel, triangle: Triangle, plane: Lanes, covered: Lanes) -> Lanes:
    """`key_of` the covered lanes."""
    keys = (ti.cast(plane >> 32, ti.i32) >> DEPTH_BITS + SLOPE_BITS - 32 - model.bits) ^ model.flip
    if ti.static(wide):
        for lane in range(keys.n):
            if covered[lane]:
                value = triangle.depth + (plane[lane] >> SLOPE_BITS)
                keys[lane] = any_key(model, value, triangle.flags >> LIFT_SHIFT)
    return keys


@func
def nearest_key(wide: bool, model: DepthModel, triangle: Triangle, x: I32, y: I32, side: I32) -> I32:
    """The key of the plane's nearest corner of the square at pixel (x, y), but no nearer than the nearest vertex."""
    nearest = triangle.nearest
    if not triangle.flags & STEEP:
        away = ti.select(model.mode == MODE_Z, 1, -1)
        dx = (x + ti.select(triangle.slope_x * away < 0, side, 0) << SUBPIXEL_BITS) - triangle.x0
        dy = (y + ti.select(triangle.slope_y * away < 0, side, 0) << SUBPIXEL_BITS) - triangle.y0
        # A corner may lie far outside the triangle, where the plane would wrap: take the slopes in two parts.
        fraction = ti.static((1 << SLOPE_BITS) - 1)
        whole = (triangle.slope_x >> SLOPE_BITS) * dx + (triangle.slope_y >> SLOPE_BITS) * dy
        rest = (triangle.slope_x & fraction) * dx + (triangle.slope_y & fraction) * dy + (1 << SLOPE_BITS - 1)
        value = triangle.depth + whole + (rest >> SLOPE_BITS)
        nearest = ti.max(nearest, key_of(wide, model, value, triangle.flags >> LIFT_SHIFT))
    return nearest
