"""Reading, writing and clearing a stamp of the target's images.

A GPU thread works on the images themselves. A CPU thread works on scratch copies of a few bins, which stay in its cache
and hold each stamp as one vector.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.language import I32, Lanes, func, in_parallel, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.fixed import choose
from taichi_raster.kernels.math.stamp import columns, filled, read_rows, rows, write_rows
from taichi_raster.kernels.raster.state import Plane, Raster, Variant
from taichi_raster.kernels.records import Window

STAMPS = (c.BIN // c.CPU_SHAPE.stamp) ** 2
"""In a bin, on the CPU."""
MOST_BINS = 8
"""In a strip."""
LAYER = MOST_BINS * STAMPS + 5
"""The stamps of one scratch image. A few to spare keep the images from fighting for cache sets."""
_MOST_SAMPLES = 8


def layers_per_image(variant: Variant) -> int:
    return _MOST_SAMPLES if variant.multisample else 1


def scratch_stamps(variant: Variant) -> int:
    """For each thread."""
    return len(c.IMAGES) * layers_per_image(variant) * LAYER


def index_of(flag: int) -> int:
    return flag.bit_length() - 1


def image_of(raster: Raster, flag: int) -> Plane:
    return getattr(raster.target, c.IMAGES[index_of(flag)])


def flags_of(variant: Variant) -> list[int]:
    """The images that a variant can use."""
    unused = c.STENCIL * (not variant.stencil) | c.SAMPLES * (not variant.multisample)
    return [1 << index for index in range(len(c.IMAGES)) if not unused >> index & 1]


@func
def sample_count(variant: Variant, raster: Raster) -> I32:
    return raster.window.samples if ti.static(variant.multisample) else 1


@func
def quad_address(window: Window, x: I32, y: I32) -> I32:
    """On a GPU, a stamp's address is that of its upper row."""
    return y * window.pitch + x >> 1


@func
def layer(variant: Variant, image: I32, sample: I32) -> I32:
    """On the CPU, a stamp's address is its place in the first scratch image, and this is what another adds."""
    return (image * layers_per_image(variant) + sample) * LAYER


@func
def read(variant: Variant, raster: Raster, flag: int, address: I32, sample: I32) -> Lanes:
    if ti.static(variant.simd):
        return raster.target.scratch[address + layer(variant, index_of(flag), sample)]
    pitch = raster.window.pitch >> 1
    return read_rows(2, image_of(raster, flag), address + sample * raster.window.rows * pitch, pitch)


@func
def write(variant: Variant, raster: Raster, flag: int, address: I32, sample: I32, lanes: Lanes) -> None:
    if ti.static(variant.simd):
        raster.target.scratch[address + layer(variant, index_of(flag), sample)] = lanes
    else:
        pitch = raster.window.pitch >> 1
        write_rows(2, image_of(raster, flag), address + sample * raster.window.rows * pitch, pitch, lanes)


@func
def update(variant: Variant, raster: Raster, flag: int, address: I32, sample: I32, where: Lanes, value: I32) -> None:
    write(variant, raster, flag, address, sample, choose(where, value, read(variant, raster, flag, address, sample)))


@func
def beyond_image(side: int, window: Window, x: I32, y: I32) -> Lanes:
    """Negative in the lanes of the stamp at pixel (x, y) that are padding."""
    return (window.width - 1 - x - columns(side)) | (window.height - 1 - y - rows(side))


@func
def blank(side: int, raster: Raster, flag: I32, x: I32, y: I32) -> Lanes:
    """What a stamp is cleared to. Depth outside the image gets the least key, which never raises a tile's farthest."""
    lanes = filled(side, -ti.i32(flag & c.NAMES_A_TRIANGLE != 0))
    if flag == c.DEPTH:
        lanes = choose(beyond_image(side, raster.window, x, y) >> 31, c.INT_MIN, raster.state.clear_key)
    return lanes


@func
def clear_quad(variant: Variant, raster: Raster, x: I32, y: I32) -> None:
    for flag in ti.static(flags_of(variant)):
        if raster.state.clears & flag:
            for sample in range(sample_count(variant, raster) if ti.static(flag & c.PER_SAMPLE) else 1):
                write(variant, raster, flag, quad_address(raster.window, x, y), sample, blank(2, raster, flag, x, y))


@kernel
def clear_window(variant: Variant, raster: Raster) -> None:
    """For the atomic schedule. In the tiled one each worker clears its own pixels, while they are in its cache."""
    pitch = raster.window.pitch >> 1
    in_parallel(4096)
    for quad in range(pitch * (raster.window.rows >> 1)):
        clear_quad(variant, raster, 2 * ti.raw_mod(quad, pitch), 2 * ti.raw_div(quad, pitch))
