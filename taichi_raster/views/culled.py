"""The scene from above, with the camera's frustum, and each object coloured by what culling did with it."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
from PIL import Image, ImageDraw

from taichi_raster.arguments import Array, Size
from taichi_raster.frame import Frame
from taichi_raster.pipeline import Pipeline
from taichi_raster.scene import portable
from taichi_raster.scene.camera import Camera
from taichi_raster.views import palettes
from taichi_raster.views.legend import Drawing, Legend
from taichi_raster.views.palettes import EMPTY, Color
from taichi_raster.views.renders import Need, Setup

FATES: dict[str, Color] = {
    "drawn": (255, 200, 70),
    "outside": (84, 88, 100),
    "hidden": (60, 130, 235),
    "wrongly culled": (255, 40, 110),
}
DRAWN, OUTSIDE, HIDDEN, WRONG = range(4)
FRUSTUM: Color = (255, 255, 255)
_SHADES = 16


def _from_above(area: Array, size: Size) -> Camera:
    """With +x to the right and -z up. The top of `area` is the near plane, which can take a roof off."""
    (x, _, z), (width, height, depth) = (area[0] + area[1]) / 2, area[1] - area[0]
    shown = 1.04 * max(depth, width * size[1] / size[0]) or 1.0
    eye, slack = np.array([x, area[1, 1] + shown, z]), shown / 1000
    below = eye - (0, shown, 0)
    return Camera.orthographic(eye, below, (0, 0, -1), height=shown, near=shown - slack, far=shown + height + slack)


def culled_needs(render: Setup, area: Array, size: Size) -> list[Need]:
    """The frame as it is culled; the same with nothing culled; and the map."""
    return [
        Need(render, ("objects",)),
        Need(replace(render, pipeline=replace(render.pipeline, occlusion="off"), only=None), ("objects",)),
        Need(Setup(Pipeline(cull="none"), camera=_from_above(area, size)), ("object_id", "depth")),
    ]


def _fates(culled: Frame, whole: Frame, only: tuple[int, ...] | None) -> Array:
    skipped = np.array(culled["objects"]["occluded"])
    if only is not None:
        skipped |= ~np.isin(np.arange(len(skipped)), only)
    truth = whole["objects"]
    return np.select([~truth["in_frustum"], ~skipped, truth["visible_pixels"] > 0], [OUTSIDE, DRAWN, WRONG], HIDDEN)


def _corners(camera: Camera, size: Size, reach: float) -> Array:
    """(8, 3): the frustum in world space, cut off at the distance `reach`."""
    (a, b, c, d), (e, f, g, h) = camera.clip_rows(size)[:2]
    corners = []
    for distance, x, y in itertools.product((camera.near, min(camera.far, camera.near + reach)), (-1, 1), (-1, 1)):
        w = distance if camera.perspective else 1
        u, v = x * w + c * distance - d, y * w + g * distance - h
        corners.append(((u * f - b * v) / (a * f - b * e), (a * v - u * e) / (a * f - b * e), -distance))
    return portable.transform_points(portable.invert_affine(camera.view)[:3], np.array(corners))


def _with_frustum(pixels: Array, camera: Camera, above: Camera, size: Size) -> Array:
    # Far enough to leave the map, and no further: Pillow's coordinates are 32-bit.
    reach = float(portable.length(camera.eye - above.eye)) + 2 * max(size) / size[1] / above.lens[1, 1]
    points = portable.transform_points(above.view[:3], np.vstack([_corners(camera, size, reach), camera.eye]))
    places = (portable.transform_points(above.clip_rows(size)[:2], points) * (1, -1) + 1) / 2 * size
    *corners, eye = map(tuple, places.clip(-1e6, 1e6).tolist())
    image, width = Image.fromarray(pixels), max(1, size[1] // 400)
    draw = ImageDraw.Draw(image)
    for first, second in itertools.combinations(range(8), 2):
        if first ^ second in (1, 2, 4):
            draw.line([corners[first], corners[second]], FRUSTUM, width)
    draw.ellipse([end + sign * 3 * width for sign in (-1, 1) for end in eye], FRUSTUM)
    return np.array(image)


def draw_culled(culled: Frame, whole: Frame, above: Frame, only: tuple[int, ...] | None) -> Drawing:
    assert culled.camera is not None and above.camera is not None
    fates = _fates(culled, whole, only)
    # Each fate in several shades: the higher the brighter, and darker along an object's outline.
    ids, height = above["object_id"], (1 - above["depth"]).clip(0, 1)
    rows = np.append(fates, len(FATES))[ids]
    shades = (np.sqrt(np.sqrt(height)) * (_SHADES - 1)).astype(np.int32)
    outline = (ids[1:, 1:] != ids[:-1, 1:]) | (ids[1:, 1:] != ids[1:, :-1])
    shades[1:, 1:][outline] = shades[1:, 1:][outline] * 2 // 3
    colors = np.array([*FATES.values()])[:, None] * np.linspace(0.2, 1.2, _SHADES).clip(0, 1)[:, None]
    table = palettes.stack(np.rint(colors).reshape(-1, 3), EMPTY)
    pixels = palettes.look_up(table, rows * _SHADES + shades)
    counts = np.bincount(fates, minlength=len(FATES))
    keys = tuple((color, f"{name}: {count:,}") for (name, color), count in zip(FATES.items(), counts, strict=True))
    return Drawing(_with_frustum(pixels, culled.camera, above.camera, above.size), Legend("culled", keys=keys))
