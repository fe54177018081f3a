"""A digest of what decides a scene's coverage, depth and counters."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Collection

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.scene.marks import Lines, Points
from taichi_raster.scene.material import alpha_of
from taichi_raster.scene.mesh import Mesh
from taichi_raster.scene.scene import Scene


def _digest(facts: object, *arrays: Array) -> str:
    digest = hashlib.sha256(json.dumps([facts, [array.shape for array in arrays]]).encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def _of_mesh(mesh: Mesh) -> str:
    facts: list[object] = []
    arrays = [mesh.positions, mesh.triangles]
    if isinstance(mesh, Lines):
        facts, arrays = [mesh.width], [mesh.positions, mesh.edges]
    elif isinstance(mesh, Points):
        facts, arrays = [mesh.pixels, mesh.shape], [mesh.positions, *([] if mesh.radius is None else [mesh.radius])]
    for part in mesh.parts:
        material, texture = part.material, part.material.texture
        facts.append([part.triangle_count, material.alpha_mode, material.double_sided])
        if material.alpha_mode == "mask":
            facts.append([material.alpha_cutoff, material.color[3]])
            arrays += [] if mesh.colors is None else [mesh.colors[:, 3]]
        if material.alpha_mode == "mask" and texture is not None and not texture.image.opaque:
            facts.append([texture.wrap, texture.filter])
            arrays += [alpha_of(texture.image.decoded()), texture.transform, *mesh.uv_sets[texture.uv_set :][:1]]
    return _digest(facts, *arrays)


def fingerprint(scene: Scene, *, ignoring: Collection[int] = ()) -> str:
    """Of the objects as they are posed now: paths, visibility, placement, geometry, and what the alpha test reads.

    Of the objects in `ignoring`, only the path counts. Stored files hold this digest, so it must never change.
    """
    counted = [obj for index, obj in enumerate(scene.objects) if index not in ignoring]
    meshes = {mesh: _of_mesh(mesh) for mesh in {obj.mesh for obj in counted}}
    facts = [[obj.path for obj in scene.objects], [[obj.visible, meshes[obj.mesh]] for obj in counted]]
    return _digest(facts, np.array([obj.transform for obj in counted]).reshape(-1, 16) + 0.0)  # adding turns -0 to 0
