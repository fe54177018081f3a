"""Building the stand-in for NVIDIA's driver."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from taichi_raster.backend.importing import ti


def build(folder):
    """Taichi refuses a driver that lacks any function that it names, so the names are taken from its library."""
    compiler = shutil.which("gcc") or pytest.skip("gcc is not installed")
    named = set(re.findall(rb"\0(cu[A-Z]\w+)(?=\0)", Path(ti._lib.core.__file__).read_bytes()))
    source = Path(__file__).with_name("libcuda_stand_in.c").read_text()
    others = sorted({name.decode() for name in named} - set(re.findall(r"int (cu\w+)\(", source)))
    source += "".join(f"int {name}(void) {{ return SUCCESS; }}\n" for name in others)
    command = [compiler, "-shared", "-fPIC", "-x", "c", "-o", folder / "libcuda.so", "-"]
    subprocess.run(command, input=source, text=True, check=True)
