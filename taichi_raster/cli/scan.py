"""`taichi-raster scan`: a level's worst places, without being given a camera."""

from typing import Annotated, Any

import typer

from taichi_raster.cli import measuring, options, terminal, values
from taichi_raster.cli.groups import with_groups
from taichi_raster.cli.options import Device, given, option

_SPACING = "Between places. Default: twice the height, and more in a large level."
_BUDGET = "Such as 'draw_calls<=900', searched for over the whole level. Exit code 1 if it fails. Repeatable."


def _search(
    spacing: Annotated[float | None, option("Places", "DISTANCE", _SPACING)] = None,
    height: Annotated[float | None, option("Places", "DISTANCE", "Of the eye above the floor: 1.7 (default).")] = None,
    region: Annotated[str | None, option("Places", "X,Y,Z,X,Y,Z", "The box that the floors lie in.")] = None,
    size: Annotated[str | None, option("Places", "WxH", "Of the frame: 1280x720 (default).")] = None,
    fov: Annotated[
        float | None, option("Places", "DEGREES", "The vertical field of view: 60 (default).", "--fov", "--fov-y")
    ] = None,
    time: Annotated[float | None, option("Places", "SECONDS", "The scene's time.")] = None,
    spots: Annotated[int | None, option("Result", "N", "How many of the worst to report: 8 (default).")] = None,
) -> dict[str, Any]:
    keys = given(**locals())
    return keys | given(region=region and values.box(region, "--region"), size=size and values.size(size))


def _files(
    html: Annotated[str | None, option("Result", "FILE", "Also write a self-contained page.")] = None,
    map: Annotated[str | None, option("Result", "FILE", "Write the cost map, as PNG.", "--map", "-o")] = None,
    pictures: Annotated[str | None, option("Result", "FILE", "Write each spot's picture, as spot_%d.png.")] = None,
) -> dict[str, Any]:
    return given(**locals())


@with_groups(
    source=options.scene_keys,
    search=_search,
    files=_files,
    pipeline=options.pipeline_keys,
    device=options.device_options,
    where=options.cluster_options,
)
def scan(
    source: dict[str, Any],
    search: dict[str, Any],
    files: dict[str, Any],
    pipeline: dict[str, Any],
    device: Device,
    where: dict[str, Any],
    budget: Annotated[list[str] | None, option("Result", "BUDGET", _BUDGET, "--budget", "--budgets")] = None,
    as_json: Annotated[bool, option("Result", None, "Print all of it as JSON.", "--json")] = False,
    by: measuring.By = "object",
    strict: measuring.Strict = False,
) -> None:
    """Find the places where a level costs most, by looking around from every floor at eye height."""
    from taichi_raster.analysis.scan import entry, result

    path, settings = source.pop("path"), {**search, **files, **device._asdict(), **where}
    with terminal.progress() as progress:
        found = entry.scan(
            path, pipeline, budgets=budget or (), by=by, strict=strict, load=source, progress=progress, **settings
        )
    if as_json:
        print(found.to_json())
    else:
        measuring.show(result.summary(found))
    measuring.print_verdicts([found], aside=as_json, named=False)
    if files and not as_json:
        terminal.say(f"wrote {', '.join(files.values())}")
    if not found.passed:
        raise typer.Exit(measuring.FAILED)
