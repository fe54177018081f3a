"""Copies of the user's arrays that were on the GPU already, and never leave it unless the host asks for them."""

from __future__ import annotations

from typing import Any

import numpy as np

from taichi_raster.arguments import Array, frozen
from taichi_raster.backend import runtime
from taichi_raster.backend.buffer import Buffer
from taichi_raster.backend.device import Device
from taichi_raster.backend.foreign import floats_on
from taichi_raster.backend.ndarrays import LOCK
from taichi_raster.kernels.geometry.user_rows import EXTENT_WORDS, Chosen, Layout, gather_rows, measure_rows
from taichi_raster.render.memory.keeper import keeper_of
from taichi_raster.scene import device_rows
from taichi_raster.scene.device_rows import DeviceRows, Extent

_MOST_WORKERS = 1 << 14


def _extent_of(points: Array) -> Extent:
    finite = points[np.isfinite(points).all(axis=1)].astype(np.float64)
    box = np.array([finite.min(axis=0), finite.max(axis=0)]) if len(finite) else np.zeros((2, 3))
    return Extent(box, len(finite) == len(points))


class Captured(DeviceRows):
    def __init__(self, device: Device, source: Any, rows: int, layout: Layout) -> None:
        self.shape, self._device = (rows, layout.columns), device
        self.given_shape: tuple[int, ...] = self.shape
        self._buffer: Buffer | None = device.allocate(rows * layout.columns)
        self._array: Array | None = None
        self._extents: dict[range, Extent] = {}
        device.run(gather_rows, rows * layout.columns, source, layout, self._buffer)
        keeper_of(device).keep(self, 4 * rows * layout.columns + (1 << 16))

    def buffer_on(self, device: Device) -> Buffer | None:
        """None if the rows are not there, or no longer."""
        return self._buffer if device is self._device else None

    def bring_home(self) -> None:
        self.to_numpy()
        self._buffer = None

    def to_numpy(self) -> Array:
        with LOCK:
            if self._array is None:
                assert self._buffer is not None
                self._array = frozen(self._device.read(self._buffer).view(np.float32).reshape(self.shape))
            return self._array

    def part(self, rows: range, *, without_w: bool = False) -> Array | Captured:
        """Some rows of clip-space positions, or their x, y and -z."""
        with LOCK:
            if self._buffer is None:
                some = self.to_numpy()[rows.start : rows.stop].astype(np.float64)
                return some[:, :3] * (1, 1, -1) if without_w else some
            layout = Layout(4 * rows.start, 0, len(rows), 4, 1, *((3, 2) if without_w else (4, -1)))
            return Captured(self._device, self._buffer, len(rows), layout)

    def extent(self, rows: range | Array) -> Extent:
        if not isinstance(rows, range):
            return self._measure(rows)
        if rows not in self._extents:
            self._extents[rows] = self._measure(rows)
        return self._extents[rows]

    def _measure(self, rows: range | Array) -> Extent:
        with LOCK:
            device, workers = self._device, min(len(rows), _MOST_WORKERS)
            if self._buffer is None:
                return _extent_of(self.to_numpy()[rows, :3])
            if isinstance(rows, range):
                chosen = Chosen(rows.start, len(rows), False, device.unused)
            else:
                chosen = Chosen(0, len(rows), True, device.allocate(len(rows)))
                device.write(chosen.numbers, 0, rows.astype(np.int32))
            words = device.allocate(EXTENT_WORDS)
            device.fill(words, 0)
            device.run(measure_rows, workers, workers, self._buffer, self.shape[1], chosen, words)
            found = device.read(words)
        ordered = np.array([~found[:3], found[3:6]])
        box = (ordered ^ (~ordered >> 31 | np.int32(-(1 << 31)))).view(np.float32).astype(np.float64)
        return Extent(box if found[:6].any() else np.zeros((2, 3)), not found[6])


def capture(value: Any, *, batches: bool = False) -> Captured | None:
    """With `batches`, an array of three dimensions gives the rows of all its tables."""
    with LOCK:
        device = runtime.running()
        floats = None if device is None or device.is_host else floats_on(device, value, 3 if batches else 2)
        if device is None or floats is None:
            return None
        (tables, rows, columns), (table_stride, *strides) = (1, *floats.shape)[-3:], (0, *floats.strides)[-3:]
        layout = Layout(floats.start, table_stride, rows, strides[0], strides[1], columns, -1)
        found = Captured(device, floats.words, tables * rows, layout)
        found.given_shape = floats.shape
        return found


device_rows.CAPTURERS.append(capture)
