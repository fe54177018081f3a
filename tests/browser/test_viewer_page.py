"""The viewer, in real browsers."""

import io
import json
import shlex
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from flat_scenes import HOSTILE, expected_counts, small_scene

import taichi_raster as tr
from taichi_raster.cli import main
from taichi_raster.text import parse_toml

Keys = pytest.importorskip("selenium.webdriver").Keys
WIDE, NARROW = (1280, 800), (420, 800)
START = {"eye": (0, 0, 10), "target": (0, 0, 0)}


def square(name, left, right, z):
    return f"o {name}\nv {left} -2 {z}\nv {right} -2 {z}\nv {right} 2 {z}\nv {left} 2 {z}\nf -4 -3 -2 -1\n"


WALLS = square("far", -3, 3, 0) + square("near", -3, 0, 1)


@pytest.fixture
def show(browser):
    viewers = []

    def show(scene, size=WIDE, **keys):
        viewers.append(tr.show(scene, **keys))
        return browser.open(viewers[-1].url, size)

    yield show
    assert browser.faults() == []
    browser.driver.get("about:blank")
    for viewer in viewers:
        viewer.close()


@pytest.fixture
def walls(tmp_path):
    (tmp_path / "walls.obj").write_text(WALLS)
    return tmp_path / "walls.obj"


def size_of(page):
    return tuple(page.run("return [picture.width, picture.height]"))


def middle(page, dx=0, dy=0):
    box = page.box("#picture")
    return int(box["width"] / 2 + dx), int(box["height"] / 2 + dy)


def flags(page):
    words = shlex.split(page.settle().value("#flags"))
    return dict(zip(words[::2], words[1::2], strict=True))


def pose(page):
    """Its eye and its target."""
    return [np.array(flags(page)[name].split(","), float) for name in ("--eye", "--target")]


def counts_at(page, x, y):
    page.settle().hover("#picture", (x, y))
    page.until(lambda: page.counts()["pixel"] == f"{x}, {y}")
    return page.counts()


def names(page):
    return page.settle().texts("#objects td.path")


def lanes(page):
    return [int(text.replace(",", "")) for text in page.settle().texts("[data-lanes]")]


@pytest.mark.parametrize("size", [WIDE, NARROW], ids=str)
def test_the_picture_and_its_counts_are_exact_and_in_sight(show, size):
    scene = small_scene()
    page = show(scene, size, view="depth_complexity", max=3)
    box, frame_size = page.box("#picture"), size_of(page)
    assert (box["width"], box["height"]) == frame_size and box["height"] > 280
    places = [
        middle(page, dx * box["height"] / 54, dy * box["height"] / 54) for dx, dy in [(-3, 2), (-23, -7), (25, 5)]
    ]
    expected = [
        {"lanes" if name == "hiz_quad_overdraw" else name: value for name, value in each.items()}
        for each in expected_counts(scene, frame_size, places)
    ]
    assert [counts_at(page, *place) for place in places] == expected and ", over " in expected[1]["object"]
    frame = tr.Renderer(frame_size).render(scene, outputs=["depth_complexity"])
    picture = tr.view(frame, "depth_complexity", max=3, legend=False)
    assert [page.color_at(x, y) for x, y in places] == [picture[y, x].tolist() for x, y in places]
    assert sorted(page.texts("#legend span")) == ["0", "1", "2", "3", ">3"]
    assert [
        each for each in ("#probe", "#picture", "#lanes", "#objects tbody tr", "#hide") if not page.in_sight(each)
    ] == []
    assert page.click("#fit").settle().value("#max") == "384"  # more than a hundredth has 302 fragments


def test_a_click_lists_the_fragments_and_selects_from_the_front(show):
    page = show(small_scene(), view="overdraw")
    step = page.box("#picture")["height"] / 54
    place = middle(page, -23 * step, -7 * step)
    page.gesture("#picture", [place]).until(lambda: page.texts("#pixel tbody tr"))
    assert page.texts("#pixel td:first-child") == [HOSTILE[0], "\\x1b[31mred"] and page.in_sight("#pixel-title")
    assert page.texts("#pixel td:last-child") == ["passed", "blended"]
    assert page.settle().text("#selection b") == "\\x1b[31mred"
    page.tap("#picture", (place[0] + 15, place[1])).until(lambda: page.text("#selection b") == HOSTILE[0])
    assert HOSTILE[0] in page.text("#warnings") and (len(page.texts("img")), len(page.texts("script"))) == (0, 2)


@pytest.mark.parametrize("kind", ["mouse", "touch"])
def test_a_drag_orbits_with_small_pictures_and_ends_at_full_size(show, walls, kind):
    page = show(walls, camera=START, view="overdraw")
    page.run("window.seen = []; picture.addEventListener('picture', ({ detail }) => seen.push(detail))")
    full = size_of(page)
    page.gesture("#picture", [middle(page, dx) for dx in range(0, 101, 20)], kind=kind)
    eye, target = pose(page)
    assert eye[0] < -1 and np.allclose([np.linalg.norm(eye), eye[1], *target], [10, 0, 0, 0, 0], atol=1e-3)
    seen = page.run("return seen")
    assert seen[0]["size"][0] < full[0] and not seen[0]["exact"] and seen[-1]["exact"] and size_of(page) == full


def test_fingers_pinch_and_pan(show, walls):
    page = show(walls, NARROW, camera=START, view="overdraw")
    page.gesture("#picture", [middle(page, -20), middle(page, -80)], [middle(page, 20), middle(page, 80)], kind="touch")
    eye, target = pose(page)
    assert np.linalg.norm(eye - target) == pytest.approx(5, rel=0.01)
    page.gesture("#picture", *([middle(page, dx), middle(page, dx, 40)] for dx in (-60, 60)), kind="touch")
    moved = np.array(pose(page)) - (eye, target)
    assert moved[0, 1] > 0.5 and np.allclose(moved[0], moved[1], atol=0.01)


def test_keys_fly_and_the_flags_give_the_command_line_the_same_pixels(show, walls, tmp_path):
    page = show(walls, camera=START, view="quad_overdraw").choose("#mode", "fly")
    page.run("picture.focus()")
    eye, target = pose(page.press("w", hold=0.1))
    assert eye[2] < 10 and np.allclose(target - eye, (0, 0, -10), atol=1e-3)
    turned_eye, turned = pose(page.press(Keys.RIGHT, hold=0.1))
    assert (turned_eye == eye).all() and turned[0] > 0
    assert pose(page.press("e", hold=0.1))[0][1] > 0
    page.click("[data-panel=take]").click("#snapshot")
    saved, output = iio.imread(io.BytesIO(page.downloaded("quad_overdraw.png"))), tmp_path / "same.png"
    assert main(["render", str(walls), "--view=quad_overdraw", f"-o{output}", *shlex.split(page.value("#flags"))]) == 0
    assert np.array_equal(saved, iio.imread(output)) and len(np.unique(saved[: len(saved) // 2, :, 0])) > 2


def test_switches_show_the_lanes_before_and_after_and_a_bad_value_is_explained(show, walls):
    page = show(walls, camera=START, pipeline={"model": "early_z"}, view="overdraw")
    camera = tr.Camera.look_at(**START, **{name: float(flags(page)[f"--{name}"]) for name in ("near", "far")})

    def analyzed(**fields):
        pipeline = tr.Pipeline(**{"model": "early_z", **fields})
        return tr.analyze(walls, camera, pipeline, size=size_of(page), advice=False)["summary"]["lanes"]["total"]

    assert lanes(page) == [analyzed()]
    page.click("[data-panel=switches]").choose("[name=order]", "front_to_back")
    assert lanes(page) == [analyzed(), analyzed(order="front_to_back")] and "fewer lanes" in page.text("#lanes")
    assert counts_at(page, *middle(page, -50))["overdraw"] == "1"
    assert lanes(page.choose("[name=model]", "late_z")) == [analyzed(), analyzed(order="front_to_back", model="late_z")]
    assert lanes(page.click("#reset")) == [analyzed()]
    page.type("#max", "0" + Keys.ENTER)
    assert "max must be" in page.until(lambda: page.text("#problem"))
    page.type("#max", "5" + Keys.ENTER)
    page.until(lambda: ">5" in page.texts("#legend span") and page.text("#problem") == "")


def test_xray_waits_for_a_click_and_the_map_of_culled_has_no_counts(show, walls):
    page = show(walls, camera=START, view="overdraw").choose("#view", "xray")
    assert "Select an object" in page.text("#legend")
    page.gesture("#picture", [middle(page, 50)]).until(lambda: "hidden parts of 1 object" in page.text("#legend"))
    assert page.choose("#view", "culled").hover("#picture", middle(page)).counts()["pixel"] == "-"


def test_a_save_that_drops_the_animation_stops_its_playing(show, tmp_path):
    path = tmp_path / "model.glb"
    tr.load(Path(__file__).parents[1] / "release/samples/v1/flag.gltf").save(path)
    page = show(path, view="overdraw").click("#play")
    tr.Scene([tr.Object(tr.Mesh.box(), name="box")]).save(path)
    page.until(lambda: not page.find("#timeline").is_displayed())
    assert "--time" not in flags(page) and page.text("#problem") == ""


def test_an_object_is_selected_framed_hidden_and_isolated(show, walls):
    page = show(walls, camera=START, view="depth_complexity")
    left, right = middle(page, -50), middle(page, 50)
    assert names(page) == ["far", "near"] and "drawn too early" in page.text("#objects tbody tr")
    assert names(page.click("[data-index=near]").click("#isolate")) == ["near"]
    assert [counts_at(page, *place)["object"] for place in (left, right)] == ["near", "-"]
    assert names(page.click("#hide")) == ["far"] and counts_at(page, *left)["depth_complexity"] == "1"
    assert names(page.click("#show-all")) == ["far", "near"]
    page.click("[data-index=near]").press("f").until(lambda: pose(page)[1].tolist() == [-1.5, 0, 1])
    assert page.run("return camera.value") == "free"


def test_a_save_reloads_and_keeps_the_camera_and_a_broken_one_keeps_the_scene(show, walls):
    page = show(walls, camera=START, view="overdraw")
    page.gesture("#picture", [middle(page), middle(page, 20, 20)])
    before = pose(page)
    walls.write_text(WALLS + "f 1 2 99\n")
    assert "walls.obj" in page.until(lambda: page.text("#broken")) and names(page) == ["far", "near"]
    walls.write_text(WALLS + square("new", 0, 1, 2))
    page.until(lambda: "new" in names(page))
    assert page.text("#broken") == "" and np.array_equal(pose(page), before)


class Slide:
    name, duration = "slide", 4.0

    def pose(self, scene, time):
        scene.objects[0].transform = [[1, 0, 0, time], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]


def test_the_files_cameras_a_scans_spots_and_the_time_slider(show, tmp_path):
    cameras = [tr.Camera.look_at((x, 0, 5), (x, 0, 0)) for x in (0, 4)]
    scan = {"format": "taichi-raster scan", "version": 1, "settings": {"size": [64, 36], "fov": 50, "time": 2}}
    scan |= {"places": [], "spots": [{"eye": [2, 1, 7], "target": [2, 0, 0]}]}
    (tmp_path / "scan.json").write_text(json.dumps(scan))
    scene = tr.Scene([tr.Object(tr.Mesh.box(), name="box")], cameras=cameras, clips=[Slide()])
    page = show(scene, view="overdraw", scan=tmp_path / "scan.json")
    assert counts_at(page, *middle(page))["object"] == "box"
    assert counts_at(page.choose("#camera", "camera 1"), *middle(page, 1))["object"] == "-"
    page.find("#time").send_keys(Keys.END)
    assert counts_at(page, *middle(page))["object"] == "box" and flags(page)["--time"] == "4"
    spot = flags(page.choose("#camera", "spot 1"))
    assert [spot[name] for name in ("--eye", "--target", "--fov", "--time")] == ["2,1,7", "2,0,0", "50", "2"]
    page.click("#play").until(lambda: page.text("#seconds") != "2.00 s")
    assert flags(page.click("#play")).get("--time") != "2"


def test_a_recorded_path_is_a_shot_from_where_it_began_to_where_it_ended(show, walls, tmp_path):
    page = show(walls, camera=START, view="overdraw").click("[data-panel=take]").click("#record")
    eye, _ = pose(page.gesture("#picture", [middle(page), middle(page, 60)]))
    (tmp_path / "flight.toml").write_bytes(page.click("#record").downloaded("flight.toml"))
    assert parse_toml((tmp_path / "flight.toml").read_text())["view"] == "overdraw"
    first, *_, last = tr.shot_frames(tmp_path / "flight.toml", size=(64, 36), duration=60, fps=0.1)
    assert np.allclose([first.camera.eye, last.camera.eye], [START["eye"], eye])


def test_back_and_a_second_tab_leave_the_first_as_it_was(show, walls):
    page = show(walls, camera=START, view="overdraw").choose("#view", "depth_complexity")
    page.gesture("#picture", [middle(page), middle(page, 30)]).click("[data-index=near]").click("#hide")
    before, url, first = pose(page), page.driver.current_url, page.driver.current_window_handle
    page.driver.switch_to.new_window("tab")
    assert names(page.open(url)) == ["far", "near"] and pose(page)[0].tolist() == [0, 0, 10]
    page.driver.close()
    page.driver.switch_to.window(first)
    page.driver.get("data:text/html,elsewhere")
    page.driver.back()
    assert np.array_equal(pose(page), before) and page.value("#view") == "depth_complexity" and names(page) == ["far"]
    page.until(lambda: not page.text("#status"))
    assert counts_at(page, *middle(page, -50))["depth_complexity"] == "1"


def test_in_a_notebooks_frame_it_follows_the_program(browser, tmp_path):
    scene = tr.Scene([tr.Object(tr.Mesh.box(), name="first")])
    with tr.show(scene, view="overdraw") as viewer:
        (tmp_path / "notebook.html").write_text(viewer._repr_html_())
        browser.driver.get((tmp_path / "notebook.html").as_uri())
        browser.driver.switch_to.frame(0)
        assert names(browser) == ["first"]
        scene.objects[:] = [tr.Object(tr.Mesh.sphere(0.5), name="second")]
        browser.until(lambda: names(browser) == ["second"])
    browser.until(lambda: "cannot be reached" in browser.text("#status"))
    browser.driver.switch_to.default_content()
    browser.driver.get("about:blank")
