"""Many frames, and many renderers made and dropped, leave nothing behind."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from taichi_raster.backend import adapters

SLACK_BYTES = 16_000
"""For pools and tables that settle. Over 1,000 frames it is half of the smallest Python object a frame."""
OPCODE_CACHES = 200_000 if sys.version_info < (3, 11) else 0
"""Python 3.10 gives each function a cache at its 1,024th call."""


def test_frames_and_renderers_leak_nothing(backend):
    counts = ("1000", "100") if backend == "cpu" else ("40", "8")  # A software Vulkan driver is far slower.
    command = [sys.executable, Path(__file__).with_name("leak_census.py"), backend, *counts]
    grown = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    hoard = grown.pop("hoard")
    assert hoard["bytes"] > SLACK_BYTES and hoard["objects"] > 0 and hoard["device_buffers"] >= 2, "the census is blind"
    under_way = 0 if backend == "cpu" else 4  # A GPU's last frame may be waiting to be settled, or not.
    limits = {"bytes": SLACK_BYTES + OPCODE_CACHES, "objects": under_way, "device_buffers": 0, "threads": 0, "files": 0}
    assert {(job, name): more for job in grown for name, more in grown[job].items() if more > limits[name]} == {}


@pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's figure")
def test_vulkans_real_memory_does_not_grow():
    devices = adapters.probe("vulkan")
    software = [] if isinstance(devices, str) else [device for device in devices if device.software]
    if not software:
        pytest.skip("only a software driver's buffers count towards the process's memory")
    command = [sys.executable, Path(__file__).with_name("real_memory.py"), str(software[0])]
    grown = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    assert grown.pop("leak on purpose") > 15, "the measure is blind"
    assert {job: mib for job, mib in grown.items() if mib > 8} == {}
