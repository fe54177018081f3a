"""Every model that SOURCES.md lists in a format that we load renders, and its picture agrees with its own triangles."""

import re

import numpy as np
import pytest

import taichi_raster as tr

pytestmark = pytest.mark.filterwarnings("ignore::taichi_raster.errors.SceneWarning")

LISTED = re.compile(r"^\| `(.+?)` \|[^|]*\| ([\d,]+) \| \d+ \|", re.MULTILINE)
FORMATS = (".gltf", ".glb", ".obj", ".ply", ".stl", ".usdz")
SIZE = (96, 64)


def assert_triangles_lie_under_their_pixels(scene, frame):
    """The point that the IDs and barycentrics name projects to its pixel's centre, at the distance stored there."""
    for index in np.unique(frame.object_id[frame.object_id >= 0]):
        obj, shown = scene.objects[index], frame.object_id == index
        corners = obj.mesh.positions[obj.mesh.triangles[frame.triangle_id[shown]]].astype(float)
        points = np.einsum("pk,pkx->px", frame.barycentric[shown], corners)
        seen = np.c_[points, np.ones(len(points))] @ (frame.camera.view @ obj.transform).T
        clip = seen @ frame.camera.projection(SIZE).T
        pixels = (clip[:, :2] / clip[:, 3:] * (1, -1) + 1) / 2 * SIZE
        np.testing.assert_allclose(pixels, np.argwhere(shown)[:, ::-1] + 0.5, rtol=0, atol=0.02)
        np.testing.assert_allclose(-seen[:, 2], frame.linear_depth[shown], rtol=2e-3)


def test_every_model_renders(assets):
    rows = LISTED.findall((assets / "SOURCES.md").read_text(encoding="utf-8"))
    listed = [row for row in rows if row[0].endswith(FORMATS)]
    assert len(listed) > 60
    renderer, outputs = tr.Renderer(SIZE), ["color", "object_id", "triangle_id", "barycentric", "linear_depth"]
    for path, triangles in listed:
        print(path)  # so that a failure names its model
        scene = tr.load(assets / path, points_and_lines=False)
        frame = renderer.render(scene, outputs=outputs, time=0.3, background=(0, 0, 0, 0))
        covered = frame.object_id >= 0
        assert frame.stats["triangles_in"] == int(triangles.replace(",", ""))
        assert covered.sum() > 50 or triangles == "0"
        assert (frame.color[covered, 3] == 255).all()
        assert frame.color[covered, :3].any() == covered.any()
        assert_triangles_lie_under_their_pixels(scene, frame)


@pytest.mark.parametrize("name", ["NegativeScaleTest", "TextureSettingsTest"])
def test_a_khronos_chart_shows_its_green_ticks_and_no_red_cross(assets, name):
    scene = tr.load(assets / f"gltf/{name}/glTF-Binary/{name}.glb")
    centre, height = scene.bounds.mean(axis=0), np.ptp(scene.bounds, axis=0).max()
    camera = tr.Camera.orthographic(centre + np.array([0, 0, height]), centre, height=height)

    def marks(cull):
        color = tr.Renderer((256, 256)).render(scene, camera, tr.Pipeline(cull=cull)).color
        red, green, blue, _ = color.astype(int).transpose(2, 0, 1)
        return (green > np.maximum(red, blue) + 60).sum(), (red > np.maximum(green, blue) + 60).sum()

    ticks, crosses = marks("auto")
    assert ticks > 300 and crosses == 0
    assert marks("none")[1] > 20  # the chart does notice a mistake
