"""A triangle's attributes over one quad, in floats: what shading and the surface outputs start from."""

from taichi_raster.backend.language import (
    F32,
    I32,
    F32x3,
    F32x4,
    Floats,
    Vector,
    Words,
    func,
    load,
    load_at,
    struct,
    ti,
)
from taichi_raster.kernels.interpolate import Weights, barycentrics, quad_weights
from taichi_raster.kernels.records import Assembled, Corners, Draw, Finish, Placement, Run, Triangle
from taichi_raster.kernels.state import Textures


@struct
class Surfaces:
    """What describes a batch's triangles, as arguments."""

    batch: Assembled
    textures: Textures
    placements: Words
    srgb: Floats
    """The linear light of each 8-bit value, then the 8-bit value of each of SRGB_STEPS + 1 levels of light."""


@struct
class Patch:
    """One triangle over one quad."""

    triangle: Triangle
    corners: Corners
    draw: Draw
    run: Run
    finish: Finish
    placement: Placement
    weights: Weights
    second: F32x4
    """For each lane, the share of vertex 1."""
    third: F32x4


@func
def patch_at(surfaces: Surfaces, slot: I32, x: I32, y: I32) -> Patch:
    arena = ti.static(surfaces.textures.arena)
    triangle = load(Triangle, surfaces.batch.triangles, slot)
    corners = load(Corners, surfaces.batch.corners, slot)
    draw = load(Draw, surfaces.textures.draws, triangle.draw)
    run = load_at(Run, arena, draw.run)
    weights = quad_weights(triangle, corners, x, y)
    second, third = barycentrics(triangle, corners, weights)
    placement = load(Placement, surfaces.placements, triangle.draw)
    return Patch(triangle, corners, draw, run, load_at(Finish, arena, run.finish), placement, weights, second, third)


@func
def vertex_values(surfaces: Surfaces, patch: Patch, address: I32, size: int, missing: F32) -> list[Vector]:
    """A float attribute at vertex 0, and its change from there to vertices 1 and 2."""
    values = [ti.Vector.zero(ti.f32, size) + missing for _ in range(3)]
    if address:
        for k in ti.static(range(3)):
            start = address + size * patch.corners.vertices[k]
            values[k] = ti.Vector([ti.bit_cast(surfaces.textures.arena[start + n], ti.f32) for n in range(size)])
    return [values[0], values[1] - values[0], values[2] - values[0]]


@func
def at_lane(patch: Patch, values: list[Vector], lane: I32) -> Vector:
    return values[0] + values[1] * patch.second[lane] + values[2] * patch.third[lane]


@func
def extended(vector: F32x3, fourth: F32) -> F32x4:
    return ti.Vector([vector[0], vector[1], vector[2], fourth])


@func
def unit(vector: F32x3) -> F32x3:
    """A zero vector stays zero."""
    return vector * ti.rsqrt(ti.max(vector.dot(vector), 1e-30))


@func
def world_normals(surfaces: Surfaces, patch: Patch) -> list[F32x3]:
    """As `vertex_values`, in world space. Without normals the triangle is flat."""
    normals = vertex_values(surfaces, patch, patch.run.normals, 3, 0.0)
    if normals[0].dot(normals[0]) == 0:
        sides = vertex_values(surfaces, patch, patch.run.positions, 3, 0.0)
        size = ti.max(ti.max(ti.abs(sides[1]), ti.abs(sides[2])).max(), 1e-30)  # keeps the product in range
        normals[0] = unit((sides[1] / size).cross(sides[2] / size))
        normals[1] = normals[2] = ti.Vector.zero(ti.f32, 3)
    to = patch.placement
    return [ti.Vector([to.normal_x.dot(n), to.normal_y.dot(n), to.normal_z.dot(n)]) for n in normals]


@func
def world_positions(surfaces: Surfaces, patch: Patch) -> list[F32x3]:
    local, to = vertex_values(surfaces, patch, patch.run.positions, 3, 0.0), patch.placement
    points = [extended(local[k], k == 0) for k in range(3)]
    return [ti.Vector([to.world_x.dot(p), to.world_y.dot(p), to.world_z.dot(p)]) for p in points]
