"""Triangles that face an orthographic camera, so that their corners are pixels, counted from the bottom left."""

import taichi_raster as tr

SIZE = (96, 54)
CAMERA = tr.Camera.orthographic((48, 27, 100), (48, 27, 0), height=54, near=1, far=200)
HOSTILE = ["</script><img src=x onerror=alert(1)>", "<!--<script>", "{{ 7 * 7 }}", "\x1b[31mred"]
COUNTS = ["depth_complexity", "overdraw", "discarded", "quad_overdraw", "hiz_overdraw", "hiz_quad_overdraw"]
GLASS = {"color": (1, 0, 0, 0.5), "alpha_mode": "blend"}


def triangle(name, corners, z, copies=1, **material):
    mesh = tr.Mesh([(x, y, z) for x, y in corners], [(0, 1, 2)] * copies, material=tr.Material(**material))
    return tr.Object(mesh, name=name)


def small_scene():
    objects = [
        triangle(HOSTILE[0], [(2, 2), (90, 5), (30, 52)], 0),
        triangle(HOSTILE[1], [(20, 10), (70, 20), (50, 50)], 5),
        triangle(HOSTILE[2], [(40, 22), (50, 22), (45, 30)], 1, copies=300),
        triangle(HOSTILE[3], [(0, 30), (40, 30), (10, 54)], 9, **GLASS),
        triangle("cut", [(60, 0), (96, 0), (96, 54)], 9, color=(1, 0, 0, 0.1), alpha_mode="mask"),
    ]
    scene = tr.Scene(objects, cameras=[CAMERA])
    scene.warnings.append(HOSTILE[0])
    return scene


def expected_counts(scene, size, places):
    """For each of the places, what a page should say of it. The glass lies in front of all else."""
    renderer = tr.Renderer(size)
    frame = renderer.render(scene, outputs=[*COUNTS, "object_id", "triangle_id"])
    glass = renderer.render(scene, outputs=["overdraw"], only=[3]).overdraw
    for x, y in places:
        owner = int(frame.object_id[y, x])
        names = ["\\x1b[31mred"] * glass[y, x] + [scene.objects[owner].path] * (owner >= 0)
        words = {"pixel": f"{x}, {y}", "object": ", over ".join(names) or "-"}
        words["triangle_id"] = str(frame.triangle_id[y, x]).replace("-1", "-")
        yield words | {name: str(frame[name][y, x]) for name in COUNTS}
