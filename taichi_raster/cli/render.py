"""`taichi-raster render`: a scene to a picture, a sequence, a video or raw arrays."""

from typing import TYPE_CHECKING, Annotated, Any

from taichi_raster.cli import options, terminal, values
from taichi_raster.cli.groups import with_groups
from taichi_raster.cli.options import Device, given, option
from taichi_raster.errors import InvalidArgument
from taichi_raster.text import counted

if TYPE_CHECKING:
    from taichi_raster.shots.record import Recording
    from taichi_raster.views.z_fighting import Fight

_WORKERS = "waiting for the workers to start and to compile their kernels"
_OUT = (
    "a.png, .jpg or .webp; dir/%04d.png; a.mp4, .webm, .mov or .gif; a.exr for floats, or a.npz for raw arrays. "
    "With {view} in it, each view has a file of its own."
)
_MAX = "The top of the heat maps' scale: 12 (default). Without a heat map, the distance at which the depth views' ends."
_OWN = "Another file for one of the views, as linear_depth=depth/%04d.exr. Repeatable."
_POSES = "Store each frame's camera in this JSON file. With {view} the default is poses.json."
_VIEWS = (
    "Separated by commas; several make a grid. color (default), depth_complexity, overdraw, discarded, quad_overdraw, "
    "hiz_overdraw, hiz_quad_overdraw, shading_cost, sample_overdraw, quad_occupancy, depth, linear_depth, hiz, "
    "stencil, object_id, triangle_id, mask, linear_color, albedo, position, normal, view_normal, uv, barycentric, "
    "mip_level, triangle_size, wireframe, xray, z_fighting, culled. NPZ also takes objects."
)


def picture_options(
    view: Annotated[list[str] | None, option("Picture", "NAMES", _VIEWS)] = None,
    size: Annotated[str | None, option("Picture", "WxH", "Of one panel: 1280x720 (default).")] = None,
    max: Annotated[float | None, option("Picture", "VALUE", _MAX)] = None,
    min: Annotated[float | None, option("Picture", "DISTANCE", "Where the depth views' scale starts.")] = None,
    bands: Annotated[str | None, option("Picture", "BANDS", "Own colours, such as '1-10:blue,11+:green'.")] = None,
    smooth: Annotated[bool | None, option("Picture", None, "Interpolate the heat maps' palette.")] = None,
    hiz_level: Annotated[int | None, option("Picture", "N", "The level that hiz shows: 0 is the finest.")] = None,
    xray: Annotated[list[str] | None, option("Picture", "PATTERN", "The objects that xray reveals.")] = None,
    count: Annotated[list[str] | None, option("Picture", "PATTERN", "Count these objects alone.")] = None,
    background: Annotated[str | None, option("Picture", "COLOUR", "A name, #rrggbb, R,G,B or transparent.")] = None,
    legend: Annotated[bool | None, option("Picture", None, "Labels and legends. On by default.")] = None,
    columns: Annotated[int | None, option("Picture", "N", "Panels in a row of the grid.")] = None,
    overlay: Annotated[float | None, option("Picture", "OPACITY", "Lay the view over the shaded picture.")] = None,
    zoom: Annotated[str | None, option("Picture", "X,Y[,PIXELS]", "Magnify this place, with quads and tiles.")] = None,
    caption: Annotated[str | None, option("Picture", "TEXT", "With figures, such as '{overdraw.mean}'.")] = None,
    bare: Annotated[bool | None, option("Picture", None, "The pixels alone; distances and IDs as 16-bit PNG.")] = None,
    depth_scale: Annotated[float | None, option("Picture", "FACTOR", "For bare linear_depth: 1000 (default).")] = None,
    pvs: Annotated[str | None, option("Picture", "FILE", "Draw only these potentially visible sets.")] = None,
) -> dict[str, Any]:
    """Keys of a shot."""
    keys = given(**locals())
    parsed = given(
        view=view and values.names(view),
        size=None if size is None else values.size(size),
        background=None if background is None else values.color(background, "--background"),
        zoom=None if zoom is None else values.numbers(zoom, "--zoom"),
    )
    return keys | parsed


def time_options(
    frames: Annotated[int | None, option("Time", "N", "The length of the clip, in frames.")] = None,
    duration: Annotated[
        float | None, option("Time", "SECONDS", "Or in seconds. Default: its animation's, or 4.")
    ] = None,
    fps: Annotated[float | None, option("Time", "RATE", "Frames a second: 30 (default).")] = None,
    time: Annotated[float | None, option("Time", "SECONDS", "The scene's time at the first frame.")] = None,
) -> dict[str, Any]:
    """Keys of a shot."""
    return given(**locals())


def output_options(
    output: Annotated[str | None, option("Output", "FILE", _OUT, "--output", "-o")] = None,
    stats: Annotated[str | None, option("Output", "FILE", "A row of figures a frame, as .csv or .jsonl.")] = None,
    view_output: Annotated[list[str] | None, option("Output", "VIEW=FILE", _OWN)] = None,
    save_poses: Annotated[str | None, option("Output", "FILE", _POSES)] = None,
    no_save_poses: Annotated[bool, option("Output", None, "Store no cameras.", "--no-save-poses")] = False,
    quality: Annotated[int | None, option("Output", "1-100", "Of a video (default 80), a JPEG or a WebP (92).")] = None,
) -> dict[str, Any]:
    """Keys of a shot."""
    if no_save_poses and save_poses is not None:
        raise InvalidArgument("give --save-poses or --no-save-poses, not both")
    own = values.view_outputs(view_output) if view_output else None
    poses = False if no_save_poses else save_poses
    return given(output=output, stats=stats, view_output=own, save_poses=poses, quality=quality)


def _list_fights(fights: "list[Fight]", frames: int) -> None:
    over = f" over {frames} frames" if frames > 1 else ""
    terminal.say(f"z-fighting on {counted(sum(fight.pixels for fight in fights), 'pixel')}{over}")
    if fights:
        terminal.table(["pixels", "between"], [(fight.pixels, fight) for fight in fights], right=["pixels"])


def _summary(recording: "Recording") -> str:
    facts = [counted(recording.frames, "frame")]
    if recording.skipped:
        facts.append(f"{recording.skipped:,} done before")
    if recording.backends:
        facts.append(f"rendered on {' and '.join(recording.backends)}")
    files = ", ".join(str(path) for path in (*recording.paths, recording.poses) if path)
    return f"wrote {files}: {', '.join(facts)}"


@with_groups(
    files=output_options,
    picture=picture_options,
    light=options.lighting_keys,
    timing=time_options,
    source=options.scene_keys,
    camera=options.camera_keys,
    moves=options.motion_keys,
    pipeline=options.pipeline_keys,
    device=options.device_options,
    where=options.cluster_options,
)
def render(
    files: dict[str, Any],
    picture: dict[str, Any],
    light: dict[str, Any],
    timing: dict[str, Any],
    source: dict[str, Any],
    camera: dict[str, Any],
    moves: dict[str, Any],
    pipeline: dict[str, Any],
    device: Device,
    where: dict[str, Any],
    resume: Annotated[
        bool, option("Output", None, "Skip the frames that an earlier run has done.", "--resume")
    ] = False,
    span: Annotated[str | None, option("Output", "FIRST:END", "A part of the clip, as 100:200.", "--range")] = None,
) -> None:
    """Render a scene or a shot file (.toml) to a picture, a sequence, a video or raw arrays."""
    from taichi_raster.shots.cluster import Cluster
    from taichi_raster.shots.file import load_shot
    from taichi_raster.shots.record import record

    shot = load_shot(
        source.pop("path"), load=source, camera=camera | moves, pipeline=pipeline, **files, **picture, **light, **timing
    )
    cluster, ends = Cluster(**where), None if span is None else values.span(span)
    with terminal.progress(waiting=_WORKERS if cluster.remote else None) as progress:
        recording = record(shot, **device._asdict(), cluster=cluster, resume=resume, span=ends, progress=progress)
    if any(view.name == "z_fighting" for view in shot.views):
        _list_fights(recording.fights, recording.frames)
    terminal.say(_summary(recording))
