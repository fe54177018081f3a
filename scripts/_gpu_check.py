"""Check and time this machine's GPUs, and write one file of results. A step that fails or hangs stops no other."""

import argparse
import contextlib
import dataclasses
import json
import os
import platform
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import taichi_raster as tr
from taichi_raster.backend import adapters
from taichi_raster.backend.adapters import Adapter
from taichi_raster.text import printable

FORMAT_VERSION = 1
SCENES = ("builtin:city", "builtin:foliage", "workload:micro")
EXACT_TESTS = ("tests/exact", "tests/gpu", "tests/release/test_builtin_counters.py")
OTHER_TESTS = ("tests/shading", "tests/occlusion", "tests/renderer", "tests/backend/test_device_arrays.py")
_GRACE_SECONDS = 15
"""For a step that is out of time to write what it has."""


class Step(NamedTuple):
    name: str
    weight: float
    """Its share of the time that is left when it starts."""
    command: list[str]
    read: Callable[[str], tuple[dict[str, Any], str]]
    """From its standard output to its results, and a few lines about them."""


def _tests(name: str, weight: float, gpu: Adapter, paths: tuple[str, ...], report: Path) -> Step:
    def read(_: str) -> tuple[dict[str, Any], str]:
        cases = [case for case in ElementTree.parse(report).iter("testcase") if case.get("name")]
        faults = {
            f"{case.get('classname')}::{case.get('name')}": (fault.text or fault.get("message", ""))[-2000:]
            for case in cases
            for fault in case
            if fault.tag in ("failure", "error")
        }
        skipped = sum(case.find("skipped") is not None for case in cases)
        counts = {"passed": len(cases) - len(faults) - skipped, "failed": len(faults), "skipped": skipped}
        return counts | {"failures": faults}, ", ".join(f"{count} {what}" for what, count in counts.items())

    workers = f"--numprocesses={min(adapters.cpu_count(), 8)}"
    options = [workers, "--dist=worksteal", "--max-worker-restart=50", "--tb=short", "-m", "not other_backend"]
    return Step(
        f"{name} on {gpu}", weight, ["pytest", *options, f"--backend={gpu}", f"--junitxml={report}", *paths], read
    )


def _bench(name: str, weight: float, words: list[str], report: Path) -> Step:
    def read(table: str) -> tuple[dict[str, Any], str]:
        return {"benchmark": json.loads(report.read_text(encoding="utf-8")), "table": table}, table

    return Step(name, weight, ["taichi_raster", "bench", *words, "--stages", "--timeout=120", "-o", str(report)], read)


def _bandwidth(gpu: Adapter) -> Step:
    def read(printed: str) -> tuple[dict[str, Any], str]:
        figures = json.loads(next(line for line in printed.splitlines() if line.startswith("{")))
        least = figures["least_ms"]["counters"]
        return figures, f"{figures['copy_gb_per_s']:,.0f} GB/s, so three counters take at least {least:.3f} ms"

    return Step(f"bandwidth of {gpu}", 1, ["scripts._bandwidth", str(gpu)], read)


def steps_for(gpus: list[Adapter], scenes: list[str], size: str, scratch: Path) -> Iterator[Step]:
    """The most telling come first. The benchmarks also compare each GPU's bytes with the CPU's."""
    devices, repeats = ",".join(map(str, gpus)), 2 if any(gpu.software for gpu in gpus) else 15
    timing = [f"--size={size}", f"--repeats={repeats}"]
    yield from map(_bandwidth, gpus)
    for index, scene in enumerate(scenes):
        words = [scene, f"--backend=cpu,{devices},opengl", *timing]
        yield _bench(f"benchmark of {Path(scene).name}", 6 if index else 9, words, scratch / f"bench-{index}.json")
        if not index:
            for number, gpu in enumerate(gpus):
                yield _tests("exact tests", 24 / len(gpus), gpu, EXACT_TESTS, scratch / f"exact-{number}.xml")
    words = [scenes[0], f"--backend=cpu,{devices}", "--job=depth+object_id", "--schedule=tiled,atomic", *timing]
    yield _bench("benchmark of the schedules", 4, words, scratch / "schedules.json")
    for number, gpu in enumerate(gpus):
        yield _tests("further tests", 6 / len(gpus), gpu, OTHER_TESTS, scratch / f"other-{number}.xml")


def _stop(child: subprocess.Popen[bytes]) -> None:
    """Ask it to end, as Ctrl-C would, and then end it with all that it has started."""
    if os.name == "nt":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(child.pid)], capture_output=True, check=False)
        return
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.send_signal(signal.SIGINT)
        child.wait(_GRACE_SECONDS)
    with contextlib.suppress(ProcessLookupError):
        os.killpg(child.pid, signal.SIGKILL)


def run(step: Step, seconds: float) -> tuple[dict[str, Any], str]:
    start, status = time.monotonic(), "out of time"
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        command = [sys.executable, "-m", *step.command]
        with subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
        ) as child:
            try:
                status = "failed" if child.wait(seconds) else "passed"
            except subprocess.TimeoutExpired:
                pass
            finally:
                _stop(child)
        out.seek(0)
        err.seek(0)
        printed, complaints = (file.read().decode(errors="replace") for file in (out, err))
    try:
        results, summary = step.read(printed)
    except (OSError, ValueError, StopIteration, ElementTree.ParseError):
        status, results = "failed" if status == "passed" else status, {}
        summary = "\n".join(complaints.strip().splitlines()[-1:])
    if results.get("failed"):
        status = "failed"
    last_words = {} if status == "passed" else {"output": (printed + complaints)[-4000:]}
    seconds = round(time.monotonic() - start, 1)
    return {"name": step.name, "status": status, "seconds": seconds, **results, **last_words}, summary


def _gpus(names: str | None) -> list[Adapter]:
    if names:
        return [adapters.find(request) for request in adapters.parse(names)]
    best: dict[str, Adapter] = {}
    for adapter in adapters.candidates(adapters.Request("auto", None)):
        if not adapter.software:
            best.setdefault(adapter.backend, adapter)
    if not best:
        raise tr.Error("this machine has no GPU: `taichi-raster caps` says why, and `--backend vulkan` takes lavapipe")
    return list(best.values())


def _about(gpus: list[Adapter]) -> dict[str, Any]:
    listings = {backend: adapters.probe(backend) for backend in adapters.BACKENDS}
    return {
        "version": FORMAT_VERSION,
        "taichi_raster": tr.__version__,
        "python": platform.python_version(),
        "system": platform.platform(),
        "checked": list(map(str, gpus)),
        "devices": {
            backend: listing if isinstance(listing, str) else list(map(dataclasses.asdict, listing))
            for backend, listing in listings.items()
        },
    }


def _save(report: dict[str, Any], path: Path) -> None:
    """The file is for sending, so it does not name the user's home folder."""
    text, home = json.dumps(report, indent=1), json.dumps(str(Path.home()))[1:-1]
    path.write_text(text.replace(home, "~") if len(home) > 1 else text, encoding="utf-8")


def check(gpus: list[Adapter], steps: list[Step], minutes: float, path: Path) -> bool:
    """Returns whether every step passed. The file is whole after each one."""
    report, deadline = _about(gpus) | {"steps": []}, time.monotonic() + 60 * minutes
    _save(report, path)
    for index, step in enumerate(steps):
        # A step may run into the later ones' time, which keep half of their shares.
        share = step.weight / (step.weight + sum(later.weight for later in steps[index + 1 :]) / 2)
        print(f"[{index + 1}/{len(steps)}] {printable(step.name)}", file=sys.stderr, flush=True)
        result, summary = run(step, max(share * (deadline - time.monotonic()), 0))
        report["steps"].append(result)
        _save(report, path)
        print(f"{printable(step.name)}: {result['status']} after {result['seconds']:.0f} s")
        print(*(f"    {printable(line)}" for line in summary.splitlines()), sep="\n", flush=True)
    return all(result["status"] == "passed" for result in report["steps"])


def main() -> int:
    parser = argparse.ArgumentParser("python scripts/gpu-check", description=__doc__)
    parser.add_argument(
        "scenes", nargs="*", metavar="SCENE", help="models of your own, to time before the built-in ones"
    )
    parser.add_argument("--backend", help="devices, such as cuda,vulkan:1 (default: the best GPU of each backend)")
    parser.add_argument("--minutes", type=float, default=10, help="the time to take (default: 10)")
    parser.add_argument("--size", default="1920x1080", help="of the timed frames (default: 1920x1080)")
    parser.add_argument(
        "-o", "--output", default="gpu-check.json", help="the file of results (default: gpu-check.json)"
    )
    parser.add_argument("--folder", type=Path, default=Path(), help=argparse.SUPPRESS)  # where the user ran it
    given = parser.parse_args()
    if not 0 < given.minutes < 1e6:
        parser.error("--minutes must be above 0")
    own = [
        scene if scene.startswith(("builtin:", "workload:")) else str(given.folder / scene) for scene in given.scenes
    ]
    path = given.folder / given.output
    try:
        gpus = _gpus(given.backend)
        with tempfile.TemporaryDirectory() as scratch:
            steps = list(steps_for(gpus, [*own, *SCENES], given.size, Path(scratch)))
            passed = check(gpus, steps, given.minutes, path)
    except (tr.Error, OSError) as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        passed = False
    print(f"The results are in {printable(str(path))}.", file=sys.stderr)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
