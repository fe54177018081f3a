"""The alpha test, in integers. It runs in the fine raster, because what it discards writes no depth."""

from taichi_raster.backend.language import I32, Lanes, func, load, load_at, ti
from taichi_raster.kernels.constants import ALPHA_BITS, TEXEL_BITS
from taichi_raster.kernels.math.fixed import clamp, mask
from taichi_raster.kernels.math.interpolate import corner_values, facet_at, interpolate, weights_at
from taichi_raster.kernels.math.texture import FULL_TEXTURE_ALPHA, look_up, texture_alpha
from taichi_raster.kernels.raster.state import Raster
from taichi_raster.kernels.records import Draw, Lens, MaterialRow, Run, Sampler, Triangle

FULL_ALPHA = FULL_TEXTURE_ALPHA << ALPHA_BITS
"""What an opaque texel times an opaque vertex comes to."""


@func
def alpha_test(side: int, raster: Raster, slot: I32, draw: I32, x: I32, y: I32) -> Lanes:
    """A mask of the lanes that are kept, in the stamp at pixel (x, y)."""
    arena = ti.static(raster.textures.arena)
    textures, facet = raster.textures, facet_at(raster.batch, [slot])
    run = load_at(Run, arena, load(Draw, textures.draws, draw).run)
    material, weights = load_at(MaterialRow, arena, run.material), weights_at(side, facet, x, y)

    alpha = ti.Vector.zero(ti.u32, side * side) + ti.u32(1 << ALPHA_BITS)
    texel = ti.Vector.zero(ti.u32, side * side) + ti.u32(FULL_TEXTURE_ALPHA)
    if material.alphas:
        alphas = corner_values(facet, arena, material.alphas, 1)[0]
        alpha = ti.cast(clamp(interpolate(weights, alphas), 0, 1 << ALPHA_BITS), ti.u32)
    if material.alpha_sampler:
        sampler = load_at(Sampler, arena, material.alpha_sampler)
        texel = texture_alpha(textures, sampler, look_up(textures, sampler, facet, weights))
    return mask(ti.cast(alpha, ti.i64) * ti.cast(texel, ti.i64) >= material.threshold)


@func
def point_alpha_test(raster: Raster, point: Triangle) -> I32:
    """A point is kept whole or not at all."""
    arena = ti.static(raster.textures.arena)
    draw = load(Draw, raster.textures.draws, point.draw)
    material, alpha = load_at(MaterialRow, arena, load_at(Run, arena, draw.run).material), 1 << ALPHA_BITS
    if material.alphas:
        alpha = arena[material.alphas + point.index * load_at(Lens, arena, draw.first_vertex).color_step]
    return mask((ti.i64(alpha) * 255 << 3 * TEXEL_BITS) >= material.threshold)
