"""Scenes, from the mesh transform to the table of objects, and frames of several passes, against the reference."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
import reference

import taichi_raster as tr
from exact import scenes, states, triangles
from exact.compare import EXACT, ORDER_FREE, Pair, affordable
from taichi_raster.pipeline import FUNCTIONS
from taichi_raster.render.outputs import COUNTERS

SIZE = (29, 19)
EVERY_FEATURE = {"wide": True, "stencil": True}


def half_or_all(rng, scene):
    return rng.choice([None, rng.sample(range(len(scene.objects)), len(scene.objects) // 2)])


def with_a_cut_out(scene):
    """So that all scenes of a test share the kernel that has the alpha test. A broken triangle is never out of view."""
    material = tr.Material(alpha_mode="mask")
    scene.objects.append(tr.Mesh([[np.nan, 0, 0]] * 3, [0, 1, 2], material=material))
    return scene


@pytest.mark.parametrize("kind", scenes.KINDS, ids=lambda kind: kind.__name__)
def test_each_kind_of_scene(backend, kind):
    rng, pair, fragments = Random(kind.__name__), Pair(SIZE, backend), 0
    for _ in affordable(backend, range(8)):
        scene, camera = kind(rng)
        frame = pair.render(scene, camera, states.pipeline(rng, states.storage(rng)), count=half_or_all(rng, scene))
        fragments += frame.depth_complexity.sum()
    assert fragments > 0


def test_large_meshes_that_are_welded_and_culled_in_clusters(backend):
    rng, pair = Random(1), Pair((48, 27), backend)
    for cull in affordable(backend, ["back", "none"]):
        frame = pair.render(*scenes.terrain(rng), tr.Pipeline(cull=cull))
        assert 0 < frame.stats["triangles_rasterized"] < frame.stats["triangles_in"] / 4
        assert frame.stats["triangles_nonfinite"] > 0


def test_cameras_that_are_off_centre_sheared_or_mirrored():
    rng, pair = Random(2), Pair(SIZE)
    for _ in range(8):
        scene, camera = scenes.heap(rng, perspective=rng.random() < 0.7)
        warp = np.diag([rng.choice([1, -1]), 1, rng.choice([1, 0.3]), 1.0])
        warp[0, 1] = rng.uniform(-1, 1)
        lens = camera.lens + scenes.uniform(rng, -0.5, 0.5, 2, 4)
        pair.render(scene, replace(camera, view=warp @ camera.view, lens=lens), tr.Pipeline(order="front_to_back"))


def test_a_scene_that_changes_between_frames():
    rng, pair = Random(3), Pair(SIZE)
    scene, camera = scenes.heap(rng)
    for _ in range(12):
        obj, other = rng.sample(list(scene.objects), 2)
        change = rng.randrange(4)
        if change == 0:
            obj.transform, obj.visible = other.transform, not obj.visible
        elif change == 1:
            obj.mesh = other.mesh.with_positions(other.mesh.positions[::-1])
        elif change == 2:
            scene.objects.remove(obj)
        else:
            scene.objects.insert(0, tr.Object(obj.mesh, transform=other.transform))
        pair.render(scene, camera, tr.Pipeline(order="back_to_front"), only=half_or_all(rng, scene))


def test_a_broken_order_of_draws_is_noticed(monkeypatch):
    monkeypatch.setattr(reference.draws, "in_order", lambda draws, order: draws)
    with pytest.raises(AssertionError, match="overdraw differs"):
        test_each_kind_of_scene("cpu", scenes.heap)


@pytest.mark.parametrize("kind", [scenes.heap, scenes.tiny, scenes.orthographic], ids=lambda kind: kind.__name__)
def test_the_alpha_test(kind):
    rng, pair, shaded, discarded = Random(kind.__name__), Pair(SIZE), 0, 0
    for _ in range(12):
        scene, camera = kind(rng, material=scenes.cut_out)
        frame = pair.render(with_a_cut_out(scene), camera, tr.Pipeline(depth_func=rng.choice(states.NEARER)))
        shaded, discarded = shaded + frame.overdraw.sum(), discarded + frame.discarded.sum()
    assert 0.2 * shaded < discarded < 0.8 * shaded


@pytest.mark.parametrize("seed", range(4))
def test_sequences_of_passes_with_a_stencil(seed):
    rng, pair, rejected = Random(seed), Pair(SIZE), 0
    stored = states.storage(rng, stencil=True)
    for index in range(10):
        pipeline = states.pipeline(rng, stored, stencil=True, hiz=rng.random() < 0.7, depth_clear=None)
        drawn = triangles.as_arrays([*triangles.intersecting(rng, SIZE)][:3] + triangles.mixture(rng, SIZE, 8))
        frame = pair.rasterize(*drawn, pipeline, clear=index == 0)
        rejected += (frame.depth_complexity - frame.hiz_overdraw).sum()
    assert rejected > 0


def test_sequences_of_passes_with_every_feature_at_once(backend):
    pair = Pair((21, 13), backend)
    for rng in map(Random, affordable(backend, range(8))):
        stored = states.storage(rng, multisample=True, **EVERY_FEATURE)
        for index in range(4):
            scene, camera = scenes.heap(rng, material=scenes.any_material)
            # Hi-z in a pre-pass would be one more of these large kernels.
            options = {"hiz": True, "prepass": False} if index % 2 else {"hiz": False, "prepass": rng.random() < 0.5}
            pipeline = states.pipeline(rng, stored, **options, **EVERY_FEATURE)
            pair.render(with_a_cut_out(scene), camera, pipeline, clear=index == 0, count=half_or_all(rng, scene))


def atomic_passes(rng, pair, stored, make_scene, *, wide=False):
    """Four passes, each with all the outputs that do not depend on order in its pipeline."""
    for index in range(4):
        options = rng.choice([{"prepass": False, "depth_write": True}, {"prepass": True}, {"prepass": False}])
        if "depth_write" not in options and not options["prepass"]:
            options |= {"depth_write": False, "depth_func": rng.choice(FUNCTIONS)}
        pipeline = states.pipeline(rng, stored, wide=wide, schedule="atomic", **options)
        outputs = ORDER_FREE if options.get("depth_write") else EXACT
        pair.render(*make_scene(rng), pipeline, outputs, clear=index == 0)


def test_the_atomic_schedule(backend):
    for rng in map(Random, affordable(backend, range(4))):
        atomic_passes(rng, Pair((45, 35), backend), states.storage(rng), scenes.heap)


@pytest.mark.parametrize("kind", triangles.KINDS, ids=lambda kind: kind.__name__)
def test_the_atomic_schedule_on_each_kind_of_triangle(backend, kind):
    rng, pair = Random(kind.__name__), Pair(SIZE, backend)
    for func in affordable(backend, rng.sample(states.NEARER, 2)):
        pipeline = tr.Pipeline(schedule="atomic", depth_func=func)
        pair.rasterize(*triangles.as_arrays(kind(rng, SIZE)), pipeline, ORDER_FREE)


@pytest.mark.parametrize("seed", range(3))
def test_the_atomic_schedule_with_every_feature_that_it_has(seed):
    rng = Random(seed)

    def make_scene(rng):
        scene, camera = scenes.heap(rng, material=scenes.any_material)
        return with_a_cut_out(scene), camera

    atomic_passes(rng, Pair((21, 13)), states.storage(rng, wide=True, multisample=True), make_scene, wide=True)


@pytest.mark.parametrize("output", [*COUNTERS[1:], "quad_occupancy", "objects", "color"])
def test_the_atomic_schedule_refuses_outputs_that_depend_on_order(output):
    with pytest.raises(tr.Error, match=f"{output} depends on the order"):
        tr.rasterize(*triangles.layers([0.5]), size=SIZE, pipeline=tr.Pipeline(schedule="atomic"), outputs=[output])


@pytest.mark.parametrize("state", [{"stencil": tr.Stencil()}, {"depth_func": "greater"}, {"depth_func": "always"}])
def test_the_atomic_schedule_refuses_state_that_depends_on_order(state):
    pipeline = tr.Pipeline(schedule="atomic", **state)
    with pytest.raises(tr.Error, match="schedule 'tiled'"):
        tr.rasterize(*triangles.layers([0.5]), size=SIZE, pipeline=pipeline, outputs=["depth"])
