"""On triangles whose corners lie on the 1/256 grid, every pixel equals Mesa's."""

import itertools
from contextlib import closing

import numpy as np
import pytest
from mesa_harness import Mesa
from numpy.testing import assert_allclose, assert_array_equal

import taichi_raster as tr
from taichi_raster.pipeline import FUNCTIONS, STENCIL_OPERATIONS

SIZE = WIDTH, HEIGHT = 77, 45
COUNTERS = ["depth_complexity", "overdraw", "quad_overdraw"]
COUNT_ALL = tr.Stencil(depth_fail="incr", depth_pass="incr")


def soup(seed, count=120, *, step=1 / 256, sloped=False):
    """(T, 3, 3) corners, from under a pixel to beyond the frame. Level triangles share five depths, so they tie."""
    random = np.random.default_rng(seed)
    reach = 2.0 ** random.uniform(-1, 6, (count, 1, 1))
    points = random.uniform(0, SIZE, (count, 1, 2)) + reach * random.uniform(-1, 1, (count, 3, 2))
    depths = random.uniform(0.1, 0.9, (count, 3)) if sloped else (random.integers(1, 6, (count, 1)) / 7).repeat(3, 1)
    return np.dstack([np.round(points / step) * step, depths.astype(np.float32)])


def rasterize(renderer, corners, pipeline, outputs, **options):
    x, y, z = corners.reshape(-1, 3).T
    clip = np.c_[2 * x / WIDTH - 1, 1 - 2 * y / HEIGHT, z, np.ones(len(x))]
    return renderer.rasterize(clip, np.arange(len(x)), pipeline, outputs=outputs, **options)


def draw(mesa, corners, pipeline, **options):
    mesa.begin(pipeline, **options)
    mesa.draw(corners)
    return mesa.read()


@pytest.fixture
def renderer():
    return tr.Renderer(SIZE)


@pytest.fixture
def mesa():
    with closing(Mesa(SIZE)) as opened:
        yield opened


@pytest.mark.parametrize("step", [1 / 256, 1 / 2], ids=["anywhere", "edges through pixel centres"])
@pytest.mark.parametrize("cull", ["none", "back", "front"])
def test_counters_and_ids(renderer, mesa, step, cull):
    for seed, sloped in itertools.product(range(4), (False, True)):
        corners = soup(seed, step=step, sloped=sloped)
        frame = rasterize(renderer, corners, tr.Pipeline(cull=cull), [*COUNTERS, "triangle_id"])
        expected = draw(mesa, corners, tr.Pipeline(cull=cull, stencil=COUNT_ALL))
        assert (frame.depth_complexity > frame.overdraw).any() and frame.overdraw.max() > 1
        assert_array_equal(frame.depth_complexity, expected["stencil"])
        for name in ("overdraw", "quad_overdraw", "triangle_id"):
            assert_array_equal(frame[name], expected[name], name)


@pytest.mark.parametrize("depth_write", [True, False])
@pytest.mark.parametrize("depth_func", FUNCTIONS)
def test_depth_functions(renderer, mesa, depth_func, depth_write):
    first = tr.Pipeline(depth_func="always", depth_clear=0.5)
    second = tr.Pipeline(depth_func=depth_func, depth_write=depth_write)
    for seed, pipeline in enumerate([first, second]):
        frame = rasterize(renderer, soup(seed), pipeline, [*COUNTERS, "depth"], clear=seed == 0)
        expected = draw(mesa, soup(seed), pipeline, clear=seed == 0)
        assert_array_equal(frame.overdraw, expected["overdraw"])
        assert_array_equal(frame.quad_overdraw, expected["quad_overdraw"])
        assert_allclose(frame.depth, expected["depth"], rtol=0, atol=2**-23)
    assert frame.overdraw.any() == (depth_func != "never")


def stencil_face(random, func, slot, operation, **options):
    """`operation` in `slot`, with the other operations, the reference and the masks drawn at random."""
    operations = {name: str(random.choice(STENCIL_OPERATIONS)) for name in ("fail", "depth_fail", "depth_pass")}
    read_mask, write_mask = (int(random.choice([255, 255, 3, random.integers(256)])) for _ in range(2))
    ref = int(random.choice([0, 1, 2, 254, 255, random.integers(256)]))
    return tr.Stencil(
        func=func, ref=ref, read_mask=read_mask, write_mask=write_mask, **operations | {slot: operation}, **options
    )


@pytest.mark.parametrize("func", FUNCTIONS)
def test_stencil_functions_and_operations(renderer, mesa, func):
    random = np.random.default_rng(FUNCTIONS.index(func))
    around_zero = tr.Stencil(
        depth_pass="incr", depth_fail="incr", back=tr.Stencil(depth_pass="decr", depth_fail="decr")
    )
    for seed, operation in enumerate(STENCIL_OPERATIONS):
        stencils = [around_zero]  # leaves values on both sides of the wrap
        for slot in ("fail", "depth_fail", "depth_pass"):
            back = stencil_face(random, str(random.choice(FUNCTIONS)), slot, operation)
            stencils.append(stencil_face(random, func, slot, operation, back=back if random.random() < 0.7 else None))
        for index, stencil in enumerate(stencils):
            corners, pipeline = soup([seed, index], 60), tr.Pipeline(stencil=stencil)
            frame = rasterize(renderer, corners, pipeline, [*COUNTERS, "stencil", "depth"], clear=index == 0)
            expected = draw(mesa, corners, pipeline, clear=index == 0)
            for name in ("stencil", "overdraw", "quad_overdraw"):
                assert_array_equal(frame[name], expected[name], f"{name} with {stencil}")
            assert_allclose(frame.depth, expected["depth"], rtol=0, atol=2**-23)
            assert index or {0, 1, 255} <= set(frame.stencil.flat)


@pytest.mark.parametrize("step", [1 / 256, 1 / 8], ids=["anywhere", "edges through samples"])
def test_coverage_of_four_samples(renderer, step):
    with closing(Mesa(SIZE, samples=4, blue="4.0 / bitCount(gl_SampleMaskIn[0])")) as mesa:
        for seed, depth_func in itertools.product(range(3), ("less", "always")):
            corners, pipeline = soup(seed, step=step), tr.Pipeline(samples=4, depth_func=depth_func)
            frame = rasterize(renderer, corners, pipeline, ["sample_overdraw", "depth_complexity", "depth"])
            expected = draw(mesa, corners, pipeline)
            assert set((frame.sample_overdraw % 1).flat) == {0, 0.25, 0.5, 0.75}
            assert_array_equal(frame.sample_overdraw, expected["overdraw"])
            assert_allclose(frame.depth, expected["depth"], rtol=0, atol=2**-23)
            if depth_func == "always":  # a fragment's shares of blue add up to 1
                assert_array_equal(frame.depth_complexity, expected["blue"].round())


@pytest.mark.parametrize("samples", [1, 4])
def test_samples_passed_of_each_object(renderer, samples):
    groups = soup(7, 240).reshape(30, 8, 3, 3)
    scene = tr.Scene([tr.Mesh(group.reshape(-1, 3) * (1, -1, -1), np.arange(24)) for group in groups])
    centre = np.array([WIDTH / 2, -HEIGHT / 2, 0])
    camera = tr.Camera.orthographic(centre + np.array([0, 0, 1]), centre, height=HEIGHT, near=1, far=2)
    pipeline = tr.Pipeline(samples=samples)
    with closing(Mesa(SIZE, samples=samples)) as mesa:
        mesa.begin(pipeline)
        expected = [mesa.draw(group) for group in groups]
    assert len(set(expected)) > 20
    assert renderer.render(scene, camera, pipeline, outputs=["objects"]).objects["samples_passed"].tolist() == expected
