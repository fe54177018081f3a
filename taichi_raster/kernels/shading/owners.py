"""The outputs that describe each pixel's owner: the last triangle that wrote its depth."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.language import F32, I32, Floats, Vector, Words, frozen_struct, func, load_at, ti
from taichi_raster.kernels.constants import SUBPIXEL_BITS
from taichi_raster.kernels.math.interpolate import edge_planes, float_planes, shares_at, weights_at
from taichi_raster.kernels.math.texture import TEXEL, look_up
from taichi_raster.kernels.records import Sampler, Window
from taichi_raster.kernels.shading.surface import (
    Patch,
    Surfaces,
    at_lane,
    object_normals,
    over_stamp,
    patch_at,
    vertex_values,
    world_normal,
)

NORMAL, UV, BARYCENTRIC, MIP_LEVEL, TRIANGLE_SIZE, WIREFRAME = (1 << bit for bit in range(6))


@frozen_struct
class SurfacePlanes:
    wanted: I32
    normal: Floats
    uv: Floats
    barycentric: Floats
    mip_level: Floats
    triangle_size: Floats
    wireframe: Floats


@func
def write(plane: Floats, pixel: I32, values: Vector) -> None:
    for k in ti.static(range(values.n)):
        plane[pixel * values.n + k] = values[k]


@func
def is_original_edge(patch: Patch, p: int, q: int) -> I32:
    """Whether the edge between two corners lies on an edge of the unclipped triangle."""
    second, third = ti.Vector(patch.facet.corners.share_1), ti.Vector(patch.facet.corners.share_2)
    first = (1 << 30) - second - third
    return ti.min(ti.max(first[p], first[q]), ti.max(second[p], second[q]), ti.max(third[p], third[q])) <= 4


@func
def edge_distance(patch: Patch, x: I32, y: I32) -> F32:
    """In pixels, to the nearest edge."""
    planes, least = edge_planes(patch.facet.triangle, x, y), 65536.0
    for k in ti.static(range(3)):
        if is_original_edge(patch, (k + 1) % 3, (k + 2) % 3):
            area, right, down = [ti.f32(value) for value in planes[k]]
            least = ti.min(least, ti.abs(area) / ti.sqrt(right * right + down * down))
    return least


@func
def mip_level(surfaces: Surfaces, patch: Patch, x: I32, y: I32) -> F32:
    level = -1.0
    if patch.material.base_sampler:
        sampler = load_at(Sampler, surfaces.textures.arena, patch.material.base_sampler)
        weights = weights_at(2, patch.facet, x & -2, y & -2)
        level = look_up(surfaces.textures, sampler, patch.facet, weights).level * (1 / TEXEL)
    return level


@kernel(grain=4096)
def write_surfaces(pixel: Item, surfaces: Surfaces, window: Window, owner: Words, planes: SurfacePlanes) -> None:
    if owner[pixel] >= 0:
        x, y = pixel % window.pitch, pixel // window.pitch
        patch = patch_at(surfaces, [owner[pixel]])
        shares = shares_at(2, patch.facet, float_planes(patch.facet, x, y), 0, 0)  # this pixel is lane 0
        if planes.wanted & NORMAL:
            normal = world_normal(patch, over_stamp(object_normals(surfaces, patch), shares))
            write(planes.normal, pixel, at_lane(normal, 0))
        if planes.wanted & UV:
            uvs = vertex_values(surfaces, patch, patch.run.uvs, 2, 0.0)
            write(planes.uv, pixel, at_lane(over_stamp(uvs, shares), 0))
        if planes.wanted & BARYCENTRIC:
            write(planes.barycentric, pixel, at_lane([1 - shares[0] - shares[1], shares[0], shares[1]], 0))
        if planes.wanted & MIP_LEVEL:
            planes.mip_level[pixel] = mip_level(surfaces, patch, x, y)
        if planes.wanted & TRIANGLE_SIZE:
            a, b, c = edge_planes(patch.facet.triangle, x, y)
            planes.triangle_size[pixel] = ti.f32(a[0] + b[0] + c[0]) * 0.5 ** (2 * SUBPIXEL_BITS + 1)
        if planes.wanted & WIREFRAME:
            planes.wireframe[pixel] = edge_distance(patch, x, y)
