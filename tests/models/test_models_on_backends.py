"""Whole scenes give the same bytes on two backends and in both schedules.

TAICHI_RASTER_TEST_SIZE=1920x1080 runs them at full size, which takes minutes on a software Vulkan driver.
"""

import functools
import os

import numpy as np
import pytest

import taichi_raster as tr
from taichi_raster.render.outputs import COUNTERS

SIZE = tuple(map(int, os.environ.get("TAICHI_RASTER_TEST_SIZE", "322x181").split("x")))
ORDER_FREE = ("depth_complexity", "depth", "object_id", "triangle_id")
SCENES = {
    "bistro": "scenes/bistro/bistro.gltf",
    "zdm2": "scenes/zdm2/zdm2.glb",
    "koala": "dense/koala/koala.obj",
    "truck_town": "scenes/truck_town/truck_town.gltf",
    "foliage": "builtin:foliage",
    "fox": "gltf/Fox/glTF-Binary/Fox.glb",
}


@functools.cache
def frames(path, backend):
    """By schedule. They are kept, so that the other backend's test need not switch back to this one."""
    scene, renderer = tr.load(path), tr.Renderer(SIZE, backend)
    camera = tr.Camera.look_at((-24.1, 2.9, 0), (-7.9, 2.9, 5.1)) if "zdm2.glb" in path else None
    outputs = {"tiled": (*ORDER_FREE, *COUNTERS, "color"), "atomic": ORDER_FREE}
    return {
        schedule: renderer.render(scene, camera, tr.Pipeline(schedule=schedule), outputs=names, time=0.7)
        for schedule, names in outputs.items()
    }


@pytest.mark.parametrize("name", SCENES)
def test_the_same_bytes(request, backend, name):
    path = SCENES[name] if name == "foliage" else str(request.getfixturevalue("assets") / SCENES[name])
    expected = frames(path, os.environ["TAICHI_RASTER_BACKEND"])["tiled"]
    assert (expected.object_id >= 0).mean() > 0.03
    assert expected.discarded.any() == (name in ("truck_town", "foliage"))
    for schedule, frame in frames(path, backend).items():
        assert frame.stats["backend"] == backend.partition(":")[0]
        for output in frame.outputs:
            tolerance = 1 if output == "color" else 0
            np.testing.assert_allclose(frame[output], expected[output], 0, tolerance, err_msg=f"{output}, {schedule}")


def test_the_fox_is_compared_in_motion(assets):
    path = str(assets / SCENES["fox"])
    posed = frames(path, os.environ["TAICHI_RASTER_BACKEND"])["tiled"]
    at_rest = tr.Renderer(SIZE).render(tr.load(path), posed.camera, outputs=["triangle_id"])
    assert (posed.triangle_id != at_rest.triangle_id).mean() > 0.003
