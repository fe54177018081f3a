"""Measure depth complexity with the stencil buffer, by Frank Luna's method.

python scripts/stencil_depth_complexity.py OUT.png
"""

import sys

from matplotlib import colormaps

import taichi_raster as tr

SIZE = (960, 540)
COLORS = colormaps["inferno"].resampled(17)(range(17))[:, :3]
"""An sRGB colour for 0, 1, 2... layers. The last also stands for any more."""


def screen(color):
    """A scene whose camera sees one colour and nothing else."""
    linear = [value / 12.92 if value < 0.04045 else ((value + 0.055) / 1.055) ** 2.4 for value in color]
    mesh = tr.Mesh([(-9, -9, 0), (9, -9, 0), (0, 9, 0)], [0, 1, 2], material=tr.Material(color=linear, unlit=True))
    return tr.Scene([mesh], cameras=[tr.Camera.look_at((0, 0, 1), (0, 0, 0))])


def main(out):
    renderer = tr.Renderer(SIZE)

    # Count: every fragment adds one to the stencil, whether or not it passes the depth test.
    count = tr.Stencil(depth_fail="incr_sat", depth_pass="incr_sat")
    renderer.render(tr.load("builtin:city"), pipeline=tr.Pipeline(stencil=count, color_write=False))

    # Show: cover the screen once for each level. The operations are `keep`, so the counts survive.
    for level, color in enumerate(COLORS):
        test = tr.Stencil(func="equal" if level < len(COLORS) - 1 else "less_equal", ref=level)
        frame = renderer.render(screen(color), pipeline=tr.Pipeline(stencil=test, depth_func="always"), clear=False)

    with tr.Writer(out) as writer:
        writer.write(frame.color)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
