"""The outputs that describe each pixel's owner: the last triangle that wrote its depth."""

import math
from typing import Any

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import convert, reinterpret, shuffle, vector
from taichi_raster.backend.language import (
    I32,
    Floats,
    Lanes,
    Words,
    changed,
    frozen_struct,
    func,
    in_registers,
    load_at,
    ti,
)
from taichi_raster.kernels.constants import SUBPIXEL_BITS
from taichi_raster.kernels.math.fixed import choose, mask
from taichi_raster.kernels.math.interpolate import edge_planes, exact_shares
from taichi_raster.kernels.math.stamp import Rows, columns, filled, quad_columns, quad_rows, rows, spread
from taichi_raster.kernels.math.texture import TEXEL, look_up_at
from taichi_raster.kernels.raster.planes import SURFACES
from taichi_raster.kernels.records import Sampler, Window
from taichi_raster.kernels.shading.color import encode
from taichi_raster.kernels.shading.loaded import Loaded, LoadedPoints, on_sphere
from taichi_raster.kernels.shading.materials import Shading, apply_textures, tinted
from taichi_raster.kernels.shading.surface import (
    Channels,
    Patch,
    Surfaces,
    dot,
    over_stamp,
    turned_normal,
    unit_lanes,
    world_position,
)
from taichi_raster.kernels.shading.walk import Cursor, Layers, enter_bin, walk

BITS = {plane.name: 1 << index for index, plane in enumerate(SURFACES)}

SurfacePlanes: Any = frozen_struct(
    type("SurfacePlanes", (), {"__annotations__": {plane.name: Rows for plane in SURFACES}, "__module__": __name__})
)


@frozen_struct
class Described:
    wanted: I32
    """Of BITS."""
    planes: SurfacePlanes
    to_view: Floats
    """For each view, the 3x3 matrix that takes normals from world space to its own."""


class Place:
    """The pixels of a stamp that a triangle owns, while a kernel is traced."""

    _data_oriented = True

    def __init__(self, side: int, window: Window, described: Described, x: I32, y: I32, owned: Lanes) -> None:
        self.side, self.window, self.described, self.x, self.y, self.owned = side, window, described, x, y, owned

    def wants(self, *names: str) -> I32:
        return self.described.wanted & sum(BITS[name] for name in names)

    def put(self, name: str, channels: Channels) -> None:
        self.put_words(name, [reinterpret(channel, ti.i32) for channel in channels])

    def put_words(self, name: str, words: Channels) -> None:
        _put(self, getattr(self.described.planes, name), words)


@func
def _put(place: Place, plane: Rows, words: Channels) -> None:
    """In the plane, a pixel's channels follow each other."""
    side, count = ti.static(place.side, len(words))
    pitch = (place.window.pitch >> side // 2) * count
    first = place.y * pitch + (place.x >> side // 2) * count
    for row, element in ti.static(ti.ndrange(side, count)):
        if ti.static(side == 1):
            plane[first + element] = vector([words[element]])
        else:
            lanes = ti.static([row * side + word // count for word in range(element * side, (element + 1) * side)])
            order = ti.static([(element * side + k) % count * side**2 + lanes[k] for k in range(side)])
            at = first + row * pitch + element
            plane[at] = choose(shuffle(lanes, place.owned), shuffle(order, *words), plane[at])


@func
def is_original_edge(patch: Patch, p: int, q: int) -> Lanes:
    """A mask: whether the edge between two corners lies on an edge of the unclipped triangle."""
    second, third = patch.facet.share_1, patch.facet.share_2
    first = [(1 << 30) - second[k] - third[k] for k in range(3)]
    return mask(ti.min(ti.max(first[p], first[q]), ti.max(second[p], second[q]), ti.max(third[p], third[q])) <= 4)


@func
def describe_edges(place: Place, patch: Patch) -> None:
    """The triangle's area, and the distance to its nearest edge, in pixels."""
    planes = edge_planes(patch.facet.triangle, place.x + quad_columns(place.side), place.y + quad_rows(place.side))
    if place.wants("triangle_size"):
        area = convert(planes[0][0] + planes[1][0] + planes[2][0], ti.f32)
        place.put("triangle_size", [filled(place.side, 0.0) + spread(area * 0.5 ** (2 * SUBPIXEL_BITS + 1))])
    if place.wants("wireframe"):
        least = filled(place.side, 65536.0)
        across, below = convert(columns(place.side) & 1, ti.f32), convert(rows(place.side) & 1, ti.f32)
        for k in ti.static(range(3)):
            start, right, down = [convert(value, ti.f32) for value in planes[k]]
            area = spread(start) + spread(right) * across + spread(down) * below
            is_cut = convert(1 + is_original_edge(patch, (k + 1) % 3, (k + 2) % 3), ti.f32)
            distance = ti.max(area, area * -1.0) * spread(1.0 / ti.sqrt(right * right + down * down))
            least = ti.min(least, ti.max(distance, spread(is_cut * 65536.0)))
        place.put("wireframe", [least])


@func
def describe_normals(place: Place, loaded: Loaded, shares: list[Lanes]) -> None:
    normal = unit_lanes(turned_normal(loaded.patch, over_stamp(loaded.normals, shares)))
    if place.wants("normal"):
        place.put("normal", normal)
    if place.wants("view_normal"):
        first = 9 * ti.raw_div(place.y, place.window.view_rows)
        matrix = [[place.described.to_view[first + 3 * row + k] for k in range(3)] for row in range(3)]
        place.put("view_normal", unit_lanes([dot(row, normal) for row in matrix]))


@func
def describe_material(shading: Shading, place: Place, surfaces: Surfaces, loaded: Loaded, shares: list[Lanes]) -> None:
    patch, textures = loaded.patch, surfaces.textures
    if place.wants("albedo"):
        color, unused = tinted(place.side, loaded, shares), [filled(place.side, 0.0) for _ in range(3)]
        if ti.static(shading.textured):
            base = changed(patch.material, emissive_sampler=0)
            apply_textures(shading, textures, patch.facet, base, place.x, place.y, color, unused)
        place.put_words("albedo", [encode([color[0], color[1], color[2], 1.0])])
    if place.wants("mip_level"):
        level = filled(place.side, -1.0)
        if ti.static(shading.textured):
            if patch.material.base_sampler:
                sampler = load_at(Sampler, textures.arena, patch.material.base_sampler)
                lookup = look_up_at(place.side, textures, sampler, patch.facet, place.x, place.y)
                level = filled(place.side, 0.0) + spread(convert(lookup.level, ti.f32) * (1 / TEXEL))
        place.put("mip_level", [level])


@func
def at_first_sample(window: Window, loaded: Loaded) -> Loaded:
    """The triangles, moved so that the pixels' centres lie where sample 0 does, which depth and IDs are of."""
    patch, triangle = loaded.patch, loaded.patch.facet.triangle
    x, y = (window.sample_xs & 15) - 8 << SUBPIXEL_BITS - 4, (window.sample_ys & 15) - 8 << SUBPIXEL_BITS - 4
    across = changed(triangle, x0=triangle.x0 - x, x1=triangle.x1 - x, x2=triangle.x2 - x)
    moved = changed(across, y0=triangle.y0 - y, y1=triangle.y1 - y, y2=triangle.y2 - y)
    return changed(loaded, patch=changed(patch, facet=changed(patch.facet, triangle=moved)))


@func
def describe_varyings(shading: Shading, place: Place, surfaces: Surfaces, loaded: Loaded, shares: list[Lanes]) -> None:
    if place.wants("position"):
        place.put("position", world_position(loaded.patch, over_stamp(loaded.positions(surfaces), shares)))
    if place.wants("normal", "view_normal"):
        describe_normals(place, loaded, shares)
    if place.wants("uv"):
        place.put("uv", over_stamp(loaded.uvs(surfaces), shares))
    describe_material(shading, place, surfaces, loaded, shares)


@func
def describe_triangles(shading: Shading, place: Place, surfaces: Surfaces, at_centres: Loaded) -> None:
    loaded = at_first_sample(place.window, at_centres)
    shares = exact_shares(place.side, loaded.patch.facet, place.x, place.y)
    describe_varyings(shading, place, surfaces, loaded, shares)
    if place.wants("barycentric"):
        place.put("barycentric", [1.0 - shares[0] - shares[1], shares[0], shares[1]])
    if place.wants("triangle_size", "wireframe"):
        describe_edges(place, loaded.patch)


@func
def describe_points(shading: Shading, place: Place, surfaces: Surfaces, points: LoadedPoints) -> None:
    """A point is all its first corner, and has no edges."""
    x = (place.x + columns(place.side) << SUBPIXEL_BITS) + ((place.window.sample_xs & 15) << SUBPIXEL_BITS - 4)
    y = (place.y + rows(place.side) << SUBPIXEL_BITS) + ((place.window.sample_ys & 15) << SUBPIXEL_BITS - 4)
    describe_varyings(shading, place, surfaces, points, on_sphere(points, x, y))
    zero = filled(place.side, 0.0)
    if place.wants("barycentric"):
        place.put("barycentric", [zero + 1.0, zero, zero])
    if place.wants("triangle_size"):
        area = points.radius * points.radius * (ti.select(points.lens.is_square, 4.0, math.pi) * 0.25**SUBPIXEL_BITS)
        place.put("triangle_size", [zero + spread(area)])
    if place.wants("wireframe"):
        place.put("wireframe", [zero + 65536.0])


def describe(shading: Shading, place: Place, surfaces: Surfaces, loaded: Any) -> None:
    (describe_points if shading.points else describe_triangles)(shading, place, surfaces, loaded)


@func
def describe_stamp(shading: Shading, arguments: list[Any], loaded: Loaded, cursor: Cursor, samples: Lanes) -> None:
    layers, described = arguments[0], arguments[1]
    describe(
        shading, Place(shading.stamp, layers.window, described, cursor.x, cursor.y, -samples), layers.surfaces, loaded
    )


@kernel(grain=4, strict=True)
def describe_bins(bin: Item, shading: Shading, owners: Layers, described: Described) -> None:
    """On the CPU."""
    layers = in_registers(owners)
    walk(shading, layers, enter_bin(shading, layers, bin), describe_stamp, [layers, in_registers(described)])


@kernel()
def describe_pixels(
    pixel: Item, shading: Shading, surfaces: Surfaces, window: Window, owner: Words, described: Described
) -> None:
    """On a GPU."""
    if owner[pixel] >= 0:
        x, y = ti.raw_mod(pixel, window.pitch), ti.raw_div(pixel, window.pitch)
        describe(shading, Place(1, window, described, x, y, -1), surfaces, shading.load(surfaces, [owner[pixel]], x, y))
