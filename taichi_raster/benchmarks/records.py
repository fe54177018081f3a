"""What a study records, and its file. Times are in seconds."""

from __future__ import annotations

import dataclasses
import json
import os
import statistics
from dataclasses import dataclass, field
from typing import Annotated

from msgspec import Meta

from taichi_raster import arguments
from taichi_raster.errors import InvalidArgument
from taichi_raster.stored import Amount, Count, Format

FORMAT = "taichi-raster bench"
VERSION = 1
STATUSES = ("ok", "differs", "unavailable", "refused", "crashed", "timed_out")
_Positive = Annotated[float, Meta(ge=1e-12, le=2.0**63)]


@dataclass(kw_only=True)
class Case:
    scene: str
    fingerprint: str
    """SHA-256 of what in the scene decides its counters."""
    cameras: str
    """And of the views' matrices."""
    triangles: Count
    objects: Count
    width: Count
    height: Count
    views: Count
    sweep: str | None
    value: _Positive | None
    """The place along the sweep. A resolution is in pixels."""
    job: str
    backend: str
    threads: Count
    schedule: str
    settings: str
    """The pipeline's other fields that are not the default, as `occlusion=hiz samples=4`."""
    device: str = ""
    driver: str = ""
    software: bool = False
    status: str
    reason: str = ""
    digests: dict[str, str] = field(default_factory=dict)
    """SHA-256 of each exact output, over all views."""
    agreement: dict[str, Amount] = field(default_factory=dict)
    samples: list[_Positive] = field(default_factory=list)
    stages: dict[str, Annotated[list[Amount], Meta(min_length=1)]] = field(default_factory=dict)
    """For each stage, its time in every instrumented round."""
    compile_seconds: Amount | None = None
    first_frame: dict[str, Amount] = field(default_factory=dict)
    peak_bytes: Count | None = None
    added_bytes: Count | None = None

    def fail(self, status: str, reason: str) -> None:
        self.status, self.reason = status, reason
        self.samples, self.stages, self.first_frame = [], {}, {}
        self.compile_seconds = self.peak_bytes = self.added_bytes = None

    @property
    def seconds(self) -> float | None:
        return statistics.median(self.samples) if self.samples else None

    @property
    def quartiles(self) -> tuple[float, float] | None:
        if len(self.samples) < 2:
            return None
        low, _, high = statistics.quantiles(self.samples, method="inclusive")
        return low, high


@dataclass(kw_only=True)
class Run:
    """One study on one machine."""

    machine: str
    date: str
    """In UTC."""
    system: str
    processor: str
    cores: Count
    versions: dict[str, str]
    cases: Annotated[list[Case], Meta(min_length=1)]


def to_json(runs: list[Run]) -> str:
    stored = {"format": FORMAT, "version": VERSION, "runs": [dataclasses.asdict(run) for run in runs]}
    return json.dumps(stored, indent=1, allow_nan=False) + "\n"


@dataclass
class _File:
    runs: Annotated[list[Run], Meta(min_length=1)]

    def __post_init__(self) -> None:
        for number, run in enumerate(self.runs):
            for index, case in enumerate(run.cases):
                where = f"runs[{number}].cases[{index}]"
                arguments.choice(case.status, f"status in {where}", STATUSES)
                if (case.status == "ok") != bool(case.samples):
                    raise ValueError(f"{where} has status {case.status} and {len(case.samples)} samples")
                if (case.sweep is None) != (case.value is None):
                    raise ValueError(f"{where} must have both a sweep and a value, or neither")


def read(path: str | os.PathLike[str]) -> list[Run]:
    if not isinstance(path, str | os.PathLike):
        raise InvalidArgument(f"each of paths must be a file's name, not {type(path).__name__}")
    absent = "it holds no benchmark results: make them with `taichi-raster bench -o FILE.json`"
    return Format(FORMAT, VERSION, absent).read(path, _File)[0].runs
