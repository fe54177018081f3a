"""Shading on a GPU, a thread for each pixel: first the opaque triangles that show, then the blended ones in order.

A thread also clears its pixel and resolves its samples, so colour is one launch.
"""

from collections.abc import Callable
from typing import Any

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.language import (
    I32,
    F32x3,
    F32x4,
    Floats,
    Vector,
    Words,
    frozen_struct,
    func,
    load,
    ti,
)
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.fixed import clamp, lowest_of_32
from taichi_raster.kernels.raster.blend_lists import ends_of
from taichi_raster.kernels.raster.state import BlendLists, Node
from taichi_raster.kernels.records import Draw, Triangle, Window
from taichi_raster.kernels.shading.color import blend_over, encode, premultiplied, resolve_pixel, spread_pixel
from taichi_raster.kernels.shading.fragment import Attributes, call_shader
from taichi_raster.kernels.shading.materials import Shading, apply_light, context_of, unlit_at, varyings_at
from taichi_raster.kernels.shading.surface import Surfaces

_VARYING_ENDS = (0, 2, 5, 8, 10, 14)
"""Of the fields of `Attributes`, laid end to end."""


@frozen_struct
class PixelPaint:
    surfaces: Surfaces
    window: Window
    shown: Words
    blending: BlendLists
    has_blending: I32
    color: Words
    fresh: I32
    """`color` has yet to be filled with the background."""
    background: I32
    canvas: Floats
    fresh_canvas: I32
    """And the canvas from `color`."""
    srgb: Floats


@func
def built_in(shading: Shading, surfaces: Surfaces, slot: I32, x: I32, y: I32) -> F32x4:
    loaded = shading.load(surfaces, [slot], x, y)
    unlit = unlit_at(shading, surfaces, loaded, x, y)
    if not loaded.patch.material.unlit:
        apply_light(1, loaded, unlit)
    return ti.Vector(unlit.color)


@func
def attributes(values: Vector) -> Attributes:
    ends = ti.static(_VARYING_ENDS)
    return Attributes(*[ti.Vector([values[k] for k in range(ends[n], ends[n + 1])]) for n in range(5)])


@func
def with_shaders(
    shading: Shading, surfaces: Surfaces, window: Window, slot: I32, x: I32, y: I32, lit: list[F32x3]
) -> F32x4:
    """A user's shader is given differences across the quad, so the thread works out two neighbours before itself."""
    triangle = load(Triangle, surfaces.batch.triangles, slot)
    chosen = load(Draw, surfaces.textures.draws, triangle.draw).shader
    own, emissive = ti.Vector.zero(ti.f32, _VARYING_ENDS[-1]), ti.Vector.zero(ti.f32, 3)
    beside, above = own, own
    for turn in range(ti.select(chosen < 0, 2, 0), 3):
        column, row = x ^ ti.i32(turn == 0), y ^ ti.i32(turn == 1)
        loaded = shading.load(surfaces, [slot], column, row)
        unlit = unlit_at(shading, surfaces, loaded, column, row)
        if chosen < 0 and not loaded.patch.material.unlit:
            apply_light(1, loaded, unlit)
        varyings = varyings_at(1, surfaces, window, loaded, unlit, column, row)
        beside, above = above, own
        own, emissive = ti.Vector([part for channels in varyings for part in channels]), ti.Vector(unlit.emissive)
    value = attributes(own)
    ddx, ddy = attributes((beside - own) * (1 - 2 * (x & 1))), attributes((above - own) * (1 - 2 * (y & 1)))
    color, patch = value.color, shading.load(surfaces, [slot], x, y).patch
    for index, shader in ti.static(enumerate(shading.shaders)):
        if chosen == index:
            color = call_shader(
                shader, context_of(shading, surfaces, window, patch, lit), patch, value, emissive, ddx, ddy
            )
    return color


@func
def color_at(shading: Shading, paint: PixelPaint, slot: I32, x: I32, y: I32) -> F32x4:
    if ti.static(len(shading.shaders)):
        return with_shaders(shading, paint.surfaces, paint.window, slot, x, y, [])
    return built_in(shading, paint.surfaces, slot, x, y)


@func
def paint_fragment(shading: Shading, paint: PixelPaint, slot: I32, x: I32, y: I32, samples: I32, opaque: I32) -> None:
    color = color_at(shading, paint, slot, x, y)
    if opaque:
        color[3] = 1.0
    over = premultiplied(clamp(color, 0.0, 1.0))
    blend_over(paint.canvas, paint.window, x, y, samples, over, 1.0 - over[3])


@func
def paint_layers(
    shading: Shading, paint: PixelPaint, x: I32, y: I32, visit: Callable[..., None], arguments: Any
) -> None:
    """Onto the canvas, by a `visit` like `paint_fragment`. One loop for opaque and blended ones halves the code."""
    pixel = y * paint.window.pitch + x
    if paint.fresh_canvas:
        spread_pixel(paint.window, x, y, paint.srgb, paint.color, paint.canvas)
    window, pixels = paint.window, paint.window.pitch * paint.window.rows
    opaque, next_node = 0, -1
    for sample in range(window.samples):
        opaque |= ti.i32(paint.shown[sample * pixels + pixel] >= 0) << sample
    if paint.has_blending:
        next_node = paint.blending.ends[ends_of(2, window, x & -2, y & -2, 0)]
    while opaque or next_node >= 0:
        slot, samples = 0, 0
        if opaque:
            slot = paint.shown[lowest_of_32(opaque) * pixels + pixel]
            for sample in range(window.samples):
                samples |= ti.i32(paint.shown[sample * pixels + pixel] == slot) << sample
        else:
            node = load(Node, paint.blending.nodes, next_node)
            slot, samples, next_node = node.slot, node.samples >> 8 * (2 * (y & 1) + (x & 1)) & 255, node.next
        if samples:
            visit(shading, arguments, slot, x, y, samples, opaque)
        opaque &= ~samples
    resolve_pixel(window, x, y, paint.canvas, paint.color)


@func
def pixel_of(window: Window, index: I32) -> tuple[I32, I32]:
    """Pixels are numbered bin by bin, in 8x4 to a warp, which then meets few triangles."""
    bin = index >> 2 * c.BIN_BITS
    x = ti.raw_mod(bin, window.pitch >> c.BIN_BITS) * c.BIN + (index & 7 | index >> 2 & 24)
    return x, ti.raw_div(bin, window.pitch >> c.BIN_BITS) * c.BIN + (index >> 3 & 3 | index >> 5 & 28)


@kernel()
def shade_pixels(index: Item, shading: Shading, paint: PixelPaint) -> None:
    x, y = pixel_of(paint.window, index)
    pixel = y * paint.window.pitch + x
    if paint.fresh:
        paint.color[pixel] = paint.background
    if ti.static(shading.direct):
        if paint.shown[pixel] >= 0:
            color = color_at(shading, paint, paint.shown[pixel], x, y)
            paint.color[pixel] = encode([color[0], color[1], color[2], 1.0])
    else:
        paint_layers(shading, paint, x, y, paint_fragment, paint)
