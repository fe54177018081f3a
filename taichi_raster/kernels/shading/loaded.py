"""What shading loads of the triangles, or the points, that a stamp shows: one for each of its quads."""

import functools
import operator
from collections.abc import Callable

from taichi_raster.backend.lanes import (
    any_set,
    at_least,
    convert,
    evaluated,
    gather,
    joined,
    reinterpret,
    rows_at,
    split,
)
from taichi_raster.backend.language import I32, Lanes, func, load, load_at, struct, ti, words_in
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.fixed import mask
from taichi_raster.kernels.math.interpolate import Facet, float_planes, shares_at
from taichi_raster.kernels.math.sphere import INVERSE_BITS, Ellipse, ellipse_of
from taichi_raster.kernels.math.stamp import columns, rows, spread
from taichi_raster.kernels.records import Lens, Outline, Triangle
from taichi_raster.kernels.shading.surface import (
    Channels,
    Patch,
    Surfaces,
    Varying,
    dot,
    inverse_length,
    object_normals,
    patch_at,
    patch_of,
    turned_normal,
    vertex_values,
)

SUN_DIRECTION, SKY_DIRECTION = (0.28, 0.77, 0.573), (-0.36, 0.9, 0.245)
"""They differ in azimuth, so that all sides of a box get their own shade."""
SUN, SKY, GROUND = (0.70, 0.64, 0.53), (0.46, 0.50, 0.58), (0.26, 0.24, 0.22)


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

    def shares(self, side: int, x: I32, y: I32) -> list[Lanes]:
        """What a `Varying` is linear in, over the stamp at pixel (x, y)."""
        return shares_at(self.planes, x - self.x + columns(side), y - self.y + rows(side))

    def positions(self, surfaces: Surfaces) -> Varying:
        return vertex_values(surfaces, self.patch, self.patch.run.positions, 3, 0.0)

    def uvs(self, surfaces: Surfaces) -> Varying:
        return vertex_values(surfaces, self.patch, self.patch.run.uvs, 2, 0.0)


@func
def facing_of(patch: Patch) -> Lanes:
    """For each quad, -1 on a back face and else 1."""
    return convert(mask(patch.facet.triangle.flags & c.BACK_FACE != 0) | 1, ti.f32)


@func
def facing_normal(patch: Patch, normal: Channels, facing: Lanes) -> Channels:
    """In world space, and not of unit length."""
    return [part * facing for part in turned_normal(patch, normal)]


@func
def light_at(normal: Channels) -> Channels:
    """A sun, and light from the sky above and the ground below. The normal may have any length."""
    to_sun, to_sky = [normal[0] * x + normal[1] * y + normal[2] * z for x, y, z in (SUN_DIRECTION, SKY_DIRECTION)]
    inverse = inverse_length(normal)
    sun, sky = at_least(to_sun, 0.0) * inverse, to_sky * inverse
    return [sky * ((SKY[k] - GROUND[k]) / 2) + (SKY[k] + GROUND[k]) / 2 + sun * SUN[k] for k in range(3)]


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


@struct
class LoadedPoints(Loaded):
    """Its shares are the way from the centre to the surface, in radii: right, down and away from the eye."""

    lens: Lens
    ellipse: Ellipse
    centre: Channels
    radius: Lanes
    """On the screen, in subpixels."""
    bulge: Lanes
    """The same over the focal length, where that bends its outline."""

    def shares(self, side: int, x: I32, y: I32) -> list[Lanes]:
        at = [
            (start + lanes << c.SUBPIXEL_BITS) + c.HALF_PIXEL for start, lanes in ((x, columns(side)), (y, rows(side)))
        ]
        return on_sphere(self, at[0], at[1])

    def positions(self, surfaces: Surfaces) -> Varying:
        row, reach = split(self.lens.depth_row), split(self.lens.reach)
        distance = dot(self.centre, row) + row[3]
        size = evaluated(self.radius * distance * (1 << c.RADIUS_BITS) / ti.sqrt(self.bulge * self.bulge + 1.0))
        return [self.centre, *([evaluated(size * reach[3 * n + k]) for k in range(3)] for n in range(3))]

    def uvs(self, surfaces: Surfaces) -> Varying:
        return [
            [evaluated(self.radius * 0.0 + part) for part in row] for row in ((0.5, 0.5), (0.5, 0), (0, 0.5), (0, 0))
        ]


@func
def on_sphere(points: LoadedPoints, x: Lanes, y: Lanes) -> list[Lanes]:
    """At subpixels (x, y). A sample may be covered where the pixel's centre is not, which then gets the outline's."""
    shape, unit = points.ellipse, ti.static(2.0 ** (c.RADIUS_BITS - INVERSE_BITS))
    across = convert(x - spread(shape.x), ti.f32) * spread(convert(shape.inverse_x, ti.f32) * unit)
    down = convert(y - spread(shape.y), ti.f32) * spread(convert(shape.inverse_y, ti.f32) * unit)
    shares = [across, down, across * 0.0]
    if points.lens.is_round:
        right, below = [convert(lean, ti.f32) * 0.5**c.POINT_BITS for lean in (shape.lean_x, shape.lean_y)]
        slant = ti.sqrt((1.0 - right * right - below * below) * (points.bulge * points.bulge + 1.0))
        tilt = across * spread(right) + down * spread(below)
        rise = tilt + ti.sqrt(at_least(1.0 - across * across - down * down + tilt * tilt, 0.0))
        way = [
            across - rise * spread(right),
            down - rise * spread(below),
            0.0 - spread(points.bulge) - rise * spread(slant),
        ]
        inverse = inverse_length(way)
        shares[0], shares[1], shares[2] = [part * inverse for part in way]
    return shares


@func
def load_points(surfaces: Surfaces, slots: list[I32], x: I32, y: I32) -> LoadedPoints:
    arena = ti.static(surfaces.textures.arena)
    firsts = [slot * words_in(Triangle) for slot in slots]
    outline = Outline(*rows_at(surfaces.batch.triangles, firsts, words_in(Outline)))
    patch = patch_of(surfaces, Facet(outline, [], [], [], []), slots[0])
    lens, ellipse = load_at(Lens, arena, patch.draw.first_vertex), ellipse_of(outline)
    numbers = [load(Triangle, surfaces.batch.triangles, slot).index for slot in slots]
    centre = [reinterpret(word, ti.f32) for word in rows_at(arena, [patch.run.positions + 3 * k for k in numbers], 3)]
    radius = 2.0 ** (INVERSE_BITS - c.RADIUS_BITS) / convert(ellipse.inverse_y, ti.f32)
    zero = radius * 0.0
    tint = [zero + 1.0 for _ in range(4)]
    if patch.run.colors:
        rows = joined([patch.run.colors + 4 * lens.color_step * k for k in numbers])
        tint[0], tint[1], tint[2], tint[3] = [reinterpret(gather(arena, rows + k), ti.f32) for k in range(4)]
    normals = [[zero + lens.normals[3 * n + k] * lens.is_round for k in range(3)] for n in range(3)]
    facing = [zero - lens.normals[6 + k] * (1 - lens.is_round) for k in range(3)]
    normals.insert(0, facing)
    bulge = radius * ti.select(lens.focal[1], 1.0 / ti.max(lens.focal[1], 1), 0.0)
    tints = [tint] + [[zero for _ in range(4)] for _ in range(3)]
    return LoadedPoints(
        patch, x, y, [], normals, tints, 0, [zero for _ in range(3)], lens, ellipse, centre, radius, bulge
    )


def loader_of(points: bool) -> Callable[..., Loaded]:
    return load_points if points else load_triangles
