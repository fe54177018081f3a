"""`taichi-raster precision`: what each depth format and mode resolves."""

import inspect
from typing import TYPE_CHECKING, Annotated, Any

import typer

from taichi_raster.cli import options, terminal, values
from taichi_raster.cli.groups import with_groups
from taichi_raster.cli.options import Device, SceneLoader, given, option
from taichi_raster.errors import InvalidArgument

if TYPE_CHECKING:
    from taichi_raster.diagnostics.precision import Precision
    from taichi_raster.scene.viewpoint import Viewpoint


def _refuse_without_scene(**flags: Any) -> None:
    for name in given(**flags):
        raise InvalidArgument(f"--{name.replace('_', '-')} needs a SCENE")


def _optional_scene(path: str | None, **flags: Any) -> SceneLoader | None:
    if path is not None:
        return options.scene_options(path, **flags)
    _refuse_without_scene(**flags)
    return None


_path, *_flags = inspect.signature(options.scene_options).parameters.values()
_optional_scene.__signature__ = inspect.Signature([_path.replace(default=None), *_flags])  # type: ignore[attr-defined]


def _print_gaps(study: "Precision") -> None:
    from taichi_raster.diagnostics.depth_steps import distinct_formats

    headings = [f"at {distance:g}" for distance in study.distances]
    headings += [] if study.wrong_pixels is None else ["wrong pixels"]
    rows = []
    for names in distinct_formats():
        for mode, gaps in study.gaps[names[0]].items():
            wrong = [] if study.wrong_pixels is None else [f"{study.wrong_pixels[names[0]][mode]:,}"]
            rows.append([", ".join(names), mode, *(f"{gap:.3g}" for gap in gaps), *wrong])
    terminal.say(f"The smallest gap resolved at each distance, with near {study.near:g} and far {study.far:g}:")
    terminal.table(["format", "mode", *headings], rows, right=headings)
    if study.covered_pixels is not None:
        terminal.say(f"Of {study.covered_pixels:,} covered pixels, a wrong one differs from d32f reversed_z.")


def _print_advice(study: "Precision") -> None:
    for fraction, distance, share in study.shares:
        part = "Everything" if fraction is None else f"The nearest {fraction:.0%} of the distance,"
        terminal.say(f"{part} up to {distance:.4g}{',' * bool(fraction)} takes {share:.1%} of the z range.")
    if study.largest_near is not None:
        clipped = " The present one clips geometry." if study.near > study.largest_near else ""
        terminal.say(f"The largest near plane that clips nothing is {study.largest_near:.6g}.{clipped}")


@with_groups(load_scene=_optional_scene, viewpoint=options.camera_options, device=options.device_options)
def precision(
    load_scene: SceneLoader | None,
    viewpoint: "Viewpoint",
    device: Device,
    plot: Annotated[str | None, option("Study", "FILE", "Plot to a PNG, SVG or PDF.", "--output", "-o")] = None,
    at: Annotated[
        list[float] | None, option("Study", "DISTANCE", "Tabulate this distance. Repeatable.", "--distances", "--at")
    ] = None,
    size: Annotated[str | None, option("Study", "WxH", "Of the frames compared: 1280x720 (default).")] = None,
    time: Annotated[float | None, option("Study", "SECONDS", "The scene's time.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
) -> None:
    """Show what each depth format and mode resolves, for --near and --far or for a scene's camera."""
    from taichi_raster import arguments
    from taichi_raster.diagnostics.precision import precision
    from taichi_raster.diagnostics.precision_plot import check_plot_path
    from taichi_raster.formats import files_of
    from taichi_raster.output.inputs import check_spared

    if plot is not None:
        check_plot_path(plot)
    if load_scene is None:
        _refuse_without_scene(**vars(viewpoint) | {"near": None, "far": None}, size=size, time=time)
        if viewpoint.near is None or viewpoint.far is None:
            raise InvalidArgument("name a SCENE, or give both --near and --far")
        study = precision(near=viewpoint.near, far=viewpoint.far, distances=at or None)
    else:
        frame_size, scene = arguments.size(values.size(size or "1280x720")), load_scene()
        check_spared(files_of(scene), plot)
        scene.pose(time or 0)
        camera = viewpoint.follow(scene, frame_size)(0)
        study = precision(scene, camera, distances=at or None, size=frame_size, time=time or 0, **device._asdict())
    if plot is not None:
        study.plot(plot)
    if as_json:
        print(study.to_json())
        return
    _print_gaps(study)
    print()
    _print_advice(study)
    if plot is not None:
        terminal.say(f"wrote {plot}")
