"""The one place that imports Taichi: quietly, and with a useful error if it cannot be."""

from __future__ import annotations

import contextlib
import importlib
import inspect
import io
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from taichi_raster.errors import BackendUnavailable

VERSION = "1.7.4"
"""This package reaches into Taichi's internals, and works around that version's faults."""


@contextlib.contextmanager
def environment(**values: str | None) -> Iterator[None]:
    """Set environment variables, or with None remove them, for the length of the block."""

    def assign(changes: dict[str, str | None]) -> None:
        for name, value in changes.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in values}
    assign(values)
    try:
        yield
    finally:
        assign(before)


def _import_taichi() -> Any:
    quiet = {"ENABLE_TAICHI_HEADER_PRINT": "False", "TI_LOG_LEVEL": "error"}
    if sys.stdout is sys.__stdout__:  # or Taichi would take the redirection below for a notebook
        quiet["TI_ENABLE_PYBUF"] = "0"
    # Taichi's decorators look for the importer's source. Unless told, `inspect` searches all modules each time.
    inspect.modulesbyfile.setdefault("<frozen importlib._bootstrap>", "importlib._bootstrap")
    try:
        with environment(**quiet), contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it prints advice if it fails to load, and uses deprecated functions
            return importlib.import_module("taichi")
    except ImportError as error:
        if "libX11" in str(error):
            advice = "install libx11-6 (Debian, Ubuntu) or libX11 (Fedora, Arch); no display is needed"
        else:
            advice = f"install it with `pip install taichi=={VERSION}`, on Python 3.10 to 3.13"
        raise BackendUnavailable(f"Taichi cannot be imported ({' '.join(str(error).split())}): {advice}") from None


def _checked(taichi: Any) -> Any:
    if (found := ".".join(map(str, taichi.__version__))) != VERSION:
        raise BackendUnavailable(
            f"Taichi {found} is installed, and the kernels need exactly {VERSION}: `pip install taichi=={VERSION}`"
        )
    return taichi


ti: Any = _checked(_import_taichi())
impl: Any = ti.lang.impl
