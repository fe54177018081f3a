"""Cameras against the definitions of OpenGL and OpenCV."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import taichi_raster as tr
from taichi_raster.scene.camera import framing

SIZE = (640, 360)
POINTS = np.array([(0.3, -0.2, -2), (-4, 1, -9), (2, 3, -40), (0, 0, -1.5)])
POSE = np.array([(0, 0.6, 0.8, 1), (0, 0.8, -0.6, -2), (-1, 0, 0, 3), (0, 0, 0, 1)])


def through(matrix, points):
    result = np.column_stack([points, np.ones(len(points))]) @ matrix.T
    return result[:, :3] / result[:, 3:]


def ndc(camera, points, size=SIZE):
    return through(camera.projection(size) @ camera.view, np.asarray(points, float))


def gl_frustum(left, right, bottom, top, near, far):
    return np.array(
        [
            (2 * near / (right - left), 0, (right + left) / (right - left), 0),
            (0, 2 * near / (top - bottom), (top + bottom) / (top - bottom), 0),
            (0, 0, -(far + near) / (far - near), -2 * far * near / (far - near)),
            (0, 0, -1, 0),
        ]
    )


def gl_ortho(left, right, bottom, top, near, far):
    return np.array(
        [
            (2 / (right - left), 0, 0, -(right + left) / (right - left)),
            (0, 2 / (top - bottom), 0, -(top + bottom) / (top - bottom)),
            (0, 0, -2 / (far - near), -(far + near) / (far - near)),
            (0, 0, 0, 1),
        ]
    )


def zero_to_one(points):
    return points * (1, 1, 0.5) + (0, 0, 0.5)


@given(st.floats(1, 170), st.integers(1, 4000), st.integers(1, 4000))
def test_look_at_projects_as_glu_perspective_at_any_aspect(fov, width, height):
    top = 0.5 * math.tan(math.radians(fov / 2))
    expected = through(gl_frustum(-top * width / height, top * width / height, -top, top, 0.5, 80), POINTS)
    camera = tr.Camera.look_at((0, 0, 0), (0, 0, -1), fov_y=fov, near=0.5, far=80)
    np.testing.assert_allclose(ndc(camera, POINTS, (width, height)), zero_to_one(expected), rtol=1e-8)


def test_look_at_is_right_handed_with_y_up():
    camera = tr.Camera.look_at((5, 1, 0), (0, 1, 0), fov_y=90)
    seen = ndc(camera, [(0, 1, 0), (0, 6, 0), (0, 1, -5)], (100, 100))
    np.testing.assert_allclose(seen[:, :2], [(0, 0), (0, 1), (1, 0)], atol=1e-9)
    np.testing.assert_allclose([camera.eye, camera.forward], [(5, 1, 0), (-1, 0, 0)], atol=1e-12)


def test_orthographic_projects_as_gl_ortho():
    camera = tr.Camera.orthographic((0, 0, 0), (0, 0, -1), height=9, near=-3, far=50)
    np.testing.assert_allclose(ndc(camera, POINTS), zero_to_one(through(gl_ortho(-8, 8, -4.5, 4.5, -3, 50), POINTS)))


@pytest.mark.parametrize("make", [gl_frustum, gl_ortho])
@pytest.mark.parametrize("factor", [1, 2.5])
def test_from_opengl_keeps_an_off_centre_projection(make, factor):
    projection = make(-0.3, 0.9, -0.5, 0.2, 0.7, 60)
    camera = tr.Camera.from_opengl(POSE, projection * factor)
    world = through(np.linalg.inv(POSE), POINTS)
    np.testing.assert_allclose(ndc(camera, world), zero_to_one(through(projection, POINTS)), atol=1e-12)
    assert (camera.near, camera.far) == pytest.approx((0.7, 60))


def test_from_opengl_takes_an_endless_projection():
    camera = tr.Camera.from_opengl(np.eye(4), [(1, 0, 0, 0), (0, 1, 0, 0), (0, 0, -1, -0.5), (0, 0, -1, 0)])
    assert (camera.near, camera.far) == (0.25, math.inf)
    np.testing.assert_allclose(ndc(camera, POINTS)[:, 2], 1 + 0.25 / POINTS[:, 2])


def test_from_opencv_puts_points_where_the_pinhole_model_does():
    intrinsics = np.array([(500, 3, 300.25), (0, 480, 190.5), (0, 0, 1)])
    in_camera = POINTS * (1, 1, -1)
    expected = (in_camera @ intrinsics.T)[:, :2] / in_camera[:, 2:]
    camera = tr.Camera.from_opencv(intrinsics, POSE[:3], SIZE, 0.1, 100)
    x, y, z = ndc(camera, through(np.linalg.inv(POSE), in_camera)).T
    # Our pixel centres are at half-integers, and OpenCV's at integers.
    pixels = np.column_stack([(x + 1) / 2 * SIZE[0], (1 - y) / 2 * SIZE[1]]) - 0.5
    np.testing.assert_allclose(pixels, expected, atol=1e-9)
    assert ((z > 0) & (z < 1)).all()


@pytest.mark.parametrize(("make", "far"), [("look_at", 50), ("look_at", math.inf), ("orthographic", 50)])
def test_the_reversed_row_is_w_minus_z(make, far):
    camera = getattr(tr.Camera, make)((0, 0, 0), (0, 0, -1), near=0.5, far=far)
    projection = camera.projection(SIZE)
    np.testing.assert_allclose(camera.clip_rows(SIZE)[3], projection[3] - projection[2], atol=1e-12)


def test_turning_goes_left_on_the_spot_or_orbits_a_point():
    camera = tr.Camera.look_at((0, 2, 5), (0, 2, 0))
    left, orbited = camera.turned(90), camera.turned(90, about=(0, 0, 0))
    np.testing.assert_allclose([left.eye, left.forward], [(0, 2, 5), (-1, 0, 0)], atol=1e-9)
    np.testing.assert_allclose([orbited.eye, orbited.forward], [(5, 2, 0), (-1, 0, 0)], atol=1e-9)


@pytest.mark.parametrize("size", [(640, 360), (100, 900)])
@pytest.mark.parametrize("scale", [0.007, 2000])
def test_framing_sees_the_whole_box_all_the_way_round(size, scale):
    bounds = np.array([(1, 2, 3), (4, 2.5, 9)]) * scale
    corners = [(x, y, z) for x in bounds[:, 0] for y in bounds[:, 1] for z in bounds[:, 2]]
    for degrees in range(0, 360, 30):
        seen = ndc(framing(bounds, size).turned(degrees, about=bounds.mean(axis=0)), corners, size)
        assert (np.abs(seen) < 1).all() and (seen[:, 2] > 0).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"target": (0, 0, 5)}, "same point"),
        ({"up": (0, 0, 1)}, "parallel"),
        ({"eye": (0, 0)}, "eye must have shape"),
        ({"eye": (0, math.nan, 1)}, "eye must be finite"),
        ({"fov_y": 180}, "fov_y"),
        ({"fov_y": "wide"}, "fov_y"),
        ({"near": 0}, "near must be above 0"),
        ({"near": 5, "far": 5}, "beyond near"),
        ({"far": math.nan}, "far"),
        ({"far": 10**400}, "far"),
    ],
)
def test_a_bad_camera_is_refused(change, message):
    with pytest.raises(tr.Error, match=message):
        tr.Camera.look_at(**{"eye": (0, 0, 5), "target": (0, 0, 0), **change})


def test_foreign_matrices_in_the_wrong_convention_are_refused():
    projection = gl_frustum(-1, 1, -1, 1, 0.5, 10)
    with pytest.raises(tr.Error, match="transposing"):
        tr.Camera.from_opengl(POSE.T, projection)
    with pytest.raises(tr.Error, match="reversed"):
        tr.Camera.from_opengl(POSE, projection * [[1], [1], [-1], [1]])
    with pytest.raises(tr.Error, match="singular"):
        tr.Camera.from_opengl(np.diag([1, 0, 1, 1]), projection)
    with pytest.raises(tr.Error, match="K must be"):
        tr.Camera.from_opencv([(500, 0, 0), (0, 500, 0), (320, 180, 1)], POSE, SIZE)
