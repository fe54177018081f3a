"""Particles are squares that face the camera."""

import numpy as np
import pytest

import taichi_raster as tr

CENTERS = np.array([(0, 0, 0), (3, -1, 2)])
RADII = np.array([0.5, 2])
SQUARE = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)])


def test_particle_i_is_triangles_2i_and_2i_plus_1_with_its_own_colour():
    colors = np.array([(1, 0, 0, 0.5), (0, 0, 1, 1)])
    particles = tr.Particles(CENTERS, RADII, colors)
    corners = particles.triangles.reshape(2, 6)
    np.testing.assert_allclose(particles.positions[corners].min(axis=1), CENTERS - RADII[:, None] * (1, 1, 0))
    np.testing.assert_allclose(particles.positions[corners].max(axis=1), CENTERS + RADII[:, None] * (1, 1, 0))
    assert (particles.colors[corners] == colors[:, None]).all()
    assert particles.material.alpha_mode == "blend"


def test_one_radius_and_one_colour_serve_all():
    particles = tr.Particles(CENTERS, 0.25, (0, 1, 0))
    np.testing.assert_array_equal(particles.radius, [0.25, 0.25])
    np.testing.assert_array_equal(particles.colors, [(0, 1, 0, 1)] * 8)


@pytest.mark.parametrize(("radius", "colors"), [(1, None), (1, (1, 1, 1)), ([], [])])
def test_there_may_be_none(radius, colors):
    assert tr.Particles([], radius, colors).triangles.shape == (0, 3)


@pytest.mark.parametrize("eye", [(0, 0, 9), (5, 7, -3), (-1, -8, 0.5)])
@pytest.mark.parametrize("scale", [(1, 1, 1), (2, 2, 2), (-1, 1, 1)])
def test_squares_stand_upright_on_the_screen_and_within_the_bounds(eye, scale):
    model_view = tr.Camera.look_at(eye, (0, 0, 0)).view @ np.diag([*scale, 1])
    particles = tr.Particles(CENTERS, RADII)
    mesh = particles.facing(model_view)
    offsets = (mesh.positions.reshape(2, 4, 3) - CENTERS[:, None]) @ model_view[:3, :3].T
    np.testing.assert_allclose(offsets, scale[1] * RADII[:, None, None] * SQUARE, atol=1e-5)
    np.testing.assert_array_equal(mesh.uvs[:4], [(0, 1), (1, 1), (1, 0), (0, 0)])
    assert ((mesh.positions >= particles.bounds[0]) & (mesh.positions <= particles.bounds[1])).all()


def test_with_positions_moves_the_centres():
    particles = tr.Particles(CENTERS, RADII)
    before = particles.bounds
    moved = particles.with_positions(CENTERS + 10)
    np.testing.assert_array_equal(moved.positions, particles.positions + 10)
    np.testing.assert_array_equal(moved.bounds, before + 10)
    np.testing.assert_array_equal(particles.centers, CENTERS)
    assert moved.triangles is particles.triangles


def test_a_particle_that_blew_up_stays_out_of_the_bounds():
    blown = tr.Particles([*CENTERS, (np.nan, 0, 50), (np.inf, 0, 50)], 1)
    np.testing.assert_array_equal(blown.bounds, tr.Particles(CENTERS, 1).bounds)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"centers": np.zeros((2, 2))}, "centers must have shape"),
        ({"radius": -1}, "negative"),
        ({"radius": [1, 2, 3]}, "radius must be one number, or one for each"),
        ({"radius": np.nan}, "finite"),
        ({"colors": np.ones((3, 3))}, "colors must have shape"),
    ],
)
def test_bad_particles_are_refused(change, message):
    with pytest.raises(tr.Error, match=message):
        tr.Particles(**{"centers": CENTERS, "radius": 1, **change})
