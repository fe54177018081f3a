"""Coverage by edge functions, with Direct3D's top-left rule.

Pineda, "A parallel algorithm for polygon rasterization" (1988). An edge function is evaluated in 64 bits once for a
block, and stepped in 32. It is held in whole pixels of area: the subpixel part is the same at every pixel's centre.
"""

from taichi_raster.backend.language import I32, I64, Lanes, func, struct, ti
from taichi_raster.kernels.constants import COUNTERCLOCKWISE, HALF_PIXEL, SUBPIXEL_BITS
from taichi_raster.kernels.fixed import clamp
from taichi_raster.kernels.records import Triangle, Window


@struct
class Edge:
    """Negative outside."""

    step_x: I32
    step_y: I32
    origin: I64
    """At the centre of pixel (0, 0)."""
    sixteenths: I32
    """The top four bits that `origin` dropped, which samples off the centre need."""


@func
def edge_between(px: I32, py: I32, qx: I32, qy: I32, sign: I32) -> Edge:
    dx, dy = (qx - px) * sign, (qy - py) * sign
    top_left = dy < ti.i32(dx > 0)  # it goes up, or it is level and goes right
    value = ti.i64(dx) * (HALF_PIXEL - py) - ti.i64(dy) * (HALF_PIXEL - px) - ti.select(top_left, 0, 1)
    return Edge(-dy, dx, value >> SUBPIXEL_BITS, ti.i32(value) >> 4 & 15)


@func
def edges_of(triangle: Triangle) -> list[Edge]:
    """Edge k lies opposite vertex k."""
    t, sign = triangle, ti.select(triangle.flags & COUNTERCLOCKWISE, -1, 1)
    return [
        edge_between(t.x1, t.y1, t.x2, t.y2, sign),
        edge_between(t.x2, t.y2, t.x0, t.y0, sign),
        edge_between(t.x0, t.y0, t.x1, t.y1, sign),
    ]


@func
def edge_at(edge: Edge, x: I32, y: I32) -> I64:
    return edge.origin + ti.i64(edge.step_x) * x + ti.i64(edge.step_y) * y


@func
def edge_lanes(edge: Edge, columns: Lanes, x: I32, y: I32) -> Lanes:
    """At pixels (x + columns, y). Saturating keeps the sign, since the steps across a block stay under 2**30."""
    return columns * edge.step_x + ti.i32(clamp(edge_at(edge, x, y), -(1 << 30), 1 << 30))


@func
def may_touch(multisample: bool, edges: list[Edge], x: I32, y: I32, side: int) -> I32:
    """False if the square at pixel (x, y) lies wholly outside an edge."""
    outside = ti.i64(0)
    for edge in ti.static(edges):
        rise = ti.i64(ti.max(edge.step_x, 0) + ti.max(edge.step_y, 0)) * (side - 1)
        if ti.static(multisample):
            rise += (ti.abs(edge.step_x) + ti.abs(edge.step_y) >> 1) + 1
        outside |= edge_at(edge, x, y) + rise
    return outside >= 0


@func
def sample_offset(window: Window, sample: I32) -> tuple[I32, I32]:
    """From the pixel's centre, in sixteenths."""
    return (window.sample_xs >> 4 * sample & 15) - 8, (window.sample_ys >> 4 * sample & 15) - 8


@func
def edge_offset(edge: Edge, dx: I32, dy: I32) -> I32:
    """What an edge function gains from a pixel's centre to a sample at (dx, dy) sixteenths."""
    return (edge.sixteenths + edge.step_x * dx + edge.step_y * dy) >> 4
