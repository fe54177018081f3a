"""The `taichi-raster` command: one module for each of its commands, and here what they share.

The modules import the library inside their functions, so that `--help` loads neither NumPy nor Taichi.
"""

import io
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from taichi_raster._version import __version__
from taichi_raster.cli import terminal
from taichi_raster.cli.analyze import analyze
from taichi_raster.cli.bench import bench
from taichi_raster.cli.caps import caps
from taichi_raster.cli.culling import culling
from taichi_raster.cli.diff import diff
from taichi_raster.cli.info import info
from taichi_raster.cli.optimize import optimize
from taichi_raster.cli.pick import pick
from taichi_raster.cli.precision import precision
from taichi_raster.cli.pvs import pvs
from taichi_raster.cli.render import render
from taichi_raster.cli.scan import scan
from taichi_raster.cli.view import view
from taichi_raster.errors import Error, SceneWarning

PROGRAM = "taichi-raster"
BAD_INPUT = 2

app = typer.Typer(
    add_completion=False, pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]}
)
for _command in (render, view, analyze, scan, optimize, diff, info, pick, culling, pvs, precision, bench, caps):
    app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"{PROGRAM} {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """See where a frame's pixel work goes. Try: taichi-raster render builtin:city -o city.png --view overdraw"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. Whatever a user can cause is one line on standard error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Passing the arguments keeps Typer from expanding patterns such as `--count 'tree*'` to files on Windows.
    arguments = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    with warnings.catch_warnings():
        warnings.simplefilter("always", SceneWarning)
        warnings.showwarning = lambda message, *_, **__: terminal.report("warning", str(message))
        try:
            return int(app(arguments, prog_name=PROGRAM, standalone_mode=False) or 0)
        except typer.TyperException as error:
            terminal.report("error", error.format_message())
        except Error as error:
            terminal.report("error", str(error))
        except MemoryError:
            terminal.report("error", "there is not enough memory: try a smaller --size or scene")
    return BAD_INPUT
