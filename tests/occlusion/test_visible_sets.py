import json
from pathlib import Path

import numpy as np
import pytest
from occlusion_scenes import block, card, scene_of

import taichi_raster as tr
from taichi_raster.cli import main

ROOMS = [[(-4, -1, -1), (-2, 1, 1)], [(2, -1, -1), (4, 1, 1)]]
STORED = Path(__file__).with_name("two_rooms_v1.pvs.json")


def two_rooms():
    """A wall between two cells, each with its own furniture, and a coin inside a closed safe."""
    return scene_of(
        wall=block((-0.5, -50, -50), (0.5, 50, 50)),
        chair=block((-7, -1, -1), (-6, 1, 1)),
        safe=block((6, -1, -1), (8, 1, 1)),
        coin=block((6.5, -0.5, -0.5), (7.5, 0.5, 0.5)),
        glass=card(2, -1, 4, 1, 3, tr.Material(alpha_mode="blend")),
    )


def test_each_cell_sees_its_own_room():
    scene = two_rooms()
    sets = tr.visible_sets(scene, boxes=ROOMS, viewpoints=4, resolution=32)
    visible_from = sets.lookup(scene)
    assert (visible_from((-3, 0, 0)), visible_from((3, 0, 0)), visible_from((0, 0, 0))) == ([0, 1], [0, 2, 4], None)
    assert (sets.report["missed_pixel_share"], sets.report["dropped_object_share"]) == (0, 0.5)


def test_a_stored_file_of_version_1_opens():
    visible_from = tr.VisibleSets.load(STORED).lookup(two_rooms())
    assert (visible_from((-3, 0, 0)), visible_from((3, 0, 0))) == ([0, 1], [0, 2, 4])


@pytest.mark.parametrize(
    "change",
    [
        lambda scene: setattr(scene.objects[0], "transform", np.diag([1, 0.01, 1, 1])),
        lambda scene: setattr(scene.objects[0], "visible", False),
        lambda scene: setattr(scene.objects[2], "mesh", card(6, -1, 8, 1, 0)),
        lambda scene: scene.objects.pop(),
    ],
)
def test_sets_for_another_scene_are_refused(change):
    scene = two_rooms()
    change(scene)
    with pytest.raises(tr.Error, match="another scene"):
        tr.VisibleSets.load(STORED).lookup(scene)


def test_moving_objects_hide_nothing_and_are_always_drawn():
    class SlidingWall:
        name, duration = "slide", 1.0

        def pose(self, scene, time):
            scene.objects[0].transform = np.c_[np.eye(3), (0, 200 * time, 0)]

    scene = tr.Scene(two_rooms().objects, clips=[SlidingWall()])
    sets = tr.visible_sets(scene, boxes=ROOMS[:1], viewpoints=4, resolution=32)
    scene.pose(0.7)
    assert sets.lookup(scene)((-3, 0, 0)) == [0, 1, 2, 4]


def test_a_citys_sets_miss_little_and_drop_most():
    scene, renderer, random = tr.load("builtin:city"), tr.Renderer((320, 180)), np.random.default_rng(3)
    region = [(-68, 1.2, -30), (8, 2.6, 8)]  # two cells of the default grid, downtown
    visible_from, missed = tr.visible_sets(scene, cells=(2, 1, 1), region=region).lookup(scene), []
    for eye in random.uniform(*region, size=(30, 3)):
        camera = tr.Camera.look_at(eye, eye + random.normal(size=3) * (1, 0.1, 1))
        ids = renderer.render(scene, camera, outputs=["object_id"]).object_id
        missed.append(1 - np.isin(ids, [-1, *visible_from(eye)]).mean())
        assert len(visible_from(eye)) < len(scene.objects) / 2
    assert np.mean(missed) < 0.001


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: text[:50], "line 1"),
        (lambda text: "[]", "no visible sets"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "version is 2"),
        (lambda text: text.replace('"cells"', '"cell"'), "missing required field `cells`"),
        (lambda text: text.replace("[0, 2, 4]", "[0, 2, 5]"), "from 0 to 4"),
    ],
)
def test_broken_files_are_refused(edit, cause, tmp_path):
    (tmp_path / "a.json").write_text(edit(STORED.read_text()))
    with pytest.raises(tr.Error, match=cause):
        tr.VisibleSets.load(tmp_path / "a.json")


def test_the_command_writes_a_grid(tmp_path, capsys):
    out = tmp_path / "walls.pvs.json"
    command = ["pvs", "builtin:walls", "-o", str(out), "--viewpoints", "1", "--resolution", "8"]
    assert main([*command, "--cells", "2x1x1", "--region", "0,0,0,4,1,1"]) == 0
    assert [cell["box"] for cell in json.loads(out.read_text())["cells"]] == [
        [[0, 0, 0], [2, 1, 1]],
        [[2, 0, 0], [4, 1, 1]],
    ]
    assert "fresh" in capsys.readouterr().out
    for bad in (["--cells", "8x8"], ["--cells", "0x1x1"], ["--box", "1,1,1,0,0,0"], ["--box", "1,2"]):
        assert main([*command, *bad]) == 2
