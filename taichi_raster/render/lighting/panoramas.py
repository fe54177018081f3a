"""An environment, blurred for each roughness, in the form that `kernels/lighting/environment.py` reads.

A panorama's columns go once around the vertical: its middle looks along +x, and +z is a quarter to the right. Blurring
it is a convolution along each of those circles, which an FFT does exactly, so even a small bright sun leaves no noise.
"""

from __future__ import annotations

import functools
import weakref
from typing import NamedTuple

import numpy as np
from PIL import Image

from taichi_raster.arguments import Array
from taichi_raster.kernels.lighting.backdrop import LUMINANCE
from taichi_raster.kernels.lighting.environment import LEAST_EXPONENT, MANTISSA_BITS
from taichi_raster.kernels.lighting.rig import LEVELS, TABLE_SIDE
from taichi_raster.lighting import Lighting
from taichi_raster.render.lighting.skies import SKIES

_ROWS = (512, 128, 64, 64, 32, 32, 32, 32, 32)
"""Of each level's panorama."""
_CELLS = (512, 128, 96, 64, 48, 32, 32, 32, 32)
"""Along each side of its octahedron."""
_SKY_ROWS = 256
_BRIGHTEST = 2.0**15


class Environment(NamedTuple):
    words: Array
    """`Lights.radiance`."""
    gain: float
    """What its texels are to be multiplied by."""
    from_above: float
    """The lux that it gives a floor."""


def _latitudes(rows: int) -> Array:
    """Down from straight up."""
    return (np.arange(rows) + 0.5) * np.pi / rows


def panorama_of(sky: str) -> Array:
    down, around = _latitudes(_SKY_ROWS)[:, None], 2 * _latitudes(2 * _SKY_ROWS) - np.pi
    ways = np.broadcast_arrays(np.sin(down) * np.cos(around), np.cos(down), np.sin(down) * np.sin(around))
    return SKIES[sky](np.stack(ways, axis=-1)).astype(np.float32)


def _resized(panorama: Array, rows: int) -> Array:
    method = Image.Resampling.BOX if rows <= len(panorama) else Image.Resampling.BILINEAR
    channels = (Image.fromarray(np.ascontiguousarray(panorama[..., k])) for k in range(3))
    return np.dstack([np.asarray(channel.resize((2 * rows, rows), method)) for channel in channels])


def _blurred(panorama: Array, roughness: float) -> Array:
    """By a GGX lobe that is seen head-on. At a roughness of 1 that is the cosine."""
    down, around = _latitudes(len(panorama)), np.arange(panorama.shape[1]) * np.pi / len(panorama)
    spectrum, square = np.fft.rfft(panorama.astype(np.float64), axis=1), roughness**4
    blurred = np.empty_like(spectrum)
    for row, angle in enumerate(down):
        cosines = np.cos(angle) * np.cos(down)[:, None] + np.sin(angle) * np.sin(down)[:, None] * np.cos(around)
        lobe = np.maximum(cosines, 0) * np.sin(down)[:, None] / np.square((1 + cosines) / 2 * (square - 1) + 1)
        blurred[row] = np.einsum("rf,rfc->fc", np.fft.rfft(lobe / lobe.sum(), axis=1).real, spectrum)
    return np.maximum(np.fft.irfft(blurred, axis=1), 0)


def on_octahedron(panorama: Array, cells: int) -> Array:
    """At the corners of its cells. The upper half is the diamond in the middle, and the lower is folded outwards."""
    z, x = np.meshgrid(*[np.linspace(-1, 1, cells + 1, dtype=np.float32)] * 2, indexing="ij")
    y = 1 - np.abs(x) - np.abs(z)
    x, z = (part - np.copysign(np.maximum(-y, 0), part) for part in (x, z))
    height, width = panorama.shape[:2]
    beyond_the_poles = np.roll(panorama[[0, -1]], width // 2, axis=1)
    panorama = np.concatenate([beyond_the_poles[:1], panorama, beyond_the_poles[1:]])
    row = np.arctan2(np.hypot(x, z), y) / np.pi * height + 0.5
    column = (np.arctan2(z, x) / (2 * np.pi) + 0.5) * width - 0.5 + width
    (down, top), (across, left) = np.modf(row), np.modf(column)
    top, left, texels = top.astype(np.intp), left.astype(np.intp), panorama.reshape(-1, 3).astype(np.float32)
    lines = ((top * width, 1 - down), ((top + 1) * width, down))
    sides = ((left % width, 1 - across), ((left + 1) % width, across))
    return np.asarray(sum(texels.take(a + b, axis=0) * (p * q)[..., None] for a, p in lines for b, q in sides))


def _packed(texels: Array) -> Array:
    """For each cell, the words of its four corners."""
    exponents = np.clip(np.frexp(texels.max(axis=2) * 1.002)[1] - MANTISSA_BITS - LEAST_EXPONENT, 0, 31)
    red, green, blue = (
        np.rint(np.ldexp(texels, -(exponents + LEAST_EXPONENT)[..., None])).astype(np.uint32).transpose(2, 0, 1)
    )
    words = red | (green | (blue | exponents.astype(np.uint32) << MANTISSA_BITS) << MANTISSA_BITS) << MANTISSA_BITS
    return np.dstack([words[:-1, :-1], words[:-1, 1:], words[1:, :-1], words[1:, 1:]]).view(np.int32).ravel()


@functools.cache
def albedo_table() -> Array:
    """What `albedos` returns, for each roughness and for each square root of the cosine towards the eye."""
    steps = np.linspace(0, 1, TABLE_SIDE + 1, dtype=np.float32)
    to_eye, roughness = np.maximum(steps[None, :, None] ** 2, 1e-3), steps[:, None, None]
    numbers = np.arange(512, dtype=np.float32)
    share, turn, aside = (numbers + 0.5) / 512, np.cos(np.pi * (numbers * 0.618034 % 1)), np.sqrt(1 - to_eye**2)

    # Microfacets by their distribution.
    square = np.maximum(roughness, 0.03) ** 4
    upright = np.sqrt((1 - share) / (1 - share + square * share))
    facing = np.maximum(aside * np.sqrt(1 - upright**2) * turn + to_eye * upright, 0)
    to_light = np.maximum(2 * facing * upright - to_eye, 0)
    masked = to_light * np.sqrt(square + (1 - square) * to_eye**2) + to_eye * np.sqrt(
        square + (1 - square) * to_light**2
    )
    reflected, grazing = 2 * to_light * facing / (masked * upright), (1 - np.minimum(facing, 1)) ** 5
    lobes = np.dstack([(reflected * (1 - grazing)).mean(axis=2), (reflected * grazing).mean(axis=2)])

    # The sheen's light comes from all directions alike.
    inverse = 1 / np.maximum(roughness, 0.07) ** 2
    sines = 1 - (share + to_eye) ** 2 / (2 + 2 * (aside * np.sqrt(1 - share**2) * turn + to_eye * share))
    fibres = (2 + inverse) * np.maximum(sines, 1e-6) ** (inverse / 2)
    sheen = (fibres * share / (4 * np.maximum(share + to_eye - share * to_eye, 0.25))).mean(axis=2)
    return np.dstack([lobes / np.maximum(lobes.sum(axis=2, keepdims=True), 1), np.minimum(sheen, 1)])


def levels_of(panorama: Array) -> list[Array]:
    """For each of the LEVELS of roughness, a panorama."""
    sharp = _resized(panorama, _ROWS[0] if len(panorama) > _SKY_ROWS else _SKY_ROWS)
    return [sharp, *(_blurred(_resized(sharp, rows), k / (LEVELS - 1)) for k, rows in enumerate(_ROWS) if k)]


def _prepared(panorama: Array) -> Environment:
    gain = float(np.ldexp(1 / _BRIGHTEST, np.frexp(panorama.max())[1]))
    if (panorama == panorama[0, 0]).all():
        levels, cells = [panorama[:1, :1] / gain] * LEVELS, (1,) * LEVELS
    else:
        levels = [level / np.float32(gain) for level in levels_of(panorama)]
        cells = (min(_CELLS[0], 3 * len(levels[0]) // 2), *_CELLS[1:])
    texels = [*map(_packed, map(on_octahedron, levels, cells)), _packed(albedo_table())]
    starts = np.cumsum([2 * len(texels), *map(len, texels)])
    header = np.stack([starts[:-1], [*cells, TABLE_SIDE]], axis=1).astype(np.int32)
    from_above = np.pi * gain * float(levels[-1][0].mean(axis=0) @ LUMINANCE)
    return Environment(np.concatenate([header.ravel(), *texels]), gain, from_above)


@functools.cache
def _built_in(sky: str | None) -> Environment:
    return _prepared(panorama_of(sky)) if sky else _prepared(np.zeros((1, 1, 3), np.float32))._replace(gain=0.0)


_KNOWN: dict[int, Environment] = {}


def environment_of(lighting: Lighting) -> Environment:
    """A panorama is prepared once, for all lightings that share it."""
    given = lighting.environment
    if given is None or isinstance(given, str):
        return _built_in(given)
    if id(given) not in _KNOWN:
        _KNOWN[id(given)] = _prepared(given)
        weakref.finalize(given, _KNOWN.pop, id(given), None).atexit = False
    return _KNOWN[id(given)]
