"""Materials and textures: the forms that they accept, and those that they refuse."""

import dataclasses

import numpy as np
import pytest

import taichi_raster as tr
from taichi_raster.scene.material import Image


@pytest.mark.parametrize(
    ("texel", "rgba"),
    [
        (10, (10, 10, 10, 255)),
        ([10], (10, 10, 10, 255)),
        ([10, 20], (10, 10, 10, 20)),
        ([10, 20, 30], (10, 20, 30, 255)),
        ([10, 20, 30, 40], (10, 20, 30, 40)),
        ([0.0, 0.2, 0.999, 1.0], (0, 51, 255, 255)),
    ],
)
def test_any_picture_becomes_rgba8(texel, rgba):
    image = tr.Texture([[texel] * 3] * 2).image
    np.testing.assert_array_equal(image.pixels, np.full((2, 3, 4), rgba, np.uint8), strict=True)
    assert image.opaque == (rgba[3] == 255)


def test_a_texture_copies_its_picture():
    picture = np.zeros((2, 2, 4), np.uint8)
    material = tr.Material(texture=picture)
    picture[:] = 9
    assert not material.texture.image.pixels.any()
    assert not material.texture.image.pixels.flags.writeable


def test_an_image_is_decoded_once_and_only_when_read():
    pictures = [[[7]]]
    image = Image(pictures.pop)
    first, second = tr.Texture(image), tr.Texture(image, wrap=("clamp", "mirror"), filter="nearest")
    assert pictures
    assert first.image.pixels is second.image.pixels and not pictures
    assert (second.wrap, second.filter) == (("clamp", "mirror"), ("nearest", "nearest", "none"))


def test_a_material_takes_rgb_and_gltf_spelling_and_is_frozen():
    material = tr.Material(np.array([1, 0.5, 0]), alpha_mode="MASK")
    assert (material.color, material.alpha_mode, material.alpha_cutoff) == ((1, 0.5, 0, 1), "mask", 0.5)
    with pytest.raises(dataclasses.FrozenInstanceError):
        material.unlit = True


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"color": (255, 0, 0)}, "color must be from 0 to 1"),
        ({"color": "red"}, "color"),
        ({"color": (1, 1)}, "color must have shape"),
        ({"alpha_mode": "blended"}, "did you mean 'blend'"),
        ({"alpha_cutoff": -1}, "alpha_cutoff"),
        ({"double_sided": 1}, "True or False"),
        ({"emissive": (np.nan, 0, 0)}, "finite"),
        ({"shader": "toon"}, "ti.func"),
        ({"texture": "leaf.png"}, "real numbers"),
    ],
)
def test_a_bad_material_is_refused(options, message):
    with pytest.raises(tr.Error, match=message):
        tr.Material(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"image": np.zeros((2, 2, 5))}, "shape"),
        ({"image": np.zeros((0, 2))}, "shape"),
        ({"image": np.zeros((1, 16385))}, "16384"),
        ({"image": [[256]]}, "0 to 255"),
        ({"image": [[2.0]]}, "0 to 1"),
        ({"image": [[np.nan]]}, "0 to 1"),
        ({"wrap": "clamped"}, "did you mean 'clamp'"),
        ({"filter": ("linear", "none", "none")}, "filter"),
        ({"uv_set": -1}, "uv_set"),
        ({"transform": np.eye(4)}, "shape"),
    ],
)
def test_a_bad_texture_is_refused(options, message):
    with pytest.raises(tr.Error, match=message):
        tr.Texture(**{"image": [[0]], **options})
