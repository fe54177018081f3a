"""Shot files. A key has one name, whether it comes from TOML, from a flag or from Python."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from taichi_raster import arguments
from taichi_raster.colors import parse_color
from taichi_raster.errors import InvalidArgument, LoadError, located
from taichi_raster.lighting import names_a_panorama
from taichi_raster.options import parse_size, pipeline_fields, table
from taichi_raster.pipeline import Pipeline
from taichi_raster.scene.costs import names_a_file
from taichi_raster.scene.scene import Scene
from taichi_raster.shots import lights, motion
from taichi_raster.shots.file_names import FIELD, Name, files_of_views
from taichi_raster.shots.motion import Motion
from taichi_raster.shots.shot import LOAD_KEYS, MOST_FRAMES, SceneSource, Shot
from taichi_raster.text import parse_toml, read_text
from taichi_raster.views.panel import View, heeded

VERSION = 1
_STYLE = ("min", "max", "bands", "smooth", "hiz_level", "xray", "area", "overlay", "zoom", "caption")
"""Keys of a panel that, at the top of the file, serve all panels."""
_PANEL = ("view", "pipeline", "minus", *_STYLE)
_PLAIN = ("frames", "fps", "time", "count", "legend", "columns", "bare", "depth_scale", "quality")
_TABLES = {
    "load": LOAD_KEYS,
    "camera": motion.KEYS,
    "pipeline": tuple(field.name for field in fields(Pipeline)),
    "lighting": lights.KEYS,
}
_FILES = ("scene", "stats", "pvs")
_OUTPUTS = ("output", "view_output", "save_poses")
_PARSED = ("size", "view", "panels", "duration", "background", "ground", "budgets")
KEYS = ("version", *_FILES, *_OUTPUTS, *_PARSED, *_PLAIN, *_STYLE, *_TABLES)
_RIVALS = (
    (("frames",), ("duration",)),
    (("view",), ("panels",)),
    (("bands",), ("max", "smooth")),
    (("keys",), ("poses", *motion.PLACING)),
    (("poses",), motion.PLACING),
    (("name",), ("eye", "target")),
    (("motion",), ("turn",)),
    (("output",), ("view_output", "save_poses")),
)
"""Keys that say the same thing in two ways. One that overrides the file takes the place of its rivals there."""

Keys = dict[str, Any]


def is_shot_file(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and Path(path).suffix.lower() == ".toml"


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Keys:
    beaten = {key for ours, theirs in _RIVALS if not changes.keys().isdisjoint(ours) for key in theirs}
    # The last three pairs can also go together: an eye moves a named camera, a turn sets an orbit's length, and an
    # output has files beside it.
    beaten |= {key for ours, theirs in _RIVALS[:-3] if not changes.keys().isdisjoint(theirs) for key in ours}
    return {**{key: value for key, value in base.items() if key not in beaten}, **changes}


def _checked(given: Mapping[str, Any], folder: Path = Path()) -> Keys:
    """Known keys only, with the tables' short forms spelt out. The outputs' names start from `folder`."""
    for name, valid in _TABLES.items():
        for key in given:
            if key in valid and key not in KEYS:
                raise InvalidArgument(f"{key} belongs in the table [{name}]")
        for key in given[name] if isinstance(given.get(name), Mapping) else ():
            if key in KEYS and key not in valid:
                raise InvalidArgument(f"{key} belongs at the top, before the table [{name}]")
    keys = {key: value for key, value in table(given, "shot", KEYS).items() if value is not None}
    if isinstance(keys.get("camera"), str | int):
        keys["camera"] = {"name": keys["camera"]}
    if "pipeline" in keys:
        keys["pipeline"] = pipeline_fields(keys["pipeline"], "pipeline")
    if "lighting" in keys:
        keys["lighting"] = lights.lighting_keys(keys["lighting"])
    if "ground" in keys and (keys["ground"] is not False or "lighting" in keys):
        keys["lighting"] = keys.get("lighting", {}) | {"ground": keys["ground"]}
    if "load" in keys:
        keys["load"] = table(keys["load"], "load", LOAD_KEYS)
        if "allow_folders" in keys["load"]:
            folders = _listed(keys["load"]["allow_folders"])
            keys["load"]["allow_folders"] = [_path(folder, "each of allow_folders") for folder in folders]
    if "output" in keys:
        keys["output"] = _name(keys["output"], "output", folder)
    if "view_output" in keys:
        if not isinstance(own := keys["view_output"], Mapping):
            raise InvalidArgument(f"view_output must be a table of views and their files, not {own!r}")
        keys["view_output"] = {view: _name(file, f"the output of {view}", folder) for view, file in own.items()}
    if keys.get("save_poses", False) is not False:
        keys["save_poses"] = folder / _path(keys["save_poses"], "save_poses")
    for first, second in (("frames", "duration"), ("view", "panels")):
        if first in keys and second in keys:
            raise InvalidArgument(f"give {first} or {second}, not both")
    return keys


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _path(value: Any, name: str) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value) or "\0" in str(value):
        raise InvalidArgument(f"{name} must be the name of a file, not {value!r}")
    return Path(value)


def _name(value: Any, key: str, folder: Path) -> Name:
    _path(value, key)
    return Name(os.fspath(value), folder)


def _read(path: Path) -> Keys:
    """A file's keys, with its paths made relative to our working folder."""
    given = parse_toml(read_text(path))
    # Before the keys, since a later version may have others.
    if "version" in given and (isinstance(given["version"], bool) or given["version"] != VERSION):
        raise LoadError(f"its version is {given['version']!r}, and this release reads version = {VERSION}, as a number")
    keys = _checked(given, path.parent)
    if "version" not in keys:
        raise LoadError(f"it has no version: start it with the line `version = {VERSION}`")
    for name in filter(keys.__contains__, _FILES):
        if not (name == "scene" and str(keys[name]).startswith("builtin:")):
            keys[name] = path.parent / _path(keys[name], name)
    if "allow_folders" in keys.get("load", {}):
        keys["load"]["allow_folders"] = [path.parent / folder for folder in keys["load"]["allow_folders"]]
    if names_a_file(costs := keys.get("pipeline", {}).get("costs")):
        keys["pipeline"]["costs"] = path.parent / costs
    if names_a_panorama(environment := keys.get("lighting", {}).get("environment")):
        keys["lighting"]["environment"] = path.parent / environment
    if "poses" in table(keys.get("camera", {}), "camera", motion.KEYS):
        keys["camera"]["poses"] = path.parent / _path(keys["camera"]["poses"], "camera poses")
    return keys


def panel_keys(view: View) -> Keys:
    """Its name and the options that it sets, as a shot spells them."""
    own = [field.name for field in fields(View) if getattr(view, field.name) is not field.default]
    return {{"name": "view", "objects": "xray"}.get(name, name): getattr(view, name) for name in own}


def _view(item: Any, shared: Keys, forced: Keys) -> View:
    """A panel's own keys come before those of the file's top, and `forced` ones before all."""
    if isinstance(item, View):
        item = panel_keys(item)
    keys = _merged(_merged(shared, table({"view": item} if isinstance(item, str) else item, "panel", _PANEL)), forced)
    objects = keys.pop("xray", None)
    return View(keys.pop("view", "color" if objects is None else "xray"), objects=objects, **keys)


def _views(keys: Keys, forced: Keys) -> tuple[list[View], bool]:
    """The panels, and whether `objects` is among the names."""
    items = _listed(keys.get("panels", keys.get("view", {})))
    if isinstance(keys.get("view"), str):
        items = [name.strip() for name in keys["view"].split(",")]
    if not items:
        raise InvalidArgument("there are no panels: name at least one view")
    shared, views = {key: keys[key] for key in _STYLE if key in keys}, []
    for number, item in enumerate(items, 1):
        if item != "objects":
            with located(f"panel {number}" if "panels" in keys else ""):
                views.append(_view(item, shared, forced))
    for key, name in (("xray", "xray"), ("hiz_level", "hiz"), ("area", "culled")):
        if key in forced and all(view.name != name for view in views):
            raise InvalidArgument(f"{key} is for the {name} view: add {name} to --view")
    if keys.get("bare") is True:
        views = [replace(view, caption=None, zoom=None) for view in views]
    return views, len(views) < len(items)


def _outputs(keys: Keys, views: list[str]) -> Keys:
    """The fields of a `Shot` that name its files. With `{view}` in a name, the poses are stored unasked."""
    output, own, poses = keys.get("output"), keys.get("view_output", {}), keys.get("save_poses")
    files = files_of_views(views, output, own)
    unasked = next((name.of_poses() for name in (output, *own.values()) if name and FIELD in name.text), None)
    camera, costs = keys.get("camera"), keys.get("pipeline", {}).get("costs")
    poses_read = camera.get("poses") if isinstance(camera, Mapping) else None
    panorama = keys.get("lighting", {}).get("environment")
    inputs = keys.get("pvs"), poses_read, names_a_file(costs) and costs, names_a_panorama(panorama) and panorama
    return {
        # As it was spelt if it can be, since a path forgets a slash at its end.
        "output": None if files or output is None else output.text if output.folder == Path() else output.path,
        "files": files,
        "save_poses": unasked if poses is None else poses or None,
        "names_poses": bool(poses),
        "inputs": tuple(Path(source) for source in inputs if source),
    }


def _shot(keys: Keys, forced: Keys) -> Shot:
    if "scene" not in keys:
        raise InvalidArgument('it names no scene: add a line such as scene = "model.glb"')
    if isinstance(keys["scene"], Scene) and keys.get("load"):
        raise InvalidArgument("load is for a scene in a file, and this one is loaded already")
    settings = {key: keys[key] for key in _PLAIN if key in keys}
    settings |= {key: _path(keys[key], key) for key in ("stats", "pvs") if key in keys}
    if "duration" in keys:
        fps = arguments.number(keys.get("fps", Shot.fps), "fps", 0.01, 1000)
        settings["frames"] = max(
            1, round(fps * arguments.number(keys["duration"], "duration", 0.001, MOST_FRAMES / 1000))
        )
    if "background" in keys:
        settings["background"] = parse_color(keys["background"], "background")
    size, (views, with_table) = parse_size(keys.get("size", Shot.size), "size"), _views(keys, forced)
    shared = {"objects" if key == "xray" else key: keys[key] for key in _STYLE if key in keys}
    return Shot(
        source=SceneSource(keys["scene"], keys.get("load", {})),
        views=tuple(heeded(views, shared)),
        given_views=tuple(views),
        table=with_table,
        size=size,
        motion=Motion.of(keys.get("camera", {}), size),
        pipeline=Pipeline(**keys.get("pipeline", {})),
        lighting=lights.lighting_from(keys.get("lighting", {})),
        budgets=tuple(
            arguments.instance(budget, "each of budgets", str) for budget in _listed(keys.get("budgets", []))
        ),
        **settings,
        **_outputs(keys, [view.name for view in views] + ["objects"] * with_table),
    )


def load_shot(source: str | os.PathLike[str] | Scene, /, **overrides: Any) -> Shot:
    """The shot in a TOML file, or one of a model or a scene. `overrides` are keys; tables merge key by key."""
    changes = _checked(overrides)
    forced = {key: changes[key] for key in _STYLE if key in changes}
    if not isinstance(source, Scene):
        _path(source, "a shot or a scene")
    if isinstance(source, Scene) or not is_shot_file(source):
        return _shot({"scene": source, **changes}, forced)
    with located(source):
        keys = _read(Path(source))
        for name in _TABLES:
            if name in keys and isinstance(changes.get(name), Mapping):
                changes[name] = _merged(keys[name], changes[name])
        if changes.get("ground") is False and "lighting" not in changes and "lighting" in keys:
            changes["lighting"] = keys["lighting"] | {"ground": False}
        shot = _shot(_merged(keys, changes), forced)
    return replace(shot, inputs=(Path(source), *shot.inputs))
