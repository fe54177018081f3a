"""Lit shading on the CPU. A worker gathers its bin's surfels in a queue, and then lights them a stamp at a time.

Small triangles fill few lanes each. Their surfels are merged while they are in one stamp and share no pixel, so light
falls on full lanes however fine the mesh is.
"""

from typing import Annotated, Any

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import any_set, evaluated
from taichi_raster.backend.language import (
    I32,
    Lanes,
    Memory,
    cpu_thread,
    frozen_struct,
    func,
    in_registers,
    load_at,
    struct,
    ti,
)
from taichi_raster.kernels.lighting.rig import Lights, Rig
from taichi_raster.kernels.lighting.shine import Glow, blending_of, shine
from taichi_raster.kernels.lighting.surfels import (
    SURFEL_CHANNELS,
    Placed,
    channels_of,
    finish_of,
    place,
    surfel_at,
    surfel_of,
)
from taichi_raster.kernels.lighting.vectors import set_all
from taichi_raster.kernels.math.fixed import choose, mask
from taichi_raster.kernels.math.stamp import by_quad, columns, filled, rows
from taichi_raster.kernels.shading.color import within
from taichi_raster.kernels.shading.materials import Shading, run_shaders, unlit_at
from taichi_raster.kernels.shading.shade import Paint, close_canvas, fill_bin, open_canvas, own_place, replace_where
from taichi_raster.kernels.shading.surface import Channels, Surfaces
from taichi_raster.kernels.shading.walk import Cursor, corner_of, enter_bin, sample_count, walk_until

ENTRIES = 12
_SAMPLES, _STAMP, _SLOT = range(SURFEL_CHANNELS, SURFEL_CHANNELS + 3)
ENTRY_LANES = _SLOT + 1


@frozen_struct
class Queues:
    """The workers' own, as either type: for each entry, lanes of a surfel's channels, its samples, stamp and slot."""

    floats: Annotated[Any, Memory("f32", "lanes")]
    words: Annotated[Any, Memory("i32", "lanes")]


@struct
class Worker:
    shading: Shading
    paint: Paint
    lights: Lights
    rig: Rig
    queues: Queues
    count: I32

    def load(self, surfaces: Surfaces, slots: list[I32], x: I32, y: I32) -> Placed:
        return place(self.shading, surfaces, self.lights, self.rig, self.shading.load(surfaces, slots, x, y))

    def has_room(self) -> I32:
        return ti.cast(self.count < ENTRIES, ti.i32)


def entry_at(index: I32) -> I32:
    return evaluated((cpu_thread() * ENTRIES + index) * ENTRY_LANES)


@func
def enqueue(shading: Shading, worker: Worker, placed: Placed, cursor: Cursor, samples: Lanes) -> None:
    queues, first, last = worker.queues, entry_at(worker.count), entry_at(ti.max(worker.count - 1, 0))
    surfel = surfel_at(shading, worker.paint.layers.surfaces, worker.rig, placed, cursor.x, cursor.y)
    for k, channel in ti.static(enumerate(channels_of(surfel))):
        queues.floats[first + k] = channel
    queues.words[first + _SAMPLES], queues.words[first + _STAMP] = samples, filled(shading.stamp, cursor.stamp)
    queues.words[first + _SLOT] = filled(shading.stamp, by_quad(cursor.slots)[0])
    own = mask(samples != 0)
    is_apart = any_set(queues.words[last + _SAMPLES] & own | queues.words[last + _STAMP] ^ cursor.stamp)
    if worker.count == 0 or is_apart or ti.static(len(shading.shaders) > 0):
        worker.count += 1
    else:
        for k in range(_SAMPLES + 1):
            queues.words[last + k] = choose(own, queues.words[first + k], queues.words[last + k])


@func
def apply_shader(
    shading: Shading, paint: Paint, slot: I32, x: I32, y: I32, samples: Lanes, glow: Glow, color: Channels
) -> None:
    """If the draw has one, it replaces the light, and for a blended material the alpha."""
    surfaces = paint.layers.surfaces
    loaded = shading.load(surfaces, [slot], x, y)
    if loaded.patch.draw.shader >= 0:
        unlit = unlit_at(shading, surfaces, loaded, x, y)
        run_shaders(shading, surfaces, paint.layers.window, loaded, unlit, x, y, samples, [glow.light])
        set_all(glow.light, [within(unlit.color[k], 0.0, 1.0) for k in range(3)])
        if finish_of(surfaces, loaded.patch).blends:
            color[3] = unlit.color[3]


@func
def light_entry(shading: Shading, worker: Worker, cursor: Cursor, first: I32) -> None:
    paint, window, samples = worker.paint, worker.paint.layers.window, worker.queues.words[first + _SAMPLES]
    stamp, slot = [worker.queues.words[first + k] + 0 for k in (_STAMP, _SLOT)]
    x, y = corner_of(shading, cursor, stamp[0])
    surfel = surfel_of([worker.queues.floats[first + k] for k in range(SURFEL_CHANNELS)])
    across, down = window.left + x + columns(shading.stamp), window.top + y + rows(shading.stamp)
    glow = shine(worker.lights, worker.rig, surfel, across, down, mask(samples != 0))
    if ti.static(len(shading.shaders)):
        apply_shader(shading, paint, slot[0], x, y, samples, glow, surfel.color)
    over, kept = blending_of(glow, surfel.color[3])
    for sample in range(sample_count(shading, window)):
        own, where = own_place(shading, paint, stamp[0], sample), -(samples >> sample & 1)
        for k in ti.static(range(4)):
            replace_where(paint, own + k, where, over[k] + paint.scratch[own + k] * kept[k])


@kernel(grain=2, strict=True)
def shade_lit_bins(bin: Item, shading: Shading, arguments: Paint, lights: Lights, queues: Queues) -> None:
    paint = in_registers(arguments)
    cursor = enter_bin(shading, paint.layers, bin)
    if cursor.stamp < shading.stamps or paint.stores_canvas > paint.loads_canvas:
        open_canvas(shading, paint, cursor)
        worker = Worker(shading, paint, lights, load_at(Rig, lights.rig, 0), queues, 0)
        while cursor.stamp < shading.stamps:
            walk_until(shading, paint.layers, cursor, worker.load, enqueue, worker, worker.has_room)
            for index in range(worker.count):
                light_entry(shading, worker, cursor, entry_at(index))
            worker.count = 0
        close_canvas(shading, paint, cursor)
    elif paint.fresh:
        fill_bin(shading, paint, cursor)
