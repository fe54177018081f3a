"""Colour in memory: sRGB words, and the linear canvas that blending and multisampling work on."""

from taichi_raster.backend.lanes import at_least, at_most, convert
from taichi_raster.backend.language import I32, F32x4, Floats, Vector, Words, func, ti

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
def read_canvas(canvas: Floats, sample: I32) -> F32x4:
    return ti.Vector([canvas[4 * sample + k] for k in range(4)])


@func
def write_canvas(canvas: Floats, sample: I32, color: F32x4) -> None:
    for k in ti.static(range(4)):
        canvas[4 * sample + k] = color[k]


@func
def premultiplied(color: F32x4) -> F32x4:
    return ti.Vector([color[0], color[1], color[2], 1.0]) * color[3]


@func
def blend_over(canvas: Floats, pixel: I32, samples: I32, where: I32, color: F32x4) -> None:
    """`where` has a bit for each sample."""
    over = premultiplied(color)
    for sample in range(samples):
        if where >> sample & 1:
            at = pixel * samples + sample
            write_canvas(canvas, at, over + read_canvas(canvas, at) * (1.0 - over[3]))


@func
def spread_pixel(pixel: I32, srgb: Floats, color: Words, canvas: Floats, samples: I32) -> None:
    value = premultiplied(decode(srgb, color[pixel]))
    for sample in range(samples):
        write_canvas(canvas, pixel * samples + sample, value)


@func
def resolve_pixel(pixel: I32, canvas: Floats, color: Words, samples: I32) -> None:
    """Average the samples in linear light. A pixel that is still wholly transparent keeps its background."""
    total = ti.Vector.zero(ti.f32, 4)
    for sample in range(samples):
        total += read_canvas(canvas, pixel * samples + sample)
    if total[3] > TRANSPARENT * samples:
        straight = total / ti.Vector([total[3], total[3], total[3], samples])
        color[pixel] = encode([straight[k] for k in range(4)])
