"""A job's frames, by a renderer or by a peer. Each runs in a backend's own process."""

from __future__ import annotations

from collections.abc import Iterable
from time import perf_counter
from typing import Any

from taichi_raster.backend import adapters, runtime
from taichi_raster.benchmarks import checks
from taichi_raster.benchmarks.checks import Evidence
from taichi_raster.benchmarks.embree import EmbreePeer
from taichi_raster.benchmarks.opengl import OpenGLPeer
from taichi_raster.benchmarks.opengl_lit import LitPeer
from taichi_raster.benchmarks.plan import Entrant
from taichi_raster.benchmarks.subjects import Setting
from taichi_raster.errors import Unsupported
from taichi_raster.frame import Frame
from taichi_raster.render.memory.keeper import keeper_of
from taichi_raster.render.renderer import Renderer
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.marks import Marks
from taichi_raster.scene.material import Material


def _materials(setting: Setting) -> Iterable[Material]:
    return (part.material for obj in setting.scene.objects if obj.visible for part in obj.mesh.parts)


def _refuse_marks(setting: Setting) -> None:
    if any(obj.visible and isinstance(obj.mesh, Marks) for obj in setting.scene.objects):
        raise Unsupported("the peer has neither points nor lines: give --no-points-and-lines")


class Frames:
    """From the `render` call until the outputs are finished: NumPy arrays on the CPU, and on a GPU still there."""

    warm_ups = 2

    def __init__(self, setting: Setting, entrant: Entrant) -> None:
        self.runs = len(setting.cameras)
        self._setting, self._entrant = setting, entrant
        self._renderer = Renderer(setting.size, entrant.backend, threads=entrant.threads)
        self._device = runtime.acquire(adapters.parse(entrant.backend))

    def _render(self, camera: Camera, outputs: Iterable[str] = ()) -> Frame:
        scene, job, pipeline = self._setting.scene, self._entrant.job, self._entrant.pipeline
        return self._renderer.render(scene, camera, pipeline, outputs=outputs or job.outputs, lighting=job.lighting)

    def _frames(self) -> Iterable[Frame]:
        return map(self._render, self._setting.cameras)

    def _finish(self) -> None:
        keeper_of(self._device).settle()
        self._device.synchronize()

    def _read(self, camera: Camera) -> None:
        frame = self._render(camera)
        for name in frame.outputs:
            frame[name]

    def run(self) -> None:
        for camera in self._setting.cameras:
            self._render(camera)
        self._finish()

    def first(self) -> dict[str, float]:
        with self._device.timed() as seconds:
            self._read(self._setting.cameras[0])
        return seconds

    def stages(self) -> dict[str, float]:
        with self._device.timed() as seconds:
            for camera in self._setting.cameras:
                self._read(camera)
        return {stage: total / self.runs for stage, total in seconds.items()}

    def evidence(self) -> Evidence:
        cameras, outputs = self._setting.cameras, self._entrant.job.outputs
        evidence = checks.evidence_of(self._frames(), outputs, checks.views_compared(self.runs))
        cuts_out = any(material.alpha_mode == "mask" for material in _materials(self._setting))
        if cuts_out and self._entrant.job.single == "counters":
            for view, images in evidence.images.items():
                images["discarded"] = self._render(cameras[view], ["discarded"])["discarded"]
        return evidence

    def close(self) -> None:
        del self._renderer


class Batches(Frames):
    """The same for all views in one `render_batch` call."""

    def _batch(self) -> Any:
        setting, entrant = self._setting, self._entrant
        return self._renderer.render_batch(
            setting.scene, setting.cameras, entrant.pipeline, outputs=entrant.job.outputs, lighting=entrant.job.lighting
        )

    def _frames(self) -> Iterable[Frame]:
        batch = self._batch()
        return (batch[view] for view in range(len(batch)))

    def _read_all(self) -> None:
        batch = self._batch()
        for name in batch.outputs:
            batch[name]

    def run(self) -> None:
        if self._renderer.backend == "cpu":
            self._read_all()
        else:
            self._batch()
        self._finish()

    def first(self) -> dict[str, float]:
        with self._device.timed() as seconds:
            self._read_all()
        return seconds

    def stages(self) -> dict[str, float]:
        return {stage: total / self.runs for stage, total in self.first().items()}


class OpenGLFrames:
    """From the first draw call until the frame is finished on the device."""

    warm_ups = 2

    def __init__(self, setting: Setting, entrant: Entrant) -> None:
        _refuse_marks(setting)
        if "color" in entrant.job.outputs and any(each.shader or each.emissive_texture for each in _materials(setting)):
            raise Unsupported("the peer has neither custom shaders nor emissive textures")
        start = perf_counter()
        self.runs = len(setting.cameras)
        kind = LitPeer if entrant.job.lighting else OpenGLPeer
        self._peer = kind(setting.scene, setting.cameras, setting.size, entrant.job.single)
        self._upload = perf_counter() - start

    def run(self) -> None:
        self._peer.draw()

    def _timed(self, view: int | None) -> dict[str, float]:
        start = perf_counter()
        self._peer.draw(view)
        drawn = perf_counter()
        self._peer.read()
        return {"draw": (drawn - start) / (self.runs if view is None else 1), "read_back": perf_counter() - drawn}

    def first(self) -> dict[str, float]:
        return {"upload": self._upload, **self._timed(0)}

    def stages(self) -> dict[str, float]:
        return self._timed(None)

    def evidence(self) -> Evidence:
        images = {}
        for view in checks.views_compared(self.runs):
            self._peer.draw(view)
            images[view] = self._peer.read()
        return Evidence({}, images)

    def close(self) -> None:
        self._peer.close()


class EmbreeFrames:
    """One call that casts the rays of all views."""

    warm_ups = 2

    def __init__(self, setting: Setting, entrant: Entrant) -> None:
        _refuse_marks(setting)
        start = perf_counter()
        self.runs = len(setting.cameras)
        self._peer = EmbreePeer(setting.scene, setting.cameras, setting.size, entrant.threads)
        self._build = perf_counter() - start

    def run(self) -> None:
        self._peer.cast()

    def _timed(self) -> float:
        start = perf_counter()
        self.run()
        return perf_counter() - start

    def first(self) -> dict[str, float]:
        return {"build": self._build, "cast": self._timed()}

    def stages(self) -> dict[str, float]:
        return {"cast": self._timed() / self.runs}

    def evidence(self) -> Evidence:
        return Evidence({}, {}, self._peer.hits(checks.views_compared(self.runs)))

    def close(self) -> None:
        del self._peer
