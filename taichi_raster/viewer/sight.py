"""A wish in a world: its camera and pipeline, its picture, and the history of a pixel."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.frame import Frame
from taichi_raster.lighting import Lighting
from taichi_raster.render.renderer import Renderer
from taichi_raster.scene.lights import HeadLight
from taichi_raster.scene.objects import Object
from taichi_raster.scene.scene import Scene
from taichi_raster.text import printable
from taichi_raster.viewer.messages import Wish
from taichi_raster.viewer.world import World
from taichi_raster.views.legend import Drawing, Legend
from taichi_raster.views.renders import Moment, Setup, render_moment
from taichi_raster.views.sheet import Panels
from taichi_raster.views.xray import TINT

_MOST_EVENTS = 500
_OUTLINE = 2
"""Its width in pixels."""


def _outline(mask: Array) -> Array:
    padded = np.pad(mask, _OUTLINE, constant_values=True)
    before, middle, after = slice(-2 * _OUTLINE), slice(_OUTLINE, -_OUTLINE), slice(2 * _OUTLINE, None)
    inner = padded[before, middle] & padded[after, middle] & padded[middle, before] & padded[middle, after]
    return np.asarray(mask & ~inner)


def _without_shadows(lighting: Lighting, scene: Scene) -> Lighting:
    lights = [
        each if isinstance(each, HeadLight) else replace(each, shadows=False) for each in lighting.lights_in(scene)
    ]
    return replace(lighting, lights=lights, ambient_occlusion=False)


def _is_blended(obj: Object, triangle: int) -> bool:
    part = next(part for part in reversed(obj.mesh.parts) if part[0] <= triangle)
    return part.material.alpha_mode == "blend"


class Sight:
    def __init__(self, world: World, wish: Wish, *, hurried: bool = False) -> None:
        """It takes the scene as that is now. A `hurried` one has no shadows, whose cost does not fall with the size."""
        self.world, self.wish, self._lighting = world, wish, world.lighting_for(wish)
        self.is_shadowless = hurried and self._lighting is not None and wish.may_be_lit
        self.revision = world.mirror.catch_up(wish.time)
        self.camera, self.pipeline = world.camera(wish), world.pipeline_for(wish)
        self.standpoint = (world, self.revision, wish.size, wish.camera, wish.time)
        """What its counts depend on, apart from the page's switches."""
        self.switches = (self.pipeline, wish.hidden, wish.isolated)

    @property
    def scene(self) -> Scene:
        """Another tab may have used the mirror since."""
        return self.world.mirror.show(self.wish.time, self.wish.hidden, self.wish.isolated)

    @property
    def selected(self) -> int | None:
        return self.world.mirror.paths.get(self.wish.selected or "")

    def draw(self, renderer: Renderer, *, outlined: bool = True) -> tuple[Drawing, Frame]:
        """The view without its legend, and the frame behind it."""
        scene, view, background = self.scene, self.world.view_for(self.wish), self.world.shot.background
        panels = Panels(scene, Setup(self.pipeline), [view], renderer.size, None, background)
        moment, lighting = Moment(self.camera, None, panels.passes()), self._lighting
        if lighting is not None and self.is_shadowless:
            lighting = _without_shadows(lighting, scene)
        drawing, frame, _ = panels.drawing(view, render_moment(renderer, scene, moment, background, lighting=lighting))
        if view.name != self.wish.view:
            drawing = drawing._replace(legend=Legend(self.wish.view, "Select an object to see it through the others."))
        if outlined and self.selected is not None and view.name != "culled":
            alone = renderer.render(scene, self.camera, outputs=["depth_complexity"], only=[self.selected])
            drawing.pixels[_outline(alone.depth_complexity > 0)] = (*TINT, 255)[: drawing.pixels.shape[2]]
        return drawing, frame

    def history(self, renderer: Renderer, x: int, y: int) -> dict[str, Any]:
        """JSON-ready: the last fragments at a pixel, and the objects that show there, from the front."""
        scene = self.scene
        found = renderer.pick(scene, self.camera, x, y, self.pipeline, history=True)
        events = [
            vars(event)
            | {"path": printable(obj.path), "name": printable(obj.name), "blended": _is_blended(obj, event.triangle)}
            for event in found.history or ()
            for obj in [scene.objects[event.object]]
        ]
        layers = [event["path"] for event in reversed(events) if event["blended"] and event["reason"] == "passed"]
        return {
            "x": x,
            "y": y,
            "position": found.position,
            "objects": list(dict.fromkeys(layers + ([] if found.path is None else [printable(found.path)]))),
            "fragments": len(events),
            "events": events[-_MOST_EVENTS:],
        }
