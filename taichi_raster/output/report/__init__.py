"""The HTML report: one page that holds its style, script and data, and may fetch nothing."""

from __future__ import annotations

import base64
import hashlib
import zlib
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from taichi_raster._version import __version__
from taichi_raster.arguments import Array
from taichi_raster.text import printable
from taichi_raster.views import palettes
from taichi_raster.views.heat import fitting_max
from taichi_raster.views.picture import to_png

SHARED_SCRIPTS = ("dom.js", "gestures.js", "table.js")
_SCRIPTS = (*SHARED_SCRIPTS, "planes.js", "picture.js", "chart.js", "main.js")
_NOT_COUNTS = ("object_id", "triangle_id", "front")


class Picture(NamedTuple):
    view: int
    color: Array
    planes: Mapping[str, Array]
    """int32 (H, W) by output name. If anything is blended, `front` is `object_id` as if it were opaque."""
    layers: Mapping[int, Array]
    """The `overdraw` of some blended objects, each alone."""
    boxes: Mapping[int, list[int]]
    """Left, top, right and bottom in pixels, by object."""


def _packed(values: Array) -> dict[str, Any]:
    """Deflated, one byte of all values after the other: high bytes are nearly constant, and cost next to nothing."""
    least = int(values.min())
    offsets = (values.astype(np.int64) - least).astype("<u4").ravel()
    width = max(1, -(-int(offsets.max()).bit_length() // 8))
    planes = np.ascontiguousarray(offsets.view(np.uint8).reshape(-1, 4)[:, :width].T)
    return {"least": least, "data": base64.b64encode(zlib.compress(planes.tobytes(), 6)).decode()}


def _picture(picture: Picture) -> dict[str, Any]:
    red, green, blue = (picture.color[..., channel].astype(np.int32) for channel in range(3))
    planes = {**picture.planes, "color": red | green << 8 | blue << 16}
    return {
        "view": picture.view,
        "boxes": picture.boxes,
        "planes": {name: _packed(plane) for name, plane in planes.items()},
        "layers": {index: _packed(plane) for index, plane in picture.layers.items()},
    }


def _data(analysis: Mapping[str, Any], words: Mapping[str, Any], pictures: Sequence[Picture]) -> dict[str, Any]:
    """What the script needs."""
    objects = [
        {"path": printable(row["path"]), "names": list(map(printable, row["names"])), **row["lanes"]}
        | {name: row[name] for name in ("index", "cause", "triangles", "pixels_per_triangle", "worst_view")}
        | {"cost": row["cost"]["wasted"], "sorted": max(row["sorted_lanes"] - row["lanes"]["visible"], 0)}
        for row in words["rows"]
    ]
    views = [
        {"name": printable(view["name"]), "group": view["group"], "size": view["size"], **view["lanes_per_pixel"]}
        for view in analysis["views"]
    ]
    counters = [name for name in pictures[0].planes if name not in _NOT_COUNTS]
    return {
        "digest": zlib.crc32(repr((objects, views, [picture.view for picture in pictures])).encode()),
        "objects": objects,
        "views": views,
        "worst_view": analysis["summary"]["worst_view"],
        "failed_views": words["failed_views"],
        "scales": {name: max(fitting_max(picture.planes[name]) for picture in pictures) for name in counters},
        "pictures": [_picture(picture) for picture in pictures],
        "parts": list(words["parts"].items()),
        "causes": words["causes"],
        "palette": {
            "empty": palettes.EMPTY,
            "overflow": palettes.OVERFLOW,
            "ramp": palettes.ramp("heat", 256).tolist(),
        },
    }


def _asset(name: str, package: str = __name__) -> str:
    """A file of that package, or else one of ours."""
    own = resources.files(package).joinpath(name)
    return (own if own.is_file() else resources.files(__name__).joinpath(name)).read_text(encoding="utf-8")


def fill(template: str, package: str = __name__, scripts: Sequence[str] = (), /, **values: Any) -> str:
    """Whatever the template is given stays text. Its `scripts` become one, which alone may run."""
    import jinja2

    loader = jinja2.FunctionLoader(lambda name: _asset(name, package))
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["printable"] = printable
    environment.filters["png"] = lambda pixels: f"data:image/png;base64,{base64.b64encode(to_png(pixels)).decode()}"
    script = "\n".join(['"use strict";', *(_asset(name, package) for name in scripts)])
    return environment.get_template(template).render(
        style=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
        **values,
    )


def render_page(analysis: Mapping[str, Any], words: Mapping[str, Any], pictures: Sequence[Picture]) -> str:
    """`words` holds the analysis's sentences and labels."""
    return fill("page.html", __name__, _SCRIPTS, analysis=analysis, data=_data(analysis, words, pictures), **words)
