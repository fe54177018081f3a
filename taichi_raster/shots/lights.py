"""A shot's `lighting`: a preset's name, or a table of the arguments of `Lighting`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from taichi_raster import arguments
from taichi_raster.errors import InvalidArgument, located
from taichi_raster.lighting import NAMES, Lighting
from taichi_raster.options import table
from taichi_raster.scene.lights import KINDS

KEYS = tuple(field.name for field in dataclasses.fields(Lighting))
OFF = "none"


def lighting_keys(value: Any) -> dict[str, Any]:
    if isinstance(value, str):
        return {"lights": arguments.choice(value, "lighting", (*NAMES, OFF))}
    return dict(vars(value)) if isinstance(value, Lighting) else table(value, "lighting", KEYS)


def _light(given: Any) -> Any:
    """From a table such as `{kind = "sun", direction = [0, -1, 0]}`."""
    if not isinstance(given, Mapping):
        return given
    if "kind" not in given:
        raise InvalidArgument(f"it has no kind: give one of {', '.join(KINDS)}")
    kind = KINDS[arguments.choice(given["kind"], "kind of light", KINDS)]
    fields = dataclasses.fields(kind)
    keys = table({key: value for key, value in given.items() if key != "kind"}, "light", [each.name for each in fields])
    if missing := [each.name for each in fields if each.default is dataclasses.MISSING and each.name not in keys]:
        raise InvalidArgument(f"a {given['kind']} light needs a {' and a '.join(missing)}")
    return kind(**keys)


def lighting_from(keys: Mapping[str, Any]) -> Lighting | None:
    """Any key asks for a lighting, and without `lights` that is the studio."""
    lights = keys.get("lights", "studio")
    if not keys or (isinstance(lights, str) and lights == OFF):
        return None
    if not isinstance(lights, str):
        given, lights = lights if isinstance(lights, list | tuple) else [lights], []
        for number, light in enumerate(given, 1):
            with located(f"light {number}"):
                lights.append(_light(light))
    return Lighting(**{**keys, "lights": lights})
