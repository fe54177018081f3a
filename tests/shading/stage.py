"""What the tests of shading share: scenes laid out in pixels, and the definition of sRGB."""

import numpy as np

import taichi_raster as tr

SIZE = WIDTH, HEIGHT = 48, 32
SQUARE = np.array([(0, 0), (0, 1), (1, 1), (1, 0)])
"""Counter-clockwise on the screen, from the top left."""
BLACK = (0, 0, 0)


def to_linear(srgb):
    value = np.asarray(srgb) / 255
    return np.where(value <= 0.04045, value / 12.92, ((value + 0.055) / 1.055) ** 2.4)


def to_srgb(linear):
    value = np.clip(linear, 0, 1)
    return 255 * np.where(value <= 0.0031308, value * 12.92, 1.055 * value ** (1 / 2.4) - 0.055)


def assert_shows(color, linear, tolerance=0.75):
    """The RGB of 8-bit pixels is this linear light, to within rounding."""
    assert color.size
    expected = np.broadcast_to(to_srgb(linear), color[..., :3].shape)
    np.testing.assert_allclose(color[..., :3], expected, rtol=0, atol=tolerance)


def pixel_centres(size=SIZE):
    """(H, W, 2) of x and y."""
    return np.stack(np.meshgrid(*map(np.arange, size)), axis=-1) + 0.5


def flat_camera(size=SIZE):
    """It shows the point (x, -y, -distance) at (x, y) in the image."""
    x, y = size[0] / 2, -size[1] / 2
    return tr.Camera.orthographic((x, y, 1), (x, y, 0), height=size[1], near=1, far=11)


def flat(points, triangles=(0, 1, 2), *, distance=5, **options):
    """A mesh over (N, 2) points of the image."""
    return tr.Mesh(np.c_[np.multiply(points, (1, -1)), np.full(len(points), -distance)], triangles, **options)


def card(material, *, corner=(0, 0), size=SIZE, uvs=SQUARE, **options):
    """A rectangle that faces the camera. By default it fills the image."""
    return flat(SQUARE * size + corner, (0, 1, 2, 0, 2, 3), uvs=uvs, material=material, **options)


def paint(color, **options):
    """An unlit material, blended if the colour has an alpha."""
    return tr.Material(color, unlit=True, **{"alpha_mode": "blend" if len(color) == 4 else "opaque", **options})


def render(*objects, renderer=None, background=BLACK, **options):
    renderer = renderer or tr.Renderer(SIZE)
    return renderer.render(tr.Scene(objects), flat_camera(renderer.size), background=background, **options)
