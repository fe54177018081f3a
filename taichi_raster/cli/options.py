"""The groups of options that commands share, for `with_groups`.

A flag that is not given is None here and is not passed on, so each default lives in the library alone.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from taichi_raster.cli import values
from taichi_raster.cli.groups import converted
from taichi_raster.errors import InvalidArgument

if TYPE_CHECKING:
    from taichi_raster.pipeline import Pipeline
    from taichi_raster.scene.scene import Scene
    from taichi_raster.scene.viewpoint import Viewpoint

SceneLoader = Callable[[], "Scene"]


class Device(NamedTuple):
    backend: str | list[str] | None
    threads: int | None


def option(panel: str, metavar: str | None, help: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


def given(**settings: Any) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def scene_keys(
    path: Annotated[
        str, typer.Argument(metavar="SCENE", help="A glTF, OBJ, PLY, STL, FBX or USD file, or builtin:city.")
    ],
    up: Annotated[str | None, option("Scene", "AXIS", "The file's up axis: y (default) or z.")] = None,
    scene: Annotated[str | None, option("Scene", "NAME|INDEX", "Which of a glTF's scenes.", "--scene")] = None,
    clip: Annotated[str | None, option("Scene", "NAME|INDEX", "Which animation plays.")] = None,
    include: Annotated[list[str] | None, option("Scene", "PATTERN", "Show only these objects. Repeatable.")] = None,
    exclude: Annotated[list[str] | None, option("Scene", "PATTERN", "Hide these objects. Repeatable.")] = None,
    limit: Annotated[
        list[str] | None, option("Scene", "NAME=VALUE", "Change a loader's limit. Repeatable.", "--limit", "--limits")
    ] = None,
    allow_folder: Annotated[
        list[str] | None,
        option("Scene", "FOLDER", "Let the model read from here too.", "--allow-folder", "--allow-folders"),
    ] = None,
    cutouts: Annotated[bool | None, option("Scene", None, "Cut out by a texture's alpha, in OBJ, PLY and FBX.")] = None,
    points_and_lines: Annotated[bool | None, option("Scene", None, "Load those too. On by default.")] = None,
) -> dict[str, Any]:
    """The `path`, and a shot's `load` table."""
    limits = values.limits(limit) if limit else None
    patterns = given(include=include or None, exclude=exclude or None, allow_folders=allow_folder or None)
    switches = given(cutouts=cutouts, points_and_lines=points_and_lines)
    return given(path=path, up=up, scene=scene, clip=clip, limits=limits, **switches, **patterns)


def _scene_loader(keys: dict[str, Any]) -> SceneLoader:
    """Loading is left to the command, which can check its other input first."""
    from taichi_raster.shots.shot import SceneSource

    return SceneSource(keys.pop("path"), keys)


def lighting_keys(
    lighting: Annotated[str | None, option("Lighting", "NAME", "studio, outdoor, file for its own, or none.")] = None,
    ground: Annotated[bool | None, option("Lighting", None, "A floor under the scene that shows its shadows.")] = None,
    ground_height: Annotated[float | None, option("Lighting", "Y", "Or one at this height.")] = None,
    environment: Annotated[str | None, option("Lighting", "NAME|FILE", "studio, outdoor, none, .hdr or .exr.")] = None,
    environment_intensity: Annotated[float | None, option("Lighting", "FACTOR", "1 (default).")] = None,
    environment_rotation: Annotated[float | None, option("Lighting", "DEGREES", "About the vertical.")] = None,
    sky: Annotated[bool | None, option("Lighting", None, "Show the environment as the background.")] = None,
    exposure: Annotated[float | None, option("Lighting", "FACTOR", "Multiplies all light: 1 (default).")] = None,
    tone_mapping: Annotated[str | None, option("Lighting", "NAME", "neutral (default) or none.")] = None,
    ambient_occlusion: Annotated[bool | None, option("Lighting", None, "Darken creases. On by default.")] = None,
    anisotropy: Annotated[int | None, option("Lighting", "N", "Of textures: 1, 2, 4, 8 (default) or 16.")] = None,
) -> dict[str, Any]:
    """Keys of a shot."""
    keys = given(**locals())
    if ground is False and ground_height is not None:
        raise InvalidArgument("give --ground-height or --no-ground, not both")
    floor = given(ground=keys.pop("ground", None)) | given(ground=keys.pop("ground_height", None))
    keys |= given(lights=keys.pop("lighting", None))
    return floor | given(lighting=keys or None)


def camera_keys(
    camera: Annotated[str | None, option("Camera", "NAME|INDEX", "One of the file's, or auto to frame it all.")] = None,
    eye: Annotated[str | None, option("Camera", "X,Y,Z", "Where the camera is.")] = None,
    target: Annotated[str | None, option("Camera", "X,Y,Z", "What it looks at.")] = None,
    fov: Annotated[float | None, option("Camera", "DEGREES", "The vertical field of view.", "--fov", "--fov-y")] = None,
    near: Annotated[float | None, option("Camera", "DISTANCE", "The near plane.")] = None,
    far: Annotated[float | None, option("Camera", "DISTANCE", "The far plane, or inf.")] = None,
) -> dict[str, Any]:
    """A part of a shot's `camera` table."""
    place, aim = values.point(eye, "--eye"), values.point(target, "--target")
    return given(name=camera, eye=place, target=aim, fov=fov, near=near, far=far)


def motion_keys(
    motion: Annotated[str | None, option("Camera", "NAME", "auto (default), still, orbit or turntable.")] = None,
    turn: Annotated[float | None, option("Camera", "DEGREES", "The turn over the clip: 360 (default).")] = None,
    poses: Annotated[str | None, option("Camera", "FILE", "A camera for each frame, from CSV or JSON.")] = None,
) -> dict[str, Any]:
    """The rest of a shot's `camera` table."""
    return given(**locals())


def _viewpoint(keys: dict[str, Any]) -> "Viewpoint":
    from taichi_raster.scene.viewpoint import Viewpoint

    return Viewpoint(camera=keys.pop("name", None), **keys)


_ORDERS = "scene (default), front_to_back, back_to_front or cutouts_last."
_TRANSPARENT = "Discard blended fragments whose alpha is 0. Off by default."
_MODELS = "hiz (default), early_z, late_z, binning or hsr."
_COSTS = "A lane's cost by material pattern, in TOML, JSON or CSV. Or estimate, for a guess."
_FORMATS = "d16, d15s1, d24x8, d24s8 (default), d24x4s4, d24fs8, d32 or d32f."
_FUNCTIONS = "never, less (default), equal, less_equal, greater, not_equal, greater_equal or always."
_OWNERS = "From this alpha on, blended objects own pixels: in depth, IDs and surfaces."
_STENCIL = "Such as 'depth_pass=incr,func=always,back.depth_pass=decr'."


def pipeline_keys(
    cull: Annotated[str | None, option("Pipeline", "FACES", "auto (default), back, front or none.")] = None,
    order: Annotated[str | None, option("Pipeline", "NAME", _ORDERS)] = None,
    prepass: Annotated[bool | None, option("Pipeline", None, "Draw depth alone first. Off by default.")] = None,
    depth_format: Annotated[str | None, option("Pipeline", "FORMAT", _FORMATS)] = None,
    depth_mode: Annotated[str | None, option("Pipeline", "MODE", "z (default), w or reversed_z.")] = None,
    depth_func: Annotated[str | None, option("Pipeline", "FUNCTION", _FUNCTIONS)] = None,
    depth_write: Annotated[bool | None, option("Pipeline", None, "On by default.")] = None,
    color_write: Annotated[bool | None, option("Pipeline", None, "On by default.")] = None,
    depth_clear: Annotated[float | None, option("Pipeline", "DEPTH", "From 0 to 1. Default: the far plane.")] = None,
    depth_bias: Annotated[int | None, option("Pipeline", "STEPS", "In the format's smallest steps.")] = None,
    slope_bias: Annotated[float | None, option("Pipeline", "FACTOR", "Times the depth slope per pixel.")] = None,
    stencil: Annotated[str | None, option("Pipeline", "KEY=VALUE,...", _STENCIL)] = None,
    hiz_tile: Annotated[int | None, option("Pipeline", "PIXELS", "4, 8 (default) or 16.")] = None,
    hiz_bits: Annotated[int | None, option("Pipeline", "BITS", "The precision of hi-z: 14 (default).")] = None,
    samples: Annotated[int | None, option("Pipeline", "N", "1 (default), 2, 4 or 8.")] = None,
    occlusion: Annotated[str | None, option("Pipeline", "METHOD", "off (default), hiz or queries.")] = None,
    query_size: Annotated[str | None, option("Pipeline", "WxH", "The target of queries: 320x180 (default).")] = None,
    query_occluders: Annotated[str | None, option("Pipeline", "KIND", "meshes (default) or boxes.")] = None,
    schedule: Annotated[str | None, option("Pipeline", "NAME", "auto (default), tiled or atomic.")] = None,
    owner_alpha: Annotated[float | None, option("Pipeline", "ALPHA", _OWNERS)] = None,
    discard_transparent: Annotated[bool | None, option("Pipeline", None, _TRANSPARENT)] = None,
    model: Annotated[str | None, option("Pipeline", "GPU", _MODELS)] = None,
    costs: Annotated[str | None, option("Pipeline", "FILE", _COSTS)] = None,
) -> dict[str, Any]:
    """Every field of `Pipeline`, under its own name."""
    fields = given(**locals())
    if stencil is not None:
        fields["stencil"] = values.stencil(stencil)
    if query_size is not None:
        fields["query_size"] = values.size(query_size, "--query-size")
    return fields


def _pipeline(keys: dict[str, Any]) -> "Pipeline":
    from taichi_raster.pipeline import Pipeline

    return Pipeline(**keys)


# The groups above give the keys that override a shot's. These give finished objects.
scene_options = converted(scene_keys, _scene_loader)
camera_options = converted(camera_keys, _viewpoint)
pipeline_options = converted(pipeline_keys, _pipeline)

_BACKENDS = "auto, cpu, cuda, vulkan, metal, a device as vulkan:1, or a preference as cuda,cpu."


def device_options(
    backend: Annotated[str | None, option("Device", "NAME", _BACKENDS)] = None,
    threads: Annotated[int | None, option("Device", "N", "The most CPU threads to use.")] = None,
) -> Device:
    return Device(values.names([backend]) if backend and "," in backend else backend, threads)


def cluster_options(
    workers: Annotated[int | None, option("Device", "N", "Spread the work over N local processes, with Dask.")] = None,
    scheduler: Annotated[str | None, option("Device", "ADDRESS", "Spread it over a running Dask cluster.")] = None,
) -> dict[str, Any]:
    return given(workers=workers, scheduler=scheduler)
