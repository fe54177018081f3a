"""A GPU's frames: read late, drawn again if they overflowed, and never changed by what happens in between."""

import copy
import gc
import pickle
import weakref
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from random import Random

import numpy as np
import pytest
import reference
from exact import scenes, triangles
from exact.compare import EXACT, Pair, differences

import taichi_raster as tr
from taichi_raster.backend import runtime
from taichi_raster.backend.device import Device
from taichi_raster.backend.importing import ti
from taichi_raster.errors import Unsupported
from taichi_raster.kernels.raster import planes
from taichi_raster.kernels.records import Room
from taichi_raster.render import framebuffer
from taichi_raster.render.draw import Drawing
from taichi_raster.render.memory import keeper, tables
from taichi_raster.render.memory.capacity import Capacity
from taichi_raster.render.memory.readback import Readback
from taichi_raster.render.prepare import depth_codes

SIZE = (45, 35)


@pytest.fixture
def calls(monkeypatch):
    """Counts the launches of each kernel, the reads and the words that they bring, and the passes submitted."""
    counts, run, read, submit = Counter(), Device.run, Device.read, Drawing._submit

    def reading(device, buffer, count=None):
        words = read(device, buffer, count)
        if buffer is not device._ran_out:
            counts.update(reads=1, words=len(words))
        return words

    monkeypatch.setattr(
        Device, "run", lambda device, kernel, *rest: counts.update([kernel.name]) or run(device, kernel, *rest)
    )
    monkeypatch.setattr(Device, "read", reading)
    monkeypatch.setattr(Drawing, "_submit", staticmethod(lambda *given: counts.update(["passes"]) or submit(*given)))
    return counts


def frames_and_references(renderer, count, seed=0):
    """Further passes, and a scene that is changed after each. No frame has been read."""
    rng, expected, made = Random(seed), reference.Renderer(renderer.size), []
    for index in range(count):
        scene, camera = scenes.heap(rng)
        options = {"clear": index % 3 == 0}
        frame = renderer.render(scene, camera, outputs=EXACT, **options)
        made.append((frame, expected.render(scene, camera, tr.Pipeline(), **options)))
        for obj in scene.objects:
            obj.transform, obj.name = np.eye(4), "renamed"
    return made


def test_nothing_is_read_until_it_is_used_and_then_once(gpu, calls):
    frame = tr.Renderer(SIZE, gpu).render(*scenes.heap(Random(0)), outputs=["overdraw", "depth", "linear_depth"])
    assert calls["reads"] == 0
    frame.device("linear_depth")
    assert calls["reads"] == 1 and calls["words"] < 20, "only whether the frame has fitted"
    calls.clear()
    assert frame.depth is frame.depth
    assert (calls["reads"], calls["words"]) == (1, SIZE[0] * SIZE[1])


def test_statistics_and_the_table_read_no_image(gpu, calls):
    frame = tr.Renderer((333, 200), gpu).render(*scenes.heap(Random(0)), outputs=["quad_overdraw", "objects"])
    assert frame.stats["quad_overdraw"]["quads"] == frame.objects["quads"].sum() > 0
    assert calls["words"] < 333 * 200 / 20


def test_frames_are_right_when_read_in_any_order_after_later_ones(gpu):
    made = frames_and_references(tr.Renderer(SIZE, gpu), 6)
    gc.collect()
    for frame, expected in reversed(made):
        assert differences(frame, expected) == []
        assert "renamed" not in frame.objects["name"]


@pytest.mark.parametrize("short", ["pieces", "entries", "cells"])
def test_a_pass_that_overflows_is_drawn_again_and_the_next_has_room(gpu, calls, monkeypatch, short):
    room_for = Capacity.room_for

    def too_little(self, *given, **options):
        return Room(**vars(room_for(self, *given, **options)) | {short: getattr(self._learnt, short)})

    monkeypatch.setattr(Capacity, "room_for", too_little)
    pair, rng = Pair(SIZE, gpu), Random(1)
    pair.rasterize(*triangles.layers([0.7]), tr.Pipeline())
    drawn = triangles.as_arrays(each for _ in range(30) for each in triangles.through_planes(rng, SIZE))
    calls.clear()
    pair.rasterize(*drawn, tr.Pipeline(), clear=False)
    assert calls.pop("passes") in (2, 3), "one overflow can hide a second"
    pair.rasterize(*drawn, tr.Pipeline())
    assert calls["passes"] == 1


def test_blend_lists_that_overflow_give_the_colour_of_the_definition(gpu, calls):
    glass = tr.Material(color=(1, 1, 1, 0.05), alpha_mode="blend", unlit=True)
    sheet = tr.Mesh([(-9, -9, 0), (9, -9, 0), (0, 9, 0)], [0, 1, 2] * 20, material=glass)
    camera = tr.Camera.look_at((0, 0, 1), (0, 0, 0))
    color = tr.Renderer((64, 64), gpu).render(tr.Scene([sheet]), camera, background=(0, 0, 0)).color
    assert calls["passes"] == 2
    assert np.abs(color[..., :3] - 255 * (1.055 * (1 - 0.95**20) ** (1 / 2.4) - 0.055)).max() <= 1


def test_the_oldest_frames_leave_the_device_when_many_are_kept(gpu, monkeypatch):
    monkeypatch.setattr(keeper, "MOST_KEPT_BYTES", 4 << 20)
    made = frames_and_references(tr.Renderer(SIZE, gpu), 7)
    assert [frame._contents.results.parts[0].source is None for frame, _ in made] == [True] * 4 + [False] * 3
    for frame, expected in made:
        np.testing.assert_array_equal(frame.device("overdraw").to_numpy(), expected["overdraw"])
        assert differences(frame, expected) == []


def test_copies_pickles_and_other_threads_get_an_unread_frame_whole(gpu):
    (a, first), (b, second), (c, third) = frames_and_references(tr.Renderer(SIZE, gpu), 3)
    assert differences(pickle.loads(pickle.dumps(a)), first) == differences(copy.deepcopy(b), second) == []
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(differences, [c] * 3, [third] * 3)) == [[]] * 3


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"depth_format": "d32"},
        {"depth_format": "d24fs8", "depth_mode": "w"},
        {"depth_mode": "reversed_z", "samples": 4},
    ],
    ids=str,
)
def test_the_devices_images_are_those_of_the_hosts_formulas(gpu, settings):
    names = ["linear_depth", "sample_overdraw", "quad_occupancy", "stencil", *["depth"] * ("depth_format" in settings)]
    frame = tr.Renderer(SIZE, gpu).render(*scenes.heap(Random(2)), tr.Pipeline(**settings), outputs=names)
    source = frame._contents.results.parts[0].source
    host = Readback(source.plan, source.result().targets)
    keys, camera, quads = host.images(planes.DEPTH), frame.camera, host.images(planes.BY_NAME["quad_overdraw"])
    distances = depth_codes.to_distance(keys, frame.pipeline, (camera.near, camera.far), perspective=True)
    live = np.add.reduceat(np.add.reduceat(host.images(planes.OVERDRAW)[0], range(0, 35, 2)), range(0, 45, 2), axis=1)
    formulas = {
        "depth": depth_codes.to_depth(keys, frame.pipeline),
        "linear_depth": np.where(host.images(planes.OBJECT_ID) < 0, np.float32(np.inf), distances),
        "quad_occupancy": (np.kron(live, np.ones((2, 2)))[:35, :45] / np.maximum(quads, 1)).astype(np.float32),
    }
    for name in names:
        expected = formulas[name] if name in formulas else host.output(name)
        assert frame.device(name).to_numpy().tobytes() == expected.tobytes(), name
    assert len(np.unique(frame.linear_depth)) > 100


def test_many_draws_placed_by_the_device_are_the_references(gpu, calls, monkeypatch):
    monkeypatch.setattr(tables, "LEAST_TO_MIRROR", 1)
    rng, pair = Random(3), Pair(SIZE, gpu)
    scene, camera = scenes.heap(rng)
    for order in "scene", "scene", "front_to_back":
        pair.render(scene, camera, tr.Pipeline(order=order))
    assert calls["place_draws"] >= 3 and calls["replace_rows"] == 1
    scene.objects[1].transform = scene.objects[2].transform
    pair.render(scene, camera, tr.Pipeline(cull="front"), count=[0, 1, 4])
    pair.render(*scenes.heap(rng), tr.Pipeline(), clear=False)


def test_a_percentile_beyond_the_first_histogram(gpu):
    """Of eight pixels, the one that 95% do not exceed is the fullest."""
    size, counts = (8, 1), [1, 300, 0, 2, 700, 255, 256, 3]
    specks = [[triangles.at_pixel(size, x + dx, y) for dx, y in ((0.2, 0.2), (0.9, 0.3), (0.4, 0.9))] for x in range(8)]
    drawn = triangles.as_arrays(speck for speck, count in zip(specks, counts, strict=True) for _ in range(count))
    stats = tr.Renderer(size, gpu).rasterize(*drawn, outputs=["depth_complexity"]).stats
    assert stats["depth_complexity"] == {"total": 1517, "mean": 1517 / 7, "p95": 700, "max": 700}


def test_asking_for_more_after_many_passes_replays_a_bounded_few(backend, calls, monkeypatch):
    monkeypatch.setattr(framebuffer, "MOST_REPLAYED", 4)
    rng, size = Random(4), (21, 13)
    lazy, eager, wanted = tr.Renderer(size, backend), tr.Renderer(size, backend), ["color", "triangle_id", "normal"]
    for index in range(23):
        drawn = triangles.as_arrays([*triangles.soup(rng, size)][:2])
        lazy.rasterize(*drawn, outputs=["depth"], clear=index == 0)
        expected = eager.rasterize(*drawn, outputs=wanted, clear=index == 0)
        if index == 21:
            calls.clear()
            ids = lazy.rasterize(*triangles.as_arrays([]), outputs=["triangle_id"], clear=False).triangle_id
            assert calls["passes"] == 1
            np.testing.assert_array_equal(ids, expected.triangle_id)
    calls.clear()
    frame = lazy.rasterize(*triangles.as_arrays([]), outputs=wanted, clear=False)
    assert calls["passes"] <= 4 + 1 and len(np.unique(expected.color)) > 10
    for name in wanted:
        np.testing.assert_array_equal(frame[name], expected[name])


def sheet_of(shader, copies=1):
    material = tr.Material(shader=shader)
    sheet = tr.Mesh([(-9, -9, 0), (9, -9, 0), (0, 9, 0)], [0, 1, 2] * copies, material=material)
    return tr.Scene([sheet], cameras=[tr.Camera.look_at((0, 0, 1), (0, 0, 0))])


def test_passes_that_cannot_be_shaded_fail_only_when_colour_is_asked_for(backend, monkeypatch):
    @ti.func
    def broken(fragment):
        return fragment.no_such_field

    monkeypatch.setattr(framebuffer, "MOST_REPLAYED", 2)
    renderer, scene = tr.Renderer(SIZE, backend), sheet_of(broken)
    for index in range(6):
        assert renderer.render(scene, outputs=["overdraw"], clear=index == 0).overdraw.max() == (index == 0)
    with pytest.raises(tr.Error, match="a shader does not compile"):
        renderer.render(tr.Scene([]), scene.cameras[0], clear=False)


def test_a_shader_sees_its_fields_as_they_were_when_its_pass_was_submitted(gpu, calls, monkeypatch):
    monkeypatch.setattr(framebuffer, "MOST_REPLAYED", 2)
    renderer = tr.Renderer((200, 200), gpu)
    red = ti.field(ti.f32, ())

    @ti.func
    def tinted(fragment):
        return ti.Vector([red[None], 0.0, 0.0, 1.0])

    scene = sheet_of(tinted, copies=200)
    for clear in True, False:
        red[None] = 1
        frame = renderer.render(scene, clear=clear, pipeline=tr.Pipeline(depth_func="less_equal"))
        red[None] = 0
        assert calls["passes"] > 1 and (frame.color == (255, 0, 0, 255)).all()
    assert (renderer.render(tr.Scene([]), scene.cameras[0], clear=False).color == (255, 0, 0, 255)).all()


def test_a_pass_that_fails_when_drawn_again_harms_no_other_frame(gpu, monkeypatch):
    def refuse(*_):
        raise Unsupported("no room")

    renderer = tr.Renderer((200, 200), gpu)
    monkeypatch.setattr(Capacity, "grow", refuse)
    failed = renderer.render(sheet_of(None, copies=200), outputs=["overdraw"])
    sound = renderer.render(sheet_of(None), outputs=["overdraw"])
    runtime.running().rescue()
    assert sound.overdraw.min() == 1
    with pytest.raises(Unsupported, match="no room"):
        failed.overdraw  # noqa: B018


def test_reading_a_frame_compiles_nothing(gpu):
    """Or it would break the Taichi calls of the program's other threads."""
    renderer = tr.Renderer(SIZE, gpu)
    device = runtime.running()
    for kernel, *rest in list(device.compiled):
        if kernel.name.startswith(("finish", "crop", "summarize", "count_visible")):
            del device.compiled[(kernel, *rest)]
    frame, compiled = renderer.render(*scenes.heap(Random(0)), outputs=EXACT), set(device.compiled)
    pickle.dumps(frame)
    assert set(device.compiled) == compiled


def test_a_frame_that_outlives_its_renderer_keeps_only_its_own_planes(gpu, monkeypatch):
    alive, allocate = weakref.WeakSet(), Device.allocate

    def watched(*given, **options):
        alive.add(buffer := allocate(*given, **options))
        return buffer

    monkeypatch.setattr(Device, "allocate", watched)
    frame = tr.rasterize(*triangles.layers([0.7]), size=(256, 256), backend=gpu, pipeline=tr.Pipeline(samples=4))
    tr.rasterize(*triangles.layers([0.7]), size=(1, 1), backend=gpu, outputs=[])
    gc.collect()
    assert frame.color.size / 4 <= sum(buffer.size for buffer in alive) < frame.color.size / 2


def test_dlpack_shares_an_images_memory_or_says_why_not(backend):
    renderer = tr.Renderer(SIZE, backend)
    frame = renderer.render(*scenes.heap(Random(0)), outputs=["overdraw", "color"])
    image = frame.device("color")
    if renderer.backend not in ("cpu", "cuda"):
        with pytest.raises(BufferError, match="use the frame's NumPy array"):
            image.__dlpack__()
        return
    assert image.__dlpack_device__() == ({"cpu": 1, "cuda": 2}[renderer.backend], 0)
    if renderer.backend == "cpu":
        shared, address = np.from_dlpack(image), image.address
        del image
        frame.device("overdraw").fill(9)
        assert shared.ctypes.data == address and np.array_equal(shared, frame.color)
        with pytest.raises(tr.Error, match="copy them, and drop them"):
            ti.reset()
        assert np.array_equal(shared, frame.color)
