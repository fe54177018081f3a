"""IEEE 754's float64, correctly rounded, in integers: each number is its 64 bits.

With it a device repeats the host's arithmetic to the last bit. A GPU's own floats fuse and reorder, and Metal has no
float64. Operands are finite, and the sign of a zero means nothing.
"""

import struct as packing

from taichi_raster.backend.language import I32, I64, func, struct, ti
from taichi_raster.kernels.math.fixed import bit_length, long_division, power_of_two, scale, shift_down, with_sign

_DIGITS, _LEAST = 53, -1074
"""Of the mantissa, and the exponent of the smallest number."""


def bits_of(value: float) -> int:
    """On the host."""
    return int(packing.unpack("<q", packing.pack("<d", value))[0])


@struct
class Parts:
    """A magnitude of mantissa * 2**exponent. Unless it is 0, the mantissa has all its digits."""

    mantissa: I64
    exponent: I32


@func
def size_of(a: I64) -> I64:
    """The absolute value. These compare as integers."""
    return a & ~power_of_two(63)


@func
def negated(a: I64) -> I64:
    return a ^ power_of_two(63)


@func
def parts_of(a: I64) -> Parts:
    biased = ti.cast(a >> _DIGITS - 1, ti.i32) & 2047
    mantissa = a & power_of_two(_DIGITS - 1) - 1 | ti.i64(ti.min(biased, 1)) << _DIGITS - 1
    lacking = _DIGITS - bit_length(mantissa)
    return Parts(mantissa << ti.i64(lacking), ti.max(biased, 1) - 1 + _LEAST - lacking)


@func
def _nearest(mantissa: I64, bits: I32) -> I64:
    """mantissa * 2**bits, with ties to even."""
    result = scale(mantissa, bits)
    if -63 < bits < 0:
        result = (mantissa + power_of_two(-bits - 1) - 1 + (result & 1)) >> ti.i64(-bits)
    return result


@func
def _rounded(digits: int, least: int, mantissa: I64, exponent: I32) -> I64:
    """The bits of the float nearest to mantissa * 2**exponent, for 0 <= mantissa < 2**62."""
    infinite = ti.static(2 * (2 - least - digits) + 1)  # the largest biased exponent
    unit = ti.max(exponent + bit_length(mantissa) - digits, least)
    bits = (ti.i64(ti.min(unit - least, infinite - 1)) << digits - 1) + _nearest(mantissa, exponent - unit)
    return ti.select(mantissa == 0, 0, ti.min(bits, ti.i64(infinite) << digits - 1))


@func
def from_parts(mantissa: I64, exponent: I32, sign: I64) -> I64:
    """Negative if `sign` is. If the mantissa stands for more digits, it has two to spare and its last is set."""
    return _rounded(_DIGITS, _LEAST, mantissa, exponent) | sign & power_of_two(63)


@func
def from_float32(bits: I32) -> I64:
    biased = bits >> 23 & 255
    return from_parts(bits & 0x7FFFFF | ti.min(biased, 1) << 23, ti.max(biased, 1) - 150, bits)


@func
def to_float32(a: I64) -> I32:
    """Its bits. Infinity stays."""
    parts = parts_of(a)
    return ti.cast(_rounded(24, -149, parts.mantissa, parts.exponent) | a >> 63 << 31, ti.i32)


@func
def to_integer(a: I64, bits: I32) -> I64:
    """The nearest to a * 2**bits, with ties to even."""
    parts = parts_of(a)
    return with_sign(_nearest(parts.mantissa, ti.min(parts.exponent + bits, 62)), a)


@func
def exponent_of(a: I64, of_zero: int) -> I32:
    """The least e with |a| < 2**e."""
    return ti.select(size_of(a) == 0, of_zero, parts_of(a).exponent + _DIGITS)


@func
def scaled(a: I64, bits: I32) -> I64:
    parts = parts_of(a)
    return from_parts(parts.mantissa, parts.exponent + bits, a)


@func
def plus(a: I64, b: I64) -> I64:
    larger = ti.select(size_of(a) < size_of(b), b, a)
    large, small = parts_of(larger), parts_of(a ^ b ^ larger)
    gap = large.exponent - small.exponent
    addend = shift_down(small.mantissa << 8, gap)
    addend |= ti.i64(scale(addend, ti.min(gap, 63)) != small.mantissa << 8)
    return from_parts((large.mantissa << 8) + with_sign(addend, a ^ b), large.exponent - 8, larger)


@func
def times(a: I64, b: I64) -> I64:
    p, q = parts_of(a), parts_of(b)
    p_high, p_low, q_high, q_low = p.mantissa >> 27, p.mantissa & 0x7FFFFFF, q.mantissa >> 27, q.mantissa & 0x7FFFFFF
    low = p_low * q_low
    middle = p_high * q_low + p_low * q_high + (low >> 27)
    inexact = ti.i64(low & 0x7FFFFFF | middle & 0x1FFFFF != 0)
    return from_parts((p_high * q_high << 6) + (middle >> 21) | inexact, p.exponent + q.exponent + 48, a ^ b)


@func
def over(a: I64, b: I64) -> I64:
    """Over 0, all but 0 is infinite."""
    p, q = parts_of(a), parts_of(b)
    quotient = long_division(p.mantissa, ti.max(q.mantissa, power_of_two(_DIGITS - 1)), (10, 10, 10, 10, 10, 10))
    inexact = ti.i64(p.mantissa << 60 != quotient * q.mantissa and p.mantissa != 0)
    return from_parts(quotient | inexact, ti.select(q.mantissa == 0, 2000, p.exponent - q.exponent - 60), a ^ b)
