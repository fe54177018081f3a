"""MTL files, and the textures that they name."""

import numpy as np
import pytest
from PIL import Image

from taichi_raster.errors import LoadError
from taichi_raster.formats import images, load

pytestmark = pytest.mark.filterwarnings("ignore::taichi_raster.errors.SceneWarning")

RED, BLUE = [255, 0, 0], [0, 0, 255]


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "project" / "models"
    save(folder / "a.png", [[RED, BLUE]])
    return folder


def save(path, pixels):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.array(pixels, np.uint8)).save(path, "PNG")


def read(folder, statements, *, name="m", use=None, mtllib="a.mtl", at="a.mtl", encoding="utf-8", **options):
    """The material of a triangle, and the warnings."""
    (folder / at).parent.mkdir(exist_ok=True)
    (folder / at).write_bytes(f"newmtl other\nKd 0 0 1\n\nnewmtl {name}\n{statements}\n".encode(encoding))
    model = f"mtllib {mtllib}\nv 0 0 0\nv 1 0 0\nv 0 1 0\nvt 0 0\nusemtl {use or name}\nf 1/1 2/1 3/1\n"
    (folder / "a.obj").write_bytes(model.encode())
    scene = load(folder / "a.obj", **options)
    return scene.objects[0].mesh.material, scene.warnings


@pytest.mark.parametrize(
    ("statements", "color", "mode"),
    [
        ("", (0.8, 0.8, 0.8, 1), "opaque"),
        ("\tKd 1 0.5 0 # orange\r\n\tNs 10\rillum 2", (1, 0.5, 0, 1), "opaque"),
        ("kd 0.25", (0.25, 0.25, 0.25, 1), "opaque"),
        ("Kd 2 -1 \\\n0\nd 0.25", (1, 0, 0, 0.25), "blend"),
        ("Kd 1\nTr 0.25", (1, 1, 1, 0.75), "blend"),
        ("Kd 1\nd 1\nTr 0.25", (1, 1, 1, 1), "opaque"),
        ("Kd 1\nTr 1", (1, 1, 1, 1), "opaque"),
        ("Kd 1\nd -halo 0.5", (1, 1, 1, 0.5), "blend"),
        ("map_Kd a.png", (1, 1, 1, 1), "opaque"),
        ("Kd 0 0 0\nmap_Kd a.png", (1, 1, 1, 1), "opaque"),
        ("Kd 0.5\nmap_Kd a.png\nmap_d a.png", (0.5, 0.5, 0.5, 1), "mask"),
        ("Kd 1\nd 0\nmap_d -imfchan r a.png", (1, 1, 1, 1), "mask"),
        ("Kd 1\nd 0.25\nmap_d -imfchan r a.png", (1, 1, 1, 0.25), "blend"),
    ],
)
def test_colour_and_opacity(folder, statements, color, mode):
    material, warnings = read(folder, statements)
    assert (material.color, material.alpha_mode, material.double_sided, warnings) == (color, mode, True, [])


def test_emission(folder):
    assert read(folder, "Ke 0 2 0.5")[0].emissive == (0, 2, 0.5)
    material, _ = read(folder, "map_Ke a.png")
    assert material.emissive == (1, 1, 1) and material.emissive_texture.image.pixels[0, 1, :3].tolist() == BLUE
    assert read(folder, "Ke 1 1 1\nmap_Ke gone.png")[0].emissive == (0, 0, 0)


@pytest.mark.parametrize(
    ("name", "use", "encoding"),
    [
        ("many,  many spaces ", "many,  many spaces", "utf-8"),
        ("other #25", None, "utf-8"),
        ("m # a note", "m #another", "utf-8"),
        ("Wood", "WOOD", "utf-8"),
        ("Tür", None, "latin-1"),
        ("木", None, "utf-16"),
    ],
)
def test_names(folder, name, use, encoding):
    material, warnings = read(folder, "Kd 1 0 0", name=name, use=use, encoding=encoding)
    assert (material.color, warnings) == ((1, 0, 0, 1), [])


@pytest.mark.parametrize(
    ("written", "stored"),
    [
        (".\\maps\\my wood.png", "maps/my wood.png"),
        ('"my wood.png"', "my wood.png"),
        ("MAPS/Wood.PNG", "Maps/wood.png"),
        ("..\\textures\\w.png", "../textures/w.png"),
        ("C:\\Users\\me\\w.png", "w.png"),
        ("/home/nobody/w.png", "w.png"),
        ("D:/art/maps/w.png", "maps/w.png"),
        ("w.png", "Textures/w.png"),
        ("w #2.png # a note", "w #2.png"),
        ("w.png #note", "w.png"),
        ("-bm 0.5 -mm 0 1 -blendu off -t 1 1 1 1.png", "1.png"),
    ],
)
def test_texture_paths(folder, written, stored):
    save(folder / stored, [[BLUE]])
    material, warnings = read(folder, f"map_Kd {written}")
    assert warnings == [] and material.texture.image.pixels.tolist() == [[[*BLUE, 255]]]


@pytest.mark.parametrize("mtllib", ["sub\\My Lib.MTL", "first.mtl sub/my lib.mtl", "sub/my lib.mtl #note"])
def test_textures_lie_beside_their_library(folder, mtllib):
    save(folder / "sub" / "a.png", [[BLUE]])
    (folder / "first.mtl").write_text("newmtl unused\nmap_Kd gone.png\n")
    material, warnings = read(folder, "map_Kd a.png", mtllib=mtllib, at="sub/my lib.mtl")
    assert warnings == [] and material.texture.image.pixels.shape == (1, 1, 4)


def test_map_options_act_before_v_is_flipped(folder):
    texture = read(folder, "map_Kd -s 2 3 1 -o 0.25 0.5 -clamp on a.png")[0].texture
    u, v = 0.5, 0.125
    assert (texture.transform @ (u, 1 - v, 1)).tolist() == [2 * u + 0.25, 1 - (3 * v + 0.5)]
    assert texture.wrap == ("clamp", "clamp")


@pytest.mark.parametrize(
    ("option", "mask", "alpha"),
    [
        ("", [[0, 100, 200, 255]], [0, 100, 200, 255]),
        ("", [[[9, 9, 9, a] for a in (1, 2, 3, 255)]], [1, 2, 3, 255]),
        ("", [[[a, a, a, 255] for a in (1, 2, 3, 4)]], [1, 2, 3, 4]),
        ("-imfchan g", [[[9, a, 9] for a in (5, 6, 7, 8)]], [5, 6, 7, 8]),
    ],
)
def test_the_opacity_map_becomes_the_alpha(folder, option, mask, alpha):
    save(folder / "mask.png", mask)
    image = read(folder, f"map_Kd a.png\nmap_d {option} mask.png")[0].texture.image
    assert not image.opaque
    assert image.pixels.tolist() == [[[*rgb, a] for rgb, a in zip([RED, RED, BLUE, BLUE], alpha, strict=True)]]


def test_loading_decodes_nothing(folder, monkeypatch):
    decoded = []
    monkeypatch.setattr(images, "_decode", lambda data, name: decoded.append(name) or [[0]])
    material, _ = read(folder, "map_Kd a.png\nmap_d a.png")
    assert decoded == []
    assert material.texture.image.pixels.shape == (1, 1, 4) and decoded == ["a.png"]


@pytest.mark.parametrize(
    ("statements", "options", "cause"),
    [
        ("", {"mtllib": "gone.mtl"}, "'gone.mtl' does not exist"),
        ("", {"mtllib": "a.png"}, "not an MTL file"),
        ("", {"use": "n"}, "no MTL file defines material 'n'"),
        ("map_d gone.png", {}, "'gone.png' does not exist"),
        ("map_Kd " + "a/" * 3000, {}, "too long for a file name"),
        ("map_Kd a.obj", {}, "cannot be decoded"),
        ("map_Kd ../../secret.png", {}, "--allow-folder"),
        ("d half", {}, "line 5: 'half' is not a number"),
        ("map_Kd -s 0.5.1 0.5 a.png", {}, "line 5: '0.5.1' is not a number"),
        ("Kd nan 0 0", {}, "line 5: a number is too large or not finite"),
    ],
)
def test_what_is_missing_is_one_warning(folder, statements, options, cause):
    save(folder.parent.parent / "secret.png", [[RED]])
    material, (warning,) = read(folder, statements, **options)
    assert cause in warning and "the counters may change" in warning
    assert (material.color, material.texture, material.alpha_mode) == ((0.8, 0.8, 0.8, 1), None, "opaque")


def model(folder, library, faces="usemtl m\nf 1/1 2/1 3/1", *, color="", head="mtllib a.mtl", **options):
    (folder / "a.mtl").write_text(library)
    vertices = "".join(f"v {point} {color}\n" for point in ("0 0 0", "1 0 0", "0 1 0"))
    (folder / "a.obj").write_text(f"{head}\n{vertices}vt 0 0\n{faces}\n")
    scene = load(folder / "a.obj", **options)
    return scene.objects[0].mesh, scene.warnings


@pytest.mark.parametrize(
    ("maps", "texels", "alpha"),
    [
        ("map_Kd b.png\nmap_d b.png", [[90, 40, 10, 255]], 255),
        ("map_Kd b.png\nmap_d b.png", [[30, 30, 30, 255]], 255),
        ("map_Kd b.png\nmap_d b.png", [[90, 40, 10]], 255),
        ("map_Kd a.png\nmap_d b.png", [[90, 40, 10, 255]], 255),
        ("map_Kd b.png\nmap_d b.png", [[90, 40, 10, 7]], 7),
        ("map_Kd b.png\nmap_d b.png", [[30, 30, 30]], 30),
    ],
)
def test_a_picture_that_is_named_for_its_alpha_does_not_vanish_for_being_dark(folder, maps, texels, alpha):
    save(folder / "b.png", [texels])
    assert read(folder, maps)[0].texture.image.pixels[0, 0, 3] == alpha


@pytest.mark.parametrize(("statements", "warning"), [("d 0", "wholly transparent"), ("map_d a.png", "dark everywhere")])
def test_what_cannot_show_is_pointed_out(folder, statements, warning):
    assert [warning in message for message in read(folder, statements)[1]] == [True]


def test_holes_in_a_colour_map_are_pointed_out_or_cut_out(folder):
    save(folder / "leaf.png", [[[0, 99, 0, 255], [0, 0, 0, 0]]])
    save(folder / "solid.png", [[[0, 99, 0, 255]]])
    material, (warning,) = read(folder, "map_Kd leaf.png")
    assert material.alpha_mode == "opaque" and "--cutouts" in warning
    for name, mode in (("leaf", "mask"), ("solid", "opaque")):
        material, warnings = read(folder, f"map_Kd {name}.png", cutouts=True)
        assert (material.alpha_mode, warnings) == (mode, [])


@pytest.mark.parametrize(
    ("exporter", "statements", "color", "shade"),
    [
        ("Blender MTL File", "Kd 0.64 0.64 0.64\nmap_Kd a.png", "", 1),
        ("Blender MTL File", "Kd 0.8 0.8 0.8", "1 0 0", 1),
        ("Blender MTL File", "Kd 0.5 0.5 0.5", "", 0.5),
        ("Converted by Meshlab Group", "Kd 0.752941 0.752941 0.752941\nmap_Kd a.png", "", 1),
        ("Converted by Meshlab Group", "Kd 0.5 0.5 0.5", "1 0 0", 1),
        ("Converted by Meshlab Group", "Kd 0.50196 0.50196 0.50196", "1 1 1", 0.21586),
        ("another", "Kd 0,5 0,5 0,5\nmap_Kd a.png", "", 0.5),
    ],
)
def test_kd_means_what_its_exporter_showed(folder, exporter, statements, color, shade):
    mesh, _ = model(folder, f"#\n# {exporter}\nnewmtl m\n{statements}\n", color=color)
    assert mesh.material.color == pytest.approx((shade, shade, shade, 1), abs=1e-4)


def test_a_texture_stands_in_for_the_vertex_colours_of_its_own_faces(folder):
    library = "newmtl m\nmap_Kd a.png\nnewmtl plain\nKd 1\n"
    assert model(folder, library, color="1 0 0")[0].colors is None
    mesh, _ = model(folder, library, "usemtl plain\nf 1/1 2/1 3/1\nusemtl m\nf 1/1 2/1 3/1", color="1 0 0")
    assert np.allclose(mesh.colors[mesh.triangles, :3], [[(1, 0, 0)], [(1, 1, 1)]])


def test_the_only_textured_material_needs_no_usemtl(folder):
    mesh, warnings = model(folder, "newmtl scan\nmap_Kd a.png\n", "f 1/1 2/1 3/1")
    assert (mesh.material.name, warnings) == ("scan", []) and mesh.material.texture
    mesh, (warning,) = model(folder, "newmtl scan\nmap_Kd a.png\nnewmtl b\n", "f 1/1 2/1 3/1")
    assert mesh.material.texture is None and "no face uses" in warning


def test_a_library_of_the_models_name_needs_no_mtllib(folder):
    mesh, (warning,) = model(folder, "newmtl m\nKd 1 0 0\n", head="")
    assert mesh.material.color == (1, 0, 0, 1) and "'a.mtl'" in warning


def test_an_image_beyond_the_limits_is_an_error(folder):
    with pytest.raises(LoadError, match="image_pixels"):
        read(folder, "map_Kd a.png", limits={"image_pixels": 1})


def test_the_spider_finds_its_textures(assets):
    scene = load(assets / "obj/assimp/spider.obj")
    textures = {part.material.name: part.material.texture for obj in scene.objects for part in obj.mesh.parts}
    expected = np.asarray(Image.open(assets / "obj/assimp/SpiderTex.jpg").convert("RGBA"))
    assert scene.warnings == [] and all(textures.values())
    assert np.array_equal(textures["HLeibTex"].image.pixels, expected)
