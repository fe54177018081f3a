"""Flags, errors, help and `info`: all that the command does without rendering."""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import taichi_raster
from taichi_raster import Pipeline, SceneWarning, Stencil, formats
from taichi_raster.cli import options, terminal, values
from taichi_raster.pipeline import CHOICES
from taichi_raster.shots import record as recording
from taichi_raster.views.panel import VIEWS


@pytest.fixture
def recorded(monkeypatch):
    """What `render` asks of the library, in place of rendering it."""
    calls = []

    def record(settings, **more):
        calls.append({"shot": settings, "load_scene": settings.source, **more})
        return recording.Recording(settings.output, 1, 0, ("cpu",), [], (settings.output,), None)

    monkeypatch.setattr(recording, "record", record)
    return calls


def test_help_loads_nothing_heavy():
    program = """
import sys
from taichi_raster.cli import main
assert main([]) == main(["render", "--help"]) == main(["info", "-h"]) == 0
sys.exit(", ".join({"taichi", "numpy", "PIL", "matplotlib", "imageio"} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_the_module_runs_as_the_command():
    command = [sys.executable, "-m", "taichi_raster"]
    assert subprocess.check_output([*command, "--version"], text=True) == f"taichi-raster {taichi_raster.__version__}\n"
    assert subprocess.run([*command, "paint"], capture_output=True).returncode == 2


def test_help_names_every_view(run):
    assert set(VIEWS) <= set(re.findall(r"\w+", re.sub(r"\x1b\[[0-9;]*m", "", run("render --help").out)))


def test_every_pipeline_field_is_a_flag_whose_help_has_its_choices_and_default():
    flags = inspect.signature(options.pipeline_options).parameters
    assert list(flags) == [field.name for field in dataclasses.fields(Pipeline)]
    for name, choices in CHOICES.items():
        text = flags[name].annotation.__metadata__[0].help
        assert set(re.findall(r"\w+", text)) - {"or", "default"} == set(map(str, choices))
        assert f"{getattr(Pipeline(), name)} (default)" in text


def test_flags_reach_the_library(run, recorded):
    result = run(
        "render walls.obj -o a.mp4 --view overdraw,hiz --view color --size 33x7 --max 5 --hiz-level 2 --frames 3",
        *("--prepass", "--no-color-write", "--depth-bias", "-4", "--depth-mode", "w", "--samples", "4"),
        *("--eye", "-1,2,3", "--backend", "cuda,cpu", "--threads", "1", "--background", "#ff000080", "--count", "a,b"),
    )
    assert result.code == 0
    (call,) = recorded
    made = call["shot"]
    assert made.pipeline == Pipeline(prepass=True, color_write=False, depth_bias=-4, depth_mode="w", samples=4)
    assert [view.name for view in made.views] == ["overdraw", "hiz", "color"]
    assert (made.views[0].max, made.views[1].hiz_level, made.size, made.frames) == (5, 2, (33, 7), 3)
    assert (made.motion.viewpoint.eye.tolist(), made.background, made.count) == ([-1, 2, 3], (255, 0, 0, 128), ["a,b"])
    assert (call["backend"], call["threads"]) == (["cuda", "cpu"], 1)


def test_scene_flags_reach_the_loader(run, recorded, monkeypatch):
    monkeypatch.setattr(formats, "load", lambda path, **settings: settings)
    flags = "--up z --scene 1 --clip Run --include a --include b --limit triangles=9 --allow-folder .."
    run(f"render a.glb -o a.png {flags}")
    expected = {"up": "z", "scene": "1", "clip": "Run", "include": ["a", "b"], "allow_folders": [Path("..")]}
    assert recorded[0]["load_scene"]() == {**expected, "limits": {"triangles": 9}}


def test_back_faces_share_the_stencil_state_that_is_not_set_for_them():
    back = Stencil(depth_pass="decr", ref=15, func="equal")
    expected = Stencil(depth_pass="incr", ref=15, func="equal", back=back)
    assert values.stencil("depth_pass=incr, back.depth_pass=decr,ref=0x0f,func=equal") == expected
    assert values.stencil("ref=1") == Stencil(ref=1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("paint", "paint"),
        ("render walls.obj", "--output"),
        ("render walls.obj -o a.png --sise 4x4", "--size"),
        ("render walls.obj -o a.png --frames many", "--frames"),
        ("render walls.obj -o a.png --frames 0", "frames must be"),
        ("render walls.obj -o a.png --frames 2", "holds one frame"),
        ("render walls.obj -o a.png --size 640", "WIDTHxHEIGHT"),
        ("render walls.obj -o a.png --size 0x4", "width"),
        ("render walls.obj -o a.png --view overdrew", "did you mean 'overdraw'"),
        ("render walls.obj -o a.png --view xray", "--xray"),
        ("render walls.obj -o a.png --view color --xray far", "add xray to --view"),
        ("render walls.obj -o a.png --xray tank", "matches 'tank'"),
        ("render walls.obj -o a.png --count tank", "matches 'tank'"),
        ("render walls.obj -o a.png --eye 1,2", "three numbers"),
        ("render walls.obj -o a.png --time nan", "finite"),
        ("render walls.obj -o a.png --camera 0", "no cameras"),
        ("render walls.obj -o a.png --background 300,0,0", "--background"),
        ("render walls.obj -o a.png --cull sideways", "unknown cull"),
        ("render walls.obj -o a.png --stencil depth_pas=incr", "did you mean 'depth_pass'"),
        ("render walls.obj -o a.png --stencil ref=1,ref=2", "twice"),
        ("render walls.obj -o a.png --stencil ref=one", "integer"),
        ("render walls.obj -o a.png --stencil ref=1 --depth-format d16", "no stencil bits"),
        ("render walls.obj -o a.png --limit triangles", "NAME=VALUE"),
        ("render walls.obj -o a.npz --view z_fighting", "not an output"),
        ("render absent.obj -o a.png", "absent.obj"),
        ("render absent.obj -o a.tiff", "must end in"),
        ("render absent.obj -o walls.obj/a.png", "cannot write"),
        ("info absent\x1b[31m.obj", r"absent\x1b[31m.obj"),
    ],
)
def test_bad_input_is_one_line_and_leaves_the_earlier_file(run, line, message):
    Path("a.png").write_bytes(b"earlier")
    code, out, err = run(line)
    assert (code, out) == (2, "")
    assert err.startswith("error: ") and err[:-1].isprintable() and message in err
    assert sorted(path.name for path in Path().iterdir()) == ["a.png", "walls.obj"]
    assert Path("a.png").read_bytes() == b"earlier"


def test_info_lists_objects_and_bounds(run):
    code, out, err = run("info walls.obj --json --exclude near")
    facts = json.loads(out)
    assert (code, err, facts["version"], facts["triangles"]) == (0, "", 1, 4)
    listed = [(obj["name"], obj["triangles"], obj["visible"]) for obj in facts["objects"]]
    assert listed == [("far", 2, True), ("near", 2, False)]
    assert facts["bounds"] == [[-20, -20, 0], [20, 20, 0]]
    assert "bounds: -20,-20,0 to 20,20,1" in run("info walls.obj").out


def test_info_keeps_names_text_and_warns_in_one_line(run, monkeypatch):
    name = "[bold]x[/bold] :smile: \x1b]0;title\x07\n"

    def load(path):
        warnings.warn(name, SceneWarning, stacklevel=1)
        mesh = taichi_raster.Mesh([(0, 0, 0)], [(0, 0, 0)], material=taichi_raster.Material(name=name))
        camera = taichi_raster.Camera.look_at((0, 0, 1), (0, 0, 0), fov_y=50, far=float("inf"))
        return taichi_raster.Scene(
            [taichi_raster.Object(mesh, name=name)], cameras=[dataclasses.replace(camera, name=name)]
        )

    monkeypatch.setattr(formats, "load", load)
    code, out, err = run("info a.glb")
    spelt = r"[bold]x[/bold] :smile: \x1b]0;title\x07\n"
    assert (code, err, out.count(spelt)) == (0, f"warning: {spelt}\n", 3)
    (camera,) = json.loads(run("info a.glb --json").out)["cameras"]
    assert (camera["name"], camera["fov_y"], camera["far"]) == (name, pytest.approx(50), None)


def test_progress_is_ten_lines_in_a_log_and_a_bar_on_a_terminal(capsys, monkeypatch):
    def count():
        with terminal.progress(25) as advance:
            for done in range(26):
                advance(done)
        return capsys.readouterr()

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    out, err = count()
    assert (out, len(err.splitlines()), err.splitlines()[-1]) == ("", 10, "rendering 25/25")
    monkeypatch.setenv("FORCE_COLOR", "1")
    out, err = count()
    assert out == "" and "25/25" in err and "\x1b[" in err
