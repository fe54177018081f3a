"""Number formats, sizes and flags that the host and the kernels share."""

from typing import NamedTuple

# Screen positions.
SUBPIXEL_BITS = 8
HALF_PIXEL = 1 << (SUBPIXEL_BITS - 1)
GUARD_BAND_BITS = 14
"""The guard band reaches 2**14 pixels from the frame's centre, so a triangle spans at most 2**23 subpixels."""

# Transforms.
ZERO_EXPONENT = -900
LEAST_VOLUME_BITS = 8
"""A transform that squashes its axes to under 2**-8 of their volume would put the eye too far out in object space."""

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
CHANNEL_BITS = 10
"""A texel is three channels of the square root of linear light: cheap to decode, and within 0.16 of an sRGB step."""

# Points.
POINT_BITS = 20
"""Fraction bits of the ratios that shape a point."""
RADIUS_BITS = 8
"""Those of its radius, below the subpixel."""

INT_MIN = -(1 << 31)

# What a triangle may write. A pass has a mask of these, and so has each draw. First come the planes.
DEPTH = 1 << 0
STENCIL = 1 << 1
SHOWN = 1 << 2
"""The slot of the last opaque writer of colour."""
OWNER = 1 << 3
"""The slot of the last writer of depth."""
OBJECT_ID = 1 << 4
TRIANGLE_ID = 1 << 5
FIRST_COUNTER = 1 << 6
"""Each of the counters has a flag, from this one on."""
BLEND = 1 << 24
TALLY = 1 << 25
"""The sums for each draw, but for those of hi-z and of quads by their live lanes."""
HIZ_TALLY = 1 << 26
OCCUPANCY_TALLY = 1 << 27

PLANE_FLAGS = BLEND - 1
PER_SAMPLE = DEPTH | STENCIL | SHOWN
IDS = OBJECT_ID | TRIANGLE_ID
NAMES_A_TRIANGLE = SHOWN | OWNER | IDS
"""These planes are -1 where there is none."""
COUNTERS = (BLEND - FIRST_COUNTER) | TALLY | HIZ_TALLY | OCCUPANCY_TALLY

# A draw's traits: those of its mesh, then whether its transform mirrors, and whether the pass counts it.
CUTOUT, BLENDED, DOUBLE_SIDED, TEXTURED, HAS_SHADER, SPRITES, MIRRORED, UNCOUNTED = (1 << bit for bit in range(8))
MASKED = 2 * UNCOUNTED
"""Its material is masked. It is a CUTOUT only if the alpha test can fail."""
POINTS, LINES, GLASS, SHADOWLESS, MAPPED = (MASKED << bit for bit in range(1, 6))
"""These change no row of `Settings.by_traits`. Under a lighting, GLASS is clear and MAPPED reads a texture."""
MARKS = POINTS | LINES

# What a triangle is, beside its draw's CUTOUT and BLENDED.
BACK_FACE = 1 << 2
COUNTERCLOCKWISE = 1 << 3
SQUARE = COUNTERCLOCKWISE
"""Of a point."""
STEEP = 1 << 4
"""Depth changes by more than its whole range within a sixteenth of a pixel."""
PIECE = 1 << 5
"""Part of a clipped triangle."""
LIFT_SHIFT = 6
"""The bits from here up hold the exponent of the triangle's depths."""

# How a draw treats faces, beside MIRRORED.
CULL_FRONT, CULL_BACK = 1, 2
COST_SHIFT = 16
"""The bits of that word from here up hold the cost of a lane, in a pass that counts it."""

# Why a vertex needs clipping: bit k is set outside plane k, in the order near, far, left, right, top, bottom.
PLANES = 6
NOT_FINITE = 1 << PLANES
NEEDS_CLIPPING = 2 * NOT_FINITE - 1
OUTCODE_BITS = 12
"""The four bits above NOT_FINITE are set well outside the frame's sides, which spares most clipping."""

# The words of a batch's status. Sums take two: low, then high.
ENTRIES, BLEND_QUADS = 0, 2
CLIP_QUEUE, PIECES, CELLS, CHUNKS_DONE, NODES, SKIPPED_STAMPS, SKIPPED_ENTRIES = range(4, 11)
FATES = 12
"""From here on, for each draw, how many of its triangles met each fate. Its tallies follow those of all draws."""
FATE_NAMES = ("nonfinite", "whole", "clipped", "pieces")
NONFINITE, WHOLE, CLIPPED, CUT_PIECES = range(4)

TALLY_NAMES = ("fragments", "shaded", "samples_passed", "discarded", "quads", "hiz_fragments", "hiz_quads")
TALLIES = len(TALLY_NAMES) + 4
"""The named sums, then the quads with 1, 2, 3 and 4 live lanes."""


CLUSTER_TRIANGLES = 1024
OWN_VERTICES = 3 * CLUSTER_TRIANGLES
"""On the CPU, a draw with no more has them transformed by the thread that sets it up, and not beforehand."""

BIN_BITS = 5
BIN = 1 << BIN_BITS
"""The side of a square of pixels that has its own list of triangles. Windows and their images are padded to it."""


class Shape(NamedTuple):
    """How much a thread works on at once."""

    stamp: int
    """The side of the square of pixels that are its lanes."""
    row: int
    """The pixels in an element of an image."""
    items: int
    """The vertices, or the triangles, that are its lanes in the stages before binning."""
    simd: bool


CPU_SHAPE = Shape(stamp=4, row=16, items=16, simd=True)
QUAD_SHAPE = Shape(stamp=2, row=2, items=1, simd=False)
PIXEL_SHAPE = Shape(stamp=1, row=1, items=1, simd=False)
"""For shading on a GPU."""
