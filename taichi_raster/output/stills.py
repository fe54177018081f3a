"""One frame a file: PNG for pictures and NPZ for raw arrays, alone or as a numbered sequence."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array
from taichi_raster.errors import InvalidArgument
from taichi_raster.frame import Frame
from taichi_raster.output.files import Draft, writing

NPZ_VERSION = 1
_VERSION_ENTRY = "format_version"
# A letter after the field makes it part of a word, as in "50%done.png".
_NUMBER_FIELD = re.compile(r"%(0[1-9])?d(?![^\W\d_])")


def is_sequence(path: Path) -> bool:
    return bool(_NUMBER_FIELD.search(path.name))


def numbered(path: Path, index: int) -> Path:
    """`path` with `index` in place of `%d` or `%04d` in its file name. Any other percent sign is text."""
    return path.with_name(_NUMBER_FIELD.sub(lambda field: field[0] % index, path.name))


def as_picture(value: Any) -> Array:
    """`value` as uint8 (H, W, 3 or 4)."""
    if isinstance(value, Frame):
        value = value["color"]
    picture = arguments.to_numpy(value, "a picture")
    shaped = picture.ndim == 2 or (picture.ndim == 3 and picture.shape[2] in (3, 4))
    if picture.dtype != np.uint8 or not shaped or not picture.size:
        raise InvalidArgument(
            f"a picture must be uint8 of shape (H, W), (H, W, 3) or (H, W, 4), not {picture.dtype.name} "
            f"of shape {picture.shape}: `view` makes a picture of any output"
        )
    return np.dstack([picture] * 3) if picture.ndim == 2 else picture


def as_arrays(value: Any) -> dict[str, Array]:
    """The entries of an NPZ file, from a frame or a mapping. The levels of a list get a number each: `hiz_0`."""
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
        else:
            arrays[name] = arguments.to_numpy(item, name)
    return arrays


def save_png(file: BinaryIO, picture: Array) -> None:
    import imageio.v3 as imageio

    # Level 3 takes a fraction of the default's time, for slightly larger files.
    file.write(imageio.imwrite("<bytes>", picture, plugin="pillow", extension=".png", compress_level=3))


def save_npz(file: BinaryIO, arrays: dict[str, Array]) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, allow_pickle=False)


class Stills:
    """A file of a sequence appears as soon as it is written. A lone file waits for `finish`."""

    def __init__(self, path: Path, save: Callable[[BinaryIO, Any], None]) -> None:
        self._path, self._save = path, save
        self._draft: Draft | None = None

    def add(self, index: int, content: Any) -> None:
        self._draft = Draft(numbered(self._path, index))
        with writing(self._draft.path), self._draft.file.open("xb") as file:
            self._save(file, content)
        if is_sequence(self._path):
            self.finish()

    def finish(self) -> None:
        if self._draft is not None:
            self._draft.publish()
            self._draft = None

    def abandon(self) -> None:
        if self._draft is not None:
            self._draft.discard()
