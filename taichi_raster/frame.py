"""What a render returns."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, Protocol, SupportsIndex, overload

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array, Size
from taichi_raster.errors import MissingOutput
from taichi_raster.pipeline import Pipeline
from taichi_raster.scene.camera import Camera

INTERPOLATED_FROM = ("object_id", "triangle_id", "barycentric")


class Contents(Protocol):
    """A frame's outputs, wherever they lie. A pickle of it holds them all, and nothing of the scene or the device."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def known(self) -> tuple[str, ...]:
        """The names of all that a render can be asked for."""

    def read(self, name: str) -> Any: ...

    def on_device(self, name: str) -> Any: ...

    def statistics(self) -> dict[str, Any]: ...

    def interpolate(self, values: Any, *, nearest: bool) -> Array: ...


class BatchContents(Protocol):
    """The same for all views of a batch."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def known(self) -> tuple[str, ...]: ...

    def read(self, name: str) -> Any: ...

    def on_device(self, name: str) -> Any: ...

    def view(self, view: int) -> Contents: ...


class _Outputs:
    """What a frame and a batch have in common."""

    size: Size
    pipeline: Pipeline
    outputs: tuple[str, ...]
    _contents: Contents | BatchContents
    _noun = "frame"

    def _checked(self, *names: str) -> str:
        if missing := [name for name in names if name not in self.outputs]:
            wanted = [*self.outputs, *(arguments.choice(name, "output", self._contents.known) for name in missing)]
            what = f"this {self._noun} was rendered without {' and '.join(missing)}"
            raise MissingOutput(f"{what}: ask for {'them' if missing[1:] else 'it'} with outputs={wanted}")
        return names[0]

    def __contains__(self, name: object) -> bool:
        return name in self.outputs

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._contents.known:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return self._contents.read(self._checked(name))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.outputs]

    def device(self, name: str) -> Any:
        """An image output as a Taichi ndarray of the caller's own. On the CPU and CUDA, DLPack shares its memory."""
        return self._contents.on_device(self._checked(name))


class Frame(_Outputs):
    """The outputs of one pass, as attributes: `frame.overdraw`. Later renders never change them.

    Images are `[row, column]` with row 0 at the top. `docs/outputs.md` defines each. On a GPU, each stays there until
    it is first read.
    """

    camera: Camera | None
    """None for `rasterize`."""
    _contents: Contents

    def __init__(self, *, size: Size, pipeline: Pipeline, camera: Camera | None, contents: Contents) -> None:
        """Renderers make frames."""
        self.size, self.pipeline, self.camera, self.outputs = size, pipeline, camera, contents.names
        self._contents = contents

    def __repr__(self) -> str:
        return f"<Frame {self.size[0]}x{self.size[1]} with {', '.join(self.outputs) or 'no outputs'}>"

    def _repr_png_(self) -> bytes | None:
        """For Jupyter. Views lie above frames, so this import points up, and it waits until asked."""
        from taichi_raster.views.panel import frame_png

        return frame_png(self)

    def __getitem__(self, name: str) -> Any:
        return self._contents.read(self._checked(name))

    def interpolate(self, values: Any, *, nearest: bool = False) -> Array:
        """Values at the vertices as an (H, W, ...) image, perspective-correct, and 0 where there are none.

        values: a (V, ...) array with a row for each vertex, or a list or mapping with one for each object.
        nearest: take each pixel's value from its triangle's nearest vertex, in its own type. Labels need that.
        """
        self._checked(*INTERPOLATED_FROM)
        return self._contents.interpolate(values, nearest=arguments.flag(nearest, "nearest"))

    @cached_property
    def stats(self) -> dict[str, Any]:
        """JSON-ready figures: a summary of each counter that was asked for, the backend, and the triangles' fates."""
        return self._contents.statistics()


class FrameBatch(_Outputs):
    """The outputs of many views. `batch.depth` is one (N, H, W) array, and `batch[i]` is a view's `Frame`.

    `hiz` and the tables are not images, and are lists over the views.
    """

    cameras: tuple[Camera | None, ...]
    _contents: BatchContents
    _noun = "batch"

    def __init__(
        self, *, size: Size, pipeline: Pipeline, cameras: Iterable[Camera | None], contents: BatchContents
    ) -> None:
        """Renderers make batches."""
        self.size, self.pipeline, self.cameras, self.outputs = size, pipeline, tuple(cameras), contents.names
        self._contents = contents

    def __repr__(self) -> str:
        outputs = ", ".join(self.outputs) or "no outputs"
        return f"<FrameBatch of {len(self)} views {self.size[0]}x{self.size[1]} with {outputs}>"

    def _repr_png_(self) -> bytes | None:
        from taichi_raster.views.sheet import batch_png

        return batch_png(self)

    def __len__(self) -> int:
        return len(self.cameras)

    def __iter__(self) -> Iterator[Frame]:
        return map(self._frame, range(len(self)))

    def _frame(self, view: int) -> Frame:
        contents = self._contents.view(view)
        return Frame(size=self.size, pipeline=self.pipeline, camera=self.cameras[view], contents=contents)

    @overload
    def __getitem__(self, key: SupportsIndex) -> Frame: ...
    @overload
    def __getitem__(self, key: slice) -> list[Frame]: ...
    @overload
    def __getitem__(self, key: str) -> Any: ...
    def __getitem__(self, key: SupportsIndex | slice | str) -> Any:
        """An output by its name, or frames as from a list. Their arrays are parts of the batch's."""
        if isinstance(key, str):
            return self._contents.read(self._checked(key))
        if isinstance(key, slice):
            return [self._frame(view) for view in range(len(self))[key]]
        if not -len(self) <= (view := operator.index(key)) < len(self):
            raise IndexError(f"there is no view {view} in a batch of {len(self)}")
        return self._frame(view % len(self))

    def interpolate(self, values: Any, *, nearest: bool = False) -> Array:
        """`Frame.interpolate` of the same values in every view, as (N, H, W, ...)."""
        self._checked(*INTERPOLATED_FROM)
        return np.array([frame.interpolate(values, nearest=nearest) for frame in self])
