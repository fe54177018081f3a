"""A triangle's colour over one stamp: its material and textures, then the built-in lighting or the user's shader."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from taichi_raster.backend.lanes import any_set, at_least, convert, evaluated, lane_count, reinterpret
from taichi_raster.backend.language import I32, F32x3, F32x4, Lanes, Vector, func, load_at, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.fixed import mask
from taichi_raster.kernels.math.interpolate import Facet, float_planes, shares_at
from taichi_raster.kernels.math.stamp import columns, filled, rows, spread
from taichi_raster.kernels.math.texture import FULL_TEXTURE_ALPHA, look_up_at, texture_alpha, texture_color
from taichi_raster.kernels.records import MaterialRow, Sampler, Textures, Window
from taichi_raster.kernels.shading.surface import (
    Channels,
    Patch,
    Surfaces,
    Varying,
    at_lane,
    inverse_length,
    object_normals,
    over_stamp,
    patch_at,
    turned_normal,
    unit_lanes,
    vertex_values,
    world_position,
)

SUN_DIRECTION, SKY_DIRECTION = (0.28, 0.77, 0.573), (-0.36, 0.9, 0.245)
"""They differ in azimuth, so that all sides of a box get their own shade."""
SUN, SKY, GROUND = (0.70, 0.64, 0.53), (0.46, 0.50, 0.58), (0.26, 0.24, 0.22)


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


@struct
class Attributes:
    """What varies over a triangle."""

    pixel: Vector
    position: F32x3
    normal: F32x3
    uv: Vector
    color: F32x4


@struct
class Fragment(Attributes):
    """What a shader is given. `docs/shading.md` describes the fields."""

    emissive: F32x3
    object: I32
    triangle: I32
    front_facing: I32
    ddx: Attributes
    ddy: Attributes


@struct
class Loaded:
    """What the colour of a triangle in each quad depends on, loaded once for all the stamps in a row that show them."""

    patch: Patch
    x: I32
    """Where `planes` start: the worker's corner, so that rounding does not depend on the order of triangles."""
    y: I32
    planes: list[list[Lanes]]
    normals: Varying
    tints: Varying
    is_flat: I32
    """All normals of each triangle are the same. Then this is its `light_at`, to the same bits:"""
    light: Channels


@func
def facing_of(patch: Patch) -> Lanes:
    """For each quad, -1 on a back face and else 1."""
    return convert(mask(patch.facet.triangle.flags & c.BACK_FACE != 0) | 1, ti.f32)


@func
def facing_normal(patch: Patch, normal: Channels, facing: Lanes) -> Channels:
    """In world space, and not of unit length."""
    return [part * facing for part in turned_normal(patch, normal)]


@func
def load_triangles(surfaces: Surfaces, slots: list[I32], x: I32, y: I32) -> Loaded:
    patch = patch_at(surfaces, slots)
    planes = evaluated(float_planes(patch.facet, x, y))
    tints = vertex_values(surfaces, patch, patch.run.colors, 4, 1.0)
    normals = object_normals(surfaces, patch)
    changes = [reinterpret(part, ti.i32) << 1 for part in normals[1] + normals[2]]
    loaded = Loaded(
        patch, x, y, planes, normals, tints, not any_set(functools.reduce(operator.or_, changes)), evaluated(normals[0])
    )
    if loaded.is_flat:
        loaded.light[0], loaded.light[1], loaded.light[2] = light_at(facing_normal(patch, normals[0], facing_of(patch)))
    return loaded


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
def light_at(normal: Channels) -> Channels:
    """A sun, and light from the sky above and the ground below. The normal may have any length."""
    to_sun, to_sky = [normal[0] * x + normal[1] * y + normal[2] * z for x, y, z in (SUN_DIRECTION, SKY_DIRECTION)]
    inverse = inverse_length(normal)
    sun, sky = at_least(to_sun, 0.0) * inverse, to_sky * inverse
    return [sky * ((SKY[k] - GROUND[k]) / 2) + (SKY[k] + GROUND[k]) / 2 + sun * SUN[k] for k in range(3)]


@func
def difference(varying: list[Channels], to: I32, start: I32) -> Attributes:
    return Attributes(*[at_lane(channels, to) - at_lane(channels, start) for channels in varying])


def as_color(shader: Callable[..., Any], result: Any) -> Vector:
    """At compile time: check what a user's shader returned."""
    if isinstance(result, list | tuple):
        result = ti.Vector(list(result))
    shape = result.get_shape() if isinstance(result, ti.Matrix) or lane_count(result) else ()
    if shape not in ((3,), (4,)):
        raise ti.TaichiTypeError(f"{shader.__name__} must return a vector of 3 or 4 numbers")
    return ti.cast(result, ti.f32)


@func
def call_shader(
    shader: Callable[..., Any], patch: Patch, value: Attributes, emissive: F32x3, ddx: Attributes, ddy: Attributes
) -> F32x4:
    fragment = Fragment(
        pixel=value.pixel,
        position=value.position,
        normal=value.normal,
        uv=value.uv,
        color=value.color,
        emissive=emissive,
        object=patch.draw.object,
        triangle=patch.index,
        front_facing=patch.facet.triangle.flags & c.BACK_FACE == 0,
        ddx=ddx,
        ddy=ddy,
    )
    result, color = as_color(shader, shader(fragment)), ti.Vector.one(ti.f32, 4)
    for channel in ti.static(range(result.n)):
        color[channel] = result[channel]
    return color


@func
def run_shader(
    shader: Callable[..., Any], patch: Patch, varying: list[Channels], emissive: Channels, live: Lanes, color: Channels
) -> None:
    """On each live pixel of a quad."""
    for lane in range(4):
        if live[lane]:
            value = Attributes(*[at_lane(channels, lane) for channels in varying])
            ddx, ddy = difference(varying, lane | 1, lane & 2), difference(varying, lane | 2, lane & 1)
            result = call_shader(shader, patch, value, at_lane(emissive, lane), ddx, ddy)
            for channel in ti.static(range(4)):
                color[channel][lane] = result[channel]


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
    shares = shares_at(loaded.planes, x - loaded.x + columns(side), y - loaded.y + rows(side))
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
    positions = vertex_values(surfaces, patch, patch.run.positions, 3, 0.0)
    position = world_position(patch, over_stamp(positions, unlit.shares))
    uv = over_stamp(vertex_values(surfaces, patch, patch.run.uvs, 2, 0.0), unlit.shares)
    return [pixel, position, unit_lanes(normal_at(loaded, unlit)), uv, unlit.color]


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
            varying = varyings_at(shading.stamp, surfaces, window, loaded, unlit, x, y)
            for index, shader in ti.static(enumerate(shading.shaders)):
                if patch.draw.shader == index:
                    run_shader(shader, patch, varying, unlit.emissive, live, unlit.color)
    return unlit.color
