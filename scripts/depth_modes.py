"""Compare z, w and reversed z on distant walls that have red ones half a metre behind them. Any red is an error.

python scripts/depth_modes.py OUT.png
"""

import sys

import numpy as np
from PIL import Image, ImageDraw

import taichi_raster as tr

SIZE = (640, 360)
# Reversing helps only a float format, whose steps are finest near 0.
CHOICES = [("d16", "z"), ("d16", "reversed_z"), ("d16", "w"), ("d32f", "reversed_z")]


def main(out):
    scene, renderer = tr.load("builtin:walls"), tr.Renderer(SIZE)
    hidden = scene.find("back_*")
    panels = []
    for depth_format, depth_mode in CHOICES:
        pipeline = tr.Pipeline(depth_format=depth_format, depth_mode=depth_mode)
        frame = renderer.render(scene, pipeline=pipeline, outputs=["color", "object_id"])
        caption = f"{depth_format} {depth_mode}: {np.isin(frame.object_id, hidden).sum()} wrong pixels"
        print(caption)
        panel = Image.fromarray(frame.color[..., :3])
        ImageDraw.Draw(panel).text((12, 10), caption, fill="black", font_size=20)
        panels.append(np.asarray(panel))

    with tr.Writer(out) as writer:
        writer.write(np.vstack([np.hstack(panels[:2]), np.hstack(panels[2:])]))


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
