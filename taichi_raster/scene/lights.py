"""Lights, in the units of glTF's `KHR_lights_punctual`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument
from taichi_raster.scene import portable

MOST_INTENSITY = 1e12


def _direction(value: Any) -> tuple[float, ...]:
    given = arguments.finite(value, "direction", (3,))
    if not given.any():
        raise InvalidArgument("direction must not be (0, 0, 0): it is the way that the light travels")
    return tuple(portable.normalize(given).tolist())


def _color(value: Any) -> tuple[float, ...]:
    channels = arguments.finite(value, "a light's color", (3,)).tolist()
    return tuple(arguments.number(channel, "each channel of a light's color", 0, 1) for channel in channels)


def _range(value: Any) -> float | None:
    if value is not None and arguments.number(value, "range") <= 0:
        raise InvalidArgument(f"range must be above 0, or None for no limit, not {value!r}")
    return None if value is None else float(value)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "direction": _direction,
    "position": lambda value: tuple(arguments.finite(value, "position", (3,)).tolist()),
    "color": _color,
    "intensity": lambda value: arguments.number(value, "intensity", 0, MOST_INTENSITY),
    "range": _range,
    "inner_angle": lambda value: arguments.number(value, "inner_angle", 0, 90),
    "outer_angle": lambda value: arguments.number(value, "outer_angle", 0.01, 90),
    "shadows": lambda value: arguments.flag(value, "shadows"),
    "softness": lambda value: arguments.number(value, "softness", 0.1, 10),
}


class _Checked:
    def __post_init__(self) -> None:
        vars(self).update({name: _CHECKS[name](value) for name, value in vars(self).items()})


@dataclass(frozen=True)
class Sun(_Checked):
    """Parallel light.

    direction: the way that the light travels, so (0, -1, 0) is noon.
    color: linear RGB from 0 to 1.
    intensity: in lux. At an exposure of 1, pi makes a white matte surface that faces it white.
    softness: scales the width of its shadows' edges.
    """

    direction: Any
    _: KW_ONLY
    color: Any = (1.0, 1.0, 1.0)
    intensity: float = 3.0
    shadows: bool = True
    softness: float = 1.0


@dataclass(frozen=True)
class PointLight(_Checked):
    """A bulb.

    intensity: in candela. At a distance d it gives `intensity / d**2` lux.
    range: where its light has faded to nothing, if anywhere.
    """

    position: Any
    _: KW_ONLY
    color: Any = (1.0, 1.0, 1.0)
    intensity: float = 10.0
    range: float | None = None
    shadows: bool = True
    softness: float = 1.0


@dataclass(frozen=True)
class SpotLight(_Checked):
    """A bulb that shines into a cone. It fades from `inner_angle` to `outer_angle`, in degrees from its `direction`."""

    position: Any
    direction: Any
    _: KW_ONLY
    color: Any = (1.0, 1.0, 1.0)
    intensity: float = 10.0
    range: float | None = None
    inner_angle: float = 0.0
    outer_angle: float = 45.0
    shadows: bool = True
    softness: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.inner_angle > self.outer_angle:
            raise InvalidArgument(f"inner_angle ({self.inner_angle:g}) is beyond outer_angle ({self.outer_angle:g})")


@dataclass(frozen=True, kw_only=True)
class HeadLight(_Checked):
    """Parallel light along the camera's direction of view, in lux. It casts no shadows."""

    color: Any = (1.0, 1.0, 1.0)
    intensity: float = 3.0


Light: TypeAlias = Sun | PointLight | SpotLight | HeadLight
KINDS: dict[str, type[Light]] = {"sun": Sun, "point": PointLight, "spot": SpotLight, "head": HeadLight}


def checked_lights(lights: Any) -> tuple[Light, ...]:
    listed = tuple(lights) if np.iterable(lights) and not isinstance(lights, str) else (lights,)
    for light in listed:
        if not isinstance(light, Light):
            raise InvalidArgument(f"each light must be a Sun, PointLight, SpotLight or HeadLight, not {light!r}")
    return listed


def moved(light: Light, transform: Array) -> Light:
    """Under a (4, 4) transform, whose scale changes neither its strength nor its range."""
    changes: dict[str, Any] = {}
    if isinstance(light, PointLight | SpotLight):
        changes["position"] = portable.transform_points(transform[:3], np.array(light.position))
    if isinstance(light, Sun | SpotLight):
        changes["direction"] = portable.dot(transform[:3, :3], np.array(light.direction))
    return replace(light, **changes)
