"""One run that gives each view a file of its own, and stores the cameras."""

import csv
import errno
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import taichi_raster as tr
from taichi_raster.output import stills

OpenEXR = pytest.importorskip("OpenEXR")

STILL = {"motion": "still"}
DATA_SET = {"view": "color,linear_depth,object_id", "bare": True, "view_output": {"linear_depth": "depth/%d.exr"}}
DISTANCES = np.tile([9] * 16 + [10] * 16, (32, 1))
"""Of the two walls, as conftest.py places them."""


def everything(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def channels(path):
    return {name: each.pixels for name, each in OpenEXR.File(str(path), separate_channels=True).channels().items()}


def data_set(root, name="%d.png", **keys):
    own = {"linear_depth": f"{root}/depth/%d.exr"}
    keys = {**DATA_SET, "view_output": own, "frames": 4, "camera": {"turn": 20}, **keys}
    return tr.render_shot("walls.toml", f"{root}/{{view}}/{name}", **keys)


def stop_after(frames):
    def progress(done, total):
        if done == frames:
            raise KeyboardInterrupt

    return progress


def test_one_render_a_frame_fills_every_file(render, folder, monkeypatch):
    calls, real = [], tr.Renderer.render
    monkeypatch.setattr(tr.Renderer, "render", lambda *given, **keys: calls.append(1) or real(*given, **keys))
    code, out, _ = render(
        "walls.toml -o out/{view}/%02d.png --view color,linear_depth,object_id,normal,objects --bare --frames 2",
        *("--motion", "still", "--view-output", "normal=out/n%d.exr", "--view-output", "objects=out/t%d.npz"),
    )
    assert code == 0 and len(calls) == 2 and "poses.json" in out
    assert len(everything("out")) == 11 and Image.open("out/color/01.png").mode == "RGB"
    assert (np.array(Image.open("out/linear_depth/01.png")) == 1000 * DISTANCES).all()
    assert (np.array(Image.open("out/object_id/01.png")) == 11 - DISTANCES).all()
    assert {name: set(plane.flat) for name, plane in channels("out/n1.exr").items()} == {"R": {0}, "G": {0}, "B": {1}}
    with np.load("out/t1.npz") as table:
        assert table["objects_name"].tolist() == ["far", "near"] and "color" not in table


@pytest.mark.parametrize("name", ["%d.png", "%d.npz", "a.mp4"])
def test_each_file_is_that_of_a_run_with_its_view_alone(folder, name):
    views = ["overdraw", "linear_depth"]
    tr.render_shot("walls.toml", f"one/{{view}}_{name}", view=views, frames=2, save_poses=False)
    for view in views:
        tr.render_shot("walls.toml", f"each/{view}_{name}", view=view, frames=2)
    assert everything("one") == everything("each")


def test_exr_holds_distances_unscaled_and_infinity_for_nothing(render):
    assert render("walls.toml -o a.exr --view linear_depth --exclude far --near 1")[0] == 0
    [(name, depth)] = channels("a.exr").items()
    assert name == "Y" and depth.dtype == np.float32 and not Path("poses.json").exists()
    np.testing.assert_allclose(depth, np.where(DISTANCES == 9, 9, np.inf), rtol=1e-5)


@pytest.mark.parametrize(
    ("shape", "names"), [((3, 5), "Y"), ((3, 5, 2), "RG"), ((3, 5, 3), "RGB"), ((3, 5, 4), "RGBA")]
)
def test_a_writer_keeps_every_bit_of_floats(tmp_path, shape, names):
    image = np.random.default_rng(0).normal(0, 1e9, shape).astype(np.float32)[:, ::-1]
    with tr.Writer(tmp_path / "a.exr") as writer:
        with pytest.raises(tr.Error, match="must be floats"):
            writer.write(image.astype(np.int64))
        writer.write(image)
    stored = channels(tmp_path / "a.exr")
    assert set(stored) == set(names) and (np.dstack([stored[name] for name in names]) == np.atleast_3d(image)).all()


def test_npz_takes_a_mask(tmp_path):
    with tr.Writer(tmp_path / "a.npz") as writer:
        writer.write({"mask": np.eye(2, dtype=bool)})
    with np.load(tmp_path / "a.npz") as stored:
        assert stored["mask"].dtype == bool and stored["mask"].tolist() == [[True, False], [False, True]]


def test_without_the_extra_exr_is_one_error(render, monkeypatch):
    monkeypatch.setitem(sys.modules, "OpenEXR", None)
    code, _, error = render("walls.toml -o a.exr --view depth")
    assert code == 2 and "pip install 'taichi-raster[exr]'" in error


def test_the_poses_are_opencvs(folder):
    done = tr.render_shot("walls.toml", "{view}.png", time=2, camera={"near": 1, "far": float("inf")})
    stored = json.loads(done.poses.read_text())
    [pose] = stored["poses"]
    assert (stored["version"], stored["width"], stored["height"]) == (1, 32, 32)
    assert (pose["frame"], pose["time"], pose["near"], pose["far"]) == (0, 2, 1, None)
    np.testing.assert_allclose(pose["K"], [[16, 0, 15.5], [0, 16, 15.5], [0, 0, 1]], atol=1e-12)
    assert pose["world_to_camera"] == [[1, 0, 0, 0], [0, -1, 0, 0], [0, 0, -1, 10], [0, 0, 0, 1]]
    [again] = tr.shot_frames("walls.obj", camera={"poses": done.poses}, size=(32, 32), view="overdraw")
    assert (again.time, again.camera.near, again.camera.far) == (2, 1, float("inf"))


@pytest.mark.parametrize("motion", ["orbit", "turntable"])
def test_the_poses_give_the_same_pictures_again(folder, motion):
    keys = {"view": "depth,object_id", "size": (40, 24)}
    tr.render_shot("walls.toml", "a/{view}/%d.npz", frames=3, camera={"motion": motion, "turn": 100}, **keys)
    assert tr.render_shot("walls.obj", "b/{view}/%d.npz", camera={"poses": "a/poses.json"}, **keys).frames == 3
    for view in ("depth", "object_id"):
        with np.load(f"a/{view}/2.npz") as first, np.load(f"b/{view}/2.npz") as second:
            np.testing.assert_allclose(first[view], second[view], rtol=0, atol=1e-6 * (motion == "turntable"))


@pytest.mark.parametrize(
    ("output", "poses"),
    [
        ("out/{view}/%04d.png", "out/poses.json"),
        ("a_{view}_%d.png", "a_poses.json"),
        ("%d.{view}.png", "poses.json"),
        ("{view}/run.1/%d.png", "poses/run.1.json"),
        ("{view}/a.png", "poses/a.json"),
    ],
)
def test_the_poses_are_named_after_the_output(folder, output, poses):
    assert tr.render_shot("walls.toml", output, frames=1).poses == Path(poses) and Path(poses).is_file()


def test_a_shot_files_outputs_start_from_its_folder_whose_braces_are_text(folder):
    Path("{view}").mkdir()
    shot = Path("{view}/a.toml")
    keys = 'view = ["color", "depth"]\noutput = "{view}.png"\nview_output = { depth = "z.exr" }\n'
    shot.write_text(f'version = 1\nscene = "../walls.obj"\nsize = [8, 8]\n{keys}')
    assert tr.render_shot(shot, "draft.png").paths == (Path("draft.png"),) and len(everything("{view}")) == 1
    tr.render_shot(shot)
    assert set(everything("{view}")) == {"a.toml", "color.png", "z.exr", "poses.json"}


@pytest.mark.parametrize(("name", "frames", "skipped"), [("%d.png", 4, 2), ("a.mp4", 34, 30)])
def test_a_resumed_job_gives_the_files_of_one_that_ran_through(folder, caplog, name, frames, skipped):
    data_set("whole", name, frames=frames, stats="whole/a.csv")
    with pytest.raises(KeyboardInterrupt):
        data_set("cut", name, frames=frames, stats="cut/a.csv", progress=stop_after(frames - 2))
    assert caplog.text.count("--resume") == 1 and caplog.text.count("frames done") == 3
    assert data_set("cut", name, frames=frames, stats="cut/a.csv", resume=True).skipped == skipped
    assert everything("cut") == everything("whole")


def test_resuming_mends_one_file_and_refuses_another_jobs(folder, capsys):
    data_set("a")
    whole, untouched = everything("a"), Path("a/color/1.png").stat().st_ino
    Path("a/depth/1.exr").write_bytes(whole[str(Path("depth/1.exr"))][:-5])
    Path("a/object_id/3.png").unlink()
    assert data_set("a", resume=True).skipped == 2 and capsys.readouterr().out == ""
    assert everything("a") == whole and Path("a/color/1.png").stat().st_ino == untouched
    tr.render_shot("walls.toml", "a/depth/%d.exr", view="depth", frames=4, bare=True, camera={"turn": 20})
    with pytest.raises(tr.Error, match=r"0\.exr differ from these in views; leave out --resume to start again$"):
        data_set("a", resume=True)


def test_figures_are_not_mixed_with_those_of_other_views(folder):
    with pytest.raises(KeyboardInterrupt):
        data_set(".", stats="a.csv", progress=stop_after(2))
    data_set(".", stats="a.csv", view="color,linear_depth,overdraw", resume=True)
    assert [row["overdraw.max"] for row in csv.DictReader(Path("a.csv").read_text().splitlines())] == ["2"] * 4


def test_ranges_add_up_to_the_whole(folder):
    data_set("whole")
    data_set("parts", range=(3, 4))
    assert len(everything("parts")) == 4
    data_set("parts", range=(0, 3))
    assert everything("parts") == everything("whole")


def test_workers_give_the_same_bytes(folder):
    pytest.importorskip("distributed")
    data_set("alone", stats="alone/a.csv")
    data_set("spread", stats="spread/a.csv", workers=1)
    assert everything("spread") == everything("alone")


@pytest.mark.parametrize("name", ["%d.png", "a.mp4"])
def test_no_earlier_file_is_replaced_if_one_view_fails_on_its_last_frame(folder, monkeypatch, name):
    data_set("a", name)
    before, saved = everything("a"), []

    def save(*given):
        saved.append(stills.save_exr(*given))
        if len(saved) == 4:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setitem(stills.SAVERS, ".exr", save)
    with pytest.raises(tr.Error, match="No space left"):
        data_set("a", name, camera=STILL)
    assert before.items() <= everything("a").items()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("-o {view}.png --view color,color", "both color and color"),
        ("-o a.png --view color,uv,depth --view-output depth=a.exr", "both color and uv"),
        ("-o {view}/%d.png --view color,uv --view-output uv=x/../color/%04d.png", "both color and uv"),
        ("-o {view}.png --view color --view-output uv=a.exr", "not among the views"),
        ("--view color,uv --view-output uv=a.exr", "no file to write color to"),
        ("-o {view}.png --view-output a.exr", "VIEW=FILE"),
        ("-o {view}/%d.png --view color,uv --view-output uv=a.exr --frames 2", "holds one frame"),
        ("-o {view}/%d", "must end in"),
        ("-o %d{view}.png", "runs into"),
        ("-o {view}.png --view color,objects", "objects is a table"),
        ("-o {view}.exr --view depth,albedo", "albedo is not an image of floats"),
        ("-o a.exr --view depth,uv", "holds one view"),
        ("-o a.exr --view z_fighting", "is a picture"),
        ("-o a.png --save-poses a.csv", "must end in .json"),
        ("-o a.png --poses my_poses.json --save-poses my_poses.json", "this job reads it"),
        ("-o my_{view}.png", "holds something else"),
    ],
)
def test_a_bad_name_is_one_error_and_writes_nothing(render, folder, line, cause):
    Path("my_poses.json").write_text('[{"eye": [0, 0, 9], "target": [0, 0, 0]}]')
    before = everything(folder)
    code, _, error = render(f"walls.toml {line}")
    assert code == 2 and cause in error and everything(folder) == before


def test_an_orthographic_camera_has_no_pose_to_store(folder):
    camera = tr.Camera.orthographic((0, 0, 9), (0, 0, 0))
    with pytest.raises(tr.Error, match=r"orthographic.*--no-save-poses"):
        tr.render_shot("walls.toml", "{view}.png", camera=camera)
    assert not Path("overdraw.png").exists()
    assert tr.render_shot("walls.toml", "{view}.png", camera=camera, save_poses=False).poses is None
