"""Everything that the fine raster reads and writes, as kernel arguments."""

import functools
from typing import Annotated, Any, NamedTuple, TypeAlias

from taichi_raster.backend.language import I32, I64, Fours, Lanes, Memory, Words, frozen_struct, func, struct
from taichi_raster.kernels.constants import INT_MIN, Shape
from taichi_raster.kernels.geometry.binning import Bins
from taichi_raster.kernels.math.depth import DepthModel
from taichi_raster.kernels.math.fixed import mask
from taichi_raster.kernels.raster.planes import RASTERIZED
from taichi_raster.kernels.records import Assembled, Textures, Window

Image: TypeAlias = Annotated[Any, Memory("i32", "row")]
"""A plane, addressed in `Shape.row` pixels."""

NO_HIZ, HIZ_SKIPS, HIZ_COUNTS = range(3)
"""Hi-z may be idle, only save work, or also follow its definition to the letter, for the counters."""


class Variant(NamedTuple):
    """What the fine raster is compiled for. All other state is an argument, and costs no compile."""

    shape: Shape
    atomic: bool = False
    pairs: bool = False
    """The atomic schedule lowers a key and its owner with one 64-bit atomic."""
    wide: bool = False
    """Keys need more than a shift: floats, w, 32 bits or a bias."""
    stencil: bool = False
    multisample: bool = False
    cutout: bool = False
    blend: bool = False
    tally: bool = False
    cost: bool = False
    ranked: bool = False
    """Draws come out of order: `owner` holds ranks, and these break ties in depth."""
    reordered: bool = False
    """A batch may come in phases. A tie then goes by the triangle of the slot in `owner`."""
    points: bool = False
    """The slots hold points."""
    hiz: int = NO_HIZ
    tile: int = 8
    """On the CPU, the side of a hi-z tile."""

    @property
    def stamp(self) -> int:
        return self.shape.stamp

    @property
    def row(self) -> int:
        return self.shape.row

    @property
    def simd(self) -> bool:
        return self.shape.simd


@struct
class Test:
    """Any of the eight comparison functions, as one range check on a difference."""

    offset: I32
    limit: I32


@functools.cache
def comparison(function: int) -> Test:
    """On the host: the test for a function whose bits accept less, equal and greater."""
    reach = 1 << 30
    less, equal, greater = (function >> bit & 1 for bit in range(3))
    if less and greater and not equal:
        low, count = 1, 2**32 - 1  # the range wraps around
    else:
        low, count = -reach if less else 1 - equal, (less + greater) * reach + equal
    return Test((INT_MIN - low) % 2**32 - 2**32 * (low <= 0), INT_MIN + count)


@func
def holds(test: Test, difference: Lanes) -> Lanes:
    """A mask of where `a function b`, given a - b or its sign."""
    return mask(difference + test.offset < test.limit)


@struct
class StencilFace:
    test: Test
    reference: I32
    read_mask: I32
    write_mask: I32
    fail: I32
    """Each operation is in the form that `stencil.operation` gives."""
    depth_fail: I32
    depth_pass: I32


@frozen_struct
class State:
    writes: I32
    clears: I32
    """The planes to clear first, as write flags."""
    loads: I32
    """The planes that a thread's scratch images start from."""
    stores: I32
    """And those that they go to."""
    scales_depth: I32
    """Depth is stored as `unit_depth`, instead of as keys."""
    clear_key: I32
    depth_test: Test
    front: StencilFace
    back: StencilFace
    stencil_top: I32
    tie_sign: I32
    """Between ranks: 1 if the earlier triangle wins, -1 if the later."""
    is_reordered: I32
    of_blended: I32
    """Blended triangles are drawn as cut-outs, and no others."""
    any_passed: I32
    """A draw is done once one of its samples has passed."""
    tallies: I32
    """Where they start in the batch's status."""


@frozen_struct
class Hiz:
    tile: I32
    low_bits: I32
    """The bits of a key that a tile does not keep."""
    accepts_equal: I32
    skip_below: I64
    """A rejected triangle's work is skipped where the farthest key is below this."""


Images: Any = frozen_struct(
    type("Images", (), {"__annotations__": {plane.name: Image for plane in RASTERIZED}, "__module__": __name__})
)
"""An `Image` for each plane that the fine raster may write."""


@frozen_struct
class BlendLists:
    """For each quad, the blended triangles that passed there, in order."""

    ends: Words
    """For each quad, its first and last node, or -1."""
    nodes: Words


@struct
class Node:
    slot: I32
    samples: I32
    """Eight bits for each pixel of the quad."""
    next: I32


@frozen_struct
class Raster:
    state: State
    model: DepthModel
    window: Window
    hiz: Hiz
    images: Images
    scratch: Image
    """Where a CPU thread draws, a stamp to an element. The other schedules put their own in its place."""
    batch: Assembled
    outlines: Fours
    """On the CPU, the batch's triangles again, as quarters of which the first two are an `Outline`."""
    bins: Bins
    blending: BlendLists
    textures: Textures
