"""Whether two contenders drew the same thing. A time counts only if they did."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.benchmarks import hits
from taichi_raster.frame import Frame
from taichi_raster.object_table import ObjectTable
from taichi_raster.render.outputs import SURFACE_OUTPUTS
from taichi_raster.scene.scene import Scene

_TOLERANCES = {"color": 1.0} | dict.fromkeys((*SURFACE_OUTPUTS, "linear_color"), 0.01)
"""For the outputs that are computed in floats. All others must be the same bytes."""
_AMONG_OURS = 0.999
_WITH_RAYS = 0.95
_WITH_THE_PEER = 0.9
_QUADS_WITH_THE_PEER = 0.75
"""Each edge that the peer adds, by cutting a triangle, adds quads along it."""
_PEER_TOLERANCES = {"depth": 1e-4, "color": 24}
_PEER_COUNTS_TO = 255


class Evidence(NamedTuple):
    digests: dict[str, str]
    """Of each exact output, over all views."""
    images: dict[int, dict[str, Array]]
    """Of a few views."""
    rays: Mapping[int, hits.Hits] | None = None
    """What a ray caster has in place of images."""
    float_digests: Mapping[str, str] | None = None
    """Of the other outputs, which only the same device and settings must repeat exactly."""


class Verdict(NamedTuple):
    agreement: dict[str, float]
    """For each output, the share that agrees."""
    problem: str | None


def views_compared(views: int) -> list[int]:
    return sorted({0, views // 3, 2 * views // 3})


def _bytes(output: Any) -> bytes:
    if isinstance(output, ObjectTable):
        return output.to_json().encode()
    if isinstance(output, np.ndarray):
        return output.astype(output.dtype.newbyteorder("<")).tobytes()
    return b"".join(map(_bytes, output))


def evidence_of(frames: Iterable[Frame], outputs: tuple[str, ...], kept: list[int]) -> Evidence:
    digests, images = {name: hashlib.sha256() for name in outputs}, {}
    for view, frame in enumerate(frames):
        for name, digest in digests.items():
            digest.update(_bytes(frame[name]))
        if view in kept:
            images[view] = {name: frame[name] for name in outputs if isinstance(frame[name], np.ndarray)}
    exact = {name: digest.hexdigest() for name, digest in digests.items()}
    floats = {name: exact.pop(name) for name in outputs if name in _TOLERANCES}
    return Evidence(exact, images, float_digests=floats)


def _within(first: Array, second: Array, tolerance: float) -> Array:
    close = np.isclose(first.astype(np.float32), second.astype(np.float32), rtol=0, atol=tolerance, equal_nan=True)
    return np.asarray(close.reshape(*close.shape[:2], -1).all(axis=2))


def _verdict(agreement: dict[str, float], least: float, **exceptions: float) -> Verdict:
    for name, share in agreement.items():
        if share < exceptions.get(name, least):
            return Verdict(agreement, f"{name} differs" + f" on {1 - share:.1%} of pixels" * bool(share))
    return Verdict(agreement, None)


def against_ours(evidence: Evidence, reference: Evidence) -> Verdict:
    agreement = {name: float(digest == reference.digests[name]) for name, digest in evidence.digests.items()}
    for name in filter(_TOLERANCES.__contains__, evidence.images[0]):
        pairs = ((images[name], reference.images[view][name]) for view, images in evidence.images.items())
        agreement[name] = min(float(_within(*pair, _TOLERANCES[name]).mean()) for pair in pairs)
    return _verdict(agreement, _AMONG_OURS)


def against_singles(batch: Evidence, singles: Evidence) -> Verdict:
    """On one device a batch has the bytes of single renders, in floats too."""
    found, expected = ({**each.digests, **(each.float_digests or {})} for each in (batch, singles))
    return _verdict({name: float(digest == expected[name]) for name, digest in found.items()}, 1)


def _peer_share(name: str, peer: Array, ours: Mapping[str, Array]) -> float:
    """Of the pixels that either side drew, so that an empty frame does not agree with a small model."""
    image = ours[name]
    if name == "color":  # the peer leaves a surface's alpha in an opaque pixel
        image, peer = image[..., :3], peer[..., :3]
    if name in _PEER_TOLERANCES:
        agrees = _within(peer, image, _PEER_TOLERANCES[name])
        blank = np.broadcast_to(1.0 if name == "depth" else image[0, 0], image.shape)
        drawn = ~(_within(image, blank, 0) & _within(peer, blank, int(name == "color")))
    else:
        # The peer's counters stop at 255, and never see a fragment that the alpha test discards.
        most = np.minimum(image - ours.get("discarded", 0) if name == "overdraw" else image, _PEER_COUNTS_TO)
        peer = np.minimum(peer, _PEER_COUNTS_TO)
        if name == "overdraw" or "discarded" not in ours:
            agrees = peer == most
        else:  # how many of these it misses is not known, but it sees at least those that were kept
            agrees = (np.minimum(ours["overdraw"] - ours["discarded"], most) <= peer) & (peer <= most)
        drawn = (image > 0) | (peer > 0)
    return float(agrees[drawn].mean()) if drawn.any() else 1.0


def against_peer(peer: Evidence, reference: Evidence) -> Verdict:
    """OpenGL transforms in floats, and cuts triangles at the frame's sides, so some pixels always differ."""
    agreement = {
        name: min(_peer_share(name, images[name], reference.images[view]) for view, images in peer.images.items())
        for name in peer.images[0]
    }
    return _verdict(agreement, _WITH_THE_PEER, quad_overdraw=_QUADS_WITH_THE_PEER)


def against_rays(peer: Evidence, reference: Evidence, scene: Scene) -> Verdict:
    """Surfaces seen edge-on, and triangles smaller than the subpixel grid, make some pixels differ."""
    assert peer.rays is not None
    agreement = {
        name: min(hits.share(name, reference.images[view][name], found, scene) for view, found in peer.rays.items())
        for name in reference.images[0]
    }
    return _verdict(agreement, _WITH_RAYS)
