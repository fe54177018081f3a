"""Coverage by edge functions, with Direct3D's top-left rule.

Pineda, "A parallel algorithm for polygon rasterization" (1988). An edge function is evaluated in 64 bits once for a
bin, and stepped in 32. It is held in whole pixels of area: the subpixel part is the same at every pixel's centre.
"""

from taichi_raster.backend.language import I32, I64, func, struct, ti
from taichi_raster.kernels.constants import COUNTERCLOCKWISE, HALF_PIXEL, SUBPIXEL_BITS, Shape
from taichi_raster.kernels.fixed import clamp
from taichi_raster.kernels.records import Triangle, Window
from taichi_raster.kernels.rectangle import Rectangle


@struct
class Edge:
    """Negative outside."""

    step_x: I32
    step_y: I32
    origin: I32
    """At the centre of the window's pixel (0, 0), modulo 2**32. It holds only within the bin that it was made for."""
    sixteenths: I32
    """The top four bits that `origin` dropped, which samples off the centre need."""


@func
def edge_between(px: I32, py: I32, qx: I32, qy: I32, sign: I32, x: I32, y: I32) -> Edge:
    """For the bin at pixel (x, y). Saturating there keeps the sign, since the steps across a bin stay under 2**30."""
    dx, dy = (qx - px) * sign, (qy - py) * sign
    top_left = dy < ti.i32(dx > 0)  # it goes up, or it is level and goes right
    across, down = (x << SUBPIXEL_BITS) + HALF_PIXEL - px, (y << SUBPIXEL_BITS) + HALF_PIXEL - py
    value = ti.i64(dx) * down - ti.i64(dy) * across - ti.select(top_left, 0, 1)
    at_corner = ti.i32(clamp(value >> SUBPIXEL_BITS, -(1 << 30), 1 << 30))
    return Edge(-dy, dx, at_corner + dy * x - dx * y, ti.i32(value) >> 4 & 15)


@func
def edges_of(t: Triangle, x: I32, y: I32) -> list[Edge]:
    sign = ti.select(t.flags & COUNTERCLOCKWISE, -1, 1)
    return [
        edge_between(t.x1, t.y1, t.x2, t.y2, sign, x, y),
        edge_between(t.x2, t.y2, t.x0, t.y0, sign, x, y),
        edge_between(t.x0, t.y0, t.x1, t.y1, sign, x, y),
    ]


@func
def edge_at(edge: Edge, x: I32, y: I32) -> I32:
    return edge.origin + edge.step_x * x + edge.step_y * y


@func
def most_in_square(multisample: bool, edge: Edge, x: I32, y: I32, side: int) -> I32:
    """At least the edge function of any sample in the square at pixel (x, y), if that is negative."""
    rise = (ti.max(edge.step_x, 0) + ti.max(edge.step_y, 0)) * (side - 1)
    if ti.static(multisample):
        rise += ((ti.abs(edge.step_x) + ti.abs(edge.step_y)) >> 1) + 1
    return edge_at(edge, x, y) + rise


@func
def may_touch(multisample: bool, edges: list[Edge], x: I32, y: I32, side: int) -> I32:
    """False if the square at pixel (x, y) lies wholly outside an edge."""
    a, b, c = [most_in_square(multisample, edge, x, y, side) for edge in edges]
    return ti.i32(a | b | c >= 0)


@func
def blocks_touched(shape: Shape, multisample: bool, edges: list[Edge], box: Rectangle) -> I64:
    """On the CPU: bit 8 * column + row, for each block of the box's bin that the triangle may touch.

    Knowing them all beforehand spares the loop over them a branch that cannot be predicted.
    """
    left, top = box.left & -shape.bin, box.top & -shape.bin
    first_column, last_column = (box.left - left) >> shape.lane_bits, (box.right - left) >> shape.lane_bits
    first_row, last_row = (box.top - top) >> shape.lane_bits, (box.bottom - top) >> shape.lane_bits
    columns = (ti.i64(256) << ti.i64(8 * last_column)) - (ti.i64(1) << ti.i64(8 * first_column))
    blocks = columns & ti.i64(0x0101010101010101) * ((2 << last_row) - (1 << first_row))
    if last_column - first_column + last_row - first_row > 1:
        lanes = ti.Vector(ti.static(list(range(8))))
        x, y = left, top + (first_row << shape.lane_bits)
        most = [
            most_in_square(multisample, edge, x, y, shape.lanes) + lanes * (edge.step_x * shape.lanes) for edge in edges
        ]
        rows, bit = lanes & 0, 1 << first_row
        while bit <= 1 << last_row:
            rows |= ~(most[0] | most[1] | most[2]) >> 31 & bit
            bit <<= 1
            for k in ti.static(range(3)):
                most[k] += edges[k].step_y * shape.lanes
        blocks &= (ti.cast(rows, ti.i64) << ti.cast(8 * lanes, ti.i64)).sum()
    return blocks


@func
def sample_offset(window: Window, sample: I32) -> tuple[I32, I32]:
    """From the pixel's centre, in sixteenths."""
    return (window.sample_xs >> 4 * sample & 15) - 8, (window.sample_ys >> 4 * sample & 15) - 8


@func
def edge_offset(edge: Edge, dx: I32, dy: I32) -> I32:
    """What an edge function gains from a pixel's centre to a sample at (dx, dy) sixteenths."""
    return (edge.sixteenths + edge.step_x * dx + edge.step_y * dy) >> 4
