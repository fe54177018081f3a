"""For each quad, the list of the blended triangles that passed there, in order. Shading works them off."""

from taichi_raster.backend.language import I32, Lanes, func, store, ti, words_in
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.fixed import count_up
from taichi_raster.kernels.math.stamp import lane_in_quad
from taichi_raster.kernels.raster.state import Node, Raster, Variant
from taichi_raster.kernels.records import Window

NODE_RESERVE = 64
"""How many nodes a CPU worker takes at a time. A GPU thread takes one."""


@func
def ends_of(side: int, window: Window, x: I32, y: I32, quad: I32) -> I32:
    """The place in `BlendLists.ends` of a quad of the stamp at pixel (x, y)."""
    return ((y >> 1) + ti.raw_div(quad, side // 2)) * window.pitch + x + 2 * ti.raw_mod(quad, side // 2)


@func
def queue_blended(variant: Variant, raster: Raster, slot: I32, x: I32, y: I32, samples: Lanes, free_node: I32) -> I32:
    """Append a triangle to each quad where it wrote `samples`, which are bits. Returns the worker's next free node."""
    lists, node = raster.blending, free_node
    side, reserve = ti.static(variant.stamp, NODE_RESERVE if variant.simd else 1)
    for quad in ti.static(range(side * side // 4)):
        in_quad = 0
        for lane in ti.static(range(4)):
            in_quad |= samples[lane_in_quad(side, quad, lane)] << 8 * lane
        if in_quad:
            if node & reserve - 1 == 0:
                node = count_up(raster.batch.status, c.NODES, reserve)
            store(Node(slot, in_quad, -1), lists.nodes, node)
            first = ends_of(side, raster.window, x, y, quad)
            if lists.ends[first] < 0:
                lists.ends[first] = node
            else:
                lists.nodes[(lists.ends[first + 1] + 1) * words_in(Node) - 1] = node
            lists.ends[first + 1] = node
            node += 1
    return node
