"""A file's pictures become mip chains, in bands and on several threads, and are not kept beside them."""

import numpy as np
import pytest
from stage import SIZE, assert_shows, card, paint, render, to_linear

import taichi_raster as tr
from taichi_raster.errors import LoadError
from taichi_raster.render.memory import texels
from taichi_raster.render.prepare import mipmaps
from taichi_raster.scene.material import Image


def textured(decode, size=(2, 2)):
    return card(paint((1, 1, 1), texture=tr.Texture(Image.of_size(size, decode, name="a"))))


@pytest.mark.parametrize("size", [(1, 1), (1, 9), (37, 50), (64, 64), (99, 101)])
@pytest.mark.parametrize("kind", ["color", "alpha"])
def test_bands_and_threads_change_no_texel(monkeypatch, size, kind):
    picture = np.random.default_rng(0).integers(0, 256, (*size[::-1], 4), np.uint8)
    whole, banded = np.full((2, mipmaps.chain_words(size)), -1, np.int32)
    mipmaps.fill_chain(whole, picture, kind)
    monkeypatch.setattr(mipmaps, "_BAND_TEXELS", 4 * size[0])
    with texels._mapper(2) as each:
        mipmaps.fill_chain(banded, picture, kind, each)
    assert np.array_equal(whole, banded) and whole.min() >= 0
    if kind == "alpha":
        assert abs(whole[-1] - picture[..., 3].mean()) <= 0.51


def test_a_picture_is_decoded_once_for_a_renderer_and_not_kept():
    decoded, renderer = [], tr.Renderer(SIZE)
    mesh = textured(lambda: decoded.append(1) or np.full((2, 2, 3), 100, np.uint8))
    for _ in range(2):
        assert_shows(render(mesh, renderer=renderer).color, to_linear(100))
    assert decoded == [1] and "pixels" not in vars(mesh.material.texture.image)


def test_a_picture_that_cannot_be_decoded_spoils_no_later_frame():
    def broken():
        raise LoadError("it is broken")

    renderer, bad, good = tr.Renderer(SIZE), textured(broken), textured(lambda: np.full((2, 2), 100))
    for _ in range(2):
        with pytest.raises(LoadError, match="it is broken"):
            render(good, bad, renderer=renderer)
    assert_shows(render(good, renderer=renderer).color, to_linear(100))
