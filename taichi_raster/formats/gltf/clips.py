"""glTF animations and skins, as the tracks and skins of `scene.animation`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from taichi_raster.errors import LoadError
from taichi_raster.formats.gltf.buffers import Buffers
from taichi_raster.formats.gltf.entry import Entry
from taichi_raster.scene.animation import Skin, Track

_TYPES = {"translation": "VEC3", "rotation": "VEC4", "scale": "VEC3", "weights": "SCALAR"}


def read_skin(buffers: Buffers, entry: Entry) -> Skin:
    joints = np.array(entry.indices("joints", "nodes"), np.intp)
    if not len(joints):
        raise LoadError(f"{entry.where} has no joints")
    if "inverseBindMatrices" not in entry:
        return Skin(joints, np.tile(np.eye(4), (len(joints), 1, 1)))
    matrices = buffers.finite(entry, "inverseBindMatrices", "MAT4").reshape(-1, 4, 4).transpose(0, 2, 1)
    if len(matrices) < len(joints):
        raise LoadError(f"{entry.where} has {len(joints)} joints, but {len(matrices)} inverse bind matrices")
    matrices[:, 3] = 0, 0, 0, 1
    return Skin(joints, matrices[: len(joints)])


def _read_track(buffers: Buffers, sampler: Entry, node: int, path: str, weight_count: int) -> Track:
    interpolation = sampler.choice("interpolation", ("STEP", "LINEAR", "CUBICSPLINE"), "LINEAR")
    times, values = buffers.finite(sampler, "input", "SCALAR")[:, 0], buffers.finite(sampler, "output", _TYPES[path])
    if not len(times) or (times[1:] < times[:-1]).any():
        raise LoadError(f"{sampler.where}.input must hold at least one time, in rising order")
    shape = len(times), 3 if interpolation == "CUBICSPLINE" else 1, weight_count if path == "weights" else 1
    expected = shape[0] * shape[1] * shape[2]
    if len(values) != expected:
        raise LoadError(f"{sampler.where}.output has {len(values):,} elements, where its times need {expected:,}")
    return Track(node, path, interpolation, times, values.reshape(*shape[:2], -1))


def _read_channel(buffers: Buffers, animation: Entry, channel: Entry, weight_counts: Mapping[int, int]) -> list[Track]:
    target, samplers = channel.child("target"), animation.children("samplers")
    path = target.text("path")
    if "node" not in target or path not in _TYPES:
        buffers.source.warn(f"{animation.where} animates more than nodes and morph weights, and that is left out")
        return []
    node, sampler = target.index("node", "nodes"), channel.integer("sampler")
    if sampler >= len(samplers):
        raise LoadError(f"{channel.where} names sampler {sampler}, but its animation has {len(samplers)}")
    if path == "weights" and node not in weight_counts:
        return []
    return [_read_track(buffers, samplers[sampler], node, path, weight_counts.get(node, 0))]


def read_tracks(buffers: Buffers, animation: Entry, weight_counts: Mapping[int, int]) -> list[Track]:
    """`weight_counts` has the number of morph targets of each node of the scene that has any."""
    tracks = []
    with buffers.source.sparing(f"{animation.where} is left empty"):
        for channel in animation.children("channels"):
            with buffers.source.sparing("a channel of an animation is left out"):
                tracks += _read_channel(buffers, animation, channel, weight_counts)
    return tracks
