"""A digest of all that a scene or a setting holds, to tell whether frames may be mixed.

A scene's fingerprint leaves out colours, cameras and animation, which all show in a clip. So this walks the objects
themselves. It skips what they only cache, and thereby decodes no texture.

Stored frames hold these digests, and a later release must arrive at the same ones. So a dataclass's field counts only
if it differs from its default, which leaves room for new ones, and our own functions count by name, not by their code.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import inspect
import types
import weakref
from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Any

import numpy as np

from taichi_raster.pipeline import Pipeline
from taichi_raster.scene.marks import Points
from taichi_raster.scene.mesh import Mesh
from taichi_raster.scene.particles import Particles

_SIMPLE = (str, int, float, type(None), np.generic, range, slice)
_PIPELINE = vars(Pipeline())
_FIRST_FIELDS = list(_PIPELINE)[: list(_PIPELINE).index("owner_alpha") + 1]
_OF_A_MESH = ("_normals", "centers", "colors", "fleeting", "parts", "positions", "radius", "triangles", "uv_sets")


def _plain(value: Any) -> Any:
    """A flag's 90.0 is a file's 90."""
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _is_literal(value: Any) -> bool:
    return all(map(_is_literal, value)) if isinstance(value, tuple) else isinstance(value, _SIMPLE)


def _defaulted(value: object) -> set[str]:
    """The fields of a dataclass that are as they would be if nobody had set them, or that decide no frame."""
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    held = ((field, getattr(value, field.name, None)) for field in fields)
    return {
        field.name
        for field, item in held
        if not field.compare or (_is_literal(item) and _is_literal(field.default) and item == field.default)
    }


def _mesh_attributes(mesh: Mesh, lit: bool) -> Iterator[tuple[str, Any]]:
    """Under the names that stored digests know, wherever the arrays lie. Later attributes count only where used."""
    held = mesh.__getstate__()
    if isinstance(mesh, Particles):
        held |= {name: getattr(mesh, name) for name in ("_positions", "colors", "triangles", "uv_sets")}
    elif isinstance(mesh, Points):
        held |= {"centers": None, "colors": mesh.colors, "radius": mesh.radius}
    held["positions"] = held["_positions"]
    later = ("edges", "pixels", "shape", "width", *["sort"] * bool(held.get("sort")), *["tangents"] * lit)
    return ((name, held[name]) for name in (*_OF_A_MESH, *later) if name in held)


def _attributes(value: object, lit: bool) -> Iterator[tuple[str, Any]]:
    slots = [name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ()) if name[:2] != "__"]
    unseen = () if lit else getattr(type(value), "_for_lighting", ())
    for name in sorted({*slots, *getattr(value, "__dict__", ())} - _defaulted(value) - {*unseen}):
        if not isinstance(getattr(type(value), name, None), functools.cached_property):
            yield name, getattr(value, name, None)


def _members(value: Any, lit: bool) -> list[Any]:
    if isinstance(value, Mapping):
        keys = sorted(value) if all(isinstance(key, str) for key in value) else list(value)
        if value.keys() == _PIPELINE.keys():  # a panel's whole pipeline
            keys = [key for key in keys if key in _FIRST_FIELDS or value[key] != _PIPELINE[key]]
        return [part for key in keys for part in (key, value[key])]
    if isinstance(value, Set):
        return sorted(map(digest, value))
    if isinstance(value, Sequence | np.ndarray):
        return list(value)
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType | types.BuiltinMethodType):
        return [value.__name__, value.__self__]
    if isinstance(value, types.FunctionType):
        function = inspect.unwrap(value)  # a shader is wrapped by Taichi
        ours = str(function.__module__).startswith("taichi_raster.")
        return [function.__name__ if ours else getattr(function, "__code__", None)]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, type | types.ModuleType | weakref.ref):
        return []
    attributes = _mesh_attributes(value, lit) if isinstance(value, Mesh) else _attributes(value, lit)
    return [part for attribute in attributes for part in attribute]


def digest(value: Any, *, lit: bool = False) -> str:
    """`lit` includes what only a lighting shows, which each class lists in its `_for_lighting`."""
    total = hashlib.sha256()
    seen: dict[int, tuple[int, Any]] = {}
    pending = [value]
    while pending:
        item = pending.pop()
        if isinstance(item, _SIMPLE):
            total.update(f"{_plain(item)!r},".encode())
        elif id(item) in seen and not isinstance(item, tuple):
            total.update(f"@{seen[id(item)][0]},".encode())
        else:
            if not isinstance(item, tuple):  # which equal tuples are one object is an accident
                seen[id(item)] = len(seen), item
            if isinstance(item, bytes | bytearray | memoryview):
                total.update(hashlib.sha256(item).digest())
            elif isinstance(item, np.ndarray) and item.dtype != object:
                total.update(f"{item.dtype.str}{item.shape}".encode())
                total.update(item.tobytes())
            else:
                members = _members(item, lit)
                total.update(f"[{len(members)},".encode())
                pending += members
    return total.hexdigest()[:12]
