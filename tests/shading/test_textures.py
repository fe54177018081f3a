"""Sampling, against the definitions of the filters and wrap modes, and when an image is decoded at all."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from stage import HEIGHT, SIZE, SQUARE, WIDTH, assert_shows, card, paint, pixel_centres, render, to_linear

import taichi_raster as tr
from taichi_raster.render.outputs import COUNTERS
from taichi_raster.scene.material import Image

NOISE = np.random.default_rng(0).integers(0, 256, (3, 5, 3))
WRAPS = ("repeat", "clamp", "mirror")


def textured(image, **options):
    return tr.Material(texture=tr.Texture(image, **options), unlit=True)


def texels(image, column, row, wrap):
    """Linear light at any integer coordinates."""
    for axis, mode in zip((1, 0), wrap, strict=True):
        padding = [(100, 100) if index == axis else (0, 0) for index in range(3)]
        image = np.pad(image, padding, {"repeat": "wrap", "clamp": "edge", "mirror": "symmetric"}[mode])
    return to_linear(image[row + 100, column + 100])


def nearest(image, uv, wrap=("repeat", "repeat")):
    return texels(image, *np.floor(uv * image.shape[1::-1]).astype(int).transpose(2, 0, 1), wrap)


def bilinear(image, uv, wrap):
    start, share = np.divmod(uv * image.shape[1::-1] - 0.5, 1)
    return sum(
        texels(image, *(start + step).astype(int).transpose(2, 0, 1), wrap)
        * np.where(step, share, 1 - share).prod(axis=2, keepdims=True)
        for step in SQUARE
    )


@pytest.mark.parametrize("filter", ["nearest", "bilinear", "trilinear"])
@pytest.mark.parametrize("samples", [1, 4])
def test_an_unlit_texture_comes_back_exactly(filter, samples):
    image = np.random.default_rng(1).permutation(32 * 32 * 3).reshape(32, 32, 3) % 256
    frame = render(card(textured(image, filter=filter), size=(32, 32)), pipeline=tr.Pipeline(samples=samples))
    assert_array_equal(frame.color[:, :32, :3], image)


@pytest.mark.parametrize("filter", ["nearest", "bilinear", "trilinear"])
def test_a_texture_whose_size_is_no_power_of_two_comes_back_exactly(filter):
    image = np.random.default_rng(1).integers(0, 256, (31, 47, 3))
    frame = render(card(textured(image, filter=filter), size=(47, 31)))
    assert_array_equal(frame.color[:31, :47, :3], image)
    flipped = render(card(textured(image, filter=filter), size=(47, 31), uvs=1 - SQUARE))
    assert_array_equal(flipped.color[:31, :47, :3], image[::-1, ::-1])


@pytest.mark.parametrize("wrap", list(itertools.product(WRAPS, WRAPS)), ids="-".join)
def test_wrap_modes_and_filters(wrap):
    uvs, at_pixels = SQUARE * (3, 4) - 1.25, pixel_centres() / SIZE * (3, 4) - 1.25
    sharp, smooth = (render(card(textured(NOISE, wrap=wrap, filter=name), uvs=uvs)) for name in ("nearest", "bilinear"))
    assert_shows(sharp.color, nearest(NOISE, at_pixels, wrap))
    # Weights have 8 bits, which shows where a bright texel adds a little to a dark one.
    np.testing.assert_allclose(to_linear(smooth.color[..., :3]), bilinear(NOISE, at_pixels, wrap), atol=0.012)


def test_magnifying_and_minifying_have_their_own_filters():
    material = textured([[0, 255]], filter=("nearest", "linear", "none"))
    assert set(render(card(material)).color[..., 0].flat) == {0, 255}
    assert_shows(render(card(material, uvs=SQUARE * SIZE)).color, 0.5, tolerance=1)


@pytest.mark.parametrize("level", [0.25, 0.5, 1, 3])
def test_trilinear_mixes_levels_that_were_averaged_in_linear_light(level):
    stripes = np.tile([0, 255], (8, 4))
    uvs = SQUARE * (0, HEIGHT * 2**level / 8) + (1.5 / 8, 0)  # down the middle of a white stripe
    assert_shows(render(card(textured(stripes), uvs=uvs)).color, 1 - min(level, 1) / 2, tolerance=1.5)


def test_uv_sets_and_transforms():
    transform = np.array([(0.5, 1.25, -0.31), (-2, 0.75, 0.13)])
    material = textured(NOISE, filter="nearest", uv_set=1, transform=transform)
    frame = render(card(material, uvs=[SQUARE * 7, SQUARE]), outputs=["color", "uv"])
    assert_shows(frame.color, nearest(NOISE, pixel_centres() / SIZE @ transform[:, :2].T + transform[:, 2]))
    np.testing.assert_allclose(frame.uv, pixel_centres() / SIZE * 7, atol=1e-5)


def test_a_mesh_without_uvs_samples_the_first_texel():
    assert_shows(render(card(textured(NOISE, filter="nearest"), uvs=None)).color, to_linear(NOISE[0, 0]))


def test_the_alpha_test_keeps_the_cutoff_and_writes_nothing_below_it():
    alphas = np.arange(WIDTH)[None] + 30
    texture = tr.Texture(np.dstack([np.full_like(alphas, 255), alphas]), filter="nearest")
    leaf = card(paint((0, 1, 0), texture=texture, alpha_mode="mask", alpha_cutoff=0.2), distance=2)
    frame = render(leaf, card(paint((1, 0, 0))), outputs=["color", "overdraw", "discarded", "object_id"])
    cut = (alphas < 51).repeat(HEIGHT, axis=0)
    assert_array_equal(frame.discarded, cut)
    assert_array_equal(frame.overdraw, 1 + cut)
    assert_array_equal(frame.object_id, cut)
    assert_array_equal(frame.color, np.where(cut[..., None], (255, 0, 0, 255), (0, 255, 0, 255)))


def test_the_alpha_test_multiplies_material_texture_and_vertices():
    material = paint((1, 1, 1, 0.8), texture=[[(255, 204)]], alpha_mode="mask", alpha_cutoff=0.3)
    frame = render(card(material, colors=np.c_[np.ones((4, 3)), SQUARE[:, 0]]), outputs=["discarded"])
    assert_array_equal(frame.discarded[5, :22], 1)  # 0.8 * 0.8 * x / 48 reaches 0.3 at x = 22.5
    assert_array_equal(frame.discarded[5, 23:], 0)


def test_an_image_is_decoded_once_and_only_when_it_is_needed(backend):
    decoded = []
    preloaded = [] if backend == "cpu" else ["out of view"]

    def lazy(name, **options):
        return tr.Texture(Image(lambda: decoded.append(name) or np.full((2, 2, 4), 200), **options))

    cards = [
        card(tr.Material(texture=lazy("opaque"))),
        card(tr.Material(texture=lazy("blended"), alpha_mode="blend")),
        card(tr.Material(texture=lazy("masked JPEG", opaque=True), alpha_mode="mask")),
        card(tr.Material(texture=lazy("leaf"), emissive_texture=lazy("glow"), alpha_mode="mask")),
        card(tr.Material(texture=lazy("out of view"), alpha_mode="mask"), corner=(500, 0)),
    ]
    outputs = [*COUNTERS, "depth", "triangle_id", "objects", "normal", "uv"]
    render(*cards, renderer=tr.Renderer(SIZE, backend), outputs=outputs)
    assert sorted(decoded) == ["leaf", *preloaded]
    render(*cards, renderer=tr.Renderer(SIZE, backend))
    assert sorted(decoded) == ["blended", "glow", "leaf", "masked JPEG", "opaque", *preloaded]
