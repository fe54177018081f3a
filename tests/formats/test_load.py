"""`load` itself: its options, the folder rule, and images."""

import os

import numpy as np
import pytest
from gltf_builder import Gltf, encoded
from PIL import Image

from taichi_raster.errors import InvalidArgument, LoadError, SceneWarning
from taichi_raster.formats import images, load
from taichi_raster.formats.source import LimitExceeded, Source


@pytest.fixture
def gltf(tmp_path):
    """A model in home/project/model, with other files around it."""
    for name in ("model/sub/a.bin", "textures/a.png", "a.bin", ".private/a.png", "../a.png", "../Pictures/a.png"):
        path = tmp_path / "home/project" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(b"content")
    return Gltf(tmp_path / "home/project/model").model()


@pytest.fixture
def source(gltf):
    return Source(gltf.write())


@pytest.mark.parametrize("reference", ["sub/a.bin", "../model/sub/a.bin", "../textures/a.png", "..\\textures\\a.png"])
def test_ordinary_references_are_read(source, reference):
    assert source.read(reference) == b"content"


@pytest.mark.parametrize("reference", ["../a.bin", "../.private/a.png", "../../a.png", "sub/../../a.bin"])
def test_other_files_need_the_flag(source, tmp_path, reference):
    for spelling in (reference, str(source.path.parent / reference)):
        with pytest.raises(LoadError, match=r"--allow-folder DIR.*allow_folders="):
            source.read(spelling)
        assert Source(source.path, allow_folders=[tmp_path]).read(spelling) == b"content"


def test_a_model_just_below_the_home_folder_gets_no_neighbours(tmp_path, gltf, monkeypatch):
    source = Source(Gltf(gltf.folder.parent).write())
    assert source.read("../Pictures/a.png") == b"content"
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    with pytest.raises(LoadError, match="--allow-folder"):
        source.read("../Pictures/a.png")


@pytest.mark.skipif(os.name != "posix", reason="links and FIFOs need POSIX")
def test_links_are_resolved_and_pipes_are_not_opened(source):
    folder = source.path.parent
    (folder / "link.png").symlink_to(folder.parent / "a.bin")
    (folder / "loop.png").symlink_to(folder / "loop.png")
    os.mkfifo(folder / "pipe.gltf")
    for reference, message in [("link.png", "--allow-folder"), ("loop.png", "cannot be read"), ("pipe.gltf", "pipe")]:
        with pytest.raises(LoadError, match=message):
            source.read(reference)
    with pytest.raises(LoadError, match="not an ordinary file"):
        load(folder / "pipe.gltf")


def test_a_url_is_refused_even_for_a_file_of_the_model(gltf):
    (gltf.folder / "b.bin").write_bytes(gltf.binary)
    with pytest.raises(LoadError, match="is a URL"):
        load(gltf.write((gltf.folder / "b.bin").as_uri()))


def test_a_refused_buffer_is_an_error_and_a_refused_texture_a_warning(gltf):
    (gltf.folder / "../b.bin").write_bytes(gltf.binary)
    with pytest.raises(LoadError, match="--allow-folder"):
        load(gltf.write("..%2Fb.bin"))
    assert load(gltf.write("..%2Fb.bin"), allow_folders=[gltf.folder.parent]).triangle_count == 1
    gltf.add("textures", source=gltf.add("images", uri="../../a.png"))
    gltf.model(material=gltf.add("materials", emissiveTexture={"index": 0}))
    with pytest.warns(SceneWarning, match="--allow-folder"):
        assert len(gltf.load().warnings) == 1


def test_files_count_once_against_their_limit(gltf):
    source = Source(gltf.write())
    source.spend("file_bytes", source.limits.file_bytes - len(source.data) - len(b"content"))
    assert source.read("sub/a.bin") == source.read("./sub/a.bin")
    with pytest.raises(LimitExceeded, match="--limit file_bytes="):
        source.read("../textures/a.png")


@pytest.mark.parametrize(
    ("options", "visible"),
    [
        ({"include": "node[01]"}, [True, True, False]),
        ({"exclude": ["node1"]}, [True, False, True]),
        ({"include": ["node0", "node1"], "exclude": "*1"}, [True, False, False]),
    ],
)
def test_include_and_exclude_hide_objects(gltf, options, visible):
    assert [obj.visible for obj in gltf.model().model().load(**options).objects] == visible


def test_z_up_turns_a_static_format(tmp_path):
    (tmp_path / "a.OBJ").write_text("v 0 0 0\nv 1 2 0\nv 0 0 3\nf 1 2 3\n")
    assert load(tmp_path / "a.OBJ", up="z").bounds.tolist() == [[0, 0, -2], [1, 3, 0]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"up": "x"}, "unknown up axis"),
        ({"limits": {"triangle": 1}}, "did you mean 'triangles'"),
        ({"limits": {"triangles": -1}}, "limit triangles must be an integer"),
        ({"limits": 5}, "must be a dict"),
        ({"scene": 3}, "no scenes"),
        ({"clip": "run"}, "no clips"),
        ({"clip": 1.5}, "a name or an index"),
        ({"include": "rock"}, "matches 'rock'"),
        ({"exclude": 3}, "patterns"),
        ({"allow_folders": ["no such folder"]}, "is not a folder"),
    ],
)
def test_bad_options(gltf, options, message):
    with pytest.raises(InvalidArgument, match=message):
        gltf.load(**options)


@pytest.mark.parametrize(
    ("name", "message"),
    [("gone.glb", "does not exist"), ("a.blend", r"name a \.gltf"), ("a\0\n.glb", "cannot be read")],
)
def test_bad_paths(tmp_path, name, message):
    with pytest.raises(LoadError, match=message) as caught:
        load(tmp_path / name)
    assert str(caught.value).isprintable()


def palette():
    picture = Image.new("P", (1, 1), 1)
    picture.putpalette([0, 0, 0, 10, 20, 30])
    return picture


PICTURES = {
    "grey": (encoded([[7]]), [7, 7, 7, 255]),
    "grey with alpha": (encoded([[[7, 9]]]), [7, 7, 7, 9]),
    "one bit": (encoded(Image.new("1", (1, 1), 1)), [255, 255, 255, 255]),
    "16 bits": (encoded(Image.new("I;16", (1, 1), 100 * 257)), [100, 100, 100, 255]),
    "16 bits with a key": (encoded(Image.new("I;16", (1, 1), 257), transparency=257), [1, 1, 1, 0]),
    "colour key": (encoded([[[1, 2, 3]]], transparency=(1, 2, 3)), [1, 2, 3, 0]),
    "palette": (encoded(palette()), [10, 20, 30, 255]),
    "palette with alpha": (encoded(palette(), transparency=b"\xff\x40"), [10, 20, 30, 64]),
    "CMYK": (encoded(Image.new("CMYK", (1, 1), (255, 0, 0, 0)), "JPEG", quality=100), [0, 255, 255, 255]),
    **{kind: (encoded([[[1, 2, 3]]], kind), [1, 2, 3, 255]) for kind in ("BMP", "GIF", "PPM")},
    **{kind: (encoded([[[1, 2, 3, 4]]], kind), [1, 2, 3, 4]) for kind in ("TGA", "TIFF", "DDS")},
}


@pytest.mark.parametrize("kind", PICTURES)
def test_images_become_rgba8_and_know_if_they_are_opaque(source, kind):
    data, texel = PICTURES[kind]
    image = images.from_bytes(source, data, kind)
    assert image.opaque == (texel[3] == 255)
    assert image.pixels.tolist() == [[texel]]


def test_pillows_own_limit_and_broken_exif_do_not_count(source, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 1)
    for kind in ("PNG", "TIFF", "GIF", "WEBP"):
        exif = {"exif": b"Exif\0\0 is broken"} if kind in ("PNG", "WEBP") else {}
        data = encoded(np.full((3, 4, 3), 9), kind, lossless=True, **exif)
        assert images.from_bytes(source, data, kind).pixels.tolist() == [[[9, 9, 9, 255]] * 4] * 3
    assert Image.MAX_IMAGE_PIXELS == 1


def test_broken_pixels_fail_only_when_they_are_needed(source):
    image = images.from_bytes(source, encoded(np.arange(64 * 64).reshape(64, 64) ** 2 % 251)[:90], "cut.png")
    with pytest.raises(LoadError, match=r"'cut\.png' cannot be decoded"):
        _ = image.pixels


def test_a_flood_of_warnings_is_cut_short_but_kept(gltf):
    gltf.json["extensionsRequired"] = [f"ACME_materials_{k}" for k in range(50)]
    with pytest.warns(SceneWarning) as caught:
        assert len(gltf.load().warnings) == 50
    assert len(caught) == 21
    assert "30 more warnings" in str(caught[-1].message)
