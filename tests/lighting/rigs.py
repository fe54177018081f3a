"""What the tests of lighting share."""

import numpy as np

import taichi_raster as tr

SIZE = (64, 48)
ABOVE = tr.Camera.orthographic((0, 5, 0), (0, 0, 0), up=(0, 0, -1), height=4.8, near=1, far=9)
"""It shows the floor with x to the right and z down, ten pixels to a unit."""
MATTE = tr.Material((0.8, 0.8, 0.8), roughness=1)


def bare(*lights, **settings):
    """These lights and no other, as they are."""
    return tr.Lighting(lights, **{"environment": None, "tone_mapping": "none", "ambient_occlusion": False} | settings)


def at(mesh, x=0, y=0, z=0, **options):
    transform = np.eye(4)
    transform[:3, 3] = x, y, z
    return tr.Object(mesh, transform=transform, **options)


def floor(material=MATTE):
    return tr.Mesh.plane(20, material=material)


def light_of(objects, lighting, camera=ABOVE, size=SIZE, **options):
    """(H, W, 3) of linear light."""
    frame = tr.Renderer(size).render(tr.Scene(objects), camera, outputs=["linear_color"], lighting=lighting, **options)
    return frame["linear_color"][..., :3]


def floor_places():
    """(H, W, 3): what each pixel of ABOVE shows of the floor."""
    x, z = np.meshgrid(*((np.arange(side) + 0.5 - side / 2) / 10 for side in SIZE))
    return np.dstack([x, 0 * x, z])


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
