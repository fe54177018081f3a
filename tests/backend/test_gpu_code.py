"""Every kernel is valid SPIR-V and valid PTX. This shows that they compile for a GPU, not that they work on one."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import export_kernels
import pytest

import taichi_raster
from taichi_raster.backend import adapters
from taichi_raster.backend.importing import ti

STAND_IN = Path(__file__).with_name("libcuda_stand_in.c")
PTXAS_FIGURES = (r"Used (\d+) registers", r"(\d+) bytes spill stores")
WITH_EVERY_FEATURE = ("draw_tiled_2", "draw_atomic_1", "shade_2", "trace_pixel_2")


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def complaints(*command, **options):
    child = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    return f"exit code {child.returncode}: {child.stdout}{child.stderr}" if child.returncode else ""


def kernel_of(file):
    return re.match(r"\w+?(?=_[0-9])", file.name)[0]


def exported(backend, folder, pattern, **variables):
    """The files that the kernels compile to."""
    variables = os.environ | {"TI_OFFLINE_CACHE": "0", **variables}
    assert not complaints(sys.executable, export_kernels.__file__, backend, cwd=folder, env=variables)
    files = sorted(folder.glob(pattern))
    assert {kernel_of(file) for file in files} == {kernel.name for kernel in export_kernels.gpu_kernels()}
    return files


def build_stand_in(compiler, folder):
    """Taichi refuses a driver that lacks any function that it names, so the names are taken from its library."""
    named = set(re.findall(rb"\0(cu[A-Z]\w+)(?=\0)", Path(ti._lib.core.__file__).read_bytes()))
    source = STAND_IN.read_text()
    others = sorted({name.decode() for name in named} - set(re.findall(r"int (cu\w+)\(", source)))
    source += "".join(f"int {name}(void) {{ return SUCCESS; }}\n" for name in others)
    assert not complaints(compiler, "-shared", "-fPIC", "-x", "c", "-o", folder / "libcuda.so", "-", input=source)


def test_no_kernel_is_overlooked():
    sources = [path.read_text(encoding="utf-8") for path in Path(taichi_raster.__file__).parent.rglob("*.py")]
    declared = [name for source in sources for name in re.findall(r"@(?:ti\.)?kernel(?:\(.*\))?\s+def (\w+)", source)]
    assert "draw_blocks" in declared
    assert [kernel.name for kernel in export_kernels.all_kernels()] == sorted(declared)


def test_every_kernel_is_valid_spirv(tmp_path):
    validator = tool("spirv-val")
    if isinstance(reason := adapters.probe("vulkan"), str):
        pytest.skip(reason)
    files = exported("vulkan", tmp_path, "*.spv")
    faults = {file.name: complaints(validator, "--target-env", "vulkan1.2", file) for file in files}
    assert not {name: fault for name, fault in faults.items() if fault}


@pytest.mark.skipif(sys.platform != "linux", reason="the stand-in for NVIDIA's driver is a Linux library")
def test_every_kernel_assembles_as_ptx_and_ordinary_ones_spill_nothing(tmp_path):
    assembler = tool("ptxas")
    build_stand_in(tool("gcc"), tmp_path)
    files = exported("cuda", tmp_path, "*.ptx", LD_LIBRARY_PATH=str(tmp_path))
    assert all(".entry " + kernel_of(file) in file.read_text() for file in files)
    for file in files:
        command = [assembler, "-arch=sm_75", "--verbose", file, "-o", file.with_suffix(".cubin")]
        child = subprocess.run(command, capture_output=True, text=True, check=False)
        assert child.returncode == 0, f"{file.name}: {child.stderr}"
        registers, spilled = (max(map(int, re.findall(figure, child.stderr))) for figure in PTXAS_FIGURES)
        variant = file.stem.rpartition("_")[0]
        print(f"{variant}: {registers} registers, {spilled} bytes spilled")
        assert not spilled or variant in WITH_EVERY_FEATURE
