"""A `Scene` as a GLB: its objects, materials, cameras and lights, and a loader's clips, skins and morph targets."""

from __future__ import annotations

from taichi_raster.errors import warn
from taichi_raster.formats.gltf.export.meshes import Meshes
from taichi_raster.formats.gltf.export.tree import Tree
from taichi_raster.formats.gltf.glb import Glb
from taichi_raster.scene.scene import Scene


def to_glb(scene: Scene) -> Glb:
    """Whatever glTF cannot hold is a warning."""
    glb, losses = Glb({"asset": {"version": "2.0", "generator": "taichi-raster"}}), list[str]()
    tree = Tree(glb, scene, Meshes(glb, losses.append), losses.append)
    for obj in scene.objects:
        tree.add_object(obj)
    for camera in scene.cameras:
        tree.add_camera(camera)
    for light in scene.lights:
        tree.add_light(light)
    for clip in scene.clips:
        tree.add_clip(clip)
    for loss in dict.fromkeys(losses):
        warn(loss)
    return glb
