"""Testing boxes against the depth that has been drawn."""

from __future__ import annotations

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.language import pack
from taichi_raster.kernels.raster.planes import DEPTH
from taichi_raster.kernels.raster.pyramid import (
    COARSE_SPAN,
    TILE,
    Footprint,
    Pyramid,
    build_finest_level,
    build_level,
    pieces_of,
    test_boxes,
)
from taichi_raster.render.memory.target import Target
from taichi_raster.render.memory.workspace import Workspace, divide_up
from taichi_raster.render.occlusion.boxes import Footprints
from taichi_raster.render.prepare import depth_codes
from taichi_raster.render.prepare.plan import Pass

_ROUNDING = 2
"""In keys. A box must be behind by more than this, since a tie may be the pipeline's to win."""


class BoxTests:
    """A frame's boxes, and the pyramid of its targets."""

    def __init__(self, workspace: Workspace, targets: list[Target], placed: Footprints, drawn: Pass) -> None:
        assert drawn.depth_range is not None
        self._workspace, pool = workspace, workspace.pool
        keys = depth_codes.keys_before(placed.nearest, drawn.pipeline, drawn.depth_range, drawn.perspective, _ROUNDING)
        left, top, right, bottom = placed.pixels
        self._boxes = pool.upload(pack(Footprint(left, top, right, bottom, keys), len(keys)))

        start, columns, rows = 0, targets[0].window.pitch // TILE, sum(target.window.rows for target in targets) // TILE
        self._levels = [(start, columns, rows)]
        while max(columns, rows) >= COARSE_SPAN:
            start, columns, rows = start + columns * rows, divide_up(columns, 4), divide_up(rows, 4)
            self._levels.append((start, columns, rows))
        levels = pool.upload(np.array(self._levels, np.int32))
        self._pyramid = Pyramid(workspace.scratch("pyramid", start + columns * rows), levels)

    def look_at_depth(self, targets: list[Target]) -> None:
        device, pyramid = self._workspace.device, self._pyramid
        shape = self._workspace.shape
        for target in targets:
            window, first_cell = target.window, target.window.top * target.window.pitch // TILE**2
            device.run(
                build_finest_level, pieces_of(shape, window), shape, window, target[DEPTH], pyramid.cells, first_cell
            )
        for index, (_, columns, rows) in enumerate(self._levels[1:], 1):
            device.run(build_level, columns * rows, pyramid, index)

    def hidden(self, tested: Array) -> Array:
        """A mask over some of the boxes."""
        device, answers = self._workspace.device, self._workspace.scratch("hidden", len(tested))
        indices = self._workspace.pool.upload(tested.astype(np.int32))
        device.run(test_boxes, len(tested), self._pyramid, self._boxes, indices, answers)
        hidden: Array = device.read(answers, len(tested)) != 0
        return hidden
