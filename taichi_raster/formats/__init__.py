"""Models' files, and the built-in scenes, as a `Scene`."""

from __future__ import annotations

import importlib
import importlib.util
import os
import warnings
import weakref
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from taichi_raster import arguments
from taichi_raster.errors import InvalidArgument, LoadError, SceneWarning
from taichi_raster.formats.invisible import warn_of_what_cannot_show
from taichi_raster.formats.source import LimitExceeded, Limits, Source
from taichi_raster.scene import portable
from taichi_raster.scene.scene import Scene

_BUILTIN = "builtin:"
_WARNINGS_SHOWN = 20
_READERS = {
    **dict.fromkeys((".gltf", ".glb"), "gltf"),
    **{suffix: suffix[1:] for suffix in (".obj", ".ply", ".stl", ".fbx")},
    **dict.fromkeys((".usd", ".usda", ".usdc", ".usdz"), "usd"),
}
SUFFIXES = tuple(_READERS)
_LIBRARIES = {"fbx": "ufbx", "usd": "pxr"}
"""For the formats that are extras: the library that reads each, in a process of its own."""
ROOTS = {
    "y": np.eye(4),
    "z": np.array([[1.0, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 1]]),
}
"""From a file's space to world space, by the file's axis that points up."""
_FILES: weakref.WeakKeyDictionary[Scene, list[Path]] = weakref.WeakKeyDictionary()


def files_of(scene: Scene) -> list[Path]:
    """Those that it was loaded from: the model, and its buffers, materials and pictures."""
    return _FILES.get(scene, [])


def missing_extra(path: str | os.PathLike[str]) -> str | None:
    """What to tell the user, if the file's format needs an extra that is not installed."""
    reader = _READERS.get(Path(path).suffix.lower(), "")
    if reader in _LIBRARIES and importlib.util.find_spec(_LIBRARIES[reader]) is None:
        return f"{reader.upper()} files need an extra: pip install 'taichi-raster[{reader}]'"
    return None


def _turn_upright(scene: Scene, up: str) -> None:
    if up == "y":
        return
    root = ROOTS[up]
    for obj in scene.objects:
        obj.transform = portable.matmul(root, obj.transform)
    scene.cameras[:] = [replace(camera, view=portable.matmul(camera.view, root.T)) for camera in scene.cameras]


def _read(source: Source, reader: str, up: str, which: str | int | None) -> Scene:
    if not source.data:
        raise LoadError("the file is empty")
    if source.data.startswith(b"version https://git-lfs"):
        raise LoadError("the file is a Git LFS pointer, not the model: fetch it with `git lfs pull`")
    if remedy := missing_extra(source.path):
        raise LoadError(remedy)
    if reader in _LIBRARIES:
        scene: Scene = importlib.import_module(f"{__name__}.isolation").read(source, reader, up)
    elif reader == "gltf":
        # Its clips place objects anew, so the turn has to be part of the hierarchy.
        scene = importlib.import_module(f"{__name__}.gltf").read(source, scene=which, root=ROOTS[up])
    else:
        scene = importlib.import_module(f"{__name__}.{reader}").read(source)
        _turn_upright(scene, up)
    warn_of_what_cannot_show(source, scene)
    scene.warnings += source.warnings
    scene.lighting_warnings += dict.fromkeys(source.lighting_warnings)
    _FILES[scene] = source.paths
    return scene


def _build(spec: str, up: str) -> Scene:
    if up != "y":
        raise InvalidArgument(f"built-in scenes are upright already, so up={up!r} does not apply")
    scene: Scene = importlib.import_module("taichi_raster.scene.builtin").build(spec)
    return scene


def _hide(scene: Scene, include: str | Iterable[str], exclude: str | Iterable[str]) -> None:
    kept, dropped = set(scene.find(include)), set(scene.find(exclude))
    for index, obj in enumerate(scene.objects):
        if index in dropped or (kept and index not in kept):
            obj.visible = False


def load(
    path: str | os.PathLike[str],
    *,
    up: str = "y",
    scene: str | int | None = None,
    clip: str | int | None = None,
    include: str | Iterable[str] = (),
    exclude: str | Iterable[str] = (),
    limits: Mapping[str, int] | None = None,
    allow_folders: Iterable[str | os.PathLike[str]] = (),
    cutouts: bool = False,
    points_and_lines: bool = True,
) -> Scene:
    """Read a glTF, GLB, OBJ, PLY, STL, FBX or USD file, or make the scene `builtin:NAME`.

    up: the file's axis that points up, `y` or `z`. FBX and USD files say it themselves, and `z` overrides them.
    scene: which of a glTF's scenes, by name or index. The default is the file's own.
    clip: which animation `time` plays, by name or index. The default is the first.
    include, exclude: shell-style patterns of names or paths. Objects left out are hidden, and keep their indices.
    limits: higher or lower limits by name, as `{"triangles": 100_000_000}`.
    allow_folders: folders besides its own from which the model may read.
    cutouts: in an OBJ, PLY or FBX file, let a colour texture's alpha cut holes, though its material does not say so.
    points_and_lines: False leaves out those of a glTF, OBJ or PLY file.

    Whatever is left out of the file is a `SceneWarning`, and is listed in the scene's `warnings`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InvalidArgument(f"path must be a file's name or 'builtin:NAME', not {type(path).__name__}")
    name = os.fsdecode(path)
    shown = name if name.isprintable() and name else repr(name)
    up = arguments.choice(up.lower() if isinstance(up, str) else up, "up axis", ROOTS)
    bounds, cutouts = Limits.of(limits), arguments.flag(cutouts, "cutouts")
    marks = arguments.flag(points_and_lines, "points_and_lines")
    for label, which in (("scene", scene), ("clip", clip)):
        if isinstance(which, bool) or not isinstance(which, str | int | None):
            raise InvalidArgument(f"{label} must be a name or an index, not {which!r}")
    for label, patterns in (("include", include), ("exclude", exclude)):
        if not isinstance(patterns, Iterable):
            raise InvalidArgument(f"{label} must be a pattern or a list of patterns, not {patterns!r}")
    reader = _READERS.get(Path(name).suffix.lower())
    if scene is not None and reader != "gltf":
        raise InvalidArgument(f"only a glTF file has several scenes, so scene {scene!r} cannot be chosen in {shown}")

    if name.startswith(_BUILTIN):
        result = _build(name.removeprefix(_BUILTIN), up)
    elif reader is None:
        raise LoadError(f"{shown}: not a model that can be loaded: name a {', '.join(_READERS)} file, or builtin:NAME")
    else:
        try:
            source = Source(name, limits=bounds, allow_folders=allow_folders, cutouts=cutouts, points_and_lines=marks)
            result = _read(source, reader, up, scene)
        except LoadError as error:
            raise type(error)(f"{shown}: {error}") from None
        except MemoryError:
            raise LimitExceeded(f"{shown}: there is not enough memory to load it") from None

    if clip is not None:
        result.clip = clip
    _hide(result, include, exclude)
    unshown = len(result.warnings) - _WARNINGS_SHOWN
    more = [f"{unshown:,} more warnings are in the scene's `warnings`"] if unshown > 0 else []
    for message in result.warnings[:_WARNINGS_SHOWN] + more:
        warnings.warn(f"{shown}: {message}", SceneWarning, stacklevel=2)
    return result
