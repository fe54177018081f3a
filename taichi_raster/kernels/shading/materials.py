"""A triangle's colour over one stamp: its material and textures, then the built-in lighting or the user's shader."""

from collections.abc import Callable
from typing import Any, NamedTuple

from taichi_raster.backend.lanes import convert
from taichi_raster.backend.language import I32, F32x3, Lanes, func, load_at, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.interpolate import Facet
from taichi_raster.kernels.math.stamp import columns, filled, rows, spread
from taichi_raster.kernels.math.texture import FULL_TEXTURE_ALPHA, look_up_at, texture_alpha, texture_color
from taichi_raster.kernels.records import MaterialRow, Sampler, Textures, Window
from taichi_raster.kernels.shading.fragment import Attributes, Context, Shapes, Uniforms, call_shader
from taichi_raster.kernels.shading.loaded import Loaded, facing_normal, facing_of, light_at, loader_of
from taichi_raster.kernels.shading.surface import (
    Channels,
    Patch,
    Surfaces,
    at_lane,
    over_stamp,
    unit_lanes,
    world_position,
)


class Shading(NamedTuple):
    """What the shading kernel is compiled for."""

    shape: c.Shape
    """With shaders the CPU's is one quad without SIMD, so that they may use all of Taichi."""
    textured: bool
    direct: bool
    """There is one opaque sample a pixel, and so nothing to blend or to average."""
    shaders: tuple[Callable[..., Any], ...]
    of_rows: bool = False
    """On the CPU: the slots were left by the atomic schedule, and so not tile by tile."""
    points: bool = False
    uniforms: Shapes = ()

    @property
    def load(self) -> Callable[..., Loaded]:
        return loader_of(self.points)

    @property
    def stamp(self) -> int:
        return self.shape.stamp

    @property
    def lanes(self) -> int:
        return self.shape.stamp**2

    @property
    def stamps(self) -> int:
        """In a bin."""
        return c.BIN**2 // self.lanes

    @property
    def simd(self) -> bool:
        return self.shape.simd


@func
def apply_textures(
    shading: Shading,
    textures: Textures,
    facet: Facet,
    material: MaterialRow,
    x: I32,
    y: I32,
    color: Channels,
    emissive: Channels,
) -> None:
    """One loop for both textures halves the code."""
    for glows in range(ti.i32(material.base_sampler == 0), 1 + ti.i32(material.emissive_sampler != 0)):
        sampler = load_at(Sampler, textures.arena, ti.select(glows, material.emissive_sampler, material.base_sampler))
        lookup = look_up_at(shading.stamp, textures, sampler, facet, x, y)
        texel = texture_color(textures, sampler, lookup)
        for k in ti.static(range(3)):
            if glows:
                emissive[k] *= texel[k]
            else:
                color[k] *= texel[k]
        if ti.static(len(shading.shaders) or not shading.direct):
            if sampler.alphas:
                alpha = convert(ti.cast(texture_alpha(textures, sampler, lookup) >> 1, ti.i32), ti.f32)
                color[3] *= alpha * ti.static(2 / FULL_TEXTURE_ALPHA)


@func
def difference(varying: list[Channels], to: I32, start: I32) -> Attributes:
    return Attributes(*[at_lane(channels, to) - at_lane(channels, start) for channels in varying])


@func
def context_of(shading: Shading, surfaces: Surfaces, window: Window, patch: Patch, lit: list[F32x3]) -> Context:
    arena = ti.static(surfaces.textures.arena)
    first = surfaces.inputs + 1
    uniforms = Uniforms(shading.uniforms, arena, first + 4 * arena[surfaces.inputs])
    return Context(arena, first + 4 * ti.raw_div(patch.draw.top, window.view_rows), uniforms, lit)


@struct
class Unlit:
    """A material over a stamp, with its textures."""

    shares: list[Lanes]
    color: Channels
    emissive: Channels


@func
def tinted(side: int, loaded: Loaded, shares: list[Lanes]) -> Channels:
    """The material's colour times the vertices'."""
    color = [filled(side, loaded.patch.material.color[k]) for k in range(4)]
    if loaded.patch.run.colors:
        for k, tint in ti.static(enumerate(over_stamp(loaded.tints, shares))):
            color[k] *= tint
    return color


@func
def unlit_at(shading: Shading, surfaces: Surfaces, loaded: Loaded, x: I32, y: I32) -> Unlit:
    side = ti.static(shading.stamp)
    patch = loaded.patch
    shares = loaded.shares(side, x, y)
    color = tinted(side, loaded, shares)
    emissive = [filled(side, patch.material.emissive[k]) for k in range(3)]
    if ti.static(shading.textured):
        apply_textures(shading, surfaces.textures, patch.facet, patch.material, x, y, color, emissive)
    return Unlit(shares, color, emissive)


@func
def normal_at(loaded: Loaded, unlit: Unlit) -> Channels:
    return facing_normal(loaded.patch, over_stamp(loaded.normals, unlit.shares), spread(facing_of(loaded.patch)))


@func
def apply_light(side: int, loaded: Loaded, unlit: Unlit) -> None:
    light = [spread(channel) * filled(side, 1.0) for channel in loaded.light]  # one quad's is a number until then
    if not loaded.is_flat:
        light[0], light[1], light[2] = light_at(normal_at(loaded, unlit))
    for k in ti.static(range(3)):
        unlit.color[k] = unlit.color[k] * light[k] + unlit.emissive[k]


@func
def varyings_at(
    side: int, surfaces: Surfaces, window: Window, loaded: Loaded, unlit: Unlit, x: I32, y: I32
) -> list[Channels]:
    """The fields of `Attributes`."""
    patch = loaded.patch
    pixel = [window.left + x + columns(side) + 0.5, window.top + y - patch.draw.top + rows(side) + 0.5]
    position = world_position(patch, over_stamp(loaded.positions(surfaces), unlit.shares))
    uv = over_stamp(loaded.uvs(surfaces), unlit.shares)
    return [pixel, position, unit_lanes(normal_at(loaded, unlit)), uv, unlit.color]


@func
def run_shaders(
    shading: Shading,
    surfaces: Surfaces,
    window: Window,
    loaded: Loaded,
    unlit: Unlit,
    x: I32,
    y: I32,
    live: Lanes,
    lit: list[Channels],
) -> None:
    """The draw's own, on each live pixel of a quad. `lit` has a lighting's colour, if there is one."""
    patch, varying = loaded.patch, varyings_at(shading.stamp, surfaces, window, loaded, unlit, x, y)
    for lane in range(4):
        if live[lane]:
            value = Attributes(*[at_lane(channels, lane) for channels in varying])
            ddx, ddy = difference(varying, lane | 1, lane & 2), difference(varying, lane | 2, lane & 1)
            context = context_of(shading, surfaces, window, patch, [at_lane(light, lane) for light in lit])
            for index, shader in ti.static(enumerate(shading.shaders)):
                if patch.draw.shader == index:
                    result = call_shader(shader, context, patch, value, at_lane(unlit.emissive, lane), ddx, ddy)
                    for channel in ti.static(range(4)):
                        unlit.color[channel][lane] = result[channel]


@func
def color_of(
    shading: Shading, surfaces: Surfaces, window: Window, loaded: Loaded, x: I32, y: I32, live: Lanes
) -> Channels:
    """Linear RGBA over the stamp at pixel (x, y). It is right where `live` is not 0."""
    patch, unlit = loaded.patch, unlit_at(shading, surfaces, loaded, x, y)
    if patch.draw.shader < 0 and not patch.material.unlit:
        apply_light(shading.stamp, loaded, unlit)
    if ti.static(len(shading.shaders)):
        if patch.draw.shader >= 0:
            run_shaders(shading, surfaces, window, loaded, unlit, x, y, live, [])
    return unlit.color
