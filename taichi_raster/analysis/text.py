"""An analysis in words and tables, for the terminal and the page."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from taichi_raster.analysis.causes import CAUSES
from taichi_raster.analysis.gate import first_of
from taichi_raster.analysis.lanes import part_labels, per_pixel
from taichi_raster.analysis.result import rows_of
from taichi_raster.analysis.sizes import size_label
from taichi_raster.options import changed_fields
from taichi_raster.scene.costs import ESTIMATE
from taichi_raster.tables import Table
from taichi_raster.text import counted

_BAR = 24
_DECISIVE = ("model", "order", "prepass", "cull", "occlusion", "samples")
_STACKED = {
    "level_of_detail": "coarser levels of detail lie on top of the finest",
    "collision": "collision meshes are drawn as if they were visible",
}
MODELS = {
    "hiz": "rejects by hi-z",
    "early_z": "tests depth early",
    "late_z": "tests depth late",
    "binning": "rejects by coarse depth from binning",
    "hsr": "removes hidden surfaces",
}
"""What a GPU of each model does."""
_MOTIONS = {
    "given": "the camera is as given",
    "keys": "the camera follows its keyframes",
    "poses": "the camera follows the poses",
    "still": "the camera is not turned",
    "pan": "the camera turns {turn:g} degrees on the spot",
    "orbit": "the camera orbits by {turn:g} degrees",
    "turntable": "the scene turns by {turn:g} degrees",
}


Block: TypeAlias = str | Table
Data: TypeAlias = Mapping[str, Any]


def percent(part: float, whole: float) -> str:
    """Never 0% for something, nor 100% for less than all."""
    share = 100 * part / whole if whole else 0
    if 0 < abs(share) < 0.95:
        return f"{share:.1f}%" if abs(share) >= 0.1 else "<0.1%"
    return ">99%" if 99.5 <= share < 100 else f"{share:.0f}%"


def _bar(part: float, whole: float) -> str:
    return "#" * round(_BAR * part / whole) if whole else ""


def _quoted(pattern: str) -> str:
    """Double quotes work in every shell, but only around harmless characters."""
    return f'"{pattern}"' if re.fullmatch(r"[\w*/. -]+", pattern) else shlex.quote(pattern)


def exclude_flags(note: Data) -> str:
    return " ".join(f"--exclude {_quoted(pattern)}" for pattern in note["exclude"])


def model_of(analysis: Data) -> str:
    return str(analysis["settings"]["pipeline"]["model"])


def scope(analysis: Data) -> str:
    """What was measured, and from where."""
    scene, views, groups = analysis["scene"], analysis["views"], analysis["groups"]
    size = "{}x{}".format(*views[0]["size"])
    if groups[0]["name"]:
        where = f"{counted(groups[0]['views'], 'view')} from all around at {', '.join(each['name'] for each in groups)}"
    else:
        where = f"{views[0]['name'] if len(views) == 1 else counted(len(views), 'view')} at {size}"
    if motion := analysis["settings"]["motion"]:
        where += f"; {_MOTIONS[motion['kind']].format(**motion)}"
    if (model := model_of(analysis)) != "hiz":
        where += f"; on a GPU that {MODELS[model]}"
    return f"{counted(scene['objects'], 'object')}, {counted(scene['triangles'], 'triangle')}; {where}"


def pipeline_words(analysis: Data) -> str:
    """The fields that decide most, and any other that is not the default."""
    fields = analysis["settings"]["pipeline"]
    shown = {name: fields[name] for name in _DECISIVE} | changed_fields(fields)
    tables = {"stencil": "on", "costs": "as given", "query_size": "{}x{}".format(*fields["query_size"])}
    shown |= {name: "on" if value else "off" for name, value in shown.items() if isinstance(value, bool)}
    shown |= {name: tables[name] for name, value in shown.items() if isinstance(value, tuple | dict)}
    return ", ".join(f"{name} {value}" for name, value in shown.items())


def _saving(saved: int, total: int) -> str:
    return f"{'saves' if saved > 0 else 'adds'} {percent(abs(saved), total)}" if saved else "saves nothing"


def effect(advice: Data, analysis: Data) -> str:
    """On the cost, which is the lanes if no material has another than 1."""
    return _saving(advice["cost_saved"], analysis["summary"]["cost"]["total"] + analysis["summary"]["prepass_lanes"])


def early_z_effect(advice: Data) -> str:
    """On a GPU that does not shade the part that hi-z lets through."""
    lanes = advice["work"]["early_z_lanes"]
    return _saving(lanes["before"] - lanes["after"], lanes["before"])


def costs(advice: Data, visible_pixels: int) -> str:
    """What else changes, beside the lanes."""
    work, said = advice["work"], []
    if change := work["triangles"]["after"] - work["triangles"]["before"]:
        said.append(
            f"{percent(abs(change), work['triangles']['before'])} {'more' if change > 0 else 'fewer'} triangles"
        )
    if (change := work["depth_only_fragments"]["after"] - work["depth_only_fragments"]["before"]) > 0:
        said.append(f"{change / max(visible_pixels, 1):.1f} depth-only fragments a pixel")
    if advice["prepass_lanes"]:
        said.append(f"{per_pixel(advice['prepass_lanes'], visible_pixels):.2f} cut-out lanes a pixel in the pre-pass")
    if (change := work["objects_drawn"]["before"] - work["objects_drawn"]["after"]) > 0:
        said.append(f"{percent(change, work['objects_drawn']['before'])} fewer objects drawn")
    if (change := work["culling_triangles"]["after"] - work["culling_triangles"]["before"]) > 0:
        said.append(f"culling draws {counted(change, 'triangle')}")
    return ", ".join(said) or "-"


def picture_change(advice: Data, visible_pixels: int) -> str:
    changed = advice["pixels_changed"]
    said = f"{counted(changed, 'pixel')} ({percent(changed, visible_pixels)})" if changed else "none"
    return said if advice["keeps_picture"] else f"ANOTHER PICTURE: {said}"


def basis(result: Data) -> Iterator[str]:
    """What the figures of an analysis or a scan rest on."""
    if result["losses"]:
        yield f"the figures are incomplete, which --strict would refuse: {first_of(result['losses'])}"
    if result["settings"]["pipeline"]["costs"] == ESTIMATE:
        yield "the costs are estimates from each material's textures and features: give real ones with --costs FILE"
    if unmatched := result["costs"]["unmatched"]:
        yield f"no material matches these patterns of costs: {', '.join(map(repr, unmatched))}"


def notes(analysis: Data) -> Iterator[str]:
    yield from basis(analysis)
    kind, motion = analysis["settings"]["views"], analysis["settings"]["motion"]
    if motion and motion["kind"] == "pan":
        yield "the camera turns away from what it shows: --motion still holds it, and --motion orbit circles the scene"
    if analysis["scene"]["looks_like_a_level"] and kind in ("around", "first camera"):
        why = "half of these views are from below it" if kind == "around" else "one camera shows little of it"
        yield f"this looks like a level, and {why}: `taichi-raster scan` finds its worst places at eye height"
    for note in analysis["stacked"]:
        found = counted(len(note["objects"]), "object")
        yield f"{_STACKED[note['kind']]} ({found}): leave them out with {exclude_flags(note)}"
    if unseen := [row for row in analysis["objects"] if row["cause"] == "never_visible"]:
        triangles = counted(sum(row["triangles"] for row in unseen), "triangle")
        largest = "the largest is " * (len(unseen) > 1) + max(unseen, key=lambda row: row["triangles"])["path"]
        yield f"drawn but never visible: {counted(len(unseen), 'object')} of {triangles} ({largest})"
    if empty := sum(not view["covered_pixels"] for view in analysis["views"]):
        yield f"nothing shows in {empty} of the {len(analysis['views'])} views"
    if analysis["settings"]["views"] == "first camera" and analysis["scene"]["cameras"] > 1:
        yield f"the file has {analysis['scene']['cameras']} cameras: --camera all measures through each"


def _lines_of(summary: Data, model: str) -> dict[str, int]:
    """The parts of the lanes by their labels. Transparent ones get a line of their own."""
    lines = {}
    for part, label in part_labels(model).items():
        lines[label] = summary["lanes"][part]
        if part == "overdrawn":
            lines[label] -= summary["transparent_lanes"]
            lines["transparent"] = summary["transparent_lanes"]
    return lines | {"total": summary["lanes"]["total"]}


def further_figures(analysis: Data) -> Iterator[str]:
    summary, views = analysis["summary"], len(analysis["views"])
    lanes, pixels = summary["lanes"]["total"], summary["visible_pixels"]
    if summary["sorted_lanes"] != lanes:
        sorted_lanes = per_pixel(summary["sorted_lanes"], pixels)
        yield f"objects are in the file's order; sorted front to back, as in an engine, it takes {sorted_lanes:.2f}"
    if summary["prepass_lanes"]:
        yield f"the pre-pass shades {per_pixel(summary['prepass_lanes'], pixels):.2f} more, for the alpha of cut-outs"
    if analysis["costs"]["weighted"]:
        yield f"weighted by their materials, they cost {per_pixel(summary['cost']['total'], pixels):.2f} a pixel"
    most = max(view["draw_calls"] for view in analysis["views"])
    yield counted(most, "draw call") + " in the view with the most" * (views > 1)


def _lanes(analysis: Data) -> Iterator[Block]:
    summary, groups = analysis["summary"], analysis["groups"]
    ratio = summary["lanes_per_pixel"]["total"]
    yield f"{ratio:.2f} lanes are shaded for each visible pixel, where 1.00 would waste nothing"
    shown = groups if len(groups) > 1 else []
    columns = [(_lines_of(each, model_of(analysis)), each["visible_pixels"]) for each in (summary, *shown)]
    rows = [
        [
            label,
            *(f"{per_pixel(lines[label], pixels):.2f}" for lines, pixels in columns),
            percent(lanes, summary["lanes"]["total"]),
            _bar(lanes, summary["lanes"]["total"]) if label != "total" else "",
        ]
        for label, lanes in columns[0][0].items()
        if lanes or label != "transparent"
    ]
    headings = ["lanes", "all views" if shown else "a pixel", *(f"at {group['name']}" for group in shown), "share", ""]
    yield Table(headings, rows, left=["lanes", ""])
    yield from further_figures(analysis)
    if len(analysis["views"]) > 1:
        worst = analysis["views"][summary["worst_view"]]
        yield f"worst view: {worst['name']}, with {worst['lanes_per_pixel']['total']:.2f} lanes a pixel"


def row_label(row: Data) -> str:
    return str(row["path"]) + (f" ({row['objects']:,} objects)" if row.get("objects", 1) > 1 else "")


def worst_table(rows: Sequence[Data], wasted: int, by: str, *, weighted: bool) -> Table:
    """`wasted` is the cost that all rows waste, listed or not."""
    columns: dict[str, Callable[[Data], str]] = {
        "wasted cost": lambda row: f"{row['cost']['wasted']:,}",
        "wasted lanes": lambda row: f"{row['lanes']['wasted']:,}",
        "share": lambda row: percent(row["cost"]["wasted"], wasted),
        "if sorted": lambda row: f"{max(row['sorted_lanes'] - row['lanes']['visible'], 0):,}",
        "triangles": lambda row: f"{row['triangles']:,}",
        "px/triangle": lambda row: f"{row['pixels_per_triangle']:,.1f}",
        "likely cause": lambda row: CAUSES[row["cause"]].label,
        by: row_label,
    }
    if not weighted:
        del columns["wasted cost"]
    if all(row["sorted_lanes"] == row["lanes"]["total"] for row in rows):
        del columns["if sorted"]
    return Table(list(columns), [[cell(row) for cell in columns.values()] for row in rows], left=["likely cause", by])


def worst_rows(rows: Sequence[Data], top: int) -> list[Data]:
    return [row for row in rows[:top] if row["lanes"]["wasted"] or row["cause"] == "never_visible"]


def remedies(rows: Iterable[Data]) -> list[str]:
    causes = map(CAUSES.__getitem__, dict.fromkeys(row["cause"] for row in rows))
    return [f"  {cause.label}: {cause.remedy}" for cause in causes if cause.remedy]


def _worst(analysis: Data, top: int) -> Iterator[Block]:
    if worst := worst_rows(rows_of(analysis), top):
        wasted, by = analysis["summary"]["cost"]["wasted"], analysis["settings"]["by"]
        yield worst_table(worst, wasted, by, weighted=analysis["costs"]["weighted"])
        yield from remedies(worst)


def _sizes(analysis: Data) -> Iterator[Block]:
    groups = analysis["groups"] if len(analysis["groups"]) > 1 else []
    histograms = [analysis["triangle_sizes"], *(group["triangle_sizes"] for group in groups)]
    totals = [sum(record["triangles"] for record in histogram) for histogram in histograms]
    pixels = sum(record["pixels"] for record in histograms[0])
    rows = [
        [
            size_label(records[0]),
            percent(records[0]["pixels"], pixels),
            *(percent(record["triangles"], total) for record, total in zip(records, totals, strict=True)),
            _bar(records[0]["triangles"], totals[0]),
        ]
        for records in zip(*histograms, strict=True)
    ]
    if pixels:
        headings = ["triangle area, px", "of pixels", "of triangles", *(f"at {group['name']}" for group in groups), ""]
        yield Table(headings, rows, left=[headings[0], ""])


def _advice(analysis: Data) -> Iterator[Block]:
    pixels, compares = analysis["summary"]["visible_pixels"], model_of(analysis) == "hiz"
    rows = [
        [
            each["flags"],
            effect(each, analysis),
            f"{each['lanes_per_pixel']:.2f}",
            *[early_z_effect(each)] * compares,
            picture_change(each, pixels),
            costs(each, pixels),
        ]
        for each in analysis["advice"]
    ]
    if rows:
        saved = "cost" if analysis["costs"]["weighted"] else "lanes"
        headings = ["measured advice", saved, "a pixel", *["with early z"] * compares, "picture changes", "other work"]
        yield Table(headings, rows, left=[*headings[:2], *headings[3:]])


def summary(analysis: Data, top: int) -> list[list[Block]]:
    """Paragraphs, with the `top` worst objects."""
    heading = f"{analysis['source']}: {scope(analysis)}" if analysis["source"] else scope(analysis)
    parts = (_lanes(analysis), _worst(analysis, top), _sizes(analysis), _advice(analysis))
    paragraphs: list[list[Block]] = [[heading], *map(list, parts), [f"note: {note}" for note in notes(analysis)]]
    return [paragraph for paragraph in paragraphs if paragraph]
