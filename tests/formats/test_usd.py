"""USD: real packages against the glTF that they were made from, and small text layers against what they say."""

import zipfile

import numpy as np
import pytest
from gltf_builder import encoded, world_positions

from taichi_raster.errors import LoadError
from taichi_raster.formats import load

pytestmark = pytest.mark.filterwarnings("ignore::taichi_raster.errors.SceneWarning")

SQUARE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)])


def mesh(name, more="", counts="4", indices="0, 1, 2, 3", head=""):
    return f"""def Mesh "{name}" {head} {{
        point3f[] points = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
        int[] faceVertexCounts = [{counts}]
        int[] faceVertexIndices = [{indices}]
        {more}
    }}\n"""


def moved(*operations):
    """Each as its type, name and value. The last applies first."""
    names = ", ".join(f'"xformOp:{name.removesuffix(".timeSamples")}"' for _, name, _ in operations)
    lines = "".join(f"{kind} xformOp:{name} = {value}\n" for kind, name, value in operations)
    return f"{lines}uniform token[] xformOpOrder = [{names}]\n"


def material(name, inputs, shaders=""):
    return f"""def Material "{name}" {{
        token outputs:surface.connect = </{name}/s.outputs:surface>
        def Shader "s" {{
            uniform token info:id = "UsdPreviewSurface"
            token outputs:surface
            {inputs}
        }}
        {shaders}
    }}\n"""


def textured(name, file):
    inputs = f"""color3f inputs:diffuseColor.connect = </{name}/t.outputs:rgb>
        float inputs:opacity.connect = </{name}/t.outputs:a>
        float inputs:opacityThreshold = 0.25"""
    shaders = f"""def Shader "t" {{
            uniform token info:id = "UsdUVTexture"
            asset inputs:file = @{file}@
            token inputs:wrapT = "mirror"
            float2 inputs:st.connect = </{name}/m.outputs:result>
            float3 outputs:rgb
            float outputs:a
        }}
        def Shader "m" {{
            uniform token info:id = "UsdTransform2d"
            float2 inputs:in.connect = </{name}/r.outputs:result>
            float2 inputs:scale = (2, 4)
            float inputs:rotation = 90
            float2 outputs:result
        }}
        def Shader "r" {{
            uniform token info:id = "UsdPrimvarReader_float2"
            string inputs:varname = "second"
            float2 outputs:result
        }}"""
    return material(name, inputs, shaders)


UVS = 'texCoord2f[] primvars:second = [(0, 0), (1, 0), (1, 1), (0, 1)] (interpolation = "vertex")\n'
LEAF = encoded([[[0, 99, 0, 255], [0, 0, 0, 0]]])


def layer(body, head=""):
    return f"#usda 1.0\n(\n{head}\n)\n{body}"


@pytest.fixture
def folder(tmp_path):
    pytest.importorskip("pxr")
    (tmp_path / "project" / "model").mkdir(parents=True)
    return tmp_path / "project" / "model"


@pytest.fixture
def read(folder):
    def read(body, head="", **options):
        (folder / "model.usda").write_text(layer(body, head))
        return load(folder / "model.usda", **options)

    return read


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(("name", "time"), [("BoxAnimated", 2), ("InterpolationTest", None), ("RiggedSimple", 1)])
def test_a_real_package_has_the_triangles_of_its_gltf(assets, name, time):
    ours, theirs = load(assets / "usd" / f"{name}.usdz"), load(next((assets / "gltf" / name).glob("*/*.glb")))
    assert (ours.triangle_count, len(ours.objects), ours.warnings) == (theirs.triangle_count, len(theirs.objects), [])
    for moment in (None, time):
        clouds = []
        for scene in (ours, theirs):
            if moment:
                scene.pose(moment)
            # A package plays all clips at once, and the skinned one's clip has lost its root's translation.
            points = [world_positions(obj) for obj in scene.objects]
            clouds.append(np.concatenate([each - (each.min(0) + each.max(0)) / 2 for each in points]))
        gaps = np.abs(clouds[0][:, None] - clouds[1]).max(axis=2)
        assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 2e-3


def test_subsets_holes_colours_and_handedness(read):
    more = """uniform token orientation = "leftHanded"
        int[] holeIndices = [3]
        color3f[] primvars:displayColor = [(1, 0, 0), (0, 0, 1)] (interpolation = "uniform")
        int[] primvars:displayColor:indices = [0, 0, 1, 0]
        def GeomSubset "pane" {
            int[] indices = [0]
            rel material:binding = </glass>
        }"""
    glass = material("glass", "color3f inputs:diffuseColor = (0, 1, 0)\nfloat inputs:opacity = 0.5")
    scene = read(mesh("a", more, "3, 3, 3, 3", "0, 1, 2, 0, 2, 3, 1, 2, 3, 0, 1, 3") + glass)
    shape = scene.objects[0].mesh
    plain, pane = (part.material for part in shape.parts)
    assert shape.file_vertices[shape.triangles].tolist() == [[0, 3, 2], [1, 3, 2], [0, 2, 1]] and scene.warnings == []
    assert shape.colors[shape.triangles[:, 0], :3].tolist() == [[1, 0, 0], [0, 0, 1], [1, 1, 1]]
    assert (pane.color, pane.alpha_mode, plain.double_sided) == ((0, 1, 0, 0.5), "blend", False)


@pytest.mark.parametrize("is_packed", [False, True])
def test_a_cut_out_texture_in_a_referenced_layer(read, folder, is_packed):
    card = mesh("card", UVS + "rel material:binding = </leaf>") + textured("leaf", "maps/leaf.png")
    files = {
        "model.usda": layer("", "subLayers = [@parts/card.usda@]"),
        "parts/card.usda": layer(card),
        "parts/maps/leaf.png": LEAF,
    }
    with zipfile.ZipFile(folder / "a.usdz", "w", zipfile.ZIP_DEFLATED) as package:
        for name, content in files.items():
            package.writestr(name, content)
        package.extractall(folder, [] if is_packed else None)
    scene = load(folder / ("a.usdz" if is_packed else "model.usda"))
    shape = scene.objects[0].mesh
    leaf, texture = shape.material, shape.material.texture
    assert (leaf.alpha_mode, leaf.alpha_cutoff, texture.wrap, scene.warnings) == (
        "mask",
        0.25,
        ("repeat", "mirror"),
        [],
    )
    assert texture.image.pixels[0, :, 3].tolist() == [255, 0]
    assert np.allclose(texture.transform @ (*shape.uv_sets[texture.uv_set][2], 1), (-4, 1 - 2))


def test_instances_purposes_and_visibility(read):
    body = f'class Xform "kit" {{\n{mesh("part")}}}\n'
    for name, more in {
        "a": moved(("double3", "translate", "(5, 0, 0)")),
        "b": 'token visibility = "invisible"',
        "c": 'uniform token purpose = "proxy"',
        "d": 'uniform token purpose = "render"',
    }.items():
        body += f'def Xform "{name}" (\ninstanceable = true\nreferences = </kit>\n) {{\n{more}\n}}\n'
    objects = read(body + mesh("gone", head="(active = false)")).objects
    assert [(obj.path, obj.visible) for obj in objects] == [(f"{name}/part", name in "ad") for name in "abcd"]
    assert len({obj.mesh for obj in objects}) == 1 and world_positions(objects[0])[0].tolist() == [5, 0, 0]


def test_a_point_instancer_places_and_moves_its_prototypes(read):
    scene = read(
        f"""def PointInstancer "wood" {{
            {moved(("double3", "translate", "(0, 0, 100)"))}
            rel prototypes = [</wood/kinds/tall>, </wood/kinds/small>]
            int[] protoIndices = [0, 1, 1, 0]
            int64[] invisibleIds = [2]
            float3[] scales = [(1, 1, 1), (1, 1, 1), (1, 1, 1), (2, 2, 2)]
            point3f[] positions.timeSamples = {{
                0: [(0, 0, 0), (10, 0, 0), (20, 0, 0), (30, 0, 0)],
                24: [(0, 0, 0), (10, 8, 0), (20, 0, 0), (30, 0, 0)],
            }}
            over "kinds" {{
                {mesh("tall", moved(("float3", "scale", "(1, 5, 1)")))}
                {mesh("small")}
            }}
        }}"""
    )
    scene.pose(0.5)
    corners = {obj.path: world_positions(obj)[2].tolist() for obj in scene.objects}
    assert corners == {"wood/0/tall": [1, 5, 100], "wood/3/tall": [32, 10, 100], "wood/1/small": [11, 5, 100]}


def test_a_turn_of_two_circles_between_keys_plays_from_the_stages_start(read):
    turning = moved(("float", "rotateZ.timeSamples", "{1000: 0, 1100: 720}"))
    scene = read(mesh("a", turning), "startTimeCode = 1000\nendTimeCode = 1100\ntimeCodesPerSecond = 50")
    assert scene.clip.duration == 2
    for time in (0, 0.13, 0.5, 1.77):
        scene.pose(time)
        angle = 2 * np.pi * time
        assert np.allclose(world_positions(scene.objects[0])[1], (np.cos(angle), np.sin(angle), 0), atol=1e-3)


@pytest.mark.parametrize("up", ["y", "z"])
def test_axis_units_and_a_camera(read, up):
    camera = f"""def Camera "eye" {{
        float focalLength = 20
        float verticalAperture = 10
        float2 clippingRange = (10, 5000)
        {moved(("double3", "translate", "(0, -300, 100)"), ("float", "rotateX", "90"))}
    }}"""
    scene = read(mesh("a") + camera, 'upAxis = "Z"\nmetersPerUnit = 0.01', up=up)
    (camera,) = scene.cameras
    assert np.allclose(world_positions(scene.objects[0]), SQUARE[:, [0, 2, 1]] * (0.01, 0.01, -0.01))
    assert np.allclose([*camera.eye, *camera.forward, camera.near, camera.far], [0, 1, 3, 0, 0, -1, 0.1, 50])
    assert camera.projection((9, 9))[1, 1] == pytest.approx(4)


def test_solids_are_closed_and_have_their_volumes(read):
    sizes = 'double radius = 0.5\ndouble height = 3\nuniform token axis = "X"'
    volumes = {"Cube": 8, "Sphere": np.pi / 6, "Cylinder": np.pi * 0.75, "Cone": np.pi / 4, "Capsule": np.pi * 11 / 12}
    scene = read("".join(f'def {kind} "{kind}" {{\n{sizes}\n}}\n' for kind in volumes))
    for obj, volume in zip(scene.objects, volumes.values(), strict=True):
        assert np.linalg.det(obj.mesh.positions[obj.mesh.triangles]).sum() / 6 == pytest.approx(volume, rel=0.02)
    assert scene.objects[2].mesh.bounds[1].tolist() == [1.5, 0.5, 0.5]


def test_nothing_outside_the_folder_is_read_unless_it_is_allowed(read, folder, tmp_path):
    (tmp_path / "secret.usda").write_text(layer(mesh("secret"), 'defaultPrim = "secret"'))
    (tmp_path / "secret.png").write_bytes(LEAF)
    (tmp_path / "clip.1.usda").write_text(
        layer(f'over "a" {{\n{moved(("double3", "translate.timeSamples", "{1: (9, 9, 9)}"))}}}')
    )
    clips = f"""(clips = {{
        dictionary default = {{
            string templateAssetPath = "{tmp_path.as_posix()}/clip.#.usda"
            double templateStartTime = 1
            double templateEndTime = 1
            double templateStride = 1
            string primPath = "/a"
        }}
    }})"""
    more = (
        UVS
        + "rel material:binding = </leaf>\n"
        + 'double3 xformOp:translate\nuniform token[] xformOpOrder = ["xformOp:translate"]'
    )
    body = mesh("a", more, head=clips) + textured("leaf", "../../secret.png")
    body += 'def "b" (references = @../../secret.usda@) {}\n'
    body += f'def "c" (payload = @{tmp_path.as_posix()}/secret.usda@) {{}}\n'
    scene = read(body, "subLayers = [@../../secret.usda@]")
    (obj,) = scene.objects
    assert obj.mesh.material.texture is None and not obj.transform[:3, 3].any()
    assert sum("--allow-folder" in warning for warning in scene.warnings) >= 3
    assert any("clip" in warning for warning in scene.warnings)
    assert len(read(body, "subLayers = [@../../secret.usda@]", allow_folders=[tmp_path]).objects) == 4


def test_what_is_left_out_is_named(read):
    body = mesh("a", 'uniform token subdivisionScheme = "catmullClark"\nrel material:binding = </odd>')
    body += 'def Material "odd" {}\ndef BasisCurves "hair" {}\ndef "b" (references = @gone.usd@) {}\n'
    warnings = read(body).warnings
    for cause in ("control meshes", "'odd' has no UsdPreviewSurface", "'BasisCurves'", "'gone.usd' does not exist"):
        assert any(cause in warning for warning in warnings)


@pytest.mark.parametrize(
    ("body", "options", "message"),
    [
        (mesh("a", indices="0, 1, 2, 9"), {}, "an index of 'a' is out of range for 4 vertices"),
        (mesh("a", counts="4, 2000000000"), {}, "2,000,000,004 corners, but it has 4 indices"),
        (mesh("a")[:-9], {}, "it is not USD, or is damaged or cut short: line"),
        (mesh("a") + mesh("b"), {"limits": {"triangles": 3}}, "--limit triangles="),
        (
            'def PointInstancer "a" {\nrel prototypes = </a>\n'
            "int[] protoIndices = [0]\npoint3f[] positions = [(0, 0, 0)]\n}",
            {},
            "among its own prototypes",
        ),
    ],
    ids=["index", "counts", "cut", "limit", "cycle"],
)
def test_faults_are_named(read, body, options, message):
    with pytest.raises(LoadError, match=message):
        read(body, **options)
