"""Pictures as PNG, for files and for notebooks."""

from __future__ import annotations

from typing import Any

import numpy as np
from PIL import PngImagePlugin

from taichi_raster.arguments import Array
from taichi_raster.views.palettes import without_alpha


def to_png(pixels: Array, text: dict[str, str] | None = None) -> bytes:
    """From uint8 (H, W) or (H, W, 3 or 4), or uint16 (H, W)."""
    import imageio.v3 as iio

    info = PngImagePlugin.PngInfo()
    for key, value in (text or {}).items():
        info.add_text(key, value)
    # Level 3 takes a fraction of the default's time, for slightly larger files.
    return iio.imwrite(
        "<bytes>", pixels, plugin="pillow", extension=".png", is_batch=False, compress_level=3, pnginfo=info
    )


def over_black(picture: Array) -> Array:
    """RGB, for a format without alpha."""
    if picture.shape[2] == 4 and picture[..., 3].min() < 255:
        return np.asarray((picture[..., :3] * picture[..., 3:].astype(np.uint16) + 127) // 255, np.uint8)
    return without_alpha(picture)


class Picture(np.ndarray[Any, np.dtype[Any]]):
    """An array that a notebook shows as an image. So does a crop of it; arithmetic gives plain arrays."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain[()] if plain.ndim == 0 else plain

    def _repr_png_(self) -> bytes | None:
        shown = self.dtype == np.uint8 and self.ndim == 3 and self.shape[2] in (3, 4) and self.size
        return to_png(np.asarray(self)) if shown else None
