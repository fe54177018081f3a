"""KTX2 textures in Basis Universal's ETC1S or UASTC, through `opengl-basisu`. Only the largest level is read."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np

from taichi_raster.arguments import Array, Size

SIGNATURE = b"\xabKTX"
_LEVEL_INDEX = struct.Struct("<80x3Q")


def _open(data: bytes) -> Any:
    try:
        import opengl_basisu
    except ImportError:
        raise ValueError("KTX2 needs an extra: pip install 'taichi-raster[ktx2]'") from None
    texture = opengl_basisu.open(data)
    # The transcoder allocates what the index declares. A block of 4x4 texels takes 16 bytes at the most.
    start, length, unpacked = _LEVEL_INDEX.unpack_from(data)
    if start + length > len(data):
        raise ValueError("it is cut short")
    if unpacked > (texture.width + 3) * (texture.height + 3) * texture.faces * texture.layers:
        raise ValueError("its largest level declares more bytes than its size allows")
    if texture.faces * texture.layers > 1 or not texture.supports("rgba8"):
        raise ValueError("it is a cube map, an array or of high dynamic range")
    return texture


def describe(data: bytes) -> tuple[Size, bool]:
    """The size, and whether there is alpha."""
    texture = _open(data)
    return (texture.width, texture.height), texture.has_alpha


def decode(data: bytes) -> Array:
    texture = _open(data)
    pixels: Array = np.asarray(texture.transcode("rgba8").data)
    return pixels if texture.has_alpha else pixels[..., :3]
