"""Adding a row pair's fragments to the counters.

The atomic schedule adds to the images themselves. A tiled worker keeps three counters in one word, and spills them to
the images before they can overflow: on a GPU in registers, and on the CPU in a scratch image that stays in the cache.
"""

from typing import TypeAlias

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
Held: TypeAlias = list[list[Lanes]]
"""A GPU thread's counts, by word and row."""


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
def planes_of(raster: Raster, word: int) -> list[Plane]:
    target = raster.target
    return [[target.complexity, target.overdraw, target.quads], [target.discarded, target.hiz, target.hiz_quads]][word]


@func
def count_three(
    variant: Variant, raster: Raster, place: Place, held: Held, writes: I32, word: int, masks: list[list[Lanes]]
) -> None:
    for row in ti.static(range(2)):
        first, second, third = [masks[k][row] & 1 << k * FIELD_BITS for k in range(3)]
        if ti.static(variant.simd):
            at = place.packed + row + word * packed_rows(variant.shape)
            raster.target.packed[at] = raster.target.packed[at] + (first | second | third)
        elif ti.static(not variant.atomic):
            held[word][row] += first | second | third
        else:
            for k in ti.static(range(3)):
                if writes & _FIELDS[word][k]:
                    count(variant, planes_of(raster, word)[k], place.address + row * place.pitch, masks[k][row])


@func
def count_fragments(
    variant: Variant, raster: Raster, place: Place, held: Held, writes: I32, rows: Counted, accepted: I32
) -> None:
    """`accepted` is hi-z's mask."""
    if writes & _WORDS[0]:
        shaded = whole_quads(rows.passed)
        count_three(variant, raster, place, held, writes, 0, [rows.covered, rows.passed, [shaded, shaded]])
    if writes & _WORDS[1]:
        discarded = [rows.passed[row] & ~rows.kept[row] for row in range(2)]
        let_through = [rows.covered[row] & accepted for row in range(2)]
        shaded = whole_quads(let_through)
        count_three(variant, raster, place, held, writes, 1, [discarded, let_through, [shaded, shaded]])


@func
def unpack(variant: Variant, raster: Raster, word: int, counts: Lanes, x: I32, y: I32, fresh: I32) -> None:
    """Add a row of packed counts to the images. `fresh` images have not been cleared."""
    address = (y * raster.window.pitch + x) >> variant.lane_bits
    for k in ti.static(range(3)):
        if raster.state.writes & _FIELDS[word][k]:
            field = counts >> k * FIELD_BITS & SPILL_AFTER
            if not fresh:
                field += planes_of(raster, word)[k][address]
            planes_of(raster, word)[k][address] = field


@func
def spill_scratch(variant: Variant, raster: Raster, area: Rectangle, fresh: I32) -> None:
    """On the CPU. It leaves the scratch image zero."""
    packed = ti.static(raster.target.packed)
    for word in ti.static(range(2)):
        if raster.state.writes & _WORDS[word]:
            for y in range(area.top, area.bottom + 1):
                x = area.left
                while x <= area.right:
                    at = packed_address(variant, x, y) + word * packed_rows(variant.shape)
                    unpack(variant, raster, word, packed[at], x, y, fresh)
                    packed[at] = ti.Vector.zero(ti.i32, variant.lanes)
                    x += variant.lanes


@func
def spill_held(variant: Variant, raster: Raster, area: Rectangle, held: Held) -> None:
    """On a GPU, at the end of a launch, which the host keeps to SPILL_AFTER entries."""
    for word, row in ti.static(ti.ndrange(2, 2)):
        unpack(variant, raster, word, held[word][row], area.left, area.top + row, False)
