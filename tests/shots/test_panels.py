"""Panels, statistics and data sets, from a shot to its file."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import taichi_raster as tr
from taichi_raster.output.datasets import to_grey
from taichi_raster.scene.fingerprint import fingerprint
from taichi_raster.scene.visible_sets import VisibleSets
from taichi_raster.shots.record import render_shot, shot_frames
from taichi_raster.views import captions, culled, layers
from taichi_raster.views.panel import frame_png

COMPARED = [
    {"view": "overdraw"},
    {"view": "overdraw", "max": 3},
    {"view": "overdraw", "pipeline": {"order": "front_to_back"}},
]


def only_frame(source="walls.toml", **keys):
    (frame,) = shot_frames(source, **keys)
    return frame


def picture(file):
    with Image.open(file) as image:
        return np.array(image)


def halves(left, right):
    return np.array([[left] * 16 + [right] * 16] * 32)


def test_panels_with_one_pipeline_share_a_render(folder):
    first, second, third = only_frame(panels=COMPARED).frames
    assert first is second and np.array_equal(first.overdraw, halves(2, 1))
    assert np.array_equal(third.overdraw, halves(1, 1))


def test_a_difference_is_orange_for_more_blue_for_fewer_and_dark_for_none(folder):
    sort = {"order": "front_to_back"}
    more = only_frame(panels=[{"view": "overdraw", "minus": sort}]).picture.astype(int)
    fewer = only_frame(panels=[{"view": "overdraw", "pipeline": sort, "minus": {"order": "scene"}}]).picture.astype(int)
    assert np.array_equal(more[..., 0] > more[..., 2] + 50, halves(True, False))
    assert np.array_equal(fewer[..., 2] > fewer[..., 0] + 50, halves(True, False))
    assert more[:, 16:].max() < 20 and fewer[:, 16:].max() < 20


def test_a_difference_of_ids_marks_the_pixels_that_change(folder):
    panel = {"view": "object_id", "pipeline": {"order": "front_to_back"}, "minus": {"depth_func": "always"}}
    assert np.array_equal(only_frame(panels=[panel]).picture[..., 0] == 255, halves(True, False))


def test_an_overlay_mixes_the_heat_map_with_the_grey_of_the_shaded_picture(folder):
    heat, mixed = only_frame().picture, only_frame(overlay=0.25)
    grey = mixed.frames[0].color[..., :3] @ (0.299, 0.587, 0.114)
    assert np.abs(mixed.picture - (0.25 * heat + 0.75 * grey[..., None])).max() <= 1.5


def test_a_zoom_magnifies_whole_pixels_under_the_grid_of_quads_and_tiles():
    source = np.zeros((144, 256, 3), np.uint8)
    source[..., 0], source[..., 1] = np.arange(256), np.arange(144)[:, None]
    pixels = source.copy()
    layers.add_zoom(pixels, (37, 70, 16), 8)
    # 16 pixels from (32, 64), five times as large, and 3 from the top right corner.
    inset = pixels[3:83, 173:253]
    assert np.array_equal(inset[2::5, 2::5], source[64:80, 32:48])
    assert np.flatnonzero((inset[2] == layers.TILE_LINE).all(axis=1)).tolist() == [0, 40]
    assert np.flatnonzero((inset[:, 2] == layers.QUAD_LINE).all(axis=1)).tolist() == [10, 20, 30, 50, 60, 70]
    assert np.array_equal(pixels[64:80, 32:48], source[64:80, 32:48]) and (pixels[63, 31:49] == 255).all()
    assert layers.zoom_window((1.0, 0.5, 16), (256, 144), 8) == (240, 64, 16, 5)


def test_captions_have_live_figures_and_other_text_stays_text(folder):
    text = "{frame:03} {time:.1f}: {overdraw.mean} {overdraw.total} {{x}} {0} 100% '$(a)' -y"
    plain, captioned = (only_frame(size=(256, 256), caption=caption) for caption in (None, text))
    assert captions.fill(text, captioned.frames[0], index=7, time=2) == "007 2.0: 1.50 98,304 {x} {0} 100% '$(a)' -y"
    rows = np.flatnonzero((plain.picture != captioned.picture).any(axis=(1, 2)))
    assert 0 < rows[0] < rows[-1] < 50
    assert np.array_equal(only_frame(size=(256, 256), caption=text, bare=True).picture[:, 0], plain.picture[:, 0])


def test_statistics_have_a_row_for_each_frame(render):
    render("walls.toml -o a.gif --frames 2 --fps 4 --stats a.csv")
    rows = list(csv.DictReader(io.StringIO(Path("a.csv").read_text())))
    assert [(row["frame"], row["time"], row["overdraw.mean"]) for row in rows] == [
        ("0", "0.0", "1.5"),
        ("1", "0.25", "1.0"),
    ]
    render_shot("walls.toml", "a.png", panels=COMPARED, stats="a.jsonl")
    row = json.loads(Path("a.jsonl").read_text())
    assert {key: value for key, value in row.items() if key.endswith(".max")} == {
        "panel1.overdraw.max": 2,
        "panel3.overdraw.max": 1,
    }
    assert "must end in one of .csv" in render("walls.toml -o a.png --stats walls.obj")[2]


def test_bare_is_the_pixels_alone_at_an_odd_size(render):
    render("walls.toml -o a.png --size 843x595 --bare --bands 1:blue,2:red --caption text --zoom 5,5")
    assert picture("a.png").shape == (595, 843, 3)
    assert sorted(color for _, color in Image.fromarray(picture("a.png")).getcolors()) == [(0, 0, 255), (255, 0, 0)]


@pytest.mark.parametrize(
    ("flags", "values"),
    [
        ("--view linear_depth", (9000, 10000)),
        ("--view linear_depth --depth-scale 256 --exclude far", (2304, 0)),
        ("--view object_id", (2, 1)),
        ("--view object_id --exclude far", (2, 0)),
    ],
)
def test_bare_distances_and_ids_are_16_bit(render, flags, values):
    render(f"walls.toml -o a.png --bare {flags}")
    assert Path("a.png").read_bytes()[24:26] == b"\x10\0" and np.array_equal(picture("a.png"), halves(*values))


def test_a_value_that_does_not_fit_in_16_bits_is_an_error(render):
    for scale, advice in (("7000", "lower"), ("0.01", "raise")):
        code, _, error = render(f"walls.toml -o a.png --bare --view linear_depth --depth-scale {scale}")
        assert code == 2 and f"{advice} --depth-scale" in error and not Path("a.png").exists()
    assert to_grey({"triangle_id": np.array([[65534]])}, "triangle_id", 1) == 65535
    with pytest.raises(tr.Error, match="65,535 does not fit"):
        to_grey({"triangle_id": np.array([[65535]])}, "triangle_id", 1)


def test_objects_is_stored_as_columns_and_is_no_view(render):
    render("walls.toml -o a.npz --view objects")
    with np.load("a.npz", allow_pickle=False) as arrays:
        assert arrays["objects_name"].tolist() == ["far", "near"]
        assert arrays["objects_samples_passed"].tolist() == [1024, 512]
    assert "a table and not an image" in render("walls.toml -o a.png --view objects")[2]


def write_sets(visible):
    scene, cell = tr.load("walls.obj"), np.array([[(-1, -1, 9), (1, 1, 11)]])
    paths = [obj.path for obj in scene.objects]
    sets = VisibleSets(fingerprint=fingerprint(scene), paths=paths, always=[], boxes=cell, visible=[visible])
    Path("sets.json").write_text(sets.to_json())


def test_visible_sets_apply_inside_their_cells_and_to_their_own_scene(render):
    write_sets([0])
    inside, outside = shot_frames("walls.toml", pvs="sets.json", frames=2, view="depth_complexity")
    assert (inside.frames[0].depth_complexity.max(), outside.frames[0].depth_complexity.max()) == (1, 2)
    assert "another scene" in render("walls.toml -o a.png --pvs sets.json --exclude near")[2]


@pytest.mark.parametrize(
    ("keys", "fates"),
    [
        ({}, ("drawn", "drawn", "outside")),
        ({"pipeline": {"occlusion": "queries"}}, ("drawn", "hidden", "outside")),
        ({"pvs": "sets.json"}, ("wrongly culled", "hidden", "outside")),
    ],
)
def test_culled_colours_each_object_by_its_fate(folder, keys, fates):
    # Three roofs, 2 deep, at z = 0, -10 and 20. The first has a wall that fills the camera's view.
    roofs = [
        f"o at{z}\nv -9 9 {z - 1}\nv 9 9 {z - 1}\nv 9 9 {z + 1}\nv -9 9 {z + 1}\nf -1 -2 -3 -4\n" for z in (0, -10, 20)
    ]
    roofs[0] += "v -20 -20 1\nv 20 -20 1\nv 20 9 1\nv -20 9 1\nf -1 -2 -3 -4\n"
    Path("walls.obj").write_text("".join(roofs))
    write_sets([2])
    area = [(-25, -20, -25), (25, 9, 25)]
    pixels = only_frame(view="culled", area=area, size=(104, 104), legend=False, **keys).picture
    assert [tuple(pixels[52 + 2 * z, 56]) for z in (0, -10, 20)] == [culled.FATES[fate] for fate in fates]
    assert all((pixels[y, x - 1 : x + 2] == 255).all(axis=1).any() for x, y in ((52, 72), (22, 42), (82, 42)))


def test_frames_sheets_and_pictures_show_in_a_notebook(folder):
    sheet = only_frame()
    for data in (sheet._repr_png_(), sheet.picture._repr_png_(), frame_png(sheet.frames[0])):
        assert np.array_equal(picture(io.BytesIO(data)), sheet.picture)
    shown = tr.view(sheet.frames[0], "overdraw")
    assert picture(io.BytesIO(shown[:5]._repr_png_())).shape == (5, 32, 3) and shown[0]._repr_png_() is None
    assert type(shown.max()) is np.uint8 and type(shown + 1) is np.ndarray


@pytest.mark.parametrize("name", ["-a b", "it's 100%; $(x) #1 [a]", "é%s,x=y"])
def test_odd_names_work_for_every_file(render, decode, folder, name):
    (folder / name).mkdir()
    for suffix in (".obj", ".toml"):
        text = Path(f"walls{suffix}").read_text().replace("walls.obj", f"{name}.obj")
        Path(name, name + suffix).write_text(text, encoding="utf-8")
    base = f"{name}/{name}"
    flags = [f"--output={base}.mp4", f"--stats={base}.csv", f"--caption={name}", "--resume", "--", f"{base}.toml"]
    assert render("--frames 2", *flags)[0] == 0 and "2 frames" in render("--frames 2", *flags)[1]
    assert len(decode(f"{base}.mp4")[1]) == 2 and Path(f"{base}.csv").exists()


@pytest.mark.parametrize(("suffix", "fps"), [(".mp4", 29.97), (".webm", 24), (".gif", 25)])
def test_the_parts_of_a_video_join_without_a_gap(folder, decode, suffix, fps):
    with tr.Writer(f"a{suffix}", fps=fps) as writer:
        for index in range(95):
            writer.write(np.full((16, 16), 37 * index % 256, np.uint8))
    meta, frames = decode(f"a{suffix}")
    assert meta["fps"] == fps and meta["duration"] == pytest.approx(95 / fps, abs=0.011)
    assert np.abs(frames[:, 8, 8, 0] - 37 * np.arange(95) % 256).max() <= 4
