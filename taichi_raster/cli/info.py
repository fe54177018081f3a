"""`taichi-raster info`: what a scene holds."""

import json
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from taichi_raster.cli import options, terminal
from taichi_raster.cli.groups import with_groups
from taichi_raster.cli.options import SceneLoader
from taichi_raster.text import counted

_COLUMNS = {
    "objects": ("triangles", "vertices", "visible", "materials", "path"),
    "materials": ("alpha_mode", "double_sided", "unlit", "textured", "color", "name"),
    "cameras": ("projection", "fov_y", "near", "far", "eye", "name"),
    "clips": ("duration", "name"),
}


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ",".join(map(_cell, value))
    if isinstance(value, float):
        return f"{value + 0:.6g}"
    return "-" if value is None else str(value)


def _print_section(kind: str, rows: Iterable[dict[str, Any]]) -> None:
    columns = _COLUMNS[kind]
    heading = kind.removesuffix("s")
    cells = [[row["index"], *(_cell(row[column]) for column in columns)] for row in rows]
    if cells:
        print()
        terminal.table([heading, *columns], cells, right=[heading, "triangles", "vertices", "duration"])


@with_groups(load_scene=options.scene_options)
def info(
    load_scene: SceneLoader,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
) -> None:
    """List a scene's objects, materials, cameras, clips and bounds."""
    from taichi_raster.output.inventory import inventory

    facts = inventory(load_scene())
    if as_json:
        print(json.dumps(facts, indent=2, allow_nan=False))
        return
    counts = [counted(len(facts[kind]), kind.removesuffix("s")) for kind in _COLUMNS]
    terminal.say(", ".join([counted(facts["triangles"], "triangle"), *counts]))
    terminal.say("bounds: {} to {}".format(*map(_cell, facts["bounds"])))
    for kind in _COLUMNS:
        _print_section(kind, facts[kind])
