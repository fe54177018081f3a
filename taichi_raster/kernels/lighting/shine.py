"""The light that leaves a surfel: glTF's metallic-roughness model, with its clear coat, sheen and thin transmission.

Lights follow appendix B of the glTF 2.0 specification. The environment also gets the light that scatters more than
once, after Fdez-Aguera, "A multiple-scattering microfacet model for real-time image-based lighting" (2019), so that a
white surface under even light loses none.
"""

import math

from taichi_raster.backend.lanes import any_set, at_least, at_most, each, evaluated, reinterpret
from taichi_raster.backend.language import I32, Lanes, func, load_at, struct, ti, words_in
from taichi_raster.kernels.lighting.environment import albedos, light_from
from taichi_raster.kernels.lighting.occlusion import openness, to_the_eye
from taichi_raster.kernels.lighting.rig import Light, Lights, Rig
from taichi_raster.kernels.lighting.shadows import lit_share
from taichi_raster.kernels.lighting.surfels import Surfel
from taichi_raster.kernels.lighting.vectors import (
    choose_floats,
    fifth_power,
    inverse_root,
    largest,
    least,
    mix,
    parts,
    plus,
    saturated,
    scaled,
    set_all,
    unit,
)
from taichi_raster.kernels.math.fixed import mask
from taichi_raster.kernels.shading.surface import Channels, dot

DIELECTRIC = 0.04
"""What glass and plastic reflect head-on."""
_KNEE, _DESATURATION = 0.76, 0.15
"""Of Khronos' PBR Neutral tone mapping."""


@struct
class Glow:
    """A surfel as the eye sees it."""

    light: Channels
    """After exposure and tone mapping."""
    through: Channels
    """The share of what lies behind that shows."""


@struct
class Layers:
    """What the lights and the environment both need of a surfel."""

    toward: Channels
    facing: Lanes
    """The cosine between the normal and the way to the eye."""
    diffuse: Channels
    under_sheen: Lanes
    """The share of light that gets past the sheen, and then past the clear coat."""
    under_coat: Lanes
    has_sheen: I32
    has_coat: I32


@struct
class Arrival:
    """A light at some positions."""

    way: Channels
    """To it."""
    strength: Lanes


@func
def arrival_of(light: Light, position: Channels) -> Arrival:
    way = [light.place[k] - position[k] * light.place[3] for k in range(3)]
    square = dot(way, way)
    inverse, faded = inverse_root(square), square * light.fade
    cone = saturated(dot(way, parts(light.axis)) * inverse + light.rim)
    return Arrival(
        scaled(way, inverse), at_most(inverse * inverse, 1e12) * at_least(1.0 - faded * faded, 0.0) * cone * cone
    )


@func
def specular(normal: Channels, roughness: Lanes, halfway: Channels, to_light: Lanes, to_eye: Lanes) -> Lanes:
    """Trowbridge and Reitz's distribution times Smith's visibility. The last two are cosines with the normal."""
    alpha = roughness * roughness
    square, cosine, apart = alpha * alpha, dot(normal, halfway), plus(normal, halfway, -1.0)
    rest = dot(apart, apart) * (cosine + 1.0) * 0.5 + square * cosine * cosine  # 1 - cosine**2 would lose its digits
    masked = to_light * ti.sqrt(mix(square, 1.0, to_eye * to_eye)) + to_eye * ti.sqrt(
        mix(square, 1.0, to_light * to_light)
    )
    return square * (0.5 / math.pi) / (rest * rest * masked + 1e-24)


@func
def sheen(surfel: Surfel, halfway: Channels, to_light: Lanes, to_eye: Lanes) -> Lanes:
    """Estevez and Kulla's distribution, with Neubelt and Pettineo's visibility."""
    inverse, cosine = 1.0 / (surfel.sheen_roughness * surfel.sheen_roughness), dot(surfel.normal, halfway)
    fibres = each(ti.exp, each(ti.log, at_least(1.0 - cosine * cosine, 1e-6)) * inverse * 0.5) * (2.0 + inverse)
    return fibres / (8.0 * math.pi * at_least(to_light + to_eye - to_light * to_eye, 0.25))


@func
def add_light(
    lights: Lights, rig: Rig, light: Light, surfel: Surfel, layers: Layers, live: Lanes, total: Channels
) -> None:
    arrival = arrival_of(light, surfel.position)
    to_light, to_coat = at_least(dot(surfel.normal, arrival.way), 0.0), at_least(dot(surfel.smooth, arrival.way), 0.0)
    wanted = live & mask((to_light + to_coat * surfel.clearcoat) * arrival.strength > 0.0)
    if any_set(wanted):
        arrival.strength *= lit_share(lights, rig, light, surfel.position, surfel.smooth, surfel.face, wanted)
        halfway = unit(plus(arrival.way, layers.toward))
        grazing = fifth_power(1.0 - dot(halfway, layers.toward))
        gloss = specular(surfel.normal, surfel.roughness, halfway, to_light, layers.facing)
        fresnel, arriving = mix(DIELECTRIC, 1.0, grazing), to_light * layers.under_sheen
        mirrored = [mix(fresnel, mix(surfel.color[k], 1.0, grazing), surfel.metallic) for k in range(3)]
        matte = (1.0 - fresnel) * (1 / math.pi)
        reflected = [(layers.diffuse[k] * matte + gloss * mirrored[k]) * arriving for k in range(3)]
        if layers.has_sheen:
            set_all(
                reflected, plus(reflected, surfel.sheen, sheen(surfel, halfway, to_light, layers.facing) * to_light)
            )
        if layers.has_coat:
            to_eye = at_least(dot(surfel.smooth, layers.toward), 1e-4)
            coat = specular(surfel.smooth, surfel.clearcoat_roughness, halfway, to_coat, to_eye) * to_coat
            set_all(reflected, [mix(coat, reflected[k], layers.under_coat) for k in range(3)])
        set_all(total, [total[k] + reflected[k] * (arrival.strength * light.color[k]) for k in range(3)])


@func
def scattered(head_on: Lanes, albedo: Channels) -> list[Lanes]:
    """Of even light: what leaves after one bounce among the microfacets, and after more."""
    once, lost, average = head_on * albedo[0] + albedo[1], 1.0 - albedo[0] - albedo[1], mix(head_on, 1.0, 1 / 21)
    return [once, once * average * lost / (1.0 - lost * average)]


@func
def add_environment(
    lights: Lights, rig: Rig, surfel: Surfel, layers: Layers, albedo: Channels, opening: Lanes, total: Channels
) -> None:
    """One loop for the matte light, the reflection and the coat's keeps the code small."""
    plain, metals = (
        scattered(albedo[0] * 0.0 + DIELECTRIC, albedo),
        [scattered(surfel.color[k], albedo) for k in range(3)],
    )
    base = layers.under_sheen * layers.under_coat
    for turn in range(2 + layers.has_coat):
        way, roughness = scaled(surfel.normal, 1.0), opening * 0.0 + 1.0
        shares = [
            (layers.diffuse[k] * (1.0 - plain[0] - plain[1]) + mix(plain[1], metals[k][1], surfel.metallic)) * base
            + surfel.sheen[k] * albedo[2] * layers.under_coat
            for k in range(3)
        ]
        if turn == 1:
            roughness = surfel.roughness
            set_all(shares, [mix(plain[0], metals[k][0], surfel.metallic) * base for k in range(3)])
        if turn == 2:
            roughness = surfel.clearcoat_roughness
            set_all(way, surfel.smooth)
            set_all(shares, [1.0 - layers.under_coat for _ in range(3)])
        if turn:  # a rough lobe leans from the mirror's way towards the normal
            mirrored = plus(scaled(way, 2.0 * dot(way, layers.toward)), layers.toward, -1.0)
            set_all(way, [mix(mirrored[k], way[k], roughness * roughness * roughness * roughness) for k in range(3)])
        polish = at_least(1.0 - 4.0 * roughness, 0.0)  # a narrow lobe is less likely to be hidden
        seen, light = opening * (1.0 + (1.0 - opening) * polish * polish), light_from(lights, rig, way, roughness)
        set_all(total, [total[k] + light[k] * shares[k] * seen for k in range(3)])


@func
def shown(rig: Rig, light: Channels) -> Channels:
    """After exposure and tone mapping. Whatever is not a number becomes black or white."""
    exposed = [at_most(at_least(light[k] * rig.exposure, 0.0), 1e30) for k in range(3)]
    if rig.maps_tones:
        darkest = at_most(least(exposed[0], exposed[1], exposed[2]), 2 * DIELECTRIC)
        toe = darkest - darkest * darkest * (0.25 / DIELECTRIC)
        peak = at_least(largest(exposed[0], exposed[1], exposed[2]) - toe, _KNEE)
        rolled = 1.0 - (1 - _KNEE) ** 2 / (peak + (1 - 2 * _KNEE))
        colorful, ratio = 1.0 / (_DESATURATION * (peak - rolled) + 1.0), rolled / peak
        set_all(exposed, [mix(rolled, (exposed[k] - toe) * ratio, colorful) for k in range(3)])
    return exposed


@func
def shine(lights: Lights, rig: Rig, surfel: Surfel, x: Lanes, y: Lanes, covered: Lanes) -> Glow:
    """For the lanes of the mask `covered`, which are the frame's pixels (x, y)."""
    glow = Glow(*evaluated([[surfel.color[k] for k in range(3)], [surfel.unlit * 0.0 for _ in range(3)]]))
    live = covered & mask(surfel.unlit == 0.0)
    if any_set(live):
        toward, one = to_the_eye(rig, surfel.position), surfel.unlit * 0.0 + 1.0
        facing, clear = at_most(at_least(dot(surfel.normal, toward), 1e-4), 1.0), 1.0 - surfel.metallic
        brightest = largest(surfel.sheen[0], surfel.sheen[1], surfel.sheen[2])
        has_sheen, has_coat = [any_set(reinterpret(each, ti.i32) & live) for each in (brightest, surfel.clearcoat)]
        diffuse = scaled([surfel.color[k] for k in range(3)], clear * (1.0 - surfel.transmission))
        layers = Layers(toward, facing, diffuse, one, one, has_sheen, has_coat)
        albedo = albedos(lights, facing, surfel.roughness)
        if has_sheen:
            albedo[2] = albedos(lights, facing, surfel.sheen_roughness)[2]
            layers.under_sheen = 1.0 - brightest * albedo[2]
        if has_coat:
            grazing = fifth_power(1.0 - saturated(dot(surfel.smooth, toward)))
            layers.under_coat = 1.0 - surfel.clearcoat * mix(DIELECTRIC, 1.0, grazing)

        total = scaled(surfel.emissive, layers.under_coat)
        for index in range(rig.light_count):
            add_light(
                lights,
                rig,
                load_at(Light, lights.rig, rig.lights + index * words_in(Light)),
                surfel,
                layers,
                live,
                total,
            )
        if rig.gain > 0:
            opening = least(surfel.occlusion, openness(lights, rig, surfel.position, x, y))
            add_environment(lights, rig, surfel, layers, albedo, opening, total)

        passed = surfel.transmission * clear * (1.0 - DIELECTRIC * albedo[0] - albedo[1]) * layers.under_coat
        lit = shown(rig, total)
        for k in ti.static(range(3)):
            glow.light[k] = choose_floats(live, lit[k], glow.light[k])
            glow.through[k] = choose_floats(live, saturated(surfel.color[k] * passed), glow.through[k])
    return glow


@func
def blending_of(glow: Glow, alpha: Lanes) -> list[Channels]:
    """What a fragment adds to a premultiplied canvas, and the share of each channel there that stays."""
    cover = saturated(alpha)
    over = [at_most(at_least(glow.light[k], 0.0), 1e30) * cover for k in range(3)]
    kept = [mix(1.0, glow.through[k], cover) for k in range(3)]
    # Over a transparent background, glass hides as much as it must for its reflections to show.
    hidden = largest(1.0 - (kept[0] + kept[1] + kept[2]) * (1 / 3), least(largest(over[0], over[1], over[2]), cover))
    return [over + [hidden], kept + [1.0 - hidden]]  # noqa: RUF005
