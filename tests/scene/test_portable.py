"""Portable arithmetic agrees with NumPy's, and fixes what NumPy leaves to the machine."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from taichi_raster.scene import portable


@pytest.fixture
def matrices():
    stack = np.random.default_rng(1).normal(size=(20, 4, 4))
    stack[:, 3] = (0, 0, 0, 1)
    return stack


def test_products_agree_with_numpy(matrices):
    a, b = matrices[:, 0, :3], matrices[:, 1, :3]
    np.testing.assert_allclose(portable.cross(a, b), np.cross(a, b))
    np.testing.assert_allclose(portable.length(a), np.linalg.norm(a, axis=1))
    np.testing.assert_allclose(portable.matmul(matrices, matrices[0]), matrices @ matrices[0])
    moved = a @ matrices[0, :3, :3].T + matrices[0, :3, 3]
    np.testing.assert_allclose(portable.transform_points(matrices[0, :3], a), moved)


def test_inverses_and_determinants_agree_with_numpy(matrices):
    np.testing.assert_allclose(portable.determinant(matrices), np.linalg.det(matrices))
    np.testing.assert_allclose(portable.invert_affine(matrices), np.linalg.inv(matrices), atol=1e-9)
    assert not np.isfinite(portable.invert_affine(np.diag([1.0, 0, 1, 1]))).all()


def test_dot_adds_from_left_to_right():
    terms = np.array([(2.0**53, 1, 1, -(2.0**53)), (1, 1, 2.0**53, -(2.0**53))])
    assert portable.dot(terms, np.ones(4)).tolist() == [0, 2]


def test_normalize_leaves_zero_alone():
    assert portable.normalize(np.array([(0.0, 0, 0), (3, 0, -4)])).tolist() == [[0, 0, 0], [0.6, 0, -0.8]]


def test_familiar_angles_are_exact():
    assert [portable.sin_cos(degrees) for degrees in (0, 90, 180, -90, 450)] == [
        (0, 1),
        (1, 0),
        (0, -1),
        (-1, 0),
        (1, 0),
    ]
    assert (portable.sin_cos(30)[0], portable.tan(45)) == (0.5, 1)


@given(st.floats(-720, 720))
def test_sines_are_close_and_have_32_fractional_bits(degrees):
    radians = math.radians(degrees)
    assert portable.sin_cos(degrees) == pytest.approx((math.sin(radians), math.cos(radians)), abs=2**-32)
    assert all((value * 2**32).is_integer() for value in portable.sin_cos(degrees))


@given(st.floats(1e-6, 89.9))
def test_small_tangents_keep_their_precision(degrees):
    assert portable.tan(degrees) == pytest.approx(math.tan(math.radians(degrees)), rel=2**-31, abs=0)


def test_a_third_of_a_turn_about_the_diagonal_takes_x_to_y():
    expected = [(0, 0, 1, 0), (1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 0, 1)]
    np.testing.assert_allclose(portable.rotation(np.ones(3), 120), expected, atol=1e-9)


def test_a_box_has_eight_corners():
    corners = portable.box_corners(np.array([(1, 2, 3), (4, 5, 6)]))
    assert sorted(corners.tolist()) == [[x, y, z] for x in (1, 4) for y in (2, 5) for z in (3, 6)]
