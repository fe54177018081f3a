"""An OBJ file's statements, as arrays. Python loops only over blocks of text and the statements that give names."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.errors import Remark
from taichi_raster.formats import meshes, mtl, text
from taichi_raster.formats.source import Source
from taichi_raster.formats.text import Lines, Malformed, Words, keyword
from taichi_raster.scene import srgb

ABSENT = -1
"""The index of a corner that has no UV, or no normal."""

_TABLES = ("v", "vt", "vn")
_NOUNS = {"v": "vertices", "vt": "texture coordinates", "vn": "normals"}
_NAMING = {keyword(word): word for word in ("o", "g", "usemtl", "mtllib")}
_FREE_FORM = [keyword(word) for word in ("curv", "surf", "bsp", "bzp", "cdc", "cdp")]
_HARMLESS = (
    "s mg vp vc cstype deg bmat step curv2 parm trim hole scrv sp end con res "
    "bevel c_interp d_interp lod maplib usemap shadow_obj trace_obj ctech stech"
)
_KNOWN = [*map(keyword, [*_TABLES, "f", "fo", "l", "p", *_HARMLESS.split()]), *_NAMING, *_FREE_FORM]
_POLYPAINT = re.compile(rb"#MRGB ((?:[0-9a-fA-F]{8})+)")


class Naming(NamedTuple):
    """An `o`, `g`, `usemtl` or `mtllib`, and how many faces came before it."""

    statement: str
    name: str
    face: int


@dataclass
class Content:
    positions: Array
    """float64."""
    colors: Array | None
    """Linear, for each position."""
    uvs: Array
    """With v flipped."""
    normals: Array
    sizes: Array
    """Each face's number of corners."""
    corners: dict[str, Array]
    """int32: each corner's index from 0, by `v`, and by `vt` and `vn` if any corner has one."""
    namings: list[Naming]
    points: Array
    edges: Array
    """(E, 2). These two are indices of positions."""


def _split_corners(words: Words) -> list[Words]:
    """The three fields of `v/vt/vn`, which may be empty, or only the first if no word has more."""
    slashes = np.flatnonzero(words.chars == ord("/"))
    if not len(slashes):
        return [words]
    following = np.searchsorted(slashes, words.starts)
    slashes = np.append(slashes, [len(words.chars)] * 2)
    first, second = (np.minimum(slashes[following + k], words.ends) for k in (0, 1))
    return [
        words.between(words.starts, first),
        words.between(np.minimum(first + 1, second), second),
        words.between(np.minimum(second + 1, words.ends), words.ends),
    ]


class _Parser:
    def __init__(self, source: Source, content: bytes) -> None:
        self.source = source
        self.content = content
        self.counts: Counter[str] = Counter()
        self.pieces: defaultdict[str, list[Array]] = defaultdict(list)
        self.sparse: defaultdict[str, list[tuple[int, Array]]] = defaultdict(list)
        """What not every block has, with the row at which each piece begins."""
        self.highest: dict[str, tuple[int, int]] = {}
        """For each table, the highest index and where in the file it is."""
        self.dangling: dict[str, Malformed] = {}
        self.namings: list[Naming] = []
        self.first_unknown = 0

    def _add_positions(self, lines: Lines) -> None:
        # A decimal comma is the likelier fault, so the numbers are read before they are counted.
        values, sizes = lines.tails.floats(), lines.counts - 1
        lines.require(sizes >= 3, "a vertex is x y z, with an optional w or colour")
        if not (usual := np.isin(sizes, (3, 4, 6, 7))).all():
            self.source.warn("some vertices have 5, or over 7, numbers: all but x y z are left out")
        self.source.spend("vertices", len(lines))
        first = (np.cumsum(sizes) - sizes)[:, None]
        self.pieces["v"].append(values[first + np.arange(3)])
        if (colored := usual & (sizes >= 6)).any():
            colors = np.full((len(lines), 3), np.nan, np.float32)
            colors[colored] = meshes.to_float32(values[first[colored] + np.arange(3, 6)])
            self.sparse["colors"].append((self.counts["v"], colors))

    def _rows(self, lines: Lines, table: str, width: int, usual: tuple[int, ...]) -> Array:
        """The first `width` numbers of each line, or zeros for those that it lacks."""
        values, sizes = np.append(lines.tails.floats(), [0]), lines.counts[:, None] - 1
        if not np.isin(sizes, usual).all():
            self.source.warn(f"some {_NOUNS[table]} have too few or too many numbers")
        places = np.cumsum(sizes, axis=0) - sizes + np.arange(width)
        return values[np.where(np.arange(width) < sizes, places, -1)]

    def _add_uvs(self, lines: Lines) -> None:
        self.pieces["vt"].append(meshes.flip_v(self._rows(lines, "vt", 2, (1, 2, 3))))

    def _add_normals(self, lines: Lines) -> None:
        self.pieces["vn"].append(meshes.finite(self._rows(lines, "vn", 3, (3,))))

    def _out_of_range(self, table: str, fault: Malformed) -> None:
        """A face can do without UVs and normals."""
        if table == "v":
            raise fault
        self.dangling.setdefault(table, fault)

    def _resolve(self, table: str, words: Words, defined: Array) -> Array:
        """Indices from 0. A negative one counts back from the entries `defined` above its line."""
        written = words.indices()
        indices = np.where(written < 0, written + defined, written - 1)
        if indices.min() < 0:
            bad = (indices < 0).argmax()
            reason = f"{defined[bad]:,} {_NOUNS[table]} come before it" if written[bad] else "indices start at 1"
            self._out_of_range(table, Malformed(f"index {written[bad]} is out of range: {reason}", words.offset(bad)))
            indices[indices < 0] = ABSENT
        # A face may come before its vertices, so the upper bound is checked at the end.
        top = indices.argmax()
        if indices[top] > self.highest.get(table, (-1, 0))[0]:
            self.highest[table] = int(indices[top]), words.offset(top)
        return indices

    def _add_faces(self, lines: Lines, defined: dict[str, Array]) -> None:
        sizes = (lines.counts - 1).astype(np.int32)
        fields = _split_corners(lines.tails)
        for table, words in zip(_TABLES, fields, strict=False):
            given = words.ends > words.starts
            if table == "v" or given.all():
                indices = self._resolve(table, words, np.repeat(defined[table], sizes))
            elif given.any():
                indices = np.full(len(words), ABSENT, np.int32)
                indices[given] = self._resolve(table, words[given], np.repeat(defined[table], sizes)[given])
            else:
                continue
            self.sparse[table].append((self.counts["corners"], indices))
        self.source.spend("triangles", len(fields[0]) - 2 * len(lines))
        self.pieces["sizes"].append(sizes)
        self.counts.update(corners=len(fields[0]), faces=len(lines))

    def _add_marks(self, lines: Lines, are_points: Array, defined: Array) -> None:
        """An index that is out of range costs only its point or its edge, since the faces may be all that is wanted."""
        sizes = lines.counts - 1
        follows, is_point = np.ones(sizes.sum(), bool), np.repeat(are_points, sizes)
        follows[np.cumsum(sizes) - sizes] = False
        try:
            written = _split_corners(lines.tails)[0].indices()
        except Malformed as fault:
            self.source.warn(f"some points and lines are left out: {fault.describe(self.content)}")
            return
        indices = np.where(written < 0, written + np.repeat(defined, sizes), written - 1)
        ends = np.flatnonzero(follows & ~is_point)
        self.pieces["points"].append(indices[is_point])
        self.pieces["edges"].append(np.stack([indices[ends - 1], indices[ends]], axis=1))
        self.counts["marks"] += len(indices)

    def _marks(self) -> tuple[Array, Array]:
        counts = self.counts
        if not (counts["faces"] or counts["marks"] or counts["free-form"]):
            return np.arange(counts["v"]), np.empty((0, 2), np.int32)
        points, edges = self._joined("points", (0,)).astype(np.int64), self._joined("edges", (0, 2)).astype(np.int64)
        is_point, is_edge = (points >= 0) & (points < counts["v"]), ((edges >= 0) & (edges < counts["v"])).all(axis=1)
        if lost := np.count_nonzero(~is_point) + np.count_nonzero(~is_edge):
            self.source.warn(
                f"{lost:,} points and lines are left out: an index is out of range for {counts['v']:,} vertices"
            )
        return points[is_point], edges[is_edge]

    def _count_skipped(self, lines: Lines, keys: Array) -> None:
        self.counts["free-form"] += int(np.isin(keys, _FREE_FORM).sum())
        unknown = lines[~np.isin(keys, _KNOWN)]
        if len(unknown) and not self.counts["unknown"]:
            self.first_unknown = unknown.heads.offset(0)
        self.counts["unknown"] += len(unknown)

    def add(self, lines: Lines) -> None:
        keys = lines.heads.keywords()
        is_face = (keys == keyword("f")) | (keys == keyword("fo"))
        others = ~is_face
        # A face of one or two corners is a point or a line.
        is_point = (keys == keyword("p")) | (is_face & (lines.counts == 2))
        is_mark = (is_point | (keys == keyword("l")) | (is_face & (lines.counts == 3))) & (lines.counts > 1)
        is_face &= lines.counts > 3
        if is_mark.any():
            self._add_marks(
                lines[is_mark], is_point[is_mark], self.counts["v"] + np.cumsum(keys == keyword("v"))[is_mark]
            )

        faces_before = self.counts["faces"] + np.cumsum(is_face)
        defined = {}
        for table, add in zip(_TABLES, (self._add_positions, self._add_uvs, self._add_normals), strict=True):
            chosen = keys == keyword(table)
            others &= ~chosen
            defined[table] = self.counts[table] + np.cumsum(chosen, dtype=np.int32)[is_face]
            if chosen.any():
                add(lines[chosen])
                self.counts[table] += int(chosen.sum())
        if is_face.any():
            self._add_faces(lines[is_face], defined)

        lines, keys, faces_before = lines[others], keys[others], faces_before[others]
        self._count_skipped(lines, keys)
        named = np.isin(keys, list(_NAMING))
        offsets = lines.words.base + lines[named].heads.ends
        for key, offset, face in zip(keys[named], offsets.tolist(), faces_before[named].tolist(), strict=True):
            self.namings.append(Naming(_NAMING[key], mtl.name_in(text.rest_of_line(self.content, offset)), face))

    def _check_ending(self) -> None:
        """OBJ has no end mark, but a last line without its line ending often shows that it was cut."""
        start = self.content.rfind(b"\n") + 1
        words = self.content[start:].partition(b"#")[0].lower().split()
        key = words[0].decode() if words else ""
        fault = Malformed("the file seems to be cut short here", start)
        if key == "f" and (len(words) < 4 or len({tuple(map(bool, word.split(b"/"))) for word in words[1:]}) > 1):
            raise fault
        if key in _TABLES and self.highest.get(key, (-1, 0))[0] < self.counts[key] - 1:
            if not self.counts["faces"]:
                raise fault
            self.source.warn(f"faces may be missing: {fault.describe(self.content)}")

    def _report_skipped(self) -> None:
        counts, warn = self.counts, self.source.warn
        if counts["unknown"]:
            found = text.quote(text.rest_of_line(self.content, self.first_unknown))
            fault = Malformed(f"{found} is not an OBJ statement", self.first_unknown)
            if not counts["faces"]:
                raise fault
            warn(f"unknown statements are skipped ({counts['unknown']:,}): {fault.describe(self.content)}")
        if counts["free-form"]:
            warn(f"free-form curves and surfaces are skipped ({counts['free-form']:,}): export them as polygons")

    def _joined(self, name: str, empty: tuple[int, ...]) -> Array:
        return np.concatenate(self.pieces.pop(name)) if name in self.pieces else np.empty(empty, np.float32)

    def _filled(self, name: str, blank: Array) -> Array:
        for row, piece in self.sparse.pop(name):
            blank[row : row + len(piece)] = piece
        return blank

    def _corners(self, table: str) -> Array:
        corners = self._filled(table, np.full(self.counts["corners"], ABSENT, np.int32))
        index, offset = self.highest.get(table, (-1, 0))
        if index >= self.counts[table]:
            reason = f"the file has {self.counts[table]:,} {_NOUNS[table]}"
            self._out_of_range(table, Malformed(f"index {index + 1} is out of range: {reason}", offset))
            corners[corners >= self.counts[table]] = ABSENT
        if fault := self.dangling.get(table):
            self.source.warn(f"some faces are left without {_NOUNS[table]}: {fault.describe(self.content)}")
        return corners

    def _colors(self) -> Array | None:
        if "colors" in self.sparse:
            colors = self._filled("colors", np.full((self.counts["v"], 3), np.nan, np.float32))
            return srgb.to_linear(colors, srgb.guess_top(colors))
        # ZBrush puts its polypaint in comments: a byte of mask and three of colour for each vertex.
        painted = np.frombuffer(bytes.fromhex(b"".join(_POLYPAINT.findall(self.content)).decode()), np.uint8)
        if len(painted) == 4 * self.counts["v"] > 0:
            return srgb.to_linear(painted.reshape(-1, 4)[:, 1:], 255)
        if len(painted):
            self.source.warn(
                Remark(f"the polypaint is left out: it is for {len(painted) // 4:,} vertices, and not for all")
            )
        return None

    def finish(self) -> Content:
        self._report_skipped()
        self._check_ending()
        points, edges = self._marks()
        return Content(
            points=points,
            edges=edges,
            corners={table: self._corners(table) for table in _TABLES if table in self.sparse},
            positions=self._joined("v", (0, 3)),
            colors=self._colors(),
            uvs=self._joined("vt", (0, 2)),
            normals=self._joined("vn", (0, 3)),
            sizes=self._joined("sizes", (0,)),
            namings=self.namings,
        )


def parse(source: Source) -> Content:
    content = b""
    try:
        content = text.join_continued(text.normalize(source.data, "an OBJ file"))
        parser = _Parser(source, content)
        for lines in text.blocks(content, warn=source.warn):
            parser.add(lines)
        return parser.finish()
    except Malformed as fault:
        raise fault.to_error(content) from None
