"""`taichi-raster pvs`: sample a scene's potentially visible sets."""

import re
from pathlib import Path
from typing import Annotated, Any

from taichi_raster.cli import options, terminal, values
from taichi_raster.cli.groups import with_groups
from taichi_raster.cli.options import Device, SceneLoader, given, option
from taichi_raster.errors import InvalidArgument
from taichi_raster.text import counted

_BOX = "X,Y,Z,X,Y,Z"


def _counts(text: str) -> list[int]:
    if not re.fullmatch(r"\s*[0-9]{1,9}([xX][0-9]{1,9}){2}\s*", text):
        raise InvalidArgument(f"--cells must be three counts, such as 8x1x8, not {text!r}")
    return [int(count) for count in text.lower().split("x")]


def _sampling(
    cells: Annotated[str | None, option("Cells", "XxYxZ", "A grid: 8x1x8 (default).")] = None,
    region: Annotated[str | None, option("Cells", _BOX, "What the grid divides. Default: the scene's bounds.")] = None,
    box: Annotated[
        list[str] | None, option("Cells", _BOX, "A cell, in place of the grid. Repeatable.", "--box", "--boxes")
    ] = None,
    viewpoints: Annotated[int | None, option("Cells", "N", "The least viewpoints in a cell: 24 (default).")] = None,
    resolution: Annotated[int | None, option("Cells", "PIXELS", "Of each of six views: 128 (default).")] = None,
) -> dict[str, Any]:
    if box and (cells or region):
        raise InvalidArgument("--box gives the cells, so --cells and --region do not apply")
    return given(
        cells=cells and _counts(cells),
        region=region and values.box(region, "--region"),
        boxes=[values.box(text, "--box") for text in box] if box else None,
        viewpoints=viewpoints,
        resolution=resolution,
    )


@with_groups(
    load_scene=options.scene_options, sampling=_sampling, device=options.device_options, where=options.cluster_options
)
def pvs(
    load_scene: SceneLoader,
    out: Annotated[str, option("Cells", "FILE", "Such as scene.pvs.json, for render --pvs.", "--output", "-o")],
    sampling: dict[str, Any],
    device: Device,
    where: dict[str, Any],
) -> None:
    """Find which objects can be seen from each cell of a scene."""
    from taichi_raster.analysis.pvs import visible_sets
    from taichi_raster.formats import files_of
    from taichi_raster.output.files import check_writable, write_file
    from taichi_raster.output.inputs import check_spared

    check_writable(Path(out))
    scene = load_scene()
    check_spared(files_of(scene), out)
    with terminal.progress() as progress:
        sets = visible_sets(
            scene, backend=device.backend, threads=device.threads, progress=progress, **sampling, **where
        )
    write_file(out, sets.to_json().encode())
    report, low, high = sets.report, sets.boxes[:, 0, 1].min(), sets.boxes[:, 1, 1].max()
    terminal.say(f"wrote {out}: {counted(len(sets.boxes), 'cell')}, between heights {low:.4g} and {high:.4g}")
    terminal.say(f"a cell drops {report['dropped_object_share']:.1%} of the {counted(len(sets.paths), 'object')}")
    terminal.say(
        f"sampled from {counted(report['viewpoints'], 'viewpoint')}; {report['missed_pixel_share']:.4%} of the pixels "
        f"were missed at {report['fresh_viewpoints']:,} fresh ones"
    )
