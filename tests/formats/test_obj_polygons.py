"""Polygons become n - 2 triangles that cover them exactly once."""

import random
from collections import Counter

import numpy as np
import pytest

from taichi_raster.errors import LoadError
from taichi_raster.formats import load
from taichi_raster.formats.polygons import triangulate

L_SHAPE = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
SHAPES = {
    "dart": [(0, 0), (2, 1), (4, 0), (2, 4)],
    "L": L_SHAPE,
    "U with corners in line": [(0, 0), (1, 0), (2, 0), (3, 0), (3, 3), (2, 3), (2, 2), (2, 1), (1, 1), (1, 3), (0, 3)],
    "L with a repeated corner": [*L_SHAPE[:3], *L_SHAPE[2:]],
    "closed L": [*L_SHAPE, L_SHAPE[0]],
    "keyhole": [(0, 0), (6, 0), (6, 6), (0, 6), (0, 0), (2, 2), (2, 4), (4, 4), (4, 2), (2, 2)],
}
PLANES = [[(1, 0, 0), (0, 1, 0)], [(0, 0, 1), (0, 1, 0)], [(1, 0, 0), (0, 0, 1)], [(1, 2, 3), (-2, 1, 5)]]


def split(*polygons):
    corners = np.arange(sum(map(len, polygons)), dtype=np.int32)
    return triangulate(np.concatenate(polygons).astype(np.float32), corners, np.array([*map(len, polygons)]), corners)


def twice_area(points):
    return sum(x0 * y1 - x1 * y0 for (x0, y0), (x1, y1) in zip(points, [*points[1:], points[0]], strict=True))


def assert_covers_once(outline, plane):
    triangles = split(np.array(outline) @ plane).tolist()
    areas = [twice_area([outline[k] for k in triangle]) for triangle in triangles]
    total = twice_area(outline)
    assert len(triangles) == len(outline) - 2
    assert sum(areas) == total and all(area * total >= 0 for area in areas)
    return triangles


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("plane", PLANES)
def test_concave_shapes_from_any_corner_in_either_direction(name, plane):
    for outline in (SHAPES[name], SHAPES[name][::-1]):
        for start in range(len(outline)):
            assert_covers_once(outline[start:] + outline[:start], plane)


@pytest.mark.parametrize("seed", range(40))
def test_skylines_keep_every_edge_so_that_neighbours_leave_no_cracks(seed):
    rng = random.Random(seed)
    width = rng.randint(3, 60)
    outline = [(x, 0) for x in range(width)] + [(x, rng.randint(1, 3)) for x in reversed(range(width))]
    edges = Counter()
    for a, b, c in assert_covers_once(outline, rng.choice(PLANES)):
        edges.update([(a, b), (b, c), (c, a)])
        edges.subtract([(b, a), (c, b), (a, c)])
    assert +edges == {(k, (k + 1) % len(outline)): 1 for k in range(len(outline))}


def test_convex_polygons_are_fanned_in_file_order():
    pentagon = np.array([(0, 0, 0), (2, 0, 0), (3, 1, 0), (2, 2, 0), (0, 2, 0)])
    assert split(pentagon[:4], pentagon[:3], pentagon, pentagon[:4]).tolist() == [
        *([0, 1, 2], [0, 2, 3]),
        [4, 5, 6],
        *([7, 8, 9], [7, 9, 10], [7, 10, 11]),
        *([12, 13, 14], [12, 14, 15]),
    ]


def test_tangled_and_degenerate_polygons_still_give_their_count():
    rng = random.Random(0)
    for size in list(range(4, 24)) * 10:
        span = rng.choice([0, 1, 3, 100])
        triangles = split(np.array([[rng.randint(0, span) for _ in range(3)] for _ in range(size)]))
        assert triangles.shape == (size - 2, 3) and triangles.min() >= 0 and triangles.max() < size


def test_only_concave_polygons_have_a_limit():
    x = np.arange(50_001)
    assert len(split(np.stack([x, x > 0, 0 * x], axis=1))) == 49_999
    with pytest.raises(LoadError, match="50,001 corners"):
        split(np.stack([x, x % 2 + (x > 0), 0 * x], axis=1))


def test_the_real_concave_polygon_has_no_overdraw(assets):
    path = assets / "obj/assimp/concave_polygon.obj"
    rows = [line.split() for line in path.read_text().splitlines() if line.strip()]
    points = [(float(row[2]), float(row[3])) for row in rows if row[0] == "v"]
    outline = [points[int(word.split("/")[0]) - 1] for row in rows if row[0] == "f" for word in row[1:]]
    mesh = load(path).objects[0].mesh
    areas = [abs(twice_area(triangle)) for triangle in mesh.positions[mesh.triangles][..., 1:].tolist()]
    assert sum(areas) == pytest.approx(abs(twice_area(outline)), rel=1e-5)
