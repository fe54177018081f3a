"""Projection onto the grid of 1/256 pixel, and the samples that a snapped triangle covers."""

import numpy as np

from reference.depth import Plane
from reference.integers import bits, clamp, scale

SAMPLE_OFFSETS = {
    1: [(0, 0)],
    2: [(4, 4), (-4, -4)],
    4: [(-2, -6), (6, -2), (-6, 2), (2, 6)],
    8: [(1, -3), (-1, 3), (5, 1), (-3, -5), (-5, 5), (-7, -1), (3, 7), (7, -7)],
}
"""Direct3D's standard positions, in sixteenths of a pixel from its centre."""


class Corner:
    """A vertex on the screen."""

    def __init__(self, vertex, size):
        self.vertex = vertex
        self.w = max(vertex.w, 1)
        self.s = 38 - bits(self.w)
        self.W = scale(self.w, self.s)
        self.X, self.Y = self._snap(vertex.x, size[0]), self._snap(vertex.y, size[1])

    def _snap(self, coordinate, extent):
        shifted = clamp(scale(coordinate, self.s), -self.W, self.W) + self.W
        return ((shifted << 22) + (self.W >> 1)) // self.W - 2**22 + 128 * extent


def sample_positions(size, samples):
    """x and y in 1/256 pixel, each int64 (height, width, samples)."""
    rows, columns = np.indices(size[::-1], dtype=np.int64)[..., None]
    dx, dy = np.array(SAMPLE_OFFSETS[samples]).T
    return 256 * columns + 128 + 16 * dx, 256 * rows + 128 + 16 * dy


def owns_ties(dx, dy):
    """Whether an edge is a left or a top one."""
    return dy < 0 or (dy == 0 and dx > 0)


class Shape:
    """What lies on the screen from `low` to `high`."""

    def meets(self, size):
        return all(self.high[axis] > 0 and self.low[axis] < 256 * size[axis] for axis in (0, 1))

    def box(self, tile):
        """The rows and the columns of the whole tiles that it may touch."""
        return tuple(
            slice(max(self.low[axis] // (256 * tile), 0) * tile, (self.high[axis] // (256 * tile) + 1) * tile)
            for axis in (1, 0)
        )


class Triangle(Shape):
    def __init__(self, vertices, size):
        """`vertices` are in clip space, or are corners already."""
        self.corners = a, b, c = [each if isinstance(each, Corner) else Corner(each, size) for each in vertices]
        self.area = (b.X - a.X) * (c.Y - a.Y) - (b.Y - a.Y) * (c.X - a.X)
        self.low = min(a.X, b.X, c.X), min(a.Y, b.Y, c.Y)
        self.high = max(a.X, b.X, c.X), max(a.Y, b.Y, c.Y)
        self.on_screen = self.meets(size)

    def edges(self):
        """The start and the direction of the edge opposite each corner."""
        a, b, c = self.corners
        sign = 1 if self.area > 0 else -1
        return [(p, (q.X - p.X) * sign, (q.Y - p.Y) * sign) for p, q in ((b, c), (c, a), (a, b))]

    def edge_values(self, x, y):
        return [dx * (y - p.Y) - dy * (x - p.X) for p, dx, dy in self.edges()]

    def covers(self, x, y):
        inside = True
        for value, (_, dx, dy) in zip(self.edge_values(x, y), self.edges(), strict=True):
            inside = inside & (value >= 0 if owns_ties(dx, dy) else value > 0)
        return inside

    def depth(self, encoding):
        return Plane(self, encoding)
