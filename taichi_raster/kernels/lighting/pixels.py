"""Lit shading on a GPU, a thread for each pixel."""

from typing import Any

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.language import I32, func, load_at, ti
from taichi_raster.kernels.lighting.rig import Lights, Rig
from taichi_raster.kernels.lighting.shine import blending_of, shine
from taichi_raster.kernels.lighting.surfels import place, surfel_at
from taichi_raster.kernels.lighting.vectors import set_all
from taichi_raster.kernels.math.fixed import clamp
from taichi_raster.kernels.shading.color import blend_over
from taichi_raster.kernels.shading.materials import Shading
from taichi_raster.kernels.shading.pixels import PixelPaint, paint_layers, pixel_of, with_shaders


@func
def light_fragment(shading: Shading, arguments: list[Any], slot: I32, x: I32, y: I32, samples: I32, _: I32) -> None:
    paint, lights = arguments[0], arguments[1]
    surfaces, window, rig = paint.surfaces, paint.window, load_at(Rig, lights.rig, 0)
    placed = place(shading, surfaces, lights, rig, shading.load(surfaces, [slot], x, y))
    surfel = surfel_at(shading, surfaces, rig, placed, x, y)
    glow = shine(lights, rig, surfel, window.left + x, window.top + y, -1)
    if ti.static(len(shading.shaders)):
        if placed.patch.draw.shader >= 0:
            color = clamp(with_shaders(shading, surfaces, window, slot, x, y, [ti.Vector(glow.light)]), 0.0, 1.0)
            set_all(glow.light, [color[k] for k in range(3)])
            surfel.color[3] = ti.select(placed.finish.blends, color[3], 1.0)
    over, kept = blending_of(glow, surfel.color[3])
    blend_over(paint.canvas, window, x, y, samples, ti.Vector(over), ti.Vector(kept))


@kernel()
def shade_lit_pixels(index: Item, shading: Shading, paint: PixelPaint, lights: Lights) -> None:
    x, y = pixel_of(paint.window, index)
    if paint.fresh:
        paint.color[y * paint.window.pitch + x] = paint.background
    paint_layers(shading, paint, x, y, light_fragment, [paint, lights])
