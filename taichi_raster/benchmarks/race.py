"""Running a heat: each case alone from cold, then the checks, and then all of them in turns."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

from taichi_raster.benchmarks import checks
from taichi_raster.benchmarks.checks import Evidence
from taichi_raster.benchmarks.jobs import EMBREE, OPENGL, PEERS, refusal
from taichi_raster.benchmarks.plan import Entrant, Heat
from taichi_raster.benchmarks.process import Failure, Process
from taichi_raster.benchmarks.records import Case
from taichi_raster.benchmarks.subjects import Setting

_INSTRUMENTED_ROUNDS = 5


def _blank(heat: Heat, entrant: Entrant, facts: dict[str, Any]) -> Case:
    return Case(
        **facts,
        scene=heat.subject.name,
        sweep=heat.sweep,
        value=entrant.threads if heat.sweep == "threads" else heat.value,
        job=entrant.job.name,
        backend=entrant.backend,
        threads=entrant.threads,
        schedule="" if entrant.backend in PEERS else entrant.pipeline.schedule,
        settings=entrant.settings,
        status="ok",
    )


class Race:
    def __init__(
        self, heat: Heat, setting: Setting, entrants: list[Entrant], process_of: Callable[[str, int], Process]
    ) -> None:
        facts = setting.describe()
        self._cases = {entrant: _blank(heat, entrant, facts) for entrant in entrants}
        self._setting, self._process_of = setting.pack(), process_of
        self._peer_checks: dict[str, Callable[[Evidence, Evidence], checks.Verdict]] = {
            OPENGL: checks.against_peer,
            EMBREE: functools.partial(checks.against_rays, scene=setting.scene),
        }

    def _each(self, method: str, order: list[Entrant] | None = None) -> Iterator[tuple[Entrant, Case, Any]]:
        """The answers of the cases that are still in. One that fails is out, with the reason."""
        for entrant in order or self._cases:
            case = self._cases[entrant]
            if case.status == "ok":
                process = self._process_of(entrant.backend, entrant.threads)
                try:
                    yield entrant, case, process.ask(self._setting, method, entrant)
                except Failure as failure:
                    case.fail(failure.status, failure.reason)
                vars(case).update(process.device)

    def _excuse_the_peers(self) -> None:
        ours = [entrant for entrant in self._cases if entrant.backend not in PEERS]
        for entrant, case in self._cases.items():
            if entrant.backend in PEERS and (reason := refusal(entrant.backend, entrant.job)):
                case.fail("refused", reason)
            elif entrant.backend in PEERS and ours and all(other.settings for other in ours):
                case.fail("refused", "the peer has only the default pipeline")

    def _check(self) -> None:
        """Against the first case with the same outputs and settings: of single renders, and on the CPU, if one is."""
        references: dict[tuple[Any, ...], tuple[Case, Evidence]] = {}
        singles: dict[tuple[Any, ...], Evidence] = {}
        order = sorted(self._cases, key=lambda each: (each.backend in PEERS, each.job.batched, each.backend != "cpu"))
        for entrant, case, evidence in self._each("evidence", order):
            if evidence is None:
                continue
            case.digests, key = evidence.digests, (frozenset(entrant.job.outputs), entrant.job.lighting, case.settings)
            if key in references:
                reference, expected = references[key]
                compare = self._peer_checks.get(entrant.backend, checks.against_ours)
                case.agreement, problem = compare(evidence, expected)
                if problem:
                    other_job = f"job {reference.job}, " * (reference.job != case.job)
                    case.fail(
                        "differs", f"{problem} from {reference.backend} ({other_job}schedule {reference.schedule})"
                    )
            elif entrant.backend not in PEERS:
                references[key] = case, evidence

            if case.status == "ok" and entrant.backend not in PEERS:
                twin = key, entrant.backend, entrant.threads, entrant.pipeline
                if not entrant.job.batched:
                    singles[twin] = evidence._replace(images={})
                elif twin in singles and (verdict := checks.against_singles(evidence, singles[twin])).problem:
                    case.agreement = verdict.agreement
                    case.fail("differs", f"{verdict.problem} from single renders on {entrant.backend}")

    def run(self, samples: int) -> list[Case]:
        self._excuse_the_peers()
        for _, case, costs in self._each("cold"):
            vars(case).update(costs)
        self._check()
        for _ in range(samples):
            for _, case, seconds in self._each("sample"):
                case.samples.append(seconds)
        for done in range(min(samples, _INSTRUMENTED_ROUNDS)):
            for _, case, stages in self._each("stages"):
                for stage in {**case.stages, **stages}:
                    case.stages.setdefault(stage, [0.0] * done).append(stages.get(stage, 0.0))
        return list(self._cases.values())
