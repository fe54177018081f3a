"""The words of `Lights.rig`."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.backend.language import pack, words_in
from taichi_raster.kernels.constants import BIN
from taichi_raster.kernels.lighting import rig
from taichi_raster.kernels.lighting.shadows import CODES
from taichi_raster.lighting import Lighting
from taichi_raster.render.lighting.panoramas import environment_of
from taichi_raster.render.lighting.shadows import Map, View
from taichi_raster.scene import portable
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.lights import HeadLight, Light, SpotLight, Sun

_REACH = 0.07
"""Of the frame's height: how far ambient occlusion looks."""
_BAYER = np.array([0, 8, 2, 10, 12, 4, 14, 6, 3, 11, 1, 9, 15, 7, 13, 5])


class Small(NamedTuple):
    """The images of ambient occlusion."""

    camera: Camera
    size: Size
    shift: int
    keys: int
    result: int


def rays_of(camera: Camera, size: Size) -> tuple[Array, Array]:
    """`Rig.origins` and `Rig.rays`, as (3, 3) each."""
    rows, to_world = camera.clip_rows(size)[:2], portable.invert_affine(camera.view)[:3, :3]
    unprojected, to_clip = np.linalg.inv(rows[:, :2]), np.array([[2 / size[0], 0, -1], [0, -2 / size[1], 1]])
    last = np.array([0, 0, 1])
    fixed, growing = np.outer(-rows[:, 3], last), np.outer(rows[:, 2], last)
    origins, rays = (fixed, growing + to_clip) if camera.perspective else (fixed + to_clip, growing)
    return to_world @ np.vstack([unprojected @ origins, 0 * last]), to_world @ np.vstack([unprojected @ rays, -last])


@functools.lru_cache(maxsize=8)
def _pattern(reach: float) -> Array:
    """A spiral over half a disc, densest in the middle, whose points the pixels of a 4x4 square take in turn."""
    numbers = np.arange(rig.OCCLUSION_PAIRS)[:, None] * 16 + _BAYER
    radii, angles = 1 + reach * ((numbers + 0.5) / numbers.size) ** 1.5, numbers * 0.5 * (3 - 5**0.5) * np.pi
    return np.asarray(np.rint(np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=1)), np.int32).ravel()


def _occlusion(view: View, small: Small, pattern: int) -> rig.Occlusion:
    (width, height), near, far = small.size, small.camera.near, small.camera.far
    shrink = near / far
    return rig.Occlusion(
        shift=small.shift,
        width=width,
        height=height,
        pitch=-(-width // BIN) * BIN,
        keys=small.keys,
        result=small.result,
        scale=(view.size[0] / width, view.size[1] / height),
        to_distance=(near, 0, shrink, (1 - shrink) / CODES)
        if view.camera.perspective
        else (far, (near - far) / CODES, 1, 0),
        reach=_REACH * view.height,
        pattern=pattern,
    )


def _light(light: Light, camera: Camera, first_map: int, map_count: int) -> rig.Light:
    axis, rim, fade = np.zeros(3), 1.0, 0.0
    if isinstance(light, Sun | HeadLight):
        place = [*np.negative(light.direction if isinstance(light, Sun) else camera.forward), 0]
    else:
        place, fade = [*(light.position - camera.eye), 1], 0.0 if light.range is None else max(light.range, 1e-15) ** -2
    if isinstance(light, SpotLight):
        inner, outer = (math.cos(math.radians(angle)) for angle in (light.inner_angle, light.outer_angle))
        steepness = 1 / max(inner - outer, 1e-3)
        axis, rim = np.multiply(light.direction, -steepness), -outer * steepness
    return rig.Light(place, np.multiply(light.color, light.intensity), fade, axis, rim, first_map, map_count)


def rig_of(
    lighting: Lighting,
    lights: Sequence[Light],
    maps: Sequence[Sequence[Map]],
    addresses: Sequence[int],
    view: View,
    small: Small | None,
    world: Array,
) -> Array:
    """`maps` are each light's, `addresses` those of all in turn, and `world` has the (3, 4, N) placements."""
    camera, environment, firsts = view.camera, environment_of(lighting), np.cumsum([0, *map(len, maps)])
    with np.errstate(over="ignore", invalid="ignore"):
        tables = [
            [
                pack(_light(light, camera, first, len(own)))
                for light, first, own in zip(lights, firsts, maps, strict=False)
            ],
            [
                pack(shadow.row(camera.eye, at))
                for shadow, at in zip((each for own in maps for each in own), addresses, strict=False)
            ],
            [np.ascontiguousarray(world[:, 3].T - camera.eye, np.float32).view(np.int32).ravel()],
            [_pattern(_REACH * small.size[1])] if small else [],
        ]
        starts = np.cumsum([words_in(rig.Rig) + words_in(rig.Occlusion), *(sum(map(len, table)) for table in tables)])
        sine, cosine = portable.sin_cos(lighting.environment_rotation)
        head = rig.Rig(
            exposure=lighting.exposure,
            maps_tones=lighting.tone_mapping != "none",
            most_tap_bits=lighting.anisotropy.bit_length() - 1,
            depth_row=-camera.view[2, :3],
            perspective=camera.perspective,
            origins=view.origins.ravel(),
            rays=view.rays.ravel(),
            lights=starts[0],
            maps=starts[1],
            offsets=starts[2],
            light_count=len(lights),
            gain=environment.gain * lighting.environment_intensity,
            light_from_above=environment.from_above * lighting.environment_intensity,
            turn=(cosine, -sine, sine, cosine),
            has_ground=view.ground is not None,
            ground=(view.ground or 0) - camera.eye[1],
            has_sky=lighting.sky,
        )
        occlusion = pack(_occlusion(view, small, starts[3])) if small else np.zeros(words_in(rig.Occlusion), np.int32)
        return np.concatenate([pack(head), occlusion, *(words for table in tables for words in table)])
