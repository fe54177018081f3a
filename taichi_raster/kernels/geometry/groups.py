"""For the sieve: a run's triangles sorted into groups of 16 that lie close together, and what bounds each group.

Files list their triangles in any order, so each stretch is split in halves, again and again, as in a k-d tree. Sixteen
groups make a block, and are the lanes in which their bounds are measured, in float64.
"""

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.lanes import bounded, convert, evaluated, gather, lane_numbers, reinterpret, vector
from taichi_raster.backend.language import I32, Lanes, Words, cpu_thread, frozen_struct, func, ti
from taichi_raster.kernels.constants import Shape
from taichi_raster.kernels.geometry.stretches import STRETCH
from taichi_raster.kernels.math.fixed import mask

GROUP = 16
NUMBERS, GROUP_WORDS = 9, 10 * GROUP
"""A group has the lanes of x, y and z of each corner, and then each triangle's number in its stretch, or -1."""
CENTRE, AXES, NORMAL, COSINE, HEIGHT, BLOCK_WORDS = 0, 3, 12, 15, 16, 17 * GROUP
"""A block has the lanes of each field in turn. The axes lead from a box's centre to its faces, the longest first. All
normals are within the angle of the cosine from the cone's. The height is the least of twice a triangle's area over its
perimeter."""
SORTING_WORDS = 4 * STRETCH
"""For each thread: the order, and then each triangle's middle."""

_NAN = 0x7FC00000


@frozen_struct
class Grouping:
    """A run, by its addresses in the arena."""

    positions: I32
    indices: I32
    triangles: I32
    blocks: I32
    groups: I32
    sorting: Words


def field_of(arena: Words, address: I32, field: int) -> Lanes:
    """Its words, in the block or the group at that address."""
    first = bounded(address)
    return vector(gather(arena, first + (field * GROUP + lane)) for lane in range(GROUP))


def floats_of(arena: Words, address: I32, first_field: int, count: int = 3) -> list[Lanes]:
    return [reinterpret(field_of(arena, address, first_field + k), ti.f32) for k in range(count)]


def dot(a: list[Lanes], b: list[Lanes]) -> Lanes:
    return evaluated(a[0] * b[0] + a[1] * b[1] + a[2] * b[2])


def cross(a: list[Lanes], b: list[Lanes]) -> list[Lanes]:
    return [evaluated(a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2]) for k in range(3)]


def _less(a: list[Lanes], b: list[Lanes]) -> list[Lanes]:
    return [evaluated(p - q) for p, q in zip(a, b, strict=True)]


@func
def _coordinate(arena: Words, run: Grouping, triangle: I32, word: I32) -> I32:
    """One of the nine of a triangle's corners."""
    return arena[run.positions + 3 * arena[run.indices + 3 * triangle + ti.raw_div(word, 3)] + ti.raw_mod(word, 3)]


@func
def _widest_axis(words: Words, own: I32, start: I32, end: I32) -> I32:
    widest, axis = 0.0, 0
    for k in range(3):
        low, high = 3e38, -3e38
        for at in range(start, end):
            middle = ti.bit_cast(words[own + (k + 1) * STRETCH + words[own + at]], ti.f32)
            low, high = ti.select(middle < low, middle, low), ti.select(middle > high, middle, high)
        if high - low > widest:
            widest, axis = high - low, k
    return axis


@func
def _key_at(words: Words, own: I32, axis: I32, at: I32) -> I32:
    """In the order of the middles, and different for each triangle."""
    bits = words[own + (axis + 1) * STRETCH + words[own + at]]
    return (bits ^ bits >> 31 & 0x7FFFFFFF) & -STRETCH | words[own + at]


@func
def _split(words: Words, own: I32, start: I32, middle: I32, end: I32) -> None:
    """Hoare's selection, with Lomuto's partition, which takes no branch."""
    axis, low, high = _widest_axis(words, own, start, end), start, end
    while low < middle < high:
        pick, last, below = low + high >> 1, high - 1, low
        words[own + pick], words[own + last] = words[own + last], words[own + pick]
        pivot = _key_at(words, own, axis, last)
        for at in range(low, high):  # the pivot comes last, and lands after those below it
            is_below = ti.i32(_key_at(words, own, axis, at) < pivot)
            words[own + at], words[own + below] = words[own + below], words[own + at]
            below += is_below
        low, high = ti.select(below < middle, below + 1, low), ti.select(below < middle, high, below)


@func
def _sort_stretch(arena: Words, run: Grouping, first: I32, count: I32) -> None:
    words = ti.static(run.sorting)
    own = cpu_thread() * SORTING_WORDS
    for k in range(count):
        words[own + k] = k
        for axis in range(3):
            corners = [ti.bit_cast(_coordinate(arena, run, first + k, 3 * n + axis), ti.f32) for n in range(3)]
            words[own + (axis + 1) * STRETCH + k] = ti.bit_cast(corners[0] + corners[1] + corners[2], ti.i32)
    size = STRETCH
    while size > GROUP:
        for node in range(ti.raw_div(count + size - 1, size)):
            _split(words, own, node * size, node * size + (size >> 1), ti.min((node + 1) * size, count))
        size >>= 1
    for k in range(count + GROUP - 1 & -GROUP):
        number, at = (
            words[own + ti.min(k, count - 1)],
            run.groups + ti.raw_div(first + k, GROUP) * GROUP_WORDS + (k & GROUP - 1),
        )
        arena[at + NUMBERS * GROUP] = ti.select(k < count, number, -1)
        for word in range(9):
            arena[at + word * GROUP] = _coordinate(arena, run, first + number, word)


@func
def _put(arena: Words, at: I32, values: Lanes) -> None:
    for lane in range(GROUP):
        arena[at + lane] = ti.bit_cast(ti.f32(values[lane]), ti.i32)


@func
def _unit(a: list[Lanes]) -> list[Lanes]:
    """A zero vector stays zero."""
    inverse = 1.0 / (ti.sqrt(dot(a, a)) + ti.f64(1e-300))
    return [evaluated(part * inverse) for part in a]


@func
def _point_at(arena: Words, groups: Lanes, corner: I32) -> list[Lanes]:
    """Of the groups at those addresses. Their 48 corners are numbered triangle by triangle."""
    words = [groups & 0 for _ in range(3)]
    for lane in range(GROUP):
        for axis in ti.static(range(3)):
            words[axis][lane] = arena[groups[lane] + (3 * ti.raw_mod(corner, 3) + axis) * GROUP + ti.raw_div(corner, 3)]
    return [convert(reinterpret(word, ti.f32), ti.f64) for word in words]


@func
def _measure_cone(arena: Words, groups: Lanes, block: I32) -> list[Lanes]:
    """Returns its axis. The first round adds up the normals, and the second compares them with their sum."""
    zero = convert(groups & 0, ti.f64)
    axis, cosine, height = [zero, zero, zero], zero + 1.0, zero + 1e30
    for step in range(2 * GROUP):
        a, b, c = [_point_at(arena, groups, 3 * (step & GROUP - 1) + k) for k in range(3)]
        sides = [_less(b, a), _less(c, a), _less(c, b)]
        normal, lengths = cross(sides[0], sides[1]), [ti.sqrt(dot(side, side)) for side in sides]
        area = ti.sqrt(dot(normal, normal)) + ti.f64(1e-300)
        if step < GROUP:
            for k in ti.static(range(3)):
                axis[k] += normal[k] / area
            if step == GROUP - 1:
                axis[0], axis[1], axis[2] = _unit(axis)
        else:  # with two corners the same, a triangle has no area from any side, and so does not count
            ignored = convert(-mask(lengths[0] * lengths[1] * lengths[2] == 0.0), ti.f64) * 1e30
            cosine = ti.min(cosine, dot(normal, axis) / area + ignored)
            height = ti.min(height, area / (lengths[0] + lengths[1] + lengths[2] + ignored) + ignored)
    for k, values in ti.static(enumerate([axis[0], axis[1], axis[2], cosine - 2.0**-16, height * 0.99])):
        _put(arena, block + (NORMAL + k) * GROUP, values)
    return axis


@func
def _frame_of(arena: Words, groups: Lanes, origin: list[Lanes], normal: list[Lanes]) -> list[list[Lanes]]:
    """Three unit vectors at right angles: along the points' widest spread, across it, and near the normal."""
    sums = [origin[0] * 0.0 for _ in range(12)]
    for corner in range(3 * GROUP):
        point = _less(_point_at(arena, groups, corner), origin)
        for i in ti.static(range(3)):
            sums[9 + i] += point[i]
            for j in ti.static(range(3)):
                sums[3 * i + j] += point[i] * point[j]
    spread = [[sums[3 * i + j] - sums[9 + i] * sums[9 + j] * (1 / (3 * GROUP)) for j in range(3)] for i in range(3)]

    # The odd numbers keep whatever is zero or parallel in a file from being so here.
    along = [origin[0] * 0.0 + part for part in (0.5310, 0.6180, 0.5797)]
    for _ in range(6):
        along[0], along[1], along[2] = _unit([dot(spread[k], along) + along[k] * ti.f64(1e-140) for k in range(3)])
    across = _unit(cross([normal[0] + 7.3e-4, normal[1] - 3.1e-4, normal[2] + 5.7e-4], along))
    return [along, across, cross(along, across)]


@func
def _measure_block(arena: Words, groups: Lanes, block: I32) -> None:
    """A group with a broken vertex, or whose frame has not come out right, gets NaN, and is never dropped."""
    origin = _point_at(arena, groups, 0)
    frame = _frame_of(arena, groups, origin, _measure_cone(arena, groups, block))
    low, high = [origin[0] * 0.0 for _ in range(3)], [origin[0] * 0.0 for _ in range(3)]
    for corner in range(3 * GROUP):
        point = _less(_point_at(arena, groups, corner), origin)
        for k in ti.static(range(3)):
            low[k], high[k] = ti.min(low[k], dot(point, frame[k])), ti.max(high[k], dot(point, frame[k]))

    middle, size = [(low[k] + high[k]) * 0.5 for k in range(3)], _less(high, low)
    centre = [origin[k] + dot([axis[k] for axis in frame], middle) for k in range(3)]
    rounding = ti.sqrt(dot(centre, centre)) * 2.0**-23 + ti.sqrt(dot(size, size)) * 2.0**-19 + 1e-30
    skew, slant = dot(frame[2], frame[2]) - 1.0, dot(frame[0], frame[1])
    broken = convert(reinterpret(~mask(skew * skew + slant * slant < 1e-14) & _NAN, ti.f32), ti.f64)
    for k in ti.static(range(3)):
        _put(arena, block + (CENTRE + k) * GROUP, centre[k] + broken)
        for n in ti.static(range(3)):
            _put(arena, block + (AXES + 3 * k + n) * GROUP, frame[k][n] * (size[k] * 0.5 + rounding))


@kernel(strict=True)
def group_triangles(stretch: Item, shape: Shape, arena: Words, run: Grouping) -> None:
    first = stretch * STRETCH
    end = ti.min(first + STRETCH, run.triangles)
    _sort_stretch(arena, run, first, end - first)
    for block in range(ti.raw_div(first, GROUP**2), ti.raw_div(end - 1, GROUP**2) + 1):
        groups = ti.min(block * GROUP + lane_numbers(GROUP), ti.raw_div(end - 1, GROUP))
        _measure_block(arena, run.groups + groups * GROUP_WORDS, run.blocks + block * BLOCK_WORDS)
