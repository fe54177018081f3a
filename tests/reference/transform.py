"""Positions to integer clip space. A position that is not finite becomes None."""

import math
import struct
from typing import NamedTuple

from reference.integers import bits, dot, exp, rint

AXES = range(3)


class ClipVertex(NamedTuple):
    x: int
    y: int
    z: int
    r: int
    e: int
    s1: int = 0
    s2: int = 0
    """With `s1`, where the vertex lies in the unclipped triangle."""

    @property
    def w(self):
        return self.z + self.r


def from_clip_space(position, size):
    if not all(map(math.isfinite, position)):
        return None
    x, y, z, w = position
    scaled = x * (size[0] / 32768), y * (-size[1] / 32768), z, w
    e = exp(*scaled) - 58
    x, y, z, w = (rint(value, -e) for value in scaled)
    return ClipVertex(x, y, z, w - z, e)


def column(matrix, j):
    return [matrix[i][j] for i in AXES]


def cofactors(m):
    return [[m[i - 2][j - 2] * m[i - 1][j - 1] - m[i - 2][j - 1] * m[i - 1][j - 2] for j in AXES] for i in AXES]


def determinant(m):
    return dot(m[0], cofactors(m)[0])


def model_view(camera, obj):
    """The linear part and the translation of the matrix from object space to view space."""
    view, model = camera.view.tolist(), obj.transform.tolist()
    linear = [[dot(view[i][:3], column(model, j)) for j in AXES] for i in AXES]
    return linear, [dot(view[i][:3], column(model, 3)) + view[i][3] for i in AXES]


def pivot_and_rest(linear, t):
    det = determinant(linear)
    m0, m1, m2 = (max(map(abs, column(linear, j))) for j in AXES)
    if abs(det) > 2**-8 * m0 * m1 * m2:
        return [-dot(column(cofactors(linear), j), t) / det for j in AXES], [0.0] * 3
    return [0.0] * 3, t


def decode(coordinate):
    """The signed mantissa and the biased exponent of a float32."""
    (word,) = struct.unpack("<I", struct.pack("<f", coordinate))
    n = word >> 23 & 255
    m = word & 0x7FFFFF | (0x800000 if n else 0)
    return -m if word >> 31 else m, n


class MeshTransform:
    """The integers that the host prepares for one object."""

    def __init__(self, camera, obj, size):
        linear, t = model_view(camera, obj)
        scales = size[0] / 32768, -size[1] / 32768, 1, 1
        rows = [[value * by for value in row] for row, by in zip(camera.clip_rows(size).tolist(), scales, strict=True)]
        p, s = pivot_and_rest(linear, t)
        matrix = [[dot(row[:3], column(linear, j)) for j in AXES] for row in rows]
        b = [dot(row[:3], s) + row[3] for row in rows]

        self.k = [exp(*(row[j] for row in matrix)) for j in AXES]
        matrix = [[math.ldexp(row[j], -self.k[j]) for j in AXES] for row in matrix]
        p = [math.ldexp(p[j], self.k[j]) for j in AXES]

        self.a, self.P, self.G = [exp(*row) for row in matrix], exp(*p), exp(*b)
        self.A = [[rint(value, 30 - a) for value in row] for row, a in zip(matrix, self.a, strict=True)]
        self.p = [rint(value, 60 - self.P) for value in p]
        self.b = [rint(value, 58 - self.G) for value in b]

    def __call__(self, position):
        if not all(map(math.isfinite, position)):
            return None
        m, n = zip(*map(decode, position), strict=True)
        f = [max(n[j], 1) - 126 + self.k[j] for j in AXES]
        top = max(*f, self.P)
        d = [((m[j] << 36) >> (top - f[j])) - (self.p[j] >> (top - self.P)) for j in AXES]
        g = max(top - 60 + max(*map(bits, d), 30), self.G)
        offset = [value >> (g + 30 - top) for value in d]
        rows = [(dot(self.A[i], offset) >> (2 - self.a[i])) + (self.b[i] >> (g - self.G)) for i in range(4)]
        return ClipVertex(*rows, e=g - 58)
