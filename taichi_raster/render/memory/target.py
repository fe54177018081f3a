"""The images of one window of the frame."""

from __future__ import annotations

from collections import deque

from taichi_raster.arguments import Array, Size
from taichi_raster.backend.buffer import Buffer, HostBuffer
from taichi_raster.kernels.constants import BIN, GUARD_BAND_BITS
from taichi_raster.kernels.records import Window
from taichi_raster.pipeline import SAMPLE_POSITIONS
from taichi_raster.render.memory.workspace import Workspace, divide_up

_MOST_SPARES = 8
_CHANNELS = {"normal": 3, "uv": 2, "barycentric": 3}
_PER_SAMPLE = {"depth": 1, "unit_depth": 1, "depth_before": 1, "stencil": 1, "shown": 1, "canvas": 4}


def window_of(size: Size, samples: int, left: int, top: int, width: int, height: int) -> Window:
    xs, ys = (sum(offset[axis] + 8 << 4 * k for k, offset in enumerate(SAMPLE_POSITIONS[samples])) for axis in (0, 1))
    pitch, rows = (divide_up(side, BIN) * BIN for side in (width, height))
    xs, ys = (word - (word >> 31 << 32) for word in (xs, ys))
    side_shift = GUARD_BAND_BITS - (max(size) // 2 + 2).bit_length()
    return Window(left, top, width, height, pitch, rows, size[0], size[1], side_shift, samples, xs, ys)


class Target:
    def __init__(self, workspace: Workspace, window: Window) -> None:
        self.device, self.window = workspace.device, window
        self.pixels: int = window.pitch * window.rows
        self.filled: set[str] = set()
        """The planes that hold something of this frame, which a further pass goes on from."""
        self._planes: dict[str, Buffer] = {}
        self._returned: deque[HostBuffer] = deque(maxlen=_MOST_SPARES)

    def plane(self, name: str) -> Buffer:
        if name not in self._planes:
            words = _PER_SAMPLE[name] * self.window.samples if name in _PER_SAMPLE else _CHANNELS.get(name, 1)
            recycles = self.device.is_cpu and words == 1
            self._planes[name] = self.spare() if recycles else self.device.allocate(self.pixels * words)
        return self._planes[name]

    def spare(self) -> HostBuffer:
        """A word for each pixel, on the host, that a frame may keep."""
        return HostBuffer.on_loan(self.pixels, self._returned)

    def first_use(self, name: str) -> bool:
        """Whether a plane has still to be cleared for this frame. From now on it counts as filled."""
        fresh = name not in self.filled
        self.filled.add(name)
        return fresh

    def image(self, name: str, *, samples: int = 1) -> Array:
        """int32 (samples, H, W, channels) without the padding. On the CPU it is the plane's own memory."""
        window, channels = self.window, _CHANNELS.get(name, 1)
        words = self.device.read(self._planes[name], samples * self.pixels * channels)
        return words.reshape(samples, window.rows, window.pitch, channels)[:, : window.height, : window.width]

    def give_away(self, name: str) -> None:
        """Let a frame keep the memory that `image` returned."""
        if self.device.is_cpu:
            self._planes.pop(name, None)


def cover(
    workspace: Workspace, size: Size, samples: int, part: tuple[int, int, int, int] | None = None
) -> list[Target]:
    """The frame, or its part (x, y, width, height), as windows from the top: one, if the device's buffers allow."""
    left, first, width, height = part or (0, 0, *size)
    pitch = divide_up(width, BIN) * BIN
    rows = max(workspace.limits.window_samples // (pitch * samples * BIN), 1) * BIN
    windows = (
        window_of(size, samples, left, first + top, width, min(rows, height - top)) for top in range(0, height, rows)
    )
    return [Target(workspace, window) for window in windows]
