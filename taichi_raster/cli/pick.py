"""`taichi-raster pick`: what is at a pixel, and how it got there."""

import dataclasses
import json
import math
from typing import TYPE_CHECKING, Annotated

import typer

from taichi_raster.cli import options, terminal, values
from taichi_raster.cli.groups import with_groups
from taichi_raster.cli.options import Device, SceneLoader, option
from taichi_raster.errors import InvalidArgument

if TYPE_CHECKING:
    from taichi_raster.pipeline import Pipeline
    from taichi_raster.render.picking import Pick
    from taichi_raster.scene.viewpoint import Viewpoint

JSON_VERSION = 1


def _place(text: str) -> tuple[int, int]:
    try:
        x, y = map(int, text.split(","))
    except ValueError:
        raise InvalidArgument(f"--pixel must be X,Y, such as 640,360, not {text!r}") from None
    return x, y


def _print(found: "Pick") -> None:
    if found.position is None:
        terminal.say(f"pixel {found.x},{found.y}: nothing")
    else:
        terminal.say(f"pixel {found.x},{found.y}: object {found.object} ({found.path}), triangle {found.triangle}")
        position = ", ".join(f"{value:.6g}" for value in found.position)
        terminal.say(f"depth {found.depth:.9g}, at a distance of {found.linear_depth:.6g}; position {position}")
    if len(found.objects) > 1:
        terminal.say(f"objects in the rectangle: {', '.join(map(str, found.objects))}")
    if found.history:
        headings = ["object", "name", "triangle", "depth", "stored", "result"]
        results = {"depth": "failed the depth test", "stencil": "failed the stencil test"}
        rows = [
            (e.object, e.name, e.triangle, f"{e.depth:.9g}", f"{e.stored_depth:.9g}", results.get(e.reason, e.reason))
            for e in found.history
        ]
        terminal.table(headings, rows, right=["object", "triangle"])


@with_groups(
    load_scene=options.scene_options,
    viewpoint=options.camera_options,
    pipeline=options.pipeline_options,
    device=options.device_options,
)
def pick(
    load_scene: SceneLoader,
    pixel: Annotated[str, option("Pick", "X,Y", "The column and row, from the top left.", "--pixel", "--at")],
    viewpoint: "Viewpoint",
    pipeline: "Pipeline",
    device: Device,
    window: Annotated[str, option("Pick", "WxH", "A rectangle from that pixel: 1x1 (default).")] = "1x1",
    size: Annotated[str, option("Pick", "WxH", "Of the frame: 1280x720 (default).")] = "1280x720",
    time: Annotated[float, option("Pick", "SECONDS", "The scene's time.")] = 0.0,
    history: Annotated[bool, typer.Option("--history", help="List every fragment at the pixel.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")] = False,
) -> None:
    """Name the object, triangle, depth and position at a pixel."""
    from taichi_raster.render.renderer import Renderer

    place, frame, rectangle = _place(pixel), values.size(size), values.size(window, "--window")
    scene = load_scene()
    renderer = Renderer(frame, device.backend, threads=device.threads)
    scene.pose(time)
    camera = viewpoint.follow(scene, frame)(0)
    found = renderer.pick(scene, camera, *place, pipeline, window=rectangle, time=time, history=history)
    if as_json:
        distance = found.linear_depth if math.isfinite(found.linear_depth) else None
        print(json.dumps({"version": JSON_VERSION, **dataclasses.asdict(found), "linear_depth": distance}))
    else:
        _print(found)
