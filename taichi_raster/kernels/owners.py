"""The outputs that describe each pixel's owner: the last triangle that wrote its depth."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import (
    F32,
    I32,
    Floats,
    Vector,
    Words,
    func,
    in_parallel,
    in_registers,
    load,
    load_at,
    struct,
    ti,
)
from taichi_raster.kernels.constants import PIECE, SUBPIXEL_BITS
from taichi_raster.kernels.interpolate import edge_planes, quad_weights, shares_of
from taichi_raster.kernels.records import Draw, Sampler, Triangle, Window
from taichi_raster.kernels.surface import (
    Patch,
    Surfaces,
    at_lane,
    over_quad,
    patch_at,
    unit_lanes,
    vertex_values,
    world_normals,
)
from taichi_raster.kernels.texture import TEXEL, look_up

NORMAL, UV, BARYCENTRIC, MIP_LEVEL, TRIANGLE_SIZE, WIREFRAME = (1 << bit for bit in range(6))


@struct
class SurfacePlanes:
    wanted: I32
    normal: Floats
    uv: Floats
    barycentric: Floats
    mip_level: Floats
    triangle_size: Floats
    wireframe: Floats


@struct
class Ids:
    """A worker takes a run of pixels, and looks up only those whose owner differs from the last."""

    owner: Words
    object_id: Words
    triangle_id: Words
    run: I32


@kernel
def write_ids(arguments: Ids, triangles: Words, draws: Words, fresh: I32, runs: I32) -> None:
    """Pixels without an owner in this batch keep their IDs, unless the images are `fresh`."""
    in_parallel(64)
    for run in range(runs):
        ids, last, object, index, overwrites = in_registers(arguments), -1, -1, -1, fresh
        for pixel in range(run * ids.run, (run + 1) * ids.run):
            if ids.owner[pixel] != last:
                last, object, index = ids.owner[pixel], -1, -1
                if last >= 0:
                    triangle = load(Triangle, triangles, last)
                    object, index = load(Draw, draws, triangle.draw).object, triangle.index
            if last >= 0 or overwrites:
                ids.object_id[pixel], ids.triangle_id[pixel] = object, index


@struct
class Ranked:
    """A draw, in a table that is sorted by rank."""

    first_rank: I32
    object: I32
    first_triangle: I32


@kernel
def ranks_to_ids(arguments: Ids, draws: Words, draw_count: I32, runs: I32) -> None:
    in_parallel(64)
    for run in range(runs):
        ids = in_registers(arguments)
        first, end, object, offset = -1, 0, -1, 0  # as if "none" were a draw of one triangle, numbered -1
        for pixel in range(run * ids.run, (run + 1) * ids.run):
            rank = ids.owner[pixel]
            if not first <= rank < end:
                low, high, end = -1, draw_count, 2**31 - 1
                while high - low > 1:
                    middle = (low + high) >> 1
                    start = load(Ranked, draws, middle).first_rank
                    low, high = ti.select(start <= rank, middle, low), ti.select(start <= rank, high, middle)
                    end = ti.select(start <= rank, end, start)
                first, object, offset = -1, -1, 0
                if low >= 0:
                    draw = load(Ranked, draws, low)
                    first, object, offset = draw.first_rank, draw.object, draw.first_triangle - draw.first_rank
            ids.object_id[pixel], ids.triangle_id[pixel] = object, rank + offset


@func
def write(plane: Floats, pixel: I32, values: Vector) -> None:
    for k in ti.static(range(values.n)):
        plane[pixel * values.n + k] = values[k]


@func
def is_original_edge(patch: Patch, p: int, q: int) -> I32:
    """Whether the edge between two corners lies on an edge of the unclipped triangle."""
    second, third = patch.corners.share_1, patch.corners.share_2
    first = (1 << 30) - second - third
    on_edge = ti.min(ti.max(first[p], first[q]), ti.max(second[p], second[q]), ti.max(third[p], third[q])) <= 4
    return on_edge or not patch.triangle.flags & PIECE


@func
def edge_distance(patch: Patch, x: I32, y: I32) -> F32:
    """In pixels, to the nearest edge."""
    planes, least = edge_planes(patch.triangle, x, y), 65536.0
    for k in ti.static(range(3)):
        if is_original_edge(patch, (k + 1) % 3, (k + 2) % 3):
            area, right, down = [ti.f32(value) for value in planes[k]]
            least = ti.min(least, ti.abs(area) / ti.sqrt(right * right + down * down))
    return least


@func
def mip_level(surfaces: Surfaces, patch: Patch, x: I32, y: I32) -> F32:
    level = -1.0
    if patch.finish.base_sampler:
        sampler = load_at(Sampler, surfaces.textures.arena, patch.finish.base_sampler)
        weights = quad_weights(patch.triangle, patch.corners, x & -2, y & -2)
        level = look_up(surfaces.textures, sampler, patch.triangle, patch.corners, weights).level * (1 / TEXEL)
    return level


@kernel
def write_surfaces(surfaces: Surfaces, window: Window, owner: Words, planes: SurfacePlanes, count: I32) -> None:
    in_parallel(4096)
    for pixel in range(count):
        if owner[pixel] >= 0:
            x, y = pixel % window.pitch, pixel // window.pitch
            patch = patch_at(surfaces, owner[pixel])
            shares = shares_of(patch.triangle, patch.corners, x, y)  # this pixel is lane 0
            if planes.wanted & NORMAL:
                write(planes.normal, pixel, at_lane(unit_lanes(over_quad(world_normals(surfaces, patch), shares)), 0))
            if planes.wanted & UV:
                uvs = vertex_values(surfaces, patch, patch.run.uvs, 2, 0.0)
                write(planes.uv, pixel, at_lane(over_quad(uvs, shares), 0))
            if planes.wanted & BARYCENTRIC:
                write(planes.barycentric, pixel, at_lane([1 - shares[0] - shares[1], shares[0], shares[1]], 0))
            if planes.wanted & MIP_LEVEL:
                planes.mip_level[pixel] = mip_level(surfaces, patch, x, y)
            if planes.wanted & TRIANGLE_SIZE:
                a, b, c = edge_planes(patch.triangle, x, y)
                planes.triangle_size[pixel] = ti.f32(a[0] + b[0] + c[0]) * 0.5 ** (2 * SUBPIXEL_BITS + 1)
            if planes.wanted & WIREFRAME:
                planes.wireframe[pixel] = edge_distance(patch, x, y)
