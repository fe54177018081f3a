"""Reading the JSON files that we write, each checked by msgspec against the types of its fields."""

from __future__ import annotations

import json
import os
import sys
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

import msgspec

from taichi_raster.errors import LoadError
from taichi_raster.text import printable, to_text

T = TypeVar("T")

Count = Annotated[int, msgspec.Meta(ge=0)]
Amount = Annotated[float, msgspec.Meta(ge=0, le=2.0**63)]
Finite = Annotated[float, msgspec.Meta(ge=-sys.float_info.max, le=sys.float_info.max)]


def _number(text: str) -> int | float:
    """JSON has one kind of number, so 3.0 serves as a count."""
    value = float(text)
    return int(value) if value.is_integer() else value


class Format(NamedTuple):
    name: str
    version: int
    absent: str
    """What to say of a file that is something else."""

    def read(self, path: str | os.PathLike[str], model: type[T]) -> tuple[T, dict[str, Any]]:
        """The file as a `model`, and as it is. Keys that the model lacks are passed over: a release may add some."""
        try:
            content = json.loads(text := to_text(Path(path).read_bytes()))
            if not isinstance(content, dict) or content.get("format") != self.name:
                problem = self.absent
            elif content.get("version") != self.version:
                problem = f"its version is {content.get('version')!r}, and this release reads {self.version}"
            else:
                return msgspec.convert(json.loads(text, parse_float=_number), model), content
        except OSError as error:
            problem = error.strerror or str(error)
        except msgspec.ValidationError as error:
            problem = f"it is damaged: {printable(str(error))}"
        except (ValueError, RecursionError) as error:
            problem = f"it is not JSON: {error}"
        raise LoadError(f"{os.fspath(path)}: {problem}")
