"""A flag in the wind, simulated in Taichi and rendered to video inside the same runtime.

python scripts/cloth.py [OUT] [FRAMES]
"""

import sys

import numpy as np
import taichi as ti

import taichi_raster as tr

COLUMNS, ROWS, SPACING = 49, 33, 0.03
FPS, STEPS_A_FRAME = 30, 100
STEP = 1 / FPS / STEPS_A_FRAME
STIFFNESS, DAMPING, AIR, GRAVITY = 4e5, 30.0, 12.0, 9.8

ti.init(arch=ti.cpu)  # The renderer joins this runtime. Try ti.gpu.
position = ti.Vector.field(3, ti.f32, COLUMNS * ROWS)
velocity = ti.Vector.field(3, ti.f32, COLUMNS * ROWS)


@ti.func
def point(column, row):
    """The index of a point of the grid, or of the nearest one."""
    return ti.math.clamp(column, 0, COLUMNS - 1) * ROWS + ti.math.clamp(row, 0, ROWS - 1)


@ti.kernel
def step(time: ti.f32):
    # Column 0 is fixed to the pole.
    for column, row in ti.ndrange((1, COLUMNS), ROWS):
        here, force = point(column, row), ti.Vector([0, -GRAVITY, 0])
        for i, j in ti.static([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]):
            if column + i < COLUMNS and 0 <= row + j < ROWS:
                there = point(column + i, row + j)
                span = position[there] - position[here]
                stretch, along = span.norm() - SPACING * (i * i + j * j) ** 0.5, span.normalized()
                force += (STIFFNESS * stretch + DAMPING * (velocity[there] - velocity[here]).dot(along)) * along
        across = position[point(column + 1, row)] - position[point(column - 1, row)]
        normal = across.cross(position[point(column, row + 1)] - position[point(column, row - 1)]).normalized(1e-9)
        wind = ti.Vector([7, 0, 2.5 * ti.sin(7 * time - 0.22 * column + 0.08 * row)]) - velocity[here]
        velocity[here] += STEP * (force + AIR * wind.dot(normal) * normal + 0.25 * AIR * wind)
    for here in position:
        position[here] += STEP * velocity[here]


def make_flag():
    column, row = np.divmod(np.arange(COLUMNS * ROWS), ROWS)
    corners = np.flatnonzero((column < COLUMNS - 1) & (row < ROWS - 1))[:, None]
    return tr.Mesh(
        np.stack([column, row, 0 * row], axis=1) * SPACING,
        (corners + np.array([0, ROWS, ROWS + 1, 0, ROWS + 1, 1])).ravel(),
        colors=np.where(row[:, None] // 11 == 1, (0.9, 0.85, 0.7), (0.7, 0.06, 0.04)),
        normals="smooth",
    )


def main(out="out/cloth.mp4", frames=180):
    flag = tr.Object(make_flag(), name="flag")
    position.from_numpy(flag.mesh.positions.copy())
    scene, renderer = tr.Scene([flag]), tr.Renderer(size=(640, 480), backend="auto")
    camera = tr.Camera.look_at((1.9, 0.7, 1.9), (0.75, 0.35, 0), fov_y=40)
    views = ["color", tr.View("quad_overdraw", max=6, caption="{quad_overdraw.mean:.2f} lanes a pixel")]
    with tr.Writer(out, fps=FPS) as writer:
        for frame in range(int(frames)):
            for substep in range(STEPS_A_FRAME):
                step((frame * STEPS_A_FRAME + substep) * STEP)
            flag.mesh = flag.mesh.with_positions(position)
            writer.write(tr.render_views(renderer, scene, camera, views=views))
    print(f"wrote {out}")


if __name__ == "__main__":
    main(*sys.argv[1:])
