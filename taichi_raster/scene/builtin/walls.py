"""`builtin:walls`: teal walls with red ones half a metre behind. Any red in the picture is a depth error."""

from __future__ import annotations

from dataclasses import replace

from taichi_raster.scene.builtin.shapes import panel, placement, rgb, spread, tile
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Scene

_DISTANCES = (30, 75, 150, 300, 900)
_GAP = 0.5
_EYE_HEIGHT = 2.0
_TURN = 35
"""Walls stand at an angle, so that their depth crosses many steps and the errors show as stripes."""


def walls() -> Scene:
    ground = tile((-1000, 1000), 0, (-990, 10), rgb("b8b0a0"), rgb("d5d5d0"))
    objects = [Object(ground.mesh(), name="ground")]
    for distance, bearing in zip(_DISTANCES, spread(len(_DISTANCES), 0.8), strict=True):
        # Sizes grow with distance, so all walls are about as large on screen.
        half, height = 0.075 * distance, _EYE_HEIGHT + 0.2 * distance
        front = panel((-half, half), (0, height), 0, rgb("2a9d9a"), rgb("7fd8c8"))
        back = panel((-0.8 * half, 0.8 * half), (0.1 * height, 0.92 * height), 0, rgb("ff4030"))
        x = bearing * distance
        # The red wall is drawn first, so it stays wherever the two depths round alike.
        objects += [
            Object(back.mesh(), name=f"back_{distance}m", transform=placement(x, 0, -distance - _GAP, _TURN)),
            Object(front.mesh(), name=f"front_{distance}m", transform=placement(x, 0, -distance, _TURN)),
        ]
    camera = Camera.look_at((0, _EYE_HEIGHT, 0), (0, _EYE_HEIGHT + 0.7, -10), fov_y=28, near=0.1, far=1000)
    return Scene(objects, cameras=[replace(camera, name="front")])
