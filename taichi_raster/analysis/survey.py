"""Measuring view after view, and summing what they show."""

from __future__ import annotations

import dataclasses
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from taichi_raster.analysis.advice import Adviser
from taichi_raster.analysis.budgets import Audit, Budget
from taichi_raster.analysis.causes import diagnose, hidden_back_faces
from taichi_raster.analysis.gate import losses_of
from taichi_raster.analysis.lanes import EXTRAS, LANES, TALLIES, TRIANGLES, Reading, lane_figures, of_objects
from taichi_raster.analysis.result import FORMAT, TABLE_KEYS, VERSION, Analysis
from taichi_raster.analysis.rows import Rows
from taichi_raster.analysis.scan.floors import looks_like_a_level
from taichi_raster.analysis.sizes import BINS, count_sizes, size_records
from taichi_raster.analysis.stacked import stacked_meshes
from taichi_raster.analysis.stage import Stage
from taichi_raster.analysis.stations import Station
from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument
from taichi_raster.pipeline import Pipeline
from taichi_raster.scene import costs

Progress = Callable[[int, int], None]
"""Called with the number of views done, and that of all."""
_SUMMED = ("covered_pixels", *TRIANGLES, *EXTRAS, "prepass_lanes", "sorted_lanes")


def _summary(views: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Sums over views, and the index of the one with the most lanes for each visible pixel."""
    lanes = {name: sum(view["lanes"][name] for view in views) for name in LANES}
    worst = max(views, key=lambda view: (view["visible_pixels"] > 0, view["lanes_per_pixel"]["total"]))
    sums = {name: sum(view[name] for view in views) for name in _SUMMED}
    cost = {name: sum(view["cost"][name] for view in views) for name in ("total", "wasted")}
    return {"views": len(views), "worst_view": worst["index"], **lane_figures(lanes), **sums, "cost": cost}


class _Ledger:
    """Each row's sums over the views."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self._sums: dict[str, Array] = defaultdict(lambda: np.zeros(len(rows), np.int64))
        self._most, self._worst_view = np.zeros((2, len(rows)), np.int64)

    def add(self, index: int, reading: Reading, *, explains: bool) -> None:
        columns, tallies = reading.columns_of(self.rows), reading.tallies_for(self.rows)
        if explains:
            further = {"back_faces": hidden_back_faces(reading, tallies), "sorted_lanes": reading.sorted_lanes(tallies)}
            columns |= self.rows.gather(further)
        for name, column in columns.items():
            self._sums[name] += column
        worse = columns["lanes.wasted"] > self._most
        self._most[worse], self._worst_view[worse] = columns["lanes.wasted"][worse], index

    def records(self, pipeline: Pipeline) -> list[dict[str, Any]]:
        """Worst first. Among equals, what is drawn and never seen still wastes its triangles."""
        rows, tallied = self.rows, [name for name in (*TALLIES, *EXTRAS, "sorted_lanes") if name in self._sums]
        causes, contents = diagnose(self._sums, rows, pipeline), rows.contents()
        sums, worst_views = {name: column.tolist() for name, column in self._sums.items()}, self._worst_view.tolist()
        triangles = rows.of_parts(rows.parts.triangles).tolist()
        records: list[dict[str, Any]] = [
            {
                "index": i,
                "name": rows.names[i],
                "path": rows.paths[i],
                "cause": causes[i],
                "lanes": {name: sums[f"lanes.{name}"][i] for name in LANES},
                "worst_view": worst_views[i] if sums["lanes.wasted"][i] else None,
                "triangles": triangles[i],
                "pixels_per_triangle": sums["fragments"][i] / max(sums["triangles_rasterized"][i], 1),
                **{name: sums[name][i] for name in tallied},
                "cost": {name: sums[f"cost.{name}"][i] for name in ("total", "wasted")},
                "content": contents[i],
            }
            for i in range(len(rows))
        ]
        for record, members in zip(records, () if rows.kind == "object" else rows.members, strict=False):
            record["objects"] = len(members)
        return sorted(records, key=lambda row: (-row["cost"]["wasted"], row["cause"] != "never_visible"))


def _materials(stage: Stage) -> dict[str, Any]:
    """Whether any costs other than 1, and the patterns that set no cost."""
    given, materials = stage.pipeline.costs, stage.parts.materials
    patterns = [pattern for pattern, _ in given] if isinstance(given, tuple) else []
    return {
        "weighted": stage.parts.are_weighted,
        "unmatched": [each for each in patterns if not any(costs.matches(each, material) for material in materials)],
    }


def survey(
    stage: Stage,
    stations: Sequence[Station],
    *,
    source: str | None = None,
    kind: str = "cameras",
    motion: Mapping[str, Any] | None = None,
    by: str = "object",
    budgets: Sequence[Budget] = (),
    advice: bool = True,
    explains: bool = True,
    progress: Progress | None = None,
) -> Analysis:
    """Measure a stage from each station. `source`, the `kind` of views and their `motion` are only recorded.

    explains: False spares the renders that only the causes and the sorted lanes need, which then mean nothing.
    """
    start, scene = time.perf_counter(), stage.scene
    scene.pose(stations[0].time)
    ledgers = {each: _Ledger(Rows(stage.parts, each)) for each in dict.fromkeys(["object", by])}
    audits = [Audit(budget, scene, ledgers[by].rows) for budget in budgets]
    adviser = Adviser(stage.pipeline, stage.parts) if advice else None
    views: list[dict[str, Any]] = []
    sizes: dict[str, Array] = defaultdict(lambda: np.zeros((2, BINS), np.int64))
    for index, seat in enumerate(stage.seats(stations)):
        if progress:
            progress(index, len(stations))
        reading, station = Reading(seat), seat.station
        sorted_lanes = int(reading.sorted_lanes(of_objects).sum()) if explains else 0
        views.append({"index": index, **station.record(), **reading.figures, "sorted_lanes": sorted_lanes})
        sizes[station.group] += count_sizes(reading.frame)
        for ledger in ledgers.values():
            ledger.add(index, reading, explains=explains)
        for audit in audits:
            audit.add(reading)
        if adviser:
            adviser.add(reading)
    if progress:
        progress(len(stations), len(stations))
    if not any(view["covered_pixels"] for view in views):
        raise InvalidArgument("the scene covers no pixel in any view, so there is nothing to measure: check the camera")

    groups = [
        {
            "name": name,
            **_summary([view for view in views if view["group"] == name]),
            "triangle_sizes": size_records(counts),
        }
        for name, counts in sizes.items()
    ]
    shown, losses = [obj for obj in scene.objects if obj.visible], losses_of(scene, stage.pipeline)
    settings = {"pipeline": dataclasses.asdict(stage.pipeline), "views": kind, "advice": advice}
    return Analysis(
        {
            "format": FORMAT,
            "version": VERSION,
            "source": source,
            "backend": reading.frame.stats["backend"],
            "timings": {"seconds": round(time.perf_counter() - start, 3)},
            "settings": settings | {"motion": motion, "by": by},
            "scene": {
                "objects": len(shown),
                "triangles": sum(len(obj.mesh.triangles) for obj in shown),
                "cameras": len(scene.cameras),
                "looks_like_a_level": looks_like_a_level(stage.parts.objects),
            },
            "warnings": list(map(str, scene.warnings)),
            "losses": losses,
            "costs": _materials(stage),
            "stacked": stacked_meshes(scene),
            "summary": _summary(views),
            "budgets": [audit.verdict(losses) | {"failed_views": audit.failed_views} for audit in audits],
            "advice": adviser.records() if adviser else [],
            "triangle_sizes": size_records(np.sum(list(sizes.values()), axis=0)),
            "groups": groups,
            "views": views,
            **{TABLE_KEYS[each]: ledger.records(stage.pipeline) for each, ledger in ledgers.items()},
        }
    )
