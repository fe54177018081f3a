"""The shots in scenes/, and the examples of simulations."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from taichi_raster.shots.record import render_shot, shot_frames

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("path", sorted(ROOT.glob("scenes/*.toml")), ids=lambda path: path.stem)
def test_a_shot_decodes_to_the_frames_that_it_renders(tmp_path, decode, path):
    keys = {"size": (160, 90), "frames": 3, "fps": 0.8}
    render_shot(path, tmp_path / "a.mp4", **keys)
    meta, decoded = decode(tmp_path / "a.mp4")
    rendered = np.array([frame.picture for frame in shot_frames(path, **keys)])
    assert (meta["fps"], meta["codec"], decoded.shape) == (0.8, "h264", rendered.shape)
    # By brightness, since 4:2:0 blurs the colours of a small heat map.
    errors = np.array(
        [[np.abs((one - other) @ (0.2126, 0.7152, 0.0722)).mean() for other in rendered] for one in decoded]
    )
    assert errors.diagonal().max() < 3 and errors.argmin(axis=1).tolist() == [0, 1, 2]


@pytest.mark.parametrize(("script", "channel"), [("cloth.py", 0), ("mpm.py", 2), ("drops.py", 0)])
def test_a_simulation_renders_something_that_moves_and_its_shadow(tmp_path, decode, script, channel):
    subprocess.run([sys.executable, ROOT / "scripts" / script, tmp_path / "a.mp4", "3"], check=True)
    frames = decode(tmp_path / "a.mp4")[1]
    colored = frames[..., channel] > frames[..., 2 - channel] + 20
    is_shadow = (np.ptp(frames, axis=3) < 6) & (np.abs(frames[..., 0] - 208) < 15)
    assert frames.shape == (3, 600, 800, 3) and min(each.sum(axis=(1, 2)).min() for each in (colored, is_shadow)) > 3000
    assert (np.abs(frames[0] - frames[-1]).max(axis=2) > 15).sum() > 300
