"""The examples in scripts/, run as a user would, but in this process so that they share its kernels."""

import runpy
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np

SCRIPTS = Path(__file__).parents[2] / "scripts"


def run(monkeypatch, script, *arguments):
    monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
    runpy.run_path(str(SCRIPTS / script), run_name="__main__")


def test_custom_shader_draws_thin_dark_lines(monkeypatch, tmp_path):
    run(monkeypatch, "custom_shader.py", tmp_path / "hills.png")
    green = iio.imread(tmp_path / "hills.png")[200:340, 380:580, 1].astype(int)
    on_line = (green[2:-2] < green[:-4] - 30) & (green[2:-2] < green[4:] - 30)
    assert 0.02 < on_line.mean() < 0.3


def test_particles_move(monkeypatch, tmp_path):
    run(monkeypatch, "particles.py", tmp_path / "%d.png", 2)
    first, second = (iio.imread(path)[:360, :480, 2] for path in sorted(tmp_path.glob("*.png")))
    assert 0.05 < (first > 100).mean() < 0.6
    assert np.mean(first != second) > 0.05
