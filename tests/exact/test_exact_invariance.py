"""What must not change a result: the other outputs, hi-z's shortcuts, the device's limits and the threads."""

from collections import Counter
from random import Random

import numpy as np
import pytest
import reference

import taichi_raster as tr
from exact import scenes, triangles
from exact.compare import EXACT, ORDER_FREE, Pair, differences
from taichi_raster.kernels import constants
from taichi_raster.kernels.records import Room
from taichi_raster.render.draw import Drawing
from taichi_raster.render.memory import capacity
from taichi_raster.render.memory.ledger import Ledger
from taichi_raster.render.schedules import strips

SIZE = (81, 70)


@pytest.fixture
def statuses(monkeypatch):
    """Gives a word of the status of each batch that was drawn."""
    buffers, enter = [], Ledger.enter

    def entering(self, cut, status, room, **options):
        buffers.append((self._device, status))
        enter(self, cut, status, room, **options)

    monkeypatch.setattr(Ledger, "enter", entering)
    return lambda word: [int(device.read(status, word + 1)[word]) for device, status in buffers]


def behind_a_wall(rng, size):
    """A wall over all but the frame's right edge, with triangles behind it, through it and before it."""
    wall = [triangles.at_pixel(size, x, y, 0.8) for x, y in ((-900, 30), (size[0] - 5, -900), (size[0] - 5, 900))]
    return triangles.as_arrays([wall, *triangles.soup(rng, size), *triangles.intersecting(rng, size)])


@pytest.fixture(scope="module")
def walled():
    drawn = behind_a_wall(Random(1), SIZE)
    return drawn, reference.Renderer(SIZE).rasterize(*drawn, tr.Pipeline(), depth_range=(0.5, 20))


def check_alone(backend, walled, output, statuses):
    (drawn, expected), renderer = walled, tr.Renderer(SIZE, backend)
    frame = renderer.rasterize(*drawn, outputs=[output], depth_range=(0.5, 20))
    assert differences(frame, expected) == []
    blocks, regions = (statuses(word)[-1] for word in (constants.SKIPPED_STAMPS, constants.SKIPPED_ENTRIES))
    if output in ("depth_complexity", "quad_occupancy", "objects"):
        assert blocks == regions == 0
    else:
        assert regions > 0 and (blocks > 0 or not renderer._workspace().device.is_host)


@pytest.mark.parametrize("output", [name for name in EXACT if name != "overdraw"])
def test_an_output_alone_is_the_same_and_hiz_skips_what_it_may(walled, output, statuses):
    check_alone(None, walled, output, statuses)


def test_hiz_skips_work_on_every_backend(backend, walled, statuses):
    check_alone(backend, walled, "overdraw", statuses)


@pytest.mark.parametrize("seed", range(6))
def test_passes_that_each_ask_for_other_outputs(seed):
    """A later pass may want IDs that the earlier ones did not make, and covered pixels that hi-z could skip."""
    rng, size = Random(seed), (35, 27)
    pair = Pair(size)
    for index in range(4):
        scene, camera = scenes.heap(rng)
        pipeline = tr.Pipeline(prepass=rng.random() < 0.3, depth_clear=rng.choice([None, 0.9, 0]))
        outputs, count = rng.sample(EXACT, rng.randint(1, 2)), rng.choice([None, [0, 2, 5, 7]])
        pair.render(scene, camera, pipeline, outputs, clear=index == 0, count=count)


@pytest.fixture
def work_done(monkeypatch):
    """Counts the windows and the batches of the passes that are drawn, leaving out the tries that did not fit."""
    counts, result = Counter(), Drawing.result

    def counting(self):
        drawn = result(self)
        if not hasattr(self, "counted"):
            self.counted = True
            counts.update(windows=len(drawn.targets), batches=len(self._ledger._entries))
        return drawn

    monkeypatch.setattr(Drawing, "result", counting)
    return counts


def shrink_limits(monkeypatch):
    room = Room(pieces=8, entries=12, cells=4, nodes=300)
    tiny = capacity.CPU_LIMITS._replace(window_samples=1, batch_triangles=11, batch_vertices=40, room=room, clippers=2)
    for name in "CPU_LIMITS", "GPU_LIMITS":
        monkeypatch.setattr(capacity, name, tiny)


@pytest.mark.parametrize(
    ("pipeline", "outputs"),
    [
        (tr.Pipeline(), EXACT),
        (tr.Pipeline(prepass=True, order="front_to_back"), EXACT),
        (tr.Pipeline(schedule="atomic"), ORDER_FREE),
        (tr.Pipeline(schedule="atomic", prepass=True, depth_func="less_equal"), EXACT),
    ],
    ids=["tiled", "tiled-prepass", "atomic", "atomic-prepass"],
)
def test_tiny_limits_change_no_exact_output(monkeypatch, work_done, pipeline, outputs):
    shrink_limits(monkeypatch)
    rng, size = Random(4), (40, 69)
    pair = Pair(size)
    pair.render(*scenes.heap(rng), pipeline, outputs)
    pair.rasterize(*triangles.as_arrays(triangles.mixture(rng, size)), pipeline, outputs, clear=False)
    # Three windows of 32 rows for each pass. On the CPU, a renderer's first further pass draws the earlier one again.
    assert work_done["windows"] == 3 * (2 + pair.renderer._workspace().device.is_host) and work_done["batches"] > 12


def test_tiny_limits_on_every_backend(backend, monkeypatch, work_done):
    shrink_limits(monkeypatch)
    size = (11, 35)
    Pair(size, backend).rasterize(*triangles.as_arrays(triangles.intersecting(Random(1), size)), tr.Pipeline())
    assert work_done["windows"] == 2 and work_done["batches"] >= 4


def test_tiny_limits_keep_colour_within_one(monkeypatch):
    rng = Random(5)
    views = [scenes.heap(rng) for _ in range(3)]

    def colours():
        renderer = tr.Renderer((70, 37))
        return np.array([renderer.render(*view, clear=view is views[0]).color for view in views], int)

    whole = colours()
    shrink_limits(monkeypatch)
    assert np.abs(colours() - whole).max() <= 1
    assert len(np.unique(whole)) > 50


def test_the_room_for_clipped_pieces_grows(backend, statuses):
    rng, size = Random(6), (5, 3)
    pair = Pair(size, backend)
    drawn = triangles.as_arrays(corners for _ in range(100) for corners in triangles.through_planes(rng, size))
    assert pair.rasterize(*drawn, tr.Pipeline()).stats["triangles_clipped"] > 500
    assert statuses(constants.PIECES)[-1] > 1100


@pytest.mark.parametrize(("schedule", "outputs"), [("tiled", EXACT), ("atomic", ORDER_FREE)])
def test_one_thread_equals_many(schedule, outputs, monkeypatch):
    monkeypatch.setattr(strips, "_FEW_SLOTS", 0)  # or one thread would sort so small a scene
    scene, camera = scenes.terrain(Random(7))
    scene.objects.append(tr.Object(scene.objects[0].mesh, transform=scene.objects[0].transform))
    one, many = (
        tr.Renderer((333, 200), threads=threads).render(scene, camera, tr.Pipeline(schedule=schedule), outputs=outputs)
        for threads in (1, None)
    )
    assert one.stats == many.stats and one.depth_complexity.max() >= 2
    for name in set(outputs) - {"hiz", "objects"}:
        assert one[name].tobytes() == many[name].tobytes(), name
    assert "objects" not in outputs or one.objects.rows() == many.objects.rows()
