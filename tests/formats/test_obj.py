"""OBJ geometry: statements, groups, text forms and faults."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from taichi_raster.errors import Error, LoadError
from taichi_raster.formats import load, text

pytestmark = pytest.mark.filterwarnings("ignore::taichi_raster.errors.SceneWarning", "error::RuntimeWarning")

SQUARE = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\n"
A, B, C, D = [0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "model.obj"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path, **options)

    return read


def corners(obj):
    return obj.mesh.positions[obj.mesh.triangles].tolist()


@pytest.mark.parametrize(
    ("name", "triangles", "objects"),
    [
        ("dense/koala/koala.obj", 99_994, 1),
        ("obj/assimp/box_mat_with_spaces.obj", 12, 1),
        ("obj/assimp/concave_polygon.obj", 64, 1),
        ("obj/assimp/cube_with_vertexcolors.obj", 12, 1),
        ("obj/assimp/spider.obj", 1368, 19),
        ("obj/assimp/testmixed.obj", 12, 3),
        ("obj/trimesh/negative_indices.obj", 12, 1),
        ("obj/trimesh/quadknot.obj", 2880, 1),
        ("obj/trimesh/rabbit.obj", 1252, 9),
    ],
)
def test_real_models_have_their_listed_counts(assets, name, triangles, objects):
    scene = load(assets / name)
    assert (scene.triangle_count, len(scene.objects)) == (triangles, objects)


def test_koala_equals_trimesh(assets):
    expected = pytest.importorskip("trimesh").load(assets / "dense/koala/koala.obj", process=False)
    mesh = load(assets / "dense/koala/koala.obj").objects[0].mesh
    assert np.array_equal(mesh.positions[mesh.triangles], expected.triangles.astype(np.float32))


def test_groups_are_objects_in_the_order_of_their_first_faces(read):
    scene = read(
        SQUARE + "f 1 2 3\ng empty\ng a\nf 2 3 4\ng b c\nf 3 4 1\ng a\nf 1 2 3 4\n"
        "o car\nf 4 1 2\ng a\nf 3 2 1\no van\nf 4 3 2\n"
    )
    assert [(obj.name, obj.path, corners(obj)) for obj in scene.objects] == [
        ("model", "model", [[A, B, C]]),
        ("a", "a", [[B, C, D], [A, B, C], [A, C, D]]),
        ("b c", "b c", [[C, D, A]]),
        ("car", "car", [[D, A, B]]),
        ("a", "car/a", [[C, B, A]]),
        ("van", "van", [[D, C, B]]),
    ]


def test_materials_are_runs_in_file_order_and_outlast_groups(read):
    scene = read(
        SQUARE + "usemtl x\nf 1 2 3 4\nusemtl x\nf 1 2 3\nusemtl y\nf 1 2 3\nusemtl x\nf 1 2 3\ng n\nf 1 2 3\n"
    )
    parts = [[(first, count, material.name) for first, count, material in obj.mesh.parts] for obj in scene.objects]
    assert parts == [[(0, 3, "x"), (3, 1, "y"), (4, 1, "x")], [(0, 1, "x")]]


def test_vertices_keep_their_order_and_split_only_at_seams(read):
    mesh = read(SQUARE + "vt 0 0\nvt 1 1\nf 3/1 2/1 1/1\nf 4/1 3/2 1/1\n").objects[0].mesh
    assert mesh.positions.tolist() == [A, B, C, C, D]


@pytest.mark.parametrize("block_bytes", [1, 200, 1 << 19])
@pytest.mark.parametrize("seed", range(4))
def test_random_files_give_what_was_written(read, monkeypatch, seed, block_bytes):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    rng = random.Random(seed)
    tables = {"v": [], "vt": [], "vn": []}
    lines, expected, group = [], {}, "model"
    for _ in range(60):
        for key, table in tables.items():
            if len(table) < 3 or rng.random() < 0.3:
                table.append([rng.randint(1, 999) / 8 for _ in range(2 if key == "vt" else 3)])
                lines.append(" ".join([key, *map(str, table[-1])]))
        if rng.random() < 0.2:
            lines.append(f"g {(group := rng.choice('abc'))}")
        form = rng.choice(["{v}", "{v}/{vt}", "{v}//{vn}", "{v}/{vt}/{vn}", "{v}/", "{v}//"])
        words = []
        for _ in range(3):
            picks = {key: rng.choice([-1, 1]) * rng.randint(1, len(table)) for key, table in tables.items()}
            words.append(form.format(**picks))
            position, (u, v), normal = (tables[key][pick - (pick > 0)] for key, pick in picks.items())
            row = position + ([u, 1 - v] if "vt" in form else [0, 0]) + (normal if "vn" in form else [0, 0, 0])
            expected.setdefault(group, []).append(row)
        lines.append("f " + " ".join(words))

    scene = read("\n".join(lines))
    assert [obj.name for obj in scene.objects] == list(expected)
    for obj in scene.objects:
        mesh, count = obj.mesh, len(obj.mesh.positions)
        uvs = np.zeros((count, 2)) if mesh.uvs is None else mesh.uvs
        normals = np.zeros((count, 3)) if mesh.normals is None else mesh.normals
        assert np.hstack([mesh.positions, uvs, normals])[mesh.triangles.ravel()].tolist() == expected[obj.name]


@given(
    st.lists(
        st.from_regex(r"[-+]?([0-9]{1,18}\.?[0-9]{0,18}|\.[0-9]{1,16})([eE][-+]?[0-9]{1,3})?", fullmatch=True)
        | st.floats(-1e6, 1e6).map("{:.7f}".format),
        min_size=1,
        max_size=30,
    )
)
def test_numbers_are_rounded_as_python_rounds_them(words):
    (lines,) = text.blocks(" ".join(words).encode())
    assert lines.words.floats().tobytes() == np.array([float(word) for word in words]).tobytes()


PLAIN = "o Tür\n" + SQUARE + "f 1 2 3 4\n"


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1")),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\r\n"),
        PLAIN.replace(" ", " \t "),
        PLAIN.replace("\n", "  \n\n\t"),
        PLAIN.replace("\n", " # 1,5 / f\n"),
        PLAIN.replace("0\n", "0#x\n"),
        PLAIN.replace("0\n", "0 1.0\n"),
        PLAIN.replace(" ", " \\\r\n"),
        PLAIN.replace("v ", "V ").replace("f ", "F "),
        PLAIN.replace("v 0 0 0", "# from C:\\models\\\nv -0.0 +0e3 .0"),
        PLAIN.replace("v 1 1", "\ufeffv 1 1"),
        PLAIN.rstrip(),
        PLAIN + "\x1a",
        PLAIN + "\0",
        PLAIN + "\0\n",
        PLAIN + "\0" * 100,
        "# by a C program\0\0 at noon\n" + PLAIN.replace("\n", "\0\r\n"),
        PLAIN.replace("f 1 2", "f 1.0 2.00"),
        "o Tür\nf 1 2 3 4\n" + SQUARE,
    ],
)
def test_ways_to_write_the_same_file(read, content):
    scene = read(content)
    assert [(obj.name, corners(obj)) for obj in scene.objects] == [("Tür", [[A, B, C], [A, C, D]])]
    assert scene.warnings == []


@pytest.mark.parametrize(("one", "half"), [("1", "0.50196"), ("255", "128")])
def test_vertex_colours_become_linear(read, one, half):
    mesh = read(f"v 0 0 0 {one} 0 {half}\nv 1 0 0\nv 0 1 0 0 {one} 0 1\nf 1 2 3\n").objects[0].mesh
    assert np.allclose(mesh.colors, [[1, 0, 0.21586, 1], [1, 1, 1, 1], [0, 1, 0, 1]], atol=1e-4)
    assert mesh.material.color == (1, 1, 1, 1)


def test_positions_that_are_not_finite_keep_their_triangles(read):
    scene = read(SQUARE + "v nan -1.#IND00 1e99\nvn -nan(ind) 1.#QNAN 0\nf 1//1 2//1 3//1 4//1 5//1\n")
    assert scene.triangle_count == 3 and "positions are not finite" in scene.warnings[0]
    assert not np.isfinite(scene.objects[0].mesh.positions[4]).any()


@pytest.mark.parametrize(
    ("rest", "warning"),
    [
        ("p 1 2 3\nl 1 2 3\nl 3 4\nf 1 2 3\n", "skipped 3 points and 3 lines"),
        ("", "skipped 4 points"),
        ("f 1 2 3\no next\nv 1 2 0.", "faces may be missing: line 7: the file seems to be cut short"),
        ("cstype bezier\ndeg 1 1\nsurf 0 1 0 1 1 2 3 4\nend\n", "free-form curves and surfaces are skipped (1)"),
        ("f 1 2 3\nfoo\x1b bar\nbaz\n", r"skipped (2): line 6: 'foo\x1b bar'"),
    ],
)
def test_what_is_skipped_is_counted_in_one_warning(read, rest, warning):
    (message,) = read(SQUARE + rest, points_and_lines=False).warnings
    assert warning in message


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (SQUARE + "f 1/1 2/2 3/3 4/4\n", "left without texture coordinates: line 5: index 4 is out of range"),
        (SQUARE + "vn 0 0 1\nf 1//1 \\\n2//1 \\\n3//2 4//1\n", "left without normals: line 8: index 2 is out of range"),
        (SQUARE + "vt 0 0\nf 1/0 2/0 3/0 4/0\n", "indices start at 1"),
        (SQUARE + "f 1 3\nf 1 2 3 4\nf 2\n", "skipped 1 point and 1 line"),
        (SQUARE + "vn 1 2\nf 1//1 2//1 3//1 4//1\n", "some normals have too few"),
        (SQUARE + "vt\nvt 1 2 3 4\nf 1/1 2/1 3/2 4/2\n", "some texture coordinates have too few"),
        (SQUARE.replace("\n", " 0.5 0.5\n") + "f 1 2 3 4\n", "all but x y z are left out"),
        (SQUARE.replace("1", "1,0").replace(" 0", " 0,000") + "f 1 2 3 4\n", "commas"),
        ("v 0.0, 0, 0\nv 1.0, 0, 0\nv 1, 1, 0\nv 0, 1, 0\nf 1 2 3 4\n", "commas"),
        (SQUARE + "#MRGB ffff0000\nf 1 2 3 4\n", "the polypaint is left out"),
    ],
)
def test_a_quirk_is_one_warning_and_loses_no_face(read, content, warning):
    scene = read(content, points_and_lines=False)
    assert corners(scene.objects[0]) == [[A, B, C], [A, C, D]]
    assert len(scene.warnings) == 1 and warning in scene.warnings[0]


def test_zbrushs_polypaint_is_the_vertex_colours(read):
    mesh = read(SQUARE + "#MRGB ffff000000" + "00ff00\n#MRGB ff0000ffffffffff\nf 1 2 3 4\n\0\n").objects[0].mesh
    assert np.allclose(mesh.colors[:, :3], [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]])


@pytest.mark.parametrize(("header", "second"), [("# Blender 5.0\n", "default"), ("", "x")])
def test_blender_names_no_material_for_an_object_without_one(read, header, second):
    scene = read(header + SQUARE + "o a\nusemtl x\nf 1 2 3\no b\nf 1 2 3\n")
    assert [obj.mesh.material.name for obj in scene.objects] == ["x", second]


def test_an_exported_empty_scene_is_empty(read):
    assert len(read("# Blender\n").objects) == 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SQUARE + "f 1 2 3\nf 1 2 5\n", "line 6: index 5 is out of range: the file has 4 vertices"),
        (SQUARE + "f 0 1 2\n", "line 5: index 0 is out of range: indices start at 1"),
        (SQUARE + "f -1 -2 -5\nv 0 0 0\n", "line 5: index -5 is out of range: 4 vertices come before"),
        (SQUARE + "f 1 2 4294967299\n", "line 5: index '4294967299' is out of range"),
        (SQUARE + "f 1 2 2.5\n", "line 5: index '2.5' is not a whole number"),
        (SQUARE + "f 1 2 /3\n", "line 5: index '' is not a whole number"),
        (SQUARE + "f 1 2", "line 5: the file seems to be cut short"),
        (SQUARE + "f", "line 5: the file seems to be cut short"),
        (SQUARE + "vt 0 0\nf 1/1 2/1 3", "line 6: the file seems to be cut short"),
        (SQUARE + "v 1 2 0.", "line 5: the file seems to be cut short"),
        (SQUARE + "v 1 2\n", "line 5: a vertex is x y z"),
        ("\r\nv 1,000 1.5 2.5\r\n", "line 2: '1,000' is not a number: write numbers with a decimal point"),
        ("v 1_0 0 0\n", "line 1: '1_0' is not a number"),
        ("v 1.2.3 0 0\n", "line 1: '1.2.3' is not a number"),
        ("v - 0 0\n", "line 1: '-' is not a number"),
        ("<!DOCTYPE html>\n<html></html>\n", "line 1: '<!DOCTYPE html>' is not an OBJ statement"),
        (b"\x64\x86\x03\x00\x00\x00.text", "binary data, so it is not an OBJ file"),
        (PLAIN.encode("utf-16")[:-1], "line 6: index .* is not a whole number"),
        (PLAIN + "\0" * 4096, "4,096 zeros in a row, so it is cut short"),
    ],
)
def test_faults_are_named_with_their_line(read, content, message):
    with pytest.raises(LoadError, match=message):
        read(content)


@pytest.mark.parametrize(("limit", "enough"), [("triangles", 3), ("vertices", 7), ("objects", 2)])
def test_limits(read, limit, enough):
    content = SQUARE + "g a\nf 1 2 3 4\ng b\nf 1 2 3\n"
    assert read(content, limits={limit: enough}).triangle_count == 3
    with pytest.raises(LoadError, match=f"--limit {limit}="):
        read(content, limits={limit: enough - 1})


def test_damaged_files_load_or_give_one_line(read, tmp_path):
    model = (
        f"mtllib a.mtl\no a\n{SQUARE}v .5 .2 0 1 0 0\nvt 0 1\nvn 0 0 1\nusemtl m\nf 1/1/1 5/1/1 2/1/1 3/1/1 4/1/1\n"
        "g b # c\nf -1//1 -2//1 \\\n-3//1\nl 1 2\nf 1 2 3 4\n"
    )
    library = "newmtl m\nKd 1 .5 0\nKe 1\nd .5\nTr .5\nmap_Kd -s 2 2 -o 1 -clamp on a.png\nmap_d -imfchan r b/a.png\n"
    pieces = [*b"\n \\/#-.0 9 \0 \xff".split(b" "), b" ", b"\n", b"/", b"#", b"-", b"nan", b"1e999", b"9" * 30, b""]
    rng, refused = random.Random(0), 0
    for _ in range(400):
        files = [bytearray(model.encode()), bytearray(library.encode())]
        for _ in range(rng.randint(1, 3)):
            data = rng.choice(files)
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 1, 1, 5, 999])] = rng.choice(pieces)
        (tmp_path / "a.mtl").write_bytes(files[1])
        try:
            read(files[0])
        except Error as error:
            assert isinstance(error, LoadError) and str(error).isprintable()
            refused += 1
    assert 0 < refused < 400
