"""Coordinates far from the origin keep their precision, and all others keep their numbers."""

import numpy as np
import pytest
import trimesh

import taichi_raster as tr

UTM = np.array([512345.678, 6123456.789, 123.4])
CORNERS = np.array([(k, k + 1, k + 12, k + 11) for k in range(110) if k % 11 < 10])
TRIANGLES = CORNERS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
GRID = np.array([(x / 10, y / 10, (x * y % 3) / 50) for y in range(11) for x in range(11)])


def rows(prefix, values):
    return "".join(f"{prefix}{' '.join(map(repr, row))}\n" for row in values.tolist())


def ply(form, points):
    return (
        f"ply\nformat {form} 1.0\nelement vertex {len(points)}\n"
        + "".join(f"property double {axis}\n" for axis in "xyz")
        + f"element face {len(TRIANGLES)}\nproperty list int int vertex_indices\nend_header\n"
    ).encode()


def stl(points):
    facets = (
        f"facet normal 0 0 1\nouter loop\n{rows('vertex ', each)}endloop\nendfacet\n" for each in points[TRIANGLES]
    )
    return f"solid a\n{''.join(facets)}endsolid\n".encode()


WRITERS = {
    "a.obj": lambda points: (rows("v ", points) + rows("f ", CORNERS + 1)).encode(),
    "a.ply": lambda points: ply("ascii", points) + (rows("", points) + rows("3 ", TRIANGLES)).encode(),
    "b.ply": lambda points: (
        ply("binary_little_endian", points) + points.tobytes() + np.insert(TRIANGLES, 0, 3, 1).astype("<i4").tobytes()
    ),
    "a.stl": stl,
}


def loaded(name, points, folder):
    if name == "trimesh":
        return tr.Scene.from_trimesh(trimesh.Trimesh(points, TRIANGLES, process=False))
    (folder / name).write_bytes(WRITERS[name](points))
    return tr.load(folder / name)


def in_world(obj):
    return obj.mesh.positions[obj.mesh.triangles] @ obj.transform[:3, :3].T + obj.transform[:3, 3]


@pytest.mark.parametrize("name", [*WRITERS, "trimesh"])
@pytest.mark.parametrize("offset", [UTM, -UTM, np.array([30000.3, 0, 0])], ids=["utm", "negative", "one axis"])
def test_a_survey_keeps_its_micrometres(tmp_path, name, offset):
    (obj,) = loaded(name, GRID + offset, tmp_path).objects
    np.testing.assert_allclose(in_world(obj), (GRID + offset)[TRIANGLES], rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", [*WRITERS, "trimesh"])
@pytest.mark.parametrize("points", [GRID, GRID + 50, (GRID * 10).round() + 4e6], ids=["origin", "near", "exact"])
def test_a_file_that_loses_nothing_keeps_its_numbers(tmp_path, name, points):
    (obj,) = loaded(name, points, tmp_path).objects
    assert np.array_equal(obj.transform, np.eye(4))
    assert np.array_equal(obj.mesh.positions[obj.mesh.triangles], points.astype(np.float32)[TRIANGLES])


def objects_at(offsets, folder, **options):
    pieces = (f"o {k}\n" + rows("v ", GRID + at) + rows("f ", CORNERS - len(GRID)) for k, at in enumerate(offsets))
    (folder / "a.obj").write_text("v 0 0 0\n" + "".join(pieces))
    return tr.load(folder / "a.obj", **options).objects


def test_neighbours_share_an_offset_so_that_no_crack_opens(tmp_path):
    left, right = objects_at([UTM, UTM + np.array([1, 0, 0])], tmp_path)
    assert np.array_equal(left.transform, right.transform)
    assert np.array_equal(left.mesh.positions[10::11, :2], right.mesh.positions[::11, :2])


def test_sites_far_apart_each_keep_their_precision_when_turned_upright(tmp_path):
    sites = [np.zeros(3), UTM, UTM / 2]
    for obj, at in zip(objects_at(sites, tmp_path, up="z"), sites, strict=True):
        np.testing.assert_allclose(
            in_world(obj), (GRID + at)[TRIANGLES][..., [0, 2, 1]] * (1, 1, -1), rtol=0, atol=1e-6
        )


def test_a_survey_shows_every_triangle(tmp_path):
    camera = tr.Camera.look_at(UTM + np.array([0.5, 0.5, 1]), UTM + np.array([0.5, 0.5, 0]))
    frame = tr.Renderer((96, 96)).render(loaded("a.obj", GRID + UTM, tmp_path), camera, outputs=["triangle_id"])
    assert set(frame.triangle_id.ravel()) == {-1, *range(len(TRIANGLES))}
