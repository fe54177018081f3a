"""Budgets such as `quad_overdraw.mean<=3` or `tree*:lanes.wasted<=5000`, held against the worst view."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from taichi_raster.analysis.gate import first_of
from taichi_raster.analysis.lanes import COUNTERS, EXTRAS, LANES, TRIANGLES
from taichi_raster.analysis.rows import Rows
from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument, unknown
from taichi_raster.frame import Frame
from taichi_raster.scene.scene import Scene
from taichi_raster.text import printable

if TYPE_CHECKING:
    from taichi_raster.analysis.lanes import Reading

_SYNTAX = re.compile(r"(?:(?P<pattern>.+):)?\s*(?P<figure>[\w.]+)\s*(?P<sign><=|>=|<|>)(?P<limit>[^:<>]+)", re.DOTALL)
_SIGNS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    "<": operator.lt,
    ">=": operator.ge,
    ">": operator.gt,
}
_BLAMED = 3
_COUNTERS = (*COUNTERS, "shading_cost")
_FRAME_FIGURES = (
    *(f"{counter}.{summary}" for counter in _COUNTERS for summary in ("mean", "p95", "max", "total")),
    *("quad_overdraw.quads", "hiz_quad_overdraw.quads", "covered_pixels", "objects_drawn", *TRIANGLES),
)
FIGURES = (
    "lanes_per_pixel",
    *(f"{kind}.{part}" for kind in ("lanes_per_pixel", "lanes") for part in LANES),
    *("visible_pixels", "pixels_per_triangle", *_FRAME_FIGURES),
    *("cost.total", "cost.wasted", "cost_per_pixel", "empty_share", *EXTRAS),
)
_TALLY_OF = {
    "depth_complexity": "fragments",
    "overdraw": "shaded",
    "discarded": "lanes.discarded",
    "quad_overdraw": "quads",
    "hiz_overdraw": "hiz_fragments",
    "hiz_quad_overdraw": "hiz_quads",
    "covered_pixels": "fragments",
    "objects_drawn": "triangles_rasterized",
    "pixels_per_triangle": "triangles_rasterized",
    **{name: name for name in TRIANGLES},
}


@dataclass(frozen=True)
class Budget:
    text: str
    pattern: str | None
    figure: str
    sign: str
    limit: float

    @property
    def is_ratio(self) -> bool:
        """Such a figure means nothing where no pixel is covered."""
        return "_per_" in self.figure or self.figure.endswith((".mean", ".p95", "_share"))

    def holds(self, value: float) -> bool:
        return bool(_SIGNS[self.sign](value, self.limit))

    def badness(self, value: float) -> float:
        return value if "<" in self.sign else -value


def _parse(text: str) -> Budget:
    match = _SYNTAX.fullmatch(text) if isinstance(text, str) else None
    if not match:
        raise InvalidArgument(
            f"a budget must look like 'quad_overdraw.mean<=3' or 'tree*:lanes.wasted<=5000', in quotes, not {text!r}"
        )
    if match["figure"] not in FIGURES:
        raise unknown("budget figure", match["figure"], FIGURES)
    try:
        limit = float(match["limit"])
    except ValueError:
        limit = math.nan
    if not math.isfinite(limit):
        raise InvalidArgument(f"the limit of budget {text!r} must be a finite number")
    figure = "lanes_per_pixel.total" if match["figure"] == "lanes_per_pixel" else match["figure"]
    return Budget(text, match["pattern"], figure, match["sign"], limit)


def parse(texts: str | Iterable[str]) -> list[Budget]:
    if isinstance(texts, str) or not isinstance(texts, Iterable):
        texts = [texts]
    return list(dict.fromkeys(map(_parse, texts)))


def _look_up(figures: Mapping[str, Any], figure: str) -> float:
    name, _, part = figure.partition(".")
    value: float = figures[name][part] if part else figures[name]
    return value


def _empty(columns: Mapping[str, Array]) -> Array:
    return np.asarray(columns["lanes.discarded"] + columns["transparent_lanes"])


def _from_columns(columns: Mapping[str, Array], figure: str) -> Array | None:
    """The figure for each row, unless it takes an image to tell."""
    name, _, part = figure.partition(".")
    if name == "lanes_per_pixel":
        return np.asarray(columns[f"lanes.{part}"] / np.maximum(columns["lanes.visible"], 1))
    if name == "cost_per_pixel":
        return np.asarray(columns["cost.total"] / np.maximum(columns["lanes.visible"], 1))
    if name == "empty_share":
        return np.asarray(_empty(columns) / np.maximum(columns["shaded"], 1))
    if name == "pixels_per_triangle":
        return np.asarray(columns["fragments"] / np.maximum(columns["triangles_rasterized"], 1))
    return columns.get("lanes.visible" if name == "visible_pixels" else figure)


def _shares(figure: str, columns: Mapping[str, Array]) -> Array:
    """What each row adds to a figure, beyond the one lane that each of its visible pixels needs."""
    name, _, part = figure.partition(".")
    if name in _TALLY_OF:
        amounts = columns.get(_TALLY_OF[name], columns["triangles_rasterized"]) * (4 if "quad" in name else 1)
        excess = amounts - columns["lanes.visible"]
        return np.maximum(excess, 0) if name in COUNTERS and name != "discarded" and excess.max() > 0 else amounts
    if name in (*EXTRAS, "empty_share"):
        return columns[name] if name in EXTRAS else _empty(columns)
    kind, part = ("cost", part if name == "cost" else "total") if "cost" in name else ("lanes", part or "visible")
    return columns[f"{kind}.wasted" if part == "total" and columns[f"{kind}.wasted"].any() else f"{kind}.{part}"]


class _Blame(NamedTuple):
    worst: Sequence[dict[str, Any]] = ()
    among: int = 0
    """How many are to blame in all."""


def _blame(figure: str, columns: Mapping[str, Array], paths: Sequence[str]) -> _Blame:
    amounts = _shares(figure, columns)
    worst = np.argsort(-amounts, kind="stable")[:_BLAMED]
    named = [{"path": paths[i], "share": int(amounts[i]) / int(amounts.sum())} for i in worst if amounts[i] > 0]
    return _Blame(named, int(np.count_nonzero(amounts > 0)))


def _verdict(budget: Budget, value: float, view: str, blame: _Blame) -> dict[str, Any]:
    passed = budget.holds(value)
    worst, among = _Blame() if passed else blame
    described = {"budget": budget.text, "figure": budget.figure, "limit": budget.limit}
    return described | {"passed": passed, "value": value, "view": view, "blame": list(worst), "blamed": among}


def _of_view(reading: Reading, figure: str) -> float:
    if figure.startswith("shading_cost"):
        return _look_up(reading.render(reading.pipeline, ["objects", "shading_cost"]).stats, figure)
    if figure in _FRAME_FIGURES:
        return _look_up(reading.frame.stats, figure)
    totals = _from_columns({name: column.sum(keepdims=True) for name, column in reading.columns.items()}, figure)
    assert totals is not None
    value: float = totals.item()
    return value


class Audit:
    """One budget, through the views of an analysis."""

    def __init__(self, budget: Budget, scene: Scene, rows: Rows) -> None:
        """Without a pattern, the blame goes to `rows`."""
        self._budget, self._rows = budget, rows
        self._objects = None if budget.pattern is None else scene.find(budget.pattern)
        self._worst: dict[str, Any] | None = None
        self._covered = False
        self._views = 0
        self._failures: dict[int, float] = {}
        """The badness of each view that failed, by its number."""

    def _object_values(self, reading: Reading, objects: Sequence[int]) -> dict[int, float]:
        figure, fragments = self._budget.figure, reading.columns["fragments"]
        objects = [index for index in objects if fragments[index] or not self._budget.is_ratio]
        if (column := _from_columns(reading.columns, figure)) is not None:
            return dict(zip(objects, column[objects].tolist(), strict=True))
        if figure == "objects_drawn":
            return {index: int(reading.frame.objects["drawn"][index]) for index in objects}
        outputs = ["objects", *{figure.partition(".")[0]}.intersection(_COUNTERS)]
        return {
            index: _look_up(reading.render(reading.pipeline, outputs, [index]).stats, figure) if fragments[index] else 0
            for index in objects
        }

    def _judge(self, reading: Reading) -> dict[str, Any] | None:
        budget, columns, view = self._budget, reading.columns, reading.station.name
        covered = bool(columns["fragments"][self._objects or slice(None)].any())
        self._covered |= covered
        if budget.is_ratio and not covered:
            return None
        if self._objects is None:
            value, rows = _of_view(reading, budget.figure), self._rows
            blame = _Blame() if budget.holds(value) else _blame(budget.figure, reading.columns_of(rows), rows.paths)
            return _verdict(budget, value, view, blame)
        ranked = sorted(self._object_values(reading, self._objects).items(), key=lambda item: -budget.badness(item[1]))
        paths = reading.frame.objects["path"]
        over = [item for item in ranked if not budget.holds(item[1])]
        named = [{"path": paths[index], "value": value} for index, value in over[:_BLAMED]]
        return _verdict(budget, ranked[0][1], view, _Blame(named, len(over)))

    def add(self, reading: Reading) -> float:
        """Returns a number that is larger for a worse view."""
        verdict, badness = self._judge(reading), self._budget.badness
        if verdict and (self._worst is None or badness(verdict["value"]) > badness(self._worst["value"])):
            self._worst = verdict
        if verdict and not verdict["passed"]:
            self._failures[self._views] = badness(verdict["value"])
        self._views += 1
        return badness(verdict["value"]) if verdict else -math.inf

    @property
    def failed_views(self) -> list[int]:
        """Worst first, by the order in which they were added."""
        return sorted(self._failures, key=self._failures.__getitem__, reverse=True)

    def verdict(self, losses: Sequence[str]) -> dict[str, Any]:
        """JSON-ready, for the worst view."""
        if self._worst is None or (self._worst["passed"] and not self._covered):
            raise InvalidArgument(
                f"budget {self._budget.text!r} cannot be checked: its objects cover no pixel in any view"
            )
        return self._worst | {"complete": not losses}


def check_frame(frame: Frame, budget: Budget) -> dict[str, Any]:
    """A verdict from a frame's own statistics."""
    if budget.pattern is not None or budget.figure not in _FRAME_FIGURES:
        raise InvalidArgument(f"budget {budget.text!r} takes further renders: give the scene instead of a frame")
    name = budget.figure.partition(".")[0]
    if name in _COUNTERS or "covered_pixels" not in frame.stats:
        frame[name if name in _COUNTERS else "depth_complexity"]  # raises, and says how to ask for it
    if not frame.stats["covered_pixels"]:
        raise InvalidArgument(f"budget {budget.text!r} cannot be checked: the frame covers no pixel")
    blame = _Blame()
    if "objects" in frame and name in _TALLY_OF:
        table = frame.objects
        columns = {**table, "lanes.visible": table["visible_pixels"], "lanes.discarded": table["discarded"]}
        blame = _blame(budget.figure, columns, table["path"].tolist())
    return _verdict(budget, _look_up(frame.stats, budget.figure), "the frame", blame)


def _shown(value: float, limit: float) -> str:
    """With the digits that it takes to tell the value from the limit."""
    if isinstance(value, int):
        return f"{value:,}"
    return next((f"{value:,.{n}f}" for n in range(2, 12) if round(value, n) != round(limit, n)), f"{value:,.2f}")


class Piece(NamedTuple):
    """A part of a verdict's line, and what it names."""

    text: str
    names: Literal["", "pattern", "view", "path"] = ""
    name: str = ""


def pieces(verdict: Mapping[str, Any], losses: Sequence[str] = ()) -> Iterator[Piece]:
    """Of one line: the budget, the figure, the view, and the objects most to blame."""
    limit, outcome, blame = verdict["limit"], "met" if verdict["passed"] else "FAILED", verdict["blame"]
    outcome += ", but INCOMPLETE" * bool(losses)
    yield Piece(f"budget {verdict['budget']} {outcome}: {verdict['figure']} is {_shown(verdict['value'], limit)} in ")
    yield Piece(verdict["view"], "view", verdict["view"])
    for place, each in enumerate(blame):
        yield Piece(", " if place else "; most to blame: ")
        yield Piece(each["path"], "path", each["path"])
        yield Piece(f" ({_shown(each['value'], limit) if 'value' in each else format(each['share'], '.0%')})")
    if more := verdict.get("blamed", len(blame)) - len(blame):
        pattern = _parse(verdict["budget"]).pattern
        yield Piece(", and ")
        yield Piece(f"{more:,} more over the limit", "pattern", pattern) if pattern else Piece(f"{more:,} more")
    if losses:
        yield Piece(f"; {first_of(losses)}")


def describe(verdict: Mapping[str, Any], losses: Sequence[str] = ()) -> str:
    return printable("".join(piece.text for piece in pieces(verdict, losses)))


def outcome_of(verdict: Mapping[str, Any], losses: Sequence[str]) -> str:
    """Its class in a page."""
    return "failed" if not verdict["passed"] else "warning" if losses else "met"


def listed(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    """For a page: the outcome and the line of each verdict."""
    return [(outcome_of(each, result["losses"]), describe(each, result["losses"])) for each in result["budgets"]]
