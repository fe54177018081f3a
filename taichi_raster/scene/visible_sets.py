"""Potentially visible sets: for each cell of a scene, the objects that were seen from within it."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument, LoadError
from taichi_raster.scene.fingerprint import fingerprint
from taichi_raster.scene.objects import JOURNAL
from taichi_raster.scene.scene import Scene

FORMAT, VERSION = "taichi_raster.visible_sets", 1


def moving_objects(scene: Scene) -> list[int]:
    """The objects that the scene's clip assigns to. It leaves the scene posed at time 0."""
    if scene.clip is None:
        return []
    before = JOURNAL.count
    for share in (1, 0.5, 0):
        scene.pose(share * scene.clip.duration)
    assigned = JOURNAL.since(before)
    return [index for index, obj in enumerate(scene.objects) if assigned is None or id(obj) in assigned]


def _indices(values: Any, count: int) -> list[int]:
    if not isinstance(values, list):
        raise InvalidArgument(f"a list of objects is {values!r}")
    return [arguments.integer(value, "an object's index", 0, count - 1) for value in values]


@dataclass(frozen=True, eq=False, kw_only=True)
class VisibleSets:
    """`docs/occlusion.md` describes the file."""

    fingerprint: str
    paths: list[str]
    """Of the scene's objects. The lists below index these."""
    always: list[int]
    """Moving objects, which are drawn from everywhere."""
    boxes: Array
    """(cells, 2, 3)."""
    visible: list[list[int]]
    report: Mapping[str, Any] = field(default_factory=dict)
    """How the sets were sampled, and how well they did at fresh viewpoints."""

    def to_json(self) -> str:
        cells = [{"box": box, "visible": seen} for box, seen in zip(self.boxes.tolist(), self.visible, strict=True)]
        header = {"format": FORMAT, "version": VERSION, "fingerprint": self.fingerprint, "report": dict(self.report)}
        return json.dumps({**header, "objects": self.paths, "always": self.always, "cells": cells}) + "\n"

    @staticmethod
    def load(path: str | os.PathLike[str]) -> VisibleSets:
        try:
            stored = json.loads(Path(path).read_bytes())
            if not isinstance(stored, dict) or stored.get("format") != FORMAT:
                raise InvalidArgument("it holds no visible sets: make them with `taichi-raster pvs`")
            if stored["version"] != VERSION:
                raise InvalidArgument(f"its version is {stored['version']!r}, and this release reads {VERSION}")
            paths = [arguments.instance(name, "an object's path", str) for name in stored["objects"]]
            boxes = [arguments.finite(cell["box"], "a cell's box", (2, 3)) for cell in stored["cells"]]
            return VisibleSets(
                fingerprint=arguments.instance(stored["fingerprint"], "the fingerprint", str),
                paths=paths,
                always=_indices(stored["always"], len(paths)),
                boxes=np.array(boxes).reshape(-1, 2, 3),
                visible=[_indices(cell["visible"], len(paths)) for cell in stored["cells"]],
                report=arguments.instance(stored["report"], "the report", dict),
            )
        except OSError as error:
            raise LoadError(f"{os.fspath(path)}: {error.strerror}") from None
        except KeyError as error:
            raise LoadError(f"{os.fspath(path)}: the key {error} is missing") from None
        except (ValueError, TypeError, RecursionError) as error:
            raise LoadError(f"{os.fspath(path)}: {error}") from None

    def lookup(self, scene: Scene) -> Callable[[Any], list[int] | None]:
        """A function from an eye to the objects to draw, for `render(only=...)`: None, so all, outside every cell."""
        if fingerprint(arguments.instance(scene, "scene", Scene), ignoring=set(self.always)) != self.fingerprint:
            raise InvalidArgument(
                "the visible sets were made for another scene, or with other objects hidden: make them again"
            )

        def visible_from(eye: Any) -> list[int] | None:
            point = arguments.finite(eye, "eye", (3,))
            cells = np.flatnonzero(((self.boxes[:, 0] <= point) & (point <= self.boxes[:, 1])).all(axis=1))
            return sorted(set(self.always).union(*(self.visible[cell] for cell in cells))) if len(cells) else None

        return visible_from
