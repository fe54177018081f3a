"""Views of the visible surface: its colour, identity, attributes and triangles."""

from __future__ import annotations

import colorsys
from functools import cache

import numpy as np

from taichi_raster.arguments import Array, frozen
from taichi_raster.frame import Frame
from taichi_raster.views import palettes
from taichi_raster.views.legend import Drawing, Legend
from taichi_raster.views.palettes import EMPTY

_ID_COLORS = 4093
"""A prime, so that IDs at regular intervals do not share a colour."""
_LARGEST_MIP = 8
_LARGEST_AREA_EXPONENT = 12
_WIRE = (10, 12, 20, 255)
_RED, _GREEN, _BLUE = (255, 0, 0), (0, 255, 0), (0, 0, 255)


@cache
def _id_table() -> Array:
    """EMPTY, then colours whose hue, saturation and value advance by irrational steps, so that neighbours differ."""
    colors = [
        colorsys.hsv_to_rgb((0.58 + i * 0.618034) % 1, 0.35 + 0.45 * (i * 0.414214 % 1), 1 - 0.5 * (i * 0.732051 % 1))
        for i in range(_ID_COLORS)
    ]
    return frozen(palettes.stack(EMPTY, np.rint(np.array(colors) * 255)))


def _channels(values: Array, source: Array) -> Array:
    """uint8 (H, W, 3) from values in 0..1, and EMPTY where every channel of `source` is 0."""
    pixels = np.zeros((*values.shape[:2], 3), np.uint8)
    pixels[..., : values.shape[2]] = np.fmin(np.fmax(values, 0), 1) * 255 + 0.5
    pixels[~source.any(axis=2)] = EMPTY
    return pixels


def _ramp_legend(title: str, note: str, ramp: str, labels: list[str]) -> Legend:
    ticks = tuple((index / (len(labels) - 1), label) for index, label in enumerate(labels))
    return Legend(title, note, palettes.as_colors(palettes.ramp(ramp, 256)), ticks)


def draw_color(frame: Frame) -> Drawing:
    return Drawing(frame["color"].copy(), Legend("color"))


def draw_linear_color(frame: Frame) -> Drawing:
    """Over black, and cut off at white."""
    light = frame["linear_color"][..., :3].clip(0, 1)
    shown = np.where(light <= 0.0031308, light * 12.92, 1.055 * light ** (1 / 2.4) - 0.055)
    return Drawing(np.rint(shown * 255).astype(np.uint8), Legend("linear_color"))


def draw_object_id(frame: Frame) -> Drawing:
    ids = frame["object_id"]
    pixels = palettes.look_up(_id_table(), (ids % _ID_COLORS + 1) * (ids >= 0))
    return Drawing(pixels, Legend("object_id", "a colour for each object"))


def draw_triangle_id(frame: Frame) -> Drawing:
    ids = frame["triangle_id"]
    pixels = palettes.look_up(_id_table(), (ids % _ID_COLORS + 1) * (ids >= 0))
    return Drawing(pixels, Legend("triangle_id", "a colour for each triangle of an object"))


def draw_mask(frame: Frame) -> Drawing:
    return Drawing((frame["mask"] * np.uint8(255))[..., None].repeat(3, axis=2), Legend("mask"))


def draw_albedo(frame: Frame) -> Drawing:
    albedo = frame["albedo"]
    return Drawing(np.where(albedo[..., 3:] > 0, albedo[..., :3], np.array(EMPTY, np.uint8)), Legend("albedo"))


def draw_position(frame: Frame) -> Drawing:
    """Each axis runs through the box around what shows."""
    position = np.nan_to_num(frame["position"]).astype(np.float64)
    shown = position[position.any(axis=2)] if position.any() else np.zeros((1, 3))
    low, high = shown.min(axis=0), shown.max(axis=0)
    ranges = (f"{axis} {start:.3g} to {end:.3g}" for axis, start, end in zip("xyz", low, high, strict=True))
    legend = Legend("position", keys=tuple(zip((_RED, _GREEN, _BLUE), ranges, strict=True)))
    return Drawing(_channels((position - low) / np.where(high > low, high - low, 1), position), legend)


def draw_normal(frame: Frame, name: str = "normal") -> Drawing:
    keys = ((255, 128, 128), "+x"), ((128, 255, 128), "+y"), ((128, 128, 255), "+z")
    return Drawing(_channels(frame[name] / 2 + 0.5, frame[name]), Legend(name, keys=keys))


def draw_view_normal(frame: Frame) -> Drawing:
    return draw_normal(frame, "view_normal")


def draw_uv(frame: Frame) -> Drawing:
    uv = np.nan_to_num(frame["uv"])
    return Drawing(_channels(uv - np.floor(uv), uv), Legend("uv", keys=((_RED, "u, wrapped"), (_GREEN, "v, wrapped"))))


def draw_barycentric(frame: Frame) -> Drawing:
    keys = (_RED, "vertex 0"), (_GREEN, "vertex 1"), (_BLUE, "vertex 2")
    return Drawing(_channels(frame["barycentric"], frame["barycentric"]), Legend("barycentric", keys=keys))


def draw_mip_level(frame: Frame) -> Drawing:
    level = frame["mip_level"]
    labels = [*map(str, range(_LARGEST_MIP)), f"≥{_LARGEST_MIP}"]
    legend = _ramp_legend("mip_level", "black: no texture", "cool", labels)
    return Drawing(palettes.shade("cool", level / _LARGEST_MIP, level < 0), legend)


def draw_triangle_size(frame: Frame) -> Drawing:
    """Small triangles waste lanes, so they are the hot ones."""
    area = frame["triangle_size"]
    place = np.log2(np.maximum(area, 1)) / _LARGEST_AREA_EXPONENT
    labels = ["≤1", *(str(2**power) for power in range(2, _LARGEST_AREA_EXPONENT, 2)), f"≥{2**_LARGEST_AREA_EXPONENT}"]
    legend = _ramp_legend("triangle_size", "area in pixels", "heat_reversed", labels)
    return Drawing(palettes.shade("heat_reversed", place, area <= 0), legend)


def draw_quad_occupancy(frame: Frame) -> Drawing:
    lanes = frame["quad_occupancy"]
    legend = _ramp_legend("quad_occupancy", "live lanes per quad shaded", "heat_reversed", ["1", "2", "3", "4"])
    return Drawing(palettes.shade("heat_reversed", (lanes - 1) / 3, lanes <= 0), legend)


def draw_wireframe(frame: Frame) -> Drawing:
    """Lines one pixel wide, half from each triangle that shares the edge, with a soft rim."""
    pixels, distance = frame["color"].copy(), frame["wireframe"]
    near_edge = distance < 1
    weight = (0.85 * (1 - distance[near_edge]))[:, None]
    pixels[near_edge] = np.rint(pixels[near_edge] * (1 - weight) + np.array(_WIRE, np.float32) * weight)
    return Drawing(pixels, Legend("wireframe"))
