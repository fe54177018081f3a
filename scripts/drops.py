"""Drops of metal that merge and part. A Taichi kernel makes their surface, with other triangles in every frame.

python scripts/drops.py [OUT] [FRAMES]

It is a surface net, after Gibson (1998): a vertex in each cell, and a quad across each edge that the surface cuts.
"""

import sys

import taichi as ti

import taichi_raster as tr

CELLS, DROPS, MOST_TRIANGLES = 64, 6, 100_000

ti.init(arch=ti.cpu)  # The renderer joins this runtime. Try ti.gpu.
vertices, normals = (ti.Vector.field(3, ti.f32, (CELLS,) * 3) for _ in range(2))
triangles, count = ti.Vector.field(3, ti.i32, MOST_TRIANGLES), ti.field(ti.i32, ())


@ti.func
def density(place, turn):
    """Its gradient and its value, which is above 0 inside."""
    total = ti.math.vec4(0, 0, 0, -1)
    for k in range(DROPS):
        centre = 0.5 + 0.27 * ti.sin(
            turn * ti.Vector([1 + k % 2, 1 + k // 3, 2 - k % 2]) + ti.Vector([1.1, 2.3, 4]) * k
        )
        way = place - centre
        share = 4 * ti.exp(-way.norm_sqr() / 0.01)
        total += share * ti.math.vec4(-200 * way, 1)
    return total


@ti.kernel
def make_surface(turn: ti.f32):
    count[None] = 0
    for cell in ti.grouped(vertices):
        place = (cell + 0.5) / CELLS
        for _ in range(2):  # Newton's steps onto the surface
            found = density(place, turn)
            place -= ti.math.clamp(found.xyz * found.w / (found.xyz.norm_sqr() + 1e-9), -1 / CELLS, 1 / CELLS)
            normals[cell] = -found.xyz
        vertices[cell] = place
    for corner in ti.grouped(ti.ndrange(*[(1, CELLS)] * 3)):
        inside, strides = density(corner / CELLS, turn).w > 0, ti.Vector([CELLS**2, CELLS, 1])
        for axis in ti.static(range(3)):
            if inside != (density((corner + ti.Vector.unit(3, axis, ti.i32)) / CELLS, turn).w > 0):
                a, b = strides[(axis + 1) % 3], strides[(axis + 2) % 3]
                if not inside:
                    a, b = b, a
                first, cell = ti.atomic_add(count[None], 2), corner.dot(strides)
                triangles[first], triangles[first + 1] = [cell, cell - a, cell - a - b], [cell, cell - a - b, cell - b]


def main(out="out/drops.mp4", frames=180):
    copper = tr.Material((0.95, 0.64, 0.54), metallic=1, roughness=0.25)
    drops = tr.Object(tr.Mesh(vertices, [], material=copper))
    scene, renderer = tr.Scene([drops]), tr.Renderer((800, 600), backend="auto")
    camera, lighting = tr.Camera.look_at((1.5, 1.1, 2.3), (0.5, 0.4, 0.5), fov_y=32), tr.Lighting("studio", ground=0.08)
    with tr.Writer(out) as writer:
        for frame in range(int(frames)):
            make_surface(frame * ti.math.pi / 90)
            drops.update(positions=vertices, normals=normals, triangles=triangles, count=count)
            writer.write(renderer.render(scene, camera, tr.Pipeline(samples=4), lighting=lighting, background="white"))


if __name__ == "__main__":
    main(*sys.argv[1:])
