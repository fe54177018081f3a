"""A CPU worker's way through what shows in its bin: the opaque triangles of each stamp, then the blended in order.

In each stamp it takes a triangle for each quad, so that small triangles share the lanes, and it loads them again only
when they change. What is done is struck off.
"""

from collections.abc import Callable
from typing import Annotated, Any

from taichi_raster.backend.lanes import any_set
from taichi_raster.backend.language import I32, Lanes, Memory, frozen_struct, func, load, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.fixed import larger, mask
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
from taichi_raster.kernels.raster.scratch import tiled_place
from taichi_raster.kernels.raster.state import BlendLists, Node
from taichi_raster.kernels.records import Triangle, Window
from taichi_raster.kernels.shading.materials import Shading
from taichi_raster.kernels.shading.surface import Surfaces


@frozen_struct
class Layers:
    """What shows in each pixel, as arguments."""

    surfaces: Surfaces
    window: Window
    shown: Rows
    tiles: Annotated[Any, Memory("i32", "lanes")]
    """The same plane."""
    blending: BlendLists
    has_blending: I32


@struct
class Cursor:
    """A worker's place in its bin."""

    left: I32
    top: I32
    first_tile: I32
    layer: I32
    """The tiles of one sample."""
    stamp: I32
    x: I32
    y: I32
    slots: Lanes
    """For each quad, the triangle to take next, or -1."""
    blended: I32


@func
def place_of(shading: Shading, window: Window, x: I32, y: I32) -> tuple[I32, I32]:
    """The address and the pitch that `read_rows` takes."""
    pitch = window.pitch >> shading.stamp // 2
    return y * pitch + (x >> shading.stamp // 2), pitch


@func
def rows_of_shown(shading: Shading, window: Window, x: I32, y: I32, sample: I32) -> tuple[I32, I32]:
    """Unless the stamp is a whole element."""
    side = ti.static(c.CPU_SHAPE.stamp)
    if ti.static(shading.of_rows):
        return place_of(shading, window, x, y)
    first = tiled_place(window, x, y, sample) * side**2 + (y & side - 1) * side + (x & side - 1)
    return first >> shading.stamp // 2, side >> shading.stamp // 2


@func
def read_shown(shading: Shading, layers: Layers, cursor: Cursor, sample: I32) -> Lanes:
    if ti.static(shading.simd and not shading.of_rows):
        return layers.tiles[cursor.first_tile + sample * cursor.layer + cursor.stamp]
    return read_rows(shading.stamp, layers.shown, *rows_of_shown(shading, layers.window, cursor.x, cursor.y, sample))


@func
def write_shown(shading: Shading, layers: Layers, cursor: Cursor, sample: I32, slots: Lanes) -> None:
    if ti.static(shading.simd and not shading.of_rows):
        layers.tiles[cursor.first_tile + sample * cursor.layer + cursor.stamp] = slots
    else:
        address, pitch = rows_of_shown(shading, layers.window, cursor.x, cursor.y, sample)
        write_rows(shading.stamp, layers.shown, address, pitch, slots)


@func
def sample_count(shading: Shading, window: Window) -> I32:
    return 1 if ti.static(shading.direct) else window.samples


@func
def find_next(shading: Shading, layers: Layers, cursor: Cursor, loaded: Lanes) -> None:
    """In the cursor's stamp. Of several opaque triangles, a quad prefers the one that is `loaded`."""
    side = ti.static(shading.stamp)
    first = ti.static(1 << 30)
    best = filled(side, -1)
    for sample in range(sample_count(shading, layers.window)):
        shown = read_shown(shading, layers, cursor, sample)
        best = larger(best, shown | mask(shown == loaded) & first)
    cursor.slots, cursor.blended = in_each_quad(larger, best), 0
    cursor.slots &= ~first | cursor.slots >> 31
    if ti.static(not shading.direct):
        if layers.has_blending and not any_set(~cursor.slots):
            heads = [-1 for _ in range(side * side // 4)]
            for quad in ti.static(range(side * side // 4)):
                node = layers.blending.ends[ends_of(side, layers.window, cursor.x, cursor.y, quad)]
                if node >= 0:
                    heads[quad] = load(Node, layers.blending.nodes, node).slot
            cursor.slots, cursor.blended = per_quad(heads), 1


@func
def corner_of(shading: Shading, cursor: Cursor, stamp: I32) -> tuple[I32, I32]:
    bits = ti.static(c.BIN_BITS - shading.stamp // 2)
    return cursor.left + (stamp & (1 << bits) - 1) * shading.stamp, cursor.top + (stamp >> bits) * shading.stamp


@func
def advance(shading: Shading, layers: Layers, cursor: Cursor, loaded: Lanes) -> I32:
    """Go on to a stamp that has something to shade, and return whether there is one."""
    found = 0
    while cursor.stamp < shading.stamps and not found:
        cursor.x, cursor.y = corner_of(shading, cursor, cursor.stamp)
        find_next(shading, layers, cursor, loaded)
        found = ti.i32(any_set(~cursor.slots))
        cursor.stamp += 1 - found
    return found


@func
def of_one_draw(layers: Layers, slots: list[I32]) -> list[I32]:
    """The same, but where a quad has no triangle, or one of another draw, it is given a neighbour's."""
    if ti.static(len(slots) == 1):
        return slots
    leader = ti.max(*slots)
    draws = [load(Triangle, layers.surfaces.batch.triangles, ti.max(slot, 0)).draw for slot in slots]
    wanted = load(Triangle, layers.surfaces.batch.triangles, leader).draw
    return [ti.select(slots[k] >> 31 | draws[k] ^ wanted, leader, slots[k]) for k in range(len(slots))]


@func
def take(shading: Shading, layers: Layers, cursor: Cursor, slots: list[I32]) -> Lanes:
    """Strike each quad's triangle off, if it is next there. Returns a bit for each of those samples."""
    side = ti.static(shading.stamp)
    samples = filled(side, 0)
    if ti.static(shading.direct) or not cursor.blended:
        for sample in range(sample_count(shading, layers.window)):
            shown = read_shown(shading, layers, cursor, sample)
            taken = mask(shown == per_quad(slots))
            write_shown(shading, layers, cursor, sample, shown | taken)
            samples |= taken & 1 << sample
    elif ti.static(not shading.direct):
        for quad in ti.static(range(side * side // 4)):
            first = ends_of(side, layers.window, cursor.x, cursor.y, quad)
            if layers.blending.ends[first] >= 0:
                node = load(Node, layers.blending.nodes, layers.blending.ends[first])
                if node.slot == slots[quad]:
                    layers.blending.ends[first] = node.next
                    for lane in ti.static(range(4)):
                        samples[lane_in_quad(side, quad, lane)] = node.samples >> 8 * lane & 255
    return samples


@func
def enter_bin(shading: Shading, layers: Layers, bin: I32) -> Cursor:
    """At the first stamp that has something. If none has, its `stamp` is past the last."""
    columns = layers.window.pitch >> c.BIN_BITS
    x, y = ti.raw_mod(bin, columns) * c.BIN, ti.raw_div(bin, columns) * c.BIN
    cursor = Cursor(
        x,
        y,
        bin * shading.stamps,
        layers.window.pitch * layers.window.rows >> 4,
        0,
        x,
        y,
        per_quad([-1 for _ in range(shading.stamp**2 // 4)]),
        0,
    )
    advance(shading, layers, cursor, cursor.slots)
    return cursor


@func
def goes_on(shading: Shading, layers: Layers, cursor: Cursor, loaded: Lanes) -> I32:
    """Step to the next stamp if this one is done, and that one shows just what is loaded. Large triangles often do."""
    stepped = 0
    if ti.static(shading.direct and shading.simd and not shading.of_rows):
        here = cursor.first_tile + cursor.stamp
        if cursor.stamp < shading.stamps - 1:
            if not any_set(~layers.tiles[here] | layers.tiles[here + 1] ^ loaded):
                cursor.stamp, stepped = cursor.stamp + 1, 1
                cursor.x, cursor.y = corner_of(shading, cursor, cursor.stamp)
    return stepped


@func
def walk_until(
    shading: Shading,
    layers: Layers,
    cursor: Cursor,
    load: Callable[..., Any],
    visit: Callable[..., None],
    arguments: Any,
    may_go_on: Callable[[], I32],
) -> None:
    """Call `visit(shading, arguments, triangles, cursor, samples)` while it may. `samples` are bits."""
    waiting = ti.i32(cursor.stamp < shading.stamps)
    while waiting:
        slots = of_one_draw(layers, by_quad(cursor.slots))
        triangles, loaded, same = load(layers.surfaces, slots, cursor.left, cursor.top), per_quad(slots), 1
        while same:
            visit(shading, arguments, triangles, cursor, take(shading, layers, cursor, slots))
            if not goes_on(shading, layers, cursor, loaded):
                waiting = advance(shading, layers, cursor, loaded) & may_go_on()
                same = waiting & ti.i32(not any_set((cursor.slots ^ loaded) & ~cursor.slots >> 31))


def walk(shading: Shading, layers: Layers, cursor: Cursor, visit: Callable[..., None], arguments: Any) -> None:
    """Until nothing is left."""
    walk_until(shading, layers, cursor, shading.load, visit, arguments, lambda: 1)
