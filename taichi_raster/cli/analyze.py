"""`taichi-raster analyze`: where the shading goes, what would save it, and whether budgets hold."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from taichi_raster.cli import measuring, options, terminal
from taichi_raster.cli.groups import with_groups
from taichi_raster.cli.options import Device, option
from taichi_raster.errors import InvalidArgument

if TYPE_CHECKING:
    from taichi_raster.analysis.ranking import Ranking
    from taichi_raster.analysis.result import Analysis
    from taichi_raster.analysis.stations import Views
    from taichi_raster.scene.viewpoint import Viewpoint

_SCENES = "A model, a shot file or builtin:NAME. Several, or a folder, are ranked. --camera all takes every camera."
_BUDGET = "Such as 'quad_overdraw.mean<=3' or 'tree*:lanes.wasted<=5000'. Exit code 1 if it fails. Repeatable."
_ADVICE = "Render the alternatives. On by default, except for a ranking's table and --csv."


def _point_to_optimize(analysis: "Analysis", views: "Views", load: dict[str, Any], device: Device) -> None:
    from taichi_raster.optimizer.teaser import teaser

    if note := teaser(analysis, views, load, device.backend, device.threads):
        terminal.say(f"note: {note}")


@with_groups(
    chosen=measuring.view_keys,
    load=measuring.load_keys,
    viewpoint=options.camera_options,
    moves=options.motion_keys,
    pipeline=options.pipeline_keys,
    device=options.device_options,
)
def analyze(
    paths: Annotated[list[str], typer.Argument(metavar="SCENE...", help=_SCENES)],
    *,
    budget: Annotated[list[str] | None, option("Result", "BUDGET", _BUDGET, "--budget", "--budgets")] = None,
    as_json: Annotated[bool, option("Result", None, "Print all of it as JSON.", "--json")] = False,
    as_csv: Annotated[bool, option("Result", None, "Print the objects as CSV.", "--csv")] = False,
    html: Annotated[str | None, option("Result", "FILE", "Also write a self-contained page.")] = None,
    advice: Annotated[bool | None, option("Result", None, _ADVICE)] = None,
    top: measuring.Top = 8,
    by: measuring.By = "object",
    strict: measuring.Strict = False,
    chosen: dict[str, Any],
    load: dict[str, Any],
    viewpoint: "Viewpoint",
    moves: dict[str, Any],
    pipeline: dict[str, Any],
    device: Device,
) -> None:
    """Count where a scene's shading goes, measure what would save it, and check budgets."""
    from taichi_raster.analysis import budgets, entry, ranking, text
    from taichi_raster.analysis.stations import Views
    from taichi_raster.analysis.subject import Subject
    from taichi_raster.backend import adapters
    from taichi_raster.pipeline import Pipeline

    measuring.check_result_options(top, by, json=as_json, csv=as_csv)
    views, parsed = Views(camera=viewpoint, moves=moves, **chosen), budgets.parse(budget or ())
    files, skipped = ranking.find_models(paths)
    ranked = len(paths) > 1 or files != paths
    if ranked and html is not None:
        raise InvalidArgument("--html describes one scene: name one file")
    entry.check_output(html, "the report", ".html", ".htm")
    # A bad flag is one error, not one for each file.
    Pipeline(**pipeline)
    adapters.parse(device.backend)
    if advice is None:
        advice = as_json or html is not None or not (ranked or as_csv)
    settings: dict[str, Any] = {"budgets": parsed, "advice": advice, "html": html, "by": by, "strict": strict}
    settings |= device._asdict()

    def analyze_file(file: str, **more: Any) -> "Analysis":
        return entry.analyze_subject(Subject(file, views, pipeline=pipeline, load=load), **settings, **more)

    result: Ranking | Analysis
    with terminal.progress() as progress:
        if ranked:
            result = ranking.rank(files, skipped, analyze_file, lambda done: progress(done, len(files)), strict=strict)
        else:
            result = analyze_file(files[0], progress=progress)
    analyses, errors, _ = result if isinstance(result, ranking.Ranking) else ([result], {}, {})

    if as_json:
        print(result.to_json())
    elif as_csv:
        print(result.to_csv(), end="")
    else:
        measuring.show([[result.table()]] if isinstance(result, ranking.Ranking) else text.summary(result, top))
        if advice and not isinstance(result, ranking.Ranking):
            _point_to_optimize(result, views, load, device)
    measuring.print_verdicts(analyses, aside=as_json or as_csv, named=ranked)
    if html is not None and not (as_json or as_csv):
        terminal.say(f"wrote {html}")
    for file, message in errors.items():
        terminal.report("error", f"{file}: {message}")
    if errors or not all(analysis.passed for analysis in analyses):
        raise typer.Exit(measuring.BROKEN if errors else measuring.FAILED)
