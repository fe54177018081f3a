"""Letting a program run its own kernels while another of its threads renders.

Taichi keeps the kernel that it is tracing in global variables, so two threads must not use it at once. Our calls hold
`LOCK`. After `share`, so do the program's.
"""

from __future__ import annotations

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

from taichi_raster.backend.importing import impl, ti
from taichi_raster.backend.ndarrays import LOCK

_waiting: set[object] = set()


@contextlib.contextmanager
def taken() -> Iterator[None]:
    """Holds `LOCK`, and gets it even from a loop that launches kernel after kernel."""
    _waiting.add(ticket := object())
    with LOCK:
        _waiting.discard(ticket)
        yield


def _in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if _waiting:
            time.sleep(1e-4)  # a lock goes to whoever asks next, which would be this thread again
        with LOCK:
            return function(*arguments, **keywords)

    return call


def _is_inside_kernel(runtime: Any) -> Any:
    """Fields and vectors ask this at each use, and the answer must not be about another thread's kernel."""
    with LOCK:
        return vars(runtime)["inside_kernel"]


@functools.cache
def share() -> None:
    kernel = ti.lang.kernel_impl.Kernel
    kernel.__call__, ti.init, ti.reset, ti.sync = map(_in_turn, (kernel.__call__, ti.init, ti.reset, ti.sync))
    impl.PyTaichi.inside_kernel = property(
        _is_inside_kernel, lambda runtime, on: vars(runtime).update(inside_kernel=on)
    )
