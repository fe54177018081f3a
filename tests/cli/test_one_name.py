"""An option has one name in Python and on the command line, and its older names still work."""

import inspect

import numpy as np
import pytest
import typer.main

import taichi_raster as tr
from taichi_raster.cli import app

COMMANDS = typer.main.get_command(app).commands
ONLY_IN_PYTHON = {"self", "scene", "scenes", "source", "pipeline", "load", "progress", "renderer", "keys", "x", "y"}
"""Objects, callbacks, and groups that are several flags. `--pixel` is X,Y."""


@pytest.mark.parametrize(
    ("command", "functions"),
    [
        ("render", [tr.load, tr.render_shot, tr.Camera.look_at, tr.view]),
        ("view", [tr.show]),
        ("analyze", [tr.analyze]),
        ("scan", [tr.scan]),
        ("optimize", [tr.optimize]),
        ("pick", [tr.Renderer.pick]),
        ("culling", [tr.compare_culling]),
        ("pvs", [tr.visible_sets]),
        ("precision", [tr.precision]),
        ("bench", [tr.bench]),
    ],
)
def test_each_keyword_is_a_flag_of_its_command(command, functions):
    flags = {flag.lstrip("-").replace("-", "_") for each in COMMANDS[command].params for flag in each.opts}
    parameters = [each for function in functions for each in inspect.signature(function).parameters.values()]
    names = {each.name for each in parameters if each.default is not each.empty}
    assert names - flags - ONLY_IN_PYTHON == ({"schedules"} if command == "bench" else set())


def test_both_names_of_an_argument_give_the_same_and_cannot_go_together():
    scene, renderer = tr.load("builtin:walls"), tr.Renderer((32, 32))
    for make in (
        lambda **lens: tr.Camera.look_at((0, 0, 1), (0, 0, 0), **lens),
        lambda **lens: tr.Camera.fit(scene, **lens),
    ):
        assert np.allclose([make(fov=90).lens, make(fov_y=90).lens], np.eye(2, 4))
        with pytest.raises(tr.Error, match="give fov or fov_y, not both"):
            make(fov=90, fov_y=50)
        with pytest.raises(tr.Error, match="fov must be between"):
            make(fov=180)
    for name in ("window", "size"):
        with pytest.raises(tr.Error, match="33x2 pixels"):
            renderer.pick(scene, None, 0, 0, **{name: (33, 2)})
    assert tr.View("xray", xray="wall*") == tr.View("xray", objects="wall*")
    with pytest.raises(tr.Error, match="give xray or objects, not both"):
        tr.View("xray", xray="a", objects="b")


def test_both_names_of_a_flag_give_the_same(run):
    line = "pick walls.obj --eye 0,0,10 --target 0,0,0 --size 64x64 --pixel 8,8"
    assert run(f"{line} --fov 90") == run(f"{line} --fov-y 90") != run(line)
