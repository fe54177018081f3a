"""A slow, plain rasterizer, written from `docs/arithmetic.md` and the definitions of the outputs.

It reads the package's scenes, cameras and pipelines as data, and shares no arithmetic and no table with the renderer.
Names of one letter are those of the page.
"""

from reference.renderer import Renderer

__all__ = ["Renderer"]
