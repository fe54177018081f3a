"""One view and its options, and the picture of one frame."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, replace
from typing import Any

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument, warn
from taichi_raster.frame import Frame
from taichi_raster.options import pipeline_fields
from taichi_raster.pipeline import Pipeline
from taichi_raster.render.outputs import COUNTERS, OUTPUTS, TABLES
from taichi_raster.scene.selection import Selection
from taichi_raster.views import captions, depth, difference, heat, layers, surface
from taichi_raster.views.bands import draw_bands, parse_bands
from taichi_raster.views.legend import Drawing, annotate
from taichi_raster.views.picture import Picture, to_png

_PLAIN: dict[str, Callable[[Frame], Drawing]] = {
    "color": surface.draw_color,
    "linear_color": surface.draw_linear_color,
    "object_id": surface.draw_object_id,
    "triangle_id": surface.draw_triangle_id,
    "mask": surface.draw_mask,
    "albedo": surface.draw_albedo,
    "position": surface.draw_position,
    "normal": surface.draw_normal,
    "view_normal": surface.draw_view_normal,
    "uv": surface.draw_uv,
    "barycentric": surface.draw_barycentric,
    "mip_level": surface.draw_mip_level,
    "triangle_size": surface.draw_triangle_size,
    "quad_occupancy": surface.draw_quad_occupancy,
    "wireframe": surface.draw_wireframe,
}
"""The views that take no options."""
COMPARISONS = ("xray", "z_fighting", "culled")
"""The views that need more than one render."""
_COUNTS = (*COUNTERS, "stencil")
_DEPTHS = ("depth", "linear_depth", "hiz")
VIEWS = (*(name for name in OUTPUTS if name in (*_COUNTS, *_DEPTHS, *_PLAIN)), *COMPARISONS)


def _view_name(name: Any) -> str:
    if isinstance(name, str) and name in TABLES:
        stored = "store it in a .npz file, or " * (name == "objects")
        raise InvalidArgument(f"{name} is a table and not an image: {stored}read frame.{name}")
    return arguments.choice(name, "view", VIEWS)


@dataclass(frozen=True)
class View:
    """What one panel shows. `docs/views.md` has the options. One that does not concern the view warns when drawn."""

    name: str
    _: KW_ONLY
    max: float | None = None
    """The count at the top of a heat map's scale, or the distance at which a depth view's ends."""
    min: float | None = None
    """The distance at which a depth view's scale starts."""
    bands: str | None = None
    """Colours for levels or ranges instead of a heat map, such as `1-10:blue,11-20:green,21+:red`."""
    smooth: bool = False
    hiz_level: int = 0
    objects: Selection | None = None
    """What `xray` reveals: patterns or indices."""

    area: Any = None
    """The box that `culled` maps, as two corners."""
    pipeline: Any = None
    """Fields that this panel changes in the pipeline, as a mapping, or a whole `Pipeline`."""
    minus: Any = None
    """Makes this a difference: the panel's output, less that of a pipeline with these further changes."""
    overlay: float | None = None
    """Lays the view over the shaded picture, with this opacity."""
    zoom: Any = None
    """The place (x, y) that an inset magnifies, in pixels or as floats from 0 to 1; or (x, y, pixels across)."""
    caption: str | None = None
    xray: InitVar[Selection | None] = None
    """`objects`, by the name that the flag and the shot key have."""

    def __post_init__(self, xray: Selection | None) -> None:
        object.__setattr__(self, "objects", arguments.either("xray", xray, "objects", self.objects, None))
        _view_name(self.name)
        self._check_palette()
        self._check_layers()
        for name in ("pipeline", "minus"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, pipeline_fields(getattr(self, name), name))
        if self.minus is not None and (self.name in (*COMPARISONS, "hiz") or self.bands is not None):
            raise InvalidArgument(f"minus cannot go with {'bands' if self.bands else f'the {self.name} view'}")
        if self.name == "xray" and self.objects is None:
            raise InvalidArgument("the xray view needs objects: use --xray PATTERN, or View('xray', xray=PATTERN)")
        if self.area is not None:
            corners = np.sort(arguments.finite(self.area, "area", (2, 3)), axis=0)
            object.__setattr__(self, "area", tuple(map(tuple, corners.tolist())))

    def _check_layers(self) -> None:
        if self.overlay is not None:
            arguments.number(self.overlay, "overlay", 0, 1)
        if self.zoom is not None:
            object.__setattr__(self, "zoom", layers.checked_zoom(self.zoom))
        if self.caption is not None:
            captions.counters_in(arguments.instance(self.caption, "caption", str))

    def _check_palette(self) -> None:
        arguments.flag(self.smooth, "smooth")
        arguments.integer(self.hiz_level, "hiz_level", 0, 31)
        for name in ("min", "max"):
            if getattr(self, name) is not None:
                end = arguments.number(getattr(self, name), name)
                object.__setattr__(self, name, int(end) if end.is_integer() else end)
        if self.name in _COUNTS and self.max is not None:
            arguments.integer(self.max, "max", 1, heat.LARGEST_MAX)
        if self.bands is not None:
            parse_bands(arguments.instance(self.bands, "bands", str))
            if self.max is not None or self.smooth:
                raise InvalidArgument("bands replace the heat map's palette, so max and smooth cannot go with them")


def pipelines_of(view: View, shared: Pipeline) -> list[Pipeline]:
    """The panel's pipeline, and for a difference also the one that is subtracted."""
    own = replace(shared, **view.pipeline) if view.pipeline else shared
    return [own] if view.minus is None else [own, replace(own, **view.minus)]


def _overlaid(view: View) -> bool:
    return view.overlay is not None and view.name not in ("color", "wireframe", *COMPARISONS)


def takes_max(name: str) -> bool:
    return name in (*_COUNTS, *_DEPTHS)


def _unheeded(view: View) -> list[str]:
    """The options that are set, and have no effect on the view."""
    is_heat = view.name in _COUNTS and view.minus is None
    concerns = {
        "max": takes_max(view.name),
        "min": view.name in _DEPTHS,
        "bands": is_heat,
        "smooth": is_heat,
        "hiz_level": view.name == "hiz",
        "objects": view.name == "xray",
        "area": view.name == "culled",
        "overlay": _overlaid(view),
        "zoom": view.name != "culled",
    }
    return [name for name, does in concerns.items() if not does and getattr(view, name) != getattr(View, name)]


def heeded(views: Sequence[View], shared: Mapping[str, Any] | None = None) -> list[View]:
    """The views without the options that do not concern them, each of which is a warning.

    shared: options that were given for all of them, and need concern only one. Beside a heat map, `max` is a count.
    """
    shared, dropped = shared or {}, [_unheeded(view) for view in views]
    if any(view.name in _COUNTS and view.max == shared.get("max") is not None for view in views):
        for view, names in zip(views, dropped, strict=True):
            names += ["max"] * (view.name in _DEPTHS and view.max == shared["max"])
    used = {
        name
        for view, names in zip(views, dropped, strict=True)
        for name in shared
        if name not in names and getattr(view, name) != getattr(View, name)
    }
    for name in dict.fromkeys(name for names in dropped for name in names if name not in used):
        titles = dict.fromkeys(view.name for view, names in zip(views, dropped, strict=True) if name in names)
        warn(f"{name} has no effect on this {' or '.join(titles)} view")
    return [
        replace(view, **{name: getattr(View, name) for name in names}) if names else view
        for view, names in zip(views, dropped, strict=True)
    ]


def layer_outputs(view: View) -> tuple[str, ...]:
    """What a panel's overlay and caption read from its first frame."""
    return (*["color"] * _overlaid(view), *captions.counters_in(view.caption or ""))


def _shows_fractions(view: View, pipeline: Pipeline) -> bool:
    return view.name == "quad_overdraw" and view.smooth and pipeline.samples > 1 and view.minus is None


def outputs_for(view: View, pipeline: Pipeline) -> tuple[str, ...]:
    """The outputs that a view of one frame reads."""
    if _shows_fractions(view, pipeline):
        return ("sample_overdraw",)
    return {"hiz": ("hiz", "depth"), "wireframe": ("wireframe", "color")}.get(view.name, (view.name,))


def draw(view: View, frame: Frame, title_suffix: str = "") -> Drawing:
    """A view of one frame. `title_suffix` follows the name of a counter."""
    if view.name in _PLAIN:
        return _PLAIN[view.name](frame)
    if view.name == "hiz":
        return depth.draw_hiz(frame, view.hiz_level, view.min, view.max)
    if view.name in _DEPTHS:
        return (depth.draw_depth if view.name == "depth" else depth.draw_linear_depth)(frame, view.min, view.max)
    if _shows_fractions(view, frame.pipeline):
        counts, title = heat.quad_means(frame["sample_overdraw"]), "sample_overdraw per quad" + title_suffix
    else:
        counts, title = frame[view.name], view.name + title_suffix
    if view.bands is not None:
        return draw_bands(counts, title, parse_bands(view.bands))
    return heat.draw_heat(counts, title, int(view.max or heat.DEFAULT_MAX), view.smooth)


def draw_difference(view: View, frame: Frame, other: Frame) -> Drawing:
    changes = {name: value for name, value in view.minus.items() if value != getattr(frame.pipeline, name)}
    note = "minus that with " + (", ".join(f"{name}={value}" for name, value in changes.items()) or "the same pipeline")
    first, second = frame[view.name], other[view.name]
    if view.name in _COUNTS:
        return difference.draw_count_difference(first, second, view.name, note, int(view.max or difference.DEFAULT_MAX))
    return difference.draw_changes(draw(view, frame), first, second, view.name, note)


def add_layers(view: View, drawing: Drawing, frame: Frame) -> Drawing:
    if view.overlay is not None and _overlaid(view):
        drawing = drawing._replace(pixels=layers.over_shaded(drawing.pixels, frame["color"], view.overlay))
    if view.zoom is not None and view.name != "culled":
        layers.add_zoom(drawing.pixels, view.zoom, frame.pipeline.hiz_tile)
        drawing = drawing._replace(inset=None)
    return drawing


def finish(drawing: Drawing, *, legend: bool, alone: bool) -> Array:
    """The panel's pixels. A card that would hold only a title is needed only to tell panels apart."""
    card = drawing.legend
    explains = bool(card.bar or card.keys or card.note)
    return annotate(drawing) if legend and (explains or not alone) else drawing.pixels


def view(
    frame: Frame,
    name: str,
    *,
    max: float | None = None,
    min: float | None = None,
    legend: bool = True,
    bands: str | None = None,
    smooth: bool = False,
    hiz_level: int = 0,
    overlay: float | None = None,
    zoom: Any = None,
) -> Array:
    """A picture of one output at the frame's size: uint8 (H, W, 3), or (H, W, 4) where it shows `color`."""
    arguments.instance(frame, "frame", Frame)
    if _view_name(name) in COMPARISONS:
        raise InvalidArgument(f"{name} compares several renders, so one frame is not enough: use render_views")
    given = View(name, max=max, min=min, bands=bands, smooth=smooth, hiz_level=hiz_level, overlay=overlay, zoom=zoom)
    (shown,) = heeded([given])
    drawing = add_layers(shown, draw(shown, frame), frame)
    return finish(drawing, legend=arguments.flag(legend, "legend"), alone=True).view(Picture)


def frame_picture(frame: Frame) -> Array | None:
    """Its first output that has a view, or None if it has none."""
    for name in frame.outputs:
        if name in VIEWS and all(output in frame for output in outputs_for(View(name), frame.pipeline)):
            return np.asarray(view(frame, name))
    return None


def frame_png(frame: Frame) -> bytes | None:
    """How a notebook shows a frame."""
    picture = frame_picture(frame)
    return None if picture is None else to_png(picture)
