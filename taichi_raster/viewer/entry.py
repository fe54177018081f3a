"""`show`: from a scene to a running `Viewer`."""

from __future__ import annotations

import atexit
import html
import os
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from taichi_raster import arguments
from taichi_raster.analysis.causes import CAUSES
from taichi_raster.analysis.lanes import PARTS
from taichi_raster.analysis.scan.file import load_scan
from taichi_raster.analysis.scan.result import Scan
from taichi_raster.backend import turns
from taichi_raster.errors import InvalidArgument
from taichi_raster.output.report import SHARED_SCRIPTS, fill
from taichi_raster.render.renderer import Renderer
from taichi_raster.scene.scene import Scene
from taichi_raster.shots.file import load_shot
from taichi_raster.text import printable
from taichi_raster.viewer.messages import MOST_SIDE
from taichi_raster.viewer.painter import Painter
from taichi_raster.viewer.server import Server
from taichi_raster.viewer.watching import Watcher
from taichi_raster.viewer.world import World
from taichi_raster.views.panel import VIEWS, takes_max

if TYPE_CHECKING:
    from taichi_raster.backend.adapters import Preference

_SCRIPTS = (*SHARED_SCRIPTS, "link.js", "camera.js", "panels.js", "main.js")
_PATIENCE_SECONDS = 2


def _started(work: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=work, name="taichi-raster viewer", daemon=True)
    thread.start()
    return thread


class Viewer:
    """It runs in the background until it is closed, or the program ends. A notebook shows it in the cell."""

    def __init__(self, painter: Painter, server: Server, watcher: Watcher | None) -> None:
        self.url = server.url
        """The page's address, with its token."""
        self._painter, self._server = painter, server
        self._painting = _started(painter.run)
        _started(server.run)
        if watcher is not None:
            _started(lambda: watcher.run(painter.stopped, painter.wake))
        atexit.register(self._stop_painting)

    def __repr__(self) -> str:
        return f"<Viewer at {self.url}>"

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 640px; border: 0"
        return f'<iframe src="{html.escape(self.url)}" title="Viewer" style="{style}" allow="clipboard-write"></iframe>'

    def __enter__(self) -> Viewer:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _stop_painting(self) -> None:
        """Taichi would crash if the program ended in the middle of a frame."""
        self._painter.stop()
        self._painting.join()

    def wait(self) -> None:
        """Block until it is closed, or Ctrl-C is pressed. Without this, a script's viewer ends with the script."""
        while not self._painter.stopped.wait(0.5):  # Windows cannot interrupt a wait without an end
            pass

    def close(self) -> None:
        """Stop serving, and free the port."""
        if not self._painter.stopped.is_set():
            atexit.unregister(self._stop_painting)
            self._stop_painting()
            _started(self._server.stop).join(_PATIENCE_SECONDS)  # it waits for a browser's spare connections too


def _spots(scan: Scan | str | os.PathLike[str] | None) -> list[dict[str, Any]]:
    if scan is None:
        return []
    if not isinstance(scan, Scan | str | os.PathLike):
        raise InvalidArgument(f"scan must be a Scan or the name of its JSON file, not {type(scan).__name__}")
    found: Mapping[str, Any] = scan if isinstance(scan, Scan) else load_scan(scan)
    shared = {name: found["settings"][name] for name in ("fov", "time")}
    return [{"eye": spot["eye"], "target": spot["target"], **shared} for spot in found["spots"]]


def _page(title: str) -> str:
    words = {
        "parts": list(PARTS.items()),
        "causes": {key: cause._asdict() for key, cause in CAUSES.items()},
        "scaled": [name for name in VIEWS if takes_max(name)],
        "most_side": MOST_SIDE,
    }
    return fill("viewer.html", "taichi_raster.viewer", _SCRIPTS, title=printable(title), views=VIEWS, data=words)


def show(
    scene: Scene | str | os.PathLike[str],
    *,
    port: int = 0,
    scan: Scan | str | os.PathLike[str] | None = None,
    backend: Preference = None,
    threads: int | None = None,
    **keys: Any,
) -> Viewer:
    """Serve a page on which to fly through a scene, a model's file or a shot file. `docs/viewer.md` has the details.

    A `Scene` is followed as the program changes it, and a file is loaded again whenever it is saved.

    port: on 127.0.0.1. The default is any that is free.
    scan: a level's scan or its JSON file, whose spots the page can jump to.
    keys: those of a shot, such as `view`, `camera`, `pipeline` and `lighting`, for what the page opens with.
    """
    port, spots, is_live = arguments.integer(port, "port", 0, 65535), _spots(scan), isinstance(scene, Scene)
    named = [Path(scene)] if isinstance(scene, str | os.PathLike) else []
    watcher = Watcher(lambda: World(load_shot(scene, **keys)), named)
    painter = Painter(watcher, Renderer(backend=backend, threads=threads), spots)
    server = Server(painter, _page(named[0].name if named else "Scene"), port)
    turns.share()
    return Viewer(painter, server, None if is_live else watcher)
