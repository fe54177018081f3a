import json
from dataclasses import replace

import numpy as np
import pytest
from occlusion_scenes import CAMERA, SIZE, arch, awkward_cameras, block, card, half_cut_out, scene_of

import taichi_raster as tr
from taichi_raster.cli import main
from taichi_raster.kernels.shading.materials import Shading
from taichi_raster.render.occlusion import waves
from taichi_raster.render.schedules import shading

HIZ = tr.Pipeline(occlusion="hiz")
IDS = ["depth", "object_id", "triangle_id"]


def assert_unchanged(renderer, scene, camera, pipeline=HIZ, outputs=IDS):
    culled = renderer.render(scene, camera, pipeline, outputs=outputs)
    plain = renderer.render(scene, camera, replace(pipeline, occlusion="off"), outputs=outputs)
    for name in outputs:
        np.testing.assert_array_equal(culled[name], plain[name], err_msg=name)
    return culled.stats["occlusion"]


@pytest.fixture
def many_waves(monkeypatch):
    monkeypatch.setattr(waves, "_FIRST_LEAST", 1)
    monkeypatch.setattr(waves, "_PIXELS_PER_TRIANGLE", 1 << 30)
    monkeypatch.setattr(waves, "_GROWTH", 3)
    monkeypatch.setattr(waves, "_GROWTH_IN_VAIN", 2)


def occluded(scene, pipeline=HIZ, camera=CAMERA):
    table = tr.Renderer(SIZE).render(scene, camera, pipeline, outputs=["objects"]).objects
    return set(table["name"][table["occluded"]])


@pytest.mark.parametrize("name", ["builtin:city", "scenes/bistro/bistro.gltf", "scenes/zdm2/zdm2.glb"])
def test_hiz_changes_no_pixel_from_awkward_cameras(name, request):
    scene = tr.load(name if ":" in name else request.getfixturevalue("assets") / name)
    renderers, hidden = [tr.Renderer(size) for size in [(65, 33), (320, 180), (17, 130)]], 0
    for index, camera in enumerate(awkward_cameras(scene, 70, seed=5)):
        outputs = IDS if index % 4 else [*IDS, "color"]
        pipeline = replace(HIZ, order=["scene", "back_to_front"][index // 2 % 2])
        hidden += assert_unchanged(renderers[index % 3], scene, camera, pipeline, outputs)["objects_occluded"]
    assert hidden > 0 or len(scene.objects) == 1


@pytest.mark.parametrize(
    "settings",
    [
        {"depth_format": "d16"},
        {"depth_format": "d32f", "depth_mode": "reversed_z"},
        {"depth_format": "d24fs8", "depth_bias": 3, "slope_bias": 1.0},
        {"depth_format": "d32", "depth_func": "less_equal"},
        {"depth_clear": 0.99, "prepass": True},
        {"samples": 4},
        {"schedule": "atomic"},
    ],
    ids=str,
)
def test_hiz_changes_no_pixel_in_other_pipelines(settings, many_waves):
    scene, renderer = tr.load("builtin:city?blocks=2"), tr.Renderer((97, 61))
    cameras = [scene.cameras[0], *awkward_cameras(scene, 6, seed=1)]
    efforts = [assert_unchanged(renderer, scene, camera, replace(HIZ, **settings)) for camera in cameras]
    assert efforts[0]["objects_occluded"] > 0


@pytest.mark.parametrize(("function", "winner"), [("less", 0), ("less_equal", 2)])
def test_coplanar_ties_follow_the_pipeline_and_not_the_waves(function, winner, many_waves, backend):
    """A spike draws the middle card's box nearer, so it goes in the first wave."""
    spiked = tr.Mesh.join([card(-2, -2, 2, 2, 0), card(3, 3, 3.5, 3.5, 5)])
    scene = scene_of(first=card(-2, -2, 2, 2, 0), middle=spiked, last=card(-2, -2, 2, 2, 0))
    frame = tr.Renderer(SIZE, backend).render(scene, CAMERA, replace(HIZ, depth_func=function), outputs=IDS)
    assert (frame.object_id[16:48, 16:48] == winner).all()
    assert frame.stats["occlusion"]["waves"] > 1
    assert frame.stats["objects_drawn"] == 3


@pytest.mark.parametrize("format", ["d32", "d32f"])
def test_rounding_in_a_deep_parallel_projection_hides_nothing(format, many_waves):
    """Small cards close to the camera, whose depths differ by less than the vertex stage resolves."""
    random, renderer = np.random.default_rng(0), tr.Renderer((32, 32))
    camera = tr.Camera.orthographic((0, 0, 0), (0, 0, -1), height=0.02, near=0.001, far=1e4)
    for _ in range(40):
        placed = []
        for size in 0.01, 0.002, 0.002:
            scale, z = np.diag([size, size, random.uniform(-2, 2)]), -random.uniform(0.01, 0.01005)
            placed.append(tr.Object(card(-1, -1, 1, 1, 0), transform=np.c_[scale, (0, 0, z)]))
        assert_unchanged(renderer, tr.Scene(placed), camera, replace(HIZ, depth_format=format), [*IDS, "color"])


@pytest.mark.parametrize("way", ["hiz", "queries"])
def test_a_further_pass_is_not_culled_by_a_clear_value_that_it_ignores(way, many_waves):
    renderer, pipeline = tr.Renderer(SIZE), tr.Pipeline(occlusion=way, depth_clear=0.1)
    renderer.render(tr.Scene(), CAMERA, outputs=["object_id"])
    frame = renderer.render(arch(), CAMERA, pipeline, outputs=["object_id"], clear=False)
    assert np.bincount(frame.object_id[frame.object_id >= 0]).tolist() == [48 * 48 - 16 * 24, 64]


@pytest.mark.parametrize("material", [half_cut_out(), tr.Material(color=(1, 1, 1, 0.5), alpha_mode="blend")])
def test_culling_does_not_change_the_kernel_that_shades(material, many_waves, monkeypatch):
    """Each variant rounds in its own way, which shows in about one pixel in a million."""
    scene, variants = scene_of(wall=card(-4, -4, 4, 4, 0), hidden=card(-1, -1, 1, 1, -1, material)), []
    monkeypatch.setattr(shading, "Shading", lambda *a, **k: variants.append(Shading(*a, **k)) or variants[-1])
    assert assert_unchanged(tr.Renderer(SIZE), scene, CAMERA, outputs=["color"])["objects_occluded"] == 1
    assert variants[0] == variants[1]


def test_hidden_objects_are_culled_and_not_counted(many_waves):
    scene = scene_of(
        behind=card(-1, -1, 1, 1, -2),
        peeking=card(2, 0, 3.5, 1, -2),
        wall=card(-3, -3, 3, 3, 0),
        away=card(9, 0, 10, 1, 0),
    )
    frame = tr.Renderer(SIZE).render(scene, CAMERA, HIZ, outputs=["depth_complexity", "objects"])
    assert frame.objects["occluded"].tolist() == [True, False, False, False]
    assert frame.objects["in_frustum"].tolist() == [True, True, True, False]
    assert frame.stats["depth_complexity"]["total"] == 48 * 48 + 12 * 8
    assert (frame.stats["objects_drawn"], frame.stats["triangles_culled"]) == (2, 4)


def test_statistics_do_not_depend_on_the_outputs(many_waves):
    scene, renderer = tr.load("builtin:city?blocks=2"), tr.Renderer((97, 61))
    assert renderer.render(scene, None, HIZ, outputs=IDS).stats == renderer.render(scene, None, HIZ).stats


def test_blended_objects_and_cut_out_texels_hide_nothing():
    glass = card(-3, -3, 3, 3, 0, tr.Material(alpha_mode="blend"))
    assert occluded(scene_of(glass=glass, behind=card(-1, -1, 1, 1, -2))) == set()
    fence = card(-3, -3, 3, 3, 0, half_cut_out())
    assert occluded(scene_of(fence=fence, left=card(-2, -1, -1, 1, -2), right=card(1, -1, 2, 1, -2))) == {"right"}
    assert occluded(scene_of(wall=card(-4, -4, 4, 4, 1), glass=glass)) == {"glass"}


def test_no_wave_is_drawn_unless_boxes_overlap():
    tiles = {f"{x},{y}": card(x, y, x + 0.8, y + 0.8, 0) for x in range(-4, 4) for y in range(-4, 4)}
    assert assert_unchanged(tr.Renderer(SIZE), scene_of(**tiles), CAMERA)["waves"] == 0
    assert occluded(scene_of(**tiles, wall=card(-1.5, -1.5, 1.4, 1.4, 1))) >= {"-1,-1", "-1,0", "0,-1", "0,0"}


def test_a_box_around_the_camera_is_kept():
    room = block((-3, -3, 2), (3, 3, 20))
    assert occluded(scene_of(wall=card(-4, -4, 4, 4, 5), room=room)) == set()


def test_clusters_of_one_large_mesh_are_culled():
    x, y = np.meshgrid(np.linspace(-2, 2, 81), np.linspace(-2, 2, 81))
    corner = (np.arange(80)[:, None] * 81 + np.arange(80)).reshape(-1, 1)
    sheet = tr.Mesh(np.c_[x.ravel(), y.ravel(), x.ravel() * 0 - 3], (corner + np.array([0, 1, 82, 0, 82, 81])).ravel())
    scene = scene_of(level=tr.Mesh.join([card(-3, -3, 3, 3, 0), sheet]))
    assert tr.Renderer(SIZE).render(scene, CAMERA, HIZ, outputs=IDS).stats["triangles_rasterized"] == 2


def test_a_further_pass_and_a_query_go_on_from_a_culled_frame(many_waves):
    scene, renderer = scene_of(behind=card(-1, -1, 1, 1, -2), wall=card(-3, -3, 3, 3, 0)), tr.Renderer(SIZE)
    renderer.render(scene, CAMERA, HIZ, outputs=IDS)
    assert renderer.query(scene).tolist() == [0, 48 * 48]
    frame = renderer.render(scene_of(wide=card(-4, -1, 4, 1, -1)), CAMERA, HIZ, outputs=["overdraw", *IDS], clear=False)
    assert frame.overdraw.sum() == 16 * 16
    assert frame.object_id[32].tolist() == [0] * 8 + [1] * 48 + [0] * 8


def test_hiz_culls_nearly_all_that_a_full_resolution_box_test_would():
    scene, renderer = tr.load("builtin:city?blocks=16"), tr.Renderer((640, 360))
    table = renderer.render(scene, None, HIZ, outputs=["objects"]).objects
    box_test_culls = table["in_frustum"] & ~renderer.query(scene, shape="box", any_sample=True)
    assert len(scene.objects) > 10_000
    assert (table["occluded"] & box_test_culls).sum() >= 0.95 * box_test_culls.sum() > 1000


def test_queries_lose_what_shows_through_an_arch_only_with_boxes_for_occluders():
    queries = tr.Pipeline(occlusion="queries", query_size=(32, 32))
    assert occluded(arch(), queries) == {"cellar"}
    assert occluded(arch(), replace(queries, query_occluders="boxes")) == {"cellar", "statue"}


def test_queries_lose_what_falls_between_the_small_targets_samples():
    scene = scene_of(thin=block((0.1, -2, 0), (0.4, 2, 1)))
    assert occluded(scene, tr.Pipeline(occlusion="queries", query_size=(8, 8))) == {"thin"}
    assert occluded(scene, tr.Pipeline(occlusion="queries", query_size=(64, 16))) == set()


def test_the_study_reports_what_is_lost():
    results = tr.compare_culling(tr.Renderer(SIZE), arch(), CAMERA, sizes=[(32, 32)], outputs="depth", repeats=1)
    assert [(r.occlusion, r.query_occluders, r.objects_occluded, r.wrongly_culled, r.pixels_lost) for r in results] == [
        ("off", None, 0, [], 0),
        ("hiz", None, 1, [], 0),
        ("queries", "meshes", 1, [], 0),
        ("queries", "boxes", 2, ["statue"], 8 * 8),
    ]


def test_the_command_prints_a_row_for_each_method(capsys):
    command = ["culling", "builtin:city?blocks=2", "--size", "96x54", "--sizes", "16x9,48x27", "--repeats", "1"]
    assert main([*command, "--json"]) == 0
    methods = json.loads(capsys.readouterr().out)["methods"]
    assert [method["query_size"] for method in methods] == [None, None, [16, 9], [16, 9], [48, 27], [48, 27]]
    assert methods[1]["pixels_lost"] == 0 < methods[2]["pixels_lost"]
    assert main(command) == 0
    assert len(capsys.readouterr().out.splitlines()) == 1 + len(methods)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"depth_func": "greater"}, "greater"),
        ({"depth_write": False}, "depth_write"),
        ({"stencil": tr.Stencil(depth_fail="incr")}, "stencil"),
        ({"slope_bias": -1}, "negative bias"),
    ],
)
def test_culling_is_refused_where_hidden_objects_matter(settings, cause):
    with pytest.raises(tr.Error, match=cause):
        tr.Renderer(SIZE).render(arch(), CAMERA, replace(HIZ, **settings))


@pytest.mark.parametrize("occlusion", ["hiz", "queries"])
def test_an_empty_scene_gives_an_empty_frame(occlusion):
    frame = tr.Renderer(SIZE).render(tr.Scene(), CAMERA, tr.Pipeline(occlusion=occlusion), outputs=IDS)
    assert (frame.object_id == -1).all()
    assert (frame.depth == 1).all()
