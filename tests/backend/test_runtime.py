"""Starting, joining, restarting and sharing Taichi. The checks are in `runtime_programs.py`."""

import os

import pytest

from taichi_raster.backend import adapters


def test_importing_starts_and_prints_nothing(run_program):
    run_program("importing")


def test_without_libx11_the_error_says_what_to_install(run_program):
    run_program("without_libx11")


def test_a_missing_backend_is_an_error_whatever_taichi_would_fall_back_to(run_program, tmp_path):
    nothing = tmp_path / "no_driver.json"
    run_program("unavailable", TI_ARCH="opengl", VK_ICD_FILENAMES=nothing, VK_DRIVER_FILES=nothing)


def test_we_join_the_users_runtime_and_leave_its_settings(run_program):
    run_program("user_first")


def test_renderers_and_frames_outlive_the_users_reset(run_program):
    run_program("user_last")


def test_renderers_and_frames_outlive_a_change_of_backend(run_program):
    if isinstance(reason := adapters.probe("vulkan"), str):
        pytest.skip(reason)
    run_program("restarts")


def test_taichi_serves_one_thread_at_a_time(run_program):
    run_program("threads")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_child_works_or_is_refused(run_program):
    run_program("forks")


def test_processes_share_a_cache_despite_a_stale_lock_and_damage(start_program, run_program, tmp_path):
    kernels = tmp_path / "kernels"
    kernels.mkdir()
    (kernels / "ticache.lock").touch()
    os.utime(kernels / "ticache.lock", (0, 0))
    for finish in [start_program("one_kernel", TAICHI_RASTER_CACHE=tmp_path) for _ in range(3)]:
        finish()
    assert not list(kernels.glob("*.lock"))
    [cached] = kernels.glob("*.tic")

    cached.write_bytes(cached.read_bytes()[:100])
    run_program("one_kernel", TAICHI_RASTER_CACHE=tmp_path)


def test_a_cache_folder_that_cannot_be_made_is_done_without(run_program, tmp_path):
    (tmp_path / "file").touch()
    run_program("one_kernel", TAICHI_RASTER_CACHE=tmp_path / "file" / "cache", HOME=tmp_path)
    assert not list(tmp_path.rglob("*.tic"))
