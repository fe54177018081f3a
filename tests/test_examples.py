"""The examples in scripts/ run, and show what they say. They run in this process, to share its compiled kernels."""

import runpy
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest

import taichi_raster as tr

SCRIPTS = Path(__file__).parent.parent / "scripts"


@pytest.fixture
def run_example(tmp_path, monkeypatch):
    """Gives a script's variables and the picture that it wrote."""

    def run(name):
        monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "out.png")])
        return runpy.run_path(str(SCRIPTS / name), run_name="__main__"), iio.imread(tmp_path / "out.png")[..., :3]

    return run


def test_the_stencil_example_shows_each_level_of_depth_complexity_in_its_colour(run_example):
    script, picture = run_example("stencil_depth_complexity.py")
    colors = np.rint(255 * script["COLORS"])
    layers = tr.Renderer(script["SIZE"]).render(tr.load("builtin:city"), outputs=["depth_complexity"]).depth_complexity
    assert set(range(len(colors) + 1)) <= set(np.unique(layers))
    assert np.abs(picture - colors[np.minimum(layers, len(colors) - 1)]).max() <= 1


def test_the_depth_example_shows_red_walls_with_16_bit_z_alone(run_example, capsys):
    _, picture = run_example("depth_modes.py")
    red = picture[..., 0] > 2 * picture[..., 1].astype(int) + 40
    counts = [int(panel.sum()) for row in np.vsplit(red, 2) for panel in np.hsplit(row, 2)]
    assert min(counts[:2]) > 1000 and counts[2:] == [0, 0]
    labels = ["d16 z", "d16 reversed_z", "d16 w", "d32f reversed_z"]
    expected = [f"{label}: {count} wrong pixels" for label, count in zip(labels, counts, strict=True)]
    assert capsys.readouterr().out.splitlines() == expected
