"""MP4, WebM and GIF, streamed to the ffmpeg that imageio-ffmpeg provides.

The process is run here, not by imageio, whose writer neither reports a failure at the end of a clip nor keeps
ffmpeg's messages off the terminal.
"""

from __future__ import annotations

import contextlib
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import IO

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument, WriteError
from taichi_raster.output.files import Draft, writing

# Players guess the matrix of an untagged clip from its size, which shifts a heat map's colours.
_TO_YUV = (
    "-vf scale=out_color_matrix=bt709:out_range=tv:flags=area+accurate_rnd,format=yuv420p,"
    "setparams=colorspace=bt709:color_primaries=bt709:color_trc=iec61966-2-1:range=tv "
    "-colorspace bt709 -color_primaries bt709 -color_trc iec61966-2-1 -color_range tv"
)
ENCODINGS = {
    ".mp4": f"{_TO_YUV} -c:v libx264 -preset veryfast -crf 16 -movflags +faststart -f mp4",
    ".webm": f"{_TO_YUV} -c:v libvpx-vp9 -crf 22 -b:v 0 -deadline good -cpu-used 5 -row-mt 1 -f webm",
    # A palette for each frame: one for the whole clip would keep every frame in memory.
    ".gif": "-vf split[a][b];[a]palettegen=stats_mode=single[p];[b][p]paletteuse=new=1:dither=none -loop 0 -f gif",
}
_FASTEST_GIF = 50
"""Browsers slow a GIF down to 10 frames a second if its frames last under 0.02 s."""
_LONGEST_SIDE = 16384


def _find_ffmpeg(path: Path) -> str:
    import imageio_ffmpeg

    try:
        program: str = imageio_ffmpeg.get_ffmpeg_exe()
    except RuntimeError:
        raise WriteError(f"cannot write {path}: ffmpeg is missing; install it, or set IMAGEIO_FFMPEG_EXE") from None
    if not shutil.which(program):
        raise WriteError(f"cannot write {path}: the encoder {program} is not a program; check IMAGEIO_FFMPEG_EXE")
    return program


def _opaque(picture: Array) -> Array:
    """RGB, with what is transparent laid over black."""
    if picture.shape[2] == 4 and picture[..., 3].min() < 255:
        return np.asarray((picture[..., :3] * picture[..., 3:].astype(np.uint16) + 127) // 255, np.uint8)
    return picture[..., :3]


class Video:
    """The encoder starts with the first picture, which sets the size, and works while the next one is rendered."""

    def __init__(self, path: Path, fps: float) -> None:
        self._path, self._fps, self._suffix = path, fps, path.suffix.lower()
        if self._suffix == ".gif" and fps > _FASTEST_GIF:
            raise InvalidArgument(f"a GIF plays at most {_FASTEST_GIF} frames a second, not {fps:g}: use .mp4")
        self._program = _find_ffmpeg(path)
        self._cleanup = contextlib.ExitStack()

    def _check_size(self, width: int, height: int) -> None:
        if max(width, height) > _LONGEST_SIDE:
            raise WriteError(f"cannot write {self._path}: {width}x{height} is beyond {_LONGEST_SIDE} pixels a side")

    def _start(self, width: int, height: int) -> None:
        self._draft = Draft(self._path)
        self._cleanup.callback(self._draft.discard)
        source = f"-f rawvideo -pix_fmt rgb24 -video_size {width}x{height} -framerate {self._fps!r} -i pipe:0"
        options = f"-hide_banner -loglevel error -xerror {source} {ENCODINGS[self._suffix]}"
        with writing(self._path):
            # A file, where a pipe that nobody reads would fill up and stall the encoder.
            self._log: IO[bytes] = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            command = [self._program, *options.split(), f"file:{self._draft.file}"]
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=self._log, stderr=self._log)
        assert self._process.stdin is not None
        self._pipe = self._process.stdin
        self._cleanup.callback(self._stop)

    def _wait(self) -> int:
        with contextlib.suppress(OSError):
            self._pipe.close()
        return self._process.wait()

    def _stop(self) -> None:
        self._process.kill()
        self._wait()

    def _failure(self) -> WriteError:
        code = self._wait()
        self._log.seek(0)
        lines = self._log.read(4096).decode(errors="replace").strip().splitlines()
        reason = f": {lines[0].strip()}" if lines else ""
        return WriteError(f"cannot write {self._path}: the encoder stopped with status {code}{reason}")

    def add(self, index: int, picture: Array) -> None:
        pixels = _opaque(picture)
        height, width = pixels.shape[:2]
        if self._suffix != ".gif" and (width % 2 or height % 2):
            # 4:2:0 needs even sides. Repeating the edge keeps a border's colour from bleeding into the picture.
            pixels = np.pad(pixels, ((0, height % 2), (0, width % 2), (0, 0)), "edge")
        if index == 0:
            self._check_size(width, height)
            self._start(pixels.shape[1], pixels.shape[0])
        try:
            self._pipe.write(np.ascontiguousarray(pixels).data)
        except OSError:
            raise self._failure() from None

    def finish(self) -> None:
        if self._wait() != 0 or not self._draft.file.exists():
            raise self._failure()
        self._draft.publish()
        self._cleanup.close()

    def abandon(self) -> None:
        self._cleanup.close()
