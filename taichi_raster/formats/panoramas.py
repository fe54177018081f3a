"""Panoramas of light, from Radiance's HDR files and from OpenEXR's."""

from __future__ import annotations

import contextlib
import io
import subprocess
from pathlib import Path

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import LoadError, located
from taichi_raster.formats.source import Source

_EXR_SIGNATURE, _RADIANCE_SIGNATURE = b"v/1\x01", b"#?"


def _of_radiance(data: bytes) -> Array:
    import imageio_ffmpeg

    options = "-hide_banner -loglevel error -xerror -f hdr_pipe -i pipe:0 -c:v pfm -f image2pipe pipe:1"
    try:
        done = subprocess.run([imageio_ffmpeg.get_ffmpeg_exe(), *options.split()], input=data, capture_output=True)
    except (OSError, RuntimeError) as error:
        raise LoadError(f"ffmpeg, which decodes HDR files, cannot be started: {error}") from None
    if done.returncode or not done.stdout:
        raise LoadError("this HDR file is broken or cut short")
    _, size, _, floats = done.stdout.split(b"\n", 3)
    width, height = map(int, size.split())
    return np.frombuffer(floats, "<f4").reshape(height, width, 3)[::-1]


def _of_exr(data: bytes) -> Array:
    try:
        import OpenEXR
    except ImportError:
        raise LoadError("EXR files need OpenEXR: pip install 'taichi-raster[exr]'") from None
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # it prints what it cannot read
            channels = OpenEXR.File(io.BytesIO(data), separate_channels=True).channels()
    except (RuntimeError, ValueError) as error:
        raise LoadError(f"this EXR file is broken or cut short: {error}") from None
    if not channels.keys() >= set(names := "RGB" if "R" in channels else "YYY"):
        raise LoadError(f"its channels are {', '.join(channels)}, and a panorama needs R, G and B, or Y")
    return np.dstack([channels[name].pixels for name in names])


def read(path: Path) -> Array:
    """(H, W, 3) linear light, with row 0 at the top. The content decides which kind of file it is."""
    with located(path):
        data = Source(path).data
        if not data.startswith((_EXR_SIGNATURE, _RADIANCE_SIGNATURE)):
            raise LoadError("an environment must be a Radiance HDR file or an OpenEXR file, and this is neither")
        return _of_exr(data) if data.startswith(_EXR_SIGNATURE) else _of_radiance(data)
