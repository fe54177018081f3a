"""What `bench` returns."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from taichi_raster.benchmarks import compare, plots, records, text
from taichi_raster.errors import InvalidArgument, WriteError
from taichi_raster.output.files import check_writable, write_file
from taichi_raster.text import counted

_SUFFIXES = (".json", ".csv", ".png", ".svg", ".pdf")


class SpreadWarning(UserWarning):
    """A case's samples lie too far apart for their median to be trusted."""


def check_path(path: str | os.PathLike[str]) -> str:
    """The format that `path` asks for, if it can be written."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in _SUFFIXES:
        raise WriteError(f"cannot write {path}: results must end in one of {', '.join(_SUFFIXES)}")
    check_writable(Path(path))
    return Path(path).suffix[1:].lower()


class Benchmark:
    """The results of one study, or of several. `bench` and `load` make one; `docs/benchmarks.md` explains it."""

    def __init__(self, runs: list[records.Run]) -> None:
        self._runs = runs

    @staticmethod
    def load(*paths: str | os.PathLike[str]) -> Benchmark:
        """Saved results, as one comparison. Their exact outputs are checked against each other."""
        if not paths:
            raise InvalidArgument("name at least one file of results")
        return Benchmark(compare.merged([run for path in paths for run in records.read(path)]))

    def __repr__(self) -> str:
        return f"<Benchmark of {counted(len(self.rows), 'case')} in {counted(len(self._runs), 'run')}>"

    def __str__(self) -> str:
        return self.table()

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A JSON-ready mapping for each case, with its medians. `pandas.DataFrame` takes the list."""
        return compare.rows(self._runs)

    @property
    def ratios(self) -> list[dict[str, Any]]:
        """For each peer, contender, job and size: the geometric mean and the least of its speed-ups."""
        return compare.ratios(self.rows)

    @property
    def passed(self) -> bool:
        """Whether no case's outputs differ from the reference's."""
        return all(case.status != "differs" for run in self._runs for case in run.cases)

    @property
    def warnings(self) -> list[str]:
        """A line for each case whose spread is too wide to trust."""
        return text.warnings(self.rows)

    def table(self, *, stages: bool = False) -> str:
        """stages: also list where each case's time goes."""
        return text.report(self.rows, stages=stages)

    def to_json(self) -> str:
        return records.to_json(self._runs)

    def to_csv(self) -> str:
        return text.to_csv(self.rows)

    def save(self, path: str | os.PathLike[str]) -> None:
        """By its suffix: JSON with every sample, CSV, or plots as PNG, SVG or PDF."""
        format = check_path(path)
        if format in ("json", "csv"):
            write_file(path, (self.to_json() if format == "json" else self.to_csv()).encode())
        else:
            write_file(path, plots.plot(self.rows, format))
