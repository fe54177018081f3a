"""Every output, declared once. `docs/outputs.md` defines them.

The command line and the views read this too, so it imports neither Taichi nor a kernel, and knows planes by name.
"""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

from taichi_raster import arguments
from taichi_raster.errors import InvalidArgument
from taichi_raster.kernels.constants import HIZ_TALLY, OCCUPANCY_TALLY, TALLY


class Form(Enum):
    """How planes become an output: on the host in `memory/readback.py`, and on a GPU in `memory/finishing.py`."""

    PLAIN = auto()
    BYTES = auto()
    MASK = auto()
    DEPTH = auto()
    DISTANCE = auto()
    SAMPLE_SHARE = auto()
    OCCUPANCY = auto()
    PYRAMID = auto()
    TABLE = auto()


class Output(NamedTuple):
    name: str
    planes: tuple[str, ...]
    """What it is made from, by their names in `kernels/raster/planes.py`."""
    dtype: str
    """Empty if it is not an image."""
    channels: int = 1
    form: Form = Form.PLAIN
    tallies: int = 0
    """The sums for each draw that it needs."""
    kind: str = ""


def _counter(name: str, kind: str = "counter") -> Output:
    return Output(name, (name,), "int32", kind=kind)


def _surface(name: str, channels: int = 1) -> Output:
    return Output(name, (name,), "float32", channels, kind="surface")


_DECLARED = (
    _counter("depth_complexity"),
    _counter("overdraw"),
    _counter("discarded"),
    _counter("quad_overdraw", "quad counter"),
    _counter("hiz_overdraw"),
    _counter("hiz_quad_overdraw", "quad counter"),
    _counter("shading_cost", "quad counter"),
    Output("sample_overdraw", ("sample_overdraw",), "float32", form=Form.SAMPLE_SHARE, kind="counter"),
    Output("quad_occupancy", ("overdraw", "quad_overdraw"), "float32", 1, Form.OCCUPANCY, TALLY | OCCUPANCY_TALLY),
    Output("depth", ("depth",), "float32", form=Form.DEPTH),
    Output("linear_depth", ("depth", "object_id"), "float32", form=Form.DISTANCE),
    Output("hiz", ("depth",), "", form=Form.PYRAMID),
    Output("stencil", ("stencil",), "uint8", form=Form.BYTES),
    Output("object_id", ("object_id",), "int32"),
    Output("triangle_id", ("triangle_id",), "int32"),
    Output("mask", ("object_id",), "bool", form=Form.MASK),
    Output("color", ("color",), "uint8", 4),
    Output("linear_color", ("linear_color",), "float32", 4),
    Output("albedo", ("albedo",), "uint8", 4, kind="surface"),
    _surface("position", 3),
    _surface("normal", 3),
    _surface("view_normal", 3),
    _surface("uv", 2),
    _surface("barycentric", 3),
    _surface("mip_level"),
    _surface("triangle_size"),
    _surface("wireframe"),
    Output("objects", ("object_id",), "", form=Form.TABLE, tallies=TALLY | HIZ_TALLY),
    Output("draw_calls", (), "", form=Form.TABLE, tallies=TALLY | HIZ_TALLY),
)
DECLARED = {output.name: output for output in _DECLARED}

OUTPUTS = tuple(DECLARED)
COUNTERS = tuple(output.name for output in _DECLARED if output.kind.endswith("counter"))
"""Those that `Frame.stats` summarizes."""
QUAD_COUNTERS = tuple(output.name for output in _DECLARED if output.kind == "quad counter")
TABLES = tuple(output.name for output in _DECLARED if output.form is Form.TABLE)
COLORS = ("color", "linear_color")
SURFACE_OUTPUTS = tuple(output.name for output in _DECLARED if output.kind == "surface")
"""What describes the triangle that `triangle_id` names."""


def output_names(outputs: str | Iterable[str] | None) -> tuple[str, ...]:
    """The checked names in the `outputs` argument of a render, each once."""
    if outputs is None:
        return ("color",)
    if not isinstance(outputs, Iterable):
        raise InvalidArgument(f"outputs must be a list of names, not {outputs!r}")
    names = [outputs] if isinstance(outputs, str) else outputs
    return tuple(dict.fromkeys(arguments.choice(name, "output", OUTPUTS) for name in names))
