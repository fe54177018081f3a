"""Materials and textures, as glTF has them."""

from __future__ import annotations

import io
import math
from collections.abc import Callable

from PIL import Image as Pillow

from taichi_raster.arguments import Array
from taichi_raster.errors import Unsupported
from taichi_raster.formats import images
from taichi_raster.formats.gltf.glb import Glb, Json, media_type
from taichi_raster.formats.gltf.materials import LIT_PROPERTIES, MAGNIFY, MINIFY, OWN_EXTRAS, WRAPS
from taichi_raster.scene.material import Image, Material, Texture

_WRAPS, _MAGNIFY, _MINIFY = ({name: number for number, name in table.items()} for table in (WRAPS, MAGNIFY, MINIFY))


def _encoded(image: Image) -> bytes:
    """A file's own bytes, where glTF allows their format."""
    data = images.encoded(image)
    if data is None or media_type(data) not in ("image/png", "image/jpeg"):
        Pillow.fromarray(image.pixels[..., : 3 if image.opaque else 4]).save(file := io.BytesIO(), "PNG")
        return file.getvalue()
    return data


def _uv_transform(matrix: Array, owner: str) -> Json:
    (a, b, x), (c, d, y) = matrix.tolist()
    if abs(a * b + c * d) > 1e-6 * math.hypot(a, c) * math.hypot(b, d):
        raise Unsupported(f"a texture of material {owner!r} is sheared, which glTF cannot hold: shear the UVs instead")
    turn = math.atan2(-c, a) if a or c else math.atan2(b, d)
    sin, cos = math.sin(turn), math.cos(turn)
    return {"offset": [x, y], "rotation": turn, "scale": [a * cos - c * sin, b * sin + d * cos]}


class Materials:
    def __init__(self, glb: Glb, lose: Callable[[str], None]) -> None:
        self._glb, self._lose = glb, lose
        self._numbers: dict[object, int] = {}

    def _once(self, table: str, key: object, make: Callable[[], Json]) -> int:
        if (table, key) not in self._numbers:
            self._numbers[table, key] = self._glb.add(table, make())
        return self._numbers[table, key]

    def _image(self, image: Image) -> Json:
        data, name = _encoded(image), image.name.replace("\\", "/").rpartition("/")[2]
        return {"name": name, "mimeType": media_type(data), "bufferView": self._glb.add_view(data)}

    def _texture(self, texture: Texture, owner: str) -> Json:
        modes = {"wrapS": _WRAPS[texture.wrap[0]], "wrapT": _WRAPS[texture.wrap[1]]}
        modes |= {"magFilter": _MAGNIFY[texture.filter[0]], "minFilter": _MINIFY[texture.filter[1:]]}
        sampler = self._once("samplers", tuple(modes.values()), lambda: modes)
        source = self._once("images", texture.image, lambda: self._image(texture.image))
        index = self._once("textures", (source, sampler), lambda: {"source": source, "sampler": sampler})
        use: Json = {"index": index, "texCoord": texture.uv_set}
        if texture.transform.tolist() != [[1, 0, 0], [0, 1, 0]]:
            self._extend(use, "KHR_texture_transform", _uv_transform(texture.transform, owner))
        return use

    def _extend(self, entry: Json, name: str, fields: Json) -> None:
        entry.setdefault("extensions", {})[name] = fields
        self._glb.use(name)

    def _add_finish(self, entry: Json, material: Material) -> None:
        """What only a lighting shows."""
        for place, numbers, textures in LIT_PROPERTIES:
            fields: Json = {
                key: getattr(material, name)
                for name, (key, usual) in numbers.items()
                if getattr(material, name) != usual
            }
            fields |= {
                key: self._texture(texture, material.name)
                for name, key in textures.items()
                if (texture := getattr(material, name))
            }
            if place == "KHR_materials_sheen" and any(material.sheen):
                fields["sheenColorFactor"] = list(material.sheen)
            if place.startswith("KHR_") and fields and not material.unlit:
                self._extend(entry, place, fields)
            elif not place or place in entry:
                (entry[place] if place else entry).update(fields)
        if material.normal_texture and material.normal_scale != 1:
            entry["normalTexture"]["scale"] = material.normal_scale

    def _material(self, material: Material) -> Json:
        base: Json = {"baseColorFactor": list(material.color)}
        strength = max(*material.emissive, 1)
        entry: Json = {
            "name": material.name,
            "pbrMetallicRoughness": base,
            "alphaMode": material.alpha_mode.upper(),
            "doubleSided": material.double_sided,
            "emissiveFactor": [max(value, 0) / strength for value in material.emissive],
        }
        if material.texture:
            base["baseColorTexture"] = self._texture(material.texture, material.name)
        if material.emissive_texture:
            entry["emissiveTexture"] = self._texture(material.emissive_texture, material.name)
        if material.alpha_mode == "mask":
            entry["alphaCutoff"] = material.alpha_cutoff
        if strength > 1:
            self._extend(entry, "KHR_materials_emissive_strength", {"emissiveStrength": strength})
        if material.unlit:
            self._extend(entry, "KHR_materials_unlit", {})
        self._add_finish(entry, material)
        if material.cost != 1:
            entry["extras"] = {OWN_EXTRAS: {"cost": material.cost}}
        if material.shader is not None:
            self._lose(f"the shader of material {material.name!r} is not saved")
        return entry

    def number(self, material: Material) -> int:
        return self._once("materials", material, lambda: self._material(material))
