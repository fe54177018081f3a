"""PLY, in each of its three encodings."""

import random
import struct

import numpy as np
import pytest
from PIL import Image

from taichi_raster.errors import Error, LoadError
from taichi_raster.formats import load

pytestmark = pytest.mark.filterwarnings("ignore::taichi_raster.errors.SceneWarning", "error::RuntimeWarning")

CODES = {"char": "b", "uchar": "B", "ushort": "H", "int": "i", "uint": "I", "float": "f", "double": "d"}
XYZ = "float x, float y, float z"
INDICES = "list uchar int vertex_indices"
POINTS = [(0, 0, 0), (2, 1, 0), (4, 0, 0), (2, 4, 0), (5, 5, 0)]
VERTICES = ("vertex", XYZ, POINTS)
MIXED = ("face", INDICES, [([0, 1, 2, 3],), ([2, 4, 3],), ([0, 2, 4, 3],)])


def encode(form, *elements, comment="made for a test"):
    """Each element is its name, its properties, and its records."""
    header, body = ["ply", f"format {form} 1.0", f"comment {comment}"], b""
    for name, properties, records in elements:
        declared = properties.split(", ")
        header += [f"element {name} {len(records)}", *(f"property {line}" for line in declared)]
        for record in records:
            codes, values = "", []
            for words, value in zip(map(str.split, declared), record, strict=True):
                codes += CODES[words[1]] + CODES[words[2]] * len(value) if words[0] == "list" else CODES[words[0]]
                values += [len(value), *value] if words[0] == "list" else [value]
            line = " ".join(map(str, values)).encode() + b"\n"
            body += line if form == "ascii" else struct.pack(("<" if "little" in form else ">") + codes, *values)
    return "\n".join([*header, "end_header", ""]).encode() + body


@pytest.fixture(params=["ascii", "binary_little_endian", "binary_big_endian"])
def form(request):
    return request.param


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "model.ply").write_bytes(content)
        return load(tmp_path / "model.ply", **options)

    return read


@pytest.mark.parametrize(
    ("name", "triangles"),
    [
        ("assimp/cube.ply", 12),
        ("assimp/cube_binary.ply", 12),
        ("assimp/points.ply", 0),
        ("trimesh/reference.ply", 1610),
        ("trimesh/suzanne.ply", 968),
    ],
)
def test_real_models_have_their_listed_counts(assets, name, triangles):
    scene = load(assets / "ply" / name)
    assert (scene.triangle_count, len(scene.objects)) == (triangles, 1)


def test_a_real_binary_model_equals_trimesh(assets):
    expected = pytest.importorskip("trimesh").load(assets / "ply/trimesh/reference.ply", process=False)
    mesh = load(assets / "ply/trimesh/reference.ply").objects[0].mesh
    assert np.array_equal(mesh.positions, expected.vertices) and np.array_equal(mesh.triangles, expected.faces)


def test_mixed_and_concave_faces_keep_their_order(read, form):
    (obj,) = read(encode(form, VERTICES, MIXED)).objects
    assert obj.name == "model" and np.array_equal(obj.mesh.positions, POINTS)
    assert obj.mesh.triangles.tolist() == [[0, 1, 3], [1, 2, 3], [2, 4, 3], [0, 2, 4], [0, 4, 3]]


def test_other_elements_and_properties_are_stepped_over(read, form):
    extra = ("notes", "list ushort double a, char b, list int uchar c", [([], 1, [2]), ([1.5, 2], -3, [])])
    vertices = ("vertex", "double z, uchar q, float y, int x", [(z, 7, y, x) for x, y, z in POINTS])
    faces = ("face", "char a, list int ushort vertex_index, float b", [(1, [0, 1, 2], 2), (3, [0, 2, 4, 3], 4)])
    mesh = read(encode(form, extra, faces, ("edge", "int a", []), vertices)).objects[0].mesh
    assert np.array_equal(mesh.positions, POINTS) and mesh.triangles.tolist() == [[0, 1, 2], [0, 2, 4], [0, 4, 3]]


@pytest.mark.parametrize(("kind", "top"), [("uchar", 255), ("ushort", 65535), ("float", 1.0), ("float", 255.0)])
def test_vertex_attributes(read, form, kind, top):
    properties = f"{XYZ}, float nx, float ny, float nz, float s, float t, {kind} red, {kind} green, {kind} blue"
    fifth = top / 5 if kind == "float" else top // 5
    vertices = ("vertex", properties, [(*point, 0, 0, 1, 0.5, 0.25, top, fifth, 0) for point in POINTS])
    mesh = read(encode(form, vertices, MIXED)).objects[0].mesh
    assert np.allclose(mesh.colors, [1, 0.033105, 0, 1], atol=1e-5)
    assert (mesh.normals == (0, 0, 1)).all() and (mesh.uvs == (0.5, 0.75)).all()


def test_face_colours_uvs_and_textures(read, form, tmp_path):
    for name, grey in (("a b.png", 10), ("c.png", 20)):
        Image.new("L", (1, 1), grey).save(tmp_path / name)
    properties = f"{INDICES}, list uchar float texcoord, int texnumber, uchar red, uchar green, uchar blue"
    faces = [([0, 1, 3], [0, 0, 1, 0, 1, 1], 1, 255, 0, 0), ([0], [], 0, 0, 0, 0), ([1, 2, 3], [0.5] * 6, 0, 0, 0, 255)]
    comment = "TextureFile a b.png\ncomment TextureFile c.png"
    mesh = read(encode(form, VERTICES, ("face", properties, faces), comment=comment)).objects[0].mesh
    assert np.array_equal(mesh.positions[mesh.triangles], np.array(POINTS)[[[0, 1, 3], [1, 2, 3]]])
    assert mesh.uvs[mesh.triangles].tolist() == [[[0, 1], [1, 1], [1, 0]], [[0.5, 0.5]] * 3]
    assert np.allclose(mesh.colors[mesh.triangles], [[[1, 0, 0, 1]] * 3, [[0, 0, 1, 1]] * 3])
    assert [part.material.texture.image.pixels[0, 0, 0] for part in mesh.parts] == [20, 10]


def test_strips_alternate_their_winding_and_restart(read, form):
    strips = ("tristrips", "list int int vertex_indices", [([0, 1, 2, 3, 4, -1, 4, 3, 2, -1, 0],), ([1, 2, 3, 0],)])
    mesh = read(encode(form, VERTICES, strips)).objects[0].mesh
    assert mesh.triangles.tolist() == [[0, 1, 2], [2, 1, 3], [2, 3, 4], [4, 3, 2], [1, 2, 3], [3, 2, 0]]


def test_points_and_lines_follow_the_faces_or_are_counted_if_unwanted(read, form):
    faces = ("face", INDICES, [([0],), ([0, 1],), ([0, 1, 2],)])
    content = encode(form, VERTICES, faces, ("edge", "int vertex1, int vertex2", [(3, 2)]))
    mesh, points, lines = (obj.mesh for obj in read(content).objects)
    assert len(mesh.triangles) == 1 and points.file_vertices.tolist() == [0]
    assert lines.file_vertices[lines.edges].tolist() == [[0, 1], [3, 2]]
    assert np.array_equal(lines.positions, mesh.positions[:4])
    (cloud,) = read(encode(form, VERTICES)).objects
    assert np.array_equal(cloud.mesh.centers, mesh.positions)

    scene = read(content, points_and_lines=False)
    assert (scene.triangle_count, scene.warnings) == (1, ["skipped 1 point and 2 lines: only triangles are drawn"])


TEXT = encode("ascii", VERTICES, MIXED)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace(b"\n", b"\r\n"),
        TEXT.replace(b"\n", b"\r"),
        TEXT.replace(b"\n", b" \n\n").replace(b" ", b"\t"),
        TEXT.replace(b"3 2 4 3\n", b"3\n2 4\n3 "),
        TEXT.replace(b"comment made", b"Created \xe9 end_header"),
        TEXT.decode().encode("utf-8-sig"),
        TEXT.decode().encode("utf-16"),
        TEXT.rstrip(),
        encode("binary_big_endian", VERTICES, MIXED).replace(b"\n", b"\r\n") + b"\n",
    ],
)
def test_ways_to_write_the_same_file(read, content):
    mesh = read(content).objects[0].mesh
    assert np.array_equal(mesh.positions, POINTS) and mesh.triangles[2:].tolist() == [[2, 4, 3], [0, 2, 4], [0, 4, 3]]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (TEXT.replace(b"3 2 4 3", b"3 2 4 3 255 0 0"), "values beyond those declared are left out: line 17"),
        (TEXT.replace(b"vertex_indices", b"corners"), "the list 'corners' is taken for"),
        (TEXT.replace(b"2 1 0\n", b"2,0 1 0\n"), "commas"),
        (TEXT.replace(b"ascii 1.0", b"ascii").replace(b"uchar int", b"uint8_t int32_t"), None),
        (TEXT.replace(b"end_header", b"element vertex 0\nend_header"), None),
        (TEXT + b"0\n", "more data than its header declares"),
        (encode("binary_little_endian", VERTICES, MIXED) + b"\1 and a note", "more data than its header declares"),
        (encode("ascii", ("vertex", XYZ + ", float x", [(*p, 9) for p in POINTS]), MIXED), "'x' is declared twice"),
        (encode("ascii", ("vertex", XYZ + ", float scan angle", [(*p, 9) for p in POINTS]), MIXED), "have blanks"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_quirk_loses_no_face(read, content, warning):
    scene = read(content)
    assert np.array_equal(scene.objects[0].mesh.positions, POINTS) and scene.triangle_count == 5
    assert [warning in message for message in scene.warnings] == [True] * bool(warning)


RGB = "uchar red, uchar green, uchar blue"
WHITE, RED, BLUE = (255, 255, 255), (255, 0, 0), (0, 0, 255)


@pytest.mark.parametrize(
    ("of_vertices", "of_faces", "shown"),
    [
        ([WHITE] * 5, [RED, BLUE], [RED, BLUE]),
        ([(192, 192, 192)] * 5, [RED, RED], [RED, RED]),
        ([BLUE] * 5, [WHITE, WHITE], [BLUE, BLUE]),
        ([BLUE, BLUE, WHITE, RED, RED], [RED, BLUE], [BLUE, WHITE]),
    ],
)
def test_of_face_and_vertex_colours_those_show_that_say_more(read, of_vertices, of_faces, shown):
    vertices = "vertex", f"{XYZ}, {RGB}", [point + color for point, color in zip(POINTS, of_vertices, strict=True)]
    faces = "face", f"{INDICES}, {RGB}", [([0, 1, 3], *of_faces[0]), ([2, 4, 3], *of_faces[1])]
    mesh = read(encode("ascii", vertices, faces)).objects[0].mesh
    assert np.allclose(mesh.colors[mesh.triangles[:, 0], :3] * 255, shown)


def test_a_texture_stands_in_for_vertex_colours_unless_it_is_missing(read, tmp_path):
    vertices = "vertex", f"{XYZ}, float s, float t, {RGB}", [(*point, 0, 0, *RED) for point in POINTS]
    content = encode("ascii", vertices, MIXED, comment="TextureFile a.png")
    assert np.allclose(read(content).objects[0].mesh.colors, (1, 0, 0, 1))
    Image.new("RGB", (1, 1), RED).save(tmp_path / "a.png")
    assert read(content).objects[0].mesh.colors is None


def test_bytes_in_a_wider_type_are_as_bright(read):
    vertices = "vertex", f"{XYZ}, {RGB.replace('uchar', 'ushort')}", [point + RED for point in POINTS]
    assert np.allclose(read(encode("ascii", vertices, MIXED)).objects[0].mesh.colors, (1, 0, 0, 1))


def test_a_file_cut_anywhere_is_refused(read, form):
    content = encode(form, VERTICES, MIXED)
    for size in range(len(content) - (form == "ascii")):
        with pytest.raises(LoadError):
            read(content[:size])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"3 2 4 3", b"3 2 5 3", "line 17: face 1 has the index 5, which is out of range for 5 vertices"),
        (b"3 2 4 3", b"3 2 -1 3", "line 17: face 1 has the index -1"),
        (b"3 2 4 3", b"3 2 1.5 3", "line 17: face 1 has the index 1.5"),
        (b"3 2 4 3", b"3 2 4", "line 17: face 1 does not have the values"),
        (b"2 1 0\n4 0 0", b"2 1\n0 4 0 0", "line 12: vertex 1 does not have the values"),
        (b"2 1 0", b"2,000 1.5 0", "line 12: '2,000' is not a number: write numbers with a decimal point"),
        (b"face 3", b"face 2", "more data than its header declares"),
        (b"face 3", b"face 4000000000000", "cut short"),
        (b"face 3", b"face -3", "line 8: 'element face -3' is not a valid declaration"),
        (b"float y", b"real y", "line 6: 'property real y'"),
        (b"float y", b"float w", "no vertex element with x, y and z"),
        (b"list uchar int vertex_indices", b"int corners", "no list named vertex_indices"),
        (b"ply", b"solid", "not a PLY file"),
    ],
)
def test_faults_are_named(read, old, new, message):
    with pytest.raises(LoadError, match=message):
        read(TEXT.replace(old, new))


@pytest.mark.parametrize("limit", ["triangles", "vertices"])
def test_limits(read, form, limit):
    assert read(encode(form, VERTICES, MIXED), limits={limit: 5}).triangle_count == 5
    with pytest.raises(LoadError, match=f"--limit {limit}="):
        read(encode(form, VERTICES, MIXED), limits={limit: 4})


def test_damaged_files_load_or_give_one_line(read, form):
    properties = f"{INDICES}, list char float texcoord, uchar red, uchar green, uchar blue, int texnumber"
    faces = ("face", properties, [([0, 1, 2, 3, 4], [0.5] * 10, 1, 2, 3, 0), ([0, 1, 2], [], 4, 5, 6, 1)])
    strips = ("tristrips", "list float int vertex_indices", []), ("more", "list double char a", [([1],), ([],)])
    content = encode(form, VERTICES, faces, *strips, comment="TextureFile a.png")
    pieces = [b"", b"\n", b" ", b"-", b"0", b"9", b"\0", b"\xff", b"\x7f\xff", b"\xff\x7f", b"nan", b"1e999", b"9" * 12]
    rng, refused = random.Random(0), 0
    for _ in range(400):
        data = bytearray(content)
        for _ in range(rng.randint(1, 2)):
            at, piece = rng.randrange(rng.choice([0, content.index(b"end_header")]), len(data)), rng.choice(pieces)
            data[at : at + rng.choice([len(piece), 1])] = piece
        try:
            read(data)
        except Error as error:
            assert isinstance(error, LoadError) and str(error).isprintable()
            refused += 1
    assert 0 < refused < 400
