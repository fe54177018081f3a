"""An exact compute rasterizer that shows where a frame's pixel work goes.

Names load on first use, so importing the package starts nothing and costs nothing.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from taichi_raster._version import __version__

if TYPE_CHECKING:
    from taichi_raster.analysis.entry import analyze as analyze
    from taichi_raster.analysis.pvs import visible_sets as visible_sets
    from taichi_raster.analysis.result import Analysis as Analysis
    from taichi_raster.analysis.scan.entry import scan as scan
    from taichi_raster.analysis.scan.result import Scan as Scan
    from taichi_raster.benchmarks.entry import bench as bench
    from taichi_raster.benchmarks.result import Benchmark as Benchmark
    from taichi_raster.diagnostics.caps import caps as caps
    from taichi_raster.diagnostics.culling import compare_culling as compare_culling
    from taichi_raster.diagnostics.precision import precision as precision
    from taichi_raster.errors import BackendUnavailable as BackendUnavailable
    from taichi_raster.errors import Error as Error
    from taichi_raster.errors import SceneWarning as SceneWarning
    from taichi_raster.formats import load as load
    from taichi_raster.frame import Frame as Frame
    from taichi_raster.frame import FrameBatch as FrameBatch
    from taichi_raster.lighting import Lighting as Lighting
    from taichi_raster.optimizer.entry import optimize as optimize
    from taichi_raster.optimizer.result import Optimization as Optimization
    from taichi_raster.output.writer import Writer as Writer
    from taichi_raster.pipeline import Pipeline as Pipeline
    from taichi_raster.pipeline import Stencil as Stencil
    from taichi_raster.render.renderer import Renderer as Renderer
    from taichi_raster.render.renderer import rasterize as rasterize
    from taichi_raster.scene.camera import Camera as Camera
    from taichi_raster.scene.lights import HeadLight as HeadLight
    from taichi_raster.scene.lights import PointLight as PointLight
    from taichi_raster.scene.lights import SpotLight as SpotLight
    from taichi_raster.scene.lights import Sun as Sun
    from taichi_raster.scene.marks import Lines as Lines
    from taichi_raster.scene.marks import Points as Points
    from taichi_raster.scene.material import Material as Material
    from taichi_raster.scene.material import Texture as Texture
    from taichi_raster.scene.mesh import Mesh as Mesh
    from taichi_raster.scene.objects import Object as Object
    from taichi_raster.scene.particles import Particles as Particles
    from taichi_raster.scene.scalars import Scalars as Scalars
    from taichi_raster.scene.scene import Scene as Scene
    from taichi_raster.scene.visible_sets import VisibleSets as VisibleSets
    from taichi_raster.shots.record import render_shot as render_shot
    from taichi_raster.shots.record import shot_frames as shot_frames
    from taichi_raster.viewer.entry import Viewer as Viewer
    from taichi_raster.viewer.entry import show as show
    from taichi_raster.views.panel import View as View
    from taichi_raster.views.panel import view as view
    from taichi_raster.views.sheet import render_views as render_views

_HOMES = {
    "Analysis": "analysis.result",
    "BackendUnavailable": "errors",
    "Benchmark": "benchmarks.result",
    "Camera": "scene.camera",
    "Error": "errors",
    "Frame": "frame",
    "FrameBatch": "frame",
    "HeadLight": "scene.lights",
    "Lighting": "lighting",
    "Lines": "scene.marks",
    "Material": "scene.material",
    "Mesh": "scene.mesh",
    "Object": "scene.objects",
    "Optimization": "optimizer.result",
    "Particles": "scene.particles",
    "Pipeline": "pipeline",
    "PointLight": "scene.lights",
    "Points": "scene.marks",
    "Renderer": "render.renderer",
    "Scalars": "scene.scalars",
    "Scan": "analysis.scan.result",
    "Scene": "scene.scene",
    "SceneWarning": "errors",
    "SpotLight": "scene.lights",
    "Stencil": "pipeline",
    "Sun": "scene.lights",
    "Texture": "scene.material",
    "View": "views.panel",
    "Viewer": "viewer.entry",
    "VisibleSets": "scene.visible_sets",
    "Writer": "output.writer",
    "analyze": "analysis.entry",
    "bench": "benchmarks.entry",
    "caps": "diagnostics.caps",
    "compare_culling": "diagnostics.culling",
    "load": "formats",
    "optimize": "optimizer.entry",
    "precision": "diagnostics.precision",
    "rasterize": "render.renderer",
    "render_shot": "shots.record",
    "render_views": "views.sheet",
    "scan": "analysis.scan.entry",
    "shot_frames": "shots.record",
    "show": "viewer.entry",
    "view": "views.panel",
    "visible_sets": "analysis.pvs",
}

__all__ = ["__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
