"""Copies of the user's arrays that were on the GPU already, and never leave it unless the host asks for them."""

from __future__ import annotations

import math
from typing import Any, cast

import numpy as np

from taichi_raster.arguments import Array, frozen
from taichi_raster.backend import runtime
from taichi_raster.backend.buffer import Buffer
from taichi_raster.backend.device import Device
from taichi_raster.backend.foreign import numbers_on
from taichi_raster.backend.ndarrays import LOCK
from taichi_raster.kernels.geometry.user_rows import (
    EXTENT_WORDS,
    Chosen,
    Layout,
    gather_rows,
    look_up_rows,
    measure_rows,
    pad_rows,
)
from taichi_raster.render.memory.keeper import keeper_of
from taichi_raster.scene import device_rows
from taichi_raster.scene.device_rows import DeviceRows, Extent, box_of, look_up, on_host

_MOST_WORKERS = 1 << 14


def _bits(value: float) -> int:
    return int(np.float32(value).view(np.int32))


class Captured(DeviceRows):
    def __init__(self, device: Device, shape: tuple[int, int], dtype: str, whole: Captured | None = None) -> None:
        """It is uninitialised, unless it is the start of a `whole`."""
        self.shape, self._device, self._dtype, self._whole = shape, device, dtype, whole
        self.given_shape: tuple[int, ...] = shape
        self._buffer: Buffer | None = None if whole else device.allocate(math.prod(shape))
        self._array: Array | None = None
        self._extents: dict[range, Extent] = {}
        if whole is None:
            keeper_of(device).keep(self, 4 * math.prod(shape) + (1 << 16))

    @staticmethod
    def gathered(device: Device, source: Any, rows: int, layout: Layout, dtype: str = "float32") -> Captured:
        made = Captured(device, (rows, layout.columns), dtype)
        device.run(gather_rows, rows * layout.columns, source, layout, made._buffer)
        return made

    def buffer_on(self, device: Device) -> Buffer | None:
        """None if the rows are not there, or no longer."""
        return (self._whole or self)._buffer if device is self._device else None

    def __bool__(self) -> bool:
        return True

    def bring_home(self) -> None:
        self.to_numpy()
        self._buffer = None

    def to_numpy(self) -> Array:
        with LOCK:
            if self._array is None:
                words = self._whole.to_numpy().ravel() if self._whole else self._device.read(cast(Buffer, self._buffer))
                self._array = frozen(words[: math.prod(self.shape)].view(self._dtype).reshape(self.shape))
            return self._array

    def first(self, rows: int, columns: int) -> Captured:
        return (
            self
            if (rows, columns) == self.shape
            else Captured(self._device, (rows, columns), self._dtype, self._whole or self)
        )

    def padded(self, columns: int, filler: float) -> Array | Captured:
        if columns == self.shape[1]:
            return self
        with LOCK:
            if (source := self.buffer_on(self._device)) is None:
                return frozen(np.pad(self.to_numpy(), ((0, 0), (0, columns - self.shape[1])), constant_values=filler))
            made = Captured(self._device, (len(self), columns), self._dtype)
            self._device.run(pad_rows, len(self) * columns, source, self.shape[1], made._buffer, columns, _bits(filler))
            return made

    def looked_up(self, table: Array, low: float, high: float) -> Array | Captured:
        with LOCK:
            if (source := self.buffer_on(self._device)) is None:
                return look_up(self.to_numpy(), table, low, high)
            device, steps = self._device, len(table) - 2
            made, uploaded = Captured(device, (len(self), 4), self._dtype), device.allocate(table.size + 2)
            with np.errstate(over="ignore"):
                device.write(uploaded, 0, np.append(table, np.array([low, steps / (high - low)], np.float32)))
            device.run(look_up_rows, len(self), source, uploaded, steps, made._buffer)
            return made

    def part(self, rows: range, *, without_w: bool = False) -> Array | Captured:
        """Some rows of clip-space positions, or their x, y and -z."""
        with LOCK:
            if self._buffer is None:
                some = self.to_numpy()[rows.start : rows.stop].astype(np.float64)
                return some[:, :3] * (1, 1, -1) if without_w else some
            layout = Layout(4 * rows.start, 0, len(rows), 4, 1, *((3, 2) if without_w else (4, -1)))
            return Captured.gathered(self._device, self._buffer, len(rows), layout)

    def extent(self, rows: range | Array | DeviceRows) -> Extent:
        if not isinstance(rows, range):
            return self._measure(rows)
        if rows not in self._extents:
            self._extents[rows] = self._measure(rows)
        return self._extents[rows]

    def _chosen(self, rows: range | Array | DeviceRows) -> Chosen:
        device = self._device
        if isinstance(rows, range):
            return Chosen(rows.start, len(rows), False, device.unused)
        if not isinstance(rows, Captured) or (numbers := rows.buffer_on(device)) is None:
            numbers = device.allocate(math.prod(rows.shape))
            device.write(numbers, 0, on_host(rows).astype(np.int32))
        return Chosen(0, math.prod(rows.shape), True, numbers)

    def _measure(self, rows: range | Array | DeviceRows) -> Extent:
        """The bits of integers from 0 on are ordered as those of floats are, and others count as -1."""
        with LOCK:
            device, source = self._device, self.buffer_on(self._device)
            if source is None or not len(rows):
                numbers = np.asarray(on_host(rows) if isinstance(rows, DeviceRows) else rows, np.intp).ravel()
                chosen_rows = self.to_numpy()[numbers] if len(numbers) else np.zeros((0, 3))
                return box_of(chosen_rows[:, np.minimum(range(3), self.shape[1] - 1)])
            chosen, words = self._chosen(rows), device.allocate(EXTENT_WORDS)
            workers = min(chosen.count, _MOST_WORKERS)
            device.fill(words, 0)
            device.run(measure_rows, workers, workers, source, self.shape[1], chosen, words)
            found = device.read(words)
        ordered = np.array([~found[:3], found[3:6]])
        box = (ordered ^ (~ordered >> 31 | np.int32(-(1 << 31)))).view(self._dtype).astype(np.float64)
        if self._dtype == "int32":
            return Extent(np.full((2, 3), -1.0) if found[6] else box, True)
        return Extent(box if found[:6].any() else np.zeros((2, 3)), not found[6])


def capture(value: Any, dtype: str = "float32") -> Captured | None:
    """The last axis is the columns, unless it is the only one."""
    with LOCK:
        device = runtime.running()
        found = None if device is None or device.is_host else numbers_on(device, value, dtype)
        if device is None or found is None:
            return None
        shape, strides = (found.shape, found.strides) if found.shape[1:] else ((*found.shape, 1), (*found.strides, 1))
        rows, columns = shape[-2:]
        layout = Layout(found.start, (0, *strides)[-3], rows, strides[-2], strides[-1], columns, -1)
        made = Captured.gathered(device, found.words, math.prod(shape[:-1]), layout, dtype)
        made.given_shape = found.shape
        return made


device_rows.CAPTURERS.append(capture)
