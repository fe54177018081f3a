"""Adding a row pair's fragments to the counters.

A GPU thread or the atomic schedule adds to the images themselves. A CPU worker keeps three counters in one word of a
small scratch image, which stays in the first-level cache, and spills them to the images before they can overflow.
"""

from taichi_raster.backend.language import I32, Lanes, Plane, cpu_thread, func, struct, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.rectangle import Rectangle
from taichi_raster.kernels.state import Raster, Variant

FIELD_BITS = 10
SPILL_AFTER = (1 << FIELD_BITS) - 1
"""Triangles."""
_FIELDS = ((c.COMPLEXITY, c.OVERDRAW, c.QUADS), (c.DISCARDED, c.HIZ, c.HIZ_QUADS))
_WORDS = tuple(map(sum, _FIELDS))
PACKED = sum(_WORDS)


@struct
class Place:
    """Where the upper of two rows lies, in rows of lanes."""

    address: I32
    pitch: I32
    packed: I32
    """In the scratch image, whose blocks are stored whole."""


@struct
class Counted:
    """Masks for the upper and the lower row."""

    covered: list[Lanes]
    passed: list[Lanes]
    kept: list[Lanes]


def packed_rows(shape: c.Shape) -> int:
    """The size of one word's scratch image. Each thread has two."""
    return shape.region**2 // shape.lanes


@func
def packed_address(variant: Variant, x: I32, y: I32) -> I32:
    side = ti.static(variant.shape.region)
    within = ((x & side - 1) >> variant.lane_bits) * side + (y & side - 1)
    return cpu_thread() * (2 * packed_rows(variant.shape)) + within


@func
def beside(lanes: Lanes) -> Lanes:
    """Each lane's neighbour in its quad."""
    return ti.Vector([lanes[k ^ 1] for k in range(lanes.n)])


@func
def whole_quads(rows: list[Lanes]) -> Lanes:
    """Set in all lanes of each quad that has a lane set."""
    either = rows[0] | rows[1]
    return either | beside(either)


@func
def count(variant: Variant, plane: Plane, address: I32, where: Lanes) -> None:
    if ti.static(variant.atomic):
        for lane in ti.static(range(variant.lanes)):
            if where[lane]:
                ti.atomic_add(plane[address][lane], 1)
    else:
        plane[address] = plane[address] - where


@func
def count_three(
    variant: Variant,
    raster: Raster,
    place: Place,
    writes: I32,
    word: int,
    planes: list[Plane],
    masks: list[list[Lanes]],
) -> None:
    flags = ti.static(_FIELDS[word])
    if ti.static(variant.simd):
        for row in ti.static(range(2)):
            at = place.packed + row + word * packed_rows(variant.shape)
            ones = [masks[k][row] & 1 << k * FIELD_BITS for k in range(3)]
            raster.target.packed[at] = raster.target.packed[at] + (ones[0] | ones[1] | ones[2])
    else:
        for k in ti.static(range(3)):
            if writes & flags[k]:
                for row in ti.static(range(2)):
                    count(variant, planes[k], place.address + row * place.pitch, masks[k][row])


@func
def count_fragments(variant: Variant, raster: Raster, place: Place, writes: I32, rows: Counted, accepted: I32) -> None:
    """`accepted` is hi-z's mask."""
    target = raster.target
    if writes & _WORDS[0]:
        shaded = whole_quads(rows.passed)
        planes = ti.static([target.complexity, target.overdraw, target.quads])
        count_three(variant, raster, place, writes, 0, planes, [rows.covered, rows.passed, [shaded, shaded]])
    if writes & _WORDS[1]:
        discarded = [rows.passed[row] & ~rows.kept[row] for row in range(2)]
        let_through = [rows.covered[row] & accepted for row in range(2)]
        shaded = whole_quads(let_through)
        planes = ti.static([target.discarded, target.hiz, target.hiz_quads])
        count_three(variant, raster, place, writes, 1, planes, [discarded, let_through, [shaded, shaded]])


@func
def spill(variant: Variant, raster: Raster, area: Rectangle, fresh: I32) -> None:
    """Move a CPU worker's counts to the images, and leave zeros. `fresh` images have not been cleared."""
    target, writes = raster.target, raster.state.writes
    planes = ti.static(
        [[target.complexity, target.overdraw, target.quads], [target.discarded, target.hiz, target.hiz_quads]]
    )
    for word in ti.static(range(2)):
        if writes & _WORDS[word]:
            for y in range(area.top, area.bottom + 1):
                x = area.left
                while x <= area.right:
                    at, address = (
                        packed_address(variant, x, y) + word * packed_rows(variant.shape),
                        y * raster.window.pitch + x,
                    )
                    counts, target.packed[at] = target.packed[at], ti.Vector.zero(ti.i32, variant.lanes)
                    for k in ti.static(range(3)):
                        if writes & _FIELDS[word][k]:
                            field = counts >> k * FIELD_BITS & SPILL_AFTER
                            if not fresh:
                                field += planes[word][k][address >> variant.lane_bits]
                            planes[word][k][address >> variant.lane_bits] = field
                    x += variant.lanes
