"""The alpha of textures, in formats that keep it in a picture of its own, or do not say whether it is meant."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import partial

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.formats.source import Source, quoted
from taichi_raster.scene.material import Image, Material, Texture, alpha_of

_CHANNELS = (b"r", b"g", b"b")
_HALF = 128


def _opacity(texels: Array, channel: bytes) -> Array:
    if channel == b"1":
        return alpha_of(texels[..., :3])
    if channel in _CHANNELS:
        return texels[..., _CHANNELS.index(channel)]
    if channel == b"a" or (channel != b"l" and alpha_of(texels).min() < 255):
        return alpha_of(texels)
    red, green, blue = (texels[..., k].astype(np.uint16) for k in range(3))
    brightness: Array = (54 * red + 183 * green + 19 * blue + 128) >> 8  # Rec. 709, in 256ths
    return brightness


def _meant(texels: Array, color: Image | None, mask: Image, channel: bytes) -> bytes:
    """Blender names a picture for its alpha, even if that is all opaque or missing. Only grey is a mask of its own."""
    if channel or (color is not mask and mask.opaque):
        return channel
    is_plain_alpha = color is mask and not mask.opaque
    return b"a" if is_plain_alpha or (texels[..., 1:3] != texels[..., :1]).any() else b""


def _merge_opacity(color: Image | None, mask: Image, channel: bytes) -> Array:
    """RGBA at the mask's size, so that the counters do not depend on the colour map."""
    texels = mask.decoded()
    if color is mask and channel == b"a":
        return texels
    merged = np.full((*texels.shape[:2], 4), 255, np.uint8)
    if color is not None:
        rows, columns = (
            (2 * np.arange(new) + 1) * old // (2 * new)
            for new, old in zip(texels.shape, color.size[::-1], strict=False)
        )
        merged[..., :3] = (texels if color is mask else color.decoded()[rows][:, columns])[..., :3]
    merged[..., 3] = _opacity(texels, _meant(texels, color, mask, channel))
    return merged


class Alphas:
    """Looks at each of a model's pictures once."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._merged: dict[tuple[Image | None, Image, bytes], Image] = {}
        self._holes: dict[Image, bool] = {}

    def _look(self, image: Image, channel: bytes) -> Array:
        with self._source.sparing("a texture is damaged"):
            return _opacity(texels := image.decoded(), _meant(texels, None, image, channel))
        return np.array([255])

    def _merge(self, color: Image | None, mask: Image, channel: bytes = b"") -> Image:
        """One picture with the colours of `color`, and its alpha from `mask`.

        channel: `r`, `g`, `b`, `a`, `l` for the brightness, or `1` for none; by default alpha if it has any.
        """
        key = color, mask, channel
        if key not in self._merged:
            self._merged[key] = Image.of_size(mask.size, partial(_merge_opacity, *key), name=mask.name)
            if color is not mask and self._look(mask, channel).max() < _HALF:
                self._source.warn(f"the opacity map {quoted(mask.name)} is dark everywhere, so little or nothing shows")
        return self._merged[key]

    def texture(self, color: Texture | None, mask: Texture, material: str, channel: bytes = b"") -> Texture:
        """Both as one texture, which is sampled as the mask is."""
        if color and (color.uv_set != mask.uv_set or (color.transform != mask.transform).any()):
            self._source.warn(f"the colours of material {quoted(material)} are drawn with its opacity map's UVs")
        texture = copy.copy(mask)
        texture.image = self._merge(color.image if color else None, mask.image, channel)
        return texture

    def with_cutouts(self, material: Material) -> Material:
        """If an opaque material's texture has holes, they are cut out if the user asks, or else pointed out."""
        if material.alpha_mode != "opaque" or material.texture is None or (image := material.texture.image).opaque:
            return material
        if image not in self._holes:
            self._holes[image] = bool(self._look(image, b"a").min() < _HALF)
        if self._holes[image] and self._source.cutouts:
            return replace(material, alpha_mode="mask")
        if self._holes[image]:
            self._source.warn(
                f"the texture {quoted(image.name)} has transparent parts, but its material is opaque, so they are "
                "drawn and counted: cut them out with --cutouts, or cutouts=True in Python"
            )
        return material
