"""Frames whose answers follow from the definitions alone, without the reference."""

from random import Random

import numpy as np
import pytest

import taichi_raster as tr
from exact import scenes, states, triangles
from exact.compare import EXACT, ORDER_FREE, affordable
from taichi_raster.pipeline import FUNCTIONS

SCHEDULES = [("tiled", EXACT), ("atomic", ORDER_FREE)]
ANY_RANGE = (1, 2)


def wall(half, distance, **options):
    corners = [(x, y, -distance) for y in (-half, half) for x in (-half, half)]
    return tr.Mesh(corners, scenes.grid_triangles(1, 1), **options)


def looking_ahead(**planes):
    return tr.Camera.look_at((0, 0, 0), (0, 0, -1), **planes)


def jittered_grid(rng, cells, step):
    """(N, 2) points from -cells / 2 to cells / 2, each moved by a few multiples of `step`, too little to fold."""
    points = np.indices((cells + 1, cells + 1)).reshape(2, -1).T[:, ::-1] - cells / 2
    return points + np.rint(scenes.uniform(rng, -0.19, 0.19, *points.shape) / step) * step


@pytest.mark.parametrize(("schedule", "outputs"), SCHEDULES)
@pytest.mark.parametrize("cell", [4, 8, 30000])
def test_a_mesh_that_tiles_the_screen_covers_each_pixel_once(backend, schedule, outputs, cell):
    """Vertices lie on pixel centres and corners. The largest cells reach beyond the guard band."""
    rng, size = Random(cell), (128, 64)
    points = jittered_grid(rng, 36, 1 / 8) * cell + (64.5, 32.5)
    clip = [triangles.at_pixel(size, x, y, rng.random(), 2 ** rng.randint(-3, 3)) for x, y in points]
    frame = tr.Renderer(size, backend).rasterize(
        clip, scenes.grid_triangles(36, 36), tr.Pipeline(schedule=schedule), outputs=outputs, depth_range=ANY_RANGE
    )
    assert (frame.depth_complexity == 1).all()
    assert (frame.stats["triangles_clipped"] > 0) == (cell > 16384)


@pytest.mark.parametrize(("schedule", "outputs"), SCHEDULES)
@pytest.mark.parametrize("away", [0, 1e5])
def test_a_clipped_ground_in_several_objects_covers_each_pixel_once(backend, schedule, outputs, away):
    rng, renderer = Random(away), tr.Renderer((97, 61), backend)
    for cell in affordable(backend, [400, 5, 0.7]):
        positions = np.insert(jittered_grid(rng, 40, 1e-3) * cell, 1, 0, axis=1)
        corners = scenes.grid_triangles(40, 40)
        owners = np.array([rng.randrange(5) for _ in corners])
        place = np.eye(4)
        place[:3, 3] = away
        scene = tr.Scene(tr.Object(tr.Mesh(positions, corners[owners == k]), transform=place) for k in range(5))
        eye = np.array([0.1, 1, 0.2]) + away
        camera = tr.Camera.look_at(eye, eye + np.array([0.5, -1, -0.6]), near=0.01, far=100)
        frame = renderer.render(scene, camera, tr.Pipeline(schedule=schedule), outputs=outputs)
        assert (frame.depth_complexity == 1).all()
        assert frame.stats["triangles_clipped"] > 0 or cell < 1


@pytest.mark.parametrize(("schedule", "outputs"), SCHEDULES)
@pytest.mark.parametrize("count", [1000, 3000])
def test_stacked_layers_all_count(backend, schedule, outputs, count):
    drawn = triangles.layers(np.linspace(0.9, 0.1, count))
    frame = tr.Renderer((9, 3), backend).rasterize(
        *drawn, tr.Pipeline(schedule=schedule), outputs=outputs, depth_range=ANY_RANGE
    )
    for name in "depth_complexity", "overdraw", "quad_overdraw", "hiz_overdraw", "hiz_quad_overdraw":
        assert name not in outputs or (frame[name] == count).all(), name
    assert (frame.triangle_id == count - 1).all()


@pytest.mark.parametrize(("schedule", "outputs"), SCHEDULES)
def test_more_triangles_on_one_pixel_than_a_driver_loops_over(backend, schedule, outputs):
    """Some versions of lavapipe silently end a thread's loops after 65,535 turns."""
    count, size = 70000, (4, 4)
    corners = np.array([triangles.at_pixel(size, x, y) for x, y in ((1.2, 2.2), (1.9, 2.3), (1.4, 2.9))])
    clip = np.tile(corners, (count, 1))
    clip[:, 2] = np.linspace(0.9, 0.1, count).repeat(3)
    frame = tr.Renderer(size, backend).rasterize(
        clip, np.arange(3 * count), tr.Pipeline(schedule=schedule), outputs=outputs, depth_range=ANY_RANGE
    )
    assert frame.depth_complexity[2, 1] == frame.depth_complexity.sum() == count
    assert frame.triangle_id[2, 1] == count - 1
    if schedule == "tiled":
        assert frame.overdraw[2, 1] == frame.hiz_overdraw[2, 1] == frame.objects["quads"][0] == count
        assert frame.stats["quad_overdraw"]["mean"] == frame.stats["hiz_quad_overdraw"]["mean"] == 4 * count


@pytest.mark.parametrize(("depth_format", "top"), [("d24s8", 255), ("d24x4s4", 15), ("d15s1", 1)])
def test_the_stencil_counts_depth_complexity_then_saturates_or_wraps(depth_format, top):
    rng, size = Random(1), (600, 2)
    steps = (
        [triangles.at_pixel(size, *at, rng.random()) for at in ((x, -1), (x, 3000), (9000, -1))] for x in range(600)
    )
    drawn, renderer = triangles.as_arrays(steps), tr.Renderer(size)
    complexity = np.tile(np.arange(1, 601), (2, 1))
    for operation, expected in ("incr_sat", np.minimum(complexity, top)), ("incr", complexity % (top + 1)):
        pipeline = tr.Pipeline(
            depth_format=depth_format, stencil=tr.Stencil(depth_fail=operation, depth_pass=operation)
        )
        frame = renderer.rasterize(*drawn, pipeline, outputs=EXACT, depth_range=ANY_RANGE)
        assert (frame.depth_complexity == complexity).all() and (frame.stencil == expected).all()
        assert frame.stats["hiz"] == {"enabled": False, "reason": "a failing fragment can change the stencil"}


def test_a_cut_out_fragment_is_shaded_but_runs_no_stencil_operation():
    clear = tr.Material((1, 1, 1, 0.1), alpha_mode="mask")
    scene = tr.Scene([wall(9, 2), wall(9, 1, material=clear), wall(9, 3, material=clear)])
    counting = tr.Stencil(depth_fail="incr", depth_pass="incr")
    pipeline = tr.Pipeline(stencil=counting, samples=4, depth_format="d24fs8")
    frame = tr.Renderer((1, 1)).render(scene, looking_ahead(), pipeline, outputs=EXACT)
    assert (frame.stencil.item(), frame.object_id.item()) == (1, 0)
    assert frame.objects["samples_passed"].tolist() == [4, 0, 0]
    assert (frame.objects["discarded"] > 0).tolist() == [False, True, False]


@pytest.mark.parametrize(("far", "nearest_part", "percent"), [(100, 0.10, 91.7), (1000, 0.02, 95.3)])
def test_the_nearest_part_of_the_distance_takes_most_of_the_z_range(far, nearest_part, percent):
    distance = 1 + nearest_part * (far - 1)
    scene = tr.Scene([wall(far, distance)])
    frame = tr.Renderer((8, 8)).render(scene, looking_ahead(near=1, far=far), outputs=EXACT)
    assert (np.round(100 * frame.depth.astype(float), 1) == percent).all()
    assert np.abs(frame.depth.astype(float) - far / (far - 1) * (1 - 1 / distance)).max() < 2 * 2**-24
    assert np.allclose(frame.linear_depth, distance, rtol=1e-5)


@pytest.mark.parametrize(
    ("depth_format", "depth_mode", "winner"), [("d16", "z", 0), ("d16", "w", 1), ("d32f", "reversed_z", 1)]
)
def test_two_walls_half_a_metre_apart_at_900_metres(depth_format, depth_mode, winner):
    scene = tr.Scene([wall(2000, 900.5), wall(2000, 900)])
    pipeline = tr.Pipeline(depth_format=depth_format, depth_mode=depth_mode)
    frame = tr.Renderer((16, 9)).render(scene, looking_ahead(near=0.1, far=1000), pipeline, outputs=EXACT)
    assert (frame.object_id == winner).all()


def test_functions_masks_and_references_compile_nothing():
    rng, renderer, drawn = Random(1), tr.Renderer((8, 8)), triangles.layers([0.5, 0.2])

    def kernels_after(func, stencil):
        renderer.rasterize(*drawn, tr.Pipeline(depth_func=func, stencil=stencil), outputs=EXACT, depth_range=ANY_RANGE)
        return len(renderer._framebuffer._workspace.device.compiled)

    kernels_after("less", tr.Stencil())
    with_and_without_hiz = kernels_after("greater", tr.Stencil())
    for func in FUNCTIONS * 4:
        assert kernels_after(func, states.stencil_face(rng, spares_hiz=rng.random() < 0.5)) == with_and_without_hiz
