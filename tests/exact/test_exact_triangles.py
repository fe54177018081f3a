"""Clip-space triangles: every exact output and statistic equals the reference's."""

import itertools
from dataclasses import replace
from random import Random

import pytest
import reference

import taichi_raster as tr
from exact import states, triangles
from exact.compare import EXACT, Pair, affordable, differences
from exact.triangles import as_arrays
from taichi_raster.pipeline import DEPTH_FORMATS, DEPTH_MODES, FUNCTIONS, STENCIL_OPERATIONS

SIZE = (33, 21)


def ids(value):
    return getattr(value, "__name__", None)


@pytest.mark.parametrize("kind", triangles.KINDS, ids=ids)
def test_each_kind_of_triangle(backend, kind):
    rng = Random(kind.__name__)
    for size in affordable(backend, [SIZE, (32, 16), (1, 1), (5, 3)]):
        pair = Pair(size, backend)
        pair.rasterize(*as_arrays(kind(rng, size)), tr.Pipeline())
        pair.rasterize(*as_arrays(kind(rng, size)), states.pipeline(rng, states.storage(rng)))


@pytest.mark.parametrize("size", [(150, 131), (64, 65), (16384, 1), (1, 16384)], ids=str)
def test_frames_of_many_bins(backend, size):
    rng = Random(str(size))
    frame = Pair(size, backend).rasterize(*as_arrays(triangles.mixture(rng, size, 30)), tr.Pipeline())
    assert frame.depth_complexity.max() > 1


def test_one_pixel_and_no_triangles(backend):
    pair = Pair((1, 1), backend)
    assert pair.rasterize(*as_arrays(triangles.soup(Random(1), (1, 1))), tr.Pipeline()).depth_complexity.item() > 0
    assert not pair.rasterize(*as_arrays([]), tr.Pipeline()).depth_complexity.any()


@pytest.mark.parametrize("tile", [4, 8, 16])
def test_hiz_with_every_number_of_bits(backend, tile):
    rng, size, rejected, let_through = Random(tile), (37, 35), 0, 0
    pair = Pair(size, backend)
    for bits in affordable(backend, range(24 - tile // 8, 0, -3)):
        pipeline = tr.Pipeline(hiz_tile=tile, hiz_bits=bits, depth_func=rng.choice(states.NEARER))
        frame = pair.rasterize(
            *as_arrays([*triangles.intersecting(rng, size), *triangles.slivers(rng, size)]), pipeline
        )
        rejected += (frame.depth_complexity - frame.hiz_overdraw).sum()
        let_through += (frame.hiz_overdraw - frame.overdraw).sum()
    assert rejected > 0 and let_through > 0


@pytest.mark.parametrize(("depth_format", "depth_mode"), list(itertools.product(DEPTH_FORMATS, DEPTH_MODES)))
def test_each_depth_format_in_each_mode(depth_format, depth_mode):
    rng, pair = Random(depth_format + depth_mode), Pair(SIZE)
    stored = {"depth_format": depth_format, "depth_mode": depth_mode}
    pair.rasterize(*as_arrays(triangles.mixture(rng, SIZE)), tr.Pipeline(**stored))
    biased = states.pipeline(rng, stored, wide=True, prepass=False)
    pair.rasterize(*as_arrays(triangles.mixture(rng, SIZE)), biased)


@pytest.mark.parametrize("func", FUNCTIONS)
def test_each_depth_function(backend, func):
    rng, pair = Random(func), Pair(SIZE, backend)
    for options in affordable(backend, [{}, {"prepass": True}, {"depth_write": False}, {"depth_mode": "reversed_z"}]):
        drawn = as_arrays([*triangles.through_samples(rng, SIZE), *triangles.soup(rng, SIZE)])
        frame = pair.rasterize(*drawn, tr.Pipeline(depth_func=func, depth_clear=0.5, **options))
        assert frame.stats["hiz"]["enabled"] == (func in states.NEARER)


@pytest.mark.parametrize("depth_format", ["d24s8", "d24x4s4", "d15s1"])
def test_each_stencil_function_and_operation(depth_format):
    rng, size = Random(depth_format), (17, 11)
    pair, scramble = Pair(size), tr.Stencil(ref=0xA7, depth_pass="replace", depth_fail="decr")
    for func, operation in itertools.product(FUNCTIONS, STENCIL_OPERATIONS):
        drawn = as_arrays(triangles.mixture(rng, size, 8))
        if operation == STENCIL_OPERATIONS[0]:
            pair.rasterize(
                *as_arrays(triangles.soup(rng, size)), tr.Pipeline(depth_format=depth_format, stencil=scramble)
            )
        when = rng.choice(["fail", "depth_fail", "depth_pass"])
        face = replace(states.stencil_face(rng), func=func, **{when: operation})
        pair.rasterize(*drawn, tr.Pipeline(depth_format=depth_format, stencil=face), clear=False)


@pytest.mark.parametrize("samples", [2, 4, 8])
def test_multisampling(samples):
    rng, size = Random(samples), (19, 13)
    pair = Pair(size)
    for kind in triangles.KINDS:
        pair.rasterize(*as_arrays(kind(rng, size)), tr.Pipeline(samples=samples))


def owns_bottom_and_right(dx, dy):
    return dy > 0 or (dy == 0 and dx < 0)


def owns_bottom_and_left(dx, dy):
    return dy < 0 or (dy == 0 and dx < 0)


@pytest.mark.parametrize("rule", [owns_bottom_and_right, owns_bottom_and_left, lambda dx, dy: True], ids=ids)
def test_a_broken_fill_rule_is_noticed(monkeypatch, rule):
    monkeypatch.setattr(reference.coverage, "owns_ties", rule)
    with pytest.raises(AssertionError, match="depth_complexity differs"):
        test_each_kind_of_triangle("cpu", triangles.through_samples)


@pytest.mark.parametrize("kind", [triangles.soup, triangles.intersecting], ids=ids)
def test_a_broken_order_of_triangles_is_noticed(kind):
    clip, corners = as_arrays(kind(Random(1), SIZE))
    frame = tr.rasterize(clip, corners, size=SIZE, outputs=EXACT, depth_range=(1, 2))
    backwards = reference.Renderer(SIZE).rasterize(clip, corners[::-1], tr.Pipeline(), depth_range=(1, 2))
    wrong = {line.split()[0] for line in differences(frame, backwards)}
    assert {"overdraw", "quad_overdraw"} <= wrong and "depth_complexity" not in wrong
