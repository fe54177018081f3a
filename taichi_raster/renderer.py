"""The front door: `Renderer` and `rasterize`."""

from __future__ import annotations

import functools
import numbers
import weakref
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array, Size
from taichi_raster.backend import adapters, runtime
from taichi_raster.backend.adapters import Preference
from taichi_raster.errors import InvalidArgument, Unsupported
from taichi_raster.frame import Frame, output_names
from taichi_raster.passes import draws
from taichi_raster.passes.framebuffer import Framebuffer
from taichi_raster.passes.plan import Pass
from taichi_raster.passes.table import SceneTable
from taichi_raster.pipeline import Pipeline, check
from taichi_raster.scene.camera import Camera, framing
from taichi_raster.scene.scene import Scene

Selection: TypeAlias = str | Iterable[str | int] | None

BACKGROUND = (188, 208, 230, 255)
_DEFAULT_PIPELINE = Pipeline()


def _pipeline(pipeline: Pipeline | None) -> Pipeline:
    return _DEFAULT_PIPELINE if pipeline is None else arguments.instance(pipeline, "pipeline", Pipeline)


def _background(color: Any) -> tuple[int, ...]:
    if color is None:
        return BACKGROUND
    given = arguments.to_numpy(color, "background")
    if given.shape not in ((3,), (4,)):
        raise InvalidArgument(f"background must be RGB or RGBA from 0 to 255, not {color!r}")
    return tuple(arguments.integer(value, "each channel of background", 0, 255) for value in [*given.tolist(), 255][:4])


def _indices(scene: Scene, selection: Selection, name: str) -> list[int] | None:
    if selection is None:
        return None
    items = list(selection) if isinstance(selection, Iterable) and not isinstance(selection, str) else [selection]
    last = len(scene.objects) - 1
    given = [
        arguments.integer(item, f"an index in {name}", 0, last) for item in items if isinstance(item, numbers.Real)
    ]
    return given + scene.find(str(item) for item in items if not isinstance(item, numbers.Real))


class Renderer:
    """Renders frames of one size on one backend. It keeps meshes and textures on the device between frames."""

    def __init__(self, size: Size = (1280, 720), backend: Preference = None, *, threads: int | None = None) -> None:
        """
        backend: `cpu`, `cuda`, `vulkan`, `metal` or `auto`; a device such as `vulkan:1`; or a list in order of
            preference. The default is `TAICHI_RASTER_BACKEND`, else `auto`.
        threads: the most CPU threads to use.
        """
        self._size = arguments.size(size)
        self._requests = adapters.parse(backend)
        self._threads = None if threads is None else arguments.integer(threads, "threads", 1, 4096)
        self._adapter = runtime.acquire(self._requests).adapter
        self._framebuffer = Framebuffer(self._size)
        self._tables: weakref.WeakKeyDictionary[Scene, SceneTable] = weakref.WeakKeyDictionary()

    def __repr__(self) -> str:
        return f"<Renderer {self.size[0]}x{self.size[1]} on {self.backend} ({self.device_name})>"

    @property
    def size(self) -> Size:
        return self._size

    @property
    def backend(self) -> str:
        """The backend that really runs."""
        return self._adapter.backend

    @property
    def device_name(self) -> str:
        return self._adapter.name

    def render(
        self,
        scene: Scene,
        camera: Camera | None = None,
        pipeline: Pipeline | None = None,
        *,
        outputs: Iterable[str] | None = None,
        time: float = 0.0,
        clear: bool = True,
        count: Selection = None,
        only: Selection = None,
        background: Any = None,
    ) -> Frame:
        """Render a scene. Work is done only for the `outputs` named; the default is `color`.

        camera: by default the scene's first, or one that frames its bounds.
        time: where the scene's clip is posed, in seconds.
        clear: False makes this a further pass: depth, stencil, IDs and colour carry over, and counters start again.
        count: the objects that counters count, by pattern or index. The others are still drawn, and hide them.
        only: the objects to draw, by pattern or index.
        background: sRGB or sRGBA from 0 to 255.
        """
        pipeline, names = _pipeline(pipeline), output_names(outputs)
        arguments.instance(scene, "scene", Scene).pose(time)
        if camera is None:
            camera = scene.cameras[0] if scene.cameras else framing(scene.bounds, self.size)
        depth_range = (arguments.instance(camera, "camera", Camera).near, camera.far)
        check(pipeline, depth_range, camera.perspective)

        table = self._tables.get(scene)
        if table is None or not table.refresh(scene.objects):
            table = SceneTable(scene.objects)  # made while the old one lives, so that they share their uploads
            self._tables[scene] = table
        counted, chosen = _indices(scene, count, "count"), _indices(scene, only, "only")
        submitted = draws.from_table(table, camera, self.size, pipeline.order, count=counted, only=chosen)
        drawn = Pass(submitted, pipeline, depth_range, camera.perspective, _background(background))
        return self._draw(drawn, names, camera, clear)

    def rasterize(
        self,
        clip: Any,
        triangles: Any,
        pipeline: Pipeline | None = None,
        *,
        outputs: Iterable[str] | None = None,
        clear: bool = True,
        depth_range: tuple[float, float] | None = None,
        background: Any = None,
    ) -> Frame:
        """Render double-sided triangles of (N, 4) clip-space positions, as object 0.

        depth_range: w at the near and far planes of a perspective projection, for `linear_depth` and the w-buffer.
        """
        pipeline, names = _pipeline(pipeline), output_names(outputs)
        positions = arguments.table(clip, "clip", [4]).astype(np.float64)
        indices = arguments.indices(triangles, len(positions))
        if depth_range is not None:
            near, far = arguments.finite(depth_range, "depth_range", (2,)).tolist()
            if not 0 < near < far:
                raise InvalidArgument(f"depth_range must be (near, far) with 0 < near < far, not {depth_range!r}")
            depth_range = (near, far)
        elif pipeline.depth_mode == "w" or "linear_depth" in names:
            raise Unsupported("clip space has no distances: linear_depth and depth_mode w need depth_range=(near, far)")
        check(pipeline, depth_range)
        submitted = draws.from_clip_space(positions, indices, self.size)
        return self._draw(Pass(submitted, pipeline, depth_range, True, _background(background)), names, None, clear)

    def _draw(self, drawn: Pass, outputs: tuple[str, ...], camera: Camera | None, clear: bool) -> Frame:
        device = runtime.acquire(self._requests)
        device.threads = min(self._threads or device.max_threads, device.max_threads)
        self._adapter = device.adapter
        result = self._framebuffer.draw(device, drawn, outputs, clear=arguments.flag(clear, "clear"))
        return Frame(
            size=self.size,
            pipeline=drawn.pipeline,
            camera=camera,
            arrays=result.arrays,
            coverage=result.coverage,
            facts=result.statistics,
            on_device=functools.partial(_on_device, self._requests, weakref.ref(self._framebuffer), result.serial),
        )


def _on_device(
    requests: list[adapters.Request], framebuffer: weakref.ref[Framebuffer], serial: int, name: str, array: Array
) -> Any:
    """From the device's own copy while that is still the frame's, else from the host's."""
    device, owner = runtime.acquire(requests), framebuffer()
    ndarray = owner.ndarray(device, serial, name, array) if owner else None
    return device.to_ndarray(array) if ndarray is None else ndarray


def rasterize(
    clip: Any,
    triangles: Any,
    *,
    size: Size,
    backend: Preference = None,
    pipeline: Pipeline | None = None,
    outputs: Iterable[str] | None = None,
    depth_range: tuple[float, float] | None = None,
    threads: int | None = None,
) -> Frame:
    """`Renderer.rasterize` on a renderer of its own."""
    renderer = Renderer(size, backend, threads=threads)
    return renderer.rasterize(clip, triangles, pipeline, outputs=outputs, depth_range=depth_range)
