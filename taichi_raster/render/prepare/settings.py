"""A pipeline in the kernels' terms. It is worked out once, since most frames have the pipeline of the last."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.math.depth import DepthModel
from taichi_raster.kernels.raster.state import StencilFace, comparison
from taichi_raster.kernels.raster.stencil import operation
from taichi_raster.pipeline import FUNCTIONS, SAMPLE_POSITIONS, Pipeline, Stencil, why_no_hiz
from taichi_raster.render.prepare import depth_codes


class Settings(NamedTuple):
    model: DepthModel
    wide: bool
    clear_key: int
    hiz_serves: bool
    sample_reach: int
    front: StencilFace
    back: StencilFace
    stencil_top: int
    by_traits: Array
    """(traits, 3): a `Draw`'s writes, flags and faces."""


def _stencil_face(face: Stencil, top: int) -> StencilFace:
    """The reference and the masks are cut to the format's bits."""
    fail, depth_fail, depth_pass = (operation(name, face.ref) for name in (face.fail, face.depth_fail, face.depth_pass))
    test = comparison(FUNCTIONS.index(face.func))
    return StencilFace(test, face.ref, face.read_mask & top, face.write_mask & top, fail, depth_fail, depth_pass)


@functools.cache
def _by_traits(cull: str) -> Array:
    def row(traits: int) -> tuple[int, int, int]:
        blended, by_material = bool(traits & c.BLENDED), 0 if traits & c.DOUBLE_SIDED else c.CULL_BACK
        writes = c.BLEND if blended else c.DEPTH | c.NAMES_A_TRIANGLE
        culled = {"back": c.CULL_BACK, "front": c.CULL_FRONT, "none": 0}.get(cull, by_material)
        return (
            writes | c.STENCIL | (0 if traits & c.UNCOUNTED else c.COUNTERS),
            traits & (c.BLENDED | c.CUTOUT),
            culled | traits & c.MIRRORED,
        )

    return np.array([row(traits) for traits in range(2 * c.UNCOUNTED)], np.int32)


@functools.lru_cache(maxsize=32)
def settings_of(pipeline: Pipeline, depth_range: tuple[float, float] | None) -> Settings:
    top = (1 << pipeline.format.stencil_bits) - 1
    front, back = (_stencil_face(face, top) for face in (pipeline.stencil or Stencil()).faces)
    return Settings(
        model=depth_codes.depth_model(pipeline, depth_range),
        wide=depth_codes.is_wide(pipeline),
        clear_key=depth_codes.clear_key(pipeline),
        hiz_serves=why_no_hiz(pipeline) is None,
        sample_reach=16 * max(max(map(abs, offset)) for offset in SAMPLE_POSITIONS[pipeline.samples]),
        front=front,
        back=back,
        stencil_top=top,
        by_traits=_by_traits(pipeline.cull),
    )
