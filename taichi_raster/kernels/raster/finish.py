"""What is made from a finished frame's images."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.lanes import any_set
from taichi_raster.backend.language import I32, Shared, func, in_parallel, in_registers
from taichi_raster.kernels.constants import Shape
from taichi_raster.kernels.math.depth import DepthModel, unit_depth
from taichi_raster.kernels.math.fixed import count_up
from taichi_raster.kernels.raster.state import Plane


@kernel
def scale_depth_image(shape: Shape, model: DepthModel, keys: Plane, depth: Plane, count: I32) -> None:
    in_parallel(1024)
    for index in range(count):
        depth[index] = unit_depth(in_registers(model), keys[index])


@func
def add_run(counts: Shared, objects: I32, object: I32, pixels: I32) -> None:
    """An earlier pass may have left the IDs of a larger scene."""
    if 0 <= object < objects:
        count_up(counts, object, pixels)


@kernel
def count_visible(shape: Shape, ids: Plane, counts: Shared, objects: I32, run: I32, runs: I32) -> None:
    """Add up each object's pixels. A worker takes `run` elements, and adds only where the ID changes."""
    in_parallel(16)
    for worker in range(runs):
        object, pixels = -1, 0
        for index in range(worker * run, (worker + 1) * run):
            lanes = ids[index]
            if any_set(lanes ^ object):
                for lane in range(shape.row):
                    if lanes[lane] != object:
                        add_run(counts, objects, object, pixels)
                        object, pixels = lanes[lane], 0
                    pixels += 1
            else:
                pixels += shape.row
        add_run(counts, objects, object, pixels)
