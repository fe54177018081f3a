"""Lighting by flags and by a shot's keys is the library's."""

import numpy as np
import pytest
from PIL import Image

import taichi_raster as tr

CAMERA = "--eye 9,9,60 --target 0,0,0 --fov 70 --size 48x32 --bare -o a.png"
LIGHTS = """
[lighting]
environment = "outdoor"
exposure = 0.5
lights = [{ kind = "sun", direction = [1, -1, -1] }, { kind = "head", intensity = 1 }]
"""


@pytest.mark.parametrize(
    ("flags", "keys", "lighting"),
    [
        ("walls.obj --lighting outdoor --sky", "", tr.Lighting("outdoor", sky=True)),
        ("walls.obj --ground", "", tr.Lighting("studio", ground=True)),
        ("a.toml", 'lighting = "studio"\nground = -30', tr.Lighting("studio", ground=-30)),
        ("a.toml --lighting none", 'lighting = "studio"', None),
        (
            "a.toml --exposure 2",
            LIGHTS,
            tr.Lighting([tr.Sun((1, -1, -1)), tr.HeadLight(intensity=1)], environment="outdoor", exposure=2),
        ),
    ],
)
def test_the_picture_is_the_librarys(folder, render, flags, keys, lighting):
    (folder / "a.toml").write_text(f'version = 1\nscene = "walls.obj"\n{keys}')
    assert render(f"{flags} {CAMERA} --near 1 --far 200")[0] == 0
    camera = tr.Camera.look_at((9, 9, 60), (0, 0, 0), fov_y=70, near=1, far=200)
    expected = tr.Renderer((48, 32)).render(tr.load("walls.obj"), camera, lighting=lighting).color
    assert np.array_equal(Image.open("a.png").convert("RGBA"), expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('lighting = "sunny"', "studio"),
        ("[lighting]\nexposur = 2", "exposure"),
        ("[[lighting.lights]]\ndirection = [0, -1, 0]", "light 1: it has no kind"),
        ('[[lighting.lights]]\nkind = "spot"', "needs a position and a direction"),
        ('lighting = "file"', "it has none"),
    ],
)
def test_a_bad_key_is_named(folder, render, keys, message):
    (folder / "a.toml").write_text(f'version = 1\nscene = "walls.obj"\n{keys}')
    code, _, error = render("a.toml -o a.png")
    assert code == 2 and message in error and not (folder / "a.png").exists()


def test_a_job_is_not_resumed_under_another_light(folder, render):
    assert render("walls.obj --size 16x16 --frames 2 --motion orbit --lighting studio -o %d.png")[0] == 0
    code, _, error = render("walls.obj --size 16x16 --frames 2 --motion orbit --lighting outdoor -o %d.png --resume")
    assert code == 2 and "lighting" in error
