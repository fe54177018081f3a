"""`taichi-raster render`: a scene to a picture, a sequence, a video or raw arrays."""

from typing import TYPE_CHECKING, Annotated, Any

from taichi_raster.cli import options, terminal, values
from taichi_raster.cli.groups import with_groups
from taichi_raster.cli.options import Device, SceneLoader, given, option
from taichi_raster.errors import InvalidArgument
from taichi_raster.views.text import counted

if TYPE_CHECKING:
    from taichi_raster.output.viewpoint import Viewpoint
    from taichi_raster.pipeline import Pipeline
    from taichi_raster.views.z_fighting import Fight

_OUT = "a.png, dir/%04d.png, a.mp4, a.webm, a.gif, or a.npz for raw arrays."
_VIEWS = (
    "Separated by commas; several make a grid. color (default), depth_complexity, overdraw, discarded, quad_overdraw, "
    "hiz_overdraw, hiz_quad_overdraw, sample_overdraw, quad_occupancy, depth, linear_depth, hiz, stencil, object_id, "
    "triangle_id, normal, uv, barycentric, mip_level, triangle_size, wireframe, xray, z_fighting."
)


def picture_options(
    view: Annotated[list[str] | None, option("Picture", "NAMES", _VIEWS)] = None,
    size: Annotated[str | None, option("Picture", "WxH", "Of one panel: 1280x720 (default).")] = None,
    max: Annotated[float | None, option("Picture", "COUNT", "The top of the heat maps' scale: 12 (default).")] = None,
    bands: Annotated[str | None, option("Picture", "BANDS", "Own colours, such as '1-10:blue,11+:green'.")] = None,
    smooth: Annotated[bool | None, option("Picture", None, "Interpolate the heat maps' palette.")] = None,
    hiz_level: Annotated[int | None, option("Picture", "N", "The level that hiz shows: 0 is the finest.")] = None,
    xray: Annotated[list[str] | None, option("Picture", "PATTERN", "The objects that xray reveals.")] = None,
    count: Annotated[list[str] | None, option("Picture", "PATTERN", "Count these objects alone.")] = None,
    background: Annotated[str | None, option("Picture", "COLOUR", "A name, #rrggbb, R,G,B or transparent.")] = None,
    legend: Annotated[bool | None, option("Picture", None, "Labels and legends. On by default.")] = None,
    columns: Annotated[int | None, option("Picture", "N", "Panels in a row of the grid.")] = None,
) -> dict[str, Any]:
    """Fields of a `Shot`."""
    from taichi_raster.views.panel import View

    names = values.names(view or ["xray" if xray else "color"])
    for flag, value, name in (("--xray", xray, "xray"), ("--hiz-level", hiz_level, "hiz")):
        if value is not None and name not in names:
            raise InvalidArgument(f"{flag} is for the {name} view: add {name} to --view")
    style = given(max=max, bands=bands, smooth=smooth, hiz_level=hiz_level, objects=xray or None)
    return given(
        views=[View(name, **style) for name in names],
        size=None if size is None else values.size(size),
        count=count or None,
        background=None if background is None else values.color(background, "--background"),
        legend=legend,
        columns=columns,
    )


def time_options(
    frames: Annotated[int | None, option("Time", "N", "The length of the clip: 1 (default).")] = None,
    fps: Annotated[float | None, option("Time", "RATE", "Frames a second: 30 (default).")] = None,
    time: Annotated[float | None, option("Time", "SECONDS", "The scene's time at the first frame.")] = None,
    turn: Annotated[float | None, option("Time", "DEGREES", "The camera's turn over the clip: 360 (default).")] = None,
) -> dict[str, Any]:
    """Fields of a `Shot`."""
    return given(frames=frames, fps=fps, time=time, turn=turn)


def _list_fights(fights: "list[Fight]", frames: int) -> None:
    over = f" over {frames} frames" if frames > 1 else ""
    terminal.say(f"z-fighting on {counted(sum(fight.pixels for fight in fights), 'pixel')}{over}")
    if fights:
        terminal.table(["pixels", "between"], [(fight.pixels, fight) for fight in fights], right=["pixels"])


@with_groups(
    picture=picture_options,
    timing=time_options,
    load_scene=options.scene_options,
    viewpoint=options.camera_options,
    pipeline=options.pipeline_options,
    device=options.device_options,
)
def render(
    out: Annotated[str, option("Picture", "FILE", _OUT, "--output", "-o")],
    picture: dict[str, Any],
    timing: dict[str, Any],
    load_scene: SceneLoader,
    viewpoint: "Viewpoint",
    pipeline: "Pipeline",
    device: Device,
) -> None:
    """Render a scene to a picture, a sequence, a video or raw arrays."""
    from taichi_raster.output.shot import Shot, record

    shot = Shot(viewpoint=viewpoint, pipeline=pipeline, **picture, **timing)
    with terminal.progress(shot.frames) as progress:
        recording = record(shot, load_scene, out, backend=device.backend, threads=device.threads, progress=progress)
    if any(view.name == "z_fighting" for view in shot.views):
        _list_fights(recording.fights, shot.frames)
    terminal.say(f"wrote {out}: {counted(shot.frames, 'frame')}, rendered on {recording.backend}")
