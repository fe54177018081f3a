"""Fixed-point helpers. Integers give the same bits on every backend, where floats do not."""

from taichi_raster.backend.lanes import convert, each, evaluated, exchanged, lane_count, on_cpu, reinterpret, split
from taichi_raster.backend.language import I32, I64, Shared, Vector, func, ti

QUOTIENT_BITS = 48
_TWO_TO_52 = 0x433
"""The exponent of a float64 whose last place is 1. Few CPUs convert lanes of 64-bit integers, but all can add that."""


def mask(condition: Vector) -> Vector:
    """-1 where the condition holds, else 0. Masks stand in for `ti.select`, which crashes on SIMD vectors."""
    return evaluated(-ti.cast(condition, ti.i32))


def choose(where: Vector, chosen: Vector, otherwise: Vector) -> Vector:
    otherwise = evaluated(otherwise)
    return evaluated(otherwise ^ ((otherwise ^ chosen) & where))


def larger(a: Vector, b: Vector) -> Vector:
    """Of integers. Taichi spells `ti.max` out lane by lane, and LLVM does not always put it together again."""
    a, b = evaluated(a), evaluated(b)
    return choose(mask(a < b), b, a)


def largest_lane(lanes: Vector) -> I32:
    distance = lane_count(lanes)
    while distance := distance // 2:
        lanes = larger(lanes, exchanged(lanes, distance))
    return (split(lanes) or [lanes])[0]


@func
def bit_length(value: I64) -> I32:
    """Of 0 <= value < 2**62."""
    if ti.static(on_cpu() and not lane_count(value)):
        return 64 - ti.cast(ti.math.clz(value), ti.i32)
    high = ti.cast(value >> 31, ti.i32)
    word = choose(mask(high != 0), high, ti.cast(value, ti.i32))
    if ti.static(on_cpu()):  # few CPUs count zeros in lanes. Without two ones in a row, no float is rounded up
        exponent = reinterpret(convert(word & ~(word >> 1), ti.f32), ti.i32) >> 23
        return (mask(high != 0) & 31) + ti.max(exponent - 126, 0)
    return (mask(high != 0) & 31) + 32 - each(ti.math.clz, word)  # Vulkan counts only in 32 bits, and not the sign


@func
def lowest_bit(bits: I64) -> I32:
    return ti.i32(ti.math.popcnt(~bits & bits - 1))


@func
def bits_in(word: I32) -> I32:
    return ti.cast(ti.math.popcnt(ti.cast(word, ti.u32)), ti.i32)


@func
def lowest_of_32(bits: I32) -> I32:
    """Vulkan counts bits only in 32."""
    return bits_in(~bits & bits - 1)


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
def long_division(dividend: I64, divisor: I64, steps: tuple[int, ...]) -> I64:
    """dividend * 2**sum(steps) / divisor, rounded towards 0, modulo 2**64. No step may overflow what remains."""
    quotient, rest = dividend & 0, dividend
    for bits in ti.static(steps):
        digits = ti.raw_div(rest << bits, divisor)
        quotient, rest = (quotient << bits) + digits, (rest << bits) - digits * divisor
    return quotient


@func
def _exactly(value: I64) -> Vector:
    """As float64, from 0 to 2**52."""
    return reinterpret(value | ti.i64(_TWO_TO_52) << 52, ti.f64) - ti.f64(2.0**52)


@func
def divide(dividend: I64, divisor: I64, steps: tuple[int, ...]) -> I64:
    """`long_division` of 0 <= dividend < 2**62 by 0 < divisor < 2**52.

    No CPU divides lanes of integers. A float64 estimate, rounded to nearest, is right or 1 too large, and the remainder
    tells which. A quotient of 2**QUOTIENT_BITS or more comes out as any number above half that.
    """
    if ti.static(not (on_cpu() and lane_count(dividend))):
        return long_division(dividend, divisor, steps)
    magic = ti.i64(_TWO_TO_52) << 52
    high, low = [convert(ti.cast(part, ti.i32), ti.f64) for part in (dividend >> 31, dividend & 0x7FFFFFFF)]
    inverse = ti.f64(1.0) / _exactly(divisor)
    estimate = (high * ti.f64(2.0**31) + low) * inverse * ti.f64(2.0 ** ti.static(sum(steps)))
    quotient = reinterpret(estimate + ti.f64(2.0**52), ti.i64) - magic
    rest = (dividend << ti.static(sum(steps))) - quotient * divisor
    return quotient + (rest >> 63)


@func
def nearest_quotient(dividend: I64, divisor: I64, bits: int) -> I32:
    """((dividend << bits) + (divisor >> 1)) // divisor, which is under 2**31, for both from 0 to 2**52."""
    whole = (dividend << bits) + (divisor >> 1)
    if ti.static(not (on_cpu() and lane_count(dividend))):
        return ti.cast(ti.raw_div(whole, divisor), ti.i32)
    estimate = _exactly(dividend) * (ti.f64(1.0) / _exactly(divisor)) * ti.f64(2.0**bits) + ti.f64(0.5)
    quotient = ti.cast(reinterpret(estimate + ti.f64(2.0**52), ti.i64), ti.i32)
    rest = whole - ti.cast(ti.cast(quotient, ti.u32), ti.i64) * divisor
    return quotient + (ti.cast(rest >> 32, ti.i32) >> 31)


@func
def with_sign(value: I64, like: I64) -> I64:
    """Negated where `like` is negative."""
    return (value ^ like >> 63) - (like >> 63)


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
