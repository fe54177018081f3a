"""Quality, transparency in clips, the lossy stills, and what a notebook shows."""

import base64
import io
import subprocess

import imageio_ffmpeg
import numpy as np
import OpenEXR
import pytest
from PIL import Image, ImageSequence

import taichi_raster as tr

NOISE = np.random.default_rng(0).integers(0, 256, (48, 64, 1), np.uint8).repeat(3, axis=2)


def write(path, pictures, **options):
    with tr.Writer(path, **options) as writer:
        for picture in pictures:
            writer.write(picture)
    return writer


def decoded(path):
    """(frames, 48, 64, 4). ffmpeg's own decoder of VP9 leaves out the alpha."""
    if path.suffix in (".gif", ".jpg", ".webp"):
        with Image.open(path) as image:
            return np.array([each.convert("RGBA") for each in ImageSequence.Iterator(image)], int)
    command = [imageio_ffmpeg.get_ffmpeg_exe(), *["-c:v", "libvpx-vp9"] * (path.suffix == ".webm"), "-i", path]
    data = subprocess.run([*command, "-f", "rawvideo", "-pix_fmt", "rgba", "-"], capture_output=True, check=True).stdout
    return np.frombuffer(data, np.uint8).reshape(-1, 48, 64, 4).astype(int)


@pytest.mark.parametrize("suffix", [".mp4", ".webm", ".mov", ".jpg", ".webp"])
def test_more_quality_loses_less_and_takes_more_room(tmp_path, suffix):
    errors, sizes = [], []
    for quality in (10, None, 100):
        write(path := tmp_path / f"{quality}{suffix}", [NOISE], quality=quality)
        errors.append(np.abs(decoded(path)[0, ..., :3] - NOISE).mean())
        sizes.append(path.stat().st_size)
    assert errors[0] > errors[1] > errors[2] and errors[2] < 2 and sizes[0] < sizes[1] < sizes[2]


def test_quality_is_refused_where_it_would_do_nothing(tmp_path):
    with pytest.raises(tr.Error, match="has no effect on"):
        tr.Writer(tmp_path / "a.png", quality=50)


@pytest.mark.parametrize("suffix", [".webm", ".mov", ".gif"])
def test_a_moving_square_leaves_no_trail_on_a_transparent_clip(tmp_path, suffix):
    pictures = np.zeros((33, 48, 64, 4), np.uint8)
    for index, picture in enumerate(pictures):
        picture[16:32, index : index + 16] = 200, 40, 40, 255
    write(path := tmp_path / f"a{suffix}", pictures)
    found = decoded(path)
    assert (
        np.array_equal(found[..., 3] > 127, pictures[..., 3] > 0)
        and np.abs(found[32, 24, 40] - pictures[32, 24, 40]).max() < 6
    )


def test_webp_keeps_alpha_and_jpeg_lays_it_over_black(tmp_path):
    for suffix, expected in ((".webp", (200, 100, 50, 128)), (".jpg", (100, 50, 25, 255))):
        write(path := tmp_path / f"a{suffix}", [np.full((48, 64, 4), (200, 100, 50, 128), np.uint8)])
        np.testing.assert_allclose(decoded(path)[0, 9, 9], expected, atol=2)


def test_an_exr_holds_light_beyond_white(tmp_path):
    scene = tr.Scene([tr.Mesh.box(material=tr.Material((0, 0, 0), emissive=(5, 2, 0.25)))])
    lighting = tr.Lighting(environment=None, tone_mapping="none")
    write(
        path := tmp_path / "a.exr", [tr.Renderer((16, 16)).render(scene, outputs=["linear_color"], lighting=lighting)]
    )
    assert OpenEXR.File(str(path)).channels()["RGBA"].pixels[8, 8].tolist() == [5, 2, 0.25, 1]


def test_a_notebook_plays_a_clip_and_shows_a_batch_as_a_sheet(tmp_path):
    html = write(tmp_path / "a.mp4", [NOISE] * 2)._repr_html_()
    assert html.startswith("<video") and base64.b64encode((tmp_path / "a.mp4").read_bytes()).decode() in html
    cameras = [tr.Camera.look_at((x, 1, 3), (0, 0, 0)) for x in range(4)]
    batch = tr.Renderer((20, 10)).render_batch(tr.Scene([tr.Mesh.box()]), cameras)
    sheet = np.asarray(Image.open(io.BytesIO(batch._repr_png_())))
    assert np.array_equal(sheet[:10, :20, :3], batch.color[0, ..., :3]) and np.array_equal(
        sheet[-10:, -20:, :3], batch.color[3, ..., :3]
    )
