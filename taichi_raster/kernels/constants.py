"""Number formats, sizes and flags that the host and the kernels share."""

from typing import NamedTuple

# Screen positions.
SUBPIXEL_BITS = 8
HALF_PIXEL = 1 << (SUBPIXEL_BITS - 1)
GUARD_BAND_BITS = 14
"""The guard band reaches 2**14 pixels from the frame's centre, so a triangle spans at most 2**23 subpixels."""

# Depth.
DEPTH_BITS = 34
"""Fraction bits of a vertex's depth."""
SLOPE_BITS = 28
"""Further fraction bits of the slopes: across the whole guard band their error stays under half a depth unit."""
W_BITS = 40
"""Fraction bits of a w-buffer's value before it is quantised."""

# Texturing.
UV_BITS = 24
TEXEL_BITS = 8
"""Fraction bits of a position within a texture, and of a mip level."""
ALPHA_BITS = 16
MAX_LEVELS = 16
SRGB_BITS = 13
SRGB_STEPS = 1 << SRGB_BITS
"""Entries of the table from linear light to sRGB: enough for every 8-bit value to survive the round trip."""

INT_MIN = -(1 << 31)

# What a triangle may write. A pass has a mask of these, and so has each draw.
DEPTH = 1 << 0
STENCIL = 1 << 1
OWNER = 1 << 2
"""The last writer of depth."""
SHOWN = 1 << 3
"""The last opaque writer of colour."""
BLEND = 1 << 4
COMPLEXITY = 1 << 5
OVERDRAW = 1 << 6
DISCARDED = 1 << 7
SAMPLES = 1 << 8
QUADS = 1 << 9
HIZ = 1 << 10
HIZ_QUADS = 1 << 11
TALLY = 1 << 12
"""The sums for each draw, but for those of hi-z and of quads by their live lanes."""
HIZ_TALLY = 1 << 13
OCCUPANCY_TALLY = 1 << 14
HIZ_COUNTERS = HIZ | HIZ_QUADS | HIZ_TALLY
COUNTERS = COMPLEXITY | OVERDRAW | DISCARDED | SAMPLES | QUADS | TALLY | OCCUPANCY_TALLY | HIZ_COUNTERS

# What else a triangle is.
CUTOUT = 1 << 15
BACK_FACE = 1 << 16
COUNTERCLOCKWISE = 1 << 17
STEEP = 1 << 18
"""Depth changes by more than its whole range within a sixteenth of a pixel."""
PIECE = 1 << 19
"""Part of a clipped triangle."""
LIFT_SHIFT = 20
"""The bits from here up hold the exponent of the triangle's depths."""

# How a draw treats faces.
CULL_FRONT, CULL_BACK, MIRRORED = 1, 2, 4

# Why a vertex needs clipping: bit k is set outside plane k, in the order near, far, left, right, top, bottom.
PLANES = 6
NOT_FINITE = 1 << PLANES
NEEDS_CLIPPING = 2 * NOT_FINITE - 1
OUTCODE_BITS = 12
"""The four bits above NOT_FINITE are set well outside the frame's sides, which spares most clipping."""

# The words of a batch's status. Sums take two: low, then high.
ENTRIES, BLEND_QUADS = 0, 2
CLIP_QUEUE, PIECES, OVERWORKED, NODES, UNFINISHED, SKIPPED_BLOCKS, SKIPPED_REGIONS = range(4, 11)
FATES = 11
"""From here on, for each draw, how many of its triangles met each fate."""
FATE_NAMES = ("nonfinite", "whole", "clipped", "pieces")
NONFINITE, WHOLE, CLIPPED, CUT_PIECES = range(4)

TALLY_NAMES = ("fragments", "shaded", "samples_passed", "discarded", "quads", "hiz_fragments", "hiz_quads")
TALLIES = len(TALLY_NAMES) + 4
"""The named sums, then the quads with 1, 2, 3 and 4 live lanes."""


class Shape(NamedTuple):
    """How the fine raster's work is cut up. A worker owns a square region, and draws it in square blocks."""

    lanes: int
    """The side of a block, in pixels."""
    region: int
    bin: int
    """The side of the square of regions that share one list of triangles."""
    simd: bool

    @property
    def lane_bits(self) -> int:
        """Kernels divide by shifting, because `//` rounds down, which costs several instructions."""
        return self.lanes.bit_length() - 1


GPU_SHAPE = Shape(lanes=2, region=2, bin=32, simd=False)
"""A thread is a quad."""


def cpu_shape(block: int = 8) -> Shape:
    """A thread is a whole bin of up to 8x8 blocks, and a block's row is a SIMD register."""
    return Shape(lanes=block, region=min(8 * block, 64), bin=min(8 * block, 64), simd=True)
