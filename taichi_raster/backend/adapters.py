"""Which devices this machine has, and which of them a `backend` argument means. Nothing here starts Taichi."""

from __future__ import annotations

import functools
import json
import os
import platform
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from taichi_raster.errors import BackendUnavailable, InvalidArgument, unknown

BACKENDS = ("cpu", "cuda", "vulkan", "metal")
Preference: TypeAlias = str | Sequence[str] | None

_PROBE_SECONDS = 60
_MAX_WORDS = 2**31 - 1


@dataclass(frozen=True)
class Adapter:
    """One device of one backend."""

    backend: str
    index: int
    name: str
    driver: str = ""
    software: bool = False
    discrete: bool = False
    max_buffer_bytes: int | None = None
    subgroup_size: int = 4
    max_buffers: int | None = None
    """The most that one kernel may bind."""
    problem: str | None = None
    """Why it cannot run the kernels."""

    def __str__(self) -> str:
        return f"{self.backend}:{self.index}"

    @property
    def limits_loops(self) -> bool:
        """Whether it may silently end a thread's loops after 65,535 iterations, as Mesa 22 does, but not Mesa 26."""
        return self.backend == "vulkan" and self.software and int(self.driver or 0) >> 22 < 26

    @property
    def has_wide_atomics(self) -> bool:
        """Of 64 bits. Taichi's SPIR-V for them is invalid."""
        return self.backend in ("cpu", "cuda")

    @property
    def max_words(self) -> int:
        """The size of the largest buffer. A software driver states Vulkan's least limit, and does not enforce it."""
        return (
            min(_MAX_WORDS, self.max_buffer_bytes // 4) if self.max_buffer_bytes and not self.software else _MAX_WORDS
        )


class Request(NamedTuple):
    backend: str
    device: int | None

    def __str__(self) -> str:
        return self.backend if self.device is None else f"{self.backend}:{self.device}"


def cpu_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _cpu_name() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text(errors="replace").splitlines() if listing.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


def ask_child(arguments: Sequence[str], seconds: float) -> dict[str, Any]:
    """The last JSON object that a Python child prints, or a `problem` that says how it died. Drivers print too."""
    try:
        child = subprocess.run(
            [sys.executable, *arguments], stdin=subprocess.DEVNULL, capture_output=True, timeout=seconds, check=False
        )
    except subprocess.TimeoutExpired:
        return {"problem": f"the driver did not answer within {seconds:g} seconds"}
    except OSError as error:
        return {"problem": f"drivers are probed by a child process, and {sys.executable!r} does not start: {error}"}
    try:
        return dict(json.loads([line for line in child.stdout.splitlines() if line.startswith(b"{")][-1]))
    except (IndexError, TypeError, ValueError):
        last_words = child.stderr.decode(errors="replace").strip().splitlines()[-1:]
        return {"problem": ": ".join([f"the driver crashed with exit code {child.returncode}", *last_words])}


@functools.cache
def probe(backend: str) -> tuple[Adapter, ...] | str:
    """A backend's devices, or why it has none."""
    if backend == "cpu":
        return (Adapter("cpu", 0, _cpu_name(), software=True),)
    answer = ask_child(["-I", "-S", str(Path(__file__).with_name("drivers.py")), backend], _PROBE_SECONDS)
    if not answer.get("devices"):
        return str(answer.get("problem", "the driver lists no device"))
    return tuple(Adapter(backend, index, **fields) for index, fields in enumerate(answer["devices"]))


def parse(preference: Preference) -> list[Request]:
    """The requests in a `backend` argument, most wanted first."""
    if preference is None:
        preference = os.environ.get("TAICHI_RASTER_BACKEND") or "auto"
    names = preference.split(",") if isinstance(preference, str) else preference
    if not isinstance(names, Sequence) or not names or not all(isinstance(name, str) for name in names):
        raise InvalidArgument(f"backend must be a name or a list of names, not {preference!r}")
    requests = []
    for name in names:
        backend, colon, device = name.strip().lower().partition(":")
        if backend not in (*BACKENDS, "auto") or (colon and (backend == "auto" or not device.isdecimal())):
            raise unknown("backend", name, [*BACKENDS, "auto", "vulkan:1"])
        requests.append(Request(backend, int(device) if colon else None))
    return requests


def _rank(adapter: Adapter) -> tuple[bool, ...]:
    return bool(adapter.problem), adapter.software, not adapter.discrete


def find(request: Request) -> Adapter:
    """The device that a request means. Without an index that is the backend's best one."""
    if request.backend == "auto":
        return next(candidates(request))
    listing = probe(request.backend)
    if isinstance(listing, str):
        raise BackendUnavailable(f"backend {request} is not available: {listing}")
    if request.device is not None and request.device >= len(listing):
        known = ", ".join(f"{adapter} ({adapter.name})" for adapter in listing)
        raise BackendUnavailable(f"backend {request} is not available: the devices are {known}")
    adapter = min(listing, key=_rank) if request.device is None else listing[request.device]
    if adapter.problem:
        raise BackendUnavailable(f"backend {request} is not available: {adapter.problem}")
    return adapter


def candidates(request: Request) -> Iterator[Adapter]:
    """The devices to try for a request. For `auto` those are the real GPUs, best first, and then the CPU."""
    if request.backend != "auto":
        yield find(request)
        return
    for backend in ("cuda", "metal", "vulkan"):
        if not isinstance(listing := probe(backend), str):
            yield from sorted((gpu for gpu in listing if not gpu.software and not gpu.problem), key=_rank)
    yield find(Request("cpu", None))
