"""USD, USDA, USDC and USDZ, through `usd-core`: one object for each mesh, solid or instance of one, depth first.

Only `isolation` imports this, in a process of its own.
"""

from __future__ import annotations

from collections import Counter
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pxr import Gf, Tf, Usd, UsdGeom

from taichi_raster.arguments import Array
from taichi_raster.errors import LoadError
from taichi_raster.formats import ROOTS
from taichi_raster.formats.assembly import Assembly, Shape, reserve
from taichi_raster.formats.source import Source, quoted, shortened
from taichi_raster.formats.usd import shapes
from taichi_raster.formats.usd.layers import Layers, cause_of, names_absent_layer
from taichi_raster.formats.usd.materials import Materials
from taichi_raster.formats.usd.motion import Motion, matrices
from taichi_raster.formats.usd.skins import Skins
from taichi_raster.scene.camera import Camera, orthographic_lens, perspective_lens
from taichi_raster.scene.scene import Scene

_PRIM_BYTES = 400
_IN_STAGE = Usd.TraverseInstanceProxies()
_IN_PROTOTYPE = Usd.TraverseInstanceProxies(Usd.PrimIsActive & Usd.PrimHasDefiningSpecifier)
"""A point instancer's prototypes often lie under an `over` or a `class`."""


class Visit(NamedTuple):
    """A prim, in each of the copies that point instancers make of it."""

    prim: Any
    parents: list[int]
    prefixes: list[str]
    path: str = ""
    """What follows each prefix."""
    visible: bool = True
    purpose: str = "default"
    instancers: tuple[Any, ...] = ()


def _camera(prim: Any, time: Any, metres: float) -> Camera:
    given = UsdGeom.Camera(prim).GetCamera(time)
    perspective, height = given.projection == Gf.Camera.Perspective, given.verticalAperture
    if perspective:
        lens = np.array(perspective_lens(given.GetFieldOfView(Gf.Camera.FOVVertical)))
    else:
        lens = np.array(orthographic_lens(height * Gf.Camera.APERTURE_UNIT * metres))
    shift = 2 * np.array([given.horizontalApertureOffset, given.verticalApertureOffset]) / height
    lens[:, 2 if perspective else 3] += shift if perspective else -shift
    near, far = given.clippingRange.min * metres, given.clippingRange.max * metres
    return Camera(view=np.eye(4), lens=lens, near=near, far=far, perspective=perspective, name=prim.GetName())


class _Reader:
    def __init__(self, source: Source, up: str) -> None:
        self._source, layers = source, Layers(source)
        self._stage = stage = layers.open()
        self._metres = UsdGeom.GetStageMetersPerUnit(stage) if UsdGeom.StageHasAuthoredMetersPerUnit(stage) else 1.0
        root = ROOTS["z" if UsdGeom.GetStageUpAxis(stage) == "Z" else up] * [*[self._metres] * 3, 1]
        self._assembly, self._motion = Assembly(source, root), Motion(source, stage)
        self._time = self._motion.start
        self._shapes = shapes.Shapes(source, Materials(source, layers, self._time), self._time)
        self._skins = Skins(source, self._assembly, self._motion)
        self._placed: list[tuple[Any, Shape, list[int]]] = []
        self._undrawn: Counter[str] = Counter()

    def _nodes(self, prim: Any, parents: list[int]) -> list[int]:
        if not (placed := UsdGeom.Xformable(prim)):
            return parents
        if placed.GetResetXformStack():
            parents = [-1] * len(parents)
        if not (operations := placed.GetOrderedXformOps()):
            return parents
        # As in glTF, what moves rests until it is posed, if the file has values for that beside its keys.
        rests = bool(placed.GetTimeSamples()[1:]) and all(each.Get() is not None for each in operations)
        rest = matrices(placed.GetLocalTransformation(operations, Usd.TimeCode.Default() if rests else self._time))
        nodes = self._assembly.nodes(parents, rest)
        if placed.TransformMightBeTimeVarying(operations):
            at = partial(placed.GetLocalTransformation, operations)
            self._motion.add(lambda code: matrices(at(Usd.TimeCode(code))), placed.GetTimeSamples(), [nodes], rest)
        return nodes

    def _entered(self, visit: Visit) -> Visit:
        """With its own nodes, path, visibility and purpose."""
        visible, purpose, name = visit.visible, visit.purpose, visit.prim.GetName()
        if imageable := UsdGeom.Imageable(visit.prim):
            visibility, own_purpose = imageable.GetVisibilityAttr(), imageable.GetPurposeAttr()
            visible = visible and visibility.Get(self._time) != "invisible"
            purpose = own_purpose.Get() if own_purpose.HasAuthoredValue() else purpose
            if visibility.ValueMightBeTimeVarying():
                self._source.warn("animated visibility keeps its value of the first frame")
        path, nodes = shortened(f"{visit.path}/{name}" if visit.path else name), self._nodes(visit.prim, visit.parents)
        return visit._replace(parents=nodes, path=path, visible=visible, purpose=purpose)

    def _place(self, visit: Visit) -> None:
        shape, shown = self._shapes.of(visit.prim), visit.visible and visit.purpose in ("default", "render")
        self._assembly.expect(shape, len(visit.parents))
        objects = [
            self._assembly.place(node, shape, visit.prim.GetName(), prefix + visit.path, visible=shown)
            for node, prefix in zip(visit.parents, visit.prefixes, strict=True)
        ]
        self._placed.append((visit.prim, shape, objects))

    def _instance_matrices(self, instancer: Any, count: int, code: Any) -> Array:
        options = UsdGeom.PointInstancer.ExcludeProtoXform, UsdGeom.PointInstancer.IgnoreMask
        placed = matrices(instancer.ComputeInstanceTransformsAtTime(code, code, *options))
        if len(placed) != count:
            raise LoadError(f"the arrays or prototypes of {quoted(str(instancer.GetPath())[1:])} do not fit together")
        return placed

    def _instances(self, visit: Visit) -> list[Visit]:
        """A visit to each prototype of a point instancer."""
        instancer, prim = UsdGeom.PointInstancer(visit.prim), visit.prim
        if prim.GetPath() in visit.instancers:
            raise LoadError(f"the point instancer {quoted(visit.path)} is among its own prototypes")
        choices = np.array(instancer.GetProtoIndicesAttr().Get(self._time) or [], np.int64)
        self._source.limits.check("objects", len(choices) * len(visit.parents))
        if not len(choices):
            return []
        at = partial(self._instance_matrices, instancer, len(choices))
        placed = at(self._time)
        nodes = np.array([self._assembly.nodes([parent] * len(choices), placed) for parent in visit.parents])
        moving = (instancer.GetPositionsAttr(), instancer.GetOrientationsAttr(), instancer.GetScalesAttr())
        if codes := [code for attribute in moving for code in attribute.GetTimeSamples()]:
            with self._source.sparing("a point instancer keeps its first frame"):
                self._motion.add(at, codes, nodes.T.tolist(), placed)
        is_shown, visits = np.array(instancer.ComputeMaskAtTime(self._time) or [True] * len(choices)), []
        for number, target in enumerate(instancer.GetPrototypesRel().GetTargets()):
            chosen, prototype = np.flatnonzero((choices == number) & is_shown), self._stage.GetPrimAtPath(target)
            if len(chosen) and not prototype:
                self._source.warn(f"the prototype {quoted(str(target))} is missing, so its instances are left out")
            elif len(chosen) and prototype.IsActive():
                prefixes = [f"{prefix}{visit.path}/{k}/" for prefix in visit.prefixes for k in chosen.tolist()]
                parents, within = nodes[:, chosen].ravel().tolist(), (*visit.instancers, prim.GetPath())
                visits.append(Visit(prototype, parents, prefixes, "", visit.visible, visit.purpose, within))
        return visits

    def _visit(self, visit: Visit) -> list[Visit]:
        """Returns what lies below it."""
        prim, kind = visit.prim, visit.prim.GetTypeName()
        if prim.HasAuthoredMetadata("clips") and names_absent_layer(prim.GetMetadata("clips")):
            self._source.warn(
                f"value clips of {quoted(visit.path)} are left out: they are missing, refused or a template"
            )
        if kind == "PointInstancer":
            return self._instances(visit)
        if kind in shapes.KINDS:
            self._place(visit)
        elif prim.IsA(UsdGeom.Gprim):
            self._undrawn[kind] += 1
        elif kind == "Camera":
            self._assembly.mount(visit.parents[0], visit.path, partial(_camera, prim, self._time, self._metres))
        elif kind == "SkelRoot":
            self._skins.add_root(prim)
        elif kind == "Skeleton":
            self._skins.add_skeleton(prim, visit.parents[0])
        children = (
            () if kind == "Material" else prim.GetFilteredChildren(_IN_PROTOTYPE if visit.instancers else _IN_STAGE)
        )
        return [visit._replace(prim=child) for child in children]

    def read(self) -> Scene:
        stack = self._visit(Visit(self._stage.GetPseudoRoot(), [-1], [""]))[::-1]
        while stack:
            reserve(self._source, _PRIM_BYTES)
            stack += reversed(self._visit(self._entered(stack.pop())))
        for placed in self._placed:
            self._skins.bind(*placed)
        for kind, count in self._undrawn.items():
            self._source.warn(f"prims of the type {quoted(kind)} are left out ({count:,}): only meshes are drawn")
        scene = self._assembly.scene([("", self._motion.tracks)])
        if scene.objects and not any(obj.visible for obj in scene.objects):
            self._source.warn("nothing shows: every mesh is invisible, a proxy or a guide")
        return scene


def read(source: Source, up: str) -> Scene:
    try:
        return _Reader(source, up).read()
    except Tf.ErrorException as error:
        raise LoadError(f"it is damaged: {cause_of(error)}") from None
