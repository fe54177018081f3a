"""Every kernel is valid SPIR-V and valid PTX. This shows that they compile for a GPU, not that they work on one."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import export_kernels
import pytest
import spirv
import stand_in

import taichi_raster
from taichi_raster.backend import adapters

PTXAS_FIGURES = (r"Used (\d+) registers", r"(\d+) bytes spill stores")
MOST_SPILLED = {
    "shade_pixels_2": 96,
    "draw_blocks_2": 400,
    **dict.fromkeys(["draw_blocks_4", "set_up_marks_0", "set_up_marks_1"], 160),
    "shade_lit_pixels_0": 500,
    **dict.fromkeys(["draw_blocks_3", "draw_atomic_1", "shade_pixels_3"], 1500),
}
"""Bytes. For textures, the alpha test, points and lines, a lighting, and every feature at once. Others spill none."""
MOST_BUFFERS = 31
"""Metal's limit, and the least of any device that has 64-bit integers."""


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


def test_no_kernel_is_overlooked():
    sources = [path.read_text(encoding="utf-8") for path in Path(taichi_raster.__file__).parent.rglob("*.py")]
    declared = [name for source in sources for name in re.findall(r"@(?:ti\.)?kernel(?:\(.*\))?\s+def (\w+)", source)]
    assert "draw_blocks" in declared
    assert [kernel.name for kernel in export_kernels.all_kernels()] == sorted(declared)


def test_every_kernel_is_valid_spirv_with_few_buffers_and_no_alias(tmp_path):
    validator = tool("spirv-val")
    if isinstance(reason := adapters.probe("vulkan"), str):
        pytest.skip(reason)
    files = exported("vulkan", tmp_path, "*.spv")
    assert [bool(spirv.bound_twice(file)) for file in tmp_path.glob("faulty/*.spv")] == [True], "the check is blind"
    assert {file.name: twice for file in files if (twice := spirv.bound_twice(file))} == {}
    assert 10 < max(len(spirv.bindings(file)) for file in files) <= MOST_BUFFERS
    for file in files:
        spirv.drop_strides_of_local_arrays(file)
    faults = {file.name: complaints(validator, "--target-env", "vulkan1.2", file) for file in files}
    assert not {name: fault for name, fault in faults.items() if fault}


@pytest.mark.skipif(sys.platform != "linux", reason="the stand-in for NVIDIA's driver is a Linux library")
def test_every_kernel_is_one_launch_of_ptx_within_128_registers(tmp_path):
    assembler = tool("ptxas")
    stand_in.build(tmp_path)
    beyond = []
    for file in exported("cuda", tmp_path, "*.ptx", LD_LIBRARY_PATH=str(tmp_path)):
        assert re.findall(r"\.entry (\w+?)_kernel", file.read_text()) == [kernel_of(file)]
        command = [assembler, "-arch=sm_90", "--verbose", file, "-o", file.with_suffix(".cubin")]
        child = subprocess.run(command, capture_output=True, text=True, check=False)
        assert child.returncode == 0, f"{file.name}: {child.stderr}"
        registers, spilled = (max(map(int, re.findall(figure, child.stderr))) for figure in PTXAS_FIGURES)
        variant = file.stem.rpartition("_")[0]
        print(f"{variant}: {registers} registers, {spilled} bytes spilled")
        beyond += [variant] * (registers > 128 or spilled > MOST_SPILLED.get(variant, 0))
    assert not beyond
