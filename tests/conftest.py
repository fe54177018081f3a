"""Options and fixtures that all tests share."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from taichi_raster.backend import adapters, debug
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
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and not hasattr(report, "wasxfail") and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"skipped under --no-skips: {report.longrepr}"
    if report.passed and call.when == "call" and "Validation Error" in report.capstdout:
        report.outcome, report.longrepr = "failed", "Vulkan's validation layer found an error: see the captured output"
    return report


def pytest_configure(config):
    os.environ["TAICHI_RASTER_BACKEND"] = config.getoption("--backend") or "cpu"


def suite_runs_gpu_code():
    return os.environ["TAICHI_RASTER_BACKEND"] != "cpu" or debug.from_environment().gpu_code


def needs_other_backend(item):
    is_other = getattr(item, "callspec", None) is not None and item.callspec.params.get("backend") == "other"
    return (
        is_other or "other_backend" in item.fixturenames or ("gpu" in item.fixturenames and not suite_runs_gpu_code())
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests on the other backend go last: each change of backend restarts Taichi, and traces every kernel again."""
    for item in filter(needs_other_backend, items):
        item.add_marker("other_backend")
    items.sort(key=needs_other_backend)


@pytest.fixture(autouse=True, scope="session")
def launches_that_any_gpu_allows():
    """Every launch of a GPU's kernel, in whichever test, binds no buffer twice, and no more than its device can."""
    from taichi_raster.backend.device import Device

    run = Device.run

    def checked(device, kernel, *arguments):
        if not device.is_host:
            given = [value for value in kernel.leaves_of(arguments) if hasattr(value, "bind")]
            used = [id(getattr(value, "ndarray", value)) for value in given if value is not device.unused]
            assert len(set(used)) == len(used), f"{kernel.name} has a buffer under two bindings, which is undefined"
            assert len(given) < (device.adapter.max_buffers or 31), f"{kernel.name} binds {len(given)} buffers"
        run(device, kernel, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Device, "run", checked)
        yield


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


@pytest.fixture
def gpu(request):
    """A backend that runs the GPU's code: the suite's if it does, and else the other one."""
    return os.environ["TAICHI_RASTER_BACKEND"] if suite_runs_gpu_code() else request.getfixturevalue("other_backend")


@pytest.fixture(scope="session")
def assets(pytestconfig):
    """The folder of real models."""
    folder = pytestconfig.getoption("--assets")
    if not folder or not Path(folder, "SOURCES.md").is_file():
        pytest.skip("the real models are missing: name their folder with --assets=FOLDER or TAICHI_RASTER_ASSETS")
    return Path(folder).resolve()
