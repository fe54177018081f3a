"""Seeded sets of clip-space triangles. Each takes a `random.Random` and the frame's size, and yields corners."""

import itertools
import math

import numpy as np

NEAR, FAR = 0.5, 20


def at_pixel(size, x, y, z=0.5, w=1.0):
    return [(2 * x / size[0] - 1) * w, (1 - 2 * y / size[1]) * w, z * w, w]


def _in_perspective(size, x, y, w):
    return at_pixel(size, x, y, FAR * (w - NEAR) / (FAR - NEAR) / w, w)


def _somewhere(rng, size, margin=4):
    return [rng.uniform(-margin, extent + margin) for extent in size]


def _around(rng, centre, reach):
    return [value + rng.uniform(-reach, reach) for value in centre]


def soup(rng, size):
    for _ in range(40):
        centre, reach = _somewhere(rng, size), rng.choice([0.7, 3, 12, 40])
        yield [_in_perspective(size, *_around(rng, centre, reach), rng.uniform(NEAR, FAR)) for _ in range(3)]


def through_samples(rng, size):
    """Corners on a lattice, so that edges run through samples, and few depths, so that they tie."""
    step, base = rng.choice([0.5, 0.5, 0.125, 0.0625]), [round(value) for value in _somewhere(rng, size, 0)]
    points = [[value + step * rng.randint(-16, 16) for value in base] for _ in range(8)]
    points += [[a[0], b[1]] for a, b in itertools.pairwise(points)]
    for _ in range(40):
        z = rng.choice([0, 0.25, 0.5, 1])
        yield [at_pixel(size, x, y, z) for x, y in rng.sample(points, 3)]


def slivers(rng, size):
    """A few subpixels wide and through a pixel's centre, with any depths: the steepest planes there are."""
    for _ in range(40):
        x, y = (rng.randrange(extent) + 0.5 for extent in size)
        dx, dy = (rng.randint(-3, 3) * rng.choice([1, 1, 1 / 256]) for _ in range(2))
        back, forth = (rng.choice([0, 1, 5, 40, 3000]) for _ in range(2))
        ends = [(x - back * dx, y - back * dy), (x + forth * dx, y + forth * dy)]
        ends.append([value + rng.randint(-2, 2) / 256 for value in rng.choice([*ends, (x, y)])])
        yield [_in_perspective(size, *end, rng.choice([NEAR, FAR, rng.uniform(NEAR, FAR)])) for end in ends]


def intersecting(rng, size):
    """Large and close in depth, so that they cut through each other and hi-z decides narrowly."""
    middle = rng.uniform(1, 15)
    for _ in range(14):
        spread, centre = rng.choice([0, 1e-6, 1e-3, 0.4]), _somewhere(rng, size, 0)
        corners = (_around(rng, centre, 80) for _ in range(3))
        yield [_in_perspective(size, x, y, middle * (1 + rng.uniform(-spread, spread))) for x, y in corners]


def huge(rng, size):
    """Up to the guard band, and far beyond it."""
    for _ in range(10):
        centre = _somewhere(rng, size)
        corners = (_around(rng, centre, rng.choice([10, 1e3, 16384, 4e4, 1e6, 1e12])) for _ in range(3))
        yield [_in_perspective(size, x, y, rng.uniform(NEAR, FAR)) for x, y in corners]


def through_planes(rng, size):
    """Before the near plane, beyond the far one, on each, at the eye and behind it."""
    for _ in range(16):
        distances = (rng.choice([rng.uniform(-5, 5), rng.uniform(0, 40), NEAR, FAR, 0, 1e-9]) for _ in range(3))
        yield [[rng.uniform(-4, 4), rng.uniform(-4, 4), FAR * (w - NEAR) / (FAR - NEAR), w] for w in distances]


def any_magnitude(rng, size):
    """A clip position may be multiplied by any positive number."""
    for corners in [*soup(rng, size)][:10] + [*through_planes(rng, size)][:8]:
        common, spread = rng.choice([-200, -30, 0, 30, 200]), rng.choice([0, 3, 20, 70])
        yield [np.ldexp(corner, common + rng.randint(-spread, spread)).tolist() for corner in corners]


def broken(rng, size):
    """Not finite, all zero, or with a corner twice."""
    for corners in soup(rng, size):
        fault = rng.randrange(6)
        if fault < 2:
            rng.choice(corners)[rng.randrange(4)] = rng.choice([math.nan, math.inf, -math.inf])
        elif fault < 4:
            corners[rng.randrange(3)] = rng.choice([[0, 0, 0, 0], corners[0], [1, 1, 0, 0]])
        yield corners


KINDS = (soup, through_samples, slivers, intersecting, huge, through_planes, any_magnitude, broken)


def as_arrays(triangles):
    """`clip` and `triangles` for `rasterize`."""
    clip = np.array(list(triangles), np.float64).reshape(-1, 4)
    return clip, np.arange(len(clip)).reshape(-1, 3)


def mixture(rng, size, count=40):
    return rng.sample([triangle for kind in KINDS for triangle in kind(rng, size)], count)


def layers(depths):
    """A triangle over the whole frame at each depth."""
    return as_arrays([[-1, -1, z, 1], [3, -1, z, 1], [-1, 3, z, 1]] for z in depths)
