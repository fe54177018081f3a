"""Using `ufbx` safely, and its values as NumPy arrays.

The binding hands out a list's elements without a reference of their own, so a plain loop frees what is still in use.
Here every element gets references that are never dropped. That costs nothing, since the process ends after one file.
"""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
import ufbx

from taichi_raster.arguments import Array
from taichi_raster.errors import LoadError
from taichi_raster.formats.source import Source, quoted
from taichi_raster.formats.text import Malformed, normalize

T = TypeVar("T")

_UPRIGHT = ufbx.CoordinateAxes(
    ufbx.CoordinateAxis.POSITIVE_X, ufbx.CoordinateAxis.POSITIVE_Y, ufbx.CoordinateAxis.POSITIVE_Z
)
_kept: list[Any] = []


def kept(value: T) -> T:
    _kept.extend((value, value))
    return value


def each(elements: Any) -> list[Any]:
    return [kept(elements[index]) for index in range(len(elements))]


def integers(values: Any) -> Array:
    return np.fromiter(values, np.int64, len(values))


def rows(values: Any, width: int) -> Array:
    """From a list of vectors or faces, which share their memory."""
    return np.array(kept(memoryview(values))).reshape(-1, width) if len(values) else np.empty((0, width))


def matrix(columns: Any) -> Array:
    return np.vstack([np.array(columns).T, (0, 0, 0, 1)])


def load(source: Source, *, upright: bool) -> Any:
    """In metres, with cameras that look down -Z. It opens no other file. `upright` applies the file's own axes."""
    try:
        data = source.data if source.data.startswith(b"Kaydara FBX Binary") else normalize(source.data, "an FBX file")
        scene = kept(
            ufbx.load_memory(
                data,
                file_format=ufbx.FileFormat.FBX,
                target_unit_meters=1.0,
                target_camera_axes=_UPRIGHT,
                inherit_mode_handling=ufbx.InheritModeHandling.HELPER_NODES,
                use_blender_pbr_material=True,
                skip_mesh_parts=True,
                **({"target_axes": _UPRIGHT} if upright else {}),
            )
        )
    except Malformed as fault:
        raise LoadError(str(fault)) from None
    except ufbx.OutOfMemoryError:
        raise MemoryError from None
    except ufbx.UfbxError as error:
        raise LoadError(f"it is not an FBX file, or is damaged or cut short: {quoted(str(error))}") from None
    if len(scene.nodes) <= 1 and b"Connections" not in data:  # text has no end mark
        raise LoadError("it ends before its objects, so it seems to be cut short")
    for warning in each(scene.metadata.warnings):
        if warning.type == ufbx.WarningType.INDEX_CLAMPED:
            raise LoadError(f"it is damaged: {quoted(warning.description)}")
        source.warn(f"the file has a fault that was worked around: {quoted(warning.description)}")
    return scene
