"""Running a program of `runtime_programs.py` in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture
def start_program():
    """Starts a program, and gives a function that waits for it to succeed without a word on standard output."""
    children = []

    def start(name, *arguments, **variables):
        command = [sys.executable, Path(__file__).with_name("runtime_programs.py"), name, *map(str, arguments)]
        variables = os.environ | {"TI_SKIP_VERSION_CHECK": "ON"} | {key: str(value) for key, value in variables.items()}
        child = subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        children.append(child)

        def finish():
            out, err = child.communicate(timeout=300)
            assert child.returncode == 0, err
            assert out == "" and err.endswith("finished\n")

        return finish

    yield start
    for child in children:
        child.kill()


@pytest.fixture
def run_program(start_program):
    return lambda *arguments, **variables: start_program(*arguments, **variables)()
