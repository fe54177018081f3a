"""The CPU's sieve changes no byte and no statistic. Its thresholds are lowered, so that the reference can keep up."""

import gc
from random import Random

import numpy as np
import pytest
import reference

import taichi_raster as tr
from exact import scenes, states
from exact.compare import Pair, differences
from taichi_raster.backend import runtime
from taichi_raster.kernels import constants
from taichi_raster.kernels.records import Room
from taichi_raster.render.memory import capacity
from taichi_raster.render.prepare import plan
from taichi_raster.render.schedules import sieve

SIZE = (23, 17)
NEAREST = ("depth", "linear_depth", "object_id", "triangle_id")


@pytest.fixture(autouse=True)
def every_scene_is_heavy_and_dense(monkeypatch):
    monkeypatch.setattr(plan, "HEAVY", 0)
    monkeypatch.setattr(sieve, "DENSE", 0)


def ball(rng, material, rings=14):
    """Closed, and perhaps bumpy. A small one has its triangles in no order."""
    height, turn = np.meshgrid(
        np.linspace(0, np.pi, rings + 1), np.linspace(0, 2 * np.pi, 2 * rings + 1), indexing="ij"
    )
    points = np.stack([np.sin(height) * np.cos(turn), np.cos(height), np.sin(height) * np.sin(turn)], -1).reshape(-1, 3)
    points = points * scenes.uniform(rng, 1, 1 + rng.choice([0, 0.1]), len(points), 1)
    corners = scenes.grid_triangles(2 * rings, rings).tolist()
    if rings < 20:
        rng.shuffle(corners)
    return tr.Mesh(points, corners, uvs=points[:, :2], material=material)


def balls(rng, material=scenes.solid, *, unit=1.0, away=0.0, perspective=True):
    """Some hide others, one is mirrored, and two are in the same place, where each depth is a tie."""
    centre, mesh = scenes.uniform(rng, -away, away, 3), ball(rng, material(rng))
    places = [np.c_[np.diag(scale) * unit, centre + scenes.uniform(rng, -unit, unit, 3)] for scale in SCALES]
    objects = [tr.Object(mesh, transform=place) for place in [*places, places[0]]]
    objects.insert(1, tr.Object(ball(rng, material(rng), 4), transform=places[2]))
    return tr.Scene(objects), scenes.camera_at(rng, centre, 2 * unit, perspective)


SCALES = (1.2, 1.2, 1.2), (-0.4, 0.5, 0.6), (1, 0.8, 0.01)


def first_frame(size, scene, camera, pipeline=tr.Pipeline(), outputs=NEAREST):  # noqa: B008 - it is frozen
    """A renderer whose statistics were read counts them at once in its next frame, and so drops nothing unseen."""
    return Pair(size).render(scene, camera, pipeline, outputs)


@pytest.mark.parametrize("seed", range(10))
def test_views_of_balls(seed):
    rng = Random(seed)
    options = [{}, {"unit": 1e-6}, {"unit": 1e9}, {"away": 1e5}, {"perspective": False}][seed % 5]
    pipeline = states.pipeline(rng, states.storage(rng), prepass=False, depth_write=True, depth_clear=None)
    first_frame(rng.choice([SIZE, (5, 4), (40, 33)]), *balls(rng, scenes.solid_or_blended, **options), pipeline)


@pytest.mark.parametrize("kind", [*scenes.KINDS, scenes.terrain], ids=lambda kind: kind.__name__)
def test_broken_and_extreme_scenes(kind):
    rng = Random(kind.__name__)
    for _ in range(1 if kind is scenes.terrain else 5):
        first_frame(SIZE, *kind(rng), states.pipeline(rng, states.storage(rng)))


@pytest.mark.parametrize(
    ("settings", "outputs"),
    [
        ({}, ("depth_complexity", "overdraw", "quad_overdraw")),
        ({}, ("objects",)),
        ({"prepass": True}, ("overdraw", "triangle_id")),
        ({"schedule": "atomic"}, NEAREST),
        ({"samples": 4, "depth_format": "d24fs8", "stencil": tr.Stencil(depth_pass="invert")}, ("stencil", *NEAREST)),
    ],
    ids=str,
)
def test_outputs_that_can_tell_what_is_hidden(settings, outputs):
    first_frame(SIZE, *balls(Random(11)), tr.Pipeline(**settings), outputs)


def test_holes_in_a_cut_out_hide_nothing():
    leaves = tr.Material(
        texture=tr.Texture(np.indices((8, 8, 4)).sum(axis=0).astype(np.uint8) % 2 * 255), alpha_mode="mask"
    )
    first_frame(SIZE, *balls(Random(12), lambda rng: leaves))


def test_views_of_a_batch():
    rng = Random(13)
    scene, cameras = balls(rng)[0], [scenes.camera_at(rng, np.zeros(3), 2.0) for _ in range(3)]
    batch = tr.Renderer(SIZE).render_batch(scene, cameras, outputs=NEAREST)
    for frame in batch:
        assert differences(frame, reference.Renderer(SIZE).render(scene, frame.camera, tr.Pipeline())) == []


def test_batches_that_cut_a_mesh_and_phases_that_overflow(monkeypatch):
    tiny = capacity.CPU_LIMITS._replace(batch_triangles=500, room=Room(pieces=40, entries=60, cells=4, nodes=300))
    monkeypatch.setattr(capacity, "CPU_LIMITS", tiny)
    first_frame((40, 33), *balls(Random(14)))


def test_colour_is_that_of_a_frame_without_a_sieve(monkeypatch):
    view = balls(Random(15), scenes.solid_or_blended)
    sifted = tr.Renderer(SIZE).render(*view).color
    monkeypatch.setattr(plan, "HEAVY", 1 << 40)
    np.testing.assert_array_equal(sifted, tr.Renderer(SIZE).render(*view).color)
    assert len(np.unique(sifted)) > 20


@pytest.mark.parametrize("event", ["the scene changes", "the renderer goes", "the runtime ends"])
def test_statistics_that_were_put_off_are_those_of_their_own_frame(event):
    (scene, camera), renderer = balls(Random(16)), tr.Renderer(SIZE)
    expected = reference.Renderer(SIZE).render(scene, camera, tr.Pipeline())
    frames = [renderer.render(scene, camera, outputs=NEAREST), *renderer.render_batch(scene, [camera], outputs=NEAREST)]
    scene.objects[0].transform, scene.objects[1].visible = np.eye(4), False
    renderer.render(scene, camera, outputs=NEAREST)
    if event == "the renderer goes":
        del renderer
        gc.collect()
    elif event == "the runtime ends":
        runtime.running().rescue()
    assert [differences(frame, expected) for frame in frames] == [[], []]


def test_hardly_any_of_what_is_behind_a_wall_is_binned(monkeypatch):
    listed, sort = [], sieve.Sieve.sort

    def counting(self, stage, room):
        bins = sort(self, stage, room)
        listed.append(int(self.device.read(stage.out.status)[constants.ENTRIES]))
        return bins

    monkeypatch.setattr(sieve.Sieve, "sort", counting)
    wall = tr.Mesh([(-9, -9, 2), (9, -9, 2), (0, 9, 2)], [0, 1, 2])
    scene, camera = tr.Scene([ball(Random(0), tr.Material(), 60), wall]), tr.Camera.look_at((0, 0, 4), (0, 0, 0))
    renderer = tr.Renderer((32, 32))
    frame = renderer.render(scene, camera, outputs=["object_id"])
    if renderer._workspace().device.is_host:
        assert 0 < sum(listed) < frame.stats["triangles_rasterized"] / 100
    assert (frame.object_id == 1).all() and frame.stats["triangles_rasterized"] > 5000
