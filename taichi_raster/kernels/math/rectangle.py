"""Rectangles of pixels."""

from taichi_raster.backend.language import I32, func, struct, ti
from taichi_raster.kernels.records import Box


@struct
class Rectangle:
    """Inclusive."""

    left: I32
    top: I32
    right: I32
    bottom: I32


@func
def pixels_of(box: Box) -> Rectangle:
    return Rectangle(box.low & 0xFFFF, box.low >> 16, box.high & 0xFFFF, box.high >> 16)


@func
def overlap(a: Rectangle, b: Rectangle) -> Rectangle:
    return Rectangle(ti.max(a.left, b.left), ti.max(a.top, b.top), ti.min(a.right, b.right), ti.min(a.bottom, b.bottom))


@func
def is_empty(area: Rectangle) -> I32:
    return (area.right - area.left | area.bottom - area.top) < 0


@func
def to_box(area: Rectangle) -> Box:
    return Box(area.left | area.top << 16, area.right | area.bottom << 16)


@func
def nowhere() -> Rectangle:
    """It is empty, adds nothing to another, and fits a `Box`."""
    return Rectangle(0x7FFF, 0x7FFF, 0, 0)


@func
def around(a: Rectangle, b: Rectangle) -> Rectangle:
    return Rectangle(ti.min(a.left, b.left), ti.min(a.top, b.top), ti.max(a.right, b.right), ti.max(a.bottom, b.bottom))


@func
def holds_point(area: Rectangle, x: I32, y: I32) -> I32:
    return ti.i32((x - area.left | area.right - x | y - area.top | area.bottom - y) >= 0)
