"""Speed, as ratios to a peer in the same run. Needs the `test` extra.

    python scripts/benchmark.py ASSETS [frames features occlusion loading video memory analysis]

ASSETS is the folder of real models. Contenders take turns, after a warm-up, and each figure is a median.
"""

import argparse
import contextlib
import functools
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import taichi_raster as tr
from taichi_raster.scene.camera import framing
from taichi_raster.studies.opengl import OpenGLPeer

SIZE = (1920, 1080)
COUNTERS = ["depth_complexity", "overdraw", "quad_overdraw"]
JOBS = {"counters": COUNTERS, "depth": ["depth"], "color": ["color"]}
SCENES = {
    "bistro": "scenes/bistro/bistro.gltf",
    "zdm2": "scenes/zdm2/zdm2.glb",
    "koala": "dense/koala/koala.obj",
    "truck_town": "scenes/truck_town/truck_town.gltf",
    "city": "builtin:city",
    "spheres": "gltf/MetalRoughSpheresNoTextures/glTF-Binary/MetalRoughSpheresNoTextures.glb",
}


def race(*contenders: Callable[[], object], rounds: int = 21) -> list[float]:
    """The median milliseconds of each."""
    times: list[list[float]] = [[] for _ in contenders]
    for _ in range(rounds + 1):
        for contender, taken in zip(contenders, times, strict=True):
            start = time.perf_counter()
            contender()
            taken.append(1000 * (time.perf_counter() - start))
    return [statistics.median(taken[1:]) for taken in times]


def report(what: str, first: float, second: float, relation: str, unit: str = "ms") -> None:
    print(f"{what:52}{first:8.1f} {unit} {second:8.1f} {unit} {second / first:6.2f} {relation}", flush=True)


def frame_of(assets: Path, name: str) -> tuple[tr.Scene, tr.Camera, Callable[..., tr.Frame]]:
    source = SCENES.get(name, name)
    scene = tr.load(source if source.startswith("builtin:") else assets / source)
    if name == "zdm2":
        scene.cameras.append(tr.Camera.look_at((-24.1, 2.9, 0), (-7.9, 2.9, 5.1)))
    camera = scene.cameras[0] if scene.cameras else framing(scene.bounds, SIZE)
    return scene, camera, functools.partial(tr.Renderer(SIZE, "cpu").render, scene, camera)


def frames(assets: Path) -> None:
    """From the `render` call to NumPy arrays, against OpenGL without its read-back."""
    for name in SCENES:
        scene, camera, render = frame_of(assets, name)
        for job, outputs in JOBS.items():
            with contextlib.closing(OpenGLPeer(scene, camera, SIZE, job)) as peer:
                ours, theirs = race(functools.partial(render, outputs=outputs), peer.draw)
                report(f"{name}, {job}", ours, theirs, f"times as fast as {peer.name}")


def features(assets: Path) -> None:
    scene, camera, render = frame_of(assets, "bistro")
    all_five = [*COUNTERS, "hiz_overdraw", "hiz_quad_overdraw"]
    for what, plain, more in [
        ("the two hi-z counters", COUNTERS, all_five),
        ("the objects table, to three counters", COUNTERS, [*COUNTERS, "objects"]),
        ("the objects table, to five", all_five, [*all_five, "objects"]),
    ]:
        times = race(functools.partial(render, outputs=plain), functools.partial(render, outputs=more))
        report(f"bistro, adding {what}", *times, "times the time")
    pick = functools.partial(tr.Renderer(SIZE, "cpu").pick, scene, camera)
    pixels = iter(np.random.default_rng(0).integers(SIZE, size=(100, 2)))
    times = race(lambda: pick(*next(pixels)), lambda: render(outputs=["depth", "object_id", "triangle_id"]), rounds=60)
    report("bistro, a pick against the frame", *times, "times as fast")


def occlusion(assets: Path) -> None:
    hiz, outputs = tr.Pipeline(occlusion="hiz"), ["depth", "object_id"]
    render = frame_of(assets, "builtin:city?blocks=16")[2]
    times = race(lambda: render(hiz, outputs=outputs), lambda: render(outputs=outputs))
    report("11,000 objects at street level, hi-z culling", *times, "times as fast")

    figure = next(obj.mesh for obj in tr.load("builtin:city").objects if obj.name.startswith("figure"))
    places = [np.c_[np.eye(3), (2.0 * (k % 100) - 99, 2.0 * (k // 100) - 100, 0)] for k in range(10_000)]
    crowd = tr.Scene([tr.Object(figure, transform=place) for place in places])
    crowd.cameras.append(tr.Camera.look_at((0, 0, 180), (0, 0, 0)))
    render = functools.partial(tr.Renderer(SIZE, "cpu").render, crowd, None, outputs=outputs)
    report("10,000 objects, none hidden, hi-z culling", *race(render, lambda: render(hiz)), "times the time")


def loading(assets: Path) -> None:
    import trimesh

    with tempfile.TemporaryDirectory() as folder:
        sphere = Path(folder, "sphere.obj")
        trimesh.creation.icosphere(8).export(sphere, include_normals=False)
        for what, path in [("bistro", assets / SCENES["bistro"]), ("an OBJ of 1.3 million triangles", sphere)]:
            theirs = functools.partial(trimesh.load, path, process=False, skip_materials=True)
            report(
                f"loading {what}", *race(functools.partial(tr.load, path), theirs, rounds=3), "times as fast as trimesh"
            )


def video(assets: Path) -> None:
    keys = {"view": "quad_overdraw", "size": SIZE, "frames": 60, "backend": "cpu"}
    scene = tr.load("builtin:city")
    pictures = list(tr.shot_frames(scene, **keys))
    with tempfile.TemporaryDirectory() as folder:

        def encode() -> None:
            with tr.Writer(Path(folder, "a.mp4")) as writer:
                for picture in pictures:
                    writer.write(picture)

        def draw() -> None:
            for _ in tr.shot_frames(scene, **keys):
                pass

        drawing, encoding, both = race(
            draw, encode, lambda: tr.render_shot(scene, Path(folder, "b.mp4"), **keys), rounds=3
        )
    report("60 heat-map frames to MP4", drawing + encoding, both, "times rendering plus encoding")


def memory(assets: Path) -> None:
    """The peak resident memory of the command and its encoder."""
    import psutil

    def peak(count: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            flags = ["--view=overdraw", "--size=640x360", "--backend=cpu", f"--frames={count}"]
            command = [sys.executable, "-m", "taichi_raster", "render", "builtin:city", "-o", "a.mp4", *flags]
            job, most = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL), 0
            while job.poll() is None:
                with contextlib.suppress(psutil.NoSuchProcess):
                    most = max(most, sum(part.memory_info().rss for part in [job, *job.children(recursive=True)]))
                time.sleep(0.05)
        if job.returncode:
            raise subprocess.CalledProcessError(job.returncode, command)
        return most / 2**20

    peak(2)  # compiling takes memory of its own
    report("an MP4 of 200 frames against 2,000", peak(200), peak(2000), "times the memory", unit="MB")


def analysis(assets: Path) -> None:
    scene, camera, render = frame_of(assets, "bistro")
    outputs = [*COUNTERS, "hiz_overdraw", "hiz_quad_overdraw"]
    times = race(lambda: render(outputs=outputs), lambda: tr.analyze(scene, camera, size=SIZE, backend="cpu"), rounds=5)
    report("bistro, a frame of counters against analyze", *times, "frames")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (frames, features, occlusion, loading, video, memory, analysis)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("assets", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    given = parser.parse_args()
    for unknown in set(given.parts) - set(parts):
        parser.error(f"unknown part {unknown!r}: choose from {', '.join(parts)}")
    for part in given.parts:
        parts[part](given.assets)
