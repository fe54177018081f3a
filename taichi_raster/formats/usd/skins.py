"""UsdSkel: a skeleton's joints as nodes, and the skins that follow them."""

from __future__ import annotations

from typing import Any

import numpy as np
from pxr import Usd, UsdSkel

from taichi_raster.errors import LoadError
from taichi_raster.formats.assembly import Assembly, Shape, reserve
from taichi_raster.formats.source import Source, quoted
from taichi_raster.formats.usd.motion import Motion, matrices
from taichi_raster.scene import offsets, portable
from taichi_raster.scene.animation import Deformer, Influences, Skin


class Skins:
    def __init__(self, source: Source, assembly: Assembly, motion: Motion) -> None:
        self._source, self._assembly, self._motion, self._cache = source, assembly, motion, UsdSkel.Cache()
        self._joints: dict[Any, list[int]] = {}

    def add_root(self, prim: Any) -> None:
        self._cache.Populate(UsdSkel.Root(prim), Usd.TraverseInstanceProxies())

    def add_skeleton(self, prim: Any, node: int) -> None:
        query = self._cache.GetSkelQuery(UsdSkel.Skeleton(prim))
        if not query or not (local := query.ComputeJointLocalTransforms(self._motion.start)):
            return
        codes = query.GetAnimQuery().GetJointTransformTimeSamples() if query.GetAnimQuery() else []
        if codes[1:]:  # as in glTF, it rests until it is posed
            local = query.ComputeJointLocalTransforms(self._motion.start, atRest=True) or local
        joints = self._joints[prim.GetPath()] = []
        for parent, matrix in zip(query.GetTopology().GetParentIndices(), matrices(local), strict=True):
            joints.append(self._assembly.node(joints[parent] if parent >= 0 else node, matrix))
        if codes[1:]:
            at = query.ComputeJointLocalTransforms
            self._motion.add(lambda code: matrices(at(code)), codes, [[joint] for joint in joints], matrices(local))

    def _deformer(self, prim: Any, query: Any, shape: Shape) -> Deformer:
        skeleton, vertices = UsdSkel.BindingAPI(prim).GetInheritedSkeleton(), shape.mesh.file_vertices
        if not skeleton or skeleton.GetPath() not in self._joints or vertices is None:
            raise LoadError("its skeleton is missing or broken")
        names, binds = list(skeleton.GetJointsAttr().Get()), matrices(skeleton.GetBindTransformsAttr().Get() or [])
        width, held = query.GetNumInfluencesPerComponent(), query.ComputeJointInfluences(self._motion.start)
        order = query.GetJointOrder() or names
        if not held or len(binds) != len(names) or not set(order) <= set(names):
            raise LoadError("its joints do not fit its skeleton")
        reserve(self._source, 12 * width * len(vertices))
        rows = np.zeros_like(vertices) if query.IsRigidlyDeformed() else vertices
        joints, weights = (np.array(values).reshape(-1, width) for values in held)
        if rows.max(initial=0) >= len(joints) or not 0 <= joints.min() <= joints.max() < len(order):
            raise LoadError("its weights do not fit its points or joints")
        chosen = [names.index(name) for name in order]
        bound = offsets.under(matrices(query.GetGeomBindTransform(self._motion.start))[0], shape.offset)
        inverse_binds = np.array([portable.matmul(portable.invert_affine(binds[joint]), bound) for joint in chosen])
        skin = Skin(np.array(self._joints[skeleton.GetPath()])[chosen], inverse_binds)
        return Deformer(shape.mesh, np.empty(0), (), skin, Influences.normalized(joints[rows], weights[rows]))

    def bind(self, prim: Any, shape: Shape, objects: list[int]) -> None:
        """After all skeletons have been added."""
        if not (query := self._cache.GetSkinningQuery(prim)):
            return
        if query.HasBlendShapes():
            self._source.warn("blend shapes are left out")
        with self._source.sparing(f"{quoted(str(prim.GetPath())[1:])} is drawn without its skin"):
            if query.HasJointInfluences() and len(objects) > 1:
                raise LoadError("a point instancer places it")
            if query.HasJointInfluences():
                self._assembly.deform(objects[0], self._deformer(prim, query, shape))
