"""A scene as a list of draws in submission order, and a draw as the triangles that reach the raster stage."""

import math
from collections import Counter
from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from reference import marks, transform
from reference.alpha import AlphaTest
from reference.clipping import clip
from reference.coverage import Triangle
from reference.integers import dot
from taichi_raster import Lines, Mesh, Points


class Draw(NamedTuple):
    object: int
    vertices: list
    triangles: list
    """The number within the object and the three indices of each."""
    double_sided: bool = True
    mirrored: bool = False
    blended: bool = False
    alpha_test: AlphaTest | None = None
    counted: bool = True
    distance: float = 0
    masked: bool = False
    part: int = 0
    cost: int = 1
    shapes: Callable | None = None
    """Of points or lines: from the indices of one to what is drawn of it, and whether it was cut."""


class Primitive(NamedTuple):
    """A triangle, or a piece of one, that survived clipping and culling."""

    draw: Draw
    number: int
    indices: list
    triangle: Triangle
    front: bool
    is_counted: bool = True
    """The second triangle of an edge is not."""


def _distance(camera, obj, first, count, material):
    """Of the object's box, or for a blended part of its own."""
    part = Mesh(obj.mesh.positions, obj.mesh.triangles[first : first + count])
    low, high = (part if material.alpha_mode == "blend" and len(obj.mesh.parts) > 1 else obj.mesh).bounds
    centre = [*((low + high) / 2).tolist(), 1]
    in_world = [dot(row, centre) for row in obj.transform.tolist()]
    with np.errstate(over="ignore"):
        return float(np.float32(-dot(camera.view[2].tolist(), in_world)))


def _is_mirrored(camera, obj):
    lens = np.eye(3)
    lens[:2, :2] = camera.lens[:, :2]
    return (
        sum(transform.determinant(matrix[:3, :3].tolist()) < 0 for matrix in (obj.transform, camera.view, lens)) % 2
        == 1
    )


def _alpha_test(mesh, material, pipeline):
    if material.alpha_mode == "blend" and pipeline.discard_transparent and material.shader is None:
        test = AlphaTest(mesh, material)
        test.least = 1 if material.color[3] else math.inf
        return test
    return AlphaTest(mesh, material) if material.alpha_mode == "mask" else None


def _cost(material, pipeline):
    return next((cost for pattern, cost in pipeline.costs or () if fnmatchcase(material.name, pattern)), material.cost)


def _of_marks(obj, camera, size, vertices):
    """What stands for a draw's `triangles`, and its `shapes`."""
    mesh = obj.mesh
    if isinstance(mesh, Lines):
        edges = [(number, [a, b, b]) for number, (a, b) in enumerate(mesh.edges.tolist())]
        return edges, lambda a, b, _: marks.edge(vertices[a], vertices[b], mesh.width, size)
    lens, radii = marks.Lens(camera, obj, size), [0] * len(vertices) if mesh.radius is None else mesh.radius.tolist()
    order = marks.back_to_front(camera, obj) if mesh.sort else range(len(vertices))
    return [(number, [number]) for number in order], lambda a: marks.point(lens, vertices[a], radii[a], size)


def of_object(index, obj, camera, size, pipeline, counted):
    vertices = list(map(transform.MeshTransform(camera, obj, size), obj.mesh.positions.tolist()))
    triangles, shapes = list(enumerate(obj.mesh.triangles.tolist())), None
    if isinstance(obj.mesh, Points | Lines):
        triangles, shapes = _of_marks(obj, camera, size, vertices)
    return [
        Draw(
            index,
            vertices,
            triangles if shapes else triangles[first : first + count],
            shapes=shapes,
            double_sided=material.double_sided,
            mirrored=_is_mirrored(camera, obj),
            blended=material.alpha_mode == "blend",
            alpha_test=_alpha_test(obj.mesh, material, pipeline),
            masked=material.alpha_mode == "mask",
            part=part,
            cost=_cost(material, pipeline),
            counted=counted,
            distance=_distance(camera, obj, first, count, material),
        )
        for part, (first, count, material) in enumerate(obj.mesh.parts)
    ]


def in_order(draws, order):
    if order == "cutouts_last":
        draws = sorted(draws, key=lambda draw: draw.masked)
    direction = {"scene": 0, "cutouts_last": 0, "front_to_back": 1, "back_to_front": -1}[order]
    return sorted(draws, key=lambda draw: (draw.blended, draw.distance * (-1 if draw.blended else direction)))


def assemble(draw, size, cull):
    """The draw's primitives, and what became of its triangles."""
    if cull == "auto":
        cull = "none" if draw.double_sided else "back"
    primitives, fates = [], Counter(triangles_in=len(draw.triangles))
    for number, indices in draw.triangles:
        vertices = [draw.vertices[index] for index in indices]
        if None in vertices:
            fates["triangles_nonfinite"] += 1
            continue
        if draw.shapes:
            shapes, clipped = draw.shapes(*indices)
            survivors = [Primitive(draw, number, indices, shape, True, not k) for k, shape in enumerate(shapes)]
        else:
            (pieces, clipped), survivors = clip(*vertices), []
            for triangle in (Triangle(piece, size) for piece in pieces):
                front = (triangle.area < 0) != draw.mirrored
                if triangle.area and triangle.on_screen and cull != ("front" if front else "back"):
                    survivors.append(Primitive(draw, number, indices, triangle, front))
        primitives += survivors
        fates["triangles_rasterized"] += sum(each.is_counted for each in survivors)
        fates["triangles_clipped"] += bool(survivors) and clipped
        fates["triangles_culled"] += not survivors
    return primitives, fates
