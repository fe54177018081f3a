"""On the CPU: the outputs that are a formula of some planes, a row at a time, in lanes."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import any_set, convert, exchanged, reinterpret
from taichi_raster.backend.language import I32, Lanes, Words, frozen_struct, func, in_registers, load, ti
from taichi_raster.kernels.constants import Shape
from taichi_raster.kernels.math.depth import DepthModel, unit_depth
from taichi_raster.kernels.math.double import to_float32
from taichi_raster.kernels.math.fixed import choose, mask
from taichi_raster.kernels.raster.state import Image
from taichi_raster.kernels.records import Window
from taichi_raster.kernels.results.images import INFINITY, Distance


@frozen_struct
class Made:
    model: DepthModel
    window: Window
    distances: Words
    """A `Distance` for each view."""


@func
def elements_of(shape: Shape, window: Window, row: I32) -> tuple[I32, I32]:
    """The first and the end."""
    pitch = ti.raw_div(window.pitch, shape.row)
    return row * pitch, (row + 1) * pitch


@kernel(grain=16)
def depth_rows(row: Item, shape: Shape, made: Made, keys: Image, depth: Image) -> None:
    model = in_registers(made.model)
    first, end = elements_of(shape, made.window, row)
    for at in range(first, end):
        depth[at] = unit_depth(model, keys[at])


@func
def stored_depths(model: DepthModel, keys: Lanes) -> Lanes:
    """From 0 to 1, as float64."""
    codes = ti.min(ti.cast(ti.cast(keys ^ model.flip, ti.u32), ti.i64), model.one)
    depths = convert(codes, ti.f64)
    if model.mantissa_bits:
        exponent = ti.max(codes >> ti.i64(model.mantissa_bits), 1)
        step = reinterpret(exponent + ti.i64(1023 - model.exponent_bias - model.mantissa_bits) << 52, ti.f64)
        depths = convert(codes - (exponent - 1 << ti.i64(model.mantissa_bits)), ti.f64) * step
    else:
        depths = depths / ti.f64(model.one)
    return depths


@func
def rounded(values: Lanes) -> Lanes:
    """The bits of the nearest float32. Taichi's threads flush the smallest to zero, so those are made in integers."""
    bits, exact = reinterpret(convert(values, ti.f32), ti.i32), reinterpret(values, ti.i64)
    if any_set(mask(bits << 1 == 0) & mask(exact != 0)):
        for lane in range(bits.n):
            bits[lane] = to_float32(exact[lane])
    return bits


@kernel(grain=16, strict=True)
def wide_depth_rows(row: Item, shape: Shape, made: Made, keys: Image, depth: Image) -> None:
    model = in_registers(made.model)
    first, end = elements_of(shape, made.window, row)
    for at in range(first, end):
        depth[at] = rounded(stored_depths(model, keys[at]))


@kernel(grain=16, strict=True)
def distance_rows(row: Item, shape: Shape, made: Made, keys: Image, ids: Image, image: Image) -> None:
    model = in_registers(made.model)
    first, end = elements_of(shape, made.window, row)
    distance = load(Distance, made.distances, ti.raw_div(row, made.window.view_rows))
    factor, offset, near = [ti.bit_cast(bits, ti.f64) for bits in (distance.factor, distance.offset, distance.near)]
    for at in range(first, end):
        bits, owned = (ids[at] & 0) + INFINITY, ~ids[at] >> 31
        if any_set(owned):
            values = stored_depths(model, keys[at])
            if distance.from_far:
                values = ti.f64(1.0) - values
            values = values * factor + offset
            if distance.divides:
                values = near / values
            bits = choose(owned, rounded(values), bits)
        image[at] = bits


@kernel(grain=16, strict=True)
def occupancy_rows(row: Item, shape: Shape, made: Made, passed: Image, quads: Image, image: Image) -> None:
    """No fragment passes in the padding."""
    first, end = elements_of(shape, made.window, row)
    other, _ = elements_of(shape, made.window, row ^ 1)
    for at in range(first, end):
        lanes = passed[at] + passed[at - first + other]
        share = convert(lanes + exchanged(lanes, 1), ti.f64) / convert(ti.max(quads[at], 1), ti.f64)
        image[at] = reinterpret(convert(share, ti.f32), ti.i32)
