"""The real glTF models, against the figures that their folder's SOURCES.md lists."""

import re

import numpy as np
import pytest

from taichi_raster.formats import load

pytestmark = pytest.mark.filterwarnings("ignore::taichi_raster.errors.SceneWarning")

COUNTS = re.compile(r"^\| `(.+\.gl(?:tf|b))` \|[^|]*\| ([\d,]+) \| (\d+) \|", re.MULTILINE)
BOUNDS = re.compile(r"^\| `(.+\.gl(?:tf|b))` \| \((.+?)\) \| \((.+?)\) \|", re.MULTILINE)


def corners(scene):
    """World-space (T, 3, 3)."""
    return np.concatenate(
        [(o.mesh.positions @ o.transform[:3, :3].T + o.transform[:3, 3])[o.mesh.triangles] for o in scene.objects]
    )


def test_every_model_has_its_listed_counts_and_bounds(assets):
    listing = (assets / "SOURCES.md").read_text(encoding="utf-8")
    counts = COUNTS.findall(listing)
    bounds = {path: [box.split(",") for box in ends] for path, *ends in BOUNDS.findall(listing)}
    assert len(counts) > 40
    assert len(bounds) > 5
    for path, triangles, objects in counts:
        scene = load(assets / path)
        assert (scene.triangle_count, len(scene.objects)) == (int(triangles.replace(",", "")), int(objects)), path
        assert len({obj.path for obj in scene.objects}) == len(scene.objects), path
        assert scene.warnings == [], path
        if path in bounds:
            np.testing.assert_allclose(scene.bounds, np.array(bounds[path], float), rtol=6e-4, err_msg=path)


@pytest.mark.parametrize(
    ("packed", "plain", "tolerance"),
    [
        ("gltf/Box/glTF-Draco/Box.gltf", "gltf/Box/glTF-Binary/Box.glb", 2e-3),
        ("gltf/Box/glTF-Embedded/Box.gltf", "gltf/BoxInterleaved/glTF/BoxInterleaved.gltf", 1e-6),
        ("gltf/RiggedSimple/glTF-Draco/RiggedSimple.gltf", "gltf/RiggedSimple/glTF-Binary/RiggedSimple.glb", 2e-3),
        (
            "gltf/MorphPrimitivesTest/glTF-Draco/MorphPrimitivesTest.gltf",
            "gltf/MorphPrimitivesTest/glTF-Binary/MorphPrimitivesTest.glb",
            2e-3,
        ),
        (
            "gltf/AnimatedMorphCube/glTF-Quantized/AnimatedMorphCube.gltf",
            "gltf/AnimatedMorphCube/glTF-Binary/AnimatedMorphCube.glb",
            5e-3,
        ),
        ("meshopt/Fox_meshopt.glb", "gltf/Fox/glTF-Binary/Fox.glb", 2e-3),
        ("meshopt/MorphPrimitivesTest_khr.glb", "gltf/MorphPrimitivesTest/glTF-Binary/MorphPrimitivesTest.glb", 2e-3),
    ],
)
def test_another_encoding_has_the_same_triangles_at_any_time(assets, packed, plain, tolerance):
    scenes = load(assets / packed), load(assets / plain)
    for time in (0.0, 0.7, 1.9):
        for scene in scenes:
            scene.pose(time)
        got, expected = (corners(scene).mean(axis=1) for scene in scenes)
        distances = np.linalg.norm(got[:, None] - expected, axis=2) / np.ptp(scenes[1].bounds, axis=0).max()
        assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < tolerance


def test_meshopt_unpacks_to_the_uncompressed_town(assets):
    packed, plain = (load(assets / f"meshopt/truck_town_{kind}.glb") for kind in ("instanced", "quantized"))
    for got, expected in zip(packed.objects, plain.objects, strict=True):
        # The encoder reorders triangles and rotates their corners. Positions are integers, so these sums are exact.
        sums = (obj.mesh.positions[obj.mesh.triangles].sum(axis=1).tolist() for obj in (got, expected))
        assert sorted(next(sums)) == sorted(next(sums))
        # Instances' transforms go through lossy filters.
        np.testing.assert_allclose(got.transform[:3, :3], expected.transform[:3, :3], atol=1e-3)
        np.testing.assert_allclose(got.transform[:3, 3], expected.transform[:3, 3], rtol=1e-3, atol=0.05)


def test_webp_textures_with_escaped_paths_decode(assets):
    scene = load(assets / "gltf/town_model/town_model.gltf")
    textures = [part.material.texture for obj in scene.objects for part in obj.mesh.parts if part.material.texture]
    assert textures[0].image.pixels[..., :3].std() > 1


def test_clips_and_scenes_are_chosen_by_name_or_index(assets):
    fox = load(assets / "gltf/Fox/glTF-Binary/Fox.glb", clip="Run")
    assert [clip.name for clip in fox.clips] == ["Survey", "Walk", "Run"]
    assert fox.clip is fox.clips[2]
    assert load(assets / "gltf/MultipleScenes/glTF/MultipleScenes.gltf", scene=0).triangle_count == 1
