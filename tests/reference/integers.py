"""The notation at the top of `docs/arithmetic.md`. Python's `>>` and `round` already round as it asks."""

import math


def bits(a):
    return abs(a).bit_length()


def exp(*values):
    """The least e with every |value| < 2**e."""
    largest = max(abs(value) for value in values)
    return math.frexp(largest)[1] if largest else -900


def rint(value, exponent):
    """The integer nearest to value * 2**exponent."""
    return round(math.ldexp(value, exponent))


def scale(a, n):
    return a << n if n >= 0 else a >> -n


def clamp(a, low, high):
    return min(max(a, low), high)


def divide_towards_zero(a, b):
    quotient = abs(a) // abs(b)
    return quotient if (a < 0) == (b < 0) else -quotient


def dot(a, b):
    """Summed from left to right, which `sum` does not promise for floats."""
    total = a[0] * b[0]
    for left, right in zip(a[1:], b[1:], strict=True):
        total += left * right
    return total
