"""The materials of an OBJ file. All are double-sided.

`Kd`, `Ke`   the colour and the emission, taken as linear. Black does not darken its own map: exporters write it there.
             Blender's `Kd` is unused beside a map. MeshLab's is in sRGB, and unused beside vertex colours too.
`d`, `Tr`    the opacity, or without `d` one minus it. Below 1 the material is blended. A lone `Tr 1` is opaque, as
             the exporters that write it mean.
`map_Kd`     the texture. Its alpha makes holes only with `cutouts`.
`map_d`      the alpha test's picture, with a cutoff of 0.5, or blended if `d` is between 0 and 1. It gives its alpha if
             it has any, else its brightness, or the channel that `-imfchan` names. `map_opacity` is the same.
             The colours of `map_Kd` are resampled to its size. If both name one picture, only its alpha counts,
             unless it is all grey and has none.
`map_Ke`     the emissive texture.

Of a map's options `-s`, `-o` and `-clamp` apply, and the others are skipped. Other statements only concern lighting.
A missing library, material or texture, or a statement that cannot be read, is a warning: the model still renders.
"""

from __future__ import annotations

import math
import posixpath
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from taichi_raster.errors import LoadError
from taichi_raster.formats import text, transparency
from taichi_raster.formats.references import References
from taichi_raster.formats.source import LimitExceeded, Source, quoted
from taichi_raster.formats.text import Malformed
from taichi_raster.scene import srgb
from taichi_raster.scene.material import DEFAULT_MATERIAL, VERTEX_COLOR_MATERIAL, Image, Material, Texture

_MAPS = {b"map_kd": "color", b"map_ke": "emission", b"map_d": "opacity", b"map_opacity": "opacity"}
# An option and its values. A value needs a blank after it, since a file's name must follow.
_OPTION = re.compile(
    rb"(-(?:s|o|t|mm))((?:\s+[-+.,\d][-+.,\deE]*(?=\s)){1,3})\s+"
    rb"|(-(?:blendu|blendv|bm|boost|cc|clamp|colorspace|imfchan|texres|type))\s+(\S+)\s+",
    re.IGNORECASE,
)
_EXPORTER = re.compile(rb"^#.*?(blender|meshlab)", re.IGNORECASE | re.MULTILINE)
_GREY = (0.8, 0.8, 0.8)
_WHITE = (1.0, 1.0, 1.0)


@dataclass
class _Map:
    file: str
    folder: str
    transform: list[list[float]]
    wrap: str
    channel: bytes


@dataclass
class _Definition:
    exporter: bytes
    numbers: dict[bytes, list[float]] = field(default_factory=dict)
    maps: dict[str, _Map] = field(default_factory=dict)


def name_in(rest: bytes) -> str:
    """The name that fills the rest of a line. Only a `#` on its own starts a comment: "Material #25" is a name."""
    return re.split(rb"(?:^|\s)#(?:\s|$)", rest, maxsplit=1)[0].strip().decode()


def _without_comment(name: str) -> str:
    return re.split(r"\s#", name, maxsplit=1)[0].rstrip()


def _numbers(words: list[bytes], warn: text.Warn) -> list[float]:
    values = [text.to_float(word.rstrip(b",").replace(b",", b".")) for word in words]
    if b"," in b"".join(words):
        warn(text.COMMAS)
    if not all(abs(value) < 1e30 for value in values):
        raise Malformed("a number is too large or not finite")
    return values


def _parse_numbers(key: bytes, rest: bytes, warn: text.Warn) -> list[float]:
    """Three for a colour, and one for an opacity."""
    words = [word for word in rest.partition(b"#")[0].split() if word.lower() not in (b"-halo", b"xyz")]
    values = [max(value, 0.0) for value in _numbers(words, warn)]
    if len(values) not in (1, 3, 4):
        raise Malformed(f"expected one or three numbers, but found {text.quote(rest)}")
    return (values * 3)[: 3 if key in (b"kd", b"ke") else 1]


def _parse_map(rest: bytes, folder: str, warn: text.Warn) -> _Map:
    options, position = {}, 0
    while match := _OPTION.match(rest, position):
        options[(match[1] or match[3]).lower()] = (match[2] or match[4]).lower()
        position = match.end()
    scale_u, scale_v = [*_numbers(options.get(b"-s", b"").split(), warn), 1.0, 1.0][:2]
    shift_u, shift_v = [*_numbers(options.get(b"-o", b"").split(), warn), 0.0, 0.0][:2]
    # The options apply before v is flipped.
    transform = [[scale_u, 0.0, shift_u], [0.0, scale_v, math.fsum([1, -scale_v, -shift_v])]]
    wrap = "clamp" if options.get(b"-clamp") == b"on" else "repeat"
    return _Map(name_in(rest[position:]), folder, transform, wrap, options.get(b"-imfchan", b""))


class Library:
    """The materials of all the MTL files that a model names. Only those that it uses open their textures."""

    def __init__(self, source: Source, statements: list[str], color_variety: int) -> None:
        """`color_variety` is that of the vertices."""
        self._source, self._has_vertex_colors, self._is_painted = source, color_variety >= 0, color_variety > 0
        self._files = References(source)
        self._definitions: dict[str, _Definition] = {}
        self._alphas = transparency.Alphas(source)
        self._read: set[str] = set()
        self._complete = True
        for statement in dict.fromkeys(statements):
            for name in self._file_names(statement):
                self._add_file(name)

    def _file_names(self, statement: str) -> list[str]:
        """`mtllib` takes several names, yet exporters do not escape the blanks within one."""
        if self._files.search(statement):
            return [statement]
        return re.split(r'(?:(?<=\.mtl)|(?<=\.mtl"))\s+', _without_comment(statement), flags=re.IGNORECASE)

    def _add_file(self, name: str) -> None:
        try:
            path = self._files.find(name)
            if path not in self._read:
                self._read.add(path)
                content = text.join_continued(text.normalize(self._source.read(path), "an MTL file"))
                self._parse(content, name, posixpath.dirname(path))
        except LimitExceeded:
            raise
        except (LoadError, Malformed) as error:
            cause = error if isinstance(error, LoadError) else f"{quoted(name)}: {error}"
            self._source.warn(f"a material library is left out, so the counters may change: {cause}")
            self._complete = False

    def _parse(self, content: bytes, name: str, folder: str) -> None:
        signature = _EXPORTER.search(content[:200])
        definition = _Definition(exporter := signature[1].lower() if signature else b"")
        faults = []
        for line in re.finditer(rb"^[ \t]*(\w+)(.*)", content, re.MULTILINE):
            key, rest = line[1].lower(), line[2].replace(b"\r", b" ").strip()
            try:
                if key == b"newmtl":
                    definition = self._definitions[name_in(rest)] = _Definition(exporter)
                    self._definitions.setdefault(_without_comment(name_in(rest)), definition)
                elif key in (b"kd", b"ke", b"d", b"tr"):
                    definition.numbers[key] = _parse_numbers(key, rest, self._source.warn)
                elif key in _MAPS and rest:
                    definition.maps[_MAPS[key]] = _parse_map(rest, folder, self._source.warn)
            except Malformed as fault:
                faults.append(Malformed(str(fault), line.start()))
        if faults:
            self._source.warn(
                f"statements of {quoted(name)} are left out ({len(faults):,}), so the counters may change: "
                f"{faults[0].describe(content)}"
            )

    def _image(self, map_: _Map | None) -> Image | None:
        if map_ is None:
            return None
        commented = re.match(r"(.+\.\w{3,4})\s+#", map_.file)
        return self._files.image(commented[1] if commented else map_.file, map_.folder)

    def _textures(self, name: str, maps: dict[str, _Map]) -> dict[str, Texture]:
        """By role. With `opacity` there, that one also holds the colours."""
        found = {
            role: Texture(image, wrap=map_.wrap, transform=map_.transform)
            for role, map_ in maps.items()
            if (image := self._image(map_))
        }
        if "opacity" in found:
            found["opacity"] = self._alphas.texture(found.get("color"), found["opacity"], name, maps["opacity"].channel)
        return found

    def _color(self, definition: _Definition, *, is_textured: bool) -> Sequence[float]:
        color = definition.numbers.get(b"kd")
        if color is None or ("color" in definition.maps and not any(color)):
            return _WHITE if is_textured or self._has_vertex_colors else _GREY
        if definition.exporter == b"meshlab":
            return _WHITE if is_textured or self._is_painted else srgb.to_linear(np.array([color]))[0].tolist()
        if definition.exporter == b"blender" and (is_textured or (self._has_vertex_colors and np.allclose(color, 0.8))):
            return _WHITE
        return color

    def _build(self, name: str, definition: _Definition) -> Material:
        numbers, textures = definition.numbers, self._textures(name, definition.maps)
        color = self._color(definition, is_textured="color" in textures)
        emission = numbers.get(b"ke", (0.0, 0.0, 0.0))
        if "emission" in definition.maps:
            emission = (0.0, 0.0, 0.0) if "emission" not in textures else emission if any(emission) else _WHITE

        (clearness,) = numbers.get(b"tr", [0.0])
        (alpha,) = numbers.get(b"d", [1 - clearness if clearness < 1 else 1.0])
        if alpha == 0 and "opacity" in definition.maps:
            alpha = 1.0
        material = Material(
            [min(value, 1.0) for value in (*color, alpha)],
            textures.get("opacity", textures.get("color")),
            "blend" if alpha < 1 else "mask" if "opacity" in textures else "opaque",
            emissive=emission,
            emissive_texture=textures.get("emission"),
            name=name,
        )
        return material if "opacity" in textures else self._alphas.with_cutouts(material)

    def _add_namesake(self) -> None:
        """Some exporters use materials without naming their library."""
        name = f"{self._source.path.stem}.mtl"
        if self._files.search(name):
            self._source.warn(f"the materials are taken from {quoted(name)}, which the model does not name")
            self._add_file(name)

    def _unassigned(self) -> Material | None:
        """For a model with UVs that uses no material: the only one, if that has a texture."""
        textured = [name for name, definition in self._definitions.items() if "color" in definition.maps]
        if textured and len(set(map(id, self._definitions.values()))) == 1:
            return self._build(textured[0], self._definitions[textured[0]])
        if textured:
            self._source.warn("no face uses any of the library's materials, so their textures do not show")
        return None

    def materials(self, names: list[str], *, has_uvs: bool) -> list[Material]:
        """One for each of the distinct `names`. One that is not defined looks like the default."""
        default = VERTEX_COLOR_MATERIAL if self._has_vertex_colors else DEFAULT_MATERIAL
        if not self._read and self._complete and any(names):
            self._add_namesake()
        if names == [""] and has_uvs and "" not in self._definitions:
            return [self._unassigned() or default]
        any_case = {name.casefold(): definition for name, definition in self._definitions.items()}
        materials, missing = [], []
        for name in names:
            known = self._definitions
            definition = known.get(name) or known.get(_without_comment(name)) or any_case.get(name.casefold())
            if definition:
                materials.append(self._build(name, definition))
            elif name in ("", "(null)"):
                materials.append(default)
            else:
                materials.append(Material(default.color, name=name))
                missing.append(name)
        if missing and self._complete:
            others = f" and {len(missing) - 1:,} more" if missing[1:] else ""
            self._source.warn(f"no MTL file defines material {quoted(missing[0])}{others}, so the counters may change")
        return materials
