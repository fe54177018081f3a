import csv
import io
import json

import pytest

import taichi_raster as tr

NAMES = ["=1+1", 'a,"b"', "\x1b[31mred"]


@pytest.fixture(scope="module")
def table():
    """Three squares of 4x4 pixels on one spot, each nearer than the last but for the third."""
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    meshes = [tr.Mesh([(x, y, z) for x, y in corners], [0, 1, 2, 0, 2, 3]) for z in (0, 1, -1)]
    scene = tr.Scene([tr.Object(mesh, name=name) for mesh, name in zip(meshes, NAMES, strict=True)])
    camera = tr.Camera.orthographic((0, 0, 5), (0, 0, 0), height=4, near=1, far=9)
    return tr.Renderer((8, 8)).render(scene, camera, outputs=["objects"]).objects


def test_columns(table):
    assert len(table) == 3
    assert table["samples_passed"].tolist() == [16, 16, 0]
    assert table["visible_pixels"].tolist() == [0, 16, 0]
    assert table["quads"].tolist() == [6, 6, 0]  # four, and the two on the diagonal twice
    assert table["pixels_per_triangle"].tolist() == [8, 8, 8]
    assert table["fragments"].dtype == "int64"
    with pytest.raises(tr.Error, match="did you mean 'quads'"):
        table["quad"]


def test_names_stay_text_in_csv(table):
    rows = list(csv.DictReader(io.StringIO(table.to_csv())))
    assert [row["name"] for row in rows] == ["'=1+1", 'a,"b"', "\\x1b[31mred"]
    assert [row["fragments"] for row in rows] == ["16"] * 3


def test_json_and_pandas_keep_everything(table):
    stored = json.loads(table.to_json())
    assert (stored["version"], [row["name"] for row in stored["objects"]]) == (1, NAMES)
    assert table.to_pandas().to_dict("records") == stored["objects"]
