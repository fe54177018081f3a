"""Gathering what the HTML page shows: an analysis in words, and the images of its worst views."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from taichi_raster.analysis import budgets, text
from taichi_raster.analysis.causes import CAUSES
from taichi_raster.analysis.lanes import COUNTERS, IDS, front_most, lanes_counter, part_labels
from taichi_raster.analysis.result import Analysis, rows_of
from taichi_raster.analysis.rows import Rows, summed
from taichi_raster.analysis.sizes import size_label
from taichi_raster.analysis.stage import Stage
from taichi_raster.analysis.stations import Station
from taichi_raster.arguments import Array
from taichi_raster.frame import Frame
from taichi_raster.output.report import Picture, render_page
from taichi_raster.scene import portable
from taichi_raster.scene.scene import Scene
from taichi_raster.text import printable

_ALL_PICTURED = 4
"""Up to this many views, each is in the page."""
_WORST_ROWS = 20
_MOST_PIXELS = 48 * 1280 * 720
"""They make a page of about 70 MB."""
_MOST_LAYERS = 6
"""How many blended rows of a view get an image of their own. The others show only where they are in front."""


def _failed_views(analysis: Analysis) -> list[int]:
    """Each budget's worst, then each one's second worst, and so on."""
    ranks = itertools.zip_longest(*(verdict["failed_views"] for verdict in analysis["budgets"]))
    return [index for index in dict.fromkeys(itertools.chain(*ranks)) if index is not None]


def _pictured(analysis: Analysis) -> list[int]:
    """The worst view of all, of each group, budget and top row; and the others that fail a budget, while they fit."""
    views = analysis["views"]
    if len(views) <= _ALL_PICTURED:
        return list(range(len(views)))
    sums = [analysis["summary"], *analysis["groups"], *rows_of(analysis)[:_WORST_ROWS]]
    chosen = {each["worst_view"] for each in sums if each["worst_view"] is not None}
    chosen.update(index for verdict in analysis["budgets"] for index in verdict["failed_views"][:1])
    pixels = sum(math.prod(views[index]["size"]) for index in chosen)
    for index in (index for index in _failed_views(analysis) if index not in chosen):
        if (pixels := pixels + math.prod(views[index]["size"])) <= _MOST_PIXELS:
            chosen.add(index)
    return sorted(chosen)


def _screen_boxes(scene: Scene, station: Station, covers: Array) -> Array:
    """Left, top, right and bottom around the objects in `covers`, to point at those that own no pixel."""
    objects = [scene.objects[index] for index in covers.tolist()]
    corners = portable.box_corners(np.array([obj.mesh.bounds for obj in objects], np.float64).reshape(-1, 2, 3))
    to_clip = portable.matmul(station.camera.projection(station.size), station.camera.view)
    matrices = portable.matmul(to_clip, np.array([obj.transform for obj in objects]).reshape(-1, 4, 4))
    clip = portable.transform_points(matrices[:, None], corners)
    with np.errstate(all="ignore"):
        pixels = np.nan_to_num((clip[..., :2] / clip[..., 3:] * (1, -1) + 1) / 2).clip(0, 1) * station.size
    boxes = np.hstack([np.floor(pixels.min(axis=1)), np.ceil(pixels.max(axis=1))]).astype(np.int64)
    boxes[(clip[..., 3] <= 0).any(axis=1)] = (0, 0, *station.size)
    return boxes


def _layers(stage: Stage, rows: Rows, station: Station, frame: Frame) -> dict[int, Array]:
    """Counters count whole objects, so a row that shares its objects with another has no layer."""
    parts, called = stage.parts, stage.parts.of_calls(frame)
    shaded = summed(frame.draw_calls["shaded"] * parts.blended[called], rows.of_part[called], len(rows))
    layers = {}
    for row in np.argsort(-shaded, kind="stable")[: min(np.count_nonzero(shaded), _MOST_LAYERS)].tolist():
        members = np.unique(parts.object[rows.of_part == row])
        if (rows.of_part[np.isin(parts.object, members)] == row).all():
            layers[row] = stage.render(station, ["overdraw"], count=members.tolist()).overdraw
    return layers


def _picture(stage: Stage, rows: Rows, index: int, station: Station) -> Picture:
    counters = (*COUNTERS, *["shading_cost"] * stage.parts.are_weighted)
    frame = stage.render(station, ("draw_calls", *counters, *IDS, "color"))
    covers = stage.parts.of_calls(frame)[frame.draw_calls["fragments"] > 0]
    boxes: dict[int, list[int]] = {}
    own_boxes = _screen_boxes(stage.scene, station, stage.parts.object[covers])
    for row, box in zip(rows.of_part[covers].tolist(), own_boxes.tolist(), strict=True):
        other = boxes.get(row, box)
        boxes[row] = [*map(min, box[:2], other[:2]), *map(max, box[2:], other[2:])]
    planes = {name: frame[name] for name in (*counters, *IDS)} | {"object_id": rows.image(frame)}
    if in_front := front_most(stage.pipeline, stage.parts):
        planes["front"] = rows.image(stage.render(station, IDS, pipeline=in_front))
    return Picture(index, frame.color, planes, _layers(stage, rows, station, frame), boxes)


def _listed_rows(analysis: Analysis, rows: Rows) -> list[dict[str, Any]]:
    """Without those that are excluded, and so were never drawn. The filter also knows a row by its objects' `names`."""
    shown = rows.of_parts(np.array([obj.visible for obj in rows.parts.objects], np.int64)[rows.parts.object])
    kept = [row for row in rows_of(analysis) if shown[row["index"]] or row["fragments"]]
    members = [[rows.parts.objects[index] for index in own] for own in rows.members]
    names = [list(dict.fromkeys(name for obj in own for name in (obj.name, obj.path))) for own in members]
    return [row | {"path": text.row_label(row), "names": names[row["index"]]} for row in kept]


def _budgets(analysis: Analysis, rows: Rows, pictured: Sequence[int]) -> Iterator[tuple[str, list[Any]]]:
    """Each verdict's outcome, and the pieces of its line with the attributes of those that are links."""
    views = {analysis["views"][index]["name"]: index for index in pictured}
    of_object = {rows.parts.objects[index].path: row for row, own in enumerate(rows.members) for index in own}
    of_row = {path: row for row, path in enumerate(rows.paths)}
    for verdict in analysis["budgets"]:
        view, linked = views.get(verdict["view"]), []
        for words, kind, name in budgets.pieces(verdict, analysis["losses"]):
            goal: dict[str, Any] = {"data-view": view} if kind and view is not None else {}
            if kind == "path":
                goal["data-object"] = of_row.get(name, of_object.get(name))
            elif kind == "pattern":
                goal["data-pattern"] = printable(name)
            linked.append((printable(words), goal))
        if len(failed := verdict["failed_views"]) > 1:
            unseen = len(set(failed) - set(pictured))
            linked.append(
                (
                    f"; it fails in {len(failed):,} views"
                    + f", of which {unseen:,} have no picture here" * bool(unseen),
                    {},
                )
            )
        yield budgets.outcome_of(verdict, analysis["losses"]), linked


def _words(analysis: Analysis, rows: Rows, pictured: Sequence[int]) -> dict[str, Any]:
    pixels, model = analysis["summary"]["visible_pixels"], text.model_of(analysis)
    advice = [
        each
        | {
            "effect": text.effect(each, analysis),
            "early_z_effect": text.early_z_effect(each),
            "costs": text.costs(each, pixels),
            "picture": text.picture_change(each, pixels),
        }
        for each in analysis["advice"]
    ]
    return {
        "scope": text.scope(analysis),
        "parts": part_labels(model),
        "rows": _listed_rows(analysis, rows),
        "failed_views": _failed_views(analysis),
        "pipeline": text.pipeline_words(analysis),
        "lanes_counter": lanes_counter(model),
        "gpu": text.MODELS[model],
        "figures": list(text.further_figures(analysis)),
        "causes": {key: cause._asdict() for key, cause in CAUSES.items()},
        "notes": list(text.notes(analysis)),
        "budgets": list(_budgets(analysis, rows, pictured)),
        "advice": advice,
        "sizes": [size_label(record) for record in analysis["triangle_sizes"]],
        "percent": text.percent,
    }


def page(analysis: Analysis, stage: Stage, stations: Sequence[Station]) -> str:
    rows, pictured = Rows(stage.parts, analysis["settings"]["by"]), _pictured(analysis)
    pictures = [_picture(stage, rows, index, stations[index]) for index in pictured]
    return render_page(analysis, _words(analysis, rows, pictured), pictures)
