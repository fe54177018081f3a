"""Small scenes whose occlusion can be worked out by hand. CAMERA shows one world unit as 8 pixels of a 64x64 frame."""

import numpy as np

import taichi_raster as tr

SIZE = (64, 64)
CAMERA = tr.Camera.orthographic((0, 0, 10), (0, 0, 0), height=8, near=1, far=30)
_SIDES = [(0, 4, 6, 2), (1, 3, 7, 5), (0, 1, 5, 4), (2, 6, 7, 3), (0, 2, 3, 1), (4, 5, 7, 6)]


def card(left, bottom, right, top, z, material=None):
    corners = [(left, bottom, z), (right, bottom, z), (right, top, z), (left, top, z)]
    return tr.Mesh(corners, [0, 1, 2, 0, 2, 3], uvs=[(0, 1), (1, 1), (1, 0), (0, 0)], material=material)


def block(low, high):
    corners = [[(low, high)[k >> axis & 1][axis] for axis in range(3)] for k in range(8)]
    triangles = [index for a, b, c, d in _SIDES for index in (a, b, c, a, c, d)]
    return tr.Mesh(corners, triangles, material=tr.Material(double_sided=False))


def scene_of(**meshes):
    return tr.Scene([tr.Object(mesh, name=name) for name, mesh in meshes.items()])


def arch():
    """Two posts and a lintel around a 2x3 opening, and a statue that shows only through it."""
    parts = [block((-3, -3, 0), (-1, 3, 1)), block((1, -3, 0), (3, 3, 1)), block((-1, 0, 0), (1, 3, 1))]
    return scene_of(
        arch=tr.Mesh.join(parts), statue=block((-0.5, -2, -3), (0.5, -1, -2)), cellar=block((1.5, -1, -3), (2.5, 1, -2))
    )


def half_cut_out():
    """A material whose left half is cut away."""
    return tr.Material(
        texture=tr.Texture(np.array([[[255, 0], [255, 255]]], np.uint8), filter="nearest"), alpha_mode="mask"
    )


def awkward_cameras(scene, count, seed):
    """Anywhere in the scene, also inside objects and a hair from them; some orthographic, some very narrow."""
    random, (low, high) = np.random.default_rng(seed), scene.bounds
    far = float(np.linalg.norm(high - low))
    for index in range(count):
        obj = scene.objects[random.integers(len(scene.objects))]
        vertex = obj.transform[:3] @ np.append(obj.mesh.positions[random.integers(len(obj.mesh.positions))], [1])
        centre = obj.transform[:3] @ np.append(obj.mesh.bounds.mean(axis=0), 1)
        eye = [
            random.uniform(low, high),
            centre,
            vertex + random.normal(size=3) * 0.05,
            vertex + np.array([0, 1.7, 0]),
        ][index % 4]
        target = eye + (np.eye(3)[index % 2 * 2] if index % 7 == 0 else random.normal(size=3) * (1, 0.3, 1))
        if index % 5 == 4:
            yield tr.Camera.orthographic(eye, target, height=far * random.uniform(0.01, 0.5), near=-1, far=far)
        else:
            fov = random.choice([3, 40, 60, 90, 150])
            yield tr.Camera.look_at(eye, target, fov_y=fov, near=random.choice([0.01, 0.1, 2]), far=far)
