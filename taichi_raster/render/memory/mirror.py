"""The scene table's rows on a GPU, from which it makes each batch's tables by itself.

The host keeps a copy, and sends only the rows that differ from it. So this is no more than a cache: whatever scene or
frame the rows came from, they are right after `update`.
"""

from __future__ import annotations

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.language import pack
from taichi_raster.kernels.geometry.placing import PLACEMENT, ROW_WORDS, SPAN, WORLD, Span, replace_rows
from taichi_raster.render.memory.pool import Pool
from taichi_raster.render.prepare import transforms

_LEAST, _MOST = 2.0**-120, 2.0**60


def is_tame(matrices: Array) -> bool:
    """Whether all entries are 0 or so moderate that no step of a transform can overflow. Only the host reports that."""
    sizes = np.abs(matrices)
    return bool(((sizes <= _MOST) & ((sizes >= _LEAST) | (sizes == 0))).all())


def spans_of(rows: Array, triangle_starts: Array, vertex_starts: Array) -> Array:
    """The words of the `Span`s that list these rows. In scene order there is at most one for each SPAN rows."""
    is_first = np.ones(len(rows), bool)
    is_first[1:] = (rows[1:] <= rows[:-1]) | (rows[1:] // SPAN != rows[:-1] // SPAN)
    firsts = is_first.nonzero()[0]
    masks = np.bitwise_or.reduceat(np.uint64(1) << (rows % SPAN).astype(np.uint64), firsts).view(np.int32)
    starts = triangle_starts[firsts], vertex_starts[firsts]
    return pack(Span(rows[firsts] & -SPAN, masks[::2], masks[1::2], firsts, *starts), len(firsts))


class Mirror:
    def __init__(self, pool: Pool) -> None:
        self._pool, self.buffer = pool, pool.device.unused
        self._copy = np.zeros((0, PLACEMENT), np.int32)
        """Each row's `Draw` and matrix. No real one is all zeros."""

    def can_hold(self, rows: int) -> bool:
        return rows * ROW_WORDS < min(self._pool.device.adapter.max_words, 1 << 30)

    def changes(self, rows: Array, draws: Array, worlds: Array) -> tuple[Array, Array]:
        """Which of these rows, given as `Draw`s and (N, 3, 4) matrices, the device lacks, and their words."""
        words = np.concatenate([draws.view(np.int32).reshape(-1, WORLD), worlds.reshape(-1, 12).view(np.int32)], axis=1)
        if rows.max() >= len(self._copy):
            return rows, words
        differs = (self._copy.take(rows, axis=0) != words).any(axis=1)
        return rows[differs], words[differs]

    def update(self, rows: Array, words: Array, table_size: int) -> None:
        """With what `changes` returned."""
        device = self._pool.device
        if rows.max() >= len(self._copy):
            self._copy = self._copy[:0]
            self.buffer = device.allocate(table_size * ROW_WORDS, spare=table_size // 4 * ROW_WORDS)
            self._copy = np.zeros((self.buffer.size // ROW_WORDS, PLACEMENT), np.int32)
        placements = transforms.placements(worlds_in(words).transpose(1, 2, 0)).reshape(len(rows), -1)
        changes = np.concatenate([rows.astype(np.int32)[:, None], words, placements], axis=1)
        self._copy[rows] = 0  # in case this is interrupted
        device.run(replace_rows, len(rows) * ROW_WORDS, self.buffer, self._pool.upload(changes))
        self._copy[rows] = words


def worlds_in(words: Array) -> Array:
    return np.ascontiguousarray(words[:, WORLD:]).view(np.float64).reshape(-1, 3, 4)
