"""A scene's digest is in every stored frame, so it must stay what release 0.1.0 made of the same scene."""

from pathlib import Path

import pytest

import taichi_raster as tr
from taichi_raster.shots.digest import digest

SAMPLES = Path(__file__).parent / "samples" / "v1"
POINTS = [(0, 0, 0), (1, 0, 0), (0, 1, 0)]
TEXTS = {
    "a.stl": "solid a\nfacet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\n"
    "endloop\nendfacet\nendsolid\n",
    "a.ply": "ply\nformat ascii 1.0\nelement vertex 4\nproperty float x\nproperty float y\nproperty float z\n"
    "element face 2\nproperty list uchar int vertex_indices\nproperty list uchar float texcoord\nend_header\n"
    "0 0 0\n1 0 0\n0 1 0\n1 1 0\n3 0 1 2 6 0 0 1 0 0 1\n3 2 1 3 6 1 1 0 0 0 1\n",
}
MESHES = {
    "smooth": lambda: tr.Mesh(POINTS, [0, 1, 2], normals="smooth", colors=POINTS),
    "deformed": lambda: tr.Mesh(POINTS, [0, 1, 2], normals=POINTS).with_positions(POINTS[::-1]),
    "particles": lambda: tr.Particles(POINTS, 0.5).with_positions(POINTS[::-1]),
}
RELEASED = {
    "walls.obj": "89d1ca4d4147",
    "flag.gltf": "bd4b83eb6d51",
    "a.stl": "997da5622e2a",
    "a.ply": "13433a63866b",
    "smooth": "0bbf4d9d8244",
    "deformed": "25df06b4d0dd",
    "particles": "31f791f7caac",
}
"""Computed by release 0.1.0, and never again."""


def scene_of(name, folder):
    if name in TEXTS:
        (folder / name).write_text(TEXTS[name])
    return tr.Scene([MESHES[name]()]) if name in MESHES else tr.load((folder if name in TEXTS else SAMPLES) / name)


@pytest.mark.parametrize("name", RELEASED)
def test_a_digest_is_the_released_one_whatever_was_read_from_the_meshes(name, tmp_path):
    scene = scene_of(name, tmp_path)
    scene.pose(0.25)
    assert digest([scene.objects, scene.cameras, scene.clip]) == RELEASED[name]
    for obj in scene.objects:
        for cached in ("positions", "normals", "bounds", "file_vertices"):
            getattr(obj.mesh, cached)
    assert digest([scene.objects, scene.cameras, scene.clip]) == RELEASED[name]
