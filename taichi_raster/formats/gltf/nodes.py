"""The node tree: its transforms, the order in which a scene visits it, and its cameras."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument, LoadError, unknown
from taichi_raster.formats.gltf.buffers import Buffers, count_of
from taichi_raster.formats.gltf.document import Entry
from taichi_raster.formats.source import Limits
from taichi_raster.scene.animation import Hierarchy, compose
from taichi_raster.scene.camera import Camera, orthographic_lens, perspective_lens

_REST = {"translation": (0, 0, 0), "rotation": (0, 0, 0, 1), "scale": (1, 1, 1)}
_INSTANCING = "EXT_mesh_gpu_instancing"
_IDENTITY = np.eye(4).ravel().tolist()
_LONGEST_PATH = 400
"""Longer paths lose their middle, or a deep tree's paths would take quadratic memory."""


class Visit(NamedTuple):
    """A node of the chosen scene."""

    node: int
    entry: Entry
    path: str
    visible: bool


def has_matrix(node: Entry) -> bool:
    return node.numbers("matrix", _IDENTITY) != _IDENTITY


def _levels(nodes: Sequence[Entry], limits: Limits) -> tuple[list[int], list[list[int]]]:
    """Each node's parent or -1, and the nodes at each depth."""
    children = [node.indices("children", "nodes") for node in nodes]
    parents = [-1] * len(nodes)
    for parent, listed in enumerate(children):
        for child in listed:
            if parents[child] >= 0:
                raise LoadError(
                    f"nodes[{child}] is a child of nodes[{parents[child]}] and again of nodes[{parent}]: "
                    "nodes must form trees, with no cycle or shared node"
                )
            parents[child] = parent
    levels = [[node for node, parent in enumerate(parents) if parent < 0]]
    while deeper := [child for node in levels[-1] for child in children[node]]:
        levels.append(deeper)
    limits.check("node_depth", len(levels), "levels of nodes")
    if sum(map(len, levels)) < len(nodes):
        stray = min(set(range(len(nodes))).difference(*levels))
        raise LoadError(f"the nodes form a cycle: nodes[{stray}] has no root above it")
    return parents, levels


def hierarchy(document: Entry, root: Array, limits: Limits) -> Hierarchy:
    limits.check("objects", document.length("nodes"), "nodes")
    nodes = document.children("nodes")
    parents, levels = _levels(nodes, limits)
    rest = {
        key: np.array([node.numbers(key, default) for node in nodes], np.float64).reshape(-1, len(default))
        for key, default in _REST.items()
    }
    local = compose(**rest)
    for index, node in enumerate(nodes):
        if has_matrix(node):
            local[index] = np.reshape(node.numbers("matrix", _IDENTITY), (4, 4)).T
            if np.abs(local[index, 3] - (0, 0, 0, 1)).max() > 1e-5:
                raise LoadError(f"{node.where}.matrix is not affine: glTF lists a matrix column by column")
            local[index, 3] = 0, 0, 0, 1
    return Hierarchy(np.array(parents, np.intp), [np.array(level, np.intp) for level in levels], rest, local, root)


def _choose_scene(document: Entry, which: str | int | None) -> Entry | None:
    scenes = document.children("scenes")
    if which is None:
        return document.follow("scene", "scenes") if "scene" in document else next(iter(scenes), None)
    names = [scene.text("name", "") for scene in scenes]
    for known in (names, list(map(str, range(len(scenes))))) if isinstance(which, str) else (range(len(scenes)),):
        if which in known:
            return scenes[list(known).index(which)]
    if not scenes:
        raise InvalidArgument(f"the file lists no scenes, so scene {which!r} cannot be chosen")
    raise unknown("scene", which, [*map(repr, filter(None, names)), f"0 to {len(scenes) - 1}"])


def walk(document: Entry, tree: Hierarchy, which: str | int | None) -> Iterator[Visit]:
    """The nodes of a scene, depth first. A file without scenes shows all its nodes."""
    scene, nodes = _choose_scene(document, which), document.children("nodes")
    roots: list[int] = scene.indices("nodes", "nodes") if scene else tree.levels[0].tolist()
    if scene and (len(set(roots)) < len(roots) or (tree.parents[roots] >= 0).any()):
        raise LoadError(f"{scene.where} lists a node twice, or one that is another's child")
    stack = [(node, "", True) for node in reversed(roots)]
    while stack:
        node, prefix, visible = stack.pop()
        entry = nodes[node]
        path = prefix + (entry.text("name", "") or f"node{node}")
        if len(path) > _LONGEST_PATH:
            path = f"{path[: _LONGEST_PATH // 2]}...{path[-_LONGEST_PATH // 2 :]}"
        visibility = entry.extension("KHR_node_visibility")
        visible = visible and (visibility is None or visibility.flag("visible", True))
        yield Visit(node, entry, path, visible)
        stack += [(child, f"{path}/", visible) for child in reversed(entry.indices("children", "nodes"))]


def instance_count(node: Entry) -> int:
    extension = node.extension(_INSTANCING)
    if extension is None:
        return 1
    attributes = extension.child("attributes")
    counts = {count_of(attributes.follow(name, "accessors")) for name in attributes}
    if len(counts) > 1:
        raise LoadError(f"{attributes.where} differ in their counts")
    return max(counts, default=1)


def instances(buffers: Buffers, node: Entry) -> Array | None:
    """(I, 4, 4), from each instance to its node, if the node is instanced."""
    extension = node.extension(_INSTANCING)
    if extension is None:
        return None
    attributes, count = extension.child("attributes"), instance_count(node)
    return compose(
        *(
            buffers.finite(attributes, key.upper(), f"VEC{len(default)}")
            if key.upper() in attributes
            else np.tile(np.array(default, np.float64), (count, 1))
            for key, default in _REST.items()
        )
    )


def camera(visit: Visit) -> Camera:
    """A node's camera, still at the origin. It keeps its vertical extent, so its aspect ratio is not read."""
    entry = visit.entry.follow("camera", "cameras")
    kind = entry.choice("type", ("perspective", "orthographic"))
    settings, perspective = entry.child(kind), kind == "perspective"
    return Camera(
        view=np.eye(4),
        lens=perspective_lens(math.degrees(settings.number("yfov")))
        if perspective
        else orthographic_lens(2 * abs(settings.number("ymag"))),
        near=settings.number("znear"),
        far=settings.number("zfar", math.inf if perspective else None),
        perspective=perspective,
        name=entry.text("name", "") or visit.entry.text("name", ""),
    )
