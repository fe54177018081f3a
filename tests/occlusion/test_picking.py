import json

import numpy as np
import pytest
from occlusion_scenes import CAMERA, SIZE, arch, card, half_cut_out, scene_of

import taichi_raster as tr
from taichi_raster.cli import main


@pytest.mark.parametrize("name", ["builtin:city", "builtin:foliage", "builtin:particles", "scenes/bistro/bistro.gltf"])
def test_a_pick_equals_the_frame_also_on_edges(name, request):
    scene = tr.load(name if ":" in name else request.getfixturevalue("assets") / name)
    renderer, random = tr.Renderer((321, 181)), np.random.default_rng(0)
    frame = renderer.render(
        scene, outputs=["object_id", "triangle_id", "depth", "linear_depth", "depth_complexity", "overdraw"]
    )
    edges = np.argwhere(np.diff(frame.triangle_id, axis=1) != 0)
    for y, x in [(0, 0), (180, 320), *random.integers((181, 321), size=(12, 2)), *random.choice(edges, 20)]:
        found = renderer.pick(scene, None, x, y, history=True)
        assert (found.object, found.triangle) == (frame.object_id[y, x], frame.triangle_id[y, x])
        assert (found.depth, found.linear_depth) == (frame.depth[y, x], frame.linear_depth[y, x])
        assert len(found.history) == frame.depth_complexity[y, x]
        assert sum(event.passed for event in found.history) == frame.overdraw[y, x]


def test_the_position_lies_on_the_surface_under_the_pixel():
    ground = tr.Mesh([(-900, 0, 900), (900, 0, 900), (0, 0, -900)], [0, 1, 2])
    camera = tr.Camera.look_at((0, 2, 0), (0, 2, -1), fov_y=90, near=0.1, far=2000)
    found = tr.Renderer(SIZE).pick(scene_of(ground=ground), camera, 40, 32)
    # Half a pixel below the horizon is a slope of 1/64, which meets the ground 128 away.
    assert found.position == pytest.approx((128 * 8.5 / 32, 0, -128), abs=1e-6)
    assert (found.name, found.path, found.objects) == ("ground", "ground", [0])


def test_nothing_there():
    found = tr.Renderer(SIZE).pick(arch(), CAMERA, 0, 0, history=True)
    assert (found.object, found.triangle, found.name, found.position, found.history) == (-1, -1, None, None, [])


def test_a_rectangle_gives_its_nearest_pixel_and_all_its_objects():
    scene = scene_of(far=card(-4, -4, 4, 4, -1), near=card(0, -4, 4, 0, 1), elsewhere=card(-4, 3, -3, 4, 2))
    found = tr.Renderer(SIZE).pick(scene, CAMERA, 31, 31, size=(2, 2))
    assert (found.x, found.y, found.name, found.objects) == (32, 32, "near", [0, 1])


def test_the_history_gives_each_reason_in_order(backend):
    layers = {"far": card(-3, -3, 3, 3, -2), "near": card(-3, -3, 3, 3, 1), "between": card(-3, -3, 3, 3, 0)}
    scene = scene_of(**layers, fence=card(-3, -3, 3, 3, 2, half_cut_out()), late=card(-3, -3, 3, 3, 3))
    pipeline = tr.Pipeline(stencil=tr.Stencil(func="greater", ref=2, depth_pass="incr"))
    renderer = tr.Renderer(SIZE, backend)
    history = renderer.pick(scene, CAMERA, 11, 20, pipeline, history=True).history
    assert [event.reason for event in history] == ["passed", "passed", "stencil", "stencil", "stencil"]
    history = renderer.pick(scene, CAMERA, 11, 20, tr.Pipeline(stencil=tr.Stencil()), history=True).history
    assert [(event.name, event.reason) for event in history] == [
        ("far", "passed"),
        ("near", "passed"),
        ("between", "depth"),
        ("fence", "discarded"),
        ("late", "passed"),
    ]
    assert (history[2].depth, history[2].stored_depth) == pytest.approx((9 / 29, 8 / 29))


def test_the_history_after_a_prepass_with_samples():
    scene = scene_of(far=card(-3, -3, 3, 3, -2), sliver=card(-3, -3, -2.95, 3, 1), near=card(-3, -3, 3, 3, 0))
    pipeline = tr.Pipeline(prepass=True, samples=4)
    history = tr.Renderer(SIZE).pick(scene, CAMERA, 8, 40, pipeline, history=True).history
    assert {(event.name, event.passed) for event in history if event.name != "sliver"} == {
        ("far", False),
        ("near", True),
    }
    assert [event.passed for event in history if event.name == "sliver"] in ([True], [True, True])


def test_a_pick_leaves_the_last_frame_alone():
    renderer, scene = tr.Renderer(SIZE), arch()
    before = renderer.render(scene, CAMERA, outputs=["depth", "object_id"])
    renderer.pick(scene_of(other=card(-4, -4, 4, 4, 5)), CAMERA, 10, 10, history=True)
    after = renderer.render(tr.Scene(), CAMERA, outputs=["depth", "object_id"], clear=False)
    np.testing.assert_array_equal(after.depth, before.depth)
    np.testing.assert_array_equal(after.object_id, before.object_id)


@pytest.mark.parametrize(("x", "y", "size"), [(64, 0, (1, 1)), (0, -1, (1, 1)), (63, 0, (2, 1)), (1.5, 0, (1, 1))])
def test_a_pick_outside_the_frame_is_refused(x, y, size):
    with pytest.raises(tr.Error, match=r"from 0 to 63|do not fit"):
        tr.Renderer(SIZE).pick(arch(), CAMERA, x, y, size=size)


def test_the_command(tmp_path, capsys):
    model = tmp_path / "two.obj"
    model.write_text(
        "v -1 -1 0\nv 1 -1 0\nv 0 1 0\nv -1 -1 -1\nv 1 -1 -1\nv 0 1 -1\no [bold]front\nf 1 2 3\no back\nf 4 5 6\n"
    )
    command = ["pick", str(model), "--size", "33x33", "--eye", "0,0,3", "--target", "0,0,0", "--history", "--pixel"]
    assert main([*command, "16,16", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["object"], found["name"], found["triangle"]) == (0, "[bold]front", 0)
    assert found["position"] == pytest.approx([0, 0, 0], abs=1e-9)
    assert [event["reason"] for event in found["history"]] == ["passed", "depth"]
    assert main([*command, "16,16"]) == 0
    assert "[bold]front" in capsys.readouterr().out
    assert main([*command, "0,0", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["linear_depth"] is None
    assert main([*command, "16"]) == 2
