"""Vertices that are on the GPU already stay there, and give the frames that the same numbers would from the host."""

import pickle
from random import Random

import numpy as np
import pytest
from exact import triangles
from exact.compare import EXACT, Pair, differences

import taichi_raster as tr
from taichi_raster.backend.importing import ti
from taichi_raster.render.memory.captured import Captured

SIZE, CAMERA = (45, 35), tr.Camera.look_at((0, 0, 4), (0, 0, 0))
RANDOM = np.random.default_rng(0)
POINTS, TRIANGLES = RANDOM.normal(size=(90, 3)).astype(np.float32), RANDOM.integers(2, 85, (70, 3))


def scalars(array):
    ndarray = ti.ndarray(ti.f32, array.shape)
    ndarray.from_numpy(array)
    return ndarray


def vectors(array):
    ndarray = ti.Vector.ndarray(array.shape[1], ti.f32, len(array))
    ndarray.from_numpy(array)
    return ndarray


def field(array):
    made = ti.Vector.field(array.shape[1], ti.f32, len(array))
    made.from_numpy(array)
    return made


@pytest.fixture
def stays_on_the_device(monkeypatch):
    monkeypatch.setattr(Captured, "to_numpy", lambda _: pytest.fail("the vertices came to the host"))


def assert_same(
    renderer, mesh, expected_mesh, pipeline=None, outputs=("color", "normal", "depth", "triangle_id", "objects")
):
    got, expected = (
        renderer.render(tr.Scene([each]), CAMERA, pipeline, outputs=outputs) for each in (mesh, expected_mesh)
    )
    assert got.objects.rows() == expected.objects.rows() and got.stats == expected.stats
    for name in set(outputs) - {"objects"}:
        np.testing.assert_allclose(
            got[name], expected[name], 0, {"color": 1, "normal": 1e-4}.get(name, 0), err_msg=name
        )
    assert (expected.triangle_id >= 0).sum() > 100


@pytest.mark.parametrize("kind", [scalars, vectors, field], ids=lambda kind: kind.__name__)
def test_a_mesh_of_taichis_arrays(gpu, kind, stays_on_the_device):
    renderer, source = tr.Renderer(SIZE, gpu), kind(POINTS)
    mesh = tr.Mesh(source, TRIANGLES, normals=kind(POINTS[::-1].copy()))
    source.fill(0)  # the mesh has its own copy
    expected = tr.Mesh(POINTS, TRIANGLES, normals=POINTS[::-1])
    assert_same(renderer, mesh, expected)
    np.testing.assert_array_equal(mesh.bounds, expected.bounds)


def test_deforming_with_smooth_normals_broken_vertices_and_several_parts(gpu, stays_on_the_device):
    renderer, points = tr.Renderer(SIZE, gpu), np.concatenate([POINTS, -POINTS])
    points[7, 1], points[0] = np.nan, 1e9  # no triangle uses the second
    parts = tr.Mesh.join(
        [tr.Mesh(POINTS, TRIANGLES), tr.Mesh(POINTS, TRIANGLES[:9], material=tr.Material(color=(1, 0, 0)))]
    )
    mesh, expected = (parts.with_positions(each, normals="smooth") for each in (vectors(points), points))
    assert_same(renderer, mesh, expected)
    np.testing.assert_array_equal(mesh.bounds, expected.bounds)


def test_clip_space_positions(gpu, stays_on_the_device):
    pair, (clip, corners) = Pair(SIZE, gpu), triangles.as_arrays(triangles.mixture(Random(1), SIZE, 40))
    with np.errstate(over="ignore"):
        clip = np.asarray(clip).astype(np.float32)
    clip[4, 0], clip[8] = np.inf, 0
    frame = pair.renderer.rasterize(scalars(clip), corners, outputs=[*EXACT, "normal"], depth_range=(1, 9))
    assert differences(frame, pair.reference.rasterize(clip, corners, tr.Pipeline(), depth_range=(1, 9))) == []
    np.testing.assert_array_equal(frame.normal, pair.renderer.rasterize(clip, corners, outputs=["normal"]).normal)


def test_the_host_gets_them_when_it_asks_or_the_device_is_needed(gpu):
    renderer, expected = tr.Renderer(SIZE, gpu), tr.Mesh(POINTS, TRIANGLES, normals="smooth")
    mesh = tr.Mesh(scalars(POINTS), TRIANGLES, normals="smooth")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(mesh)).positions, POINTS)
    renderer._workspace().device.rescue()
    assert_same(renderer, mesh, expected)
    assert not mesh.positions.flags.writeable


def test_occlusion_culling_removes_the_same_clusters(gpu):
    """A wall, and behind it a sheet whose clusters are hidden but for those at its edge."""
    x, y = np.meshgrid(np.linspace(-3, 3, 61), np.linspace(-0.5, 3, 61))
    corner = (np.arange(60)[:, None] * 61 + np.arange(60)).reshape(-1, 1)
    points = np.c_[x.ravel() / 3, y.ravel(), x.ravel() * 0 - 2].astype(np.float32)
    indices = (corner + np.array([0, 1, 62, 0, 62, 61])).ravel()
    renderer, wall = (
        tr.Renderer(SIZE, gpu),
        tr.Mesh([(-9, -9, 0), (9, -9, 0), (9, 1, 0), (-9, 1, 0)], [0, 1, 2, 0, 2, 3]),
    )
    counts = []
    for each in scalars(points), points:
        scene = tr.Scene([wall, tr.Mesh(each, indices)])
        renderer.render(scene, CAMERA, outputs=["depth"])
        frame = renderer.render(scene, CAMERA, tr.Pipeline(occlusion="hiz"), outputs=["depth_complexity"])
        counts.append(frame.stats["triangles_rasterized"])
    assert 2 < counts[0] == counts[1] < 5000


def test_another_librarys_tensor_with_any_strides(gpu, stays_on_the_device):
    """NumPy stands in for it where the GPU's code runs on the CPU. Elsewhere its arrays are on the host."""

    class Tensor:
        def __init__(self, array):
            self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__

    renderer, wide = tr.Renderer(SIZE, gpu), np.c_[POINTS, POINTS].astype(np.float32)
    for view in POINTS, wide[:, 3:], np.asfortranarray(POINTS), POINTS[::-1].copy()[::-1]:
        mesh = tr.Mesh(Tensor(view), TRIANGLES)
        assert isinstance(vars(mesh)["_positions"], Captured) == (renderer.backend == "cpu")
        assert_same(renderer, mesh, tr.Mesh(POINTS, TRIANGLES))


def test_other_types_and_shapes_are_checked_as_ever(gpu):
    tr.Renderer(SIZE, gpu)
    whole = ti.ndarray(ti.i32, (3, 3))
    whole.from_numpy(np.eye(3, dtype=np.int32))
    np.testing.assert_array_equal(tr.Mesh(whole, [0, 1, 2]).positions, np.eye(3))
    with pytest.raises(tr.Error, match=r"positions must have shape \(N, 3\), not \(90, 2\)"):
        tr.Mesh(scalars(POINTS[:, :2].copy()), TRIANGLES)
    with pytest.raises(tr.Error, match=r"must have shape \(90, 3\)"):
        tr.Mesh(POINTS, TRIANGLES).with_positions(scalars(POINTS[:5]))
