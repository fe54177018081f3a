"""A cloth that falls over a ball, simulated in Taichi and rendered inside the same runtime.

python scripts/cloth.py [OUT] [FRAMES]
"""

import sys

import numpy as np
import taichi as ti

import taichi_raster as tr

SIDE, SPACING, BALL = 64, 0.025, 0.35
FPS, STEPS_A_FRAME = 30, 70
STEP = 0.5 / FPS / STEPS_A_FRAME  # at half speed
STIFFNESS, DAMPING, AIR, FRICTION = 1.5e6, 60.0, 1.5, 60.0
SPRINGS = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]

ti.init(arch=ti.cpu)  # The renderer joins this runtime. Try ti.gpu.
position, velocity = (ti.Vector.field(3, ti.f32, (SIDE, SIDE)) for _ in range(2))


@ti.kernel
def start():
    for i, j in position:
        x, z = (ti.Vector([j, i]) - SIDE / 2) * SPACING
        position[i, j] = [x + 0.03, 1.0 + 0.1 * x + 0.02 * ti.sin(9 * z), z]


@ti.func
def rest_on(i, j, normal, depth):
    if depth > 0:
        position[i, j] += depth * normal
        velocity[i, j] = (velocity[i, j] - ti.min(velocity[i, j].dot(normal), 0) * normal) * (1 - FRICTION * STEP)


@ti.kernel
def step():
    for i, j in position:
        force = ti.Vector([0, -9.8, 0]) - AIR * velocity[i, j]
        for a, b in ti.static(SPRINGS):
            if 0 <= i + a < SIDE and 0 <= j + b < SIDE:
                span = position[i + a, j + b] - position[i, j]
                stretch, along = span.norm() - SPACING * (a * a + b * b) ** 0.5, span.normalized()
                closing = (velocity[i + a, j + b] - velocity[i, j]).dot(along)
                force += (STIFFNESS * (0.1 if a and b else 1) * stretch + DAMPING * closing) * along
        velocity[i, j] += STEP * force
    for i, j in position:
        position[i, j] += STEP * velocity[i, j]
        offset = position[i, j] - ti.Vector([0, BALL, 0])
        rest_on(i, j, offset.normalized(), BALL + 0.01 - offset.norm())
        rest_on(i, j, ti.Vector([0.0, 1, 0]), 0.005 - position[i, j].y)


def main(out="out/cloth.mp4", frames=90):
    start()
    stripes = np.array([[(190, 30, 40), (235, 225, 205)] * 8], np.uint8).repeat(32, axis=1)
    cloth = tr.Object(tr.Mesh.grid(position, material=tr.Material(texture=stripes, roughness=0.8, sheen=(0.2,) * 3)))
    ball = tr.Points([(0, BALL, 0)], radius=BALL, material=tr.Material((1, 0.77, 0.34), metallic=1, roughness=0.2))
    scene, renderer = tr.Scene([cloth, ball]), tr.Renderer((800, 600), backend="auto")
    camera, lighting = tr.Camera.look_at((1.3, 1.3, 2.6), (0, 0.45, 0), fov_y=35), tr.Lighting("studio", ground=0)
    with tr.Writer(out, fps=FPS) as writer:
        for _ in range(int(frames)):
            for _ in range(STEPS_A_FRAME):
                step()
            cloth.update(positions=position)
            writer.write(renderer.render(scene, camera, tr.Pipeline(samples=4), lighting=lighting, background="white"))


if __name__ == "__main__":
    main(*sys.argv[1:])
