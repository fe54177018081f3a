"""A device's float64 in integers, and all that is made with it, against the host's own floats."""

import numpy as np
import pytest

import taichi_raster as tr
from taichi_raster.backend import adapters, runtime
from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import Item
from taichi_raster.backend.language import Longs, row_type, words_in
from taichi_raster.kernels.math import double
from taichi_raster.kernels.records import Draw, Placement, Transform
from taichi_raster.render.memory import tables
from taichi_raster.render.prepare.draws import SceneView
from taichi_raster.render.prepare.plan import Plan, carried_by, pass_of
from taichi_raster.render.prepare.table import SceneTable


@kernel()
def calculate(k: Item, a: Longs, b: Longs, results: Longs) -> None:
    results[5 * k], results[5 * k + 1] = double.plus(a[k], b[k]), double.times(a[k], b[k])
    results[5 * k + 2], results[5 * k + 3] = double.over(a[k], b[k]), double.from_float32(double.to_float32(a[k]))
    results[5 * k + 4] = double.to_integer(a[k], 0)


def operands(random, count):
    """Of every size, subnormal too. Short mantissas make ties, and neighbours cancel."""
    digits = random.choice([1, 2, 25, 27, 53, 53], (2, count))
    mantissas = (random.integers(1 << 52, 1 << 53, (2, count)) >> 53 - digits) / 2.0**digits
    exponents = random.choice([0, 30, 126, -140, -530, -1060, 515, 1020], count) + random.integers(-60, 5, (2, count))
    a, b = np.ldexp(mantissas * random.choice([-1, 1], (2, count)), exponents)
    b[::7], b[1::31], a[2::31] = np.nextafter(-a[::7], 0), 0, 0
    b[3::5] = random.permutation(b)[3::5]
    return a, b


def test_each_operation_is_correctly_rounded(backend):
    device, (a, b) = runtime.acquire(adapters.parse(backend)), operands(np.random.default_rng(0), 40_000)
    buffers = [device.allocate(2 * len(a) * each) for each in (1, 1, 5)]
    device.write(buffers[0], 0, a)
    device.write(buffers[1], 0, b)
    device.run(calculate, len(a), *buffers)
    got = device.read(buffers[2]).view(np.float64).reshape(-1, 5).T
    with np.errstate(all="ignore"):
        narrow, small = a.astype(np.float32).astype(np.float64), np.abs(a) < 2.0**61
        np.testing.assert_array_equal(got[:3], [a + b, a * b, np.where(a == 0, 0, a / b)])
    np.testing.assert_array_equal(got[3][np.isfinite(narrow)], narrow[np.isfinite(narrow)])
    np.testing.assert_array_equal(got[4].copy().view(np.int64)[small], np.rint(a[small]).astype(np.int64))


def awkward_scene(count):
    """Matrices of every size, some singular, some squashed to either side of the limit of a sound inverse."""
    random, mesh = np.random.default_rng(0), tr.Mesh(np.eye(3), [0, 1, 2, 0, 2, 1])
    world = random.normal(size=(count, 3, 4)) * 10.0 ** random.integers(-6, 7, size=(count, 1, 4))
    world[::7, :, 1], world[5], world[6] = 0, 0, np.eye(3, 4)
    world[1::9, :, 2] = world[1::9, :, 0] * (1 + random.normal(size=world[1::9, :, 0].shape) / 100)
    return tr.Scene([tr.Object(mesh, transform=matrix) for matrix in world])


def rows_in(device, buffer, row):
    return device.read(buffer, buffer.size - buffer.size % words_in(row)).view(row_type(row))


@pytest.mark.parametrize("order", ["scene", "shuffled"])
def test_the_device_makes_the_hosts_tables_word_for_word(gpu, order, monkeypatch):
    workspace, table = tr.Renderer((65, 33), gpu)._workspace(), SceneTable(awkward_scene(1500).objects)
    random = np.random.default_rng(1)
    for camera in tr.Camera.look_at((3, 1e4, 5), (0, 0, 0)), tr.Camera.orthographic((1, 2, 3), (0, 0, 0), height=5):
        chosen = np.flatnonzero(random.random(1500) < 0.8)
        drawn = pass_of(
            SceneView(table, camera, (65, 33)),
            chosen if order == "scene" else random.permutation(chosen),
            tr.Pipeline(),
        )
        plan, made = Plan(drawn, ("color",), carried_by(("color",)), clears=True), {}
        for least in 1, 10**9:
            monkeypatch.setattr(tables, "LEAST_TO_MIRROR", least)
            maker = tables.Tables(workspace, plan)
            assert (maker._camera is not None) == (least == 1)
            geometry, placements, _ = maker.of(maker.rows.cut(301, 1400, 10**9))  # it cuts its first and last draw
            draws = rows_in(workspace.device, geometry.draws, Draw)[: geometry.draw_count]
            transforms = rows_in(workspace.device, geometry.transforms, Transform)
            placed = rows_in(workspace.device, placements, Placement)
            made[least] = transforms[draws["placement"]].tobytes(), placed[draws["placement"]].tobytes()
            draws["placement"] = 0
            made[least] += (draws.tobytes(),)
        assert geometry.draw_count == 701 and made[1] == made[10**9]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_matrix_that_overflows_is_refused_among_many_objects_too(gpu):
    scene, camera = awkward_scene(300), tr.Camera.look_at((3, 4, 5), (0, 0, 0))
    scene.objects[9].transform = np.c_[np.full((3, 3), 1.7e308), np.zeros(3)]
    with pytest.raises(tr.Error, match="overflows"):
        tr.Renderer((8, 8), gpu).render(
            tr.Scene([*scene.objects, *[scene.objects[6].mesh] * 300]), camera, outputs=["depth"]
        )
