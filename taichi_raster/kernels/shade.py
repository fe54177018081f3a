"""Shading, a quad at a time: first the opaque triangles that ended up visible, then the blended ones in order.

It is compiled without SIMD vectors, so that a user's shader may use all of Taichi.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import I32, Floats, Words, func, in_parallel, in_registers, load, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.color import encode, premultiplied, read_canvas, write_canvas
from taichi_raster.kernels.fixed import clamp
from taichi_raster.kernels.materials import Look, Shading, color_of, look_of
from taichi_raster.kernels.records import Window
from taichi_raster.kernels.state import BlendLists, Node
from taichi_raster.kernels.surface import Surfaces, at_lane

TILE = 16
"""Quads are numbered tile by tile, which keeps triangles and texels in the cache."""
TILE_QUADS = (TILE // 2) ** 2


@struct
class Paint:
    """Where colour comes from and goes, as arguments."""

    shown: Words
    blending: BlendLists
    has_blending: I32
    color: Words
    canvas: Floats
    quads_per_worker: I32
    patch_limit: I32
    """The most triangles that a worker shades in one launch."""
    launch: I32
    """Counts from 1. The status shows the last launch in which a worker reached the limit."""


@struct
class Task:
    """One triangle to shade over one quad, among a worker's quads."""

    tile_x: I32
    tile_y: I32
    quad: I32
    end: I32
    budget: I32
    x: I32
    y: I32
    slot: I32
    """-1 when the worker is done."""
    samples: I32
    """Eight bits for each lane."""


@func
def take_from_quad(shading: Shading, window: Window, paint: Paint, task: Task) -> None:
    """Strike off the quad's next triangle, if it has one left. A quad that has none after that is left behind."""
    remaining = -1
    for sample in range(1 if ti.static(shading.direct) else window.samples):
        for lane in ti.static(range(4)):
            at = (sample * window.rows + task.y + (lane >> 1)) * window.pitch + task.x + (lane & 1)
            shown = paint.shown[at]
            task.slot = ti.select(task.slot < 0, shown, task.slot)
            taken = shown == ti.max(task.slot, 0)
            task.samples |= ti.i32(taken) << 8 * lane + sample
            paint.shown[at] = ti.select(taken, -1, shown)
            remaining &= ti.select(taken, -1, shown)
    if ti.static(not shading.direct):
        if paint.has_blending:
            first = (task.y >> 1) * window.pitch + task.x
            if task.slot < 0 and paint.blending.ends[first] >= 0:
                node = load(Node, paint.blending.nodes, paint.blending.ends[first])
                task.slot, task.samples, paint.blending.ends[first] = node.slot, node.samples, node.next
            remaining &= paint.blending.ends[first]
    task.quad -= remaining >> 31


@func
def advance(shading: Shading, window: Window, paint: Paint, task: Task) -> None:
    task.slot, task.samples = -1, 0
    while task.slot < 0 and task.quad < task.end and task.budget > 0:
        row = task.quad >> 3
        column = (task.quad ^ -(row & 1)) & 7  # to and fro, so that each quad is next to the last
        task.x, task.y = task.tile_x + 2 * column, task.tile_y + 2 * row
        take_from_quad(shading, window, paint, task)
    task.budget -= 1


@func
def shade_quad(shading: Shading, surfaces: Surfaces, window: Window, paint: Paint, look: Look, task: Task) -> None:
    color = color_of(shading, surfaces, window, look, task.x, task.y, task.samples)
    if not look.patch.triangle.flags & c.BLEND:
        color[3] = ti.Vector([1.0, 1.0, 1.0, 1.0])
    first = task.y * window.pitch + task.x
    if ti.static(shading.direct):
        words = encode(surfaces.srgb, color)
        for lane in ti.static(range(4)):
            at = first + (lane >> 1) * window.pitch + (lane & 1)
            paint.color[at] = ti.select(task.samples >> 8 * lane & 1, words[lane], paint.color[at])
    else:
        for lane in range(4):
            over = premultiplied(clamp(at_lane(color, lane), 0.0, 1.0))
            for sample in range(window.samples):
                if task.samples >> 8 * lane + sample & 1:
                    at = (first + (lane >> 1) * window.pitch + (lane & 1)) * window.samples + sample
                    write_canvas(paint.canvas, at, over + read_canvas(paint.canvas, at) * (1 - over[3]))


@kernel
def shade(shading: Shading, surfaces: Surfaces, frame: Window, arguments: Paint, workers: I32) -> None:
    in_parallel(8)
    for worker in range(workers):
        window, paint = in_registers(frame), in_registers(arguments)
        tile, start = worker * paint.quads_per_worker // TILE_QUADS, worker * paint.quads_per_worker % TILE_QUADS
        x, y = tile % (window.pitch // TILE) * TILE, tile // (window.pitch // TILE) * TILE
        task = Task(x, y, start, start + paint.quads_per_worker, paint.patch_limit, 0, 0, 0, 0)
        advance(shading, window, paint, task)
        while task.slot >= 0:
            slot, look = task.slot, look_of(surfaces, task.slot)
            while task.slot == slot:
                shade_quad(shading, surfaces, window, paint, look, task)
                advance(shading, window, paint, task)
        if task.quad < task.end:
            ti.atomic_max(surfaces.batch.status[c.UNFINISHED], ti.cast(paint.launch, ti.u32))
