"""A fountain of sprites beside its overdraw: python scripts/particles.py fountain.mp4 [FRAMES]"""

import sys

import numpy as np

import taichi_raster as tr

COUNT, LIFETIME, FPS = 20_000, 2.0, 30
GRAVITY = np.array([0, -9.8, 0])


def main(path="fountain.mp4", frames=60):
    random = np.random.default_rng(0)
    velocities = random.normal((0, 9, 0), (1, 0.5, 1), (COUNT, 3))
    births = random.uniform(0, LIFETIME, (COUNT, 1))
    colors = random.uniform((0.1, 0.4, 0.9, 0.3), (0.6, 0.9, 1, 0.6), (COUNT, 4))

    fountain = tr.Object(tr.Particles(np.zeros((COUNT, 3)), 0.07, colors))
    scene, camera = tr.Scene([fountain]), tr.Camera.look_at((0, 3, 9), (0, 1.5, 0))
    renderer = tr.Renderer(size=(480, 360))
    with tr.Writer(path, fps=FPS) as writer:
        for index in range(int(frames)):
            age = (index / FPS - births) % LIFETIME
            fountain.update(positions=velocities * age + GRAVITY * age**2 / 2)
            frame = renderer.render(scene, camera, outputs=["color", "overdraw"], background=(8, 10, 20))
            writer.write(np.hstack([frame.color[..., :3], tr.view(frame, "overdraw", max=64)]))


if __name__ == "__main__":
    main(*sys.argv[1:])
