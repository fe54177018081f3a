"""A block of water that collapses in a box, by the material point method, with its particles coloured by speed.

python scripts/mpm.py [OUT] [FRAMES]

The method is that of Hu and others, "A moving least squares material point method" (2018).
"""

import sys

import numpy as np
import taichi as ti

import taichi_raster as tr

COUNT, CELLS, WALL = 40_000, 40, 3
STEP, STEPS_A_FRAME, BULK = 5e-4, 24, 100.0

ti.init(arch=ti.cpu)  # The renderer joins this runtime. Try ti.gpu.
position, velocity = (ti.Vector.field(3, ti.f32, COUNT) for _ in range(2))
gradient = ti.Matrix.field(3, 3, ti.f32, COUNT)
swelling, speed = (ti.field(ti.f32, COUNT) for _ in range(2))
grid = ti.Vector.field(4, ti.f32, (CELLS,) * 3)  # momentum and mass, and then velocity


@ti.func
def neighbour(p, offset):
    """One of a particle's 27 nodes, the way to it, and its weight by a quadratic B-spline."""
    node = ti.cast(position[p] * CELLS - 0.5, ti.i32) + offset
    apart = ti.abs(node - position[p] * CELLS)
    weights = ti.select(apart < 0.5, 0.75 - apart**2, 0.5 * (1.5 - apart) ** 2)
    return node, node / CELLS - position[p], weights.x * weights.y * weights.z


@ti.kernel
def step():
    grid.fill(0)
    for p in position:
        affine = gradient[p] - ti.Matrix.identity(ti.f32, 3) * (4 * CELLS**2 * STEP * BULK * swelling[p])
        for offset in ti.grouped(ti.ndrange(3, 3, 3)):
            node, way, weight = neighbour(p, offset)
            grid[node] += weight * ti.math.vec4(velocity[p] + affine @ way, 1)
    for node in ti.grouped(grid):
        flow = grid[node].xyz / ti.max(grid[node].w, 1e-9) + ti.Vector([0, -9.8 * STEP, 0])
        grid[node].xyz = ti.select((node <= WALL) & (flow < 0) | (node >= CELLS - WALL) & (flow > 0), 0, flow)
    for p in position:
        flow, change = ti.Vector.zero(ti.f32, 3), ti.Matrix.zero(ti.f32, 3, 3)
        for offset in ti.grouped(ti.ndrange(3, 3, 3)):
            node, way, weight = neighbour(p, offset)
            flow += weight * grid[node].xyz
            change += 4 * CELLS**2 * weight * grid[node].xyz.outer_product(way)
        velocity[p], gradient[p], speed[p] = flow, change, flow.norm()
        position[p] = ti.math.clamp(position[p] + STEP * flow, 1 / CELLS, 1 - 2 / CELLS)
        swelling[p] = ti.min((1 + swelling[p]) * (1 + STEP * change.trace()) - 1, 0)


def main(out="out/mpm.mp4", frames=120):
    low, high = WALL / CELLS, 1 - WALL / CELLS
    position.from_numpy(np.random.default_rng(0).uniform(low, (0.5, 0.45, 0.55), (COUNT, 3)).astype(np.float32))
    water = tr.Object(tr.Points(position, radius=0.008, material=tr.Material((1, 1, 1), roughness=0.3)))
    scene = tr.Scene([water, tr.Lines.outline([[low] * 3, (high, 0.7, high)], colors=(0.3, 0.3, 0.3))])
    speeds = tr.Scalars(speed, ["#0b4fa8", "#2aa7e0", "white"], min=0, max=3)
    renderer, lighting = tr.Renderer((800, 600), backend="auto"), tr.Lighting("studio", ground=low - 0.01)
    camera = tr.Camera.look_at((1.6, 1.2, 2.4), (0.5, 0.3, 0.5), fov_y=32)
    with tr.Writer(out) as writer:
        for _ in range(int(frames)):
            for _ in range(STEPS_A_FRAME):
                step()
            water.update(positions=position, colors=speeds)
            writer.write(renderer.render(scene, camera, tr.Pipeline(samples=4), lighting=lighting, background="white"))


if __name__ == "__main__":
    main(*sys.argv[1:])
