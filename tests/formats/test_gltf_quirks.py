"""What glTF's specification forbids, but exporters write and viewers open, loads with a warning."""

import json
import struct

import numpy as np
import pytest
from gltf_builder import TRIANGLE, Gltf, about_z, encoded, world_positions

from taichi_raster.formats import load

pytestmark = pytest.mark.filterwarnings("error", "ignore::taichi_raster.errors.SceneWarning")


@pytest.fixture
def gltf(tmp_path):
    """A textured triangle."""
    gltf = Gltf(tmp_path)
    positions, indices = gltf.accessor(TRIANGLE), gltf.accessor([0, 1, 2], "u2")
    attributes = {"TEXCOORD_0": gltf.accessor(np.zeros((3, 2))), "NORMAL": gltf.accessor([(0, 0, 1)] * 3)}
    use = {"index": gltf.texture(encoded([[9]]), sampler=gltf.add("samplers"))}
    gltf.add("materials", pbrMetallicRoughness={"baseColorTexture": use})
    gltf.add("scenes", nodes=[0])
    return gltf.model(positions, attributes, indices=indices, material=0)


def changed(gltf, place, value):
    owner, (*keys, last) = gltf.json, place.split()
    for key in keys:
        owner = owner[int(key) if key.isdigit() else key]
    owner[last] = value
    return gltf.load()


@pytest.mark.parametrize(
    ("place", "value", "warning"),
    [
        ("asset version", 2.0, "asset.version must be a string"),
        ("asset version", None, "asset.version is missing"),
        ("extensionsRequired", ["KHR_animation_pointer"], "'KHR_animation_pointer' is ignored"),
        ("scene", 4, "the default scene is passed over"),
        ("scenes 0 nodes", [0, 0], "lists a node twice"),
        ("nodes", [{"mesh": 0}, {"children": [0], "translation": [5, 0, 0]}], "another's child"),
        ("nodes", [{"children": [1, 1]}, {"mesh": 0}], "lists a child twice"),
        ("nodes", [{"mesh": 0}, {"scale": [1, None, 1]}], "a node outside the scene"),
        ("nodes 0 name", 7, "nodes[0].name must be a string"),
        ("nodes 0 camera", 3, "the camera of node 'node0' is left out"),
        ("accessors 1 componentType", 5122, "declared as signed"),
        ("accessors 3 count", 2, "an attribute is left out: meshes[0].primitives[0].attributes.NORMAL has 2"),
        ("bufferViews 0 byteLength", 9999, "bufferViews[0] ends at byte 9,999"),
        ("meshes 0 primitives 0 material", -1, "gets the default material"),
        ("materials 0 pbrMetallicRoughness baseColorTexture index", -1, "a texture is left out"),
        ("materials 0 normalTexture", 3, None),
        ("materials 0 extensions", [], None),
        ("textures 0 sampler", 5, "gets the default sampler"),
        ("animations", [{"channels": [{"sampler": 2, "target": {"node": 0, "path": "scale"}}]}], "a channel"),
    ],
)
def test_a_quirk_is_one_warning_and_loses_no_triangle(gltf, place, value, warning):
    scene = changed(gltf, place, value)
    (obj,) = scene.objects
    assert world_positions(obj)[obj.mesh.triangles].tolist() == [TRIANGLE]
    assert [warning in message for message in scene.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("place", "value", "read", "meant"),
    [
        ("samplers 0 magFilter", 9986, lambda material: material.texture.filter[0], "nearest"),
        ("samplers 0 magFilter", 9987, lambda material: material.texture.filter[0], "linear"),
        ("samplers 0 minFilter", 0, lambda material: material.texture.filter[1:], ("linear", "linear")),
        ("samplers 0 wrapT", 10496, lambda material: material.texture.wrap, ("repeat", "clamp")),
        ("materials 0 alphaMode", "Mask", lambda material: material.alpha_mode, "mask"),
        ("materials 0 doubleSided", 1, lambda material: material.double_sided, True),
        ("materials 0 emissiveFactor", [1, 0, 0, 1], lambda material: material.emissive, (1, 0, 0)),
        ("materials 0 pbrMetallicRoughness baseColorFactor", [0, 1, 0], lambda material: material.color, (0, 1, 0, 1)),
    ],
)
def test_a_wrong_value_is_taken_for_what_it_plainly_means(gltf, place, value, read, meant):
    scene = changed(gltf, place, value)
    assert read(scene.objects[0].mesh.material) == meant
    assert [place.split()[-1] in message for message in scene.warnings] == [True]


def test_a_lost_emissive_texture_does_not_glow(gltf):
    gltf.add("textures", source=gltf.add("images", uri="absent.png"))
    gltf.json["materials"][0].update(emissiveFactor=[1, 1, 1], emissiveTexture={"index": 1})
    assert gltf.load().objects[0].mesh.material.emissive == (0, 0, 0)


@pytest.mark.parametrize(
    "uri", ["C:/art/wood.png", "C:%5Cart%5CWood.PNG", "file:///home/me/wood.png", "/gone/wood.png"]
)
def test_a_picture_is_found_beside_the_model(gltf, uri):
    (gltf.folder / "wood.png").write_bytes(encoded([[77]]))
    scene = changed(gltf, "images", [{"uri": uri}])
    assert scene.warnings == [] and scene.objects[0].mesh.material.texture.image.pixels[0, 0, 0] == 77


def test_a_broken_channel_leaves_the_other_clips_in_their_places(gltf):
    gltf.animate(0, "translation", [0, 1], [[0, 0, 0], [np.nan, 0, 0]], name="broken")
    gltf.animate(0, "translation", [0, 1], [[0, 0, 0], [2, 0, 0]], name="sound")
    scene = gltf.load(clip=1)
    scene.pose(0.5)
    assert scene.objects[0].transform[0, 3] == 1 and "not finite" in scene.warnings[0]


@pytest.mark.parametrize("degrees", [0, 100, 180])
def test_an_animated_node_keeps_the_rest_of_its_matrix(gltf, degrees):
    gltf.json["nodes"][0].update(rotation=about_z(degrees), scale=[2, -3, 4], translation=[1, 1, 1])
    matrix = gltf.load().objects[0].transform
    gltf.json["nodes"] = [{"mesh": 0, "matrix": matrix.T.ravel().tolist()}]
    gltf.animate(0, "translation", [0], [[7, 8, 9]])
    scene = gltf.load()
    scene.pose(0)
    assert np.allclose(scene.objects[0].transform[:3], np.c_[matrix[:3, :3], [7, 8, 9]])


@pytest.mark.parametrize("length", [12, 10**6])
def test_a_glb_whose_chunks_are_whole_may_misstate_its_length(gltf, length):
    data = gltf.glb()
    (gltf.folder / "a.glb").write_bytes(data[:8] + struct.pack("<I", length) + data[12:])
    scene = load(gltf.folder / "a.glb")
    assert scene.triangle_count == 1 and "the header gives a length" in scene.warnings[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_names_in_any_encoding(gltf, encoding):
    gltf.json["nodes"][0]["name"] = "Tür für 5 €"
    (gltf.folder / "a.gltf").write_bytes(json.dumps(gltf.document(), ensure_ascii=False).encode(encoding))
    assert load(gltf.folder / "a.gltf").objects[0].name == "Tür für 5 €"
