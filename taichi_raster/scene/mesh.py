"""Triangles and their vertices, read-only so that the device's copy can be trusted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array, StaysFrozen, frozen
from taichi_raster.errors import InvalidArgument
from taichi_raster.scene import given, portable, shapes
from taichi_raster.scene.device_rows import DeviceRows, Rows, first_of, on_host
from taichi_raster.scene.material import DEFAULT_MATERIAL, VERTEX_COLOR_MATERIAL, Material

AnyMesh = TypeVar("AnyMesh", bound="Mesh")


class Part(NamedTuple):
    """A run of a mesh's triangles with one material. Placed by an object, it is a draw."""

    first: int
    triangle_count: int
    material: Material


def vertices_of(mesh: Mesh) -> tuple[Rows, Rows | str | None]:
    """For the renderer: the positions and the normals as they were given, wherever they lie."""
    return mesh._positions, mesh._normals


def rows_of(mesh: Mesh, name: str) -> Any:
    """And any other of its arrays."""
    return mesh._on_device[name] if name in mesh._on_device else getattr(mesh, name)


def triangle_count(mesh: Mesh) -> int:
    """Without its array, which may have to be fetched or made."""
    return sum(part.triangle_count for part in mesh.parts)


def for_colors(material: Material) -> Material:
    """The default for a mesh without vertex colours would darken those that it gets."""
    return VERTEX_COLOR_MATERIAL if material is DEFAULT_MATERIAL else material


def from_file(mesh: Mesh, rows: Array | range) -> Mesh:
    """For the loaders: tell a mesh that was just made which of the file's vertices each of its own is."""
    vars(mesh)["_file_rows"] = (rows,)
    return mesh


def smooth_normals(positions: Array, triangles: Array) -> Array:
    """At each vertex, the normals of the triangles that use it, weighted by area."""
    with np.errstate(all="ignore"):
        a, b, c = (positions[triangles[:, k]].astype(np.float64) for k in range(3))
        faces = np.nan_to_num(portable.cross(b - a, c - a), posinf=0, neginf=0).repeat(3, axis=0)
        sums = [np.bincount(triangles.ravel(), faces[:, axis], len(positions)) for axis in range(3)]
        return frozen(portable.normalize(np.stack(sums, axis=1)).astype(np.float32))


class Mesh(StaysFrozen):
    """Indexed triangles. The arrays are copied, and cannot be changed afterwards.

    Arrays that lie on the renderers' GPU are copied within it, and come to the host only if it reads them.
    """

    uv_sets: tuple[Array, ...]
    """float32 (N, 2) each."""
    parts: tuple[Part, ...]
    tangents: Array | None = None
    """float32 (N, 4), as in glTF."""
    fleeting: bool = False
    """Made by `with_positions`, and so likely to be drawn just once: not worth preparing for speed."""
    _has_triangles = True
    _positions: Rows
    _normals: Rows | str | None
    _on_device: Mapping[str, DeviceRows] = MappingProxyType({})
    """The other arrays that lie there, by the names under which the host would have them."""
    _whole: Mapping[str, Any] = MappingProxyType({})
    """If only the first of its triangles or points are in use: what it would hold with all of them."""
    _file_rows: tuple[Array | range, ...] = ()
    """`file_vertices` in pieces, which become an array only when it is asked for."""

    def __init__(
        self,
        positions: Any,
        triangles: Any,
        *,
        normals: Any = None,
        colors: Any = None,
        uvs: Any = None,
        material: Material | None = None,
        tangents: Any = None,
    ) -> None:
        """
        positions: (N, 3), or any shape that ends in 3, such as a field of (n, n) vectors. So may the others be.
        normals: (N, 3), or "smooth" to compute them. Where they are missing or zero, faces are flat.
        colors: (N, 3) or (N, 4): linear floats, or bytes in sRGB. Or `Scalars`.
        uvs: (N, 2), or (S, N, 2) for several sets.
        tangents: (N, 4), for a normal map. Without them it follows the UVs.
        """
        points = given.vectors(positions, "positions")
        count = len(points)
        if material is None:
            material = DEFAULT_MATERIAL if colors is None else VERTEX_COLOR_MATERIAL
        corners = given.triangles(triangles, count)
        self._hold(
            _positions=points,
            triangles=corners,
            colors=None if colors is None else given.colors(colors, count),
            uv_sets=() if uvs is None else given.uv_sets(uvs, count),
            parts=(Part(0, len(corners), arguments.instance(material, "material", Material)),),
        )
        self._set_normals(normals)
        if tangents is not None:
            self._hold(tangents=given.floats(tangents, "tangents", 4, count))

    def _hold(self, **values: Any) -> None:
        """While it is being made. An array on the device leaves its name free for the host's copy."""
        for name, value in values.items():
            others = {other: rows for other, rows in self._on_device.items() if other != name}
            if isinstance(value, DeviceRows) and not name.startswith("_"):
                vars(self).pop(name, None)
                vars(self)["_on_device"] = others | {name: value}
            else:
                vars(self).update({name: value}, **{"_on_device": others} if name in self._on_device else {})

    def _set_normals(self, normals: Any) -> None:
        if isinstance(normals, str):
            arguments.choice(normals, "normals", ["smooth"])
        elif normals is not None:
            normals = given.vectors(normals, "normals", self._vertex_count)
        vars(self)["_normals"] = normals

    @property
    def _vertex_count(self) -> int:
        return len(self._positions)

    def _successor(self: AnyMesh) -> AnyMesh:
        """A copy that is about to change. It shares all arrays, and forgets what follows from its positions."""
        mesh, derived = object.__new__(type(self)), ("positions", "normals", "used_positions", "bounds", "tangents")
        vars(mesh).update({name: value for name, value in vars(self).items() if name not in derived}, fleeting=True)
        return mesh

    def __setattr__(self, name: str, value: object) -> None:
        raise ReadOnly(f"a Mesh is read-only, so {name} cannot be set: use with_positions(), or make a new Mesh")

    def __repr__(self) -> str:
        return f"<Mesh of {triangle_count(self)} triangles, {self._vertex_count} vertices>"

    def __getstate__(self) -> dict[str, Any]:
        """A copy holds nothing of a device."""

        def at_home(held: Mapping[str, Any]) -> dict[str, Any]:
            return {name: on_host(value) for name, value in held.items() if name != "_on_device"}

        return at_home({**vars(self), **self._on_device, **({"_whole": at_home(self._whole)} if self._whole else {})})

    @cached_property
    def positions(self) -> Array:
        """float32 (N, 3)."""
        return on_host(self._positions)

    @cached_property
    def triangles(self) -> Array:
        """int32 (T, 3), counter-clockwise from the front."""
        return self._on_device["triangles"].to_numpy()

    @cached_property
    def colors(self) -> Array | None:
        """float32 (N, 4), linear."""
        return self._on_device["colors"].to_numpy()

    @cached_property
    def normals(self) -> Array | None:
        """float32 (N, 3)."""
        if isinstance(self._normals, str):
            return smooth_normals(self.positions, self.triangles)
        return None if self._normals is None else on_host(self._normals)

    @cached_property
    def file_vertices(self) -> Array | None:
        """int32 (N,): each vertex's number in the file, or None if the mesh is not from one."""
        pieces = [np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows for rows in self._file_rows]
        return frozen(np.concatenate(pieces).astype(np.int32, copy=False)) if pieces else None

    @property
    def uvs(self) -> Array | None:
        """The first UV set."""
        return self.uv_sets[0] if self.uv_sets else None

    @property
    def material(self) -> Material:
        """That of the first part."""
        return self.parts[0].material

    @property
    def blends(self) -> bool:
        """Whether any part is blended."""
        return any(part.material.alpha_mode == "blend" for part in self.parts)

    @property
    def _corners(self) -> Rows:
        """The indices that are drawn."""
        corners: Rows = rows_of(self, "triangles")
        return corners

    @cached_property
    def _is_used(self) -> Array:
        used = np.zeros(self._vertex_count, bool)
        used[on_host(self._corners).ravel()] = True
        return used

    @cached_property
    def used_positions(self) -> Array:
        """float32 (M, 3): the finite positions that some triangle names."""
        used = self._is_used
        if not np.isfinite(self.positions).all():
            used = used & np.isfinite(self.positions).all(axis=1)
        return self.positions if used.all() else frozen(self.positions[used])

    @cached_property
    def bounds(self) -> Array:
        """float64 (2, 3): the box around `used_positions`, or zeros if there are none."""
        if isinstance(points := self._positions, DeviceRows):
            if isinstance(self._corners, DeviceRows):
                return frozen(points.extent(self._corners).box)
            used = self._is_used.nonzero()[0]
            has_no_gaps = len(used) and used[-1] - used[0] == len(used) - 1
            return frozen(points.extent(range(used[0], used[-1] + 1) if has_no_gaps else used).box)
        axes = np.ascontiguousarray(self.used_positions.T)
        return frozen(np.array([axes.min(axis=1), axes.max(axis=1)] if axes.size else np.zeros((2, 3)), np.float64))

    def with_positions(self, positions: Any, *, normals: Any = None) -> Mesh:
        """This mesh, deformed. It shares all else, on the device too. Smooth normals follow; given ones stay."""
        mesh = self._successor()
        mesh._hold(_positions=given.vectors(positions, "positions", self._vertex_count))
        if normals is not None:
            mesh._set_normals(normals)
        return mesh

    def updated(
        self,
        *,
        positions: Any = None,
        normals: Any = None,
        colors: Any = None,
        triangles: Any = None,
        count: Any = None,
    ) -> Mesh:
        """This mesh with some arrays replaced. It shares the others, on the device too.

        count: how many of the triangles are in use, from the first on. It holds until it or `triangles` is given again.
        """
        mesh = self._successor()
        if positions is not None:
            mesh._hold(_positions=given.vectors(positions, "positions"))
        if colors is not None:
            parts = tuple(part._replace(material=for_colors(part.material)) for part in self.parts)
            mesh._hold(colors=given.colors(colors, mesh._vertex_count), parts=parts)
        if normals is not None:
            mesh._set_normals(normals)
        if mesh._vertex_count != self._vertex_count:
            mesh._hold(_file_rows=())
            mesh._check_lengths(normals=mesh._normals, colors=rows_of(mesh, "colors"), uvs=mesh.uvs)
        if triangles is not None or count is not None or mesh._vertex_count != self._vertex_count:
            mesh._use_triangles(triangles, count)
        return mesh

    def _check_lengths(self, **arrays: Any) -> None:
        for name, rows in arrays.items():
            if not isinstance(rows, str | None) and len(rows) != len(self._positions):
                remedy = "make a new mesh" if name == "uvs" else f"give {name} too"
                raise InvalidArgument(
                    f"there are {len(self._positions)} positions now, but {len(rows)} {name}: {remedy}"
                )

    def _use_triangles(self, triangles: Any, count: Any) -> None:
        """Those beyond the count may hold anything."""
        if len(self.parts) > 1 and (triangles is not None or count is not None):
            raise InvalidArgument(
                "a mesh of several materials cannot change its triangles: make an object of each part"
            )
        whole = self._whole.get("triangles", used := rows_of(self, "triangles"))
        if triangles is not None:
            whole = used = given.indices(triangles, "triangles", 3)
        if count is not None:
            used = first_of(whole, given.count(count, len(whole)))
        vars(self).pop("_is_used", None)
        self._hold(triangles=given.in_range(used, self._vertex_count, "triangle"), _whole={"triangles": whole})
        if len(self.parts) == 1:
            self._hold(parts=(Part(0, len(used), self.material),))

    def with_material(self: AnyMesh, material: Material) -> AnyMesh:
        """This mesh, with every part in `material`. It shares all its arrays."""
        arguments.instance(material, "material", Material)
        mesh = object.__new__(type(self))
        vars(mesh).update(vars(self), parts=tuple(part._replace(material=material) for part in self.parts))
        return mesh

    @staticmethod
    def grid(positions: Any, *, colors: Any = None, material: Material | None = None) -> Mesh:
        """A smooth sheet through (rows, columns, 3) positions, such as a cloth's field, with UVs from 0 to 1."""
        shape = tuple(positions.shape) if hasattr(positions, "shape") else np.shape(positions)
        if (
            len(shape) < 2
            or min(shape[:2]) < 2
            or len(points := given.vectors(positions, "positions")) != shape[0] * shape[1]
        ):
            raise InvalidArgument(f"a grid needs positions of shape (rows, columns, 3), at least 2 by 2, not {shape}")
        triangles, uvs = shapes.grid(*shape[:2])
        return Mesh(points, triangles, normals="smooth", colors=colors, uvs=uvs, material=material)

    @staticmethod
    def plane(size: Any = 1, *, material: Material | None = None) -> Mesh:
        """A rectangle about the origin that faces up. `size` is one length, or those along x and z."""
        return Mesh(**shapes.plane(size), material=material)

    @staticmethod
    def box(size: Any = 1, *, material: Material | None = None) -> Mesh:
        """A box about the origin. `size` is one length, or those along x, y and z."""
        return Mesh(**shapes.box(size), material=material)

    @staticmethod
    def sphere(radius: float = 1, *, segments: int = 64, material: Material | None = None) -> Mesh:
        """A smooth ball about the origin, with so many segments around its equator."""
        return Mesh(**shapes.sphere(radius, segments), material=material)

    @staticmethod
    def join(meshes: Sequence[Mesh]) -> Mesh:
        """One mesh with the triangles and materials of all `meshes`, in order. It has `file_vertices` if all do."""
        if not isinstance(meshes, Sequence) or not meshes:
            raise InvalidArgument("Mesh.join needs a list of at least one mesh")
        for mesh in meshes:
            if not arguments.instance(mesh, "each of meshes", Mesh)._has_triangles:
                raise InvalidArgument(f"Mesh.join takes triangles, and not {type(mesh).__name__}")
        if len(meshes) == 1:
            return meshes[0]

        def gather(arrays: list[Array | None], filler: tuple[float, ...]) -> Array | None:
            if all(array is None for array in arrays):
                return None
            blanks = (
                np.broadcast_to(np.array(filler, np.float32), (len(mesh.positions), len(filler))) for mesh in meshes
            )
            return np.concatenate([blank if got is None else got for got, blank in zip(arrays, blanks, strict=True)])

        vertices = np.cumsum([0] + [len(mesh.positions) for mesh in meshes]).tolist()
        triangles = np.cumsum([0] + [len(mesh.triangles) for mesh in meshes]).tolist()
        uv_sets = [
            gather([mesh.uv_sets[k] if k < len(mesh.uv_sets) else None for mesh in meshes], (0, 0))
            for k in range(max(len(mesh.uv_sets) for mesh in meshes))
        ]
        joined = Mesh(
            np.concatenate([mesh.positions for mesh in meshes]),
            np.concatenate([mesh.triangles + base for mesh, base in zip(meshes, vertices, strict=False)]),
            normals=gather([mesh.normals for mesh in meshes], (0, 0, 0)),
            colors=gather([mesh.colors for mesh in meshes], (1, 1, 1, 1)),
            uvs=uv_sets or None,
            tangents=gather([mesh.tangents for mesh in meshes], (0, 0, 0, 0)),
        )
        vars(joined)["parts"] = tuple(
            part._replace(first=base + part.first)
            for mesh, base in zip(meshes, triangles, strict=False)
            for part in mesh.parts
        )
        if all(mesh._file_rows for mesh in meshes):
            vars(joined)["_file_rows"] = tuple(rows for mesh in meshes for rows in mesh._file_rows)
        return joined


class ReadOnly(InvalidArgument, AttributeError):
    """An attribute of a read-only object was assigned."""
