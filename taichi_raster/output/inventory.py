"""What a scene holds, ready for JSON."""

from __future__ import annotations

import math
from typing import Any

from taichi_raster.scene.camera import Camera
from taichi_raster.scene.material import Material
from taichi_raster.scene.scene import Scene

VERSION = 1


def _finite(value: float) -> float | None:
    """JSON has no infinity."""
    return float(value) if math.isfinite(value) else None


def _describe_material(material: Material) -> dict[str, Any]:
    return {
        "name": material.name,
        "color": list(material.color),
        "alpha_mode": material.alpha_mode,
        "double_sided": material.double_sided,
        "unlit": material.unlit,
        "textured": material.texture is not None,
    }


def _describe_camera(camera: Camera) -> dict[str, Any]:
    fov_y = round(2 * math.degrees(math.atan2(1, abs(camera.lens[1, 1]))), 4)
    return {
        "name": camera.name,
        "projection": "perspective" if camera.perspective else "orthographic",
        "fov_y": fov_y if camera.perspective else None,
        "near": camera.near,
        "far": _finite(camera.far),
        "eye": camera.eye.tolist(),
        "forward": camera.forward.tolist(),
    }


def inventory(scene: Scene) -> dict[str, Any]:
    """Materials are those that objects use, numbered in order of first use."""
    materials = {id(part.material): part.material for obj in scene.objects for part in obj.mesh.parts}
    numbers = {key: index for index, key in enumerate(materials)}
    sections = {
        "objects": [
            {
                "name": obj.name,
                "path": obj.path,
                "triangles": len(obj.mesh.triangles),
                "vertices": len(obj.mesh.positions),
                "visible": obj.visible,
                "materials": sorted({numbers[id(part.material)] for part in obj.mesh.parts}),
            }
            for obj in scene.objects
        ],
        "materials": [_describe_material(material) for material in materials.values()],
        "cameras": [_describe_camera(camera) for camera in scene.cameras],
        "clips": [{"name": clip.name, "duration": _finite(clip.duration)} for clip in scene.clips],
    }
    return {
        "version": VERSION,
        "triangles": scene.triangle_count,
        "bounds": [[_finite(value) for value in corner] for corner in scene.bounds.tolist()],
        **{kind: [{"index": index, **row} for index, row in enumerate(rows)] for kind, rows in sections.items()},
        "warnings": list(scene.warnings),
    }
