"""Static glTF: geometry, nodes, cameras and materials, against values worked out from the specification."""

import json
import math
import struct

import DracoPy
import numpy as np
import pytest
from gltf_builder import TRIANGLE, Gltf, about_z, encoded, everything, world_positions

from taichi_raster.errors import SceneWarning
from taichi_raster.formats import load

pytestmark = pytest.mark.filterwarnings("error")
UVS = [[0, 0], [1, 0], [0, 1]]


@pytest.fixture
def gltf(tmp_path):
    return Gltf(tmp_path)


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2"])
@pytest.mark.parametrize("normalized", [False, True])
def test_quantized_positions(gltf, dtype, normalized):
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    scene = gltf.model(gltf.accessor([[low, high, 51]] * 3, dtype, normalized=normalized)).load()
    expected = [-1 if low else 0, 1, 51 / high] if normalized else [low, high, 51]
    np.testing.assert_allclose(scene.objects[0].mesh.positions[2], expected, rtol=1e-7)


@pytest.mark.parametrize("dtype", ["u1", "u2", "u4"])
@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        (4, [[5, 4, 3], [2, 1, 0]]),
        (5, [[5, 4, 3], [4, 2, 3], [3, 2, 1], [2, 0, 1]]),
        (6, [[4, 3, 5], [3, 2, 5], [2, 1, 5], [1, 0, 5]]),
    ],
)
def test_lists_strips_and_fans(gltf, dtype, mode, expected):
    gltf.model(np.eye(6, 3), indices=gltf.accessor([5, 4, 3, 2, 1, 0], dtype), mode=mode)
    assert gltf.load().objects[0].mesh.triangles.tolist() == expected


def test_interleaved_data_whose_last_stride_is_cut_short(gltf):
    view = gltf.view(np.arange(14, dtype="<f4").tobytes(), byteStride=20)
    gltf.model(gltf.add("accessors", bufferView=view, byteOffset=4, componentType=5126, type="VEC3", count=3))
    assert gltf.load().objects[0].mesh.positions.tolist() == [[1, 2, 3], [6, 7, 8], [11, 12, 13]]


@pytest.mark.parametrize("has_base", [False, True])
def test_sparse_values_replace_the_base_or_zeros(gltf, has_base):
    indices = {"bufferView": gltf.view(b"\0\0\2\0"), "byteOffset": 2, "componentType": 5123}
    sparse = {"count": 1, "indices": indices, "values": {"bufferView": gltf.view(struct.pack("<3f", 7, 8, 9))}}
    gltf.model(gltf.accessor(TRIANGLE, sparse=sparse, **({} if has_base else {"bufferView": None})))
    assert gltf.load().objects[0].mesh.positions.tolist() == [[0, 0, 0], [int(has_base), 0, 0], [7, 8, 9]]


def test_primitives_that_share_a_large_accessor_keep_only_their_vertices(gltf):
    points = np.arange(3000).reshape(-1, 3)
    shared = gltf.accessor(points)
    corners = [[900, 5, 70], [3, 2, 999]]
    primitives = [gltf.primitive(shared, {"NORMAL": shared}, indices=gltf.accessor(row, "u2")) for row in corners]
    gltf.add("nodes", mesh=gltf.add("meshes", primitives=primitives))
    mesh = gltf.load().objects[0].mesh
    assert len(mesh.positions) == 6
    assert mesh.positions[mesh.triangles].tolist() == mesh.normals[mesh.triangles].tolist() == points[corners].tolist()
    assert [(part.first, part.triangle_count) for part in mesh.parts] == [(0, 1), (1, 1)]


def test_points_and_lines_are_objects_or_give_one_warning_if_unwanted(gltf):
    for mode in range(5):
        gltf.model(np.eye(6, 3), mode=mode)
    points, pairs, loop, strip, _ = (obj.mesh for obj in gltf.load().objects)
    assert np.array_equal(points.centers, np.eye(6, 3)) and pairs.edges.tolist() == [[0, 1], [2, 3], [4, 5]]
    assert strip.edges.tolist() == [[k, k + 1] for k in range(5)] and loop.edges.tolist()[4:] == [[4, 5], [5, 0]]
    with pytest.warns(SceneWarning, match="6 points and 14 lines") as caught:
        scene = gltf.load(points_and_lines=False)
    assert len(caught) == 1
    assert [len(obj.mesh.triangles) for obj in scene.objects] == [0, 0, 0, 0, 2]


def test_draco_with_metadata_and_normalized_colours(gltf):
    colors = np.array([[255, 51, 0]] * 3, np.uint8)
    points, faces = np.array(TRIANGLE, np.float32), np.array([[0, 1, 2]])
    data = DracoPy.encode(points, faces, colors=colors, create_metadata=True, preserve_order=True)
    ids = {item["attribute_type"]: item["unique_id"] for item in DracoPy.decode(data).attributes}
    draco = {"bufferView": gltf.view(data), "attributes": {"POSITION": ids[0], "COLOR_0": ids[2]}}
    color = {"COLOR_0": gltf.accessor(colors, "u1", normalized=True, bufferView=None)}
    gltf.model(gltf.accessor(points, bufferView=None), color, extensions={"KHR_draco_mesh_compression": draco})
    mesh = gltf.load().objects[0].mesh
    np.testing.assert_allclose(mesh.positions[mesh.triangles[0]], TRIANGLE, atol=1e-3)
    np.testing.assert_allclose(mesh.colors, [[1, 0.2, 0, 1]] * 3)


def test_nodes_compose_in_depth_first_order_and_share_meshes(gltf):
    mesh = gltf.mesh()
    gltf.add("nodes", name="leaf", mesh=mesh, matrix=[1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 1, 0, 0, 1])
    gltf.add("nodes", name="leaf", mesh=mesh)
    gltf.add("nodes", mesh=mesh, extensions={"KHR_node_visibility": {"visible": False}})
    gltf.add("nodes", name="top", children=[0, 1], translation=[0, 0, 5], rotation=about_z(90), scale=[-2, 1, 1])
    gltf.add("scenes", nodes=[3, 2])
    objects = gltf.load().objects
    assert [(obj.path, obj.visible) for obj in objects] == [("top/leaf", True), ("top/leaf#2", True), ("node2", False)]
    assert objects[0].mesh is objects[2].mesh
    np.testing.assert_allclose(world_positions(objects[0]), [[0, -2, 5], [0, -4, 5], [-1, -2, 5]], atol=1e-12)


def test_instances_apply_before_their_node(gltf):
    attributes = {
        "TRANSLATION": gltf.accessor([[0, 0, 0], [3, 0, 0]]),
        "ROTATION": gltf.accessor([[0, 0, 0, 127], [0, 0, 127, 0]], "i1", normalized=True),
    }
    extensions = {"EXT_mesh_gpu_instancing": {"attributes": attributes}}
    gltf.add("nodes", name="tree", mesh=gltf.mesh(), scale=[2, 2, 2], extensions=extensions)
    objects = gltf.load().objects
    assert [(obj.name, obj.path) for obj in objects] == [("tree", "tree/0"), ("tree", "tree/1")]
    assert world_positions(objects[1]).tolist() == [[6, 0, 0], [4, 0, 0], [6, -2, 0]]


@pytest.mark.parametrize(("which", "name"), [(None, "b"), (0, "a"), ("0", "a"), ("first", "a")])
def test_scene_choice(gltf, which, name):
    gltf.add("scenes", name="first", nodes=[gltf.add("nodes", name="a", mesh=gltf.mesh())])
    gltf.json["scene"] = gltf.add("scenes", nodes=[gltf.add("nodes", name="b", mesh=0)])
    assert [obj.name for obj in gltf.load(scene=which).objects] == [name]


def test_cameras_ignore_scale_and_keep_their_vertical_extent(gltf):
    gltf.add("cameras", type="orthographic", name="plan", orthographic={"xmag": 9, "ymag": 4, "znear": 0, "zfar": 7})
    gltf.add("cameras", type="perspective", perspective={"yfov": math.pi / 2, "znear": 0.5, "aspectRatio": 3})
    gltf.add("nodes", camera=0)
    gltf.add("nodes", name="eye", camera=1, children=[0], translation=[1, 2, 3], scale=[-4, 5, 6])
    eye, plan = gltf.load().cameras
    assert (eye.name, eye.near, eye.far, plan.name, plan.near, plan.far) == ("eye", 0.5, math.inf, "plan", 0, 7)
    assert eye.view[:3].tolist() == plan.view[:3].tolist() == [[1, 0, 0, -1], [0, 1, 0, -2], [0, 0, 1, -3]]
    np.testing.assert_allclose(eye.projection((200, 100)).diagonal()[:2], [0.5, 1])
    np.testing.assert_allclose(plan.projection((200, 100)).diagonal()[:2], [1 / 8, 1 / 4])


def test_an_unusable_camera_is_left_out_with_its_reason(gltf):
    gltf.add("nodes", camera=gltf.add("cameras", type="perspective", perspective={"yfov": 1, "znear": 0}))
    with pytest.warns(SceneWarning, match="near must be above 0"):
        assert gltf.load().cameras == []


def test_the_default_material_is_white_and_single_sided(gltf):
    material = gltf.model().load().objects[0].mesh.material
    assert (material.color, material.double_sided, material.alpha_mode) == ((1, 1, 1, 1), False, "opaque")


def test_material_fields_samplers_and_texture_transform(gltf):
    sampler = gltf.add("samplers", wrapS=33071, wrapT=33648, magFilter=9728, minFilter=9986)
    transform = {"offset": [0.5, 0.25], "rotation": math.pi / 2, "scale": [2, 3], "texCoord": 1}
    index = gltf.texture(encoded([[[1, 2, 3, 4]]]), sampler=sampler)
    use = {"index": index, "extensions": {"KHR_texture_transform": transform}}
    gltf.add(
        "materials",
        pbrMetallicRoughness={"baseColorFactor": [0.5, 1.0000001, 0, 0.25], "baseColorTexture": use},
        emissiveFactor=[1, 0.5, 0],
        emissiveTexture={"index": index},
        alphaMode="MASK",
        alphaCutoff=0.75,
        doubleSided=True,
        extensions={"KHR_materials_unlit": {}, "KHR_materials_emissive_strength": {"emissiveStrength": 4}},
    )
    gltf.model(TRIANGLE, {"TEXCOORD_0": gltf.accessor(np.zeros((3, 2))), "TEXCOORD_1": gltf.accessor(UVS)}, material=0)
    mesh = gltf.load().objects[0].mesh
    material, texture = mesh.material, mesh.material.texture
    assert (material.color, material.emissive) == ((0.5, 1, 0, 0.25), (4, 2, 0))
    assert (material.alpha_mode, material.alpha_cutoff) == ("mask", 0.75)
    assert material.double_sided and material.unlit
    assert (texture.wrap, texture.filter) == (("clamp", "mirror"), ("nearest", "nearest", "linear"))
    assert texture.transform.tolist() == [[0, 3, 0.5], [-2, 0, 0.25]]
    assert mesh.uv_sets[texture.uv_set].tolist() == UVS
    assert material.emissive_texture.image is texture.image
    assert "pixels" not in vars(texture.image)
    assert texture.image.pixels.tolist() == [[[1, 2, 3, 4]]]


def test_specular_glossiness_gives_the_base_colour_and_webp_is_preferred(gltf):
    webp = gltf.add("images", bufferView=gltf.view(encoded([[[9, 8, 7]]], "WEBP", lossless=True)))
    index = gltf.texture(encoded([[0]]), extensions={"EXT_texture_webp": {"source": webp}})
    glossy = {"diffuseFactor": [0, 1, 0, 1], "diffuseTexture": {"index": index}}
    gltf.add("materials", extensions={"KHR_materials_pbrSpecularGlossiness": glossy})
    material = gltf.model(TRIANGLE, {"TEXCOORD_0": gltf.accessor(UVS)}, material=0).load().objects[0].mesh.material
    assert (material.color, material.texture.image.pixels.tolist()) == ((0, 1, 0, 1), [[[9, 8, 7, 255]]])


@pytest.mark.parametrize(("mode", "message"), [("MASK", "counters may be off.*KTX"), ("OPAQUE", "colours differ.*KTX")])
def test_a_ktx2_texture_is_a_warning(gltf, mode, message):
    image = gltf.add("images", bufferView=gltf.view(b"\xabKTX 20\xbb\r\n\x1a\n"))
    gltf.add("textures", extensions={"KHR_texture_basisu": {"source": image}})
    gltf.add("materials", alphaMode=mode, pbrMetallicRoughness={"baseColorTexture": {"index": 0}})
    with pytest.warns(SceneWarning, match=message):
        assert gltf.model(material=0).load().objects[0].mesh.material.texture is None


def test_a_missing_uv_set_is_zeros_and_a_warning(gltf):
    gltf.add("materials", emissiveTexture={"index": gltf.texture(encoded([[0]])), "texCoord": 1})
    with pytest.warns(SceneWarning, match="no TEXCOORD_1"):
        assert gltf.model(material=0).load().objects[0].mesh.uv_sets[1].tolist() == [[0, 0]] * 3


def test_a_required_extension_of_appearance_is_a_warning(gltf):
    gltf.json["extensionsRequired"] = ["KHR_materials_volume"]
    with pytest.warns(SceneWarning, match="KHR_materials_volume"):
        assert gltf.model().load().triangle_count == 1


@pytest.mark.parametrize(
    ("name", "uri"),
    [("a b/é.bin", "a%20b%2F%C3%A9.bin"), ("a b/é.bin", "./a b\\é.bin"), ("a b/1%20#.bin", "a b/1%20#.bin")],
)
def test_escaped_and_unescaped_paths(gltf, name, uri):
    (gltf.folder / "a b").mkdir()
    (gltf.folder / name).write_bytes(gltf.model().binary)
    assert load(gltf.write(uri)).objects[0].mesh.positions.tolist() == TRIANGLE


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "glb"])
def test_encodings_and_containers_agree(tmp_path, encoding):
    gltf, path = everything(tmp_path), tmp_path / "other.GLTF"
    text = json.dumps(gltf.document(), ensure_ascii=False, indent=1).replace("\n", "\r\n")
    path.write_bytes(gltf.glb() if encoding == "glb" else text.encode(encoding))
    scene = load(path)
    assert (scene.objects[0].name, scene.triangle_count) == ("café", 5)
    assert scene.bounds.tolist() == gltf.load().bounds.tolist()
