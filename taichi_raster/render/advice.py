"""Warnings about frames that are drawn as asked, but hardly as meant. A renderer gives each kind once."""

from __future__ import annotations

import weakref
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from taichi_raster.arguments import Size
from taichi_raster.errors import warn
from taichi_raster.render.prepare.table import SceneTable
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.lights import Light, PointLight, SpotLight
from taichi_raster.scene.scene import Scene

if TYPE_CHECKING:
    from taichi_raster.lighting import Lighting

_MOST_WARNINGS = 10
_USUAL_LUX, _BLINDING_LUX = 3, 60


def _check_exposure(scene: Scene, lights: Sequence[Light], exposure: float) -> None:
    """Blender writes real lux and candela, which are hundreds of times what makes white."""
    low, high = scene.bounds
    least = float(np.square(high - low).sum()) / 4 or 1.0

    def lux(light: Light) -> float:
        if isinstance(light, PointLight | SpotLight):
            return light.intensity / max(float(np.square(light.position - (low + high) / 2).sum()), least)
        return light.intensity

    if (total := sum(map(lux, lights))) * exposure > _BLINDING_LUX:
        warn(
            f"the scene's lights give {total:,.0f} lux, so it will be nearly white: "
            f"try an exposure of {_USUAL_LUX / total:.2g}"
        )


class Advice:
    def __init__(self, size: Size) -> None:
        self._size = size
        self._told_of_aspect = self._told_of_far_plane = False
        self._lit: weakref.WeakSet[Scene] = weakref.WeakSet()

    def lights_of(self, scene: Scene, lighting: Lighting | None) -> tuple[Light, ...]:
        """Those that shine on a scene as it is posed now. The first time, it tells what the loader left out."""
        if lighting is None:
            return ()
        lights = lighting.lights_in(scene)
        if scene not in self._lit:
            self._lit.add(scene)
            for message in scene.lighting_warnings[:_MOST_WARNINGS]:
                warn(message)
            if lighting.lights == "file":
                _check_exposure(scene, lights, lighting.exposure)
        return lights

    def check_aspect(self, cameras: Iterable[Camera]) -> None:
        """A frame within a pixel of the image's shape is that image, scaled."""
        width, height = self._size
        for across, down in {camera.image_size for camera in cameras if camera.image_size and not camera.fits_aspect}:
            if abs(width * down - height * across) >= max(across, down) and not self._told_of_aspect:
                self._told_of_aspect = True
                warn(
                    f"the picture is stretched: the camera's intrinsics are for {across}x{down}, and the frame is "
                    f"{width}x{height}, which is another aspect ratio"
                )

    def explain_empty(self, table: SceneTable, camera: Camera) -> None:
        """For a view in which no draw lies."""
        if self._told_of_far_plane:
            return
        axis = -camera.view[2]
        with np.errstate(all="ignore"):
            centres, reaches = axis[:3] @ table.centres + axis[3], np.abs(axis[:3] @ table.half_axes.swapaxes(0, 1))
            nearest, farthest = centres - reaches.sum(axis=0), centres + reaches.sum(axis=0)
            ahead = table.visible & (farthest >= camera.near)
        if ahead.any() and nearest[ahead].min() > camera.far:
            self._told_of_far_plane = True
            warn(
                f"the frame is empty: the scene lies beyond the far plane of {camera.far:g}, at distances from "
                f"{nearest[ahead].min():.6g} to {farthest[ahead].max():.6g}. Raise far, or scale the scene down"
            )
