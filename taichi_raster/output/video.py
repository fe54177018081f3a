"""MP4, WebM, MOV and GIF.

A clip is encoded in short parts, each by an encoder of its own, which are then joined. So a job that is killed loses
little, and one that is resumed gives the very bytes of one that ran through.
"""

from __future__ import annotations

import contextlib
import re
import secrets
from collections import deque
from collections.abc import Callable, Container
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument, WriteError
from taichi_raster.output.ffmpeg import Encoder, find_ffmpeg, read_tags
from taichi_raster.output.files import check_replaceable, flush, put_in_place, writing
from taichi_raster.output.job import Job, Salvage, WorkFolder
from taichi_raster.text import counted
from taichi_raster.views.picture import over_black


class Encoding(NamedTuple):
    part: str
    """ffmpeg's options from pictures to a part, with fields for the pixel format and the loss."""
    whole: str
    """From the parts to the file."""
    pixels: tuple[str, ...]
    """The format without alpha, and with it if there is one."""
    losses: tuple[int, int, int] = (0, 0, 0)
    """The encoder's own figure at each of QUALITIES."""


QUALITIES = (1, 80, 100)
"""The middle one is the default."""
# Players guess the matrix of an untagged clip from its size, which shifts a heat map's colours.
_TO_YUV = (
    "-vf scale=out_color_matrix=bt709:out_range=tv:flags=area+accurate_rnd,format={pixels},"
    "setparams=colorspace=bt709:color_primaries=bt709:color_trc=iec61966-2-1:range=tv "
    "-colorspace bt709 -color_primaries bt709 -color_trc iec61966-2-1 -color_range tv"
)
ENCODINGS = {
    ".mp4": Encoding(
        _TO_YUV + " -c:v libx264 -preset veryfast -crf {loss} -f mp4",
        "-c copy -movflags +faststart -f mp4",
        ("yuv420p",),
        (45, 16, 4),
    ),
    ".webm": Encoding(
        _TO_YUV + " -c:v libvpx-vp9 -crf {loss} -b:v 0 -deadline good -cpu-used 5 -row-mt 1 -f webm",
        "-c copy -f webm",
        ("yuv420p", "yuva420p"),
        (60, 22, 4),
    ),
    ".mov": Encoding(
        _TO_YUV + " -c:v prores_ks -profile:v 4444 -alpha_bits 8 -qscale:v {loss} -vendor apl0 -f mov",
        "-c copy -f mov",
        ("yuv444p10le", "yuva444p10le"),
        (30, 7, 1),
    ),
    # A palette for each frame: one for the whole clip would keep every frame in memory. And whole frames: ffmpeg would
    # leave out pixels whose place in the palette is as before, though the colour there has changed.
    ".gif": Encoding(
        "-pix_fmt {pixels} -c:v ffv1 -f nut",
        "-vf split[a][b];[a]palettegen=stats_mode=single[p];[b][p]paletteuse=new=1:dither=none "
        "-gifflags 0 -loop 0 -f gif",
        ("bgr0", "bgra"),
    ),
}
PART_FRAMES = 30
_DECODED_AHEAD = 2
"""By how many frames x264 decodes ahead of what shows, for its B-frames."""
_FASTEST_GIF = 50
"""Browsers slow a GIF down to 10 frames a second if its frames last under 0.02 s."""
_LONGEST_SIDE = 16384
_STAMP_TAG = re.compile(r"^comment=taichi-raster job (.*)$", re.IGNORECASE | re.MULTILINE)


def _with_alpha(picture: Array) -> Array:
    return picture if picture.shape[2] == 4 else np.pad(picture, ((0, 0), (0, 0), (0, 1)), constant_values=255)


def _part_name(number: int, frames: int) -> str:
    return f"part-{number}-of-{frames}-frames"


def _draft_name() -> str:
    """Unique, since the encoder of a job that was killed may still be writing its own."""
    return f"draft-{secrets.token_hex(6)}"


@dataclass
class _Part:
    encoder: Encoder
    draft: Path
    frames: int = 0


class Video:
    def __init__(self, path: Path, work: WorkFolder, job: Job, fps: float) -> None:
        self._path, self._work, self._job, self._fps, self._suffix = path, work, job, fps, path.suffix.lower()
        if self._suffix == ".gif" and fps > _FASTEST_GIF:
            raise InvalidArgument(f"a GIF plays at most {_FASTEST_GIF} frames a second, not {fps:g}: use .mp4")
        self._program = find_ffmpeg(path)
        self._partial = path.with_name(f"{path.stem}.partial{path.suffix}")
        self._lengths: list[int] = []
        """Of the parts that are safely on disk."""
        self._encoding: deque[_Part] = deque()
        self._finished_before = False
        self._has_alpha: bool | None = None
        """The first picture decides, by whether it has that channel."""
        self._joined = work.path / _draft_name()

    def resume(self, usable: Callable[[int], bool]) -> Container[int]:
        """A part that was cut short is rendered again, since its frames would encode differently."""
        indices = self._job.indices
        if not self._work.resumed:
            if self._path.exists() and (tag := _STAMP_TAG.search(read_tags(self._program, self._path))):
                self._job.check(tag[1].strip(), self._path)
                self._finished_before = all(map(usable, indices))
            return indices if self._finished_before else ()
        for start in range(0, len(indices), PART_FRAMES):
            part = indices[start : start + PART_FRAMES]
            if not (self._work.path / _part_name(len(self._lengths), len(part))).exists() or not all(map(usable, part)):
                break
            self._lengths.append(len(part))
        return indices[: sum(self._lengths)]

    def _start_part(self, width: int, height: int) -> None:
        if max(width, height) > _LONGEST_SIDE:
            raise WriteError(f"cannot write {self._path}: {width}x{height} is beyond {_LONGEST_SIDE} pixels a side")
        draft = self._work.path / _draft_name()
        encoding, given = ENCODINGS[self._suffix], "rgba" if self._has_alpha else "rgb24"
        loss = round(float(np.interp(self._job.quality or QUALITIES[1], QUALITIES, encoding.losses)))
        source = f"-f rawvideo -pix_fmt {given} -video_size {width}x{height} -framerate {self._fps!r} -i pipe:0"
        part = encoding.part.format(pixels=encoding.pixels[bool(self._has_alpha)], loss=loss)
        options = f"{source} {part} file:{draft.name}".split()
        self._encoding.append(_Part(Encoder(self._program, options, self._work.path, self._path), draft))

    def _store_oldest(self) -> None:
        part = self._encoding[0]
        part.encoder.wait()
        with writing(self._path):
            flush(part.draft)
            part.draft.replace(self._work.path / _part_name(len(self._lengths), part.frames))
        self._lengths.append(self._encoding.popleft().frames)

    def _drop_encoders(self) -> None:
        while self._encoding:
            part = self._encoding.pop()
            part.encoder.stop()
            part.draft.unlink(missing_ok=True)

    def add(self, index: int, picture: Array) -> None:
        if self._has_alpha is None:
            self._has_alpha = picture.shape[2] == 4 and len(ENCODINGS[self._suffix].pixels) > 1
        pixels = _with_alpha(picture) if self._has_alpha else over_black(picture)
        height, width = pixels.shape[:2]
        if self._suffix in (".mp4", ".webm") and (width % 2 or height % 2):
            # 4:2:0 needs even sides. Repeating the edge keeps a border's colour from bleeding into the picture.
            pixels = np.pad(pixels, ((0, height % 2), (0, width % 2), (0, 0)), "edge")
        try:
            # One encoder may finish its part while the next one starts.
            if len(self._encoding) > 1 and (
                self._encoding[1].frames == PART_FRAMES or not self._encoding[0].encoder.running
            ):
                self._store_oldest()
            if not self._encoding or self._encoding[-1].frames == PART_FRAMES:
                self._start_part(pixels.shape[1], pixels.shape[0])
            part = self._encoding[-1]
            part.encoder.feed(np.ascontiguousarray(pixels).data)
        except WriteError:
            self._drop_encoders()
            raise
        part.frames += 1
        if part.frames == PART_FRAMES:
            part.encoder.end_input()

    def _store_all(self) -> None:
        try:
            while self._encoding:
                self._store_oldest()
        finally:
            self._drop_encoders()

    def _join(self, path: Path, stamp: str) -> None:
        """Make the file that is to go to `path`, in the work folder."""
        # Lengths are given, since a container rounds its own, and the errors would add up.
        lines = (
            f"file {_part_name(n, frames)}\nduration {frames / self._fps:.6f}\n"
            for n, frames in enumerate(self._lengths)
        )
        options = f"-f concat -auto_convert 0 -i parts -fflags +bitexact {ENCODINGS[self._suffix].whole}".split()
        if self._suffix == ".mp4" and len(self._lengths) > 1 and self._lengths[-1] <= _DECODED_AHEAD:
            # So short a part does not know that the others are decoded early, and would leave a gap before itself.
            lead = f"gte(N,{sum(self._lengths[:-1])})*round({_DECODED_AHEAD}/{self._fps!r}/TB)"
            options += ["-bsf:v", f"setts=pts=PTS:dts='DTS-{lead}'"]
        tags = ["-metadata", f"comment=taichi-raster job {stamp}"] if stamp else []
        with writing(path):
            self._joined.unlink(missing_ok=True)
            (self._work.path / "parts").write_text("".join(lines))
        Encoder(self._program, [*options, *tags, f"file:{self._joined.name}"], self._work.path, path).wait()

    def prepare(self, *, alone: bool) -> None:
        if not self._finished_before:
            self._store_all()
            self._join(self._path, self._job.stamp)
            if not alone:
                check_replaceable(self._path)

    def finish(self) -> None:
        if not self._finished_before:
            put_in_place(self._joined, self._path)
            if self._work.made_partial.exists():
                with writing(self._partial):
                    self._partial.unlink(missing_ok=True)

    def salvage(self) -> Salvage:
        with contextlib.suppress(WriteError):
            self._store_all()
        if not self._lengths:
            return Salvage("", keep=False)
        done = f"{counted(sum(self._lengths), 'frame')} done"
        try:
            self._join(self._partial, "")
            put_in_place(self._joined, self._partial)
            self._work.made_partial.touch()
        except (WriteError, OSError):
            return Salvage(f"{done}, and kept in {self._work.path}", keep=True)
        finally:
            with contextlib.suppress(OSError):
                self._joined.unlink()
        return Salvage(f"{done}, which play in {self._partial}", keep=bool(self._job.stamp))
