"""From a loaded mesh's vertices to the file's. In these files, vertex k lies at x = k."""

import copy
import pickle
import struct

import DracoPy
import numpy as np
import pytest
from gltf_builder import Gltf, everything

import taichi_raster as tr

POINTS = [(k, k * k % 7, k % 3) for k in range(20)]
ROWS = "".join("{} {} {}\n".format(*point) for point in POINTS)
OBJ = "".join(f"v {row}\n" for row in ROWS.splitlines()) + (
    "vt 0 0\nvt 1 1\ng a\nf 9/1 3/1 6/1\ng b\nf -1 2 3\ng a\nf 6/2 3/1 12/1\n"
)


def loaded(folder, name, content, **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return [obj.mesh for obj in tr.load(folder / name, **options).objects]


def corners(mesh):
    """The triangles in the file's numbers."""
    numbers = mesh.file_vertices
    assert numbers.dtype == np.int32 and not numbers.flags.writeable
    assert numbers.tolist() == mesh.positions[:, 0].tolist()
    return numbers[mesh.triangles].tolist()


@pytest.mark.parametrize("up", ["y", "z"])
def test_obj_with_a_seam_unused_vertices_and_a_group_that_goes_on(tmp_path, up):
    a, b = loaded(tmp_path, "a.obj", OBJ, up=up)
    assert corners(a) == [[8, 2, 5], [5, 2, 11]] and corners(b) == [[19, 1, 2]]
    assert sorted(a.file_vertices) == [2, 5, 5, 8, 11]


@pytest.mark.parametrize(("colored", "count"), [(False, 20), (True, 6)])
def test_ply_whose_face_colours_split_its_vertices(tmp_path, colored, count):
    header = "ply\nformat ascii 1.0\nelement vertex 20\n" + "".join(f"property float {axis}\n" for axis in "xyz")
    header += "element face 2\nproperty list uchar int vertex_indices\n"
    header += "".join(f"property uchar {name}\n" for name in ("red", "green", "blue")) * colored
    faces = f"3 8 2 5{' 255 0 0' * colored}\n3 5 2 11{' 0 255 0' * colored}\n"
    [mesh] = loaded(tmp_path, "a.ply", f"{header}end_header\n{ROWS}{faces}")
    assert corners(mesh) == [[8, 2, 5], [5, 2, 11]] and len(mesh.file_vertices) == count


def test_stl_counts_corners_through_all_solids(tmp_path):
    facets = [POINTS[:3], POINTS[3:6]]
    binary = bytes(80) + struct.pack("<I", 2) + b"".join(struct.pack("<12x9f2x", *np.ravel(each)) for each in facets)
    assert [corners(mesh) for mesh in loaded(tmp_path, "a.stl", binary)] == [[[0, 1, 2], [3, 4, 5]]]
    loops = ("".join("vertex {} {} {}\n".format(*point) for point in each) for each in facets)
    text = "".join(f"solid\nfacet normal 0 0 0\nouter loop\n{loop}endloop\nendfacet\nendsolid\n" for loop in loops)
    assert [corners(mesh) for mesh in loaded(tmp_path, "b.stl", text)] == [[[0, 1, 2]], [[3, 4, 5]]]


def test_each_gltf_primitive_counts_within_its_accessor(tmp_path):
    gltf = Gltf(tmp_path)
    few_of_many = gltf.primitive(POINTS, indices=gltf.accessor([17, 4, 9], "u2"))
    gltf.add("nodes", mesh=gltf.add("meshes", primitives=[few_of_many, gltf.primitive(POINTS[:6])]))
    mesh = gltf.load().objects[0].mesh
    assert corners(mesh) == [[17, 4, 9], [0, 1, 2], [3, 4, 5]] and len(mesh.positions) == 9
    assert [part[:2] for part in mesh.parts] == [(0, 1), (1, 2)]


def test_draco_counts_in_the_decoded_order(tmp_path):
    data = DracoPy.encode(np.array(POINTS[:5], np.float32), np.array([[4, 2, 0], [0, 2, 1], [1, 2, 3]]))
    gltf, decoded = Gltf(tmp_path), DracoPy.decode(data)
    packed = {"KHR_draco_mesh_compression": {"bufferView": gltf.view(data), "attributes": {"POSITION": 0}}}
    positions = gltf.add("accessors", componentType=5126, type="VEC3", count=5)
    indices = gltf.add("accessors", componentType=5125, type="SCALAR", count=9)
    mesh = gltf.model(positions, indices=indices, extensions=packed).load().objects[0].mesh
    assert mesh.file_vertices[mesh.triangles].tolist() == decoded.faces.tolist()


def test_animation_keeps_them(tmp_path):
    scene = everything(tmp_path).load()
    at_rest = scene.objects[0].mesh
    scene.pose(0.5)
    assert scene.objects[0].mesh is not at_rest and scene.objects[0].mesh.file_vertices.tolist() == [0, 1, 2] * 2


def test_what_is_made_from_a_mesh_keeps_them(tmp_path):
    a, b = loaded(tmp_path, "a.obj", OBJ)
    made = (
        a.with_positions(a.positions),
        a.with_material(tr.Material()),
        copy.deepcopy(a),
        pickle.loads(pickle.dumps(a)),
    )
    assert [corners(mesh) for mesh in made] == [[[8, 2, 5], [5, 2, 11]]] * 4
    assert corners(tr.Mesh.join([b, a])) == [[19, 1, 2], [8, 2, 5], [5, 2, 11]]
    own = tr.Mesh(POINTS, [0, 1, 2])
    assert own.file_vertices is None and tr.Mesh.join([a, own]).file_vertices is None
