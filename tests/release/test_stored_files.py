"""Files that a release wrote or read, which every later one must open whole, and refuse only if they are newer.

The samples are never made again. A new version of a format gets a folder of its own beside `v1`.
"""

import csv
import json
import re
import shutil
from dataclasses import make_dataclass
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pytest
import surface

import taichi_raster as tr
from taichi_raster.analysis.diff import snapshots
from taichi_raster.analysis.scan.file import load_scan
from taichi_raster.cli import main
from taichi_raster.shots.digest import digest
from taichi_raster.shots.file import load_shot

HERE = Path(__file__).parent
BOTH_WALLS = np.tile([2] * 8 + [1] * 8, (16, 1))
"""The overdraw of walls.obj, as its first line describes it."""
SMALL = {"size": (16, 16), "view": "overdraw"}


@pytest.fixture(autouse=True)
def samples(tmp_path, monkeypatch):
    shutil.copytree(HERE / "samples" / "v1", tmp_path / "v1")
    shutil.copy(HERE.parent / "occlusion" / "two_rooms_v1.pvs.json", tmp_path / "v1" / "rooms.pvs.json")
    monkeypatch.chdir(tmp_path / "v1")


def test_a_shot_file():
    shots = list(tr.shot_frames("panels.toml"))
    assert [(shot.time, shot.camera.eye[2]) for shot in shots] == [(0.5, 9), (1, 8)]
    for shot in shots:
        ordered, plain = shot.frames
        assert (ordered.pipeline.cull, shot.camera.near, shot.camera.far) == ("back", 1, 50)
        assert (ordered.overdraw == 1).all() and (plain.overdraw == BOTH_WALLS).all()
        assert shot.picture.shape == (32, 16, 3)
        assert shot.picture[16, [0, 15]].tolist() == [[255, 0, 0], [0, 0, 255]]


@pytest.mark.parametrize("name", ["poses.csv", "poses.json"])
def test_a_list_of_poses(name):
    first, second = tr.shot_frames("walls.obj", camera={"poses": name}, **SMALL)
    assert (first.frames[0].overdraw == BOTH_WALLS).all() and (second.frames[0].overdraw == 2).all()
    assert second.camera.eye.tolist() == [-10, 0, 5]


def test_the_poses_that_a_job_stored():
    front, back = tr.shot_frames("walls.obj", camera={"poses": "saved_poses.json"}, **SMALL)
    assert (front.frames[0].overdraw == BOTH_WALLS).all() and back.camera.eye.tolist() == [0, 0, -10]


def test_a_flight_that_the_viewer_recorded():
    """Its scene's path was made relative."""
    shots = list(tr.shot_frames("flight.toml", fps=10))
    assert [shot.camera.eye[2] for shot in shots] == [10, 8]
    assert shots[0].frames[0].pipeline.order == "front_to_back"
    assert (shots[0].frames[0].stats["triangles_in"], shots[0].frames[0].overdraw.min()) == (2, 1)
    lighting = load_shot("flight.toml").lighting
    assert lighting.exposure == 0.5 and np.allclose(
        [sun.direction for sun in lighting.lights], [[0, -(0.5**0.5), -(0.5**0.5)]]
    )


@pytest.mark.parametrize("name", ["costs.toml", "costs.json", "costs.csv"])
def test_costs(name):
    assert tr.Pipeline(costs=name) == tr.Pipeline(costs={"*": 3})


def test_a_scan():
    stored = json.loads(Path("scan.json").read_text())
    fresh = tr.scan("room.obj", size=(32, 18), spots=2, spacing=4)
    assert load_scan("scan.json") == stored
    assert set(surface.keys_of("", stored)) <= set(surface.keys_of("", fresh))
    assert tr.optimize("room.obj", scan="scan.json")["before"]["lanes"] == sum(
        spot["lanes"] for spot in stored["spots"]
    )


def test_visible_sets():
    sets = tr.VisibleSets.load("rooms.pvs.json")
    assert json.loads(sets.to_json()) == json.loads(Path("rooms.pvs.json").read_text())


def test_an_analysis():
    stored, fresh = (
        tr.Analysis.load("analysis.json"),
        tr.analyze("walls.toml", budgets=["overdraw.max<=2"], advice=False),
    )
    assert dict(stored) == json.loads(Path("analysis.json").read_text()) and stored.passed
    assert [row["name"] for row in csv.DictReader(stored.to_csv().splitlines())] == ["far", "near"]
    assert set(surface.keys_of("", stored)) <= set(surface.keys_of("", fresh))
    assert main(["diff", "analysis.json", "walls.toml"]) == 0
    assert main(["diff", "analysis.json", "walls.toml", "--order", "front_to_back"]) == 1


def test_a_frame_which_is_also_a_snapshot():
    with np.load("frame.npz") as stored:
        assert (stored["overdraw"] == BOTH_WALLS).all() and stored["objects_shaded"].tolist() == [256, 128]
    camera = tr.Camera.look_at((0, 0, 10), (0, 0, 0), fov_y=90)
    frame = tr.Renderer((16, 16)).render(tr.load("walls.obj"), camera, outputs=["overdraw", "objects"])
    assert snapshots.mismatches(Path("frame.npz"), snapshots.arrays_of(frame), snapshots.Slack()) == []
    tr.render_shot("walls.toml", "fresh.npz", view=["overdraw", "objects"])
    assert main(["diff", "frame.npz", "fresh.npz"]) == 0


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("walls.toml", "walls-%d.png"),
        ("walls.toml", "walls-%d.npz"),
        ("walls.toml", "walls.mp4"),
        ("walls.toml", "walls.webm"),
        ("flag.gltf", "flag-%d.png"),
        ("builtin:particles?count=10", "particles-%d.png"),
    ],
)
def test_finished_frames_are_known_as_their_jobs(source, name):
    """If this fails in `scene`, a class of the scene has other attributes now: see shots/digest.py."""
    assert tr.render_shot(source, f"done/{name}", frames=2, resume=True, **SMALL).skipped == 2


def test_a_stopped_job():
    assert tr.render_shot("walls.toml", "stopped/walls.mp4", frames=35, stats="a.csv", resume=True).skipped == 30
    assert len(list(imageio_ffmpeg.read_frames("stopped/walls.mp4"))) == 1 + 35
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert [int(row["frame"]) for row in rows] == list(range(35)) and all(all(row.values()) for row in rows)


def test_a_new_setting_leaves_the_stamps_of_jobs_that_do_not_use_it():
    old, new = make_dataclass("Old", [("a", int, 1)]), make_dataclass("New", [("a", int, 1), ("b", tuple, (2, 3))])
    assert digest(old(5)) == digest(new(5)) != digest(new(5, (2, 4)))
    assert digest(old(5)) != digest(old())


def _newer(path):
    """With a key that this release does not know, which must not be the complaint."""
    if path.suffix == ".npz":
        np.savez(path, format_version=2, novelty=0)
    elif path.suffix == ".json":
        path.write_text(json.dumps({"novelty": 0} | json.loads(path.read_text()) | {"version": 2}))
    else:
        path.write_text(
            path.read_text().replace("version = 1", "version = 2\nnovelty = 0").replace("version:1", "version:2")
        )


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("walls.toml", "render walls.toml -o a.png"),
        ("poses.json", "render walls.obj --poses poses.json -o a.mp4"),
        ("rooms.pvs.json", "render walls.obj --pvs rooms.pvs.json -o a.png"),
        ("analysis.json", "diff analysis.json analysis.json"),
        ("scan.json", "view room.obj --scan scan.json --no-browser"),
        ("costs.json", "render walls.obj --costs costs.json -o a.png"),
        ("costs.toml", "render walls.obj --costs costs.toml -o a.png"),
        ("frame.npz", "diff frame.npz frame.npz"),
        ("stopped/*/stamp", "render walls.toml --frames 35 -o stopped/walls.mp4 --resume"),
    ],
)
def test_a_newer_file_is_one_clear_error_and_is_left_alone(name, line, capsys):
    def everything():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    _newer(next(Path().glob(name)))
    before = everything()
    assert main(line.split()) == 2
    [message] = capsys.readouterr().err.splitlines()
    assert re.search(r"version (is )?2, and this release reads (version = )?1", message)
    assert everything() == before


@pytest.mark.parametrize("line", ["info walls.obj", "precision --near 1 --far 9"])
def test_json_that_is_only_written_has_a_version_too(line, capsys):
    assert main([*line.split(), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["version"] == 1
