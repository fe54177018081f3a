"""The CPU works through a batch in stretches: a draw's triangles, up to STRETCH at a time."""

from taichi_raster.backend.language import I32, assign, func, load, load_at, struct, ti
from taichi_raster.kernels.constants import CLUSTER_TRIANGLES
from taichi_raster.kernels.geometry.vertex import TRIANGLE_START, find_draw
from taichi_raster.kernels.records import Draw, Geometry, Run

STRETCH = CLUSTER_TRIANGLES


@struct
class Stretch:
    draw_index: I32
    offset: I32
    """Of its first triangle in the draw."""
    start: I32
    """And in the batch. Past the last stretch, it is more than any batch has."""


@func
def number_of(stretch: Stretch) -> I32:
    """In submission order, with gaps. It is below the batch's draws plus its triangles over STRETCH."""
    return stretch.draw_index + ti.raw_div(stretch.start, STRETCH)


@func
def size_of_stretch(stretch: Stretch, draw: Draw) -> I32:
    return ti.min(draw.triangle_count - stretch.offset, STRETCH)


@func
def stretch_at(geometry: Geometry, index: I32, offset: I32) -> Stretch:
    """Past the draw's end, it is the next draw's first."""
    draw = load(Draw, geometry.draws, index)
    stretch = Stretch(index, offset, draw.triangle_start + offset)
    if offset >= draw.triangle_count:
        end = ti.select(index + 1 < geometry.draw_count, draw.triangle_start + draw.triangle_count, 1 << 30)
        assign(stretch, Stretch(ti.min(index + 1, geometry.draw_count - 1), 0, end))
    return stretch


@func
def first_from(geometry: Geometry, start: I32) -> Stretch:
    """The first that starts at or after one of the batch's triangles."""
    index = find_draw(geometry, TRIANGLE_START, start, 0, geometry.draw_count)
    return stretch_at(
        geometry, index, start - load(Draw, geometry.draws, index).triangle_start + STRETCH - 1 & -STRETCH
    )


@func
def move_on(geometry: Geometry, stretch: Stretch) -> None:
    assign(stretch, stretch_at(geometry, stretch.draw_index, stretch.offset + STRETCH))


@func
def is_grouped(geometry: Geometry, draw: Draw) -> I32:
    """Whether its stretches are those that were sorted into groups. A batch may start in the middle of one."""
    run = load_at(Run, geometry.arena, draw.run)
    return ti.i32(run.blocks != 0 and draw.first_triangle - run.first_triangle & STRETCH - 1 == 0)
