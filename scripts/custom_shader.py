"""Contour lines that stay one pixel wide, from a shader's derivatives: python scripts/custom_shader.py hills.png"""

import sys

import numpy as np
import taichi as ti

import taichi_raster as tr


@ti.func
def contours(fragment):
    height = fragment.position.y * 8
    per_pixel = ti.Vector([fragment.ddx.position.y, fragment.ddy.position.y]).norm() * 8
    pixels_from_line = abs(height - ti.round(height)) / max(per_pixel, 1e-6)
    ground = ti.math.mix(ti.Vector([0.1, 0.35, 0.1]), ti.Vector([0.9, 0.7, 0.4]), fragment.position.y + 0.5)
    return ground * fragment.normal.y * ti.math.clamp(pixels_from_line, 0.1, 1)


def hills(side=128):
    x, z = np.meshgrid(*[np.linspace(-3, 3, side)] * 2)
    y = 0.3 * np.sin(1.7 * x) * np.cos(1.3 * z) + 0.2 * np.sin(x + 2 * z)
    cells = np.arange(side * side).reshape(side, side)[:-1, :-1, None]
    triangles = cells + np.array([0, side, 1, 1, side, side + 1])
    positions = np.stack([x, y, z], axis=-1).reshape(-1, 3)
    return tr.Mesh(positions, triangles.ravel(), normals="smooth", material=tr.Material(shader=contours))


def main(path="hills.png"):
    frame = tr.Renderer(size=(960, 540)).render(tr.Scene([hills()]), tr.Camera.look_at((2, 3, 4.5), (0, -0.8, 0)))
    with tr.Writer(path) as writer:
        writer.write(frame.color)


if __name__ == "__main__":
    main(*sys.argv[1:])
