"""`taichi-raster view`: fly through a scene in a browser."""

import contextlib
import os
import sys
from typing import Annotated, Any

from taichi_raster.cli import options, terminal, values
from taichi_raster.cli.groups import with_groups
from taichi_raster.cli.options import Device, given, option

_SCREENS = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")


def picture_options(
    view: Annotated[str | None, option("Picture", "NAME", "The view to open with: color (default).")] = None,
    max: Annotated[float | None, option("Picture", "VALUE", "The top of its scale.")] = None,
    overlay: Annotated[float | None, option("Picture", "OPACITY", "Lay it over the shaded picture.")] = None,
    background: Annotated[str | None, option("Picture", "COLOUR", "A name, #rrggbb or R,G,B.")] = None,
    time: Annotated[float | None, option("Picture", "SECONDS", "The scene's time.")] = None,
) -> dict[str, Any]:
    """Keys of a shot."""
    return given(**locals()) | given(background=background and values.color(background, "--background"))


def _open(url: str) -> None:
    """Without a screen, Python would start a text browser in this terminal."""
    import webbrowser

    has_screen = sys.platform in ("win32", "darwin") or any(map(os.environ.get, _SCREENS))
    if not (has_screen and webbrowser.open(url)):
        port = url.split(":")[2].partition("/")[0]
        terminal.report("note", f"no browser opened here. From elsewhere: ssh -L {port}:127.0.0.1:{port} THIS_MACHINE")


@with_groups(
    picture=picture_options,
    light=options.lighting_keys,
    source=options.scene_keys,
    camera=options.camera_keys,
    pipeline=options.pipeline_keys,
    device=options.device_options,
)
def view(
    picture: dict[str, Any],
    light: dict[str, Any],
    source: dict[str, Any],
    camera: dict[str, Any],
    pipeline: dict[str, Any],
    device: Device,
    port: Annotated[int, option("Server", "N", "On 127.0.0.1. Default: any that is free.")] = 0,
    browser: Annotated[bool, option("Server", None, "Open the page in a browser. On by default.")] = True,
    scan: Annotated[str | None, option("Server", "FILE", "The JSON of scan, whose spots the page offers.")] = None,
) -> None:
    """Fly through a scene or a shot file (.toml) in a browser, with live heat maps."""
    from taichi_raster.viewer.entry import show

    keys = {"load": source, "camera": camera, "pipeline": pipeline, **picture, **light}
    viewer = show(source.pop("path"), port=port, scan=scan, **device._asdict(), **keys)
    with contextlib.suppress(KeyboardInterrupt), viewer:
        print(viewer.url, flush=True)
        terminal.report("note", "open that address in a browser. Ctrl-C stops the viewer")
        if browser:
            _open(viewer.url)
        viewer.wait()
