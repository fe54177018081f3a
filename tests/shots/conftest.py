"""A folder with a small model, and the command run inside it."""

import imageio_ffmpeg
import numpy as np
import pytest

from taichi_raster.cli import main

# From (0, 0, 10) with a field of view of 90 degrees, "near" fills the left half of a square frame, and "far" all of it.
FAR = "o far\nv -20 -20 0\nv 20 -20 0\nv 20 20 0\nv -20 20 0\nf 1 2 3 4\n"
NEAR = "o near\nv -20 -20 1\nv 0 -20 1\nv 0 20 1\nv -20 20 1\nf 5 6 7 8\n"
SHOT = """version = 1
scene = "walls.obj"
size = [32, 32]
view = "overdraw"
camera = { eye = [0, 0, 10], target = [0, 0, 0], fov = 90 }
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with walls.obj and walls.toml."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "walls.obj").write_text(FAR + NEAR)
    (tmp_path / "walls.toml").write_text(SHOT)
    return tmp_path


@pytest.fixture
def render(folder, capsys):
    """Returns the exit code, standard output, and the last line of standard error."""

    def run(line, *more):
        code = main(["render", *line.split(), *more])
        out, err = capsys.readouterr()
        return code, out, "".join(err.splitlines()[-1:])

    return run


@pytest.fixture
def decode():
    def read(path):
        meta, *frames = imageio_ffmpeg.read_frames(f"file:{path}")
        return meta, np.frombuffer(b"".join(frames), np.uint8).reshape(-1, *meta["size"][::-1], 3).astype(int)

    return read


@pytest.fixture
def contents():
    return lambda folder: {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
