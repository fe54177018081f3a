"""Everything public, as lines of one fact each. Run this file to add the new ones to `surface.txt`.

A compatible change only ever adds lines, so the check is a comparison of two sets.
"""

import ast
import dataclasses
import inspect
import re
import sys
import textwrap
from collections.abc import Mapping, MutableSequence
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import typer

import taichi_raster as tr
from taichi_raster import pipeline, testing
from taichi_raster.analysis import budgets
from taichi_raster.cli import app
from taichi_raster.formats.source import Limits
from taichi_raster.kernels.shading.fragment import Fragment
from taichi_raster.object_table import ObjectTable
from taichi_raster.render import outputs
from taichi_raster.scene import builtin
from taichi_raster.shots import file as shot_file
from taichi_raster.shots import motion
from taichi_raster.views import panel

LISTING = Path(__file__).with_name("surface.txt")
HEADER = "# The public surface. A line that was released stays for ever. To add: python tests/release/surface.py\n"

INTERNAL = {
    "Analysis()",
    "Benchmark()",
    "Camera.clip_rows",
    "Frame()",
    "Lighting.lights_in",
    "ObjectList.revision",
    "Optimization()",
    "Particles.facing",
    "Pipeline.format",
    "Scan()",
    "Stencil.faces",
    "Texture.image",
    "Viewer()",
    "VisibleSets()",
}
OF_ANY_MESH = ("blends", "fleeting", "used_positions")
"""Without an underscore only because other packages of ours use them. `docs/releases.md` names each."""
_PROTOCOLS = ["bool", "call", "contains", "enter", "exit", "getitem", "iter", "len", "setitem", "delitem"]


def _arguments(name, function):
    yield f"{name}()"
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name not in ("self", "cls")]
    for place, each in enumerate(parameters, 1):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{name}({'*' if each.kind is each.VAR_POSITIONAL else '**'}) takes any more"
            continue
        assert " at 0x" not in repr(each.default), f"the default of {each.name} in {name} should be a plain value"
        yield f"{name}({each.name}) " + ("is required" if each.default is each.empty else f"= {each.default!r}")
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{name}({each.name}) is argument {place}"


def _is_ours(value):
    return inspect.isclass(value) and value.__module__.startswith("taichi_raster.")


def _classes_in(annotation, module):
    """Annotations are text, and may name what their module imports only for the type checker."""
    text = annotation if isinstance(annotation, str) else getattr(annotation, "__forward_arg__", str(annotation))
    found = (vars(sys.modules[module]).get(word) for word in re.findall(r"\w+", text))
    return list(filter(_is_ours, found))


def _returned_by(function):
    function = inspect.unwrap(function)
    return _classes_in(function.__annotations__.get("return", ""), function.__module__)


def _attributes(kind):
    """Those that are declared or assigned to `self`, and the classes that they hold."""
    found = {}
    for base in filter(_is_ours, reversed(kind.__mro__)):
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base)))):
            if (
                isinstance(node, ast.Attribute)
                and isinstance(node.ctx, ast.Store)
                and ast.unparse(node.value) == "self"
            ):
                found.setdefault(node.attr, [])
        found |= {name: [] for name in vars(base) if name not in found}
        found |= {name: _classes_in(note, base.__module__) for name, note in inspect.get_annotations(base).items()}
    return {name: held for name, held in found.items() if not name.startswith("_")}


def _members(name, kind, reached):
    for base in kind.__mro__[1:]:
        if base.__name__ in tr.__all__ or base in (Exception, UserWarning, Mapping, MutableSequence, tuple):
            yield f"{name} is a {base.__name__}"
    if issubclass(kind, tuple):
        yield f"{name} unpacks as {', '.join(kind._fields)}"
    yield from (f"{name} has __{word}__" for word in _PROTOCOLS if any(f"__{word}__" in vars(b) for b in kind.__mro__))
    for member, held in _attributes(kind).items():
        if f"{name}.{member}" in INTERNAL or (issubclass(kind, tr.Mesh) and member in OF_ANY_MESH):
            continue
        value = inspect.getattr_static(kind, member, None)
        if isinstance(value, staticmethod | classmethod) or inspect.isfunction(value):
            yield from _arguments(f"{name}.{member}", getattr(kind, member))
            held = _returned_by(getattr(kind, member))
        else:
            yield f"{name}.{member}"
            if isinstance(value, property | cached_property):
                held = _returned_by(value.fget if isinstance(value, property) else value.func)
            if isinstance(value, property) and value.fset:
                yield f"{name}.{member} can be assigned"
        reached += held


def _library():
    reached = [ObjectTable]  # `frame.objects`
    for name in tr.__all__:
        value = getattr(tr, name)
        yield f"tr.{name}"
        if inspect.isfunction(value):
            yield from _arguments(name, value)
            reached += _returned_by(value)
        elif inspect.isclass(value):
            reached.append(value)
            if not issubclass(value, Exception) and f"{name}()" not in INTERNAL:
                yield from _arguments(name, value)
    seen = {}
    for kind in reached:  # which grows meanwhile
        if kind.__name__ not in seen:
            seen[kind.__name__] = kind
            yield from _members(kind.__name__, kind, reached)
        assert seen[kind.__name__] is kind, f"two public classes are called {kind.__name__}"


def _commands():
    program = typer.main.get_command(app)
    for name, command in {"": program, **program.commands}.items():
        yield (prefix := f"taichi-raster {name}".strip())
        places = iter(range(1, 100))
        for each in command.params:
            need = "is required" if each.required else f"= {each.default!r}"
            if each.param_type_name == "argument":
                argument = f"{prefix} [argument {next(places)}]"
                yield f"{argument} {need}"
                if each.nargs == -1:
                    yield f"{argument} is repeatable"
                continue
            for flag in (*each.opts, *each.secondary_opts):
                yield f"{prefix} {flag}" if each.is_flag else f"{prefix} {flag} VALUE {need}"
                if each.multiple:
                    yield f"{prefix} {flag} is repeatable"


def _plugin():
    options, markers = [], []
    group = SimpleNamespace(addoption=lambda flag, **settings: options.append((flag, settings.get("default"))))
    testing.pytest_addoption(SimpleNamespace(getgroup=lambda _: group))
    testing.pytest_configure(
        SimpleNamespace(addinivalue_line=lambda _, line: markers.append(line), getoption=lambda _: "cpu")
    )
    yield from (f"pytest {flag} = {default!r}" for flag, default in options)
    yield from (f"pytest marker {line.partition(':')[0]}" for line in markers)
    for name in testing.__all__:
        yield from _arguments(f"testing.{name}", getattr(testing, name))
    for function in ast.parse(inspect.getsource(testing)).body:
        for decorator in map(ast.unparse, getattr(function, "decorator_list", ())):
            if decorator.startswith("pytest.fixture"):
                name = (re.findall(r"name='(\w+)'", decorator) or [function.name])[0]
                yield f"pytest fixture {name}"
                for inner in filter(lambda node: isinstance(node, ast.FunctionDef), function.body):
                    given = [each.arg for each in inner.args.args]
                    yield from (f"pytest fixture {name}({arg}) is argument {n}" for n, arg in enumerate(given, 1))


def _vocabulary():
    words = {
        "output": outputs.OUTPUTS,
        "view": panel.VIEWS,
        "budget figure": budgets.FIGURES,
        "load limit": [field.name for field in dataclasses.fields(Limits)],
        "shader input": _attributes(Fragment),
        "stencil operation": pipeline.STENCIL_OPERATIONS,
        "shot key": shot_file.KEYS,
        "shot panel key": shot_file._PANEL,
        "shot motion": motion.MOTIONS,
        **{f"shot [{table}] key": keys for table, keys in shot_file._TABLES.items()},
        **{f"Pipeline.{field} may be": values for field, values in pipeline.CHOICES.items()},
    }
    yield from (f"{kind} {word}" for kind, listed in words.items() for word in listed)
    for name, (_, parameters) in builtin._SCENES.items():
        yield f"builtin:{name}"
        yield from (f"builtin:{name}?{key} = {value.default}" for key, value in parameters.items())


def keys_of(prefix, value):
    """The paths to everything in nested dictionaries and lists."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield f"{prefix}.{key}"
            yield from keys_of(f"{prefix}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from keys_of(f"{prefix}[]", item)


def _statistics():
    scene, renderer = tr.Scene([tr.Mesh(np.eye(3), [0, 1, 2])]), tr.Renderer((16, 16))
    full = renderer.render(scene, outputs=[*outputs.COUNTERS, "quad_occupancy", "objects"])
    yield from (f"objects column {column}" for column in full.objects)
    yield from keys_of("stats", full.stats)
    for settings in ({"prepass": True}, {"occlusion": "hiz"}, {"depth_func": "always"}):
        yield from keys_of("stats", renderer.render(scene, None, tr.Pipeline(**settings), outputs=["overdraw"]).stats)


def current():
    return {*_library(), *_commands(), *_plugin(), *_vocabulary(), *_statistics()}


def listed():
    lines = LISTING.read_text(encoding="utf-8").splitlines() if LISTING.exists() else []
    return {line for line in lines if line and not line.startswith("#")}


def breaks(old, new):
    """Each way in which a program that was written against `old` could fail with `new`."""
    problems = [f"gone or changed: {line}" for line in sorted(old - new)]
    for line in sorted(new - old):
        owner = re.sub(r"\(\w+\) is required$", "()", re.sub(r" (-\S+ VALUE|\[argument \d+\]) is required$", "", line))
        if owner != line and owner in old:
            problems.append(f"newly required: {line}")
    return problems


def explain(problems):
    advice = (
        "Programs written against a release must keep working in every later one (docs/releases.md). Keep the old "
        "name, place and default, and add the new one beside it with a default. Only a line that was never released "
        f"may be deleted from {LISTING.name}."
    )
    return "\n".join([advice, *problems])


if __name__ == "__main__":
    old, new = listed(), current()
    if problems := breaks(old, new):
        sys.exit(explain(problems))
    LISTING.write_text(HEADER + "".join(f"{line}\n" for line in sorted(new)), encoding="utf-8", newline="\n")
    print(f"added {len(new - old)} lines to {LISTING}")
