"""A window's part of an output, in its final form: on a GPU, what `render/memory/readback.py` does with NumPy."""

from taichi_raster.backend.compiler import ImageBytes, ImageWords, kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.language import I32, I64, Words, frozen_struct, func, load, struct, ti
from taichi_raster.kernels.math.depth import DepthModel, unit_depth
from taichi_raster.kernels.math.double import from_parts, negated, over, plus, times, to_float32
from taichi_raster.kernels.math.fixed import bit_length
from taichi_raster.kernels.records import Window

INFINITY = 0x7F800000


@struct
class Distance:
    """From a view's depth to distance along its axis: depth * factor + offset, and in a perspective `near` over that.

    The last three are the bits of float64.
    """

    from_far: I32
    """The formula takes 1 - depth."""
    divides: I32
    factor: I64
    offset: I64
    near: I64


@frozen_struct
class Crop:
    """Which of a window's words go where. They are numbered without the padding, view after view."""

    window: Window
    channels: I32
    first: I32
    start: I32
    """In the image."""


@func
def place_of(crop: Crop, word: I32) -> I32:
    """In a plane."""
    window, width = crop.window, crop.window.width * crop.channels
    row, column = ti.raw_div(crop.first + word, width), ti.raw_mod(crop.first + word, width)
    row += ti.raw_div(row, window.height) * (window.view_rows - window.height)
    return row * window.pitch * crop.channels + column


@func
def whole(count: I64) -> I64:
    return from_parts(count, 0, 0)


@kernel()
def crop_image(word: Item, crop: Crop, plane: Words, image: ImageWords) -> None:
    image[0, 0, 0, crop.start + word] = plane[place_of(crop, word)]


@kernel()
def crop_to_bytes(pixel: Item, crop: Crop, plane: Words, image: ImageBytes) -> None:
    image[0, 0, 0, crop.start + pixel] = ti.cast(plane[place_of(crop, pixel)], ti.u8)


@kernel()
def finish_mask(pixel: Item, crop: Crop, ids: Words, image: ImageBytes) -> None:
    image[0, 0, 0, crop.start + pixel] = ti.cast(1 + (ids[place_of(crop, pixel)] >> 31), ti.u8)


@func
def stored_depth(model: DepthModel, key: I32) -> I64:
    """From 0 to 1, as a float64."""
    code = ti.min(ti.i64(ti.cast(key ^ model.flip, ti.u32)), model.one)
    depth = ti.i64(0)
    if model.mantissa_bits:
        exponent = ti.max(ti.i32(code >> ti.i64(model.mantissa_bits)), 1)
        mantissa = code - (ti.i64(exponent - 1) << ti.i64(model.mantissa_bits))
        depth = from_parts(mantissa, exponent - model.exponent_bias - model.mantissa_bits, 0)
    else:
        depth = over(whole(code), whole(model.one))
    return depth


@kernel()
def finish_wide_depth(pixel: Item, crop: Crop, model: DepthModel, keys: Words, image: ImageWords) -> None:
    image[0, 0, 0, crop.start + pixel] = to_float32(stored_depth(model, keys[place_of(crop, pixel)]))


@kernel()
def finish_depth(pixel: Item, crop: Crop, model: DepthModel, keys: Words, image: ImageWords) -> None:
    image[0, 0, 0, crop.start + pixel] = unit_depth(model, keys[place_of(crop, pixel)])


@kernel()
def finish_distance(
    pixel: Item, crop: Crop, model: DepthModel, distances: Words, keys: Words, ids: Words, image: ImageWords
) -> None:
    at, bits = place_of(crop, pixel), INFINITY
    if ids[at] >= 0:
        distance = load(Distance, distances, ti.raw_div(at, crop.window.pitch * crop.window.view_rows))
        value = stored_depth(model, keys[at])
        if distance.from_far:
            value = plus(whole(1), negated(value))
        value = plus(times(value, distance.factor), distance.offset)
        if distance.divides:
            value = over(distance.near, value)
        bits = to_float32(value)
    image[0, 0, 0, crop.start + pixel] = bits


@kernel()
def finish_sample_share(pixel: Item, crop: Crop, passed: Words, image: ImageWords) -> None:
    share = from_parts(passed[place_of(crop, pixel)], 1 - bit_length(crop.window.samples), 0)
    image[0, 0, 0, crop.start + pixel] = to_float32(share)


@kernel()
def finish_occupancy(pixel: Item, crop: Crop, passed: Words, quads: Words, image: ImageWords) -> None:
    """No fragment passes in the padding."""
    at, pitch = place_of(crop, pixel), crop.window.pitch
    corner = (at & -2) - (ti.raw_div(at, pitch) & 1) * pitch
    lanes = passed[corner] + passed[corner + 1] + passed[corner + pitch] + passed[corner + pitch + 1]
    image[0, 0, 0, crop.start + pixel] = to_float32(over(whole(lanes), whole(ti.max(quads[corner], 1))))
