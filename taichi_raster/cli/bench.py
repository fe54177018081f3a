"""`taichi-raster bench`: the same jobs timed on several backends and on peers, or saved results compared."""

import inspect
import os
import re
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from taichi_raster.cli import options, terminal, values
from taichi_raster.cli.groups import with_groups
from taichi_raster.cli.options import given, option
from taichi_raster.errors import Error, InvalidArgument

_SCENES = (
    "Files, builtin:city (default), or workload:micro, model, crowd, layers or grid. One may carry its own name and "
    "camera, as a.glb@eye=0,2,5@target=0,0,0. Or saved results, as a.json b.json, to compare."
)
_BACKENDS = (
    "cpu, cuda, vulkan, metal, a device as vulkan:1, opengl, embree, or all (which leaves out embree). "
    "Default: the CPU, real GPUs and OpenGL."
)
_JOBS = (
    "counters,depth,color (default), lit, outputs joined by +, batch:JOB for all --views in one call, "
    "or a task such as pick, load, video or first_picture."
)
_VARY = "Try each value of a pipeline field, as occlusion=off,hiz. Repeatable; --schedule takes a list by itself."
_SWEEPS = "triangle_size, triangle_count, depth_complexity, resolution or threads, with =VALUES if wanted. Repeatable."
_OUTPUTS = "Save to a JSON, CSV, PNG, SVG or PDF. Repeatable."
_OWN_KEY = re.compile(r"@(name|camera|eye|target|fov|near|far|up)=")
_WAITING = "starting the backends and compiling kernels"


def _load_keys(**flags: Any) -> dict[str, Any]:
    return given(**options.scene_keys("", **flags) | {"path": None})


_load_keys.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    list(inspect.signature(options.scene_keys).parameters.values())[1:]
)


def _literal(text: str) -> Any:
    """A value of any type, which the library then checks."""
    if re.fullmatch(r"[0-9]+[xX][0-9]+", text):
        return values.size(text)
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def _lists(texts: list[str] | None, flag: str, *, bare: bool = False) -> dict[str, Any] | None:
    """From several `name=a,b`. Where a `bare` name is allowed, so is `name,name`."""
    lists: dict[str, Any] = {}
    for text in texts or ():
        key, equals, items = text.partition("=")
        if not equals and not bare:
            raise InvalidArgument(f"{flag} takes FIELD=VALUE,VALUE, such as occlusion=off,hiz, not {text!r}")
        for name in [key.strip()] if equals else values.names([key]):
            name = name.replace("-", "_")
            if name in lists:
                raise InvalidArgument(f"{flag} names {name} twice")
            convert = str if name == "cull" else _literal  # there `none` is a word
            lists[name] = list(map(convert, values.names([items]))) if equals else None
    return lists or None


def _scene(text: str, load: dict[str, Any], camera: dict[str, Any]) -> dict[str, Any]:
    """What follows an `@` overrides the flags, for this scene alone."""
    path, *pieces = _OWN_KEY.split(text)
    keys: dict[str, Any] = given(**camera | {"name": None, "camera": camera.get("name")})
    for key, value in zip(pieces[::2], pieces[1::2], strict=True):
        if key == "up":
            load = load | {key: value}
        elif key in ("eye", "target"):
            keys[key] = values.point(value, f"@{key}")
        else:
            keys[key] = value if key in ("name", "camera") else _literal(value)
    return {"scene": path, "load": load, **keys}


def _files_of(scene: dict[str, Any]) -> list[Path]:
    from taichi_raster import formats

    if not scene["scene"].lower().endswith(formats.SUFFIXES):
        return []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the benchmark loads it again
        return formats.files_of(formats.load(scene["scene"], **scene["load"]))


@with_groups(load=_load_keys, camera=options.camera_keys, pipeline=options.pipeline_keys)
def bench(
    load: dict[str, Any],
    camera: dict[str, Any],
    pipeline: dict[str, Any],
    scenes: Annotated[list[str] | None, typer.Argument(metavar="[SCENE]...", help=_SCENES, show_default=False)] = None,
    backend: Annotated[list[str] | None, option("Study", "NAMES", _BACKENDS, "--backend", "--backends")] = None,
    job: Annotated[list[str] | None, option("Study", "NAMES", _JOBS, "--job", "--jobs")] = None,
    size: Annotated[list[str] | None, option("Study", "WxH,...", "1920x1080 (default).", "--size", "--sizes")] = None,
    threads: Annotated[list[str] | None, option("Study", "N,...", "For the CPU and Mesa. Default: all cores.")] = None,
    vary: Annotated[list[str] | None, option("Study", "FIELD=VALUES", _VARY)] = None,
    sweep: Annotated[list[str] | None, option("Study", "NAME", _SWEEPS, "--sweep", "--sweeps")] = None,
    views: Annotated[int | None, option("Study", "N", "Frames in a sample, as the camera goes around.")] = None,
    time: Annotated[float | None, option("Study", "SECONDS", "The scenes' time.")] = None,
    repeats: Annotated[int | None, option("Study", "N", "Samples of each case: 15 (default).")] = None,
    timeout: Annotated[float | None, option("Study", "SECONDS", "Until a backend counts as hung: 600.")] = None,
    machine: Annotated[str | None, option("Results", "NAME", "What merged results call this machine.")] = None,
    output: Annotated[list[str] | None, option("Results", "FILE", _OUTPUTS, "--output", "-o")] = None,
    stages: Annotated[bool, option("Results", None, "List where each case's time goes.", "--stages")] = False,
    as_json: Annotated[bool, option("Results", None, "Print JSON instead of tables.", "--json")] = False,
) -> None:
    """Time the same jobs on several backends, OpenGL and Embree, or compare saved results."""
    from taichi_raster.benchmarks.result import Benchmark, SpreadWarning, check_path
    from taichi_raster.output.inputs import check_spared
    from taichi_raster.pipeline import Pipeline

    for path in output or ():
        check_path(path)
    schedule = pipeline.pop("schedule", None)
    settings = given(
        backends=values.names(backend) if backend else None,
        jobs=values.names(job) if job else None,
        sizes=[values.size(text) for text in values.names(size)] if size else None,
        threads=[_literal(text) for text in values.names(threads)] if threads else None,
        schedules=None if schedule is None else values.names([schedule]),
        pipeline=Pipeline(**pipeline) if pipeline else None,
        vary=_lists(vary, "--vary"),
        sweeps=_lists(sweep, "--sweep", bare=True),
        **given(views=views, time=time, repeats=repeats, timeout=timeout, machine=machine),
    )
    saved = [name for name in scenes or () if name.lower().endswith(".json")]
    if saved and (saved != scenes or settings or load or camera):
        raise InvalidArgument("saved results are compared as they are, so they take no scene and no flag that measures")
    if saved:
        check_spared(saved, *output or ())
        result = Benchmark.load(*saved)
    else:
        from taichi_raster.benchmarks.entry import bench

        subjects = [_scene(text, load, camera) for text in scenes or ["builtin:city"] * bool(load or camera)]
        if any(map(os.path.exists, output or ())):
            check_spared([file for each in subjects for file in _files_of(each)], *output or ())
        with terminal.progress(waiting=_WAITING) as progress, warnings.catch_warnings():
            warnings.simplefilter("ignore", SpreadWarning)  # they follow the table, as those of saved results do
            result = bench(subjects or None, progress=progress, **settings)

    print(result.to_json().rstrip() if as_json else result.table(stages=stages), flush=True)
    for message in result.warnings:
        terminal.report("warning", message)
    for path in sorted(output or (), key=lambda path: not path.lower().endswith(".json")):  # the samples first
        result.save(path)
    if not result.passed:
        raise typer.Exit(1)
    if not any(row["seconds"] for row in result.rows):
        raise Error(f"no case has a time: {result.rows[0]['reason']}")
