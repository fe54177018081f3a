"""The integer arithmetic against exact fractions. The renderer equals the reference, so this bounds both."""

import math
from fractions import Fraction
from random import Random

import numpy as np
import pytest
from reference import clipping, transform
from reference.coverage import Corner, Triangle
from reference.depth import Encoding, Plane

import taichi_raster as tr
from exact import scenes, triangles
from exact.compare import Pair
from taichi_raster.scene import portable

SIZE = (1920, 1080)
SETTINGS = {
    # how far from the origin, the model's extent along each axis, the eye's offset, and the near and far planes
    "7 mm model": (0, (0.0035, 0.0035, 0.0035), (0.004, 0.003, 0.009), 0.001, 1),
    "2 km ground from 1 m": (0, (1000, 0, 1000), (3, 1, 7), 0.1, 3000),
    "100 km from the origin": (1e5, (2, 2, 2), (3, 1, 4), 0.1, 500),
}


def exactly(array):
    return np.vectorize(Fraction, [object])(np.asarray(array, float))


def setting(name, count):
    """An object whose vertices are at all scales up to its extent, and a camera."""
    rng, (away, extent, offset, near, far) = Random(name), SETTINGS[name]
    place = portable.rotation(np.array([0, 1, 0]), 37)
    place[:3, 3] = centre = np.array([away, -away / 3, away / 7])
    positions = scenes.uniform(rng, -1, 1, count, 3) * extent * 10 ** scenes.uniform(rng, -3, 0, count, 1)
    obj = tr.Object(tr.Mesh(positions, np.arange(count)), transform=place)
    return obj, tr.Camera.look_at(centre + offset, centre, near=near, far=far)


def exact_clip_space(obj, camera, size):
    """x, y, z and r of each vertex."""
    points = np.insert(exactly(obj.mesh.positions), 3, 1, axis=1)
    return points.dot(exactly(camera.clip_rows(size)).dot(exactly(camera.view)).dot(exactly(obj.transform)).T)


def on_screen(point, size):
    """In pixels, and z."""
    x, y, z, r = point
    return (1 + x / (z + r)) * size[0] / 2, (1 - y / (z + r)) * size[1] / 2, z / (z + r)


def offset_in_subpixels(corner, point):
    x, y, _ = on_screen(point, SIZE)
    return max(abs(corner.X - 256 * x), abs(corner.Y - 256 * y))


def in_view(point):
    x, y, z, r = point
    return z >= 0 and r >= 0 and max(abs(x), abs(y)) <= z + r


@pytest.mark.parametrize("name", SETTINGS)
def test_vertices_snap_to_the_nearest_subpixel(name):
    obj, camera = setting(name, 600)
    vertices = map(transform.MeshTransform(camera, obj, SIZE), obj.mesh.positions.tolist())
    pairs = zip(vertices, exact_clip_space(obj, camera, SIZE), strict=True)
    offsets = [offset_in_subpixels(Corner(vertex, SIZE), point) for vertex, point in pairs if in_view(point)]
    assert len(offsets) > 200 and max(offsets) < 0.52


def test_points_cut_by_the_near_plane_lie_within_a_subpixel():
    rng, offsets = Random(1), []
    for _ in range(200):
        near = scenes.uniform(rng, -1, 1, 4) * (1, 1, 0, 0) + (0, 0, 0, 1)
        along = scenes.uniform(rng, 0.2, 1, 4) * (0.3, -0.3, 1, 1)
        inner, outer = near + along * 10 ** rng.uniform(-2, 4), near - along * 10 ** rng.uniform(-2, 4)
        a, b = (transform.from_clip_space(end.tolist(), SIZE) for end in (inner, outer))
        start, end = exactly(inner), exactly(outer)
        x, y, _, w = start + (end - start) * start[2] / (start[2] - end[2])
        crossing = clipping.clip(a, b, a)[0][0][1]
        offsets.append(offset_in_subpixels(Corner(crossing, SIZE), (x, y, 0, w)))
    assert max(offsets) < 0.52


def exact_plane(triangle, values, x, y):
    """At a point in subpixels, of the plane through the snapped corners."""
    weights = triangle.edge_values(x, y)
    return sum(weight * value for weight, value in zip(weights, values, strict=True)) / abs(triangle.area)


@pytest.mark.parametrize("name", SETTINGS)
def test_rendered_depth_is_within_two_steps_of_the_plane_through_the_snapped_vertices(name):
    (obj, camera), size, errors = setting(name, 240), (160, 90), []
    pair = Pair(size)
    points = exact_clip_space(obj, camera, size)
    visible = np.flatnonzero(list(map(in_view, points)))
    corners = visible[: len(visible) // 3 * 3].reshape(-1, 3)
    obj.mesh = tr.Mesh(obj.mesh.positions, corners)
    vertices = list(map(transform.MeshTransform(camera, obj, size), obj.mesh.positions.tolist()))
    frame = pair.render(tr.Scene([obj]), camera, tr.Pipeline())
    for row, column in np.argwhere(frame.triangle_id >= 0).tolist():
        indices = corners[frame.triangle_id[row, column]]
        depths = [on_screen(points[index], size)[2] for index in indices]
        depth = exact_plane(Triangle([vertices[k] for k in indices], size), depths, 256 * column + 128, 256 * row + 128)
        errors.append(abs(Fraction(float(frame.depth[row, column])) - depth) * 2**24)
    assert len(errors) > 100 and max(errors) < 2


@pytest.mark.parametrize("kind", [triangles.soup, triangles.slivers, triangles.huge], ids=lambda kind: kind.__name__)
@pytest.mark.parametrize("mode", ["z", "reversed_z", "w"])
def test_keys_are_within_two_steps_of_the_plane_in_every_mode(kind, mode):
    rng, near, far, errors = Random(mode), Fraction(triangles.NEAR), Fraction(triangles.FAR), []
    encoding = Encoding(tr.Pipeline(depth_mode=mode), (triangles.NEAR, triangles.FAR))
    for corners in (corners for _ in range(12) for corners in kind(rng, SIZE)):
        for piece in clipping.clip(*(transform.from_clip_space(corner, SIZE) for corner in corners))[0]:
            triangle = Triangle(piece, SIZE)
            x, y = (sum(getattr(corner, axis) for corner in triangle.corners) // 3 for axis in "XY")
            if not triangle.area or not triangle.covers(x, y):
                continue
            if mode == "w":
                inverse = exact_plane(triangle, [1 / (v.w * Fraction(2) ** v.e) for v in piece], x, y)
                depth = (1 / inverse - near) / (far - near)
            else:
                depth = exact_plane(triangle, [Fraction(v.z if mode == "z" else v.r, v.w) for v in piece], x, y)
            errors.append(math.ldexp(abs(encoding.depth(Plane(triangle, encoding).key(x, y)) - depth), 24))
    assert len(errors) > 50 and max(errors) < 2
