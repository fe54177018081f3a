"""Shading, a quad at a time: first the opaque triangles that ended up visible, then the blended ones in order.

It is compiled without SIMD vectors, so that a user's shader may use all of Taichi.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import (
    I32,
    F32x3,
    F32x4,
    Floats,
    Vector,
    Words,
    func,
    in_parallel,
    load,
    load_at,
    struct,
    ti,
)
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.color import decode, encode, premultiplied, read_canvas, write_canvas
from taichi_raster.kernels.fixed import clamp
from taichi_raster.kernels.records import Sampler, Window
from taichi_raster.kernels.state import BlendLists, Node
from taichi_raster.kernels.surface import (
    Patch,
    Surfaces,
    at_lane,
    extended,
    patch_at,
    unit,
    vertex_values,
    world_normals,
    world_positions,
)
from taichi_raster.kernels.texture import TEXEL, footprint, level_count, level_weight, look_up

SUN_DIRECTION = (0.4467, 0.7445, 0.4963)
SUN, SKY, GROUND = (0.78, 0.72, 0.60), (0.46, 0.50, 0.58), (0.26, 0.24, 0.22)
_STRIP = 16
"""Quads are visited in columns of strips this many quads high, which keeps triangles and texels in the cache."""


class Shading(NamedTuple):
    """What the shading kernel is compiled for."""

    textured: bool
    direct: bool
    """One opaque sample a pixel, written straight to the 8-bit image."""
    shaders: tuple[Callable[..., Any], ...]


@struct
class Paint:
    """Where colour comes from and goes, as arguments."""

    shown: Words
    blending: BlendLists
    has_blending: I32
    color: Words
    canvas: Floats
    patch_limit: I32
    """The most triangles that a quad shades in one launch."""
    launch: I32
    """Counts from 1. The status shows the last launch in which a quad reached the limit."""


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


@func
def row_of(matrix: Any, lane: I32) -> Vector:
    return ti.Vector([matrix[lane, k] for k in range(matrix.m)])


@func
def set_row(matrix: Any, lane: I32, values: Vector) -> None:
    for k in ti.static(range(matrix.m)):
        matrix[lane, k] = values[k]


@func
def apply_texture(surfaces: Surfaces, patch: Patch, address: I32, lanes: I32, colors: Any) -> None:
    """Multiply the colours of some lanes by a texture, filtered in linear light."""
    sampler = load_at(Sampler, surfaces.textures.arena, address)
    lookup = look_up(surfaces.textures, sampler, patch.triangle, patch.corners, patch.weights)
    for lane in range(4):
        if lanes >> 8 * lane & 255:
            total = ti.Vector.zero(ti.f32, 4)
            for second in range(level_count(lookup)):
                around = footprint(surfaces.textures, sampler, lookup, lane, (lookup.level >> c.TEXEL_BITS) + second)
                weights = ti.cast(around.weights * level_weight(lookup, second), ti.f32)
                for k in ti.static(range(4)):
                    total += decode(surfaces.srgb, around.texels[k]) * weights[k]
            set_row(colors, lane, row_of(colors, lane) * total * (1 / TEXEL**3))


@func
def lit(color: F32x4, normal: F32x3) -> F32x4:
    """A sun, and light from the sky above and the ground below."""
    sky = 0.5 + 0.5 * normal[1]
    sun = ti.max(normal.dot(ti.Vector(SUN_DIRECTION)), 0.0)
    return color * extended(ti.Vector(SKY) * sky + ti.Vector(GROUND) * (1 - sky) + ti.Vector(SUN) * sun, 1.0)


@struct
class Quad:
    """The attributes of a triangle over a quad: as `vertex_values`, but for the colours, which have a row a lane."""

    pixel: Vector
    positions: list[F32x3]
    normals: list[F32x3]
    uvs: list[Vector]
    colors: Vector
    emissive: Vector


@func
def evaluate(shading: Shading, surfaces: Surfaces, patch: Patch, pixel: Vector, lanes: I32) -> Quad:
    facing = ti.select(patch.triangle.flags & c.BACK_FACE, -1.0, 1.0)
    unflipped = world_normals(surfaces, patch)
    normals = [normal * facing for normal in unflipped]
    positions, uvs = world_positions(surfaces, patch), vertex_values(surfaces, patch, patch.run.uvs, 2, 0.0)
    quad = Quad(pixel, positions, normals, uvs, ti.Matrix.zero(ti.f32, 4, 4), ti.Matrix.zero(ti.f32, 4, 4))
    tints = vertex_values(surfaces, patch, patch.run.colors, 4, 1.0)
    for lane in range(4):
        set_row(quad.colors, lane, patch.finish.color * at_lane(patch, tints, lane))
        set_row(quad.emissive, lane, extended(patch.finish.emissive, 0.0))
    if ti.static(shading.textured):
        if patch.finish.base_sampler:
            apply_texture(surfaces, patch, patch.finish.base_sampler, lanes, quad.colors)
        if patch.finish.emissive_sampler:
            apply_texture(surfaces, patch, patch.finish.emissive_sampler, lanes, quad.emissive)
    return quad


@func
def attributes(patch: Patch, quad: Quad, lane: I32) -> Attributes:
    return Attributes(
        pixel=quad.pixel + ti.Vector([lane & 1, lane >> 1]),
        position=at_lane(patch, quad.positions, lane),
        normal=unit(at_lane(patch, quad.normals, lane)),
        uv=at_lane(patch, quad.uvs, lane),
        color=row_of(quad.colors, lane),
    )


@func
def difference(patch: Patch, quad: Quad, to: I32, start: I32) -> Attributes:
    a, b = attributes(patch, quad, to), attributes(patch, quad, start)
    return Attributes(a.pixel - b.pixel, a.position - b.position, a.normal - b.normal, a.uv - b.uv, a.color - b.color)


@func
def shade_lane(shading: Shading, patch: Patch, quad: Quad, lane: I32) -> F32x4:
    here, emissive = attributes(patch, quad, lane), row_of(quad.emissive, lane)
    color = here.color
    if not patch.finish.unlit:
        color = lit(color, here.normal) + emissive
    for index, shader in ti.static(enumerate(shading.shaders)):
        if patch.draw.shader == index:
            fragment = Fragment(
                here.pixel, here.position, here.normal, here.uv, here.color,
                emissive=emissive[:3],
                object=patch.draw.object,
                triangle=patch.triangle.index,
                front_facing=patch.triangle.flags & c.BACK_FACE == 0,
                ddx=difference(patch, quad, lane | 1, lane & 2),
                ddy=difference(patch, quad, lane | 2, lane & 1),
            )  # fmt: skip
            result = ti.cast(shader(fragment), ti.f32)
            color = extended(result, 1.0)
            if ti.static(result.n == 4):
                color[3] = result[3]
    return color


@func
def shade_patch(
    shading: Shading, surfaces: Surfaces, window: Window, paint: Paint, x: I32, y: I32, slot: I32, samples: I32
) -> None:
    """Shade one triangle over the quad at pixel (x, y). `samples` has eight bits for each lane."""
    patch = patch_at(surfaces, slot, x, y)
    pixel = ti.Vector([window.left + x + 0.5, window.top + y + 0.5])
    with_helpers = ti.select(patch.draw.shader >= 0, -1, samples)
    quad = evaluate(shading, surfaces, patch, pixel, with_helpers)
    for lane in range(4):
        if samples >> 8 * lane & 255:
            color = shade_lane(shading, patch, quad, lane)
            color[3] = ti.select(patch.triangle.flags & c.BLEND, color[3], 1.0)
            at = (y + (lane >> 1)) * window.pitch + x + (lane & 1)
            if ti.static(shading.direct):
                paint.color[at] = encode(surfaces.srgb, color)
            else:
                color = premultiplied(clamp(color, 0.0, 1.0))
                for sample in range(window.samples):
                    if samples >> 8 * lane + sample & 1:
                        under = read_canvas(paint.canvas, at * window.samples + sample)
                        write_canvas(paint.canvas, at * window.samples + sample, color + under * (1 - color[3]))


@func
def take_next(shading: Shading, window: Window, paint: Paint, x: I32, y: I32) -> tuple[I32, I32]:
    """The slot of the quad's next triangle and the samples that it colours, or -1. Both are struck off."""
    slot, samples = -1, 0
    for sample in range(1 if ti.static(shading.direct) else window.samples):
        for lane in ti.static(range(4)):
            at = (sample * window.rows + y + (lane >> 1)) * window.pitch + x + (lane & 1)
            shown = paint.shown[at]
            slot = ti.select(slot < 0, shown, slot)
            taken = shown == ti.max(slot, 0)
            samples |= ti.i32(taken) << 8 * lane + sample
            paint.shown[at] = ti.select(taken, -1, shown)
    if ti.static(not shading.direct):
        first = (y >> 1) * window.pitch + x
        if slot < 0 and paint.has_blending and paint.blending.ends[first] >= 0:
            node = load(Node, paint.blending.nodes, paint.blending.ends[first])
            slot, samples, paint.blending.ends[first] = node.slot, node.samples, node.next
    return slot, samples


@kernel
def shade(shading: Shading, surfaces: Surfaces, window: Window, paint: Paint) -> None:
    columns = window.pitch // 2
    in_parallel(32 * _STRIP)
    for quad in range((window.rows // 2 + _STRIP - 1) // _STRIP * _STRIP * columns):
        x, y = quad // _STRIP % columns * 2, (quad // (_STRIP * columns) * _STRIP + quad % _STRIP) * 2
        patches = 0
        while y < window.height:
            if patches == paint.patch_limit:
                ti.atomic_max(surfaces.batch.status[c.UNFINISHED], ti.cast(paint.launch, ti.u32))
                break
            slot, samples = take_next(shading, window, paint, x, y)
            if slot < 0:
                break
            shade_patch(shading, surfaces, window, paint, x, y, slot, samples)
            patches += 1
