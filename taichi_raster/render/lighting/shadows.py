"""Which depth maps a light needs for a view, as cameras.

A sun's maps are cut to what casts a shadow into the view. Their texels lie on a grid that is fixed in the world, and
their sizes on a ladder, so no motion of the camera or of other objects makes an edge crawl. An edge's width grows
steadily with its distance from the eye, and each map serves a doubling of that.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.kernels.constants import BIN
from taichi_raster.kernels.lighting.rig import SHADOW_TAPS, ShadowMap
from taichi_raster.kernels.lighting.shadows import CODES
from taichi_raster.scene import portable
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.framing import aim
from taichi_raster.scene.lights import PointLight, SpotLight, Sun

_EDGE = 0.005
"""The filter's radius, as a share of the frame's height where it falls, or of half the scene's size if that is less."""
_NARROWEST, _WIDEST = 2.0, SHADOW_TAPS / 2
"""In texels."""
_BORDER = SHADOW_TAPS
MOST_CASCADES, _MOST_SIDE = 6, 2560
_TEXELS_IN_A_TANGENT = 320
"""Of a bulb's maps."""
_WIDEST_CONE = 60
_ENDLESS = 1e30


class Boxes(NamedTuple):
    """In the world, as a `SceneTable` has them."""

    centres: Array
    half_axes: Array

    def along(self, axes: Array) -> Array:
        """(2, A, N): where each starts and ends along (A, 3) directions."""
        middles, reaches = axes @ self.centres, np.abs(axes @ self.half_axes.swapaxes(0, 1)).sum(axis=0)
        return np.array([middles - reaches, middles + reaches])

    def distances(self, point: Array) -> tuple[float, float]:
        """At least how near the nearest is, and at most how far the farthest reaches."""
        low, high = self.along(np.eye(3)) - point[:, None]
        gaps = np.maximum(np.maximum(low, -high), 0)
        return float(portable.length(gaps.T).min()), float(portable.length(np.maximum(-low, high).T).max())


class Map(NamedTuple):
    camera: Camera
    size: Size
    texel: float
    """Its side in the world, at a distance of 1 in perspective."""
    radii: tuple[float, float]
    """The filter's least and largest."""
    widening: float = 0
    farthest: float = _ENDLESS

    def row(self, eye: Array, address: int) -> ShadowMap:
        camera, (width, height) = self.camera, self.size
        view = camera.view.copy()
        view[:3, 3] += view[:3, :3] @ eye
        to_texels = [
            [width / 2, 0, 0, (width - 1) / 2],
            [0, -height / 2, 0, (height - 1) / 2],
            [0, 0, CODES, 0],
            [0, 0, 0, 1],
        ]
        rows = to_texels @ camera.projection(self.size) @ view
        return ShadowMap(
            farthest=min(self.farthest, _ENDLESS),
            rows=rows.ravel(),
            columns=np.linalg.inv(rows).T[:3].ravel() / self.texel,
            keys=address,
            width=width,
            height=height,
            texel=self.texel,
            codes_in_texel=self.texel * CODES * (camera.near if camera.perspective else 1 / camera.far),
            widening=self.widening,
            narrowest=self.radii[0],
            widest=self.radii[1],
            last_code=CODES * (1 if camera.perspective else 0.75),
        )


class View(NamedTuple):
    """What the maps are to serve."""

    camera: Camera
    origins: Array
    """(3, 3) each, as in the `Rig`."""
    rays: Array
    size: Size
    receivers: Boxes
    ground: float | None

    @property
    def height(self) -> float:
        """Of the frame in the world, at a distance of 1 in perspective."""
        return float(portable.length((self.rays + self.origins)[:, 1])) * self.size[1]

    def corners(self, near: float, far: float) -> Array:
        """(3, 8), around all that is in view between two distances from the eye."""
        pixels = np.array([(x, y, 1) for x in (0, self.size[0]) for y in (0, self.size[1])]).T
        origins, rays = self.origins @ pixels + self.camera.eye[:, None], self.rays @ pixels
        if not self.camera.perspective:
            return np.hstack([origins + rays * self.camera.near, origins + rays * self.camera.far])
        lengths = portable.length(rays.T)
        return np.hstack([origins + rays * near / lengths.max(), origins + rays * far / (rays.T @ self.camera.forward)])


def _with_ground(view: View, casters: Boxes, direction: Array) -> Boxes:
    """The receivers, and a box around where the casters' shadows may meet the ground."""
    if view.ground is None or direction[1] >= 0:
        return view.receivers
    ends = casters.along(np.eye(3))
    corners = portable.box_corners(np.array([ends[0].min(axis=1), ends[1].max(axis=1)]))
    fallen = corners + direction * ((corners[:, 1:2] - view.ground) / max(-direction[1], 0.02))
    low, high = fallen.min(axis=0), fallen.max(axis=0)
    return Boxes(
        np.c_[view.receivers.centres, (low + high) / 2], np.dstack([view.receivers.half_axes, np.diag(high - low) / 2])
    )


def _parallel_map(axes: Array, reached: Array, area: Array, texel: float) -> tuple[Camera, Size, float] | None:
    """Of the casters that reach into a (2, 3) area, in the light's `axes`, whose last points at it."""
    casting = ((reached[1, :2] >= area[0, :2, None]) & (reached[0, :2] <= area[1, :2, None])).all(axis=0)
    if not (casting := casting & (reached[1, 2] >= area[0, 2])).any():
        return None
    low, high = reached[0][:, casting].min(axis=1), reached[1][:, casting].max(axis=1)
    while True:
        margin = _BORDER * texel
        first = np.floor(np.maximum(low - margin, area[0])[:2] / texel) - _BORDER
        sides = np.ceil((np.minimum(high + margin, area[1])[:2] / texel + _BORDER - first) / BIN) * BIN
        if sides.max() <= _MOST_SIDE:
            break
        texel *= 2
    view = np.eye(4)
    view[:3, :3], view[:3, 3] = axes, np.negative([*(first + sides / 2) * texel, high[2] + margin])
    far = 2 * (high[2] - low[2]) + 1024 * texel  # the casters take the first half, and leave room for slopes
    lens = np.eye(2, 4) * (2 / (sides * texel))[:, None]
    camera = Camera(view=view, lens=lens, near=0, far=far, perspective=False, fits_aspect=False)
    return camera, (int(sides[0]), int(sides[1])), texel


def sun_maps(sun: Sun, view: View, casters: Boxes) -> Iterator[Map]:
    """From the finest on."""
    direction, eye = np.array(sun.direction), view.camera.eye
    axes, receivers = aim(np.zeros(3), direction)[:3, :3], _with_ground(view, casters, direction)
    if not receivers.centres.size:
        return
    reached, lit, (nearest, farthest) = casters.along(axes), receivers.along(axes), receivers.distances(eye)
    ends = casters.along(np.eye(3))
    widest = _EDGE * sun.softness * float(portable.length(ends[1].max(axis=1) - ends[0].min(axis=1))) / 2
    growth = _EDGE * sun.softness * view.height
    if not view.camera.perspective:
        widest, growth = min(widest, growth), math.inf
    if not widest > 0:
        return
    farthest = max(min(farthest, 2 * view.camera.far), view.camera.near, 1e-30)
    coarsest = 2.0 ** (math.ceil(2 * math.log2(min(widest, growth * farthest) / _WIDEST)) / 2)
    limits = [math.inf, *(_WIDEST * coarsest / 2**k / growth for k in range(1, MOST_CASCADES))]
    limits = [limit for limit in limits if limit > max(nearest, view.camera.near, 0)]
    for step, (far, near) in reversed(list(enumerate(itertools.pairwise([*limits, 0])))):
        corners, around = axes @ view.corners(near, min(far, farthest)), axes @ eye
        low = np.maximum(np.maximum(corners.min(axis=1), lit[0].min(axis=1)), around - far)
        high = np.minimum(np.minimum(corners.max(axis=1), lit[1].max(axis=1)), around + far)
        if (low <= high).all() and (found := _parallel_map(axes, reached, np.array([low, high]), coarsest / 2**step)):
            camera, size, texel = found
            most = min(max(widest / texel, _NARROWEST), _WIDEST)
            radii = (_NARROWEST, most) if view.camera.perspective else (most, most)
            yield Map(camera, size, texel, radii, growth / texel if view.camera.perspective else 0, far)


def bulb_maps(light: PointLight | SpotLight, casters: Boxes) -> Iterator[Map]:
    """One for a narrow cone, and else those faces of a cube that the light shines through."""
    position, ways, angle = np.array(light.position), np.vstack([np.eye(3), -np.eye(3)]), 45.0
    if isinstance(light, SpotLight) and light.outer_angle <= _WIDEST_CONE:
        ways, angle = np.array([light.direction]), light.outer_angle
    elif isinstance(light, SpotLight):
        ways = ways[ways @ light.direction > math.cos(math.radians(light.outer_angle + 55))]
    nearest, farthest = casters.distances(position)
    if not farthest > 0:
        return
    tangent = portable.tan(angle)
    inner = min(2 * _TEXELS_IN_A_TANGENT * max(tangent, 1) / light.softness, _MOST_SIDE - 2 * BIN)
    side = math.ceil((inner + 2 * _BORDER) / BIN) * BIN
    texel = 2 * tangent / (side - 2 * _BORDER)
    for way in ways:
        if (casters.along(way[None])[1] > way @ position).any():
            view = aim(np.zeros(3), way)
            view[:3, 3] = -view[:3, :3] @ position
            lens, near = np.eye(2, 4) * 2 / (side * texel), max(nearest / 3, farthest / 2000)
            yield Map(
                Camera(view=view, lens=lens, near=near, far=math.inf, fits_aspect=False), (side, side), texel, (3, 3)
            )
