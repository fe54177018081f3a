"""The process's one Taichi runtime: starting it, restarting it, or joining the one that the user's program runs."""

from __future__ import annotations

import contextlib
import ctypes
import io
import os
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from taichi_raster.backend import adapters
from taichi_raster.backend.adapters import Adapter, Request
from taichi_raster.backend.cache import cache_folder
from taichi_raster.backend.device import Device
from taichi_raster.backend.importing import environment, impl, ti
from taichi_raster.errors import BackendUnavailable

_STALE_LOCK_SECONDS = 60


class _Current:
    device: Device | None = None
    process = 0
    thread = threading.main_thread()
    cuda_index: int | None = None
    """NVIDIA's driver reads CUDA_VISIBLE_DEVICES only once in a process."""
    lock = threading.Lock()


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


def _start(adapter: Adapter) -> Device:
    variables: dict[str, str | None] = dict.fromkeys(
        ["TI_ARCH", "TI_VISIBLE_DEVICE", "TI_OFFLINE_CACHE_FILE_PATH", "TI_CPU_MAX_NUM_THREADS", "TI_LOG_LEVEL"]
    )
    variables["TI_SKIP_VERSION_CHECK"] = "ON"
    if adapter.backend == "vulkan":
        ti._lib.core.set_vulkan_visible_device(str(adapter.index))
    if adapter.backend == "cuda":
        if _Current.cuda_index not in (None, adapter.index):
            raise BackendUnavailable(f"this process has used cuda:{_Current.cuda_index}, and CUDA cannot change device")
        _Current.cuda_index = adapter.index
        visible = os.environ.get("CUDA_VISIBLE_DEVICES")
        variables["CUDA_VISIBLE_DEVICES"] = visible.split(",")[adapter.index] if visible else str(adapter.index)
    arch, threads = getattr(ti, adapter.backend), adapters.cpu_count()
    try:
        with environment(**variables), _float_environment_kept(), contextlib.redirect_stdout(io.StringIO()):
            ti.set_logging_level(ti.ERROR)
            ti.init(arch, enable_fallback=False, cpu_max_num_threads=threads, log_level=ti.ERROR, **_kernel_cache())
    except RuntimeError as error:
        ti.reset()
        reason = " ".join(str(error).split())
        raise BackendUnavailable(f"backend {adapter.backend} is not available: Taichi says: {reason}") from None
    assert impl.current_cfg().arch == arch
    return Device(adapter, ours=True, max_threads=threads)


def _join() -> Device:
    config = impl.current_cfg()
    backend = "cpu" if config.arch == ti.cpu else config.arch.name
    if backend not in adapters.BACKENDS:
        raise BackendUnavailable(
            f"the program runs Taichi on {backend}, which is none of {', '.join(adapters.BACKENDS)}"
        )
    threads = Path("/proc/self/task")
    if threads.is_dir() and len(list(threads.iterdir())) == 1:  # a live runtime always has worker threads
        raise _forked()
    chosen = os.environ.get("TI_VISIBLE_DEVICE", "") if backend == "vulkan" else ""
    adapter = adapters.find(Request(backend, int(chosen) if chosen.isdecimal() else None))
    return Device(adapter, ours=False, max_threads=config.cpu_max_num_threads)


def _forked() -> BackendUnavailable:
    return BackendUnavailable("Taichi was started before this process was forked, and would hang: use the spawn method")


def _running() -> Device | None:
    """The runtime that exists now, whoever started it."""
    if _Current.device is not None and _Current.device.alive:
        return _Current.device
    return None if impl.get_runtime().prog is None else _adopt(_join(), threading.main_thread())


def _adopt(device: Device, thread: threading.Thread) -> Device:
    _Current.device, _Current.process, _Current.thread = device, os.getpid(), thread
    return device


def _satisfy(request: Request) -> Device:
    running, thread = _running(), threading.current_thread()
    if running is not None and thread is not _Current.thread:
        if _Current.thread.is_alive() or not running.ours:
            raise BackendUnavailable(f"Taichi belongs to thread {_Current.thread.name!r}: render from that thread only")
        running = None
    if running is not None and not running.ours:
        backend, index = running.adapter.backend, running.adapter.index
        if request.backend not in ("auto", backend) or request.device not in (None, index):
            raise BackendUnavailable(
                f"backend {request} is not available: the program has started Taichi on {backend}, "
                "and a process has one runtime"
            )
        return running
    adapter = adapters.find(request)
    return running if running is not None and running.adapter == adapter else _adopt(_start(adapter), thread)


def acquire(requests: list[Request]) -> Device:
    """The running device for the first request that can be met. This may restart a runtime that we started."""
    if _Current.device is not None and _Current.process != os.getpid():
        raise _forked()  # before the lock, which the parent may have held
    reasons = []
    with _Current.lock:
        for request in requests:
            try:
                return _satisfy(request)
            except BackendUnavailable as error:
                reasons.append(str(error))
    raise BackendUnavailable("; ".join(dict.fromkeys(reasons)))
