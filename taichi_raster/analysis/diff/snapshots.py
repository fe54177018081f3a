"""Snapshots: a frame or an array, held against one that was stored."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from taichi_raster import arguments
from taichi_raster.analysis.diff import arrays as diff_arrays
from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument, LoadError
from taichi_raster.frame import Frame
from taichi_raster.output.files import write_file
from taichi_raster.output.stills import NPZ_VERSION, as_arrays, save_npz
from taichi_raster.views.picture import to_png


class Slack(NamedTuple):
    atol: float = 0
    max_pixels: int = 0

    @staticmethod
    def checked(atol: Any, max_pixels: Any) -> Slack:
        return Slack(arguments.number(atol, "atol", 0), arguments.integer(max_pixels, "max_pixels", 0, 2**62))


def arrays_of(value: Any) -> dict[str, Array]:
    """A frame's outputs as `render` stores them, or a lone array."""
    arrays = as_arrays(value) if isinstance(value, Frame) else {"array": arguments.to_numpy(value, "a snapshot")}
    arrays.pop(diff_arrays.VERSION_ENTRY, None)
    if not any(array.size for array in arrays.values()):
        raise InvalidArgument("the snapshot would be empty, and so could never fail: render at least one output")
    return arrays


def store(path: Path, arrays: dict[str, Array]) -> None:
    file = io.BytesIO()
    save_npz(file, {diff_arrays.VERSION_ENTRY: np.array(NPZ_VERSION, np.int32), **arrays})
    write_file(path, file.getvalue())


def _evidence(stem: Path, name: str, stored: Array, actual: Array, atol: float) -> Path:
    pictures = {"diff": diff_arrays.difference_picture(name, stored, actual, atol)}
    if diff_arrays.is_picture(actual):
        pictures |= {"stored": stored, "actual": actual}
    for kind, picture in pictures.items():
        write_file(stem.with_name(f"{stem.name}.{name}.{kind}.png"), to_png(picture))
    return stem.with_name(f"{stem.name}.{name}.diff.png")


def mismatches(path: Path, arrays: dict[str, Array], slack: Slack, evidence: Path | None = None) -> list[str]:
    """A line for each way in which `arrays` differ from the file. Pictures' names start with `evidence`."""
    if not path.exists():
        return ["it is missing"]
    try:
        stored = diff_arrays.load_arrays(path)
    except LoadError as error:
        return [str(error).removeprefix(f"{path}: ")]
    if reason := diff_arrays.why_unlike(stored, arrays):
        return [reason]
    lines = []
    for name, actual in arrays.items():
        places = np.argwhere(diff_arrays.differing(name, stored[name], actual, slack.atol))
        if len(places) > slack.max_pixels:
            first = tuple(places[0].tolist())
            was, now = (np.atleast_1d(array)[first].tolist() for array in (stored[name], actual))
            line = f"{name} differs in {len(places):,} of its places, first at {list(first)}: {was!r} became {now!r}"
            line += f", where {slack.max_pixels:,} may differ" * bool(slack.max_pixels)
            if evidence is not None and actual.ndim in (2, 3):
                line += f"; see {_evidence(evidence, name, stored[name], actual, slack.atol)}"
            lines.append(line)
    return lines
