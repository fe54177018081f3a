"""Pointing out the parts of a loaded scene that can never show, since that is more often a mistake than meant."""

from __future__ import annotations

import numpy as np

from taichi_raster.errors import Remark
from taichi_raster.formats.source import Source, quoted
from taichi_raster.scene.marks import Marks, corners_of
from taichi_raster.scene.scene import Scene


def warn_of_what_cannot_show(source: Source, scene: Scene) -> None:
    meshes = {obj.mesh: obj for obj in scene.objects if obj.visible}
    for material in dict.fromkeys(part.material for mesh in meshes for part in mesh.parts):
        if material.alpha_mode != "opaque" and material.color[3] == 0:
            source.warn(Remark(f"material {quoted(material.name)} is wholly transparent, so its faces do not show"))
    for mesh, obj in meshes.items():
        if not np.isfinite(mesh.positions).all() and not np.isfinite(mesh.positions[corners_of(mesh)]).all():
            noun = type(mesh).__name__.lower() if isinstance(mesh, Marks) else "triangles"
            source.warn(f"{noun} of {quoted(obj.path)} are not drawn, since their positions are not finite")
