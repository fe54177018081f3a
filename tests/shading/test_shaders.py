"""Users' own shaders. They share one scene where they can, since each set of shaders is a kernel to compile."""

import numpy as np
import pytest
import taichi as ti
from stage import SIZE, SQUARE, assert_shows, card, flat, pixel_centres, render, to_linear

import taichi_raster as tr


@ti.func
def steps(f):
    """A quarter of ddx(x), of ddy(y), and of one more than the other two, so that too much shows as well."""
    return f.ddx.pixel.x / 4, f.ddy.pixel.y / 4, (1 + f.ddy.pixel.x + f.ddx.pixel.y) / 4


@ti.func
def inspect(f):
    """Shows the field that the material's emissive red chooses."""
    shown = ti.Vector([0.0, 0.0, 0.0, 1.0])
    choice = ti.cast(f.emissive.x, ti.i32)
    if choice == 0:
        shown.xyz = ti.Vector([f.ddx.position.x, -f.ddy.position.y, 24 * f.ddx.uv.x + 8 * f.ddy.uv.y]) / 4
    elif choice == 1:
        shown.xyz = f.position * ti.Vector([1 / 48, -1 / 32, -0.1])
    elif choice == 2:
        shown.xyz = ti.Vector([f.pixel.x / 48, f.uv.y, ti.select(f.front_facing, 0.75, 0.25)])
    elif choice == 3:
        shown.xyz = f.normal / 2 + 0.5
    elif choice == 4:
        shown = f.color
    elif choice == 5:
        shown.xyz = ti.Vector([f.object, f.triangle, 0]) / 8
    elif choice == 6:
        shown.xyz = f.ddx.color.xyz / 2 + 0.5
    else:
        for _ in range((ti.cast(f.pixel.x, ti.i32) | 1) * 1000):
            shown.x += 2.0**-16
        while shown.y * 32 + 1 < f.pixel.y:
            shown.y += 1 / 32
    return shown


def inspecting(choice, **options):
    return tr.Material(shader=inspect, emissive=(choice, 0, 0), **options)


@pytest.fixture
def shade(backend):
    """Renders with both shaders present, in the same order, on a textured and blended scene: one kernel."""
    unseen = [
        flat([(0, 0), (0.1, 0), (0, 0.1)], material=material)
        for material in (tr.Material(shader=steps), inspecting(0), tr.Material(texture=[[0]], alpha_mode="blend"))
    ]
    return lambda *objects, **options: render(*unseen, *objects, renderer=tr.Renderer(SIZE, backend), **options)


@pytest.mark.parametrize("material", [tr.Material(shader=steps), inspecting(0)], ids=["pixel", "position and uv"])
def test_ddx_of_x_is_one_on_every_pixel_and_along_edges(shade, material):
    random = np.random.default_rng(3)
    points = np.round((random.uniform(0, SIZE, (150, 1, 2)) + random.uniform(-3, 3, (150, 3, 2))) * 256) / 256
    points = points.reshape(-1, 2)
    frame = shade(
        flat(points, np.arange(450), uvs=points / (48, 16), material=material), outputs=["color", "object_id"]
    )
    covered = frame.object_id >= 0
    assert set(covered.reshape(16, 2, 24, 2).sum(axis=(1, 3)).flat) == {0, 1, 2, 3, 4}
    assert_shows(frame.color[covered], 0.25)


def test_the_fields_of_a_fragment(shade):
    x, y = (pixel_centres() / SIZE).transpose(2, 0, 1)
    moved = np.eye(4)
    moved[0, 3] = -100
    placed = tr.Object(card(inspecting(1), corner=(100, 0)), transform=moved)
    assert_shows(shade(placed).color, np.dstack([x, y, 0 * x + 0.5]))
    assert_shows(shade(card(inspecting(2))).color, np.dstack([x, y, 0 * x + 0.75]))
    assert_shows(shade(flat(SQUARE * 99, (0, 3, 1), material=inspecting(2))).color[..., 2:3], 0.25)
    assert_shows(shade(card(inspecting(3), normals=[(3, 0, 4)] * 4)).color, np.array([0.8, 0.5, 0.9]))
    assert_shows(shade(card(inspecting(5))).color[[-1, 0], [0, -1]], np.array([(3, 0, 0), (3, 1, 0)]) / 8)


def test_the_base_colour_is_textured_and_the_result_is_blended(shade):
    material = inspecting(4, color=(1, 0.5, 1, 0.5), texture=[[(255, 255, 100)]], alpha_mode="blend")
    assert_shows(shade(card(material)).color, to_linear((255, 255, 100)) * (1, 0.5, 1) / 2)


def test_helper_lanes_sample_the_texture_too(shade):
    material = inspecting(6, texture=tr.Texture([[100, 200]], filter="nearest"))
    color = shade(card(material, size=(1, 1), uvs=SQUARE / 2)).color
    assert_shows(color[0, 0], (to_linear(200) - to_linear(100)) / 2 + 0.5)


def test_a_shader_may_loop_as_long_as_the_docs_allow(shade):
    y, x = np.mgrid[:2, :16]
    color = shade(card(inspecting(7), size=(16, 2))).color
    assert_shows(color[:2, :16], np.dstack([(x | 1) * 1000 / 2**16, y / 32, 0 * x]))


def test_each_material_has_its_own_shader_or_none(shade):
    materials = tr.Material(shader=steps), inspecting(3), tr.Material((0.1, 0.2, 0.3), unlit=True)
    color = shade(*(card(material, corner=(15 * k, 0), size=(15, 32)) for k, material in enumerate(materials))).color
    assert_shows(color[7, [14, 15, 30]], np.array([(0.25, 0.25, 0.25), (0.5, 0.5, 1), (0.1, 0.2, 0.3)]))


@ti.func
def misspelt(f):
    return f.colour


@ti.func
def scalar(f):
    return f.uv.x


@ti.func
def too_many(f, g):
    return f.color


@ti.func
def silent(f):
    pass


def undecorated(f):
    return f.color if f.uv.x > 0.5 else f.color / 2


@pytest.mark.parametrize(
    ("shader", "cause"),
    [(misspelt, "colour"), (scalar, "3 or 4"), (silent, "3 or 4"), (too_many, "argument"), (undecorated, "ti.func")],
)
def test_a_broken_shader_is_one_clear_error(shader, cause):
    renderer = tr.Renderer(SIZE)
    with pytest.raises(tr.Error, match=cause) as caught:
        render(card(tr.Material(shader=shader)), renderer=renderer)
    assert "\n" not in str(caught.value) and shader.__name__ in str(caught.value)
    assert_shows(render(card(tr.Material(unlit=True)), renderer=renderer).color, 1)
