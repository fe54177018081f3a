"""What a file of visible sets must hold."""

from __future__ import annotations

from typing import Any

import msgspec

from taichi_raster.stored import Count, Finite

_Corner = tuple[Finite, Finite, Finite]


class Cell(msgspec.Struct):
    box: tuple[_Corner, _Corner]
    visible: list[Count]


class File(msgspec.Struct):
    fingerprint: str
    objects: list[str]
    always: list[Count]
    cells: list[Cell]
    report: dict[str, Any]

    def __post_init__(self) -> None:
        highest = max(max(listed, default=-1) for listed in (self.always, *(cell.visible for cell in self.cells)))
        if highest >= len(self.objects):
            raise ValueError(f"an object's index must be from 0 to {len(self.objects) - 1}, not {highest}")
