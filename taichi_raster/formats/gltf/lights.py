"""The lights of `KHR_lights_punctual`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument, LoadError
from taichi_raster.formats.gltf.entry import Entry
from taichi_raster.formats.gltf.nodes import Visit
from taichi_raster.formats.source import Source
from taichi_raster.scene.animation import Lamp
from taichi_raster.scene.framing import aim
from taichi_raster.scene.lights import Light, PointLight, SpotLight, Sun

EXTENSION = "KHR_lights_punctual"
ORIGIN, AHEAD = (0, 0, 0), (0, 0, -1)


def _light(entry: Entry) -> Light:
    kind = entry.choice("type", ("directional", "point", "spot"))
    color = [min(max(channel, 0), 1) for channel in entry.numbers("color", (1, 1, 1))]
    shared: dict[str, Any] = {"color": color, "intensity": entry.number("intensity", 1)}
    if kind == "directional":
        return Sun(AHEAD, **shared)
    shared["range"] = entry.number("range", 0) or None
    if kind == "point":
        return PointLight(ORIGIN, **shared)
    outer = min(math.degrees(entry.child("spot").number("outerConeAngle", math.pi / 4)), 90)
    inner = min(math.degrees(entry.child("spot").number("innerConeAngle", 0)), outer)
    return SpotLight(ORIGIN, AHEAD, inner_angle=inner, outer_angle=outer, **shared)


def described(light: Sun | PointLight | SpotLight) -> tuple[dict[str, Any], Array]:
    """For the writer: its entry, and the (4, 4) transform of its node."""
    kinds = {Sun: "directional", PointLight: "point", SpotLight: "spot"}
    entry, placing = {"type": kinds[type(light)], "color": list(light.color), "intensity": light.intensity}, np.eye(4)
    if not isinstance(light, PointLight):
        placing = aim(np.zeros(3), np.array(light.direction)).T.copy()
    if not isinstance(light, Sun):
        placing[:3, 3] = light.position
        entry |= {"range": light.range} if light.range else {}
    if isinstance(light, SpotLight):  # glTF wants the inner angle to be the smaller
        inner, outer = math.radians(min(light.inner_angle, light.outer_angle - 1e-4)), math.radians(light.outer_angle)
        entry["spot"] = {"innerConeAngle": inner, "outerConeAngle": outer}
    return entry, placing


def mount(source: Source, document: Entry, visits: Sequence[Visit], world: Array) -> list[Lamp]:
    """Those of the visible nodes, placed."""
    lamps = []
    for visit in (visit for visit in visits if visit.visible and "extensions" in visit.entry):
        with source.for_lighting():
            if (use := visit.entry.extension(EXTENSION)) is not None:
                if not (listed := (document.extension(EXTENSION) or Entry({})).children("lights")):
                    raise LoadError(f"{visit.entry.where} has a light, but the file lists none")
                entry = listed[use.integer("light", high=len(listed) - 1)]
                try:
                    lamp = Lamp(visit.node, _light(entry))
                except InvalidArgument as error:
                    raise LoadError(f"{entry.where}: {error}") from None
                lamp.placed = [lamp.place(world)]
                lamps.append(lamp)
    return lamps
