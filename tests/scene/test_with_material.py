"""A mesh in another material."""

import numpy as np
import pytest

import taichi_raster as tr
from taichi_raster.backend.importing import ti
from taichi_raster.render.memory.captured import Captured

RED, GREEN, BLUE = (tr.Material(color, unlit=True) for color in [(1, 0, 0), (0, 1, 0), (0, 0, 1)])
LEFT = np.array([(0, -9, 0), (0, 9, 0), (-9, 0, 0)], np.float32)
CAMERA = tr.Camera.look_at((0, 0, 2), (0, 0, 0))


def halves():
    return tr.Mesh.join([tr.Mesh(LEFT, [0, 1, 2], material=RED), tr.Mesh(-LEFT, [0, 1, 2], material=BLUE)])


def colors(renderer, scene):
    return set(map(tuple, renderer.render(scene, CAMERA).color[..., :3].reshape(-1, 3).tolist()))


@pytest.mark.parametrize(
    ("make", "before"),
    [
        (halves, {(255, 0, 0), (0, 0, 255)}),
        (lambda: halves().with_positions(2 * halves().positions), {(255, 0, 0), (0, 0, 255)}),
        (lambda: tr.Particles([(0, 0, 0)], 9, material=RED), {(255, 0, 0)}),
    ],
)
def test_a_renderer_that_drew_the_old_mesh_draws_the_new_one(make, before):
    renderer, scene = tr.Renderer((16, 16)), tr.Scene([old := make()])
    assert colors(renderer, scene) == before
    new = scene.objects[0].mesh = old.with_material(GREEN)
    assert colors(renderer, scene) == {(0, 255, 0)}
    assert type(new) is type(old) and new.triangles is old.triangles
    assert new.centers is old.centers if isinstance(old, tr.Particles) else new.positions is old.positions
    assert [part[:2] for part in new.parts] == [part[:2] for part in old.parts]
    scene.objects[0].mesh = old
    assert colors(renderer, scene) == before


def test_vertices_on_a_gpu_stay_there(gpu, monkeypatch):
    renderer = tr.Renderer((16, 16), gpu)
    points = ti.ndarray(ti.f32, (6, 3))
    points.from_numpy(np.concatenate([LEFT, -LEFT]))
    monkeypatch.setattr(Captured, "to_numpy", lambda _: pytest.fail("the vertices came to the host"))
    mesh = tr.Mesh(points, np.arange(6), material=RED)
    for material, covered in [
        (RED, 256),
        (tr.Material(double_sided=False), 256),
        (tr.Material((1, 1, 1, 0), None, "mask"), 0),
    ]:
        frame = renderer.render(tr.Scene([mesh.with_material(material)]), CAMERA, outputs=["object_id"])
        assert (frame.object_id == 0).sum() == covered


def test_it_takes_only_a_material():
    with pytest.raises(tr.Error, match="material must be a Material, not tuple"):
        halves().with_material((1, 0, 0))
