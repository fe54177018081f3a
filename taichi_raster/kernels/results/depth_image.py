"""Depth as the output has it, on the CPU."""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.language import in_registers
from taichi_raster.kernels.constants import Shape
from taichi_raster.kernels.math.depth import DepthModel, unit_depth
from taichi_raster.kernels.raster.state import Image


@kernel(grain=1024)
def scale_depth_image(index: Item, shape: Shape, model: DepthModel, keys: Image, depth: Image) -> None:
    depth[index] = unit_depth(in_registers(model), keys[index])
