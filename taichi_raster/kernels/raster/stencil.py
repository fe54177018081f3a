"""The stencil test and its eight operations."""

from taichi_raster.backend.language import I32, Lanes, func, ti
from taichi_raster.kernels.constants import BACK_FACE
from taichi_raster.kernels.math.fixed import choose, clamp
from taichi_raster.kernels.raster.state import State, StencilFace, Test, holds


def operation(name: str, reference: int) -> int:
    """On the host: an operation as ((stored & keep) ^ toggle) + step, which then wraps or saturates."""
    keep, toggle, step, saturate = {
        "keep": (255, 0, 0, 0),
        "zero": (0, 0, 0, 0),
        "replace": (0, reference, 0, 0),
        "incr_sat": (255, 0, 1, 1),
        "decr_sat": (255, 0, -1, 1),
        "invert": (255, 255, 0, 0),
        "incr": (255, 0, 1, 0),
        "decr": (255, 0, -1, 0),
    }[name]
    return keep | toggle << 8 | saturate << 16 | step << 24


@func
def face_state(state: State, flags: I32) -> StencilFace:
    front, back, is_back = state.front, state.back, flags & BACK_FACE
    return StencilFace(
        test=Test(
            ti.select(is_back, back.test.offset, front.test.offset),
            ti.select(is_back, back.test.limit, front.test.limit),
        ),
        reference=ti.select(is_back, back.reference, front.reference),
        read_mask=ti.select(is_back, back.read_mask, front.read_mask),
        write_mask=ti.select(is_back, back.write_mask, front.write_mask),
        fail=ti.select(is_back, back.fail, front.fail),
        depth_fail=ti.select(is_back, back.depth_fail, front.depth_fail),
        depth_pass=ti.select(is_back, back.depth_pass, front.depth_pass),
    )


@func
def stencil_passes(face: StencilFace, stored: Lanes) -> Lanes:
    return holds(face.test, (face.reference & face.read_mask) - (stored & face.read_mask))


@func
def updated_stencil(
    face: StencilFace, top: I32, stored: Lanes, live: Lanes, stencil_ok: Lanes, depth_ok: Lanes
) -> Lanes:
    """The stencil after the live lanes' operations. `top` is the format's largest value."""
    chosen = choose(stencil_ok, choose(depth_ok, face.depth_pass, face.depth_fail), face.fail)
    value = ((stored & chosen & 255) ^ (chosen >> 8 & 255)) + (chosen >> 24)
    value = choose(-(chosen >> 16 & 1), clamp(value, 0, top), value)
    return choose(live & face.write_mask, value, stored)
