"""A triangle's attributes over one stamp, in floats: what shading and the surface outputs start from."""

from typing import TypeAlias

from taichi_raster.backend.lanes import any_set, at_least, convert, evaluated, reinterpret, split
from taichi_raster.backend.language import I32, Lanes, Vector, Words, frozen_struct, func, load, load_at, struct, ti
from taichi_raster.kernels.math.fixed import mask
from taichi_raster.kernels.math.interpolate import Facet, at_vertices, facet_at
from taichi_raster.kernels.math.stamp import spread
from taichi_raster.kernels.records import Assembled, Draw, MaterialRow, Placement, Run, Textures, Triangle

Channels: TypeAlias = list[Lanes]
"""A value over a stamp: the lanes of each of its components."""
Varying: TypeAlias = list[Channels]
"""A value at a triangle's vertex 0, and its change from there to vertices 1 and 2, with a lane for each quad."""


@frozen_struct
class Surfaces:
    """What describes a batch's triangles, as arguments."""

    batch: Assembled
    textures: Textures
    placements: Words
    inputs: I32
    """For shaders, an address in the arena: the number of views, each one's eye, and then the uniforms."""


@struct
class Patch:
    """Triangles of one draw, with all that the tables say about them."""

    facet: Facet
    index: I32
    """Of the first, in the mesh."""
    draw: Draw
    run: Run
    material: MaterialRow
    placement: Placement


@func
def patch_of(surfaces: Surfaces, facet: Facet, slot: I32) -> Patch:
    arena = ti.static(surfaces.textures.arena)
    first = load(Triangle, surfaces.batch.triangles, slot)
    draw = load(Draw, surfaces.textures.draws, first.draw)
    run, placement = load_at(Run, arena, draw.run), load(Placement, surfaces.placements, draw.placement)
    material = load_at(MaterialRow, arena, run.material)
    return Patch(facet, first.index, draw, run, material, placement)


def patch_at(surfaces: Surfaces, slots: list[I32]) -> Patch:
    return patch_of(surfaces, facet_at(surfaces.batch, slots), slots[0])


@func
def vertex_values(surfaces: Surfaces, patch: Patch, address: I32, size: int, missing: float) -> Varying:
    """A float attribute."""
    zero = convert(patch.facet.triangle.flags & 0, ti.f32)
    values = [[zero + (0.0 if k else missing) for _ in range(size)] for k in range(3)]
    if address:
        words = at_vertices(patch.facet, surfaces.textures.arena, address, size)
        for n in ti.static(range(size)):
            a, b, c = [reinterpret(words[k][n], ti.f32) for k in range(3)]
            values[0][n], values[1][n], values[2][n] = a, b - a, c - a
    return values


def over_stamp(values: Varying, shares: list[Lanes]) -> Channels:
    return [
        evaluated(sum((spread(change) * share for change, share in zip(changes, shares, strict=True)), spread(start)))
        for start, *changes in zip(*values, strict=True)
    ]


@func
def at_lane(channels: Channels, lane: I32) -> Vector:
    return ti.Vector([channel[lane] for channel in channels])


def dot(a: Channels, b: Channels) -> Lanes:
    return evaluated(a[0] * b[0] + a[1] * b[1] + a[2] * b[2])


@func
def inverse_length(vector: Channels) -> Lanes:
    return 1.0 / ti.sqrt(at_least(dot(vector, vector), 1e-30))


@func
def unit_lanes(vector: Channels) -> Channels:
    """A zero vector stays zero."""
    inverse = inverse_length(vector)
    return [channel * inverse for channel in vector]


@func
def face_normal(surfaces: Surfaces, patch: Patch) -> Channels:
    sides = vertex_values(surfaces, patch, patch.run.positions, 3, 0.0)
    sizes = [ti.max(sides[1][k], sides[2][k], ti.min(sides[1][k], sides[2][k]) * -1.0) for k in range(3)]
    inverse = 1.0 / ti.max(*sizes, 1e-30)  # keeps the product in range
    a, b = [part * inverse for part in sides[1]], [part * inverse for part in sides[2]]
    return [a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2] for k in range(3)]


@func
def object_normals(surfaces: Surfaces, patch: Patch) -> Varying:
    """Without normals the triangle is flat."""
    normals = vertex_values(surfaces, patch, patch.run.normals, 3, 0.0)
    none = mask(dot(normals[0], normals[0]) == 0.0)
    if any_set(none):
        face, flat = face_normal(surfaces, patch), convert(-none, ti.f32)
        for k in ti.static(range(3)):
            normals[0][k] += face[k] * flat
            normals[1][k], normals[2][k] = normals[1][k] * (1.0 - flat), normals[2][k] * (1.0 - flat)
    return normals


@func
def turned_normal(patch: Patch, normal: Channels) -> Channels:
    """To world space, where it has any length."""
    to = patch.placement
    return [dot(split(row), normal) for row in [to.normal_x, to.normal_y, to.normal_z]]


@func
def world_position(patch: Patch, position: Channels) -> Channels:
    to = patch.placement
    return [dot(split(row), position) + row[3] for row in [to.world_x, to.world_y, to.world_z]]
