"""What a page takes away: the camera as flags, and a flight as a shot file."""

from __future__ import annotations

import dataclasses
import glob
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from taichi_raster.lighting import Lighting
from taichi_raster.options import changed_fields
from taichi_raster.scene.lights import KINDS
from taichi_raster.scene.scene import Scene
from taichi_raster.scene.viewpoint import PLACED_FOV
from taichi_raster.shots.file import VERSION, panel_keys
from taichi_raster.shots.motion import Keyframes
from taichi_raster.viewer.messages import Key, Pose
from taichi_raster.viewer.sight import Sight

_NUMBERS = re.compile(r"\[\n((?: +[-+.0-9e]+,\n)+)\]")
"""A point, which the writer gives a line for each number."""
_UNSAVED = '# The scene was made in Python. Store it beside this file with scene.save("scene.glb").\n'
_NOT_PARALLEL = "# The camera was orthographic, and keyframes are always in perspective.\n"
_NO_PANORAMA = "# The lighting's environment was an array, which a shot cannot hold. Name its file in [lighting].\n"


def pose_of(sight: Sight) -> Pose:
    return sight.wish.camera if isinstance(sight.wish.camera, Pose) else sight.world.pose_of(sight.camera)


def flags(sight: Sight) -> str:
    """They give `render`, `pick` and `analyze` the same pixels."""
    wish, camera = sight.wish, sight.camera
    if isinstance(wish.camera, int):
        names = [each.name for each in sight.world.mirror.scene.cameras]
        is_plain = camera.name.isprintable() and names.count(camera.name) == 1 and camera.name[:1].isalpha()
        words = ["--camera", camera.name if is_plain else str(wish.camera)]
        planes = {name: getattr(sight.world.shot.motion.viewpoint, name) for name in ("near", "far")}
    else:
        pose = pose_of(sight)
        eye, target = (",".join(f"{value:.15g}" for value in point) for point in (pose.eye, pose.target))
        words = ["--eye", eye, "--target", target, "--fov", f"{pose.fov:.15g}"]
        planes = {"near": camera.near, "far": camera.far}
    for name, value in (planes | {"time": wish.time or None}).items():
        words += [] if value is None else [f"--{name}", f"{value:.15g}"]
    return shlex.join([*words, "--size", "{}x{}".format(*wish.size)])


def _plain(value: Any) -> Any:
    """As TOML can hold it, which has no None."""
    if dataclasses.is_dataclass(value):
        kind = next((name for name, light in KINDS.items() if type(value) is light), None)
        value = {"kind": kind} | {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else os.fspath(value) if isinstance(value, Path) else value


def _lighting_table(lighting: Lighting, inputs: Sequence[Path]) -> dict[str, Any]:
    """Its environment is None if that is an array from no file."""
    table, environment = dict(vars(lighting)), lighting.environment
    if isinstance(environment, np.ndarray):
        files = (path.absolute() for path in inputs if path.suffix.lower() in (".hdr", ".exr"))
        return table | {"environment": environment[0, 0] if environment.size == 3 else next(files, None)}
    return table | {"environment": environment or "none"}


def _load_table(sight: Sight, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that the scene was loaded with, and what the page has hidden."""
    mirror, wish, table = sight.world.mirror, sight.wish, dict(given)

    def patterns(paths: Sequence[str]) -> list[str]:
        return [glob.escape(mirror.scene.objects[mirror.paths[path]].path) for path in paths if path in mirror.paths]

    before = table.get("exclude", ())
    table["exclude"] = [*([before] if isinstance(before, str) else before), *patterns(sorted(wish.hidden))]
    table["include"] = patterns([wish.isolated or ""]) or table.get("include")
    return {key: value for key, value in table.items() if value != []}


def shot_file(sight: Sight, keys: Sequence[Key]) -> str:
    """A shot that flies through `keys`, and otherwise shows what the page does."""
    import tomli_w

    world, keyframes = sight.world, msgspec.to_builtins(keys)
    Keyframes.of(keyframes, PLACED_FOV)
    shot, view, lighting = world.shot, world.view_for(sight.wish), world.lighting_for(sight.wish)
    source, pipeline = shot.source.absolute(), changed_fields(vars(sight.pipeline))
    if isinstance(pipeline.get("costs"), tuple):
        pipeline["costs"] = dict(pipeline["costs"])
    tables = {
        "load": _load_table(sight, source.options),
        "pipeline": pipeline,
        "lighting": {} if lighting is None else _lighting_table(lighting, shot.inputs),
        "camera": {"near": shot.motion.viewpoint.near, "far": shot.motion.viewpoint.far, "keys": keyframes},
    }
    content = {
        "version": VERSION,
        "scene": "scene.glb" if isinstance(source.scene, Scene) else source.scene,
        "size": "{}x{}".format(*(side + side % 2 for side in sight.wish.size)),  # most video needs even sides
        "time": keys[0].time,
        "background": shot.background,
        **panel_keys(view),
        **{name: table for name, table in tables.items() if _plain(table)},
    }
    remarks = _UNSAVED * isinstance(source.scene, Scene)
    remarks += _NOT_PARALLEL * (not sight.camera.perspective)
    remarks += _NO_PANORAMA * (tables["lighting"].get("environment", "") is None)
    return remarks + _NUMBERS.sub(lambda found: f"[{' '.join(found[1].split())[:-1]}]", tomli_w.dumps(_plain(content)))
