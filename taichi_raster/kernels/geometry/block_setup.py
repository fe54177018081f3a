"""Triangle set-up on a GPU: a thread for each triangle, which has the slot of its own number."""

from typing import Any

from taichi_raster.backend.compiler import kernel
from taichi_raster.backend.grid import BLOCK_THREADS, Block
from taichi_raster.backend.language import I32, assign, func, in_registers, load, load_at, store, ti
from taichi_raster.kernels import constants as c
from taichi_raster.kernels.geometry.extent import box_in_window, extent_of, slips_between_centres
from taichi_raster.kernels.geometry.setup import (
    Source,
    Stage,
    add_blended_quads,
    cluster_vertex,
    finish_slot,
    record_fate,
    set_up,
)
from taichi_raster.kernels.geometry.vertex import TRIANGLE_START, find_draw, screen_vertex
from taichi_raster.kernels.records import Box, Draw, Run

_ONE_NONFINITE = 1 << 16
"""A word counts a draw's whole triangles within one block, and above them the broken ones."""


@func
def clear_fates(thread: I32, fates: Any) -> None:
    fates[thread] = ti.u32(0)


@func
def set_up_one(thread: I32, wide: bool, stage: Stage, first_slot: I32, first_draw: I32, fates: Any) -> None:
    geometry, window, slot = stage.geometry, stage.window, first_slot + thread
    if slot < stage.assembly.triangle_count:
        index = find_draw(geometry, TRIANGLE_START, slot, first_draw, first_draw + thread + 1)
        draw = load(Draw, geometry.draws, index)
        triangle = draw.first_triangle + slot - draw.triangle_start
        source = Source(index, draw, load_at(Run, geometry.arena, draw.run), triangle)
        corners = [cluster_vertex(geometry, source, k) + draw.vertex_start - draw.first_vertex for k in range(3)]
        v = [screen_vertex(stage.vertices, [corner]) for corner in corners]

        # Cull. A slot that stays empty looks like a clipped triangle without pieces.
        any_outside, all_outside = (
            v[0].outside | v[1].outside | v[2].outside,
            v[0].outside & v[1].outside & v[2].outside,
        )
        extent = extent_of(window, stage.assembly.sample_reach, draw.faces, v)
        fate, box, survives = 0, Box(-1, 0), False
        if any_outside & c.NOT_FINITE:
            fate = _ONE_NONFINITE
        elif any_outside & c.NEEDS_CLIPPING:
            survives = all_outside == 0
        else:
            fate, survives = extent.rasterized, extent.sampled != 0
            if stage.assembly.sample_reach == 0:
                if slips_between_centres(window, extent, v):
                    survives = False
            if survives:
                assign(box, box_in_window(extent, draw))
        if fate:
            ti.atomic_add(fates[index - first_draw], ti.cast(fate, ti.u32))

        store(box, stage.out.boxes, slot)
        if box.low >= 0:
            store(set_up(wide, window, stage.model, source, v), stage.out.triangles, slot)
        if survives:
            add_blended_quads(stage.out, stage.assembly, draw, finish_slot(stage, source, corners, slot, box))


@func
def hand_in_fates(thread: I32, stage: Stage, first_draw: I32, fates: Any) -> None:
    counts = ti.cast(fates[thread], ti.i32)
    record_fate(stage.out, first_draw + thread, c.WHOLE, counts & _ONE_NONFINITE - 1)
    record_fate(stage.out, first_draw + thread, c.NONFINITE, ti.raw_div(counts, _ONE_NONFINITE))


@kernel()
def set_up_blocks(block: Block, wide: bool, arguments: Stage) -> None:
    """A block adds up its triangles' fates by itself, since most belong to one draw."""
    stage, fates = in_registers(arguments), block.memory(BLOCK_THREADS, atomic=True)
    first_slot = block.index * BLOCK_THREADS
    first_draw = find_draw(stage.geometry, TRIANGLE_START, first_slot, 0, stage.geometry.draw_count)
    block.together(clear_fates, fates)
    block.together(set_up_one, wide, stage, first_slot, first_draw, fates)
    block.together(hand_in_fates, stage, first_draw, fates)
