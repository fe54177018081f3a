"""Shading on the CPU. A worker paints a bin onto a canvas of its own, in linear light, and then encodes it."""

from typing import Annotated, Any

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import any_set, at_least, convert, evaluated, gather, reinterpret, vector
from taichi_raster.backend.language import I32, Floats, Lanes, Memory, cpu_thread, frozen_struct, func, in_registers, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.fixed import choose, mask
from taichi_raster.kernels.math.stamp import Rows, columns, filled, read_rows, rows, write_rows
from taichi_raster.kernels.shading.color import CANVAS_LANES, TRANSPARENT, canvas_place, encode, within
from taichi_raster.kernels.shading.loaded import Loaded
from taichi_raster.kernels.shading.materials import Shading, color_of
from taichi_raster.kernels.shading.surface import Channels
from taichi_raster.kernels.shading.walk import Cursor, Layers, corner_of, enter_bin, place_of, sample_count, walk


@frozen_struct
class Paint:
    """Where colour comes from and goes, as arguments."""

    layers: Layers
    color: Rows
    fresh: I32
    """`color` has yet to be filled with the background, which each worker does while its bin is in the cache."""
    background: I32
    srgb: Floats
    canvas: Floats
    """The frame's, if a later batch or pass goes on from it."""
    canvas_lanes: Annotated[Any, Memory("f32", CANVAS_LANES)]
    """The same again."""
    loads_canvas: I32
    stores_canvas: I32
    scratch: Annotated[Any, Memory("f32", "lanes")]
    """The workers' own: for each stamp and sample, the lanes of each channel."""


@func
def own_place(shading: Shading, paint: Paint, stamp: I32, sample: I32) -> I32:
    return 4 * ((cpu_thread() * shading.stamps + stamp) * sample_count(shading, paint.layers.window) + sample)


@func
def copy_canvas(shading: Shading, paint: Paint, storing: bool, stamp: I32, x: I32, y: I32) -> None:
    """Between a stamp of the worker's canvas and of the frame's."""
    window, own = paint.layers.window, own_place(shading, paint, stamp, 0)
    first, places = canvas_place(window, x, y, 0) >> 4, canvas_place(window, x + columns(2), y + rows(2), 0)
    for index in range(4 * window.samples):
        if ti.static(shading.simd and storing):
            paint.canvas_lanes[first + index] = paint.scratch[own + index]
        elif ti.static(shading.simd):
            paint.scratch[own + index] = paint.canvas_lanes[first + index]
        elif ti.static(storing):
            for lane in ti.static(range(4)):
                paint.canvas[places[lane] + CANVAS_LANES * index] = paint.scratch[own + index][lane]
        else:
            paint.scratch[own + index] = gather(paint.canvas, places + CANVAS_LANES * index)


@func
def words_at(shading: Shading, paint: Paint, x: I32, y: I32) -> Lanes:
    words = filled(shading.stamp, paint.background)
    if not paint.fresh:
        words = read_rows(shading.stamp, paint.color, *place_of(shading, paint.layers.window, x, y))
    return words


@func
def open_canvas(shading: Shading, paint: Paint, cursor: Cursor) -> None:
    """Without blending it starts transparent, and else as the picture so far, with its alpha multiplied in."""
    under = [filled(shading.stamp, 0.0) for _ in range(4)]
    for stamp in range(shading.stamps):
        x, y = corner_of(shading, cursor, stamp)
        if ti.static(not shading.direct):
            if not paint.loads_canvas and (stamp == 0 or not paint.fresh):
                words = words_at(shading, paint, x, y)
                under[3] = convert(words >> 24 & 255, ti.f32) * (1 / 255)
                for k in ti.static(range(3)):
                    under[k] = gather(paint.srgb, words >> 8 * k & 255) * under[3]
        for sample in range(sample_count(shading, paint.layers.window)):
            first = own_place(shading, paint, stamp, sample)
            for k in ti.static(range(3 * shading.direct, 4)):
                paint.scratch[first + k] = under[k]
        if ti.static(not shading.direct):
            if paint.loads_canvas:
                copy_canvas(shading, paint, False, stamp, x, y)


@func
def replace_where(paint: Paint, at: I32, where: Lanes, values: Lanes) -> None:
    bits = choose(where, reinterpret(values, ti.i32), reinterpret(paint.scratch[at], ti.i32))
    paint.scratch[at] = reinterpret(bits, ti.f32)


@func
def paint_stamp(shading: Shading, paint: Paint, loaded: Loaded, cursor: Cursor, samples: Lanes) -> None:
    layers = paint.layers
    color = color_of(shading, layers.surfaces, layers.window, loaded, cursor.x, cursor.y, samples)
    if ti.static(shading.direct) or not loaded.patch.draw.flags & c.BLENDED:
        color[3] = filled(shading.stamp, 1.0)
    for sample in range(sample_count(shading, layers.window)):
        first, where = own_place(shading, paint, cursor.stamp, sample), -(samples >> sample & 1)
        alpha = within(color[3], 0.0, 1.0)
        for k in ti.static(range(4)):
            over = color[k]
            if ti.static(not shading.direct):
                light = alpha if ti.static(k == 3) else within(color[k], 0.0, 1.0) * alpha
                over = light + paint.scratch[first + k] * (1.0 - alpha)
            replace_where(paint, first + k, where, over)


@func
def resolved(shading: Shading, paint: Paint, stamp: I32) -> Channels:
    """The average of the samples, with straight alpha."""
    first, samples = own_place(shading, paint, stamp, 0), sample_count(shading, paint.layers.window)
    total = [evaluated(paint.scratch[first + k]) for k in range(4)]
    if ti.static(not shading.direct):
        for sample in range(1, samples):
            for k in ti.static(range(4)):
                total[k] += paint.scratch[first + 4 * sample + k]
        inverse = 1.0 / at_least(total[3], TRANSPARENT)
        for k in ti.static(range(3)):
            total[k] *= inverse
        total[3] *= 1.0 / samples
    return total


@func
def close_canvas(shading: Shading, paint: Paint, cursor: Cursor) -> None:
    """A pixel that is still wholly transparent keeps its background."""
    for stamp in range(shading.stamps):
        x, y = corner_of(shading, cursor, stamp)
        color = resolved(shading, paint, stamp)
        words, is_painted = words_at(shading, paint, x, y), mask(color[3] > TRANSPARENT)
        if any_set(is_painted):
            if ti.static(shading.direct):
                color[3] = filled(shading.stamp, 1.0)
            words = choose(is_painted, encode(color), words)
        write_rows(shading.stamp, paint.color, *place_of(shading, paint.layers.window, x, y), words)
        if ti.static(not shading.direct):
            if paint.stores_canvas:
                copy_canvas(shading, paint, True, stamp, x, y)


@func
def fill_bin(shading: Shading, paint: Paint, cursor: Cursor) -> None:
    for y in range(cursor.top, cursor.top + c.BIN):
        address, _ = place_of(shading, paint.layers.window, cursor.left, y)
        for k in ti.static(range(c.BIN // shading.stamp)):
            paint.color[address + k] = vector([paint.background for _ in range(shading.stamp)])


@kernel(grain=4, strict=True)
def shade(bin: Item, shading: Shading, arguments: Paint) -> None:
    paint = in_registers(arguments)
    cursor = enter_bin(shading, paint.layers, bin)
    if cursor.stamp < shading.stamps or paint.stores_canvas > paint.loads_canvas:
        open_canvas(shading, paint, cursor)
        walk(shading, paint.layers, cursor, paint_stamp, paint)
        close_canvas(shading, paint, cursor)
    elif paint.fresh:
        fill_bin(shading, paint, cursor)
