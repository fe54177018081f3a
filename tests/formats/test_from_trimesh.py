"""`Scene.from_trimesh`."""

from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import taichi_raster as tr

trimesh = pytest.importorskip("trimesh")

POINTS, FACES = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], [[0, 1, 2], [0, 2, 3]]


def square(**options):
    return trimesh.Trimesh(POINTS, FACES, process=False, **options)


def textured(material, **options):
    uvs = [[0, 0], [1, 0], [1, 1], [0, 0.75]]
    return square(visual=trimesh.visual.TextureVisuals(uv=uvs, material=material, **options))


def convert(geometry):
    (obj,) = tr.Scene.from_trimesh(geometry).objects
    return obj.mesh


@pytest.mark.parametrize("geometry", [square(), SimpleNamespace(vertices=POINTS, faces=FACES)])
def test_a_plain_mesh_is_flat_and_double_sided(geometry):
    mesh = convert(geometry)
    assert (mesh.positions.tolist(), mesh.triangles.tolist()) == (POINTS, FACES)
    assert mesh.normals is None and mesh.colors is None and mesh.material.double_sided


def test_empty_geometry():
    assert tr.Scene.from_trimesh(trimesh.Trimesh()).triangle_count == 0
    assert len(tr.Scene.from_trimesh(trimesh.Scene()).objects) == 0


def test_given_normals_are_kept():
    assert convert(square(vertex_normals=[[1, 0, 0]] * 4)).normals.tolist() == [[1, 0, 0]] * 4


def test_vertex_and_face_colours_become_linear():
    assert np.allclose(convert(square(vertex_colors=[255, 128, 0, 51])).colors, [1, 0.21586, 0, 0.2], atol=1e-5)
    mesh = convert(square(face_colors=[[255, 0, 0], [0, 0, 255]]))
    assert np.allclose(mesh.colors[mesh.triangles], [[[1, 0, 0, 1]] * 3, [[0, 0, 1, 1]] * 3])
    assert np.array_equal(mesh.positions[mesh.triangles], square().triangles)


def test_uvs_name_the_texels_that_trimesh_samples():
    picture = Image.fromarray(np.arange(75, dtype=np.uint8).reshape(5, 5, 3))
    geometry = textured(trimesh.visual.material.SimpleMaterial(image=picture))
    mesh = convert(geometry)
    columns, rows = np.rint(mesh.uvs * 4).astype(int).T
    assert np.array_equal(mesh.material.texture.image.pixels[rows, columns], geometry.visual.to_color().vertex_colors)
    assert mesh.material.color == (1, 1, 1, 1)


def test_pbr_materials():
    given = trimesh.visual.material.PBRMaterial(
        name="leaf",
        baseColorFactor=[255, 51, 0, 255],
        baseColorTexture=Image.new("LA", (1, 1), (9, 7)),
        emissiveFactor=[0, 0.5, 0],
        alphaMode="MASK",
        alphaCutoff=0.25,
    )
    material = convert(textured(given)).material
    assert (material.name, material.color, material.emissive) == ("leaf", (1, 0.2, 0, 1), (0, 0.5, 0))
    assert (material.alpha_mode, material.alpha_cutoff, material.double_sided) == ("mask", 0.25, False)
    assert material.texture.image.pixels.tolist() == [[[9, 9, 9, 7]]]


def test_materials_by_face():
    kinds = trimesh.visual.material
    several = kinds.MultiMaterial([kinds.PBRMaterial(name="a"), kinds.PBRMaterial(name="b")])
    mesh = convert(textured(several, face_materials=[1, 0]))
    assert [(first, count, material.name) for first, count, material in mesh.parts] == [(0, 1, "b"), (1, 1, "a")]


def test_instances_share_a_mesh_and_inherit_transforms():
    given = trimesh.Scene()
    turn = trimesh.transformations.rotation_matrix(0.7, [1, 2, 3], point=[1, 0, 0])
    given.add_geometry(square(), node_name="parent", geom_name="square", transform=turn)
    given.graph.update("child", "parent", matrix=np.diag([-2.0, 1, 1, 1]), geometry="square")
    given.add_geometry(trimesh.PointCloud(POINTS))
    with pytest.warns(tr.SceneWarning, match=r"point clouds and paths are skipped \(1\)"):
        parent, child = tr.Scene.from_trimesh(given).objects
    assert (parent.name, child.name) == ("parent", "child") and parent.mesh is child.mesh
    assert np.allclose(parent.transform, turn) and np.allclose(child.transform, turn @ np.diag([-2, 1, 1, 1]))


@pytest.mark.parametrize("name", ["gltf/OrientationTest/glTF-Binary/OrientationTest.glb", "obj/assimp/spider.obj"])
def test_real_scenes_keep_their_triangles_and_bounds(assets, name):
    given = trimesh.load_scene(assets / name)
    scene = tr.Scene.from_trimesh(given)
    assert scene.triangle_count == len(given.triangles)
    assert np.allclose(scene.bounds, given.bounds, atol=1e-4)


@pytest.mark.parametrize("given", [None, "a.obj", trimesh.PointCloud(POINTS)])
def test_anything_else_is_refused(given):
    with pytest.raises(tr.Error, match=r"needs a trimesh\.Trimesh or a trimesh\.Scene"):
        tr.Scene.from_trimesh(given)
