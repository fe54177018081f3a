"""What `analyze` would say of a sight: its lanes, its worst objects, and the counts at each pixel."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from taichi_raster.analysis import lanes
from taichi_raster.analysis.causes import diagnose, hidden_back_faces
from taichi_raster.analysis.lanes import COUNTERS, IDS, LANES, Reading
from taichi_raster.analysis.rows import Rows
from taichi_raster.analysis.stage import Seat, Stage
from taichi_raster.analysis.stations import Station
from taichi_raster.arguments import Array, Size
from taichi_raster.errors import InvalidArgument
from taichi_raster.pipeline import Pipeline
from taichi_raster.render.renderer import Renderer
from taichi_raster.scene.mesh import triangle_count
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Scene
from taichi_raster.text import printable
from taichi_raster.viewer.sight import Sight

Renderers = Callable[[Size], Renderer]
"""It is called before each render, and may raise to call the rest off."""

_MOST_ROWS = 200


def _reading(sight: Sight, renderers: Renderers, scene: Scene, pipeline: Pipeline) -> Reading:
    stage = Stage(scene, pipeline, renderers=renderers)
    return Reading(Seat(stage, [Station("", sight.camera, sight.wish.size)], 0, {}))


def _totals(reading: Reading) -> dict[str, Any]:
    sums = {name: int(reading.columns[f"lanes.{name}"].sum()) for name in LANES}
    parts = list(lanes.part_labels(reading.pipeline.model).items())
    return {"lanes": sums, "parts": parts, "prepass_lanes": reading.prepass_lanes()}


def _worst_rows(
    objects: Sequence[Object], columns: Mapping[str, Array], causes: Sequence[str] | None, selected: int | None
) -> list[dict[str, Any]]:
    """For the page's table: those that waste most, and the selected one."""
    drawn = np.flatnonzero(columns["fragments"])
    chosen = drawn[np.argsort(-columns["lanes.wasted"][drawn], kind="stable")[:_MOST_ROWS]].tolist()
    chosen += [selected] * (selected is not None and selected < len(objects) and selected not in chosen)
    areas = columns["fragments"] / np.maximum(columns["triangles_rasterized"], 1)
    return [
        {
            "path": printable(objects[index].path),
            "names": [printable(objects[index].name)],
            "cause": causes[index] if causes else "none",
            "triangles": triangle_count(objects[index].mesh),
            "pixels_per_triangle": float(areas[index]),
            **{name: int(columns[f"lanes.{name}"][index]) for name in LANES if f"lanes.{name}" in columns},
        }
        for index in chosen
    ]


def estimate(sight: Sight, renderer: Renderer) -> dict[str, Any]:
    """JSON-ready, from one render: the worst objects alone. All of a blended one's lanes count as wasted here."""
    scene = sight.scene
    table = renderer.render(scene, sight.camera, sight.pipeline, outputs=["objects"]).objects
    wasted = 4 * table[lanes.quads_column(sight.pipeline.model)] - table["visible_pixels"]
    rows = _worst_rows(scene.objects, {**table, "lanes.wasted": wasted}, None, sight.selected)
    return {"size": renderer.size, "objects": rows}


def measure_before(sight: Sight, renderers: Renderers) -> dict[str, Any]:
    """JSON-ready: the lanes without the page's switches, and with nothing hidden by it."""
    world = sight.world
    return _totals(_reading(sight, renderers, world.mirror.show(sight.wish.time), world.pipeline))


class Measure:
    """Exact, at the picture's full size."""

    def __init__(self, sight: Sight, renderers: Renderers) -> None:
        self._subject, self._size = (sight.standpoint, sight.switches), sight.wish.size
        reading = _reading(sight, renderers, sight.scene, sight.pipeline)
        parts, frame = reading.parts, reading.frame
        self._objects, self._columns, self.totals = parts.objects, reading.columns, _totals(reading)
        sums = self._columns | {"back_faces": hidden_back_faces(reading, lanes.of_objects)}
        self._causes = diagnose(sums, Rows(parts, "object"), sight.pipeline)
        self._counts = {name: frame[name] for name in (*COUNTERS, "triangle_id")}
        self._counts["lanes"] = frame[lanes.lanes_counter(sight.pipeline.model)]
        self._owners = [frame.object_id]
        if in_front := lanes.front_most(sight.pipeline, parts):
            self._owners.insert(0, reading.render(in_front, IDS).object_id)

    def is_of(self, sight: Sight) -> bool:
        return self._subject == (sight.standpoint, sight.switches)

    def rows(self, selected: int | None) -> list[dict[str, Any]]:
        return _worst_rows(self._objects, self._columns, self._causes, selected)

    def counts_at(self, x: int, y: int) -> dict[str, Any]:
        width, height = self._size
        if x >= width or y >= height:
            raise InvalidArgument(f"pixel {x}, {y} is outside the picture of {width}x{height}")
        owners = dict.fromkeys(int(plane[y, x]) for plane in self._owners)
        paths = [printable(self._objects[owner].path) for owner in owners if owner >= 0]
        counts = {name: int(plane[y, x]) for name, plane in self._counts.items()}
        return {"pixel": f"{x}, {y}", "object": ", over ".join(paths) or None, **counts}
