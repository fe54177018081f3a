"""The finest level of the max-depth pyramid that occlusion culling tests boxes against."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import Plane, Words, in_parallel, ti
from taichi_raster.kernels.constants import INT_MIN, Shape
from taichi_raster.kernels.records import Window

TILE = 4


@kernel
def farthest_in_tiles(shape: Shape, window: Window, depth: Plane, farthest: Words) -> None:
    """The largest key of each tile's samples. `shape.lanes` divides TILE."""
    columns, pitch, parts = window.pitch >> 2, window.pitch >> shape.lane_bits, ti.static(TILE // shape.lanes)
    in_parallel(1024)
    for strip in range((window.rows >> 2) * (columns >> 2)):  # four tiles each, since the pitch is a multiple of 16
        row, first = ti.raw_div(strip, columns >> 2), 4 * ti.raw_mod(strip, columns >> 2)
        for column in range(first, first + 4):
            keys = ti.Vector.zero(ti.i32, shape.lanes) + INT_MIN
            for sample in range(window.samples):
                for y, part in ti.static(ti.ndrange(TILE, TILE // shape.lanes)):
                    keys = ti.max(keys, depth[(sample * window.rows + TILE * row + y) * pitch + column * parts + part])
            farthest[row * columns + column] = keys.max()
