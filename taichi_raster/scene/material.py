"""How a surface looks, and which of its fragments exist at all."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from taichi_raster import arguments, colors
from taichi_raster.arguments import Array, Size, StaysFrozen
from taichi_raster.errors import InvalidArgument
from taichi_raster.scene.journal import JOURNAL

ALPHA_MODES = ("opaque", "mask", "blend")
MOST_COST = 10_000
WRAP_MODES = ("repeat", "clamp", "mirror")
TEXEL_FILTERS = ("nearest", "linear")
MIP_FILTERS = ("none", "nearest", "linear")
FILTERS = {
    "nearest": ("nearest", "nearest", "none"),
    "bilinear": ("linear", "linear", "nearest"),
    "trilinear": ("linear", "linear", "linear"),
}
LIT_FACTORS = (
    "metallic",
    "roughness",
    "occlusion_strength",
    "transmission",
    "clearcoat",
    "clearcoat_roughness",
    "sheen_roughness",
)
LIT_TEXTURES = (
    "normal_texture",
    "metallic_roughness_texture",
    "occlusion_texture",
    "transmission_texture",
    "clearcoat_texture",
)
"""They hold data, and so are not in sRGB."""
TEXTURES = ("texture", "emissive_texture", *LIT_TEXTURES)


def alpha_of(texels: Array) -> Array:
    """uint8 (H, W), from `Image.decoded`."""
    return texels[..., 3] if texels.shape[2] == 4 else np.broadcast_to(np.uint8(255), texels.shape[:2])


def to_rgba8(value: Any) -> Array:
    """A read-only uint8 (H, W, 4) copy of a grey, grey-alpha, RGB or RGBA picture. Floats run from 0 to 1."""
    array = colors.to_pixels(value, "a texture's image")
    if colors.is_pillow_image(value) and value.mode.startswith("I;16"):
        array = colors.grey_of_16_bits(array, value.info.get("transparency"))
    if array.ndim == 2:
        array = array[..., None]
    if array.ndim != 3 or not 1 <= array.shape[2] <= 4 or not array.size:
        raise InvalidArgument(f"a texture's image must have shape (height, width, 1 to 4), not {array.shape}")
    arguments.size(array.shape[1::-1])
    top = 1 if array.dtype.kind == "f" else 255
    if array.dtype != np.uint8 and not ((array >= 0) & (array <= top)).all():
        raise InvalidArgument(f"a texture's {array.dtype.name} image must hold values from 0 to {top}")
    texels = np.rint(array * 255.0) if top == 1 else array
    rgba = np.full((*array.shape[:2], 4), 255, np.uint8)
    channels = array.shape[2]
    rgba[..., :3] = texels[..., : 3 if channels > 2 else 1]
    if channels in (2, 4):
        rgba[..., 3] = texels[..., -1]
    return arguments.frozen(rgba)


class Image(StaysFrozen):
    """Texels that are decoded when first needed, and shared by the textures that show them."""

    def __init__(self, decode: Callable[[], Any], *, name: str = "", opaque: bool = False) -> None:
        """`opaque` promises that every alpha is 255, as in a JPEG, so that the alpha test need not decode it."""
        self._decode = decode
        self.name = name
        self.opaque = opaque

    @staticmethod
    def of_size(size: Size, decode: Callable[[], Any], *, name: str, opaque: bool = False) -> Image:
        """One whose size is known without its texels."""
        image = Image(decode, name=name, opaque=opaque)
        vars(image)["size"] = size
        return image

    @property
    def has_size(self) -> bool:
        """Whether `size` is known without decoding."""
        return "size" in vars(self) or "pixels" in vars(self)

    @cached_property
    def size(self) -> Size:
        return self.pixels.shape[1], self.pixels.shape[0]

    @cached_property
    def pixels(self) -> Array:
        """uint8 (H, W, 4): sRGB colour and straight alpha, row 0 at v = 0. They are kept."""
        return to_rgba8(self._decode())

    def decoded(self) -> Array:
        """`pixels` for one use, without keeping them. Alpha may be missing if it is all 255."""
        given = vars(self)["pixels"] if "pixels" in vars(self) else self._decode()
        is_ready = isinstance(given, np.ndarray) and given.dtype == np.uint8 and given.shape[2:] in ((3,), (4,))
        return np.asarray(given) if is_ready else to_rgba8(given)


def _checked_image(image: Any) -> Image:
    if isinstance(image, Image):
        return image
    pixels = to_rgba8(image)
    return Image(pixels.view, opaque=bool(pixels[..., 3].min() == 255))


def _checked_wrap(wrap: Any) -> tuple[str, ...]:
    modes = wrap if isinstance(wrap, tuple) and len(wrap) == 2 else (wrap, wrap)
    return tuple(arguments.choice(mode, "wrap mode", WRAP_MODES) for mode in modes)


def _checked_filter(filter: Any) -> tuple[str, ...]:
    if not (isinstance(filter, tuple) and len(filter) == 3):
        filter = FILTERS[arguments.choice(filter, "filter", FILTERS)]
    kinds = (TEXEL_FILTERS, TEXEL_FILTERS, MIP_FILTERS)
    return tuple(arguments.choice(name, "filter", kind) for name, kind in zip(filter, kinds, strict=True))


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "image": _checked_image,
    "wrap": _checked_wrap,
    "filter": _checked_filter,
    "uv_set": lambda number: arguments.integer(number, "uv_set", 0, 255),
    "transform": lambda matrix: arguments.finite(np.eye(2, 3) if matrix is None else matrix, "transform", (2, 3)),
}


class Sampling(NamedTuple):
    """A texture as it was at one time."""

    image: Image
    wrap: tuple[str, ...]
    filter: tuple[str, ...]
    uv_set: int
    transform: Array


class Texture(StaysFrozen):
    """An image and the way it is sampled, which may be assigned between frames.

    UV (0, 0) is the image's top left corner, as in glTF.
    """

    image: Image
    wrap: Any
    filter: Any
    uv_set: int
    transform: Any

    def __init__(
        self,
        image: Any,
        *,
        wrap: str | tuple[str, str] = "repeat",
        filter: str | tuple[str, str, str] = "trilinear",
        uv_set: int = 0,
        transform: Any = None,
    ) -> None:
        """
        image: (H, W) or (H, W, 1 to 4) in sRGB, as integers to 255 or floats to 1; or a Pillow image in any mode.
        wrap: `repeat`, `clamp` or `mirror`, or one for u and one for v.
        filter: `nearest`, `bilinear`, `trilinear`, or the three filters (magnify, minify, between mip levels).
        transform: a (2, 3) matrix applied to (u, v, 1).
        """
        given = {"image": image, "wrap": wrap, "filter": filter, "uv_set": uv_set, "transform": transform}
        vars(self).update({name: _CHECKS[name](value) for name, value in given.items()})

    def __setattr__(self, name: str, value: Any) -> None:
        checked = _CHECKS[name](value) if name in _CHECKS else value
        with JOURNAL.lock:
            JOURNAL.texture_count += 1
            vars(self).pop("_sampling", None)
            vars(self)[name] = checked

    @cached_property
    def _sampling(self) -> Sampling:
        return Sampling(self.image, self.wrap, self.filter, self.uv_set, self.transform)


def sampling_of(texture: Texture | None) -> Sampling | None:
    """For the renderer. It is the same object until the texture is assigned to."""
    if texture is None:
        return None
    with JOURNAL.lock:
        return texture._sampling


@dataclass(frozen=True, eq=False)
class Material:
    """
    color: linear RGB or RGBA from 0 to 1. It multiplies the texture and the vertex colours.
    texture: a `Texture`, or an image for one with the default sampling.
    alpha_mode: `opaque`, `mask` (keeps alpha >= `alpha_cutoff`) or `blend`.
    shader: a `@ti.func` that takes a fragment and returns its linear RGBA, in place of the built-in lighting.
    cost: of shading one lane, in a unit of your choice. It weights `shading_cost` and the analyses.

    The fields from `metallic` on are glTF's, and show only under a `Lighting`.
    """

    color: Any = (1.0, 1.0, 1.0, 1.0)
    texture: Any = None
    alpha_mode: str = "opaque"
    double_sided: bool = True
    unlit: bool = False
    shader: Callable[..., Any] | None = None
    _: KW_ONLY
    alpha_cutoff: float = 0.5
    emissive: Any = (0.0, 0.0, 0.0)
    emissive_texture: Any = None
    name: str = ""
    cost: int = 1
    metallic: float = 0.0
    roughness: float = 0.5
    metallic_roughness_texture: Any = None
    normal_texture: Any = None
    normal_scale: float = 1.0
    occlusion_texture: Any = None
    occlusion_strength: float = 1.0
    transmission: float = 0.0
    transmission_texture: Any = None
    clearcoat: float = 0.0
    clearcoat_texture: Any = None
    clearcoat_roughness: float = 0.0
    sheen: Any = (0.0, 0.0, 0.0)
    sheen_roughness: float = 0.0

    _for_lighting: ClassVar[tuple[str, ...]] = (*LIT_FACTORS, *LIT_TEXTURES, "normal_scale", "sheen")

    def __post_init__(self) -> None:
        color = arguments.finite(self.color, "color", (3,), (4,)).tolist()
        mode = self.alpha_mode.lower() if isinstance(self.alpha_mode, str) else self.alpha_mode
        if self.shader is not None:
            _check_shader(self.shader)
        checked = {
            "color": tuple(arguments.number(value, "color", 0, 1) for value in [*color, 1.0][:4]),
            "texture": _as_texture(self.texture),
            "alpha_mode": arguments.choice(mode, "alpha_mode", ALPHA_MODES),
            "double_sided": arguments.flag(self.double_sided, "double_sided"),
            "unlit": arguments.flag(self.unlit, "unlit"),
            "alpha_cutoff": arguments.number(self.alpha_cutoff, "alpha_cutoff", 0),
            "emissive": tuple(arguments.finite(self.emissive, "emissive", (3,)).tolist()),
            "emissive_texture": _as_texture(self.emissive_texture),
            "cost": arguments.integer(self.cost, "cost", 0, MOST_COST),
            "normal_scale": arguments.number(self.normal_scale, "normal_scale", -1e6, 1e6),
            "sheen": tuple(
                arguments.number(part, "sheen", 0, 1) for part in arguments.finite(self.sheen, "sheen", (3,))
            ),
            **{name: arguments.number(getattr(self, name), name, 0, 1) for name in LIT_FACTORS},
            **{name: _as_texture(getattr(self, name)) for name in LIT_TEXTURES},
        }
        for field, value in checked.items():
            object.__setattr__(self, field, value)


def _check_shader(shader: Any) -> None:
    name = getattr(shader, "__name__", type(shader).__name__)
    if not getattr(shader, "_is_taichi_function", False):
        raise InvalidArgument(f"shader must be a @ti.func, and {name} is not")
    if len(inspect.signature(shader).parameters) != 1:
        raise InvalidArgument(f"shader {name} must take one argument, the fragment")


def _as_texture(value: Any) -> Texture | None:
    return value if value is None or isinstance(value, Texture) else Texture(value)


DEFAULT_MATERIAL = Material((0.8, 0.8, 0.8), name="default")
"""For a mesh with neither a material nor vertex colours: light grey, so that lighting shows."""

VERTEX_COLOR_MATERIAL = Material(name="default")
