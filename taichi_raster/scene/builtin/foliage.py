"""`builtin:foliage`: a glade whose leaves and grass are alpha-tested cards."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.scene import portable
from taichi_raster.scene.builtin.dice import Dice
from taichi_raster.scene.builtin.landscape import clearing, scatter
from taichi_raster.scene.builtin.props import BARK, lump
from taichi_raster.scene.builtin.shapes import circle, lathe, merge, mix, palette, placement, rgb
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.material import Material, Texture
from taichi_raster.scene.mesh import Mesh
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Scene

_SIDE = 128
_CENTRES = (np.arange(_SIDE) + 0.5) / _SIDE
_U, _V = _CENTRES[None, :], _CENTRES[:, None]
_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
_CROWNS = ["2c5a34 a8cf58", "27553c 7fbc5c", "3d6630 cfd860", "8a4526 f5b545"]


def _cut_out(name: str, shade: Array, inside: Array) -> Material:
    """A grey texture for vertex colours to tint. Alpha is one half where `inside` is 0, and ramps over two texels."""
    image = np.stack([shade, 0.5 + inside * _SIDE / 2], axis=-1).clip(0, 1)
    # Cards point every which way, so their light is in the vertex colours.
    return Material(texture=Texture(image, wrap="clamp"), alpha_mode="mask", unlit=True, name=name)


def _leaves(dice: Dice) -> Material:
    """A spray of pointed leaves, each with a light and a dark half."""
    shade, inside = np.full((_SIDE, _SIDE), 0.85), np.full((_SIDE, _SIDE), -1.0)
    for count, start in ((11, 0.22), (6, 0.03)):
        for k in range(count):
            sin, cos = portable.sin_cos(360 * (k + dice.between(-0.25, 0.25)) / count)
            along = ((_U - 0.5) * cos + (_V - 0.5) * sin - start) / dice.between(0.22, 0.27)
            across = (_V - 0.5) * cos - (_U - 0.5) * sin
            leaf = 0.23 * along * (1 - along) - np.abs(across)
            shade = np.where(leaf > 0, dice.between(0.72, 0.88) + 0.1 * along + 0.07 * (across > 0), shade)
            inside = np.maximum(inside, leaf)
    return _cut_out("leaves", shade, inside)


def _blades(dice: Dice) -> Material:
    shade, inside = np.full((_SIDE, _SIDE), 0.85), np.full((_SIDE, _SIDE), -1.0)
    for k in range(13):
        root = 0.2 + 0.05 * k
        up = (1 - _V) / dice.between(0.55, 0.98)
        lean = 0.3 * (root - 0.5) + dice.between(-0.09, 0.09)
        blade = 0.026 * (1 - up * up) - np.abs(_U - root - lean * up * up)
        shade = np.where(blade > 0, dice.between(0.75, 1), shade)
        inside = np.maximum(inside, blade)
    return _cut_out("grass", shade, inside)


def _corners(centres: Array, right: Array, up: Array) -> Array:
    """(N, 4, 3), from (N, 3) centres and half axes."""
    corners: Array = centres[:, None] + _CORNERS[:, :1] * right[:, None] + _CORNERS[:, 1:] * up[:, None]
    return corners


def _cards(corners: Array, colors: Array, material: Material) -> Mesh:
    count = len(corners)
    triangles = (4 * np.arange(count)[:, None] + (0, 1, 2, 0, 2, 3)).ravel()
    uvs = np.tile((_CORNERS * (1, -1) + 1) / 2, (count, 1))
    return Mesh(corners.reshape(-1, 3), triangles, colors=colors.reshape(-1, 3).clip(0, 1), uvs=uvs, material=material)


def _crown(dice: Dice, lobes: Array, radius: float, count: int, half: float, colors: str, leaves: Material) -> Mesh:
    """`count` cards on balls around the (L, 3) `lobes`, lighter towards the top of each."""
    outward = portable.normalize(dice.array(-1, 1, count, 3))
    centres = lobes[np.arange(count) % len(lobes)] + outward * radius * dice.array(0.6, 1, count, 1)
    facing = portable.normalize(outward + dice.array(-0.9, 0.9, count, 3))
    right = portable.normalize(portable.cross(facing, dice.array(-1, 1, count, 3)))
    corners = _corners(centres, right * half, portable.cross(facing, right) * half)
    height = corners[..., 1] / corners[..., 1].max()
    light = 0.36 * outward[:, 1:2] + 0.65 * height + dice.array(-0.18, 0.06, count, 1)
    dark, bright = palette(colors)
    return _cards(corners, mix(dark, bright, light), leaves)


def _tree(dice: Dice, colors: str, leaves: Material) -> Mesh:
    bark = [BARK * 0.8, BARK * 1.3, BARK, BARK * 0.5]
    wood, lobes = [lathe([(0.42, 0), (0.26, 0.5), (0.2, 3), (0.05, 6.8)], 7, bark)], [np.array([0, 7.0, 0])]
    for k in range(7):
        limb = lathe([(0.11, 0), (0, dice.between(2.3, 3))], 5, [BARK, BARK * 0.5])
        limb = limb.turned(66 - 4 * k, "x").turned(137.5 * k + dice.between(-15, 15)).moved(y=2.4 + 0.3 * k)
        wood.append(limb)
        lobes.append(limb.positions[-1])
    return Mesh.join([merge(*wood).mesh(), _crown(dice, np.array(lobes), 1.45, 560, 0.62, colors, leaves)])


def _grass(dice: Dice, blades: Material) -> Mesh:
    """A patch about 4 m across."""
    count = 130
    half = dice.array(0.14, 0.3, count, 1)
    sin, cos = circle(32)[dice.array(0, 32, count).astype(int)].T
    centres = dice.array(-2, 2, count, 3) * (1, 0, 1) + half * (0, 1, 0)
    corners = _corners(centres, np.stack([sin, 0 * sin, cos], axis=1) * 0.36, half * (0, 1, 0))
    tips = mix(rgb("8fc050"), rgb("d5d878"), dice.array(0, 1, count, 1))
    return _cards(corners, mix(rgb("4a7836"), tips, corners[..., 1] / (2 * half)), blades)


def foliage(*, seed: int) -> Scene:
    dice = Dice(seed)
    leaves, blades = _leaves(dice), _blades(dice)
    trees = [_tree(dice, colors, leaves) for colors in _CROWNS]
    bushes = [
        _crown(dice, dice.array(-0.6, 0.6, 3, 3) * (1, 0.2, 1) + (0, 0.55, 0), 0.7, 130, 0.36, colors, leaves)
        for colors in (*_CROWNS[:2], "3d6638 f5a8c0")
    ]
    rocks = [lump(dice, 0.6, rgb("6f7468"), rgb("b8b5a8")).scaled(1.3, 0.8, 1).mesh() for _ in range(2)]
    objects = [Object(clearing(dice, rgb("5c8540"), rgb("557f3c")).mesh(), name="ground")]
    for name, meshes, count, near, far in (
        ("rock", rocks, 10, 4, 16),
        ("tree", trees, 60, 11, 44),
        ("bush", bushes, 50, 6, 30),
        ("grass", [_grass(dice, blades) for _ in range(3)], 130, 0, 22),
    ):
        for index, (x, z) in enumerate(scatter(dice, count, near, far)):
            transform = placement(x, 0, z, dice.between(0, 360), dice.between(0.8, 1.25))
            objects.append(Object(dice.pick(meshes), name=f"{name}_{index}", transform=transform))
    camera = Camera.look_at((0, 1.7, 2), (0, 3, -10), fov_y=55, near=0.2, far=300)
    return Scene(objects, cameras=[replace(camera, name="glade")])
