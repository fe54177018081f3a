"""Coverage by edge functions, with Direct3D's top-left rule.

Pineda, "A parallel algorithm for polygon rasterization" (1988). An edge function is evaluated in 64 bits once for a
bin, and stepped in 32. It is held in whole pixels of area: the subpixel part is the same at every pixel's centre.
"""

from taichi_raster.backend.lanes import any_set
from taichi_raster.backend.language import I32, I64, Lanes, func, struct, ti
from taichi_raster.kernels.constants import BIN, COUNTERCLOCKWISE, HALF_PIXEL, SUBPIXEL_BITS
from taichi_raster.kernels.math.fixed import clamp, largest_lane, magnitude, mask
from taichi_raster.kernels.math.rectangle import Rectangle
from taichi_raster.kernels.math.stamp import columns, rows
from taichi_raster.kernels.records import Outline, Vertex, Window


@struct
class Edge:
    """Negative outside."""

    step_x: I32
    step_y: I32
    origin: I32
    """At the centre of the first pixel of the bin that it was made for, and within which it holds."""
    sixteenths: I32
    """The top four bits that `origin` dropped, which samples off the centre need."""


def sides_of(v: list[Vertex]) -> list[I64]:
    """x and y from a triangle's vertex 0 to vertex 1, then to vertex 2."""
    return [ti.cast(d, ti.i64) for d in (v[1].x - v[0].x, v[1].y - v[0].y, v[2].x - v[0].x, v[2].y - v[0].y)]


@func
def tie_of(dx: I32, dy: I32) -> I32:
    return mask(dy >= -mask(dx > 0))  # a top or left edge goes up, or is level and goes right


@func
def at_corner(value: I64) -> I32:
    """Saturating an edge function at a bin's corner keeps its sign, since the steps across a bin stay under 2**30."""
    return ti.cast(clamp(value >> SUBPIXEL_BITS, -(1 << 30), 1 << 30), ti.i32)


@func
def direction(px: I32, py: I32, qx: I32, qy: I32, reverse: I32) -> tuple[I32, I32, I32]:
    """An edge's extent, with the inside on its right, and -1 unless samples that lie on it are covered."""
    dx, dy = (qx - px ^ reverse) - reverse, (qy - py ^ reverse) - reverse
    return dx, dy, tie_of(dx, dy)


@func
def edge_between(px: I32, py: I32, qx: I32, qy: I32, reverse: I32, x: I32, y: I32) -> Edge:
    """For the bin at pixel (x, y)."""
    dx, dy, tie = direction(px, py, qx, qy, reverse)
    across, down = (x << SUBPIXEL_BITS) + HALF_PIXEL - px, (y << SUBPIXEL_BITS) + HALF_PIXEL - py
    value = ti.cast(dx, ti.i64) * ti.cast(down, ti.i64) - ti.cast(dy, ti.i64) * ti.cast(across, ti.i64)
    value += ti.cast(tie, ti.i64)
    return Edge(-dy, dx, at_corner(value), ti.cast(value, ti.i32) >> 4 & 15)


@func
def edges_of(t: Outline, x: I32, y: I32) -> list[Edge]:
    reverse = mask(t.flags & COUNTERCLOCKWISE != 0)
    return [
        edge_between(t.x1, t.y1, t.x2, t.y2, reverse, x, y),
        edge_between(t.x2, t.y2, t.x0, t.y0, reverse, x, y),
        edge_between(t.x0, t.y0, t.x1, t.y1, reverse, x, y),
    ]


@func
def edges_of_lanes(t: Outline, x: I32, y: I32) -> list[Edge]:
    """`edges_of`. Where all corners are within 64 pixels, 32 bits suffice, which lanes multiply far faster."""
    xs, ys = [
        [end - ((at << SUBPIXEL_BITS) + HALF_PIXEL) for end in ends]
        for at, ends in ((x, (t.x1, t.x2, t.x0)), (y, (t.y1, t.y2, t.y0)))
    ]
    edges, far, reverse = [], t.flags & 0, mask(t.flags & COUNTERCLOCKWISE != 0)
    for k in ti.static(range(3)):
        dx, dy, tie = direction(xs[k], ys[k], xs[k - 2], ys[k - 2], reverse)
        value = dy * xs[k] - dx * ys[k] + tie
        edges.append(Edge(-dy, dx, value >> SUBPIXEL_BITS, value >> 4 & 15))
        far |= xs[k] + (1 << 14) | ys[k] + (1 << 14)
    if any_set(far >> 15):
        for k in ti.static(range(3)):
            dx, dy, across, down = [ti.cast(part, ti.i64) for part in (edges[k].step_y, -edges[k].step_x, xs[k], ys[k])]
            edges[k].origin = at_corner(
                dy * across - dx * down + ti.cast(tie_of(edges[k].step_y, -edges[k].step_x), ti.i64)
            )
    return edges


@func
def covers_none_of_four(v: list[Vertex], reverse: I32, x: I32, y: I32) -> I32:
    """A mask of the triangles that miss the centres of the 2x2 pixels from (x, y), which lie within 2**14 subpixels."""
    outside = [x & 0 for _ in range(4)]
    for k in ti.static(range(3)):
        dx, dy, tie = direction(v[k].x, v[k].y, v[k - 2].x, v[k - 2].y, reverse)
        across, down = (x << SUBPIXEL_BITS) + HALF_PIXEL - v[k].x, (y << SUBPIXEL_BITS) + HALF_PIXEL - v[k].y
        first, right, below = dx * down - dy * across + tie, -dy << SUBPIXEL_BITS, dx << SUBPIXEL_BITS
        values = [first, first + right, first + below, first + right + below]
        for pixel in ti.static(range(4)):
            outside[pixel] |= values[pixel]
    return (outside[0] & outside[1] & outside[2] & outside[3]) >> 31


@func
def edge_lanes(side: int, edge: Edge, x: I32, y: I32) -> Lanes:
    """At the pixels' centres in the stamp at (x, y), which here and below count from the bin's corner."""
    return columns(side) * edge.step_x + rows(side) * edge.step_y + edge.origin + (edge.step_x * x + edge.step_y * y)


@func
def most_in_square(multisample: bool, edge: Edge, x: I32, y: I32, side: int) -> I32:
    """At least the edge function of any sample in the square at pixel (x, y), if that is negative."""
    rise = (ti.max(edge.step_x, 0) + ti.max(edge.step_y, 0)) * (side - 1)
    if ti.static(multisample):
        rise += ((magnitude(edge.step_x) + magnitude(edge.step_y)) >> 1) + 1
    return edge.origin + edge.step_x * x + edge.step_y * y + rise


@func
def may_touch(multisample: bool, edges: list[Edge], x: I32, y: I32, side: int) -> I32:
    """False if the square at pixel (x, y) lies wholly outside an edge."""
    a, b, c = [most_in_square(multisample, edge, x, y, side) for edge in edges]
    return ti.i32(a | b | c >= 0)


@func
def stamps_touched(multisample: bool, edges: list[Edge], box: Rectangle) -> I64:
    """For lanes of triangles: bit 8 * row + column, for each 4x4 stamp of the bin that they may touch."""
    side = ti.static(BIN // 8)
    left, top = box.left >> 2, box.top >> 2
    width, height = (box.right >> 2) - left + 1, (box.bottom >> 2) - top + 1
    first = [most_in_square(multisample, edge, left * side, top * side, side) for edge in edges]
    stamps, most_columns = ti.cast(left & 0, ti.i64), largest_lane(width)
    for row in range(largest_lane(height)):
        most, touched, bit = [first[k] + edges[k].step_y * (row * side) for k in range(3)], left & 0, 1
        while bit >> most_columns == 0:
            touched |= ~(most[0] | most[1] | most[2]) >> 31 & bit
            bit <<= 1
            for k in ti.static(range(3)):
                most[k] += edges[k].step_x * side
        stamps |= ti.cast(touched & (1 << width) - 1 & mask(row < height), ti.i64) << ti.i64(8 * row)
    return stamps << ti.cast(8 * top + left, ti.i64)


@func
def sample_offset(window: Window, sample: I32) -> tuple[I32, I32]:
    """From the pixel's centre, in sixteenths."""
    return (window.sample_xs >> 4 * sample & 15) - 8, (window.sample_ys >> 4 * sample & 15) - 8


@func
def edge_offset(edge: Edge, dx: I32, dy: I32) -> I32:
    """What an edge function gains from a pixel's centre to a sample at (dx, dy) sixteenths."""
    return (edge.sixteenths + edge.step_x * dx + edge.step_y * dy) >> 4
