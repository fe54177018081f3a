"""A lighting changes the colour alone, alike on all backends and however the frame is drawn."""

import subprocess
import sys

import numpy as np
import pytest
from exact.compare import EXACT
from rigs import ABOVE, SIZE, at, bare, floor, light_of

import taichi_raster as tr
from taichi_raster.backend.importing import ti

CAMERA = tr.Camera.look_at((2, 2.5, 4), (0, 0.5, 0), fov_y=45)
RIG = tr.Lighting([tr.Sun((1, -1.5, -0.4)), tr.SpotLight((0, 3, 2), (0, -1, -0.6))], ground=-0.2, sky=True)


def still_life():
    noise = np.random.default_rng(0).integers(100, 256, (8, 8, 3), np.uint8)
    maps = {"texture": noise, "normal_texture": noise, "metallic_roughness_texture": noise}
    return tr.Scene(
        [
            tr.Mesh.plane(4, material=tr.Material(metallic=1, roughness=1, **maps)),
            at(tr.Mesh.sphere(0.6, material=tr.Material((0.8, 0.1, 0.1), clearcoat=1, sheen=(1, 1, 1))), -1, 0.6, 0),
            at(tr.Mesh.box(material=tr.Material((0.5, 1, 0.6), transmission=1, roughness=0.1)), 0.4, 0.51, 1),
            at(tr.Mesh.box(0.7, material=tr.Material((0, 0.2, 1, 0.5), alpha_mode="blend")), 1, 0.4, -0.5),
            tr.Lines.axes(2),
        ]
    )


@pytest.mark.parametrize("settings", [{}, {"prepass": True, "order": "front_to_back"}, {"occlusion": "hiz"}])
def test_no_counter_depth_or_id_changes(settings):
    renderer, scene, pipeline = tr.Renderer(SIZE), still_life(), tr.Pipeline(**settings)
    lit, plain = (
        renderer.render(scene, CAMERA, pipeline, outputs=["color", *EXACT], lighting=each) for each in (RIG, None)
    )
    for name in set(EXACT) - {"objects", "hiz"}:
        assert np.array_equal(lit[name], plain[name]), name
    assert lit.objects.rows() == plain.objects.rows() and not np.array_equal(lit.color, plain.color)
    assert {name: lit.stats[name] for name in lit.stats.keys() - {"shadows", "ambient_occlusion"}} == plain.stats


def test_a_batch_has_the_colours_of_single_frames():
    renderer, scene = tr.Renderer(SIZE), still_life()
    batch = renderer.render_batch(scene, [CAMERA, ABOVE], lighting=RIG)
    for view, camera in enumerate([CAMERA, ABOVE]):
        frame = renderer.render(scene, camera, lighting=RIG)
        assert np.array_equal(batch.color[view], frame.color) and batch[view].stats == frame.stats


def test_backends_agree_within_2(other_backend):
    scene, pipeline = still_life(), tr.Pipeline(samples=4)
    first = tr.Renderer((160, 120)).render(scene, CAMERA, pipeline, lighting=RIG).color.astype(int)
    second = tr.Renderer((160, 120), other_backend).render(scene, CAMERA, pipeline, lighting=RIG).color
    assert np.abs(first - second).max() <= 2 and len(np.unique(first.reshape(-1, 4), axis=0)) > 2000


@ti.func
def probe(fragment):
    given = fragment.uniforms
    return fragment.lit.xyz * given.gain + given.turn @ fragment.view


def test_a_shader_gets_the_lit_colour_the_view_and_uniforms_that_change_without_a_compile(monkeypatch):
    lighting, plain = bare(tr.Sun((0, -1, 0), intensity=1)), tr.Material((0.8, 0.5, 0.2), roughness=1)
    shaded, camera = (
        [floor(tr.Material(plain.color, roughness=1, shader=probe))],
        tr.Camera.look_at((0, 4, 3), (0, 0, 0)),
    )
    got = light_of(shaded, lighting, camera, uniforms={"gain": 2, "turn": np.zeros((3, 3))})
    np.testing.assert_allclose(got, 2 * light_of([floor(plain)], lighting, camera), atol=1e-4)
    monkeypatch.setattr("taichi_raster.backend.compiler.Kernel.trace", lambda *_: pytest.fail("it compiled again"))
    got = light_of(shaded, lighting, camera, uniforms={"gain": 0, "turn": np.eye(3)[[1, 2, 1]]})
    np.testing.assert_allclose(got[23:25, 31:33].mean(axis=(0, 1)), (0.8, 0.6, 0.8), atol=1e-3)


def test_a_missing_uniform_is_named():
    with pytest.raises(tr.Error, match="no uniform 'gain': the render was given grain"):
        light_of([floor(tr.Material(shader=probe))], None, uniforms={"grain": 1})


@pytest.mark.parametrize("preset", ["studio", "outdoor"])
def test_a_preset_looks_the_same_at_any_scale(preset):
    def picture(size):
        camera = tr.Camera.look_at(CAMERA.eye * size, (0, 0, 0), near=0.1 * size, far=50 * size)
        return light_of([tr.Mesh.box(2 * size)], tr.Lighting(preset, ground=True), camera)

    for size in (2.0**-12, 2.0**14):
        np.testing.assert_allclose(picture(size), picture(1), atol=0.01)
    assert 0.2 < picture(1)[24, 32].mean() < 0.9


def test_empty_and_broken_scenes_are_lit_too():
    broken = tr.Mesh([[np.nan, 0, 0], [0, 1, 0], [np.inf, 0, 0]], [0, 1, 2])
    for objects in ([], [broken], [tr.Mesh(np.zeros((3, 3)), [0, 1, 2])], [tr.Points(np.zeros((0, 3)))]):
        assert (light_of(objects, tr.Lighting("studio", ground=True), CAMERA, background="white") == 1).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tr.Sun((0, 0, 0)), "the way that the light travels"),
        (lambda: tr.Sun((0, -1, 0), color=(255, 200, 0)), "each channel of a light's color"),
        (lambda: tr.SpotLight((0, 0, 0), (0, 0, 1), inner_angle=50), "inner_angle .50. is beyond outer_angle"),
        (lambda: tr.Lighting("stdio"), "studio"),
        (lambda: tr.Lighting([(0, -1, 0)]), "each light must be a Sun"),
        (lambda: tr.Lighting(environment=np.zeros((4, 8, 3), np.uint8)), "floats of linear light"),
        (lambda: tr.Lighting(environment="absent.hdr"), "absent.hdr: the file does not exist"),
        (lambda: tr.Lighting(environment=None, sky=True), "this lighting has none"),
        (lambda: light_of([floor()], "file"), "it has none: try 'studio'"),
        (lambda: light_of([floor()], None, uniforms={"a b": 1}), "a b"),
        (lambda: tr.Material(metallic=2), "metallic"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises(tr.Error, match=message):
        make()


def test_a_frame_without_lighting_imports_none_of_it():
    program = (
        "import sys, taichi_raster as tr; tr.Renderer((8, 8)).render(tr.Scene([tr.Mesh.box()])); print(*sys.modules)"
    )
    modules = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "taichi_raster.render.draw" in modules and not [
        name for name in modules if "raster" in name and "lighting" in name
    ]
