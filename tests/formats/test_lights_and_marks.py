"""Lights, lit materials, points and lines in files, and panoramas."""

import numpy as np
import OpenEXR
import pytest

import taichi_raster as tr


def loaded(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tr.load(folder / name)


def test_an_objs_points_and_lines_follow_its_faces(tmp_path):
    scene = loaded(tmp_path, "a.obj", "v 0 0 0\nv 1 0 0\nv 1 1 0\nl 1 2 -1\nv 5 5 5\np 4 1\nl 3/1 4/2\nf 1 2 3\n")
    _, points, lines = (obj.mesh for obj in scene.objects)
    assert points.centers.tolist() == [[5, 5, 5], [0, 0, 0]] and lines.edges.tolist() == [[0, 1], [1, 2], [2, 3]]
    assert [obj.name for obj in scene.objects] == ["a", "points", "lines"] and not scene.warnings


def test_a_bad_index_costs_its_line_alone(tmp_path):
    with pytest.warns(tr.SceneWarning, match="1 points and lines are left out"):
        scene = loaded(tmp_path, "a.obj", "v 0 0 0\nv 1 0 0\nv 1 1 0\nl 1 2 9\nf 1 2 3\n")
    assert scene.triangle_count == 1 and scene.objects[1].mesh.edges.tolist() == [[0, 1]]


def test_a_scan_far_from_the_origin_shows_in_its_own_colours(tmp_path):
    header = "ply\nformat ascii 1.0\nelement vertex 2\n" + "".join(f"property double {axis}\n" for axis in "xyz")
    header += "".join(f"property uchar {name}\n" for name in ("red", "green", "blue")) + "end_header\n"
    scene = loaded(tmp_path, "a.ply", header + "5000000 0 0 200 100 7\n5000000.01 0.01 0 9 80 160\n")
    frame = tr.Renderer((32, 32)).render(scene, outputs=["color", "triangle_id"])
    assert [frame.color[frame.triangle_id == k][0, :3].tolist() for k in (0, 1)] == [[200, 100, 7], [9, 80, 160]]


def lit_model(folder, light, material="{}"):
    text = """{"asset": {"version": "2.0"}, "scenes": [{"nodes": [0, 1]}], "materials": [MATERIAL],
        "extensions": {"KHR_lights_punctual": {"lights": [LIGHT]}},
        "nodes": [{"mesh": 0}, {"translation": [1, 2, 3], "rotation": [-0.70710678, 0, 0, 0.70710678],
            "scale": [2, 2, 2], "extensions": {"KHR_lights_punctual": {"light": 0}}}],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}, "material": 0}]}],
        "accessors": [{"componentType": 5126, "count": 3, "type": "VEC3"}]}"""
    return loaded(folder, "a.gltf", text.replace("LIGHT", light).replace("MATERIAL", material))


def test_a_light_shines_down_its_nodes_negative_z(tmp_path):
    (spot,) = lit_model(
        tmp_path, '{"type": "spot", "intensity": 40, "range": 9, "spot": {"outerConeAngle": 0.5}}'
    ).lights
    assert (spot.position, spot.intensity, spot.range, spot.inner_angle) == ((1, 2, 3), 40, 9, 0)
    assert spot.direction == pytest.approx((0, -1, 0), abs=1e-7) and spot.outer_angle == pytest.approx(np.degrees(0.5))


def test_what_only_a_lighting_shows_is_a_warning_only_then(tmp_path):
    scene = lit_model(tmp_path, '{"type": "area"}', '{"normalTexture": {"index": 4}}')
    assert not scene.warnings and scene.objects[0].mesh.material.metallic == 1
    with pytest.warns(tr.SceneWarning) as caught:
        tr.Renderer((8, 8)).render(scene, tr.Camera.look_at((0, 0, 1), (0, 0, 0)), lighting="studio")
    assert "normalTexture" in str(caught[0].message) and "area" in str(caught[1].message)


def test_lights_materials_points_and_lines_survive_saving(tmp_path):
    factors = {"metallic": 0.25, "roughness": 0.75, "clearcoat": 0.5, "transmission": 0.125, "sheen": (1, 0.5, 0)}
    material = tr.Material(normal_texture=np.full((1, 1, 3), 200, np.uint8), normal_scale=2, **factors)
    lights = [tr.Sun((0, -1, 0), intensity=2), tr.PointLight((1, 2, 3), range=4), tr.SpotLight((0, 1, 0), (1, 0, 0))]
    objects = [tr.Mesh.box(material=material), tr.Points(np.eye(3)), tr.Lines(np.eye(3), [(2, 0)])]
    tr.Scene(objects, lights=lights).save(tmp_path / "a.glb")
    scene = tr.load(tmp_path / "a.glb")
    box, points, lines = (obj.mesh for obj in scene.objects)
    assert {name: getattr(box.material, name) for name in factors} == factors and box.material.normal_scale == 2
    assert np.array_equal(points.centers, np.eye(3)) and lines.positions[lines.edges].argmax(axis=2).tolist() == [
        [2, 0]
    ]
    for found, given in zip(scene.lights, lights, strict=True):
        assert type(found) is type(given) and vars(found) == {
            name: pytest.approx(each) for name, each in vars(given).items()
        }


def test_panoramas_have_their_first_row_on_top(tmp_path):
    texels = [(128, 64, 0, 129), (0, 0, 128, 131), (32, 32, 32, 128), (0, 0, 0, 0)]
    (tmp_path / "a.hdr").write_bytes(
        b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 2 +X 2\n" + bytes(np.ravel(texels).tolist())
    )
    expected = np.array([[(1, 0.5, 0), (0, 0, 4)], [(0.125,) * 3, (0, 0, 0)]], np.float32)
    OpenEXR.File({}, {"RGB": expected}).write(str(tmp_path / "a.exr"))
    for name in ("a.hdr", "a.exr"):
        assert np.array_equal(tr.Lighting(environment=tmp_path / name).environment, expected), name


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89PNG", "this is neither"),
        (b"#?RADIANCE\n\n-Y 9 +X", "broken or cut short"),
        (b"v/1\x01\x02", "broken or cut"),
    ],
)
def test_a_broken_panorama_is_one_error(tmp_path, content, message):
    (tmp_path / "a.hdr").write_bytes(content)
    with pytest.raises(tr.Error, match=message):
        tr.Lighting(environment=tmp_path / "a.hdr")
