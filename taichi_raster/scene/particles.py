"""Sprites that face the camera."""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array, StaysFrozen, frozen
from taichi_raster.errors import InvalidArgument
from taichi_raster.scene import given, portable
from taichi_raster.scene.device_rows import Extent, box_of, on_host
from taichi_raster.scene.material import Material
from taichi_raster.scene.mesh import Mesh, Part

CHUNK = 1 << 15
"""The renderer turns so many at a time into a mesh, and never holds the triangles of all."""
_REACH = np.float32(1.5)
_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)], np.float32)
_TRIANGLES = np.array([0, 1, 2, 0, 2, 3], np.int32)


@cache
def _soft_disc() -> Material:
    centres = (np.arange(64) - 31.5) / 32
    falloff = np.clip(1 - (centres[:, None] * centres[:, None] + centres * centres), 0, 1)
    image = np.stack([np.ones_like(falloff), falloff * falloff], axis=-1)
    return Material(texture=image, alpha_mode="blend", unlit=True, name="particle")


class _Squares(StaysFrozen):
    """What all frames of some particles have in common. As a mesh's arrays it is large, so those wait to be read."""

    def __init__(self, count: int, tints: Array | None) -> None:
        self.count, self.tints = count, tints

    @cached_property
    def triangles(self) -> Array:
        return frozen((np.arange(self.count, dtype=np.int32)[:, None] * 4 + _TRIANGLES).reshape(-1, 3))

    @cached_property
    def uv_sets(self) -> tuple[Array, ...]:
        return (frozen(np.tile(((_CORNERS * (1, -1) + 1) / 2).astype(np.float32), (self.count, 1))),)

    @cached_property
    def colors(self) -> Array | None:
        return self.colors_of(slice(None))

    def colors_of(self, chosen: slice | Array) -> Array | None:
        if self.tints is None:
            return None
        return frozen(np.broadcast_to(self.tints, (self.count, 4))[chosen].repeat(4, axis=0))


_MOST_SQUARES = _Squares(CHUNK, None)


def _radii(radius: Any, count: int) -> Array:
    radii = on_host(given.radii(radius, count))[:, 0]
    if not np.isfinite(radii).all():
        raise InvalidArgument(f"radius must be finite, but holds {radii[~np.isfinite(radii)][0]}")
    if (radii < 0).any():
        raise InvalidArgument(f"radius must not be negative, but holds {radii.min()}")
    return np.broadcast_to(radii, count)


class Particles(Mesh):
    """A mesh of squares that turn to face the camera. Particle `i` is triangles `2i` and `2i + 1`."""

    fleeting = True
    centers: Array
    """float32 (N, 3)."""
    radius: Array
    """float32 (N,): half of a square's side."""
    sort: bool
    _squares: _Squares

    def __init__(
        self, centers: Any, radius: Any, colors: Any = None, *, material: Material | None = None, sort: bool = False
    ) -> None:
        """
        radius: one number, or one a particle.
        colors: one RGB or RGBA, or one a particle: linear floats, or bytes in sRGB. Or `Scalars`.
        material: by default a soft, unlit, blended disc. UVs run from 0 to 1 across each square.
        sort: draw them from back to front, and not in the order given. Triangles are then numbered in that order.
        """
        points = given.floats(centers, "centers", 3)
        count, material = len(points), _soft_disc() if material is None else material
        self._hold(
            centers=points,
            radius=_radii(radius, count),
            sort=arguments.flag(sort, "sort"),
            parts=(Part(0, 2 * count, arguments.instance(material, "material", Material)),),
            _squares=_Squares(count, None if colors is None else on_host(given.colors_or_one(colors, count))),
            _normals=None,
        )

    @property
    def _vertex_count(self) -> int:
        return 4 * len(self.centers)

    @cached_property
    def _positions(self) -> Array:  # type: ignore[override]
        return frozen(self._corners_of(slice(None), np.eye(2, 3)))

    @cached_property
    def triangles(self) -> Array:
        return self._squares.triangles

    @cached_property
    def colors(self) -> Array | None:
        return self._squares.colors

    @cached_property
    def uv_sets(self) -> tuple[Array, ...]:  # type: ignore[override]
        return self._squares.uv_sets

    def _corners_of(self, chosen: slice | Array, right_and_up: Array) -> Array:
        offsets = portable.matmul(_CORNERS, right_and_up).astype(np.float32).reshape(12)
        with np.errstate(over="ignore", invalid="ignore"):
            corners: Array = np.tile(self.centers[chosen], 4)
            corners += self.radius[chosen, None] * offsets
        return corners.reshape(-1, 3)

    @cached_property
    def used_positions(self) -> Array:
        """The corners of cubes that hold the squares however they turn."""
        reach = self.radius[:, None] * _REACH
        points = np.concatenate([self.centers - reach, self.centers + reach])
        return frozen(points if np.isfinite(points).all() else points[np.isfinite(points).all(axis=1)])

    @cached_property
    def _extent(self) -> Extent:
        reach = self.radius * _REACH
        with np.errstate(over="ignore", invalid="ignore"):
            ends = [
                ((axis - reach).min(initial=np.inf), (axis + reach).max(initial=-np.inf)) for axis in self.centers.T
            ]
        if np.isfinite(ends).all():
            return Extent(np.array(ends, np.float64).T, True)
        return Extent(box_of(self.used_positions).box, False)

    @cached_property
    def bounds(self) -> Array:
        return frozen(self._extent.box)

    def _moved_to(self, centers: Array) -> Particles:
        moved = self._successor()
        for name in ("_positions", "_extent"):
            vars(moved).pop(name, None)
        moved._hold(centers=centers)
        return moved

    def with_positions(self, positions: Any, *, normals: Any = None) -> Particles:
        """The same particles at other (N, 3) centres, or moved as the (4N, 3) corners in `positions` were."""
        centers = arguments.to_numpy(positions, "positions")
        if centers.shape == (self._vertex_count, 3):
            with np.errstate(all="ignore"):
                centers = self.centers + (centers.astype(np.float64) - self.positions).reshape(-1, 4, 3).mean(axis=1)
        moved = self._moved_to(given.floats(centers, "positions", 3, len(self.centers)))
        if normals is not None:
            moved._set_normals(normals)
        return moved

    def updated(  # type: ignore[override]
        self, *, positions: Any = None, radius: Any = None, colors: Any = None, count: Any = None
    ) -> Particles:
        """These particles with some arrays replaced.

        count: how many are in use, from the first on. It holds until it is given again, or the arrays' length changes.
        """
        whole = dict(self._whole) or {"centers": self.centers, "radius": self.radius, "tints": self._squares.tints}
        before = len(whole["centers"])
        if positions is not None:
            whole["centers"] = given.floats(positions, "positions", 3)
        most = len(whole["centers"])
        if radius is None and not whole["radius"].strides[0] and before:  # one number for all
            radius = whole["radius"][0]
        if radius is not None:
            whole["radius"] = _radii(radius, most)
        if colors is not None:
            whole["tints"] = on_host(given.colors_or_one(colors, most))
        for name, rows in (("radius", whole["radius"]), ("colors", whole["tints"])):
            if rows is not None and len(rows) != most and (name == "radius" or len(rows) > 1):
                raise InvalidArgument(f"there are {most} particles now, but {name} for {len(rows)}: give {name} too")
        used = (len(self.centers) if most == before else most) if count is None else given.count(count, most)
        moved = self._moved_to(whole["centers"][:used])
        for name in ("triangles", "colors", "uv_sets", "_is_used"):
            vars(moved).pop(name, None)
        moved._hold(
            radius=whole["radius"][:used],
            parts=(Part(0, 2 * used, self.material),),
            _squares=_Squares(used, None if whole["tints"] is None else whole["tints"][: max(used, 1)]),
            _normals=self._normals if used == len(self.centers) else None,
            _whole=whole,
        )
        return moved

    def facing(self, model_view: Array, chosen: slice | Array = slice(None)) -> Mesh:
        """Squares as a plain mesh, parallel to the screen of the camera that `model_view` leads to."""
        # Cofactors carry the determinant's sign, which would stand a mirrored object's sprites on their heads.
        sign = -1 if portable.determinant(model_view) < 0 else 1
        axes = sign * portable.normalize(portable.cofactors(model_view)[:2])
        corners, normals = frozen(self._corners_of(chosen, axes)), self._normals
        if not isinstance(normals, str | None):
            normals = on_host(normals).reshape(-1, 4, 3)[chosen].reshape(-1, 3)
        elif sign < 0 and normals is None:  # the corners' order would turn them away
            normal = portable.normalize(portable.cross(axes[1], axes[0])).astype(np.float32)
            normals = np.broadcast_to(normal, corners.shape)
        is_whole = isinstance(chosen, slice) and len(corners) == self._vertex_count
        some = _MOST_SQUARES if len(corners) == 4 * CHUNK else _Squares(len(corners) // 4, None)
        squares = self._squares if is_whole else some
        mesh = object.__new__(Mesh)
        mesh._hold(
            _positions=corners,
            _normals=normals,
            triangles=squares.triangles,
            uv_sets=squares.uv_sets,
            colors=self._squares.colors if is_whole else self._squares.colors_of(chosen),
            parts=(Part(0, len(corners) // 2, self.material),),
            bounds=self.bounds,
            fleeting=True,
        )
        return mesh


def traits_of(particles: Particles) -> tuple[Array | None, bool]:
    """For the renderer: their colours, a row for each or one for all, and whether all of them are finite."""
    return particles._squares.tints, particles._extent.all_finite
