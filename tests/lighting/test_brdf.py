"""Light and materials, against the formulas of glTF 2.0 and of its extensions, in float64."""

import numpy as np
import pytest
from rigs import ABOVE, MATTE, SIZE, bare, floor, floor_places, light_of, unit

import taichi_raster as tr

UP, COLOR = np.array([0.0, 1, 0]), np.array([0.9, 0.5, 0.1])
NEARBY = tr.Camera.look_at((0, 1.5, 3), (0, 0, 0.5), fov_y=50)


def dot(a, b):
    return (a * b).sum(axis=-1, keepdims=True)


def microfacets(roughness, n, view, light):
    """`specular_brdf` of appendix B, with the height-correlated visibility."""
    square, h = roughness**4, unit(view + light)
    distribution = square / (np.pi * (dot(n, h) ** 2 * (square - 1) + 1) ** 2)
    nl, nv = np.abs(dot(n, light)), np.abs(dot(n, view))
    return (
        distribution * 0.5 / (nl * np.sqrt(square + (1 - square) * nv**2) + nv * np.sqrt(square + (1 - square) * nl**2))
    )


def reflected(color, metallic, roughness, n, view, light):
    """For one lux."""
    specular, grazing = microfacets(roughness, n, view, light), (1 - np.abs(dot(view, unit(view + light)))) ** 5
    fresnel = 0.04 + 0.96 * grazing
    dielectric, metal = (1 - fresnel) * color / np.pi + fresnel * specular, specular * (color + (1 - color) * grazing)
    return ((1 - metallic) * dielectric + metallic * metal) * np.maximum(dot(n, light), 0)


def places_seen(camera):
    frame = tr.Renderer(SIZE).render(tr.Scene([floor()]), camera, outputs=["position", "mask"])
    return frame.position[frame.mask].astype(float), frame.mask


@pytest.mark.parametrize("metallic", [0, 0.3, 1])
@pytest.mark.parametrize("roughness", [0.1, 0.35, 0.7, 1])
def test_a_bulb_on_a_floor_from_every_angle(metallic, roughness):
    (places, seen), bulb = places_seen(NEARBY), np.array([0.3, 0.8, -1.0])
    lighting = bare(tr.PointLight(bulb, intensity=2, color=(1, 0.8, 0.6), shadows=False))
    got = light_of([floor(tr.Material(COLOR, metallic=metallic, roughness=roughness))], lighting, NEARBY)[seen]
    lux = 2 * np.array([1, 0.8, 0.6]) / dot(bulb - places, bulb - places)
    expected = lux * reflected(COLOR, metallic, roughness, UP, unit(NEARBY.eye - places), unit(bulb - places))
    assert seen.sum() > 2000
    np.testing.assert_allclose(got, expected, rtol=3e-3, atol=1e-6)


def test_the_direction_of_a_sun_is_the_way_that_its_light_travels_and_lights_add_up():
    way = unit(np.array([1.0, -2, 0.5]))
    lights = tr.Sun(7 * way, intensity=2), tr.HeadLight(intensity=0.5), tr.Sun(-way)
    expected = 2 * reflected(0.8, 0, 1, UP, UP, -way) + 0.5 * reflected(0.8, 0, 1, UP, UP, UP)
    np.testing.assert_allclose(light_of([floor()], bare(*lights, exposure=0.5)), 0.5 * expected.item(), rtol=1e-4)


def test_a_spot_fades_with_its_cone_and_its_range():
    spot = tr.SpotLight((0, 2, 0), (0.2, -1, 0), intensity=5, range=3.5, inner_angle=15, outer_angle=40)
    ways = spot.position - floor_places()
    inner, outer = np.cos(np.radians([15, 40]))
    cone = np.clip((dot(-unit(ways), spot.direction) - outer) / (inner - outer), 0, 1) ** 2
    window = np.clip(1 - (dot(ways, ways) / 3.5**2) ** 2, 0, 1)
    expected = 5 * cone * window / dot(ways, ways) * reflected(0.8, 0, 1, UP, UP, unit(ways))
    np.testing.assert_allclose(light_of([floor()], bare(spot))[..., :1], expected, rtol=1e-3, atol=1e-5)
    assert 0.1 < (expected > 0).mean() < 0.5


def test_a_clear_coat_lies_over_the_rest():
    (places, seen), light = places_seen(NEARBY), unit(np.array([0.1, 0.5, -1]))
    view, material = (
        unit(NEARBY.eye - places),
        tr.Material(COLOR, roughness=0.8, clearcoat=0.7, clearcoat_roughness=0.2),
    )
    share = 0.7 * (0.04 + 0.96 * (1 - dot(UP, view)) ** 5)
    expected = (1 - share) * reflected(COLOR, 0, 0.8, UP, view, light) + share * microfacets(
        0.2, UP, view, light
    ) * light[1]
    got = light_of([floor(material)], bare(tr.Sun(-light, intensity=1)), NEARBY)[seen]
    np.testing.assert_allclose(got, expected, rtol=3e-3)


@pytest.mark.parametrize("metallic", [0, 0.5, 1])
@pytest.mark.parametrize("roughness", [0, 0.3, 0.6, 1])
def test_a_white_ball_vanishes_in_a_white_furnace(metallic, roughness):
    ball = tr.Mesh.sphere(2, material=tr.Material((1, 1, 1), metallic=metallic, roughness=roughness))
    got = light_of([ball], bare(environment=0.5), background="black")
    assert (got > 0).all(axis=2).sum() > 1200
    np.testing.assert_allclose(got[got > 0], 0.5, rtol=0.005)


def test_a_grey_ball_does_not():
    assert (
        0.25 < light_of([tr.Mesh.sphere(2, material=tr.Material((0.5,) * 3))], bare(environment=0.5))[24, 32, 0] < 0.27
    )


def quarters():
    """A panorama that is red towards +x, green towards +z, blue towards -x, black towards -z, and white above."""
    panorama = np.roll(np.repeat([(1.0, 0, 0), (0, 1, 0), (0, 0, 1), (0, 0, 0)], 32, axis=0), 48, axis=0)
    return np.vstack([np.ones((8, 128, 3)), np.tile(panorama, (56, 1, 1))])


@pytest.mark.parametrize(("rotation", "right", "below"), [(0, (1, 0, 0), (0, 1, 0)), (90, (0, 1, 0), (0, 0, 1))])
def test_a_mirror_ball_shows_a_panorama_the_right_way_round(rotation, right, below):
    ball = tr.Mesh.sphere(2, material=tr.Material((1, 1, 1), metallic=1, roughness=0))
    got = light_of([ball], bare(environment=quarters(), environment_rotation=rotation))
    np.testing.assert_allclose([got[24, 32], got[24, 46], got[38, 32]], [(1, 1, 1), right, below], atol=0.03)


def test_a_matte_floor_gathers_a_panorama_by_the_cosine():
    down = (np.arange(64) + 0.5) * np.pi / 64
    weights = np.maximum(np.cos(down), 0) * np.sin(down)
    expected = weights @ quarters().mean(axis=1) / weights.sum()
    white = floor(tr.Material((1, 1, 1), roughness=1))
    np.testing.assert_allclose(light_of([white], bare(environment=quarters()))[24, 32], expected, rtol=0.02)


@pytest.mark.parametrize("color", [(0.02, 0.05, 0.3), (0.5, 0.3, 0.1), (0.9, 0.9, 0.9), (6, 2, 0.5)])
def test_the_neutral_tone_mapping(color):
    light = np.array(color, float)
    light -= light.min() - 6.25 * light.min() ** 2 if light.min() < 0.08 else 0.04
    if (peak := light.max()) > 0.76:
        rolled = 1 - 0.24**2 / (peak + 0.24 - 0.76)
        light = rolled + (light * rolled / peak - rolled) / (0.15 * (peak - rolled) + 1)
    got = light_of([floor(tr.Material((0, 0, 0), emissive=color))], bare(tone_mapping="neutral"))
    np.testing.assert_allclose(got[24, 32], light, rtol=1e-4)


def texel(*rgb):
    return np.array([[rgb]], np.uint8)


def test_textures_of_data_are_not_srgb_and_scale_their_factors():
    light, data = unit(np.array([0.3, 1, 0])), texel(51, 153, 102)
    material = tr.Material(COLOR, metallic=0.5, roughness=1, metallic_roughness_texture=data, occlusion_texture=data)
    expected = reflected(COLOR, 0.5 * 0.4, 0.6, UP, UP, light)
    np.testing.assert_allclose(
        light_of([floor(material)], bare(tr.Sun(-light, intensity=1)))[9, 9], expected, rtol=0.01
    )
    white = tr.Material((1, 1, 1), roughness=1, occlusion_texture=data, occlusion_strength=0.5)
    np.testing.assert_allclose(light_of([floor(white)], bare(environment=1.0)), 0.6, rtol=0.01)


@pytest.mark.parametrize("has_tangents", [False, True])
@pytest.mark.parametrize("mirror", [1, -1])
def test_a_normal_map_has_red_along_u_and_green_up_the_picture(has_tangents, mirror):
    corners = np.array([(-9, 0, -9), (-9, 0, 9), (9, 0, 9), (9, 0, -9)])
    mesh = tr.Mesh(
        corners,
        [0, 1, 2, 0, 2, 3],
        normals=[UP] * 4,
        uvs=corners[:, [0, 2]] * (mirror, 1),
        tangents=[(mirror, 0, 0, mirror)] * 4 if has_tangents else None,
        material=tr.Material(MATTE.color, roughness=1, normal_texture=texel(204, 178, 230), normal_scale=0.5),
    )
    x, y, z = np.array([204, 178, 230]) / 127.5 - 1
    for light in unit(np.array([(1.0, 1, 0), (0, 1, 1)])):
        expected = reflected(0.8, 0, 1, unit(np.array([0.5 * x * mirror, z, -0.5 * y])), UP, light)
        np.testing.assert_allclose(light_of([mesh], bare(tr.Sun(-light, intensity=1))), expected.item(), rtol=0.01)


def test_glass_lets_its_colour_of_what_lies_behind_through():
    pane = tr.Mesh.plane(20, material=tr.Material(COLOR, transmission=1, roughness=0))
    frame = tr.Renderer(SIZE).render(
        tr.Scene([pane]), ABOVE, outputs=["linear_color", "object_id"], lighting=bare(), background="white"
    )
    np.testing.assert_allclose(frame["linear_color"][24, 32, :3], 0.96 * COLOR, rtol=0.01)
    assert (frame.object_id == 0).all()


def test_anisotropic_filtering_keeps_stripes_that_run_away_from_the_eye():
    stripes = np.tile(np.repeat([0, 255], 4).astype(np.uint8)[None, :, None], (256, 32, 3))
    ground = tr.Mesh.plane(20, material=tr.Material(texture=stripes, unlit=True))
    camera = tr.Camera.orthographic((0, 1, 8), (0, 0, 0), height=4.8)
    contrasts = [np.ptp(light_of([ground], bare(anisotropy=taps), camera)[24]) for taps in (1, 8)]
    assert contrasts[0] < 0.1 and contrasts[1] > 0.8
