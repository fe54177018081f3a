"""The stages before the fine raster: vertices, set-up, clipping and binning, a batch of triangles at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.buffer import Buffer
from taichi_raster.backend.language import row_type, words_in
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.binning import RUN, Bins, Entry, Sorting, count_entries, write_entries
from taichi_raster.kernels.geometry.clip import POINT_WORDS, VERTEX_WORDS, Clippers, clip_triangles
from taichi_raster.kernels.geometry.setup import Assembly, Clipping, Stage, set_up_triangles
from taichi_raster.kernels.geometry.vertex import (
    ClipPosition,
    VertexLanes,
    Vertices,
    project_vertices,
    transform_vertices,
)
from taichi_raster.kernels.records import Assembled, Box, Corners, Draw, Geometry, Triangle, Window
from taichi_raster.render.memory.workspace import GRID_THREADS, LIGHT_TRIANGLES, Workspace, divide_up
from taichi_raster.render.prepare.plan import Plan

_CLIP_COST = 4000
"""Loop iterations for one triangle, when threads in lockstep each cut other edges."""


@dataclass
class Batch:
    """A stretch of the pass's triangles, binned and ready to draw. Its buffers last until the next batch is made."""

    draws: slice
    draw_table: Buffer
    assembled: Assembled
    bins: Bins
    entries: int
    lengths: Array
    """Of the lists, as (rows, columns)."""
    whole: bool
    """It is the only batch."""
    blend_quads: int
    fates: Array
    """(draws, FATE_NAMES)."""


def _draw_table(plan: Plan, addresses: Array, lanes: int) -> Array:
    """A `Draw` for each, but for where it starts in its batch."""
    draws, given = plan.draws, plan.draws.rows
    rows = np.empty(len(draws), row_type(Draw))
    rows["triangle_count"], rows["first_triangle"] = given["triangle_count"], given["first_triangle"]
    rows["vertex_count"] = given["vertex_count"] + (lanes - 1) & -lanes
    rows["first_vertex"], rows["run"], rows["shader"] = given["first_vertex"], addresses, plan.shader_indices
    rows["object"], rows["placement"] = draws.object, draws.placement
    rows["rank"] = 0 if plan.ranks is None else plan.ranks - given["first_triangle"]
    rows["writes"], rows["flags"], rows["faces"] = plan.settings.by_traits.take(given["traits"], axis=0).T
    return rows


def _status_words(draw_count: int) -> int:
    return c.FATES + draw_count * len(c.FATE_NAMES)


class Batches:
    """The batches of one pass in one window, in order. There is at least one, even if it is empty."""

    def __init__(self, workspace: Workspace, plan: Plan, window: Window) -> None:
        self._workspace, self._device, self._plan, self._window = workspace, workspace.device, plan, window
        self._draws = _draw_table(plan, workspace.resident.addresses(plan.draws, plan.detail), workspace.shape.items)
        self._triangle_ends = self._draws["triangle_count"].cumsum(dtype=np.int64)
        self._vertex_ends = self._draws["vertex_count"].cumsum(dtype=np.int64)
        self._total = int(self._triangle_ends[-1]) if len(self._draws) else 0
        self._transforms = self._device.upload(plan.draws.transforms)
        self._transformed: slice | None = None
        self._only: Batch | None = None
        clip = plan.draws.clip_positions
        self._clip_positions = self._device.unused if clip is None else self._device.upload(clip)

    def __iter__(self) -> Iterator[Batch]:
        if self._only:
            yield self._only
            return
        limit = self._workspace.limits.batch_triangles
        start, size, first = 0, limit, True
        while start < self._total or first:
            draws, end = self._next_stretch(start, size)
            with self._device.lightly(end - start + self._window.pitch * self._window.rows // 64 < LIGHT_TRIANGLES):
                made = self._make(draws, start, end)
            if isinstance(made, Batch):
                self._only = made if made.whole else None
                yield made
                start, size, first = end, min(size + size // 4 + 1, limit), False
            elif made > 1:
                size = max(int((end - start) / made * 0.75), 1)

    def _next_stretch(self, start: int, size: int) -> tuple[slice, int]:
        """The draws of up to `size` triangles from `start` on, and where these end."""
        most_vertices = self._workspace.limits.batch_vertices
        if not start and self._total <= size and (not self._total or self._vertex_ends[-1] <= most_vertices):
            return slice(0, len(self._draws)), self._total
        first = int(np.searchsorted(self._triangle_ends, start, "right"))
        room = self._vertex_ends[first] + most_vertices
        last = int(np.searchsorted(self._vertex_ends, room, "right")) - 1
        end = min(start + size, int(self._triangle_ends[last]))
        return slice(first, int(np.searchsorted(self._triangle_ends, end)) + 1), end

    def _geometry(self, draws: slice, start: int, end: int) -> Geometry:
        """The stretch's tables, on the device."""
        rows, vertex_count = self._draws[draws], 0
        if end - start < self._total:  # the first and the last draw may be cut
            rows, ends = rows.copy(), self._triangle_ends[draws]
            skipped = start - (ends[0] - rows["triangle_count"][0])
            rows["first_triangle"][0] += skipped
            rows["triangle_count"][0] -= skipped
            rows["triangle_count"][-1] -= ends[-1] - end
        if len(rows):
            vertex_ends = rows["vertex_count"].cumsum()
            rows["triangle_start"] = rows["triangle_count"].cumsum() - rows["triangle_count"]
            rows["vertex_start"], vertex_count = vertex_ends - rows["vertex_count"], int(vertex_ends[-1])
        clip = self._plan.draws.clip_positions
        return Geometry(
            arena=self._workspace.resident.arena.buffer,
            draws=self._device.upload(rows),
            transforms=self._transforms,
            draw_count=len(rows),
            vertex_count=vertex_count,
            clip_positions=self._clip_positions,
            pretransformed=0 if clip is None else len(clip) // words_in(ClipPosition),
        )

    def _vertices(self, geometry: Geometry, draws: slice) -> Vertices:
        workspace, count = self._workspace, geometry.vertex_count
        arrays = [workspace.scratch(name, words * count) for name, words in (("places", 4), ("ws", 1))]
        arguments, group = (geometry, self._window, self._plan.settings.model), workspace.limits.vertex_group
        if self._transformed != draws:  # a mesh may span many batches
            if geometry.pretransformed:
                self._device.run(project_vertices, *arguments, Vertices(*arrays))
            else:
                lanes, groups = VertexLanes(*arrays), divide_up(count, group)
                self._device.run(transform_vertices, workspace.shape, *arguments, lanes, group, groups)
            self._transformed = draws
        return Vertices(*arrays)

    def _assembly(self, triangles: int, draw_count: int) -> tuple[Assembly, Assembled]:
        workspace, plan, group_size = self._workspace, self._plan, self._workspace.limits.group_size
        groups = divide_up(triangles, group_size)
        slots = groups * group_size + workspace.pieces
        interpolated = plan.detail.attributes or plan.cuts_out
        assembly = Assembly(
            triangle_count=triangles,
            group_size=group_size,
            groups=groups,
            survivors=workspace.scratch("survivors", groups),
            indices=workspace.scratch("indices", groups * (group_size + 1)),
            clip_queue=workspace.scratch("clip_queue", triangles * words_in(Clipping)),
            slot_capacity=slots,
            sample_reach=plan.settings.sample_reach,
            interpolated=plan.detail.attributes,
        )
        assembled = Assembled(
            triangles=workspace.scratch("triangles", slots * words_in(Triangle)),
            corners=workspace.scratch("corners", slots * words_in(Corners) if interpolated else 0),
            boxes=workspace.scratch("boxes", slots * words_in(Box)),
            status=workspace.scratch("status", _status_words(draw_count)),
        )
        return assembly, assembled

    def _clippers(self, triangles: int) -> Clippers:
        workspace, count = self._workspace, min(self._workspace.limits.clippers, triangles)
        return Clippers(
            count=count,
            job_limit=workspace.steps_per_launch(max(count, 1), _CLIP_COST),
            points=workspace.scratch("clip_points", count * POINT_WORDS),
            vertices=workspace.scratch("clip_vertices", count * VERTEX_WORDS),
        )

    def _sorting(self, groups: int) -> tuple[Sorting, Bins]:
        """A CPU worker takes all rows of bins. A GPU has threads to spare, so each takes one."""
        workspace, limits = self._workspace, self._workspace.limits
        columns, rows = self._window.pitch // c.BIN, self._window.rows // c.BIN
        bands = 1 if self._device.is_cpu else rows
        most = limits.chunks * self._device.threads if self._device.is_cpu else limits.chunks
        chunks = max(min(most, limits.sort_counts // (columns * rows), GRID_THREADS // bands, groups), 1)
        sorting = Sorting(
            chunks=chunks,
            groups_per_chunk=divide_up(groups, chunks),
            bands=bands,
            rows_per_band=rows // bands,
            work_limit=limits.sort_work if groups > chunks else 1 << 30,
            counts=workspace.scratch("counts", chunks * columns * rows),
        )
        return sorting, Bins(columns, rows, workspace.scratch("lists", 2 * columns * rows), self._device.unused)

    def _set_up(self, geometry: Geometry, vertices: Vertices, assembly: Assembly, assembled: Assembled) -> None:
        """Set up the whole triangles, then clip the others."""
        device, window, settings = self._device, self._window, self._plan.settings
        model = settings.model
        stage = Stage(geometry, window, model, assembly, vertices, assembled, assembled.triangles, assembled.boxes)
        device.run(set_up_triangles, self._workspace.shape, settings.wide, stage)
        if not device.is_cpu or device.read(assembled.status)[c.CLIP_QUEUE]:  # to look first would stall a GPU
            clippers = self._clippers(assembly.triangle_count)
            device.run(clip_triangles, geometry, window, model, assembly, clippers, assembled)

    def _make(self, draws: slice, start: int, end: int) -> Batch | float:
        """The batch, or by how much it is too large for the buffers. 1 means that it can be tried again as it is."""
        workspace, device, limits = self._workspace, self._device, self._workspace.limits
        geometry = self._geometry(draws, start, end)
        assembly, assembled = self._assembly(end - start, geometry.draw_count)
        sorting, bins = self._sorting(assembly.groups)
        status_words = _status_words(geometry.draw_count)
        device.fill(assembled.status, 0, status_words)
        self._set_up(geometry, self._vertices(geometry, draws), assembly, assembled)
        device.run(count_entries, assembly, assembled, sorting, bins)

        # See whether it all fits.
        status = device.read(assembled.status, status_words)
        entries, blend_quads = status[: c.CLIP_QUEUE].view(np.int64).tolist()
        blend_quads *= self._plan.blends
        pieces = int(status[c.PIECES])
        excess = max(entries / limits.entries, blend_quads / limits.blend_nodes, pieces / limits.batch_triangles)
        if status[c.OVERWORKED] or (excess > 1 and end - start > 1):
            return max(excess, 2.0 if status[c.OVERWORKED] else 1.0)
        if pieces > workspace.pieces:
            workspace.pieces = min(2 * pieces, max(limits.batch_triangles, pieces))
            return 1.0

        # Write the lists, now that their lengths are known.
        lengths = device.read(bins.lists, 2 * bins.columns * bins.rows)[1::2].reshape(bins.rows, bins.columns)
        bins.entries = workspace.scratch("entries", (entries + RUN) * words_in(Entry))
        device.run(write_entries, assembly, assembled, sorting, bins)
        fates = status[c.FATES :].reshape(-1, len(c.FATE_NAMES)).copy()
        whole = end - start == self._total
        return Batch(draws, geometry.draws, assembled, bins, entries, lengths, whole, blend_quads, fates)
