"""The shots in scenes/, and the example of a simulation."""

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


def test_the_cloth_example_renders_a_flag_that_moves(tmp_path, decode):
    subprocess.run([sys.executable, ROOT / "scripts" / "cloth.py", tmp_path / "a.mp4", "6"], check=True)
    frames = decode(tmp_path / "a.mp4")[1][:, :, :640]
    red = frames[..., 0] > frames[..., 2] + 60
    assert frames.shape == (6, 480, 640, 3) and red.sum(axis=(1, 2)).min() > 20_000
    assert (red[0] != red[-1]).sum() > 2000
