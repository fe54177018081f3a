"""FBX takes as clips. `ufbx` bakes their layers, pivots and Euler curves into keys joined by straight lines."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import ufbx

from taichi_raster.arguments import Array
from taichi_raster.formats.assembly import clip_start, reserve
from taichi_raster.formats.fbx.binding import each, kept
from taichi_raster.formats.source import Source, quoted
from taichi_raster.scene.animation import Track

_SAMPLES_PER_SECOND = 60.0
_KEY_BYTES = 40


def _keys(source: Source, keys: Any, start: float) -> tuple[Array, Array]:
    """(K,) times, and (K, 1, C) values."""
    reserve(source, _KEY_BYTES * len(keys))
    times, values = zip(*((key.time, key.value) for key in keys), strict=True)
    return np.array(times) - start, np.array(values)[:, None]


def _weights(source: Source, node: int, channels: Sequence[Any], curves: Mapping[int, Any], start: float) -> Track:
    """One track for all of a mesh's channels, whose curves are in percent."""
    own = [_keys(source, curves[each.element_id], start) if each.element_id in curves else None for each in channels]
    times = np.unique(np.concatenate([keys[0] for keys in own if keys]))
    reserve(source, 8 * len(times) * len(channels))
    columns = [
        np.interp(times, keys[0], keys[1][:, 0, 0] / 100) if keys else np.full(len(times), channel.weight)
        for keys, channel in zip(own, channels, strict=True)
    ]
    return Track(node, "weights", "LINEAR", times, np.stack(columns, axis=1)[:, None])


def read_tracks(
    source: Source, scene: Any, take: Any, nodes: Mapping[int, int], morphed: Mapping[int, Sequence[Any]]
) -> Iterator[Track]:
    """`nodes` has ours by the file's number, and `morphed` the channels of those that have blend shapes."""
    baked = kept(ufbx.bake_anim(scene, kept(take.anim), resample_rate=_SAMPLES_PER_SECOND, key_reduction_enabled=True))
    start, curves = clip_start(take.time_begin), {}
    for node in each(baked.nodes):
        for path in ("translation", "rotation", "scale"):
            yield Track(nodes[node.typed_id], path, "LINEAR", *_keys(source, getattr(node, f"{path}_keys"), start))
    for element in each(baked.elements):
        for prop in each(element.props):
            if prop.name == "DeformPercent":
                curves[element.element_id] = prop.keys
            elif not prop.constant_value and prop.name in ("Visibility", "FocalLength", "FieldOfView"):
                source.warn(f"the take {quoted(take.name)} animates {prop.name}, and that is left out")
    for node, channels in morphed.items():
        if any(channel.element_id in curves for channel in channels):
            yield _weights(source, node, channels, curves, start)
