"""Pixels where the depth buffer picks the wrong triangle, or cannot tell two apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.frame import Frame
from taichi_raster.pipeline import Pipeline
from taichi_raster.scene.scene import Scene
from taichi_raster.views import palettes
from taichi_raster.views.legend import Drawing, Legend
from taichi_raster.views.palettes import Color
from taichi_raster.views.renders import Need, Setup

WRONG: Color = (255, 64, 129)
TIED: Color = (255, 221, 51)
_LISTED_PAIRS = 5


class Fight(NamedTuple):
    """Two objects, by path, and the pixels where they fight. An object can fight with itself."""

    first: str | None
    """None for the cleared depth buffer, which a surface at the far plane can tie with."""
    second: str
    pixels: int

    def __str__(self) -> str:
        return f"{'(background)' if self.first is None else self.first} and {self.second}"


def z_fighting_needs(pipeline: Pipeline) -> list[Need]:
    """The chosen format; the same with ties going the other way; and the most precise format."""
    func, other = ("less_equal", "less") if pipeline.depth_func == "less_equal" else ("less", "less_equal")
    # What would hide a surface for another reason than its depth is left out.
    chosen = replace(pipeline, depth_func=func, depth_write=True, depth_clear=None, stencil=None, prepass=False)
    precise = replace(chosen, depth_format="d32f", depth_mode="reversed_z", depth_bias=0)
    ids = ("object_id", "triangle_id")
    return [
        Need(Setup(chosen), ("color", *ids)),
        Need(Setup(replace(chosen, depth_func=other)), ids),
        Need(Setup(precise), ids),
    ]


def _differ(first: Frame, second: Frame) -> Array:
    differ: Array = (first["object_id"] != second["object_id"]) | (first["triangle_id"] != second["triangle_id"])
    return differ


def _pairs(scene: Scene, winners: Array, rivals: Array) -> list[Fight]:
    """The unordered pairs among two lists of object indices, the most frequent first."""
    base = len(scene.objects) + 1
    codes = (np.minimum(winners, rivals).astype(np.int64) + 1) * base + np.maximum(winners, rivals)
    codes, counts = np.unique(codes, return_counts=True)
    fights = []
    for place in np.argsort(-counts, kind="stable"):
        first, second = divmod(int(codes[place]), base)
        path = scene.objects[first - 1].path if first else None
        fights.append(Fight(path, scene.objects[second].path, int(counts[place])))
    return fights


def total(fights: Iterable[Fight]) -> list[Fight]:
    """The fights with each pair once and its pixels summed, the most pixels first."""
    sums: Counter[tuple[str | None, str]] = Counter()
    for first, second, pixels in fights:
        sums[first, second] += pixels
    return [Fight(*pair, pixels) for pair, pixels in sums.most_common()]


def draw_z_fighting(chosen: Frame, other_way: Frame, precise: Frame, scene: Scene) -> tuple[Drawing, list[Fight]]:
    wrong = _differ(chosen, precise)
    tied = _differ(chosen, other_way) & ~wrong
    marked = wrong | tied
    rivals = np.where(wrong, precise["object_id"], other_way["object_id"])
    fights = _pairs(scene, chosen["object_id"][marked], rivals[marked])

    pixels = palettes.dimmed(chosen["color"])
    pixels[wrong], pixels[tied] = WRONG, TIED
    keys: list[tuple[Color | None, str]] = [
        (WRONG, f"wrong triangle: {np.count_nonzero(wrong):,} px"),
        (TIED, f"tie: {np.count_nonzero(tied):,} px"),
        *((None, f"{fight.pixels:,} px  {fight}") for fight in fights[:_LISTED_PAIRS]),
    ]
    if len(fights) > _LISTED_PAIRS:
        keys.append((None, f"and {len(fights) - _LISTED_PAIRS:,} more"))
    title = f"z_fighting in {chosen.pipeline.depth_format}, {chosen.pipeline.depth_mode}"
    return Drawing(pixels, Legend(title, keys=tuple(keys))), fights
