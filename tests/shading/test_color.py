"""Lighting, blending, the resolve and further passes, against their definitions in linear light."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from stage import SIZE, SQUARE, WIDTH, assert_shows, card, flat, paint, pixel_centres, render, to_linear

import taichi_raster as tr
from taichi_raster.kernels.shading.loaded import GROUND, SKY, SKY_DIRECTION, SUN, SUN_DIRECTION

RED, GREEN, BLUE = np.eye(3)


def light(normal):
    normal = normal / np.linalg.norm(normal)
    ambient = GROUND + np.subtract(SKY, GROUND) * (1 + normal @ SKY_DIRECTION) / 2
    return ambient + np.multiply(SUN, max(normal @ SUN_DIRECTION, 0))


def test_factor_texture_and_vertex_colours_multiply():
    material = tr.Material((0.9, 0.5, 0.25), texture=[[(200, 255, 128)]], unlit=True)
    frame = render(card(material, colors=np.c_[SQUARE, np.ones(4)]))
    tint = np.dstack([pixel_centres() / SIZE, np.ones(SIZE[::-1])])
    assert_shows(frame.color, tint * (0.9, 0.5, 0.25) * to_linear((200, 255, 128)))


@pytest.mark.parametrize("normal", [(0, 0, 1), (0, 1, 0), (0, -1, 0), (-3, 1, 2), None])
def test_lighting_and_emission(normal):
    material = tr.Material((0.6, 0.4, 0.2), emissive=(0, 0.2, 0.5), emissive_texture=[[(255, 255, 100)]])
    frame = render(card(material, normals=normal and [normal] * 4))
    glow = to_linear((255, 255, 100)) * (0, 0.2, 0.5)
    assert_shows(frame.color, light(np.array(normal or (0, 0, 1))) * (0.6, 0.4, 0.2) + glow)


@pytest.mark.parametrize("normals", [None, "smooth"])
def test_back_faces_and_mirrored_objects_are_lit_on_the_side_that_is_seen(normals):
    points, grey = SQUARE * SIZE, (0.5, 0.5, 0.5)
    back = flat(points, (0, 2, 1, 0, 3, 2), normals=normals, material=tr.Material(grey))
    front = card(tr.Material(grey, double_sided=False), corner=(-WIDTH, 0), normals=normals)
    for shown in (back, tr.Object(front, transform=np.diag([-1, 1, 1, 1]))):
        assert_shows(render(shown).color, light(np.array([0, 0, 1])) * grey)


def test_an_opaque_material_ignores_alpha():
    frame = render(card(paint((1, 0, 0, 0.1), alpha_mode="opaque")), background=(0, 255, 0, 0))
    assert (frame.color == (255, 0, 0, 255)).all()


@pytest.mark.parametrize("order", ["scene", "front_to_back"])
def test_many_layers_blend_from_back_to_front(backend, order):
    random = np.random.default_rng(2)
    colors, distances = random.uniform(0, (1, 1, 1, 0.05), (300, 4)), random.permutation(300) / 40 + 1.01
    layers = [card(paint(color), distance=distance) for color, distance in zip(colors, distances, strict=True)]
    wall = card(paint(BLUE), size=(24, 32), distance=2)
    options = {"pipeline": tr.Pipeline(order=order), "outputs": ["color", "object_id"]}
    frame = render(*layers, wall, renderer=tr.Renderer(SIZE, backend), **options)
    for half, expected, limit, owner in ((np.s_[:, :24], BLUE, 2, 300), (np.s_[:, 24:], np.zeros(3), 10, -1)):
        for index in np.argsort(-distances):
            alpha = colors[index, 3] * (distances[index] < limit)
            expected = colors[index, :3] * alpha + expected * (1 - alpha)
        assert_shows(frame.color[half], expected)
        assert (frame.object_id[half] == owner).all()  # blended draws write no depth


def test_the_triangles_of_one_draw_blend_in_index_order():
    colors = np.repeat([(1, 0, 0, 0.5), (0, 1, 0, 0.5)], 3, axis=0)
    corners = [(x, -y, -distance) for distance in (2, 8) for x, y in ((0, 0), (0, 99), (99, 0))]
    frame = render(tr.Mesh(corners, np.arange(6), colors=colors, material=paint((1, 1, 1, 1))))
    assert_shows(frame.color, RED / 4 + GREEN / 2)


@pytest.mark.parametrize("samples", [2, 4, 8])
def test_samples_are_averaged_in_linear_light(samples):
    shape = flat([(1.3, 2.1), (9.6, 30.2), (45.7, 11.9)], material=paint(RED))
    veil = card(paint((0, 1, 0, 0.25)), distance=1)
    pipeline = tr.Pipeline(samples=samples)
    share = render(shape, pipeline=pipeline, outputs=["sample_overdraw"]).sample_overdraw[..., None]
    assert len(np.unique(share)) == samples + 1
    frame = render(shape, veil, pipeline=pipeline, background=(0, 0, 255))
    assert_shows(frame.color, (share * RED + (1 - share) * BLUE) * 0.75 + GREEN * 0.25)

    cut_out = render(shape, pipeline=pipeline, background=(0, 0, 255, 0)).color
    assert_allclose(cut_out[..., 3:], 255 * share, atol=0.51)
    assert_shows(cut_out[share[..., 0] > 0], RED)  # no fringe of the background's colour


def test_a_transparent_background_gives_straight_alpha():
    layers = card(paint((1, 0, 0, 0.5)), size=(16, 32)), card(paint((0, 1, 0, 0.5)), size=(8, 32), distance=2)
    color = render(*layers, card(paint(BLUE), corner=(40, 0)), background=(9, 8, 7, 0)).color
    assert_allclose(color[0, [0, 8, 16, 40], 3], (191.25, 127.5, 0, 255), atol=0.51)
    assert_shows(color[0, [0, 8, 16, 40]], np.array([(RED + 2 * GREEN) / 3, RED, to_linear((9, 8, 7)), BLUE]))


def test_without_color_write_a_draw_only_hides():
    renderer, mask = tr.Renderer(SIZE), card(paint(RED), size=(24, 32), distance=1)
    first = render(mask, renderer=renderer, pipeline=tr.Pipeline(color_write=False), background=(0, 0, 255))
    assert_shows(first.color, BLUE)
    second = render(card(paint(GREEN)), renderer=renderer, clear=False)
    assert_shows(second.color[:, :24], BLUE)
    assert_shows(second.color[:, 24:], GREEN)


@pytest.mark.parametrize("first_outputs", [["color"], ["overdraw"]])
@pytest.mark.parametrize("samples", [1, 4])
def test_colour_carries_over_whether_or_not_it_was_asked_for(first_outputs, samples):
    renderer, pipeline = tr.Renderer(SIZE), tr.Pipeline(samples=samples)
    render(card(paint(RED), size=(24, 32)), renderer=renderer, pipeline=pipeline, outputs=first_outputs)
    further = {"renderer": renderer, "pipeline": pipeline, "clear": False}
    render(card(paint((0, 1, 0, 0.5)), distance=3), outputs=first_outputs, **further)
    color = render(card(paint(BLUE), corner=(16, 0), size=(16, 32), distance=7), **further).color
    for columns, expected in ((np.s_[:24], (RED + GREEN) / 2), (np.s_[24:32], BLUE), (np.s_[32:], GREEN / 2)):
        assert_shows(color[:, columns], expected)


def test_a_prepass_changes_no_colour():
    cards = card(paint(RED)), card(paint(GREEN), size=(9, 9), distance=3), card(paint((0, 0, 1, 0.5)), distance=4)
    assert_array_equal(render(*cards, pipeline=tr.Pipeline(prepass=True)).color, render(*cards).color)


def test_the_blended_parts_of_one_mesh_are_sorted_by_their_own_boxes():
    near, far = card(paint((1, 0, 0, 0.8)), distance=3), card(paint((0, 0, 1, 0.8)), distance=7)
    for parts in ([near, far], [far, near]):
        assert_shows(render(tr.Mesh.join(parts)).color, (0.8, 0, 0.16))
