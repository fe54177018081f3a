"""Running the command in this process, in a folder with a small model."""

from typing import NamedTuple

import pytest

from taichi_raster.cli import main

# From (0, 0, 10) with a field of view of 90 degrees, "near" fills the left half of a square frame, and "far" all of it.
WALLS = """
o far
v -20 -20 0
v 20 -20 0
v 20 20 0
v -20 20 0
f 1 2 3 4
o near
v -20 -20 1
v 0 -20 1
v 0 20 1
v -20 20 1
f 5 6 7 8
"""


class Result(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "walls.obj").write_text(WALLS)

    def run(line, *more):
        return Result(main([*line.split(), *more]), *capsys.readouterr())

    return run
