"""One view and its options, and the picture of one frame."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from taichi_raster import arguments
from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument
from taichi_raster.frame import COUNTERS, OUTPUTS, Frame
from taichi_raster.pipeline import Pipeline
from taichi_raster.views import depth, heat, surface
from taichi_raster.views.bands import draw_bands, parse_bands
from taichi_raster.views.legend import Drawing, annotate
from taichi_raster.views.renders import Selection

_PLAIN: dict[str, Callable[[Frame], Drawing]] = {
    "color": surface.draw_color,
    "depth": depth.draw_depth,
    "linear_depth": depth.draw_linear_depth,
    "object_id": surface.draw_object_id,
    "triangle_id": surface.draw_triangle_id,
    "normal": surface.draw_normal,
    "uv": surface.draw_uv,
    "barycentric": surface.draw_barycentric,
    "mip_level": surface.draw_mip_level,
    "triangle_size": surface.draw_triangle_size,
    "quad_occupancy": surface.draw_quad_occupancy,
    "wireframe": surface.draw_wireframe,
}
"""The views that take no options."""
COMPARISONS = ("xray", "z_fighting")
"""The views that need more than one render."""
VIEWS = (*(name for name in OUTPUTS if name in (*COUNTERS, "stencil", "hiz", *_PLAIN)), *COMPARISONS)


@dataclass(frozen=True)
class View:
    """What one panel shows. An option that does not concern the view has no effect; `docs/views.md` has them all."""

    name: str
    _: KW_ONLY
    max: int | None = None
    """The count at the top of a heat map's scale."""
    bands: str | None = None
    """Colours for levels or ranges instead of a heat map, such as `1-10:blue,11-20:green,21+:red`."""
    smooth: bool = False
    hiz_level: int = 0
    objects: Selection | None = None
    """What `xray` reveals: patterns or indices."""

    def __post_init__(self) -> None:
        arguments.choice(self.name, "view", VIEWS)
        arguments.flag(self.smooth, "smooth")
        arguments.integer(self.hiz_level, "hiz_level", 0, 31)
        if self.max is not None:
            top = arguments.number(self.max, "max")
            top = arguments.integer(int(top) if top.is_integer() else top, "max", 1, heat.LARGEST_MAX)
            object.__setattr__(self, "max", top)
        if self.bands is not None:
            parse_bands(arguments.instance(self.bands, "bands", str))
            if self.max is not None or self.smooth:
                raise InvalidArgument("bands replace the heat map's palette, so max and smooth cannot go with them")
        if self.name == "xray" and self.objects is None:
            raise InvalidArgument("the xray view needs objects: use --xray PATTERN, or View('xray', objects=PATTERN)")


def _shows_fractions(view: View, pipeline: Pipeline) -> bool:
    return view.name == "quad_overdraw" and view.smooth and pipeline.samples > 1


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
        return depth.draw_hiz(frame, view.hiz_level)
    if _shows_fractions(view, frame.pipeline):
        counts, title = heat.quad_means(frame["sample_overdraw"]), "sample_overdraw per quad" + title_suffix
    else:
        counts, title = frame[view.name], view.name + title_suffix
    if view.bands is not None:
        return draw_bands(counts, title, parse_bands(view.bands))
    return heat.draw_heat(counts, title, view.max or heat.DEFAULT_MAX, view.smooth)


def finish(drawing: Drawing, *, legend: bool, alone: bool) -> Array:
    """The panel's pixels. A card that would hold only a title is needed only to tell panels apart."""
    card = drawing.legend
    explains = bool(card.bar or card.keys or card.note)
    return annotate(drawing) if legend and (explains or not alone) else drawing.pixels


def view(
    frame: Frame,
    name: str,
    *,
    max: int | None = None,
    legend: bool = True,
    bands: str | None = None,
    smooth: bool = False,
    hiz_level: int = 0,
) -> Array:
    """A picture of one output at the frame's size: uint8 (H, W, 3), or (H, W, 4) where it shows `color`."""
    arguments.instance(frame, "frame", Frame)
    if arguments.choice(name, "view", VIEWS) in COMPARISONS:
        raise InvalidArgument(f"{name} compares several renders, so one frame is not enough: use render_views")
    drawing = draw(View(name, max=max, bands=bands, smooth=smooth, hiz_level=hiz_level), frame)
    return finish(drawing, legend=arguments.flag(legend, "legend"), alone=True)
