"""Texture addressing, in integers, so that every backend reads the same texels with the same weights."""

from taichi_raster.backend.lanes import any_set, convert, gather, pairs_at
from taichi_raster.backend.language import I32, I64, Lanes, func, struct, ti
from taichi_raster.kernels.constants import CHANNEL_BITS, TEXEL_BITS, UV_BITS
from taichi_raster.kernels.math.fixed import bit_length, choose, clamp, magnitude, mask, scale
from taichi_raster.kernels.math.interpolate import Facet, Weights, corner_values, interpolate, weights_at
from taichi_raster.kernels.math.stamp import own_lane, quad_lane, spread
from taichi_raster.kernels.records import Sampler, Textures

REPEAT, CLAMP, MIRROR = range(3)
NO_MIPS, NEAREST_MIP, LINEAR_MIP = range(3)
TEXEL = 1 << TEXEL_BITS
FULL_TEXTURE_ALPHA = 255 * TEXEL**3


@struct
class Lookup:
    """Where the lanes of a stamp sample a texture. The level and the filter have a lane for each quad."""

    u: I32
    """Wrapped into 0..1, with UV_BITS."""
    v: I32
    level: I32
    """With TEXEL_BITS: its fraction is the weight of the next level."""
    linear: I32


@struct
class Footprint:
    """The four texels around each lane's point, and their weights, which add up to TEXEL**2."""

    texels: list[I32]
    weights: list[I32]


@func
def log2(value: I64) -> I32:
    """With TEXEL_BITS. A parabola through the ends of each octave is within 0.01 of the truth."""
    length = bit_length(ti.max(value, 1))
    fraction = ti.cast(scale(value, TEXEL_BITS + 1 - length), ti.i32) & TEXEL - 1
    return (length - 1 << TEXEL_BITS) + fraction + (fraction * (TEXEL - fraction) * 89 >> 2 * TEXEL_BITS)


@func
def squared_step(coordinate: Lanes, shift: I64, lane: int, texels: I32) -> I64:
    """Along one axis, the distance from each quad's first lane to another, in texels with TEXEL_BITS, squared."""
    step = magnitude(quad_lane(coordinate, lane) - quad_lane(coordinate, 0)) << shift
    scaled = ti.cast(ti.cast(ti.min(step, ti.i64(1) << 31), ti.u32), ti.u64) * ti.u64(ti.cast(texels, ti.u32))
    rounded = ti.cast(ti.cast(scaled >> UV_BITS - TEXEL_BITS, ti.u32), ti.i64)
    return rounded * rounded


@func
def wrap(coordinate: Lanes, shift: I32, mode: I32) -> I32:
    one = ti.static(1 << UV_BITS)
    low = ti.cast(coordinate, ti.i32) << shift
    wrapped = low & one - 1
    if mode == CLAMP:
        wrapped = ti.cast(clamp(coordinate << ti.i64(shift), 0, one - 1), ti.i32)
    if mode == MIRROR:
        wrapped ^= -(low >> UV_BITS & 1) & one - 1
    return wrapped


@func
def look_up(textures: Textures, sampler: Sampler, facet: Facet, weights: Weights) -> Lookup:
    """A stamp's texture coordinates, and the mip level that their differences across each quad choose."""
    shift = UV_BITS - textures.arena[sampler.coordinates]
    u, v = [interpolate(weights, values) for values in corner_values(facet, textures.arena, sampler.coordinates + 1, 2)]
    longest = ti.max(
        *[squared_step(u, shift, lane, sampler.width) + squared_step(v, shift, lane, sampler.height) for lane in (1, 2)]
    )
    detail = (log2(longest) >> 1) - (TEXEL_BITS << TEXEL_BITS)
    level = clamp(detail, 0, ti.select(sampler.mip == NO_MIPS, 0, sampler.levels - 1 << TEXEL_BITS))
    if sampler.mip == NEAREST_MIP:
        level = level + TEXEL // 2 - 1 & -TEXEL
    linear = choose(mask(detail > 0), sampler.minify, sampler.magnify)
    return Lookup(wrap(u, shift, sampler.wrap_u), wrap(v, shift, sampler.wrap_v), level, linear)


@func
def look_up_at(side: int, textures: Textures, sampler: Sampler, facet: Facet, x: I32, y: I32) -> Lookup:
    """For the stamp at pixel (x, y). One pixel alone looks up its whole quad, whose differences it needs."""
    if ti.static(side > 1):
        return look_up(textures, sampler, facet, weights_at(side, facet, x, y))
    quad = look_up(textures, sampler, facet, weights_at(2, facet, x & -2, y & -2))
    return Lookup(own_lane(quad.u, x, y), own_lane(quad.v, x, y), quad.level, quad.linear)


@func
def neighbours(coordinate: I32, size: I32, mode: I32, linear: I32) -> tuple[I32, I32, I32]:
    """Along one axis: the texels before and after each lane's coordinate, and the weight of the second."""
    half = ti.static(UV_BITS - TEXEL_BITS)  # the product is taken in two parts, to stay within 32 bits
    rounded_low = ((coordinate & (1 << half) - 1) * size + (linear << half - 1)) >> half
    position = (coordinate >> half) * size + rounded_low - linear * (TEXEL // 2)
    before, last, repeats = position >> TEXEL_BITS, size - 1, mask(mode == REPEAT)
    after = choose(mask(before == last), last & ~repeats, before + 1)
    return choose(before >> 31, last & repeats, before), after, position & (TEXEL - 1) * linear


@func
def footprint(textures: Textures, sampler: Sampler, chain: I32, lookup: Lookup, second: I32) -> Footprint:
    """In the first or the second of the levels of a mip chain that a lookup mixes."""
    level = lookup.level + second * (TEXEL - 1) >> TEXEL_BITS
    width, height = spread(ti.max(sampler.width >> level, 1)), spread(ti.max(sampler.height >> level, 1))
    left, right, across = neighbours(lookup.u, width, sampler.wrap_u, spread(lookup.linear))
    top, bottom, down = neighbours(lookup.v, height, sampler.wrap_v, spread(lookup.linear))
    start, both = chain + spread(gather(textures.texels, chain + level)), across * down
    upper, lower = start + top * width, start + bottom * width
    texels = pairs_at(textures.texels, upper + left) + pairs_at(textures.texels, lower + left)
    if any_set(right - left - 1 & mask(across != 0)):
        texels[1], texels[3] = gather(textures.texels, upper + right), gather(textures.texels, lower + right)
    return Footprint(texels, [TEXEL * (TEXEL - across - down) + both, TEXEL * across - both, TEXEL * down - both, both])


@func
def level_weight(lookup: Lookup, second: I32) -> I32:
    """Out of TEXEL."""
    return spread(choose(-second, lookup.level & TEXEL - 1, TEXEL - (lookup.level & TEXEL - 1)))


@func
def level_count(lookup: Lookup) -> I32:
    return 1 + ti.i32(any_set(lookup.level & TEXEL - 1))


@func
def texture_alpha(textures: Textures, sampler: Sampler, lookup: Lookup) -> Lanes:
    """The filtered alpha as u32, out of FULL_TEXTURE_ALPHA. Nothing is rounded."""
    alpha = ti.cast(lookup.u & 0, ti.u32)
    for second in range(level_count(lookup)):
        around = footprint(textures, sampler, sampler.alphas, lookup, second)
        a, b, c, d = [around.texels[k] * around.weights[k] for k in range(4)]
        alpha += ti.cast((a + b + c + d) * level_weight(lookup, second), ti.u32)
    return alpha


@func
def texture_color(textures: Textures, sampler: Sampler, lookup: Lookup) -> list[Lanes]:
    """RGB, filtered in linear light."""
    top = ti.static((1 << CHANNEL_BITS) - 1)
    total = [convert(lookup.u & 0, ti.f32) for _ in range(3)]
    for second in range(level_count(lookup)):
        around = footprint(textures, sampler, sampler.texels, lookup, second)
        w = [convert(weight, ti.f32) for weight in around.weights]
        share = convert(level_weight(lookup, second), ti.f32) * ti.static(1 / (top**2 * TEXEL**3))
        for channel in ti.static(range(3)):
            a, b, c, d = [convert(texel & top << CHANNEL_BITS * channel, ti.f32) for texel in around.texels]
            total[channel] += (a * a * w[0] + b * b * w[1] + c * c * w[2] + d * d * w[3]) * share
    return [total[channel] * ti.static(0.25 ** (CHANNEL_BITS * channel)) for channel in range(3)]
