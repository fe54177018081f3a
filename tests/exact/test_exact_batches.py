"""Each view of a batch is the reference's frame, however the views are stacked."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
import reference

import taichi_raster as tr
from exact import scenes, states, triangles
from exact.compare import EXACT, ORDER_FREE, Pair, affordable, differences
from taichi_raster.render.memory import capacity

SIZE = (37, 21)


def views_of_a_heap(rng, count, **options):
    """Their planes and fields of view differ, and some are orthographic."""
    scene, _ = scenes.heap(rng, **options)
    return scene, [scenes.camera_at(rng, np.zeros(3), 1.0, perspective=rng.random() < 0.8) for _ in range(count)]


def check(batch, shown, cameras, pipeline, **options):
    assert len(batch) == len(cameras)
    for frame, scene, camera in zip(batch, shown, cameras, strict=True):
        expected = reference.Renderer(batch.size).render(scene, camera, pipeline, **options)
        assert differences(frame, expected) == [], pipeline
    assert (batch.object_id >= 0).any()


def test_views_of_one_scene(backend):
    rng, renderer = Random(0), tr.Renderer(SIZE, backend)
    for _ in affordable(backend, range(4)):
        (scene, cameras), pipeline = (
            views_of_a_heap(rng, 4),
            states.pipeline(rng, states.storage(rng), depth_write=True),
        )
        options = {"count": rng.choice([None, [0, 2, 5]]), "only": rng.choice([None, [0, 1, 2, 4, 7]])}
        pipeline = replace(pipeline, depth_clear=None)
        batch = renderer.render_batch(scene, cameras, pipeline, outputs=EXACT, **options)
        check(batch, [scene] * 4, cameras, pipeline, **options)


def test_a_scene_for_each_view_even_an_empty_one():
    rng = Random(1)
    shown, cameras = zip(*(kind(rng) for kind in scenes.KINDS), (tr.Scene([]), scenes.heap(rng)[1]), strict=True)
    check(tr.Renderer(SIZE).render_batch(shown, cameras, outputs=EXACT), shown, cameras, tr.Pipeline())


def test_cut_outs_samples_a_stencil_and_a_w_buffer_whose_planes_differ():
    rng = Random(2)
    scene, cameras = views_of_a_heap(rng, 6, material=scenes.any_material)
    cameras = [camera for camera in cameras if camera.perspective]
    pipeline = tr.Pipeline(samples=4, depth_mode="w", stencil=tr.Stencil(depth_pass="incr"))
    batch = tr.Renderer(SIZE).render_batch(scene, cameras, pipeline, outputs=EXACT)
    assert len({(camera.near, camera.far) for camera in cameras}) > 1
    check(batch, [scene] * len(cameras), cameras, pipeline)


def test_the_atomic_schedule():
    (scene, cameras), pipeline = views_of_a_heap(Random(3), 3), tr.Pipeline(schedule="atomic")
    check(tr.Renderer(SIZE).render_batch(scene, cameras, pipeline, outputs=ORDER_FREE), [scene] * 3, cameras, pipeline)


@pytest.mark.parametrize(
    "limit",
    [{"stack_samples": 2 * 64 * 32}, {"stack_draws": 20}, {"batch_triangles": 11}, {"window_samples": 1}],
    ids=str,
)
def test_a_batch_that_is_worked_off_in_parts(monkeypatch, limit):
    for name in "CPU_LIMITS", "GPU_LIMITS":
        monkeypatch.setattr(capacity, name, getattr(capacity, name)._replace(**limit))
    scene, cameras = views_of_a_heap(Random(4), 5)
    batch = tr.Renderer((37, 21 if "stack_samples" in limit else 40)).render_batch(scene, cameras, outputs=EXACT)
    assert len(batch._contents.parts) > 1 or not any(name.startswith("stack") for name in limit)
    assert batch.device("overdraw").to_numpy().tobytes() == batch.overdraw.tobytes()
    check(batch, [scene] * 5, cameras, tr.Pipeline())


def test_no_triangle_reaches_into_the_next_view():
    """Frames of whole bins have no padding between them."""
    rng, size = Random(5), (32, 32)
    clips, corners = zip(*(triangles.as_arrays(triangles.mixture(rng, size)) for _ in range(4)), strict=True)
    batch = tr.rasterize(np.array(clips), corners[0], size=size, outputs=EXACT, depth_range=(0.5, 20))
    for frame, clip in zip(batch, clips, strict=True):
        expected = reference.Renderer(size).rasterize(clip, corners[0], tr.Pipeline(), depth_range=(0.5, 20))
        assert differences(frame, expected) == []
    assert len(batch) == 4 and batch.mask[:, [0, -1]].any(axis=(1, 2)).all()


def test_each_further_pass_goes_on_from_the_last_frame_which_stays():
    rng, pair = Random(6), Pair(SIZE)
    first, (scene, cameras) = scenes.heap(rng), views_of_a_heap(rng, 2)
    pair.render(*first, tr.Pipeline())
    for frame in pair.renderer.render_batch(scene, cameras, outputs=EXACT, clear=False):
        expected = reference.Renderer(SIZE)
        expected.render(*first, tr.Pipeline())
        assert differences(frame, expected.render(scene, frame.camera, tr.Pipeline(), clear=False)) == []
    pair.renderer.render_batch(scene, cameras, outputs=EXACT)
    assert pair.render(*scenes.heap(rng), tr.Pipeline(), clear=False).mask.any()
