"""Contour lines that stay one pixel wide, from a shader's derivatives: python scripts/custom_shader.py hills.png"""

import sys

import numpy as np
import taichi as ti

import taichi_raster as tr


@ti.func
def contours(fragment):
    lines = fragment.uniforms.lines_in_a_unit
    height = fragment.position.y * lines
    per_pixel = ti.Vector([fragment.ddx.position.y, fragment.ddy.position.y]).norm() * lines
    pixels_from_line = abs(height - ti.round(height)) / max(per_pixel, 1e-6)
    return fragment.lit.xyz * ti.math.clamp(pixels_from_line, 0.1, 1)


def hills(side=128):
    x, z = np.meshgrid(*[np.linspace(-3, 3, side)] * 2)
    y = 0.3 * np.sin(1.7 * x) * np.cos(1.3 * z) + 0.2 * np.sin(x + 2 * z)
    material = tr.Material((1, 1, 1), roughness=0.9, shader=contours)
    return tr.Mesh.grid(np.dstack([x, y, z]), colors=tr.Scalars(y, ["forestgreen", "burlywood"]), material=material)


def main(path="hills.png"):
    renderer, camera = tr.Renderer(size=(960, 540)), tr.Camera.look_at((2, 3, 4.5), (0, -0.8, 0))
    frame = renderer.render(tr.Scene([hills()]), camera, lighting="outdoor", uniforms={"lines_in_a_unit": 8})
    with tr.Writer(path) as writer:
        writer.write(frame.color)


if __name__ == "__main__":
    main(*sys.argv[1:])
