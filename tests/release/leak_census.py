"""Prints, as JSON, how much more a process holds after many frames and after many renderers than before them.

It has a process to itself, since other tests leave threads that come and go. Arguments: backend, frames, renderers.
"""

import gc
import json
import sys
import threading
import tracemalloc
from pathlib import Path

import numpy as np

import taichi_raster as tr

OUTPUTS = ["overdraw", "color", "objects"]
SIZE = (48, 32)


def census():
    sys._clear_type_cache()  # It keeps up to 4,096 names that were looked up.
    gc.collect()
    ndarray = sys.modules["taichi"].Ndarray
    return {
        "bytes": tracemalloc.get_traced_memory()[0],  # NumPy's arrays included
        "objects": len(gc.get_objects()),
        "device_buffers": sum(issubclass(type(each), ndarray) for each in gc.get_objects()),
        "threads": len(list(Path("/proc/self/task").iterdir()))
        if sys.platform == "linux"
        else threading.active_count(),
        "files": len(list(Path("/proc/self/fd").iterdir())) if sys.platform == "linux" else 0,
    }


def fill_the_journal():
    """The record of recent assignments to objects grows, but only up to a limit."""
    obj = new_scene().objects[0]
    for _ in range(1 << 16):
        obj.visible = not obj.visible


def growth(step, count):
    census()  # It fills caches of its own.
    before = census()
    for index in range(count):
        step(index)
    after = census()
    return {name: after[name] - before[name] for name in before}


def new_scene():
    material = tr.Material(texture=np.arange(64, dtype=np.uint8).reshape(8, 8))
    mesh = tr.Mesh(np.eye(3), [0, 1, 2], uvs=np.eye(3, 2), material=material)
    return tr.Scene([tr.Object(mesh, name=name) for name in ("still", "deformed", "replaced")])


def main(backend, frames, renderers):
    scene, renderer = new_scene(), tr.Renderer(SIZE, backend)
    camera = tr.Camera.look_at((1, 1, 2), (0, 0, 0))

    def draw(renderer, scene):
        frame = renderer.render(scene, camera, outputs=OUTPUTS)
        assert frame.stats["overdraw"]["total"] > 0
        return frame

    def another_frame(index):
        deformed = scene.objects[1]
        deformed.mesh = deformed.mesh.with_positions(np.eye(3) * (1 + index % 2))
        if index % 4 == 1:
            scene.objects[2] = new_scene().objects[2]
        draw(renderer, scene).device("overdraw")

    def another_renderer(index):
        draw(tr.Renderer(SIZE, backend), new_scene() if index % 2 else scene)

    hoard = []

    def leak_on_purpose(_):
        frame = draw(renderer, scene)
        hoard.append((frame, frame.device("overdraw")))

    another_frame(0)  # Tracing would slow the compiler down.
    tracemalloc.start()
    for step in (another_frame, another_renderer):  # These fill pools, and trace what is later only replaced.
        step(0)
        step(1)
    fill_the_journal()
    grown = {"frames": growth(another_frame, frames), "renderers": growth(another_renderer, renderers)}
    print(json.dumps(grown | {"hoard": growth(leak_on_purpose, 4)}))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
