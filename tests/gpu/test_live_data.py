"""A simulation's fields, of any shape, give the frames of the same numbers in NumPy, and stay on the GPU."""

import matplotlib
import numpy as np
import pytest

import taichi_raster as tr
from taichi_raster.backend.importing import ti
from taichi_raster.render.memory.captured import Captured

SIZE, CAMERA = (45, 35), tr.Camera.look_at((0, 0, 4), (0, 0, 0))
RANDOM = np.random.default_rng(0)
SHEET = np.dstack([*np.meshgrid(*[np.linspace(-1.5, 1.5, 6)] * 2), RANDOM.normal(0, 0.2, (6, 6))]).astype(np.float32)
HEAT, TINTS = RANDOM.random((6, 6), np.float32), RANDOM.random((6, 6, 3), np.float32)
TRIANGLES = np.vstack([RANDOM.integers(0, 36, (9, 3)), np.full((3, 3), -7)]).astype(np.int32)
"""The last three are not in use."""


def in_a_field(array, vectors=True):
    kind = ti.i32 if array.dtype == np.int32 else ti.f32
    made = ti.Vector.field(array.shape[-1], kind, array.shape[:-1]) if vectors else ti.field(kind, array.shape)
    made.from_numpy(array)
    return made


def cloth(given):
    obj = tr.Object(tr.Mesh.grid(given(SHEET / 2)))
    obj.update(positions=given(SHEET), colors=tr.Scalars(given(HEAT, False), "magma"))
    return obj


def surface(given):
    obj = tr.Object(tr.Mesh(given(SHEET / 2), [0, 1, 2], normals="smooth"))
    obj.update(positions=given(SHEET), triangles=given(TRIANGLES), count=9, colors=given(TINTS))
    return obj


def points(given):
    obj = tr.Object(tr.Points(given(SHEET[..., :2].copy()), radius=0.1))
    obj.update(radius=given(HEAT / 3, False), colors=given(TINTS), count=20)
    return obj


def lines(given):
    obj = tr.Object(tr.Lines(given(SHEET), colors=tr.Scalars(given(HEAT, False), min=0, max=2)))
    obj.update(edges=given(TRIANGLES[:, :2].copy()), count=9)
    return obj


@pytest.mark.parametrize("make", [cloth, surface, points, lines])
def test_fields_give_what_arrays_give(gpu, make, monkeypatch):
    renderer, outputs = tr.Renderer(SIZE, gpu), ["color", "depth", "triangle_id"]
    monkeypatch.setattr(Captured, "to_numpy", lambda _: pytest.fail("an array came to the host"))
    got, expected = (
        renderer.render(tr.Scene([make(given)]), CAMERA, outputs=outputs)
        for given in (in_a_field, lambda array, *_: array)
    )
    assert np.array_equal(got.depth, expected.depth) and np.array_equal(got.triangle_id, expected.triangle_id)
    assert np.abs(got.color.astype(int) - expected.color).max() <= 1 and (got.triangle_id >= 0).sum() > 80


def test_the_number_in_use_holds_until_it_is_given_again():
    obj, counter = tr.Object(tr.Points(SHEET, radius=0.2)), np.array(5)
    renderer, scene = tr.Renderer(SIZE), tr.Scene([obj])
    for arrays, expected in [
        ({"count": counter}, 5),
        ({"positions": -SHEET}, 5),
        ({"count": 0}, 0),
        ({"count": 36}, 36),
    ]:
        obj.update(**arrays)
        ids = renderer.render(scene, CAMERA, outputs=["triangle_id"]).triangle_id
        assert set(ids[ids >= 0]) == set(range(expected))


def test_scalars_take_matplotlibs_colours_and_nan_is_grey():
    values = tr.Scalars([2, 3, 6, 99, np.nan], "plasma", min=2, max=6)
    shown = tr.Points(np.zeros((5, 3)), colors=values).colors[:, :3]
    shown = np.where(shown < 0.0031308, 12.92 * shown, 1.055 * shown ** (1 / 2.4) - 0.055)
    np.testing.assert_allclose(
        shown, [*matplotlib.colormaps["plasma"]([0, 0.25, 1, 1.0])[:, :3], [0.5] * 3], atol=0.006
    )


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"count": 13}, "count"),
        ({"triangles": TRIANGLES}, "index -7 of triangle 9"),
        ({"positions": SHEET[:2]}, "12 positions now, but 36 colors"),
        ({"colours": TINTS}, "colors"),
    ],
)
def test_a_bad_update_is_named_and_changes_nothing(arrays, message):
    obj = surface(lambda array: array)
    before = obj.mesh
    with pytest.raises(tr.Error, match=message):
        obj.update(**arrays)
    assert obj.mesh is before
