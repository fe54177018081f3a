"""glTF materials and textures, as far as they decide colour, coverage and lighting."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from taichi_raster.errors import LoadError, Remark
from taichi_raster.formats import images
from taichi_raster.formats.gltf.buffers import Buffers
from taichi_raster.formats.gltf.entry import Entry
from taichi_raster.formats.source import LimitExceeded, quoted
from taichi_raster.scene import portable
from taichi_raster.scene.material import MOST_COST, Image, Material, Texture

DEFAULT = Material(double_sided=False, name="default", metallic=1, roughness=1)
MAX_UV_SETS = 32
OWN_EXTRAS = "taichi_raster"

WRAPS = {10497: "repeat", 33071: "clamp", 33648: "mirror"}
MAGNIFY = {9728: "nearest", 9729: "linear"}
MINIFY = {
    9728: ("nearest", "none"),
    9729: ("linear", "none"),
    9984: ("nearest", "nearest"),
    9985: ("linear", "nearest"),
    9986: ("nearest", "linear"),
    9987: ("linear", "linear"),
}
LIT_PROPERTIES: tuple[tuple[str, dict[str, tuple[str, float]], dict[str, str]], ...] = (
    (
        "pbrMetallicRoughness",
        {"metallic": ("metallicFactor", 1), "roughness": ("roughnessFactor", 1)},
        {"metallic_roughness_texture": "metallicRoughnessTexture"},
    ),
    ("", {}, {"normal_texture": "normalTexture", "occlusion_texture": "occlusionTexture"}),
    ("occlusionTexture", {"occlusion_strength": ("strength", 1)}, {}),
    (
        "KHR_materials_transmission",
        {"transmission": ("transmissionFactor", 0)},
        {"transmission_texture": "transmissionTexture"},
    ),
    (
        "KHR_materials_clearcoat",
        {"clearcoat": ("clearcoatFactor", 0), "clearcoat_roughness": ("clearcoatRoughnessFactor", 0)},
        {"clearcoat_texture": "clearcoatTexture"},
    ),
    ("KHR_materials_sheen", {"sheen_roughness": ("sheenRoughnessFactor", 0)}, {}),
)
"""Where a material keeps the fields that only lighting shows: its numbers, with their defaults, and its textures."""
_MISTAKEN_MAGNIFY = {9984: 9728, 9985: 9729, 9986: 9728, 9987: 9729}
_OPENGL_CLAMPS = {10496: 33071, 33069: 33071}
_LAST_RESORTS = ("EXT_texture_avif", "MSFT_texture_dds", "KHR_texture_basisu")


def _unit(values: Sequence[float]) -> list[float]:
    """Exporters round some factors to just outside 0 to 1."""
    return [min(max(value, 0.0), 1.0) for value in values]


def _uv_transform(entry: Entry) -> list[list[float]]:
    """Scale, then turn, then offset. With v pointing down, a positive angle turns counter-clockwise."""
    (x, y), (wide, high) = entry.numbers("offset", (0, 0)), entry.numbers("scale", (1, 1))
    sin, cos = portable.sin_cos(math.degrees(math.fmod(entry.number("rotation", 0), math.tau)))
    return [[cos * wide, sin * high, x], [-sin * wide, cos * high, y]]


class Materials:
    """Each material and image is made once, and only if something uses it."""

    def __init__(self, buffers: Buffers) -> None:
        self._buffers = buffers
        self._materials: dict[Entry, Material] = {}
        self._images: dict[Entry, Image | str] = {}

    def _image(self, entry: Entry) -> Image | str:
        """The image, or why there is none."""
        if entry not in self._images:
            uri = entry.text("uri", "data:")
            name = entry.text("name", entry.where) if uri[:5].lower() == "data:" else uri
            try:
                if "uri" in entry:
                    data = self._buffers.uri(entry)
                else:
                    view = self._buffers.view(entry)
                    self._buffers.reserve(len(view))
                    data = bytes(view)
                self._images[entry] = images.from_bytes(self._buffers.source, data, name)
            except LimitExceeded:
                raise
            except LoadError as error:
                self._images[entry] = str(error)
        return self._images[entry]

    def _best_image(self, texture: Entry) -> Image | str:
        image: Image | str = f"{texture.where} has no image"
        for holder in (texture.extension("EXT_texture_webp"), texture, *map(texture.extension, _LAST_RESORTS)):
            if isinstance(image, str) and holder is not None and "source" in holder:
                image = self._image(holder.follow("source", "images"))
        return image

    def _texture(self, owner: Entry, key: str, *, alpha_of: str | None = None) -> Texture | None:
        """`alpha_of` names the material, if it uses the texture's alpha."""
        if key not in owner:
            return None
        use = owner.child(key)
        try:
            texture = use.follow("index", "textures")
            image = self._best_image(texture)
        except LimitExceeded:
            raise
        except LoadError as error:
            image = str(error)
        if isinstance(image, str):
            effect = f"the alpha of material {quoted(alpha_of)} is lost and the counters may be off"
            message = f"a texture is left out, so {effect if alpha_of else 'colours differ'}: {image}"
            self._buffers.source.warn(message if alpha_of else Remark(message))
            return None
        sampler = Entry({})
        with self._buffers.source.sparing("a texture gets the default sampler"):
            sampler = texture.follow("sampler", "samplers") if "sampler" in texture else sampler
        u, v = (WRAPS[sampler.choice(key, WRAPS, 10497, near=_OPENGL_CLAMPS)] for key in ("wrapS", "wrapT"))
        transform = use.extension("KHR_texture_transform") or Entry({})
        return Texture(
            image,
            wrap=(u, v),
            filter=(
                MAGNIFY[sampler.choice("magFilter", MAGNIFY, 9729, near=_MISTAKEN_MAGNIFY)],
                *MINIFY[sampler.choice("minFilter", MINIFY, 9987)],
            ),
            uv_set=(transform if "texCoord" in transform else use).integer("texCoord", 0, high=MAX_UV_SETS - 1),
            transform=_uv_transform(transform),
        )

    def _lit_fields(self, entry: Entry) -> dict[str, Any]:
        """Each group is read on its own, so that one fault loses no other."""
        fields: dict[str, Any] = {"metallic": 1, "roughness": 1}
        for place, numbers, textures in LIT_PROPERTIES:
            with self._buffers.source.for_lighting():
                owner = (entry.extension if place.startswith("KHR_") else entry.child)(place) if place else entry
                if owner is not None:
                    fields |= {name: _unit([owner.number(key, usual)])[0] for name, (key, usual) in numbers.items()}
                    fields |= {name: self._texture(owner, key) for name, key in textures.items()}
        with self._buffers.source.for_lighting():
            fields["normal_scale"] = min(max(entry.child("normalTexture").number("scale", 1), -1e6), 1e6)
            if sheen := entry.extension("KHR_materials_sheen"):
                fields["sheen"] = _unit(sheen.numbers("sheenColorFactor", (0, 0, 0)))
            if glossy := entry.extension("KHR_materials_pbrSpecularGlossiness"):
                is_known = "specularGlossinessTexture" not in glossy and any(glossy.numbers("specularFactor", (1,) * 3))
                fields |= {
                    "metallic": 0,
                    "roughness": 1 - _unit([glossy.number("glossinessFactor", 1)])[0] if is_known else 0.7,
                }
        return fields

    def _make(self, entry: Entry) -> Material:
        name, mode = entry.text("name", ""), entry.choice("alphaMode", ("OPAQUE", "MASK", "BLEND"), "OPAQUE")
        glossy = entry.extension("KHR_materials_pbrSpecularGlossiness")
        base, prefix = (glossy, "diffuse") if glossy else (entry.child("pbrMetallicRoughness"), "baseColor")
        glow = entry.extension("KHR_materials_emissive_strength") or Entry({})
        strength = max(glow.number("emissiveStrength", 1), 0)
        emissive = [strength * value for value in _unit(entry.numbers("emissiveFactor", (0, 0, 0)))]
        glowing = self._texture(entry, "emissiveTexture")
        if "emissiveTexture" in entry and glowing is None:
            emissive = [0, 0, 0]  # the factor is nearly always white, and the texture nearly all black
        is_ours = isinstance(extras := entry.fields.get("extras"), dict) and OWN_EXTRAS in extras
        return Material(
            cost=entry.child("extras").child(OWN_EXTRAS).integer("cost", 1, high=MOST_COST) if is_ours else 1,
            color=_unit(base.numbers(f"{prefix}Factor", (1, 1, 1, 1))),
            texture=self._texture(base, f"{prefix}Texture", alpha_of=None if mode == "OPAQUE" else name or entry.where),
            alpha_mode=mode.lower(),
            double_sided=entry.flag("doubleSided"),
            unlit=entry.extension("KHR_materials_unlit") is not None,
            alpha_cutoff=max(entry.number("alphaCutoff", 0.5), 0),
            emissive=emissive,
            emissive_texture=glowing,
            name=name,
            **self._lit_fields(entry),
        )

    def of(self, primitive: Entry) -> Material:
        if "material" not in primitive:
            return DEFAULT
        with self._buffers.source.sparing("a primitive gets the default material, so the counters may change"):
            entry = primitive.follow("material", "materials")
            if entry not in self._materials:
                self._materials[entry] = self._make(entry)
            return self._materials[entry]
        return DEFAULT
