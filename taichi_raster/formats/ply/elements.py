"""A PLY file's header, and its elements as columns.

A text body is read into float64 numbers first. From there on it is a binary body whose every type is `double`.
"""

from __future__ import annotations

import array
import re
import struct
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.formats import text
from taichi_raster.formats.source import Source
from taichi_raster.formats.text import Malformed

_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPE_NAMES = "char uchar short ushort int uint float double int8 uint8 int16 uint16 int32 uint32 float32 float64"
_TYPES = dict(zip(_TYPE_NAMES.split(), "bBhHiIfd" * 2, strict=True), int64="q", uint64="Q", float16="e", half="e")
"""To the codes that `struct` and NumPy share."""
_TYPES |= {f"{name}_t": code for name, code in _TYPES.items()}
_MISMATCH = "does not have the values that the header declares"
_MAGIC = re.compile(rb"(?:\xef\xbb\xbf)?\s*ply[ \t]*(\r\n|\n|\r)", re.IGNORECASE)


class Property(NamedTuple):
    type: str
    length_type: str | None
    """None unless it is a list."""


@dataclass
class Element:
    name: str
    count: int
    properties: dict[str, Property] = field(default_factory=dict)
    columns: dict[str, Array] = field(default_factory=dict)
    """For a list, the items of all records one after another."""
    lengths: dict[str, Array] = field(default_factory=dict)
    """Of the lists."""
    first_line: int | None = None
    """Among the body's lines that are not empty, if each of them is one record."""


@dataclass
class Header:
    format: str = ""
    elements: list[Element] = field(default_factory=list)
    textures: list[str] = field(default_factory=list)
    size: int = 0


def _declare(header: Header, line: str, warn: text.Warn) -> bool:
    """Add one line to the header, or return False if it makes no sense."""
    match line.lower().split():
        case ["format", name, *_] if name in _BYTE_ORDERS:
            header.format = name
        case ["comment", "texturefile", _, *_]:
            header.textures.append(line.split(maxsplit=2)[2].strip())
        case ["element", name, count, *_] if count.isascii() and count.isdecimal() and len(count) < 19:
            header.elements.append(Element(name, int(count)))
        case ["property", "list", length, item, name, *more] if header.elements and {length, item} <= _TYPES.keys():
            _add_property(header.elements[-1], " ".join([name, *more]), Property(_TYPES[item], _TYPES[length]), warn)
        case ["property", kind, name, *more] if header.elements and kind in _TYPES:
            _add_property(header.elements[-1], " ".join([name, *more]), Property(_TYPES[kind], None), warn)
        case ["format" | "element" | "property", *_]:
            return False
    # Other lines are comments, which some exporters do not mark as such.
    return True


def _add_property(element: Element, name: str, declared: Property, warn: text.Warn) -> None:
    if name in element.properties:
        warn(f"the property {text.quote(name.encode())} is declared twice, and the first is taken")
        name = f"{name} {len(element.properties)}"
    elif " " in name:
        warn("the names of some properties have blanks in them")
    element.properties[name] = declared


def _parse_header(data: bytes, warn: text.Warn) -> Header:
    magic = _MAGIC.match(data)
    if not magic:
        raise Malformed("it does not begin with the line 'ply', so it is not a PLY file")
    # A binary body may begin with a line feed, so a bare carriage return ends the header if it ended the first line.
    ending = rb"\r" if magic[1] == b"\r" else rb"\r?\n"
    end = re.search(rb"[\r\n][ \t]*end_header[ \t]*(?:" + ending + rb"|\Z)", data, re.IGNORECASE)
    if not end:
        raise Malformed("the header has no end_header line: the file may be cut short")
    header = Header(size=end.end())
    for number, line in enumerate(text.normalize(data[: end.start()], "a PLY file").splitlines(), 1):
        if not _declare(header, line.decode(), warn):
            raise Malformed(f"line {number}: {text.quote(line.strip())} is not a valid declaration")
    if not header.format:
        raise Malformed("the header has no format line")
    return header


class File:
    """A PLY file. Its elements have no columns before `read_body`."""

    def __init__(self, source: Source) -> None:
        self.text, self._source = b"", source
        """The whole file, if it is text."""
        data = source.data if _MAGIC.match(source.data) else text.normalize(source.data, "a PLY file")
        self.header = _parse_header(data, source.warn)
        if self.header.format == "ascii":
            self.text = data = text.normalize(data, "the text that its header declares")
            self.header = _parse_header(data, source.warn)
        self.elements: dict[str, Element] = {}
        for element in sorted(self.header.elements, key=lambda element: not element.count):
            if self.elements.setdefault(element.name, element) is not element and element.count:
                raise Malformed("the header declares an element twice")
        self._body = memoryview(data)[self.header.size :]

    def fault(self, element: Element, record: int, problem: str) -> Malformed:
        """The error for one record, with its line if it has one."""
        offset = None
        if element.first_line is not None:
            line = element.first_line + record
            for lines in text.blocks(self.text, self.header.size):
                if line < len(lines):
                    offset = lines.heads.offset(line)
                    break
                line -= len(lines)
        return Malformed(f"{ascii(element.name[:40])[1:-1]} {record} {problem}", offset)

    def _read_numbers(self) -> Array:
        """Replace the text body by its numbers. Returns where each line begins among them, and the end, in bytes."""
        numbers, counts = bytearray(), [np.zeros(1, np.int32)]
        for lines in text.blocks(self.text, self.header.size, self._source.warn):
            numbers += lines.words.floats().tobytes()
            counts.append(lines.counts.astype(np.int32))
        self._body = memoryview(numbers)
        return np.cumsum(np.concatenate(counts), dtype=np.int64) * 8

    def _code(self, declared: str) -> str:
        return _BYTE_ORDERS[self.header.format] + ("d" if self.text else declared)

    def _size(self, declared: str) -> int:
        return struct.calcsize(self._code(declared))

    def _at_every_byte(self, declared: str) -> Array:
        count = max(0, len(self._body) - self._size(declared) + 1)
        return np.ndarray((count,), self._code(declared), self._body, strides=(1,))

    def _measure(self, element: Element, starts: Array) -> Array:
        """Where records would end if they began at `starts`. Stores the lengths of their lists."""
        ends, beyond = starts.copy(), len(self._body) + 1
        for name, (item, length_type) in element.properties.items():
            ends += self._size(length_type or item)
            if length_type:
                table = self._at_every_byte(length_type)
                with np.errstate(invalid="ignore"):
                    given = table[np.minimum(ends - self._size(length_type), len(table) - 1)].astype(np.float64)
                    valid = (given >= 0) & (given < beyond) & (given == np.floor(given))
                element.lengths[name] = np.where(valid, given, beyond).astype(np.int64)
                ends += element.lengths[name] * self._size(item)
        return ends

    def _walk(self, element: Element, position: int) -> Array:
        """The bounds of records that differ in size. Each depends on the one before, so this is a plain loop."""
        steps: list[tuple[int, Any, int, int]] = []
        fixed = 0
        for item, length_type in element.properties.values():
            if length_type:
                unpack = struct.Struct(self._code(length_type)).unpack_from
                steps.append((fixed, unpack, self._size(length_type), self._size(item)))
            fixed = 0 if length_type else fixed + self._size(item)
        body, size, bounds = self._body, len(self._body), array.array("q", [position])
        for record in range(element.count):
            for before, unpack, length_size, item_size in steps:
                position += before + length_size
                if position > size:
                    raise self._cut_short(element)
                (length,) = unpack(body, position - length_size)
                if length < 0 or length % 1:
                    raise self.fault(element, record, f"has a list of length {length:g}")
                position += int(length) * item_size
            position += fixed
            if position > size:
                raise self._cut_short(element)
            bounds.append(position)
        return np.frombuffer(bounds, np.int64)

    def _cut_short(self, element: Element) -> Malformed:
        name = text.quote(element.name.encode())
        return Malformed(f"the file is cut short: it ends within the {element.count:,} records of element {name}")

    def _find_records(self, element: Element, position: int, line_bounds: Array | None) -> Array:
        """Where each record begins, and where the last ends."""
        if line_bounds is not None and element.first_line is not None:
            bounds = line_bounds[element.first_line :][: element.count + 1]
            spare = bounds[1:] - self._measure(element, bounds[:-1])
            if spare.any():
                fault = self.fault(element, int(spare.argmin() if spare.min() < 0 else spare.argmax()), _MISMATCH)
                if spare.min() < 0:
                    raise fault
                self._source.warn(f"the values beyond those declared are left out: {fault.describe(self.text)}")
            return bounds
        least = sum(self._size(length_type or item) for item, length_type in element.properties.values())
        if position + element.count * least > len(self._body):
            raise self._cut_short(element)
        # Most often all records are as long as the first.
        stride = int(self._measure(element, np.array([position], np.int64))[0]) - position
        if position + element.count * stride <= len(self._body):
            bounds = position + np.arange(element.count + 1, dtype=np.int64) * stride
            if (self._measure(element, bounds[:-1]) == bounds[1:]).all():
                return bounds
        bounds = self._walk(element, position)
        self._measure(element, bounds[:-1])
        return bounds

    def _extract(self, element: Element, starts: Array) -> None:
        for name, (item, length_type) in element.properties.items():
            where, lengths = starts, element.lengths.get(name, 1)
            if length_type:
                starts = starts + self._size(length_type)
                where = text.ranges(starts, element.lengths[name], self._size(item))
            element.columns[name] = self._at_every_byte(item)[where]
            starts = starts + lengths * self._size(item)

    def _is_followed_by_face(self, element: Element, position: int) -> bool:
        if element.name not in ("face", "tristrips") or len(self._body) < 8:
            return False
        following = Element(element.name, 1, element.properties)
        fits = self._measure(following, np.array([position], np.int64))[0] <= len(self._body)
        return bool(fits) and any(lengths[0] >= 3 for lengths in following.lengths.values())

    def read_body(self) -> None:
        filled = [element for element in self.header.elements if element.count and element.properties]
        line_bounds = self._read_numbers() if self.text else None
        if line_bounds is not None and len(line_bounds) - 1 == sum(element.count for element in filled):
            line = 0
            for element in filled:
                element.first_line, line = line, line + element.count

        position = 0
        for element in filled:
            bounds = self._find_records(element, position, line_bounds)
            if limit := {"vertex": "vertices", "face": "triangles"}.get(element.name):
                self._source.limits.check(limit, element.count)
            self._extract(element, bounds[:-1])
            position = int(bounds[-1])
        rest = bytes(self._body[position:])
        if rest if self.text else rest.strip(b"\0\t\n\r "):
            if filled and self._is_followed_by_face(filled[-1], position):
                raise Malformed("the file holds more data than its header declares, which seems to be further faces")
            self._source.warn("the file holds more data than its header declares, and that is left out")
        self._body = memoryview(b"")
