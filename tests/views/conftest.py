"""Frames made from plain arrays, so that views are tested apart from the renderer."""

import numpy as np
import pytest

from taichi_raster import Camera, Frame, Pipeline
from taichi_raster.render.contents import HostContents

CAMERA = Camera.look_at((0, 0, 0), (0, 0, -1), near=1, far=10_000)


def _make_frame(pipeline=None, camera=CAMERA, **arrays):
    height, width = next(array for name, array in arrays.items() if name != "hiz").shape[:2]
    contents = HostContents(arrays, {}, [])
    return Frame(size=(width, height), pipeline=pipeline or Pipeline(), camera=camera, contents=contents)


@pytest.fixture
def make_frame():
    return _make_frame


@pytest.fixture
def empty_frame():
    """Makes a frame of a given size in which every output says that nothing was drawn."""

    def make(width, height):
        def full(value, dtype, *channels):
            array = np.full((height, width, *channels), value, dtype)
            array.flags.writeable = False
            return array

        counters = "depth_complexity overdraw discarded quad_overdraw hiz_overdraw hiz_quad_overdraw shading_cost"
        return _make_frame(
            **{name: full(0, np.int32) for name in counters.split()},
            **{name: full(0, np.float32) for name in ("sample_overdraw", "quad_occupancy", "triangle_size")},
            **{name: full(-1, np.int32) for name in ("object_id", "triangle_id")},
            **{name: full(np.inf, np.float32) for name in ("linear_depth", "wireframe")},
            **{name: full(0, np.float32, 3) for name in ("normal", "view_normal", "position", "barycentric")},
            mask=full(False, bool),
            linear_color=full(0, np.float32, 4),
            albedo=full(0, np.uint8, 4),
            uv=full(0, np.float32, 2),
            mip_level=full(-1, np.float32),
            depth=full(1, np.float32),
            hiz=[np.ones((-(-height // 8), -(-width // 8)), np.float32)],
            stencil=full(0, np.uint8),
            color=full((188, 208, 230, 255), np.uint8, 4),
        )

    return make
