"""KTX2 textures. The files are written here from the specifications, as UASTC blocks of one colour each."""

import random
import struct
import sys

import numpy as np
import pytest
from gltf_builder import Gltf

from taichi_raster.errors import LoadError
from taichi_raster.formats import images
from taichi_raster.formats.source import Source

pytestmark = pytest.mark.filterwarnings("ignore::taichi_raster.errors.SceneWarning")
pytest.importorskip("opengl_basisu")

BLOCKS = np.array([[(200, 10, 20, 255), (1, 2, 3, 0)], [(0, 99, 0, 128), (5, 6, 250, 255)]], np.uint8)
_SOLID_MODE, _UASTC, _RGBA = 0x17, 166, 3


def ktx2(blocks=BLOCKS, *, size=None, channels=_RGBA):
    level = b"".join((_SOLID_MODE | int(word) << 5).to_bytes(16, "little") for word in blocks.view("<u4").ravel())
    sample = struct.pack("<HBB4xII", 0, 127, channels, 0, 2**32 - 1)
    descriptor = struct.pack("<IIHH4B4BB7x", 44, 0, 2, 40, _UASTC, 1, 2, 0, 3, 3, 0, 0, 16) + sample
    width, height = size or (4 * blocks.shape[1], 4 * blocks.shape[0])
    header = struct.pack("<9I4I2Q", 0, 1, width, height, 0, 0, 1, 1, 0, 104, len(descriptor), 0, 0, 0, 0)
    front = b"\xabKTX 20\xbb\r\n\x1a\n" + header + struct.pack("<3Q", 160, len(level), len(level)) + descriptor
    return front.ljust(160, b"\0") + level


def leaf(folder, data):
    gltf = Gltf(folder)
    gltf.json["extensionsRequired"] = ["KHR_texture_basisu"]
    gltf.add("textures", extensions={"KHR_texture_basisu": {"source": gltf.add("images", bufferView=gltf.view(data))}})
    gltf.add("materials", alphaMode="MASK", pbrMetallicRoughness={"baseColorTexture": {"index": 0}})
    return gltf.model(attributes={"TEXCOORD_0": gltf.accessor(np.zeros((3, 2)))}, material=0)


@pytest.mark.parametrize("channels", [_RGBA, 0])
def test_colours_and_alpha_are_the_files(tmp_path, channels):
    scene = leaf(tmp_path, ktx2(channels=channels)).load()
    image, expected = scene.objects[0].mesh.material.texture.image, BLOCKS.repeat(4, 0).repeat(4, 1)
    assert scene.warnings == [] and image.opaque == (not channels)
    assert np.array_equal(image.pixels, expected if channels else expected | np.uint8([0, 0, 0, 255]))


def test_without_the_extra_the_model_loads_and_the_warning_has_the_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "opengl_basisu", None)
    (warning,) = leaf(tmp_path, ktx2()).load().warnings
    assert "pip install 'taichi-raster[ktx2]'" in warning and "the counters may be off" in warning


def test_the_limits_hold(tmp_path):
    with pytest.raises(LoadError, match="--limit image_pixels="):
        leaf(tmp_path, ktx2(size=(16000, 16000))).load()


def test_cut_or_damaged_files_decode_or_give_one_line():
    whole, rng, refused = ktx2(), random.Random(0), 0
    for size in range(len(whole)):
        with pytest.raises(LoadError, match="cannot be decoded"):
            images.from_bytes(Source(__file__), whole[:size], "a.ktx2")
    for _ in range(300):
        data = bytearray(whole)
        data[rng.randrange(len(data))] = rng.choice([0, 1, 127, 255])
        try:
            assert images.from_bytes(Source(__file__), bytes(data), "a.ktx2").pixels.shape[2] == 4
        except LoadError as error:
            assert str(error).isprintable()
            refused += 1
    assert 0 < refused < 300
