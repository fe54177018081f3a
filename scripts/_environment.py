"""The virtual environment that `demo` and `test` share: `.venv` in the checkout.

This runs before anything is installed, and on Pythons that are too old for the project, so it keeps to plain syntax
and the standard library.
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
OLDEST, NEWEST = (3, 10), (3, 13)


def _fail(message):
    print("error: " + message, file=sys.stderr)
    sys.exit(2)


def _check_python():
    if not OLDEST <= sys.version_info[:2] <= NEWEST:
        oldest, newest, running = (".".join(map(str, version[:2])) for version in (OLDEST, NEWEST, sys.version_info))
        _fail(
            f"Taichi needs Python {oldest} to {newest}, and this is {running}: "
            f"run the script with one of those, as in `python{newest} {sys.argv[0]}`"
        )


def _has_pip():
    """False also for an environment that was left half made, or whose Python has gone."""
    try:
        return subprocess.run([str(PYTHON), "-m", "pip", "--version"], capture_output=True).returncode == 0
    except OSError:
        return False


def _create():
    if VENV.exists() and not (VENV / "pyvenv.cfg").exists() and (VENV.is_file() or any(VENV.iterdir())):
        _fail(f"{VENV} is in the way, and is not a virtual environment: move it")
    print(f"Making a virtual environment in {VENV}", file=sys.stderr)
    if subprocess.call([sys.executable, "-m", "venv", "--clear", str(VENV)], stdout=sys.stderr) == 0:
        return
    # Debian's Python cannot put pip into an environment without the python3-venv package. These tools bring their own.
    for tool, *options in (("uv", "venv", "--seed", "--allow-existing"), ("virtualenv",)):
        command = [tool, *options, "--python", sys.executable, str(VENV)]
        if shutil.which(tool) and subprocess.call(command, stdout=sys.stderr) == 0:
            return
    _fail(f"cannot make {VENV}: on Debian and Ubuntu install python3-venv, or put uv or virtualenv on the PATH")


def prepare(extra=""):
    """Make the environment, and install the project with `extra`, unless that is done for this pyproject.toml."""
    # The install is editable, so it also goes stale when the checkout moves.
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    stamp = VENV / f"installed-{extra or 'base'}.txt"
    if PYTHON.exists() and any(
        path.read_text() == wanted for path in VENV.glob(stamp.name if extra else "installed-*.txt")
    ):
        return
    _check_python()
    if not _has_pip():
        _create()
    print("Installing taichi-raster and what it needs", file=sys.stderr)
    install = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable"]
    if subprocess.call([*install, f".[{extra}]" if extra else "."], cwd=ROOT, stdout=sys.stderr) != 0:
        _fail("pip could not install the project: its messages are above")
    stamp.write_text(wanted)


def run_module(*arguments):
    """Run `python -m ...` in the environment, from the checkout, and return its exit code."""
    path = os.pathsep.join([str(PYTHON.parent), os.environ.get("PATH", os.defpath)])
    with subprocess.Popen([str(PYTHON), "-m", *arguments], cwd=ROOT, env=dict(os.environ, PATH=path)) as process:
        while True:
            try:
                return process.wait()
            except KeyboardInterrupt:
                pass  # The child got the same Ctrl-C, and is tidying up.
