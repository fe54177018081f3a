"""From a shot to its frames, and from those to its file."""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from taichi_raster import arguments
from taichi_raster.errors import InvalidArgument, LoadError
from taichi_raster.output.inputs import check_spared
from taichi_raster.output.job import VERSION_WORD, Job
from taichi_raster.output.notebook import html_of
from taichi_raster.output.stills import is_sequence
from taichi_raster.output.video import ENCODINGS
from taichi_raster.output.writer import JobWriter, check_quality, check_room, checked_path, holds_many
from taichi_raster.scene.scene import Scene
from taichi_raster.shots.cluster import Cluster
from taichi_raster.shots.digest import digest
from taichi_raster.shots.file import load_shot
from taichi_raster.shots.file_names import check_apart
from taichi_raster.shots.notes import Note, Notes, check_stats_path
from taichi_raster.shots.saved_poses import check_poses_path, pose_of, poses_written_to
from taichi_raster.shots.shot import Shot
from taichi_raster.shots.take import ShotFrame, Take, check_storable, figures
from taichi_raster.views.renders import views_at_once
from taichi_raster.views.z_fighting import Fight, total

Backend = str | list[str] | None
Span = range | tuple[int | None, int | None] | None
Progress = Callable[[int, int], None]
"""Called with the frames that are done and their total, first before any is rendered."""
_BATCHES_OF_A_WORKER = 8
_WORKERS_OF_A_SCHEDULER = 16
"""A guess, since the batches are made before it is asked."""


@dataclass(frozen=True)
class Recording:
    """What `render_shot` did."""

    path: Path
    """The first of `paths`."""
    frames: int
    skipped: int
    """Those of the frames that an earlier run had done."""
    backends: tuple[str, ...]
    """Those that really ran."""
    fights: list[Fight]
    """What a `z_fighting` view found, summed over the frames."""
    paths: tuple[Path, ...]
    """The output, or that of each view."""
    poses: Path | None
    """Where the cameras were stored, if they were."""

    def _repr_html_(self) -> str | None:
        return html_of(self.path)


class _Rendered(NamedTuple):
    contents: list[Any]
    note: Note | None
    backend: str


def _takes_notes(shot: Shot) -> bool:
    return shot.stats is not None or any(view.name == "z_fighting" for view in shot.views)


def _scene_digest(take: Take) -> str:
    take.loaded.pose(take.timeline.time(0))
    scene, lit = take.loaded, take.lighting is not None
    return digest([scene.objects, scene.cameras, scene.clip, *[scene.lights] * lit], lit=lit)


def _renderer(shot: Shot, backend: Backend, threads: int | None) -> Any:
    from taichi_raster.render.renderer import Renderer

    return Renderer(shot.size, backend, threads=threads)


class _Studio:
    """What a process needs to render any frame of a shot."""

    def __init__(self, take: Take, backend: Backend, threads: int | None) -> None:
        self._take, self._renderer = take, _renderer(take.shot, backend, threads)

    @staticmethod
    def on_worker(shot: Shot, scene_digest: str, backend: Backend, threads: int | None) -> _Studio:
        take = Take(shot)
        if not isinstance(shot.source.scene, Scene) and _scene_digest(take) != scene_digest:
            raise LoadError(f"{shot.source.scene}: a worker has another scene under this name, or another release")
        return _Studio(take, backend, threads)

    def render(self, indices: Sequence[int]) -> list[_Rendered]:
        take, rendered = self._take, []
        for index, (contents, frames, fights) in zip(indices, take.stored(self._renderer, indices), strict=True):
            note = None
            if _takes_notes(take.shot):
                row = {"frame": index, "time": take.timeline.time(index), **figures(frames)}
                note = {"row": row, "fights": fights}
            rendered.append(_Rendered(contents, note, self._renderer.backend))
        return rendered


def _batches(indices: Sequence[int], take: Take, cluster: Cluster) -> Iterator[Sequence[int]]:
    """There are always enough of them to keep all workers busy, and a progress bar moving."""
    workers = cluster.workers or (_WORKERS_OF_A_SCHEDULER if cluster.remote else 1)
    step = max(1, min(views_at_once(take.shot.size, take.scene), len(indices) // (_BATCHES_OF_A_WORKER * workers)))
    return (indices[start : start + step] for start in range(0, len(indices), step))


def _indices(span: Span, frames: int) -> range:
    ends = (
        (span.start, span.stop)
        if isinstance(span, range) and span.step == 1
        else (None, None)
        if span is None
        else span
    )
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InvalidArgument(f"range must be (first, end) or a range with a step of 1, not {span!r}")
    first = arguments.integer(ends[0] or 0, f"the first frame of a range in a clip of {frames}", 0, frames - 1)
    end = frames if ends[1] is None else ends[1]
    return range(first, arguments.integer(end, f"the end of a range in a clip of {frames}", first + 1, frames))


def _stamp(take: Take, shot: Shot, scene_digest: str, indices: range) -> str:
    """Of one of the take's parts. The backend is not in it, nor how the shot was spelt or where its files are."""
    motion = replace(shot.motion, given=None) if callable(shot.motion.given) else shot.motion
    settings = {
        "camera": [motion, [take.moment(index)[1] for index in take.timeline.samples()]],
        "pipeline": shot.pipeline,
        "views": [shot.given_views, shot.table, take.count, shot.background],
        "layout": [shot.legend, shot.columns, shot.bare, shot.depth_scale],
        "size": shot.size,
        "timing": take.timeline,
        "pvs": shot.pvs and shot.pvs.read_bytes(),
        "range": indices if shot.suffix in ENCODINGS else None,
    }
    later = {"lighting": take.lighting, "quality": shot.quality}  # stored stamps lack these
    settings |= {name: value for name, value in later.items() if value is not None}
    words = (f"{name}:{digest(value)}" for name, value in settings.items())
    return " ".join([VERSION_WORD, f"scene:{scene_digest}", *words])


def _job(take: Take, part: Shot, scene_digest: str, indices: range, resume: bool) -> Job:
    path = Path(part.output or "")
    stamp = _stamp(take, part, scene_digest, indices) if holds_many(path) else ""
    share = f"-{indices.start}-{indices.stop}" if is_sequence(path) and len(indices) < take.frames else ""
    return Job(indices, stamp, resume and bool(stamp), share, part.quality)


def _checked_outputs(shot: Shot, span: Span) -> tuple[Path, ...]:
    files = []
    for part in shot.parts:
        view = part.views[0].name if part.views else "objects"
        if part.output is None:
            raise InvalidArgument(
                f"there is no file to write{f' {view} to' if shot.files else ''}: "
                "name one with --output (-o), or with the key output"
            )
        files.append((view, path := checked_path(part.output)))
        if span is None:
            check_room(path, shot.frames or 1, advice=", or pick a frame with --range 0:1")
        check_storable(part)
    check_apart(files)
    check_quality(shot.quality, *(path for _, path in files))
    if shot.stats is not None:
        check_stats_path(shot.stats)
    if shot.save_poses is not None:
        check_poses_path(shot.save_poses, shot)
    return tuple(path for _, path in files)


def record(
    shot: Shot,
    *,
    backend: Backend = None,
    threads: int | None = None,
    cluster: Cluster = Cluster(),  # noqa: B008 - it is frozen
    resume: bool = False,
    span: Span = None,
    progress: Progress | None = None,
) -> Recording:
    """The cheapest checks come first: the paths, then the scene, then what is done already, then the backend."""
    paths, take = _checked_outputs(shot, span), Take(shot, ranged=span is not None)
    indices = _indices(span, take.frames)
    check_spared(take.inputs, *paths, shot.stats, shot.save_poses, frames=indices)
    scene_digest = _scene_digest(take) if any(map(holds_many, paths)) or cluster.remote else ""
    for index in take.timeline.samples() if shot.save_poses else ():
        pose_of(take, index)  # a camera that cannot be stored should not wait for the last frame to say so
    jobs = {path: _job(take, part, scene_digest, indices, resume) for path, part in zip(paths, shot.parts, strict=True)}
    setup = functools.partial(_Studio, take, backend, threads)
    if cluster.remote:
        sent = replace(shot, frames=take.frames, source=shot.source.absolute(), pvs=shot.pvs and shot.pvs.absolute())
        setup = functools.partial(_Studio.on_worker, sent, scene_digest, backend, cluster.threads(threads))

    backends: set[str] = set()
    with contextlib.ExitStack() as stack:
        # The writer is wound up before the workers, whose shutdown takes longer than a user may wait.
        workers = stack.enter_context(contextlib.ExitStack())
        writer = stack.enter_context(JobWriter(jobs, shot.fps))
        notes = Notes(writer.folder, digest([shot.given_views, shot.table]) if shot.files else None)
        missing = writer.resume(lambda index: index in notes or not _takes_notes(shot)) if resume else indices
        skipped = len(indices) - len(missing)
        report = progress or (lambda done, total: None)
        report(skipped, len(indices))
        batches = cluster.map(_Studio.render, _batches(missing, take, cluster), setup=setup)
        results = itertools.chain.from_iterable(workers.enter_context(contextlib.closing(batches)))
        for count, (index, rendered) in enumerate(zip(missing, results, strict=False), skipped + 1):
            if rendered.note is not None:
                notes.add(rendered.note)
            writer.put(index, rendered.contents)
            backends.add(rendered.backend)
            report(count, len(indices))
        fights = total(Fight(*fight) for note in notes for fight in note["fights"])
        with (
            notes.written_to(shot.stats) if shot.stats else contextlib.nullcontext(),
            poses_written_to(shot.save_poses, take) if shot.save_poses else contextlib.nullcontext(),
        ):
            writer.close()
    return Recording(paths[0], len(indices), skipped, tuple(sorted(backends)), fights, paths, shot.save_poses)


def render_shot(
    source: str | os.PathLike[str] | Scene,
    output: str | os.PathLike[str] | None = None,
    *,
    backend: Backend = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    range: Span = None,
    progress: Progress | None = None,
    **keys: Any,
) -> Recording:
    """Render a shot file, a model or a scene to `output`. `keys` are those of a shot file, and override it.

    workers, scheduler: spread the frames over a new local Dask cluster, or over a running one.
    resume: skip the frames that an earlier run has done.
    range: the frames to render, as `(100, 200)`, which ends at 199.
    progress: called with the number of frames that are done, and their total.
    """
    return record(
        load_shot(source, output=output, **keys),
        backend=backend,
        threads=threads,
        cluster=Cluster(workers=workers, scheduler=scheduler),
        resume=arguments.flag(resume, "resume"),
        span=range,
        progress=progress,
    )


def shot_frames(
    source: str | os.PathLike[str] | Scene,
    *,
    backend: Backend = None,
    threads: int | None = None,
    range: Span = None,
    **keys: Any,
) -> Iterator[ShotFrame]:
    """The frames of a shot, each rendered when it is asked for. No file is written. Bad settings raise at once."""
    take = Take(load_shot(source, **keys), ranged=range is not None)
    for part in take.shot.parts:
        check_storable(replace(part, output=None))
    indices, renderer = _indices(range, take.frames), _renderer(take.shot, backend, threads)
    return (take.sheet(renderer, index) for index in indices)
