"""How a frame is lit, if it asks for more than the one fixed sun. `docs/lighting.md` describes each setting."""

from __future__ import annotations

import functools
import numbers
import os
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array, StaysFrozen, frozen
from taichi_raster.errors import InvalidArgument, unknown
from taichi_raster.scene.lights import MOST_INTENSITY, Light, Sun, checked_lights
from taichi_raster.scene.scene import Scene

ENVIRONMENTS = ("studio", "outdoor")
PRESETS: dict[str, tuple[Light, ...]] = {
    "studio": (Sun((0.5, -0.8, -0.42), color=(1, 0.97, 0.93), intensity=2.1, softness=3.5),),
    "outdoor": (Sun((0.7, -0.62, -0.35), color=(1, 0.92, 0.8), intensity=3.2, softness=0.8),),
}
NAMES = (*PRESETS, "file")
TONE_MAPPINGS = ("neutral", "none")
ANISOTROPIES = (1, 2, 4, 8, 16)


def names_a_panorama(value: Any) -> bool:
    return isinstance(value, os.PathLike) or (isinstance(value, str) and bool(Path(value).suffix))


def _panorama(value: Any) -> Array:
    """Read-only float32 (H, W, 3), from a file's name, such an array, a colour or a number."""
    if names_a_panorama(value):
        from taichi_raster.formats import panoramas

        # Compression leaves a few values just below 0, and half floats overflow in the sun.
        return frozen(np.nan_to_num(panoramas.read(Path(value)), posinf=65504).clip(0).astype(np.float32))
    given = arguments.to_numpy(value, "environment")
    if given.shape in ((), (3,)):
        given = np.broadcast_to(given, (1, 1, 3)).astype(np.float64)
    if given.ndim != 3 or given.shape[2] not in (3, 4) or not given.size or given.dtype.kind != "f":
        raise InvalidArgument(
            "environment must be a name, a file, a colour, or floats of linear light in the shape (H, W, 3), "
            f"not {given.dtype.name} of shape {given.shape}"
        )
    if not ((given >= 0) & (given <= MOST_INTENSITY)).all():
        raise InvalidArgument(f"environment must hold light from 0 to {MOST_INTENSITY:g}")
    is_ours = given.dtype == np.float32 and given.shape[2] == 3 and given.base is None and not given.flags.writeable
    return given if is_ours else frozen(np.array(given[..., :3], np.float32))  # another lighting's is prepared already


def _environment(value: Any, lights: str | tuple[Light, ...]) -> str | Array | None:
    if not isinstance(value, str) or names_a_panorama(value):
        return None if value is None else _panorama(value)
    if value == "auto":
        return None if lights == "file" else "outdoor" if lights == "outdoor" else "studio"
    if value not in (*ENVIRONMENTS, "none"):
        raise unknown("environment", value, [*ENVIRONMENTS, "none", "a .hdr or .exr file"])
    return None if value == "none" else value


@dataclass(frozen=True, eq=False)
class Lighting(StaysFrozen):
    """
    lights: a list of lights, or those of a preset: `studio`, `outdoor`, or `file` for the scene's own.
    environment: light from all around: `studio`, `outdoor`, an HDR or EXR file, an (H, W, 3) panorama, a colour, or
        None. By default it is the preset's, and the studio for a list of lights.
    exposure: multiplies all light.
    tone_mapping: `neutral` rolls highlights off, and `none` clips them.
    environment_rotation: about the vertical, in degrees.
    ground: a floor that shows only its shadows: True for one under the scene's lowest point, or its height.
    sky: show the environment in place of the background.
    anisotropy: the most lookups that a colour texture gets where it is seen at a slant.
    """

    lights: Any = ()
    _: KW_ONLY
    environment: Any = "auto"
    exposure: float = 1.0
    tone_mapping: str = "neutral"
    environment_intensity: float = 1.0
    environment_rotation: float = 0.0
    ambient_occlusion: bool = True
    ground: bool | float = False
    sky: bool = False
    anisotropy: int = 8

    def __post_init__(self) -> None:
        given, ground = self.lights, self.ground
        lights = arguments.choice(given, "lighting", NAMES) if isinstance(given, str) else checked_lights(given)
        if not isinstance(ground, bool | np.bool_ | numbers.Real):
            raise InvalidArgument(f"ground must be True, False or a height, not {ground!r}")
        vars(self).update(
            lights=lights,
            environment=_environment(self.environment, lights),
            exposure=arguments.number(self.exposure, "exposure", 0, MOST_INTENSITY),
            tone_mapping=arguments.choice(self.tone_mapping, "tone_mapping", TONE_MAPPINGS),
            environment_intensity=arguments.number(self.environment_intensity, "environment_intensity", 0, 1e12),
            environment_rotation=arguments.number(self.environment_rotation, "environment_rotation"),
            ambient_occlusion=arguments.flag(self.ambient_occlusion, "ambient_occlusion"),
            ground=bool(ground) if isinstance(ground, bool | np.bool_) else arguments.number(ground, "ground"),
            sky=arguments.flag(self.sky, "sky"),
            anisotropy=arguments.choice(self.anisotropy, "anisotropy", ANISOTROPIES),
        )
        if self.sky and self.environment is None:
            raise InvalidArgument("sky shows the environment, and this lighting has none")

    def lights_in(self, scene: Scene) -> tuple[Light, ...]:
        """The lights that it gives a scene, as that is posed now."""
        if self.lights == "file" and not scene.lights:
            raise InvalidArgument("the lighting 'file' takes the scene's own lights, and it has none: try 'studio'")
        return checked_lights(scene.lights if self.lights == "file" else PRESETS.get(self.lights, self.lights))


_preset = functools.cache(Lighting)


def lighting_of(value: Any) -> Lighting | None:
    """From the `lighting` argument of a render."""
    if value is None or isinstance(value, Lighting):
        return value
    if not isinstance(value, str):
        raise InvalidArgument(f"lighting must be a Lighting, or one of {', '.join(NAMES)}, not {value!r}")
    return _preset(value)
