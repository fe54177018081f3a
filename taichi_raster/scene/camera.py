"""Cameras, from a pose and a field of view or from other libraries' matrices."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from taichi_raster import arguments
from taichi_raster.arguments import Array, Size, StaysFrozen, frozen
from taichi_raster.errors import InvalidArgument
from taichi_raster.scene import portable

if TYPE_CHECKING:
    from taichi_raster.scene.scene import Scene

_LEAST_DEPTH_AT_INFINITY = 0.99
"""An infinite projection often stops an epsilon short of 1, so that rounding clips nothing."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Camera(StaysFrozen):
    """A pose and a projection. Make one with `look_at`, `fit`, `orthographic`, `from_opengl` or `from_opencv`."""

    view: Array
    """(4, 4), from world space to a space in which the camera looks down -Z."""
    lens: Array
    """(2, 4): the rows of the projection that give clip-space x and y."""
    near: float
    far: float
    """May be `math.inf` in perspective."""
    perspective: bool = True
    fits_aspect: bool = True
    """Whether `lens` is that of a square image, and widens with the frame's aspect ratio."""
    name: str = ""
    image_size: Size | None = field(default=None, compare=False)
    """What the intrinsics of `from_opencv` were for. A frame of another shape stretches the picture, and warns."""

    def __post_init__(self) -> None:
        view = arguments.affine(self.view, "the camera's view matrix")
        object.__setattr__(self, "view", view)
        if not np.isfinite(self._to_world).all():
            raise InvalidArgument("the camera's view matrix is singular")
        lens = arguments.finite(self.lens, "the camera's projection", (2, 4))
        if lens[0, 0] * lens[1, 1] == lens[0, 1] * lens[1, 0]:
            raise InvalidArgument("the camera's projection is singular")
        near = arguments.number(self.near, "near")
        endless = self.perspective and isinstance(self.far, float) and self.far == math.inf
        far = math.inf if endless else arguments.number(self.far, "far")
        if self.perspective and near <= 0:
            raise InvalidArgument(f"near must be above 0 for a perspective camera, not {near:g}")
        if far <= near:
            raise InvalidArgument(f"far ({far:g}) must be beyond near ({near:g})")
        image_size = None if self.image_size is None else arguments.size(self.image_size, "image_size")
        vars(self).update(lens=lens, near=near, far=far, image_size=image_size)

    @staticmethod
    def look_at(
        eye: Any,
        target: Any,
        up: Any = (0, 1, 0),
        *,
        fov: float | None = None,
        near: float = 0.1,
        far: float = 500,
        fov_y: float = 60,
    ) -> Camera:
        """A perspective camera at `eye`. `fov`, or `fov_y`, is the vertical field of view in degrees."""
        return Camera(
            view=look_at_view(eye, target, up), lens=perspective_lens(_fov(fov, fov_y, 60)), near=near, far=far
        )

    @staticmethod
    def fit(
        scene: Scene, size: Size = (1280, 720), *, fov: float | None = None, time: float | None = 0.0, fov_y: float = 40
    ) -> Camera:
        """The command line's automatic camera for a picture of `size`. As a render does, it poses the scene."""
        # A scene holds cameras, so these two import this module.
        from taichi_raster.scene.framing import automatic_camera, subject_bounds
        from taichi_raster.scene.scene import Scene

        arguments.instance(scene, "scene", Scene).pose(time)
        bounds = scene.bounds
        return automatic_camera(bounds, subject_bounds(scene, bounds), arguments.size(size), _fov(fov, fov_y, 40))

    @staticmethod
    def orthographic(
        eye: Any, target: Any, up: Any = (0, 1, 0), *, height: float = 2, near: float = 0.1, far: float = 500
    ) -> Camera:
        """A parallel projection that shows `height` world units from the image's top to its bottom."""
        view = look_at_view(eye, target, up)
        return Camera(view=view, lens=orthographic_lens(height), near=near, far=far, perspective=False)

    @staticmethod
    def from_opengl(view: Any, projection: Any) -> Camera:
        """From (4, 4) matrices that multiply column vectors, with depth from -1 at the near plane to 1 at the far."""
        matrix = arguments.finite(projection, "projection", (4, 4))
        perspective = bool(matrix[3, 2] < 0 and matrix[3, 3] == 0)
        if matrix[2:, :2].any() or not (perspective or (matrix[3, 2] == 0 and matrix[3, 3] > 0)):
            raise InvalidArgument(
                "projection must end in the rows (0, 0, a, b) and either (0, 0, -1, 0) or (0, 0, 0, 1): "
                "it may need transposing, and an oblique near plane is not supported"
            )
        matrix = matrix / (-matrix[3, 2] if perspective else matrix[3, 3])
        a, b = matrix[2, 2:].tolist()
        if (-a < _LEAST_DEPTH_AT_INFINITY or b >= 0) if perspective else a >= 0:
            raise InvalidArgument(
                "projection must map the near plane to depth -1 and the far plane to 1; "
                "for reversed depth use Pipeline(depth_mode='reversed_z')"
            )
        if perspective:
            near, far = b / (a - 1), math.inf if a >= -1 else b / (a + 1)
        else:
            near, far = (b + 1) / a, (b - 1) / a
        return Camera(view=view, lens=matrix[:2], near=near, far=far, perspective=perspective, fits_aspect=False)

    @staticmethod
    def from_opencv(K: Any, world_to_camera: Any, size: Size, near: float = 0.1, far: float = 500) -> Camera:
        """From (3, 3) intrinsics for an image of `size`: +z forward, y down, pixel centres at integers."""
        (fx, skew, cx), (lower, fy, cy), last = arguments.finite(K, "K", (3, 3)).tolist()
        if lower != 0 or last != [0, 0, 1] or fx == 0 or fy == 0:
            raise InvalidArgument("K must be [[fx, s, cx], [0, fy, cy], [0, 0, 1]] with focal lengths other than 0")
        width, height = arguments.size(size)
        lens = [
            [2 * fx / width, -2 * skew / width, 1 - (2 * cx + 1) / width, 0],
            [0, 2 * fy / height, (2 * cy + 1) / height - 1, 0],
        ]
        view = arguments.affine(world_to_camera, "world_to_camera") * np.array([[1], [-1], [-1], [1]])
        return Camera(view=view, lens=np.array(lens), near=near, far=far, fits_aspect=False, image_size=(width, height))

    def to_opencv(self, size: Size) -> tuple[Array, Array]:
        """(3, 3) `K` for an image of `size`, and (4, 4) `world_to_camera`, as `from_opencv` takes them."""
        width, height = arguments.size(size)
        if not self.perspective:
            raise InvalidArgument("an orthographic camera has no OpenCV intrinsics, which describe a pinhole")
        x, y = self.clip_rows((width, height))[:2].tolist()
        if y[0] or x[3] or y[3]:
            raise InvalidArgument(
                "this camera has no OpenCV intrinsics: its projection turns the image, or moves the eye"
            )
        K = [
            [x[0] * width / 2, -x[1] * width / 2, ((1 - x[2]) * width - 1) / 2],
            [0, y[1] * height / 2, ((1 + y[2]) * height - 1) / 2],
            [0, 0, 1],
        ]
        return np.array(K) + 0.0, self.view * np.array([[1], [-1], [-1], [1]]) + 0.0  # adding turns -0 to 0

    @cached_property
    def _to_world(self) -> Array:
        return frozen(portable.invert_affine(self.view))

    @property
    def eye(self) -> Array:
        """The camera's position in world space, (3,)."""
        return self._to_world[:3, 3]

    @property
    def forward(self) -> Array:
        """The unit direction of view in world space, (3,)."""
        return portable.normalize(-self._to_world[:3, 2])

    def clip_rows(self, size: Size) -> Array:
        """(4, 4), from view space to clip-space x, y, z and w - z.

        Reversed depth is w - z. It has a row of its own because subtracting would lose all its precision.
        """
        (x, y), near, far = self.lens.tolist(), self.near, self.far
        if self.fits_aspect:
            x = [value * size[1] / size[0] for value in x]
        if not self.perspective:
            depths, span = [(-1.0, -near), (1.0, far)], far - near
        elif far == math.inf:
            depths, span = [(-1, -near), (0, near)], 1
        else:
            depths, span = [(-far, -near * far), (near, near * far)], far - near
        return np.array([x, y, *([0.0, 0.0, slope / span, offset / span] for slope, offset in depths)])

    def projection(self, size: Size) -> Array:
        """(4, 4), from view space to clip space with 0 <= z <= w, for a frame of `size`."""
        matrix = self.clip_rows(arguments.size(size))
        matrix[3] = (0, 0, -1, 0) if self.perspective else (0, 0, 0, 1)
        return matrix

    def turned(self, degrees: float, *, about: Any = None) -> Camera:
        """This camera turned left about the vertical through the point `about`, or on the spot."""
        pivot = self.eye if about is None else arguments.finite(about, "about", (3,))
        turn = portable.rotation(np.array([0, 1, 0]), -arguments.number(degrees, "degrees"))
        turn[:3, 3] = pivot - portable.dot(turn[:3, :3], pivot)
        return replace(self, view=portable.matmul(self.view, turn))


def checked_fov(degrees: float, name: str) -> float:
    if not 0 < (number := arguments.number(degrees, name)) < 180:
        raise InvalidArgument(f"{name} must be between 0 and 180 degrees, not {number:g}")
    return degrees


def _fov(fov: float | None, fov_y: float, default: float) -> float:
    return arguments.either("fov", None if fov is None else checked_fov(fov, "fov"), "fov_y", fov_y, default)


def mirrors(camera: Camera) -> bool:
    """Whether front faces run clockwise in its picture: if either its view or its lens mirrors, but not both."""
    (a, b, c, _), (d, e, f, _), (g, h, i, _), _ = camera.view.tolist()
    (p, q, _, _), (r, s, _, _) = camera.lens.tolist()
    return bool((a * (e * i - f * h) + b * (f * g - d * i) + c * (d * h - e * g) < 0) != (p * s < q * r))


def look_at_view(eye: Any, target: Any, up: Any) -> Array:
    position = arguments.finite(eye, "eye", (3,))
    back = portable.normalize(position - arguments.finite(target, "target", (3,)))
    if not back.any():
        raise InvalidArgument(f"eye and target are the same point, {tuple(position.tolist())}")
    right = portable.cross(portable.normalize(arguments.finite(up, "up", (3,))), back)
    if portable.length(right) < 1e-9:
        raise InvalidArgument("up is zero or parallel to the direction of view: pass another, such as up=(0, 0, -1)")
    right = portable.normalize(right)
    view = np.eye(4)
    view[:3, :3] = right, portable.cross(back, right), back
    view[:3, 3] = -portable.dot(view[:3, :3], position)
    return view


def perspective_lens(fov_y: float) -> Array:
    return frozen(np.eye(2, 4) / portable.tan(checked_fov(fov_y, "fov_y") / 2))


def orthographic_lens(height: float) -> Array:
    if arguments.number(height, "height") <= 0:
        raise InvalidArgument(f"height must be above 0, not {height!r}")
    return frozen(np.eye(2, 4) * 2 / height)


def framing(bounds: Array, size: Size, *, fov_y: float = 40) -> Camera:
    """A camera that looks at a (2, 3) box from the front, right and above, and sees all of it from any side."""
    centre = (bounds[0] + bounds[1]) / 2
    radius = float(portable.length(bounds[1] - centre)) or 1.0
    slope = min(1, size[0] / size[1]) / perspective_lens(fov_y)[1, 1]
    distance = 1.02 * radius * math.sqrt(1 + slope * slope) / slope
    eye = centre + distance * portable.normalize(np.array([0.5, 0.4, 1.0]))
    return Camera.look_at(eye, centre, fov_y=fov_y, near=(distance - radius) / 2, far=distance + 2 * radius)
