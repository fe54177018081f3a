"""Shadows fall where geometry says, and nowhere else."""

from dataclasses import replace

import numpy as np
import pytest
from rigs import ABOVE, MATTE, SIZE, at, bare, floor, floor_places, light_of, unit

import taichi_raster as tr

BALL = np.array([-1, 1.2, 0])
LIGHTS = {
    "sun": tr.Sun((1.4, -1, 0.3)),
    "bulb": tr.PointLight((-3.5, 3, 0.4)),
    "spot": tr.SpotLight((-3.5, 3, 0.4), (1, -0.7, 0), inner_angle=50, outer_angle=55),
}


def share_lit(objects, light, camera=ABOVE, size=SIZE):
    shadowed, plain = (
        light_of(objects, bare(replace(light, shadows=on)), camera, size)[..., 1] for on in (True, False)
    )
    return np.divide(shadowed, plain, out=np.ones_like(plain), where=plain > 1e-4)


@pytest.mark.parametrize("light", LIGHTS.values(), ids=LIGHTS)
@pytest.mark.parametrize("ball", [tr.Mesh.sphere(0.6), tr.Points([(0, 0, 0)], radius=0.6)], ids=["mesh", "point"])
def test_a_ball_shadows_the_floor_where_it_hides_the_light(light, ball):
    places = floor_places()
    ways = -np.array(light.direction) if isinstance(light, tr.Sun) else unit(light.position - places)
    missed_by = np.linalg.norm(np.cross(BALL - places, ways), axis=-1) - 0.6
    is_floor, share = np.hypot(places[..., 0] + 1, places[..., 2]) > 0.7, share_lit([floor(), at(ball, *BALL)], light)
    assert share[is_floor & (missed_by < -0.08)].max() < 0.01 and share[is_floor & (missed_by > 0.08)].min() > 0.99
    assert (is_floor & (missed_by < -0.08)).sum() > 80 and ((share > 0.1) & (share < 0.9)).any()


@pytest.mark.parametrize("elevation", [4, 20, 60, 90])
@pytest.mark.parametrize(("unit_length", "away"), [(1, 0), (1e-4, 0), (1e3, 0), (1, 1e6)])
def test_a_floor_never_shadows_itself(elevation, unit_length, away):
    camera = tr.Camera.look_at(
        np.array([0, 0.3, 3]) * unit_length + away, (away,) * 3, near=0.01 * unit_length, far=np.inf
    )
    ground = at(tr.Mesh.plane(200 * unit_length, material=MATTE), away, away, away)
    sun = tr.Sun(
        (0.8 * np.cos(np.radians(elevation)), -np.sin(np.radians(elevation)), 0.6 * np.cos(np.radians(elevation)))
    )
    assert share_lit([ground], sun, camera).min() > 0.99


@pytest.mark.parametrize("light", LIGHTS.values(), ids=LIGHTS)
def test_a_ball_has_no_acne_on_its_lit_side(light):
    ball, camera = [tr.Mesh.sphere(1, material=MATTE)], tr.Camera.look_at((0, 1, 3), (0, 0, 0), fov_y=40)
    normals = tr.Renderer((160, 120)).render(tr.Scene(ball), camera, outputs=["normal"]).normal
    ways = -np.array(light.direction) if isinstance(light, tr.Sun) else unit(light.position - normals)
    faces_it = (normals * ways).sum(axis=2) > 0.2
    assert faces_it.sum() > 2000 and share_lit(ball, light, camera, (160, 120))[faces_it].min() > 0.98


def test_a_shadow_stands_still_while_the_camera_and_other_objects_move():
    def shadow(pixels):
        eye = np.array([pixels / 10, 5, 0])
        camera = tr.Camera.orthographic(eye, eye * (1, 0, 1), up=(0, 0, -1), height=4.8, near=1, far=9)
        objects = [floor(), at(tr.Mesh.box(0.7), *BALL), at(tr.Mesh.box(0.3), -6 - 0.137 * pixels, 1, 1.31 * pixels)]
        return share_lit(objects, replace(LIGHTS["sun"], softness=6), camera)[:, 20 - pixels : 56 - pixels]

    assert ((shadow(0) > 0.1) & (shadow(0) < 0.9)).sum() > 30
    for pixels in (1, 2, 5):
        np.testing.assert_allclose(shadow(pixels), shadow(0), atol=0.005)


def test_light_falls_through_a_cut_out_and_through_glass_and_glows():
    half = np.array([[(255, 255, 255, 0), (255, 255, 255, 255)]], np.uint8)
    materials = {
        "cut": tr.Material(texture=tr.Texture(half, filter="nearest"), alpha_mode="mask"),
        "glass": tr.Material(transmission=1),
        "glow": tr.Material((1, 1, 1, 0.9), unlit=True, alpha_mode="blend"),
        "thick": tr.Material((1, 1, 1, 0.9), alpha_mode="blend"),
    }
    found = {
        name: share_lit([floor(), at(tr.Mesh.plane(2, material=each), -2, 3, 0)], tr.Sun((1, -1, 0)))[24, [37, 47]]
        for name, each in materials.items()
    }
    assert {name: each.round(2).tolist() for name, each in found.items()} == {
        "cut": [1, 0],
        "glass": [1, 1],
        "glow": [1, 1],
        "thick": [0, 0],
    }


def test_the_ground_shows_only_its_shadows_also_over_nothing():
    scene, renderer = tr.Scene([at(tr.Mesh.box((1, 2, 1)), -1, 4 - 3, 0)]), tr.Renderer(SIZE)
    lighting = bare(tr.Sun((1, -1, 0)), ground=True)
    clear, grey = (
        renderer.render(scene, ABOVE, lighting=lighting, background=each) for each in ("transparent", "grey")
    )
    assert clear.color[24, 40].tolist() == [0, 0, 0, 255] and clear.color[5, 40, 3] == 0
    assert grey.color[24, 40].tolist() == [0, 0, 0, 255] and grey.color[5, 40].tolist() == [128, 128, 128, 255]
    assert (
        clear.color[24, 50, 3]
        == 0
        < renderer.render(scene, ABOVE, lighting=replace(lighting, ground=-1), background="transparent").color[
            24, 50, 3
        ]
    )


def test_ambient_occlusion_darkens_creases_and_leaves_open_floor_alone():
    white, camera = tr.Material((1, 1, 1), roughness=1), tr.Camera.look_at((0, 3, 3), (0, 0, 0), fov_y=40)
    objects = [floor(white), at(tr.Mesh.box((20, 2, 1), material=white), 0, 1, -0.5)]
    column = light_of(objects, bare(environment=1.0, ambient_occlusion=True), camera, (160, 120))[:, 80, 0]
    assert abs(column.argmin() - 60) <= 2 and column.min() < 0.85 and column[80:].min() > 0.99


def test_the_statistics_say_what_the_shadows_cost():
    scene, renderer = tr.Scene([floor(), at(tr.Mesh.box(), 0, 1, 0)]), tr.Renderer(SIZE)
    stats = renderer.render(scene, ABOVE, outputs=["color", "overdraw"], lighting=bare(tr.Sun((0.2, -1, 0.3)))).stats
    shadows = stats["shadows"]
    assert (shadows["maps"], shadows["triangles_rasterized"], stats["triangles_in"]) == (1, 14, 14)
    assert shadows["texels"] < shadows["fragments"] < 1.2 * shadows["texels"]  # the floor once, and the box twice
    assert "shadows" not in renderer.render(scene, ABOVE).stats
