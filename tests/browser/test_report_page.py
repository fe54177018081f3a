"""The report, in real browsers."""

import numpy as np
import pytest
from flat_scenes import CAMERA, GLASS, HOSTILE, SIZE, expected_counts, small_scene, triangle

import taichi_raster as tr

Keys = pytest.importorskip("selenium.webdriver").Keys
WIDE, NARROW = (1280, 800), (420, 800)
SELECTED = "tr[aria-current=true]"
LONG_NAME = "S2B3_proxy/Paris_Building_01_paris_buildi_bb8480a/with/a/longer/path/than/any/column/has/room/for"


def write_report(folder, scene, cameras, **settings):
    path = folder / "report.html"
    return path.as_uri(), tr.analyze(scene, cameras, size=SIZE, html=path, **settings)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    cameras = [CAMERA, CAMERA.turned(8)]
    return write_report(tmp_path_factory.mktemp("small"), small_scene(), cameras, budgets="*:lanes.wasted<=1")


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """Camera N sees tree N alone, which has N + 2 layers. The last also sees a lamp."""
    objects, cameras = [], []
    for n in range(26):
        corners = [(200 * n + 4, 4), (200 * n + 30, 4), (200 * n + 4, 30)]
        objects.append(triangle(f"tree{n}" if n > 16 else f"bush{n}", corners, 0, copies=n + 2, **GLASS))
        cameras.append(tr.Camera.orthographic((200 * n + 48, 27, 100), (200 * n + 48, 27, 0), height=54, far=200))
    objects.append(triangle(LONG_NAME, [(5090, 48), (5094, 48), (5094, 52)], 0))
    objects.append(triangle("excluded", [(0, 0), (9, 0), (0, 9)], 0))
    objects[-1].visible = False
    budgets = "bush[0-2]:lanes.wasted<=1"
    pipeline = tr.Pipeline(order="front_to_back", hiz_tile=16)
    folder = tmp_path_factory.mktemp("street")
    return write_report(folder, tr.Scene(objects), cameras, pipeline=pipeline, budgets=budgets)


@pytest.fixture
def page(browser, report):
    browser.open(report[0]).choose("#view", browser.texts("#view option")[0])
    browser.scroll_to("#bench")
    return browser


def on_canvas(page, x, y):
    """Of a picture that is fitted."""
    box = page.box("#picture")
    zoom = min(box["width"] / SIZE[0], box["height"] / SIZE[1])
    return [
        (box[side] - zoom * count) / 2 + (at + 0.5) * zoom
        for side, count, at in zip(("width", "height"), SIZE, (x, y), strict=True)
    ]


def color_at(page, x, y):
    return page.color_at(*on_canvas(page, x, y))


def centre(page):
    box = page.box("#picture")
    return box["width"] / 2, box["height"] / 2


def pixel_at_centre(page):
    page.scroll_to("#picture")
    page.hover("#picture", (5, 5)).hover("#picture", centre(page))
    return np.array(page.counts()["pixel"].split(","), int)


def names(page):
    return page.texts("#objects td.path")


def view_of(page):
    return page.settle().text("#view option:checked")


def test_the_values_under_the_pointer_are_those_of_the_arrays(page):
    places = [
        (0, 0),
        (95, 53),
        (45, 29),
        (90, 50),
        (25, 20),
        (8, 15),
        *((17 * i % 96, 11 * i % 54) for i in range(1, 8)),
    ]
    expected = list(expected_counts(small_scene(), SIZE, places))
    assert int(expected[2]["depth_complexity"]) > 255 and expected[3]["discarded"] == "1"
    assert [page.hover("#picture", on_canvas(page, *place)).counts() for place in places] == expected


def test_maps_have_the_colours_of_the_library(page):
    places = [(1, 1), (10, 47), (50, 35), (45, 29), (90, 50)]
    frame = tr.Renderer(SIZE).render(small_scene(), outputs=["color", "depth_complexity"])
    page.choose("#map", "Colour")
    assert [color_at(page, x, y) for x, y in places] == [frame.color[y, x, :3].tolist() for x, y in places]
    page.choose("#map", "Depth complexity").type("#max", "5")
    wanted = np.array([tr.view(frame, "depth_complexity", max=5, legend=False)[y, x] for x, y in places], int)
    assert np.abs([color_at(page, x, y) for x, y in places] - wanted).max() <= 2
    assert sorted(page.texts("#legend span")) == ["0", "1", "2", "3", "4", "5", ">5"]


def test_the_keyboard_zooms_to_single_pixels_and_picks(page):
    page.run("document.getElementById('picture').focus()")
    page.press(Keys.LEFT, *"====", Keys.UP, Keys.SHIFT + Keys.LEFT, Keys.ENTER)
    x, y = map(int, page.counts()["pixel"].split(","))
    (expected,) = expected_counts(small_scene(), SIZE, [(x, y)])
    assert page.text("#zoom") == "6400%" and page.counts() == expected
    assert abs(x - (48 - 17)) <= 1 and abs(y - (27 - 1)) <= 1
    assert page.text(f"{SELECTED} .path") == expected["object"]
    assert page.press(Keys.ESCAPE).texts(SELECTED) == []


def test_a_row_highlights_its_object(page):
    frame = tr.Renderer(SIZE).render(small_scene(), outputs=["object_id"])
    assert (frame.object_id[47, 10], frame.object_id[35, 50]) == (0, 1)
    outside, inside = color_at(page, 10, 47), color_at(page, 50, 35)
    page.click("tr[data-index='1']")
    assert color_at(page, 50, 35) == inside and sum(color_at(page, 10, 47)) < sum(outside) / 2
    assert f"shows in {(frame.object_id == 1).sum():,} pixels" in page.text("#selection")
    assert "hidden in this view" in page.click("tr[data-index='2']").settle().text("#selection")


def test_the_summary_advice_and_chart_show_the_analysis(page, report):
    analysis = report[1]
    assert page.text(".headline strong") == f"{analysis['summary']['lanes_per_pixel']['total']:.2f}"
    assert page.texts("#advice code") == [advice["flags"] for advice in analysis["advice"]]
    page.find("#chart").send_keys(Keys.END)
    assert page.text("#chart-probe").startswith(f"camera 1: {analysis['views'][1]['lanes_per_pixel']['total']:.2f} =")
    assert view_of(page.press(Keys.ENTER)).startswith("camera 1")


def test_names_stay_text(page):
    assert {*names(page)} == {*HOSTILE[:3], "\\x1b[31mred", "cut"}
    page.click("tr[data-index='0']")
    for selector in ("#selection", ".remarks .warning", ".remarks .failed"):
        assert HOSTILE[0] in page.text(selector)
    assert (len(page.texts("img")), len(page.texts("script"))) == (0, 2)


@pytest.fixture(scope="module")
def stones(tmp_path_factory):
    mesh, objects = tr.Mesh([(0, 0, 0), (2, 0, 0), (0, 2, 0)], [(0, 1, 2)]), []
    for index in range(10_000):
        transform = np.eye(4)
        transform[:3, 3] = index % 96, index // 96 / 2, index % 7
        objects.append(tr.Object(mesh, name=f"stone{index}", transform=transform))
    return write_report(tmp_path_factory.mktemp("stones"), tr.Scene(objects), CAMERA, advice=False)


def test_ten_thousand_objects_can_be_sorted_filtered_and_walked_and_the_selected_row_stays(browser, stones):
    page = browser.open(stones[0])
    assert names(page) == [row["path"] for row in stones[1]["objects"][:100]]
    page.click("[data-sort=path]")
    assert names(page)[:11] == [f"stone{index}" for index in range(11)]
    page.find("#objects tbody tr").send_keys(Keys.END, Keys.UP)
    assert page.text("tr:focus .path") == page.text("#selection b") == "stone9998"
    page.click("[data-sort=wasted]")
    assert page.text(f"{SELECTED} .path") == "stone9998" and page.in_sight(SELECTED)
    page.click("[data-sort=path]").type("#filter", "stone777")
    assert names(page) == ["stone777", *(f"stone777{digit}" for digit in range(10)), "stone9998"]
    assert page.in_sight(SELECTED)


def test_the_worst_view_of_each_of_the_worst_objects_and_each_that_fails_a_budget_has_a_picture(browser, street):
    page = browser.open(street[0])
    failed = [f"camera {n} (over budget)" for n in range(3)]
    assert page.texts("#view option") == [*failed, *(f"camera {n}" for n in range(6, 25)), "camera 25 (worst)"]
    assert page.text(".remarks .failed").endswith("it fails in 3 views")
    assert view_of(page.click("tr[data-index='9']")) == "camera 9"
    assert "It wastes most in this view" in page.text("#selection")
    assert "It wastes most in camera 3, which has no picture" in page.click("tr[data-index='3']").text("#selection")


def test_an_asset_at_seven_sizes_opens_on_its_worst_view_and_names_it(browser, tmp_path):
    path, sizes = tmp_path / "asset.html", [40, 48, 56, 16, 24, 32, 64]
    analysis = tr.analyze(tr.Scene([tr.Mesh.sphere(segments=16)]), around=2, screen_size=sizes, html=path, advice=False)
    worst = max(analysis["views"], key=lambda view: view["lanes_per_pixel"]["total"])["name"]
    page = browser.open(path.as_uri())
    assert worst.startswith("16 px") and view_of(page) == f"{worst} (worst)" and page.text("#worst .link") == worst
    assert len(page.texts("#view option")) == 7


def test_blended_objects_are_named_before_what_is_behind_them_and_light_up_whole(browser, tmp_path):
    smoke = triangle("smoke", [(10, 10), (60, 10), (10, 50)], 5, copies=8, **GLASS)
    veil = triangle("veil", [(0, 0), (40, 0), (0, 54)], 9, **GLASS)
    scene = tr.Scene([triangle("firewood", [(0, 0), (96, 0), (0, 54)], 0), smoke, veil])
    page = browser.open(write_report(tmp_path, scene, CAMERA, advice=False)[0])
    page.scroll_to("#bench")
    under_veil, bare = color_at(page, 14, 38), color_at(page, 70, 50)
    page.gesture("#picture", [on_canvas(page, 14, 38)])
    assert page.counts()["object"] == "smoke, over veil, over firewood"
    pixels = np.count_nonzero(tr.Renderer(SIZE).render(tr.Scene([smoke]), CAMERA, outputs=["overdraw"]).overdraw)
    assert page.text("#selection").startswith("smoke. Likely cause, stacked blending")
    assert f"It shows in {pixels:,} pixels" in page.text("#selection")
    page.hover("#picture", (2, 2))
    assert color_at(page, 14, 38) == under_veil and sum(color_at(page, 70, 50)) < sum(bare) / 2
    assert [page.tap("#picture", on_canvas(page, 14, 38)).text("#selection b") for _ in range(2)] == [
        "veil",
        "firewood",
    ]


@pytest.mark.parametrize("cached", [True, False])
def test_back_restores_the_view_the_filter_and_the_selection(browser, street, tmp_path, cached):
    page = browser.open(street[0]).choose("#view", "camera 20").choose("#map", "Overdraw")
    page.type("#filter", "tree2")
    page.click("tr[data-index='20']").click("#zoom-out")  # which halves the way to the tree at 12, 41
    before = page.settle().text("#zoom"), names(page), color_at(page, 30, 34)
    if not cached:
        page.run("addEventListener('unload', () => {}); navigator.locks.request('a', () => new Promise(() => {}))")
    (tmp_path / "other.html").write_text("<p>elsewhere")
    page.driver.get((tmp_path / "other.html").as_uri())
    page.driver.back()
    assert (view_of(page), page.value("#map"), page.value("#filter")) == ("camera 20", "overdraw", "tree2")
    assert (page.text("#zoom"), names(page), color_at(page, 30, 34)) == before and sum(before[2]) > 100
    assert page.text(f"{SELECTED} .path") == "tree20" and len(names(page)) == 6


@pytest.mark.parametrize("size", [WIDE, (1000, 600), NARROW], ids=str)
def test_the_picture_the_counts_and_the_selected_row_are_in_sight_together(browser, street, size):
    page = browser.open(street[0], size)
    page.scroll_to("#picture", "start")
    assert page.in_sight("#probe")
    page.scroll_to("#picture", "end")
    page.tap("#picture", on_canvas(page, 92, 4))
    assert page.text(f"{SELECTED} .path") == page.counts()["object"] == LONG_NAME
    assert [each for each in ("#picture", "#probe", SELECTED, "#selection") if not page.in_sight(each)] == []
    is_cut = "const cell = document.querySelector(arguments[0]); return cell.scrollWidth > cell.clientWidth"
    assert not any(page.run(is_cut, each) for each in (f"{SELECTED} .path", "html", "#advice", "#probe"))
    assert page.box("#advice td:last-child")["width"] > 150


def test_the_zoomed_place_lasts_through_the_button_a_resize_and_another_view(browser, street):
    page = browser.open(street[0])
    page.scroll_to("#bench")
    (x, y), (left, top) = centre(page), on_canvas(page, 12, 40)
    page.gesture("#picture", [(left, top), (left + 9, top), (x, y)])
    page.gesture("#picture", [(x - 20, y), (x - 40, y)], [(x + 20, y), (x + 40, y)], kind="touch")
    pinched = int(page.text("#zoom")[:-1])
    assert pinched == pytest.approx(200 * (on_canvas(page, 1, 0)[0] - on_canvas(page, 0, 0)[0]), rel=0.02)
    page.hover("#picture", (3, 3)).click("#zoom-in")
    zoom, places = page.text("#zoom"), [pixel_at_centre(page)]
    page.resize((1000, 700))
    places += [pixel_at_centre(page), pixel_at_centre(page.choose("#view", "camera 20"))]
    assert np.abs(np.array(places) - (12, 40)).max() <= 1
    assert page.text("#zoom") == zoom and abs(int(zoom[:-1]) - 2 * pinched) <= 1

    page.click("tr[data-index='26']").settle()
    assert np.abs(pixel_at_centre(page) - (93, 4)).max() <= 1 and page.text("#zoom") == zoom


def test_a_tap_on_a_bar_shows_its_picture(browser, street):
    page = browser.open(street[0], NARROW)
    page.scroll_to("#chart", "start")
    pitch = (page.box("#chart")["width"] - 34) / 26
    page.tap("#chart", (34 + 3.5 * pitch, 100))
    page.until(lambda: page.text("#chart-probe").startswith("camera 3:"))
    assert "Only views with a dot" in page.text("#chart-probe") and not page.in_sight("#picture")
    page.tap("#chart", (34 + 12.5 * pitch, 100))
    page.until(lambda: view_of(page) == "camera 12")
    assert page.in_sight("#picture")


def test_each_map_opens_with_a_scale_that_holds_it(browser, street):
    page = browser.open(street[0])
    assert page.value("#max") == "32" and color_at(page, 10, 44) != [255, 255, 255]  # it has 27 layers
    page.type("#max", "12")
    assert color_at(page, 10, 44) == [255, 255, 255]
    assert (
        page.choose("#map", "Discarded").value("#max") == "12" and page.choose("#map", "Overdraw").value("#max") == "32"
    )


def test_the_page_says_what_it_measured_and_summed_and_lists_nothing_excluded(browser, street):
    page = browser.open(street[0])
    assert all(words in page.text("#pipeline") for words in ("order front_to_back", "prepass off", "hiz_tile 16"))
    assert "26 views" in page.text(".headline") and "sum of 26 views" in page.text("th.wasted")
    assert "over all 26 views" in page.click("tr[data-index='25']").text("#selection")
    assert len(names(page)) == 27 and "excluded" not in names(page)


@pytest.mark.parametrize("by", ["object", "material"])
def test_a_failed_budget_counts_its_objects_and_links_to_them(browser, tmp_path, by):
    corners = [[(8 * n, 0), (8 * n + 7, 0), (8 * n, 7)] for n in range(10)]
    trees = [triangle(f"tree{n}" if n < 9 else "bush", corners[n], 0, copies=n + 2, **GLASS) for n in range(10)]
    page = browser.open(write_report(tmp_path, tr.Scene(trees), CAMERA, by=by, budgets="tree*:lanes.wasted<=1")[0])
    label = "tree{}" if by == "object" else "material {}"
    assert page.texts(".failed .link")[1:] == ["tree8", "tree7", "tree6", "6 more over the limit"]
    page.click(".failed [data-object='7']")
    assert page.text(f"{SELECTED} .path") == label.format(7) and page.in_sight(SELECTED)
    page.press(Keys.ESCAPE).click(".failed [data-pattern]")
    assert page.value("#filter") == "tree*" and names(page) == [label.format(n) for n in range(8, -1, -1)]
    page.type("#filter", "tree[!2-8]")
    assert names(page) == [label.format(1), label.format(0)]
