"""What a page may send, and the outbox for what it gets.

A page sends JSON. It gets a line of JSON, and after that the bytes of a picture or a file, if there is one.
"""

from __future__ import annotations

import threading
from typing import Annotated, Any, Literal, TypeAlias

import msgspec
from msgspec import Meta, Struct

from taichi_raster.errors import InvalidArgument
from taichi_raster.render.outputs import COUNTERS

MOST_BYTES = 1 << 20
MOST_SIDE = 4096

Coordinate: TypeAlias = Annotated[float, Meta(ge=-1e30, le=1e30)]
Point: TypeAlias = tuple[Coordinate, Coordinate, Coordinate]
Seconds: TypeAlias = Annotated[float, Meta(ge=-1e12, le=1e12)]
Side: TypeAlias = Annotated[int, Meta(ge=1, le=MOST_SIDE)]
Index: TypeAlias = Annotated[int, Meta(ge=0, lt=1 << 53)]
Switch: TypeAlias = Literal[
    "model", "order", "prepass", "cull", "occlusion", "discard_transparent", "samples", "hiz_tile", "depth_format",
    "depth_mode",
]  # fmt: skip
"""The fields of the pipeline that a page may set. None of them can name a file."""


class Pose(Struct, frozen=True, forbid_unknown_fields=True):
    eye: Point
    target: Point
    fov: Annotated[float, Meta(gt=0, lt=180)]


class Key(Pose, frozen=True):
    time: Seconds


class _Message(Struct, frozen=True, forbid_unknown_fields=True, tag=str.lower):
    """Its `type` is its class's name, in small letters."""


class Wish(_Message, frozen=True):
    """All that decides a page's picture, so that a page which connects again need only send its last."""

    number: Index
    size: tuple[Side, Side]
    moving: bool = False
    camera: Pose | Index | None = None
    """A free camera, one of the scene's, or the shot's."""
    time: Seconds = 0
    view: str = "color"
    max: float | None = None
    hiz_level: int = 0
    overlay: float | None = None
    pipeline: dict[Switch, str | int | bool] = {}
    lighting: Literal["given", "none", "studio", "outdoor", "file"] = "given"
    ground: bool | None = None
    hidden: frozenset[str] = frozenset()
    """Objects go by their paths, which last through a reload."""
    isolated: str | None = None
    selected: str | None = None

    @property
    def may_be_lit(self) -> bool:
        return self.view not in COUNTERS or self.overlay is not None


class Ready(_Message, frozen=True):
    """The page has taken the last picture."""


class Probe(_Message, frozen=True):
    x: Index
    y: Index


class Pick(Probe, frozen=True):
    """Asks for the pixel's history."""


class Snapshot(_Message, frozen=True):
    """Asks for the picture as a file."""


class Flight(_Message, frozen=True):
    """Asks for a shot file."""

    keys: Annotated[list[Key], Meta(min_length=1)]


Message: TypeAlias = Wish | Ready | Probe | Pick | Snapshot | Flight
_DECODER = msgspec.json.Decoder(Message)


def parse(data: str | bytes) -> Message:
    try:
        message: Message = _DECODER.decode(data)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise InvalidArgument(f"the message is refused: {str(error)[:200]}") from None
    return message


class Outbox:
    """Holds only the latest message of each kind, so a slow page gets no queue, and never holds up the painter."""

    def __init__(self) -> None:
        self._waiting: dict[str, bytes] = {}
        self._changed = threading.Condition()
        self.is_closed = False

    def put(self, kind: str, attachment: bytes = b"", /, **content: Any) -> None:
        message = msgspec.json.encode({"type": kind, **content}) + b"\n" + attachment
        with self._changed:
            self._waiting.pop(kind, None)
            self._waiting[kind] = message
            self._changed.notify()

    def take(self) -> bytes | None:
        """Waits for one. None once it is closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self.is_closed)
            return None if self.is_closed else self._waiting.pop(next(iter(self._waiting)))

    def close(self) -> None:
        with self._changed:
            self.is_closed = True
            self._changed.notify()
