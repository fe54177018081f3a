"""One frame a file: PNG, JPEG or WebP for pictures, EXR for floats and NPZ for arrays, alone or in a sequence."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable, Container, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngImageFile

from taichi_raster import arguments
from taichi_raster.arguments import Array
from taichi_raster.colors import to_pixels
from taichi_raster.errors import InvalidArgument, WriteError
from taichi_raster.frame import Frame
from taichi_raster.object_table import ObjectTable
from taichi_raster.output import exr
from taichi_raster.output.files import check_replaceable, flush, put_in_place, writing
from taichi_raster.output.job import Job, Salvage, WorkFolder
from taichi_raster.text import counted
from taichi_raster.views.picture import over_black, to_png
from taichi_raster.views.sheet import Sheet

NPZ_VERSION = 1
_VERSION_ENTRY = "format_version"
_STAMP_KEY = "taichi-raster job"
_DESCRIPTION = 0x010E
"""The EXIF tag that holds the stamp of a JPEG or a WebP."""
_QUALITY = 92
# A letter after the field makes it part of a word, as in "50%done.png".
_NUMBER_FIELD = re.compile(r"%(0[1-9])?d(?![^\W\d_])")


def is_sequence(path: Path) -> bool:
    return path.suffix.lower() in SAVERS and bool(_NUMBER_FIELD.search(path.name))


def numbered(path: Path, index: int) -> Path:
    """`path` with `index` in place of `%d` or `%04d` in its file name. Any other percent sign is text."""
    return path.with_name(_NUMBER_FIELD.sub(lambda field: field[0] % index, path.name))


def with_field(path: Path, text: str) -> Path:
    """`path` with `text` in place of the frame's number."""
    return path.with_name(_NUMBER_FIELD.sub(lambda _: text, path.name))


def as_picture(value: Any, *, deep: bool) -> Array:
    """`value` as uint8 (H, W, 3 or 4), or if `deep` perhaps as uint16 (H, W)."""
    if isinstance(value, Frame | Sheet):
        value = value["color"] if isinstance(value, Frame) else value.picture
    picture = to_pixels(value, "a picture")
    if deep and picture.dtype == np.uint16 and picture.ndim == 2 and picture.size:
        return picture
    shaped = picture.ndim == 2 or (picture.ndim == 3 and picture.shape[2] in (3, 4))
    if picture.dtype != np.uint8 or not shaped or not picture.size:
        raise InvalidArgument(
            f"a picture must be uint8 of shape (H, W), (H, W, 3) or (H, W, 4), not {picture.dtype.name} "
            f"of shape {picture.shape}: `view` makes a picture of any output"
        )
    return np.dstack([picture] * 3) if picture.ndim == 2 else picture


def as_arrays(value: Any) -> dict[str, Array]:
    """The entries of an NPZ file, from a frame or a mapping.

    The levels of `hiz` get a number each, as `hiz_0`, and the columns of `objects` a name, as `objects_fragments`.
    """
    if isinstance(value, Frame):
        value = {name: value[name] for name in value.outputs}
    if not isinstance(value, Mapping):
        raise InvalidArgument(f"an NPZ file takes a Frame or a mapping of names to arrays, not {type(value).__name__}")
    arrays = {_VERSION_ENTRY: np.array(NPZ_VERSION, np.int32)}
    for name, item in value.items():
        if not isinstance(name, str) or not name.isidentifier() or name == _VERSION_ENTRY:
            raise InvalidArgument(f"an array's name must be an identifier other than {_VERSION_ENTRY}, not {name!r}")
        if name == "hiz" and isinstance(item, list | tuple):
            arrays |= {f"{name}_{level}": arguments.to_numpy(array, name) for level, array in enumerate(item)}
        elif isinstance(item, ObjectTable):
            columns = {key: item[key].astype(str) if item[key].dtype == object else item[key] for key in item}
            arrays |= {f"{name}_{key}": column for key, column in columns.items()}
        elif isinstance(item, np.ndarray) and item.dtype == bool:
            arrays[name] = item
        else:
            arrays[name] = arguments.to_numpy(item, name)
    return arrays


def save_png(file: BinaryIO, picture: Array, job: Job) -> None:
    file.write(to_png(picture, {_STAMP_KEY: job.stamp} if job.stamp else None))


def _save_lossy(file: BinaryIO, picture: Array, job: Job, format: str, longest: int, **options: Any) -> None:
    if max(picture.shape[:2]) > longest:
        raise WriteError(f"a {format} picture has at most {longest:,} pixels a side: use .png")
    exif, encoded = Image.Exif(), io.BytesIO()
    exif.update({_DESCRIPTION: job.stamp} if job.stamp else {})
    Image.fromarray(picture).save(encoded, format, quality=job.quality or _QUALITY, exif=exif, **options)
    file.write(encoded.getvalue())


def save_jpeg(file: BinaryIO, picture: Array, job: Job) -> None:
    _save_lossy(file, over_black(picture), job, "JPEG", 65500, subsampling=0)  # or a heat map's colours would run


def save_webp(file: BinaryIO, picture: Array, job: Job) -> None:
    _save_lossy(file, picture, job, "WebP", 16383, lossless=job.quality == 100)


def save_npz(file: BinaryIO, arrays: dict[str, Array], job: Job | None = None) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.comment = job.stamp.encode() if job else b""
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, allow_pickle=False)


def save_exr(file: BinaryIO, image: Array, job: Job) -> None:
    file.write(exr.to_exr(image, {_STAMP_KEY: job.stamp} if job.stamp else {}))


LOSSY = {".jpg": save_jpeg, ".jpeg": save_jpeg, ".webp": save_webp}
SAVERS: dict[str, Callable[[BinaryIO, Any, Job], None]] = {
    ".png": save_png,
    **LOSSY,
    ".npz": save_npz,
    ".exr": save_exr,
}


def _stamp_of(path: Path) -> str | None:
    """What job a file says that it is from, or None if something has cut it short."""
    try:
        if path.suffix.lower() == ".npz":
            with zipfile.ZipFile(path) as archive:
                return archive.comment.decode()
        if path.suffix.lower() == ".exr":
            return str(exr.read_header(path).get(_STAMP_KEY, ""))
        if path.suffix.lower() in LOSSY:
            with Image.open(path, formats=("JPEG", "WEBP")) as lossy:
                lossy.load()
                return str(lossy.getexif().get(_DESCRIPTION, ""))
        with PngImageFile(path) as image:
            image.verify()
            return str(image.info.get(_STAMP_KEY, ""))
    except (OSError, ValueError, SyntaxError, zipfile.BadZipFile):
        return None


def _frames_in(pattern: Path, indices: range) -> set[int]:
    """Those of `indices` that have a file."""
    number = re.compile(re.escape(_NUMBER_FIELD.split(pattern.name)[0]) + "([0-9]{1,20})")
    found = set()
    for file in pattern.parent.iterdir() if pattern.parent.is_dir() else ():
        digits = match[1] if (match := number.match(file.name)) else ""
        # Digits may follow the field too, as in "%d0.png".
        candidates = (int(digits[:end]) for end in range(1, len(digits) + 1))
        found |= {index for index in candidates if index in indices and numbered(pattern, index).name == file.name}
    return found


class Stills:
    """The files of a sequence appear one by one. If they replace an earlier run's, they all wait for `finish`.

    Each has the job's stamp inside, so that a resumed job knows its own frames, wherever they were rendered.
    """

    def __init__(self, path: Path, work: WorkFolder, job: Job) -> None:
        self._path, self._work, self._job = path, work, job
        self._save = SAVERS[path.suffix.lower()]
        self._waiting = work.path / f"%d{path.suffix}"
        self._count, self._replacing = 0, False
        with writing(path):
            self._earlier = _frames_in(path, job.indices) if is_sequence(path) else set()

    def resume(self, usable: Callable[[int], bool]) -> Container[int]:
        if not is_sequence(self._path):
            return ()
        stamps = {index: _stamp_of(numbered(self._path, index)) for index in sorted(self._earlier)}
        # A job that was under way has seen those files, and is about to replace them.
        for index, stamp in () if self._work.resumed else stamps.items():
            if stamp is not None:
                self._job.check(stamp, numbered(self._path, index))
        done = {index for index, stamp in stamps.items() if stamp == self._job.stamp}
        self._earlier = {index for index, stamp in stamps.items() if stamp is not None} - done
        done = set(filter(usable, done | _frames_in(self._waiting, self._job.indices)))
        self._count = len(done)
        return done

    def add(self, index: int, content: Any) -> None:
        path, draft = numbered(self._path, index), self._work.path / "draft"
        with writing(path):
            with draft.open("wb") as file:
                self._save(file, content, self._job)
            if self._earlier or not is_sequence(self._path):
                flush(draft)
                draft.replace(numbered(self._waiting, index))
            else:
                put_in_place(draft, path)
        self._count += 1

    def prepare(self, *, alone: bool) -> None:
        """Unless one file is all that the job replaces, find out first whether all can be."""
        waiting = sorted(_frames_in(self._waiting, self._job.indices))
        for index in waiting if len(waiting) > 1 or not alone else ():
            check_replaceable(numbered(self._path, index))

    def finish(self) -> None:
        for index in sorted(_frames_in(self._waiting, self._job.indices)):
            put_in_place(numbered(self._waiting, index), numbered(self._path, index))
            self._replacing = True

    def salvage(self) -> Salvage:
        if not (self._count and is_sequence(self._path)):
            return Salvage("", keep=False)
        done = f"{counted(self._count, 'frame')} done"
        if self._earlier:
            earlier = "partly replaced" if self._replacing else "unchanged"
            return Salvage(f"{done}, and kept in {self._work.path}; the earlier files are {earlier}", keep=True)
        return Salvage(f"{done}, in {self._path}", keep=bool(self._job.stamp))
