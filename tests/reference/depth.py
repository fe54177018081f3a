"""From a triangle's corners to the key of each sample, and from keys back to the depth outputs."""

import math
from fractions import Fraction

from reference.integers import bits, clamp, divide_towards_zero, scale

FORMATS = {
    # depth bits, stencil bits, and for floats the mantissa's bits and the exponent's bias
    "d16": (16, 0, 0, 0),
    "d15s1": (15, 1, 0, 0),
    "d24x8": (24, 0, 0, 0),
    "d24s8": (24, 8, 0, 0),
    "d24x4s4": (24, 4, 0, 0),
    "d24fs8": (24, 8, 20, 15),
    "d32": (32, 0, 0, 0),
    "d32f": (32, 0, 23, 127),
}


class Encoding:
    """How one pass stores depth."""

    def __init__(self, pipeline, depth_range):
        self.pipeline, self.mode, self.depth_range = pipeline, pipeline.depth_mode, depth_range
        self.bits, self.stencil_bits, self.mantissa, self.offset = FORMATS[pipeline.depth_format]
        self.one = self.offset << self.mantissa if self.mantissa else 2**self.bits - 1
        self.bias_in_plane = bool(self.mantissa) and self.mode != "w"

    def vertex(self, corner):
        """q and lift."""
        n, lift = corner.vertex.r if self.mode == "reversed_z" else corner.vertex.z, 0
        if self.mode == "w":
            n, lift = 1 << (bits(corner.w) - 1), bits(corner.w) - 1 + corner.vertex.e
        elif self.mantissa:
            lift = max(bits(corner.w) - bits(n) - 1, 0)
            n <<= lift
        q = ((scale(n, corner.s) << 35) // corner.W + 1) >> 1
        return q if self.mode == "w" or self.mantissa else q - (q >> self.bits), lift

    def _linear(self, value, lift):
        near, far = self.depth_range
        c, h = math.frexp(1 / (far - near))
        v = max(value, 1)
        quotient = (round(c * 2**31) << 31) // scale(v, 31 - bits(v))
        value = clamp(scale(quotient, min(h + 43 + lift - bits(v), 30)) - round(near / (far - near) * 2**40), 0, 2**40)
        return (value, 6) if self.mantissa else ((value >> 6) - (value >> 6 >> self.bits), 0)

    def _code(self, value, lift):
        if not self.mantissa:
            return ((value >> (33 - self.bits)) + 1) >> 1
        if value <= 0:
            return 0
        x = max(bits(value) - 35 - lift + self.offset, 1)
        return ((x - 1) << self.mantissa) + ((scale(value, self.mantissa + self.offset - x - 33 - lift) + 1) >> 1)

    def _flip(self, code):
        """A code's key, or a key's code."""
        return 2**self.bits - 1 - code if self.mode == "reversed_z" else code

    def key(self, value, lift):
        code = self._code(*self._linear(value, lift)) if self.mode == "w" else self._code(value, lift)
        if not self.bias_in_plane:
            code += -self.pipeline.depth_bias if self.mode == "reversed_z" else self.pipeline.depth_bias
        return self._flip(clamp(code, 0, self.one))

    def clear_key(self):
        depth = self.pipeline.depth_clear
        if depth is None:
            return self._flip(0 if self.mode == "reversed_z" else self.one)
        if self.mantissa:
            exponent = max(math.frexp(depth)[1] - 1 + self.offset, 1) if depth else 1
            steps = Fraction(depth) * Fraction(2) ** (self.mantissa + self.offset - exponent)
            return self._flip(((exponent - 1) << self.mantissa) + math.floor(steps + Fraction(1, 2)))
        q = math.floor(Fraction(depth) * 2**34 + Fraction(1, 2))
        return self._flip(min(self._code(q - (q >> self.bits), 0), self.one))

    def depth(self, key):
        """The stored depth, from 0 to 1."""
        code = min(self._flip(key), self.one)
        if not self.mantissa:
            return code / self.one
        exponent = max(code >> self.mantissa, 1)
        return math.ldexp(code - ((exponent - 1) << self.mantissa), exponent - self.offset - self.mantissa)

    def distance(self, key, perspective):
        """The distance along the view axis that the stored depth stands for."""
        (near, far), depth = self.depth_range, self.depth(key)
        z, r = (1 - depth, depth) if self.mode == "reversed_z" else (depth, 1 - depth)
        if self.mode == "w" or not perspective:
            return r * near + z * far
        inverse = r / near + z / far
        return 1 / inverse if inverse else math.inf


class Plane:
    """The depth of one triangle."""

    def __init__(self, triangle, encoding):
        self.encoding, (a, b, c) = encoding, triangle.corners
        depths = [encoding.vertex(corner) for corner in triangle.corners]
        self.lift = min(lift for _, lift in depths)
        q0, q1, q2 = (q >> (lift - self.lift) for q, lift in depths)
        self.Sx = divide_towards_zero(((q1 - q0) * (c.Y - a.Y) - (q2 - q0) * (b.Y - a.Y)) << 28, triangle.area)
        self.Sy = divide_towards_zero(((q2 - q0) * (b.X - a.X) - (q1 - q0) * (c.X - a.X)) << 28, triangle.area)

        steepest = max(abs(self.Sx), abs(self.Sy))
        bias = ((steepest >> 20 if steepest < 2**59 else 2**39) * round(encoding.pipeline.slope_bias * 4096)) >> 12
        if encoding.bias_in_plane:
            bias += scale(encoding.pipeline.depth_bias, bits(max(q0, q1, q2)) - 1 - encoding.mantissa)
        self.origin, self.values = a, [q + (bias if encoding.mode == "z" else -bias) for q in (q0, q1, q2)]

    def key(self, x, y):
        value = self.values[0] + ((self.Sx * (x - self.origin.X) + self.Sy * (y - self.origin.Y) + 2**27) >> 28)
        return self.encoding.key(value, self.lift)

    def nearest_key(self, left, top, tile):
        """In the tile whose top left pixel is given."""
        corners = [self.key(256 * x, 256 * y) for x in (left, left + tile) for y in (top, top + tile)]
        return max(min(corners), min(self.encoding.key(value, self.lift) for value in self.values))
