"""Broken and oversized glTF files get one clear line, before anything large is allocated."""

import copy
import json
import random
import struct
import tracemalloc
import zlib

import DracoPy
import numpy as np
import pytest
from gltf_builder import TRIANGLE, Gltf, encoded, everything

from taichi_raster.errors import Error, LoadError
from taichi_raster.formats import load

pytestmark = pytest.mark.filterwarnings("error", "ignore::taichi_raster.errors.SceneWarning")

ODD_VALUES = [None, True, -1, 0, 1, 2, 3, 5, 0.5, 255, 5121, 5125, 2**31, 2**40, 10**400, 1e308, -1e308, 1e-320]
ODD_VALUES += [float("nan"), "", "VEC4", "SCALAR", "MAT3", "\0\n\ud800", "data:", [], [0], [0, 0], [[]], {}, [{}]]


@pytest.fixture
def gltf(tmp_path):
    return Gltf(tmp_path)


def refusal(path, **options):
    tracemalloc.start()
    try:
        with pytest.raises(LoadError) as caught:
            load(path, **options)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
    assert str(caught.value).startswith(f"{path}: ")
    return str(caught.value)


def zeros(gltf, count, kind="VEC3", component=5126):
    return gltf.add("accessors", componentType=component, type=kind, count=count)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("asset version", "1.0", "only glTF 2.0"),
        ("extensionsRequired", ["ACME_geometry"], "requires the extension 'ACME_geometry'"),
        ("accessors 0 count", 10**9, "accessors[0] needs 12,000,000,000 bytes"),
        ("accessors 0 count", 2, "index 2 of meshes[0].primitives[0] is out of range for 2 vertices"),
        ("accessors 0 type", "VEC2", "accessors[0].type must be VEC3"),
        ("accessors 1 componentType", 5130, "componentType must be 5120 or"),
        ("bufferViews 0 byteOffset", 20, "accessors[0] runs past the end of its buffer"),
        ("bufferViews 0 byteStride", 4, "a stride of only 4"),
        ("nodes 0 mesh", 7, "nodes[0].mesh names meshes[7], but the file has 1"),
        ("nodes 0 mesh", -1, "nodes[0].mesh names meshes[-1]"),
        ("nodes 0 children", [0], "cycle"),
        ("nodes", [{"children": [2]}, {"children": [2]}, {}], "shared node"),
        ("nodes 0 scale", [1, float("nan"), 1], "nodes[0].scale must be 3 finite numbers"),
        ("nodes 0 matrix", [1] * 16, "not affine"),
        ("buffers", [{"byteLength": 44, "uri": "gone.bin"}], "'gone.bin' does not exist"),
        ("buffers", [{"byteLength": 44, "uri": "data:;base64,AAAA"}], "truncated: it has 3 of its 44 bytes"),
    ],
)
def test_a_bad_field_is_named(gltf, place, value, message):
    owner = gltf.model(gltf.accessor(TRIANGLE), indices=gltf.accessor([0, 1, 2], "u2")).json
    *keys, last = place.split()
    for key in keys:
        owner = owner[int(key) if key.isdigit() else key]
    owner[last] = value
    assert message in refusal(gltf.write())


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "empty"), (b"\x89PNG\r\n", "not a glTF"), (b"{}", "no 'asset'"), (b"[" * 200_000, "nested too deeply")],
    ids=["empty", "picture", "other JSON", "deep JSON"],
)
def test_foreign_content(tmp_path, content, message):
    (tmp_path / "a.gltf").write_bytes(content)
    assert message in refusal(tmp_path / "a.gltf")


def test_every_truncation_of_a_glb(gltf):
    data, path = gltf.model().glb(), gltf.folder / "a.glb"
    for length in range(1, len(data), 3):
        path.write_bytes(data[:length])
        assert "truncated" in refusal(path)


@pytest.mark.parametrize(
    ("instances", "vertices", "limit"), [(10**9, 3, "objects"), (10**5, 30_000, "triangles"), (1, 10**10, "triangles")]
)
def test_instancing_and_count_bombs(gltf, instances, vertices, limit):
    extensions = {"EXT_mesh_gpu_instancing": {"attributes": {"SCALE": zeros(gltf, instances)}}}
    gltf.add("nodes", mesh=gltf.mesh(zeros(gltf, vertices)), extensions=extensions)
    assert f"--limit {limit}=" in refusal(gltf.write())


def test_an_animation_bomb(gltf):
    gltf.model().animate(0, "scale", [0], [[1, 1, 1]])
    gltf.json["animations"][0]["samplers"][0]["input"] = zeros(gltf, 10**10, "SCALAR")
    assert "--limit array_bytes=" in refusal(gltf.write())


def test_an_image_bomb(gltf):
    png = bytearray(encoded([[0]]))
    png[16:24] = struct.pack(">II", 16000, 16000)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    gltf.add("materials", emissiveTexture={"index": gltf.texture(bytes(png))})
    assert "--limit image_pixels=" in refusal(gltf.model(material=0).write())
    assert gltf.load(limits={"image_pixels": 16000**2}).objects[0].mesh.material.emissive_texture


def draco_file(gltf, data):
    draco = {"bufferView": gltf.view(data), "attributes": {"POSITION": 0}}
    return gltf.model(zeros(gltf, 3), extensions={"KHR_draco_mesh_compression": draco}).write()


def test_a_draco_header_bomb(gltf):
    assert "--limit triangles=" in refusal(draco_file(gltf, b"DRACO\2\2\1\1\0\0\0\3\xff\xff\xff\xff\3"))


def test_truncated_draco(tmp_path):
    data = DracoPy.encode(np.array(TRIANGLE, np.float32), np.array([[0, 1, 2]]))
    for length in range(0, len(data) - 1, 3):
        assert "the Draco data of meshes[0].primitives[0] is broken" in refusal(
            draco_file(Gltf(tmp_path), data[:length])
        )


@pytest.mark.parametrize(
    ("limit", "enough"), [("triangles", 5), ("objects", 5), ("vertices", 9), ("node_depth", 3), ("texture_pixels", 4)]
)
def test_limits_are_exact(tmp_path, limit, enough):
    path = everything(tmp_path).write()
    assert f"--limit {limit}=" in refusal(path, limits={limit: enough - 1})
    assert load(path, limits={limit: enough}).triangle_count == 5


def test_a_deep_chain_loads_with_a_short_path(gltf):
    gltf.json["nodes"] = [{"children": [k + 1], "translation": [1, 0, 0]} for k in range(3000)]
    (obj,) = gltf.model().load().objects
    assert obj.transform[0, 3] == 3000
    assert len(obj.path) < 500


def places(value):
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield value, key
        yield from places(inner)


def survives(path):
    """Whether the file loads, poses and decodes. Any failure must be a one-line `Error`."""
    try:
        scene = load(path)
        for clip in scene.clips:
            scene.clip = clip
            scene.pose(0.4)
        for part in (part for obj in scene.objects for part in obj.mesh.parts if part.material.texture):
            assert part.material.texture.image.pixels.shape[2] == 4
    except Error as error:
        assert str(error).isprintable()
        return False
    return True


def test_fuzzed_json(tmp_path, rounds=1000):
    original, path, rng, outcomes = everything(tmp_path).document(), tmp_path / "fuzz.gltf", random.Random(1), set()
    for _ in range(rounds):
        document = copy.deepcopy(original)
        for owner, key in rng.sample(list(places(document)), rng.choice([1, 1, 2])):
            owner[key] = rng.choice(ODD_VALUES)
        path.write_text(json.dumps(document))
        outcomes.add(survives(path))
    assert outcomes == {False, True}


def test_fuzzed_bytes(tmp_path, rounds=400):
    gltf, path, rng, outcomes = everything(tmp_path), tmp_path / "fuzz.glb", random.Random(2), set()
    original = gltf.glb()
    for _ in range(rounds):
        data, (start, end) = bytearray(original), rng.choice([(0, 24), (0, len(original)), (-len(gltf.binary), 0)])
        for _ in range(rng.choice([1, 2, 8])):
            data[rng.randrange(start, end)] = rng.choice([0, 127, 255, rng.randrange(256)])
        path.write_bytes(data)
        outcomes.add(survives(path))
    assert outcomes == {False, True}
