"""The rows that the host writes for a lit pass. Positions are relative to the eye, along the world's axes."""

from typing import Annotated, Any

from taichi_raster.backend.language import F32, I32, F32x3, F32x4, F32x9, Value, Words, frozen_struct, struct

LEVELS = 9
"""Of an environment: blurred for a roughness of 0, 1/8 and so on. The last is what a matte surface sees."""
TABLE_SIDE = 32
SHADOW_TAPS = 8
"""Along each side of a shadow's filter."""
OCCLUSION_PAIRS = 12


@struct
class Rig:
    """It starts `Lights.rig`."""

    exposure: F32
    maps_tones: I32
    most_tap_bits: I32
    """The anisotropy, as a power of two."""
    depth_row: F32x3
    """From a position to its distance along the view."""
    perspective: F32
    """1 or 0."""
    origins: F32x9
    """For each axis, times a pixel's (x, y, 1): where its ray is at a distance of 0."""
    rays: F32x9
    """And how far it gets in a distance of 1."""
    lights: I32
    """This and the next two are the addresses of tables."""
    maps: I32
    offsets: I32
    """For each placement, the three floats of its translation."""
    light_count: I32
    gain: F32
    """Of the environment, or 0."""
    light_from_above: F32
    """The lux that it gives the ground."""
    turn: F32x4
    """Its rotation: x and z each from x and z."""
    has_ground: I32
    ground: F32
    """Its height."""
    has_sky: I32


@struct
class Occlusion:
    """It follows the `Rig`. The two images are in `Lights.maps`, and smaller than the frame."""

    shift: I32
    """By so many halvings. It is 0 if there is no ambient occlusion."""
    width: I32
    height: I32
    pitch: I32
    keys: I32
    result: I32
    """The bits of each pixel's distance, of which the lowest eight are replaced by how open it is."""
    scale: Annotated[Any, Value("f32", 2)]
    """From their pixels to the frame's."""
    to_distance: F32x4
    """(a + b s) / (c + d s), for a depth that is s codes short of the far plane."""
    reach: F32
    """How far it looks, at a distance of 1 or in a parallel projection."""
    pattern: I32
    """An address in the rig: for each pair of samples, x and then y for each pixel of a 4x4 square."""


@struct
class Light:
    place: F32x4
    """Its position and 1, or the way to it and 0."""
    color: F32x3
    """Times its intensity."""
    fade: F32
    """1 over its range squared."""
    axis: F32x3
    """Of its cone, backwards, and scaled so that with `rim` added the light fades in from 0 to 1."""
    rim: F32
    first_map: I32
    map_count: I32


@struct
class ShadowMap:
    """A light's maps are tried in turn, and the first that holds a position serves it."""

    farthest: F32
    """From the eye, of the positions that it serves."""
    rows: Annotated[Any, Value("f32", 16)]
    """From a position to column, row and depth code, each times w, and w."""
    columns: Annotated[Any, Value("f32", 12)]
    """The first three of the inverse."""
    keys: I32
    """Their address in `Lights.maps`."""
    width: I32
    height: I32
    texel: F32
    """Its size, where w is 1. So is the next, in codes."""
    codes_in_texel: F32
    widening: F32
    """The filter's radius in texels is this times the distance from the eye, from `narrowest` to `widest`."""
    narrowest: F32
    widest: F32
    last_code: F32
    """No caster is farther."""


@frozen_struct
class Lights:
    """All that a lighting reads, as arguments."""

    rig: Words
    radiance: Words
    """The address and side of each level of the environment and of the table of albedos, and then their texels."""
    maps: Words
