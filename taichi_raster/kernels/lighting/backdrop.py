"""What lies behind everything: the background or the sky, darkened where shadows fall on the ground."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import any_set, at_least, convert
from taichi_raster.backend.language import I32, Floats, Lanes, Words, func, in_registers, load_at, ti, words_in
from taichi_raster.kernels.constants import Shape
from taichi_raster.kernels.lighting.environment import light_from
from taichi_raster.kernels.lighting.occlusion import FAR, distance_to_ground, openness, ray_at
from taichi_raster.kernels.lighting.rig import Light, Lights, Rig
from taichi_raster.kernels.lighting.shadows import lit_share
from taichi_raster.kernels.lighting.shine import arrival_of, shown
from taichi_raster.kernels.lighting.vectors import choose_floats, lanes_of, parts, plus, scaled, set_all
from taichi_raster.kernels.math.fixed import choose, mask
from taichi_raster.kernels.math.stamp import columns, filled, rows
from taichi_raster.kernels.records import Window
from taichi_raster.kernels.shading.color import decode, encode
from taichi_raster.kernels.shading.surface import Channels, dot

LUMINANCE = [0.2126, 0.7152, 0.0722]


@func
def light_on_ground(lights: Lights, rig: Rig, position: Channels, x: Lanes, y: Lanes, meets: Lanes) -> Lanes:
    """The share that is left of what an empty scene would get."""
    up = [position[0] * 0.0 + ti.static(float(axis == 1)) for axis in range(3)]
    whole = up[0] + rig.light_from_above
    left = whole * openness(lights, rig, position, x, y)
    for index in range(rig.light_count):
        light = load_at(Light, lights.rig, rig.lights + index * words_in(Light))
        arrival = arrival_of(light, position)
        lux = at_least(arrival.way[1], 0.0) * arrival.strength * dot(parts(light.color), LUMINANCE)
        whole, left = whole + lux, left + lux * lit_share(lights, rig, light, position, up, up, meets & mask(lux > 0.0))
    return choose_floats(meets, (left + 1e-12) / (whole + 1e-12), up[1])


@kernel(grain=64, strict=True)
def paint_backdrop(
    item: Item, shape: Shape, arguments: Lights, window: Window, background: I32, srgb: Floats, color: Words
) -> None:
    """An item is a stamp."""
    side = ti.static(shape.stamp)
    lights = in_registers(arguments)
    rig, across = load_at(Rig, lights.rig, 0), ti.raw_div(window.pitch, side)
    column, row = ti.raw_mod(item, across) * side + columns(side), ti.raw_div(item, across) * side + rows(side)
    x, y = column + window.left, row + window.top
    origin, ray = ray_at(rig, convert(x, ti.f32) + 0.5, convert(y, ti.f32) + 0.5)
    given = decode(srgb, background)
    light, alpha = [filled(side, given[k]) for k in range(3)], filled(side, given[3])
    if rig.has_sky:
        set_all(light, shown(rig, light_from(lights, rig, ray, filled(side, 0.0))))
        alpha = filled(side, 1.0)

    distance, share = distance_to_ground(rig, origin, ray), filled(side, 1.0)
    meets = mask(distance < FAR)
    if any_set(meets):
        share = light_on_ground(lights, rig, plus(origin, ray, distance), x, y, meets)
    words, changed = filled(side, background), mask(share < 0.9995) | -rig.has_sky
    if any_set(changed):  # a shadow is black, laid over the rest
        covered = 1.0 - (1.0 - alpha) * share
        words = choose(changed, encode(scaled(light, alpha * share / at_least(covered, 1e-6)) + [covered]), words)  # noqa: RUF005
    for place, word in ti.static(zip(lanes_of(row * window.pitch + column), lanes_of(words))):  # noqa: B905
        color[place] = word
