"""The built-in scenes: that they never change, that they are well made, and that each shows what it is for."""

import hashlib
import math
import pickle
import re
from functools import cache

import numpy as np
import pytest

import taichi_raster as tr
from taichi_raster.scene.builtin import NAMES, build, shapes
from taichi_raster.scene.builtin.dice import Dice

built = cache(build)
GREY = np.full(3, 0.5)

# These record what was released rather than what is right. Users commit counters of these scenes, so a digest that
# differs on some machine is a fault, and a change on purpose is a breaking one.
DIGESTS = {
    "city": "d6310d0089bfb236",
    "foliage": "88ac50fda1b474d1",
    "particles": "bda5adbb68d0c45c",
    "lod": "cefdbdf314b0b2c5",
    "walls": "230476aefbccb47f",
}


def digest(scene):
    """Of everything that feeds a counter."""
    arrays = [array for camera in scene.cameras for array in (camera.view, camera.projection((16, 9)))]
    numbers = {}
    for obj in scene.objects:
        if obj.mesh not in numbers:
            mesh = obj.mesh
            numbers[mesh] = len(numbers)
            arrays += [mesh.positions, mesh.triangles, mesh.colors, *mesh.uv_sets]
            arrays += [part.material.texture.image.pixels for part in mesh.parts if part.material.texture]
        arrays += [obj.transform, np.int32(numbers[obj.mesh])]
    data = b"".join(array.tobytes() for array in arrays) + " ".join(obj.path for obj in scene.objects).encode()
    return hashlib.sha256(data).hexdigest()[:16]


def corners(obj):
    """(T, 3, 3), in world space."""
    return (obj.mesh.positions @ obj.transform[:3, :3].T + obj.transform[:3, 3])[obj.mesh.triangles]


def volume(triangles):
    """By the divergence theorem, so it is negative for a solid that is wound inside out."""
    return np.linalg.det(triangles).sum() / 6


def cast(objects, eye, directions):
    """For each ray, the distances to the front faces that it meets, and those to the back faces, nearest first."""
    a, b, c = (np.concatenate([corners(obj) for obj in objects]) - eye).transpose(1, 0, 2)
    planes = np.stack([np.cross(a, b), np.cross(b, c), np.cross(c, a)])
    reach = (planes[0] * c).sum(axis=1)
    for direction in directions:
        weights = planes @ direction
        hits = [np.flatnonzero((sign * weights > 0).all(axis=0) & (sign * reach > 0)) for sign in (-1, 1)]
        yield [np.sort(reach[hit] / weights[:, hit].sum(axis=0)) for hit in hits]


def test_the_dice_are_splitmix64():
    dice = Dice(1234567)
    assert [dice.bits() for _ in range(3)] == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_an_array_of_rolls_equals_single_rolls():
    one, many = Dice(5), Dice(5)
    assert many.array(-2, 3, 4, 5).ravel().tolist() == [one.between(-2, 3) for _ in range(20)]
    assert many.bits() == one.bits()


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (shapes.box((0, 1), (-1, 1), (2, 5), GREY), 6),
        (shapes.spire([(1, 0), (0, 3)], GREY), 4),
        (shapes.stack([((-1, 1), 0, (0, 3)), ((0, 0), 2, (0, 3))], GREY).turned(30, "z"), 6),
        (shapes.lathe([(0, 0), (1, 3), (1, 4)], 6, GREY).repeated((0, 5)), 6 * math.sqrt(3)),
        (shapes.disc(1, (0, 2), 4, GREY), 4),
        (shapes.ball(1, GREY), 2 / 3 * math.sqrt(10 + 2 * math.sqrt(5))),
    ],
)
def test_solids_are_closed_and_wound_outwards(shape, expected):
    for offset in (0, 100):
        assert volume(shape.positions[shape.triangles] + offset) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_a_scene_is_the_released_one_bit_for_bit(name):
    assert digest(built(name)) == DIGESTS[name]


@pytest.mark.parametrize("name", NAMES)
def test_a_scene_has_a_camera_unique_names_and_no_degenerate_triangle(name):
    scene = built(name)
    assert scene.cameras and all(camera.name for camera in scene.cameras)
    assert len({obj.name for obj in scene.objects}) == len(scene.objects)
    for mesh in {obj.mesh for obj in scene.objects}:
        a, b, c = mesh.positions[mesh.triangles].transpose(1, 0, 2)
        assert (np.abs(np.cross(b - a, c - a)).max(axis=1) > 0).all()


@pytest.mark.parametrize("name", NAMES)
def test_a_scene_survives_pickling(name):
    assert digest(pickle.loads(pickle.dumps(built(name)))) == digest(built(name))


@pytest.mark.parametrize("name", ["city", "foliage", "particles"])
def test_the_seed_changes_the_scene(name):
    assert digest(build(f"{name}?seed=0")) == digest(built(name)) != digest(build(f"{name}?seed=1"))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("citty", "did you mean 'city'"),
        ("", "choose from city, foliage, particles, lod, walls"),
        ("city?block=3", "did you mean 'blocks'"),
        ("walls?seed=1", "takes none"),
        ("city?blocks=0", "blocks of builtin:city must be an integer from 1 to 100, not 0"),
        ("city?blocks=2.5", "not '2.5'"),
        ("city?blocks", "blocks of builtin:city must be an integer"),
        ("city?seed=-1", "seed of builtin:city must be an integer"),
        ("city?seed=1&seed=2", "given twice"),
    ],
)
def test_a_bad_spec_is_refused(spec, message):
    with pytest.raises(tr.Error, match=re.escape(message)):
        build(spec)


def test_the_city_is_a_thousand_named_opaque_draws():
    city = built("city")
    assert 900 < len(city.objects) < 1100 and 200_000 < city.triangle_count < 500_000
    assert [camera.name for camera in city.cameras] == ["street", "aerial"]
    assert all(len(city.find(f"{kind}_*")) > 50 for kind in ("building", "car", "figure", "tree", "lamp"))
    [material] = {part.material for obj in city.objects for part in obj.mesh.parts}
    assert (material.alpha_mode, material.texture, material.double_sided) == ("opaque", None, False)


def test_a_larger_city_has_more_objects_and_no_more_meshes():
    city = build("city?blocks=16&seed=3")
    assert 10_000 < len(city.objects) < 12_000
    assert len({obj.mesh for obj in city.objects}) < 100


@pytest.mark.parametrize("spec", ["city?blocks=1", "city?blocks=2&seed=7"])
def test_all_round_the_street_camera_there_are_front_faces_at_a_distance_and_none_fight(spec):
    city = build(spec)
    bearings, slopes = np.arange(120) * 2.4 + 0.1, np.linspace(-0.35, 0.04, 120)
    directions = np.column_stack([np.sin(bearings), slopes, np.cos(bearings)])
    for fronts, backs in cast(city.objects, city.cameras[0].eye, directions):
        assert 3 < fronts[0] < city.cameras[0].far
        assert (fronts[1:] > fronts[0] + 1e-4).all() and (backs > fronts[0] - 1e-4).all()


def test_foliage_is_cut_out_by_its_textures():
    scene = built("foliage")
    for index in scene.find(["tree_0", "bush_0", "grass_0"]):
        material = scene.objects[index].mesh.parts[-1].material
        kept = material.texture.image.pixels[..., 3] >= 255 * material.alpha_cutoff
        assert material.alpha_mode == "mask" and material.double_sided
        assert 0.15 < kept.mean() < 0.7


def test_particles_move_as_a_pure_function_of_time_and_loop():
    scene = build("particles?count=500")
    other = pickle.loads(pickle.dumps(scene))
    meshes = [obj.mesh for obj in scene.objects if isinstance(obj.mesh, tr.Particles)]
    assert sum(len(mesh.centers) for mesh in meshes) == 500
    assert {mesh.material.alpha_mode for mesh in meshes} == {"blend"}
    start = digest(scene)
    for time in (4.1, -3, 1.25):
        scene.pose(time)
    other.pose(1.25)
    assert digest(scene) == digest(other) != start
    scene.pose(scene.clip.duration)
    assert digest(scene) == start


def test_levels_of_detail_are_one_shape_from_sub_pixel_triangles_to_large_ones():
    scene = built("lod")
    camera = scene.cameras[0]
    matrix = camera.projection((1920, 1080)) @ camera.view
    knots = [corners(scene.objects[index]) for index in scene.find("knot_LOD?")]
    areas = []
    for knot in knots:
        clip = knot @ matrix[:, :3].T + matrix[:, 3]
        pixels = clip[..., :2] / clip[..., 3:] * (960, 540)
        areas.append(np.abs(np.linalg.det(pixels[:, 1:] - pixels[:, :1])).mean() / 2)
        assert 0.5 < volume(knot) / volume(knots[0]) <= 1
    assert areas == sorted(areas) and areas[0] < 0.5 and areas[-1] > 300


@pytest.mark.parametrize(("distance", "z_fights"), [(30, False), (75, True), (150, True), (300, True), (900, True)])
def test_distant_walls_fight_in_16_bits_of_z_but_not_of_w_nor_in_reversed_floats(distance, z_fights):
    scene = built("walls")
    camera = scene.cameras[0]
    back, front = (scene.objects[index] for index in scene.find(f"*_{distance}m"))
    left, right, top = corners(back)[0]
    targets = left + np.linspace(0.1, 0.99, 50)[:, None] * (right - left) + 0.05 * (top - right) - camera.eye
    directions = targets / (targets @ camera.forward)[:, None]
    w = np.array([fronts for fronts, _ in cast([back, front], camera.eye, directions)])
    assert np.diff(w) == pytest.approx(0.5, rel=0.35) and (w < camera.far).all()
    near, far = camera.near, camera.far
    assert (np.diff(np.rint(far / (far - near) * (1 - near / w) * 65535)) == 0).any() == z_fights
    assert (np.diff(np.rint(w / far * 65535)) > 0).all()
    assert (np.diff((near / (far - near) * (far / w - 1)).astype(np.float32)) < 0).all()
