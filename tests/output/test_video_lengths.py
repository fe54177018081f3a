"""A clip has its frames, each at its time, however its length falls on the parts that it is encoded in."""

import multiprocessing
import os
import subprocess
import sys
from fractions import Fraction

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image, ImageSequence

import taichi_raster as tr


def grey(index):
    return np.full((16, 16, 3), 16 + index % 28 * 8, np.uint8)


def write(path, frames, fps=30):
    with tr.Writer(path, fps=fps) as writer:
        for index in range(frames):
            writer.write(grey(index))


def check(path, frames, fps=30):
    if path.suffix == ".gif":  # it has no rate, only a time in hundredths for each frame
        with Image.open(path) as gif:
            shown = [
                (each.convert("L").getpixel((0, 0)), each.info["duration"]) for each in ImageSequence.Iterator(gif)
            ]
        levels, durations = zip(*shown, strict=True)
        np.testing.assert_allclose(np.cumsum(durations), np.arange(1, frames + 1) * 1000 / fps, atol=10)
    else:
        declared, *pictures = imageio_ffmpeg.read_frames(str(path))
        levels = [picture[0] for picture in pictures]
        assert (declared["fps"], len(levels)) == (fps, frames)
    np.testing.assert_allclose(levels, [grey(index)[0, 0, 0] for index in range(frames)], atol=3)


@pytest.mark.parametrize("suffix", [".mp4", ".webm", ".mov", ".gif"])
def test_each_length_around_the_ends_of_the_parts(tmp_path, suffix):
    for frames in (1, 2, 3, 29, 30, 31, 32, 33, 34, 45, 60, 61, 62, 91):
        write(path := tmp_path / f"{frames}{suffix}", frames)
        check(path, frames)


@pytest.mark.parametrize("fps", [1, 12.5, 24, 29.97, 60, 240])
@pytest.mark.parametrize("frames", [31, 62])
def test_a_short_last_part_at_other_rates(tmp_path, fps, frames):
    write(path := tmp_path / "a.mp4", frames, fps)
    check(path, frames, fps)
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-i", path, "-c", "copy", "-f", "framecrc", "-"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    tick = Fraction(next(line for line in lines if line.startswith("#tb")).split()[-1])
    decoded_at = [float(int(line.split(",")[1]) * tick) for line in lines if not line.startswith("#")]
    np.testing.assert_allclose(np.diff(decoded_at), 1 / fps, rtol=0.01)


def test_what_is_saved_of_a_stopped_clip_has_its_rate_too(tmp_path):
    with pytest.raises(KeyboardInterrupt), tr.Writer(tmp_path / "a.mp4") as writer:
        for index in range(31):
            writer.write(grey(index))
        raise KeyboardInterrupt
    check(tmp_path / "a.partial.mp4", 31)


def forks(path):
    """A pool that outlives the clip, and a child that leaves the block and Python as its parent will."""
    with tr.Writer(path) as writer:
        for index in range(40):
            writer.write(grey(index))
            if index == 35:
                pool = multiprocessing.get_context("fork").Pool(2)
            if index == 9:
                if not (child := os.fork()):
                    sys.exit(0)
                assert os.waitpid(child, 0)[1] == 0
    assert pool.map(abs, [-1]) == [1]
    pool.terminate()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.parametrize("suffix", [".mp4", ".gif"])
def test_forked_children_neither_hold_the_encoder_nor_touch_the_file(tmp_path, suffix):
    subprocess.run([sys.executable, __file__, path := tmp_path / f"a{suffix}"], timeout=60, check=True)
    check(path, 40)
    assert list(tmp_path.iterdir()) == [path]


if __name__ == "__main__":
    forks(sys.argv[1])
