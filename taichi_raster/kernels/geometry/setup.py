"""What all schedules share of triangle set-up. The kernels are in `lane_setup.py` and `block_setup.py`."""

from taichi_raster.backend.language import (
    I32,
    I64,
    I32x3,
    Words,
    frozen_struct,
    func,
    store,
    struct,
    ti,
)
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.extent import (
    double_area,
    is_back_face,
    quads_in,
)
from taichi_raster.kernels.geometry.vertex import Vertices
from taichi_raster.kernels.math.depth import DepthModel, depth_plane
from taichi_raster.kernels.math.fixed import add_wide, count_up, mask, shift_down
from taichi_raster.kernels.math.rectangle import pixels_of
from taichi_raster.kernels.records import Assembled, Box, Corners, Draw, Geometry, Run, Triangle, Vertex, Window


@frozen_struct
class Assembly:
    """How a batch is set up, as arguments."""

    triangle_count: I32
    clip_queue: Words
    first_piece: I32
    """The slots from here on are handed out in turn: to the pieces of clipped triangles, and on the CPU to all."""
    slot_capacity: I32
    sample_reach: I32
    """How far the samples lie from their pixel's centre, in subpixels."""
    interpolated: I32
    """Whether all triangles need their `Corners`."""
    tested: I32
    """The flags of the draws that take the alpha test, and so need them anyway."""
    blends: I32


@struct
class Clipping:
    """A triangle that waits to be clipped."""

    slot: I32
    draw: I32
    index: I32


@struct
class Source:
    """The unclipped triangle that is being set up, or lanes of them."""

    draw_index: I32
    draw: Draw
    run: Run
    index: I32


@func
def cluster_vertex(geometry: Geometry, source: Source, corner: I32) -> I32:
    return geometry.arena[source.run.cluster_indices + 3 * source.index + corner]


@func
def mesh_vertices(geometry: Geometry, source: Source) -> I32x3:
    return ti.Vector([geometry.arena[source.run.indices + 3 * source.index + k] for k in range(3)])


@func
def inverse_w(ws: list[I32]) -> I32x3:
    """1/w of three vertices, in proportion: each is the product of the other two's w."""
    mantissas = [ti.i64(ws[k] & 0x7FFFFF | 1 << 23) for k in range(3)]
    exponents = [ws[k] >> 23 for k in range(3)]
    least = ti.min(*exponents)
    products = [mantissas[(k + 1) % 3] * mantissas[(k + 2) % 3] for k in range(3)]
    return ti.Vector([ti.max(ti.i32(shift_down(products[k], 18 + exponents[k] - least)), 1) for k in range(3)])


@func
def set_up(wide: bool, window: Window, model: DepthModel, source: Source, v: list[Vertex]) -> Triangle:
    area = double_area(v)
    plane = depth_plane(wide, model, v, area)
    x, y = window.left << c.SUBPIXEL_BITS, window.top - source.draw.top << c.SUBPIXEL_BITS
    facing = is_back_face(area, source.draw.faces) * c.BACK_FACE | mask(area < 0) & c.COUNTERCLOCKWISE
    return Triangle(
        v[0].x - x, v[0].y - y, v[1].x - x, v[1].y - y, v[2].x - x, v[2].y - y,
        nearest=plane.nearest, flags=source.draw.flags | facing | plane.flags,
        depth=plane.depth, slope_x=plane.slope_x, slope_y=plane.slope_y, draw=source.draw_index, index=source.index,
    )  # fmt: skip


@func
def record_fate(out: Assembled, draw_index: I32, fate: int, count: I32) -> None:
    if count:
        count_up(out.status, c.FATES + len(c.FATE_NAMES) * draw_index + fate, count)


@func
def needs_corners(assembly: Assembly, draw: Draw) -> I32:
    return assembly.interpolated | draw.flags & assembly.tested


@frozen_struct
class Stage:
    """What the stage reads and writes, as arguments."""

    geometry: Geometry
    window: Window
    model: DepthModel
    assembly: Assembly
    vertices: Vertices
    out: Assembled


@func
def finish_slot(stage: Stage, source: Source, corners: list[I32], slot: I32, box: Box) -> I32:
    """What few frames or few triangles need: `Corners`, or a place in the queue for clipping.

    `corners` are its places among the vertices. Returns the quads that a triangle with `Corners` may touch.
    """
    quads, draw = 0, source.draw
    if box.low < 0:
        waiting = Clipping(slot, source.draw_index, source.index)
        store(waiting, stage.assembly.clip_queue, count_up(stage.out.status, c.CLIP_QUEUE, 1))
    elif needs_corners(stage.assembly, draw):
        ws = [stage.vertices.ws[corner] for corner in corners]
        whole = [ti.Vector([0, 1 << 30, 0]), ti.Vector([0, 0, 1 << 30])]
        store(
            Corners(inverse_w(ws), whole[0], whole[1], mesh_vertices(stage.geometry, source)), stage.out.corners, slot
        )
        quads = quads_in(pixels_of(box))
    return quads


@func
def add_blended_quads(out: Assembled, assembly: Assembly, draw: Draw, quads: I64) -> None:
    """Each may take a node of the blend lists."""
    if assembly.blends and draw.writes & c.BLEND:
        add_wide(out.status, c.BLEND_QUADS, quads)
