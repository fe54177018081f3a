"""Options and fixtures that all tests share."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from taichi_raster.backend import adapters
from taichi_raster.errors import BackendUnavailable

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--backend", default=None, help="run the suite on this backend, such as cuda or vulkan:1")
    parser.addoption("--assets", default=os.environ.get("TAICHI_RASTER_ASSETS"), help="the folder of real models")
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and not hasattr(report, "wasxfail") and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"skipped under --no-skips: {report.longrepr}"
    return report


def pytest_configure(config):
    os.environ["TAICHI_RASTER_BACKEND"] = config.getoption("--backend") or "cpu"


def pytest_collection_modifyitems(items):
    """Tests on the other backend go last: each change of backend restarts Taichi, and traces every kernel again."""
    items.sort(
        key=lambda item: getattr(item, "callspec", None) is not None and item.callspec.params.get("backend") == "other"
    )


@pytest.fixture(scope="session")
def other_backend():
    """What results are compared with: Vulkan, or the CPU if --backend has moved the suite elsewhere."""
    name = "vulkan" if os.environ["TAICHI_RASTER_BACKEND"] == "cpu" else "cpu"
    try:
        adapters.find(adapters.parse(name)[0])
    except BackendUnavailable as error:
        pytest.skip(str(error))
    return name


@pytest.fixture(params=["main", "other"])
def backend(request):
    """Runs a test on the suite's backend, and again on the other one."""
    return os.environ["TAICHI_RASTER_BACKEND"] if request.param == "main" else request.getfixturevalue("other_backend")


@pytest.fixture(scope="session")
def assets(pytestconfig):
    """The folder of real models."""
    folder = pytestconfig.getoption("--assets")
    if not folder or not Path(folder, "SOURCES.md").is_file():
        pytest.skip("the real models are missing: name their folder with --assets=FOLDER or TAICHI_RASTER_ASSETS")
    return Path(folder).resolve()
