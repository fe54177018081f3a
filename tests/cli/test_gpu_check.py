"""scripts/gpu-check, with small commands of our own for its steps."""

import importlib.util
import json
import sys
from pathlib import Path

import pytest

from taichi_raster.backend.adapters import Adapter

GPU = Adapter("cpu", 0, "stand-in")


@pytest.fixture
def script(tmp_path, monkeypatch):
    spec = importlib.util.spec_from_file_location("gpu_check", Path(__file__).parents[2] / "scripts" / "_gpu_check.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    monkeypatch.chdir(tmp_path)
    return module


def test_it_goes_on_past_a_crash_a_hang_and_a_failed_test(script, tmp_path):
    Path("crash.py").write_text(f"import os; print({str(Path.home())!r}, flush=True); os.abort()")
    Path("hang.py").write_text("import time; time.sleep(600)")
    Path("conftest.py").write_text("def pytest_addoption(parser): parser.addoption('--backend')")
    Path("test_two.py").write_text("def test_good(): pass\ndef test_bad(): assert 1 + 1 == 3, 'wrong pixel'")
    steps = [
        script.Step("crash", 1, ["crash"], lambda printed: (json.loads(printed), "")),
        script.Step("hang", 0.0001, ["hang"], lambda _: ({}, "")),
        script._tests("tests", 1, GPU, ("test_two.py",), tmp_path / "tests.xml"),
        script.Step("last", 1, ["platform"], lambda printed: ({"system": printed}, "")),
    ]
    assert not script.check([GPU], steps, 10, tmp_path / "results.json")
    crash, hang, tests, last = json.loads((tmp_path / "results.json").read_text())["steps"]
    assert [step["status"] for step in (crash, hang, tests, last)] == ["failed", "out of time", "failed", "passed"]
    assert crash["output"].startswith("~") and last["system"]
    assert (tests["passed"], tests["failed"]) == (1, 1) and "wrong pixel" in tests["failures"]["test_two::test_bad"]


def test_every_test_that_it_names_exists(script):
    assert all(Path(__file__).parents[2].joinpath(path).exists() for path in (*script.EXACT_TESTS, *script.OTHER_TESTS))


def test_without_a_gpu_it_says_so(script, monkeypatch, capsys):
    monkeypatch.setattr(script.adapters, "candidates", lambda _: [Adapter("cpu", 0, "cpu", software=True)])
    monkeypatch.setattr(sys, "argv", ["gpu-check"])
    assert script.main() == 2
    assert "this machine has no GPU" in capsys.readouterr().err
