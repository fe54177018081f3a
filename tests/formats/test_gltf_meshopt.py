"""The meshopt decoder, on streams that meshoptimizer 1.3's own encoder made from the values below."""

import base64
import contextlib
import json
import random
from pathlib import Path

import numpy as np
import pytest

from taichi_raster.errors import LoadError
from taichi_raster.formats.gltf.meshopt import decode

STREAMS = json.loads(Path(__file__).with_name("gltf_meshopt_streams.json").read_text())
STREAMS = {name: base64.b64decode(text) for name, text in STREAMS.items()}
INDICES = [0, 1, 2, 2, 1, 3, 4, 6, 5, 7, 8, 9, 2, 3, 900, 3, 901, 900, 900, 901, 899, 0, 1, 2, 5, 2, 0]
VECTORS = np.array([[0.6, 0, 0.8, 0], [0, 0.6, -0.8, 0], [0.48, -0.64, -0.6, 0]])
LAYOUTS = {
    "version 0": (40, 16, "ATTRIBUTES", "NONE"),
    "version 1": (40, 16, "ATTRIBUTES", "NONE"),
    "TRIANGLES": (27, 2, "TRIANGLES", "NONE"),
    "INDICES": (27, 4, "INDICES", "NONE"),
    "EXPONENTIAL": (3, 16, "ATTRIBUTES", "EXPONENTIAL"),
    **{name: (3, 8, "ATTRIBUTES", name) for name in ("OCTAHEDRAL", "QUATERNION", "COLOR")},
}


def decoded(name, dtype):
    return decode(STREAMS[name], *LAYOUTS[name]).view(dtype)


@pytest.mark.parametrize("name", ["version 0", "version 1"])
def test_attributes(name):
    k = np.arange(40)
    columns = [k * k, k * 300, k // 7, k * 0, (k * 37 % 11) << 6, (k * 37 % 11) >> 2, k * 7919 % 251, k % 2]
    assert decoded(name, "<u2").reshape(40, 8).T.tolist() == np.array(columns).tolist()


def test_index_sequence():
    assert decoded("INDICES", "<u4").tolist() == INDICES


def test_triangles_keep_their_order_and_winding():
    for got, given in zip(decoded("TRIANGLES", "<u2").reshape(-1, 3), np.reshape(INDICES, (-1, 3)), strict=True):
        assert got.tolist() in [np.roll(given, turn).tolist() for turn in range(3)]


@pytest.mark.parametrize(
    ("name", "dtype", "one", "expected"),
    [
        ("OCTAHEDRAL", "<i2", 32767, VECTORS),
        ("QUATERNION", "<i2", 32767, VECTORS * [[1], [-1], [-1]]),  # The largest component is made positive.
        ("EXPONENTIAL", "<f4", 1, VECTORS),
        ("COLOR", "<u2", 65535, abs(VECTORS)[:, ::-1]),
    ],
)
def test_filters(name, dtype, one, expected):
    np.testing.assert_allclose(decoded(name, dtype).reshape(3, 4) / one, expected, atol=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", LAYOUTS)
def test_damaged_streams_are_refused_or_keep_their_size(name):
    stream, (count, stride, *kind), rng = STREAMS[name], LAYOUTS[name], random.Random(name)
    for length in range(len(stream)):
        with pytest.raises(LoadError):
            decode(stream[:length], count, stride, *kind)
    for _ in range(200):
        damaged = bytearray(stream)
        damaged[rng.randrange(len(stream))] = rng.choice([0, 255, rng.randrange(256)])
        with contextlib.suppress(LoadError):
            assert len(decode(bytes(damaged), count, stride, *kind)) == count * stride
