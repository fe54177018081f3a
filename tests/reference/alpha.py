"""The alpha test: interpolation over a quad, mip chains, and filtering."""

import math

import numpy as np

from reference.integers import bits, clamp, divide_towards_zero, dot, exp, rint, scale

ONE = 1 << 24
"""The width of a texture, in its coordinates."""


def _fit(*rows):
    shift = max(max(bits(value) for row in rows for value in row) - 30, 0)
    return [[value >> shift for value in row] for row in rows]


def lane_weights(triangle, left, top):
    """T, B1 and B2 at each lane of the quad whose top left pixel is given."""
    m = [corner.W >> 14 for corner in triangle.corners]
    exponents = [bits(corner.w) + corner.vertex.e for corner in triangle.corners]
    u = [max((m[k - 1] * m[k - 2]) >> (18 + exponents[k] - min(exponents)), 1) for k in range(3)]
    centres = [(256 * x + 128, 256 * y + 128) for y in (top, top + 1) for x in (left, left + 1)]
    edges = _fit(*(triangle.edge_values(x, y) for x, y in centres))
    return _fit(*([dot(e, u), e[1] * u[1], e[2] * u[2]] for e in edges))


def interpolate(triangle, weights, values):
    """At the four lanes, from the values at the unclipped triangle's vertices."""
    v0, v1, v2 = values
    shares = [(corner.vertex.s1 >> 30, corner.vertex.s2 >> 30) for corner in triangle.corners]
    a0, a1, a2 = (v0 + ((s1 * (v1 - v0) + s2 * (v2 - v0)) >> 30) for s1, s2 in shares)
    return [a0 + divide_towards_zero(b1 * (a1 - a0) + b2 * (a2 - a0), max(t, 1)) for t, b1, b2 in weights]


def _halve_rows(level):
    n, h = len(level), len(level) // 2
    if n == 1:
        return level
    if n % 2 == 0:
        return (level[0::2] + level[1::2] + 1) >> 1
    i = np.arange(h)[:, None]
    return ((h - i) * level[0:-1:2] + h * level[1::2] + (i + 1) * level[2::2] + h) // n


def mip_chain(alpha):
    levels = [alpha.astype(np.int64) * 257]
    while levels[-1].size > 1:
        levels.append(_halve_rows(_halve_rows(levels[-1]).T).T)
    return [((level + 128) // 257).tolist() for level in levels]


def _taps(u, n, wrap, linear):
    """Two texels along one axis, with their weights."""
    if wrap == "clamp":
        u = clamp(u, 0, ONE - 1)
    elif wrap == "mirror" and u & ONE:
        u = ~u
    position = ((u % ONE * n + 2**15) >> 16) - 128 if linear else (u % ONE * n) >> 16
    first, f = position >> 8, position & 255 if linear else 0
    taps = (first, 256 - f), (first + 1, f)
    return [(index % n if wrap == "repeat" else clamp(index, 0, n - 1), weight) for index, weight in taps]


class Sampler:
    def __init__(self, texture):
        self.texture, self.levels = texture, mip_chain(texture.image.pixels[..., 3])

    def detail(self, u, v):
        """256 times the base-2 logarithm of the texels from one lane to the next."""
        height, width = len(self.levels[0]), len(self.levels[0][0])
        du = [(min(abs(u[lane] - u[0]), 2**31) * width) >> 16 for lane in (1, 2)]
        dv = [(min(abs(v[lane] - v[0]), 2**31) * height) >> 16 for lane in (1, 2)]
        reach = max(du[0] ** 2 + dv[0] ** 2, du[1] ** 2 + dv[1] ** 2, 1)
        f = scale(reach, 9 - bits(reach)) & 255
        return ((256 * (bits(reach) - 1) + f + ((89 * f * (256 - f)) >> 16)) >> 1) - 2048

    def alpha(self, u, v, detail):
        """Out of 255 * 2**24."""
        (magnify, minify, between), last = self.texture.filter, len(self.levels) - 1
        linear = (minify if detail > 0 else magnify) == "linear"
        level = 0 if between == "none" else clamp(detail, 0, 256 * last)
        if between == "nearest":
            level = (level + 127) & -256
        total = 0
        for index, share in (level >> 8, 256 - level % 256), (min((level >> 8) + 1, last), level % 256):
            texels = self.levels[index]
            for row, down in _taps(v, len(texels), self.texture.wrap[1], linear):
                for column, across in _taps(u, len(texels[0]), self.texture.wrap[0], linear):
                    total += share * down * across * texels[row][column]
        return total


class AlphaTest:
    """For one mesh with one material."""

    def __init__(self, mesh, material):
        count, texture, opacity = len(mesh.positions), material.texture, material.color[3]
        if opacity:
            self.least = math.ceil(material.alpha_cutoff / opacity * (1 - 2**-22) * 255 * 2**40)
        else:
            self.least = math.inf if material.alpha_cutoff else 0
        alphas = [1] * count if mesh.colors is None else mesh.colors[:, 3].tolist()
        self.alphas = [math.ceil(clamp(alpha, 0, 1) * 2**16) for alpha in alphas]
        self.sampler = texture and Sampler(texture)
        if texture:
            uvs = mesh.uv_sets[texture.uv_set].tolist() if texture.uv_set < len(mesh.uv_sets) else [[0, 0]] * count
            axes = [[clamp(dot(row, [*uv, 1]), -(2**20), 2**20) for uv in uvs] for row in texture.transform.tolist()]
            self.fraction = min(24, 29 - exp(*axes[0], *axes[1]))
            self.coordinates = [[rint(value, self.fraction) for value in axis] for axis in axes]

    def keeps(self, triangle, indices, left, top):
        """Whether each lane of a quad is kept."""
        if len(indices) == 1:  # a point is kept whole or not at all
            return [255 * ONE * self.alphas[indices[0]] >= self.least] * 4
        weights = lane_weights(triangle, left, top)

        def at_lanes(values):
            return interpolate(triangle, weights, [values[index] for index in indices])

        texels = [255 * ONE] * 4
        if self.sampler:
            u, v = ([clamp(a, -(2**36), 2**36) << (24 - self.fraction) for a in at_lanes(c)] for c in self.coordinates)
            texels = [self.sampler.alpha(u[lane], v[lane], self.sampler.detail(u, v)) for lane in range(4)]
        return [t * clamp(a, 0, 2**16) >= self.least for t, a in zip(texels, at_lanes(self.alphas), strict=True)]
