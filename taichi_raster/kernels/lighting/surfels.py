"""From what a stamp shows to its surfels: all that light needs to know of each pixel's bit of surface."""

from typing import Any

from taichi_raster.backend.lanes import at_least, at_most, convert, evaluated
from taichi_raster.backend.language import I32, Lanes, func, load_at, struct, ti, words_in
from taichi_raster.kernels.constants import SUBPIXEL_BITS
from taichi_raster.kernels.lighting.rig import Lights, Rig
from taichi_raster.kernels.lighting.textures import filtered, find_coordinates, no_coordinates
from taichi_raster.kernels.lighting.vectors import (
    cross,
    largest,
    parts,
    plus,
    scaled,
    set_all,
    size_of,
    unit,
    with_sign_of,
)
from taichi_raster.kernels.math.fixed import mask
from taichi_raster.kernels.math.interpolate import at_vertices
from taichi_raster.kernels.math.stamp import columns, filled, rows, spread
from taichi_raster.kernels.records import Finish, MaterialRow, Sampler
from taichi_raster.kernels.shading.loaded import Loaded, facing_of
from taichi_raster.kernels.shading.materials import Shading, tinted
from taichi_raster.kernels.shading.surface import (
    Channels,
    Patch,
    Surfaces,
    Varying,
    dot,
    over_stamp,
    turned_normal,
    vertex_values,
)

BASE, EMISSIVE, NORMAL, METAL_AND_ROUGHNESS, OCCLUSION, TRANSMISSION, CLEARCOAT = range(7)
"""Of `Finish.samplers`."""
LEAST_ROUGHNESS = 0.045
"""A perfect mirror would never show a light, which has no size."""


@struct
class Surfel:
    position: Channels
    normal: Channels
    """With the normal map. Like the next two it has unit length, and is on the side that is seen."""
    smooth: Channels
    face: Channels
    color: Channels
    """The base colour. Alpha is 1 unless the material blends."""
    emissive: Channels
    sheen: Channels
    metallic: Lanes
    roughness: Lanes
    occlusion: Lanes
    transmission: Lanes
    clearcoat: Lanes
    clearcoat_roughness: Lanes
    sheen_roughness: Lanes
    unlit: Lanes
    """1 or 0."""


_WIDTHS = (3, 3, 3, 3, 4, 3, 3, *[0] * 8)
SURFEL_CHANNELS = sum(width or 1 for width in _WIDTHS)


def channels_of(surfel: Surfel) -> Channels:
    return [part for value in vars(surfel).values() for part in (value if isinstance(value, list) else [value])]


def surfel_of(channels: Channels) -> Surfel:
    rest = iter(channels)
    return Surfel(*([next(rest) for _ in range(width)] if width else next(rest) for width in _WIDTHS))


@struct
class Placed:
    """What is `loaded`, in the world's axes, with a lane for each quad."""

    loaded: Loaded
    finish: Finish
    positions: Varying
    normals: Varying
    face: Channels
    tangents: Varying
    """The fourth channel has the sign of the bitangent."""

    @property
    def patch(self) -> Patch:
        return self.loaded.patch


def finish_of(surfaces: Surfaces, patch: Patch) -> Finish:
    return load_at(Finish, surfaces.textures.arena, patch.run.material + words_in(MaterialRow))


def turned(patch: Patch, way: Channels) -> Channels:
    to = patch.placement
    return [dot(parts(row), way) for row in (to.world_x, to.world_y, to.world_z)]


def near_one(vectors: list[Channels]) -> list[Channels]:
    """All scaled alike, so that their products stay within a float's range."""
    inverse = 1.0 / at_least(
        size_of(dot(vectors[0], [0.57, 0.61, 0.55])) + size_of(dot(vectors[1], [0.67, -0.53, 0.51])), 1e-30
    )
    return [scaled(vector, inverse) for vector in vectors]


@func
def find_tangents(surfaces: Surfaces, placed: Placed, sides: list[Channels]) -> None:
    """The file's. Where it has none, the way in which u grows, which is what differences across a quad would give."""
    arena = ti.static(surfaces.textures.arena)
    patch = placed.patch
    address = load_at(Sampler, arena, placed.finish.samplers[NORMAL]).coordinates
    corners = at_vertices(patch.facet, arena, address + 1, 2)
    du, dv = [[convert(corners[k][axis] - corners[0][axis], ti.f32) for k in (1, 2)] for axis in range(2)]
    area = du[0] * dv[1] - du[1] * dv[0]
    along = unit(plus(scaled(sides[0], dv[1]), sides[1], 0.0 - dv[0]))
    sign = with_sign_of(area * 0.0 + 1.0, area)
    hand = with_sign_of(area * 0.0 + 1.0, 0.0 - sign * dot(placed.normals[0], placed.face))

    given = vertex_values(surfaces, patch, placed.finish.tangents, 4, 0.0)
    missing = convert(-mask(dot(given[0], given[0]) == 0.0), ti.f32)
    to = patch.placement
    rows = [unit(parts(row)) for row in (to.world_x, to.world_y, to.world_z)]
    mirror = ti.select(dot(cross(rows[0], rows[1]), rows[2]) < 0, -1.0, 1.0)
    for k in ti.static(range(3)):
        set_all(placed.tangents[k], turned(patch, given[k]) + [given[k][3] * mirror])  # noqa: RUF005
    set_all(placed.tangents[0], plus(placed.tangents[0], scaled(along, sign) + [hand], missing))  # noqa: RUF005


@func
def place(shading: Shading, surfaces: Surfaces, lights: Lights, rig: Rig, loaded: Loaded) -> Placed:
    patch = loaded.patch
    finish = finish_of(surfaces, patch)
    positions = [turned(patch, way) for way in loaded.positions(surfaces)]
    for axis in ti.static(range(3)):
        positions[0][axis] += ti.bit_cast(lights.rig[rig.offsets + 3 * patch.draw.placement + axis], ti.f32)
    sides, normals = near_one([positions[1], positions[2]]), [turned_normal(patch, normal) for normal in loaded.normals]
    tangents = [[positions[0][0] * 0.0 for _ in range(4)] for _ in range(3)]
    placed = Placed(loaded, finish, positions, normals, unit(cross(sides[0], sides[1])), tangents)
    if ti.static(shading.textured):
        if finish.samplers[NORMAL]:
            find_tangents(surfaces, placed, sides)
    return placed


@func
def bend(placed: Placed, shares: list[Lanes], texel: Channels, surfel: Surfel) -> None:
    """Its normal, by a normal map. Green is up the picture, as in glTF."""
    given, front = over_stamp(placed.tangents, shares), scaled(surfel.smooth, spread(facing_of(placed.patch)))
    tangent = unit(plus([given[0], given[1], given[2]], front, 0.0 - dot(given, front)))
    x, y, z = [texel[k] * 2.0 - 1.0 for k in range(3)]
    bent = plus(scaled(front, z), tangent, x * placed.finish.normal_scale)
    bent_further = plus(bent, cross(front, tangent), y * given[3] * placed.finish.normal_scale)
    set_all(surfel.normal, scaled(unit(bent_further), spread(facing_of(placed.patch))))


@func
def apply_textures(
    side: int, surfaces: Surfaces, rig: Rig, placed: Placed, shares: list[Lanes], x: I32, y: I32, surfel: Surfel
) -> None:
    """One loop for all seven keeps the code small."""
    textures, first = surfaces.textures, placed.patch.run.material + words_in(MaterialRow)
    found, texel, last = no_coordinates(side), [filled(side, 0.0) for _ in range(4)], 0
    for use in range(CLEARCOAT + 1):
        address = textures.arena[first + use]
        if address:
            if address != last:
                sampler, last = load_at(Sampler, textures.arena, address), address
                if sampler.coordinates != found.address:
                    find_coordinates(side, textures, placed.patch.facet, sampler.coordinates, x, y, found)
                set_all(
                    texel, filtered(side, textures, sampler, found, ti.select(use <= EMISSIVE, rig.most_tap_bits, 0))
                )
            if use == BASE:
                set_all(surfel.color, [surfel.color[k] * texel[k] for k in range(4)])
            elif use == EMISSIVE:
                set_all(surfel.emissive, [surfel.emissive[k] * texel[k] for k in range(3)])
            elif use == NORMAL:
                bend(placed, shares, texel, surfel)
            elif use == METAL_AND_ROUGHNESS:
                surfel.roughness, surfel.metallic = surfel.roughness * texel[1], surfel.metallic * texel[2]
            elif use == OCCLUSION:
                surfel.occlusion = 1.0 + (texel[0] - 1.0) * placed.finish.occlusion_strength
            elif use == TRANSMISSION:
                surfel.transmission *= texel[0]
            else:
                surfel.clearcoat *= texel[0]


def curvature_of_points(points: Any) -> Lanes:
    return 4.0**SUBPIXEL_BITS * points.lens.is_round / (points.radius * points.radius)


@func
def curvature(shading: Shading, placed: Placed, shares: list[Lanes], normal: Channels, x: I32, y: I32) -> Lanes:
    """How far the normal turns from one pixel to the next, squared. A highlight narrower than that would sparkle."""
    side = ti.static(shading.stamp)
    loaded = placed.loaded
    if ti.static(shading.points):
        return spread(at_most(curvature_of_points(loaded), 0.04)) + shares[0] * 0.0
    turns = [filled(side, 0.0) for _ in range(2)]
    if not loaded.is_flat:
        total, second, third = [[spread(part) for part in plane] for plane in loaded.planes]
        across, down = convert(x - loaded.x + columns(side), ti.f32), convert(y - loaded.y + rows(side), ti.f32)
        inverse = 1.0 / at_least(total[0] + across * total[1] + down * total[2], 1.0)
        for axis in ti.static((1, 2)):
            steps = [([second, third][k][axis] - shares[k] * total[axis]) * inverse for k in range(2)]
            turn = [spread(placed.normals[1][k]) * steps[0] + spread(placed.normals[2][k]) * steps[1] for k in range(3)]
            turns[axis - 1] = dot(turn, turn)
    return at_most(largest(turns[0], turns[1]) / (dot(normal, normal) + 1e-30), 0.04)


@func
def surfel_at(shading: Shading, surfaces: Surfaces, rig: Rig, placed: Placed, x: I32, y: I32) -> Surfel:
    side = ti.static(shading.stamp)
    finish, material, shares = placed.finish, placed.patch.material, placed.loaded.shares(side, x, y)
    normal = over_stamp(placed.normals, shares)
    smooth, zero = scaled(unit(normal), spread(facing_of(placed.patch))), filled(side, 0.0)
    surfel = Surfel(
        position=over_stamp(placed.positions, shares),
        normal=scaled(smooth, 1.0),
        smooth=smooth,
        face=smooth if ti.static(shading.points) else [zero + spread(part) for part in placed.face],
        color=tinted(side, placed.loaded, shares),
        emissive=evaluated([zero + material.emissive[k] for k in range(3)]),
        sheen=[zero + finish.sheen[k] for k in range(3)],
        metallic=zero + finish.metallic,
        roughness=zero + finish.roughness,
        occlusion=zero + 1.0,
        transmission=zero + finish.transmission,
        clearcoat=zero + finish.clearcoat,
        clearcoat_roughness=zero + finish.clearcoat_roughness,
        sheen_roughness=zero + ti.max(finish.sheen_roughness, 0.07),
        unlit=zero + material.unlit,
    )
    if ti.static(shading.textured):
        apply_textures(side, surfaces, rig, placed, shares, x, y, surfel)
    if not finish.blends:
        surfel.color[3] = zero + 1.0
    blur = 4.0 * curvature(shading, placed, shares, normal, x, y)
    surfel.roughness, surfel.clearcoat_roughness = [
        at_most(at_least(ti.sqrt(each * each + blur), LEAST_ROUGHNESS), 1.0)
        for each in (surfel.roughness, surfel.clearcoat_roughness)
    ]
    return surfel
