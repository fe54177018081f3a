"""Files are written, read back by other code, and survive what goes wrong."""

import errno
import os
import subprocess
import sys
import threading

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image, ImageSequence

from taichi_raster import Error, Frame, Pipeline
from taichi_raster.output import stills
from taichi_raster.output.writer import Writer
from taichi_raster.render.contents import HostContents

COLOURS = [(200, 30, 40), (20, 180, 60), (30, 60, 220)]
posix_only = pytest.mark.skipif(os.name == "nt", reason="needs POSIX files and processes")


def flat(colour, width=32, height=24):
    return np.full((height, width, len(colour)), colour, np.uint8)


def write(path, pictures, **options):
    with Writer(path, **options) as writer:
        for picture in pictures:
            writer.write(picture)


def decode(path):
    reader = imageio_ffmpeg.read_frames(f"file:{path}")
    meta = next(reader)
    width, height = meta["size"]
    return meta, [np.frombuffer(data, np.uint8).reshape(height, width, 3).astype(int) for data in reader]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("shape", [(1, 1, 3), (3, 4, 4), (4, 3, 3)])
def test_png_keeps_every_byte(tmp_path, shape):
    picture = np.arange(np.prod(shape), dtype=np.uint8).reshape(shape)
    write(tmp_path / "a.PNG", [picture])
    assert np.array_equal(Image.open(tmp_path / "a.PNG"), picture)
    assert list(contents(tmp_path)) == ["a.PNG"]


def test_a_sequence_counts_from_zero_in_folders_that_it_makes(tmp_path):
    folder = tmp_path / "50%d" / "new"
    write(folder / "100% %04d.png", map(flat, COLOURS))
    assert sorted(contents(folder)) == ["100% 0000.png", "100% 0001.png", "100% 0002.png"]
    assert Image.open(folder / "100% 0002.png").getpixel((0, 0)) == COLOURS[2]


def test_npz_holds_a_frames_outputs_and_a_version(tmp_path):
    counts, levels = np.array([[70_000, 2]], np.int32), [np.ones((1, 2), np.float32), np.zeros((1, 1), np.float32)]
    arrays = {"overdraw": counts, "hiz": levels}
    frame = Frame(size=(2, 1), pipeline=Pipeline(), camera=None, contents=HostContents(arrays, {}, []))
    write(tmp_path / "%d.npz", [frame, {"file": counts}])
    with np.load(tmp_path / "0.npz") as first, np.load(tmp_path / "1.npz") as second:
        stored = {name: array.tolist() for name, array in first.items()}
        assert stored == {"format_version": 1, "overdraw": [[70_000, 2]], "hiz_0": [[1, 1]], "hiz_1": [[0]]}
        assert second["file"].dtype == np.int32


@pytest.mark.parametrize(("suffix", "codec"), [(".mp4", "h264"), (".webm", "vp9")])
def test_video_keeps_count_rate_and_colour(tmp_path, suffix, codec):
    write(tmp_path / f"a{suffix}", map(flat, COLOURS), fps=12.5)
    meta, frames = decode(tmp_path / f"a{suffix}")
    assert (meta["codec"], meta["fps"], meta["size"]) == (codec, 12.5, (32, 24))
    assert meta["pix_fmt"].startswith("yuv420p(tv, bt709")
    assert all(np.abs(frame - colour).max() <= 4 for frame, colour in zip(frames, COLOURS, strict=True))


def test_mp4_starts_fast_and_pads_odd_sizes(tmp_path):
    picture = flat((0, 0, 0), 33, 21)
    picture[:, ::2] = 255
    write(tmp_path / "a.mp4", [picture])
    meta, (frame,) = decode(tmp_path / "a.mp4")
    assert meta["size"] == (34, 22)
    assert np.abs(frame[:21, :33] - picture).max() < 24, "rescaling would smear the stripes"
    data = (tmp_path / "a.mp4").read_bytes()
    assert data.index(b"moov") < data.index(b"mdat")


@pytest.mark.parametrize(("suffix", "grey"), [(".mp4", 100), (".webm", 200), (".mov", 200), (".gif", 200)])
def test_video_takes_one_pixel_and_only_mp4_lays_transparency_over_black(tmp_path, suffix, grey):
    write(tmp_path / f"a{suffix}", [flat((200, 200, 200, 128), 1, 1)])
    _, frames = decode(tmp_path / f"a{suffix}")
    assert np.abs(frames[0] - grey).max() <= 3


def test_gif_keeps_colours_and_odd_sizes(tmp_path):
    write(tmp_path / "a.gif", (flat(colour, 7, 5) for colour in COLOURS), fps=10)
    with Image.open(tmp_path / "a.gif") as gif:
        assert (gif.size, gif.info["duration"], gif.info["loop"]) == ((7, 5), 100, 0)
        colours = [frame.convert("RGB").getpixel((3, 3)) for frame in ImageSequence.Iterator(gif)]
    assert np.abs(np.subtract(colours, COLOURS)).max() <= 1


@pytest.mark.parametrize("name", ["-y it's 100%d; $(x).mp4", "50%done.png", "é" * 120 + ".gif"])
def test_odd_names_are_just_names(tmp_path, monkeypatch, name):
    folder = tmp_path / "a %d 'b'"
    folder.mkdir()
    monkeypatch.chdir(folder)
    write(name, [flat(COLOURS[0])])
    assert list(contents(folder)) == [name]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.bmp", {}, "must end in one of"),
        ("file/a.png", {}, "cannot write"),
        ("file/more/%04d.png", {}, "cannot write"),
        ("folder.mp4", {}, "is a folder"),
        ("x" * 300 + ".mp4", {}, "cannot write"),
        ("a.png", {"frames": 2}, r"holds one frame, not 2.*a_%04d\.png"),
        ("a.npz", {"frames": 2}, "holds one frame"),
        ("a.mp4", {"fps": 0}, "fps"),
        ("a.gif", {"fps": 60}, "at most 50"),
    ],
)
def test_what_cannot_be_written_is_refused_at_once(tmp_path, name, options, message):
    (tmp_path / "file").touch()
    (tmp_path / "folder.mp4").mkdir()
    with pytest.raises(Error, match=message):
        Writer(tmp_path / name, **options)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "folder.mp4"]


@pytest.mark.parametrize(
    ("name", "pictures", "message"),
    [
        ("a.png", [flat(COLOURS[0])] * 2, "holds one frame"),
        ("a.png", [np.zeros((4, 4), np.int32)], "must be uint8"),
        ("a.png", [np.zeros((0, 4, 3), np.uint8)], "must be uint8"),
        ("a.npz", [flat(COLOURS[0])], "takes a Frame"),
        ("a.mp4", [], "no frames"),
        ("a.mp4", [flat(COLOURS[0]), flat(COLOURS[0], 30)], "is 30x24, but"),
    ],
)
def test_an_earlier_file_survives_bad_pictures(tmp_path, name, pictures, message):
    (tmp_path / name).write_bytes(b"earlier")
    with pytest.raises(Error, match=message):
        write(tmp_path / name, pictures)
    (tmp_path / "a.partial.mp4").unlink(missing_ok=True)
    assert contents(tmp_path) == {name: b"earlier"}


@pytest.mark.parametrize("name", ["a.png", "a.mp4"])
def test_an_earlier_file_survives_an_interruption(tmp_path, name):
    (tmp_path / name).write_bytes(b"earlier")
    with pytest.raises(KeyboardInterrupt), Writer(tmp_path / name) as writer:
        writer.write(flat(COLOURS[0]))
        raise KeyboardInterrupt
    (tmp_path / "a.partial.mp4").unlink(missing_ok=name == "a.png")
    assert contents(tmp_path) == {name: b"earlier"}
    with pytest.raises(Error, match="closed"):
        writer.write(flat(COLOURS[0]))


def test_a_writer_that_is_never_closed_leaves_nothing(tmp_path):
    Writer(tmp_path / "a.png").write(flat(COLOURS[0]))
    assert not contents(tmp_path)


@pytest.mark.parametrize("name", ["a.png", "a.mp4"])
def test_a_full_disk_is_one_error(tmp_path, monkeypatch, name):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(Error, match="No space left"):
        write(tmp_path / name, [flat(COLOURS[0])])
    assert not contents(tmp_path)


@posix_only
@pytest.mark.parametrize("before", ["", 'for last; do :; done; cat > "${last#file:}"'])
def test_an_encoder_that_dies_early_or_late_is_one_error(tmp_path, monkeypatch, before):
    encoder = tmp_path / "encoder"
    encoder.write_text(f"#!/bin/sh\n{before}\necho out of space >&2\nexit 1\n")
    encoder.chmod(0o755)
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(encoder))
    with pytest.raises(Error, match=r"encoder stopped with status 1: out of space$"):
        write(tmp_path / "a.mp4", [flat(COLOURS[0], 400, 400)] * 3)
    assert list(contents(tmp_path)) == ["encoder"]


def test_a_missing_encoder_is_refused_at_once(tmp_path, monkeypatch):
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(tmp_path / "absent"))
    with pytest.raises(Error, match="IMAGEIO_FFMPEG_EXE"):
        Writer(tmp_path / "a.mp4")


@posix_only
def test_a_link_and_the_permissions_of_its_file_stay(tmp_path):
    (tmp_path / "real.png").touch(0o600)
    (tmp_path / "link.png").symlink_to("real.png")
    write(tmp_path / "link.png", [flat(COLOURS[0])])
    assert (tmp_path / "link.png").is_symlink() and (tmp_path / "real.png").stat().st_mode & 0o777 == 0o600
    assert Image.open(tmp_path / "real.png").size == (32, 24)


def test_write_returns_before_its_picture_is_compressed(tmp_path, monkeypatch):
    returned, compress = threading.Event(), stills.to_png
    monkeypatch.setattr(stills, "to_png", lambda *given: compress(*given) if returned.wait(20) else b"")
    with Writer(tmp_path / "%d.png") as writer:
        picture = flat(COLOURS[0])
        writer.write(picture)
        picture[:] = 0
        returned.set()
    assert Image.open(tmp_path / "0.png").getpixel((0, 0)) == COLOURS[0]


def test_pictures_are_not_kept_in_memory(tmp_path):
    program = """
import sys, tracemalloc, numpy
from taichi_raster.output.writer import Writer
with Writer(sys.argv[1]) as writer:
    tracemalloc.start()
    for index in range(200):
        writer.write(numpy.full((128, 128, 3), index, numpy.uint8))
    print(tracemalloc.get_traced_memory()[1])
"""
    peak = int(subprocess.check_output([sys.executable, "-c", program, str(tmp_path / "a.mp4")]))
    assert peak < 20 * 128 * 128 * 3
