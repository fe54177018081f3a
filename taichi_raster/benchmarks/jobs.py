"""What a case does: a frame of some outputs, or one of the tasks around frames."""

from __future__ import annotations

import re
from typing import NamedTuple

from taichi_raster import arguments
from taichi_raster.errors import unknown
from taichi_raster.lighting import Lighting
from taichi_raster.render.outputs import OUTPUTS

OPENGL, EMBREE = "opengl", "embree"
PEERS = {OPENGL: "OpenGL", EMBREE: "Embree"}
NAMED = {"counters": ("depth_complexity", "overdraw", "quad_overdraw"), "depth": ("depth",), "color": ("color",)}
LIT = "lit"
"""Colour under LIGHTING. OpenGL can do it too, like the named jobs."""
LIGHTING = Lighting("outdoor", ambient_occlusion=False, anisotropy=1)
RAY_OUTPUTS = ("depth", "linear_depth", "object_id", "triangle_id")
"""Embree can do any job of these."""
BATCH = "batch:"
VIDEO_TASKS = ("video", "video_render", "video_encode")
COMMAND_TASKS = ("help", "first_picture", "later_picture")
"""These run in a further process, whose memory is not seen."""
TASKS = ("pick", "analyze", "load", "load_trimesh", *VIDEO_TASKS, *COMMAND_TASKS)


class Job(NamedTuple):
    name: str
    outputs: tuple[str, ...] = ()
    task: str | None = None
    frames: int = 60
    """Of a video."""

    @property
    def batched(self) -> bool:
        """Whether all views are drawn in one call."""
        return self.name.startswith(BATCH)

    @property
    def single(self) -> str:
        """The name of the job that gives the same outputs a view at a time."""
        return self.name.removeprefix(BATCH)

    @property
    def lighting(self) -> Lighting | None:
        return LIGHTING if self.single == LIT else None


def refusal(peer: str, job: Job) -> str | None:
    """Why a peer cannot do a job, if it cannot."""
    if peer == OPENGL:
        return None if job.single in (*NAMED, LIT) else f"the peer's jobs are {', '.join(NAMED)}, {LIT}"
    can = job.outputs and set(job.outputs) <= set(RAY_OUTPUTS)
    return None if can else f"the peer's outputs are {', '.join(RAY_OUTPUTS)}"


def _frames(text: str, other_jobs: tuple[str, ...] = ()) -> Job:
    if text == LIT:
        return Job(LIT, ("color",))
    parts = [part.strip() for part in text.split("+")]
    for part in parts:
        if part not in NAMED and part not in OUTPUTS:
            alone = len(parts) == 1 and other_jobs
            valid = dict.fromkeys([*NAMED, *OUTPUTS, *(other_jobs if alone else ())])
            raise unknown("job" if alone else "output", part, valid)
    outputs = tuple(dict.fromkeys(name for part in parts for name in NAMED.get(part, (part,))))
    return Job(next((name for name in NAMED if set(NAMED[name]) == set(outputs)), "+".join(parts)), outputs)


def parse(text: str) -> Job:
    """From `counters`, `counters+objects`, `batch:depth`, `pick` or `video:200`."""
    if arguments.instance(text, "each of jobs", str) in TASKS:
        return Job(text, task=text)
    if (match := re.fullmatch(r"(\w+):([0-9]{1,9})", text)) and match[1] in VIDEO_TASKS:
        return Job(text, task=match[1], frames=arguments.integer(int(match[2]), f"the frames of {match[1]}", 1, 10**6))
    if text.startswith(BATCH):
        job = _frames(text.removeprefix(BATCH))
        return job._replace(name=BATCH + job.name)
    return _frames(text, (LIT, *TASKS, *(BATCH + name for name in NAMED)))
