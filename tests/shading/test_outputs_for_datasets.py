"""Positions, albedo, view-space normals, interpolated values and blended owners, against rays and definitions."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from stage import SIZE, SQUARE, assert_shows, card, paint, pixel_centres, render, to_linear

import taichi_raster as tr
from taichi_raster.errors import InvalidArgument, MissingOutput, Unsupported

EYE, CORNERS = np.array((3.0, 1.0, 2.0)), np.array([(-4, -2, 3.5), (4, -1, -6), (-5, 3, -2)])
CAMERA = tr.Camera.look_at(EYE, (0, 0, 0), fov_y=90, near=0.01, far=5000)
FOR_VALUES = ["object_id", "triangle_id", "barycentric"]


def hits():
    """(H, W, 3): where each pixel's ray meets the plane of CORNERS."""
    across = (pixel_centres() - np.divide(SIZE, 2)) * (1, -1) / (SIZE[1] / 2)
    rays = np.dstack([across, np.full(SIZE[::-1], -1)]) @ CAMERA.view[:3, :3]
    normal = np.cross(CORNERS[1] - CORNERS[0], CORNERS[2] - CORNERS[0])
    return EYE + rays * ((CORNERS[0] - EYE) @ normal / (rays @ normal))[..., None]


@pytest.mark.parametrize("depth_format", ["d16", "d24s8"])
def test_position_is_where_the_ray_hits_whatever_the_depth_format(backend, depth_format):
    moved = tr.Object(tr.Mesh((CORNERS - 7) / (2, -1, 4), [0, 1, 2]), transform=np.c_[np.diag([2, -1, 4]), [7, 7, 7]])
    pipeline = tr.Pipeline(depth_format=depth_format)
    frame = tr.Renderer(SIZE, backend).render(tr.Scene([moved]), CAMERA, pipeline, outputs=["position", "mask"])
    assert frame.mask.sum() > 100 and not frame.position[~frame.mask].any()
    assert_allclose(frame.position[frame.mask], hits()[frame.mask], atol=3e-3)


def test_view_normal_is_the_normal_in_the_cameras_axes():
    mesh = tr.Mesh(CORNERS, [0, 1, 2], normals=[(0, 0, 1), (1, 0, 0), (0.6, 0.8, 0)])
    frame = tr.Renderer(SIZE).render(tr.Scene([mesh]), CAMERA, outputs=["normal", "view_normal"])
    assert_allclose(frame.view_normal, frame.normal @ CAMERA.view[:3, :3].T, atol=1e-5)
    assert np.abs(frame.view_normal - frame.normal).max() > 0.5


def test_albedo_is_the_base_colour_without_light():
    texel, factor, corner = np.array([200, 120, 40, 255], np.uint8), (0.5, 1, 0.25), (1, 0.5, 0.8)
    material = tr.Material(factor, tr.Texture(np.tile(texel, (2, 2, 1))), emissive=(1, 0, 0))
    frame = render(card(material, size=(24, 32), colors=[corner] * 4), outputs=["albedo"], background=(9, 9, 9))
    assert_shows(frame.albedo[:, :24], to_linear(texel[:3]) * factor * corner)
    assert (frame.albedo[:, :24, 3] == 255).all() and not frame.albedo[:, 24:].any()


def test_interpolated_values_are_perspective_correct_in_any_shape_and_type():
    frame = tr.Renderer(SIZE).render(tr.Scene([tr.Mesh(CORNERS, [0, 1, 2])]), CAMERA, outputs=[*FOR_VALUES, "mask"])
    expected = hits() * frame.mask[..., None]
    assert_allclose(frame.interpolate(CORNERS), expected, atol=3e-3)
    assert_allclose(frame.interpolate(CORNERS[:, 0].tolist()), expected[..., 0], atol=3e-3)
    wide = frame.interpolate(np.tile(CORNERS[:, None], (1, 5, 1)).astype(np.float32))
    assert (wide.shape, wide.dtype) == ((*SIZE[::-1], 5, 3), np.float32)
    assert_array_equal(frame.interpolate(np.full(3, 0.1)), 0.1 * frame.mask)


@pytest.fixture
def halves():
    """Two cards side by side."""
    return render(*(card(tr.Material(), corner=(x, 0), size=(24, 32)) for x in (0, 24)), outputs=FOR_VALUES)


def test_each_object_has_its_own_values_or_none(halves):
    left, right, column = np.full(4, 2.0), SQUARE[:, 0] * 24.0, pixel_centres()[..., 0]
    expected = np.where(column < 24, 2, column - 24)
    assert_allclose(halves.interpolate([left, right]), expected, atol=1e-4)
    for values in {1: right}, [None, right]:
        assert_allclose(pickle.loads(pickle.dumps(halves)).interpolate(values), expected * (column > 24), atol=1e-4)


def test_labels_come_whole_from_the_nearest_corner(halves):
    labels = np.array([1, 2, 3, 4]) + (1 << 60)
    image = halves.interpolate(labels, nearest=True)
    assert image.dtype == labels.dtype and set(image.ravel()) == set(labels)
    assert [image[y, x] for x, y in SQUARE * (23, 31)] == labels.tolist()


def test_values_stay_with_the_mesh_that_was_drawn():
    scene = tr.Scene([tr.Mesh(CORNERS, [2, 0, 1])])
    batch = tr.Renderer(SIZE).render_batch(scene, [CAMERA] * 2, outputs=FOR_VALUES)
    scene.objects[0].mesh = tr.Mesh(np.eye(4, 3), [0, 1, 3])
    assert_allclose(batch.interpolate(CORNERS), [hits() * (batch.object_id[0, ..., None] == 0)] * 2, atol=3e-3)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.zeros((5, 2)), r"object 0 has 4 vertices, so its values must have shape \(4, 2\), not \(5, 2\)"),
        ([np.zeros(4)] * 3, "arrays for 3 objects, but the scene has 2"),
        ({2: np.zeros(4)}, "each key of values"),
        ([np.zeros(4), np.zeros((4, 3))], r"object 1 has 4 vertices.*\(4,\)"),
    ],
)
def test_values_that_do_not_fit_are_refused(halves, values, message):
    with pytest.raises(InvalidArgument, match=message):
        halves.interpolate(values)


def test_interpolation_names_the_outputs_that_it_lacks():
    with pytest.raises(MissingOutput, match="without triangle_id and barycentric: ask for them"):
        render(card(tr.Material()), outputs=["object_id"]).interpolate(np.zeros(4))


def panes():
    """From the left: a wall alone, behind faint glass, behind dense glass, and before dense glass."""
    sheets = [(12, 3, 0.2), (24, 3, 0.6), (36, 7, 0.9)]
    glass = [card(paint((1, 0, 0, alpha)), corner=(x, 0), size=(12, 32), distance=at) for x, at, alpha in sheets]
    return [*glass, card(paint((0, 0, 1)))]


@pytest.mark.parametrize(("least", "owners"), [(None, [3, 3, 3, 3]), (0.5, [3, 3, 1, 3]), (0.1, [3, 0, 1, 3])])
def test_blended_objects_own_the_pixels_where_they_are_dense_enough(backend, least, owners):
    renderer, outputs = tr.Renderer(SIZE, backend), ["object_id", "linear_depth", "position", "color", "overdraw"]
    plain, frame = (
        render(*panes(), renderer=renderer, pipeline=tr.Pipeline(owner_alpha=each), outputs=outputs)
        for each in (None, least)
    )
    owner = np.tile(np.repeat(owners, 12), (32, 1))
    assert_array_equal(frame.object_id, owner)
    assert_allclose(frame.linear_depth, np.where(owner == 3, 6, 4), rtol=1e-5)
    assert_allclose(frame.position[..., 2], np.where(owner == 3, -5, -3), rtol=1e-5)
    assert_array_equal(frame.color, plain.color)
    assert_array_equal(frame.overdraw, plain.overdraw)


def test_a_blended_texture_owns_only_its_dense_texels():
    texels = np.array([[(9, 9, 9, 30), (9, 9, 9, 220)]], np.uint8)
    smoke = replace(paint((1, 1, 1, 1)), texture=tr.Texture(texels, filter="nearest"))
    frame = render(card(smoke), pipeline=tr.Pipeline(owner_alpha=0.5), outputs=["mask", "objects"])
    assert_array_equal(frame.mask, pixel_centres()[..., 0] > 24)
    assert (frame.objects["visible_pixels"][0], frame.objects["discarded"][0]) == (24 * 32, 0)


def test_blended_owners_and_a_stencil_are_refused_together():
    with pytest.raises(Unsupported, match="owner_alpha"):
        render(*panes(), pipeline=tr.Pipeline(owner_alpha=0.5, stencil=tr.Stencil()))
