"""`UsdPreviewSurface`, with its textures and primvar readers, as far as they decide colour and coverage."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pxr import UsdShade

from taichi_raster.arguments import Array
from taichi_raster.formats import images, meshes
from taichi_raster.formats.source import Source, quoted
from taichi_raster.formats.transparency import Alphas
from taichi_raster.formats.usd.layers import Layers
from taichi_raster.scene import portable
from taichi_raster.scene.material import Image, Material, Texture

_WRAPS = {"clamp": "clamp", "black": "clamp", "mirror": "mirror"}
_USUAL_UVS = "st"


class Surface(NamedTuple):
    """A material, and the primvars that it reads. Its textures' `uv_set` counts within `uv_names`."""

    material: Material
    uv_names: tuple[str, ...]
    color_name: str | None


class _Input(NamedTuple):
    """A value, or the output of another shader."""

    value: Any
    shader: Any = None
    output: str = ""

    @property
    def kind(self) -> str:
        return str(self.shader.GetIdAttr().Get()) if self.shader else ""


class _Sampled(NamedTuple):
    texture: Texture | None
    factor: Array
    """RGBA: the texture's scale, or the value that stands in for it."""


def shared_path(prim: Any) -> Any:
    """The path that the instances of a prim have in common."""
    return (prim.GetPrimInPrototype() if prim.IsInstanceProxy() else prim).GetPath()


def bound_to(prim: Any) -> Any:
    """The material's prim, or None."""
    for purpose in (UsdShade.Tokens.preview, UsdShade.Tokens.full):
        if material := UsdShade.MaterialBindingAPI(prim).ComputeBoundMaterial(purpose)[0]:
            return material.GetPrim()
    return None


class Materials:
    def __init__(self, source: Source, layers: Layers, time: Any) -> None:
        self._source, self._layers, self._time, self._alphas = source, layers, time, Alphas(source)
        self._images: dict[bytes, Image] = {}
        self._surfaces: dict[Any, Surface | None] = {}

    def _input(self, shader: Any, name: str, default: Any) -> _Input:
        port = shader.GetInput(name)
        for attribute in port.GetValueProducingAttributes()[:1] if port else ():
            if UsdShade.Output.IsOutput(attribute):
                return _Input(default, UsdShade.Shader(attribute.GetPrim()), attribute.GetBaseName())
            if (value := attribute.Get(self._time)) is not None:
                return _Input(value)
        return _Input(default)

    def _coordinates(self, texture: Any) -> tuple[str, Array]:
        """The primvar, and the (2, 3) transform."""
        feed, transform = self._input(texture, "st", None), np.eye(2, 3)
        if "UsdTransform2d" in feed.kind:
            sin, cos = portable.sin_cos(self._input(feed.shader, "rotation", 0).value)
            transform[:, :2] = np.array([[cos, -sin], [sin, cos]]) * self._input(feed.shader, "scale", (1, 1)).value
            transform[:, 2] = self._input(feed.shader, "translation", (0, 0)).value
            feed = self._input(feed.shader, "in", None)
        name = self._input(feed.shader, "varname", _USUAL_UVS).value if feed.shader else _USUAL_UVS
        return str(name), meshes.flip_transform(transform)

    def _sampled(self, given: _Input, uv_names: list[str], what: str, lost: float) -> _Sampled:
        """`lost` stands in for a texture that cannot be read."""
        if given.shader is None:
            return _Sampled(None, np.resize(np.array(given.value, np.float64), 4))
        if "UsdUVTexture" not in given.kind:
            self._source.warn(f"the {what} from a {quoted(given.kind)} is left out")
            return _Sampled(None, np.full(4, lost))
        with self._source.sparing(f"a texture of {what} is left out, so the counters may change"):
            data, name = self._layers.read(self._input(given.shader, "file", None).value)
            if data not in self._images:
                self._images[data] = images.from_bytes(self._source, data, name)
            primvar, transform = self._coordinates(given.shader)
            uv_names += [primvar] * (primvar not in uv_names)
            u, v = (_WRAPS.get(self._input(given.shader, f"wrap{axis}", "").value, "repeat") for axis in "ST")
            if np.any(self._input(given.shader, "bias", 0).value):
                self._source.warn(f"the bias of the texture {quoted(name)} is left out")
            texture = Texture(self._images[data], wrap=(u, v), uv_set=uv_names.index(primvar), transform=transform)
            return _Sampled(texture, np.resize(np.array(self._input(given.shader, "scale", 1).value, np.float64), 4))
        return _Sampled(None, np.full(4, lost))

    def _with_opacity(self, material: Material, shader: Any, uv_names: list[str]) -> Material:
        given = self._input(shader, "opacity", 1)
        (mask, factor), texture = self._sampled(given, uv_names, "opacity", 1), material.texture
        channel = given.output if given.output in ("r", "g", "b") else "a"
        varies = mask is not None and not (channel == "a" and mask.image.opaque)
        if mask is not None and varies:
            texture = self._alphas.texture(texture, mask, material.name, channel.encode())
        elif texture is not None and not texture.image.opaque and factor[3] < 1:
            texture = self._alphas.texture(texture, texture, material.name, b"1")
        alpha = float(np.clip(np.nan_to_num(factor["rgba".index(channel)], nan=1), 0, 1))
        cutoff = float(self._input(shader, "opacityThreshold", 0).value)
        mode = "opaque" if alpha == 1 and not varies else "mask" if cutoff > 0 else "blend"
        color = (*material.color[:3], alpha)
        return replace(material, color=color, texture=texture, alpha_mode=mode, alpha_cutoff=max(cutoff, 0) or 0.5)

    def _make(self, prim: Any) -> Surface | None:
        shaders = (UsdShade.Material(prim).ComputeSurfaceSource(context)[0] for context in ("", "mtlx"))
        shader = next((each for each in shaders if each and "UsdPreviewSurface" in str(each.GetIdAttr().Get())), None)
        if shader is None:
            self._source.warn(f"material {quoted(prim.GetName())} has no UsdPreviewSurface, so the counters may change")
            return None
        uv_names: list[str] = []
        diffuse, color_name = self._input(shader, "diffuseColor", 0.18), None
        if "UsdPrimvarReader" in diffuse.kind:
            diffuse, color_name = _Input(1), str(self._input(diffuse.shader, "varname", "displayColor").value)
        base = self._sampled(diffuse, uv_names, "colour", 0.8)
        glow = self._sampled(self._input(shader, "emissiveColor", 0), uv_names, "emission", 0)
        material = Material(
            np.nan_to_num(base.factor[:3]).clip(0, 1),
            base.texture,
            emissive=np.nan_to_num(glow.factor[:3]).clip(0),
            emissive_texture=glow.texture,
            name=prim.GetName(),
        )
        return Surface(self._with_opacity(material, shader, uv_names), tuple(uv_names), color_name)

    def of(self, prim: Any) -> Surface | None:
        """None if it is no material that can be drawn. Instances share theirs."""
        key = shared_path(prim)
        if key not in self._surfaces:
            self._surfaces[key] = self._make(prim)
        return self._surfaces[key]
