"""Real Dask clusters on the loopback interface."""

import contextlib
import os
import socket
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from taichi_raster import Error
from taichi_raster.shots import cluster
from taichi_raster.shots.cluster import Cluster
from taichi_raster.shots.record import render_shot

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")


def listening():
    addresses = set()
    for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
        with contextlib.suppress(psutil.Error):
            addresses |= {each.laddr for each in process.net_connections() if each.status == psutil.CONN_LISTEN}
    return addresses


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **options) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


def test_local_workers_give_the_same_bytes_and_listen_on_loopback_alone(folder, contents):
    before, during = listening(), set()
    render_shot(
        "walls.toml", "alone/a.mp4", frames=12, stats="alone/a.csv", progress=lambda *_: during.update(listening())
    )
    assert during == before
    render_shot(
        "walls.toml",
        "spread/a.mp4",
        frames=12,
        stats="spread/a.csv",
        workers=1,
        progress=lambda *_: during.update(listening()),
    )
    assert contents(folder / "spread") == contents(folder / "alone")
    assert {address.ip for address in during - before} == {"127.0.0.1"} and listening() == before


@pytest.mark.parametrize("ballast", [0, 200_000])
def test_each_worker_sets_up_once_and_works_on_one_thread(client, ballast):
    data = bytes(ballast)

    def work(state, item):
        return item + len(data), state, (os.getpid(), threading.get_ident())

    results = list(Cluster(scheduler=client.scheduler.address).map(work, range(30), setup=lambda: os.urandom(8)))
    items, states, threads = zip(*results, strict=True)
    assert items == tuple(range(ballast, ballast + 30))
    assert len(set(states)) == len(set(threads)) == len({process for process, _ in threads})


def test_a_workers_error_is_the_callers(client, folder):
    def swap_the_scene(done, total):
        Path("walls.obj").write_text(Path("walls.obj").read_text().replace("v 0 20 1", "v 1 20 1"))

    with pytest.raises(Error, match="a worker has another scene"):
        render_shot("walls.toml", "a.png", scheduler=client.scheduler.address, progress=swap_the_scene)


def test_counters_are_the_same_with_mixed_backends_and_a_killed_worker(client, folder, contents, other_backend):
    workers = client.run(os.getpid)
    second = max(workers)
    client.run(lambda: os.environ.update(TAICHI_RASTER_BACKEND=other_backend), workers=[second])
    killed = []

    def kill_one(done, total):
        if done == total // 2:
            psutil.Process(workers[second]).kill()
            killed.append(done)

    render_shot("walls.toml", "alone/%d.npz", frames=40)
    recording = render_shot(
        "walls.toml", "spread/%d.npz", frames=40, scheduler=client.scheduler.address, progress=kill_one
    )
    assert killed and set(recording.backends) == {other_backend, os.environ["TAICHI_RASTER_BACKEND"].partition(":")[0]}
    assert contents(folder / "spread") == contents(folder / "alone")
    with np.load("spread/0.npz") as arrays:
        assert arrays["overdraw"].sum() == 32 * 48


def test_what_keeps_a_cluster_from_working_is_one_line(render, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert f"cannot reach the scheduler at {address}" in render(f"walls.toml -o a.png --scheduler {address}")[2]
        assert "only one" in render(f"walls.toml -o a.png --workers 2 --scheduler {address}")[2]
    assert "workers must be" in render("walls.toml -o a.png --workers 0")[2]
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "taichi-raster[dask]" in render("walls.toml -o a.png --workers 2")[2]
