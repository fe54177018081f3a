"""Colour in memory: sRGB words, and the linear canvas that blending and multisampling work on."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import at_least, at_most, convert
from taichi_raster.backend.language import I32, F32x4, Floats, Vector, Words, func, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.records import Window

CANVAS_LANES = 16
TRANSPARENT = 1e-6
"""A pixel with no more alpha keeps its background."""
_TOE, _TOE_SLOPE = 0.0031308, 255 * 12.92
_CURVE = (-10.228, 387.078, -357.7007, 518.0579, -414.0389, 131.9143)
"""Above its linear toe, 8-bit sRGB as a polynomial in the square root of light: a minimax fit, within 0.09."""


@func
def decode(srgb: Floats, word: I32) -> F32x4:
    """Linear light and alpha, from RGBA bytes."""
    return ti.Vector([srgb[word & 255], srgb[word >> 8 & 255], srgb[word >> 16 & 255], (word >> 24 & 255) * (1 / 255)])


@func
def within(value: Vector, least: float, most: float) -> Vector:
    """For bounds of 0 or more. A NaN becomes one of them."""
    return at_most(at_least(value, least), most)


@func
def srgb_byte(light: Vector) -> Vector:
    """For lanes, arithmetic is quicker than a table."""
    root = ti.sqrt(within(light, _TOE, 1.0))
    curve = root * _CURVE[5] + _CURVE[4]
    for power in ti.static((3, 2, 1)):
        curve = curve * root + _CURVE[power]
    return convert(curve * root + within(light, 0.0, _TOE) * _TOE_SLOPE + (_CURVE[0] + 0.5 - _TOE * _TOE_SLOPE), ti.i32)


@func
def encode(color: list[Vector]) -> Vector:
    """RGBA bytes, of one pixel or lanes of them."""
    red, green, blue = [srgb_byte(color[k]) for k in range(3)]
    return red | green << 8 | blue << 16 | convert(within(color[3], 0.0, 1.0) * 255.0 + 0.5, ti.i32) << 24


@func
def canvas_place(window: Window, x: Vector, y: Vector, sample: I32) -> Vector:
    """Of a sample's red. A canvas is laid out as the CPU works: by bin, 4x4 stamp, sample, channel and pixel."""
    bin = (y >> c.BIN_BITS) * (window.pitch >> c.BIN_BITS) + (x >> c.BIN_BITS)
    stamp = bin * (c.BIN**2 // CANVAS_LANES) + 8 * (y >> 2 & 7) + (x >> 2 & 7)
    return (stamp * window.samples + sample) * (4 * CANVAS_LANES) + 4 * (y & 3) + (x & 3)


@func
def read_canvas(canvas: Floats, place: I32) -> F32x4:
    return ti.Vector([canvas[place + CANVAS_LANES * k] for k in range(4)])


@func
def write_canvas(canvas: Floats, place: I32, color: F32x4) -> None:
    for k in ti.static(range(4)):
        canvas[place + CANVAS_LANES * k] = color[k]


@func
def premultiplied(color: F32x4) -> F32x4:
    return ti.Vector([color[0], color[1], color[2], 1.0]) * color[3]


@func
def blend_over(canvas: Floats, window: Window, x: I32, y: I32, where: I32, over: F32x4, kept: Vector) -> None:
    """`where` has a bit for each sample, and `kept` is the share of what was there that stays."""
    for sample in range(window.samples):
        if where >> sample & 1:
            place = canvas_place(window, x, y, sample)
            write_canvas(canvas, place, over + read_canvas(canvas, place) * kept)


@func
def spread_pixel(window: Window, x: I32, y: I32, srgb: Floats, color: Words, canvas: Floats) -> None:
    value = premultiplied(decode(srgb, color[y * window.pitch + x]))
    for sample in range(window.samples):
        write_canvas(canvas, canvas_place(window, x, y, sample), value)


@func
def summed_samples(window: Window, x: I32, y: I32, canvas: Floats) -> F32x4:
    total = ti.Vector.zero(ti.f32, 4)
    for sample in range(window.samples):
        total += read_canvas(canvas, canvas_place(window, x, y, sample))
    return total


@func
def resolve_pixel(window: Window, x: I32, y: I32, canvas: Floats, color: Words) -> None:
    """Average the samples in linear light. A pixel that is still wholly transparent keeps its background."""
    total = summed_samples(window, x, y, canvas)
    if total[3] > TRANSPARENT * window.samples:
        straight = total / ti.Vector([total[3], total[3], total[3], window.samples])
        color[y * window.pitch + x] = encode([straight[k] for k in range(4)])


@kernel(grain=4096)
def average_samples(
    pixel: Item, window: Window, canvas: Floats, has_canvas: I32, color: Words, srgb: Floats, light: Floats
) -> None:
    """Premultiplied, and not cut off at white."""
    value = premultiplied(decode(srgb, color[pixel]))
    if has_canvas:
        value = (
            summed_samples(window, ti.raw_mod(pixel, window.pitch), ti.raw_div(pixel, window.pitch), canvas)
            / window.samples
        )
    for k in ti.static(range(4)):
        light[4 * pixel + k] = value[k]
