"""Words and numbers from large text files, a block of lines at a time, without a Python loop over the lines."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import LoadError
from taichi_raster.text import to_text

BLOCK_BYTES = 1 << 19  # A block's work arrays stay in the cache, and do not grow with the file.

# Up to 15 digits and their power of ten are exact in float64, so one division rounds as `float` does.
_EXACT_WIDTH = 15
_POWERS_OF_TEN = np.array([10**k for k in range(_EXACT_WIDTH + 1)], np.float64)
# How Microsoft's C library prints what is not finite.
_NOT_FINITE = re.compile(rb"[-+]?(1\.#(INF|IND|QNAN|SNAN)\d*|nan\(\w*\))", re.IGNORECASE)
_MOST_PADDING = 512
"""More zeros than a disk's sector are no padding, but a part of the file that was never written."""
COMMAS = "numbers are written with commas, which are read as decimal points, or as gaps where a blank follows"

Warn = Callable[[str], None]


class Malformed(Exception):
    """A fault in a file's content. A reader's entry point makes it a `LoadError` with the line of byte `offset`."""

    def __init__(self, problem: str, offset: int | None = None) -> None:
        super().__init__(problem)
        self.offset = offset

    def to_error(self, text: bytes) -> LoadError:
        return LoadError(self.describe(text))

    def describe(self, text: bytes) -> str:
        return str(self) if self.offset is None else f"line {line_number(text, self.offset)}: {self}"


def line_number(text: bytes, offset: int) -> int:
    return 1 + text.count(b"\n", 0, offset) + text.count(b"\r", 0, offset)


def quote(raw: bytes) -> str:
    """A piece of a file for a message: short, with control characters escaped."""
    return repr(raw[:40].decode(errors="replace") + ("..." if len(raw) > 40 else ""))


def _without_zeros(text: bytes, kind: str) -> bytes:
    """C programs leave the zero that ends a string, and some pad their files. Any other zero is no text."""

    def dropped(zeros: re.Match[bytes]) -> bytes:
        start, end = zeros.span()
        line = text[text.rfind(b"\n", 0, start) + 1 : start]
        if line and text[end : end + 1] not in b"\n" and not line.lstrip().startswith(b"#"):
            raise Malformed(f"it holds binary data, so it is not {kind}")
        if end - start > _MOST_PADDING:
            raise Malformed(f"it holds {end - start:,} zeros in a row, so it is cut short, or is not {kind}")
        return b""

    return re.sub(rb"\0+", dropped, text)


def normalize(data: bytes, kind: str) -> bytes:
    """`data` as UTF-8, with no byte order marks, and a line feed for each line ending. ASCII is that already."""
    if not data.isascii() or b"\0" in data:
        data = to_text(data).replace("\ufeff", "").encode()
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in data:
        data = _without_zeros(data, kind)
    return data.removesuffix(b"\x1a")  # DOS ends a file with Ctrl-Z


def join_continued(text: bytes) -> bytes:
    """Join each line that ends in a backslash to the next. A carriage return keeps the count for `line_number`."""

    def join(match: re.Match[bytes]) -> bytes:
        # A comment that ends in a Windows folder must not swallow the next line.
        in_comment = text.find(b"#", text.rfind(b"\n", 0, match.start()) + 1, match.start()) >= 0
        return match[0] if in_comment else b"\r"

    return re.sub(rb"\\[ \t]*\n", join, text) if b"\\" in text else text


def ranges(starts: Array, lengths: Array, step: int = 1) -> Array:
    """The integers of each range, one range after another."""
    ends = np.cumsum(lengths, dtype=np.int64)
    result = np.repeat(starts - (ends - lengths) * step, lengths)
    result += np.arange(0, len(result) * step, step)
    return result


def to_float(word: bytes, offset: int | None = None) -> float:
    try:
        if b"_" not in word:
            return float(word)
    except ValueError:
        if _NOT_FINITE.fullmatch(word):
            return float("nan")
    hint = ": write numbers with a decimal point and no commas" if b"," in word else ""
    raise Malformed(f"{quote(word)} is not a number{hint}", offset)


@dataclass
class Words:
    """Pieces of a block of text, in order."""

    chars: Array
    """uint8: the block, followed by enough blanks to read a fixed width from any word."""
    base: int
    """Where the block begins in the file."""
    starts: Array
    ends: Array
    warn: Warn

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: Array | slice) -> Words:
        return Words(self.chars, self.base, self.starts[which], self.ends[which], self.warn)

    def between(self, starts: Array, ends: Array) -> Words:
        return Words(self.chars, self.base, starts, ends, self.warn)

    def offset(self, index: int | np.integer) -> int:
        return self.base + int(self.starts[index])

    def raw(self, index: int | np.integer) -> bytes:
        return self.chars[self.starts[index] : self.ends[index]].tobytes()

    def _columns(self, width: int) -> Array:
        """uint8 (width, N): the first letters of each word, and zeros after its end."""
        windows = np.lib.stride_tricks.sliding_window_view(self.chars, width)
        columns = np.ascontiguousarray(windows[self.starts].T)
        columns *= np.arange(width, dtype=np.uint8)[:, None] < np.minimum(self.ends - self.starts, 255).astype(np.uint8)
        return columns

    def keywords(self) -> Array:
        """uint64: the first eight letters of each word in lower case, to compare with `keyword`."""
        letters = np.zeros((len(self), 8), np.uint8)
        width = int(np.clip((self.ends - self.starts).max(initial=1), 1, 8))
        columns = self._columns(width)
        letters[:, :width] = (columns + (columns - np.uint8(ord("A")) < 26) * np.uint8(32)).T
        return letters.view("<u8")[:, 0]

    def _plain_decimals(self) -> tuple[Array, Array, Array]:
        """Each word's digits as one signed number, its count of decimals, and whether it is as plain as -12.5."""
        first = self.chars[self.starts]
        negative = first == ord("-")
        body = self.between(self.starts + (negative | (first == ord("+"))), self.ends)
        lengths = body.ends - body.starts
        value = np.zeros(len(self))
        digits, points, decimals = np.zeros((3, len(self)), np.uint8)
        for column in body._columns(int(np.clip(lengths.max(initial=1), 1, _EXACT_WIDTH))):
            digit = column - np.uint8(ord("0"))
            is_digit = (digit < 10).view(np.uint8)
            value *= is_digit * np.uint8(9) + np.uint8(1)
            value += digit * is_digit
            digits += is_digit
            decimals += is_digit & points
            points += column == ord(".")
        np.negative(value, out=value, where=negative)
        return value, decimals, (digits > 0) & (points <= 1) & (digits + points == lengths)

    def _any_floats(self, *, has_points: bool) -> Array:
        """The slower way, for exponents, long fractions and faults. The words are separated by blanks.

        has_points: others have decimal points, so that a comma within a number might mark the thousands.
        """
        lengths = self.ends - self.starts + 1
        letters = self.chars[ranges(self.starts, lengths)]
        letters[np.cumsum(lengths) - 1] = ord("\n")
        joined = letters.tobytes()
        if b"," in joined:
            self.warn(COMMAS)
            joined = joined.replace(b",\n", b"\n")
            joined = joined if has_points or b"." in joined else joined.replace(b",", b".")
        words = joined.split(b"\n")[:-1]
        try:
            if b"_" not in joined:
                return np.fromiter(map(float, words), np.float64, len(words))
        except ValueError:
            pass
        return np.array([to_float(word, self.offset(k)) for k, word in enumerate(words)])

    def floats(self) -> Array:
        """float64, correctly rounded."""
        value, decimals, plain = self._plain_decimals()
        value /= _POWERS_OF_TEN[decimals]
        if not plain.all():
            value[~plain] = self[~plain]._any_floats(has_points=bool(decimals[plain].any()))
        return value

    def indices(self) -> Array:
        """int32."""
        value, decimals, plain = self._plain_decimals()
        if decimals.any():
            value /= _POWERS_OF_TEN[decimals]
            plain &= value % 1 == 0
        valid = plain & (np.abs(value) < 2**31)
        if not valid.all():
            bad = valid.argmin()
            problem = "is out of range" if self.raw(bad).removeprefix(b"-").isdigit() else "is not a whole number"
            raise Malformed(f"index {quote(self.raw(bad))} {problem}", self.offset(bad))
        return value.astype(np.int32)


def keyword(word: str) -> np.uint64:
    return np.uint64(int.from_bytes(word.encode()[:8], "little"))


@dataclass
class Lines:
    """Lines of one block that are not empty."""

    words: Words
    """All of the block's."""
    first: Array
    """Each line's first word."""
    counts: Array
    """How many words each line has."""

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, which: Array | slice) -> Lines:
        return Lines(self.words, self.first[which], self.counts[which])

    @property
    def heads(self) -> Words:
        return self.words[self.first]

    @property
    def tails(self) -> Words:
        """All words but the first of each line."""
        return self.words[ranges(self.first + 1, self.counts - 1)]

    def require(self, valid: Array, problem: str) -> None:
        """Refuse the first line that is not `valid`."""
        if not valid.all():
            line = valid.argmin()
            first, last = self.first[line], self.first[line] + self.counts[line] - 1
            found = self.words.chars[self.words.starts[first] : self.words.ends[last]].tobytes()
            raise Malformed(f"{problem}, but found {quote(found)}", self.words.offset(first))


def rest_of_line(text: bytes, offset: int) -> bytes:
    end = text.find(b"\n", offset)
    return text[offset : len(text) if end < 0 else end].replace(b"\r", b" ").strip()


def _comments(chars: Array, line_ends: Array) -> Array:
    """The positions from each line's first `#` to its end."""
    marks = np.flatnonzero(chars == ord("#"))
    # The mark in 1.#INF or 1.#QNAN is part of a number.
    marks = marks[(chars[marks - 1] != ord(".")) | ~np.isin(chars[marks + 1], list(b"IQS"))]
    lines, first = np.unique(np.searchsorted(line_ends, marks), return_index=True)
    return ranges(marks[first], line_ends[lines] - marks[first])


def blocks(text: bytes, start: int = 0, warn: Warn = lambda message: None) -> Iterator[Lines]:
    """The lines of normalised `text` from byte `start` on, without comments."""
    while start < len(text):
        end = text.find(b"\n", start + BLOCK_BYTES) + 1 or len(text)
        block = b"\n" + text[start:end] + b"\n" + b" " * (_EXACT_WIDTH + 1)
        chars = np.frombuffer(block, np.uint8)
        line_ends = np.flatnonzero(chars == ord("\n"))
        blank = chars <= ord(" ")
        if b"#" in block:
            blank[_comments(chars, line_ends)] = True
        starts, ends = (np.flatnonzero(blank[1:] != blank[:-1]) + 1).reshape(-1, 2).T.copy()
        first = np.searchsorted(starts, line_ends)
        counts = np.diff(first)
        yield Lines(Words(chars, start - 1, starts, ends, warn), first[:-1][counts > 0], counts[counts > 0])
        start = end
