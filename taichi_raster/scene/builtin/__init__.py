"""Scenes that need no file. Each is generated from a seed, and is the same bit for bit on every machine."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

from taichi_raster import arguments
from taichi_raster.errors import InvalidArgument, unknown
from taichi_raster.scene.builtin.campfire import campfire
from taichi_raster.scene.builtin.city import city
from taichi_raster.scene.builtin.foliage import foliage
from taichi_raster.scene.builtin.lod import lod
from taichi_raster.scene.builtin.walls import walls
from taichi_raster.scene.scene import Scene


class _Parameter(NamedTuple):
    default: int
    low: int
    high: int


_SEED = _Parameter(0, 0, 2**32 - 1)
_SCENES: dict[str, tuple[Callable[..., Scene], dict[str, _Parameter]]] = {
    "city": (city, {"seed": _SEED, "blocks": _Parameter(4, 1, 100)}),
    "foliage": (foliage, {"seed": _SEED}),
    "particles": (campfire, {"seed": _SEED, "count": _Parameter(600, 10, 1_000_000)}),
    "lod": (lod, {}),
    "walls": (walls, {}),
}
NAMES = tuple(_SCENES)


def _parse(name: str, query: str, parameters: dict[str, _Parameter]) -> dict[str, int]:
    """The value of each parameter, from a query such as `seed=3&blocks=20`."""
    given: dict[str, int] = {}
    for item in filter(None, query.split("&")):
        key, _, text = item.partition("=")
        if not parameters:
            raise InvalidArgument(f"unknown builtin:{name} parameter {key!r}: this scene takes none")
        if key not in parameters:
            raise unknown(f"builtin:{name} parameter", key, parameters)
        if key in given:
            raise InvalidArgument(f"{key} of builtin:{name} is given twice")
        value = int(text) if re.fullmatch(r"-?[0-9]{1,20}", text) else text
        given[key] = arguments.integer(value, f"{key} of builtin:{name}", parameters[key].low, parameters[key].high)
    return {key: given.get(key, parameter.default) for key, parameter in parameters.items()}


def build(spec: str) -> Scene:
    """A new scene from the text after `builtin:`, such as `city` or `city?seed=3&blocks=20`."""
    name, _, query = arguments.instance(spec, "a built-in scene's name", str).partition("?")
    make, parameters = _SCENES[arguments.choice(name, "built-in scene", NAMES)]
    return make(**_parse(name, query, parameters))
