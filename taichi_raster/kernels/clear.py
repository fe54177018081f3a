"""Clearing the planes."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import I32, Plane, func, in_parallel, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.fixed import choose
from taichi_raster.kernels.rectangle import Rectangle
from taichi_raster.kernels.state import Raster, Variant


@func
def clear_plane(
    variant: Variant, raster: Raster, area: Rectangle, clears: I32, flag: int, plane: Plane, value: I32
) -> None:
    """Depth outside the image gets the smallest key, which never raises a tile's farthest."""
    window = raster.window
    lanes = ti.static(variant.lanes)
    columns = ti.Vector(ti.static(list(range(lanes))))
    per_sample = ti.static(flag & (c.DEPTH | c.STENCIL | c.SHOWN) and variant.multisample)
    if clears & flag:
        for sample in range(window.samples if ti.static(per_sample) else 1):
            for y in range(area.top, area.bottom + 1):
                row = (sample * window.rows + y) * window.pitch >> variant.lane_bits
                for block in range(area.left >> variant.lane_bits, (area.right >> variant.lane_bits) + 1):
                    values = (columns & 0) + value
                    if ti.static(flag == c.DEPTH):
                        beyond = (window.width - 1 - block * lanes - columns) | (window.height - 1 - y)
                        values = choose(beyond >> 31, c.INT_MIN, values)
                    plane[row + block] = values


@func
def clear_area(variant: Variant, raster: Raster, area: Rectangle, clears: I32) -> None:
    target = raster.target
    clear_plane(variant, raster, area, clears, c.DEPTH, target.depth, raster.state.clear_key)
    clear_plane(variant, raster, area, clears, c.STENCIL, target.stencil, 0)
    clear_plane(variant, raster, area, clears, c.OWNER, target.owner, -1)
    clear_plane(variant, raster, area, clears, c.SHOWN, target.shown, -1)
    clear_plane(variant, raster, area, clears, c.COMPLEXITY, target.complexity, 0)
    clear_plane(variant, raster, area, clears, c.OVERDRAW, target.overdraw, 0)
    clear_plane(variant, raster, area, clears, c.DISCARDED, target.discarded, 0)
    clear_plane(variant, raster, area, clears, c.SAMPLES, target.samples, 0)
    clear_plane(variant, raster, area, clears, c.QUADS, target.quads, 0)
    clear_plane(variant, raster, area, clears, c.HIZ, target.hiz, 0)
    clear_plane(variant, raster, area, clears, c.HIZ_QUADS, target.hiz_quads, 0)


@kernel
def clear_window(variant: Variant, raster: Raster) -> None:
    """For the atomic schedule. In the tiled one each worker clears its own region, while that is in its cache."""
    window = raster.window
    side = ti.static(32)
    columns = (window.pitch + side - 1) // side
    in_parallel(256)
    for piece in range(window.rows * columns):
        x, y = piece % columns * side, piece // columns
        clear_area(variant, raster, Rectangle(x, y, ti.min(x + side, window.pitch) - 1, y), raster.state.clears)
