"""Particles, as they are drawn."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from stage import HEIGHT, SIZE, WIDTH, assert_shows, paint, pixel_centres, render

import taichi_raster as tr


@pytest.mark.parametrize("eye", [(0, 0, 8), (8, 0, 0), (-4, 4, -np.sqrt(32))])
def test_a_sprite_faces_the_camera(eye):
    scene = tr.Scene([tr.Particles([(0, 0, 0)], 2, (1, 0, 0), material=paint((1, 1, 1), double_sided=False))])
    frame = tr.Renderer(SIZE).render(scene, tr.Camera.look_at(eye, (0, 0, 0), fov_y=90), outputs=["color", "uv"])
    square = np.s_[12:20, 20:28]  # a radius of 2 at a distance of 8 is a quarter of half the height
    assert (frame.color == (255, 0, 0, 255)).all(axis=2).sum() == 64
    np.testing.assert_allclose(frame.uv[square], pixel_centres((8, 8)) / 8, atol=1e-3)


def test_the_default_sprite_is_a_soft_disc():
    color = render(tr.Particles([(16, -16, -5)], 16, (0, 1, 0, 0.5))).color
    squared = ((pixel_centres((32, 32)) / 16 - 1) ** 2).sum(axis=2)
    bright = squared < 0.6
    assert_shows(color[:, :32][bright], np.outer((1 - squared[bright]) ** 2 / 2, (0, 1, 0)), tolerance=1.5)
    assert not color[:, :32, :3][squared > 1.1].any()


def test_many_particles_are_each_counted_and_move():
    cells = np.random.default_rng(4).integers(0, SIZE, (50_000, 2))
    centres = np.c_[(cells + 0.5) * (1, -1), np.full(len(cells), -5)]
    expected = np.zeros((HEIGHT, WIDTH), int)
    np.add.at(expected, (cells[:, 1], cells[:, 0]), 1)
    cloud, renderer = tr.Object(tr.Particles(centres, 0.5)), tr.Renderer(SIZE)
    assert_array_equal(render(cloud, renderer=renderer, outputs=["overdraw"]).overdraw, expected)
    cloud.mesh = cloud.mesh.with_positions(centres + np.array([3, 0, 0]))
    assert_array_equal(render(cloud, renderer=renderer, outputs=["overdraw"]).overdraw[:, 3:], expected[:, :-3])
