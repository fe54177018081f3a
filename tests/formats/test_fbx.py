"""FBX: real files against the OBJ that the same program wrote, and small text files against what they say."""

import base64

import numpy as np
import pytest
from gltf_builder import encoded, world_positions

from taichi_raster.errors import LoadError
from taichi_raster.formats import load

pytestmark = pytest.mark.filterwarnings("ignore::taichi_raster.errors.SceneWarning")

SQUARE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], float)
Z_UP = {"UpAxis": 2, "UpAxisSign": 1, "FrontAxis": 1, "FrontAxisSign": -1, "CoordAxis": 0, "CoordAxisSign": 1}


def array(name, values):
    return f"{name}: *{np.size(values)} {{\na: {','.join(map(str, np.ravel(values).tolist()))}\n}}\n"


def properties(given):
    def line(name, value):
        values = f'"{value}"' if isinstance(value, str) else ",".join(map(str, np.ravel(value)))
        return f'P: "{name.replace("_", " ")}", "", "", "A",{values}\n'

    return f"Properties70: {{\n{''.join(line(*item) for item in given.items())}}}\n"


def layer(kind, mapping, reference, *arrays):
    kinds = f'MappingInformationType: "{mapping}"\nReferenceInformationType: "{reference}"\n'
    return f"LayerElement{kind}: 0 {{\n{kinds}{''.join(arrays)}}}\n"


class Fbx:
    def __init__(self, folder):
        self.path, self.objects, self.links = folder / "model.fbx", [], []

    def add(self, kind, name, subtype="", body="", *, to=None, slot=None, **given):
        self.objects.append(
            f'{kind}: {len(self.objects) + 1}, "{kind}::{name}", "{subtype}" {{\n{properties(given)}{body}}}'
        )
        if to is not None:
            self.link(len(self.objects), to, slot)
        return len(self.objects)

    def link(self, child, parent, slot=None):
        self.links.append(f'C: "OP",{child},{parent}, "{slot}"' if slot else f'C: "OO",{child},{parent}')

    def square(self, node, points=SQUARE, faces=(0, 1, 2, -4), more=""):
        uvs = layer("UV", "ByVertice", "Direct", array("UV", SQUARE[:, :2]))
        return self.add(
            "Geometry", "", "Mesh", array("Vertices", points) + array("PolygonVertexIndex", faces) + uvs + more, to=node
        )

    def node(self, name, to=0, **given):
        return self.add("Model", name, "Mesh", to=to, **given)

    def load(self, settings=(), **options):
        head = "; FBX 7.5.0 project file\nFBXHeaderExtension: {\nFBXVersion: 7500\n}\n"
        head += f"GlobalSettings: {{\n{properties({'UnitScaleFactor': 100, **dict(settings)})}}}\n"
        self.path.write_text(
            "{}Objects: {{\n{}\n}}\nConnections: {{\n{}\n}}\n".format(head, *map("\n".join, (self.objects, self.links)))
        )
        return load(self.path, **options)


@pytest.fixture
def fbx(tmp_path):
    pytest.importorskip("ufbx")
    return Fbx(tmp_path)


def corners_of(scene):
    return np.concatenate([world_positions(obj)[obj.mesh.triangles] for obj in scene.objects])


@pytest.mark.usefixtures("fbx")
@pytest.mark.parametrize(
    ("name", "twin", "metres", "up", "time"),
    [
        ("blender_279_nested_meshes_7400_binary", "blender_279_nested_meshes", 0.01, "y", None),
        ("max_geometry_transform_7700_binary", "max_geometry_transform", 0.0254, "z", None),
        ("maya_kenney_character_7700_binary", "maya_kenney_character_4", 0.01, "y", 4 / 24),
        ("maya_parented_cubes_7500_ascii", "maya_parented_cubes", 0.01, "y", None),
        ("maya_pivots_7500_ascii", "maya_pivots", 0.01, "y", None),
        ("maya_pivots_7500_binary", "maya_pivots", 0.01, "y", None),
    ],
)
def test_a_real_file_has_the_triangles_of_its_obj(assets, name, twin, metres, up, time):
    scene = load(assets / "fbx" / f"{name}.fbx")
    if time:
        scene.pose(time)
    ours, theirs = corners_of(scene), corners_of(load(assets / "fbx" / f"{twin}.obj", up=up)) * metres
    assert ours.shape == theirs.shape and scene.warnings == []
    gaps = np.abs(np.unique(ours.reshape(-1, 3), axis=0)[:, None] - np.unique(theirs.reshape(-1, 3), axis=0)).max(
        axis=2
    )
    assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 1e-4 * np.ptp(theirs)


def test_instances_share_a_mesh_and_inherit_their_place_and_visibility(fbx):
    group = fbx.node("group", Lcl_Translation=(10, 0, 0), Lcl_Rotation=(0, 0, 90))
    mesh = fbx.square(fbx.node("a", group, GeometricScaling=(2, 2, 2)))
    fbx.link(mesh, fbx.node("b", fbx.node("off", Visibility=0)))
    a, b = fbx.load().objects
    assert [(obj.path, obj.visible) for obj in (a, b)] == [("group/a", True), ("off/b", False)] and a.mesh is b.mesh
    assert np.allclose(world_positions(a), [(10, 0, 0), (10, 2, 0), (8, 2, 0), (8, 0, 0)])
    assert not a.mesh.positions.flags.writeable


@pytest.mark.parametrize(("axes", "up"), [(Z_UP, "y"), (Z_UP, "z"), ({}, "z")])
def test_a_far_survey_comes_upright_and_in_metres(fbx, axes, up):
    points = SQUARE * 10.1 + (51234567.8, 612345678.9, 7)
    fbx.square(fbx.node("site"), points)
    (obj,) = fbx.load({**axes, "UnitScaleFactor": 1}, up=up).objects
    np.testing.assert_allclose(world_positions(obj), points[:, [0, 2, 1]] * (0.01, 0.01, -0.01), rtol=0, atol=1e-6)


def test_materials_and_textures(fbx, tmp_path):
    (tmp_path / "model.fbm").mkdir()
    (tmp_path / "model.fbm" / "leaf.png").write_bytes(encoded([[[0, 99, 0, 255], [0, 0, 0, 0]]]))
    chosen = layer("Material", "ByPolygon", "IndexToDirect", array("Materials", [2, 0, 1, 0]))
    fbx.square(node := fbx.node("a"), faces=[0, 1, -3] * 4, more=chosen)
    shading = 'ShadingModel: "phong"\n'
    fbx.add(
        "Material",
        "glass",
        "",
        shading,
        to=node,
        DiffuseColor=(1, 0, 0),
        TransparencyFactor=0.75,
        TransparentColor=(1, 1, 1),
        EmissiveColor=(1, 1, 1),
        EmissiveFactor=0,
    )
    leaf = fbx.add("Material", "leaf", "", shading, to=node, DiffuseColor=(0, 0, 0))
    named = 'FileName: "C:/art/leaf.png"\nRelativeFilename: "..\\\\..\\\\art\\\\leaf.png"\n'
    fbx.link(
        fbx.add("Texture", "t", "", named, to=leaf, slot="DiffuseColor", Scaling=(2, 3, 1)), leaf, "TransparentColor"
    )
    packed = fbx.add(
        "Texture",
        "u",
        "",
        'FileName: "in.png"\n',
        to=fbx.add("Material", "in", "", shading, to=node),
        slot="DiffuseColor",
    )
    fbx.add(
        "Video",
        "v",
        "Clip",
        f'Filename: "in.png"\nContent: , "{base64.b64encode(encoded([[77]])).decode()}"\n',
        to=packed,
    )
    scene = fbx.load()
    parts = scene.objects[0].mesh.parts
    glass, leaf, embedded = (part.material for part in parts)
    assert [part.triangle_count for part in parts] == [2, 1, 1] and scene.warnings == []
    assert (glass.color, glass.alpha_mode, glass.emissive) == ((1, 0, 0, 0.25), "blend", (0, 0, 0))
    assert (leaf.color, leaf.alpha_mode, leaf.texture.image.pixels[0, :, 3].tolist()) == (
        (1, 1, 1, 1),
        "mask",
        [255, 0],
    )
    assert np.allclose(leaf.texture.transform @ (0.25, 1 - 0.125, 1), (0.5, 1 - 0.375))
    assert embedded.texture.image.pixels.tolist() == [[[77, 77, 77, 255]]]


def test_a_camera_looks_along_its_nodes_x(fbx):
    fbx.square(fbx.node("a"))
    lens = {"ApertureMode": 2, "FieldOfView": 50, "NearPlane": 10, "FarPlane": 5000}
    fbx.add("NodeAttribute", "", "Camera", to=fbx.node("eye", Lcl_Translation=(100, 200, 300)), **lens)
    (camera,) = fbx.load({"UnitScaleFactor": 1}).cameras
    assert np.allclose([*camera.eye, *camera.forward, camera.near, camera.far], [1, 2, 3, 1, 0, 0, 0.1, 50])
    assert camera.name == "eye" and camera.projection((9, 9))[1, 1] == pytest.approx(1 / np.tan(np.radians(25)))


def test_a_blend_shape_has_its_weight_at_rest(fbx):
    blend = fbx.add("Deformer", "", "BlendShape", to=fbx.square(fbx.node("a")))
    channel = fbx.add("Deformer", "", "BlendShapeChannel", array("FullWeights", [100]), to=blend, DeformPercent=25)
    fbx.add("Geometry", "", "Shape", array("Indexes", [2]) + array("Vertices", [0, 0, 8]), to=channel)
    assert world_positions(fbx.load().objects[0])[:, 2].tolist() == [0, 0, 2, 0]


def test_what_is_left_out_or_refused_is_named(fbx, tmp_path):
    (tmp_path / "secret.png").write_bytes(encoded([[1]]))
    fbx.path = tmp_path / "a" / "b" / "model.fbx"
    fbx.path.parent.mkdir(parents=True)
    levels = fbx.add("Model", "tree", "LodGroup", to=0)
    fbx.add("NodeAttribute", "", "LodGroup", to=levels)
    fbx.link(fbx.square(node := fbx.node("near", levels), faces=(0, 1, -3, 0, -2)), fbx.node("far", levels))
    material = fbx.add("Material", "m", to=node)
    fbx.add("Texture", "t", "", f'FileName: "{tmp_path.as_posix()}/secret.png"\n', to=material, slot="DiffuseColor")
    scene = fbx.load()
    assert [obj.visible for obj in scene.objects] == [True, False]
    for cause in ("--allow-folder", "skipped 1 line", "levels of detail"):
        assert any(cause in warning for warning in scene.warnings)
    with pytest.raises(LoadError, match="--limit triangles="):
        fbx.load(limits={"triangles": 1})


def test_an_index_out_of_range_is_refused(fbx):
    fbx.square(fbx.node("a"), faces=(0, 1, -10))
    with pytest.raises(LoadError, match="damaged"):
        fbx.load()


@pytest.mark.parametrize(
    ("encoding", "ending", "tail"),
    [
        ("utf-8", "\r", ""),
        ("utf-8", "\r", "\n"),
        ("utf-8", "\r\n", "\x1a"),
        ("utf-8-sig", "\n", ""),
        ("utf-16", "\r\n", ""),
        ("cp1252", "\r\n", ""),
    ],
)
def test_text_may_have_any_encoding_and_line_ending(fbx, encoding, ending, tail):
    fbx.square(fbx.node("door"))
    fbx.load()
    text = fbx.path.read_text().replace("door", "Küchentür")
    fbx.path.write_bytes((ending.join(text.splitlines()) + tail).encode(encoding))
    scene = load(fbx.path)
    assert [obj.path for obj in scene.objects] == ["Küchentür"] and scene.warnings == []
    assert np.array_equal(corners_of(scene), SQUARE[[(0, 1, 2), (0, 2, 3)], :])


def test_other_binary_data_is_refused(fbx):
    fbx.path.write_bytes(encoded([[1]]))
    with pytest.raises(LoadError, match="not an FBX file"):
        load(fbx.path)


@pytest.mark.parametrize("section", ["FBXHeaderExtension", "GlobalSettings", "Objects", "Connections"])
def test_text_that_is_cut_between_its_sections_is_refused(fbx, section):
    fbx.square(fbx.node("a"))
    fbx.load()
    fbx.path.write_text(fbx.path.read_text().partition(section)[0])
    with pytest.raises(LoadError, match="cut short"):
        load(fbx.path)
