import copy
import json
import pickle

import numpy as np
import pytest

import taichi_raster as tr

CLIP, TRIANGLE = [(-1, -1, 0.5, 1), (3, -1, 0.5, 1), (-1, 3, 0.5, 1)], [0, 1, 2]
SCENE = tr.Scene([tr.Object(tr.Mesh([(0, 0, 0), (1, 0, 0), (0, 1, 0)], TRIANGLE), name="only")])
ORTHOGRAPHIC = tr.Camera.orthographic((0, 0, 1), (0, 0, 0))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda r: tr.Renderer((0, 4)), "width"),
        (lambda r: tr.Renderer((4, 16385)), "height"),
        (lambda r: tr.Renderer((4.5, 4)), "integer"),
        (lambda r: tr.Renderer(4), r"\(width, height\)"),
        (lambda r: tr.Renderer(threads=0), "threads"),
        (lambda r: r.render("city.gltf"), "must be a Scene"),
        (lambda r: r.render(SCENE, np.eye(4)), "must be a Camera"),
        (lambda r: r.render(SCENE, None, {"prepass": True}), "must be a Pipeline"),
        (lambda r: r.render(SCENE, outputs=["overdrawn"]), "did you mean 'overdraw'"),
        (lambda r: r.render(SCENE, outputs=7), "list of names"),
        (lambda r: r.render(SCENE, time=float("nan")), "time"),
        (lambda r: r.render(SCENE, count="tree*"), "tree"),
        (lambda r: r.render(SCENE, only=[1]), "from 0 to 0"),
        (lambda r: r.render(SCENE, background=(0.5, 0.5, 0.5)), "background"),
        (lambda r: r.render(SCENE, ORTHOGRAPHIC, tr.Pipeline(depth_mode="w")), "perspective"),
        (lambda r: r.render(SCENE, None, tr.Pipeline(depth_format="d16", stencil=tr.Stencil())), "no stencil bits"),
        (lambda r: r.rasterize(np.zeros((3, 3)), TRIANGLE), r"\(N, 4\)"),
        (lambda r: r.rasterize(CLIP, [0, 1, 3]), "index 3 of triangle 0"),
        (lambda r: r.rasterize(CLIP, [0, 1, -1]), "index -1"),
        (lambda r: r.rasterize(CLIP, [0, 1]), "shape"),
        (lambda r: r.rasterize(CLIP, TRIANGLE, outputs=["linear_depth"]), "depth_range"),
        (lambda r: r.rasterize(CLIP, TRIANGLE, tr.Pipeline(occlusion="hiz")), "Scene"),
        (lambda r: r.rasterize(CLIP, TRIANGLE, tr.Pipeline(samples=4), clear=False), "samples must stay 1"),
    ],
)
def test_bad_input_is_one_clear_error_and_the_frame_survives(call, cause):
    renderer = tr.Renderer((4, 4))
    renderer.rasterize(CLIP, TRIANGLE, outputs=["depth"])
    with pytest.raises(tr.Error, match=cause) as caught:
        call(renderer)
    assert "\n" not in str(caught.value)
    assert renderer.rasterize([], [], outputs=["depth"], clear=False).depth == pytest.approx(0.5)


def test_an_output_that_was_not_asked_for_says_how_to_ask():
    frame = tr.rasterize(CLIP, TRIANGLE, size=(4, 4), outputs=["depth"])
    with pytest.raises(tr.Error, match=r"outputs=\['depth', 'overdraw'\]"):
        _ = frame.overdraw
    assert not hasattr(frame, "overdraw")


def test_an_empty_scene_gives_an_empty_frame(backend):
    outputs = ["overdraw", "depth", "linear_depth", "object_id", "stencil", "color"]
    frame = tr.Renderer((5, 3), backend).render(tr.Scene(), outputs=outputs, background=(1, 2, 3))
    for name, nothing in zip(outputs, [0, 1, np.inf, -1, 0, (1, 2, 3, 255)], strict=True):
        assert frame[name].shape[:2] == (3, 5)
        assert (frame[name] == nothing).all()
    assert json.loads(json.dumps(frame.stats))["overdraw"] == {"total": 0, "mean": 0, "p95": 0, "max": 0}


def test_a_lone_pixel_costs_four_lanes():
    clip = [(-0.5, 0.5, 0, 1), (-0.2, 0.5, 0, 1), (-0.5, 0.2, 0, 1)]
    stats = tr.rasterize(clip, TRIANGLE, size=(8, 8), outputs=["quad_overdraw"]).stats
    assert stats["quad_overdraw"] == {"total": 4, "mean": 4, "p95": 1, "max": 1, "quads": 1}


def test_without_a_camera_the_bounds_are_framed():
    covered = tr.Renderer((40, 90)).render(SCENE, outputs=["object_id"]).object_id == 0
    assert covered[1:-1, 1:-1].sum() == covered.sum() > 50


def test_a_frame_can_be_copied_and_pickled():
    frame = tr.rasterize(CLIP, TRIANGLE, size=(4, 4), outputs=["overdraw"])
    for other in (copy.deepcopy(frame), pickle.loads(pickle.dumps(frame))):
        assert (
            other.stats["overdraw"]["total"] == other.overdraw.sum() == other.device("overdraw").to_numpy().sum() == 16
        )
