"""What the sieve knows of each group of 16 triangles of a cluster: a box, a cone of normals, and its vertices.

Lanes are 16 groups, which make a block. They are measured once for a mesh, in float64.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import bounded, convert, evaluated, gather, lane_numbers, reinterpret, vector
from taichi_raster.backend.language import I32, I64, Lanes, Words, frozen_struct, func, struct, ti
from taichi_raster.kernels.constants import CLUSTER_TRIANGLES, Shape
from taichi_raster.kernels.math.fixed import mask

GROUP = 16
BLOCK_TRIANGLES = GROUP * GROUP
CENTRE, AXES, NORMAL, COSINE, HEIGHT, VERTEX_BITS, FIELDS = 0, 3, 12, 15, 16, 17, 19
"""A block has the lanes of each field in turn. The axes lead from the box's centre to its faces, the longest first. All
normals are within the angle of the cosine from the cone's. The height is the least of twice a triangle's area over its
perimeter. Then come two words with a bit for each run of the cluster's vertices that the group uses."""
BLOCK_WORDS = FIELDS * GROUP

_NAN = 0x7FC00000


@struct
class Kept:
    """Of one draw, a bit for each group of triangles that is left to set up, and for the vertices that they use."""

    triangles: I64
    vertices: I64


@frozen_struct
class Measuring:
    """A welded run, by its addresses in the arena."""

    positions: I32
    indices: I32
    triangles: I32
    vertex_starts: I32
    blocks: I32


@func
def vertex_bit_shift(vertices: I32) -> I32:
    """A bit stands for 16 << shift of a cluster's vertices."""
    return ti.i32(vertices > 64 * GROUP) + ti.i32(vertices > 128 * GROUP)


def field_of(arena: Words, block: I32, field: int) -> Lanes:
    """Its words, for the block at that address."""
    first = bounded(block)
    return vector(gather(arena, first + field * GROUP + lane) for lane in range(GROUP))


def _put(arena: Words, block: I32, field: int, words: Lanes) -> None:
    _store(arena, bounded(block + field * GROUP), evaluated(words))


@func
def _store(arena: Words, first: I32, words: Lanes) -> None:
    for lane in range(GROUP):
        arena[first + lane] = words[lane]


def _bits(values: Lanes) -> Lanes:
    return reinterpret(convert(values, ti.f32), ti.i32)


def dot(a: list[Lanes], b: list[Lanes]) -> Lanes:
    return evaluated(a[0] * b[0] + a[1] * b[1] + a[2] * b[2])


def cross(a: list[Lanes], b: list[Lanes]) -> list[Lanes]:
    return [evaluated(a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2]) for k in range(3)]


@func
def _unit(a: list[Lanes]) -> list[Lanes]:
    """A zero vector stays zero."""
    inverse = 1.0 / (ti.sqrt(dot(a, a)) + ti.f64(1e-300))
    return [evaluated(part * inverse) for part in a]


def _less(a: list[Lanes], b: list[Lanes]) -> list[Lanes]:
    return [evaluated(p - q) for p, q in zip(a, b, strict=True)]


@func
def _index_of(arena: Words, run: Measuring, block: I32, corner: I32) -> Lanes:
    """Of each group's corner number 0 to 47. Groups past the run's end repeat its last triangle."""
    triangles = ti.min((block * GROUP + lane_numbers(GROUP)) * GROUP + ti.raw_div(corner, 3), run.triangles - 1)
    return gather(arena, run.indices + 3 * triangles + ti.raw_mod(corner, 3))


@func
def _point_at(arena: Words, run: Measuring, index: Lanes) -> list[Lanes]:
    return [convert(reinterpret(gather(arena, run.positions + 3 * index + axis), ti.f32), ti.f64) for axis in range(3)]


@struct
class _Face:
    normal: list[Lanes]
    """Twice its area long."""
    perimeter: Lanes
    has_area: Lanes
    """1 or 0. With two corners the same it has none from any side, and so does not count."""


@func
def _face_at(arena: Words, run: Measuring, block: I32, triangle: I32) -> _Face:
    indices = [_index_of(arena, run, block, 3 * triangle + k) for k in range(3)]
    a, b, c = [_point_at(arena, run, index) for index in indices]
    sides = [_less(b, a), _less(c, a), _less(c, b)]
    distinct = mask(indices[0] != indices[1]) & mask(indices[0] != indices[2]) & mask(indices[1] != indices[2])
    lengths = [ti.sqrt(dot(side, side)) for side in sides]
    return _Face(cross(sides[0], sides[1]), lengths[0] + lengths[1] + lengths[2], convert(-distinct, ti.f64))


@func
def _measure_cone(arena: Words, run: Measuring, block: I32, at: I32) -> list[Lanes]:
    """Returns its axis. The first round adds up the normals, and the second compares them with their sum."""
    zero = convert(lane_numbers(GROUP) & 0, ti.f64)
    total, axis, cosine, height = [zero, zero, zero], [zero, zero, zero], zero + 1.0, zero + 1e30
    for step in range(2 * GROUP):
        face = _face_at(arena, run, block, step & GROUP - 1)
        normal, area = _unit(face.normal), ti.sqrt(dot(face.normal, face.normal))
        if step < GROUP:
            for k in ti.static(range(3)):
                total[k] += normal[k]
        else:
            axis[0], axis[1], axis[2] = _unit(total)
            cosine = ti.min(cosine, dot(normal, axis) + (1.0 - face.has_area))
            height = ti.min(height, area / (face.perimeter + ti.f64(1e-300)) + (1.0 - face.has_area) * 1e30)
    for k in ti.static(range(3)):
        _put(arena, at, NORMAL + k, _bits(axis[k]))
    _put(arena, at, COSINE, _bits(cosine - 2.0**-16))
    _put(arena, at, HEIGHT, _bits(height * 0.99))
    return axis


@func
def _frame_of(arena: Words, run: Measuring, block: I32, origin: list[Lanes], normal: list[Lanes]) -> list[list[Lanes]]:
    """Three unit vectors at right angles: along the points' widest spread, across it, and near the normal."""
    sums = [origin[0] * 0.0 for _ in range(12)]
    for corner in range(3 * GROUP):
        point = _less(_point_at(arena, run, _index_of(arena, run, block, corner)), origin)
        for i in ti.static(range(3)):
            sums[9 + i] += point[i]
            for j in ti.static(range(3)):
                sums[3 * i + j] += point[i] * point[j]
    spread = [[sums[3 * i + j] - sums[9 + i] * sums[9 + j] * (1 / (3 * GROUP)) for j in range(3)] for i in range(3)]

    # Whatever is zero or parallel is nudged towards a direction that no file's points have.
    along = [origin[0] * 0.0 + part for part in (0.5310, 0.6180, 0.5797)]
    for _ in range(6):
        along[0], along[1], along[2] = _unit([dot(spread[k], along) + along[k] * ti.f64(1e-140) for k in range(3)])
    across = _unit(cross([normal[0] + 7.3e-4, normal[1] - 3.1e-4, normal[2] + 5.7e-4], along))
    return [along, across, cross(along, across)]


@kernel(strict=True)
def measure_groups(block: Item, shape: Shape, arena: Words, run: Measuring) -> None:
    """A group with a broken vertex, or whose frame has not come out right, gets NaN, and is never dropped."""
    at, cluster = (
        run.blocks + block * BLOCK_WORDS,
        run.vertex_starts + ti.raw_div(block, CLUSTER_TRIANGLES // BLOCK_TRIANGLES),
    )
    origin = _point_at(arena, run, _index_of(arena, run, block, 0))
    frame = _frame_of(arena, run, block, origin, _measure_cone(arena, run, block, at))

    low, high = [origin[0] * 0.0 for _ in range(3)], [origin[0] * 0.0 for _ in range(3)]
    used, shift = (
        ti.cast(lane_numbers(GROUP) & 0, ti.i64),
        4 + vertex_bit_shift(arena[cluster + 1] - arena[cluster] + GROUP - 1 & -GROUP),
    )
    for corner in range(3 * GROUP):
        index = _index_of(arena, run, block, corner)
        point = _less(_point_at(arena, run, index), origin)
        used |= ((used & 0) + 1) << ti.cast(index - arena[cluster] >> shift, ti.i64)
        for k in ti.static(range(3)):
            low[k], high[k] = ti.min(low[k], dot(point, frame[k])), ti.max(high[k], dot(point, frame[k]))

    centre = [
        origin[k] + dot([axis[k] for axis in frame], [(low[n] + high[n]) * 0.5 for n in range(3)]) for k in range(3)
    ]
    rounding = (
        ti.sqrt(dot(centre, centre)) * 2.0**-23 + ti.sqrt(dot(_less(high, low), _less(high, low))) * 2.0**-19
    ) + 1e-30
    skew = dot(frame[2], frame[2]) - 1.0
    broken = ~mask(skew * skew + dot(frame[0], frame[1]) ** 2 < ti.f64(1e-14)) & _NAN
    for k in ti.static(range(3)):
        _put(arena, at, CENTRE + k, _bits(centre[k]) | broken)
        for n in ti.static(range(3)):
            _put(arena, at, AXES + 3 * k + n, _bits(frame[k][n] * ((high[k] - low[k]) * 0.5 + rounding)))
    for half in ti.static(range(2)):
        _put(arena, at, VERTEX_BITS + half, ti.cast(used >> 32 * half, ti.i32))
