"""Shading on the CPU, a stamp at a time: first the opaque triangles that ended up visible, then the blended in order.

A worker has a bin. In each stamp it takes a triangle for each quad, so that small triangles share the lanes, and it
loads them again only when they change. What is done is struck off.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import any_set
from taichi_raster.backend.language import I32, Floats, Lanes, frozen_struct, func, in_registers, load, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.fixed import choose, clamp, larger, mask
from taichi_raster.kernels.math.stamp import (
    Rows,
    by_quad,
    filled,
    in_each_quad,
    lane_in_quad,
    per_quad,
    read_rows,
    write_rows,
)
from taichi_raster.kernels.raster.blend_lists import ends_of
from taichi_raster.kernels.raster.state import BlendLists, Node
from taichi_raster.kernels.records import Triangle, Window
from taichi_raster.kernels.shading.color import blend_over, encode
from taichi_raster.kernels.shading.materials import Loaded, Shading, color_of, load_triangles
from taichi_raster.kernels.shading.surface import Surfaces, at_lane


@frozen_struct
class Paint:
    """Where colour comes from and goes, as arguments."""

    surfaces: Surfaces
    window: Window
    shown: Rows
    blending: BlendLists
    has_blending: I32
    color: Rows
    fresh: I32
    """`color` has yet to be filled with the background, which each worker does while its bin is in the cache."""
    background: I32
    canvas: Floats


@struct
class Cursor:
    """A worker's place in its bin."""

    left: I32
    top: I32
    stamp: I32
    x: I32
    y: I32
    slots: Lanes
    """For each quad, the triangle to shade next, or -1."""
    blended: I32


@func
def place_of(shading: Shading, window: Window, x: I32, y: I32, sample: I32) -> tuple[I32, I32]:
    """The address and the pitch that `read_rows` takes."""
    pitch = window.pitch >> shading.stamp // 2
    return (sample * window.rows + y) * pitch + (x >> shading.stamp // 2), pitch


@func
def sample_count(shading: Shading, window: Window) -> I32:
    return 1 if ti.static(shading.direct) else window.samples


@func
def find_next(shading: Shading, paint: Paint, cursor: Cursor, loaded: Lanes) -> None:
    """Loaded in the cursor's stamp. Of several opaque triangles, a quad prefers the one that is `loaded`."""
    side = ti.static(shading.stamp)
    first = ti.static(1 << 30)
    best = filled(side, -1)
    for sample in range(sample_count(shading, paint.window)):
        shown = read_rows(side, paint.shown, *place_of(shading, paint.window, cursor.x, cursor.y, sample))
        best = larger(best, shown | mask(shown == loaded) & first)
    cursor.slots, cursor.blended = in_each_quad(larger, best), 0
    cursor.slots &= ~first | cursor.slots >> 31
    if ti.static(not shading.direct):
        if paint.has_blending and not any_set(~cursor.slots):
            heads = [-1 for _ in range(side * side // 4)]
            for quad in ti.static(range(side * side // 4)):
                node = paint.blending.ends[ends_of(side, paint.window, cursor.x, cursor.y, quad)]
                if node >= 0:
                    heads[quad] = load(Node, paint.blending.nodes, node).slot
            cursor.slots, cursor.blended = per_quad(heads), 1


@func
def advance(shading: Shading, paint: Paint, cursor: Cursor, loaded: Lanes) -> I32:
    """Go on to a stamp that has something to shade, and return whether there is one."""
    bits, found = c.BIN_BITS - shading.stamp // 2, 0
    while cursor.stamp >> 2 * bits == 0 and not found:
        cursor.x = cursor.left + (cursor.stamp & (1 << bits) - 1) * shading.stamp
        cursor.y = cursor.top + (cursor.stamp >> bits) * shading.stamp
        find_next(shading, paint, cursor, loaded)
        found = ti.i32(any_set(~cursor.slots))
        cursor.stamp += 1 - found
    return found


@func
def of_one_draw(paint: Paint, slots: list[I32]) -> list[I32]:
    """The same, but where a quad has no triangle, or one of another draw, it is given a neighbour's."""
    if ti.static(len(slots) == 1):
        return slots
    leader = ti.max(*slots)
    draws = [load(Triangle, paint.surfaces.batch.triangles, ti.max(slot, 0)).draw for slot in slots]
    wanted = load(Triangle, paint.surfaces.batch.triangles, leader).draw
    return [ti.select(slots[k] >> 31 | draws[k] ^ wanted, leader, slots[k]) for k in range(len(slots))]


@func
def take(shading: Shading, paint: Paint, cursor: Cursor, slots: list[I32]) -> Lanes:
    """Strike each quad's triangle off, if it is next there. Returns a bit for each of those samples."""
    side = ti.static(shading.stamp)
    samples = filled(side, 0)
    if ti.static(shading.direct) or not cursor.blended:
        for sample in range(sample_count(shading, paint.window)):
            address, pitch = place_of(shading, paint.window, cursor.x, cursor.y, sample)
            shown = read_rows(side, paint.shown, address, pitch)
            taken = mask(shown == per_quad(slots))
            write_rows(side, paint.shown, address, pitch, shown | taken)
            samples |= taken & 1 << sample
    elif ti.static(not shading.direct):
        for quad in ti.static(range(side * side // 4)):
            first = ends_of(side, paint.window, cursor.x, cursor.y, quad)
            if paint.blending.ends[first] >= 0:
                node = load(Node, paint.blending.nodes, paint.blending.ends[first])
                if node.slot == slots[quad]:
                    paint.blending.ends[first] = node.next
                    for lane in ti.static(range(4)):
                        samples[lane_in_quad(side, quad, lane)] = node.samples >> 8 * lane & 255
    return samples


@func
def shade_stamp(shading: Shading, paint: Paint, loaded: Loaded, x: I32, y: I32, samples: Lanes) -> None:
    side = ti.static(shading.stamp)
    window = paint.window
    color = color_of(shading, paint.surfaces, window, loaded, x, y, samples)
    if ti.static(shading.direct) or not loaded.patch.draw.flags & c.BLENDED:
        color[3] = ti.Vector.one(ti.f32, side * side)
    if ti.static(shading.direct):
        address, pitch = place_of(shading, window, x, y, 0)
        before = read_rows(side, paint.color, address, pitch)
        write_rows(side, paint.color, address, pitch, choose(-samples, encode(color), before))
    else:
        for lane in range(side * side):
            if samples[lane]:
                pixel = (y + (lane >> side // 2)) * window.pitch + x + (lane & side - 1)
                blend_over(paint.canvas, pixel, window.samples, samples[lane], clamp(at_lane(color, lane), 0.0, 1.0))


@func
def fill_bin(shading: Shading, paint: Paint, cursor: Cursor) -> None:
    for y in range(cursor.top, cursor.top + c.BIN):
        address, _ = place_of(shading, paint.window, cursor.left, y, 0)
        for k in range(c.BIN // shading.stamp):
            paint.color[address + k] = ti.Vector.zero(ti.i32, shading.stamp) + paint.background


@kernel()
def shade(bin: Item, shading: Shading, arguments: Paint) -> None:
    paint, columns = in_registers(arguments), arguments.window.pitch >> c.BIN_BITS
    x, y = ti.raw_mod(bin, columns) * c.BIN, ti.raw_div(bin, columns) * c.BIN
    cursor = Cursor(x, y, 0, x, y, per_quad([-1 for _ in range(shading.stamp**2 // 4)]), 0)
    if paint.fresh:
        fill_bin(shading, paint, cursor)
    waiting = advance(shading, paint, cursor, cursor.slots)
    while waiting:
        slots = of_one_draw(paint, by_quad(cursor.slots))
        triangles, loaded, same = load_triangles(paint.surfaces, slots, cursor.left, cursor.top), per_quad(slots), 1
        while same:
            shade_stamp(shading, paint, triangles, cursor.x, cursor.y, take(shading, paint, cursor, slots))
            waiting = advance(shading, paint, cursor, loaded)
            same = waiting & ti.i32(not any_set((cursor.slots ^ loaded) & ~cursor.slots >> 31))
