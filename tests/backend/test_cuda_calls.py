"""What frames ask of NVIDIA's driver, counted on a stand-in. `-rP` prints the figures."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import stand_in

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the stand-in for NVIDIA's driver is a Linux library")
IMAGE_BYTES = 4 * 1920 * 1080


def test_a_frame_stays_on_the_device(tmp_path, pytestconfig):
    stand_in.build(tmp_path)
    assets = pytestconfig.getoption("--assets")
    models = [Path(assets, "scenes/bistro/bistro.gltf").resolve()] if assets else []
    variables = os.environ | {"LD_LIBRARY_PATH": str(tmp_path), "TAICHI_RASTER_CACHE": str(tmp_path)}
    variables.pop("TAICHI_RASTER_DEBUG", None)
    command = [sys.executable, Path(__file__).with_name("cuda_calls.py"), *models]
    costs = json.loads(subprocess.run(command, cwd=tmp_path, env=variables, stdout=subprocess.PIPE, check=True).stdout)
    for job, cost in (costs["frames"] | costs).items():
        print(f"{job}: {cost}" if job != "frames" else "")

    for job, cost in [*costs["frames"].items(), ("atomic", costs["atomic"])]:
        assert 5 < cost["launches"] <= 12 and cost["waits"] <= 3, job
        assert 0 < cost["bytes_up"] + cost["bytes_down"] <= 500_000, job
    assert costs["stats"]["bytes_down"] < IMAGE_BYTES / 50
    assert [(cost["copies_down"], cost["bytes_down"]) for cost in costs["reads"]] == [(1, IMAGE_BYTES)] * 2 + [(0, 0)]
    assert costs["device"]["waits"] == costs["device"]["bytes_down"] == 0 and costs["device"]["bytes_up"] < 1000
    assert costs["tensor"] == [True, 2, [1080, 1920], 32], "DLPack's CUDA is device type 2"
    assert costs["copies_arrive"]
    for source, cost in costs["vertices"].items():
        assert cost["launches"] > 9 and cost["bytes_up"] + cost["bytes_down"] < 20_000, source
