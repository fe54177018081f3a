"""The bitstreams of `EXT_meshopt_compression` and `KHR_meshopt_compression`, which Arseny Kapoulkine designed.

Only finding where each group of bytes starts, and following the triangle codec's queues, is sequential. The rest is
done on whole arrays.
"""

from __future__ import annotations

import math
from array import array
from collections import deque

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import LoadError

MODES = ("ATTRIBUTES", "TRIANGLES", "INDICES")
FILTERS = ("NONE", "OCTAHEDRAL", "QUATERNION", "EXPONENTIAL", "COLOR")

_GROUP = 16
"""Elements whose deltas, in one byte of the stride, are packed at the same number of bits."""
_GROUPS_AT_ONCE = 1 << 14
_VERSION_0_BITS = (0, 2, 4, 8)
_VERSION_1_BITS = ((0, 1, 2, 4), (1, 2, 4, 8))
_ALL_ZERO, _VERBATIM = 2, 3
_FIELDS = {
    bits: ((np.arange(256)[:, None] >> np.array(shifts)) & (1 << bits) - 1).astype(np.uint8)
    for bits, shifts in {1: range(8), 2: (6, 4, 2, 0), 4: (4, 0), 8: (0,)}.items()
}
"""By bits a field: the fields of each byte value, in order. A field of all ones stands for a later byte."""
_ESCAPES = {
    bits: bytes((fields == (1 << bits) - 1).sum(axis=1).tolist()) if bits < 8 else bytes(256)
    for bits, fields in _FIELDS.items()
}


def _require(condition: object, problem: str) -> None:
    if not condition:
        raise LoadError(problem)


def _unzigzag(values: Array) -> Array:
    """Signed differences, which wrap in their unsigned type."""
    result: Array = (values >> 1) ^ -(values & 1)
    return result


def _find_groups(data: bytes, count: int, stride: int, version: int) -> tuple[dict[int, array[int]], int]:
    """By bits a field, flat triples (offset, group, byte of the stride); and the offset after the last block."""
    found = {bits: array("q") for bits in _FIELDS}
    escapes = {bits: data.translate(table) for bits, table in _ESCAPES.items()}
    block = min(8192 // stride & -_GROUP, 256)
    at = 1
    for first in range(0, count, block):
        elements, base = min(block, count - first), first // _GROUP
        groups, controls = -(-elements // _GROUP), at
        at += version * stride // 4
        for byte in range(stride):
            control = data[controls + byte // 4] >> byte % 4 * 2 & 3 if version else 0
            if control == _VERBATIM:
                for group in range(groups):
                    found[8].extend((at + group * _GROUP, base + group, byte))
                at += elements
            elif control != _ALL_ZERO:
                choices, header = _VERSION_1_BITS[control] if version else _VERSION_0_BITS, at
                at += -(-groups // 4)
                for group in range(groups):
                    if bits := choices[data[header + group // 4] >> group % 4 * 2 & 3]:
                        found[bits].extend((at, base + group, byte))
                        at += 2 * bits + sum(escapes[bits][at : at + 2 * bits])
    return found, at


def _unpack_groups(stream: Array, starts: Array, bits: int) -> Array:
    """The (G, 16) bytes of the groups at `starts`."""
    values: Array = _FIELDS[bits][stream[starts[:, None] + np.arange(2 * bits)]].reshape(-1, _GROUP)
    if bits < 8:
        escaped = values == (1 << bits) - 1
        values[escaped] = stream[(starts[:, None] + 2 * bits - 1 + escaped.cumsum(axis=1))[escaped]]
    return values


def _accumulate(deltas: Array, baseline: Array, channel: int) -> Array:
    """Four bytes of every element, from their (N, 4) differences to the element before."""
    kind, turn = channel & 3, channel >> 4
    _require(kind < 3, "a channel has an unknown mode")
    dtype = np.dtype(("u1", "<u2", "<u4")[kind])
    steps, start = np.ascontiguousarray(deltas).view(dtype), baseline.view(dtype)
    if kind == 2:
        values: Array = np.bitwise_xor.accumulate(steps >> turn | steps << (32 - turn) % 32, axis=0) ^ start
    else:
        values = _unzigzag(steps).cumsum(axis=0, dtype=dtype) + start
    return values.view(np.uint8)


def _attributes(data: bytes, count: int, stride: int) -> Array:
    _require(stride and stride % 4 == 0, "its stride is not a multiple of 4")
    _require(data[0] in (0xA0, 0xA1), "it has an unknown header")
    version = data[0] & 1
    tail = stride + version * stride // 4
    found, end = _find_groups(data, count, stride, version)
    _require(end + max(tail, 24 if version else 32) == len(data), "its length does not match its count")

    stream = np.frombuffer(data, np.uint8)
    deltas = np.zeros((-(-count // _GROUP), _GROUP, stride), np.uint8)
    for bits, triples in found.items():
        table = np.array(triples).reshape(-1, 3)
        for first in range(0, len(table), _GROUPS_AT_ONCE):
            starts, groups, columns = table[first : first + _GROUPS_AT_ONCE].T
            deltas[groups, :, columns] = _unpack_groups(stream, starts, bits)

    rows, baseline = deltas.reshape(-1, stride)[:count], stream[-tail:]
    for byte in range(0, stride, 4):
        channel = int(baseline[stride + byte // 4]) if version else 0
        rows[:, byte : byte + 4] = _accumulate(rows[:, byte : byte + 4], baseline[byte : byte + 4], channel)
    return rows


def read_varint(data: bytes, at: int) -> tuple[int, int]:
    """A LEB128 number of up to five bytes, and the offset after it."""
    value = 0
    for shift in range(0, 35, 7):
        byte = data[at]
        value, at = value | (byte & 127) << shift, at + 1
        if byte < 128:
            break
    return value, at


def _triangles(data: bytes, count: int) -> Array:
    _require(data[0] == 0xE1, "it has an unknown header")
    _require(count % 3 == 0, "its count is not a multiple of 3")
    at, end = 1 + count // 3, len(data) - 16
    _require(at <= end, "it is truncated")
    # The newest entry of each queue is at 0. Their first contents are never valid indices.
    edges, vertices = deque([(-1, -1)] * 16, 16), deque([-1] * 16, 16)
    fresh = last = 0
    corners = array("q")

    def explicit() -> int:
        nonlocal at, last
        step, at = read_varint(data, at)
        last = (last + (step >> 1 ^ -(step & 1))) & 0xFFFFFFFF
        return last

    for code in data[1:at]:
        edge, low = code >> 4, code & 15
        if edge < 15:
            # The triangle shares a recent edge, and `low` gives its third corner.
            a, b = edges[edge]
            if low == 0:
                c, fresh = fresh, fresh + 1
            elif low < 13:
                c = vertices[low]
            else:
                c = last = explicit() if low == 15 else last + (1 if low == 14 else -1)
            if not 0 < low < 13:
                vertices.appendleft(c)
        else:
            # Each corner has a code: 0 for the next new vertex, 15 for an explicit one, else a recent one.
            if low < 14:
                pair = data[end + low]
            else:
                pair, at = data[at], at + 1
                fresh = fresh if pair else 0
            recent, triangle = tuple(vertices), []
            for kind in (15 if low == 15 else 0, pair >> 4, pair & 15):
                triangle.append(fresh if kind == 0 else explicit() if kind == 15 else recent[kind - 1])
                fresh += kind == 0
                if kind in (0, 15):
                    vertices.appendleft(triangle[-1])
            a, b, c = triangle
            edges.appendleft((b, a))
        edges.extendleft(((c, b), (a, c)))
        corners.extend((a, b, c))
    _require(at == end, "its length does not match its count")
    return np.frombuffer(corners, np.int64)


def _sequence(data: bytes, count: int) -> Array:
    _require(data[0] == 0xD1, "it has an unknown header")
    stream = np.frombuffer(data, np.uint8)[1:-4]
    ends = np.flatnonzero(stream < 128) + 1
    _require(len(ends) == count and ends[-1] == len(stream), "its length does not match its count")
    lengths = np.diff(ends, prepend=0)
    codes = np.zeros(count, np.uint32)
    for k in range(5):
        longer = lengths > k
        codes[longer] |= (stream[(ends - lengths)[longer] + k] & 127).astype(np.uint32) << 7 * k
    # The low bit chooses which of two earlier indices the difference is from.
    steps, second = _unzigzag(codes >> 1), (codes & 1).astype(bool)
    for chosen in (second, ~second):
        codes[chosen] = steps[chosen].cumsum(dtype=np.uint32)
    return codes


def _rounded(values: Array) -> Array:
    """To the nearest integer, halves away from zero."""
    return np.asarray(np.nan_to_num(values + np.copysign(0.5, values), posinf=0, neginf=0)).astype(np.int64)


def _octahedral(rows: Array) -> None:
    x, y, one = rows[:, :3].astype(np.float64).T
    z = one - np.abs(x) - np.abs(y)
    fold = np.minimum(z, 0)
    x, y = x + np.where(x >= 0, fold, -fold), y + np.where(y >= 0, fold, -fold)
    scale = np.iinfo(rows.dtype).max / np.sqrt(x * x + y * y + z * z)
    rows[:, :3] = _rounded(np.stack([x, y, z], axis=1) * scale[:, None])


def _quaternion(rows: Array) -> None:
    x, y, z = rows[:, :3].T * math.sqrt(0.5) / (rows[:, 3] | 3)
    largest = np.sqrt(np.maximum(1 - x * x - y * y - z * z, 0))
    places = (rows[:, 3:] & 3) + np.arange(4) & 3
    np.put_along_axis(rows, places, _rounded(np.stack([largest, x, y, z], axis=1) * 32767), axis=1)


def _color(rows: Array) -> None:
    luma, alpha = rows[:, [0, 3]].astype(np.int64).T
    orange, green = rows.view(f"<i{rows.itemsize}")[:, 1:3].astype(np.int64).T
    # Alpha's highest set bit marks the precision of all four, and its lowest stands in for the bit that this takes.
    top = (1 << np.frexp(alpha)[1].astype(np.int64)) - 1
    channels = [luma + orange - green, luma + green, luma - orange - green, (alpha << 1 & top) | (alpha & 1)]
    rows[:] = _rounded(np.stack(channels, axis=1) * (np.iinfo(rows.dtype).max / top)[:, None])


def _unfilter(rows: Array, filter: str) -> None:
    stride = rows.shape[1]
    if filter == "EXPONENTIAL":
        words = rows.view("<i4")
        rows.view("<f4")[:] = np.ldexp((words << 8 >> 8).astype(np.float32), words >> 24)
    elif filter != "NONE":
        _require(stride == 8 or (stride == 4 and filter != "QUATERNION"), f"{filter} cannot have a stride of {stride}")
        undo, sign = {"OCTAHEDRAL": (_octahedral, "i"), "QUATERNION": (_quaternion, "i"), "COLOR": (_color, "u")}[
            filter
        ]
        undo(rows.view(f"<{sign}{stride // 4}"))


def decode(data: bytes, count: int, stride: int, mode: str, filter: str) -> Array:
    """The uint8 (count * stride,) content of a compressed buffer view."""
    _require(count, "its count is 0")
    try:
        if mode == "ATTRIBUTES":
            rows = _attributes(data, count, stride)
            with np.errstate(all="ignore"):
                _unfilter(rows, filter)
        else:
            _require(stride in (2, 4) and filter == "NONE", "indices have a stride of 2 or 4, and no filter")
            rows = (_triangles if mode == "TRIANGLES" else _sequence)(data, count).astype(f"<u{stride}")
    except IndexError:
        raise LoadError("it is truncated") from None
    return rows.reshape(-1).view(np.uint8)
