"""Every example in the manual runs, in this process to share its kernels, and makes what it says. See `manual.py`."""

import ast
import inspect
import json
import linecache
import re
import shutil
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import imageio.v3 as iio
import imageio_ffmpeg
import manual
import numpy as np
import pytest
import trimesh

import taichi_raster as tr
from taichi_raster.cli import main

ONLY_PARSED = {
    r'^bench\b|\btr\.bench\((?!"workload:)': "a full study takes minutes, or needs the real models",
    r"^view\b": "it runs until it is stopped",
    r"--scheduler\b": "it needs a running cluster",
    r"--backend[ =](?!cpu\b)": "it needs a GPU",
}
"""Examples that cannot run here, with the reason. A CI job's `taichi-raster` lines run; its other steps do not."""

SIZE, FRAMES = (160, 90), 2
CLIPS = (".mp4", ".webm", ".gif")


def why_not_run(example):
    return next((reason for pattern, reason in ONLY_PARSED.items() if re.search(pattern, example.text)), None)


def runnable(page):
    return [example for example in manual.examples(page) if not why_not_run(example)]


def parse(words):
    """The values of a command's parameters, by flag. Bad ones raise."""
    command = manual.COMMANDS[words[0]]
    values = command.make_context(words[0], words[1:]).params
    return {flag: values[parameter.name] for parameter in command.params for flag in parameter.opts}


def write_model(path):
    """A ball on a slab."""
    ball = trimesh.creation.icosphere(subdivisions=1, radius=2).apply_translation((0, 2, 0))
    model = trimesh.Scene({"ball": ball, "slab": trimesh.creation.box((6, 1, 6))})
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".gltf":
        path.write_bytes(trimesh.exchange.gltf.export_gltf(model, embed_buffers=True)["model.gltf"])
    else:
        model.export(path)


def provide_files(examples):
    """The shipped shots, each model that the examples name, and two models in each folder that they name."""
    shutil.copytree(manual.ROOT / "scenes", "scenes")
    text = "\n".join(example.text for example in examples)
    folders = re.findall(r"(?<= )\w+/(?= |$)", text, re.M)
    models = re.findall(r"\b\w[\w/]*\.(?:gltf|glb|obj|ply|stl)\b", text)
    for name in {*models, *(folder + name for folder in folders for name in ("a.glb", "b.obj"))}:
        write_model(Path(name))


def shrinking(words):
    """Flags that make a command quick, and leave a blank picture no legend. The last of a flag's values counts."""
    given, size = parse(words), ["--size", "160x120" if "--poses" in words else "{}x{}".format(*SIZE)]
    if words[0] == "render":
        flags = [*size, "--no-legend"] + ["--workers", "1"] * bool(given["--workers"])
        if given["--range"]:
            return flags
        output = given["--output"] or "a.mp4"
        if (output.endswith(CLIPS) or "%" in output) and not given["--poses"]:
            return [*flags, *(["--duration", str(FRAMES / 30)] if given["--duration"] else ["--frames", str(FRAMES)])]
        return flags
    if words[0] in ("analyze", "diff"):
        return [] if re.search(r"builtin:|\.toml|^diff \S+\.json", " ".join(words)) else ["--around", "2"]
    return {
        "culling": [*size, "--repeats", "1"],
        "scan": size,
        "optimize": ["--around", "2", "--screen-size", "96"],
        "precision": size if given.get("path") else [],
        "pvs": ["--cells", "1x1x1", "--viewpoints", "8", "--resolution", "16"],
    }.get(words[0], [])


@pytest.fixture
def quick_library(monkeypatch):
    """Short, small shots. Capabilities take each device on trust: tests/diagnostics/test_caps.py has the real test."""
    render_shot, shot_frames, keys = tr.render_shot, tr.shot_frames, {"size": SIZE, "frames": FRAMES, "legend": False}
    monkeypatch.setattr(tr, "render_shot", lambda *args, **given: render_shot(*args, **given | keys))
    monkeypatch.setattr(tr, "shot_frames", lambda *args, **given: shot_frames(*args, **given | keys))
    monkeypatch.setattr("taichi_raster.diagnostics.caps._self_test", lambda adapter, refresh: [])


def files():
    return {path: path.stat().st_mtime_ns for path in Path().rglob("*.*") if path.is_file()}


def shows_something(image):
    return (image != image[0, 0]).any()


def check_file(path):
    if path.suffix in CLIPS:
        _, *frames = imageio_ffmpeg.read_frames(str(path))
        assert len(frames) >= FRAMES and frames[0] != frames[-1], f"nothing moves in {path}"
    elif path.suffix == ".png":
        assert shows_something(iio.imread(path)), f"{path} is blank"
    elif path.suffix == ".npz":
        with np.load(path) as arrays:
            assert any(array.ndim > 1 and shows_something(array) for array in arrays.values()), f"{path} is blank"
    elif path.suffix == ".json":
        assert json.loads(path.read_bytes())
    else:
        assert path.stat().st_size


class Reader:
    """Follows a page from top to bottom in one folder. Each method runs one kind of example, and gives its output."""

    def __init__(self, capsys):
        self.capsys, self.namespace = capsys, {"__name__": "__main__"}

    def follow(self, example):
        before = files()
        printed = [line.rstrip() for line in getattr(self, example.kind)(example).splitlines()]
        assert [line for line in example.prints.splitlines() if line and line not in printed] == [], printed
        for path, _ in files().items() - before.items():
            if not any(part.startswith((".", "__")) for part in path.parts):
                check_file(path)

    def file(self, example):
        Path(example.name).write_text(example.text, encoding="utf-8")
        return ""

    def toml(self, example):
        path, head = Path(example.name or "shot.toml"), 'version = 1\nscene = "builtin:lod"\n'
        path.write_text(("" if "version =" in example.text else head) + example.text, encoding="utf-8")
        assert tr.render_shot(path, "shot.mp4", fps=0.5).frames == FRAMES
        return ""

    def command(self, example):
        words, saved_as = example.split()
        given = {} if words[0].startswith("-") or "--help" in words else parse(words)
        code = main(words + (shrinking(words) if given and not example.prints else []))
        out, err = self.capsys.readouterr()
        assert code == 0 and out.strip() and "warning:" not in err, out + err
        if given.get("--json"):
            assert json.loads(out)
        for name in filter(None, map(given.get, ("--output", "--html", "--stats"))):
            name = name.replace("{view}", "color")
            assert Path(name % 0 if "%" in name else name).is_file() or any(Path(name).glob("*.glb"))
        if saved_as:
            Path(saved_as).write_text(out, encoding="utf-8")
        return out

    def python(self, example):
        if "\ndef test_" in example.text:
            return self._tests(example)
        if "ti.init(" in example.text:  # it would take the runtime from all later tests
            Path("own.py").write_text(example.text, encoding="utf-8")
            return subprocess.run([sys.executable, "own.py"], check=True, stdout=subprocess.PIPE, text=True).stdout
        name = f"<{example}>"
        linecache.cache[name] = (0, None, example.text.splitlines(keepends=True), name)  # Taichi reads the source
        exec(compile(example.text, name, "exec"), self.namespace)
        for value in self.namespace.values():
            if isinstance(value, tr.Frame):
                assert value.stats["triangles_rasterized"]
                assert "color" not in value.outputs or shows_something(value.color)
            elif hasattr(value, "picture"):
                assert shows_something(value.picture)
        return self.capsys.readouterr().out

    def _tests(self, example):
        path = Path(f"test_{example.page.stem}_{example.line}.py")
        path.write_text(example.text, encoding="utf-8")
        words = [str(path), "--strict-markers", "--import-mode=importlib", f"--raster-backend={tr.Renderer().backend}"]
        for flags in (["--raster-update"], []):
            assert pytest.main(words + flags) == 0, self.capsys.readouterr()
        return self.capsys.readouterr().out


@pytest.mark.usefixtures("quick_library")
@pytest.mark.parametrize("page", [page for page in manual.PAGES if runnable(page)], ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    provide_files(runnable(page))
    reader = Reader(capsys)
    for example in runnable(page):
        try:
            reader.follow(example)
        except Exception as error:
            raise AssertionError(f"the example at {example} failed:\n{example.text}") from error


def check_calls(source):
    """Each call of a public name fits its signature."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and re.fullmatch(r"tr(\.\w+)+", name := ast.unparse(node.func)):
            keywords = {keyword.arg: None for keyword in node.keywords if keyword.arg}
            inspect.signature(attrgetter(name.removeprefix("tr."))(tr)).bind(*node.args, **keywords)


@pytest.mark.parametrize(
    "example",
    [example for page in manual.PAGES for example in manual.examples(page) if why_not_run(example)],
    ids=lambda example: f"{example}: {why_not_run(example)}",
)
def test_an_example_that_cannot_run_here_parses(example):
    if example.kind == "python":
        check_calls(example.text)
    elif "--help" not in (words := example.split()[0]):
        parse(words)


def test_examples_are_found_in_every_kind_of_place(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "Use `taichi-raster info`, as in `taichi-raster info\na.glb`.\n\n"
        "    A=1 taichi-raster info \\\n      b.glb --json > b.json  # a note\n\n"
        "- a list\n\n  ```yaml\n  - run: taichi-raster caps\n  ```\n\n"
        "```python\nprint(1)\n```\n\n```text\n1\n```\n\n```toml a.toml\nfps = 1\n```\n"
    )
    indented, job, python, toml, inline = manual.examples(page)
    assert indented.split() == (["info", "b.glb", "--json"], "b.json")
    assert (job.text, python.prints, toml.name, inline.text) == ("caps", "1\n", "a.toml", "info a.glb")
