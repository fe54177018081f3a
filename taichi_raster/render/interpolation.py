"""The user's values at the vertices, carried to the pixels."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument, Unsupported
from taichi_raster.frame import INTERPOLATED_FROM
from taichi_raster.scene.marks import corners_of
from taichi_raster.scene.mesh import vertices_of
from taichi_raster.scene.objects import Object

Topology: TypeAlias = list[tuple[Array, int]]
"""Each object's triangles and its number of vertices, as they were when it was drawn."""


def topology_of(objects: Sequence[Object], outputs: tuple[str, ...]) -> Topology | None:
    """None if the outputs are not those that interpolation needs."""
    if not all(map(outputs.__contains__, INTERPOLATED_FROM)):
        return None
    return [(corners_of(obj.mesh), len(vertices_of(obj.mesh)[0])) for obj in objects]


def _numbers(value: Any, name: str) -> Array:
    return (
        value.view(np.uint8)
        if isinstance(value, np.ndarray) and value.dtype == bool
        else arguments.to_numpy(value, name)
    )


def _arrays_of(values: Any, topology: Topology) -> dict[int, Array]:
    """By object. One array serves all objects, as it does the instances of one mesh."""
    given: dict[Any, Any]
    if isinstance(values, Mapping):
        given = {arguments.integer(key, "each key of values", 0, len(topology) - 1): row for key, row in values.items()}
    elif isinstance(values, list | tuple) and _has_arrays(values, topology):
        if len(values) != len(topology):
            raise InvalidArgument(f"values has arrays for {len(values)} objects, but the scene has {len(topology)}")
        given = dict(enumerate(values))
    else:
        given = dict.fromkeys(range(max(len(topology), 1)), _numbers(values, "values"))
    arrays = {index: _numbers(array, f"values[{index}]") for index, array in given.items() if array is not None}
    if not arrays:
        raise InvalidArgument("values holds no array")
    first = next(iter(arrays.values()))
    for index, array in arrays.items() if topology else ():
        if array.shape != (wanted := (topology[index][1], *first.shape[1:])):
            raise InvalidArgument(
                f"object {index} has {wanted[0]} vertices, so its values must have shape {wanted}, not {array.shape}"
            )
    return arrays


def _has_arrays(values: Sequence[Any], topology: Topology) -> bool:
    """Whether a list has an item for each object, and not a row for each vertex. If it fits both, it has."""
    if any(item is None for item in values):
        return True
    if len(values) == len(topology):
        return all(np.shape(item)[:1] == (count,) for item, (_, count) in zip(values, topology, strict=True)) or any(
            count != len(values) for _, count in topology
        )
    return any(count != len(values) for _, count in topology) and all(hasattr(item, "shape") for item in values)


def interpolate(read: Callable[[str], Array], topology: Topology | None, values: Any, *, nearest: bool) -> Array:
    if topology is None:
        raise Unsupported("this frame's passes drew different scenes, so its object_id does not say whose values apply")
    arrays = _arrays_of(values, topology)
    owners, triangles, shares = (read(name) for name in INTERPOLATED_FROM)
    row, kind = next(iter(arrays.values())).shape[1:], np.result_type(*{array.dtype for array in arrays.values()})
    image = np.zeros((owners.size, *row), kind if nearest or kind == np.float64 else np.float32)

    by_object = owners.argsort(axis=None, kind="stable")
    starts = owners.take(by_object).searchsorted(np.arange(len(topology) + 1))
    for index in arrays.keys() & np.diff(starts).nonzero()[0].tolist():
        pixels, array = by_object[starts[index] : starts[index + 1]], arrays[index]
        corners, weights = topology[index][0].take(triangles.take(pixels), axis=0), shares.reshape(-1, 3)[pixels]
        if nearest:
            image[pixels] = array.take(corners[np.arange(len(pixels)), weights.argmax(axis=1)], axis=0)
        else:  # from the first corner on, so that equal values stay exact
            a, b, c = array.take(corners.T, axis=0).astype(image.dtype, copy=False)
            _, second, third = weights.T.reshape(3, -1, *[1] * len(row))
            image[pixels] = a + second * (b - a) + third * (c - a)
    return image.reshape(*owners.shape, *row)
