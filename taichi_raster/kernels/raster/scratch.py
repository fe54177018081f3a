"""Moving a CPU thread's strip of bins between the images and its scratch copies."""

from taichi_raster.backend.lanes import bounded, shuffle
from taichi_raster.backend.language import I32, Lanes, cpu_thread, func, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.depth import unit_depth, unit_depth_of
from taichi_raster.kernels.math.fixed import lowest_bit
from taichi_raster.kernels.math.stamp import filled
from taichi_raster.kernels.raster.images import (
    STAMPS,
    blank,
    flags_of,
    image_of,
    index_of,
    layer,
    sample_count,
    scratch_stamps,
)
from taichi_raster.kernels.raster.state import Raster, Variant
from taichi_raster.kernels.records import Window

SIDE = c.CPU_SHAPE.stamp
TILED = (c.SHOWN, c.OWNER)
"""These are no output, so they stay as the scratch has them: bin by bin, and stamp by stamp."""


@struct
class Strip:
    """Bins side by side. Memory takes long rows much faster than it would a bin at a time."""

    left: I32
    top: I32
    bins: I32
    address: I32
    drawn: I32
    """A bit for each bin that has entries."""


@func
def strip_at(variant: Variant, raster: Raster, first: I32, most_bins: I32) -> Strip:
    """The bins from number `first` on, as far as the window's edge."""
    column, row = ti.raw_mod(first, raster.bins.columns), ti.raw_div(first, raster.bins.columns)
    bins, drawn = ti.min(most_bins, raster.bins.columns - column), 0
    for k in range(bins):
        drawn |= ti.min(raster.bins.lists[2 * (first + k) + 1], 1) << k
    return Strip(column * c.BIN, row * c.BIN, bins, cpu_thread() * scratch_stamps(variant), drawn)


@func
def layers_of(variant: Variant, raster: Raster, image: I32) -> I32:
    return ti.select(1 << image & c.PER_SAMPLE, sample_count(variant, raster), 1)


@func
def clear_bin(variant: Variant, raster: Raster, x: I32, y: I32, address: I32) -> None:
    images = raster.state.clears
    while images:
        image = lowest_bit(images)
        images &= images - 1
        for sample in range(layers_of(variant, raster, image)):
            first, lanes = bounded(address + layer(variant, image, sample)), blank(SIDE, raster, 1 << image, x, y)
            if x + c.BIN > raster.window.width or ti.raw_mod(y, raster.window.view_rows) + c.BIN > raster.window.height:
                for stamp in range(STAMPS):
                    left, top = x + (stamp & 7) * SIDE, y + (stamp >> 3) * SIDE
                    raster.scratch[first + stamp] = blank(SIDE, raster, 1 << image, left, top)
            else:
                for row in range(8):
                    for stamp in ti.static(range(8)):
                        raster.scratch[first + 8 * row + stamp] = lanes


def transposed(four: list[Lanes]) -> list[Lanes]:
    """Four stamps side by side as their four rows, or the other way round."""
    return [shuffle([16 * (lane >> 2) + SIDE * k + (lane & 3) for lane in range(16)], *four) for k in range(4)]


@func
def copy_four(variant: Variant, raster: Raster, storing: bool, image: I32, pixels: I32, stamps: I32) -> None:
    """Between four stamps of the scratch and of an image, whose elements are each one row of them."""
    pitch, lines = raster.window.pitch >> 4, [filled(SIDE, 0) for _ in range(4)]
    if ti.static(storing):
        lines[0], lines[1], lines[2], lines[3] = transposed([raster.scratch[stamps + k] for k in range(4)])
    for flag in ti.static([flag for flag in flags_of(variant) if flag not in TILED]):
        if 1 << image == flag:
            for k in ti.static(range(4)):
                if ti.static(storing):
                    image_of(raster, flag)[pixels + k * pitch] = lines[k]
                else:
                    lines[k] = image_of(raster, flag)[pixels + k * pitch]
    if ti.static(not storing):
        loaded = transposed(lines)
        for k in ti.static(range(4)):
            raster.scratch[stamps + k] = loaded[k]


@func
def tiled_place(window: Window, x: I32, y: I32, sample: I32) -> I32:
    """Of a stamp in a TILED plane."""
    bin = (sample * window.rows + y >> c.BIN_BITS) * (window.pitch >> c.BIN_BITS) + (x >> c.BIN_BITS)
    return bin * STAMPS + 8 * (y >> 2 & 7) + (x >> 2 & 7)


@func
def copy_tiles(variant: Variant, raster: Raster, storing: bool, strip: Strip, flag: int, wanted: I32) -> None:
    for sample in range(layers_of(variant, raster, index_of(flag))):
        pixels = tiled_place(raster.window, strip.left, strip.top, sample)
        stamps = strip.address + layer(variant, index_of(flag), sample)
        # One loop with bounded indices, or LLVM takes most of a second in every process to think about its addresses.
        for stamp in range(strip.bins * STAMPS):
            if wanted >> (stamp >> 6) & 1:
                there, here = bounded(pixels + stamp), bounded(stamps + stamp)
                if ti.static(storing):
                    image_of(raster, flag)[there] = raster.scratch[here]
                else:
                    raster.scratch[here] = image_of(raster, flag)[there]


@func
def copy_strip(variant: Variant, raster: Raster, storing: bool, strip: Strip, flags: I32) -> None:
    """A bin without entries needs only what was cleared."""
    window, images = raster.window, flags & ~(TILED[0] | TILED[1])
    for flag in ti.static(TILED):
        if flags & flag:
            copy_tiles(variant, raster, storing, strip, flag, ti.select(raster.state.clears & flag, -1, strip.drawn))
    while images:
        image = lowest_bit(images)
        images &= images - 1
        wanted = ti.select(raster.state.clears >> image & 1, (1 << strip.bins) - 1, strip.drawn)
        for row in range(ti.select(wanted, 8 * layers_of(variant, raster, image), 0)):
            sample, top = row >> 3, strip.top + SIDE * (row & 7)
            pixels = ((sample * window.rows + top) * window.pitch + strip.left) >> 4
            stamps = strip.address + layer(variant, image, sample) + 8 * (row & 7)
            for k in range(2 * strip.bins):  # a bin is twice four stamps wide
                if wanted >> (k >> 1) & 1:
                    first = bounded(stamps + (k >> 1) * STAMPS + (k & 1) * 4)
                    copy_four(variant, raster, storing, image, pixels + k, first)


@func
def scale_depth(raster: Raster, address: I32) -> None:
    """Of a bin that is finished."""
    first = bounded(address)
    if raster.model.bits == 24:  # the usual, which then takes half the instructions
        for stamp in range(first, first + STAMPS):
            raster.scratch[stamp] = unit_depth_of(raster.scratch[stamp] ^ raster.model.flip, 24)
    else:
        for stamp in range(first, first + STAMPS):
            raster.scratch[stamp] = unit_depth(raster.model, raster.scratch[stamp])
