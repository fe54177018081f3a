"""Whom the viewer answers, what it refuses, and its command."""

import http.client
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from urllib.parse import urlsplit

import pytest
from paging import POSE, SIZE, Page, socket_to
from websockets.exceptions import ConnectionClosed, InvalidStatus

import taichi_raster as tr
from taichi_raster.cli import main


@pytest.fixture
def viewer(walls):
    with tr.show(walls) as viewer:
        yield viewer


def get(url, target=None, **headers):
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.hostname, parts.port, timeout=60)
    connection.request("GET", f"/?{parts.query}" if target is None else target.format(parts.query), headers=headers)
    with connection.getresponse() as response:
        return response.status, response.read().decode()


def test_the_page_is_served_on_loopback_and_through_a_tunnel_and_names_no_other_place(viewer, walls):
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{32}", viewer.url)
    for host in ("localhost:9999", "[::1]:22", "127.0.0.1"):
        status, page = get(viewer.url, Host=host, Origin=f"http://{host}")
        assert status == 200 and "walls.obj: viewer" in page and not re.search(r"https?:|src=", page)
    with tr.show(walls) as other:
        assert urlsplit(other.url).query != urlsplit(viewer.url).query


def test_a_wrong_token_host_origin_or_path_is_refused_with_the_reason(viewer, walls):
    for target in ("/", "/?token=", "/?token=%C3%A9%ff", "/?{}x", "/walls.obj"):
        assert get(viewer.url, target)[0] == 403 and "token" in get(viewer.url, target)[1]
    for host in ("example.test", "localhost.example.test", "127.0.0.1.example.test:80", ""):
        assert get(viewer.url, Host=host) == (403, "The viewer answers only as 127.0.0.1 or localhost.\n")
    for origin in ("http://example.test", "null", "http://127.0.0.1:1"):
        assert get(viewer.url, Origin=origin)[0] == 403
        with pytest.raises(InvalidStatus, match="403"), socket_to(viewer.url, origin=origin):
            pass
    with pytest.raises(InvalidStatus, match="403"), socket_to(viewer.url + "x"):
        pass
    for path in ("/walls.obj", f"/{walls}", "/../walls.obj", "/main.js"):
        assert get(viewer.url, path + "?{}") == (404, "The viewer serves its page and no other file.\n")


def test_a_bad_message_is_refused_with_its_cause_and_the_page_goes_on(visit, walls):
    page = visit(walls)
    for text, cause in [("{", "truncated"), ("[]", "object"), ('{"type": "open"}', "'open'"), (b"\xff", "malformed")]:
        page.socket.send(text)
        assert cause in page.next("problem")["text"]
    for wish, cause in [
        ({"size": [0, 9]}, "size"),
        ({"size": [9, 100_000]}, "4096"),
        ({"file": "a.glb"}, "unknown field"),
        ({"pipeline": {"costs": "costs.csv"}}, "'costs'"),
        ({"lighting": "sky.hdr"}, "lighting"),
        ({"pipeline": {"order": "best"}}, "unknown order"),
        ({"view": "overdrew"}, "did you mean 'overdraw'"),
        ({"max": -1}, "max must be"),
        ({"camera": 3}, "no cameras"),
        ({"camera": POSE | {"eye": [0, 0, 0]}}, "the same point"),
        ({"lighting": "file", "view": "color"}, "it has none"),
    ]:
        assert cause in page.wish(**wish).next("problem")["text"]
    assert page.picture()["size"] == list(SIZE)
    for kind in ("pick", "probe"):
        page.send(kind, x=SIZE[0], y=0)
        assert "64" in page.next("problem")["text"]
    page.send("flight", keys=[POSE | {"time": 1}] * 2)
    assert "must be later" in page.next("problem")["text"]


def test_an_oversized_message_closes_its_own_connection_with_the_limit(visit, walls):
    page = visit(walls)
    other = visit(page.viewer)
    with pytest.raises(ConnectionClosed, match=r"1009.*1048576"):
        page.socket.send(" " * (2**20 + 1))
        page.receive()
    assert other.picture()["pixels"].any()


def test_a_slow_page_gets_only_the_newest_picture_and_holds_up_no_other(visit, walls):
    slow = visit(walls)
    slow.takes_pictures = False
    slow.picture(moving=True)
    for _ in range(50):
        slow.wish(moving=True)
    assert visit(slow.viewer).picture(view="depth_complexity")["legend"]["title"] == "depth_complexity"
    slow.send("ready")
    assert slow.next("picture")["number"] == 51


def test_closed_pages_and_viewers_leave_no_thread_and_free_the_port(walls):
    before = set(threading.enumerate())
    with tr.show(walls) as viewer:
        for _ in range(3):
            with socket_to(viewer.url) as connection:
                Page(connection).wish()
        with socket_to(viewer.url) as connection:
            Page(connection).picture()
            viewer.close()
    deadline = time.monotonic() + 30
    while set(threading.enumerate()) - before and time.monotonic() < deadline:
        time.sleep(0.02)
    assert set(threading.enumerate()) <= before
    with tr.show(walls, port=urlsplit(viewer.url).port) as again:
        assert urlsplit(again.url).port == urlsplit(viewer.url).port and get(again.url)[0] == 200


def test_bad_input_is_one_error_before_any_address(walls, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        for words, cause in [
            ([walls, "--port", port], f"port {port}"),
            ([walls, "--port", 70000], "port must be"),
            (["missing.glb"], "missing.glb"),
            ([walls, "--scan", walls], "not JSON"),
            ([walls, "--view", "objects"], "a table"),
        ]:
            assert main(["view", *map(str, words), "--no-browser"]) == 2
            out, err = capsys.readouterr()
            assert out == "" and err.count("\n") == 1 and cause in err


@pytest.mark.skipif(os.name == "nt", reason="it sends a signal, and its browser is a shell script")
@pytest.mark.parametrize("flags", [[], ["--no-browser"]])
def test_the_command_prints_its_address_first_opens_it_if_asked_and_ends_at_ctrl_c(walls, tmp_path, flags):
    browser, opened = tmp_path / "browser", tmp_path / "opened"
    browser.write_text(f'#!/bin/sh\necho "$1" > {opened}\n')
    browser.chmod(0o755)
    command = [sys.executable, "-m", "taichi_raster", "view", walls, "--view=overdraw", *flags]
    options = {"env": os.environ | {"BROWSER": str(browser)}, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        command, text=True, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL), **options
    ) as process:
        url = process.stdout.readline().strip()
        with socket_to(url) as connection:
            assert Page(connection).scene["start"]["view"] == "overdraw"
            while not (flags or (opened.exists() and opened.read_text())):
                time.sleep(0.02)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (0, "") and "Traceback" not in err
    assert [each.read_text().strip() for each in tmp_path.glob("opened")] == [url] * (not flags)
