"""Real studies, at tiny sizes. No test here asserts how long anything takes."""

import itertools
import json
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import taichi_raster as tr
from taichi_raster.benchmarks import checks, process
from taichi_raster.cli import main

SIZE = (48, 32)


def cases_of(result):
    return json.loads(result.to_json())["runs"][0]["cases"]


@pytest.fixture
def sabotage(monkeypatch):
    """Has each worker run some code before it serves."""

    def install(code):
        prelude = "import os, time\nfrom taichi_raster.benchmarks import contenders, worker\n"
        monkeypatch.setattr(process, "_PROGRAM", prelude + textwrap.dedent(code) + "\nworker.serve()")

    return install


def test_a_script_without_a_guard_compares_its_own_scene_on_two_backends(tmp_path, other_backend):
    script = f"""
        import taichi_raster as tr
        print("ran")
        mesh = tr.Mesh([(0, 0, 0), (1, 0, 0), (0, 1, 0)], [0, 1, 2], material=tr.Material(texture=[[0, 255]]))
        tr.bench(tr.Scene([mesh]), backends=["vulkan", "cpu"], jobs="depth", sizes={SIZE}, repeats=2).save("a.json")
    """
    (tmp_path / "study.py").write_text(textwrap.dedent(script))
    child = subprocess.run([sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert child.stdout == "ran\n"
    result = tr.Benchmark.load(tmp_path / "a.json")
    vulkan, cpu = cases_of(result)
    assert (vulkan["status"], cpu["status"]) == ("ok", "ok")
    assert vulkan["digests"] == cpu["digests"] != {} and (vulkan["agreement"], cpu["agreement"]) == ({"depth": 1}, {})
    assert vulkan["software"] == ("llvmpipe" in vulkan["device"]) == ("vulkan (software)" in result.table())
    assert {"host", "upload", "read_back"} <= set(vulkan["stages"]) and "read_back" not in cpu["stages"]
    for case in (vulkan, cpu):
        assert len(case["samples"]) == 2 and {len(samples) for samples in case["stages"].values()} == {2}
        assert any(stage.startswith("kernel ") for stage in case["stages"])
        assert case["compile_seconds"] > 0 and "compile" not in {**case["stages"], **case["first_frame"]}


def test_the_peer_draws_the_same_moving_views_and_a_saturated_counter():
    scenes = ["workload:model?triangles=400", "workload:layers?count=300"]
    result = tr.bench(scenes, backends=["cpu", "opengl"], jobs="counters", sizes=SIZE, views=3, repeats=2)
    if result.rows[1]["status"] == "unavailable":
        pytest.skip(result.rows[1]["reason"])
    assert [row["status"] for row in result.rows] == ["ok"] * 4
    for ours, peer in (result.rows[:2], result.rows[2:]):
        assert peer["agreement"] > 0.95 and ours["speed_up"] == peer["seconds"] / ours["seconds"]
    assert result.ratios[0]["scenes"] == 2


def test_the_peer_lights_a_frame_as_we_do():
    result = tr.bench("workload:model?triangles=400", backends=["cpu", "opengl"], jobs="lit", sizes=SIZE, repeats=1)
    if result.rows[1]["status"] == "unavailable":
        pytest.skip(result.rows[1]["reason"])
    assert [row["status"] for row in result.rows] == ["ok", "ok"] and result.rows[1]["agreement"] >= 0.9


def test_a_batch_is_checked_and_compared_with_each_peer_that_does_its_outputs():
    study = {"backends": ["cpu", "opengl", "embree"], "jobs": ["batch:depth", "depth", "batch:counters"]}
    result = tr.bench("workload:model?triangles=400", sizes=SIZE, views=3, repeats=1, **study)
    for row in result.rows:
        if row["status"] == "unavailable":
            pytest.skip(row["reason"])
    assert [row["status"] for row in result.rows] == ["ok"] * 8 + ["refused"]
    batch, opengl, embree, _, _, _, counters, _, _ = result.rows
    assert batch["agreement"] == 1 and opengl["agreement"] > 0.95 and embree["agreement"] > 0.95
    assert any(stage.startswith("kernel ") for stage in batch["stages"]) and list(embree["stages"]) == ["cast"]
    assert batch["speed_up"] == opengl["seconds"] / batch["seconds"]
    assert batch["speed_up_over_embree"] == embree["seconds"] / batch["seconds"]
    assert counters["speed_up"] and counters["speed_up_over_embree"] is None


def test_a_batch_with_one_wrong_pixel_in_its_last_view_differs(sabotage):
    sabotage("""
        frames = contenders.Batches._frames
        def faulty(self):
            *others, last = frames(self)
            last.depth[0, 0] -= 1e-6
            return [*others, last]
        contenders.Batches._frames = faulty
    """)
    rows = tr.bench(
        "workload:model", backends="cpu", jobs=["batch:depth", "depth"], sizes=SIZE, views=4, repeats=1
    ).rows
    assert [row["reason"] for row in rows] == ["depth differs from cpu (job depth, schedule auto)", ""]


@pytest.fixture
def answers(monkeypatch):
    """Stands in for the workers, with a function of the method and the entrant."""

    def install(answer):
        usual = {"cold": {}, "evidence": None, "sample": 1.0, "stages": {}}
        monkeypatch.setattr(
            process.Process, "ask", lambda self, setting, method, entrant: answer(method, entrant) or usual[method]
        )

    return install


def test_a_batch_must_repeat_even_the_colours_of_its_own_backend(answers):
    def evidence(method, entrant):
        color = np.full((2, 2, 4), 10 + (entrant.job.batched or entrant.backend == "vulkan"), np.uint8)
        return method == "evidence" and checks.evidence_of([{"color": color}], ("color",), [0])

    answers(evidence)
    rows = tr.bench("workload:grid", backends=["cpu", "vulkan"], jobs=["color", "batch:color"], sizes=SIZE).rows
    assert [row["reason"] for row in rows] == ["", "", "color differs from single renders on cpu", ""]


def test_a_wide_spread_is_one_warning_in_python_and_from_the_command(answers, capsys):
    times = itertools.cycle([1.0, 2.0, 3.0])
    answers(lambda method, entrant: method == "sample" and entrant.job.name == "depth" and next(times))
    message = "workload:grid, 48x32, depth, cpu: a spread of 50% is too wide to trust"
    with pytest.warns(UserWarning, match=message) as caught:
        result = tr.bench("workload:grid", backends="cpu", sizes=SIZE, repeats=3)
    assert [str(warning.message) for warning in caught] == result.warnings and len(caught) == 1
    assert main(["bench", "workload:grid", "--backend=cpu", "--size=48x32", "--repeats=3", "--json"]) == 0
    shown = capsys.readouterr()
    assert shown.err.count("warning: ") == 1 and f"warning: {message}" in shown.err and json.loads(shown.out)


def test_the_command_gives_a_row_to_whatever_cannot_run(tmp_path, capsys):
    model = tmp_path / "a@b.obj"
    model.write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    flags = ["--backend=cpu,cuda:99", "--job=counters,load", "--schedule=auto,atomic", "--size=48x32", "--repeats=1"]
    assert main(["bench", f"{model}@eye=0,0,3@target=0,0,0@name=mine", *flags, "--json"]) == 0
    cases = json.loads(capsys.readouterr().out)["runs"][0]["cases"]
    assert [case["status"] for case in cases] == ["ok", "unavailable", "refused", "unavailable"] * 2
    assert {case["scene"] for case in cases} == {"mine"}
    assert "cuda:99 is not available" in cases[1]["reason"] and "order of triangles" in cases[2]["reason"]
    assert all(bool(case["samples"]) == (case["status"] == "ok") for case in cases)


def test_a_crash_and_a_wrong_picture_cost_only_their_own_cases(sabotage):
    sabotage("""
        render = contenders.Frames._render
        def faulty(self, camera):
            if self._entrant.job.name == "stencil":
                print("the driver's last words", flush=True)
                os._exit(7)
            frame = render(self, camera)
            frame.depth[0, 0] += self._entrant.pipeline.schedule == "tiled"
            return frame
        contenders.Frames._render = faulty
    """)
    study = {"backends": "cpu", "jobs": ["depth", "stencil"], "schedules": ["auto", "tiled"]}
    result = tr.bench("workload:grid", sizes=SIZE, repeats=1, **study)
    assert [row["status"] for row in result.rows] == ["ok", "differs", "crashed", "crashed"]
    assert [row["seconds"] is None for row in result.rows] == [False, True, True, True] and not result.passed
    assert result.rows[1]["reason"] == "depth differs from cpu (schedule auto)"
    assert result.rows[2]["reason"] == "the process ended with exit code 7: the driver's last words"


def test_a_backend_that_hangs_is_a_row(monkeypatch, capsys):
    monkeypatch.setattr(process, "_PROGRAM", "import time; time.sleep(1000)")
    assert main(["bench", "workload:grid", "--backend=cpu", "--size=8x8", "--timeout=0.2"]) == 2
    shown = capsys.readouterr()
    assert shown.out.count("timed_out: the process did not answer within 0.2 seconds") == 3
    assert shown.err.splitlines()[-1].startswith("error: no case has a time")


def test_contenders_take_turns_and_the_peer_gets_the_threads(monkeypatch):
    asked = []

    def ask(self, setting, method, entrant):
        asked.append((method, entrant.backend))
        return {"cold": {}, "evidence": None, "sample": 1.0, "stages": {}}[method]

    with monkeypatch.context() as patch:
        patch.setattr(process.Process, "ask", ask)
        tr.bench("workload:grid", backends=["cpu", "opengl"], jobs="depth", sizes=SIZE, repeats=3)
    phases = ["cold", "evidence", *["sample"] * 3, *["stages"] * 3]
    assert asked == [(phase, backend) for phase in phases for backend in ("cpu", "opengl")]

    monkeypatch.setattr(process, "_PROGRAM", "import os, sys; sys.exit('threads: ' + os.environ['LP_NUM_THREADS'])")
    (row,) = tr.bench("workload:grid", backends="opengl", jobs="depth", sizes=SIZE, threads=1).rows
    assert row["reason"].endswith("threads: 1")


def test_peak_memory_is_that_of_the_stretch_since_the_reset():
    from taichi_raster.benchmarks import memory

    np.ones(200 << 20, np.uint8)
    if (before := memory.reset_peak()) is None:
        pytest.skip("this system cannot reset a process's peak memory")
    np.ones(50 << 20, np.uint8)
    assert 45 << 20 < memory.peak() - before < 100 << 20


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--backend=opengel", "did you mean 'opengl'"),
        ("--job=counter", "did you mean 'counters'"),
        ("--job=depth+pick", "unknown output 'pick'"),
        ("--job=batch:pick", "unknown output 'pick'"),
        ("--job=batch:", "unknown output ''"),
        ("--job=batch", "batch:counters"),
        ("--job=video:0", "the frames of video"),
        ("--size=10", "WIDTHxHEIGHT"),
        ("--threads=0", "threads must be an integer from 1"),
        ("--threads=many", "threads must be an integer from 1"),
        ("--repeats=0", "repeats must be"),
        ("--vary=occlusion", "--vary takes FIELD=VALUE"),
        ("--vary=oclusion=hiz", "did you mean 'occlusion'"),
        ("--vary=occlusion=off,on", "unknown occlusion 'on'"),
        ("--vary=schedule=tiled --schedule=atomic", "given twice"),
        ("--sweep=size", "unknown sweep"),
        ("--sweep=triangle_count=1.5", "must be an integer"),
        ("--sweep=resolution=7", "size must be (width, height)"),
        ("builtin:walls --sweep=triangle_size", "makes its own scenes"),
        ("workload:grid?area=0", "area of workload:grid must be from"),
        ("workload:grid?size=1", "unknown workload:grid parameter"),
        ("workload:micros", "did you mean 'micro'"),
        ("workload:grid --up=z", "up applies to files"),
        ("builtin:walls@eye=1,2", "@eye must be three numbers"),
        ("builtin:walls@camera=none", "unknown camera"),
        ("missing.glb", "missing.glb"),
        ("missing.json", "missing.json: No such file"),
        ("a.json builtin:city", "saved results are compared as they are"),
        ("a.json --repeats=2", "saved results are compared as they are"),
        ("-o a.txt", "results must end in"),
    ],
)
def test_bad_input_is_one_line_before_any_process_starts(words, message, capsys, monkeypatch):
    monkeypatch.delattr(process, "_Child")
    assert main(["bench", *words.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ") and message in line
