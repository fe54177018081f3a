"""What a renderer keeps on its device, and the limits that cut its work into windows, batches and launches."""

from __future__ import annotations

from typing import NamedTuple

from taichi_raster.backend.buffer import Buffer
from taichi_raster.backend.device import Device
from taichi_raster.kernels.constants import CPU_SHAPE, GPU_SHAPE
from taichi_raster.render.memory.resident import Resident

GRID_THREADS = 131072
"""A Vulkan launch has this many threads, which stride over any further iterations."""
LOOP_BUDGET = 50000
"""Loop iterations for one thread of a launch. Mesa 22's lavapipe silently stops at 65,535; GPUs have watchdogs."""
LIGHT_TRIANGLES, LIGHT_ENTRIES = 80_000, 10_000
"""Below these, waking the CPU's other threads takes longer than it saves: for geometry, and for the fine raster."""


class Limits(NamedTuple):
    """None of these changes a result. A GPU's keep each buffer within the 128 MiB that Vulkan guarantees."""

    window_samples: int
    batch_triangles: int
    batch_vertices: int
    entries: int
    blend_nodes: int
    vertex_group: int
    group_size: int
    clippers: int
    chunks: int
    """On the CPU, for each thread."""
    sort_counts: int
    sort_work: int


CPU_LIMITS = Limits(
    window_samples=1 << 28,
    batch_triangles=1 << 21,
    batch_vertices=1 << 23,
    entries=1 << 26,
    blend_nodes=1 << 25,
    vertex_group=512,
    group_size=256,
    clippers=32,
    chunks=6,
    sort_counts=1 << 22,
    sort_work=1 << 30,
)
GPU_LIMITS = Limits(
    window_samples=1 << 23,
    batch_triangles=1 << 20,
    batch_vertices=1 << 22,
    entries=1 << 24,
    blend_nodes=1 << 23,
    vertex_group=2,
    group_size=8,
    clippers=8192,
    chunks=2048,
    sort_counts=1 << 22,
    sort_work=6000,  # eight threads that run in lockstep may add up their loops
)


def divide_up(count: int, size: int) -> int:
    return -(-count // size)


class Workspace:
    def __init__(self, device: Device) -> None:
        self.device = device
        self.limits = CPU_LIMITS if device.is_cpu else GPU_LIMITS
        self.shape = CPU_SHAPE if device.is_cpu else GPU_SHAPE
        self.resident = Resident(device)
        self.pieces = 1024
        """How many slots a batch sets aside for the pieces of clipped triangles. It grows when they run out."""
        self._scratch: dict[str, Buffer] = {}

    def scratch(self, name: str, words: int) -> Buffer:
        """A buffer that is reused from frame to frame. Its contents are lost when it has to grow."""
        if name not in self._scratch or self._scratch[name].size < words:
            spare = words // 4 if self._scratch.pop(name, None) else 0
            self._scratch[name] = self.device.allocate(words, spare=spare)
        return self._scratch[name]

    def steps_per_launch(self, threads: int, cost: int) -> int:
        """How many steps, of `cost` loop iterations each, the threads of one launch may take."""
        if self.device.is_cpu:
            return 1 << 30
        return max(LOOP_BUDGET // (divide_up(threads, GRID_THREADS) * cost), 1)
