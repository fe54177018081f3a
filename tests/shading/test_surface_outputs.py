"""The outputs that describe the visible triangle, against rays cast through the pixels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stage import SIZE, SQUARE, card, flat, pixel_centres, render

import taichi_raster as tr

CAMERA = tr.Camera.look_at((0, 0, 0), (0, 0, -1), fov_y=90, near=0.5, far=20)
TRIANGLES = {
    "whole": [(-1, -0.8, -1), (6, -2, -7), (0, 3, -4)],
    "through the near plane": [(-1, -1, 2), (6, -2, -7), (-3, 3, -4)],
    "through both planes": [(0, -2, 3), (40, -1, -40), (-40, 1, -35)],
    "beyond the guard band": [(-9000, -2, -2), (5, -3, -9), (1, 3, -4)],
}


def cast_rays(corners):
    """(H, W, 3): the barycentric coordinates at which each pixel's ray meets the triangle's plane."""
    across = (pixel_centres() - np.divide(SIZE, 2)) * (1, -1) / (SIZE[1] / 2)
    weights = np.dstack([across, np.full(SIZE[::-1], -1)]) @ np.linalg.inv(corners)
    return weights / weights.sum(axis=2, keepdims=True)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@pytest.mark.parametrize("name", TRIANGLES)
def test_attributes_are_perspective_correct(name):
    corners, uvs = np.array(TRIANGLES[name], float), np.array([(0.1, 0.2), (2, -1), (-0.5, 1)])
    normals = unit(np.array([(0, 0.2, 1), (1, 0, 1), (-0.3, 1, 0.5)]))
    scene = tr.Scene([tr.Mesh(corners, [0, 1, 2], normals=normals, uvs=uvs)])
    frame = tr.Renderer(SIZE).render(scene, CAMERA, outputs=["normal", "uv", "barycentric", "object_id"])
    covered = frame.object_id == 0
    weights = cast_rays(corners)[covered]
    assert covered.sum() > 200 and frame.stats["triangles_clipped"] == (name != "whole")
    assert_allclose(frame.barycentric[covered], weights, atol=1e-3)
    assert_allclose(frame.uv[covered], weights @ uvs, atol=2e-3)
    assert_allclose(frame.normal[covered], unit(weights @ normals), atol=2e-3)
    assert not any(frame[output][~covered].any() for output in ("normal", "uv", "barycentric"))


@pytest.mark.parametrize("normals", ["flat", "given"])
@pytest.mark.parametrize("scale", [(1, 1, 1), (3, 0.5, 1), (-1, 1, 1), (1, -2, 1e-3)])
def test_normals_stay_on_the_front_of_a_stretched_or_mirrored_face(normals, scale):
    corners = np.array([(-1, -1, 0.3), (1, -1, 0), (0, 1, -0.4)])
    normal = unit(np.cross(corners[1] - corners[0], corners[2] - corners[0]))
    mesh = tr.Mesh(
        corners,
        [0, 1, 2],
        normals=[normal] * 3 if normals == "given" else None,
        material=tr.Material(double_sided=False),
    )
    transform = np.diag([*scale, 1.0])
    transform[2, 3] = -3
    frame = tr.Renderer(SIZE).render(tr.Scene([tr.Object(mesh, transform=transform)]), CAMERA, outputs=["normal"])
    assert_allclose(frame.normal[16, 24], unit(normal / scale), atol=1e-5)


@pytest.mark.parametrize(
    ("texels_a_pixel", "filter", "level"),
    [
        ((0.25, 0.25), "trilinear", 0),
        ((1, 1), "trilinear", 0),
        ((4, 4), "trilinear", 2),
        ((3, 1), "trilinear", np.log2(3)),
        ((1, 11), "trilinear", np.log2(11)),
        ((500, 500), "trilinear", 6),
        ((2.5, 1), "bilinear", 1),
        ((3, 1), "bilinear", 2),
        ((4, 4), "nearest", 0),
    ],
)
def test_mip_level_is_log2_of_the_longer_step(texels_a_pixel, filter, level):
    material = tr.Material(texture=tr.Texture(np.zeros((32, 64)), filter=filter))
    textured = card(material, size=(24, 32), uvs=SQUARE * (24, 32) * texels_a_pixel / (64, 32))
    frame = render(textured, card(tr.Material(), corner=(24, 0), size=(8, 32)), outputs=["mip_level"])
    assert_allclose(frame.mip_level[:, :24], level, atol=0.012)
    assert (frame.mip_level[:, 24:] == -1).all()


def test_triangle_size_and_wireframe_are_in_pixels():
    points = np.array([(3.25, 2), (-6, 29.5), (44, 20.75)])
    frame = render(flat(points), outputs=["triangle_size", "wireframe", "object_id"])
    covered, sides = frame.object_id == 0, np.roll(points, -1, axis=0) - points
    to_pixel = pixel_centres()[covered][:, None] - points
    distances = np.abs(to_pixel[..., 0] * sides[:, 1] - to_pixel[..., 1] * sides[:, 0]) / np.hypot(*sides.T)
    assert_allclose(frame.triangle_size, covered * abs(np.linalg.det(sides[:2])) / 2, rtol=1e-6)
    assert_allclose(frame.wireframe[covered], distances.min(axis=1), atol=1e-4)
    assert np.isinf(frame.wireframe[~covered]).all()


def test_wireframe_leaves_out_the_edges_that_clipping_makes():
    clip = np.array([(-0.9, -0.9, 0.5, 1), (0.9, -0.9, 0.5, 1), (0, 0.9, -0.2, 1)])
    cut = tr.rasterize(clip, [0, 1, 2], size=SIZE, outputs=["wireframe", "barycentric"])
    inside = np.isfinite(cut.wireframe)
    assert cut.stats["triangles_rasterized"] == 2
    assert cut.wireframe[inside & (cut.barycentric.min(axis=2) > 0.1)].min() > 2
    assert cut.wireframe[inside & (cut.barycentric.min(axis=2) < 0.01)].max() < 0.5
