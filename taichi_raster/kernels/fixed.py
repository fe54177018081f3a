"""Fixed-point helpers. Integers give the same bits on every backend, where floats do not."""

from taichi_raster.backend.language import I32, I64, Shared, Vector, func, is_vector, ti


@func
def mask(condition: Vector) -> Vector:
    """-1 where the condition holds, else 0. Masks stand in for `ti.select`, which crashes on SIMD vectors."""
    return -ti.cast(condition, ti.i32)


@func
def choose(where: Vector, chosen: Vector, otherwise: Vector) -> Vector:
    return otherwise ^ ((otherwise ^ chosen) & where)


@func
def bit_length(value: I64) -> I32:
    """Of 0 <= value < 2**62."""
    high = ti.cast(value >> 31, ti.i32)  # Vulkan counts zeros only in 32 bits, and only right for positive numbers
    word, length = choose(mask(high != 0), high, ti.cast(value, ti.i32)), mask(high != 0) & 31
    if ti.static(is_vector(value)):  # SIMD vectors cannot count zeros at all
        for half in ti.static((16, 8, 4, 2, 1)):
            step = mask(word >= 1 << half) & half
            word, length = word >> step, length + step
        length += word
    else:
        length += 32 - ti.math.clz(word)
    return length


@func
def shift_down(value: Vector, bits: I32) -> Vector:
    """An i64 divided by 2**bits, rounded down, for any bits >= 0. Shifting by 64 or more would be undefined."""
    return value >> ti.cast(ti.min(bits, 63), ti.i64)


@func
def scale(value: I64, bits: I32) -> I64:
    """value * 2**bits, rounded down."""
    return shift_down(value << ti.cast(ti.max(bits, 0), ti.i64), ti.max(-bits, 0))


@func
def magnitude(value: Vector) -> Vector:
    """`ti.abs` does not take SIMD vectors."""
    return ti.max(value, -value)


@func
def clamp(value: Vector, low: Vector, high: Vector) -> Vector:
    return ti.min(ti.max(value, low), high)


@func
def power_of_two(bits: I32) -> I64:
    return ti.i64(1) << ti.cast(bits, ti.i64)


@func
def add_wide(sums: Shared, index: I32, amount: I64) -> I32:
    """Add atomically to a sum in two words, and return its earlier low word. 64-bit atomics are not portable."""
    low = ti.cast(amount, ti.u32)
    before = ti.atomic_add(sums[index], low)
    high = ti.cast(amount >> 32, ti.u32) + ti.cast(before + low < before, ti.u32)
    if high != 0:
        ti.atomic_add(sums[index + 1], high)
    return ti.cast(before, ti.i32)


@func
def count_up(counts: Shared, index: I32, amount: I32) -> I32:
    """Add atomically, and return the earlier count."""
    return ti.cast(ti.atomic_add(counts[index], ti.cast(amount, ti.u32)), ti.i32)
