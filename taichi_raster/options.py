"""Options as shot files, flags and Python's mappings spell them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from taichi_raster import arguments
from taichi_raster.arguments import Size
from taichi_raster.errors import InvalidArgument
from taichi_raster.pipeline import Pipeline, Stencil


def table(value: Any, name: str, keys: Iterable[str]) -> dict[str, Any]:
    """A copy of a mapping, all of whose keys are among `keys`."""
    if not isinstance(value, Mapping):
        raise InvalidArgument(f"{name} must be a table of keys and values, not {value!r}")
    valid = list(keys)
    return {arguments.choice(key, f"{name} key", valid): item for key, item in value.items()}


def parse_size(value: Any, name: str) -> Size:
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*[xX]\s*([0-9]{1,9})\s*", value) if isinstance(value, str) else None
    if not match and isinstance(value, str | Mapping):
        raise InvalidArgument(f'{name} must be [width, height] or such as "1280x720", not {value!r}')
    return arguments.size(map(int, match.groups()) if match else value, name)


def _stencil(value: Any, front: Mapping[str, Any]) -> Any:
    """A table's back faces share what is not set for them."""
    if not isinstance(value, Mapping):
        return value
    given = table(value, "stencil", [field.name for field in fields(Stencil)])
    back = given.pop("back", None)
    return Stencil(**{**front, **given}, back=_stencil(back, given))


def pipeline_fields(value: Pipeline | Mapping[str, Any], name: str) -> dict[str, Any]:
    """Arguments of `Pipeline`, from one or from a table with some of them."""
    names = [field.name for field in fields(Pipeline)]
    if isinstance(value, Pipeline):
        return {field: getattr(value, field) for field in names}
    given = table(value, name, names)
    if "stencil" in given:
        given["stencil"] = _stencil(given["stencil"], {})
    if "query_size" in given:
        given["query_size"] = parse_size(given["query_size"], "query_size")
    return given


def pipeline_with(pipeline: Pipeline | Mapping[str, Any] | None, **changes: Any) -> dict[str, Any]:
    """The fields of a pipeline, if there is one, and over them the changes that are given."""
    given = {name: value for name, value in changes.items() if value is not None}
    return ({} if pipeline is None else pipeline_fields(pipeline, "pipeline")) | given


def changed_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a pipeline's fields that differ from the default."""
    return {name: value for name, value in fields.items() if value != getattr(Pipeline, name)}
