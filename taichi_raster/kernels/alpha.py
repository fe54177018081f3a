"""The alpha test, in integers. It runs in the fine raster, because what it discards writes no depth."""

from taichi_raster.backend.language import I32, I64x4, func, load, load_at, ti
from taichi_raster.kernels.constants import ALPHA_BITS, TEXEL_BITS
from taichi_raster.kernels.fixed import clamp
from taichi_raster.kernels.interpolate import corner_values, interpolate, quad_weights
from taichi_raster.kernels.records import Corners, Draw, Finish, Run, Sampler, Triangle
from taichi_raster.kernels.state import Raster, Textures
from taichi_raster.kernels.texture import Lookup, footprint, level_count, level_weight, look_up

FULL_TEXTURE_ALPHA = 255 << 3 * TEXEL_BITS
FULL_ALPHA = FULL_TEXTURE_ALPHA << ALPHA_BITS
"""What an opaque texel times an opaque vertex comes to."""


@func
def texture_alpha(textures: Textures, sampler: Sampler, lookup: Lookup) -> I64x4:
    """The filtered alpha, out of FULL_TEXTURE_ALPHA. Nothing is rounded."""
    alpha = ti.Vector.zero(ti.i64, 4)
    for second in range(level_count(lookup)):
        around = footprint(textures, sampler, lookup, (lookup.level >> TEXEL_BITS) + second)
        filtered = ti.Vector.zero(ti.i32, 4)
        for k in ti.static(range(4)):
            words = ti.Vector([textures.texels[address] for address in around.addresses[k]])
            filtered += (words >> 24 & 255) * around.weights[k]
        alpha += ti.cast(filtered, ti.i64) * level_weight(lookup, second)
    return alpha


@func
def alpha_test(raster: Raster, triangle: Triangle, slot: I32, x: I32, y: I32) -> I32:
    """Which lanes of the quad at pixel (x, y) are kept, a bit for each."""
    textures = raster.textures
    arena = ti.static(raster.textures.arena)
    run = load_at(Run, arena, load(Draw, textures.draws, triangle.draw).run)
    finish = load_at(Finish, arena, run.finish)
    corners = load(Corners, raster.batch.corners, slot)
    weights = quad_weights(triangle, corners, x, y)

    alpha = ti.Vector.zero(ti.i64, 4) + (1 << ALPHA_BITS)
    if finish.alphas:
        alpha = clamp(
            interpolate(weights, corner_values(triangle, corners, arena, finish.alphas, 1)), 0, 1 << ALPHA_BITS
        )
    if finish.alpha_sampler:
        sampler = load_at(Sampler, arena, finish.alpha_sampler)
        lookup = look_up(textures, sampler, triangle, corners, weights)
        alpha *= texture_alpha(textures, sampler, lookup)
    else:
        alpha = alpha * ti.i64(FULL_TEXTURE_ALPHA)

    kept = 0
    for lane in ti.static(range(4)):
        kept |= ti.i32(alpha[lane] >= finish.threshold) << lane
    return kept
