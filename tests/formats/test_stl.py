"""STL, as text and binary."""

import random
import struct

import numpy as np
import pytest

from taichi_raster.errors import Error, LoadError
from taichi_raster.formats import load, text

pytestmark = pytest.mark.filterwarnings("ignore::taichi_raster.errors.SceneWarning", "error::RuntimeWarning")

FIRST, SECOND = [[0, 0, 0], [1.5, 0, 0], [0, 1, 0]], [[0, 0, 2], [0, 1, 2], [-1, 0, 2]]


def solid(name, *facets):
    loops = ("".join("   vertex {} {} {}\n".format(*point) for point in facet) for facet in facets)
    body = "".join(f" facet normal 0 0 1\n  outer loop\n{loop}  endloop\n endfacet\n" for loop in loops)
    return f"solid {name}\n{body}endsolid {name}\n"


def binary(*facets, header=b"", colors=(0, 0)):
    rows = [struct.pack("<12fH", 0, 0, 0, *np.ravel(facet), colors[k]) for k, facet in enumerate(facets)]
    return header.ljust(80) + struct.pack("<I", len(facets)) + b"".join(rows)


TEXT = solid("model", FIRST, SECOND)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "model.stl").write_bytes(content.encode() if isinstance(content, str) else content)
        return load(tmp_path / "model.stl", **options)

    return read


def contents(scene):
    return [(obj.name, obj.mesh.positions[obj.mesh.triangles].tolist()) for obj in scene.objects]


@pytest.mark.parametrize(
    ("name", "triangles", "objects"),
    [
        ("assimp/Spider_ascii.stl", 1368, 1),
        ("assimp/Spider_binary.stl", 1368, 1),
        ("trimesh/angle_block.STL", 704, 1),
        ("trimesh/multibody.stl", 32, 2),
    ],
)
def test_real_models_have_their_listed_counts(assets, name, triangles, objects):
    scene = load(assets / "stl" / name)
    assert (scene.triangle_count, len(scene.objects)) == (triangles, objects)


def test_both_forms_of_the_spider_agree(assets):
    a, b = (contents(load(assets / f"stl/assimp/Spider_{form}.stl"))[0][1] for form in ("ascii", "binary"))
    assert np.allclose(a, b, atol=1e-5)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.replace("model", "").rstrip(),
        TEXT.replace("\n", "\r\n\r\n").replace(" ", "\t"),
        TEXT.replace("\n", "\r"),
        TEXT.upper().replace("MODEL", "model").replace("1.5", "+1.500000E+000"),
        TEXT.replace("normal 0 0 1", "normal -1.#IND nan nan"),
        TEXT.replace("endloop", "end loop").replace("endfacet", "end facet").replace("endsolid", "end solid"),
        TEXT.replace("model\n facet", "model\n color 0.5 0.5 0.5\n facet"),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        binary(FIRST, SECOND),
        binary(FIRST, SECOND, header=b"solid part\nfacet"),
        binary(FIRST, SECOND) + b"\r\n",
    ],
)
def test_ways_to_write_the_same_file(read, content):
    assert contents(read(content)) == [("model", [FIRST, SECOND])]


@pytest.mark.parametrize("block_bytes", [1, 50, 1 << 19])
def test_solids_are_objects_and_facets_may_be_polygons(read, monkeypatch, block_bytes):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    a, b, c, d = dart = [[0, 0, 0], [2, 1, 0], [4, 0, 0], [2, 4, 0]]
    scene = read(solid("Part #1", dart, FIRST) + "\n\n" + solid("empty") + solid("Part #1", SECOND))
    assert contents(scene) == [("Part #1", [[a, b, d], [b, c, d], FIRST]), ("Part #1", [SECOND])]


def test_empty_models(read):
    assert contents(read(solid("nothing"))) == contents(read(binary())) == []


def test_facet_colours(read):
    def colors(**options):
        mesh = read(binary(FIRST, SECOND, **options)).objects[0].mesh
        return None if mesh.colors is None else mesh.colors[mesh.triangles[:, 0], :3].round(4).tolist()

    assert colors() is None
    assert colors(colors=(0x8000 | 31, 0x8000 | 31 << 10)) == [[0, 0, 1], [1, 0, 0]]
    assert colors(colors=(31, 0x8000), header=b"COLOR=\0\xff\0\xff") == [[1, 0, 0], [0, 1, 0]]
    assert colors(header=b"COLOR=\0\xff\0\xff") == [[0, 1, 0]] * 2
    meshlab = b"COLOR=\x7f\x7f\x7f MATERIAL=\x7f\x7f\x7f"
    assert colors(header=meshlab) is None
    assert colors(colors=(0x8000 | 31, 0x8000 | 31 << 10), header=meshlab) == [[1, 0, 0], [0, 0, 1]]


@pytest.mark.parametrize(
    "content", [TEXT[: TEXT.index("endsolid") + 8].encode(), binary(FIRST, SECOND, header=b"solid")]
)
def test_a_file_cut_anywhere_is_refused_unless_its_facets_are_whole(read, content):
    for size in range(len(content)):
        if content[:size].rstrip().endswith(b"endfacet"):
            assert read(content[:size]).warnings == ["facets may be missing: the file ends without endsolid"]
        else:
            with pytest.raises(LoadError):
                read(content[:size])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("1.5 0", "1,500 0.5"), "line 5: '1,500' is not a number: write numbers with a decimal point"),
        (TEXT.replace("1.5 0 0", "1.5 0"), "line 5: a vertex is x y z"),
        (TEXT.replace("   vertex 1.5 0 0\n", ""), "line 6: expected three vertices"),
        (TEXT.replace("vertex 1.5", "vertx 1.5"), "line 5: expected vertex or endloop, but found 'vertx 1.5 0 0'"),
        (TEXT[: TEXT.rindex("endfacet")], "line 14: the file is cut short"),
        ("<html>\n", "line 1: expected solid, but found '<html>'"),
        (binary(FIRST, SECOND)[:-1], "cut short, or is not an STL file: 2 triangles take 184 bytes, not 183"),
        (binary() + b"\1" * 70, "wrong count"),
        (bytes(80) + b"\xff" * 4, "4,294,967,295 triangles"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(LoadError, match=message):
        read(content)


def counted_as(count):
    data = binary(FIRST, SECOND)
    return data[:80] + struct.pack("<I", count) + data[84:]


def with_payloads(*sizes):
    data = binary(FIRST, SECOND, colors=sizes)
    return data[:134] + b"x" * sizes[0] + data[134:] + b"y" * sizes[1]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        *((counted_as(count), "but the file has 2, which are all read") for count in (0, 1, 2**32 - 1)),
        (
            binary(FIRST, SECOND) + b"endsolid, with best wishes from the exporter".ljust(100),
            "100 bytes after the last",
        ),
        (binary(FIRST, SECOND) + bytes(328), None),
        *((with_payloads(*sizes), None) for sizes in [(4, 4), (0, 9), (25, 25), (300, 1)]),
        (TEXT.replace("1.5", "1,5"), "commas"),
        (TEXT.replace("\n", " ").replace("model ", "model\n", 1), "share a line"),
        (TEXT.replace("  outer loop\n", "").replace("  endloop\n", ""), "are missing"),
        (TEXT.replace(" endfacet\n", ""), "are missing"),
        (TEXT.partition("\n")[2], "are missing"),
        (TEXT + "Written by the plotter\n", "after the last endsolid"),
        (TEXT.replace("model\n", "model\0\n"), None),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_quirk_loses_no_facet(read, content, warning):
    scene = read(content)
    assert contents(scene) == [("model", [FIRST, SECOND])] and scene.objects[0].mesh.colors is None
    assert [warning in message for message in scene.warnings] == [True] * bool(warning)


@pytest.mark.parametrize("content", [TEXT, binary(FIRST, SECOND)])
def test_limits(read, content):
    assert read(content, limits={"triangles": 2}).triangle_count == 2
    with pytest.raises(LoadError, match="--limit triangles="):
        read(content, limits={"triangles": 1})


@pytest.mark.parametrize("content", [(TEXT * 2).encode(), binary(FIRST, SECOND, header=b"COLOR=")])
def test_damaged_files_load_or_give_one_line(read, content):
    pieces = [b"", b"\n", b" ", b"#", b"-", b"9", b"\0", b"\xff", b"\xff\x7f", b"nan", b"1e999", b"\nsolid\n"]
    rng, refused = random.Random(0), 0
    for _ in range(300):
        data = bytearray(content)
        at, piece = rng.randrange(len(data)), rng.choice(pieces)
        data[at : at + rng.choice([len(piece), 1, 20])] = piece
        try:
            read(data)
        except Error as error:
            assert isinstance(error, LoadError) and str(error).isprintable()
            refused += 1
    assert 0 < refused < 300
