"""Ambient occlusion, from a small depth image of the view.

Two samples on opposite sides of a pixel lie in line with it on any plane, and fold towards the eye in a crease. So it
needs no normals, and flat and convex surfaces stay wholly open. Each pixel of a 4x4 square takes other samples, and
shading averages such a square.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import any_set, at_least, at_most, convert, gather, reinterpret, rows_at
from taichi_raster.backend.language import Lanes, func, in_registers, load_at, ti, words_in
from taichi_raster.kernels.constants import Shape
from taichi_raster.kernels.lighting.rig import OCCLUSION_PAIRS, Lights, Occlusion, Rig
from taichi_raster.kernels.lighting.shadows import CODES
from taichi_raster.kernels.lighting.vectors import (
    choose_floats,
    inverse_root,
    lanes_of,
    least,
    parts,
    plus,
    saturated,
    scaled,
    size_of,
    unit,
)
from taichi_raster.kernels.math.fixed import clamp, mask
from taichi_raster.kernels.math.stamp import columns, filled, rows
from taichi_raster.kernels.shading.surface import Channels, dot

FAR = 1e15
_LEAST_FOLD, _STRENGTH = 0.06, 1.5


def ray_at(rig: Rig, x: Lanes, y: Lanes) -> list[Channels]:
    """Its origin and its direction, through a place in the frame's pixels."""
    return [[dot(parts(table, 3 * axis), [x, y, 1.0]) for axis in range(3)] for table in (rig.origins, rig.rays)]


def to_the_eye(rig: Rig, position: Channels) -> Channels:
    return unit(plus(scaled(position[:3], 0.0 - rig.perspective), parts(rig.depth_row), rig.perspective - 1.0))


@func
def distance_to_ground(rig: Rig, origin: Channels, ray: Channels) -> Lanes:
    """FAR where the ray misses it, or comes from below."""
    height = origin[1] - rig.ground
    meets = mask(height > 0.0) & mask(ray[1] < 0.0) & -rig.has_ground
    return choose_floats(meets, at_most(height / at_least(0.0 - ray[1], 1e-20), FAR), height * 0.0 + FAR)


@func
def point_at(lights: Lights, rig: Rig, occlusion: Occlusion, x: Lanes, y: Lanes) -> Channels:
    """What a pixel of the small image shows, and as a fourth channel its distance."""
    code, to = gather(lights.maps, occlusion.keys + y * occlusion.pitch + x) & CODES, occlusion.to_distance
    rest = convert(CODES - code, ti.f32)
    distance = choose_floats(mask(code == CODES), rest + FAR, (to[0] + to[1] * rest) / (to[2] + to[3] * rest))
    origin, ray = ray_at(
        rig, (convert(x, ti.f32) + 0.5) * occlusion.scale[0], (convert(y, ti.f32) + 0.5) * occlusion.scale[1]
    )
    if rig.has_ground:
        distance = choose_floats(mask(code == CODES), distance_to_ground(rig, origin, ray), distance)
    return plus(origin, ray, distance) + [distance]  # noqa: RUF005


def reach_at(rig: Rig, occlusion: Occlusion, distance: Lanes) -> Lanes:
    return (distance * rig.perspective + (1.0 - rig.perspective)) * occlusion.reach


@kernel(grain=64, strict=True)
def find_occlusion(item: Item, shape: Shape, arguments: Lights) -> None:
    """An item is a stamp of the small image."""
    side = ti.static(shape.stamp)
    lights = in_registers(arguments)
    rig, occlusion = load_at(Rig, lights.rig, 0), load_at(Occlusion, lights.rig, words_in(Rig))
    across = ti.raw_div(occlusion.pitch, side)
    column, row = ti.raw_mod(item, across) * side + columns(side), ti.raw_div(item, across) * side + rows(side)
    x, y = ti.min(column, occlusion.width - 1), ti.min(row, occlusion.height - 1)
    centre, folds = point_at(lights, rig, occlusion, x, y), filled(side, 0.0)
    if any_set(mask(centre[3] < FAR)):
        toward, inverse_reach = to_the_eye(rig, centre), 1.0 / reach_at(rig, occlusion, centre[3])
        room_x, room_y = ti.min(x, occlusion.width - 1 - x), ti.min(y, occlusion.height - 1 - y)
        for pair in range(OCCLUSION_PAIRS):
            own = occlusion.pattern + 32 * pair + 4 * (row & 3) + (column & 3)
            dx, dy = (
                clamp(gather(lights.rig, own), -room_x, room_x),
                clamp(gather(lights.rig, own + 16), -room_y, room_y),
            )
            fold, nearness = filled(side, 0.0), filled(side, 1.0)
            for turn in range(2):
                other = point_at(lights, rig, occlusion, x + dx * (1 - 2 * turn), y + dy * (1 - 2 * turn))
                way = [(other[k] - centre[k]) * inverse_reach for k in range(3)]
                rise = dot(way, toward)
                fold += rise * inverse_root(dot(way, way))
                nearness = least(nearness, saturated(1.5 - 0.5 * rise))  # what floats far in front hides no light
            folds += at_least(fold - _LEAST_FOLD, 0.0) * nearness
    opening = 1.0 / (1.0 + folds * (_STRENGTH / OCCLUSION_PAIRS) * (1.0 + folds * (_STRENGTH / OCCLUSION_PAIRS)))
    words = reinterpret(centre[3], ti.i32) & -256 | clamp(convert(opening * 255.0 + 0.5, ti.i32), 0, 255)
    for place, word in ti.static(zip(lanes_of(occlusion.result + row * occlusion.pitch + column), lanes_of(words))):  # noqa: B905
        lights.maps[place] = word


@func
def openness(lights: Lights, rig: Rig, position: Channels, x: Lanes, y: Lanes) -> Lanes:
    """At a position in the frame's pixel (x, y): the average of the 4x4 small pixels there that lie about as far."""
    occlusion, total = load_at(Occlusion, lights.rig, words_in(Rig)), position[0] * 0.0
    weights = total + 0.02  # with nothing alike, as on a thin wire or a window, it is open
    if occlusion.shift:
        distance = dot(position, parts(rig.depth_row))
        inverse = 1.0 / at_least(reach_at(rig, occlusion, distance), 1e-30)
        left, top = clamp((x + 1 >> occlusion.shift) - 2, 0, occlusion.pitch - 4), (y + 1 >> occlusion.shift) - 2
        for line in range(4):
            first = occlusion.result + clamp(top + line, 0, occlusion.height - 1) * occlusion.pitch + left
            for word in ti.static(rows_at(lights.maps, lanes_of(first), 4)):
                likeness = at_least(1.0 - size_of(reinterpret(word, ti.f32) - distance) * inverse, 0.0)
                likeness *= likeness
                total, weights = total + likeness * convert(255 - (word & 255), ti.f32), weights + likeness
    return 1.0 - total / (weights * 255.0)
