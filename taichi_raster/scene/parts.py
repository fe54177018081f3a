"""Giving one mesh several materials, without the copies of `Mesh.join`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.scene.material import Material
from taichi_raster.scene.mesh import Mesh, Part


def from_runs(mesh: Mesh, runs: Iterable[tuple[int, Material]]) -> Mesh:
    """Divide a mesh that was just made, by the triangle count and the material of each run of its triangles."""
    parts: list[Part] = []
    first = 0
    for count, material in runs:
        if parts and parts[-1].material is material:
            parts[-1] = Part(parts[-1].first, parts[-1].triangle_count + count, material)
        else:
            parts.append(Part(first, count, material))
        first += count
    vars(mesh)["parts"] = tuple(parts) or mesh.parts
    return mesh


def from_numbers(mesh: Mesh, numbers: Array, materials: Mapping[int, Material]) -> Mesh:
    """The same by each triangle's key in `materials`. Where that is missing, the mesh's own material stays."""
    if not len(numbers):
        return mesh
    firsts = np.flatnonzero(np.concatenate([[True], numbers[1:] != numbers[:-1]]))
    runs = zip(np.diff(firsts, append=len(numbers)).tolist(), numbers[firsts].tolist(), strict=True)
    return from_runs(mesh, [(count, materials.get(number, mesh.material)) for count, number in runs])
