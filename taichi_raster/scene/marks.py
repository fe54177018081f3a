"""Points and lines. They stand where a mesh does, but have no triangles, and are drawn by rules of their own."""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array, frozen
from taichi_raster.errors import InvalidArgument
from taichi_raster.scene import given, portable
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.device_rows import Extent, Rows, box_of, ends_of, first_of, on_host
from taichi_raster.scene.material import DEFAULT_MATERIAL, TEXTURES, Material
from taichi_raster.scene.mesh import Mesh, Part, for_colors, rows_of

AnyMarks = TypeVar("AnyMarks", bound="Marks")

SHAPES = ("sphere", "disc", "square")
MOST_PIXELS = 256
_PIXELS, _WIDTH = 3.0, 1.5
_INK = Material((0.02, 0.02, 0.02), unlit=True, name="lines")
_COLORED_INK = Material(unlit=True, name="lines")
_NO_TRIANGLES = frozen(np.empty((0, 3), np.int32))
_BOX_EDGES = [(a, b) for a, b in itertools.combinations(range(8), 2) if (a ^ b).bit_count() == 1]


class Marks(Mesh):
    """What points and lines have in common."""

    _has_triangles = False

    def _start(self, material: Material) -> None:
        self._hold(triangles=_NO_TRIANGLES, uv_sets=(), _normals=None, parts=(Part(0, 0, self._checked(material)),))

    def _checked(self, material: Material) -> Material:
        for name in TEXTURES:
            if getattr(arguments.instance(material, "material", Material), name) is not None:
                raise InvalidArgument(f"{type(self).__name__} have no UVs, so their material cannot have a {name}")
        return material

    def with_material(self: AnyMarks, material: Material) -> AnyMarks:
        return super().with_material(self._checked(material))

    def with_positions(self, positions: Any, *, normals: Any = None) -> Mesh:
        """The same, moved."""
        if normals is not None:
            raise InvalidArgument(f"{type(self).__name__} take no normals")
        return self.updated(positions=positions)


class Points(Marks):
    """Spheres, or discs or squares that face the screen. A pixel's `triangle_id` is the number of its point."""

    pixels: float | None
    shape: str
    sort: bool
    _radii: Rows | None
    """(N, 1), or (1, 1) for all. So are `_tints`, with four columns."""
    _tints: Rows | None
    _count: int | None = None

    def __init__(
        self,
        centers: Any,
        *,
        radius: Any = None,
        pixels: float | None = None,
        colors: Any = None,
        shape: str = "sphere",
        material: Material | None = None,
        sort: bool = False,
    ) -> None:
        """
        centers: (N, 3), or any shape that ends in 3. With 2 in its place they lie in the plane z = 0.
        radius: in the scene's units: one number, or one a point.
        pixels: or their width on the screen, at any distance. The default is 3.
        colors: one RGB or RGBA, or one a point: linear floats, or bytes in sRGB. Or `Scalars`.
        sort: draw them from back to front, for a blended material.
        """
        if radius is not None and pixels is not None:
            raise InvalidArgument("give radius or pixels, not both")
        self._start(DEFAULT_MATERIAL if material is None else material)
        self._hold(
            pixels=arguments.number(_PIXELS if pixels is None else pixels, "pixels", 0.1, MOST_PIXELS),
            shape=arguments.choice(shape, "shape", SHAPES),
            sort=arguments.flag(sort, "sort"),
            _whole={"_radii": None, "_tints": None},
        )
        self._take(given.places(centers, "centers"), radius, colors, None)

    def _take(self, centers: Rows | None, radius: Any, colors: Any, count: Any) -> None:
        whole = dict(self._whole) if centers is None else {**self._whole, "_positions": centers}
        most = len(whole["_positions"])
        if radius is not None:
            whole["_radii"] = given.radii(radius, most)
            self._hold(pixels=None)
        if colors is not None:
            whole["_tints"] = given.colors_or_one(colors, most)
            self._hold(parts=(Part(0, 0, for_colors(self.material)),))
        for name, rows in (("radius", whole["_radii"]), ("colors", whole["_tints"])):
            if rows is not None and len(rows) not in (1, most):
                raise InvalidArgument(f"there are {most} points now, but {name} for {len(rows)}: give {name} too")
        if count is not None or most != len(self._whole.get("_positions", ())):
            self._hold(_count=None if count is None else given.count(count, most), _file_rows=())
        used = most if self._count is None else self._count
        self._hold(
            _whole=whole, **{name: rows if rows is None else first_of(rows, used) for name, rows in whole.items()}
        )
        if self._reach[0] < 0 or not self._reach[2]:
            raise InvalidArgument("radius must be finite, and not negative")

    def updated(  # type: ignore[override]
        self, *, positions: Any = None, radius: Any = None, colors: Any = None, count: Any = None
    ) -> Points:
        """These points with some arrays replaced. They share the others, on the device too.

        count: how many are in use, from the first on. It holds until it is given again, or the arrays' length changes.
        """
        points = self._successor()
        for name in ("centers", "radius", "colors", "_reach", "_extent"):
            vars(points).pop(name, None)
        points._take(None if positions is None else given.places(positions, "positions"), radius, colors, count)
        return points

    def __repr__(self) -> str:
        return f"<Points: {self._vertex_count} {self.shape}s>"

    @cached_property
    def _reach(self) -> tuple[float, float, bool]:
        return (0, 0, True) if self._radii is None else ends_of(self._radii)

    @cached_property
    def _extent(self) -> Extent:
        return box_of(self._positions)

    @cached_property
    def centers(self) -> Array:
        """float32 (N, 3), of those in use. `positions` is the same."""
        return self.positions

    @cached_property
    def radius(self) -> Array | None:
        """float32 (N,), or None if they are sized in `pixels`."""
        return None if self._radii is None else np.broadcast_to(on_host(self._radii)[:, 0], self._vertex_count)

    @cached_property
    def colors(self) -> Array | None:
        """float32 (N, 4), linear."""
        return None if self._tints is None else np.broadcast_to(on_host(self._tints), (self._vertex_count, 4))

    @cached_property
    def bounds(self) -> Array:
        """float64 (2, 3): the box around the centres, and the largest radius more."""
        return frozen(self._extent.box + np.array([[-1], [1]]) * self._reach[1])

    @cached_property
    def used_positions(self) -> Array:
        """The corners of its `bounds`."""
        return frozen(portable.box_corners(self.bounds)[: 8 * bool(self._vertex_count)])


def arrays_of(points: Points) -> tuple[Rows | None, Rows | None]:
    """For the renderer: their radii and colours, wherever they lie. Each has a row for each point, or one for all."""
    return points._radii, points._tints


def all_finite(points: Points) -> bool:
    return points._extent.all_finite


class Lines(Marks):
    """Straight segments of a width in pixels, which no light falls on. A pixel's `triangle_id` is that of its edge."""

    width: float
    _of_edges = False
    """Its `colors` have a row for each edge, and not for each vertex."""

    def __init__(
        self,
        positions: Any,
        edges: Any = None,
        *,
        width: float = _WIDTH,
        colors: Any = None,
        material: Material | None = None,
    ) -> None:
        """
        edges: (E, 2) indices. By default each position is joined to the next.
        colors: one RGB or RGBA, one a vertex, or one an edge: linear floats, or bytes in sRGB. Or `Scalars`.
        """
        self._start(_INK if material is None else material)
        self._hold(width=arguments.number(width, "width", 0.1, MOST_PIXELS), colors=None, _whole={"is_chain": True})
        self._take(given.places(positions, "positions"), edges, colors, None)

    def _checked(self, material: Material) -> Material:
        return material if super()._checked(material).unlit else replace(material, unlit=True)

    def _take(self, positions: Rows | None, edges: Any, colors: Any, count: Any) -> None:
        whole, is_resized = (
            dict(self._whole),
            positions is not None and len(positions) != len(vars(self).get("_positions", ())),
        )
        self._hold(**{} if positions is None else {"_positions": positions})
        if edges is not None:
            whole |= {"edges": given.indices(edges, "edges", 2), "is_chain": False, "count": None}
        elif whole["is_chain"] and (is_resized or "edges" not in whole):
            whole |= {
                "edges": frozen(
                    np.arange(self._vertex_count - 1, dtype=np.int32)[:, None] + np.array([0, 1], np.int32)
                ),
                "count": None,
            }
        if count is not None:
            whole["count"] = given.count(count, len(whole["edges"]))
        if colors is not None:
            whole["colors"] = self._colors_from(colors, len(whole["edges"]))
            self._hold(parts=(Part(0, 0, _COLORED_INK if self.material is _INK else self.material),))
        if (tints := whole.get("colors")) is not None and (colors is not None or is_resized or edges is not None):
            wanted = len(whole["edges"]) if self._of_edges else self._vertex_count
            if len(tints) not in (1, wanted):
                raise InvalidArgument(
                    f"there are colors for {len(tints)}, but {wanted} are needed now: give colors too"
                )
            self._hold(colors=tints if len(tints) == wanted else frozen(on_host(tints).repeat(wanted, axis=0)))
        if is_resized or edges is not None or count is not None or "edges" not in self._whole:
            used = whole["edges"] if whole["count"] is None else first_of(whole["edges"], whole["count"])
            vars(self).pop("_is_used", None)
            self._hold(edges=given.in_range(used, self._vertex_count, "edge"), _file_rows=())
        self._hold(_whole=whole)

    def _colors_from(self, colors: Any, edges: int) -> Rows:
        """If there are as many edges as vertices, they are the vertices'."""
        try:
            found, of_edges = given.colors_or_one(colors, self._vertex_count), False
        except InvalidArgument as error:
            try:
                found, of_edges = given.colors(colors, edges), True
            except InvalidArgument:
                raise InvalidArgument(f"{error}; lines also take a colour for each of their {edges} edges") from None
        self._hold(_of_edges=of_edges)
        return found

    def updated(  # type: ignore[override]
        self, *, positions: Any = None, edges: Any = None, colors: Any = None, count: Any = None
    ) -> Lines:
        """These lines with some arrays replaced. They share the others, on the device too.

        count: how many of the edges are in use, from the first on. It holds until it or `edges` is given again.
        """
        lines = self._successor()
        vars(lines).pop("_drawn", None)
        lines._take(None if positions is None else given.places(positions, "positions"), edges, colors, count)
        return lines

    def __repr__(self) -> str:
        return f"<Lines: {len(rows_of(self, 'edges'))} edges, {self._vertex_count} vertices>"

    @cached_property
    def edges(self) -> Array:
        """int32 (E, 2), of those in use."""
        return self._on_device["edges"].to_numpy()

    @property
    def _corners(self) -> Rows:
        corners: Rows = rows_of(self, "edges")
        return corners

    @cached_property
    def _drawn(self) -> Lines:
        """Colours of edges need vertices that no two edges share."""
        assert self.colors is not None
        ends, colors = self.positions[self.edges.ravel()], self.colors[: len(self.edges)].repeat(2, axis=0)
        return Lines(ends, np.arange(len(ends)), width=self.width, colors=colors)

    @staticmethod
    def axes(length: float = 1, *, width: float = 2) -> Lines:
        """From the origin: x in red, y in green and z in blue."""
        ends = np.vstack([np.zeros(3), np.eye(3) * arguments.number(length, "length")])
        colors = [(0.8, 0.03, 0.03), (0.05, 0.55, 0.05), (0.03, 0.12, 0.9)]
        return Lines(ends[[0, 1, 0, 2, 0, 3]], range(6), width=width, colors=np.repeat(colors, 2, axis=0))

    @staticmethod
    def outline(bounds: Any, *, width: float = 1.5, colors: Any = None) -> Lines:
        """The twelve edges of the box from one corner to another, such as a scene's `bounds`."""
        corners = list(itertools.product(*arguments.finite(bounds, "bounds", (2, 3)).T))
        return Lines(corners, _BOX_EDGES, width=width, colors=colors)

    @staticmethod
    def frustum(
        camera: Camera, size: Any = (1280, 720), *, far: float | None = None, width: float = 1.5, colors: Any = None
    ) -> Lines:
        """What a camera sees in a frame of `size`, from its near plane to the distance `far`, by default its own."""
        rows = arguments.instance(camera, "camera", Camera).projection(size)[:2]
        far = arguments.number(camera.far if far is None else far, "far", camera.near)
        corners = []
        for x, y, distance in itertools.product((-1, 1), (-1, 1), (camera.near, far)):
            aimed = np.array([x, y]) * (distance if camera.perspective else 1) + rows[:, 2] * distance - rows[:, 3]
            (a, b), (c, d) = rows[:, :2] / (rows[0, 0] * rows[1, 1] - rows[0, 1] * rows[1, 0])
            corners.append([d * aimed[0] - b * aimed[1], a * aimed[1] - c * aimed[0], -distance])
        placed = portable.transform_points(portable.invert_affine(camera.view)[:3], np.array(corners))
        return Lines(placed, _BOX_EDGES, width=width, colors=colors)


def as_drawn(lines: Lines) -> Lines:
    """For the renderer: with a colour for each vertex, if any."""
    return lines._drawn if lines._of_edges else lines


def has_usual_size(marks: Marks) -> bool:
    """As those of a file have."""
    return (
        (marks.pixels, marks.shape) == (_PIXELS, SHAPES[0])
        if isinstance(marks, Points)
        else vars(marks)["width"] == _WIDTH
    )


def primitive_count(mesh: Mesh) -> int:
    """Its triangles, points or edges."""
    if isinstance(mesh, Marks):
        return len(mesh._corners) if isinstance(mesh, Lines) else mesh._vertex_count
    return sum(part.triangle_count for part in mesh.parts)


def corners_of(mesh: Mesh) -> Array:
    """(T, 3): the vertices of what a `triangle_id` names. A point or an edge repeats its last."""
    if isinstance(mesh, Points):
        return np.broadcast_to(np.arange(mesh._vertex_count)[:, None], (mesh._vertex_count, 3))
    return mesh.edges[:, [0, 1, 1]] if isinstance(mesh, Lines) else mesh.triangles
