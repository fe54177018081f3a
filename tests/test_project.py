"""What holds the project together: the direction of imports, and the public names."""

import ast
from pathlib import Path

import taichi_raster as tr

ROOT = Path(__file__).parents[1]
LAYERS = [
    "__main__ cli",
    "viewer testing",
    "benchmarks",
    "optimizer",
    "analysis",
    "diagnostics",
    "shots",
    "output",
    "views",
    "render",
    "kernels",
    "frame object_table",
    "options",
    "pipeline lighting",
    "backend",
    "formats",
    "scene",
    "colors",
    "arguments stored tables",
    "errors text _version",
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names.split()}
UPWARD_ON_PURPOSE = {("frame", "views"), ("scene", "output")}  # Jupyter's hook and `Scene.save`, on first use


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def modules():
    for path in sorted((ROOT / "taichi_raster").rglob("*.py")):
        layer = path.relative_to(ROOT).with_suffix("").parts[1]
        if layer != "__init__":
            yield path, layer


def test_imports_point_down():
    upward = {
        (layer, name.split(".")[1])
        for path, layer in modules()
        for name in imports_of(path)
        if name.startswith("taichi_raster.") and LEVEL[name.split(".")[1]] < LEVEL[layer]
    }
    assert upward == UPWARD_ON_PURPOSE


def test_no_module_imports_taichi_by_itself():
    assert [path.name for path, _ in modules() for name in imports_of(path) if name.split(".")[0] == "taichi"] == []


def test_every_public_name_loads():
    assert all(getattr(tr, name) is not None for name in tr.__all__)


def test_no_module_has_a_public_name_which_its_import_would_replace():
    assert {layer for _, layer in modules()}.isdisjoint(tr.__all__)
