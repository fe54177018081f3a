"""FBX materials and textures. `ufbx` maps each program's own shaders to one set of names. All are double-sided."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import ufbx

from taichi_raster.arguments import Array
from taichi_raster.formats import images, meshes
from taichi_raster.formats.fbx.binding import each, kept
from taichi_raster.formats.references import References
from taichi_raster.formats.source import Source, quoted
from taichi_raster.formats.transparency import Alphas
from taichi_raster.scene.animation import compose
from taichi_raster.scene.material import Image, Material, Texture

_CLASSIC = (
    ufbx.ShaderType.UNKNOWN,
    ufbx.ShaderType.FBX_LAMBERT,
    ufbx.ShaderType.FBX_PHONG,
    ufbx.ShaderType.BLENDER_PHONG,
)


def _rgb(slot: Any, default: float) -> Any:
    return np.nan_to_num(slot.value_vec4[: 1 if slot.value_components == 1 else 3] if slot.has_value else default)


def _opacity(material: Any) -> float:
    """Programs disagree on what the classic colour and factor mean, so most also write the result."""
    if material.shader_type not in _CLASSIC:
        return float(np.mean(_rgb(material.pbr.opacity, 1)))
    clearness = np.mean(_rgb(material.fbx.transparency_factor, 0) * _rgb(material.fbx.transparency_color, 1))
    return float(np.nan_to_num(material.props.find_real("Opacity", float(1 - clearness))))


class Materials:
    def __init__(self, source: Source, metadata: Any) -> None:
        self._is_blenders = metadata.exporter == ufbx.Exporter.BLENDER_BINARY and metadata.exporter_version >= 2_080_000
        self._source, self._files, self._alphas = source, References(source), Alphas(source)
        self._embedded: dict[bytes, Image] = {}
        self._materials: dict[tuple[int, tuple[str, ...]], Material] = {}

    def _image(self, texture: Any) -> Image | None:
        names = [name for name in (texture.relative_filename, texture.absolute_filename) if name] or [texture.name]
        if not (data := texture.content):
            return self._files.image(next(filter(self._files.search, names), names[0]))
        with self._source.sparing("a texture is left out, so the counters may change"):
            if data not in self._embedded:
                self._embedded[data] = images.from_bytes(self._source, data, names[0])
            return self._embedded[data]
        return None

    def _transform(self, given: Any) -> Array:
        translation, rotation, scale = (np.array([part]) for part in (given.translation, given.rotation, given.scale))
        if self._is_blenders:  # since 2.80 it writes the inverses of these two
            rotation, scale = rotation * (-1, -1, -1, 1), 1 / scale
        return meshes.flip_transform(meshes.finite(compose(translation, rotation, scale)[0][:2, [0, 1, 3]]))

    def _texture(self, slots: Sequence[Any], uv_names: Sequence[str]) -> Texture | None:
        """That of the first slot that has one."""
        given = next((kept(slot.texture) for slot in slots if slot.texture and slot.texture_enabled), None)
        if given is None:
            return None
        files = each(given.file_textures)
        if len(files) != 1:
            effect = "only its first picture is drawn" if files else "it is left out, so the counters may change"
            self._source.warn(f"the texture {quoted(given.name)} is layered or procedural: {effect}")
        if not files or (image := self._image(file := files[0])) is None:
            return None
        u, v = ("clamp" if mode == ufbx.WrapMode.CLAMP else "repeat" for mode in (file.wrap_u, file.wrap_v))
        uv_set = uv_names.index(file.uv_set) if file.uv_set in uv_names else 0
        return Texture(image, wrap=(u, v), uv_set=uv_set, transform=self._transform(file.uv_transform))

    def _make(self, given: Any, uv_names: Sequence[str]) -> Material:
        pbr, classic = given.pbr, given.fbx
        texture = self._texture([pbr.base_color, classic.diffuse_color], uv_names)
        mask = self._texture([pbr.opacity, classic.transparency_color, classic.transparency_factor], uv_names)
        glowing = self._texture([pbr.emission_color], uv_names)
        # Importers take a classic material's colour without its factor, and a texture in place of its colour.
        color = (1 if texture else _rgb(pbr.base_color, 0.8)) * np.ones(3)
        color *= 1 if given.shader_type in _CLASSIC else _rgb(pbr.base_factor, 1)
        glow = 1 if glowing else 0 if pbr.emission_color.texture else _rgb(pbr.emission_color, 0)
        alpha = 1.0 if mask else _opacity(given)
        material = Material(
            np.clip([*color, alpha], 0, 1),
            texture,
            "blend" if alpha < 1 else "opaque",
            emissive=np.maximum(glow * _rgb(pbr.emission_factor, 1) * np.ones(3), 0),
            emissive_texture=glowing,
            name=given.name,
        )
        if mask is None:
            return self._alphas.with_cutouts(material)
        return replace(material, texture=self._alphas.texture(texture, mask, given.name), alpha_mode="mask")

    def of(self, given: Any, uv_names: Sequence[str]) -> Material:
        key = given.typed_id, tuple(uv_names)
        if key not in self._materials:
            self._materials[key] = self._make(given, uv_names)
        return self._materials[key]
