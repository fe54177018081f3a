"""What a render returns."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Protocol

from taichi_raster import arguments
from taichi_raster.arguments import Size
from taichi_raster.errors import MissingOutput
from taichi_raster.pipeline import Pipeline
from taichi_raster.scene.camera import Camera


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


class Frame:
    """The outputs of one pass, as attributes: `frame.overdraw`. Later renders never change them.

    Images are `[row, column]` with row 0 at the top. `docs/outputs.md` defines each. On a GPU, each stays there until
    it is first read.
    """

    size: Size
    pipeline: Pipeline
    camera: Camera | None
    """None for `rasterize`."""
    outputs: tuple[str, ...]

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

    def _checked(self, name: str) -> str:
        if name not in self.outputs:
            wanted = [*self.outputs, arguments.choice(name, "output", self._contents.known)]
            raise MissingOutput(f"this frame was rendered without {name}: ask for it with outputs={wanted}")
        return name

    def __getitem__(self, name: str) -> Any:
        return self._contents.read(self._checked(name))

    def __contains__(self, name: object) -> bool:
        return name in self.outputs

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._contents.known:
            raise AttributeError(f"'Frame' object has no attribute {name!r}")
        return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.outputs]

    def device(self, name: str) -> Any:
        """An image output as a Taichi ndarray of the caller's own. On the CPU and CUDA, DLPack shares its memory."""
        return self._contents.on_device(self._checked(name))

    @cached_property
    def stats(self) -> dict[str, Any]:
        """JSON-ready figures: a summary of each counter that was asked for, the backend, and the triangles' fates."""
        return self._contents.statistics()
