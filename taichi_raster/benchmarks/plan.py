"""From the dimensions of a study to its heats: the cases that take turns on one scene at one size."""

from __future__ import annotations

import importlib.util
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from taichi_raster import arguments
from taichi_raster.arguments import Size
from taichi_raster.backend import adapters
from taichi_raster.benchmarks.jobs import OPENGL, PEERS, Job
from taichi_raster.benchmarks.subjects import Subject, subject
from taichi_raster.errors import InvalidArgument, unknown
from taichi_raster.options import changed_fields
from taichi_raster.pipeline import Pipeline

_GENERATED = {
    "triangle_size": ("workload:grid?area=", (0.25, 1, 4, 16, 64, 256, 4096, 65536)),
    "triangle_count": ("workload:model?triangles=", (100, 1000, 10_000, 100_000, 1_000_000)),
    "depth_complexity": ("workload:layers?count=", (1, 2, 4, 10, 20, 40, 100)),
}
SWEEPS = (*_GENERATED, "resolution", "threads")
_RESOLUTIONS = ((192, 108), (608, 342), (1280, 720), (1920, 1080), (3840, 2160))
"""The first, second and fourth are a factor of ten apart."""


class Entrant(NamedTuple):
    """One case of a heat."""

    backend: str
    threads: int
    job: Job
    pipeline: Pipeline

    @property
    def settings(self) -> str:
        """The pipeline's fields that are not the default, besides its schedule."""
        changed = changed_fields(vars(self.pipeline))
        return " ".join(f"{name}={value}" for name, value in changed.items() if name != "schedule")


@dataclass(frozen=True)
class Heat:
    subject: Subject
    size: Size
    threads: list[int]
    sweep: str | None = None
    value: float | None = None
    """Where the heat lies along its sweep. In that of threads, each case has its own."""


def several(given: Any, name: str) -> list[Any]:
    """A list, from one value or several."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]
    if not items:
        raise InvalidArgument(f"{name} is empty")
    return items


def sizes_of(given: Any) -> list[Size]:
    items = several(given, "sizes")
    return list(dict.fromkeys(map(arguments.size, items if isinstance(items[0], Iterable) else [items])))


def threads_of(given: Any) -> list[int]:
    """More than there are cores would be cut down by a renderer, and not by the peer."""
    counts = several(adapters.cpu_count() if given is None else given, "threads")
    return list(dict.fromkeys(arguments.integer(count, "threads", 1, adapters.cpu_count()) for count in counts))


def backends_of(given: Any) -> list[str]:
    if given is None:
        if os.environ.get("TAICHI_RASTER_BACKEND", "auto") in ("auto", ""):
            found = ["cpu", *(str(gpu) for gpu in adapters.candidates(adapters.parse("auto")[0]) if not gpu.software)]
        else:
            found = list(map(str, adapters.parse(None)))
        return found + [OPENGL] * all(importlib.util.find_spec(module) for module in ("moderngl", "OpenGL"))
    names: list[str] = []
    for item in several(given, "backends"):
        name = arguments.instance(item, "each of backends", str).strip().lower()
        if name in ("all", *PEERS):
            names += [*adapters.BACKENDS, OPENGL] if name == "all" else [name]
        else:
            arguments.choice(name.partition(":")[0], "backend", [*adapters.BACKENDS, "auto", *PEERS, "all"])
            names += map(str, adapters.parse(name))
    return list(dict.fromkeys(names))


def pipelines_of(base: Pipeline, vary: Any, schedules: Any) -> list[Pipeline]:
    varied = dict({} if vary is None else arguments.instance(vary, "vary", dict))
    if schedules is not None:
        if "schedule" in varied:
            raise InvalidArgument("the schedules are given twice: on their own, and as a field to vary")
        varied["schedule"] = schedules
    names = [arguments.choice(name, "pipeline field", [field.name for field in fields(Pipeline)]) for name in varied]
    choices = itertools.product(*(several(varied[name], name) for name in names))
    return list(dict.fromkeys(replace(base, **dict(zip(names, values, strict=True))) for values in choices))


def entrants(heat: Heat, backends: list[str], jobs: list[Job], pipelines: list[Pipeline]) -> list[Entrant]:
    """Backends vary fastest, so that they alternate. A peer has one pipeline, and enters once."""
    return [
        Entrant(backend, threads, job, Pipeline() if backend in PEERS else pipeline)
        for job, threads, pipeline, backend in itertools.product(jobs, heat.threads, pipelines, backends)
        if backend not in PEERS or pipeline is pipelines[0]
    ]


def sweeps_of(given: Any) -> dict[str, Any]:
    """Each sweep's values, or None for its usual ones."""
    if given is None:
        return {}
    pairs = given.items() if isinstance(given, Mapping) else [(name, None) for name in several(given, "sweeps")]
    for name, _ in pairs:
        if name not in SWEEPS:
            raise unknown("sweep", name, SWEEPS)
    return dict(pairs)


def uses_scenes(sweeps: Mapping[str, Any]) -> bool:
    return not sweeps or not sweeps.keys() <= _GENERATED.keys()


def _generated(sweep: str, values: Any, size: Size, threads: list[int]) -> Iterator[Heat]:
    prefix, usual = _GENERATED[sweep]
    if values is None:
        pixels = size[0] * size[1]
        values = [*(area for area in usual if area < pixels), pixels] if sweep == "triangle_size" else usual
    for value in sorted({arguments.number(value, f"each value of {sweep}") for value in several(values, sweep)}):
        yield Heat(subject(f"{prefix}{value:.15g}"), size, threads, sweep, value)


def heats(subjects: list[Subject], sizes: list[Size], threads: list[int], sweeps: Mapping[str, Any]) -> list[Heat]:
    if not sweeps:
        return [Heat(each, size, threads) for each in subjects for size in sizes]
    planned: list[Heat] = []
    for sweep, values in sweeps.items():
        if sweep == "resolution":
            steps = _RESOLUTIONS if values is None else sizes_of(values)
            planned += [Heat(each, size, threads, sweep, size[0] * size[1]) for each in subjects for size in steps]
        elif sweep == "threads":
            cores = adapters.cpu_count()
            usual = sorted({cores, *(1 << power for power in range(cores.bit_length()))})
            counts = usual if values is None else threads_of(values)
            planned += [Heat(each, size, counts, sweep) for each in subjects for size in sizes]
        else:
            planned += [heat for size in sizes for heat in _generated(sweep, values, size, threads)]
    return planned
