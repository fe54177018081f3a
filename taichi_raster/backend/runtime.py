"""The process's one Taichi runtime: starting it, restarting it, or joining the one that the user's program runs."""

from __future__ import annotations

import contextlib
import ctypes
import io
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from taichi_raster.backend import adapters
from taichi_raster.backend.adapters import Adapter, Request
from taichi_raster.backend.cache import cache_folder
from taichi_raster.backend.device import Device
from taichi_raster.backend.drivers import cuda_has_started
from taichi_raster.backend.importing import environment, impl, ti
from taichi_raster.backend.ndarrays import LOCK
from taichi_raster.errors import BackendUnavailable

_STALE_LOCK_SECONDS = 60
_FORKED_WITHOUT_EXEC = 0x40
"""A flag in Linux's /proc/self/stat."""

_failures: dict[Adapter, str] = {}
"""Why a device did not start. Trying it again for each frame would reset the runtime that runs in its place."""


class _Current:
    device: Device | None = None
    forked = False
    """Whether this process was forked from one that ran Taichi."""
    cuda_index: int | None = None
    """NVIDIA's driver reads CUDA_VISIBLE_DEVICES only once in a process."""


def _after_fork() -> None:
    program = impl.get_runtime().prog
    _Current.forked = _Current.forked or program is not None
    if program is not None:  # leak it: at exit its destructor would wait for the parent's threads
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(program))


def _before_fork() -> None:
    """The child cannot use the device, and may well read a frame."""
    if _Current.device is not None and not _Current.forked:
        _Current.device.rescue()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=LOCK.release)
    os.register_at_fork(before=_before_fork, after_in_child=_after_fork)


@contextlib.contextmanager
def _float_environment_kept() -> Iterator[None]:
    """`ti.init` makes its thread flush denormals to zero, which would change NumPy's results too."""
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    saved = ctypes.create_string_buffer(256)
    library.fegetenv(saved)
    try:
        yield
    finally:
        library.fesetenv(saved)


def _kernel_cache() -> dict[str, object]:
    """Settings for a kernel cache of our own, since Taichi's key leaves out some of our compiler settings."""
    folder = cache_folder("kernels")
    if folder is None:
        return {"offline_cache": False}
    for lock in folder.rglob("*.lock"):  # left by a killed process, it would disable the cache for good
        with contextlib.suppress(OSError):
            if time.time() - lock.stat().st_mtime > _STALE_LOCK_SECONDS:
                lock.unlink()
    return {"offline_cache_file_path": str(folder)}


def _choose_cuda(index: int) -> dict[str, str]:
    """Variables that make a device the first, which is the one that Taichi takes."""
    if _Current.cuda_index not in (None, index):
        raise BackendUnavailable(f"this process has used cuda:{_Current.cuda_index}, and CUDA cannot change device")
    if index and _Current.cuda_index is None and cuda_has_started():
        raise BackendUnavailable(f"the program has started CUDA, so only CUDA_VISIBLE_DEVICES can choose cuda:{index}")
    _Current.cuda_index = index
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    # The driver then hides the other devices from the whole process, so the first is left to be the default.
    return {"CUDA_VISIBLE_DEVICES": visible.split(",")[index] if visible else str(index)} if index else {}


def _start(adapter: Adapter) -> Device:
    if adapter in _failures:
        raise BackendUnavailable(_failures[adapter])
    # Left alone, Taichi lets these override its arguments, asks a server for news, and falls back to the CPU.
    variables: dict[str, str | None] = dict.fromkeys(
        ["TI_ARCH", "TI_OFFLINE_CACHE_FILE_PATH", "TI_CPU_MAX_NUM_THREADS", "TI_LOG_LEVEL"]
    )
    variables["TI_SKIP_VERSION_CHECK"] = "ON"
    variables["TI_VISIBLE_DEVICE"] = str(adapter.index) if adapter.backend == "vulkan" else None
    if adapter.backend == "cuda":
        variables |= _choose_cuda(adapter.index)
    arch, threads = getattr(ti, adapter.backend), adapters.cpu_count()
    try:
        with environment(**variables), _float_environment_kept(), contextlib.redirect_stdout(io.StringIO()):
            ti.set_logging_level(ti.CRITICAL)  # Taichi logs to standard output, and raises its errors anyway
            if adapter.backend == "vulkan":
                ti._lib.core.set_vulkan_visible_device(str(adapter.index))
            ti.init(arch, enable_fallback=False, cpu_max_num_threads=threads, log_level=ti.CRITICAL, **_kernel_cache())
    except RuntimeError as error:
        ti.reset()
        _failures[adapter] = f"backend {adapter.backend} is not available: Taichi says: {' '.join(str(error).split())}"
        raise BackendUnavailable(_failures[adapter]) from None
    finally:
        if adapter.backend == "vulkan":  # or our choice would also hold for the program's own `ti.init`
            ti._lib.core.set_vulkan_visible_device("")
    assert impl.current_cfg().arch == arch
    return Device(adapter, ours=True, max_threads=threads)


def _lost_its_workers(workers: int) -> bool:
    """Whether a fork that came before this module's import left the runtime's threads behind. Only Linux can tell."""
    process = Path("/proc/self")
    if sys.platform != "linux" or not process.is_dir():
        return False
    flags = int((process / "stat").read_bytes().rpartition(b")")[2].split()[6])
    return bool(flags & _FORKED_WITHOUT_EXEC) and len(list((process / "task").iterdir())) <= workers


def _join() -> Device:
    config = impl.current_cfg()
    backend = "cpu" if config.arch == ti.cpu else config.arch.name
    if backend not in adapters.BACKENDS:
        raise BackendUnavailable(
            f"the program runs Taichi on {backend}, which is none of {', '.join(adapters.BACKENDS)}"
        )
    if _lost_its_workers(config.cpu_max_num_threads if backend == "cpu" else 1):
        _after_fork()
        raise _forked()
    chosen = {"vulkan": os.environ.get("TI_VISIBLE_DEVICE", ""), "cuda": "0"}.get(backend, "")
    adapter = adapters.find(Request(backend, int(chosen) if chosen.isdecimal() else None))
    return Device(adapter, ours=False, max_threads=config.cpu_max_num_threads)


def _forked() -> BackendUnavailable:
    return BackendUnavailable("Taichi was started before this process was forked, and would hang: use the spawn method")


def _running() -> Device | None:
    """The runtime that exists now, whoever started it."""
    if _Current.device is not None and _Current.device.alive:
        return _Current.device
    return None if impl.get_runtime().prog is None else _adopt(_join())


def _adopt(device: Device) -> Device:
    _Current.device = device
    return device


def _satisfy(request: Request) -> Device:
    current = _running()
    if current is not None and not current.ours:
        backend, index = current.adapter.backend, current.adapter.index
        if request.backend not in ("auto", backend) or request.device not in (None, index):
            raise BackendUnavailable(
                f"backend {request} is not available: the program has started Taichi on {backend}, "
                "and a process has one runtime"
            )
        return current
    reason = ""
    for adapter in adapters.candidates(request):
        if current is not None and current.alive and current.adapter == adapter:
            return current
        try:
            return _adopt(_start(adapter))
        except BackendUnavailable as error:
            reason = str(error)
    raise BackendUnavailable(reason)


def running() -> Device | None:
    """The device that renderers are using, if there is one. Nothing is started."""
    device = _Current.device
    return device if device is not None and device.alive and not _Current.forked else None


def _first_met(requests: list[Request]) -> Device:
    reasons = []
    for request in requests:
        try:
            return _satisfy(request)
        except BackendUnavailable as error:
            reasons.append(str(error))
    raise BackendUnavailable("; ".join(dict.fromkeys(reasons)))


def acquire(requests: list[Request]) -> Device:
    """The running device for the first request that can be met. This may restart a runtime that we started."""
    if _Current.forked:
        raise _forked()
    with LOCK:
        return _first_met(requests)
