"""What shading by 2x2 quads costs."""

import numpy as np
import pytest
from stage import card, flat, paint, render

import taichi_raster as tr


@pytest.mark.parametrize("leg", [8, 16, 32, 64, 128])
def test_lanes_per_pixel_approach_one_plus_four_over_the_leg(leg):
    offsets = np.random.default_rng(leg).uniform(0, 2, (4000, 1, 2))
    points = (offsets + np.array([(0, 0), (leg, 0), (0, leg)])).reshape(-1, 2)
    frame = render(
        flat(points, np.arange(len(points))),
        renderer=tr.Renderer((leg + 4, leg + 4)),
        pipeline=tr.Pipeline(depth_func="always"),
        outputs=["overdraw", "quad_overdraw"],
    )
    excess = frame.quad_overdraw.sum() / frame.overdraw.sum() - 1
    # The corners add a term in 1 / leg**2.
    assert excess * leg == pytest.approx(4, abs=0.05 + 4 / leg)


def test_occupancy_counts_the_live_lanes_of_each_quad():
    def wedge(left, width, height):
        return flat([(left, 0), (left + width, 0), (left, height)])

    shapes = [wedge(0, 1.5, 1.5), wedge(2, 2.5, 1.5), wedge(6, 2.5, 2.5), wedge(10, 3.25, 3.25)]
    frame = render(*shapes, outputs=["quad_occupancy"])
    assert frame.quad_occupancy[1, :14:2].tolist() == [1, 2, 0, 3, 0, 4, 1]
    assert frame.stats["quad_occupancy"]["histogram"] == [3, 1, 1, 1]


def test_a_diagonal_shades_its_quads_twice():
    frame = render(card(paint((1, 1, 1)), size=(16, 16)), outputs=["quad_overdraw"])
    np.testing.assert_array_equal(frame.quad_overdraw[:16:2, :16:2], 1 + np.eye(8))
