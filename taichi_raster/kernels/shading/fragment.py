"""What a user's shader is given, and how it is called."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

from taichi_raster.backend.lanes import evaluated, lane_count
from taichi_raster.backend.language import I32, F32x3, F32x4, Vector, Words, func, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.shading.loaded import light_at
from taichi_raster.kernels.shading.surface import Patch

Shapes: TypeAlias = tuple[tuple[str, tuple[int, ...]], ...]
"""The uniforms' names and shapes, in the order of their words."""


@struct
class Attributes:
    """What varies over a triangle."""

    pixel: Vector
    position: F32x3
    normal: F32x3
    uv: Vector
    color: F32x4


def _floats(words: Words, address: I32, count: int) -> list[Any]:
    return [evaluated(ti.bit_cast(ti.lang.impl.subscript(None, words, address + k), ti.f32)) for k in range(count)]


class Uniforms:
    """Each is loaded where the shader names it."""

    _data_oriented = True

    def __init__(self, shapes: Shapes, words: Words, address: I32) -> None:
        self._shapes, self._words, self._address = shapes, words, address

    def __getattr__(self, wanted: str) -> Any:
        offset = 0
        for name, shape in self._shapes:
            if name == wanted:
                values = _floats(self._words, self._address + offset, math.prod(shape))
                rows = [values[k : k + shape[1]] for k in range(0, len(values), shape[1])] if shape[1:] else values
                return evaluated(ti.lang.matrix.make_matrix(rows)) if shape else values[0]
            offset += math.prod(shape)
        given = ", ".join(name for name, _ in self._shapes) or "none"
        raise AttributeError(f"there is no uniform {wanted!r}: the render was given {given}")


@struct
class Context:
    """What the fields of a `Fragment` come from that are worked out only if a shader reads them."""

    arena: Words
    eye: I32
    """The address of four floats: the eye and 1, or in a parallel projection the way to it and 0."""
    uniforms: Uniforms
    lit: list[F32x3]
    """Under a lighting, the colour that it gives."""


@struct
class Fragment(Attributes):
    """`docs/shading.md` describes the fields."""

    emissive: F32x3
    object: I32
    triangle: I32
    front_facing: I32
    ddx: Attributes
    ddy: Attributes
    uniforms: Uniforms
    _context: Context
    _unlit: I32

    @property
    def view(self) -> F32x3:
        x, y, z, w = _floats(self._context.arena, self._context.eye, 4)
        return _unit(ti.lang.matrix.make_matrix([x, y, z]) - self.position * w)

    @property
    def lit(self) -> F32x4:
        return _with_alpha(self._context.lit[0] if self._context.lit else _under_the_fixed_sun(self), self.color)


@func
def _unit(vector: F32x3) -> F32x3:
    return vector / ti.max(vector.norm(), 1e-30)


@func
def _with_alpha(light: F32x3, color: F32x4) -> F32x4:
    return ti.Vector([light[0], light[1], light[2], color[3]])


@func
def _under_the_fixed_sun(fragment: Fragment) -> F32x3:
    base = ti.Vector([fragment.color[k] for k in range(3)])
    return ti.select(
        fragment._unlit, base, base * ti.Vector(light_at([fragment.normal[k] for k in range(3)])) + fragment.emissive
    )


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
    shader: Callable[..., Any],
    context: Context,
    patch: Patch,
    value: Attributes,
    emissive: F32x3,
    ddx: Attributes,
    ddy: Attributes,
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
        uniforms=context.uniforms,
        _context=context,
        _unlit=patch.material.unlit,
    )
    result, color = as_color(shader, shader(fragment)), ti.Vector.one(ti.f32, 4)
    for channel in ti.static(range(result.n)):
        color[channel] = result[channel]
    return color
