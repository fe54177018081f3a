"""Where compiled kernels and self-test results are kept between runs."""

from __future__ import annotations

import os
from pathlib import Path

import platformdirs


def cache_folder(name: str) -> Path | None:
    """A folder under `TAICHI_RASTER_CACHE` or the user's cache, or None if it cannot be written."""
    folder = Path(os.environ.get("TAICHI_RASTER_CACHE") or platformdirs.user_cache_dir("taichi_raster"), name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None
