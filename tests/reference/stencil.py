"""The comparison functions, and the stencil's test and operations. `top` is the largest value that it can hold."""

import numpy as np

COMPARE = {
    "never": lambda a, b: np.zeros(np.shape(b), bool),
    "less": np.less,
    "equal": np.equal,
    "less_equal": np.less_equal,
    "greater": np.greater,
    "not_equal": np.not_equal,
    "greater_equal": np.greater_equal,
    "always": lambda a, b: np.ones(np.shape(b), bool),
}
OPERATIONS = {
    "keep": lambda stored, ref, top: stored,
    "zero": lambda stored, ref, top: 0,
    "replace": lambda stored, ref, top: ref,
    "incr_sat": lambda stored, ref, top: np.minimum(stored + 1, top),
    "decr_sat": lambda stored, ref, top: np.maximum(stored - 1, 0),
    "invert": lambda stored, ref, top: ~stored,
    "incr": lambda stored, ref, top: stored + 1,
    "decr": lambda stored, ref, top: stored - 1,
}


def passes(face, stored, top):
    return COMPARE[face.func](face.ref & face.read_mask & top, stored & face.read_mask)


def updated(face, stored, top, stencil_passes, depth_passes):
    fail, depth_fail, depth_pass = (
        OPERATIONS[name](stored, face.ref, top) for name in (face.fail, face.depth_fail, face.depth_pass)
    )
    new, mask = np.select([~stencil_passes, ~depth_passes], [fail, depth_fail], depth_pass), face.write_mask & top
    return new & mask | stored & ~mask


def failure_can_write(face, top):
    on_stencil_failure = face.func != "always" and face.fail != "keep"
    on_depth_failure = face.func != "never" and face.depth_fail != "keep"
    return bool(face.write_mask & top) and (on_stencil_failure or on_depth_failure)
