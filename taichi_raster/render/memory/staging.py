"""What a pass puts in the arena for itself alone: its shaders' inputs, and what depends on the camera."""

from __future__ import annotations

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.language import pack
from taichi_raster.kernels.constants import MARKS, SPRITES
from taichi_raster.render.memory.arena import Block
from taichi_raster.render.memory.resident import Resident
from taichi_raster.render.prepare.draws import DrawList, model_view_of
from taichi_raster.render.prepare.lenses import back_to_front, lens_of
from taichi_raster.render.prepare.plan import Detail, Plan
from taichi_raster.scene import portable


def _eyes(draws: DrawList) -> Array:
    """(views, 4), as `Context.eye` has them."""
    to_world, rows = portable.invert_affine(draws.view.reshape(-1, 4, 4)), draws.clip_rows.reshape(-1, 4, 4)
    return np.where((rows[:, 2, 2] + rows[:, 3, 2] != 0)[:, None], to_world[:, :, 3], to_world[:, :, 2])


class Staging:
    def __init__(self, resident: Resident, plan: Plan, detail: Detail) -> None:
        self._resident, self._draws, self._detail = resident, plan.draws, detail
        self._sorted: tuple[tuple[int, int], Array] | None = None
        self.inputs = 0
        """`Surfaces.inputs`."""
        if plan.paints and plan.draws.submission.shaders:
            eyes = _eyes(plan.draws)
            floats = np.concatenate([eyes, *plan.drawn.uniforms.values()], axis=None).astype(np.float32)
            with resident.changing():
                self._inputs = resident.arena.put(np.append(np.int32(len(eyes)), floats.view(np.int32)))
            self.inputs = self._inputs.address

    def _order(self, draw: int) -> Array | None:
        """The stretches of one object follow each other, and share it."""
        mesh, key = self._draws.runs[draw].mesh, (int(self._draws.placement[draw]), int(self._draws.object[draw]))
        if not getattr(mesh, "sort", False):
            return None
        if self._sorted is None or self._sorted[0] != key:
            self._sorted = key, back_to_front(mesh.centers, model_view_of(self._draws, draw))
        return self._sorted[1]

    def _squares(self, draw: int) -> Block:
        run, row, order = self._draws.runs[draw], self._draws.rows[draw], self._order(draw)
        first = int(row["first_triangle"])
        stretch = slice(first // 2, (first + int(row["triangle_count"])) // 2)
        squares = run.mesh.facing(model_view_of(self._draws, draw), stretch if order is None else order[stretch])
        return self._resident.upload(run.with_squares(squares), self._detail, numbered_from=first)

    def _lens(self, draw: int) -> Block:
        arena, order = self._resident.arena, self._order(draw)
        numbers = None if order is None else arena.share(order)
        return arena.put(pack(lens_of(self._draws, draw, 0 if numbers is None else numbers.address)), keeps=numbers)

    def staged(self, draws: slice, rows: Array) -> Array:
        """A batch's rows, with the squares of its particles and the lenses of its marks. Those last until the next."""
        traits, rows, blocks = self._draws.rows["traits"][draws], rows.copy(), []
        if (traits & SPRITES).any():  # or two batches' squares would be there at once
            self._resident.staged = []
        with self._resident.changing():
            for k in np.flatnonzero(traits & (SPRITES | MARKS)).tolist():
                blocks.append((self._squares if traits[k] & SPRITES else self._lens)(draws.start + k))
                rows["run" if traits[k] & SPRITES else "first_vertex"][k] = blocks[-1].address
        self._resident.staged = blocks
        return rows
