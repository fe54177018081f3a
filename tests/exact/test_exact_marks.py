"""Points and lines among triangles, against the reference. `tests/lighting/test_marks.py` holds them to geometry."""

import math
from random import Random

import numpy as np
import pytest

import taichi_raster as tr
from exact import scenes, states
from exact.compare import ORDER_FREE, Pair, affordable
from taichi_raster.scene.marks import SHAPES

SIZE = (37, 21)


def places(rng, count, unit):
    positions = scenes.uniform(rng, -1.5, 1.5, count, 3) * unit
    if rng.random() < 0.3:
        positions[0, rng.randrange(3)] = rng.choice([math.nan, math.inf, 1e3 * unit, -1e6 * unit])
    return positions


def points(rng, unit, material):
    count = rng.randint(1, 7)
    radii = scenes.uniform(rng, 0, 0.6, count) * unit * rng.choice([1, 1, 1, 4, 0.01, 0])
    size = rng.choice([{"radius": radii}, {"radius": radii}, {"radius": radii[0]}, {"pixels": rng.uniform(0.1, 12)}])
    colors, shape = rng.choice([None, scenes.uniform(rng, 0.2, 1, count, 4)]), rng.choice([*SHAPES, "sphere"])
    options = {"colors": colors, "shape": shape, "material": material(rng), "sort": rng.random() < 0.3}
    return tr.Points(places(rng, count, unit), **size, **options)


def lines(rng, unit, material):
    edges = rng.choice([None, [[rng.randrange(5), rng.randrange(5)] for _ in range(4)]])
    colors, width = rng.choice([None, scenes.uniform(rng, 0.2, 1, 5, 4)]), rng.choice([1, 1.5, 0.1, rng.uniform(1, 9)])
    return tr.Lines(places(rng, 5, unit), edges, width=width, colors=colors, material=material(rng))


def marked(rng, *, material=scenes.solid_or_blended, perspective=True):
    """A heap in which most objects have become points or lines."""
    unit = rng.choice([1, 1, 1e-6, 1e4])
    scene, camera = scenes.heap(rng, unit=unit, away=rng.choice([0, 100]) * unit, perspective=perspective)
    for obj in scene.objects[2:]:
        obj.mesh = rng.choice([points, points, lines])(rng, unit, material)
    return scene, camera


@pytest.mark.parametrize("perspective", [True, False])
def test_points_and_lines_among_triangles(backend, perspective):
    rng, pair, seen = Random(perspective), Pair(SIZE, backend), set()
    for _ in affordable(backend, range(12)):
        scene, camera = marked(rng, perspective=perspective)
        frame = pair.render(scene, camera, states.pipeline(rng, states.storage(rng), prepass=False))
        seen |= {type(scene.objects[index].mesh) for index in np.unique(frame.object_id[frame.mask])}
    assert seen >= {tr.Points, tr.Lines}


def test_points_and_lines_with_every_feature_at_once():
    def masked(rng):
        return rng.choice([tr.Material(alpha_mode="mask", alpha_cutoff=0.6), scenes.solid_or_blended(rng)])

    pair, discarded, every = Pair((21, 13)), 0, {"wide": True, "stencil": True}
    for rng in map(Random, range(10)):
        scene, camera = marked(rng, material=masked)
        scene.objects.append(tr.Mesh([[np.nan, 0, 0]] * 3, [0, 1, 2], material=tr.Material(alpha_mode="mask")))
        pipeline = states.pipeline(rng, states.storage(rng, multisample=True, **every), prepass=False, **every)
        discarded += pair.render(scene, camera, pipeline).discarded.sum()
    assert discarded > 0


def test_points_and_lines_in_the_atomic_schedule():
    rng, pair = Random(5), Pair(SIZE)
    assert sum(pair.render(*marked(rng), tr.Pipeline(schedule="atomic"), ORDER_FREE).mask.sum() for _ in range(6))
