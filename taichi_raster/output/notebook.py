"""A finished file, as HTML that a notebook shows or plays."""

from __future__ import annotations

import base64
from pathlib import Path

_IMAGES = {".png": "png", ".gif": "gif", ".jpg": "jpeg", ".jpeg": "jpeg", ".webp": "webp"}
_VIDEOS = {".mp4": "mp4", ".webm": "webm"}
_MOST_BYTES = 64 << 20
"""The file is copied into the notebook, which may lie on another machine."""


def html_of(path: Path) -> str | None:
    """None for what a browser cannot show, or is too large."""
    suffix = path.suffix.lower()
    if suffix not in _IMAGES | _VIDEOS or not path.is_file() or path.stat().st_size > _MOST_BYTES:
        return None
    data = base64.b64encode(path.read_bytes()).decode()
    if suffix in _IMAGES:
        return f'<img src="data:image/{_IMAGES[suffix]};base64,{data}" style="max-width:100%">'
    source = f"data:video/{_VIDEOS[suffix]};base64,{data}"
    return f'<video src="{source}" style="max-width:100%" controls autoplay loop muted playsinline></video>'
