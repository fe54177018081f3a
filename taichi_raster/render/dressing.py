"""What a pass is given for its colour alone: a lighting, and the uniforms of its shaders."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument
from taichi_raster.render.prepare.draws import SceneView
from taichi_raster.render.prepare.plan import Pass
from taichi_raster.scene.lights import Light

if TYPE_CHECKING:
    from taichi_raster.lighting import Lighting

_MOST_NUMBERS = 64
"""Of one uniform, which a shader holds in registers."""


def checked_uniforms(uniforms: Any) -> dict[str, Array]:
    """float32 copies, in the order of their names, so that the order in which they are given needs no compile."""
    if uniforms is None:
        return {}
    if not isinstance(uniforms, Mapping):
        raise InvalidArgument(f"uniforms must be a dict such as {{'time': 0.5}}, not {type(uniforms).__name__}")
    checked = {}
    for name, value in uniforms.items():
        if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
            raise InvalidArgument(f"a uniform's name must be an identifier that starts with a letter, not {name!r}")
        array = arguments.to_numpy(int(value) if isinstance(value, bool | np.bool_) else value, f"the uniform {name}")
        if array.ndim > 2 or not 0 < array.size <= _MOST_NUMBERS:
            raise InvalidArgument(
                f"the uniform {name} must be a number, a vector or a matrix of up to {_MOST_NUMBERS} numbers, "
                f"not of shape {array.shape}"
            )
        with np.errstate(over="ignore"):
            checked[name] = array.astype(np.float32)
    return dict(sorted(checked.items()))


def dressed(
    drawn: Pass, seen: SceneView, lighting: Lighting | None, lights: Sequence[Light], uniforms: Mapping[str, Array]
) -> Pass:
    if lighting is None:
        return replace(drawn, uniforms=uniforms)
    from taichi_raster.render.lighting.look import Look

    return replace(drawn, look=Look(seen, lighting, lights), uniforms=uniforms)
