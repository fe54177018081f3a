"""Messages, tables and progress. Text that reaches the terminal through here stays text."""

import contextlib
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

from taichi_raster.views.text import printable

_LINES_IN_A_LOG = 10


def report(kind: str, message: str) -> None:
    """One line on standard error."""
    print(f"{kind}: {printable(message)}", file=sys.stderr)


def say(message: str) -> None:
    """One line on standard output."""
    print(printable(message))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], *, right: Collection[str] = ()) -> None:
    """Aligned columns on standard output, with those named in `right` flush right.

    Rich's tables would wrap names that the user wants to copy, and take minutes over 100,000 objects.
    """
    from rich.cells import cell_len

    lines = [list(headings), *([printable(str(cell)) for cell in row] for row in rows)]
    widths = [min(60, max(map(cell_len, column))) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = []
        for heading, width, cell in zip(headings, widths, line, strict=True):
            padding = " " * (width - cell_len(cell))
            cells.append(padding + cell if heading in right else cell + padding)
        print("  ".join(cells).rstrip())


@contextlib.contextmanager
def progress(total: int) -> Iterator[Callable[[int], None]]:
    """A function to call with the number of frames done. It shows a bar on a terminal, and a few lines in a log."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = SpinnerColumn("line"), "{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("", total=total)

    def advance(done: int) -> None:
        if console.is_interactive:
            bar.update(task, completed=done, description="rendering" if done else "compiling kernels")
            bar.start()
        elif total > 1 and done and _LINES_IN_A_LOG * done % total < _LINES_IN_A_LOG:
            print(f"rendering {done}/{total}", file=sys.stderr)

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
