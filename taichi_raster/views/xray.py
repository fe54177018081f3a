"""Chosen objects as a tinted silhouette where something hides them, and only there."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.frame import Frame
from taichi_raster.pipeline import Pipeline
from taichi_raster.text import counted
from taichi_raster.views.legend import Drawing, Legend
from taichi_raster.views.renders import Need, Setup

TINT = (0, 224, 255)
_OPACITY = 0.7


def xray_needs(pipeline: Pipeline, chosen: tuple[int, ...]) -> list[Need]:
    """The whole scene, then the chosen objects alone."""
    pipeline = replace(pipeline, schedule="auto")
    outputs = ("object_id", "overdraw", "discarded")
    return [Need(Setup(pipeline, count=chosen), ("color", *outputs)), Need(Setup(pipeline, only=chosen), outputs)]


def _drew(frame: Frame) -> Array:
    """Where a counted object left a mark. A cut-out texel leaves none."""
    drew: Array = frame["overdraw"] > frame["discarded"]
    return drew


def draw_xray(whole: Frame, alone: Frame, chosen: tuple[int, ...]) -> Drawing:
    # A blended object writes no ID, but it is drawn last: it shows wherever one of its fragments passed.
    shown = np.isin(whole["object_id"], chosen) | ((alone["object_id"] < 0) & _drew(whole))
    hidden = _drew(alone) & ~shown & (whole["object_id"] >= 0)
    pixels = whole["color"].copy()
    pixels[hidden] = np.rint(pixels[hidden] * (1 - _OPACITY) + np.array([*TINT, 255]) * _OPACITY)
    return Drawing(pixels, Legend("xray", keys=((TINT, f"hidden parts of {counted(len(chosen), 'object')}"),)))
