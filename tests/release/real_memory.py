"""Prints, as JSON, how many MiB a process's memory grows by over some frames: `python real_memory.py BACKEND`.

It is the system's own figure, so it sees what Taichi and the driver keep. A software driver's buffers are part of it.
"""

import ctypes
import json
import sys
from pathlib import Path

import numpy as np

import taichi_raster as tr
from taichi_raster.backend.ndarrays import Heap

SIZE = (512, 512)
"""An image is 1 MiB."""


def resident_mib():
    ctypes.CDLL(None).malloc_trim(0)  # or it would count what the C library has been given back
    return int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) / 1024


def growth(step, count):
    for index in range(6):  # These fill the pools.
        step(index)
    before = resident_mib()
    for index in range(count):
        step(index)
    return resident_mib() - before


def main(backend):
    mesh, random = tr.Mesh(np.eye(3) / 50, [0, 1, 2]), np.random.default_rng(0)
    crowd = tr.Scene([tr.Object(mesh, transform=np.c_[np.eye(3), at]) for at in random.uniform(-1, 1, (20_000, 3))])
    camera, few = tr.Camera.look_at((0, 0, 5), (0, 0, 0)), tr.Scene([mesh])
    small, large = tr.Renderer((64, 64), backend), tr.Renderer(SIZE, backend)

    def turning(index):
        small.render(crowd, camera.turned(index), outputs=["overdraw"]).overdraw.sum()

    def images(_):
        large.render(few, camera, outputs=["overdraw"]).device("overdraw").fill(1)

    def renderers(_):
        tr.Renderer(SIZE, backend).render(few, camera, outputs=["overdraw"])

    grown = {step.__name__: growth(step, count) for step, count in ((turning, 60), (images, 30), (renderers, 15))}

    # As Taichi's own ndarray does: delete at once, which Vulkan ignores for one that was used since the last wait.
    Heap.release = lambda heap, handle: heap.runtime.prog.delete_ndarray(handle)
    print(json.dumps(grown | {"leak on purpose": growth(images, 30)}))


if __name__ == "__main__":
    main(sys.argv[1])
