"""Floats as OpenEXR files, through the library of the `exr` extra."""

from __future__ import annotations

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument, WriteError
from taichi_raster.frame import Frame

_CHANNELS = {1: "Y", 2: "RG", 3: "RGB", 4: "RGBA"}
"""The names that viewers and other readers take for grey and for colour."""


def library() -> Any:
    try:
        import OpenEXR
    except ImportError:
        raise WriteError("EXR files need OpenEXR: pip install 'taichi-raster[exr]'") from None
    return OpenEXR


def as_floats(value: Any) -> Array:
    """A float32 (H, W, C) copy of an image of floats, or of a frame's only output."""
    if isinstance(value, Frame):
        name = "linear_color" if {*value.outputs} == {"color", "linear_color"} else next(iter(value.outputs), "")
        if name == "color":
            raise InvalidArgument("an EXR file holds light, and color is bytes: render with outputs=['linear_color']")
        if {*value.outputs} - {"color"} != {name}:
            raise InvalidArgument(
                f"an EXR file holds one output, and this frame has {len(value.outputs)}: write one, as frame.depth"
            )
        value = value[name]
    image = arguments.to_numpy(value, "an EXR image")
    shaped = image.ndim == 2 or (image.ndim == 3 and image.shape[2] in _CHANNELS)
    if image.dtype.kind != "f" or not shaped or not image.size:
        raise InvalidArgument(
            f"an EXR image must be floats of shape (H, W) or (H, W, 1 to 4), not {image.dtype.name} "
            f"of shape {image.shape}"
        )
    return np.atleast_3d(np.array(image, np.float32))


def to_exr(image: Array, text: dict[str, str]) -> bytes:
    """From float32 (H, W) or (H, W, C), without loss."""
    exr, planes = library(), np.moveaxis(np.atleast_3d(image), 2, 0)
    channels = dict(zip(_CHANNELS[len(planes)], map(np.ascontiguousarray, planes), strict=True))
    # In memory, so that a full disk is Python's OSError and not a message of the library's.
    file = io.BytesIO()
    exr.File({"compression": exr.ZIP_COMPRESSION, "type": exr.scanlineimage, **text}, channels).write(file)
    return file.getvalue()


def read_header(path: Path) -> dict[str, Any]:
    """Raises `ValueError` if the file is not whole."""
    try:
        # The library prints what it cannot read, and standard output is for results.
        with contextlib.redirect_stdout(io.StringIO()):
            file = library().File(io.BytesIO(path.read_bytes()))
        return dict(file.header())
    except RuntimeError as error:
        raise ValueError(str(error)) from None
