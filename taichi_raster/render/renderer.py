"""The front door: `Renderer` and `rasterize`."""

from __future__ import annotations

import copy
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array, Size
from taichi_raster.backend import adapters, runtime
from taichi_raster.backend.adapters import Preference
from taichi_raster.backend.ndarrays import LOCK
from taichi_raster.colors import parse_color
from taichi_raster.errors import InvalidArgument
from taichi_raster.frame import Frame, FrameBatch
from taichi_raster.pipeline import Pipeline, check
from taichi_raster.render.advice import Advice
from taichi_raster.render.batching import BatchDrawer, moments_of
from taichi_raster.render.clip_input import ClipInput, checked_range
from taichi_raster.render.contents import Results
from taichi_raster.render.draw import Drawing, Drawn
from taichi_raster.render.dressing import checked_uniforms, dressed
from taichi_raster.render.framebuffer import Framebuffer
from taichi_raster.render.interpolation import Topology, topology_of
from taichi_raster.render.memory.workspace import Workspace
from taichi_raster.render.occlusion.culling import cull
from taichi_raster.render.outputs import COLORS, SURFACE_OUTPUTS, output_names
from taichi_raster.render.picking import Pick, pick
from taichi_raster.render.prepare.draws import SceneView
from taichi_raster.render.prepare.plan import Pass, Plan, carried_by
from taichi_raster.render.prepare.table import SceneTable
from taichi_raster.render.queries import query
from taichi_raster.render.stacking import Pose, Style
from taichi_raster.scene.camera import Camera, framing
from taichi_raster.scene.mesh import Mesh
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Scene
from taichi_raster.scene.selection import Selection, indices_of

if TYPE_CHECKING:
    from taichi_raster.lighting import Lighting

BACKGROUND = (188, 208, 230, 255)
_DEFAULT_PIPELINE = Pipeline()
_SHADED = frozenset({*COLORS, *SURFACE_OUTPUTS})


def _pipeline(pipeline: Pipeline | None) -> Pipeline:
    return _DEFAULT_PIPELINE if pipeline is None else arguments.instance(pipeline, "pipeline", Pipeline)


def _lighting(lighting: Lighting | str | None) -> Lighting | None:
    if lighting is None:
        return None
    from taichi_raster.lighting import lighting_of

    return lighting_of(lighting)


def _background(color: Any) -> tuple[int, ...]:
    if color is None:
        return BACKGROUND
    given = arguments.to_numpy(parse_color(color, "background") if isinstance(color, str) else color, "background")
    if given.shape not in ((3,), (4,)):
        raise InvalidArgument(f"background must be RGB or RGBA from 0 to 255, not {color!r}")
    return tuple(arguments.integer(value, "each channel of background", 0, 255) for value in [*given.tolist(), 255][:4])


def _indices(scene: Scene, selection: Selection | None, name: str) -> list[int] | None:
    return None if selection is None else indices_of(scene, selection, name)


def _stand_ins(objects: Scene | Iterable[Object], shape: str | Mesh | Iterable[Mesh]) -> list[Object]:
    """The objects of a query, with their proxies for meshes."""
    given = objects.objects if isinstance(objects, Scene) else objects
    if not isinstance(given, Iterable) or not isinstance(shape, Iterable | Mesh):
        raise InvalidArgument("a query takes a Scene or a list of objects, and for a shape 'mesh', 'box' or meshes")
    checked = [arguments.instance(obj, "each of objects", Object) for obj in given]
    if isinstance(shape, str):
        return checked
    proxies = [shape] * len(checked) if isinstance(shape, Mesh) else list(shape)
    if len(proxies) != len(checked):
        raise InvalidArgument(f"there are {len(checked)} objects, but {len(proxies)} proxy meshes")
    return [Object(proxy, transform=obj.transform) for obj, proxy in zip(checked, proxies, strict=True)]


class Renderer:
    """Renders frames of one size on one backend. It keeps meshes and textures on the device between frames.

    Any thread may call it, and calls take turns. One that raises leaves the last frame as it was.
    """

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
        self._advice = Advice(self._size)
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
        time: float | None = 0.0,
        clear: bool = True,
        count: Selection | None = None,
        only: Selection | None = None,
        background: Any = None,
        lighting: Lighting | str | None = None,
        uniforms: Mapping[str, Any] | None = None,
    ) -> Frame:
        """Render a scene. Work is done only for the `outputs` named; the default is `color`.

        camera: by default the scene's first, or one that frames its bounds.
        time: where the scene's clip is posed, in seconds. None draws the scene as it stands.
        clear: False makes this a further pass: depth, stencil, IDs and colour carry over, and counters start again.
        count: the objects that counters count, by pattern or index. The others are still drawn, and hide them.
        only: the objects to draw, by pattern or index. Both also take a mask, such as `query` returns.
        background: sRGB or sRGBA from 0 to 255, a colour's name, `#rrggbb` or `transparent`.
        lighting: a `Lighting`, or the preset `studio`, `outdoor` or `file`. The default is one fixed sun.
        uniforms: numbers, vectors and matrices by name, which shaders read as `fragment.uniforms.name`.
        """
        pipeline, names = _pipeline(pipeline), output_names(outputs)
        color, clear = _background(background), arguments.flag(clear, "clear")
        lighting, values = _lighting(lighting), checked_uniforms(uniforms)
        with LOCK:
            table, (camera,) = self._pose(scene, [camera], pipeline, time)
            counted, chosen = _indices(scene, count, "count"), _indices(scene, only, "only")
            seen, workspace = SceneView(table, camera, self.size, count=counted, only=chosen), self._workspace()
            if not len(seen.in_view):
                self._advice.explain_empty(table, camera)
            survivors, drawn = cull(workspace, seen, pipeline, color, names, clear=clear)
            if lighting is not None or values:
                survivors = dressed(survivors, seen, lighting, self._advice.lights_of(scene, lighting), values)
            if drawn is None:
                return self._draw(workspace, survivors, names, camera, clear)
            return self._frame(workspace, Plan(survivors, names, carried_by(names), clears=True), drawn, camera)

    def render_batch(
        self,
        scene: Scene | Iterable[Scene],
        cameras: Camera | Iterable[Camera | None] | None,
        pipeline: Pipeline | None = None,
        *,
        outputs: Iterable[str] | None = None,
        time: float | Iterable[float | None] | None = 0.0,
        clear: bool = True,
        count: Selection | None = None,
        only: Selection | None = None,
        background: Any = None,
        lighting: Lighting | str | None = None,
        uniforms: Mapping[str, Any] | None = None,
    ) -> FrameBatch:
        """Render many views at once. Each is what `render` would give now, and the last frame is left as it is.

        scene, cameras, time: each is one for all views, or a list with one for each.
        """
        pipeline, names = _pipeline(pipeline), output_names(outputs)
        paints, lighting = not _SHADED.isdisjoint(names), _lighting(lighting)
        lighting = None if {*COLORS}.isdisjoint(names) else lighting  # no further pass goes on from a batch
        style = Style(self.size, pipeline, _background(background), paints, lighting, checked_uniforms(uniforms))
        moments = moments_of(scene, cameras, time)
        used: list[Camera] = []
        count, only = (list(each) if isinstance(each, Iterator) else each for each in (count, only))
        results = Results(names, sum(len(moment.cameras) for moment in moments), self.size, self._requests)

        def poses() -> Iterator[Pose]:
            for moment in moments:
                table, chosen = self._pose(moment.scene, moment.cameras, pipeline, moment.time)
                places, selections = (
                    range(len(used), len(used) + len(chosen)),
                    (_indices(moment.scene, count, "count"), _indices(moment.scene, only, "only")),
                )
                used.extend(chosen)
                results.topologies[places.start : places.stop] = [self._topology(table.objects, names, clear)] * len(
                    places
                )
                lights = self._advice.lights_of(moment.scene, lighting)
                yield Pose(table, places, chosen, *selections, self._advice, lights)

        with LOCK:
            clear = arguments.flag(clear, "clear") or self._framebuffer.is_blank
            batch = BatchDrawer(self._workspace(), results, None if clear else self._framebuffer)
            batch.draw_poses(poses(), style, is_still=all(moment.is_still for moment in moments))
        return FrameBatch(size=self.size, pipeline=pipeline, cameras=used, contents=results)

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
    ) -> Any:
        """Render double-sided triangles as object 0: a `Frame` of (V, 4) clip-space positions, or a batch of (N, V, 4).

        depth_range: w at the near and far planes of a perspective projection, for `linear_depth` and the w-buffer.
        """
        pipeline, names = _pipeline(pipeline), output_names(outputs)
        given, depth_range = ClipInput(clip, triangles), checked_range(depth_range, pipeline, names)
        color, clear = _background(background), arguments.flag(clear, "clear")
        shaded = not given.is_batch or not _SHADED.isdisjoint(names)

        def pass_in(views: range) -> Pass:
            return Pass(given.draws(views, self.size, shaded=shaded), pipeline, depth_range, True, color)

        with LOCK:
            clear = clear or self._framebuffer.is_blank
            if not given.is_batch:
                return self._draw(self._workspace(), pass_in(range(1)), names, None, clear)
            results = Results(names, given.views, self.size, self._requests)
            results.topologies[:] = [self._topology([Object(given.mesh)], names, clear)] * given.views
            batch = BatchDrawer(self._workspace(), results, None if clear else self._framebuffer)
            batch.draw_alike(pass_in, given.views, max(len(given.mesh.triangles), given.vertices), pipeline)
        return FrameBatch(size=self.size, pipeline=pipeline, cameras=[None] * given.views, contents=results)

    def query(
        self,
        objects: Scene | Iterable[Object],
        camera: Camera | None = None,
        *,
        shape: str | Mesh | Iterable[Mesh] = "mesh",
        any_sample: bool = False,
    ) -> Array:
        """For each object, visible or not, the samples that would pass against the last frame's depth, as int64.

        Nothing is written, and equal depths pass. A box or proxy that holds the camera or crosses the near plane
        counts at least 1.

        camera: by default the last frame's.
        shape: `mesh`, `box`, or a proxy to draw in each object's place: one mesh for all, or one for each.
        any_sample: return only whether any sample passes, as bool, and stop an object's work at the first.
        """
        any_sample = arguments.flag(any_sample, "any_sample")
        kind = arguments.choice(shape, "shape", ("mesh", "box")) if isinstance(shape, str) else "proxy"
        with LOCK:
            last = self._framebuffer.last_pass
            camera = arguments.instance(
                self._framebuffer.history.camera if camera is None else camera, "camera", Camera
            )
            depth_range = (camera.near, camera.far)
            check(last.pipeline, depth_range, camera.perspective)
            owner = next((scene for scene in self._tables if objects is scene or objects is scene.objects), None)
            table = self._table(owner) if owner and kind != "proxy" else SceneTable(_stand_ins(objects, shape))
            seen = SceneView(table, camera, self.size, submitted=np.ones(len(table.object), bool))
            like, workspace = replace(last, depth_range=depth_range, perspective=camera.perspective), self._workspace()
            depth = self._framebuffer.depth(workspace)
            samples = query(workspace, depth, like, seen, shape=kind, any_sample=any_sample)
        return samples > 0 if any_sample else samples

    def pick(
        self,
        scene: Scene,
        camera: Camera | None,
        x: int,
        y: int,
        pipeline: Pipeline | None = None,
        *,
        window: Size | None = None,
        time: float | None = 0.0,
        history: bool = False,
        size: Size = (1, 1),
    ) -> Pick:
        """What `render` would show at column `x` and row `y`, from drawing that alone. The last frame is left as it is.

        window, or size: a rectangle with that pixel at its top left.
        history: also list every fragment at the pixel.
        """
        pipeline = _pipeline(pipeline)
        x, y = arguments.integer(x, "x", 0, self.size[0] - 1), arguments.integer(y, "y", 0, self.size[1] - 1)
        width, height = arguments.size(
            arguments.either("window", window, "size", size, (1, 1)), "window" if window else "size"
        )
        if x + width > self.size[0] or y + height > self.size[1]:
            raise InvalidArgument(f"{width}x{height} pixels at ({x}, {y}) do not fit a frame of {self.size}")
        pixels, history = (x, y, width, height), arguments.flag(history, "history")
        with LOCK:
            table, (camera,) = self._pose(scene, [camera], pipeline, time)
            seen = SceneView(table, camera, self.size, pixels=pixels)
            return pick(self._workspace(), seen, pipeline, pixels, history=history)

    def _table(self, scene: Scene, *, for_culling: bool = False) -> SceneTable:
        # It is out of the list until it is whole again. While it lives, a new table shares its uploads.
        known = self._tables.pop(scene, None)
        if known is None:
            table = SceneTable(scene.objects, for_culling=for_culling)
        else:
            table = known.refreshed(scene.objects, for_culling=for_culling)
        self._tables[scene] = table
        return table

    def _pose(
        self, scene: Scene, cameras: Sequence[Camera | None], pipeline: Pipeline, time: float | None
    ) -> tuple[SceneTable, list[Camera]]:
        arguments.instance(scene, "scene", Scene).pose(time)
        table, chosen = self._table(scene, for_culling=pipeline.occlusion != "off"), []
        for camera in cameras:
            if camera is None and scene.cameras:
                camera = scene.cameras[0]
            elif camera is None:
                camera = table.framing = table.framing or framing(scene.bounds, self.size)
            chosen.append(arguments.instance(camera, "camera", Camera))
        for near, far, perspective in {(camera.near, camera.far, camera.perspective) for camera in chosen}:
            check(pipeline, (near, far), perspective)
        self._advice.check_aspect(chosen)
        return table, chosen

    def _topology(self, objects: Sequence[Object], names: tuple[str, ...], clear: bool) -> Topology | None:
        """A further pass has one only if the frame's IDs are all of its own objects."""
        return topology_of(objects, names) if clear or self._framebuffer.shows_only(objects) else None

    def _workspace(self) -> Workspace:
        device = runtime.acquire(self._requests)
        device.threads = min(self._threads or device.max_threads, device.max_threads)
        self._adapter = device.adapter
        return self._framebuffer.workspace_on(device)

    def _draw(
        self, workspace: Workspace, drawn: Pass, names: tuple[str, ...], camera: Camera | None, clear: bool
    ) -> Frame:
        return self._frame(workspace, *self._framebuffer.draw(workspace, drawn, names, clear=clear), camera)

    def _frame(self, workspace: Workspace, plan: Plan, drawing: Drawing | Drawn, camera: Camera | None) -> Frame:
        before, results = self._framebuffer.history, Results(plan.outputs, 1, self.size, self._requests)
        try:
            self._framebuffer.adopt(workspace, plan, drawing, camera)
            results.topologies[0] = self._topology(plan.draws.submission.objects, plan.outputs, plan.clears)
            results.add(workspace, plan, drawing, in_use=self._framebuffer.carried)
            return Frame(size=self.size, pipeline=plan.pipeline, camera=camera, contents=results.view(0))
        except BaseException:
            self._framebuffer.history = before
            raise


def resized(renderer: Renderer, size: Size) -> Renderer:
    """A blank renderer of another size, which shares all that this one keeps on its device."""
    with LOCK:
        other = copy.copy(renderer)
        other._size, other._framebuffer = size, Framebuffer(size, renderer._workspace())
    return other


def rasterize(
    clip: Any,
    triangles: Any,
    *,
    size: Size,
    backend: Preference = None,
    pipeline: Pipeline | None = None,
    outputs: Iterable[str] | None = None,
    depth_range: tuple[float, float] | None = None,
    background: Any = None,
    threads: int | None = None,
) -> Any:
    """`Renderer.rasterize` on a renderer of its own."""
    renderer = Renderer(size, backend, threads=threads)
    return renderer.rasterize(
        clip, triangles, pipeline, outputs=outputs, depth_range=depth_range, background=background
    )
