"""What the viewer draws, measures and hands out, against the rest of the library."""

import gc
import shlex
import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from paging import POSE, SIZE, WALLS

import taichi_raster as tr
from taichi_raster.viewer.pictures import Pace
from taichi_raster.views.heat import fitting_max
from taichi_raster.views.panel import VIEWS


def camera_of(picture):
    flags = dict(zip(*[iter(shlex.split(picture["flags"]))] * 2, strict=True))
    eye, target = (np.array(flags[name].split(","), float) for name in ("--eye", "--target"))
    return tr.Camera.look_at(eye, target, **{name: float(flags[f"--{name}"]) for name in ("fov", "near", "far")})


def test_every_view_is_the_librarys_with_a_legend(visit, walls):
    page, scene, renderer = visit(walls, xray="far", view="xray"), tr.load(walls), tr.Renderer(SIZE)
    for name in VIEWS:
        picture = page.picture(view=name)
        view = tr.View(name, objects="far" if name == "xray" else None)
        sheet = tr.render_views(renderer, scene, camera_of(picture), views=view, legend=False)
        assert np.array_equal(picture["pixels"][..., :3], sheet.picture), name
        assert picture["legend"]["title"].startswith(name)


def test_points_lines_and_particles_are_drawn_and_picked_like_meshes(visit):
    meshes = {
        "points": tr.Points([(0, 0, 0)], radius=1),
        "lines": tr.Lines([(-4, 3, 0), (4, 3, 0)], width=4),
        "particles": tr.Particles([(-4, 0, 0)], 1),
    }
    scene = tr.Scene([tr.Object(mesh, name=name) for name, mesh in meshes.items()])
    page = visit(scene)
    picture = page.picture()
    frame = tr.Renderer(SIZE).render(scene, camera_of(picture), outputs=["overdraw"])
    assert np.array_equal(picture["pixels"], tr.view(frame, "overdraw", legend=False))
    assert {row["path"] for row in page.next("measure")["objects"]} == set(meshes)
    for name, (x, y) in zip(meshes, [(32, 24), (32, 11), (15, 24)], strict=True):
        page.send("pick", x=x, y=y)
        assert page.next("history")["objects"] == [name]
    scene.cameras.append(tr.Camera.look_at((0, 0, 1), (0, 0, 0)))
    assert page.next("scene")["cameras"] == ["camera 0"]


def test_lighting_shows_and_changes_no_lane(visit, walls):
    page, lanes = visit(walls, lighting={"exposure": 0.5}), []
    for name, lighting in [("given", tr.Lighting("studio", exposure=0.5)), ("none", None), ("outdoor", "outdoor")]:
        picture = page.picture(view="color", lighting=name)
        lanes.append(page.next("measure")["after"]["lanes"])
        frame = tr.Renderer(SIZE).render(tr.load(walls), camera_of(picture), lighting=lighting)
        assert np.array_equal(picture["pixels"], frame.color)
    assert page.scene["lightings"] == ["given", "none", "studio", "outdoor"] and lanes == lanes[:1] * 3


def test_the_worst_objects_are_those_of_analyze_and_are_estimated_in_flight(visit):
    page = visit("builtin:particles")
    page.picture(camera=0)
    measure, analysis = page.next("measure"), tr.analyze("builtin:particles", 0, size=SIZE, advice=False)
    assert measure["after"]["lanes"] == analysis["summary"]["lanes"]
    theirs = {row["path"]: (row["cause"], row["lanes"]["wasted"]) for row in analysis["objects"] if row["fragments"]}
    assert {row["path"]: (row["cause"], row["wasted"]) for row in measure["objects"]} == theirs
    flying = visit(page.viewer)
    flying.takes_pictures = False
    flying.picture(camera=0, moving=True)
    assert flying.next("estimate")["objects"][0]["path"] == analysis["objects"][0]["path"] == "smoke"


def test_a_flight_keeps_the_loading_the_pipeline_the_lighting_and_what_is_hidden(visit, walls, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pipeline = {"costs": {"*": 3}, "stencil": {"depth_pass": "incr"}}
    lighting = tr.Lighting([tr.Sun((0, -1, -1), shadows=False)], environment=(0.2, 0.3, 0.4), exposure=2)
    page = visit("walls.obj", load={"up": "z"}, pipeline=pipeline, lighting=lighting)
    pose = POSE | {"eye": [1, 9, 4]}
    wish = {"view": "shading_cost", "max": 5, "overlay": 0.5, "hidden": ["near[1]"], "pipeline": {"cull": "none"}}
    picture = page.picture(camera=pose, **wish)
    page.send("flight", keys=[pose | {"time": 0}, POSE | {"time": 1}])
    (tmp_path / "downloads").mkdir()
    Path("downloads/flight.toml").write_bytes(page.next("flight")["attachment"])
    frames = list(tr.shot_frames("downloads/flight.toml", legend=False, fps=1))
    assert len(frames) == 2 and np.array_equal(frames[0].picture, picture["pixels"][..., :3])
    assert frames[0].frames[0].shading_cost.max() == 6  # along the diagonal of the one wall

    replay = visit("downloads/flight.toml")
    assert (replay.scene["span"], replay.scene["start"]["camera"]) == ([0, 1], None)
    assert replay.picture(camera=None, time=1)["pose"]["eye"] == POSE["eye"]


def test_hiding_leaves_the_programs_scene_and_other_pages_alone(visit, walls):
    scene = tr.load(walls)
    page = visit(scene)
    other = visit(page.viewer)
    whole = other.picture()["pixels"]
    assert not np.array_equal(page.picture(hidden=["far"])["pixels"], whole)
    measure = page.next("measure")
    assert measure["before"]["lanes"] == other.next("measure")["after"]["lanes"] != measure["after"]["lanes"]
    assert np.array_equal(other.picture()["pixels"], whole) and all(obj.visible for obj in scene.objects)


def test_a_save_of_any_of_its_files_reloads_even_by_way_of_deleting_it(visit, walls, tmp_path):
    walls.write_text("mtllib paint.mtl\nusemtl paint\n" + WALLS)
    (tmp_path / "paint.mtl").write_text("newmtl paint\nKd 1 0 0\n")
    page = visit(walls)
    assert page.picture(view="albedo")["pixels"][24, 32, :3].tolist() == [255, 0, 0]
    (tmp_path / "paint.mtl").write_text("newmtl paint\nKd 0 1 0\n")
    assert page.next("picture")["pixels"][24, 32, :3].tolist() == [0, 255, 0]
    walls.unlink()
    assert "walls.obj" in page.next("scene")["problem"]
    assert page.picture(view="albedo")["pixels"][24, 32, :3].tolist() == [0, 255, 0]
    walls.write_text(WALLS.replace("far", "farther"))
    assert page.next("scene", problem="") and page.next("measure")["objects"][0]["path"] == "farther"


def test_a_broken_model_that_a_shot_newly_names_is_loaded_once_it_is_mended(visit, walls, tmp_path):
    shot, other = tmp_path / "shot.toml", tmp_path / "more" / "other.obj"
    other.parent.mkdir()
    other.write_text("f 1 2 3\n")
    shot.write_text('version = 1\nscene = "walls.obj"\n')
    page = visit(shot)
    shot.write_text('version = 1\nscene = "more/other.obj"\n')
    assert "other.obj" in page.next("scene")["problem"]
    other.write_text(WALLS.replace("far", "mended"))
    assert page.next("scene", problem="") and page.wish().next("measure")["objects"][0]["path"] == "mended"


def test_a_texture_that_was_missing_is_loaded_when_it_arrives(visit, tmp_path):
    corners = "v -3 -2 0\nv 3 -2 0\nv 0 3 0\nvt 0 0\nf 1/1 2/1 3/1\n"
    (tmp_path / "card.obj").write_text("mtllib card.mtl\nusemtl paint\n" + corners)
    (tmp_path / "card.mtl").write_text("newmtl paint\nKd 1 1 1\nmap_Kd card.png\n")
    with pytest.warns(tr.SceneWarning, match="card.png"):
        page = visit(tmp_path / "card.obj")
    iio.imwrite(tmp_path / "card.png", np.full((2, 2, 3), (0, 0, 255), np.uint8))
    assert page.next("scene", warnings=[]) and page.picture(view="albedo")["pixels"][24, 32, :3].tolist() == [0, 0, 255]


def test_frames_leave_no_objects_behind(visit, walls):
    page, counts = visit(walls), []
    for _ in range(3):
        for step in range(100):
            page.picture(camera=POSE | {"eye": [step / 50, 0, 10]}, moving=step % 10 < 9)
        page.next("measure", number=page.number)
        gc.collect()
        counts.append(len(gc.get_objects()))
    assert counts[2] - counts[1] < 100


def test_the_pace_shrinks_to_what_is_quick_and_is_not_strained_by_one_stall():
    pace = Pace()
    for _ in range(100):
        pace.learn(0.072 * (pace.size((800, 800))[0] / 800) ** 2)  # 18 ms at half the size
    assert pace.size((800, 600)) == (400, 300)
    pace.learn(9)
    assert pace.size((800, 600)) == (300, 225) and not pace.is_strained
    for _ in range(9):
        pace.learn(0.1)
    assert pace.size((800, 600)) == (200, 150) and pace.is_strained


@pytest.mark.parametrize(
    ("counts", "top"),
    [
        ([0], 12),
        ([12] * 9, 12),
        ([13], 16),
        ([1] * 99 + [500], 12),
        ([0] * 900 + [1] * 98 + [25] * 2, 32),
        ([10**6], 65535),
    ],
)
def test_a_fitting_scale_holds_all_but_a_hundredth_of_the_counted_pixels(counts, top):
    assert fitting_max(np.array([counts])) == top


SIMULATION = """
import sys, threading
import numpy as np, taichi as ti, taichi_raster as tr
from paging import Page, socket_to

ti.init(getattr(ti, sys.argv[1]))
points = ti.Vector.field(3, float, 3)
points.from_numpy(np.float32([(-2, -2, 0), (2, -2, 0), (0, 2, 0)]))
obj, seen = tr.Object(tr.Mesh(points, [(0, 1, 2)])), []
viewer = tr.show(tr.Scene([obj]), backend=sys.argv[1])

def watch():
    with socket_to(viewer.url) as connection:
        page = Page(connection).wish()
        while len(set(seen)) < 4:
            seen.append(page.next("picture")["scene"]["centre"][1])

watching, steps = threading.Thread(target=watch), 0
watching.start()
while watching.is_alive():  # it declares, compiles, launches and reads, while the viewer compiles and draws
    @ti.kernel
    def rise():
        for i in points:
            points[i] += ti.Vector([0, 2.0**-10, 0])

    for _ in range(10):
        rise()
        steps += 1
        assert (points[2] - ti.Vector([0, 2, 0]))[1] == steps / 1024
        obj.update(positions=points)
assert len(set(seen)) == 4 and seen == sorted(seen), seen
print("done")
"""


def test_it_follows_a_simulation_whose_kernels_run_meanwhile_and_the_program_ends_cleanly(tmp_path, backend):
    (tmp_path / "simulation.py").write_text(f"import sys; sys.path.append({str(Path(__file__).parent)!r})" + SIMULATION)
    ran = subprocess.run(
        [sys.executable, tmp_path / "simulation.py", backend], capture_output=True, text=True, timeout=300
    )
    assert (ran.returncode, ran.stdout.splitlines()[-1]) == (0, "done") and "Error" not in ran.stderr, ran.stderr
