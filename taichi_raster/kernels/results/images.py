"""A window's part of an output, in its final form: on a GPU, what `render/memory/readback.py` does with NumPy."""

from taichi_raster.backend.compiler import ImageBytes, ImageWords, kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.language import I32, I64, Words, frozen_struct, func, ti
from taichi_raster.kernels.math.depth import DepthModel, unit_depth
from taichi_raster.kernels.math.double import from_parts, negated, over, plus, times, to_float32
from taichi_raster.kernels.math.fixed import bit_length
from taichi_raster.kernels.records import Window

_INFINITY = 0x7F800000


@frozen_struct
class Distance:
    """From depth to distance along the view axis: depth * factor + offset, and in a perspective `near` over that.

    The last three are the bits of float64.
    """

    from_far: I32
    """The formula takes 1 - depth."""
    divides: I32
    factor: I64
    offset: I64
    near: I64


@func
def place_of(window: Window, channels: I32, word: I32) -> I32:
    """In a plane, of a word of the window without its padding."""
    width = window.width * channels
    return ti.raw_div(word, width) * window.pitch * channels + ti.raw_mod(word, width)


@func
def whole(count: I64) -> I64:
    return from_parts(count, 0, 0)


@kernel()
def crop_image(word: Item, window: Window, plane: Words, channels: I32, image: ImageWords) -> None:
    image[0, 0, window.top * window.width * channels + word] = plane[place_of(window, channels, word)]


@kernel()
def crop_to_bytes(pixel: Item, window: Window, plane: Words, image: ImageBytes) -> None:
    image[0, 0, window.top * window.width + pixel] = ti.cast(plane[place_of(window, 1, pixel)], ti.u8)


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
def finish_wide_depth(pixel: Item, window: Window, model: DepthModel, keys: Words, image: ImageWords) -> None:
    image[0, 0, window.top * window.width + pixel] = to_float32(stored_depth(model, keys[place_of(window, 1, pixel)]))


@kernel()
def finish_depth(pixel: Item, window: Window, model: DepthModel, keys: Words, image: ImageWords) -> None:
    image[0, 0, window.top * window.width + pixel] = unit_depth(model, keys[place_of(window, 1, pixel)])


@kernel()
def finish_distance(
    pixel: Item, window: Window, model: DepthModel, distance: Distance, keys: Words, ids: Words, image: ImageWords
) -> None:
    at, bits = place_of(window, 1, pixel), _INFINITY
    if ids[at] >= 0:
        value = stored_depth(model, keys[at])
        if distance.from_far:
            value = plus(whole(1), negated(value))
        value = plus(times(value, distance.factor), distance.offset)
        if distance.divides:
            value = over(distance.near, value)
        bits = to_float32(value)
    image[0, 0, window.top * window.width + pixel] = bits


@kernel()
def finish_sample_share(pixel: Item, window: Window, passed: Words, image: ImageWords) -> None:
    share = from_parts(passed[place_of(window, 1, pixel)], 1 - bit_length(window.samples), 0)
    image[0, 0, window.top * window.width + pixel] = to_float32(share)


@kernel()
def finish_occupancy(pixel: Item, window: Window, passed: Words, quads: Words, image: ImageWords) -> None:
    """No fragment passes in the padding."""
    corner = (ti.raw_div(pixel, window.width) & -2) * window.pitch + (ti.raw_mod(pixel, window.width) & -2)
    lanes = passed[corner] + passed[corner + 1] + passed[corner + window.pitch] + passed[corner + window.pitch + 1]
    image[0, 0, window.top * window.width + pixel] = to_float32(over(whole(lanes), whole(ti.max(quads[corner], 1))))
