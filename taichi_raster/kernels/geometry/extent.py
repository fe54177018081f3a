"""Whether a snapped triangle survives culling, and which pixels it may cover. Each takes one or lanes of them."""

from taichi_raster.backend.lanes import any_set
from taichi_raster.backend.language import I32, I64, func, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.coverage import covers_none_of_four, sides_of
from taichi_raster.kernels.math.fixed import mask
from taichi_raster.kernels.math.rectangle import Rectangle, to_box
from taichi_raster.kernels.records import Box, Draw, Vertex, Window


@struct
class Extent:
    """A triangle's place in its view's part of the window."""

    rasterized: I32
    """1 if it survives culling."""
    sampled: I32
    """1 if moreover `box` is not empty."""
    box: Rectangle
    """The pixels that have a sample within its bounds."""
    size: I32
    """Its longer side, in subpixels."""
    area: I64


@func
def double_area(v: list[Vertex]) -> I64:
    """With y down, it is positive for a clockwise triangle."""
    dx1, dy1, dx2, dy2 = sides_of(v)
    return dx1 * dy2 - dy1 * dx2


@func
def is_back_face(area: I64, faces: I32) -> I32:
    return ti.cast(area > 0, ti.i32) ^ ti.i32(faces & c.MIRRORED != 0)


@func
def extent_of(window: Window, sample_reach: I32, faces: I32, v: list[Vertex]) -> Extent:
    """It takes no branch: which triangles survive is too irregular to predict."""
    area = double_area(v)
    left, right = ti.min(v[0].x, v[1].x, v[2].x), ti.max(v[0].x, v[1].x, v[2].x)
    top, bottom = ti.min(v[0].y, v[1].y, v[2].y), ti.max(v[0].y, v[1].y, v[2].y)

    # Each term is negative for one reason to cull.
    wrong_face = -(faces & c.CULL_FRONT << is_back_face(area, faces)) | mask(area == 0)
    width, height = window.frame_width << c.SUBPIXEL_BITS, window.frame_height << c.SUBPIXEL_BITS
    culled = wrong_face | (width - 1 - left) | (height - 1 - top) | (right - 1) | (bottom - 1)

    before, after = c.HALF_PIXEL - 1 - sample_reach, sample_reach - c.HALF_PIXEL
    box = Rectangle(
        left=ti.max(((left + before) >> c.SUBPIXEL_BITS) - window.left, 0),
        top=ti.max(((top + before) >> c.SUBPIXEL_BITS) - window.top, 0),
        right=ti.min(((right + after) >> c.SUBPIXEL_BITS) - window.left, window.width - 1),
        bottom=ti.min(((bottom + after) >> c.SUBPIXEL_BITS) - window.top, window.height - 1),
    )
    sampled = culled | (box.right - box.left) | (box.bottom - box.top) >= 0
    return Extent(culled >= 0, sampled, box, ti.max(right - left, bottom - top), area)


@func
def box_in_window(extent: Extent, draw: Draw) -> Box:
    box = to_box(extent.box)
    return Box(box.low + (draw.top << 16), box.high + (draw.top << 16))


@func
def slips_between_centres(window: Window, extent: Extent, v: list[Vertex]) -> I32:
    """A mask of the triangles of at most 2x2 pixels that cover no pixel's centre. Those need no further work."""
    box = extent.box
    tiny = -extent.sampled & mask((box.right - box.left | box.bottom - box.top) >> 1 | extent.size >> 13 == 0)
    if any_set(tiny):
        tiny &= covers_none_of_four(v, mask(extent.area < 0), box.left + window.left, box.top + window.top)
    return tiny


@func
def quads_in(box: Rectangle) -> I32:
    return ((box.right >> 1) - (box.left >> 1) + 1) * ((box.bottom >> 1) - (box.top >> 1) + 1)
