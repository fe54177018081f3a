"""Points and lines: from a draw of them to the shapes that reach the raster stage."""

import copy
import math

import numpy as np

from reference import transform
from reference.clipping import clip_segment
from reference.coverage import Corner, Shape, Triangle
from reference.integers import bits, clamp, dot, scale
from reference.integers import divide_towards_zero as divide

U = 1 << 20


def _split(value):
    fraction, exponent = math.frexp(min(value, 1e300))
    return int(fraction * 2**30), exponent - 30


def _times(a, b, exponent):
    dropped = max(bits(a) - 31, 0)
    product = (a >> dropped) * b
    return scale(product, min(exponent + dropped, 61 - bits(product)))


class Lens:
    """The integers that the host prepares for one object of points."""

    def __init__(self, camera, obj, size):
        points, rows, (linear, _) = obj.mesh, camera.clip_rows(size).tolist(), transform.model_view(camera, obj)
        focal = [math.sqrt(dot(rows[n][:2], rows[n][:2])) * size[n] * 128 for n in range(2)]
        least = min(math.sqrt(dot(transform.column(linear, j), transform.column(linear, j))) for j in range(3))
        is_round, has_radii, unit = points.shape == "sphere", points.pixels is None, focal[1] * 256
        self.is_square, self.size = points.shape == "square", _split(least * unit)
        self.fixed = None if has_radii else round(points.pixels * 2**15)
        self.near, self.far = (_split(abs(rows[n][2]) / unit * is_round) for n in (2, 3))
        self.aspect = round(clamp(focal[0] / focal[1] * U, 1, 2**30)) if has_radii else U
        self.bends = camera.perspective and is_round and has_radii
        self.focal = [round(clamp(each, 1, 2**30)) for each in focal]
        self.centre = [
            round(clamp((1 + s * rows[n][2]) * size[n] * 128, -(2**30), 2**30)) for n, s in ((0, -1), (1, 1))
        ]

    def radius(self, vertex, given):
        if self.fixed is not None:
            return self.fixed
        (m, n), w = transform.decode(given), max(vertex.w, 1)
        s = 31 - bits(w)
        return _times(m, self.size[0], max(n, 1) - 150 + self.size[1] - vertex.e + s) // scale(w, s)


class Ellipse(Shape):
    """A point on the screen."""

    def __init__(self, lens, R, centre, front, size):
        self.corners, self.is_square = [Corner(centre, size), Corner(front, size)], lens.is_square
        at = self.corners[0].X, self.corners[0].Y
        o = [(at[n] - lens.centre[n]) * lens.bends for n in range(2)]
        t = [clamp(divide(o[n] * U, lens.focal[n]), -8 * U, 8 * U) for n in range(2)]
        self.c = c = (R << 12) // lens.focal[1] * lens.bends
        self.on_screen = c <= U * 15 // 16
        if not self.on_screen:
            return
        self.k = k = U - (c * c >> 20)
        self.K, self.N = K, N = math.isqrt(k << 20), math.isqrt((k + (dot(t, t) >> 20)) << 20)
        tall = (R << 20) // K
        radii = [clamp(each, 2**11, 2**31) for each in (tall * lens.aspect >> 20, tall)]
        self.middle = [at[n] + clamp(divide(o[n] * (U - k), k), -(2**26), 2**26) for n in range(2)]
        self.inverses, self.leans = [2**41 // each for each in radii], [divide(each * U, N) for each in t]
        self.halves = [each * N // K >> 8 for each in radii]
        reach = self.halves if self.is_square else [half + (half >> 6) + 2 for half in self.halves]
        self.low, self.high = (
            [m + sign * each for m, each in zip(self.middle, reach, strict=True)] for sign in (-1, 1)
        )
        self.on_screen = all(reach) and self.meets(size)

    def box(self, tile):
        """The whole frame, so that a box that is too tight in the renderer shows."""
        return slice(0, None), slice(0, None)

    def _terms(self, x, y):
        a, b = ((place - self.middle[n]) * self.inverses[n] >> 13 for n, place in enumerate((x, y)))
        tilt = (a * self.leans[0] + b * self.leans[1]) >> 20
        return tilt, U * U - a * a - b * b + tilt * tilt

    def covers(self, x, y):
        if self.is_square:
            return (self.low[0] <= x) & (x < self.high[0]) & (self.low[1] <= y) & (y < self.high[1])
        return self._terms(x.astype(object), y.astype(object))[1] > 0

    def height(self, x, y):
        tilt, rest = self._terms(x, y)
        return (tilt >> 5) + math.isqrt(clamp(rest >> 10, 0, 2**30))

    def depth(self, encoding):
        return Bulge(self, encoding)


class Bulge:
    """The depth of one point."""

    def __init__(self, ellipse, encoding):
        self.ellipse, self.encoding = ellipse, encoding
        depths = [encoding.vertex(corner) for corner in ellipse.corners]
        self.lift = min(lift for _, lift in depths)
        q0, q1 = (q >> (lift - self.lift) for q, lift in depths)
        bias = scale(encoding.pipeline.depth_bias, bits(max(q0, q1)) - 1 - encoding.mantissa) * encoding.bias_in_plane
        bias *= 1 if encoding.mode == "z" else -1
        rise = (q1 - q0) * (U - ellipse.c) >> 20
        self.middle, self.nearest = q0 + divide(rise * ellipse.c, ellipse.k) + bias, q1 + bias
        self.slope = divide(rise * U, ellipse.K * ellipse.N >> 20)

    def key(self, x, y):
        value = self.middle + (self.ellipse.height(x, y) * self.slope >> 15)
        return self.encoding.key((max if self.encoding.mode == "z" else min)(value, self.nearest), self.lift)

    def nearest_key(self, left, top, tile):
        return self.encoding.key(self.nearest, self.lift)


def point(lens, centre, given_radius, size):
    """Its shape, if it is drawn, and that it was not cut."""
    R, w = lens.radius(centre, given_radius), max(centre.w, 1)
    if min(centre.z, centre.r, centre.w - abs(centre.x), centre.w - abs(centre.y)) < 0 or not 0 < R < 2**29:
        return [], False
    near, far = (_times(_times(w, R, -30), m, e + 30) for m, e in (lens.near, lens.far))
    if near > centre.z:
        return [], False
    ellipse = Ellipse(lens, R, centre, centre._replace(z=centre.z - near, r=centre.r + far), size)
    return [ellipse] * ellipse.on_screen, False


def edge(first, second, width, size):
    """Those of its two triangles that are drawn, and whether it was cut."""
    ends, clipped = clip_segment(first, second)
    if not ends:
        return [], clipped
    start, end = (Corner(vertex, size) for vertex in ends)
    dx, dy = (end.X - start.X, end.Y - start.Y) if (end.X, end.Y) != (start.X, start.Y) else (1, 0)
    ax, ay = (divide(each * (round(width * 2**15) >> 8), math.isqrt(dx * dx + dy * dy)) for each in (dx, dy))

    def moved(corner, ahead, aside):
        corner = copy.copy(corner)
        corner.X = clamp(corner.X + ahead * ax - aside * ay, 128 * size[0] - 2**22, 128 * size[0] + 2**22)
        corner.Y = clamp(corner.Y + ahead * ay + aside * ax, 128 * size[1] - 2**22, 128 * size[1] + 2**22)
        return corner

    a, b, c, d = moved(start, -1, -1), moved(start, -1, 1), moved(end, 1, 1), moved(end, 1, -1)
    halves = Triangle([a, b, c], size), Triangle([a, c, d], size)
    return [half for half in halves if half.area and half.on_screen], clipped


def back_to_front(camera, obj):
    row = transform.model_view(camera, obj)[0][2]
    with np.errstate(over="ignore"):
        depths = [float(np.float32(dot(row, centre))) for centre in obj.mesh.centers.tolist()]
    return sorted(range(len(depths)), key=lambda number: math.inf if math.isnan(depths[number]) else depths[number])
