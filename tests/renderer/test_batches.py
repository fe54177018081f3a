"""A batch as its user meets it. Its exact outputs are compared with the reference in the exact suite."""

import gc
import pickle
import tracemalloc
from collections import Counter

import numpy as np
import pytest

import taichi_raster as tr
from taichi_raster.backend.device import Device
from taichi_raster.errors import InvalidArgument, MissingOutput
from taichi_raster.render.outputs import DECLARED, OUTPUTS

SIZE = (50, 34)
IMAGES = [name for name in OUTPUTS if DECLARED[name].dtype]


@pytest.fixture(scope="module")
def city():
    return tr.load("builtin:city")


def turning(scene, count):
    return [scene.cameras[0].turned(360 * index / count) for index in range(count)]


def assert_same(frame, expected):
    for name in set(IMAGES) & set(expected.outputs):
        assert frame[name].shape == expected[name].shape and frame[name].tobytes() == expected[name].tobytes(), name
    assert frame.stats == expected.stats


def test_every_output_has_the_bytes_of_render(backend, city):
    renderer, cameras = tr.Renderer(SIZE, backend), turning(city, 3)
    batch = renderer.render_batch(city, cameras, outputs=OUTPUTS, background=(1, 2, 3, 4))
    for view, camera in enumerate(cameras):
        frame = renderer.render(city, camera, outputs=OUTPUTS, background=(1, 2, 3, 4))
        assert_same(batch[view], frame)
        assert batch.objects[view].rows() == frame.objects.rows() and batch[view].camera is camera
        assert all(map(np.array_equal, batch.hiz[view], frame.hiz))
    for name in "color", "mask", "linear_depth", "position":
        assert batch[name].shape[:3] == (3, 34, 50) and batch[name].flags.c_contiguous
        assert batch.device(name).to_numpy().tobytes() == batch[name].tobytes(), name
        assert batch[1].device(name).to_numpy().tobytes() == batch[name][1].tobytes(), name


def test_times_pose_an_animated_and_blended_scene_for_each_view():
    scene, renderer, times = tr.load("builtin:particles"), tr.Renderer(SIZE), [0.0, 1.5, 1.5, 0.25]
    batch = renderer.render_batch(scene, None, outputs=["color", "overdraw"], time=times)
    for frame, time in zip(batch, times, strict=True):
        assert_same(frame, renderer.render(scene, outputs=["color", "overdraw"], time=time))
    assert len({image.tobytes() for image in batch.color}) == 3


def test_occlusion_culling_is_that_of_render(city):
    renderer, cameras, pipeline = tr.Renderer(SIZE), turning(city, 2), tr.Pipeline(occlusion="hiz")
    for frame in renderer.render_batch(city, cameras, pipeline, outputs=["object_id"]):
        assert_same(frame, tr.Renderer(SIZE).render(city, frame.camera, pipeline, outputs=["object_id"]))


def test_launches_do_not_grow_with_the_views(backend, monkeypatch):
    scene, renderer, launches = tr.load("builtin:walls"), tr.Renderer((32, 32), backend), Counter()
    monkeypatch.setattr(Device, "_launch", lambda *given, run=Device._launch: launches.update([views]) or run(*given))
    for views in 0, 2, 40:  # the first uploads the scene
        renderer.render_batch(scene, [scene.cameras[0]] * (views or 40), outputs=["overdraw", "color"]).color  # noqa: B018
    assert 0 < launches[40] <= launches[2] + 2


def test_memory_grows_only_by_the_outputs(city):
    def peak(views):
        renderer, cameras = tr.Renderer((128, 128)), turning(city, views)
        gc.collect()
        tracemalloc.start()
        depth = renderer.render_batch(city, cameras, outputs=["depth"]).depth
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most - depth.nbytes

    peak(1)
    assert peak(1500) < 1.25 * peak(150)


def test_it_is_a_sequence_of_frames(city):
    cameras = turning(city, 4)
    batch = tr.Renderer(SIZE).render_batch(city, iter(cameras), outputs=["depth"])
    assert [frame.camera for frame in batch] == list(batch.cameras) == cameras
    assert batch[-1].camera is batch[np.int64(3)].camera is cameras[3]
    assert [frame.camera for frame in batch[1::2]] == cameras[1::2]
    assert isinstance(batch[0], tr.Frame) and np.shares_memory(batch[2].depth, batch.depth)
    assert repr(batch) == "<FrameBatch of 4 views 50x34 with depth>" and "depth" in batch
    with pytest.raises(IndexError, match="no view 4 in a batch of 4"):
        batch[4]
    with pytest.raises(MissingOutput, match=r"this batch was rendered without mask.*\['depth', 'mask'\]"):
        batch.mask  # noqa: B018


def test_a_batch_and_one_of_its_frames_can_be_pickled(city):
    batch = tr.Renderer(SIZE).render_batch(city, turning(city, 20), outputs=["overdraw"])
    whole, one = pickle.dumps(batch), pickle.dumps(batch[7])
    assert_same(pickle.loads(whole)[7], batch[7])
    assert_same(pickle.loads(one), batch[7])
    assert len(one) < len(whole) / 10


def test_no_cameras_give_empty_arrays(city):
    batch = tr.Renderer(SIZE).render_batch(city, [], outputs=["color", "objects"])
    assert (len(batch), batch.color.shape, batch.color.dtype, batch.objects) == (0, (0, 34, 50, 4), np.uint8, [])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda scene, camera: ([scene] * 2, [camera] * 3, {}), "2 in scene and 3 in cameras"),
        (lambda scene, camera: (scene, [camera] * 3, {"time": [0, 1]}), "3 in cameras and 2 in time"),
        (lambda scene, camera: (scene, [camera, "front"], {}), "each of cameras must be a Camera"),
        (lambda scene, camera: ("room.glb", [camera], {}), "scene must be a Scene"),
        (lambda scene, camera: (scene, [camera], {"time": [np.nan]}), "time must be"),
    ],
)
def test_bad_input_is_named(city, given, message):
    *arguments, options = given(city, city.cameras[0])
    with pytest.raises(InvalidArgument, match=message):
        tr.Renderer(SIZE).render_batch(*arguments, **options)


def test_another_size_count_of_views_or_of_threads_compiles_nothing(backend, city, caplog):
    outputs = ["color", "overdraw", "linear_depth"]
    tr.Renderer((16, 16), backend, threads=1).render(city, outputs=outputs).linear_depth  # noqa: B018
    with caplog.at_level("INFO", "taichi_raster"):
        for size, threads in ((320, 180), None), ((3, 70), 2):
            renderer = tr.Renderer(size, backend, threads=threads)
            assert renderer.render(city, outputs=outputs).linear_depth.any()
            assert renderer.render_batch(city, turning(city, 2), outputs=outputs).linear_depth.any()
    assert caplog.messages == []
