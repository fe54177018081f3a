"""Numbers that become colours through a colour map."""

from __future__ import annotations

import functools
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array, frozen
from taichi_raster.errors import InvalidArgument, unknown
from taichi_raster.scene import srgb
from taichi_raster.scene.device_rows import DeviceRows, Rows, captured, ends_of, look_up

_STEPS = 1024
_NOT_A_NUMBER = (0.5, 0.5, 0.5, 1.0)


@functools.lru_cache(maxsize=16)
def _table(colormap: str | tuple[str, ...]) -> Array:
    """Linear RGBA in so many steps that no edge between them shows, and then the colour of NaN."""
    import matplotlib
    from matplotlib.colors import LinearSegmentedColormap

    if isinstance(colormap, str):
        if colormap not in matplotlib.colormaps:
            raise unknown("colormap", colormap, (name for name in matplotlib.colormaps if not name.endswith("_r")))
        ramp = matplotlib.colormaps[colormap]
    else:
        try:
            ramp = LinearSegmentedColormap.from_list("", colormap, _STEPS)
        except ValueError as error:
            raise InvalidArgument(f"colormap holds what is not a colour: {error}") from None
    shown = ramp(np.linspace(0, 1, _STEPS))
    if ramp.N == 256:  # a smooth map, in steps that the host and a GPU might round to different sides of
        shown = np.transpose([np.interp(np.linspace(0, 255, _STEPS), range(256), part) for part in ramp(range(256)).T])
    return frozen(srgb.to_linear(np.vstack([shown, _NOT_A_NUMBER])))


@dataclass(frozen=True, eq=False)
class Scalars:
    """One number for each vertex or point, to give as `colors`. They are read then, and not before.

    colormap: one of Matplotlib's names, or a list of at least two colours, as CSS names or `#rrggbb`.
    min, max: the values at the map's ends. By default the least and the largest, which vary from frame to frame.
    """

    values: Any
    colormap: Any = "viridis"
    _: KW_ONLY
    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.colormap, str):
            listed = tuple(self.colormap) if np.iterable(self.colormap) else ()
            if len(listed) < 2 or not all(isinstance(color, str) for color in listed):
                raise InvalidArgument(f"colormap must be a name, or a list of colours' names, not {self.colormap!r}")
            vars(self)["colormap"] = listed
        _table(self.colormap)
        vars(self).update(
            {end: arguments.number(vars(self)[end], end) for end in ("min", "max") if vars(self)[end] is not None}
        )
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise InvalidArgument(f"min ({self.min:g}) must be below max ({self.max:g})")


def colors_of(scalars: Scalars, rows: int) -> Rows:
    """float32 (rows, 4)."""
    values: Rows | None = captured(scalars.values)
    if values is None:
        with np.errstate(over="ignore"):
            values = arguments.to_numpy(scalars.values, "the scalars").astype(np.float32, copy=False)
    if (size := int(np.prod(values.shape))) != rows:
        raise InvalidArgument(f"there must be a scalar for each of the {rows} vertices or points, and there are {size}")
    values = values.first(rows, 1) if isinstance(values, DeviceRows) else values
    least, largest, _ = ends_of(values) if scalars.min is None or scalars.max is None else (0, 0, True)
    low, high = least if scalars.min is None else scalars.min, largest if scalars.max is None else scalars.max
    if high <= low:  # all are alike, or lie beyond the one end that was given
        step = max(abs(low), abs(high), 1)
        low, high = (high - step, high) if scalars.min is None and scalars.max is not None else (low, low + step)
    table = _table(scalars.colormap)
    return values.looked_up(table, low, high) if isinstance(values, DeviceRows) else look_up(values, table, low, high)
